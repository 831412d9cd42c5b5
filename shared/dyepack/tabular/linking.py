"""Match a table's rows and columns to the original's, by ids or by content.

Each guess at the columns that identify a row matches some of a sample of rows. Those show which
columns are twins, and the twins match every row. All this looks at the two tables and at what any
mark could write, never at one recipient's marks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyepack.tabular import matching
from dyepack.tabular.columns import Column, Floats, Rows, fold, spread
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.nearness import Move, nearest_rows
from dyepack.tabular.pairing import Pair, Readings, pair_columns
from dyepack.tabular.people import names_a_person
from dyepack.tabular.roles import Role, role_of
from dyepack.tabular.twins import Twin, evidence, find_twins, likely_twins

_SAMPLE_ROWS = 1000
_FAIR_TEST = 50  # rows
_LONG_ID = 20  # characters
# In bits beyond chance: a row that is surely the same, and one that is surely not.
_SURE, _UNLIKE = 8.0, -8.0


@dataclass(frozen=True)
class Link:
    rows: Rows  # for each of their rows: ours, or −1. Of our equal rows, one may stand for all.
    twins: Sequence[Twin] = ()
    sure: bool = False  # chance does not explain it
    possible: bool = False  # it is not sure, but nothing speaks against it
    in_place: bool = False  # the rows were matched by their order

    def twin_of(self, ours: Column) -> Twin | None:
        return next((twin for twin in self.twins if twin.ours is ours), None)


def match_rows(
    ours: Sequence[Column], theirs: Sequence[Column], moves: Sequence[Move] = ()
) -> Link:
    """Columns with no heading must have no name. `moves` is what marks may have changed."""
    return _Linker(ours, theirs, moves).link()


@dataclass(frozen=True)
class _Trial:
    """On the sample."""

    match: Rows
    twins: list[Twin]
    in_place: bool = False

    @cached_property
    def bits(self) -> Floats:
        return evidence(self.twins, self.match)

    @property
    def merit(self) -> float:
        return float(np.maximum(self.bits - _UNLIKE, 0).sum())


class _Linker:
    def __init__(
        self, ours: Sequence[Column], theirs: Sequence[Column], moves: Sequence[Move]
    ) -> None:
        self._ours, self._moves = ours, moves
        self._changing = {column for move in moves for column in move}
        self._our_rows, self._their_rows = len(ours[0].codes), len(theirs[0].codes)
        self._sample = spread(self._their_rows, _SAMPLE_ROWS)
        self._whole = {column.take(self._sample): column for column in theirs}
        self._theirs = list(self._whole)
        self._pairs: list[Pair] = []
        self._most = len(self._sample) * min(self._our_rows / self._their_rows, 1)

    def link(self) -> Link:
        best = _Trial(np.full(len(self._sample), -1), [])
        for trial in self._trials():
            best = max(best, trial, key=lambda trial: trial.merit)
            if self._settles(best):
                break
        if not best.merit or self._contradicted(best.twins):
            return Link(np.full(self._their_rows, -1), possible=self._may_be_vague())
        twins = [self._widened(twin) for twin in best.twins]
        rows = self._in_place(np.arange(self._their_rows)) if best.in_place else self._match(twins)
        sure = self._is_sure(best)
        possible = not sure and (self._fits(best) or self._may_be_vague())
        return Link(rows, twins, sure, possible, best.in_place)

    def _trials(self) -> Iterator[_Trial]:
        ours, theirs = ([Readings(c) for c in side] for side in (self._ours, self._theirs))
        for pairs in pair_columns(ours, theirs):
            self._pairs = pairs
            placed = self._in_place(self._sample)
            twins = self._twins(placed)
            yield _Trial(placed, twins, in_place=True)
            yield self._refined(twins)
            steady = [p for p in pairs if p.same_name and p.ours not in self._changing]
            tried: list[set[Pair]] = [set()]
            for keys in (guess for some in (steady, pairs) for guess in matching.key_guesses(some)):
                if set(keys) not in tried:
                    tried.append(set(keys))
                    joined = matching.join(keys, self._our_rows, len(self._sample))
                    yield self._refined(self._twins(joined.match))
            near = likely_twins(self._ours, self._theirs)
            taken = {column for twin in near for column in (twin.ours, twin.theirs)}
            named = [Twin.of(p) for p in steady if not {p.ours, p.theirs} & taken]
            yield self._refined(near + named)
            yield self._refined(near)

    def _twins(self, match: Rows) -> list[Twin]:
        return find_twins(self._ours, self._theirs, self._pairs, match, self._changing)

    def _refined(self, twins: list[Twin]) -> _Trial:
        if not twins:
            return _Trial(np.full(len(self._sample), -1), [])
        match = self._match(twins)
        return _Trial(match, self._twins(match))

    def _in_place(self, rows: Rows) -> Rows:
        return np.where(rows < self._our_rows, rows, -1)

    def _match(self, twins: Sequence[Twin]) -> Rows:
        if not twins:
            return np.full(self._their_rows, -1)
        keys = [twin.pair for twin in twins if twin.pair and twin.ours not in self._changing]
        near = [twin for twin in twins if twin.pair not in keys]
        joined = matching.join(keys, self._our_rows, len(twins[0].theirs.codes))
        told = self._told_apart(twins)
        found = nearest_rows(told, near, self._moves, joined.our_group, joined.their_group)
        match = np.maximum(joined.match, found)
        lost = (match < 0) & (joined.their_group < 0)
        if keys and len(near) > 1 and lost.mean() > 0.02:
            # A key may have been edited or blanked in some rows.
            anywhere = np.zeros(self._our_rows, np.int64)
            found = nearest_rows(self._ours, near, self._moves, anywhere, lost - np.int64(1))
            match = np.where(evidence(twins, found) > 0, found, match)
        return match

    def _told_apart(self, twins: Sequence[Twin]) -> Sequence[Column]:
        """A leak may have only what a person's rows share. Then the first stands for them all."""
        theirs = [twin.ours for twin in twins]
        for person in (c for c in self._ours if names_a_person(c) and not c.is_unique):
            one = np.zeros(len(person.labels), np.int64)
            one[person.codes] = np.arange(self._our_rows)
            if all((c.codes[one[person.codes]] == c.codes).all() for c in theirs):
                return [person]
        return self._ours

    def _settles(self, trial: _Trial) -> bool:
        """Whether no other guess could do much better."""
        enough = (
            np.count_nonzero(trial.bits > _SURE) >= (0.99 if trial.in_place else 0.9) * self._most
        )
        return bool(enough and 3 * len(trial.twins) >= 2 * min(len(self._ours), len(self._theirs)))

    def _widened(self, twin: Twin) -> Twin:
        whole = self._whole[twin.theirs]
        return replace(twin, theirs=whole, pair=twin.pair and replace(twin.pair, theirs=whole))

    def _is_sure(self, trial: _Trial) -> bool:
        bits, twins = trial.bits, trial.twins
        vouching = [twin for twin in twins if twin.ours in self._changing]
        if not vouching and self._changing.intersection(self._differing(twins)):
            return False
        # Among many columns with other names, some will fit a few rows by chance.
        chosen = sum(not twin.same_name for twin in twins)
        if np.maximum(bits, 0).sum() < chosen * np.log2(len(self._theirs)):
            return False
        # Where the rows were not chosen for their marked cells, those are a fair test.
        steady = [twin.pair for twin in twins if twin.pair and twin not in vouching]
        keyed = sum(pair.bits for pair in steady) >= np.log2(self._our_rows) - 1
        tested = np.count_nonzero(trial.match >= 0) >= max(_FAIR_TEST, 0.3 * self._most)
        if tested and vouching and (trial.in_place or (keyed and len(steady) < 3)):
            return True
        firm = np.count_nonzero(bits > _SURE) >= 0.3 * self._most
        # Many rows that are each a little too alike say as much as a few that are far too alike.
        overall = bits.clip(-3, _SURE).sum() > 3 * _SURE + 2 * len(bits)
        return bool(firm or overall or np.count_nonzero(bits > 3 * _SURE) >= 5)

    def _differing(self, twins: Sequence[Twin]) -> list[Column]:
        """The columns that have the same name and kind of values, yet differ row by row."""
        taken = {column for twin in twins for column in (twin.ours, twin.theirs)}
        names = {
            fold(c.name)
            for c in self._theirs
            if c.name and c not in taken and not c.blank[c.codes].all()
        }
        return [
            c
            for c in self._ours
            if c not in taken and fold(c.name) in names and len(c.labels) > 1 and not counts_rows(c)
            if c.amounts or any(pair.ours is c and pair.same_name for pair in self._pairs)
        ]

    def _contradicted(self, twins: Sequence[Twin]) -> bool:
        """Any two tables may agree in their dates, and in ids that count from 1."""
        differing = len(self._differing(twins))
        telling = [twin.ours for twin in twins if len(twin.ours.labels) > 1] if differing else []
        if any(role_of(c) == Role.ID and c.texts.lengths.mean() > _LONG_ID for c in telling):
            return False
        return differing > sum(role_of(c) not in (Role.DATE, Role.ID) for c in telling)

    def _fits(self, trial: _Trial) -> bool:
        """Whether most of the rows and columns have a place, if not a telling one."""
        rows, twins = np.count_nonzero(trial.bits > -2), trial.twins
        if self._differing(twins):
            return bool(np.count_nonzero(trial.bits > _SURE) >= 0.7 * self._most)
        columns = sum(not counts_rows(column) for column in self._whole.values())
        return bool(2 * len(twins) > columns and rows >= 0.7 * self._most)

    def _may_be_vague(self) -> bool:
        """Whether its rows are ours as far as they go, but each could be any of several."""
        columns = [column for column in self._theirs if not counts_rows(self._whole[column])]
        keys = matching.one_each(sorted(self._pairs, key=lambda p: (not p.same_name, -p.bits)))
        worded = any(key.same_name or not key.ours.amounts for key in keys)
        if not worded or 4 * len(keys) < 3 * len(columns):
            return False
        return matching.share_found(keys) >= 0.8
