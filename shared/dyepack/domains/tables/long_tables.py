"""Recognise a long table, in which one column holds the results of many tests.

Other columns, such as the test and the unit, say what each row measures. They are found by their
values alone: the groups of rows that they form lie far apart, each with a spread of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dyepack.domains.tables.attributes import REPEATED, Key
from dyepack.domains.tables.missing_codes import looks_like_code, outlying_codes
from dyepack.tabular.columns import Column, Floats, Rows, groups_of, indexes_by_group, spread
from dyepack.tabular.roles import FEW_VALUES, Role, names_a_quantity, role_of, scale_of, vocabulary

FEWEST_VALUES = 30  # of a test, for its spread, digits and flags to be known

_SAMPLE_ROWS = 5000
_FEWEST_COMPARED, _MOST_COMPARED = 4, 60  # the values in a group; the groups
_MOST_COLUMNS = 40
_APART = 3.0  # spreads of the narrower group, between two groups' medians
_LEAST_APART = 0.4  # as a share of all pairs of groups
_HIGHEST_SCORE = 100
_UNITS = vocabulary("currency frequency period type unit units uom")


def rows_by_group(by: Sequence[Column], rows: Rows) -> list[Rows]:
    """Divide ascending rows into the groups that agree in all the `by` columns."""
    groups = groups_of((column.codes[rows] for column in by), len(rows))
    return [rows[own] for own in indexes_by_group(groups)]


def values_in(column: Column, rows: Rows) -> Column:
    """Return these rows as a column of their own, with no name and only the labels they use."""
    used, codes = np.unique(column.codes[rows], return_inverse=True)
    own = Column("", column.texts.take(used), codes.astype(np.int32), column.blanks)
    # The whole column shows best whether 1,250 has a decimal comma.
    vars(own)["amounts"] = {sign: values[used] for sign, values in column.amounts.items()}
    return own


def is_measured(column: Column, rows: Rows) -> bool:
    """Tell whether one test's values are enough measurements to mark, and not codes or scores."""
    cells = next(iter(column.amounts.values()))[column.codes[rows]]
    distinct = np.unique(cells[~np.isnan(cells)])
    rows = rows[~np.isnan(cells) & ~np.isin(cells, outlying_codes(distinct))]
    if len(rows) < FEWEST_VALUES or len(distinct) <= FEW_VALUES:
        return False
    own = values_in(column, rows)
    scale = scale_of(own)
    if not scale or role_of(own) != Role.MEASUREMENT:
        return False
    # A score adds up whole points from 0 or 1, and its items may lie in other rows.
    is_score = not scale.decimals and 0 <= scale.sample[0] <= 1
    return not (is_score and scale.sample[-1] <= _HIGHEST_SCORE)


def find_by(
    measured: Sequence[Column], roles: Mapping[Column, Role], person: Key | None
) -> tuple[Column, ...]:
    """Return the columns that say what each row holds in a `measured` column, if any do."""
    recurring = [
        column
        for column, role in roles.items()
        if role != Role.DATE and not (person and column is person.column)
        if 1 < len(column.labels) <= len(column.codes) / _FEWEST_COMPARED
        if not ((scale := scale_of(column)) and scale.decimals)
    ]
    # A table with this many measurements already has a column for each.
    for column in measured if len(measured) <= _MOST_COLUMNS // 2 else ():
        if not len(rows := _sample_rows(column)):
            continue
        # One salary for each employee is one measurement, however far the jobs' pay lies apart.
        is_one_test = names_a_quantity(column) and person and not len(person.repeats)
        able = [by for by in recurring if by.words & _UNITS] if is_one_test else recurring
        splits = (_Split(column, (by,), rows) for by in able[:_MOST_COLUMNS] if by is not column)
        found = [x for x in splits if x.names_tests(person, is_alone=len(measured) == 1)]
        if found:
            return _finest(found)
    return ()


def differs_by(column: Column, by: Sequence[Column]) -> bool:
    """Tell whether a column's numbers are on another scale in each test, as its limits are."""
    split = _Split(column, tuple(by), _sample_rows(column))
    return split.share_apart(np.arange(len(split.counts))) >= _LEAST_APART / 2


def _sample_rows(column: Column) -> Rows:
    """Return a sample of the rows in which a column has a number that is surely no code."""
    scale = scale_of(column)
    assert scale is not None
    is_number = (np.abs(scale.values) < 1e100) & ~looks_like_code(scale.values)
    rows = np.flatnonzero(is_number.take(column.codes))
    return rows[spread(len(rows), _SAMPLE_ROWS)]


def _finest(splits: Sequence[_Split]) -> tuple[Column, ...]:
    """Return the columns that best say which test a row is: its name, and perhaps its unit.

    `splits` are the candidates, each a division of the values by one column.
    """
    narrowest = min(split.narrowness for split in splits)
    # A reference range may be as good a guide as the test's name, but the name is preferred.
    best = min(splits, key=lambda x: (x.narrowness > narrowest + 0.2, x.is_by_number, x.narrowness))
    by, groups = best.by, None
    for other in [best, *(split for split in splits if not split.is_by_number)]:
        more = tuple(dict.fromkeys((*by, *other.by)))
        count = int(groups_of((c.codes for c in more), len(more[0].codes)).max()) + 1
        if groups is None or groups < count <= 2 * groups:
            by, groups = more, count
    return by


