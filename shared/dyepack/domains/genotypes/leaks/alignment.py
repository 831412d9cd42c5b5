"""Align leaked genotypes with a dataset's points, whatever the format of each."""

from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.genotypes.leaks.genotypes import InMemoryLeak, LeakedGenotypes, described
from dyepack.domains.genotypes.leaks.orientation import (
    SharedGenotypes,
    counts_other_allele,
    drop_if_flipped,
    merge_homozygotes,
    orient_alleles,
)
from dyepack.domains.genotypes.parsing.bases import convert_ploidy, swap_alleles
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import MT, X, Y
from dyepack.domains.genotypes.people.names import match_names, name_the_same_people
from dyepack.domains.genotypes.people.pairing import PeopleComparison, PersonPairs, rows_to_compare
from dyepack.domains.genotypes.variants.identity import VariantMatch, match_variants
from dyepack.domains.genotypes.variants.layout import GenotypeLayout
from dyepack.domains.genotypes.variants.points import DenseGrid, GenotypeGrid
from dyepack.states import MISSING
from dyepack.wording import counted

__all__ = ["LeakedCalls", "align", "described"]

# This many people of a large cohort carry enough marks, and a leak of a tenth of the variants
# needs ten times as many. They are chosen by their position and name, never by their marks.
_PEOPLE_TO_ALIGN, _MOST_TO_ALIGN = 1000, 50_000
_MOST_COMPARISONS = 100_000_000_000  # of two genotypes, in a search for people: a few seconds
_BY_ORDER, _FEWEST_IN_ORDER = "the order of the variants", 20

_TOO_FEW = (
    "The leak shares {} with this dataset, which cannot show whether it holds the same people. "
    "More of the leak, or its samples' names, would tell."
)
_NOT_ALL_SEEN = (
    "The leak has this dataset's variants, and too many people to compare every one. Those that "
    "were compared are not the dataset's. Trace it in parts, of a few hundred people each."
)
_ONLY_HAPLOID = (
    "The leak has only haploid calls of X, Y or MT, which are neither marked nor compared. Any "
    "autosome of the same leak would tell."
)
_OTHER_VARIANTS = (
    "The leak names people of this dataset, but none of its variants is the dataset's, by id or "
    "by position. If it is in another genome build, add rsIDs or lift it back."
)
_NO_COMMON_NAMES = (
    "The leak and this dataset do not name their variants in the same way, so they cannot be "
    "compared. Add the ids or positions that the dataset has, such as a header or a .bim gives."
)


class LeakedCalls(InMemoryLeak):
    """A leak in memory that can align itself with a dataset."""

    def align(self, layout: GenotypeLayout) -> Alignment | None:
        """Align this leak with `layout`, as the function `align` does."""
        return align(self, layout)


def align(leak: LeakedGenotypes, layout: GenotypeLayout) -> Alignment | None:
    """Find the leak's genotype at each of a dataset's points, by matching variants and people.

    Return None if the leak is plainly of other data. No recipient's marks are looked at.
    """
    grid = layout.points
    found = match_variants(grid.identity, grid.alleles, leak.identity, leak.bases)
    found = found or _match_by_order(leak, grid)
    if found is None:
        return _unmatched(leak, grid)
    looked_at = _people_to_look_at(leak, grid, len(found.points))
    found, comparison = _compare(leak, grid, found, looked_at)
    pairs, resembles, doubt = _find_people(leak, grid, comparison, looked_at, len(found.points))
    if not resembles and not doubt and found.by == _BY_ORDER:
        return _unmatched(leak, grid)
    overlap, unsure = _usable_genotypes(leak, layout, found, pairs)
    original, leaked = overlap.original, overlap.leaked
    matched = int(np.count_nonzero(leaked >= 0))
    if not (matched or resembles or (doubt and found.misfits < len(found.points))):
        return _unmatched(leak, grid)
    states = np.full(len(grid.original), MISSING, np.int16)
    if isinstance(grid, DenseGrid):
        states.reshape(grid.people, -1)[pairs.ours[:, None], found.points] = leaked
    else:
        states[overlap.points] = leaked[0]
    return Alignment(
        states,
        matched,
        found.by + _describe_pairs(pairs, grid.people, leak.people),
        int(np.count_nonzero((leaked == original) & (leaked >= 0))) / max(matched, 1),
        resembles,
        (f"{unsure:,} variants were left out because their strand cannot be told.",) * (unsure > 0),
        doubt=doubt,
        whole=resembles and len(pairs) == len(looked_at) and len(found.rows) == leak.identity.count,
        units=layout.units(pairs.ours[np.argsort(pairs.theirs)]) if resembles else None,
        size=_size(leak, grid, len(found.rows), len(pairs) / len(looked_at)),
    )


