"""Turn a file's genotypes into a sequence to mark, with its model and its protected points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Request, Summary
from dyepack.domains.genotypes.marks.checks import (
    hemizygous,
    people_look_alike,
    protect_one_carrier,
    shows_variant,
    warn_of_unmarked_people,
)
from dyepack.domains.genotypes.marks.panels import (
    FEWEST_FOR_OWN_PANEL,
    GenotypePanel,
    PanelBuilder,
    is_rare,
)
from dyepack.domains.genotypes.marks.ploidy import is_rare_in, model_of_cohort, model_of_frequencies
from dyepack.domains.genotypes.marks.protection import ProtectedList, read_protected
from dyepack.domains.genotypes.parsing import bases
from dyepack.domains.genotypes.parsing.bases import NO_CALL, UNKNOWN, Codes, Mask
from dyepack.domains.genotypes.parsing.calls import Calls, require_genotypes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import UNPLACED
from dyepack.domains.genotypes.people.families import Families, find_families
from dyepack.domains.genotypes.people.pedigrees import NO_TRIOS, Trios
from dyepack.domains.genotypes.variants.identity import VariantIndex, index_variants, match_variants
from dyepack.domains.genotypes.variants.points import DenseGrid
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.models.markov import Haplotypes, Model
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.wording import counted

_MOST_MISFITS = 0.1
_MET_BY_CHANCE = 20  # a long file can share so many points with a panel of other SNPs
NO_PANEL = (
    "There is no panel, so marks go only where the file itself shows a variant. They are not "
    "checked against their neighbours, a leaker with a public panel can find some of them, and "
    "rare alleles cannot be told from common ones. Give a panel for safer, stronger marks."
)


@dataclass(frozen=True)
class PreparedGenotypes:
    """A file's genotypes in the order of marking, with what planning and the layout need."""

    markable: Markable
    points: DenseGrid
    calls: Codes  # as the file writes them, shaped like the points' states
    details: dict[str, str | int | float]
    warnings: tuple[str, ...]
    barred: Mask  # the points where not even an inherited mark may go
    families: Families | None
    rows: Offsets  # the file's row for each of the points' rows

    def summary(self, format: str) -> Summary:
        """Return what registration tells the owner about the file, whose format is `format`."""
        people = len(self.points.states)
        return Summary(
            "cohort" if people > 1 else "genotypes",
            format,
            int(np.count_nonzero(self.points.states >= 0)),
            int(np.count_nonzero(~self.markable.protected)),
            people,
            self.details,
        )


def choose_panel(request: Request, calls: Calls) -> GenotypePanel | None:
    """Return the panel that the owner gave, or else one made of a large enough cohort itself."""
    if request.panel is not None:
        return GenotypePanel.from_record(request.panel)
    if calls.people < FEWEST_FOR_OWN_PANEL:
        return None
    builder = PanelBuilder(request.source.name, calls.people)
    builder.add(calls)
    return builder.finish(calls)


def describe_format(format: str, text: TextFile) -> str:
    """Add a file's container and encoding to the name of its format, as in "VCF 4.2, gzip"."""
    return ", ".join(filter(None, (format, text.description)))


@dataclass(frozen=True)
class _PanelRows:
    """The file's rows that are in the panel, in genome order."""

    rows: Offsets
    panel_points: Offsets
    alleles: Codes
    inverted: Mask  # the state counts the panel's REF allele
    by: str


