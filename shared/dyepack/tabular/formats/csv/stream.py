"""Large delimited text. Arrow reads the usual blocks, and `CsvTable` any that it might misread."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.tabular import labels
from dyepack.tabular.columns import Rows
from dyepack.tabular.formats.csv.delimited import DelimitedText, stays_open
from dyepack.tabular.formats.csv.guessing import open_delimited
from dyepack.tabular.formats.csv.scanning import may_be_no_data, trimmed
from dyepack.tabular.formats.csv.table import CsvTable
from dyepack.tabular.formats.streams import TextStream, bytes_of
from dyepack.tabular.headers import EDGE_ROWS, HEADER_SAMPLE_ROWS, data_between
from dyepack.tabular.schema import Dialect, StreamDialect
from dyepack.tabular.table import Table

_QUOTE = ord('"')
_LINE = re.compile(r", line (\d+):")


class CsvStream(TextStream):
    """The header is guessed from the first rows, and any totals from the last."""

    def __init__(
        self, source: Source, stored: StreamDialect | None, header_rows: int | None, lenient: bool
    ) -> None:
        """`header_rows` overrules the guess. With `lenient`, ragged rows are left out."""
        super().__init__(source, stored)
        self._lenient = lenient
        self.dialect = stored.dialect if stored else self._guess(header_rows)
        self._delimited = DelimitedText.of(source, self.dialect)
        self._text, self.format = self._delimited.text, CsvTable(self._delimited).format
        self._head = self._start(self._delimited.body_start)

    def table(self, records: pa.Table) -> Table:
        table = CsvTable(DelimitedText.of(self.excerpt(records), self.dialect), (), lenient=True)
        table.stored_columns = self._stored.columns if self._stored else ()
        return table

    def cells(self, records: pa.Table, columns: Sequence[int]) -> list[pa.Array]:
        if (found := self._read_by_arrow(records, columns)) is not None:
            return found
        table, rows = self.table(records), np.arange(records.num_rows)
        return [labels.Labels.of(table.written(at, rows)).array for at in columns]

    def _guess(self, header_rows: int | None) -> Dialect:
        """Return the dialect of the file's first rows, with all above its data as the header."""
        whole = open_delimited(open_text(self.source))
        rows = deque(islice(whole.rows(lenient=True), HEADER_SAMPLE_ROWS + 2 * EDGE_ROWS), 1)
        if not rows:
            raise InputError(f"{self.source.name} has no rows of data below its header.")
        (last,) = rows
        self._text = whole.text
        content = [self._start(last.start + len(last.text)), whole.text.newline]
        top = self._as_excerpt(b"".join(whole.text.encoding.from_content(content)), None)
        text = open_text(top, whole.text.encoding, whole.text.newline)
        table = CsvTable(replace(whole, text=text), lenient=self._lenient)
        stated = table.with_header_rows(header_rows)
        assert isinstance(stated, CsvTable)
        if not stated.rows:
            raise InputError(f"{self.source.name} has no rows of data below its header.")
        return replace(stated.delimited, body_start=int(stated.spans(0)[0][0])).dialect(())

    def _start(self, size: int) -> bytes:
        """Return the first `size` bytes of the file's content."""
        content, chunks = self._text.head, self._text.chunks()
        if size > len(content):
            content = b""
            while len(content) < size:
                content += next(chunks)
        return content[:size]

    def _ends(self, block: bytes) -> Rows:
        data, line_end = np.frombuffer(block, np.uint8), self._text.newline[-1]
        ends = np.flatnonzero(data == line_end) + 1
        if b'"' not in block:
            return ends
        quotes, delimiter = np.flatnonzero(data == _QUOTE), self._delimited.delimiter
        opening, starts = quotes[::2], np.append(0, ends[:-1])
        before = data[opening[opening > 0] - 1]
        opens_cells = ((before == delimiter[0]) | (before == line_end) | (before == _QUOTE)).all()
        counts = np.searchsorted(quotes, ends)
        if opens_cells and not (data[starts] == ord("#")).any():
            return ends[counts % 2 == 0]
        # A quote inside a bare cell, or in a comment, opens nothing.
        is_end, opened = np.ones(len(ends), bool), -1
        for at in np.flatnonzero(np.diff(counts, prepend=0)).tolist():
            line = block[starts[at] : ends[at] - 1]
            if opened < 0 and line[:1] != b"#" and stays_open(line, delimiter):
                opened = at
            elif opened >= 0 and not stays_open(b'"' + line, delimiter):
                is_end[opened:at], opened = False, -1
        return ends[is_end][: np.count_nonzero(is_end[:opened]) if opened >= 0 else None]

    def _data_among(
        self, records: pa.Table, wanted: Sequence[int], line: int, is_last: bool
    ) -> tuple[Rows, dict[int, pa.Array]]:
        data, edges = labels.buffers_of(records.column(0).chunk(0))
        starts, stops = trimmed(data, edges[:-1], edges[1:] - 1, b"", b"\r\x1a")
        columns = sorted(set(wanted)) or [0]
        found = self._read_by_arrow(records, columns)
        if found is None or may_be_no_data(self._delimited, data, starts, stops).any():
            rows, found = self._scan(records, edges, line, is_last), None
        else:
            rows = np.arange(records.num_rows)
        if is_last and len(rows):
            foot = self.table(labels.taken(records, rows[-EDGE_ROWS:])).first_rows(EDGE_ROWS)
            rows = rows[: data_between([], foot, len(rows)).stop]
        return rows, {at: x[: len(rows)] for at, x in zip(columns, found or (), strict=False)}

    def _scan(self, records: pa.Table, edges: Rows, line: int, is_last: bool) -> Rows:
        """Return the records that are data, by the rules for a table in memory."""
        # Notes may close the table, but not a block in its middle.
        filler = self._delimited.delimiter.join([b"0"] * len(self.header)) + self._text.newline
        more = pa.table([labels.packed([filler] * (not is_last))], names=records.column_names)
        text = DelimitedText.of(self.excerpt(pa.concat_tables([records, more])), self.dialect)
        try:
            starts = CsvTable(text, (), lenient=self._lenient).spans(0)[0] - len(self._head)
        except InputError as error:
            shift = line - 1 - self._head.count(self._text.newline[-1:])
            message = _LINE.sub(lambda found: f", line {int(found[1]) + shift}:", str(error))
            raise InputError(message) from None
        return np.searchsorted(edges, starts[starts < edges[-1]], "right") - 1

    def _read_by_arrow(self, records: pa.Table, columns: Sequence[int]) -> list[pa.Array] | None:
        """Return some columns as text, or None unless Arrow finds a whole row in each record."""
        names, lines = list(map(str, range(len(self.header)))), bytes_of(records)
        wanted = [names[at] for at in columns]
        try:
            data = csv.read_csv(
                pa.BufferReader(lines),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(lines) + 1),
                csv.ParseOptions(
                    delimiter=self._delimited.delimiter.decode(), newlines_in_values=True
                ),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.large_string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        found = [column.combine_chunks() for column in data.columns]
        has_quotes = b'"' in lines and any((labels.buffers_of(x)[0] == _QUOTE).any() for x in found)
        # Arrow takes a quote after a space for a part of the value.
        if data.num_rows != records.num_rows or (has_quotes and b' "' in lines):
            return None
        return found
