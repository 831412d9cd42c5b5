"""What the layouts of ordinary tables and of sequences have in common. It loads no JIT."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, Layout, RowIndex
from dyepack.domains.differences.tables import between_tables
from dyepack.domains.row_index import arranging_edits, as_stored, lineup_of, table_part, units_of
from dyepack.domains.tables.cell_edits import CellEdits
from dyepack.domains.views import View
from dyepack.files.sources import Source
from dyepack.states import Marks
from dyepack.tabular.columns import BLANKS, Column, Rows
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.identity import IdNames
from dyepack.tabular.keys import key_names
from dyepack.tabular.schema import KeyColumns, Schema
from dyepack.tabular.table import Edits, NewValues, Table

# For each column of categories: how the file writes the value that each key stands for.
Words = Mapping[int, Mapping[float, str]]


class TableLayout(Layout):
    """A layout whose marks are edits to a table, which is read as its stored schema says."""

    schema: Schema

    @property
    def key_columns(self) -> KeyColumns | None:
        """The columns of ids. A layout of 0.1.0 does not know them."""
        return self.schema.keys

    @property
    @abstractmethod
    def columns(self) -> list[Column]:
        """All of the original's columns, with their rows in the file's order."""

    @property
    @abstractmethod
    def changeable(self) -> list[int]:
        """The positions of the columns that marks may change."""

    @abstractmethod
    def marked(self, marks: Marks) -> tuple[list[CellEdits], Words]:
        """Return the cells that these marks change, and how the file spells each new category.

        Each cell's point is an index into `marks`.
        """

    @abstractmethod
    def cells(self, table: Table, marks: Marks) -> list[NewValues]:
        """Return the text that these marks write in the original's table, each column once."""

    @property
    def _id_columns(self) -> list[Column]:
        """`columns`, in which a stated missing code such as -9 names no person."""
        columns, schema = list(self.columns), self.schema
        for at in schema.keys.naming if schema.keys and schema.columns else ():
            # A code of digits alone may also be a real id, which must not be left in a copy.
            if codes := {x for x in schema.columns[at].blanks if not x.isdigit()} - BLANKS:
                columns[at] = replace(columns[at], blanks=BLANKS | codes)
        return columns

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        table = open_stored_table(source, self.schema)
        return table.write(Edits(self.cells(table, marks)))

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        return between_tables(source, self.render(source, marks), self.schema)

    def lineup(self, source: Source) -> RowIndex | None:
        if not self.schema.keys:
            return None
        return lineup_of(open_stored_table(source, self.schema), self.schema, self._id_columns)

    def table_schema(self) -> Schema | None:
        return self.schema

    def key_tables(self) -> list[tuple[KeyColumns, list[Column]]]:
        keys = self.schema.keys
        return [(keys, as_stored(self.schema, self._id_columns, keys.naming))] if keys else []

    def id_names(self, source: Source) -> IdNames | None:
        return key_names(self.schema)

    def render_arranged(
        self, source: Source, marks: Marks, lineup: RowIndex, arrangement: Arrangement
    ) -> Iterator[bytes]:
        table = open_stored_table(source, self.schema)
        edits = arranging_edits(self.schema, self._id_columns, lineup, arrangement)
        renamed = {new.column for new in edits.cells}
        marked = [new for new in self.cells(table, marks) if new.column not in renamed]
        return table.write(replace(edits, cells=[*edits.cells, *marked]))

    def render_view(
        self,
        source: Source,
        marks: Marks,
        lineup: RowIndex | None,
        arrangement: Arrangement,
        view: View,
    ) -> Iterator[bytes]:
        copy = self.render_whole(source, marks, lineup, arrangement)
        lineup = lineup or self.lineup(source)
        return table_part(copy, source.name, self.schema, lineup, arrangement, view)

    def units(self, rows: Rows) -> Rows | None:
        """Return the place in the row index of each of these rows of the original, or −1 for −1.

        A sequence's rows share one place. The result is None if the table has no row index.
        """
        if not self.schema.keys:
            return None
        return np.where(rows >= 0, units_of(self.schema, self._id_columns)[rows], -1)
