"""A table's columns of numbers and dates, side by side on a sample of its rows."""

from collections.abc import Sequence

import numpy as np

from dyepack.tabular.columns import Column, Floats, Rows, spread
from dyepack.tabular.roles import Role, scale_of
from dyepack.tabular.scales import Scale

_SAMPLE_ROWS = 1500
_MOST_COMPARED = 80
_DAY = 86_400


class NumericColumns:
    def __init__(self, roles: dict[Column, Role], distinct_rows: Rows) -> None:
        self.roles = roles
        self.scales: dict[Column, Scale] = {}
        for column, role in roles.items():
            scale = scale_of(column)
            if not scale and role == Role.DATE:
                scale = Scale.of(column, next(iter(column.times.values())) / _DAY)
            if scale and role != Role.ID and scale.sample[0] < scale.sample[-1]:
                self.scales[column] = scale
        self.rows = distinct_rows[spread(len(distinct_rows), _SAMPLE_ROWS)]
        self._samples = {column: self.at(column, self.rows) for column in self.scales}

    def at(self, column: Column, rows: Rows | slice = slice(None)) -> Floats:
        values = self.scales[column].values[column.codes[rows]]
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def table(self, columns: Sequence[Column]) -> Floats:
        return np.array([self._samples[c] for c in columns]).reshape(-1, len(self.rows)).T

    def target(self, column: Column) -> Floats:
        """Its sample, without a value that a tenth of the rows share: any model would fit those."""
        values = self._samples[column]
        distinct, counts = np.unique(values, return_counts=True)
        common = distinct[counts > max(len(values) / 10, 4 * np.median(counts))]
        return np.where(np.isin(values, common), np.nan, values)

    def beside(self, column: Column) -> list[Column]:
        """The other columns; in a very wide table, the nearest."""
        columns = list(self.scales)
        first = max(
            min(columns.index(column) - _MOST_COMPARED // 2, len(columns) - _MOST_COMPARED), 0
        )
        return [other for other in columns[first : first + _MOST_COMPARED] if other is not column]


def logarithm(values: Floats) -> Floats:
    """NaN where there is none."""
    return np.log(np.where(values > 0, values, np.nan))
