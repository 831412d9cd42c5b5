"""A table held as typed Arrow columns, which every format but delimited text builds on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES
from dyepack.tabular import labels
from dyepack.tabular.columns import Column, Mask, Rows
from dyepack.tabular.formats import arrow_values as values
from dyepack.tabular.headers import EDGE_ROWS, HEADER_SAMPLE_ROWS, data_between, find_sheet_header
from dyepack.tabular.schema import Dialect, RowRuns, numbered_header, rows_except, to_runs
from dyepack.tabular.table import ChangedCell, Edits, Part, Table

_BATCH_ROWS = 1 << 16


class ArrowTable(Table):
    """A format that can be issued subclasses this, with its `format_name` and its `write_file`.

    `data` has all the rows below the header. Those that are no data are passed over here, so a
    format deals only in the rows of its file.
    """

    format_name: ClassVar[str]  # in the registry

    def __init__(
        self,
        name: str,
        format: str,
        data: pa.Table,
        dialect: Dialect | None = None,
        *,
        has_header: bool = True,
    ) -> None:
        super().__init__(name, format, tuple(data.column_names), has_header)
        self.data, self._dialect = data, dialect
        self._texts: dict[int, pa.Array] = {}

    def write_file(self, edits: Edits) -> bytes:
        """Return a copy of the file. The edits count the rows of `data`."""
        return b"".join(super().write(edits))

    def write_file_part(self, part: Part) -> bytes:
        """Return a file with only a part, which counts the rows of `data`."""
        return b"".join(super().write_part(part))

    @cached_property
    def file_rows(self) -> Rows:
        """For each row of the table, its row in `data`."""
        return rows_except(self.data.num_rows, self._skipped_rows)

    @property
    def rows(self) -> int:
        return len(self.file_rows)

    def batches(self) -> Iterator[pa.RecordBatch]:
        data = labels.taken(self.data, self.file_rows) if self._skipped_rows else self.data
        return iter(data.to_batches(_BATCH_ROWS))

    def with_every_row(self) -> ArrowTable:
        """Return the same cells, for reading, with no row passed over."""
        every = Dialect("", self.header, self.has_header)
        return ArrowTable(self.name, self.format, self.data, every, has_header=self.has_header)

    def texts(self, column: int) -> pa.Array:
        """Return a column's values as text, with any padding that they have."""
        texts = self._file_texts(column)
        return labels.taken(texts, self.file_rows) if self._skipped_rows else texts

    def read_column(self, index: int) -> Column:
        texts, codes = labels.distinct(self.texts(index))
        found, label_of = labels.distinct(labels.Labels(texts).folded().array)
        kind = str(self.data.column(index).type)
        return Column(self.header[index], labels.Labels(found), label_of[codes], declared_type=kind)

    def written(self, column: int, rows: Rows) -> list[str]:
        return self._values(column, self.file_rows[rows])

    def column_type(self, index: int) -> str:
        return str(self.data.column(index).type)

    def dialect(self, id_columns: Sequence[int]) -> Dialect:
        return Dialect(self.format_name, self.header, self.has_header, self._skipped_rows)

    def fixed(self, column: int) -> Mask | None:
        is_nested = pa.types.is_nested(self.data.column(column).type)
        return np.ones(self.rows, bool) if is_nested else None

    def place(self, row: int) -> str:
        return f"row {self.file_rows[row] + 1}"

    def write(self, edits: Edits) -> Iterator[bytes]:
        rows, order = self.file_rows, None
        if edits.order is not None:
            order = np.arange(self.data.num_rows)
            order[rows] = rows[edits.order]
        return _in_chunks(self.write_file(self._in_file_rows(edits, order)))

    def write_part(self, part: Part) -> Iterator[bytes]:
        above = np.arange(self.file_rows[0] if self.rows else 0)
        rows = np.append(above, self.file_rows[part.rows])
        edits = self._in_file_rows(part.edits, rows)
        return _in_chunks(self.write_file_part(Part(rows, part.columns, edits)))

    def _in_file_rows(self, edits: Edits, order: Rows | None) -> Edits:
        """Return the edits with the rows of `data` for the table's, and with this `order`."""
        rows = self.file_rows
        cells = [replace(new, rows=rows[new.rows]) for new in edits.cells if len(new.rows)]
        return replace(edits, cells=cells, order=order)

    def edited(self, edits: Edits) -> pa.Table:
        """Return `data` with the edits that `write_file` was given. A column of ids may widen."""
        arrays, people = [column.combine_chunks() for column in self.data.columns], edits.people
        for new in edits.cells:
            array = arrays[new.column]
            are_ids = new.afresh or (people.pseudonyms is not None and new.column in people.columns)
            try:
                arrays[new.column] = values.with_values(array, new.rows, new.values, ids=are_ids)
            except (pa.ArrowException, ValueError, TypeError) as error:
                raise InputError(
                    f"{self.name}, column {self.header[new.column]}: its type, {array.type}, "
                    "cannot hold the copy's values. Give it a wider type, or take it out."
                ) from error
        if people.mentions.renamed:
            for column in set(range(len(arrays))) - set(people.columns):
                arrays[column] = values.without_mentions(arrays[column], people.mentions)
        if edits.order is not None:
            arrays = [values.reordered(array, edits.order) for array in arrays]
        fields = [
            x.with_type(array.type) for x, array in zip(self.data.schema, arrays, strict=True)
        ]
        return pa.Table.from_arrays(arrays, schema=pa.schema(fields, self.data.schema.metadata))

    def changed_cells(self, copy: Self) -> Iterator[ChangedCell]:
        found: list[tuple[int, int, str, str]] = []
        for column in range(len(self.header)):
            old, new = self.texts(column), copy.texts(column)
            rows = pc.indices_nonzero(pc.not_equal(old, new))
            cells = (part.to_pylist() for part in (rows, old.take(rows), new.take(rows)))
            found += [(row, column, was, now) for row, was, now in zip(*cells, strict=True)]
        for row, column, was, now in sorted(found):
            yield ChangedCell(self.place(row), row, self.header[column], was, now)

    def _file_texts(self, column: int) -> pa.Array:
        """Return a column's values as text, in all rows of `data`, skipped ones too."""
        if column not in self._texts:
            self._texts[column] = values.as_plain_text(self.data.column(column).combine_chunks())
        return self._texts[column]

    def _values(self, column: int, file_rows: Rows) -> list[str]:
        """Return a column's values as text without padding, in these rows of `data`."""
        cells = self.data.column(column)
        if column not in self._texts and pa.types.is_floating(cells.type):  # Spelling all is slow.
            texts = values.as_plain_text(labels.taken(cells, file_rows).combine_chunks())
        else:
            texts = labels.taken(self._file_texts(column), file_rows)
        return pc.ascii_trim_whitespace(texts).to_pylist()

    @cached_property
    def _skipped_rows(self) -> RowRuns:
        """The runs of rows that are no data, as stored or else as guessed.

        They are empty rows, repeats of the header, units and totals.
        """
        if self._dialect:
            return self._dialect.skipped_rows
        every, width = np.arange(self.data.num_rows), len(self.header)
        rows = np.delete(every, self._rows_that_are([""] * width))
        if self.has_header:
            rows = np.setdiff1d(rows, self._rows_that_are(self.header), assume_unique=True)
        ends = np.append(rows[:EDGE_ROWS], rows[-EDGE_ROWS:])
        cells = list(zip(*(self._values(column, ends) for column in range(width)), strict=True))
        data = data_between(cells[: len(ends) // 2], cells[len(ends) // 2 :], len(rows))
        return to_runs(np.delete(every, rows[data.start : data.stop]))

    def _rows_that_are(self, cells: Sequence[str]) -> Rows:
        """Return the rows of `data` that have just these values, in any letter case."""
        rows = np.arange(self.data.num_rows)
        for column, cell in enumerate(cells):
            if not len(rows):
                break
            texts = pc.ascii_trim_whitespace(labels.taken(self._file_texts(column), rows))
            rows = rows[labels.Labels(pc.utf8_lower(texts)).among([cell.strip().lower()])]
        return rows


def _in_chunks(file: bytes) -> Iterator[bytes]:
    return (file[at : at + CHUNK_BYTES] for at in range(0, len(file), CHUNK_BYTES))


def of_texts(header: Sequence[str] | None, columns: Sequence[Sequence[str]]) -> pa.Table:
    """Return columns of strings as an Arrow table. With no header, they are numbered."""
    names = numbered_header(len(columns)) if header is None else header
    return pa.table([labels.Labels.of(texts).array for texts in columns], names=list(names))


def of_rows(name: str, format: str, rows: Sequence[Sequence[Any]]) -> Table:
    """Return a leaked table from its rows of values, among which the header is sought."""
    columns = [["" if x is None else str(x) for x in column] for column in zip_longest(*rows)]
    if len(rows) < 2 or len(columns) < 2:
        raise InputError(f"{name} is {format}, but it is not one table.")
    return below_header(ArrowTable(name, format, of_texts(None, columns), has_header=False))


def below_header(sheet: Table) -> Table:
    """Given all the cells of a sheet as a table with no header, return the table that they hold."""
    assert isinstance(sheet, ArrowTable)
    header = find_sheet_header(sheet.with_every_row().first_rows(HEADER_SAMPLE_ROWS))
    data = sheet.data.slice(header.body).rename_columns(list(header.names))
    return ArrowTable(sheet.name, sheet.format, data, has_header=header.is_given)


def as_sheet(table: ArrowTable) -> Table:
    """Return a table's names and then its cells as text, which is what `below_header` is given."""
    columns = [
        pa.concat_arrays([labels.Labels.of([name]).array, table.texts(at)])
        for at, name in enumerate(table.header)
    ]
    data = pa.table(columns, names=list(numbered_header(len(columns))))
    return ArrowTable(table.name, table.format, data, has_header=False)


def tab_separated(table: Table, most_rows: int | None = None) -> bytes:
    """Return a table as tab-separated text, with all its file's rows or the first `most_rows`."""
    table = table.with_every_row() if isinstance(table, ArrowTable) else table
    lines = [as_lines(of_texts(None, [[x] for x in table.header]))] if table.has_header else []
    left = most_rows or table.rows
    for batch in table.batches():
        lines.append(as_lines(pa.Table.from_batches([batch.slice(0, left)])))
        if (left := left - batch.num_rows) <= 0:
            break
    return b"".join(labels.buffers_of(some)[0].tobytes() for some in lines)


def as_lines(data: pa.Table) -> pa.Array:
    """Return each row as a line of tab-separated text."""
    tab, end, nothing = labels.Labels.of(["\t", "\n", ""]).array
    cells = [labels.quoted(values.as_plain_text(x.combine_chunks())) for x in data.columns]
    cells[-1] = pc.binary_join_element_wise(cells[-1], end, nothing)
    return pc.binary_join_element_wise(*cells, tab)
