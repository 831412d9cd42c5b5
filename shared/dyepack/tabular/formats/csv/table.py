"""Delimited text as a table. A copy keeps every byte that it does not change."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Self
from weakref import WeakValueDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES
from dyepack.tabular import labels
from dyepack.tabular.columns import Column, Rows, fold
from dyepack.tabular.formats.csv.delimited import (
    DELIMITERS,
    SPACES,
    DelimitedText,
    Row,
    cell_value,
    sample_rows,
)
from dyepack.tabular.formats.csv.scanning import Spans, find_cells, trimmed
from dyepack.tabular.headers import EDGE_ROWS, Top, data_between
from dyepack.tabular.schema import Dialect, RowRuns, rows_except
from dyepack.tabular.table import MOST_CELLS, ChangedCell, Edits, NewValues, Part, Table


class _Content(bytearray):
    """A file's text, with where its cells lie for each way of splitting it that found no fault."""

    cells: dict[tuple[object, ...], Spans]


# While one table holds a file's text, others share it, as a registration's trial copy does.
_HELD: WeakValueDictionary[tuple[object, ...], _Content] = WeakValueDictionary()


class CsvTable(Table):
    """The file is read into memory, and its cells are located, when they are first needed."""

    is_text = True

    def __init__(
        self,
        delimited: DelimitedText,
        skipped_rows: RowRuns | None = None,
        *,
        lenient: bool = False,
    ) -> None:
        """With no `skipped_rows`, they are guessed. With `lenient`, ragged rows are left out."""
        text, header = delimited.text, delimited.header
        separated = f"separated by {DELIMITERS[delimited.delimiter]}" if len(header) > 1 else ""
        format = ", ".join(filter(None, (separated, text.description)))
        super().__init__(text.name, format, header, delimited.has_header)
        self.delimited, self._skipped_rows, self._lenient = delimited, skipped_rows, lenient

    @cached_property
    def content(self) -> bytearray:
        """All of the file's text, unpacked."""
        text, content, lines = self.delimited.text, _Content(), 0
        limit, file = text.source.limits.held_bytes, (text.source.open, text.encoding)
        if (held := _HELD.get(file)) is not None and len(held) <= limit:
            return held
        for chunk in text.chunks():
            content += chunk
            lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == text.newline[-1]))
            if (lines - EDGE_ROWS) * max(len(self.header), 4) > MOST_CELLS or len(content) > limit:
                raise InputError(
                    f"{text.name} is past the limit of a table, which is read in memory: "
                    f"{MOST_CELLS:,} cells, {MOST_CELLS // 4:,} rows and {limit:,} bytes. Split "
                    "it. Sequences, trails and cells between spaces are not streamed."
                )
        content.cells, _HELD[file] = {}, content
        return content

    @property
    def rows(self) -> int:
        return len(self._spans.starts[0])

    def first_rows(self, count: int) -> list[Sequence[str]]:
        return [row.cells for row in islice(self.delimited.rows(lenient=True), count)]

    def dialect(self, id_columns: Sequence[int]) -> Dialect:
        return self.delimited.dialect(self._located[1])

    @property
    def header_rows(self) -> int:
        return self._top[0].header_rows

    def _reread(self, header_rows: int) -> CsvTable:
        """Return the same file's table as it is with so many `header_rows`."""
        top, rows = self._top
        header = top.restated(header_rows, [row.cells for row in rows], self.header)
        delimited = replace(
            self.delimited,
            header=tuple(header.names),
            has_header=header.is_given,
            body_start=rows[header.body].start,
        )
        guessed = CsvTable(delimited, lenient=self._lenient)._located[1]
        return CsvTable(delimited, [run for run in guessed if run[0]], lenient=self._lenient)

    @cached_property
    def _top(self) -> tuple[Top, list[Row]]:
        """Where the header lies among the first rows, and those rows without any comments."""
        delimited, width = self.delimited, len(self.header)
        rows = sample_rows(delimited.text, delimited.delimiter)
        before = [row for row in rows if row.start < delimited.body_start]
        names = before[-1] if self.has_header and before else None
        data_start = self._spans.starts[0][0] if self.rows else len(self.content)
        rows = [
            row for row in rows if row is names or row.start >= data_start or row.text[:1] != b"#"
        ]
        above = [row.cells for row in rows if row.start + len(row.text) <= data_start]
        return Top.of(above, width, rows.index(names) if names else None), rows

    def skipping(self, runs: RowRuns) -> CsvTable:
        """Return this table without the rows in these `runs`. It must not skip any already."""
        table = CsvTable(self.delimited, runs)
        vars(table).update(content=self.content, _located=(_without(self._spans, runs), runs))
        return table

    def spans(self, column: int) -> tuple[Rows, Rows]:
        """Return where a column's cells start and stop in the content, with quotes and padding."""
        return self._spans.starts[column].astype(np.int64), self._spans.stops[column].astype("i8")

    def place(self, row: int) -> str:
        return f"line {self._lines[row]}"

    def spellings(self, column: int) -> tuple[pa.Array, NDArray[np.int32]]:
        """Return a column's distinct cells as they are written, and each row's index among them."""
        return labels.distinct_pieces(
            self.content, self._spans.starts[column], self._spans.stops[column]
        )

    def read_column(self, index: int) -> Column:
        cells, spelled = self.spellings(index)
        found, label_of = labels.folded(cells, lambda cell: fold(cell_value(cell)))
        codes = spelled if len(found) == len(cells) else label_of[spelled]
        return Column(self.header[index], found, codes)

    def written(self, column: int, rows: Rows) -> list[str]:
        starts, stops = self._spans.starts[column, rows], self._spans.stops[column, rows]
        return list(map(cell_value, labels.pieces(self.content, starts, stops).to_pylist()))

    def write(self, edits: Edits) -> Iterator[bytes]:
        cells = [*edits.cells, *self._mentions(edits)] if edits.cells else []
        content, first, last = self._edited(cells, self.spans(0)[0], self.spans(-1)[1])
        if edits.order is not None:
            # Line endings, comments and empty lines stay where they are, between the rows.
            rows = labels.taken(labels.pieces(content, first, last), edits.order)
            content = labels.spliced(content, first, last, rows)
        chunks = range(0, len(content), CHUNK_BYTES)
        return self.delimited.text.pack(content[at : at + CHUNK_BYTES].tobytes() for at in chunks)

    def write_part(self, part: Part) -> Iterator[bytes]:
        text, spans = self.delimited.text, self._spans
        kept = np.ix_(part.columns, part.rows)
        edited = [*part.edits.cells, *self._mentions(part.edits)]
        content, starts, stops = self._edited(edited, spans.starts[kept], spans.stops[kept])
        delimiter, newline, nothing = labels.packed([self.delimited.delimiter, text.newline, b""])
        cells = [labels.pieces(content, *ends) for ends in zip(starts, stops, strict=True)]
        cells[-1] = pc.binary_join_element_wise(cells[-1], newline, nothing)
        lines = labels.buffers_of(pc.binary_join_element_wise(*cells, delimiter))[0]
        return text.pack([b"".join(self._lines_above(part)), lines.tobytes()])

    def _lines_above(self, part: Part) -> Iterator[bytes]:
        """Yield the titles, header and units of a part, without any line that mentions an id."""
        text, delimiter, width = self.delimited.text, self.delimited.delimiter, len(self.header)
        start = self._spans.starts[0][0] if self.rows else len(self.content)
        for row in (row for row in sample_rows(text, delimiter) if row.start < start):
            is_header = self.has_header and row.cells[-1] == self.header[-1]
            if len(part.columns) < width and len(row.raw) in (width, width - is_header):
                missing = width - len(row.raw)  # R leaves the row names without a name.
                line = delimiter.join(row.raw[at - missing] for at in part.columns if at >= missing)
            else:
                line = row.text
            if is_header or not part.edits.people.mentions.are_in(text.decode(line)):
                yield line + text.newline

    def _edited(
        self, cells: Sequence[NewValues], starts: np.ndarray, stops: np.ndarray
    ) -> tuple[NDArray[np.uint8], Rows, Rows]:
        """Return the content with new values, and where these `starts` and `stops` then lie."""
        content = np.frombuffer(self.content, np.uint8)
        if not cells:
            return content, starts, stops
        found = [self._replacements(new) for new in cells]
        firsts, lasts = (np.concatenate([each[end] for each in found]) for end in (0, 1))
        order = np.argsort(firsts, kind="stable")
        firsts, lasts = firsts[order], lasts[order]
        new = labels.taken(pa.concat_arrays([each[2] for each in found]), order)
        shift = labels.buffers_of(new)[1] - np.append(0, np.cumsum(lasts - firsts))
        return (
            labels.spliced(content, firsts, lasts, new),
            starts + shift[np.searchsorted(firsts, starts)],
            stops + shift[np.searchsorted(firsts, stops, "right")],
        )

    def changed_cells(self, copy: Self) -> Iterator[ChangedCell]:
        found = []
        for column in range(len(self.header)):
            old, new = (labels.pieces(each.content, *each.spans(column)) for each in (self, copy))
            rows = np.from_dlpack(pc.indices_nonzero(pc.not_equal(old, new))).astype(np.int64)
            values = self.written(column, rows), copy.written(column, rows)
            cells = zip(rows.tolist(), *values, strict=True)
            found += [(row, column, was, now) for row, was, now in cells if was != now]
        for row, column, was, now in sorted(found):
            name = self.header[column] if self.has_header else f"column {column + 1}"
            yield ChangedCell(self.place(row), row, name, was, now)

    @property
    def _spans(self) -> Spans:
        """Where each cell of the rows of data starts and stops in the content."""
        return self._located[0]

    @cached_property
    def _located(self) -> tuple[Spans, RowRuns]:
        """The cells of the rows of data, and the rows that were passed over."""
        each, known = self.delimited, getattr(self.content, "cells", {})
        way = each.text.newline, each.delimiter, each.header, each.has_header, each.body_start
        spans = known.get(way) or find_cells(each, self.content, lenient=self._lenient)
        if not self._lenient:
            known[way] = spans
        count, skipped = spans.starts.shape[1], self._skipped_rows
        if skipped is None:
            top, bottom = (
                [self._row(spans, row) for row in range(count)[some]]
                for some in (slice(EDGE_ROWS), slice(-EDGE_ROWS, None))
            )
            data = data_between(top, bottom, count)
            skipped = [run for run in ([0, data.start], [data.stop, count]) if run[0] < run[1]]
        return _without(spans, skipped), skipped

    def _row(self, spans: Spans, row: int) -> list[str]:
        """Return the values of one row's cells, from their `spans`."""
        ends = zip(spans.starts[:, row].tolist(), spans.stops[:, row].tolist(), strict=True)
        return [cell_value(bytes(self.content[start:stop])) for start, stop in ends]

    @cached_property
    def _lines(self) -> Rows:
        """Each row's line in the file, counted from 1."""
        is_end = np.frombuffer(self.content, np.uint8) == self.delimited.text.newline[-1]
        return np.searchsorted(np.flatnonzero(is_end), self._spans.starts[0]) + 1

    def _mentions(self, edits: Edits) -> Iterator[NewValues]:
        """Yield the cells of text columns that mention an id, with its pseudonym in its place."""
        people = edits.people
        others = (at for at in range(len(self.header)) if at not in people.columns)
        is_renamed = people.pseudonyms is not None
        worded = [at for at in others if is_renamed and self.column_type(at) == "text"]
        for column in worded:
            cells, spelled = self.spellings(column)
            texts = labels.Labels(cells.view(pa.large_string()))
            if people.loosely:
                suspects = people.mentions.suspects(texts)
            else:
                suspects = texts.having_words(labels.Labels.of(people.ids).last_words())
            new = {}
            for at, cell in zip(suspects, labels.taken(cells, suspects).to_pylist(), strict=True):
                if (text := people.mentions.in_data(old := cell_value(cell))) != old:
                    new[at] = text
            if not new:
                continue
            rows = np.flatnonzero(np.isin(spelled, list(new)))
            for marked in (cells for cells in edits.cells if cells.column == column):
                rows = np.setdiff1d(rows, marked.rows)
            if len(rows):
                yield NewValues(column, rows, [new[at] for at in spelled[rows].tolist()])

    def _inside(self, column: int, rows: Rows) -> tuple[Rows, Rows, NDArray[np.bool_]]:
        """Return where these cells' values start and stop, and which cells are quoted."""
        data, spans = np.frombuffer(self.content, np.uint8), self._spans
        starts, stops = trimmed(data, spans.starts[column, rows], spans.stops[column, rows])
        ends = data.take((starts, stops - 1), mode="clip")
        quoted = (stops - starts > 1) & (ends == ord('"')).all(axis=0)
        return *trimmed(data, starts + quoted, stops - quoted), quoted

    def _replacements(self, cells: NewValues) -> tuple[Rows, Rows, pa.Array]:
        """Return the starts and stops of the values to replace, and their new bytes.

        A new value is put in quotes if it needs them.
        """
        starts, stops, quoted = self._inside(cells.column, cells.rows)
        if cells.afresh:
            starts, stops = (ends[cells.rows] for ends in self.spans(cells.column))
            quoted = np.zeros_like(quoted)
        values = labels.Labels.of(cells.values)
        spaced = self.delimited.delimiter == SPACES
        special = '["\r\n' + (" \t]|^$" if spaced else f"{self.delimited.delimiter.decode()}]")
        if not values.matching(rf"{special}|[^\x00-\x7f]").any():
            return starts, stops, values.array.cast(pa.large_binary())
        new = []
        for value, inside in zip(values, quoted.tolist(), strict=True):
            opened = '"' if not inside and re.search(special, value) else ""
            text = opened + value.replace('"', '""') + opened
            new.append(text.encode(self._codec, "replace"))
        return starts, stops, labels.packed(new)

    @cached_property
    def _codec(self) -> str:
        """The encoding of the content. All of it is checked, since the head may be plain ASCII."""
        try:
            self.content.decode()
        except UnicodeDecodeError:
            return "cp1252"
        return "utf-8"


def _without(spans: Spans, runs: RowRuns) -> Spans:
    """Return the cells' spans without those of the rows in these `runs`."""
    rows = rows_except(spans.starts.shape[1], runs)
    is_one_run = len(rows) and rows[-1] - rows[0] < len(rows)  # A slice saves a copy.
    kept = slice(rows[0], rows[-1] + 1) if is_one_run else rows
    return Spans(spans.starts[:, kept], spans.stops[:, kept])