def _find_people(
    leak: LeakedGenotypes,
    grid: GenotypeGrid,
    comparison: PeopleComparison,
    looked_at: Offsets,
    variants: int,
) -> tuple[PersonPairs, bool, str | None]:
    """Pair the leak's people at the indexes `looked_at` with the dataset's.

    Return the pairs, whether any is surely the same person and, if none is, a sentence on why one
    still may be, or None. `variants` is how many the two files share.
    """
    names = [leak.samples[at] for at in looked_at.tolist()] if leak.samples else ()
    places = looked_at if leak.people == grid.people else None
    pairs = comparison.pairs(grid.samples, names, places, _MOST_COMPARISONS)
    alike, doubt = comparison.alike(pairs), None
    if alike.any():
        pairs = pairs[alike]
    elif len(looked_at) != leak.people or not comparison.is_within(_MOST_COMPARISONS):
        doubt = _NOT_ALL_SEEN
    elif pairs.may_be_one.any():
        doubt = _TOO_FEW.format(counted(variants, "variant"))
    return replace(pairs, theirs=looked_at[pairs.theirs]), bool(alike.any()), doubt


def _usable_genotypes(
    leak: LeakedGenotypes, layout: GenotypeLayout, found: VariantMatch, pairs: PersonPairs
) -> tuple[SharedGenotypes, int]:
    """Return the genotypes to compare, and the number of variants dropped for an unsure strand.

    They are those of the paired people, at the variants that were matched in `found`.
    """
    overlap = _overlap(leak, layout.points, found, pairs)
    if (unlabelled := leak.bases[found.rows] == 0).any():
        overlap = orient_alleles(overlap, unlabelled, layout.points.frequencies[found.points])
    unsure = found.unsure + drop_if_flipped(overlap, found.alleles)
    original, leaked = overlap.original, overlap.leaked
    leaked[(original < 0) | ((leaked >= layout.state_count) & (leaked != original))] = MISSING
    return overlap, unsure


def _size(
    leak: LeakedGenotypes, grid: GenotypeGrid, variants_matched: int, people_matched: float
) -> LeakSize:
    """Return a leak's size, in people or else in variants, and the share that was matched.

    `variants_matched` is a count, and `people_matched` a share.
    """
    # A large fileset keeps only a sample of its variants, so the leak's others are not unmatched.
    variants = variants_matched / leak.identity.count if isinstance(grid, DenseGrid) else 1.0
    total, unit = (leak.people, "person") if leak.people > 1 else (leak.identity.count, "variant")
    return LeakSize(total, unit, min(people_matched * variants, 1.0), leak.people)


def _match_by_order(leak: LeakedGenotypes, grid: GenotypeGrid) -> VariantMatch | None:
    """Match variants by their order in the file, if the leak names none and has just as many.

    Otherwise return None.
    """
    rows, theirs = len(grid.alleles), leak.identity
    if (
        len(theirs.ids.keys)
        or len(theirs.loci.keys)
        or not theirs.count == rows >= _FEWEST_IN_ORDER
    ):
        return None
    starts = grid.spans[:rows, 0] if isinstance(grid, DenseGrid) else np.arange(rows)
    return VariantMatch(
        np.arange(rows), np.argsort(np.argsort(starts)), grid.alleles, _BY_ORDER, 0, 0
    )


