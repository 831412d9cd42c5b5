"""The table on each sheet, apart from its title, its totals and the notes beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from dyepack.errors import InputError
from dyepack.files.sources import Source, require_held, require_unpacked_size
from dyepack.files.text import open_text
from dyepack.tabular.columns import Rows
from dyepack.tabular.formats.csv.delimited import DelimitedText, open_delimited
from dyepack.tabular.formats.csv.table import CsvTable, read_grid
from dyepack.tabular.formats.sheet import as_lines
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.cells import Tab
from dyepack.tabular.formats.xlsx.references import areas_in
from dyepack.tabular.labels import Labels
from dyepack.tabular.margins import MARGIN_ROWS


@dataclass(frozen=True, eq=False)
class Block:
    tab: int
    columns: list[int]  # on the sheet, for each of the grid's
    rows: list[int]
    grid: CsvTable  # it may have a few more rows at its end, which are totals
    values: int  # how many cells hold a value that no formula gives

    def texts(self, column: int) -> list[str]:
        return self.grid.written(column, np.arange(len(self.rows)))


def _text(
    book: Book, tab: Tab, columns: Sequence[int], size: int = 0
) -> tuple[Source, list[int], Rows]:
    """These columns as tab-separated text; the rows that it has; and where each one starts."""
    found = [tab.columns.get(column, {}) for column in columns]
    rows = sorted({row for cells in found for row, cell in cells.items() if cell.value})
    # One shared string, or a far column, can stand for very many bytes.
    size += len(rows) * len(found) + sum(len(c.value or "") for x in found for c in x.values())
    for require in (require_unpacked_size, require_held):
        require(size, Source(book.name, Source.from_bytes(b"").open, book.limits))
    empty = Labels.of([""] * len(rows)).array
    texts = [
        Labels.of([book.shown(x.get(row)) for row in rows]).array if x else empty for x in found
    ]
    content, edges = as_lines(texts)
    named = Source.from_bytes(content, f"{book.name}, sheet {tab.name}")
    return Source(named.name, named.open, book.limits), rows, edges[:-1]


def whole_sheets(book: Book) -> list[Source]:
    """Each that has cells, from its first column on."""
    sheets, size = [], 0
    for tab in book.tabs:
        if columns := _filled_columns(tab):
            source, rows, starts = _text(book, tab, range(1, columns[-1] + 1), size)
            if rows:
                sheets.append(source)
                size += int(starts[-1])
    return sheets


def _filled_columns(tab: Tab) -> list[int]:
    return [
        column
        for column, cells in tab.columns.items()
        if any(cell.value or cell.formula for cell in cells.values())
    ]


def find_block(book: Book, number: int) -> Block | None:
    tab = book.tabs[number]
    if not (columns := _table_columns(tab)):
        return None
    source, rows, starts = _text(book, tab, columns)
    try:
        table = open_delimited(open_text(source))
        if table.delimiter != b"\t" or len(table.header) != len(columns):
            table = _headed_by_first_row(table, [book.shown(tab.at(rows[0], c)) for c in columns])
        grid = read_grid(table, lenient=True)
    except InputError:
        return None
    lines = np.searchsorted(starts, grid.spans(0)[0], "right") - 1
    rows = _without_totals(tab, columns, [rows[line] for line in lines.tolist()])
    found = (tab.columns[column].get(row) for column in columns for row in rows)
    values = sum(bool(cell and cell.value and cell.formula is None) for cell in found)
    return Block(number, columns, rows, grid, values)


def _headed_by_first_row(table: DelimitedText, names: list[str]) -> DelimitedText:
    """For a single column, which would be split at its own commas or spaces."""
    if names[0][:1].isdigit():
        return DelimitedText(
            table.text, b"\t", tuple(str(at + 1) for at in range(len(names))), False, 0
        )
    return DelimitedText(table.text, b"\t", tuple(names), True, table.text.head.find(b"\n"))


def _table_columns(tab: Tab) -> list[int]:
    """Columns that stand apart, and have cells near the top only, are notes beside the table."""
    steps = groupby(enumerate(_filled_columns(tab)), lambda pair: pair[1] - pair[0])
    runs = [[column for _, column in run] for _, run in steps]
    ends = [
        max(row for c in run for row, cell in tab.columns[c].items() if cell.value or cell.formula)
        for run in runs
    ]
    return [
        column
        for run, end in zip(runs, ends, strict=True)
        if end > MARGIN_ROWS or 2 * end > max(ends)
        for column in run
    ]


def _without_totals(tab: Tab, columns: list[int], rows: list[int]) -> list[int]:
    """A total is a formula over the rows above it, in a column that has none further up."""
    middle = rows[len(rows) // 2]
    for at in range(max(len(rows) - MARGIN_ROWS, len(rows) // 2 + 1), len(rows)):
        for column in columns:
            cell, usual = tab.at(rows[at], column), tab.at(middle, column)
            if cell and cell.formula and not (usual and usual.formula):
                spans = (a for a in areas_in(cell.formula) if not a.sheet)
                if "SUBTOTAL(" in cell.formula or any(a.top < middle <= a.bottom for a in spans):
                    return rows[:at]
    return rows
