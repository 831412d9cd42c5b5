"""Delimited text: find its delimiter and header, and give its rows with their places."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

from dyepack.errors import InputError
from dyepack.files.encodings import decode
from dyepack.files.sources import Source
from dyepack.files.text import TextFile
from dyepack.wording import counted

SPACES = b" "  # stands for any run of spaces and tabs
DELIMITERS = {b"\t": "tabs", b";": "semicolons", b"|": "bars", b",": "commas", SPACES: "spaces"}

_JUDGED: WeakKeyDictionary[Source, tuple[bytes, tuple[str, ...], bool, int]] = WeakKeyDictionary()
_SAMPLE_ROWS = 300
_MOST_NOTES = 30
_NOTE = re.compile(r"(total|sum|source|note)s?\b|\W", re.I)
_DIGIT_FIRST = re.compile(r"[-+]?[.,]?\d")


class Row(NamedTuple):
    line: int  # counted from 1
    start: int  # its offset in the content
    text: bytes  # without the line ending
    raw: list[bytes]  # each cell as written, with its quotes and padding
    delimiter: bytes

    @property
    def cells(self) -> list[str]:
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
    text: TextFile
    delimiter: bytes
    header: tuple[str, ...]  # "1", "2", … where the file has none
    has_header: bool
    body_start: int  # the offset in the content from which rows are data

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the header has, in any letter case."""
        folded = [name.casefold() for name in self.header]
        return next((folded.index(n.casefold()) for n in names if n.casefold() in folded), None)

    def rows(self, *, lenient: bool = False) -> Iterator[Row]:
        """The data: no empty rows, comments or repeats of the header. Each has every column.

        A row of another width is refused. With `lenient`, which suits a leak, it is left out.
        """
        rows = _rows(self.text.blocks(), self.delimiter, self.text)
        return self.judged((row for row in rows if row.start >= self.body_start), lenient)

    def judged(self, rows: Iterable[Row], lenient: bool, last_start: int = -1) -> Iterator[Row]:
        """The data among these rows. `last_start` is that of the last row known to be data."""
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
        """A row that was cut short starts as the others do. A note or a total does not."""
        opening = row.cells[0]
        above = [
            other.cells[:1]
            for other in _sample(self.text, self.delimiter)
            if self.body_start <= other.start < row.start and len(other.raw) == len(self.header)
        ]
        if not above or not opening or _DIGIT_FIRST.match(opening):
            return False
        wordier = opening.count(" ") > max(cells[0].count(" ") for cells in above)
        return wordier or _mostly_digits(above, 0) or bool(_NOTE.match(opening))

    def _wrong_width(self, row: Row) -> str:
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


def open_delimited(text: TextFile) -> DelimitedText:
    """Judge the delimiter and the header by the head of the file."""
    if sheet := text.sheet:
        return DelimitedText(
            text, b"\t", sheet.header, sheet.has_header, max(int(sheet.starts[0]) - 1, 0)
        )
    # Each family of formats asks about the same file.
    if text.source not in _JUDGED:
        table = _judged(text)
        _JUDGED[text.source] = table.delimiter, table.header, table.has_header, table.body_start
    return DelimitedText(text, *_JUDGED[text.source])


def _judged(text: TextFile) -> DelimitedText:
    present = [each for each in DELIMITERS if each in text.head or each == SPACES]
    guesses = [guess for delimiter in present if (guess := _guess(text, delimiter))]
    if not guesses:
        rows = _sample(text, b",")
        rows = [row for row in rows if not row.text.startswith(b"#")]
        if not rows:
            raise InputError(f"{text.name} has no rows of data.")
        return _table(text, [], rows, 1)
    best = max(guess.share for guess in guesses)
    # Decimal commas and times split every row evenly too, but they do not split the header.
    return max((guess for guess in guesses if guess.share >= 0.8 * best), key=_Guess.merit).table


def split_cell(raw: bytes) -> tuple[bytes, bytes, bytes]:
    """A cell as its opening padding and quote, its value as written, and what closes it."""
    value = raw.strip()
    start = len(raw) - len(raw.lstrip())
    if len(value) > 1 and value[0] == value[-1] == ord('"'):
        start += len(value) - len(value[1:].lstrip())
        value = value[1:-1].strip()
    return raw[:start], value, raw[start + len(value) :]


def cell_value(raw: bytes) -> str:
    if b'"' not in raw:
        return decode(raw.strip())
    before, value, _ = split_cell(raw)
    return decode(value.replace(b'""', b'"') if b'"' in before else value)


@dataclass(frozen=True)
class _Guess:
    table: DelimitedText
    share: float  # of its rows that have one width
    names_numbers: bool  # the surest sign of a header: a name above a column of numbers

    def merit(self) -> tuple[bool, bool, bool, int]:
        table = self.table
        return table.has_header, self.names_numbers, table.delimiter != SPACES, len(table.header)


def _guess(text: TextFile, delimiter: bytes) -> _Guess | None:
    rows = _sample(text, delimiter)
    data = [row for row in rows if not row.text.startswith(b"#")]
    if len(data) <= 1:
        data = rows
    widths = Counter(len(row.raw) for row in reversed(data) if len(row.raw) > 1)
    if not widths:
        return None
    width, count = widths.most_common(1)[0]
    opening = next((row for row in data if _opens(row, width)), None)
    first = rows.index(opening) if opening else None
    if first is None or widths.total() < (0.8 if delimiter == SPACES else 0.5) * len(data[first:]):
        return None
    if 4 * widths.total() < len(data):
        return None
    table = _table(text, rows[:first], rows[first:], width)
    body = [row.cells for row in rows[first:] if len(row.raw) == width]
    return _Guess(table, count / len(data), table.has_header and _names_numbers(table.header, body))


