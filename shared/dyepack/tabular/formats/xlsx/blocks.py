"""A block: the rows and columns of one sheet that hold its table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from dyepack.files.sources import Source, require_held, require_unpacked_size
from dyepack.tabular.formats.arrow import ArrowTable, of_texts
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.cells import Worksheet
from dyepack.tabular.schema import from_runs, to_runs

_PADDING = " \t\r\n\v\f"


@dataclass(frozen=True, eq=False)
class Block:
    """The table on one sheet. Its rows and columns are the sheet's, which count from 1."""

    book: Book
    sheet: int
    columns: Sequence[int]
    rows: Sequence[int]
    header: Sequence[str]
    has_header: bool

    @property
    def worksheet(self) -> Worksheet:
        return self.book.sheets[self.sheet]

    @property
    def has_pivot_table(self) -> bool:
        return bool(self.book.package.related(self.worksheet.part, "/pivotTable"))

    @cached_property
    def texts(self) -> list[list[str]]:
        """The values of each column, as text without padding."""
        text_of, found = self.book.text_of, self.worksheet.columns
        return [
            [text_of(cells.get(row)).replace("\0", " ").strip(_PADDING) for row in self.rows]
            for cells in (found.get(column, {}) for column in self.columns)
        ]

    @cached_property
    def table(self) -> ArrowTable:
        """The block by itself, for finding out what its columns hold."""
        return ArrowTable(self.book.name, "", of_texts(self.header, self.texts)).with_every_row()

    @cached_property
    def typed_cells(self) -> int:
        """The number of cells that hold a value which no formula gives."""
        found = (self.worksheet.columns[c].get(row) for c in self.columns for row in self.rows)
        return sum(bool(cell and cell.value and cell.formula is None) for cell in found)

    def is_unique(self, column: int) -> bool:
        """Tell whether no two filled cells of a column, counted from 0, are equal."""
        filled = [text for text in self.texts[column] if text]
        return len(set(filled)) == len(filled)

    def to_fields(self) -> dict[str, Any]:
        """Return where the block lies, and its header, as JSON values to store."""
        names = ("sheet", "columns", "header", "has_header")
        return {"rows": to_runs(self.rows), **{name: getattr(self, name) for name in names}}

    @classmethod
    def from_fields(cls, book: Book, fields: Mapping[str, Any]) -> Self:
        """Rebuild a block of this workbook from what `to_fields` returned."""
        return cls(book, **{**fields, "rows": from_runs(fields["rows"]).tolist()})


def whole_sheets(book: Book) -> list[ArrowTable]:
    """Return each sheet that has values as a table with no header, from its first column on."""
    tables, size = [], 0
    for number, sheet in enumerate(book.sheets):
        columns = range(1, max(filled_columns(sheet), default=0) + 1)
        if rows := filled_rows(book, sheet, columns, size):
            data = of_texts(None, Block(book, number, columns, rows, (), False).texts)
            name, size = f"{book.name}, sheet {sheet.name}", size + data.nbytes
            tables.append(ArrowTable(name, "Excel workbook", data, has_header=False))
    return tables


def filled_columns(sheet: Worksheet) -> list[int]:
    """Return the columns that have a value or a formula."""
    return [
        column
        for column, cells in sheet.columns.items()
        if any(cell.value or cell.formula for cell in cells.values())
    ]


def filled_rows(book: Book, sheet: Worksheet, columns: Sequence[int], held: int = 0) -> list[int]:
    """Return the rows with a value in these columns, or refuse them if they are too large.

    `held` is the size of what has been read already. One shared string, or one cell far to the
    right, can stand for very many bytes.
    """
    found = [sheet.columns.get(column, {}) for column in columns]
    rows = sorted({row for cells in found for row, cell in cells.items() if cell.value})
    held += len(rows) * len(found) + sum(len(c.value or "") for x in found for c in x.values())
    for require in (require_unpacked_size, require_held):
        require(held, Source(book.name, Source.from_bytes(b"").open, book.limits))
    return rows
