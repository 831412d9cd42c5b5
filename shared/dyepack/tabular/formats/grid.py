"""A sheet as a grid. The grid passes over empty rows, so its rows are some of the sheet's."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dyepack.files.gzips import CHUNK_BYTES
from dyepack.files.text import TextFile
from dyepack.tabular.columns import Mask
from dyepack.tabular.formats.csv.delimited import Table, open_table
from dyepack.tabular.formats.csv.scanning import Spans, find_cells
from dyepack.tabular.grid import Cells, Changes, Elsewhere, Named
from dyepack.tabular.text_grid import TextGrid, read_grid, unequal_rows


class SheetGrid(TextGrid):
    is_text = False

    def __init__(self, table: Table, content: bytearray, spans: Spans) -> None:
        super().__init__(table, content, spans)
        assert table.text.sheet
        self.sheet = table.text.sheet
        self.format = self.sheet.format
        self.sheet_rows = np.searchsorted(self.sheet.starts, self.spans(0)[0], "right") - 1

    def fixed(self, column: int) -> Mask | None:
        fixed = self.sheet.fixed(column)
        return None if fixed is None else fixed[self.sheet_rows]

    def elsewhere(self, named: Named) -> Elsewhere:
        return self.sheet.elsewhere(named)

    def write(self, changes: Changes) -> Iterator[bytes]:
        rows, order = self.sheet_rows, None
        if changes.order is not None:
            order = np.arange(len(self.sheet.starts))
            order[rows] = rows[changes.order]
        cells = [replace(c, rows=rows[c.rows]) for c in changes.cells if len(c.rows)]
        copy = self.sheet.write(replace(changes, cells=cells, order=order))
        return (copy[at : at + CHUNK_BYTES] for at in range(0, len(copy), CHUNK_BYTES))


def write_text(text: TextFile, content: Iterable[bytes]) -> Iterator[bytes]:
    """The file with the cells of `content`: its own text, edited, with every row in its place."""
    table, edited = open_table(text), bytearray().join(content)
    grid, spans = read_grid(table), find_cells(table, edited, lenient=False)
    above = find_cells(table, grid.content, lenient=False).starts[0] < grid.spans(0)[0][0]
    first, cells = np.count_nonzero(above), []
    other = TextGrid(table, edited, Spans(*(ends[:, first : first + grid.rows] for ends in spans)))
    for column in range(len(grid.header)):
        rows = unequal_rows(grid, other, column)
        cells.append(Cells(column, rows, other.written(column, rows)))
    return grid.write(Changes(cells))
