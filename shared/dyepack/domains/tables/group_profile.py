"""Learn how the values of one test in a long table may move, as if it were a table of its own."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.tables.attributes import REPEATED, Key, leaders
from dyepack.domains.tables.flags import Flags, find_flags
from dyepack.domains.tables.formulas import AnyFormula, Formula, find_formulas
from dyepack.domains.tables.long_tables import is_measured
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.domains.tables.relations import Relations
from dyepack.tabular.columns import Column, Floats, Mask, Rows, groups_of
from dyepack.tabular.roles import Role

# A formula that was fitted to a few rows may round otherwise than the true one. Its results are
# trusted only this many standard errors away from where the rounding turns.
_STANDARD_ERRORS = 4


class GroupProfile(Relations):
    """The rows of one test, with their own spread, digits, range, formulas and flags."""

    def __init__(
        self,
        whole: Relations,
        rows: Rows,
        grouped: Sequence[Column],
        measured: Collection[Column],
        person: Key | None,
    ) -> None:
        """Profile one test, which has these distinct `rows` of the table that `whole` describes.

        `grouped` are the columns that hold many tests' values. Of those, the `measured` have
        measurements in these rows.
        """
        self.rows, self._whole, self._person = rows, whole, person
        self.columns, self.largest_moves = whole.columns, whole.largest_moves
        # What belongs to a person, or runs through the whole file, cannot change in one test alone.
        in_totals = {column for total in whole.totals for column in (total.amount, total.result)}
        self.kept = whole.kept | in_totals | set(whole.attributes).difference(grouped)
        self.roles = {
            column: Role.CATEGORY if column in grouped and column not in measured else role
            for column, role in whole.roles.items()
            if role != Role.ID and np.ptp(column.codes[rows])
        }
        numbers = NumericColumns(self.roles, rows, whole.numbers)
        super().__init__(numbers, _find_formulas(numbers, whole.formulas), ())
        # The columns whose cells in these rows are this profile's to decide.
        self.linked_columns = set().union(*map(self.linked, measured))
        movable = [c for c in numbers.with_role(Role.MEASUREMENT) if c in self.linked_columns]
        self.sources = [c for c in movable if c not in self.derived and c not in self.kept]
        self.attributes = [column for column in movable if self._repeats_with_person(column)]
        # The rows whose values follow from those of other tests, or that other tests follow from.
        self.fixed_rows = rows[:0]
        self._flags: dict[Column, Flags] = {}

    @classmethod
    def of(
        cls, whole: Relations, rows: Rows, grouped: Sequence[Column], person: Key | None
    ) -> GroupProfile | None:
        """Profile the distinct `rows` of one test. None if it has nothing that could be marked."""
        measured = [column for column in grouped if is_measured(column, rows)]
        return cls(whole, rows, grouped, measured, person) if measured else None

    def leaders(self, column: Column) -> Rows:
        """Return for each of `rows` the first of the rows in which `column` changes together."""
        if column not in self.attributes or not self._person:
            return self.rows
        same = self._person.leader[self.rows], column.codes[self.rows]
        return self.rows[leaders(groups_of(same, len(self.rows)))]

    def first_rows(self, column: Column) -> Rows:
        return self.rows[self.leaders(column) == self.rows]

    def flags(self, column: Column) -> Flags:
        """Return the cuts and reference ranges of this test's values in `column`."""
        if column not in self._flags:
            whole, linked = self._whole, self.linked(column)
            # An id that varies within a test may be the concept "high" or "low".
            others = [c for c in self.columns if c not in linked and whole.roles[c] != Role.DATE]
            others = [c for c in others if not (self._person and c is self._person.column)]
            limits = [c for c in others if c in whole.numbers.scales]
            self._flags[column] = find_flags(self.numbers, column, others, limits)
        return self._flags[column]

    def allows(self, column: Column, rows: Rows, new: Floats) -> Mask:
        allowed = super().allows(column, rows, new) & ~np.isin(rows, self.fixed_rows)
        return allowed & self.flags(column).allow(self.numbers, rows, new)

    def _repeats_with_person(self, column: Column) -> bool:
        """Tell whether a person's result often equals their last one, as an adult's height does."""
        if not self._person:
            return False
        rows = self.rows[np.argsort(self._person.leader[self.rows], kind="stable")]
        later = np.flatnonzero(np.diff(self._person.leader[rows]) == 0) + 1
        previous = Key(self._person.column, np.arange(len(rows)) - 1, later)
        return previous.agreement(column.take(rows)) >= REPEATED


def _find_formulas(numbers: NumericColumns, of_table: Sequence[AnyFormula]) -> list[AnyFormula]:
    """Return the whole table's formulas that hold in one test's rows, and those of its own."""
    known = [x for x in of_table if x.result in numbers.scales and _mostly_holds(x, numbers)]
    open_columns = numbers.scales.keys() - numbers.with_role(Role.DATE) - {x.result for x in known}
    formulas = find_formulas(numbers, known=known) if len(open_columns) > 1 else known
    return [x if x in known else _with_doubt(x, numbers) for x in formulas]


def _cells_of(formula: AnyFormula, numbers: NumericColumns) -> tuple[Floats, Floats]:
    """Return a formula's results and its sources, in the sampled rows that have them all."""
    columns = formula.result, *formula.sources
    cells = np.column_stack([numbers.at(column, numbers.sample_rows) for column in columns])
    cells = cells[~np.isnan(cells).any(axis=1)]
    return cells[:, 0], cells[:, 1:]


def _mostly_holds(formula: AnyFormula, numbers: NumericColumns) -> bool:
    """Tell whether nine tenths of the rows that have its columns obey a formula."""
    holds = formula.holds(*_cells_of(formula, numbers))
    return bool(holds.sum() > 0.9 * len(holds))


def _with_doubt(formula: AnyFormula, numbers: NumericColumns) -> AnyFormula:
    """Return a fitted formula that knows how far its results may be off."""
    if not isinstance(formula, Formula) or not formula.exact:
        return formula
    results, sources = _cells_of(formula, numbers)
    misses = (results - formula.compute(sources))[formula.holds(results, sources)]
    error = np.sqrt(np.mean(misses**2) * (len(formula.sources) + 1) / len(misses))
    return replace(formula, doubt=_STANDARD_ERRORS * float(error))