def prepare_marking(
    request: Request,
    calls: Calls,
    panel: GenotypePanel | None,
    variants_only: bool = False,
    trios: Trios = NO_TRIOS,
    unmarked: Codes | None = None,
) -> PreparedGenotypes:
    """Order a file's genotypes, model them from the `panel`, and protect those not to be marked.

    In a file of `variants_only`, a state counts REF, so that no scheme can write 0/0. `trios` are
    the families that a pedigree states. `unmarked` holds the calls of other people whom every copy
    contains, and `trios` numbers those people after the file's own.
    """
    steps = _Preparation(request, calls, panel, variants_only)
    steps.protect_unwritable()
    barred = steps.protected.flatten()
    # An excerpt can make a woman seem a man, so this retires no mark of an earlier release.
    if calls.ploidy == 2:
        steps.protected |= hemizygous(steps.loci >> 32, steps.states)
    model = steps.model_from_panel(panel) if panel else steps.model_without_panel()
    families = None
    if calls.people > 1:
        steps.protect_cohort()
    if calls.copies is not None:
        model = steps.model_for_ploidy()
    else:
        families = steps.find_families(trios, unmarked)
    if calls.people > 1:
        model = model.over(np.tile(model.transitions.table, calls.people))
    if families is not None:
        model = families.restrict(steps.protected, model)
        steps.details["people_with_relatives"] = len(families.members(calls.people))
    if request.pedigree is not None:
        steps.details["pedigree"] = counted(len(trios), "child", "children")
    return steps.finish(model, barred, families)


