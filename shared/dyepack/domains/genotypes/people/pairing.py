"""Pair the people of two files, by their names, their order and their genotypes.

Names and order are only hints, since anyone can change them. They settle what a few SNPs cannot,
and count only when the genotypes bear them out as a whole. No mark is looked at.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.people.names import is_generic, match_names
from dyepack.domains.genotypes.people.resemblance import pair_people, resembles

_ROWS_TO_COMPARE = 20_000  # far more than it takes to tell people apart
_GENOTYPES_TO_COMPARE = 5_000_000
_ENOUGH_TO_TELL = 30  # telling points
_ENOUGH_TO_REFUTE = 200  # telling points, of all the namesakes together
_SURE = 4  # standard deviations
_MOST_TO_POOL, _FEWEST_TO_POOL = 200, 20
_SHARES_UNCHANGED = (0, 0.3, 0.7, 0.98)  # of a row's genotypes, after marks and noise
_SURE_ODDS = 10_000
_FEWEST_ROWS_CHARGED = 200  # a search over fewer is no quicker


def rows_to_compare(rows: Offsets, people: int) -> Offsets:
    """Thin `rows` evenly, to as many as are worth comparing for so many people."""
    most = min(_ROWS_TO_COMPARE, _GENOTYPES_TO_COMPARE // people + min(1000, 10**8 // people + 200))
    return rows[:: len(rows) // most + 1]


@dataclass(frozen=True)
class PersonPairs:
    """People of one file paired with people of another, and how much each pair differs.

    A point is *telling* if either of the two has an unusual genotype there. Strangers differ at
    well over half of those.
    """

    ours: Offsets
    theirs: Offsets
    by: NDArray[np.str_]  # name, order or genotype
    telling: Offsets
    differing: Offsets

    def __len__(self) -> int:
        return len(self.ours)

    def __getitem__(self, kept: Mask) -> PersonPairs:
        """Return only the pairs flagged in `kept`."""
        return PersonPairs(*(values[kept] for values in vars(self).values()))

    def __add__(self, more: PersonPairs) -> PersonPairs:
        """Return these pairs followed by `more`."""
        return PersonPairs(
            *map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True))
        )

    @property
    def may_be_one(self) -> Mask:
        """For each pair, whether marks and some noise could explain how the two differ."""
        return self.differing <= 3 + 0.3 * self.telling + 1.4 * np.sqrt(self.telling)

    @property
    def nearly_equal(self) -> Mask:
        """For each pair, whether the two agree at 90% of their unusual genotypes, of 30 or more."""
        return (self.telling >= _ENOUGH_TO_TELL) & (10 * self.differing <= self.telling)


@dataclass(frozen=True)
class PeopleComparison:
    """Finds the same people in two files, from diploid genotypes as (people, shared rows)."""

    ours: AltCounts
    theirs: AltCounts
    frequencies: Codes

    def pairs(
        self,
        our_names: Sequence[str],
        their_names: Sequence[str],
        places: Offsets | None = None,
        most_comparisons: float = math.inf,
    ) -> PersonPairs:
        """Pair people by name, or else by order, and the rest by their genotypes.

        A pair by genotype may be two strangers who had no better match. `places` says which of our
        people each of theirs would be if the order were kept. The search by genotype stops at about
        `most_comparisons` comparisons of two genotypes.
        """
        found = self.measure(*match_names(our_names, their_names), "name")
        distinctive = not all(is_generic(our_names[at]) for at in found.ours[:100].tolist())
        trusted = (
            distinctive and found.telling.sum() < _ENOUGH_TO_REFUTE
        ) or self._genotypes_confirm(found)
        if not trusted and places is not None and len(self.ours) > 1:
            found = self.measure(places, np.arange(len(places)), "order")
            trusted = self._genotypes_confirm(found)
        found = found[self._plausible_pairs(found) if trusted else found.ours < 0]
        for search in self._pair_identical, self._pair_closest:
            ours = np.setdiff1d(np.arange(len(self.ours)), found.ours)
            theirs = np.setdiff1d(np.arange(len(self.theirs)), found.theirs)
            if search == self._pair_closest:
                theirs = theirs[: int(min(most_comparisons / self._cost + 1, len(theirs)))]
            if len(ours) and len(theirs):
                here, there = np.array(search(ours, theirs), np.int64).reshape(-1, 2).T
                found += self.measure(ours[here], theirs[there], "genotype")
        return found

    def is_within(self, comparisons: int) -> bool:
        """Tell whether a search of every pair of people fits in so many `comparisons`."""
        return self._cost * (len(self.theirs) - 1) <= comparisons

    @property
    def _cost(self) -> int:
        """How many genotypes are compared in searching for one person."""
        return len(self.ours) * max(self.ours.shape[1], _FEWEST_ROWS_CHARGED)

    def measure(self, ours: Offsets, theirs: Offsets, by: str) -> PersonPairs:
        """Return the pairs of people `ours[i]` and `theirs[i]`, with how much each pair differs.

        `by` says how they were paired: by name, order or genotype.
        """
        here, there = self.ours[ours], self.theirs[theirs]
        shared = (here >= 0) & (there >= 0)
        differing = shared & (here != there)
        telling = differing | (shared & self._is_unusual(here))
        return PersonPairs(ours, theirs, np.full(len(ours), by), telling.sum(1), differing.sum(1))

    def alike(self, pairs: PersonPairs) -> Mask:
        """Flag the pairs that are the same person, marked and perhaps noisy."""
        alike = pairs.nearly_equal | (pairs.by != "genotype")
        # The best of many strangers is more alike than most, unless most people here are found.
        for candidates in len(self.ours) * len(self.theirs), 1:
            for at in np.flatnonzero(~alike).tolist():
                ours, theirs = self.ours[pairs.ours[at]], self.theirs[pairs.theirs[at]]
                alike[at] = resembles(ours, theirs, self.frequencies, candidates)
            if 2 * np.count_nonzero(alike) <= len(self.theirs):
                break
        return alike

    def _is_unusual(self, states: AltCounts) -> Mask:
        """Flag genotypes other than the commoner homozygote, or heterozygotes if it is unknown."""
        return np.where(self._usual >= 0, states != self._usual, states == 1)

    @cached_property
    def _usual(self) -> NDArray[np.int8]:
        """Each row's commoner homozygote, or -1 where the panel does not say."""
        none, _, two = self.frequencies.T
        return np.where(self.frequencies.any(axis=1), 2 * (two > none), -1).astype(np.int8)

    def _genotypes_confirm(self, hinted: PersonPairs) -> bool:
        """Tell whether pairs made by name or order, taken together, agree beyond chance."""
        if not len(hinted):
            return False
        some = slice(None, None, len(hinted) // _MOST_TO_POOL + 1)
        if 2 * np.count_nonzero(hinted.nearly_equal) > len(hinted):
            return True
        by_chance = self.measure(np.roll(hinted.ours, 1), hinted.theirs, "order").differing
        gains = by_chance - hinted.differing
        if gains.sum() > _SURE * np.sqrt(gains @ gains):
            return True
        ours, theirs = self.ours[hinted.ours[some]], self.theirs[hinted.theirs[some]]
        if len(ours) >= _FEWEST_TO_POOL:
            # Strangers who are sorted by ancestry fit the next in line as well.
            rival = max(_log_odds(np.roll(ours, 1, axis=0), theirs), 0)
            if _log_odds(ours, theirs) - rival > math.log(_SURE_ODDS):
                return True
        return resembles(ours.ravel(), theirs.ravel(), np.tile(self.frequencies, (len(ours), 1)))

    def _plausible_pairs(self, hinted: PersonPairs) -> Mask:
        """Flag the pairs made by name or order that their own genotypes do not contradict."""
        kept = hinted.may_be_one
        for at in np.flatnonzero(~kept).tolist():
            ours, theirs = self.ours[hinted.ours[at]], self.theirs[hinted.theirs[at]]
            kept[at] = resembles(ours, theirs, self.frequencies)
        return kept

    def _pair_identical(self, ours: Offsets, theirs: Offsets) -> list[tuple[int, int]]:
        """Pair those of the people `ours` and `theirs` whose genotypes are identical.

        Each pair is an index into each of the two arguments.
        """
        places: dict[bytes, int] = {}
        for place, states in enumerate(self.ours[ours]):
            places[states.tobytes()] = -1 if states.tobytes() in places else place
        found = (places.pop(states.tobytes(), -1) for states in self.theirs[theirs])
        return [(here, there) for there, here in enumerate(found) if here >= 0]

    def _pair_closest(self, ours: Offsets, theirs: Offsets) -> list[tuple[int, int]]:
        """Pair each of `theirs` with the most alike of `ours`, as indexes into the two."""
        crowd = self.ours if len(self.ours) > len(self.theirs) else self.theirs
        return pair_people(self.ours[ours], self.theirs[theirs], self.frequencies, crowd)


def _log_odds(ours: AltCounts, theirs: AltCounts) -> float:
    """Return the log odds that two arrays hold the same people in the same order.

    Each row is weighed alone, since in a short file marks can drown the few common SNPs.
    """
    shown = np.stack([((theirs == state) & (ours >= 0)).sum(axis=0) for state in range(3)])
    same = np.stack([((theirs == state) & (ours == state)).sum(axis=0) for state in range(3)])
    usual = np.maximum(shown, 1) / np.maximum(shown.sum(axis=0), 1)
    odds = [
        (same * np.log(kept / usual + 1 - kept) + (shown - same) * math.log(1 - kept)).sum(axis=0)
        for kept in _SHARES_UNCHANGED
    ]
    return float((np.logaddexp.reduce(odds) - math.log(len(odds))).sum())
