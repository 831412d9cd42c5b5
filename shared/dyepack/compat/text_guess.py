"""How 0.2.0 guessed the encoding, delimiter, header and footer of delimited text. Never change it.

The layouts of 0.1.0 and 0.2.0 hold row numbers but no schema. With any other guess, their marks
would land on other rows.
"""

import codecs
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dyepack.errors import InputError
from dyepack.files.encodings import Encoding
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.tabular.blanks import with_blanks
from dyepack.tabular.columns import Column, fold, read_amount, spread
from dyepack.tabular.formats.csv.delimited import SPACES, DelimitedText, Row, sample_rows, split_row
from dyepack.tabular.formats.csv.table import CsvTable
from dyepack.tabular.schema import ColumnSchema, numbered_header
from dyepack.tabular.table import Table
from dyepack.tabular.values import read_times

BLANKS = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n", "?", "-", ".", "*", "%"))

_ONLY_REGIONS = {"anz", "apac", "apj", "emea", "eu", "eur", "latam", "mea", "mena", "oc"}
_REGIONS = {*_ONLY_REGIONS, "af", "an", "as", "cn", "kr", "me", "row", "sa"}
_DIGIT_FIRST = re.compile(r"[-+]?[.,]?\d")
_FIGURE = re.compile(r"\W*\d")
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average)\b.{0,20}")

_Rows = Sequence[Sequence[str]]


def open_old_text(source: Source) -> TextFile:
    """Open a text file in the encoding, and with the line ending, that 0.2.0 took it to have."""
    encoding = _encoding(open_text(source, Encoding("utf-8"), b"\n").head)
    head = open_text(source, encoding, b"\n").head
    sample = head[: 1 << 14] if b"\n" in head[: 1 << 14] else head
    feeds = sample.count(b"\n")
    newline = b"\r\n" if 2 * sample.count(b"\r\n") > feeds else b"\n"
    return open_text(source, encoding, b"\r" if sample.count(b"\r") > 3 * feeds else newline)


def split_old_text(text: TextFile) -> DelimitedText:
    """Return the text with the delimiter and the header that 0.2.0 found."""
    present = [x for x in (b"\t", b";", b"|", b",", SPACES) if x in text.head or x == SPACES]
    if not (guesses := [guess for delimiter in present if (guess := _try(text, delimiter))]):
        rows = [
            row
            for row in sample_rows(text, b",", 300, in_head=True)
            if not row.text.startswith(b"#")
        ]
        if not rows:
            raise InputError(f"{text.name} has no rows of data.")
        return _with_header(text, [], rows, 1)
    best = max(share for share, *_ in guesses)
    return max((x for x in guesses if x[0] >= 0.8 * best), key=lambda x: x[1])[2]


