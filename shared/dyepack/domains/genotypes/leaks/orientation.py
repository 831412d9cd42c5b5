"""Which allele a leak counts, where its bases do not say. Only the original is consulted."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import COMPLEMENT, Codes, exchanged
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.people.pairing import Comparison, Mask
from dyepack.states import MISSING

_EXPLAINED = 0.1  # a rule that leaves more homozygotes opposite than this is not the leak's
_SOME_PEOPLE, _ENOUGH_ROWS = 200, 20
_CLEAR_LEAD = 3  # homozygotes that it takes to overrule a rule in one row


@dataclass(frozen=True)
class Overlap:
    """The states that a leak and a dataset both have, in two arrays of one shape."""

    points: Offsets  # of each column, in a dataset whose points are a few of its cells
    rows: Offsets  # of each column: its place among the matched rows
    original: NDArray[np.int8]
    leaked: NDArray[np.int8]
    ploidy: int

    def votes(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row: the genotypes that agree only as they are, and only if exchanged."""
        tells = (self.leaked >= 0) & (self.original >= 0) & (2 * self.leaked != self.ploidy)
        same = (tells & (self.leaked == self.original)).sum(axis=0)
        opposite = (tells & (self.leaked == self.ploidy - self.original)).sum(axis=0)
        return np.bincount(self.rows, same, rows), np.bincount(self.rows, opposite, rows)


def folded(comparison: Comparison, blind: Mask) -> Comparison:
    """With the two homozygotes as one in `blind` rows, so that either allele may be counted."""
    frequencies = comparison.frequencies.copy()
    frequencies[blind, 0] += frequencies[blind, 2]
    frequencies[blind, 2] = 0
    ours, theirs = (
        np.where(blind & (states == 2), np.int8(0), states)
        for states in (comparison.ours, comparison.theirs)
    )
    return Comparison(ours, theirs, frequencies)


def oriented(overlap: Overlap, blind: Mask, frequencies: Codes) -> Overlap:
    """Programs count ALT, REF, the minor allele or the major. Failing those, each row decides."""
    same, opposite = overlap.votes(len(blind))
    second_is_major = frequencies[:, 2] > frequencies[:, 0]
    rules = (np.zeros_like(blind), blind, blind & second_is_major, blind & ~second_is_major)
    rule = min(rules, key=lambda rule: np.where(rule, same, opposite).sum())
    explained = np.where(rule, same, opposite).sum() <= _EXPLAINED * (same + opposite).sum()
    overruled = blind & (np.abs(same - opposite) >= (_CLEAR_LEAD if explained else 1))
    turned = np.where(overruled, opposite > same, rule)
    return replace(overlap, leaked=exchanged(overlap.leaked, turned[overlap.rows], overlap.ploidy))


def drop_if_flipped(overlap: Overlap, alleles: Codes) -> int:
    """Drop the A/T and C/G points if they, unlike the rest, seem to be on the other strand."""
    both_ways = COMPLEMENT[alleles[:, 0]] == alleles[:, 1]
    at = both_ways[overlap.rows]
    some = Overlap(
        overlap.points,
        overlap.rows[at],
        overlap.original[:, at],
        overlap.leaked[:, at],
        overlap.ploidy,
    )
    same, opposite = (votes.sum() for votes in some.votes(len(alleles)))
    if opposite < 0.4 * (same + opposite + 5):
        return 0
    overlap.leaked[:, at] = MISSING
    return int(np.count_nonzero(both_ways))


def is_exchanged(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether diploids count the other allele throughout. Even strangers mostly agree."""
    ours, theirs = ours[:_SOME_PEOPLE], theirs[:_SOME_PEOPLE]
    homozygous = (ours[:1] | theirs) & 1 == 0
    opposite = np.count_nonzero(homozygous & (ours[:1] != theirs))
    if opposite > 0.7 * (np.count_nonzero(homozygous) + 5):
        return True
    if ours.shape[1] < _ENOUGH_ROWS or min(len(ours), len(theirs)) < 10:
        return False
    here, there = (np.where(states >= 0, states - 1, 0).mean(axis=0) for states in (ours, theirs))
    return bool(here @ there < -0.7 * np.sqrt((here @ here) * (there @ there)))
