"""Guess which rows of a table are its header, and which are units, totals or notes.

Only registration and leaks are read with these guesses. A copy is rendered from the stored result,
so they may change freely.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dyepack.errors import InputError
from dyepack.tabular.columns import BLANKS, fold
from dyepack.tabular.schema import numbered_header

# How many rows at each end of a table are searched for further header rows and for footers.
EDGE_ROWS = 30
HEADER_SAMPLE_ROWS = 300
DIGIT_FIRST = re.compile(r"[-+]?[.,]?\d")

_MOST_TITLE_ROWS = 10
_MOST_EXTRA_HEADERS = 3
_FEWEST_BELOW = 5
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average)\b.{0,20}")
_FULL_MARKS = re.compile(r"(points|marks) possible|(max\.?|maximum|possible) (points|marks|score)")
_FIGURE = re.compile(r"\W*\d")

CellRows = Sequence[Sequence[str]]


class Header(NamedTuple):
    names: Sequence[str]
    is_given: bool  # whether the file has these names; else they are numbers
    body: int  # the index of the first row below the header and any title


def find_header(rows: CellRows, first: int, width: int, lines: Sequence[int] = ()) -> Header:
    """Find the header among a table's top `rows`, and where the data starts below it.

    `first` is the index of the first full row, and `width` the number of columns. `lines` gives
    each row's line in the file, since an empty line often ends a title.
    """
    body = [row for row in rows[first + 1 :] if len(row) == width]
    # What looks like the header may be a title that happens to be as wide as the table.
    for down in range(min(len(rows) - first - 2, _MOST_TITLE_ROWS), 0, -1):
        at, below = first + down, body[down:]
        names = rows[at]
        if len(names) != width or not all(map(_is_name, names)):
            continue
        repeats = list(map(str.lower, names)) == list(map(str.lower, rows[first]))
        if repeats or not _is_header(names, below):
            continue
        breaks = "".join(rows[at - 1]).count("\n")  # A quoted cell may span lines.
        after_gap = lines and lines[at] - lines[at - 1] - breaks > lines[at + 1] - lines[at] == 1
        has_figures = any(mostly_digits(below, c) for c in range(width))
        stands_out = after_gap or (has_figures and not _names_every_column(rows[first]))
        if stands_out and _is_name(rows[first][0]):
            return find_header(rows, at, width, lines)
    if _is_header(rows[first], body):
        return Header(tuple(rows[first]), True, first + 1)
    above = rows[first - 1] if first else ()
    if len(above) == width and any(above[1:]) and _is_header(above, body):
        return Header(tuple(above), True, first)
    return Header(numbered_header(width), False, first)


def find_sheet_header(rows: CellRows) -> Header:
    """Find the header among the top rows of a sheet, which are all equally wide and not empty."""
    first = next((at for at, row in enumerate(rows) if is_full(row)), 0)
    return find_header(rows, first, len(rows[0]))


class Top(NamedTuple):
    """The rows at the top of a table, from the first that is as wide as the table."""

    first: int  # the index of that row; titles and comments may stand above it
    header_rows: int  # how many of them are above the data
    names_at: int | None  # the index of the row that names the columns, if one does

    @classmethod
    def of(cls, above: CellRows, width: int, names_at: int | None) -> Top:
        """Find where the header starts among the rows `above` the data, and how many rows it has.

        `width` is the number of columns, and `names_at` the index of the row of names, if any.
        """
        full = (at for at, row in enumerate(above) if len(row) == width and is_full(row))
        first = min(next(full, len(above)), len(above) if names_at is None else names_at)
        return cls(first, len(above) - first, names_at)

    def restated(self, count: int, rows: CellRows, names: Sequence[str]) -> Header:
        """Return the header if `count` of the `rows` are header rows. `names` were guessed."""
        body = self.first + count
        if body >= len(rows):
            raise InputError(f"No row of data is found below {count:,} header rows.")
        if self.names_at is not None and self.names_at < body:
            return Header(names, True, body)
        own = tuple(rows[self.first]) if count else numbered_header(len(names))
        return Header(own, count > 0, body)


def is_full(cells: Sequence[str]) -> bool:
    """Tell whether a row fills its last cell or most of its cells, as a title does not."""
    return bool(cells[-1]) or 2 * sum(map(bool, cells)) > len(cells)


def mostly_digits(body: CellRows, column: int) -> bool:
    """Tell whether most of a column's filled cells start as numbers do."""
    cells = [row[column] for row in body if column < len(row) and row[column]]
    return 2 * sum(bool(DIGIT_FIRST.match(cell)) for cell in cells) > len(cells)


