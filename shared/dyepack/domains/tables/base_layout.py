"""What the layouts of ordinary tables and of sequences have in common. It loads no JIT."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, Layout, Lineup
from dyepack.domains.tables.cell_edits import CellEdits
from dyepack.files.sources import Source
from dyepack.states import Marks
from dyepack.tabular.columns import Column, Rows
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.keys import KeyColumns
from dyepack.tabular.table import Edits, NewValues, Table

# For each column of categories, how the file writes the values with these keys.
Words = Mapping[int, Mapping[float, str]]


class TableLayout(Layout):
    key_columns: KeyColumns | None  # None in a layout of 0.1.0

    @property
    @abstractmethod
    def columns(self) -> list[Column]:
        """All of the original's, with their rows in the file's order."""

    @property
    @abstractmethod
    def changeable(self) -> list[int]:
        """The columns that marks may change."""

    @abstractmethod
    def marked(self, marks: Marks) -> tuple[list[CellEdits], Words]:
        """The cells that these marks change. A strand's points count among the marks."""

    @abstractmethod
    def cells(self, table: Table, marks: Marks) -> list[NewValues]:
        """The same, as they are to be written in the original's grid: each column once."""

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        table = open_table(source)
        return table.write(Edits(self.cells(table, marks)))

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        from dyepack.domains.differences.tables import between_tables

        named = (*self.key_columns.naming, *self.key_columns.of_row) if self.key_columns else ()
        return between_tables(source, self.render(source, marks), next(iter(named), None))

    def lineup(self, source: Source) -> Lineup | None:
        return (
            self.key_columns.lineup(open_table(source), self.columns) if self.key_columns else None
        )

    def render_arranged(
        self, source: Source, marks: Marks, lineup: Lineup, arrangement: Arrangement
    ) -> Iterator[bytes]:
        assert self.key_columns is not None
        table, changes = (
            open_table(source),
            self.key_columns.changes(self.columns, lineup, arrangement),
        )
        renamed = {cells.column for cells in changes.cells}
        marked = [cells for cells in self.cells(table, marks) if cells.column not in renamed]
        return table.write(replace(changes, cells=[*changes.cells, *marked]))

    def units(self, rows: Rows) -> Rows | None:
        """Those of the lineup, for these rows of the original; −1 for −1."""
        return (
            np.where(rows >= 0, self.key_columns.units(self.columns)[rows], -1)
            if self.key_columns
            else None
        )
