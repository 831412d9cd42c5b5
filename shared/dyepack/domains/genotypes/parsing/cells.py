"""Cut blocks of lines into cells, and read whole columns at once.

Files of genotypes run to millions of short rows, so the usual row takes no Python step. Only a
line with too many or too few delimiters goes through `split_line`.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.wording import counted

Offsets = NDArray[np.int64]
Span = tuple[int, int]

NOT_A_NUMBER = -1
_PADDING = b' "\r'
_LITTER = b"\t\x1a`"  # alone on a line: an old end-of-file mark, or the fence around a forum post
_IS_PADDING = np.isin(np.arange(256), list(_PADDING))
_MARGIN = 16  # bytes either side of a block, so that a word can be loaded at any cell
MOST_RAGGED = 1000  # past this, the file is not the table that it was taken for
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_LAST_BYTES = ~_FIRST_BYTES[::-1]


def split_line(line: bytes, delimiter: bytes, columns: int | None = None) -> list[Span]:
    """Return the start and stop of each cell in a line, without quotes and padding.

    With `columns`, the first reading that gives so many wins: delimiters outside quotes end a
    cell; or all delimiters do; or runs of delimiters and spaces count as one.
    """
    line = line.rstrip(b"\r\n")
    readings = []
    for pattern in _cell_patterns(delimiter):
        spans = [_trimmed(line, *cell.span(1)) for cell in pattern.finditer(line)]
        while len(spans) > (columns or 0) and spans[-1][0] == spans[-1][1]:
            spans.pop()
        if columns in (None, len(spans)):
            return spans
        readings.append(spans)
    return readings[0]


@cache
def _cell_patterns(delimiter: bytes) -> list[re.Pattern[bytes]]:
    """Return the patterns of a cell that `split_line` tries, in order."""
    runs = re.compile(rb'([^\s"%b]+)' % delimiter)
    if delimiter == b" ":
        return [re.compile(rb'("[^"]*"|\S+)'), runs]
    plain = re.compile(rb"(?<![^%b])([^%b]*)" % (delimiter, delimiter))
    quoted = re.compile(rb'(?<![^%b])( *"[^"]*" *(?![^%b])|[^%b]*)' % ((delimiter,) * 3))
    return [quoted, plain, runs]


def _trimmed(line: bytes, start: int, stop: int) -> Span:
    """Return a cell's `start` and `stop` moved inwards past quotes and padding."""
    cell = line[start:stop].lstrip(_PADDING)
    start = stop - len(cell)
    return start, start + len(cell.rstrip(_PADDING))


def cells_of(line: bytes, delimiter: bytes, columns: int | None = None) -> list[bytes]:
    """Split a line into its cells, as `split_line` finds them."""
    if len(delimiter) == 1 and delimiter != b" " and b'"' not in line:
        cells = [cell.strip(_PADDING) for cell in line.rstrip(b"\r\n").split(delimiter)]
        if len(cells) == columns or (columns is None and cells[-1]):
            return cells
    return [line[start:stop] for start, stop in split_line(line, delimiter, columns)]


def rewrite_line(
    line: bytes, delimiter: str, columns: int, change: Callable[[list[str]], None]
) -> bytes:
    """Return a line after `change` has altered its list of cells in place.

    All that lies between the cells is kept. `columns` is how many cells it should have.
    """
    row = line.decode("latin-1")
    content = row.rstrip("\r")
    cells = content.split(delimiter)
    if len(cells) == columns and not any(byte in content for byte in ' "\r'):
        change(cells)
        return (delimiter.join(cells) + row[len(content) :]).encode("latin-1")
    starts, stops = zip(*split_line(line, delimiter.encode(), columns), strict=True)
    cells = [row[start:stop] for start, stop in zip(starts, stops, strict=True)]
    change(cells)
    gaps = (row[stop:start] for stop, start in zip((0, *stops), starts, strict=False))
    return ("".join(map(str.__add__, gaps, cells)) + row[stops[-1] :]).encode("latin-1")


def lines_of(text: TextFile) -> Iterator[bytes]:
    """Yield each line of a file, without the last byte of its line ending."""
    end = text.newline[-1:]
    return (line for block in text.blocks() for line in block.removesuffix(end).split(end))


def share_matching(test: Callable[[bytes], object], column: Sequence[bytes]) -> float:
    """Return the share of a column's cells for which `test` is true."""
    return sum(count for cell, count in Counter(column).items() if test(cell)) / len(column)


def whole_lines(chunks: Iterable[bytes], line_end: bytes) -> Iterator[bytes]:
    """Yield the same bytes, cut only after whole lines. The last may lack its line ending."""
    rest = b""
    for chunk in chunks:
        lines, end, rest = (rest + chunk).rpartition(line_end)
        if end:
            yield lines + end
    if rest:
        yield rest


