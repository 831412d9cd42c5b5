"""Guess the delimiter and the header of delimited text from its first rows."""

from collections import Counter
from typing import NamedTuple
from weakref import WeakKeyDictionary

from dyepack.errors import NoRowsError
from dyepack.files.sources import Source
from dyepack.files.text import TextFile
from dyepack.tabular.formats.csv.delimited import (
    DELIMITERS,
    SPACES,
    DelimitedText,
    Row,
    cell_value,
    sample_rows,
    split_row,
)
from dyepack.tabular.headers import find_header, is_full, names_numbers

# Each domain asks about the same file in turn.
_GUESSED: WeakKeyDictionary[Source, tuple[bytes, tuple[str, ...], bool, int]] = WeakKeyDictionary()


class _Guess(NamedTuple):
    delimited: DelimitedText
    share: float  # of the rows that have the commonest width
    merit: tuple[bool, bool, bool, int]  # the greatest wins among delimiters that split evenly


def open_delimited(text: TextFile) -> DelimitedText:
    """Return a text file with the delimiter and the header that suit it best."""
    if text.source not in _GUESSED:
        best = _best_guess(text)
        _GUESSED[text.source] = best.delimiter, best.header, best.has_header, best.body_start
    return DelimitedText(text, *_GUESSED[text.source])


def _best_guess(text: TextFile) -> DelimitedText:
    """Try each delimiter on a file's first rows, and return the file as the best one splits it."""
    present = [each for each in DELIMITERS if each in text.head or each == SPACES]
    guesses = [guess for delimiter in present if (guess := _try_delimiter(text, delimiter))]
    if not guesses:
        rows = [row for row in sample_rows(text, b",") if not row.text.startswith(b"#")]
        if not rows:
            raise NoRowsError(f"{text.name} has no rows of data.")
        return _with_header(text, rows, 0, 1)
    best = max(guess.share for guess in guesses)
    # Decimal commas and times split every row evenly too, but they do not split the header.
    return max((x for x in guesses if x.share >= 0.8 * best), key=lambda x: x.merit).delimited


def _try_delimiter(text: TextFile, delimiter: bytes) -> _Guess | None:
    """Return the file as this delimiter splits it, with scores for how well that fits.

    Return None unless it splits most of the rows.
    """
    rows = sample_rows(text, delimiter)
    data = [row for row in rows if not row.text.startswith(b"#")]
    if len(data) <= 1:
        data = rows
    widths = Counter(len(row.raw) for row in reversed(data) if len(row.raw) > 1)
    if not widths:
        return None
    width, count = widths.most_common(1)[0]
    opening = next((row for row in data if _may_open(row, width)), None)
    if opening is None or 4 * widths.total() < len(data):
        return None
    first = rows.index(opening)
    if widths.total() < (0.8 if delimiter == SPACES else 0.5) * len(data[first:]):
        return None
    found = _with_header(text, rows, first, width)
    body = [row.cells for row in rows[first:] if len(row.raw) == width]
    is_sure = found.has_header and names_numbers(found.header, body)
    merit = found.has_header, is_sure, delimiter != SPACES, len(found.header)
    return _Guess(found, count / len(data), merit)


def _may_open(row: Row, width: int) -> bool:
    """Tell whether a table of this width could start with this row."""
    if row.delimiter == SPACES or len(row.raw) < width:
        return len(row.raw) == width
    return is_full(row.cells)


def _with_header(text: TextFile, rows: list[Row], first: int, width: int) -> DelimitedText:
    """Return the file with its header and the start of its data found.

    `rows` are its first rows, `rows[first]` is the first full one, and `width` counts the columns.
    """
    cells, delimiter = [row.cells for row in rows], rows[0].delimiter
    # Mechanical Turk heads two last columns that no row reaches. Among names that are all quoted,
    # a surplus cannot come from a delimiter within a name.
    if all(name.startswith(b'"') for name in rows[first].raw):
        cells[first] = cells[first][: max(map(len, cells[first + 1 :]), default=None)]
    if first:  # The row above may be a header that is a comment, or that lacks one name.
        names = [*map(cell_value, split_row(rows[first - 1].text.lstrip(b"# "), delimiter))]
        if len(names) == width - 1 and width > 2 and delimiter != SPACES:
            # Either the rows end with a delimiter, or R wrote row names with no heading.
            names.insert(0 if cells[first][-1] else width, "")
        cells[first - 1] = names
    names_found, is_given, body = find_header(cells, first, width, [row.line for row in rows])
    start = rows[body - 1].start + len(rows[body - 1].text) if body > first else rows[body].start
    return DelimitedText(text, delimiter, tuple(names_found), is_given, start)
