"""A table, whatever file holds it, and the edits that turn it into a copy. It loads no Arrow."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from dyepack.errors import InputError
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.files.text import TextFile
from dyepack.tabular.blanks import as_declared, guess_blanks, with_blanks
from dyepack.tabular.columns import BLANKS, Column, Mask, Rows, fold, read_amount, spread
from dyepack.tabular.declarations import Declaration
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.schema import ColumnSchema, Dialect
from dyepack.tabular.values import read_times

if TYPE_CHECKING:
    import pyarrow as pa

MOST_CELLS = 100_000_000  # of a table in memory
MOST_ROWS, MOST_COLUMNS = 200_000_000, 32_000
NARROWEST = 8  # A row with fewer cells takes about as much memory as one with so many.
WHAT_STREAMS = "Split it, or save its records as CSV, JSON lines or Parquet, which may be larger."

_BATCH_ROWS = 1 << 16
_SAMPLE_ROWS = 100
_CELL_BYTES = 12
_FEWEST_STREAMED = 100  # rows


def require_cells(cells: int, rows: int, name: str) -> None:
    """Refuse the file called `name` if it has more cells or rows than a table may have."""
    if max(cells, 4 * rows) > MOST_CELLS:
        raise InputError(
            f"{name} is past the limit of a table, which is read in memory: "
            f"{MOST_CELLS:,} cells and {MOST_CELLS // 4:,} rows. {WHAT_STREAMS}"
        )


def require_columns(table: Table, most: int = MOST_COLUMNS) -> None:
    """Refuse a table that has more than so many columns."""
    if len(table.header) > most:
        raise InputError(
            f"{table.name} has {len(table.header):,} columns, which is past the limit of "
            f"{most:,} columns. Split it, with its ids in each part."
        )


def is_too_large_to_hold(rows: int, columns: int, size: int, source: Source) -> bool:
    """Tell whether a table of so many rows, columns and bytes should be streamed, if it can be."""
    return max(rows * max(columns, NARROWEST), size // _CELL_BYTES) > source.limits.held_cells


def has_too_many_lines(text: TextFile, columns: int) -> bool:
    """Tell whether a text with a row on each line should be streamed."""
    lines = size = 0
    uncounted = replace(text.source, limits=replace(text.source.limits, lines=NO_LIMITS.lines))
    for chunk in replace(text, source=uncounted).chunks():
        lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == text.newline[-1]))
        size += len(chunk)
        if is_too_large_to_hold(lines - 1, columns, size, text.source):
            return lines > _FEWEST_STREAMED
    return False


def require_streamable(rows: int, columns: int, name: str) -> None:
    """Refuse the file called `name` if it has more rows or columns than any table may have."""
    for count, most, unit in ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(f"{name} is past the limit of a table, {most:,} {unit}. Split it.")


@dataclass(frozen=True)
class Excerpt(Source):
    """Some rows of a large table, as a small file of the same format."""

    dialect: Dialect | None = field(default=None, compare=False)  # None leaves it to be guessed


@dataclass(frozen=True)
class NewValues:
    """New values for some rows of one column."""

    column: int
    rows: Rows  # ascending
    values: Sequence[str]  # spelled as `Table.written` spells them; each cell keeps its type
    afresh: bool = False  # whether to keep nothing of the old cells: quotes, padding, categories


@dataclass(frozen=True)
class PersonIds:
    """A table's people, for replacing their ids in notes, metadata and other parts of the file."""

    columns: Sequence[int] = ()  # those that hold the ids, the row's own person first
    ids: Sequence[str] = ()
    pseudonyms: Sequence[str] | None = None  # one for each id
    kinds: Sequence[str] = ()  # what each id identifies; empty if they are all people's
    column_kinds: Sequence[str] = ()  # likewise, for each of `columns`
    loosely: bool = True  # whether an id is also replaced where text pads or respaces it

    @cached_property
    def renamed(self) -> dict[str, str]:
        """Each id's pseudonym, or none if the ids stay. A person's id wins over an equal key."""
        if self.pseudonyms is None:
            return {}
        every = dict(zip(self.ids, self.pseudonyms, strict=True))
        return every | self.renamed_of("") if self.kinds else every

    @cached_property
    def mentions(self) -> Mentions:
        """What replaces these ids inside other text."""
        return Mentions(self.renamed, loosely=self.loosely)

    def ids_of(self, kind: str) -> Sequence[str]:
        """Return the ids of one kind."""
        pairs = zip(self.kinds, self.ids, strict=False)
        return [id for own, id in pairs if own == kind] if self.kinds else self.ids

    def renamed_of(self, kind: str) -> dict[str, str]:
        """Return the pseudonyms of the ids of one kind."""
        if not self.kinds or self.pseudonyms is None:
            return self.renamed
        rows = zip(self.kinds, self.ids, self.pseudonyms, strict=True)
        return {id: pseudonym for own, id, pseudonym in rows if own == kind}


@dataclass(frozen=True)
class Edits:
    """How a copy differs from the original, whose rows they count. No cell is changed twice."""

    cells: Sequence[NewValues] = ()
    order: Rows | None = None  # the copy's row i is the original's row order[i]
    people: PersonIds = field(default_factory=PersonIds)


@dataclass(frozen=True)
class Part:
    """The rows and columns of a table that a recipient is given."""

    rows: Rows  # ascending
    columns: Sequence[int]  # ascending
    # They blank what these rows say of the people who are left out, whose pseudonyms are empty.
    edits: Edits


@dataclass(frozen=True)
class ExternalReferences:
    """What the parts of a file outside its table mean for pseudonyms and for the order of rows."""

    ids: Sequence[str] = ()  # of people who appear only in those parts
    immovable: str | None = None  # why the rows cannot be reordered, as a clause
    irreplaceable: str | None = None  # why a real id would be left in a copy, as a clause
    is_sorted_by_id: bool = False  # whether pseudonyms sort even rows that are `immovable`


