"""Find attributes: values that recur with an id, such as a person's height in each of their visits.

A mark moves an attribute in all of those rows or in none, within a table and across releases.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dyepack.tabular.columns import Column, Rows, groups_of, indexes_by_group, places_in, spread
from dyepack.tabular.roles import Role, role_of, scale_of

_SAMPLE_ROWS = 5000
# Levels of agreement among the rows of one id, from 0 (as by chance) to 1 (always).
REPEATED, CONSTANT = 0.25, 0.9
_FEWEST_REPEATS = 3
_STANDARD_ERRORS = 2


def leaders(groups: np.ndarray) -> Rows:
    """Return, for each row, the first row of its group. `groups` has each row's group number."""
    if groups.dtype.kind == "u":
        groups = np.unique(groups, return_inverse=True)[1]
    first = np.empty(groups.max() + 1, np.int64)
    first[groups[::-1]] = np.arange(len(groups))[::-1]
    return first[groups]


@dataclass(frozen=True)
class Key:
    """A column that groups the rows by something that recurs, such as a person or a product."""

    column: Column
    leader: Rows  # for each row, the first row of its group
    repeats: Rows  # a sample of the rows that are not the first of their group

    @classmethod
    def of(cls, column: Column, groups: np.ndarray) -> Key:
        """Return the grouping of rows by `column`, given the number of each row's group."""
        leader = leaders(groups)
        repeats = np.flatnonzero((leader != np.arange(len(leader))) & ~column.blank[column.codes])
        return cls(column, leader, repeats[spread(len(repeats), _SAMPLE_ROWS)])

    def agreement(self, column: Column) -> float:
        """Measure how often `column` has one value within a group of rows: 0 is chance, 1 is
        always.
        """
        here, first = column.codes[self.repeats], column.codes[self.leader[self.repeats]]
        # Among numbers, a word such as "<BLQ" may recur for a person whose values do not.
        blank = (
            column.blank | np.isnan(scale.values) if (scale := scale_of(column)) else column.blank
        )
        filled = ~blank[here] & ~blank[first]
        # Even the one person who returns must not get two heights.
        if filled.sum() < _FEWEST_REPEATS and not (
            filled.any() and role_of(self.column) == Role.ID
        ):
            return 0.0
        shares = np.bincount(column.codes[spread(len(column.codes), _SAMPLE_ROWS)])
        shares = shares * ~blank[: len(shares)]
        chance = shares @ shares / max(float(shares.sum()), 1) ** 2
        return float((np.mean(here[filled] == first[filled]) - chance) / max(1 - chance, 1e-9))

    def groups(self, column: Column) -> Rows:
        """Return, for each row, the first row of its group that has the same value in `column`."""
        return leaders(groups_of((self.leader, column.codes), len(self.leader)))


def widest_key(keys: Sequence[Key], column: Column, least: float) -> Key | None:
    """Return the grouping of rows with the largest groups in which `column` keeps one value.

    `least` is the lowest `Key.agreement` that counts. The result is None if none of `keys` has it.
    """
    found = [key for key in keys if key.column is not column and key.agreement(column) >= least]
    return min(found, key=lambda key: len(key.column.labels), default=None)


def rows_with_same_attribute(
    ids: tuple[Column, Column], columns: Mapping[Column, Column], new_rows: Rows
) -> Iterator[tuple[Column, Rows]]:
    """Yield each new column whose values recur with their ids from an earlier table.

    `ids` and `columns` pair the earlier table's columns with the new one's. With each column comes,
    for each of `new_rows`, an earlier row with the same id, or −1. It is the first that has the
    same value too, if any has.
    """
    old_id, new_id = _shared_codes(*ids)
    known = np.flatnonzero(new_id[new_rows] >= 0)
    if not len(known):
        return
    sample = new_rows[known[spread(len(known), _SAMPLE_ROWS)]]
    old_sample = np.flatnonzero(np.isin(old_id, new_id[sample]))
    first_of_id = np.full(old_id.max() + 2, -1)
    first_of_id[old_id[::-1]] = np.arange(len(old_id))[::-1]
    with_same_id = np.where(new_id[new_rows] >= 0, first_of_id[new_id[new_rows]], -1)
    for before, after in columns.items():
        old_value, new_value = _shared_codes(before, after)
        old, new = _IdValues(old_id, old_value), _IdValues(new_id, new_value)
        filled = sample[~after.blank[after.codes[sample]]]
        if _recurs_beyond_chance(old.take(old_sample), new.take(filled), old_value):
            rows = old.first_rows(new.take(new_rows))
            yield after, np.where(rows >= 0, rows, with_same_id)


