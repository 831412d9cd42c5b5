"""Find the rows in which a column must move as one: equal rows, and a person's repeated values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.tabular.columns import Column, Rows, groups_of, spread

_SAMPLE_ROWS = 5000
# Agreement within a key's rows, from 0 (by chance) to 1 (always).
REPEATED, CONSTANT = 0.25, 0.9


def leaders(groups: np.ndarray) -> Rows:
    """For each row, the first row of its group."""
    if groups.dtype.kind == "u":
        groups = np.unique(groups, return_inverse=True)[1]
    first = np.empty(groups.max() + 1, np.int64)
    first[groups[::-1]] = np.arange(len(groups))[::-1]
    return first[groups]


@dataclass(frozen=True)
class Key:
    """Something that recurs, such as a person or a product."""

    column: Column
    leader: Rows
    repeats: Rows  # some rows that are not their group's first

    @classmethod
    def of(cls, column: Column, groups: np.ndarray) -> Key:
        leader = leaders(groups)
        repeats = np.flatnonzero((leader != np.arange(len(leader))) & ~column.blank[column.codes])
        return cls(column, leader, repeats[spread(len(repeats), _SAMPLE_ROWS)])

    def agreement(self, column: Column) -> float:
        here, first = column.codes[self.repeats], column.codes[self.leader[self.repeats]]
        filled = ~column.blank[here] & ~column.blank[first]
        if filled.sum() < 3:
            return 0.0
        shares = np.bincount(column.codes[spread(len(column.codes), _SAMPLE_ROWS)])
        shares = shares * ~column.blank[: len(shares)]
        chance = shares @ shares / max(float(shares.sum()), 1) ** 2
        return float((np.mean(here[filled] == first[filled]) - chance) / max(1 - chance, 1e-9))

    def groups(self, column: Column) -> Rows:
        """For each row, the first with the same key and the same value."""
        return leaders(groups_of((self.leader, column.codes), len(self.leader)))


def widest_key(keys: Sequence[Key], column: Column, least: float) -> Key | None:
    """Of the keys within which the column repeats, the one with the largest groups."""
    found = [key for key in keys if key.column is not column and key.agreement(column) >= least]
    return min(found, key=lambda key: len(key.column.labels), default=None)
