"""Rows above and below the data: more headings, units, totals and notes. They are never marked."""

import re
from collections.abc import Sequence

from dyepack.tabular.columns import BLANKS, fold

MARGIN_ROWS = 30

_MOST_HEADINGS = 3
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average)\b.{0,20}")
_FIGURE = re.compile(r"\W*\d")

Lines = Sequence[Sequence[str]]


def data_between(top: Lines, bottom: Lines, rows: int) -> range:
    """Which of `rows` rows are data, given the cells of the first and the last MARGIN_ROWS."""
    first, stop = 0, len(bottom)
    if len(top) > 2:
        body = top[min(_MOST_HEADINGS, len(top) - 2) :]
        while top[first] is not body[0] and _is_heading(top[first], body):
            first += 1
    while stop > 1 and _is_footer(bottom[stop - 1], bottom[: max(len(bottom) // 2, 1)]):
        stop -= 1
    return range(first, max(rows - len(bottom) + stop, first))


def _filled(body: Lines, column: int) -> list[str]:
    return [row[column] for row in body if fold(row[column]) not in BLANKS]


def _has_figures(body: Lines, column: int) -> bool:
    cells = _filled(body, column)
    return 2 * len(cells) > len(body) and all(map(_FIGURE.match, cells))


def _is_heading(cells: Sequence[str], body: Lines) -> bool:
    """It has words and no figure above the figures, and it is not a row with a value withheld."""
    filled = [column for column, cell in enumerate(cells) if fold(cell) not in BLANKS]
    figures = [column for column in filled if _has_figures(body, column)]
    # A unit may start with a digit, as 10^9/L does.
    words = [column for column in figures if not _FIGURE.match(cells[column])]
    if not words or len(words) < 0.7 * len(figures):
        return False
    others = [column for column in filled if column not in figures]
    recurring = [column for column in others if cells[column] in _filled(body, column)]
    return not others or (len(words) > 1 and 2 * len(recurring) <= len(others))


def _is_footer(cells: Sequence[str], body: Lines) -> bool:
    filled = [column for column, cell in enumerate(cells) if cell]
    if not filled or _FIGURE.match(opening := cells[filled[0]]):
        return False
    misplaced = _has_figures(body, filled[0]) and fold(opening) not in BLANKS
    if _TOTAL.fullmatch(fold(opening)) and opening not in _filled(body, filled[0]):
        return misplaced or (filled[0] == 0 and len(filled) < len(cells))
    return filled == [0] and len(cells) > 1 and (misplaced or opening.count(" ") > 2)
