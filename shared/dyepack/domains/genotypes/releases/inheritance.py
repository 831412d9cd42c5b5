"""Match a file's genotypes to an earlier release's, in any two formats, and write its marks.

The first step is to find which of the new file's people and variants the earlier release had.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import EarlierRelease, Original, PointMatch
from dyepack.domains.genotypes.leaks.orientation import SharedGenotypes
from dyepack.domains.genotypes.parsing.bases import (
    COMPLEMENT,
    Codes,
    base_set,
    convert_ploidy,
    swap_alleles,
)
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.people.names import is_generic, match_names, name_the_same_people
from dyepack.domains.genotypes.people.pairing import (
    Mask,
    PeopleComparison,
    PersonPairs,
    rows_to_compare,
)
from dyepack.domains.genotypes.variants.identity import BOTH_STRANDS, match_variants
from dyepack.domains.genotypes.variants.layout import GenotypeLayout, InheritedMarks
from dyepack.domains.genotypes.variants.points import DenseGrid, GenotypeGrid
from dyepack.states import Marks, States

_PAST_CHANCE = 500  # informative genotypes; strangers do not agree over so many


def match_genotypes(original: Original, earlier: EarlierRelease) -> PointMatch | None:
    """Match a new file's genotypes to an earlier release's, so that it can inherit the marks.

    Return None if the two are about different people.
    """
    old, sites = earlier.layout, earlier.sites
    assert isinstance(original.layout, GenotypeLayout)
    if not isinstance(old, GenotypeLayout):
        return None
    found = correspond(original.layout.points, old.points, old.names(earlier.source))
    if found is None:
        return None
    old_people, old_variants = old.points.cells(sites.points)
    people, variants = found.people[old_people], found.rows[old_variants]
    present = (people >= 0) & (variants >= 0)
    # A large file has points for only a sample of its genotypes, which may lack these.
    original = original.layout.including(original, people[present], variants[present])
    layout = original.layout
    assert isinstance(layout, GenotypeLayout)
    grid, swapped = layout.points, found.swapped[old_variants]
    points = np.full(len(sites), -1)
    points[present] = grid.points_at(people[present], variants[present])

    def in_new_terms(states: np.ndarray) -> np.ndarray:
        return swap_alleles(
            convert_ploidy(states, old.points.ploidy, grid.ploidy), swapped, grid.ploidy
        )

    states, true_states = in_new_terms(sites.states).astype(np.int16), grid.original[points]
    unchanged = in_new_terms(old.points.original[sites.points]) == true_states
    writable = (points >= 0) & unchanged & (states >= 0) & (states != true_states)
    writable[writable] = layout.can_write(points[writable], states[writable])

    def write(inherited: NDArray[np.bool_]) -> tuple[Original, States]:
        at, alleles = points[inherited], found.alleles[old_variants[inherited]]
        text = old.written(earlier.source, Marks(sites.points[inherited], sites.states[inherited]))
        protected = original.markable.protected.copy()
        protected[layout.beside(at)], protected[at] = True, False
        inheriting = layout.inheriting(InheritedMarks(at, alleles, swapped[inherited], text))
        markable = replace(original.markable, protected=protected)
        return replace(original, layout=inheriting, markable=markable), states

    return PointMatch(_shared_points(grid, found), points, unchanged, ~writable, write)


def _shared_points(grid: GenotypeGrid, found: Correspondence) -> NDArray[np.bool_]:
    """Flag the new file's points whose person and variant the earlier release both had."""
    had_person, had_variant = np.zeros(grid.people, bool), np.zeros(len(grid.alleles), bool)
    had_person[found.people[found.people >= 0]] = had_variant[found.rows[found.rows >= 0]] = True
    if isinstance(grid, DenseGrid):
        return np.outer(had_person, had_variant).ravel()
    people, variants = grid.cells(np.arange(len(grid.original)))
    return had_person[people] & had_variant[variants]


@dataclass(frozen=True)
class Correspondence:
    """Where an earlier release's people and variants are in a new file."""

    people: Offsets  # for each earlier person: the new one, or −1
    rows: Offsets  # for each earlier variant: the new one, or −1
    swapped: Mask  # for each earlier variant: the new file counts its other allele
    alleles: Codes  # for each earlier variant: its alleles, in the new file's strand and order