class ChangedCell(NamedTuple):
    """A cell that differs between a table and its copy."""

    place: str  # such as "line 212", "row 7" or "Visits!C7"
    row: int  # of the table, or −1 for a cell outside it
    column_name: str
    original: str
    copy: str


class Table(ABC):
    """The rows of data in a file, in order. Titles, units, totals and notes are not among them."""

    is_text = False  # whether the file is delimited text
    sorted_by: Sequence[int] = ()  # columns by which every copy is sorted, whatever its edits say

    def __init__(self, name: str, format: str, header: Sequence[str], has_header: bool) -> None:
        self.name = name  # of the file, for messages
        self.format = format  # in the user's words, such as "separated by tabs, gzip"
        self.header, self.has_header = header, has_header
        # With these, from a stored schema, nothing about the columns is guessed.
        self.stored_columns: Sequence[ColumnSchema] = ()
        self._columns: dict[int, Column] = {}

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of rows of data."""

    @abstractmethod
    def read_column(self, index: int) -> Column:
        """Read a column's cells as folded labels. Callers use `column`, which keeps the result."""

    @abstractmethod
    def written(self, column: int, rows: Rows) -> list[str]:
        """Return one column's values in these ascending rows, as the file spells them.

        Quotes and padding are left off.
        """

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the rows in order. A column has the type that the file declares, or is text."""
        import pyarrow as pa

        from dyepack.tabular.labels import Labels

        for start in range(0, self.rows, _BATCH_ROWS):
            rows = np.arange(start, min(start + _BATCH_ROWS, self.rows))
            arrays = [Labels.of(self.written(at, rows)).array for at in range(len(self.header))]
            yield pa.record_batch(arrays, names=list(self.header))

    def first_rows(self, count: int) -> list[Sequence[str]]:
        """Return the values of up to `count` rows from the top, reading as little as it can."""
        rows = np.arange(min(count, self.rows))
        return list(zip(*(self.written(at, rows) for at in range(len(self.header))), strict=True))

    @property
    def columns(self) -> list[Column]:
        """All the columns, in the file's order."""
        return [self.column(index) for index in range(len(self.header))]

    def column(self, index: int) -> Column:
        """Return one column, which is read when it is first asked for."""
        if index not in self._columns:
            column = as_declared(self.read_column(index), self.declared(index))
            stored = self.stored_columns
            blanks = stored[index].blanks if stored else guess_blanks(column)
            self._columns[index] = with_blanks(column, blanks)
        return self._columns[index]

    def with_columns(self, columns: Sequence[Column]) -> Self:
        """Return a copy of this table whose columns are these, with other blanks or roles."""
        table = copy(self)
        table._columns = dict(enumerate(columns))
        return table

    @property
    def header_rows(self) -> int:
        """How many rows stand above the data, from the first that is as wide as the table."""
        return int(self.has_header)

    def with_header_rows(self, count: int | None) -> Table:
        """Return the file's table as read with so many header rows. None leaves the guess."""
        return self if count is None or count == self.header_rows else self._reread(count)

    def _reread(self, header_rows: int) -> Table:
        """Return the same file's table with so many header rows, if its format allows a choice."""
        raise InputError(f"{self.name} is {self.format}, which declares its own header.")

    def declared(self, index: int) -> Declaration | None:
        """Return a column's value labels and missing codes, if the format has such things."""
        return None

    def column_type(self, index: int) -> str:
        """Return a column's type. Where the file declares none, it is number, date or text."""
        if self.stored_columns:
            return self.stored_columns[index].type
        sample = map(fold, self.written(index, spread(self.rows, _SAMPLE_ROWS)))
        filled = [cell for cell in sample if cell not in BLANKS]
        if filled and all(read_amount(cell) is not None for cell in filled):
            return "number"
        return "date" if read_times(filled) else "text"

    def dialect(self, id_columns: Sequence[int]) -> Dialect | None:
        """Return what must be stored to read this file in the same way again, or None.

        `id_columns` are the positions of the columns with people's ids.
        """
        return None

    @property
    def warnings(self) -> Sequence[str]:
        """What the owner should know before copies are made. It raises if none could be."""
        return ()

    def fixed(self, column: int) -> Mask | None:
        """Flag a column's cells that cannot take a mark, such as formulas. None if all can."""
        return None

    def other_texts(self) -> Sequence[str]:
        """Return the strings of the records that are in no column, such as JSON's rare fields."""
        return ()

    def external_references(self, people: PersonIds) -> ExternalReferences:
        """Search the parts of the file outside the table, such as other sheets and formulas.

        Return any further people's ids, and why rows cannot be moved or ids replaced, if so.
        """
        return ExternalReferences()

    def write(self, edits: Edits) -> Iterator[bytes]:
        """Yield a copy of the file with these edits, in pieces. All that is not edited is kept."""
        raise InputError(f"{self.name} is {self.format}, which is read only as a leak.")

    def write_part(self, part: Part) -> Iterator[bytes]:
        """Yield a file of the same kind with only this part of the table.

        Totals and notes below the data are left out, since they tell of the rest.
        """
        raise InputError(f"No rows or columns can be left out of a file in {self.format}.")

    def changed_cells(self, copy: Self) -> Iterator[ChangedCell]:
        """Yield the cells that differ in a copy whose rows are in the same order."""
        raise InputError(f"The changes in a copy of {self.name} cannot be listed.")

    def place(self, row: int) -> str:
        """Say where a row is in the file, for a message."""
        return f"row {row + 1}"