@dataclass(frozen=True, eq=False)
class _Split:
    """The values of a column in some of its rows, divided into groups by other columns."""

    column: Column
    by: tuple[Column, ...]
    rows: Rows

    def names_tests(self, person: Key | None, *, is_alone: bool) -> bool:
        """Tell whether the groups are tests. `is_alone` says there is no other measurement."""
        varied = np.flatnonzero((self.counts >= _FEWEST_COMPARED) & (self.spreads > 0))
        if len(varied) < 2 or 3 * self.counts[varied].sum() < len(self.rows):
            return False
        # A score may be 0 in most rows, but it is a list price that is always 77.49.
        is_listed = (self.counts >= _FEWEST_COMPARED) & (self.spreads == 0)
        if 4 * np.count_nonzero(self.quantile(0.5)[is_listed] % 1) > len(varied):
            return False
        if self.share_apart(varied) < _LEAST_APART or self._are_bands(varied):
            return False
        if self._follow_their_numbers(varied):
            return False
        if person and len(person.repeats):
            if person.agreement(self.by[0]) < REPEATED:
                return True
            # A number that stays with a person, such as a birth weight, only tells people apart.
            is_alone = is_alone and not self.is_by_number
        # Many small groups that no person shares are things, such as countries, and not tests.
        whole_counts = self.counts * len(self.column.codes) / max(len(self.rows), _SAMPLE_ROWS)
        large = np.maximum(self.counts, whole_counts) >= FEWEST_VALUES
        return is_alone or bool(large.sum() > 1 and 2 * self.counts[large].sum() > len(self.rows))

    def share_apart(self, groups: Rows) -> float:
        """Return the share of the pairs of these groups whose values lie far apart."""
        groups = groups[np.argsort(-self.counts[groups], kind="stable")[:_MOST_COMPARED]]
        counts, medians = self.counts[groups], self.quantile(0.5)[groups]
        # A few values may lie close together, or far from another group's, by chance.
        spreads = self.spreads[groups] * (1 + _FEWEST_COMPARED / counts)
        errors = spreads / np.sqrt(counts)
        least = _APART * (np.minimum(spreads, spreads[:, None]) + np.hypot(errors, errors[:, None]))
        least = np.maximum(least, np.maximum(spreads, spreads[:, None]) / 2)
        weights = np.sqrt(counts * counts[:, None]) * ~np.eye(len(groups), dtype=bool)
        apart = np.abs(medians - medians[:, None]) > least
        return float(weights[apart].sum() / max(weights.sum(), 1))

    @property
    def is_by_number(self) -> bool:
        """Whether the groups are named by numbers that could be quantities themselves."""
        return any(c.amounts and role_of(c) != Role.ID for c in self.by)

    @cached_property
    def narrowness(self) -> float:
        """The logarithm of a typical distance from a value to its group's median."""
        distances = np.abs(self._sorted[1] - np.repeat(self.quantile(0.5), self.counts))
        # The only value of a small group is its median, which says nothing for the grouping.
        pooled = np.abs(self._sorted[1] - np.median(self._sorted[1]))
        distances = np.where(np.repeat(self.counts, self.counts) > 2, distances, pooled)
        return float(np.log(distances + 1e-3 * pooled.mean()).mean())

    @cached_property
    def counts(self) -> Rows:
        """The number of values in each group."""
        counts = np.bincount(self._sorted[0])
        return counts[counts > 0]

    @cached_property
    def spreads(self) -> Floats:
        """An estimate of each group's standard deviation that ignores outliers."""
        return (self.quantile(0.8) - self.quantile(0.2)) / 1.68

    def quantile(self, level: float) -> Floats:
        """Return each group's quantile at this level."""
        starts = np.cumsum(self.counts) - self.counts
        return self._sorted[1][starts + np.rint(level * (self.counts - 1)).astype(np.int64)]

    def _are_bands(self, groups: Rows) -> bool:
        """Tell whether the groups are ranges cut from one distribution, as age groups are."""
        groups = groups[np.argsort(self.quantile(0.5)[groups])]
        bottom, low, high, top = (self.quantile(x)[groups] for x in (0.02, 0.1, 0.9, 0.98))
        widths = high - low
        close = low[1:] - high[:-1] < 0.25 * (widths[1:] + widths[:-1])
        return bool(np.mean(close & (top[:-1] <= bottom[1:])) >= 0.5)

    def _follow_their_numbers(self, groups: Rows) -> bool:
        """Tell whether the values rise or fall with the numbers that name their groups."""
        scale = scale_of(self.by[0])
        if not scale or role_of(self.by[0]) == Role.ID or len(groups) < 6:
            return False
        names = scale.values[np.unique(self._sorted[0])][groups]
        ranks = [np.argsort(np.argsort(x)) for x in (names, self.quantile(0.5)[groups])]
        return bool(abs(np.corrcoef(ranks)[0, 1]) > 0.8)

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, Floats]:
        """Each value's group, and the values, in order of group and then of value."""
        scale = scale_of(self.column)
        assert scale is not None
        values, codes = scale.values[self.column.codes[self.rows]], [*self._codes()]
        groups = codes[0] if len(codes) == 1 else groups_of(codes, len(self.rows))
        order = np.lexsort((values, groups))
        return groups[order], values[order]

    def _codes(self) -> Iterator[np.ndarray]:
        """Yield the codes of each grouping column, in these rows."""
        return (column.codes[self.rows] for column in self.by)
