"""Where a mark is forbidden in a large cohort, or would show, however plausible it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dyepack.domains.genotypes.parsing.bases import AltCounts, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import X
from dyepack.domains.genotypes.people.families import CONSISTENT
from dyepack.domains.genotypes.people.pedigrees import Trios

Picker = Callable[[Offsets, Offsets], AltCounts]  # the true states of pairs of a person and a row


class TrioIndex:
    """Looks up the trios that each of a large cohort's people is in."""

    def __init__(self, trios: Trios, people: int) -> None:
        self._trios = trios
        self._seats = np.argsort(trios, axis=None, kind="stable")
        self._edges = np.searchsorted(trios.ravel()[self._seats], np.arange(people + 1))
        self.members = int(np.count_nonzero(np.diff(self._edges)))  # how many have a relative

    def _roles_of(self, people: Offsets) -> tuple[Offsets, Offsets, Offsets]:
        """List every trio that each of `people` is in, as three parallel arrays.

        They hold the index into `people`, the trio's number, and the person's position in it.
        """
        counts = self._edges[people + 1] - self._edges[people]
        whose = np.arange(len(people)).repeat(counts)
        firsts = self._edges[people] - (counts.cumsum() - counts)
        trios, roles = np.divmod(self._seats[np.arange(len(whose)) + firsts[whose]], 3)
        return whose, trios, roles

    def relatives(self, people: Offsets) -> tuple[Offsets, Offsets]:
        """Return two parallel arrays: indexes into `people`, and each one's relatives."""
        whose, trios, _ = self._roles_of(people)
        members = self._trios[trios]
        at, roles = np.nonzero((members >= 0) & (members != people[whose, None]))
        return whose[at], members[at, roles]

    def allow(self, people: Offsets, rows: Offsets, states: np.ndarray, pick: Picker) -> Mask:
        """Flag the marks that neither make nor hide a Mendel error, at most one a trio and row.

        Mark i gives `people[i]` the genotype `states[i]` at `rows[i]`. `pick` reads true genotypes.
        """
        marks, trios, roles = self._roles_of(people)
        members = self._trios[trios]
        held = pick(np.maximum(members, 0).ravel(), rows[marks].repeat(3)).reshape(-1, 3)
        held[members < 0] = -1
        fits = CONSISTENT[tuple(held.T)]
        held[np.arange(len(marks)), roles] = states[marks]
        fits &= CONSISTENT[tuple(held.T)]
        # Two marks that are each safe may not be so together, so a trio has one at a variant.
        first = np.zeros(len(marks), bool)
        first[np.unique(rows[marks] * len(self._trios) + trios, return_index=True)[1]] = True
        allowed = np.ones(len(people), bool)
        allowed[marks[~(first & fits)]] = False
        return allowed


@dataclass(frozen=True)
class MarkConstraints:
    """Says which marks a large cohort allows, by variant, sex and family."""

    loci: Offsets  # for each row
    free: Mask  # for each row: a mark may be written in it
    female: Mask  # for each person, as far as is known
    families: TrioIndex

    def allow(self, people: Offsets, rows: Offsets, states: np.ndarray, pick: Picker) -> Mask:
        """Flag the new marks that the variant, the person's sex and the family allow.

        Mark i gives `people[i]` the genotype `states[i]` at `rows[i]`. `pick` reads true genotypes.
        """
        # A man's X is written as homozygous, so a heterozygote there would stand out.
        fits_sex = (self.loci[rows] >> 32 != X) | (states != 1) | self.female[people]
        return fits_sex & self.keep(people, rows, states, pick)

    def keep(self, people: Offsets, rows: Offsets, states: np.ndarray, pick: Picker) -> Mask:
        """Flag the earlier marks that may stay. Sex is not checked: this file may omit it."""
        allowed = self.free[rows]
        return (
            allowed & self.families.allow(people, rows, states, pick)
            if self.families.members
            else allowed
        )