def _opens(row: Row, width: int) -> bool:
    """Whether a table could start here. A spreadsheet pads its title with empty cells."""
    cells = row.cells
    if row.delimiter == SPACES or len(cells) < width:
        return len(cells) == width
    return bool(cells[-1]) or 2 * sum(map(bool, cells)) > width


def _table(text: TextFile, above: Sequence[Row], rows: Sequence[Row], width: int) -> DelimitedText:
    body = [row.cells for row in rows[1:] if len(row.raw) == width]
    for i in range(min(len(rows) - 2, 10), 0, -1):
        # What is above may be a title or a preamble that happens to be as wide as the table.
        names = rows[i].cells
        after_gap = rows[i].line - rows[i - 1].line > rows[i + 1].line - rows[i].line == 1
        repeats = rows[i].text.lower() == rows[0].text.lower()
        if len(names) == width and not repeats and _is_header(names, body[i:]):
            numeric = [c for c in range(width) if _mostly_digits(body[i:], c)]
            if (after_gap or numeric) and all(map(_is_name, names)) and _is_name(rows[0].cells[0]):
                return _table(text, rows[:i], rows[i:], width)
    first, delimiter = rows[0], rows[0].delimiter
    if _is_header(first.cells, body):
        return DelimitedText(
            text, delimiter, tuple(first.cells), True, first.start + len(first.text)
        )
    if above:
        names = [cell_value(cell) for cell in split_row(above[-1].text.lstrip(b"# "), delimiter)]
        if len(names) == width - 1 and width > 2 and delimiter != SPACES:
            # Either the rows end with a delimiter, or R wrote row names with no heading.
            names.insert(0 if first.cells[-1] else width, "")
        if len(names) == width and any(names[1:]) and _is_header(names, body):
            return DelimitedText(text, delimiter, tuple(names), True, first.start)
    return DelimitedText(
        text, delimiter, tuple(str(i + 1) for i in range(width)), False, first.start
    )


def _is_name(cell: str) -> bool:
    return bool(cell) and not _DIGIT_FIRST.match(cell) and cell.upper() not in ("NA", "NULL", "NAN")


def _mostly_digits(body: Sequence[Sequence[str]], column: int) -> bool:
    cells = [row[column] for row in body if column < len(row) and row[column]]
    return 2 * sum(bool(_DIGIT_FIRST.match(cell)) for cell in cells) > len(cells)


def _names_numbers(names: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    return any(_is_name(name) and _mostly_digits(body, c) for c, name in enumerate(names))


def _is_header(names: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """Names differ in kind from the cells below them, or at least are not among them."""
    body = [row for row in body if row != names]
    named = [(column, name) for column, name in enumerate(names) if name]
    recurring = [c for c, name in named if any(row[c : c + 1] == [name] for row in body)]
    if _names_numbers(names, body):
        return 2 * sum(_is_name(names[c]) for c in recurring) < len(named)
    if 4 * len(recurring) > len(named) or len({name for _, name in named}) < len(named):
        return False
    if recurring or not named:
        return len(named) > 8
    # Steps may be named by dates or numbers, above cells that are words.
    return _is_name(named[0][1]) or any(
        _DIGIT_FIRST.match(name) and body and not _mostly_digits(body, c) for c, name in named
    )


def _sample(text: TextFile, delimiter: bytes) -> list[Row]:
    whole_lines = text.head[: text.head.rfind(text.newline[-1:]) + 1]
    head = whole_lines if whole_lines.count(text.newline[-1:]) > 2 else text.head
    rows, blank = [], b' \t"' + delimiter
    filled = (row for row in _rows([head], delimiter, text) if row.text.strip(blank))
    try:
        for row in islice(filled, _SAMPLE_ROWS):
            rows.append(row)
    except InputError:
        pass  # The head may end inside a quoted cell.
    return rows


def _rows(blocks: Iterable[bytes], delimiter: bytes, text: TextFile) -> Iterator[Row]:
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
                if _stays_open(b'"' + line, delimiter):
                    if offset - start > text.source.limits.line_bytes:
                        raise _never_closed(text, number - len(open_row) + 1)
                    continue
                line = line_end.join(open_row)
            elif b'"' in line and line[:1] != b"#" and _stays_open(line, delimiter):
                open_row = [line]
                continue
            line = line.rstrip(b"\r\x1a")
            first_line = number - len(open_row) + 1 if open_row else number
            yield Row(first_line, start, line, split_row(line, delimiter), delimiter)
            open_row.clear()
    if open_row:
        raise _never_closed(text, number - len(open_row) + 1)


def _never_closed(text: TextFile, line: int) -> InputError:
    return InputError(
        f"{text.name}, line {line}: a quote opens and never closes. Was the download cut short?"
    )


def _stays_open(line: bytes, delimiter: bytes) -> bool:
    return _patterns(delimiter)[1].fullmatch(line) is not None


def split_row(line: bytes, delimiter: bytes) -> list[bytes]:
    if b'"' in line:
        return _patterns(delimiter)[0].findall(line if delimiter == SPACES else line + delimiter)
    return line.split(None if delimiter == SPACES else delimiter)


@cache
def _patterns(delimiter: bytes) -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """One matches a cell; the other, a line that ends inside quotes. Neither backtracks."""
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