@dataclass(frozen=True)
class CellBlock:
    """Where the cells lie in one block of a file, without its blank lines and comments."""

    name: str
    block: bytes
    offset: int  # of `block` in the file's content
    starts: Offsets  # (rows, columns), in `block`
    stops: Offsets
    lines: Offsets  # (rows, 2): the whole line, without its last byte of line ending
    numbers: Offsets  # each row's line number
    comments: tuple[bytes, ...]

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.numbers)

    @cached_property
    def data(self) -> NDArray[np.uint8]:
        """The block's bytes as an array."""
        return np.frombuffer(self.block, np.uint8)

    def load(self, offsets: Offsets, dtype: str) -> np.ndarray:
        """Return the little-endian value of type `dtype` that starts at each offset."""
        count = len(self.block) - np.dtype(dtype).itemsize + 1
        return np.ndarray(count, dtype, self.block, strides=(1,))[offsets]

    def text(self, row: int, column: int) -> bytes:
        """Return the bytes of one cell."""
        return self.block[self.starts[row, column] : self.stops[row, column]]

    def texts(self, rows: Offsets, column: int) -> list[bytes]:
        """Return the bytes of one column's cells at `rows`."""
        return self._slices(self.starts[rows, column], self.stops[rows, column])

    def keep(self, rows: NDArray[np.bool_]) -> CellBlock:
        """Return only the rows whose flag is true."""
        if rows.all():
            return self
        starts, stops, lines, numbers = (
            array[rows] for array in (self.starts, self.stops, self.lines, self.numbers)
        )
        return replace(self, starts=starts, stops=stops, lines=lines, numbers=numbers)

    def error(self, row: int, cause: str) -> InputError:
        """Return an error that names the file and the row's line number."""
        return InputError(f"{self.name}, line {self.numbers[row]}: {cause}")

    def integers(self, column: int, skip: int = 0) -> Offsets:
        """Parse a column's cells as whole numbers, ignoring the first `skip` bytes of each.

        Any other cell gives NOT_A_NUMBER.
        """
        stops = self.stops[:, column]
        lengths = stops - self.starts[:, column] - skip
        values, valid = _eight_digits(self.load(stops - 8, "<u8"), lengths)
        if lengths.max(initial=0) > 8:
            high, high_valid = _eight_digits(self.load(stops - 16, "<u8"), lengths - 8)
            values += high * 10**8
            valid &= high_valid
        return np.where(valid & (lengths > 0) & (lengths <= 16), values, NOT_A_NUMBER)

    def mapped(self, columns: int | list[int], meaning: Callable[[bytes], int]) -> Offsets:
        """Return `meaning(cell)`, an integer, for every cell of `columns`, as an array.

        Its results are reused for equal cells.
        """
        starts, stops = self.starts[:, columns], self.stops[:, columns]
        lengths = stops - starts
        words = self.load(starts, "<u8") & _FIRST_BYTES.take(lengths, mode="clip")
        long = np.nonzero(lengths > 8)
        words[long] = 0
        distinct = np.sort(words, axis=None)
        distinct = distinct[np.append(True, distinct[1:] != distinct[:-1])]
        meanings = [meaning(word.to_bytes(8, "little").rstrip(b"\0")) for word in distinct.tolist()]
        values = np.array(meanings, np.int64)[np.searchsorted(distinct, words)]
        values[long] = list(map(cache(meaning), self._slices(starts[long], stops[long])))
        return values

    def _slices(self, starts: Offsets, stops: Offsets) -> list[bytes]:
        """Return the block's bytes between each start and stop."""
        return [self.block[a:b] for a, b in zip(starts.tolist(), stops.tolist(), strict=True)]


def _eight_digits(words: np.ndarray, lengths: Offsets) -> tuple[Offsets, NDArray[np.bool_]]:
    """Parse the last `lengths` bytes of each 64-bit word as decimal digits.

    Return the numbers, and flags for the words in which those bytes were all digits.
    """
    digits = (words ^ 0x3030303030303030) & _LAST_BYTES.take(lengths, mode="clip")
    valid = (digits + 0x7676767676767676 | digits) & 0x8080808080808080 == 0
    digits = digits * 10 + (digits >> 8) & 0x00FF00FF00FF00FF
    digits = digits * 100 + (digits >> 16) & 0x0000FFFF0000FFFF
    return (digits * 10_000 + (digits >> 32) & 0xFFFFFFFF).view(np.int64), valid


