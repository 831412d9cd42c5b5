"""Split delimited text into rows and cells, given its delimiter and header. It loads no Arrow.

Stored layouts rely on which lines count as rows here, so those rules must not change.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, islice
from typing import NamedTuple, Self

from dyepack.errors import InputError
from dyepack.files.encodings import Encoding, decode
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.tabular.headers import DIGIT_FIRST, HEADER_SAMPLE_ROWS, mostly_digits
from dyepack.tabular.schema import Dialect, RowRuns
from dyepack.wording import counted

SPACES = b" "  # stands for any run of spaces and tabs
DELIMITERS = {b"\t": "tabs", b";": "semicolons", b"|": "bars", b",": "commas", SPACES: "spaces"}

_MOST_NOTES = 30
_NOTE = re.compile(r"(total|sum|source|note)s?\b|\W", re.I)


class Row(NamedTuple):
    """One row of delimited text, and where it lies in the file's content."""

    line: int  # counted from 1
    start: int  # its offset in the content
    text: bytes  # without the line ending
    raw: list[bytes]  # each cell as written, with its quotes and padding
    delimiter: bytes

    @property
    def cells(self) -> list[str]:
        """The value of each cell, without its quotes and padding."""
        return [cell_value(cell) for cell in self.raw]

    @property
    def starts(self) -> list[int]:
        """Where each cell starts in the row's text, with its quotes and padding."""
        if self.delimiter != SPACES:
            return list(accumulate((len(cell) + 1 for cell in self.raw[:-1]), initial=0))
        starts, stop = [], 0
        for cell in self.raw:
            starts.append(self.text.index(cell, stop))
            stop = starts[-1] + len(cell)
        return starts

    def cell_span(self, column: int) -> tuple[int, int]:
        """Where a cell lies in the content, with its quotes and padding."""
        start = self.start + self.starts[column]
        return start, start + len(self.raw[column])

    def span(self, column: int) -> tuple[int, int]:
        """Where a cell's value lies in the content, inside its quotes and padding."""
        before, value, _ = split_cell(self.raw[column])
        start = self.cell_span(column)[0] + len(before)
        return start, start + len(value)


@dataclass(frozen=True)
class DelimitedText:
    """A text file with its delimiter and header, whose rows can be read one at a time."""

    text: TextFile
    delimiter: bytes
    header: tuple[str, ...]  # "1", "2", … where the file has none
    has_header: bool
    body_start: int  # the offset in the content from which rows are data

    @classmethod
    def of(cls, source: Source, dialect: Dialect) -> Self:
        """Open a file as a stored dialect says."""
        options = dialect.options
        encoding = Encoding(options["codec"], bytes.fromhex(options["bom"]))
        text = open_text(source, encoding, options["newline"].encode())
        delimiter, body_start = options["delimiter"].encode(), options["body_start"]
        return cls(text, delimiter, tuple(dialect.header), dialect.has_header, body_start)

    def dialect(self, skipped_rows: RowRuns) -> Dialect:
        """Return the dialect to store, from which `of` opens the file in the same way again.

        `skipped_rows` are the runs of rows below the header that are no data.
        """
        options = {
            "codec": self.text.encoding.codec,
            "bom": self.text.encoding.bom.hex(),
            "newline": self.text.newline.decode(),
            "delimiter": self.delimiter.decode(),
            "body_start": self.body_start,
        }
        return Dialect("csv", self.header, self.has_header, skipped_rows, options)

    def rows(self, *, lenient: bool = False) -> Iterator[Row]:
        """Yield the rows below the header, but for empty ones, comments and repeated headers.

        A row of another width is refused. With `lenient`, which suits a leak, it is left out.
        """
        rows = _rows(self.text.blocks(), self.delimiter, self.text)
        return self.data_among((row for row in rows if row.start >= self.body_start), lenient)

    def data_among(self, rows: Iterable[Row], lenient: bool, last_start: int = -1) -> Iterator[Row]:
        """Yield those of `rows` that are data: not empty, a comment, a closing note or the header.

        A row of a wrong width is refused, or with `lenient` left out. `last_start` is the offset of
        the last known row of data, before which no closing note can stand.
        """
        width = len(self.header)
        header = [name.casefold() for name in self.header]
        blank = b' \t"' + self.delimiter
        first = self.text.encode(self.header[-1]).lower() if self.has_header else None
        notes: list[Row] = []  # Short rows of words may close a table, but not interrupt it.
        for row in rows:
            if not row.text.strip(blank):
                continue
            if len(row.raw) != width:
                if len(row.raw) > width and not any(row.cells[width:]):
                    del row.raw[width:]
                elif len(row.raw) < width and not any(header[len(row.raw) :]):
                    row.raw.extend([b""] * (width - len(row.raw)))
                elif lenient or row.text.startswith(b"#"):
                    continue
                elif row.start > last_start and len(notes) < _MOST_NOTES and self._is_note(row):
                    notes.append(row)
                    continue
                else:
                    raise InputError(self._wrong_width(row))
            if notes:
                raise InputError(self._wrong_width(notes[0]))
            repeats = row.raw[-1].strip(b' "').lower() == first
            if not (repeats and [cell.casefold() for cell in row.cells] == header):
                yield row

    def _is_note(self, row: Row) -> bool:
        """Tell a closing note or total from a row that was cut short, which starts as others do."""
        opening = row.cells[0]
        above = [
            other.cells[:1]
            for other in sample_rows(self.text, self.delimiter)
            if self.body_start <= other.start < row.start and len(other.raw) == len(self.header)
        ]
        if not above or not opening or DIGIT_FIRST.match(opening):
            return False
        wordier = opening.count(" ") > max(cells[0].count(" ") for cells in above)
        return wordier or mostly_digits(above, 0) or bool(_NOTE.match(opening))

    def _wrong_width(self, row: Row) -> str:
        """Return the error message for a row with too few or too many cells."""
        short = len(row.raw) < len(self.header)
        return (
            f"{self.text.name}, line {row.line}: the row has {counted(len(row.raw), 'column')} "
            f"but the header has {len(self.header)}. "
            + (
                "Was the download cut short? A note among the rows must start with #."
                if short
                else f"Put quotes around cells that hold {DELIMITERS[self.delimiter]}."
            )
        )


