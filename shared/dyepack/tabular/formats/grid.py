"""A sheet as a grid. The grid passes over empty rows, so its rows are some of the sheet's."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dyepack.files.sources import CHUNK_BYTES
from dyepack.files.text import TextFile
from dyepack.tabular.columns import Mask
from dyepack.tabular.formats.csv.delimited import DelimitedText, open_delimited
from dyepack.tabular.formats.csv.scanning import Spans, find_cells
from dyepack.tabular.formats.csv.table import CsvTable, read_grid, unequal_rows
from dyepack.tabular.table import Edits, ExternalReferences, NewValues, PersonIds


class SheetGrid(CsvTable):
    is_text = False

    def __init__(self, delimited: DelimitedText, content: bytearray, spans: Spans) -> None:
        super().__init__(delimited, content, spans)
        assert delimited.text.sheet
        self.sheet = delimited.text.sheet
        self.format = self.sheet.format
        self.sheet_rows = np.searchsorted(self.sheet.starts, self.spans(0)[0], "right") - 1

    def fixed(self, column: int) -> Mask | None:
        fixed = self.sheet.fixed(column)
        return None if fixed is None else fixed[self.sheet_rows]

    def external_references(self, named: PersonIds) -> ExternalReferences:
        return self.sheet.external_references(named)

    def write(self, changes: Edits) -> Iterator[bytes]:
        rows, order = self.sheet_rows, None
        if changes.order is not None:
            order = np.arange(len(self.sheet.starts))
            order[rows] = rows[changes.order]
        cells = [replace(c, rows=rows[c.rows]) for c in changes.cells if len(c.rows)]
        copy = self.sheet.write(replace(changes, cells=cells, order=order))
        return (copy[at : at + CHUNK_BYTES] for at in range(0, len(copy), CHUNK_BYTES))


def write_text(text: TextFile, content: Iterable[bytes]) -> Iterator[bytes]:
    """The file with the cells of `content`: its own text, edited, with every row in its place."""
    delimited, edited = open_delimited(text), bytearray().join(content)
    table, spans = read_grid(delimited), find_cells(delimited, edited, lenient=False)
    above = find_cells(delimited, table.content, lenient=False).starts[0] < table.spans(0)[0][0]
    first, cells = np.count_nonzero(above), []
    other = CsvTable(
        delimited, edited, Spans(*(ends[:, first : first + table.rows] for ends in spans))
    )
    for column in range(len(table.header)):
        rows = unequal_rows(table, other, column)
        cells.append(NewValues(column, rows, other.written(column, rows)))
    return table.write(Edits(cells))