def correspond(
    new: GenotypeGrid, earlier: GenotypeGrid, names: Sequence[str]
) -> Correspondence | None:
    """Match two files' people and variants, or return None if they are about other people.

    `names` are the names of the earlier release's people.
    """
    found, strand_is_sure = _match_variants(new, earlier)
    rows = earlier.compared[np.isin(found.rows[earlier.compared], new.compared)]
    sample = rows_to_compare(rows, max(new.people, earlier.people))
    comparison = PeopleComparison(
        convert_ploidy(new.states_at(found.rows[sample]), new.ploidy, 2),
        swap_alleles(
            convert_ploidy(earlier.states_at(sample), earlier.ploidy, 2), found.swapped[sample]
        ),
        new.frequencies[found.rows[sample]],
    )
    overlap = np.count_nonzero(found.rows >= 0) / min(len(new.alleles), len(earlier.alleles))
    pairs = _same_people(comparison, new.samples, names, overlap)
    if not len(pairs):
        named = (new.samples[at] for at in match_names(new.samples, names)[0].tolist())
        return None if all(map(is_generic, named)) else found
    found.people[pairs.theirs] = pairs.ours
    if strand_is_sure or new.ploidy != earlier.ploidy:
        return found
    # A/T and C/G variants read alike on both strands, so the genotypes must say which is meant.
    rows = rows[COMPLEMENT[earlier.alleles[rows, 0]] == earlier.alleles[rows, 1]]
    here = new.states_at(found.rows[rows])[pairs.ours]
    there = earlier.states_at(rows)[pairs.theirs]
    same, opposite = SharedGenotypes(rows, rows, here, there, new.ploidy).votes(len(found.rows))
    return replace(found, swapped=np.where(same == opposite, found.swapped, opposite > same))


def _match_variants(new: GenotypeGrid, earlier: GenotypeGrid) -> tuple[Correspondence, bool]:
    """Return where the earlier variants are in the new file, and whether the strand is sure.

    People are not matched yet.
    """
    rows, swapped = np.full(len(earlier.alleles), -1), np.zeros(len(earlier.alleles), bool)
    alleles, bases = earlier.alleles.copy(), base_set(earlier.alleles)
    found = match_variants(new.identity, new.alleles, earlier.identity, bases, keep_unsure=True)
    if found is not None:
        # A file may know only one of a variant's alleles. A third makes it another variant.
        fits = np.bitwise_count(base_set(found.alleles) | bases[found.rows]) <= 2
        at, ours, theirs = found.rows[fits], found.points[fits], found.alleles[fits]
        rows[at], swapped[at] = ours, theirs[:, 0] != alleles[at, 0]
        flipped = at[theirs[:, 0] != new.alleles[ours, 0]]
        alleles[flipped] = COMPLEMENT[alleles[flipped]]
        alleles[swapped] = alleles[swapped, ::-1]
    nobody = np.full(earlier.people, -1)
    strand_is_sure = found is None or not found.by.endswith(BOTH_STRANDS)
    return Correspondence(nobody, rows, swapped, alleles), strand_is_sure


def _same_people(
    comparison: PeopleComparison, ours: Sequence[str], theirs: Sequence[str], overlap: float
) -> PersonPairs:
    """Pair the people who are in both files, by genotypes and by the names `ours` and `theirs`.

    `overlap` is the share of variants that the files share. Both are originals, so a person's
    genotypes must be nearly equal in them, unlike in a leak.
    """
    named = comparison.measure(*match_names(ours, theirs), "name")
    named = named[named.may_be_one & name_the_same_people(ours, theirs)]
    if not comparison.ours.shape[1]:
        return named
    people = len(comparison.ours)
    places = np.arange(people) if people == len(comparison.theirs) else None
    pairs = comparison.pairs(ours, theirs, places)
    long = (pairs.telling >= _PAST_CHANCE) & (4 * pairs.differing <= pairs.telling)
    close = pairs.nearly_equal | ((pairs.differing == 0) & (pairs.telling > 0) & (overlap >= 0.5))
    hinted = (pairs.by != "genotype") & (close.any() or len(pairs) > 1 or len(named) > 0)
    # Over a short stretch, a few strangers are alike by chance. Most of a file's people are not.
    fewest = min(len(comparison.ours), len(comparison.theirs))
    most_are = 2 * np.count_nonzero(close & ~hinted) > fewest - np.count_nonzero(hinted)
    pairs = pairs[long | hinted | (close & most_are)]
    free = ~np.isin(named.ours, pairs.ours) & ~np.isin(named.theirs, pairs.theirs)
    # Where the variants are too few to decide, equal names hold unless most genotypes differ.
    unrefuted = 2 * named.differing.sum() <= named.telling.sum() + 6
    return pairs + named[free & unrefuted]
