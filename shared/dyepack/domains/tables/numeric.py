"""A table's columns of numbers and dates, with a sample of rows on which to compare them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dyepack.domains.tables.missing_codes import outlying_codes
from dyepack.domains.tables.regression import most_features
from dyepack.domains.tables.screening import BandScreen, likely_sources
from dyepack.tabular.columns import Column, Floats, Rows, spread
from dyepack.tabular.roles import FEW_VALUES, Role, scale_of
from dyepack.tabular.scales import Scale

_SAMPLE_ROWS = 1500
_MOST_COMPARED = 80
_SCREENED_ROWS, _MOST_PARTNERS = 200, 8
_FEW_COLUMNS, _ROWS_PER_COLUMN = 40, 2000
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
        self._targets: dict[Column, Floats] = {}
        self._shifted: dict[tuple[Column, int], Floats] = {}
        self._columns = list(self.scales)
        self._places = {column: at for at, column in enumerate(self._columns)}

    def at(self, column: Column, rows: Rows | slice = slice(None)) -> Floats:
        """Return a column's numbers in these rows, with NaN where a cell holds no number."""
        values = self._values[column].take(column.codes[rows])
        values[(values >= 1e100) | (values <= -1e100)] = np.nan
        return values

    def below(self, column: Column, rows: Rows, offset: int) -> Floats:
        """Return a column's numbers `offset` rows below these rows, wrapping round at the ends.

        Within one test, only that test's rows are counted.
        """
        if self._is_whole:
            return self.at(column, (rows + offset) % len(column.codes))
        places = np.searchsorted(self.rows, rows) + offset
        return self.at(column, self.rows[places % len(self.rows)])

    def sample_below(self, column: Column, offset: int) -> Floats:
        """Return a column's numbers `offset` rows below the sampled rows."""
        if (column, offset) not in self._shifted:
            self._shifted[column, offset] = self.below(column, self.sample_rows, offset)
        return self._shifted[column, offset]

    def sample(self, columns: Sequence[Column]) -> Floats:
        """Return the sampled rows of these columns, as a matrix of shape (rows, columns)."""
        return np.array([self._samples[c] for c in columns]).reshape(-1, len(self.sample_rows)).T

    def target(self, column: Column) -> Floats:
        """Return a column's sampled rows as the target of a regression.

        A value that a tenth of the rows share becomes NaN, since any model would fit those rows.
        """
        if column not in self._targets:
            values = self._samples[column]
            distinct, counts = np.unique(values, return_counts=True)
            common = distinct[counts > max(len(values) / 10, 4 * np.median(counts))]
            self._targets[column] = np.where(np.isin(values, common), np.nan, values)
        return self._targets[column]

    def others(self, column: Column) -> list[Column]:
        """Return the numeric columns to compare with this one: all others, if they are few.

        In a wide table they are the column's `partners`, and then the nearest 80.
        """
        centred = self._places[column] - _MOST_COMPARED // 2
        first = max(min(centred, len(self._columns) - _MOST_COMPARED), 0)
        near = [c for c in self._columns[first : first + _MOST_COMPARED] if c is not column]
        is_wide = len(self._columns) > _MOST_COMPARED
        return list(dict.fromkeys((*self.partners(column), *near))) if is_wide else near

    def around(self, column: Column, reach: int) -> list[Column]:
        """Return a numeric column, with up to `reach` of the others on either side of it."""
        at = self._places[column]
        return self._columns[max(at - reach, 0) : at + reach + 1]

    def partners(self, column: Column) -> list[Column]:
        """Return the few columns, near or far, that seem to be in one formula with this one.

        There are none in a table so narrow that one regression takes all its columns.
        """
        return list(self._partners.get(column, ()))[:_MOST_PARTNERS]

    @cached_property
    def _partners(self) -> dict[Column, dict[Column, None]]:
        """Each column's partners, as an ordered set that starts with its own likely sources."""
        if len(self._columns) <= max(most_features(len(self.sample_rows)), FEW_VALUES):
            return {}
        table = self.sample(self._columns)[spread(len(self.sample_rows), _SCREENED_ROWS)]
        # A missing code lies outside the range of its column's scale.
        low, high = np.array([scale.sample[[0, -1]] for scale in self.scales.values()]).T
        table = np.where((table >= low) & (table <= high), table, np.nan)
        found = [
            (self._columns[result], [self._columns[at] for at in sources])
            for form in (table, logarithm(table))
            for result, sources in likely_sources(form)
        ]
        partners: dict[Column, dict[Column, None]] = {}
        for result, sources in found + [(c, [result]) for result, some in found for c in some]:
            partners.setdefault(result, {}).update(dict.fromkeys(sources))
        return partners

    @cached_property
    def band_screen(self) -> BandScreen | None:
        """What rules out most columns as bands, or None if it is quicker to try them all."""
        rows = np.arange(len(next(iter(self.roles)).codes)) if self._is_whole else self.rows
        is_wide = len(self.roles) > max(_FEW_COLUMNS, len(rows) / _ROWS_PER_COLUMN)
        return BandScreen(list(self.roles), self.scales, rows) if is_wide else None

    @cached_property
    def positions(self) -> dict[Column, int]:
        """The position of each column, numeric or not, among all of them."""
        return {column: at for at, column in enumerate(self.roles)}

    @cached_property
    def with_few_values(self) -> list[Column]:
        """The columns of any kind that vary, but have no more values than categories do."""
        return [column for column in self.roles if 1 < len(column.labels) <= FEW_VALUES]

    @cached_property
    def varied_texts(self) -> list[Column]:
        """The columns of ids or varied text, which may recur as "4.2 mmol/L" does, with digits."""
        return [
            column
            for column, role in self.roles.items()
            if role in (Role.TEXT, Role.ID)
            or (
                role == Role.CATEGORY
                and len(column.labels) > FEW_VALUES
                and column not in self.scales
            )
            if (column.texts.data - np.uint8(ord("0")) < 10).any()
        ]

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
