"""What the layouts of ordinary tables and of sequences have in common. It loads no JIT."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, Layout, Lineup
from dyepack.domains.tables.strands import Strand
from dyepack.files.sources import Source
from dyepack.states import Marks
from dyepack.tabular.columns import Column, Rows
from dyepack.tabular.grid import Cells, Changes, Grid
from dyepack.tabular.opening import open_grid
from dyepack.tabular.roll import Roll

# For each column of categories, how the file writes the values with these keys.
Words = Mapping[int, Mapping[float, str]]


class GridLayout(Layout):
    roll: Roll | None  # None in a layout of 0.1.0

    @property
    @abstractmethod
    def columns(self) -> list[Column]:
        """All of the original's, with their rows in the file's order."""

    @property
    @abstractmethod
    def changeable(self) -> list[int]:
        """The columns that marks may change."""

    @abstractmethod
    def marked(self, marks: Marks) -> tuple[list[Strand], Words]:
        """The cells that these marks change. A strand's points count among the marks."""

    @abstractmethod
    def cells(self, grid: Grid, marks: Marks) -> list[Cells]:
        """The same, as they are to be written in the original's grid: each column once."""

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        grid = open_grid(source)
        return grid.write(Changes(self.cells(grid, marks)))

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        from dyepack.domains.differences.tables import between_tables

        named = (*self.roll.naming, *self.roll.of_row) if self.roll else ()
        return between_tables(source, self.render(source, marks), next(iter(named), None))

    def lineup(self, source: Source) -> Lineup | None:
        return self.roll.lineup(open_grid(source), self.columns) if self.roll else None

    def render_arranged(
        self, source: Source, marks: Marks, lineup: Lineup, arrangement: Arrangement
    ) -> Iterator[bytes]:
        assert self.roll is not None
        grid, changes = open_grid(source), self.roll.changes(self.columns, lineup, arrangement)
        renamed = {cells.column for cells in changes.cells}
        marked = [cells for cells in self.cells(grid, marks) if cells.column not in renamed]
        return grid.write(replace(changes, cells=[*changes.cells, *marked]))

    def units(self, rows: Rows) -> Rows | None:
        """Those of the lineup, for these rows of the original; −1 for −1."""
        return np.where(rows >= 0, self.roll.units(self.columns)[rows], -1) if self.roll else None