def rows_with_same_result(
    ids: tuple[Column, Column],
    values: tuple[Column, Column],
    by: Mapping[Column, Column],
    new_rows: Rows,
) -> Rows:
    """Return for each new row of a long table an earlier row that it repeats, or −1.

    That row has the same id, test and value, in a test whose values recur with their ids beyond
    chance. Each pair of columns has the earlier table's first, and `by` has those of the test.
    """
    old, new = map(_IdValues, _shared_codes(*ids), _shared_codes(*values))
    new, found, count = new.take(new_rows), np.full(len(new_rows), -1), len(old.ids)
    names = (_shared_codes(*pair) for pair in by.items())
    tests = groups_of((np.append(a, b[new_rows]) for a, b in names), count + len(new_rows))
    for rows in indexes_by_group(tests):
        before, after = rows[rows < count], rows[rows >= count] - count
        before, after = before[old.pairs[before] >= 0], after[new.ids[after] >= 0]
        if len(before) and len(after):
            earlier, later = old.take(before), new.take(after)
            if _recurs_beyond_chance(earlier, later, earlier.values):
                same = earlier.first_rows(later)
                found[after] = np.where(same >= 0, before[same], -1)
    return found


@dataclass(frozen=True)
class _IdValues:
    """Each row's id and value, numbered alike in two tables. −1 matches nothing."""

    ids: Rows
    values: Rows

    def take(self, rows: Rows) -> _IdValues:
        """Return the ids and values of only these rows."""
        return _IdValues(self.ids[rows], self.values[rows])

    @cached_property
    def pairs(self) -> Rows:
        """Each row's id and value as one number, or −1 if it lacks either."""
        return np.where((self.ids >= 0) & (self.values >= 0), self.ids << 32 | self.values, -1)

    def first_rows(self, wanted: _IdValues) -> Rows:
        """Return, for each wanted row, the first row here with its id and value, or −1."""
        pairs, first = np.unique(self.pairs, return_index=True)
        found = places_in(pairs, wanted.pairs)
        return np.where((found >= 0) & (wanted.pairs >= 0), first[found], -1)


def _shared_codes(old: Column, new: Column) -> tuple[Rows, Rows]:
    """Number both columns' cells by the earlier column's values; −1 for a blank or a new value."""
    known = np.unique(old.keys[~old.blank])
    return places_in(known, old.keys)[old.codes], places_in(known, new.keys)[new.codes]


def _recurs_beyond_chance(old: _IdValues, new: _IdValues, all_old_values: Rows) -> bool:
    """Tell whether new rows repeat an old value of their id clearly more often than by chance."""
    hits = np.count_nonzero(old.first_rows(new) >= 0)
    if not hits:
        return False
    counts = np.bincount(all_old_values[all_old_values >= 0])
    distinct = old.take(np.unique(old.pairs, return_index=True)[1])
    distinct = distinct.take(np.flatnonzero(distinct.pairs >= 0))
    shares = counts[distinct.values] / counts.sum()
    chances = np.bincount(distinct.ids, shares, new.ids.max() + 1)[new.ids].clip(max=1)
    excess, noise = hits - chances.sum(), np.sqrt(chances @ (1 - chances))
    return bool(excess > max(REPEATED * (1 - chances).sum(), _STANDARD_ERRORS * noise, 1e-6))
