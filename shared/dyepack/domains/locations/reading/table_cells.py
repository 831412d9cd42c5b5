"""Addresses for the cells of a workbook or another binary table, which has no offsets in a text.

A trail's marks replace spans of bytes. Here a span lies inside one cell, spelled as in CSV, and
its address is the cell's number, counted row by row, followed by the offset in the cell.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dyepack.files.edits import Edit, apply_edits
from dyepack.tabular.columns import Rows
from dyepack.tabular.formats.csv.delimited import cell_value
from dyepack.tabular.table import NewValues, Table

if TYPE_CHECKING:
    import pyarrow as pa

CELL_BITS = 32


class TableCells:
    """Gives a binary table the `spellings` and `spans` that delimited text has."""

    description = ""  # of a container and an encoding, which only a text has

    def __init__(self, table: Table) -> None:
        from dyepack.tabular.formats.arrow import ArrowTable

        assert isinstance(table, ArrowTable)
        self.name, self._table, self._width = table.name, table, len(table.header)
        self._columns: dict[int, pa.Array] = {}

    def spellings(self, column: int) -> tuple[pa.Array, NDArray[np.int32]]:
        """Return a column's distinct cells, and each row's index among them."""
        from dyepack.tabular.labels import distinct

        return distinct(self._cells(column))

    def spans(self, column: int) -> tuple[Rows, Rows]:
        """Return the addresses at which a column's cells start and stop."""
        from dyepack.tabular.labels import buffers_of

        starts = (np.arange(self._table.rows) * self._width + column) << CELL_BITS
        return starts, starts + np.diff(buffers_of(self._cells(column))[1])

    def cut(self, start: int, stop: int) -> bytes:
        """Return the bytes between two addresses in one cell."""
        cell, offset = divmod(start, 1 << CELL_BITS)
        return self._cell(cell)[offset : offset + stop - start]

    def new_values(self, edits: Iterable[Edit]) -> list[NewValues]:
        """Return the values that cells take under these edits, which ascend."""
        found: dict[int, dict[int, str]] = defaultdict(dict)
        for cell, own in groupby(edits, lambda edit: edit.start >> CELL_BITS):
            old, base = self._cell(cell), cell << CELL_BITS
            inside = ((start - base, stop - base, new) for start, stop, new in own)
            if (new := b"".join(apply_edits([old], inside))) != old:
                row, column = divmod(cell, self._width)
                found[column][row] = cell_value(new)
        columns = sorted(found.items())
        return [NewValues(at, np.array([*new], np.int64), [*new.values()]) for at, new in columns]

    def _cell(self, number: int) -> bytes:
        """Return one cell's bytes, as in CSV. Cells are numbered row by row."""
        row, column = divmod(number, self._width)
        return self._cells(column)[row].as_py()

    def _cells(self, column: int) -> pa.Array:
        """Return a column's cells as bytes, spelled as in CSV."""
        import pyarrow as pa

        from dyepack.tabular.labels import quoted

        if column not in self._columns:
            self._columns[column] = quoted(self._table.texts(column)).view(pa.large_binary())
        return self._columns[column]


def new_text_values(table: Table, edits: Sequence[Edit]) -> list[NewValues]:
    """Return the values that the cells of delimited text take under these edits, which ascend."""
    from dyepack.tabular.formats.csv.table import CsvTable

    assert isinstance(table, CsvTable)
    found, edited = [], np.array([edit[:2] for edit in edits], np.int64).reshape(-1, 2)
    for column in range(len(table.header)):
        starts, stops = table.spans(column)
        rows = np.searchsorted(starts, edited[:, 0], "right") - 1
        own = np.flatnonzero((rows >= 0) & (edited[:, 1] <= stops[rows]))
        cells: dict[int, bytes] = {}
        # From the last edit to the first, so that none moves the place of the next.
        places = np.c_[own, rows[own], starts[rows[own]], stops[rows[own]]][::-1]
        for at, row, first, last in places.tolist():
            start, stop, new = edits[at]
            cell = cells.get(row) or bytes(table.content[first:last])
            start, stop = start - first, stop - first
            new = new(cell[start:stop]) if callable(new) else new
            cells[row] = cell[:start] + new + cell[stop:]
        if cells:
            values = [cell_value(cell) for cell in reversed(cells.values())]
            found.append(NewValues(column, np.unique(rows[own]), values))
    return found
