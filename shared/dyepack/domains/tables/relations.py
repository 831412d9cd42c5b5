"""How the numbers in some rows of a table are tied to each other, and so how they may move."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property

from dyepack.domains.tables.constraints import ColumnConstraints, find_constraints
from dyepack.domains.tables.formulas import AnyFormula, RunningTotal, dependants
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.domains.tables.perturbations import Perturber
from dyepack.tabular.columns import Column, Floats, Mask, Rows
from dyepack.tabular.roles import Role


class Relations(ABC):
    """The formulas and constraints that hold in a whole table, or in the rows of one test."""

    columns: list[Column]  # all of the table's
    roles: dict[Column, Role]
    kept: set[Column]  # the columns that must not change
    largest_moves: dict[Column, float]  # the owner's limits
    sources: list[Column]  # the columns that marks change directly
    attributes: Collection[Column]  # the columns whose values repeat with an id

    def __init__(
        self, numbers: NumericColumns, formulas: list[AnyFormula], totals: Sequence[RunningTotal]
    ) -> None:
        self.numbers, self.formulas, self.totals = numbers, formulas, totals
        # Each derived column, with the columns that it is derived from.
        self.derived: dict[Column, list[Column]] = {f.result: f.sources for f in formulas}
        for total in totals:
            self.derived[total.result] = [*self.derived.get(total.result, ()), total.amount]
        self._perturbers: dict[Column, Perturber] = {}
        self._constraints: dict[Column, ColumnConstraints] = {}

    @cached_property
    def places(self) -> dict[Column, int]:
        """The position of each of the table's columns."""
        return {column: at for at, column in enumerate(self.columns)}

    @abstractmethod
    def first_rows(self, column: Column) -> Rows:
        """Return the first row of each group of rows in which `column` changes together."""

    def perturber(self, column: Column) -> Perturber:
        """Return the object that chooses and checks new values for a column of numbers."""
        if column not in self._perturbers:
            cells = self.numbers.at(column, self.first_rows(column))
            self._perturbers[column] = Perturber(self.numbers.scales[column], cells)
        return self._perturbers[column]

    def constraints(self, column: Column) -> ColumnConstraints:
        """Return the limits that the rest of the table puts on the moves of a column of numbers."""
        if column not in self._constraints:
            rows, linked = self.first_rows(column), self.linked(column)
            self._constraints[column] = find_constraints(self.numbers, column, rows, linked)
        return self._constraints[column]

    def allows(self, column: Column, rows: Rows, new: Floats) -> Mask:
        """Tell for each of `rows` whether the rest of the table lets it take its `new` value."""
        return self.constraints(column).allow(self.numbers, rows, new)

    def linked(self, column: Column) -> set[Column]:
        """Return `column`, and all the columns that formulas and running totals connect to it."""
        reached, size = {column}, 0
        while size < len(reached):
            size = len(reached)
            for result, sources in self.derived.items():
                if result in reached or not reached.isdisjoint(sources):
                    reached.update(sources, [result])
        return reached

    def dependants(self, column: Column) -> list[Column]:
        """Return the columns that must change when `column` does."""
        totals = [total.result for total in self.totals if total.amount is column]
        return [*dependants(column, self.formulas), *totals]