class _Preparation:
    """The steps of `prepare_marking`, and the arrays that they share, in the order of marking."""

    def __init__(
        self, request: Request, calls: Calls, panel: GenotypePanel | None, variants_only: bool
    ) -> None:
        """Choose the rows that have a usable call, and put those that are in the panel first."""
        self.request, self.calls, self.panel, self.name = request, calls, panel, request.source.name
        alleles = _own_alleles(calls, variants_only)
        usable = bases.states_of(calls.calls, alleles).max(axis=1) >= 0
        require_genotypes(bool(usable.any()), self.name)
        self.identity, self.repeated = index_variants(calls)
        self.in_panel, first = None, np.zeros(0, np.int64)
        if panel is not None:
            found = _match_panel(calls, self.identity, alleles, usable, panel, variants_only)
            self.in_panel = found = self._require_enough(found)
            alleles[found.rows], usable[found.rows], first = found.alleles, False, found.rows
        self.rows = np.concatenate((first, np.flatnonzero(usable)))
        self.alleles, self.loci = alleles.take(self.rows, axis=0), calls.loci[self.rows]
        self.written = calls.calls.take(self.rows, axis=0)
        self.states = np.ascontiguousarray(bases.states_of(self.written, self.alleles).T)
        self.state_count = 2 if variants_only else 3
        self.protected = (self.states < 0) | (self.states >= self.state_count)
        self.frequencies = np.zeros((len(self.rows), 3), np.uint8)
        self.details: dict[str, str | int | float] = {"rows": len(calls)}
        self.warnings: list[str] = []

    def _require_enough(self, found: _PanelRows | None) -> _PanelRows:
        """Return `found`, the rows in the panel. Refuse the panel if they could be chance."""
        shared = 0 if found is None else len(found.rows)
        if found is None or shared <= min(_MET_BY_CHANCE, len(self.calls) // 1000):
            raise InputError(
                f"{self.name} shares {f'only {shared} of its' if shared else 'no'} points with the "
                "panel, by id or by position, with the same alleles in both. Give a panel that "
                "covers the same SNPs, in the same build or with rsIDs."
            )
        return found

    def protect_unwritable(self) -> None:
        """Protect the rows that are ambiguous, cannot hold a mark, or are on the owner's list."""
        rows = ~self.calls.writable | self.repeated
        if self.request.protect is not None:
            wanted = read_protected(self.request.protect)
            listed = rows_on_protect_list(
                wanted, self.calls, self.panel, self.in_panel, self.warnings
            )
            self.details["protected_by_list"] = int(listed.sum())
            rows |= listed
        self.protected |= rows[self.rows]

    def model_without_panel(self) -> Model:
        """Protect all but the file's own variants, and return a model of their frequencies.

        Every row has the same frequencies. A warning that there is no panel is added.
        """
        self.protected |= ~shows_variant(self.written.T, self.calls.alleles[self.rows, 0])
        size = self.state_count
        counts = np.zeros((1, 1 + size, size), np.int32)
        counts[0, 0] = np.bincount(self.states[~self.protected], minlength=size) + 1
        if size == 3:
            # Only variants are markable, so they show too few homozygotes of one kind or of both.
            counts[0, 0, ::2] = max(counts[0, 0, 2], counts[0, 0, 1] // 2, 1)
        self.warnings.append(NO_PANEL)
        if self.calls.people >= FEWEST_FOR_OWN_PANEL:
            self.protected |= is_rare_in(self.states, 2)
        return Model.from_dense(counts).over(np.zeros(len(self.rows), np.int32))

    def model_from_panel(self, panel: GenotypePanel) -> Model:
        """Protect the rows that are rare in the panel or not in it, and model the others on it."""
        found, size, total = self.in_panel, self.state_count, len(self.rows)
        assert found is not None
        shared, counts = len(found.rows), panel.counts(found.panel_points, found.inverted)
        rare = is_rare(counts[:, 0], panel.people)
        self.protected[:, :shared] |= rare
        self.protected[:, shared:] = True
        self.frequencies[:shared] = 255 * counts[:, 0] // np.einsum("ij->i", counts[:, 0])[:, None]
        self.details.update(in_panel=shared, rare_in_panel=int(rare.sum()), matched_by=found.by)
        if 2 * shared < total:
            self.warnings.append(
                f"Only {shared:,} of the {total:,} SNPs in {self.name} are in the panel. "
                "The others are not marked, so a leak of them alone cannot be traced."
            )
        return _model_of_panel(panel, found, counts[:, : 1 + size, :size], total)

    def protect_cohort(self) -> None:
        """Protect a carrier of every allele, and warn if the people cannot be told apart."""
        protect_one_carrier(self.states, self.protected)
        if people_look_alike(self.states):
            self.warnings.append(
                f"{self.name} has too few SNPs to tell its people apart, so the forecast holds "
                "only for a leak that keeps the samples' names, or all of them in their order."
            )

    def model_for_ploidy(self) -> Model:
        """Count the alleles of a file that is not diploid at its own ploidy, and model those."""
        calls, size = self.calls, self.state_count + self.calls.ploidy - 2
        self.states = np.ascontiguousarray(calls.states_at(self.rows, self.alleles).T)
        if calls.people < FEWEST_FOR_OWN_PANEL or self.request.panel is not None:
            return model_of_frequencies(self.frequencies, calls.ploidy, size)
        self.protected |= is_rare_in(self.states, calls.ploidy)
        return model_of_cohort(self.states, self.loci >> 32, size)

    def find_families(self, trios: Trios, unmarked: Codes | None) -> Families | None:
        """Find the families among the file's people and those whose calls are `unmarked`."""
        others = None if unmarked is None else bases.states_of(unmarked[self.rows], self.alleles).T
        return find_families(trios, self.states, others, self.loci)

    def finish(self, model: Model, barred: Mask, families: Families | None) -> PreparedGenotypes:
        """Return the results, in the forms that the planner and the layout take.

        `barred` flags the points where not even an inherited mark may go.
        """
        calls, rows, states = self.calls, self.rows, self.states
        index, spans = self.identity.select(rows), calls.spans.take(rows, axis=0)
        points = DenseGrid(
            index, self.alleles, states, self.frequencies, spans, calls.samples, calls.ploidy
        )
        # A part of one genome is a stretch of its file, and a part of a cohort is some people.
        extent = (
            Extent(unit_of=_ranks(rows)) if calls.people == 1 else Extent("person", calls.people)
        )
        markable = Markable(states.astype(np.int16).ravel(), model, self.protected.ravel(), extent)
        warnings = (*self.warnings, *warn_of_unmarked_people(self.protected, self.name))
        return PreparedGenotypes(
            markable, points, self.written.T, self.details, warnings, barred, families, rows
        )


def _ranks(rows: Offsets) -> Offsets:
    """Return where each of these distinct row numbers would stand if they were sorted."""
    return (np.cumsum(np.bincount(rows)) - 1)[rows]


def _own_alleles(calls: Calls, variants_only: bool) -> Codes:
    """Return each row's REF and ALT if the file gives them, or else the first person's bases.

    In a file of `variants_only`, which never writes 0/0, ALT comes first.
    """
    call = calls.calls[:, 0]
    alleles = np.stack((call >> 2 & 3, call & 3), axis=1)
    alleles[alleles[:, 0] == alleles[:, 1], 1] = UNKNOWN
    alleles[call == NO_CALL] = UNKNOWN
    np.copyto(alleles, calls.alleles, where=calls.alleles[:, :1] != UNKNOWN)
    if variants_only:
        alleles = np.where(bases.both_known(calls.alleles)[:, None], alleles[:, ::-1], alleles)
    return alleles


def _match_panel(
    calls: Calls,
    identity: VariantIndex,
    own: Codes,
    usable: Mask,
    panel: GenotypePanel,
    variants_only: bool,
) -> _PanelRows | None:
    """Find the `usable` rows that the panel has too. Return None if the two do not fit.

    `identity` is the index of the file's variants, and `own` their alleles, from `_own_alleles`.
    """
    seen = calls.bases()
    rows = np.flatnonzero(usable)
    found = match_variants(panel.identity, panel.alleles, identity.select(rows), seen[rows])
    # In another build some positions meet by chance, but then many of the alleles differ.
    if found is None or found.misfits > _MOST_MISFITS * (len(found.points) + found.unsure) + 1:
        return None
    rows = rows[found.rows]
    fits = seen[rows] & ~bases.base_set(found.alleles) == 0
    declared = bases.both_known(calls.alleles)[rows]
    if variants_only:
        fits &= declared
    inverted = declared & (found.alleles[:, 0] != own[rows, 0])
    alleles = np.where(inverted[:, None], found.alleles[:, ::-1], found.alleles)
    if not fits.any():
        return None
    return _PanelRows(rows[fits], found.points[fits], alleles[fits], inverted[fits], found.by)


def _model_of_panel(
    panel: GenotypePanel, in_panel: _PanelRows, counts: NDArray[np.int32], rows: int
) -> Model:
    """Build the model of a file with `rows` rows, from the panel's `counts` at those `in_panel`.

    All the other rows share one flat table.
    """
    linked = len(counts)
    spare = np.zeros((int(rows > linked), *counts.shape[1:]), np.int32)
    spare[:, 0] = 1
    haplotypes = None
    if panel.phased:
        bits = panel.haplotype_bits(in_panel.panel_points, in_panel.inverted)
        haplotypes = Haplotypes(np.pad(bits, ((0, len(spare)), (0, 0))), 2 * panel.people)
    model = Model.from_dense(np.concatenate((counts, spare)), haplotypes)
    return model.over(np.minimum(np.arange(rows), linked))


def rows_on_protect_list(
    listed: ProtectedList,
    calls: Calls,
    panel: GenotypePanel | None,
    in_panel: _PanelRows | None,
    warnings: list[str],
) -> Mask:
    """Flag the rows of `calls` that the owner's list protects.

    If it covers none, a warning is added to `warnings`, or the list is refused. The panel can
    supply rsIDs for the rows `in_panel`.
    """
    covered = listed.covers(calls)
    has_rsids = bool((calls.id_keys > 0).any())
    if panel is not None and in_panel is not None:
        # The panel can name a point that the file does not.
        named = panel.identity.ids.find(listed.ids)[1]
        covered[in_panel.rows[np.isin(in_panel.panel_points, named)]] = True
        has_rsids |= bool((panel.identity.ids.keys > 0).any())
    if not has_rsids and (listed.ids > 0).any():
        raise InputError(
            f"{listed.name} lists rsIDs, but neither the file nor a panel has any, so those points "
            "cannot be found. Give the points as a BED file, or give a panel with rsIDs."
        )
    if not covered.any():
        if not (len(listed.regions) or len(listed.places) or (listed.ids > 0).any()):
            raise InputError(
                f"Nothing in {listed.name} is an rsID, a position or an id of this file, so it "
                "would protect no point. Gene names are not looked up: give a gene's region."
            )
        warnings.append(
            f"Nothing in {listed.name} is in this file, so it protects no point. "
            "Check its ids, or that its positions are in the file's genome build."
        )
    if len(listed.regions) or len(listed.places):
        covered |= calls.loci == UNPLACED  # they may lie in a region
    return covered
