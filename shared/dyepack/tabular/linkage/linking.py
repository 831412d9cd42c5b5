"""Link a leak's rows and columns to the original's, by ids or by content, and judge the result.

Each guess at the key columns matches a sample of the leak's rows. Those rows show which columns are
the same, and the best guess's columns then match every row.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyepack.tabular.columns import Column, Floats, Rows, fold, spread
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.linkage import joins
from dyepack.tabular.linkage.column_matches import (
    ColumnMatch,
    columns_in,
    match_by_distribution,
    match_columns,
    row_evidence,
)
from dyepack.tabular.linkage.column_pairs import ColumnPair, ColumnReadings, candidate_pairs
from dyepack.tabular.linkage.nearest import PossibleMark, nearest_by_numbers
from dyepack.tabular.people import names_a_person
from dyepack.tabular.roles import Role, role_of

_SAMPLE_ROWS = 1000
_FAIR_TEST_ROWS = 50
_LONG_ID = 20  # characters
_FEWEST_COMBINATIONS = 64  # of values, for columns that fit to point to one table
# In bits beyond chance: a row that is surely the same, and a row that is surely not.
_SAME_ROW, _OTHER_ROW = 8.0, -8.0


@dataclass(frozen=True)
class Link:
    """Which rows and columns of a leak are the original's, and how certain that is."""

    rows: Rows  # the original's row for each leaked row, or −1; one of equal rows stands for all
    columns: Sequence[ColumnMatch] = ()
    sure: bool = False  # chance does not explain the likeness
    possible: bool = False  # it is not sure, but nothing speaks against it
    by_position: bool = False  # the first row was matched to the first, and so on
    weak: bool = False  # it is possible, but unrelated tables would often fit as well
    chances: Floats | None = None  # that each row's match is right, if it was made by likelihood
    keys: Sequence[ColumnPair] = ()  # with equal cells under the best guess, even if that failed

    def match_of(self, original: Column) -> ColumnMatch | None:
        """Return the match of one of the original's columns, or None if the leak lacks it."""
        return self._matches.get(original)

    @cached_property
    def _matches(self) -> dict[Column, ColumnMatch]:
        return {match.original: match for match in reversed(self.columns)}


def link_rows(
    original: Sequence[Column], leak: Sequence[Column], marks: Sequence[PossibleMark] = ()
) -> Link:
    """Find which rows and columns of a leak are the original's, and how certain that is.

    Both tables are given as columns, and one with no heading in its file must have an empty name.
    `marks` says which cells a copy may have changed.
    """
    return _Linker(original, leak, marks).link()


def unknown_marks(columns: Sequence[Column]) -> list[PossibleMark]:
    """Return the `marks` for `link_rows` that say these columns may have any changed values."""
    return [{column: np.full(len(column.codes), np.nan) for column in columns}]


def identifying_columns(original: Sequence[Column], shown: Sequence[Column]) -> Sequence[Column]:
    """Return the original's columns in which two rows must differ to count as two candidates.

    That is all of them, or only the person's id if the columns `shown` in the leak hold nothing but
    what all of a person's rows share.
    """
    for person in (c for c in original if names_a_person(c) and not c.is_unique):
        one_row = np.zeros(len(person.labels), np.int64)
        one_row[person.codes] = np.arange(len(person.codes))
        if all((c.codes[one_row[person.codes]] == c.codes).all() for c in shown):
            return [person]
    return original


@dataclass(frozen=True)
class _Guess:
    """One way to match the sampled rows, with the columns that agree under it."""

    rows: Rows
    columns: list[ColumnMatch]
    by_position: bool = False

    @cached_property
    def bits(self) -> Floats:
        """The evidence for each sampled row's match."""
        return row_evidence(self.columns, self.rows)

    @property
    def merit(self) -> float:
        """A score by which guesses are compared: the evidence of all rows, with losses capped."""
        return float(np.maximum(self.bits - _OTHER_ROW, 0).sum())

    def rows_above(self, bits: float) -> int:
        """Count the sampled rows whose evidence is more than `bits`."""
        return int(np.count_nonzero(self.bits > bits))


