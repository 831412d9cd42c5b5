"""The cells that a formula refers to."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

LAST_ROW, LAST_COLUMN = 1 << 20, 1 << 14

_CELL = r"\$?[A-Z]{1,3}\$?\d{1,7}"
_PIECE = re.compile(
    rf"""(?P<text>"(?:[^"]|"")*+")
    | (?P<sheet>(?:'(?:[^']|'')++'|(?:\[\d+\])?[\w.]++(?::[\w.]++)?)!)?
      (?P<area>{_CELL}(?::{_CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}}|\$?\d{{1,7}}:\$?\d{{1,7}})
      (?![\w.(\[!])
    | \d[\d.]*+(?:E[-+]?\d+)? | \#[\w/]++[!?]? | '(?:[^']|'')*+'
    | (?P<name>[\w.\\]++\(?)?(?P<fields>\[(?:[^][]|\[[^][]*+\])*+\])?""",
    re.VERBOSE,
)
_CORNER = re.compile(r"(\$?)([A-Z]*)(\$?)(\d*)")
_ANYWHERE = re.compile(r"(_xlfn\.)?(INDIRECT|OFFSET|ANCHORARRAY)\(|(?!TRUE$|FALSE$).*[^(]", re.I)


class Area(NamedTuple):
    """A rectangle of cells. Rows and columns count from 1, and both ends are inside it."""

    sheet: str  # folded; empty for the formula's own
    top: int
    left: int
    bottom: int
    right: int

    @property
    def columns(self) -> range:
        return range(self.left, self.right + 1)


@cache
def column_number(letters: str) -> int:
    """Convert a column's letters to its number: A is 1, and AA is 27."""
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters)))


@cache
def column_letters(number: int) -> str:
    """Convert a column's number to its letters: 1 is A, and 27 is AA."""
    return column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number > 0 else ""


def area_of(text: str, sheet: str = "") -> Area:
    """Parse an address such as B2:C9. `sheet` is its prefix as written, such as `Visits!`."""
    first, _, last = text.replace("$", "").partition(":")
    (left, top), (right, bottom) = (_split(corner) for corner in (first, last or first))
    if sheet.startswith("'"):
        sheet = sheet[1:-2].replace("''", "'")
    rows = sorted((int(top or 1), int(bottom or LAST_ROW)))
    columns = sorted((column_number(left) or 1, column_number(right) or LAST_COLUMN))
    return Area(sheet.removesuffix("!").casefold(), rows[0], columns[0], rows[1], columns[1])


def areas_in(formula: str) -> Iterator[Area]:
    """Yield the areas that a formula refers to by address."""
    for piece in _PIECE.finditer(formula):
        if piece["area"]:
            yield area_of(piece["area"], piece["sheet"] or "")


def may_read_anywhere(formula: str) -> bool:
    """Tell whether a formula has a name, a field or a computed address, which are not followed."""
    return any(
        piece["fields"] or (piece["name"] and _ANYWHERE.fullmatch(piece["name"]))
        for piece in _PIECE.finditer(formula)
    )


def only_fetches(formula: str) -> bool:
    """Tell whether a formula repeats or looks up another cell, and so changes with that cell."""
    whole = _PIECE.fullmatch(formula)
    return bool(whole and whole["area"]) or bool(re.search(r"LOOKUP\(|INDEX\(|^$", formula))


def with_rows(formula: str, row_of: Callable[[Area], int | None]) -> str:
    """Return the formula with each reference moved to the row that `row_of` gives, if any."""

    def moved(piece: re.Match[str]) -> str:
        sheet = piece["sheet"] or ""
        row = piece["area"] and row_of(area_of(piece["area"], sheet))
        return sheet + re.sub(r"\d+", str(row), piece["area"]) if row else piece[0]

    return _PIECE.sub(moved, formula)


def with_names(formula: str, address: Callable[[str, str], str | None]) -> str:
    """Return the formula with each name replaced by its address, where `address` knows it."""

    def replaced(piece: re.Match[str]) -> str:
        is_name = piece["name"] or piece["fields"]
        return (is_name and address(piece["name"] or "", piece["fields"] or "")) or piece[0]

    return _PIECE.sub(replaced, formula)


def with_texts(formula: str, replaced: Callable[[str], str]) -> str:
    """Return the formula with each of its strings passed through `replaced`."""
    return _PIECE.sub(lambda x: f'"{replaced(x[0][1:-1])}"' if x["text"] else x[0], formula)


def filled(formula: str, down: int, across: int) -> str:
    """Return the formula as it reads once copied so many rows down and columns across."""

    def corner(text: str) -> str:
        parts = _CORNER.fullmatch(text)
        assert parts
        fixed, letters, fixed_row, row = parts.groups()
        if letters and not fixed:
            letters = column_letters(column_number(letters) + across)
        if row and not (fixed_row if letters else fixed):
            row = str(int(row) + down)
        return fixed + letters + fixed_row + row

    def shifted(piece: re.Match[str]) -> str:
        if not piece["area"]:
            return piece[0]
        return (piece["sheet"] or "") + ":".join(map(corner, piece["area"].split(":")))

    return _PIECE.sub(shifted, formula)


def _split(corner: str) -> tuple[str, str]:
    """Split a cell's address, such as B12, into its letters and its digits."""
    letters = corner.rstrip("0123456789")
    return letters, corner[len(letters) :]
