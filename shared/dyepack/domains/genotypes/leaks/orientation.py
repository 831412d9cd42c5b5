"""Work out which allele a leak counts, when its bases do not say. No marks are consulted."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import COMPLEMENT, Codes, Mask, swap_alleles
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.people.pairing import PeopleComparison
from dyepack.states import MISSING

_EXPLAINED = 0.1  # a rule that leaves more homozygotes opposite than this is not the leak's
_SOME_PEOPLE, _ENOUGH_ROWS = 200, 20
_CLEAR_LEAD = 3  # homozygotes that it takes to overrule a rule in one row


@dataclass(frozen=True)
class SharedGenotypes:
    """The original and the leaked genotypes that can be compared, in two arrays of one shape."""

    points: Offsets  # of each column, in a dataset whose points are a few of its cells
    rows: Offsets  # of each column: its place among the matched rows
    original: NDArray[np.int8]
    leaked: NDArray[np.int8]
    ploidy: int

    def votes(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Count the leaked genotypes that agree as they are, and those that agree if swapped.

        Each of the two results has an entry for each of the `rows` matched variants.
        """
        tells = (self.leaked >= 0) & (self.original >= 0) & (2 * self.leaked != self.ploidy)
        same = (tells & (self.leaked == self.original)).sum(axis=0)
        opposite = (tells & (self.leaked == self.ploidy - self.original)).sum(axis=0)
        return np.bincount(self.rows, same, rows), np.bincount(self.rows, opposite, rows)


def merge_homozygotes(comparison: PeopleComparison, unlabelled: Mask) -> PeopleComparison:
    """Treat both homozygotes as equal in `unlabelled` rows, whose counted allele is unknown."""
    frequencies = comparison.frequencies.copy()
    frequencies[unlabelled, 0] += frequencies[unlabelled, 2]
    frequencies[unlabelled, 2] = 0
    ours, theirs = (
        np.where(unlabelled & (states == 2), np.int8(0), states)
        for states in (comparison.ours, comparison.theirs)
    )
    return PeopleComparison(ours, theirs, frequencies)


def orient_alleles(
    overlap: SharedGenotypes, unlabelled: Mask, frequencies: Codes
) -> SharedGenotypes:
    """Return `overlap` with the leak counting the dataset's allele in the `unlabelled` rows.

    Those rows name no allele. Programs count ALT, REF, the minor allele or the major, so the rule
    that fits best is taken. A row whose genotypes clearly disagree with that rule decides for
    itself.
    """
    same, opposite = overlap.votes(len(unlabelled))
    second_is_major = frequencies[:, 2] > frequencies[:, 0]
    rules = (
        np.zeros_like(unlabelled),
        unlabelled,
        unlabelled & second_is_major,
        unlabelled & ~second_is_major,
    )
    rule = min(rules, key=lambda rule: np.where(rule, same, opposite).sum())
    explained = np.where(rule, same, opposite).sum() <= _EXPLAINED * (same + opposite).sum()
    overruled = unlabelled & (np.abs(same - opposite) >= (_CLEAR_LEAD if explained else 1))
    turned = np.where(overruled, opposite > same, rule)
    return replace(
        overlap, leaked=swap_alleles(overlap.leaked, turned[overlap.rows], overlap.ploidy)
    )


def drop_if_flipped(overlap: SharedGenotypes, alleles: Codes) -> int:
    """Blank the leak's A/T and C/G SNPs, in place, if they seem to be on the other strand.

    Return how many SNPs were blanked.
    """
    both_ways = COMPLEMENT[alleles[:, 0]] == alleles[:, 1]
    at = both_ways[overlap.rows]
    original, leaked = overlap.original[:, at], overlap.leaked[:, at]
    some = replace(overlap, rows=overlap.rows[at], original=original, leaked=leaked)
    same, opposite = (votes.sum() for votes in some.votes(len(alleles)))
    if opposite < 0.4 * (same + opposite + 5):
        return 0
    overlap.leaked[:, at] = MISSING
    return int(np.count_nonzero(both_ways))


def counts_other_allele(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Tell whether `theirs` has REF and ALT swapped throughout, compared with `ours`."""
    ours, theirs = ours[:_SOME_PEOPLE], theirs[:_SOME_PEOPLE]
    homozygous = (ours[:1] | theirs) & 1 == 0
    opposite = np.count_nonzero(homozygous & (ours[:1] != theirs))
    if opposite > 0.7 * (np.count_nonzero(homozygous) + 5):
        return True
    if ours.shape[1] < _ENOUGH_ROWS or min(len(ours), len(theirs)) < 10:
        return False
    here, there = (np.where(states >= 0, states - 1, 0).mean(axis=0) for states in (ours, theirs))
    return bool(here @ there < -0.7 * np.sqrt((here @ here) * (there @ there)))
