"""Find every cell of delimited text at once. It must agree with `DelimitedText.rows`."""

from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dyepack.tabular.formats.csv.delimited import SPACES, DelimitedText, Row, split_row

_BLOCK_BYTES = 1 << 20
_BLOCK_CELLS = 1 << 16  # as many as stay in the cache
_QUOTE = ord('"')

Offsets = NDArray[np.int64]
Bytes = NDArray[np.uint8]


class Spans(NamedTuple):
    """Offsets in the content, as (columns, rows). A cell's quotes and padding are part of it."""

    starts: NDArray[np.integer]
    stops: NDArray[np.integer]


def find_cells(delimited: DelimitedText, content: bytearray, *, lenient: bool) -> Spans:
    """Return where every cell of data starts and stops in the file's `content`.

    With `lenient`, rows of a wrong width are left out. Only unusual rows are split one at a time.
    """
    data, width = np.frombuffer(content, np.uint8), len(delimited.header)
    kind = np.uint32 if len(data) < 1 << 31 else np.int64
    separators = None if delimited.delimiter == SPACES else _separators(delimited, data, kind)
    if separators is None:
        return _spans_of(delimited.rows(lenient=lenient), width, kind)
    # Row i lies between separators[ends[i]] and separators[ends[i + 1]].
    blocks = np.array_split(separators, len(separators) // _BLOCK_CELLS + 1)
    is_end = np.concatenate(
        [data.take(x, mode="clip") == delimited.text.newline[-1] for x in blocks]
    )
    is_end[[0, -1]] = True
    ends = np.flatnonzero(is_end)
    starts = np.append(delimited.body_start, separators[ends[1:-1]] + 1).astype(np.int64)
    stops = trimmed(data, starts, separators[ends[1:]], b"", b"\r\x1a")[1]
    plain = (np.diff(ends) == width) & ~may_be_no_data(delimited, data, starts, stops)
    odd = ~plain & (stops > starts)
    first = ends[:-1][plain]
    spans = Spans(*np.empty((2, width, len(first)), kind))
    for row in range(0, len(first), step := max(_BLOCK_CELLS // width, 16)):
        inner = sliding_window_view(separators, width)[first[row : row + step], 1:].T
        spans.stops[:-1, row : row + step] = inner
        np.add(inner, 1, out=spans.starts[1:, row : row + step])
    spans.starts[0], spans.stops[-1] = starts[plain], stops[plain]
    last = int(starts[plain].max(initial=-1))
    rows = delimited.data_among(_split(delimited, content, starts[odd], stops[odd]), lenient, last)
    more = _spans_of(rows, width, kind)
    if not more.starts.size:
        return spans
    places = np.searchsorted(spans.starts[0], more.starts[0])
    return Spans(*(np.insert(a, places, b, axis=1) for a, b in zip(spans, more, strict=True)))


def trimmed(
    data: Bytes,
    starts: np.ndarray,
    stops: np.ndarray,
    before: bytes = b" \t\r\n\v\f",
    after: bytes = b" \t\r\n\v\f",
) -> tuple[Offsets, Offsets]:
    """Return the starts and stops of spans of `data`, narrowed past unwanted bytes.

    Those in `before` are skipped at the start, and those in `after` at the end.
    """
    starts, stops = starts.astype(np.int64), stops.astype(np.int64)
    for ends, step, unwanted in ((starts, 1, before), (stops, -1, after)):
        is_unwanted = np.isin(np.arange(256), list(unwanted))
        open_spans = np.flatnonzero(starts < stops) if unwanted else starts[:0]
        while len(open_spans):
            open_spans = open_spans[is_unwanted[data[ends[open_spans] + min(step, 0)]]]
            ends[open_spans] += step
            open_spans = open_spans[starts[open_spans] < stops[open_spans]]
    return starts, stops


def _separators(delimited: DelimitedText, data: Bytes, kind: type) -> np.ndarray | None:
    """Return the offsets of the body's start, its unquoted delimiters and line ends, and its end.

    It is None if counting quotes would mislead: a quote stands inside a bare cell, or never closes.
    `kind` is the integer type of the result.
    """
    delimiter, line_end = delimited.delimiter[0], delimited.text.newline[-1]
    found: list[np.ndarray] = [np.array([delimited.body_start], kind)]
    inside = 0
    for start in range(delimited.body_start, len(data), _BLOCK_BYTES):
        block = data[start : start + _BLOCK_BYTES]
        separators = np.flatnonzero((block == delimiter) | (block == line_end))
        quotes = np.flatnonzero(block == _QUOTE)
        if len(quotes) or inside:
            opening = quotes[inside::2] + start
            if not np.isin(data[opening[opening > 0] - 1], (delimiter, line_end, _QUOTE)).all():
                return None
            separators = separators[(np.searchsorted(quotes, separators) + inside) % 2 == 0]
            inside = (inside + len(quotes)) % 2
        found.append(separators.astype(kind) + start)
    return None if inside else np.concatenate((*found, np.array([len(data)], kind)))


def may_be_no_data(
    delimited: DelimitedText, data: Bytes, starts: Offsets, stops: Offsets
) -> np.ndarray:
    """Flag the rows that are empty but for their delimiters, or that end as the header does."""
    blank = b' \t"' + delimited.delimiter
    first, last = trimmed(data, starts, stops, blank, blank)
    name = next((name for name in reversed(delimited.header) if name), "")
    ending = delimited.text.encode(name).lower().strip(blank)[-8:]
    repeats = np.flatnonzero((last - first >= len(ending)) & delimited.has_header)
    for back, byte in enumerate(reversed(ending), 1):
        repeats = repeats[data[last[repeats] - back] | 0x20 == byte | 0x20]
    doubtful = first == last
    doubtful[repeats] = True
    return doubtful


def _split(
    delimited: DelimitedText, content: bytearray, starts: Offsets, stops: Offsets
) -> Iterator[Row]:
    """Yield each of these spans of the content as a `Row`, split into its cells."""
    line, counted = 1, 0
    for start, stop in zip(map(int, starts), map(int, stops), strict=True):
        line, counted = line + content.count(delimited.text.newline[-1:], counted, start), start
        text = bytes(content[start:stop])
        yield Row(line, start, text, split_row(text, delimited.delimiter), delimited.delimiter)


def _spans_of(rows: Iterable[Row], width: int, kind: type) -> Spans:
    """Return where the cells of these rows start and stop, as arrays of the integer type `kind`."""
    offsets = array("q")
    for row in rows:
        # A row may lack the last cells, where those have no heading.
        starts = [row.start + min(start, len(row.text)) for start in row.starts]
        offsets.extend(starts)
        offsets.extend(start + len(cell) for start, cell in zip(starts, row.raw, strict=True))
    by_row = np.frombuffer(offsets, np.int64).reshape(-1, 2, width)
    return Spans(*by_row.transpose(1, 2, 0).astype(kind, "C"))