def _people_to_look_at(leak: LeakedGenotypes, grid: GenotypeGrid, rows: int) -> Offsets:
    """Return the indexes of the leak's people to align: all, or a sample for a large cohort.

    `rows` is how many variants were matched. The fewer they are, the larger the sample.
    """
    most = min(_PEOPLE_TO_ALIGN * len(grid.alleles) // rows, _MOST_TO_ALIGN)
    everyone = np.arange(leak.people)
    if isinstance(grid, DenseGrid) or leak.people <= most:
        return everyone
    named = np.sort(match_names(grid.samples, leak.samples)[1])
    some = (people[:: len(people) // most + 1] for people in (everyone, named))
    return np.union1d(*some)


def _compare(
    leak: LeakedGenotypes, grid: GenotypeGrid, found: VariantMatch, people: Offsets
) -> tuple[VariantMatch, PeopleComparison]:
    """Set up the comparison of the leak's `people` with the dataset's, at some matched variants.

    Return the match `found`, corrected if the leak has REF and ALT swapped, and the comparison.
    """
    at = np.flatnonzero(np.isin(found.points, grid.compared, kind="table"))
    at = rows_to_compare(at, max(grid.people, len(people)))
    own = convert_ploidy(grid.states_at(found.points[at]), grid.ploidy, 2)
    wanted = found.rows[at], found.alleles[at]
    leaked = leak.table(*wanted) if len(people) == leak.people else leak.part(people, *wanted)
    leaked = convert_ploidy(leaked, leak.ploidy, 2)
    comparison = PeopleComparison(own, leaked, grid.frequencies[found.points[at]])
    if (unlabelled := leak.bases[found.rows[at]] == 0).any():
        return found, merge_homozygotes(comparison, unlabelled)
    if counts_other_allele(own, leaked):
        by = f"{found.by}, with REF and ALT exchanged"  # and the genotypes left as they were
        comparison = replace(comparison, theirs=swap_alleles(leaked, np.ones(len(at), bool)))
        found = replace(found, alleles=found.alleles[:, ::-1], by=by)
    return found, comparison


def _overlap(
    leak: LeakedGenotypes, grid: GenotypeGrid, found: VariantMatch, pairs: PersonPairs
) -> SharedGenotypes:
    """Gather the original and leaked genotypes of the paired people at the matched variants."""
    if isinstance(grid, DenseGrid):
        points, at = np.zeros(0, np.int64), np.arange(len(found.points))
        original = grid.states[pairs.ours][:, found.points]
        leaked = leak.part(pairs.theirs, found.rows, found.alleles)
    else:
        sample, place = np.full(grid.people, -1), np.full(len(grid.alleles), -1)
        sample[pairs.ours], place[found.points] = pairs.theirs, np.arange(len(found.points))
        points = grid.points_of(np.sort(pairs.ours))
        points = points[place[grid.cells(points)[1]] >= 0]
        people, rows = grid.cells(points)
        at, original = place[rows], grid.original[None, points]
        leaked = leak.pick(sample[people], found.rows[at], found.alleles[at])[None]
    return SharedGenotypes(
        points, at, original, convert_ploidy(leaked, leak.ploidy, grid.ploidy), grid.ploidy
    )


def _unmatched(leak: LeakedGenotypes, grid: GenotypeGrid) -> Alignment | None:
    """Judge a leak that shares no variant with the dataset.

    Return None if that shows it to be other data, or else an empty alignment that says why it may
    not be.
    """
    ours, theirs = grid.identity, leak.identity
    by_place = len(ours.loci.keys) and len(theirs.loci.keys)
    by_rsid = (ours.ids.keys > 0).any() and (theirs.ids.keys > 0).any()
    by_other_id = (ours.ids.keys < 0).any() and (theirs.ids.keys < 0).any()
    if leak.ploidy < grid.ploidy and np.isin(theirs.loci.keys >> 32, (X, Y, MT)).all():
        doubt = _ONLY_HAPLOID
    elif not (by_place or by_rsid or by_other_id):
        doubt = _NO_COMMON_NAMES
    elif name_the_same_people(grid.samples, leak.samples):
        doubt = _OTHER_VARIANTS
    else:
        return None
    return inconclusive_alignment(grid, doubt)


def inconclusive_alignment(grid: GenotypeGrid, doubt: str) -> Alignment:
    """Return an alignment that matches nothing, with `doubt` as the reason to give the user."""
    nothing = np.full(len(grid.original), MISSING, np.int16)
    return Alignment(nothing, 0, "nothing", 0, False, doubt=doubt)


def _describe_pairs(pairs: PersonPairs, people: int, leaked: int) -> str:
    """Say how many people were found and by what, as the end of a sentence for the user.

    `people` and `leaked` are the numbers of people in the dataset and in the leak.
    """
    by = " and ".join(np.unique(pairs.by)[::-1])
    if people > 1:
        return f"; {len(pairs):,} of the {people:,} people, found by {by}"
    return f"; sample {pairs.theirs[0] + 1:,} of {leaked:,}, found by {by}" if leaked > 1 else ""