def read_cells(
    text: TextFile, delimiter: bytes, columns: int, skip: int = 0, ragged: list[int] | None = None
) -> Iterator[CellBlock]:
    """Yield a file's rows a block at a time, after its first `skip` lines.

    A line with too few or too many cells is an error. If a list is given as `ragged`, the line is
    skipped and its number is added to that list.
    """
    line_end = text.newline[-1:]
    offset, number = -_MARGIN, 1
    for content in text.blocks():
        closing = b"" if content.endswith(line_end) else line_end
        block = b"".join((bytes(_MARGIN), content, closing, bytes(_MARGIN)))
        data = np.frombuffer(block, np.uint8)
        is_end = data == line_end[0]
        line_stops = np.flatnonzero(is_end)
        lines = np.stack((np.append(_MARGIN, line_stops[:-1] + 1), line_stops), axis=1)
        numbers = np.arange(number, number + len(lines))
        wanted = (numbers > skip) & (lines[:, 0] < line_stops)
        is_comment = wanted & (data[lines[:, 0]] == ord("#"))
        comments = tuple(block[start:stop] for start, stop in lines[is_comment].tolist())
        wanted &= ~is_comment
        # A line too short for its cells is blank or an error. Many such must not fill the memory.
        short = np.flatnonzero(wanted & (line_stops - lines[:, 0] < columns - 1))
        for line in short.tolist():
            wanted[line] = False
            row = block[slice(*lines[line])]
            _split_or_skip(text.name, number + line, row, delimiter, columns, ragged)
        if wanted.any():
            ends = np.flatnonzero(is_end | (data == delimiter[0]))
            spans = _split_block(block, ends, lines, wanted, columns)
            cells = CellBlock(
                text.name, block, offset, *spans[:2], lines[wanted], numbers[wanted], comments
            )
            if len(cells := _split_irregular_rows(cells, spans[2], delimiter, ragged)):
                yield cells
        offset += len(content)
        number += len(lines)


def _split_block(
    block: bytes, ends: Offsets, lines: Offsets, wanted: NDArray[np.bool_], columns: int
) -> tuple[Offsets, Offsets, NDArray[np.bool_]]:
    """Return all cells' starts and stops, and flag the rows with the wrong number of delimiters.

    `ends` is the offset of every delimiter and line end. Only the `wanted` of the `lines` are
    split.
    """
    last = np.searchsorted(ends, lines[:, 1])
    odd = (np.diff(last, prepend=-1) != columns)[wanted]
    if wanted.all() and not odd.any():
        stops = ends.reshape(-1, columns)
    else:
        stops = ends.take(last[wanted, None] + np.arange(1 - columns, 1), mode="clip")
    starts = np.empty_like(stops)
    starts[:, 0] = lines[wanted, 0]
    np.add(stops[:, :-1], 1, out=starts[:, 1:])
    starts[odd] = stops[odd]
    data = np.frombuffer(block, np.uint8)
    if any(block.find(byte, starts[0, 0]) >= 0 for byte in b' "'):
        _trim(data, starts, stops)
    elif b"\r" in block:
        _trim(data, starts[:, -1], stops[:, -1])
    return starts, stops, odd


def _trim(data: NDArray[np.uint8], starts: Offsets, stops: Offsets) -> None:
    """Move `starts` and `stops` inwards past quotes and padding, in place."""
    for edge, step, look in ((starts, 1, 0), (stops, -1, -1)):
        padded = _IS_PADDING[data[edge + look]] & (starts < stops)
        for _ in range(2):  # quotes, even doubled, are around every cell; spaces may run on
            if padded.any():
                edge += step * padded
                padded &= _IS_PADDING[data[edge + look]] & (starts < stops)
        at = np.nonzero(padded)
        while len(at[0]):
            edge[at] += step
            more = _IS_PADDING[data[edge[at] + look]] & (starts[at] < stops[at])
            at = tuple(index[more] for index in at)


def _split_irregular_rows(
    cells: CellBlock, odd: NDArray[np.bool_], delimiter: bytes, ragged: list[int] | None
) -> CellBlock:
    """Return `cells` with the `odd` rows, whose delimiters do not add up, split one by one.

    Blanks and comments are dropped. A bad row is an error, or is dropped and noted in the list
    `ragged`.
    """
    columns = cells.starts.shape[1]
    if delimiter == b" ":
        odd = odd | (cells.starts == cells.stops).any(axis=1)
        odd |= any(byte in cells.block[cells.lines[0, 0] :] for byte in b'\t"')
    kept = np.ones(len(cells), bool)
    first_empty = cells.starts[:, 0] == cells.stops[:, 0]
    rows = np.flatnonzero(odd | first_empty | (cells.data[cells.starts[:, 0]] == ord("#")))
    for row, (start, stop) in zip(rows.tolist(), cells.lines[rows].tolist(), strict=True):
        number, line = int(cells.numbers[row]), cells.block[start:stop]
        if spans := _split_or_skip(cells.name, number, line, delimiter, columns, ragged):
            cells.starts[row], cells.stops[row] = np.array(spans).T + start
        else:
            kept[row] = False
    return cells.keep(kept)


def _split_or_skip(
    name: str, number: int, line: bytes, delimiter: bytes, columns: int, ragged: list[int] | None
) -> list[Span]:
    """Return the start and stop of each cell in line `number` of the file `name`.

    A blank or a comment gives an empty list. So does a line without `columns` cells, if its number
    can be added to the list `ragged`. Otherwise that is an error.
    """
    if line.lstrip(_PADDING + _LITTER + delimiter)[:1] in (b"", b"#"):
        return []
    spans = split_line(line, delimiter, columns)
    if len(spans) != columns:
        if ragged is not None and len(ragged) < MOST_RAGGED:
            ragged.append(number)
            return []
        advice = "Was the download cut short?" if len(spans) < columns else "Mend or remove it."
        raise InputError(
            f"{name}, line {number}: the row has {counted(len(spans), 'column')} "
            f"but the header has {columns}. {advice}"
        )
    return spans
