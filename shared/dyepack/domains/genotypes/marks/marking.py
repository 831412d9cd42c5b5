"""From a file's calls to a sequence that can be marked: its order, model and protected points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Request, Summary
from dyepack.domains.genotypes.marks.families import Families, find_families
from dyepack.domains.genotypes.marks.panels import FEWEST_FOR_OWN_PANEL, GenotypePanel, is_rare
from dyepack.domains.genotypes.marks.ploidy import is_rare_in, model_of_cohort, model_of_frequencies
from dyepack.domains.genotypes.marks.protection import ProtectedList, read_protected
from dyepack.domains.genotypes.marks.signs import (
    hemizygous,
    keep_carriers,
    look_alike,
    shows_variant,
    unmarked_people,
)
from dyepack.domains.genotypes.parsing import bases
from dyepack.domains.genotypes.parsing.bases import NO_CALL, UNKNOWN, Codes
from dyepack.domains.genotypes.parsing.calls import Calls, require_genotypes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import UNPLACED
from dyepack.domains.genotypes.people.pedigrees import NO_TRIOS, Trios
from dyepack.domains.genotypes.variants.identity import Identity, identify
from dyepack.domains.genotypes.variants.matching import match
from dyepack.domains.genotypes.variants.points import Points
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.models.markov import Haplotypes, Model
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.wording import counted

Mask = NDArray[np.bool_]

_MOST_MISFITS = 0.1
_MET_BY_CHANCE = 20  # a long file can share so many points with a panel of other SNPs
NO_PANEL = (
    "There is no panel, so marks go only where the file itself shows a variant. They are not "
    "checked against their neighbours, a leaker with a public panel can find some of them, and "
    "rare alleles cannot be told from common ones. Give a panel for safer, stronger marks."
)


@dataclass(frozen=True)
class Marking:
    markable: Markable
    points: Points
    calls: Codes  # as the file writes them, shaped like the points' states
    details: dict[str, str | int | float]
    warnings: tuple[str, ...]
    barred: Mask  # the points where not even an inherited mark may go
    families: Families | None
    rows: Offsets  # the file's row for each of the points' rows

    def summary(self, format: str) -> Summary:
        people = len(self.points.states)
        return Summary(
            "cohort" if people > 1 else "genotypes",
            format,
            int(np.count_nonzero(self.points.states >= 0)),
            int(np.count_nonzero(~self.markable.protected)),
            people,
            self.details,
        )


def described(format: str, text: TextFile) -> str:
    return ", ".join(filter(None, (format, text.description)))


@dataclass(frozen=True)
class _Chain:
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
) -> Marking:
    """In a file of `variants_only`, a state counts REF, so that 0/0 is a state no scheme has.

    `trios` are those that a pedigree states. They may count on into `unmarked`, the calls of other
    people whom every copy holds.
    """
    name = request.source.name
    alleles = _own_alleles(calls, variants_only)
    usable = bases.states_of(calls.calls, alleles).max(axis=1) >= 0
    require_genotypes(bool(usable.any()), name)
    identity, repeated = identify(calls)
    chain = None
    if panel is not None:
        chain = _find_chain(calls, identity, alleles, usable, panel, variants_only)
        shared = 0 if chain is None else len(chain.rows)
        if chain is None or shared <= min(_MET_BY_CHANCE, len(calls) // 1000):
            raise InputError(
                f"{name} shares {f'only {shared} of its' if shared else 'no'} points with the "
                "panel, by id or by position, with the same alleles in both. Give a panel that "
                "covers the same SNPs, in the same build or with rsIDs."
            )
        alleles[chain.rows] = chain.alleles
        usable[chain.rows] = False
    order = np.flatnonzero(usable)
    if chain is not None:
        order = np.concatenate((chain.rows, order))
    alleles = alleles.take(order, axis=0)
    written = calls.calls.take(order, axis=0)
    states = np.ascontiguousarray(bases.states_of(written, alleles).T)
    size, chromosomes = 2 if variants_only else 3, calls.loci[order] >> 32
    frequencies = np.zeros((len(order), 3), np.uint8)
    details: dict[str, str | int | float] = {"rows": len(calls)}
    warnings: list[str] = []

    protected = ~calls.writable | repeated
    if request.protect is not None:
        listed = listed_rows(read_protected(request.protect), calls, panel, chain, warnings)
        details["protected_by_list"] = int(listed.sum())
        protected |= listed
    protected = protected[order] | (states < 0) | (states >= size)
    barred = protected.flatten()
    # An excerpt can make a woman seem a man, so this retires no mark of an earlier release.
    if calls.ploidy == 2:
        protected |= hemizygous(chromosomes, states)
    if panel is None or chain is None:
        protected |= ~shows_variant(written.T, calls.alleles[order, 0])
        model = _model_of_itself(states[~protected], size, len(order))
        warnings.append(NO_PANEL)
        if calls.people >= FEWEST_FOR_OWN_PANEL:
            protected |= is_rare_in(states, 2)
    else:
        linked = len(chain.rows)
        counts = panel.counts(chain.panel_points, chain.inverted)
        rare = is_rare(counts[:, 0], panel.people)
        protected[:, :linked] |= rare
        protected[:, linked:] = True
        frequencies[:linked] = 255 * counts[:, 0] // np.einsum("ij->i", counts[:, 0])[:, None]
        model = _model_of_panel(panel, chain, counts[:, : 1 + size, :size], len(order))
        details |= {"in_panel": linked, "rare_in_panel": int(rare.sum()), "matched_by": chain.by}
        if 2 * linked < len(order):
            warnings.append(
                f"Only {linked:,} of the {len(order):,} SNPs in {name} are in the panel. "
                "The others are not marked, so a leak of them alone cannot be traced."
            )
    if calls.people > 1:
        keep_carriers(states, protected)
    if calls.people > 1 and look_alike(states):
        warnings.append(
            f"{name} has too few SNPs to tell its people apart, so the forecast holds only for a "
            "leak that keeps the samples' names, or all of them in their order."
        )
    families = None
    if calls.copies is not None:
        states = np.ascontiguousarray(calls.states_at(order, alleles).T)
        size += calls.ploidy - 2
        if calls.people >= FEWEST_FOR_OWN_PANEL and request.panel is None:
            model = model_of_cohort(states, chromosomes, size)
            protected |= is_rare_in(states, calls.ploidy)
        else:
            model = model_of_frequencies(frequencies, calls.ploidy, size)
    else:
        others = None if unmarked is None else bases.states_of(unmarked[order], alleles).T
        families = find_families(trios, states, others, calls.loci[order])
    if calls.people > 1:
        model = model.over(np.tile(model.transitions.table, calls.people))
    if families is not None:
        model = families.restrict(protected, model)
        details["people_with_relatives"] = len(families.members(calls.people))
    warnings += unmarked_people(protected, name)
    if request.pedigree is not None:
        details["pedigree"] = counted(len(trios), "child", "children")
    spans = calls.spans.take(order, axis=0)
    points = Points(
        identity.select(order), alleles, states, frequencies, spans, calls.samples, calls.ploidy
    )
    # A part of one genome is a stretch of its file, and a part of a cohort is some of its people.
    extent = Extent("person", calls.people)
    if calls.people == 1:
        extent = Extent(unit_of=_ranks(order))
    markable = Markable(states.astype(np.int16).ravel(), model, protected.ravel(), extent)
    return Marking(markable, points, written.T, details, tuple(warnings), barred, families, order)


def _ranks(rows: Offsets) -> Offsets:
    """Each one's place among them, in the file's order."""
    return (np.cumsum(np.bincount(rows)) - 1)[rows]


def _own_alleles(calls: Calls, variants_only: bool) -> Codes:
    """REF and ALT where the file gives them, and otherwise the bases of the first person."""
    call = calls.calls[:, 0]
    alleles = np.stack((call >> 2 & 3, call & 3), axis=1)
    alleles[alleles[:, 0] == alleles[:, 1], 1] = UNKNOWN
    alleles[call == NO_CALL] = UNKNOWN
    np.copyto(alleles, calls.alleles, where=calls.alleles[:, :1] != UNKNOWN)
    if variants_only:
        alleles = np.where(bases.is_pair(calls.alleles)[:, None], alleles[:, ::-1], alleles)
    return alleles


def _find_chain(
    calls: Calls,
    identity: Identity,
    own: Codes,
    usable: Mask,
    panel: GenotypePanel,
    variants_only: bool,
) -> _Chain | None:
    seen = calls.bases()
    rows = np.flatnonzero(usable)
    found = match(panel.identity, panel.alleles, identity.select(rows), seen[rows])
    # In another build some positions meet by chance, but then many of the alleles differ.
    if found is None or found.misfits > _MOST_MISFITS * (len(found.points) + found.unsure) + 1:
        return None
    rows = rows[found.rows]
    fits = seen[rows] & ~bases.set_of(found.alleles) == 0
    declared = bases.is_pair(calls.alleles)[rows]
    if variants_only:
        fits &= declared
    inverted = declared & (found.alleles[:, 0] != own[rows, 0])
    alleles = np.where(inverted[:, None], found.alleles[:, ::-1], found.alleles)
    if not fits.any():
        return None
    return _Chain(rows[fits], found.points[fits], alleles[fits], inverted[fits], found.by)


def _model_of_panel(
    panel: GenotypePanel, chain: _Chain, counts: NDArray[np.int32], rows: int
) -> Model:
    """A table for each row of the chain, and one more that all the other rows share."""
    linked = len(counts)
    spare = np.zeros((int(rows > linked), *counts.shape[1:]), np.int32)
    spare[:, 0] = 1
    haplotypes = None
    if panel.phased:
        bits = panel.haplotype_bits(chain.panel_points, chain.inverted)
        haplotypes = Haplotypes(np.pad(bits, ((0, len(spare)), (0, 0))), 2 * panel.people)
    model = Model.from_dense(np.concatenate((counts, spare)), haplotypes)
    return model.over(np.minimum(np.arange(rows), linked))


def _model_of_itself(states: NDArray[np.int8], size: int, rows: int) -> Model:
    """One unlinked table: a person's single genome says little about any one point."""
    counts = np.zeros((1, 1 + size, size), np.int32)
    counts[0, 0] = np.bincount(states, minlength=size) + 1
    if size == 3:
        # Only variants are markable, so they show too few homozygotes of one kind or of both.
        counts[0, 0, ::2] = max(counts[0, 0, 2], counts[0, 0, 1] // 2, 1)
    return Model.from_dense(counts).over(np.zeros(rows, np.int32))


def listed_rows(
    listed: ProtectedList,
    calls: Calls,
    panel: GenotypePanel | None,
    chain: _Chain | None,
    warnings: list[str],
) -> Mask:
    covered = listed.covers(calls)
    has_rsids = bool((calls.id_keys > 0).any())
    if panel is not None and chain is not None:
        # The panel can name a point that the file does not.
        named = panel.identity.ids.find(listed.ids)[1]
        covered[chain.rows[np.isin(chain.panel_points, named)]] = True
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
