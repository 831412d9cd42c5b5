"""A table's columns of numbers and dates, with a sample of rows on which to compare them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.tables.missing_codes import outlying_codes
from dyepack.tabular.columns import Column, Floats, Rows, spread
from dyepack.tabular.roles import Role, scale_of
from dyepack.tabular.scales import Scale

_SAMPLE_ROWS = 1500
_MOST_COMPARED = 80
_SECONDS_PER_DAY = 86_400


class NumericColumns:
    """The columns that hold varying numbers, other than ids. A date counts as a number of days.

    It is about the distinct `rows` of a table, or of one test. `roles` has all their columns.
    """

    def __init__(
        self, roles: Mapping[Column, Role], rows: Rows, whole: NumericColumns | None = None
    ) -> None:
        self.roles, self.rows, self._is_whole = roles, rows, whole is None
        if whole is None:
            scales = {c: _scale_of(c, role) for c, role in roles.items() if role != Role.ID}
        else:
            scales = {
                c: scale if roles[c] == Role.DATE else Scale.of(c.take(rows), scale.values)
                for c, scale in whole.scales.items()
                if c in roles
            }
        self.scales: dict[Column, Scale] = {
            column: _without_codes(scale) if roles[column] == Role.MEASUREMENT else scale
            for column, scale in scales.items()
            if scale and scale.sample[0] < scale.sample[-1]
        }
        # A column that is constant within one test, such as its reference range, can still be read.
        self._values: Mapping[Column, Floats] = (
            whole._values if whole else {c: scale.values for c, scale in self.scales.items()}
        )
        self.sample_rows = rows[spread(len(rows), _SAMPLE_ROWS)]
        self._samples = {column: self.at(column, self.sample_rows) for column in self.scales}

    def at(self, column: Column, rows: Rows | slice = slice(None)) -> Floats:
        """Return a column's numbers in these rows, with NaN where a cell holds no number."""
        values = self._values[column][column.codes[rows]]
        return np.where(np.abs(values) < 1e100, values, np.nan)

    def below(self, column: Column, rows: Rows, offset: int) -> Floats:
        """Return a column's numbers `offset` rows below these rows, wrapping round at the ends.

        Within one test, only that test's rows are counted.
        """
        if self._is_whole:
            return self.at(column, (rows + offset) % len(column.codes))
        places = np.searchsorted(self.rows, rows) + offset
        return self.at(column, self.rows[places % len(self.rows)])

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


def _scale_of(column: Column, role: Role) -> Scale | None:
    """Return the scale of a column of numbers, or of dates as days."""
    scale = scale_of(column)
    if not scale and role == Role.DATE and column.times:
        return Scale.of(column, next(iter(column.times.values())) / _SECONDS_PER_DAY)
    return scale


def _without_codes(scale: Scale) -> Scale:
    """Return a scale whose spread and range leave out codes such as −9 and 999."""
    codes = outlying_codes(np.unique(scale.sample))
    return replace(scale, sample=scale.sample[~np.isin(scale.sample, codes)])


def logarithm(values: Floats) -> Floats:
    """Return the natural logarithms, with NaN for values that are not positive."""
    return np.log(np.where(values > 0, values, np.nan))