class _Linker:
    """The search for the best link between one leak and one original."""

    def __init__(
        self, original: Sequence[Column], leak: Sequence[Column], marks: Sequence[PossibleMark]
    ) -> None:
        self._original, self._marks = original, marks
        self._markable = {column for mark in marks for column in mark}
        self._original_rows, self._leak_rows = len(original[0].codes), len(leak[0].codes)
        self._sampled_rows = spread(self._leak_rows, _SAMPLE_ROWS)
        self._whole_column = {column.take(self._sampled_rows): column for column in leak}
        self._sample = list(self._whole_column)
        self._pairs: list[ColumnPair] = []
        # How many sampled rows can match at all: a leak may be longer than the original.
        self._matchable = len(self._sampled_rows) * min(self._original_rows / self._leak_rows, 1)

    def link(self) -> Link:
        """Return the best link: guess on a sample of rows, and apply that to the whole leak."""
        best = self._guess_from([])
        for guess in self._guesses():
            best = max(best, guess, key=lambda guess: guess.merit)
            if self._cannot_be_bettered(best):
                break
        columns = [self._for_all_rows(match) for match in best.columns]
        keys = [x.pair for x in columns if x.pair and x.original not in self._markable]
        if not best.merit or self._is_contradicted(best.columns):
            possible = self._fits_ambiguously()
            weak = possible and not _are_distinctive(self._likeliest_pairs())
            return Link(np.full(self._leak_rows, -1), possible=possible, weak=weak, keys=keys)
        if best.by_position:
            rows = self._same_positions(np.arange(self._leak_rows))
        else:
            rows = self._match_rows(columns)
        sure = self._is_sure(best)
        possible = not sure and (self._mostly_fits(best) or self._fits_ambiguously())
        weak = possible and not self._points_to_this_table(best)
        return Link(rows, columns, sure, possible, best.by_position, weak, keys=keys)

    def _guesses(self) -> Iterator[_Guess]:
        """Yield ways to match the sampled rows: by position, by keys, then by near numbers."""
        original = [ColumnReadings(column) for column in self._original]
        for pairs in candidate_pairs(original, [ColumnReadings(c) for c in self._sample]):
            self._pairs = pairs
            rows = self._same_positions(self._sampled_rows)
            columns = self._match_columns(rows)
            yield _Guess(rows, columns, by_position=True)
            yield self._guess_from(columns)

            unmarked = [p for p in pairs if p.same_name and p.original not in self._markable]
            tried: list[set[ColumnPair]] = [set()]
            for keys in (keys for some in (unmarked, pairs) for keys in joins.guess_keys(some)):
                if set(keys) not in tried:
                    tried.append(set(keys))
                    joined = joins.join(keys, self._original_rows, len(self._sampled_rows))
                    yield self._guess_from(self._match_columns(joined.matched_rows))

            near = match_by_distribution(self._original, self._sample)
            taken = columns_in(near)
            named = [ColumnMatch.exact(p) for p in unmarked if not {p.original, p.leak} & taken]
            yield self._guess_from(near + named)
            yield self._guess_from(near)

    def _guess_from(self, columns: list[ColumnMatch]) -> _Guess:
        """Return a guess that matches the sampled rows by `columns`, then columns by those rows."""
        if not columns:
            return _Guess(np.full(len(self._sampled_rows), -1), [])
        rows = self._match_rows(columns)
        return _Guess(rows, self._match_columns(rows))

    def _match_columns(self, rows: Rows) -> list[ColumnMatch]:
        """Find the columns that agree when the sampled rows are matched to these `rows`."""
        return match_columns(self._original, self._sample, self._pairs, rows, self._markable)

    def _same_positions(self, rows: Rows) -> Rows:
        """Match each of these leaked rows to the original's row of the same number, if any."""
        return np.where(rows < self._original_rows, rows, -1)

    def _match_rows(self, columns: Sequence[ColumnMatch]) -> Rows:
        """Return the original's row for each leaked row, or −1, going by these matched columns.

        It joins on the columns that no mark changes, and settles ties by nearness in the others.
        """
        keys = [x.pair for x in columns if x.pair and x.original not in self._markable]
        near = [x for x in columns if not x.pair or x.original in self._markable]
        joined = joins.join(keys, self._original_rows, len(columns[0].leak.codes))
        groups = joined.original_group, joined.leak_group
        identifying = identifying_columns(self._original, [x.original for x in columns])
        nearest = nearest_by_numbers(identifying, near, self._marks, *groups)
        rows = np.maximum(joined.matched_rows, nearest)
        lost = (rows < 0) & (joined.leak_group < 0)
        if keys and len(near) > 1 and lost.mean() > 0.02:
            # A key may have been edited or blanked in some rows, so they are sought everywhere.
            groups = np.zeros(self._original_rows, np.int64), np.where(lost, 0, -1)
            nearest = nearest_by_numbers(self._original, near, self._marks, *groups)
            rows = np.where(row_evidence(columns, nearest) > 0, nearest, rows)
        return rows

    def _for_all_rows(self, match: ColumnMatch) -> ColumnMatch:
        """Extend a column match from the sample to the whole of the leak's column."""
        whole = self._whole_column[match.leak]
        return replace(match, leak=whole, pair=match.pair and replace(match.pair, leak=whole))

    def _cannot_be_bettered(self, guess: _Guess) -> bool:
        """Tell whether a guess surely matches nearly all rows, in two thirds of the columns."""
        needed = (0.99 if guess.by_position else 0.9) * self._matchable
        columns = min(len(self._original), len(self._sample))
        return guess.rows_above(_SAME_ROW) >= needed and 3 * len(guess.columns) >= 2 * columns

    def _is_sure(self, guess: _Guess) -> bool:
        """Tell whether the tables are too alike, under this guess, for chance to explain it."""
        marked = [match for match in guess.columns if match.original in self._markable]
        if not marked and self._markable.intersection(self._disagreeing(guess.columns)):
            return False
        if self._may_be_coincidence(guess):
            return False
        if marked and self._is_fair_test(guess):
            return True
        many_rows = guess.rows_above(_SAME_ROW) >= 0.3 * self._matchable
        # Many rows that are each a little too alike say as much as a few that are far too alike.
        overall = guess.bits.clip(-3, _SAME_ROW).sum() > 3 * _SAME_ROW + 2 * len(guess.bits)
        return bool(many_rows or overall or guess.rows_above(3 * _SAME_ROW) >= 5)

    def _may_be_coincidence(self, guess: _Guess) -> bool:
        """Tell whether the freedom to choose among columns with other names explains the evidence.

        Each of the original's rows counts once, however many leaked rows were matched to it.
        """
        once = np.unique(guess.rows, return_index=True)[1]
        chosen = sum(not match.same_name for match in guess.columns)
        return bool(np.maximum(guess.bits[once], 0).sum() < chosen * np.log2(len(self._sample)))

    def _is_fair_test(self, guess: _Guess) -> bool:
        """Tell whether a guess matched many rows by position or by keys that no mark changes."""
        keys = [x.pair for x in guess.columns if x.pair and x.original not in self._markable]
        by_keys = len(keys) < 3 and sum(k.bits for k in keys) >= np.log2(self._original_rows) - 1
        enough = np.count_nonzero(guess.rows >= 0) >= max(_FAIR_TEST_ROWS, 0.3 * self._matchable)
        return bool(enough and (guess.by_position or by_keys))

    def _disagreeing(self, columns: Sequence[ColumnMatch]) -> list[Column]:
        """List the original's columns that the leak has by name and kind, but with other cells.

        `columns` are those that did match.
        """
        taken = columns_in(columns)
        filled = (c for c in self._sample if c not in taken and not c.blank[c.codes].all())
        names = {fold(column.name) for column in filled if column.name}
        paired = {pair.original for pair in self._pairs if pair.same_name}
        return [
            c
            for c in self._original
            if c not in taken and fold(c.name) in names and len(c.labels) > 1 and not counts_rows(c)
            if c.amounts or c in paired
        ]

    def _is_contradicted(self, columns: Sequence[ColumnMatch]) -> bool:
        """Tell whether more columns of the same name disagree than there are matched `columns`.

        Dates and short ids do not count as matched, since any two tables may share those.
        """
        disagreeing = len(self._disagreeing(columns))
        varied = [x.original for x in columns if len(x.original.labels) > 1] if disagreeing else []
        if any(role_of(c) == Role.ID and c.texts.lengths.mean() > _LONG_ID for c in varied):
            return False
        return disagreeing > sum(role_of(c) not in (Role.DATE, Role.ID) for c in varied)

    def _mostly_fits(self, guess: _Guess) -> bool:
        """Tell whether most rows and columns have a match, even if chance could explain it."""
        enough = 0.7 * self._matchable
        if self._disagreeing(guess.columns):
            return guess.rows_above(_SAME_ROW) >= enough
        columns = sum(not counts_rows(column) for column in self._whole_column.values())
        return 2 * len(guess.columns) > columns and guess.rows_above(-2) >= enough

    def _points_to_this_table(self, guess: _Guess) -> bool:
        """Tell whether a guess that is not sure still fits better than it would on most tables."""
        most_rows = 2 * guess.rows_above(_SAME_ROW) >= self._matchable
        if most_rows and not self._may_be_coincidence(guess):
            return True
        return _are_distinctive(guess.columns) or _are_distinctive(self._likeliest_pairs())

    def _fits_ambiguously(self) -> bool:
        """Tell whether most leaked rows occur in the original, though each fits several."""
        columns = [c for c in self._sample if not counts_rows(self._whole_column[c])]
        keys = self._likeliest_pairs()
        # Small numbers under other headings occur in any table.
        telling = any(key.same_name or not key.original.amounts for key in keys)
        if not telling or 4 * len(keys) < 3 * len(columns):
            return False
        return bool(np.mean(joins.group_by_keys(keys)[1] >= 0) >= 0.8)

    def _likeliest_pairs(self) -> list[ColumnPair]:
        """Pair columns without regard to rows: by their headings, or else the most varied first."""
        likeliest = sorted(self._pairs, key=lambda pair: (not pair.same_name, -pair.bits))
        return joins.first_pair_of_each_column(likeliest)


def _are_distinctive(columns: Sequence[ColumnMatch | ColumnPair]) -> bool:
    """Tell whether matched columns have enough combinations of values to point to one table.

    Only those count that have the same heading in both tables, or that hold words.
    """
    telling = [x.original for x in columns if x.same_name or not x.original.amounts]
    return math.prod(len(column.labels) for column in telling) >= _FEWEST_COMBINATIONS
