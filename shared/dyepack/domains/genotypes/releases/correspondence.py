"""Find which of a new file's people and variants an earlier release had."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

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
from dyepack.domains.genotypes.variants.matching import BOTH_STRANDS, match_variants
from dyepack.domains.genotypes.variants.points import GenotypeGrid

_PAST_CHANCE = 500  # informative genotypes; strangers do not agree over so many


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
    """Match the variants but no people yet, and tell whether the files' strands are known."""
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
    """Pair the people who are in both files, by their genotypes and names.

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
