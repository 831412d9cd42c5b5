"""Where a mark is forbidden in a large cohort, or would show, however plausible it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.filesets.packed import Genotypes
from dyepack.domains.genotypes.marks.families import CONSISTENT
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import X
from dyepack.domains.genotypes.people.pedigrees import Trios

Mask = NDArray[np.bool_]
Picker = Callable[[Offsets, Offsets], Genotypes]  # the true states of pairs of a person and a row


class Kin:
    """The trios that each person is in."""

    def __init__(self, trios: Trios, people: int) -> None:
        self._trios = trios
        self._seats = np.argsort(trios, axis=None, kind="stable")
        self._edges = np.searchsorted(trios.ravel()[self._seats], np.arange(people + 1))
        self.members = int(np.count_nonzero(np.diff(self._edges)))  # how many have a relative

    def _seats_of(self, people: Offsets) -> tuple[Offsets, Offsets, Offsets]:
        """For each seat that any of them has: whose it is in `people`, the trio, and the seat."""
        counts = self._edges[people + 1] - self._edges[people]
        whose = np.arange(len(people)).repeat(counts)
        firsts = self._edges[people] - (counts.cumsum() - counts)
        trios, seats = np.divmod(self._seats[np.arange(len(whose)) + firsts[whose]], 3)
        return whose, trios, seats

    def relatives(self, people: Offsets) -> tuple[Offsets, Offsets]:
        """Pairs of a place in `people` and a relative of that person."""
        whose, trios, _ = self._seats_of(people)
        members = self._trios[trios]
        at, seats = np.nonzero((members >= 0) & (members != people[whose, None]))
        return whose[at], members[at, seats]

    def allow(self, people: Offsets, rows: Offsets, states: np.ndarray, pick: Picker) -> Mask:
        """Which marks make no Mendel error, and hide none, whichever of the others a copy has."""
        marks, trios, seats = self._seats_of(people)
        members = self._trios[trios]
        held = pick(np.maximum(members, 0).ravel(), rows[marks].repeat(3)).reshape(-1, 3)
        held[members < 0] = -1
        fits = CONSISTENT[tuple(held.T)]
        held[np.arange(len(marks)), seats] = states[marks]
        fits &= CONSISTENT[tuple(held.T)]
        # Two marks that are each safe may not be so together, so a trio has one at a variant.
        first = np.zeros(len(marks), bool)
        first[np.unique(rows[marks] * len(self._trios) + trios, return_index=True)[1]] = True
        allowed = np.ones(len(people), bool)
        allowed[marks[~(first & fits)]] = False
        return allowed


@dataclass(frozen=True)
class Rules:
    loci: Offsets  # for each row
    free: Mask  # for each row: a mark may be written in it
    female: Mask  # for each person, as far as is known
    kin: Kin

    def allow(self, people: Offsets, rows: Offsets, states: np.ndarray, pick: Picker) -> Mask:
        # A man's X is written as homozygous, so a heterozygote there would stand out.
        fits_sex = (self.loci[rows] >> 32 != X) | (states != 1) | self.female[people]
        return fits_sex & self.keep(people, rows, states, pick)

    def keep(self, people: Offsets, rows: Offsets, states: np.ndarray, pick: Picker) -> Mask:
        """Which of an earlier release's marks. It may have known a sex that this file omits."""
        allowed = self.free[rows]
        return allowed & self.kin.allow(people, rows, states, pick) if self.kin.members else allowed