def old_table(delimited: DelimitedText) -> CsvTable:
    """Return the table without the further header rows and the footers that 0.2.0 found."""
    every = CsvTable(delimited, (), lenient=True)
    count, width = every.rows, len(every.header)
    top, bottom = (
        list(zip(*(every.written(column, rows) for column in range(width)), strict=True))
        for rows in (np.arange(count)[:30], np.arange(count)[-30:])
    )
    first, most, stop = 0, min(3, len(top) - 2), len(bottom)
    while first < most and _is_extra_header(top[first], top[most:]):
        first += 1
    while stop > 1 and _is_footer(bottom[stop - 1], bottom[: max(len(bottom) // 2, 1)]):
        stop -= 1
    return every.skipping([[0, first], [max(count - len(bottom) + stop, first), count]])


def old_column(table: Table, index: int) -> Column:
    """Read a column with the blanks that 0.2.0 saw in it."""
    column = table.read_column(index)
    others = set(column.labels) - BLANKS if len(column.labels) <= 300 else set()
    regions = others & _ONLY_REGIONS and others <= _REGIONS
    codes = len(others) > 2 and all(len(label) == 2 and label.isalpha() for label in others)
    is_real = regions or (codes and "" in column.labels)
    return with_blanks(column, BLANKS - {"na"} if is_real else BLANKS)


def old_column_schema(table: Table, index: int, is_key: bool) -> ColumnSchema:
    """Return the type and the blank values that 0.2.0 saw in the column at `index`.

    The blanks are worked out from its cells only if it `is_key`. Otherwise they are the usual ones.
    """
    sample = map(fold, table.written(index, spread(table.rows, 100)))
    filled = [cell for cell in sample if cell not in BLANKS]
    is_number = bool(filled) and all(read_amount(cell) is not None for cell in filled)
    kind = "number" if is_number else "date" if read_times(filled) else "text"
    return ColumnSchema(kind, "", sorted(old_column(table, index).blanks if is_key else BLANKS))


def _encoding(start: bytes) -> Encoding:
    """Guess the encoding from a file's first bytes, as 0.2.0 did."""
    for codec in ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be"):
        if start.startswith(bom := "\ufeff".encode(codec)):
            return Encoding(codec, bom)
    sample = start[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) <= max(even, odd) / 20:
        return Encoding("utf-16-le" if odd > even else "utf-16-be")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return Encoding("cp1252")
    return Encoding("utf-8")


def _try(text: TextFile, delimiter: bytes) -> tuple[float, tuple[int, ...], DelimitedText] | None:
    """Split the text by one delimiter, or return None if it does not fit.

    Return the share of rows that have the usual width, a tuple to rank delimiters by, and the split
    text.
    """
    rows = sample_rows(text, delimiter, 300, in_head=True)
    data = [row for row in rows if not row.text.startswith(b"#")]
    data = data if len(data) > 1 else rows
    if not (widths := Counter(len(row.raw) for row in reversed(data) if len(row.raw) > 1)):
        return None
    width, count = widths.most_common(1)[0]
    first = next((rows.index(row) for row in data if _opens(row, width)), None)
    least = (0.8 if delimiter == SPACES else 0.5) * len(data[first:])
    if first is None or widths.total() < max(least, len(data) / 4):
        return None
    found = _with_header(text, rows[:first], rows[first:], width)
    body = [row.cells for row in rows[first:] if len(row.raw) == width]
    is_sure = found.has_header and _names_numbers(found.header, body)
    merit = found.has_header, is_sure, delimiter != SPACES, len(found.header)
    return count / len(data), merit, found


def _opens(row: Row, width: int) -> bool:
    """Tell whether a row is full enough to be the first of a table with `width` columns."""
    if row.delimiter == SPACES or len(cells := row.cells) < width:
        return len(row.raw) == width
    return bool(cells[-1]) or 2 * sum(map(bool, cells)) > width


def _with_header(text: TextFile, above: list[Row], rows: list[Row], width: int) -> DelimitedText:
    """Return the text as a table of `width` columns, with its header found or made up.

    The header is one of the first `rows`, or the last of the lines `above` them.
    """
    first, delimiter = rows[0], rows[0].delimiter
    body = [row.cells for row in rows[1:] if len(row.raw) == width]
    for i in range(min(len(rows) - 2, 10), 0, -1):
        names, repeats = rows[i].cells, rows[i].text.lower() == first.text.lower()
        if len(names) == width and not repeats and _is_header(names, body[i:]):
            after_gap = rows[i].line - rows[i - 1].line > rows[i + 1].line - rows[i].line == 1
            numeric = any(_mostly_digits(body[i:], c) for c in range(width))
            if (after_gap or numeric) and all(map(_is_name, (*names, first.cells[0]))):
                return _with_header(text, rows[:i], rows[i:], width)
    if _is_header(first.cells, body):
        end = first.start + len(first.text)
        return DelimitedText(text, delimiter, tuple(first.cells), True, end)
    if above:
        names = first._replace(raw=split_row(above[-1].text.lstrip(b"# "), delimiter)).cells
        if len(names) == width - 1 and width > 2 and delimiter != SPACES:
            names.insert(0 if first.cells[-1] else width, "")
        if len(names) == width and any(names[1:]) and _is_header(names, body):
            return DelimitedText(text, delimiter, tuple(names), True, first.start)
    return DelimitedText(text, delimiter, numbered_header(width), False, first.start)


def _is_name(cell: str) -> bool:
    """Tell whether a cell could be a heading: it is not blank, NA or led by a digit."""
    return bool(cell) and not _DIGIT_FIRST.match(cell) and cell.upper() not in ("NA", "NULL", "NAN")


def _mostly_digits(body: _Rows, column: int) -> bool:
    """Tell whether most filled cells of a column in the rows `body` start as numbers do."""
    cells = [row[column] for row in body if column < len(row) and row[column]]
    return 2 * sum(bool(_DIGIT_FIRST.match(cell)) for cell in cells) > len(cells)


def _names_numbers(names: Sequence[str], body: _Rows) -> bool:
    """Tell whether any of `names` is a word above a column of numbers in the rows `body`."""
    return any(_is_name(name) and _mostly_digits(body, c) for c, name in enumerate(names))


def _is_header(names: Sequence[str], body: _Rows) -> bool:
    """Tell whether the cells `names` are a header, by how they differ from the rows `body`."""
    body = [row for row in body if row != names]
    named = [(column, name) for column, name in enumerate(names) if name]
    recurring = [c for c, name in named if any(row[c : c + 1] == [name] for row in body)]
    if _names_numbers(names, body):
        return 2 * sum(_is_name(names[c]) for c in recurring) < len(named)
    if 4 * len(recurring) > len(named) or len({name for _, name in named}) < len(named):
        return False
    if recurring or not named:
        return len(named) > 8
    return _is_name(named[0][1]) or any(
        _DIGIT_FIRST.match(name) and body and not _mostly_digits(body, c) for c, name in named
    )


def _filled(body: _Rows, column: int) -> list[str]:
    """Return the cells of a column that are not blank, in the rows `body`."""
    return [row[column] for row in body if fold(row[column]) not in BLANKS]


def _has_figures(body: _Rows, column: int) -> bool:
    """Tell whether a column of the rows `body` is mostly filled, and only with numbers."""
    return 2 * len(cells := _filled(body, column)) > len(body) and all(map(_FIGURE.match, cells))


def _is_extra_header(cells: Sequence[str], body: _Rows) -> bool:
    """Tell whether a row is a further header, such as of units, above the rows `body`."""
    filled = [column for column, cell in enumerate(cells) if fold(cell) not in BLANKS]
    figures = [column for column in filled if _has_figures(body, column)]
    words = [column for column in figures if not _FIGURE.match(cells[column])]
    if not words or len(words) < 0.7 * len(figures):
        return False
    others = [column for column in filled if column not in figures]
    recurring = [column for column in others if cells[column] in _filled(body, column)]
    return not others or (len(words) > 1 and 2 * len(recurring) <= len(others))


def _is_footer(cells: Sequence[str], body: _Rows) -> bool:
    """Tell whether a row is a total or a note below the table, judging by the rows `body`."""
    filled = [column for column, cell in enumerate(cells) if cell]
    if not filled or _FIGURE.match(opening := cells[filled[0]]):
        return False
    misplaced = _has_figures(body, filled[0]) and fold(opening) not in BLANKS
    if _TOTAL.fullmatch(fold(opening)) and opening not in _filled(body, filled[0]):
        return misplaced or (filled[0] == 0 and len(filled) < len(cells))
    return filled == [0] and len(cells) > 1 and (misplaced or opening.count(" ") > 2)
