"""Delimited text as a grid. A copy keeps every byte that it does not change."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES
from dyepack.tabular import labels
from dyepack.tabular.columns import BLANKS, Column, Rows, fold, read_amount, spread
from dyepack.tabular.formats.csv.delimited import DELIMITERS, SPACES, DelimitedText, Row, cell_value
from dyepack.tabular.formats.csv.scanning import Spans, find_cells, trimmed
from dyepack.tabular.margins import MARGIN_ROWS, data_between
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.table import MOST_CELLS, Edits, NewValues, Table
from dyepack.tabular.values import read_times

_SAMPLE_ROWS = 100


class CsvTable(Table):
    is_text = True

    def __init__(self, delimited: DelimitedText, content: bytearray, spans: Spans) -> None:
        super().__init__()
        self.delimited, self.content, self._spans = delimited, content, spans
        self.name, self.header, self.has_header = (
            delimited.text.name,
            delimited.header,
            delimited.has_header,
        )
        self.rows = len(spans.starts[0])
        separated = (
            f"separated by {DELIMITERS[delimited.delimiter]}" if len(self.header) > 1 else ""
        )
        self.format = ", ".join(filter(None, (separated, delimited.text.description)))

    def spans(self, column: int) -> tuple[Rows, Rows]:
        """Where each of a column's cells lies in the content, with its quotes and padding."""
        return self._spans.starts[column].astype(np.int64), self._spans.stops[column].astype("i8")

    def value_spans(self, column: int, rows: Rows | slice = slice(None)) -> tuple[Rows, Rows]:
        """The same, inside the quotes and padding."""
        return self._inside(column, rows)[:2]

    def line_of(self, row: int) -> int:
        """Counted from 1. It is slow, and meant for a message."""
        line_end = self.delimited.text.newline[-1:]
        return self.content.count(line_end, 0, int(self._spans.starts[0, row])) + 1

    def spellings(self, column: int) -> tuple[pa.Array, NDArray[np.int32]]:
        """A column's distinct cells as they are written, and the index of each row's."""
        return labels.distinct_pieces(self.content, *self.spans(column))

    def read_column(self, index: int) -> Column:
        cells, spelled = self.spellings(index)
        found, label_of = labels.folded(cells, lambda cell: fold(cell_value(cell)))
        return Column(self.header[index], found, label_of[spelled])

    def written(self, column: int, rows: Rows) -> list[str]:
        starts, stops = self._spans.starts[column, rows], self._spans.stops[column, rows]
        return list(map(cell_value, labels.pieces(self.content, starts, stops).to_pylist()))

    def write(self, changes: Edits) -> Iterator[bytes]:
        content = np.frombuffer(self.content, np.uint8)
        first, last = self.spans(0)[0], self.spans(-1)[1]
        if changes.cells:
            edits = [self._edits(cells) for cells in (*changes.cells, *self._mentions(changes))]
            starts, stops = (np.concatenate([edit[end] for edit in edits]) for end in (0, 1))
            order = np.argsort(starts, kind="stable")
            starts, stops = starts[order], stops[order]
            new = labels.taken(pa.concat_arrays([edit[2] for edit in edits]), order)
            content = labels.spliced(content, starts, stops, new)
            shift = labels.buffers_of(new)[1] - np.append(0, np.cumsum(stops - starts))
            first = first + shift[np.searchsorted(starts, first)]
            last = last + shift[np.searchsorted(starts, last, "right")]
        if changes.order is not None:
            # Line endings, comments and empty lines stay where they are, between the rows.
            rows = labels.taken(labels.pieces(content, first, last), changes.order)
            content = labels.spliced(content, first, last, rows)
        chunks = range(0, len(content), CHUNK_BYTES)
        return self.delimited.text.pack(content[at : at + CHUNK_BYTES].tobytes() for at in chunks)

    def _mentions(self, changes: Edits) -> Iterator[NewValues]:
        """The cells of other columns that have an id in their text, with its pseudonym instead."""
        named = changes.named
        others = (at for at in range(len(self.header)) if at not in named.columns)
        worded = [] if named.pseudonyms is None else list(filter(self._is_worded, others))
        if not worded:
            return
        # Few cells have even the last word of an id, and only those are read one by one.
        words, whose = labels.Labels.of(named.ids).words()
        last_words, mentions = words.take(np.flatnonzero(np.diff(whose, append=-1))), None
        for column in worded:
            cells, spelled = self.spellings(column)
            words, where = labels.Labels(cells.view(pa.large_string())).words()
            as_long = np.flatnonzero(np.isin(words.lengths, last_words.lengths))
            if not len(as_long):
                continue
            suspects = np.unique(where[as_long[words.take(as_long).among(last_words)]])
            new = {}
            for at, cell in zip(suspects, labels.taken(cells, suspects).to_pylist(), strict=True):
                mentions = mentions or Mentions(named.renamed)
                if (text := mentions.in_data(old := cell_value(cell))) != old:
                    new[at] = text
            rows = np.flatnonzero(np.isin(spelled, list(new)))
            for marked in (cells for cells in changes.cells if cells.column == column):
                rows = np.setdiff1d(rows, marked.rows)
            if len(rows):
                yield NewValues(column, rows, [new[at] for at in spelled[rows].tolist()])

    def _is_worded(self, column: int) -> bool:
        """Unless it plainly holds numbers or dates."""
        some = map(fold, self.written(column, spread(self.rows, _SAMPLE_ROWS)))
        filled = [cell for cell in some if cell not in BLANKS]
        numbers = bool(filled) and all(read_amount(cell) is not None for cell in filled)
        return not (numbers or read_times(filled))

    def _inside(self, column: int, rows: Rows | slice) -> tuple[Rows, Rows, NDArray[np.bool_]]:
        data, spans = np.frombuffer(self.content, np.uint8), self._spans
        starts, stops = trimmed(data, spans.starts[column, rows], spans.stops[column, rows])
        ends = data.take((starts, stops - 1), mode="clip")
        quoted = (stops - starts > 1) & (ends == ord('"')).all(axis=0)
        return *trimmed(data, starts + quoted, stops - quoted), quoted

    def _edits(self, cells: NewValues) -> tuple[Rows, Rows, pa.Array]:
        starts, stops, quoted = self._inside(cells.column, cells.rows)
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
        """Judged by all of the content, since the head may be ASCII."""
        try:
            self.content.decode()
        except UnicodeDecodeError:
            return "cp1252"
        return "utf-8"