def names_numbers(names: Sequence[str], body: CellRows) -> bool:
    """Tell whether a name stands above a column of numbers, the surest sign of a header."""
    return any(_is_name(name) and mostly_digits(body, c) for c, name in enumerate(names))


def data_between(top: CellRows, bottom: CellRows, rows: int) -> range:
    """Return the range of a table's rows that are data, and no extra header or footer.

    `rows` is their number, and `top` and `bottom` are the cells of the first and last EDGE_ROWS.
    """
    first, stop = 0, len(bottom)
    if len(top) > 2:
        most = min(_MOST_EXTRA_HEADERS, len(top) - 2)
        while first < most and _is_extra_header(top[first], top[most:]):
            first += 1
    while stop > 1 and _is_footer(bottom[stop - 1], bottom[: max(len(bottom) // 2, 1)]):
        stop -= 1
    return range(first, max(rows - len(bottom) + stop, first))


def _is_name(cell: str) -> bool:
    """Tell whether a cell could be a heading: it is not empty, NA or the start of a number."""
    return bool(cell) and not DIGIT_FIRST.match(cell) and cell.upper() not in ("NA", "NULL", "NAN")


def _names_every_column(cells: Sequence[str]) -> bool:
    """Tell whether a row has three or more cells, all different names, as a title seldom has."""
    return len(set(cells)) == len(cells) > 2 and all(map(_is_name, cells))


def _is_header(names: Sequence[str], body: CellRows) -> bool:
    """Tell whether the row `names` is a header for the rows of `body`.

    Names differ in kind from the cells below them, or at least are not among those cells.
    """
    body = [row for row in body if row != names]
    named = [(column, name) for column, name in enumerate(names) if name]
    recurring = [c for c, name in named if any(name in row[c : c + 1] for row in body)]
    if names_numbers(names, body):
        return 2 * sum(_is_name(names[c]) for c in recurring) < len(named)
    if 4 * len(recurring) > len(named) or len({name for _, name in named}) < len(named):
        return False
    if recurring or not named:
        return len(named) > 8
    # The steps of a sequence may be named by dates or numbers, above cells that are words.
    return _is_name(named[0][1]) or any(
        DIGIT_FIRST.match(name) and body and not mostly_digits(body, c) for c, name in named
    )


def _filled(body: CellRows, column: int) -> list[str]:
    """Return the cells of one column that are not blank."""
    return [row[column] for row in body if fold(row[column]) not in BLANKS]


def _has_figures(body: CellRows, column: int) -> bool:
    """Tell whether a column is mostly filled, and only with cells that start as numbers do."""
    cells = _filled(body, column)
    return 2 * len(cells) > len(body) and all(map(_FIGURE.match, cells))


def _is_extra_header(cells: Sequence[str], body: CellRows) -> bool:
    """Tell whether a row is a further header, such as units, above the rows of `body`.

    Such a row has words above the figures. So may a row of data with one value withheld.
    """
    filled = [column for column, cell in enumerate(cells) if fold(cell) not in BLANKS]
    figures = [column for column in filled if _has_figures(body, column)]
    # A unit may start with a digit, as 10^9/L does.
    words = [column for column in figures if not _FIGURE.match(cells[column])]
    # A survey's second header row is empty above the id and dates that every answer has.
    complete = [column for column in range(len(cells)) if all(row[column] for row in body)]
    empty = [column for column in complete if not cells[column]]
    only_words = bool(words) and set(complete) <= {*empty, *words}
    lacks_ids = empty[:2] == [0, 1] or (only_words and len(empty) > 2)
    if filled and words == figures and lacks_ids and len(body) >= _FEWEST_BELOW:
        return True
    # A gradebook gives each assignment's full marks in a row that has no student's id.
    if empty and filled and _FULL_MARKS.fullmatch(fold(cells[filled[0]])):
        return True
    if not words or len(words) < 0.7 * len(figures):
        return False
    others = [column for column in filled if column not in figures]
    recurring = [column for column in others if cells[column] in _filled(body, column)]
    return not others or (len(words) > 1 and 2 * len(recurring) <= len(others))


def _is_footer(cells: Sequence[str], body: CellRows) -> bool:
    """Tell whether a row is a total or a note below the rows of `body`.

    A footer starts with a word such as Total, or is a note in the first cell alone.
    """
    filled = [column for column, cell in enumerate(cells) if cell]
    if not filled or _FIGURE.match(opening := cells[filled[0]]):
        return False
    misplaced = _has_figures(body, filled[0]) and fold(opening) not in BLANKS
    if _TOTAL.fullmatch(fold(opening)) and opening not in _filled(body, filled[0]):
        return misplaced or (filled[0] == 0 and len(filled) < len(cells))
    return filled == [0] and len(cells) > 1 and (misplaced or opening.count(" ") > 2)
