"""A table's columns of numbers and dates, with a sample of rows on which to compare them."""

from collections.abc import Sequence

import numpy as np

from dyepack.tabular.columns import Column, Floats, Rows, spread
from dyepack.tabular.roles import Role, scale_of
from dyepack.tabular.scales import Scale

_SAMPLE_ROWS = 1500
_MOST_COMPARED = 80
_SECONDS_PER_DAY = 86_400


class NumericColumns:
    """The columns that hold varying numbers, other than ids. A date counts as a number of days.

    `roles` has every column of the table. The sample is drawn from `distinct_rows`.
    """

    def __init__(self, roles: dict[Column, Role], distinct_rows: Rows) -> None:
        self.roles = roles
        self.scales: dict[Column, Scale] = {}
        for column, role in roles.items():
            scale = scale_of(column)
            if not scale and role == Role.DATE and column.times:
                scale = Scale.of(column, next(iter(column.times.values())) / _SECONDS_PER_DAY)
            if scale and role != Role.ID and scale.sample[0] < scale.sample[-1]:
                self.scales[column] = scale
        self.sample_rows = distinct_rows[spread(len(distinct_rows), _SAMPLE_ROWS)]
        self._samples = {column: self.at(column, self.sample_rows) for column in self.scales}

    def at(self, column: Column, rows: Rows | slice = slice(None)) -> Floats:
        """Return a column's numbers in these rows, with NaN where a cell holds no number."""
        values = self.scales[column].values[column.codes[rows]]
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def below(self, column: Column, rows: Rows, offset: int) -> Floats:
        """Return a column's numbers `offset` rows below these rows, wrapping round at the ends."""
        return self.at(column, (rows + offset) % len(column.codes))

    def sample(self, columns: Sequence[Column]) -> Floats:
        """Return the sampled rows of these columns, as a matrix of shape (rows, columns)."""
        return np.array([self._samples[c] for c in columns]).reshape(-1, len(self.sample_rows)).T

    def target(self, column: Column) -> Floats:
        """Return a column's sampled rows as the target of a regression.

        A value that a tenth of the rows share becomes NaN, since any model would fit those rows.
        """
        values = self._samples[column]
        distinct, counts = np.unique(values, return_counts=True)
        common = distinct[counts > max(len(values) / 10, 4 * np.median(counts))]
        return np.where(np.isin(values, common), np.nan, values)

    def others(self, column: Column) -> list[Column]:
        """Return the numeric columns to compare with this one: all others, or the nearest 80."""
        columns = list(self.scales)
        centred = columns.index(column) - _MOST_COMPARED // 2
        first = max(min(centred, len(columns) - _MOST_COMPARED), 0)
        return [other for other in columns[first : first + _MOST_COMPARED] if other is not column]

    def with_role(self, role: Role) -> list[Column]:
        """Return the numeric columns that have this role."""
        return [column for column in self.scales if self.roles[column] == role]


def logarithm(values: Floats) -> Floats:
    """Return the natural logarithms, with NaN for values that are not positive."""
    return np.log(np.where(values > 0, values, np.nan))