def read_grid(delimited: DelimitedText, *, lenient: bool = False) -> CsvTable:
    """A row of a wrong width is refused. With `lenient`, which suits a leak, it is left out."""
    content = _content(delimited)
    spans = find_cells(delimited, content, lenient=lenient)
    rows = spans.starts.shape[1]

    def cells(some: slice) -> list[list[str]]:
        ends = zip(spans.starts.T[some].tolist(), spans.stops.T[some].tolist(), strict=True)
        return [[cell_value(bytes(content[a:b])) for a, b in np.transpose(row)] for row in ends]

    data = data_between(cells(slice(MARGIN_ROWS)), cells(slice(-MARGIN_ROWS, None)), rows)
    if not data:
        raise InputError(f"{delimited.text.name} has a header but no rows. Was it cut short?")
    spans = Spans(*(ends[:, data.start : data.stop] for ends in spans))
    if delimited.text.sheet:
        from dyepack.tabular.formats.grid import SheetGrid

        return SheetGrid(delimited, content, spans)
    return CsvTable(delimited, content, spans)


def unequal_rows(table: CsvTable, other: CsvTable, column: int) -> Rows:
    """Where two grids of as many rows do not have the same bytes in this column."""
    old, new = (labels.pieces(each.content, *each.spans(column)) for each in (table, other))
    return np.from_dlpack(pc.indices_nonzero(pc.not_equal(old, new))).astype(np.int64)


def data_rows(delimited: DelimitedText, *, lenient: bool = False) -> Iterator[Row]:
    """The grid's rows, one by one."""
    starts = set(read_grid(delimited, lenient=lenient).spans(0)[0].tolist())
    return (row for row in delimited.rows(lenient=lenient) if row.cell_span(0)[0] in starts)


def _content(delimited: DelimitedText) -> bytearray:
    text, content, lines = delimited.text, bytearray(), 0
    limit = text.source.limits.held_bytes
    for chunk in text.chunks():
        content += chunk
        lines += chunk.count(text.newline[-1:])
        if (lines - MARGIN_ROWS) * max(len(delimited.header), 4) > MOST_CELLS or len(
            content
        ) > limit:
            raise InputError(
                f"{text.name} is past the limit of a table, which is read in memory: "
                f"{MOST_CELLS:,} cells, {MOST_CELLS // 4:,} rows and {limit:,} bytes. Split it."
            )
    return content