def split_cell(raw: bytes) -> tuple[bytes, bytes, bytes]:
    """Split a cell into its opening padding and quote, its value as written, and the rest."""
    value = raw.strip()
    start = len(raw) - len(raw.lstrip())
    if len(value) > 1 and value[0] == value[-1] == ord('"'):
        start += len(value) - len(value[1:].lstrip())
        value = value[1:-1].strip()
    return raw[:start], value, raw[start + len(value) :]


def cell_value(raw: bytes) -> str:
    """Return the value of a cell as it is written, without its quotes and padding."""
    if b'"' not in raw:
        return decode(raw.strip())
    before, value, _ = split_cell(raw)
    return decode(value.replace(b'""', b'"') if b'"' in before else value)


def sample_rows(
    text: TextFile, delimiter: bytes, count: int = HEADER_SAMPLE_ROWS, *, in_head: bool = False
) -> list[Row]:
    """Return the first rows of a file that are not empty, split at this delimiter.

    With `in_head`, it looks no further than the file's head, however long its lines are.
    """
    top = text.head if in_head else text.first_lines
    whole_lines = top[: top.rfind(text.newline[-1:]) + 1]
    head = whole_lines if whole_lines.count(text.newline[-1:]) > 2 else top
    rows, blank = [], b' \t"' + delimiter
    filled = (row for row in _rows([head], delimiter, text) if row.text.strip(blank))
    try:
        for row in islice(filled, count):
            rows.append(row)
    except InputError:
        pass  # The head may end inside a quoted cell.
    return rows


def _rows(blocks: Iterable[bytes], delimiter: bytes, text: TextFile) -> Iterator[Row]:
    """Yield the rows in `blocks` of whole lines of the file `text`, split at `delimiter`.

    A row goes on over any line break inside quotes.
    """
    line_end = text.newline[-1:]
    open_row: list[bytes] = []  # the lines so far of a row with a line break inside quotes
    number = offset = start = 0
    for block in blocks:
        for line in block.removesuffix(line_end).split(line_end):
            number += 1
            if not open_row:
                start = offset
            offset += len(line) + 1
            if open_row:
                open_row.append(line)
                if stays_open(b'"' + line, delimiter):
                    if offset - start > text.source.limits.line_bytes:
                        raise _never_closed(text, number - len(open_row) + 1)
                    continue
                line = line_end.join(open_row)
            elif b'"' in line and line[:1] != b"#" and stays_open(line, delimiter):
                open_row = [line]
                continue
            line = line.rstrip(b"\r\x1a")
            first_line = number - len(open_row) + 1 if open_row else number
            yield Row(first_line, start, line, split_row(line, delimiter), delimiter)
            open_row.clear()
    if open_row:
        raise _never_closed(text, number - len(open_row) + 1)


def _never_closed(text: TextFile, line: int) -> InputError:
    """Make the error for a quote that opens on this line and never closes."""
    return InputError(
        f"{text.name}, line {line}: a quote opens and never closes. Was the download cut short?"
    )


def stays_open(line: bytes, delimiter: bytes) -> bool:
    """Tell whether a line ends inside a quoted cell."""
    return _patterns(delimiter)[1].fullmatch(line) is not None


def split_row(line: bytes, delimiter: bytes) -> list[bytes]:
    """Split one row into its cells, which keep their quotes and padding."""
    if b'"' in line:
        return _patterns(delimiter)[0].findall(line if delimiter == SPACES else line + delimiter)
    return line.split(None if delimiter == SPACES else delimiter)


@cache
def _patterns(delimiter: bytes) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """Return patterns for a cell, and for a line that ends inside quotes. Neither backtracks."""
    unclosed = rb'"(?:[^"]++|"")*+'
    if delimiter == SPACES:
        cell = rb'%b"\S*+|(?!")\S++' % unclosed
        return re.compile(cell), re.compile(rb"\s*+(?:(?:%b)\s++)*+%b" % (cell, unclosed))
    end = re.escape(delimiter)
    # As in most readers, a quote counts only where it opens a cell.
    cell = rb'((?: *+%b"|(?! *+"))[^%b]*+)%b' % (unclosed, end, end)
    return re.compile(cell), re.compile(
        rb"(?:%b)*+ *+%b" % (cell.replace(b"((", b"(?:(", 1), unclosed)
    )
