"""Find the numbers that a trail has beside its coordinates, alone in a cell or inside text."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat, count_decimals
from dyepack.domains.locations.reading.trail import Trail, TrailColumn, with_ascii_minus
from dyepack.domains.locations.sphere import Floats, Ints
from dyepack.tabular.columns import spread

_SIGN = rb"(?:[-+]|\xe2\x88\x92)?"
_ALONE = re.compile(rb'[" ]*+(%b(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][-+]?\d{1,3})?)[" ]*+' % _SIGN)
_GROUPED = re.compile(
    rb"""[" ]*+(%b\d{1,3}([,. ']|\xc2?\xa0|\xe2\x80\xaf)\d{3}(\2\d{3})*+((?!\2)[.,]\d++)?)[" ]*+"""
    % _SIGN
)
_IN_TEXT = re.compile(rb"(?<![\d.:])(%b\d{1,9}\.\d{2,30})(?![\d.:])" % _SIGN)
_SAMPLE = 200
_MOST_IN_TEXT = 4


@dataclass(frozen=True)
class NumberField:
    """A column of numbers, or one of the numbers in a column of text, such as POINT (x y)."""

    name: str
    column: TrailColumn
    slot: int | None  # which number of the text
    grouping: bytes = b""  # between thousands

    @cached_property
    def values(self) -> Floats:
        """The number at each position, or NaN where it has none."""
        cells = self.column.cells
        if self.slot is None and not self.grouping and cells.numbers is not None:
            return cells.numbers[cells.codes]
        read = [float(self._plain(n).replace(b",", b".")) if n else np.nan for n in self._found]
        return np.array([*read, np.nan])[self.column.codes]

    @cached_property
    def spans(self) -> Ints:
        """For each position, the byte offsets in the file at which its number starts and stops."""
        inside = np.array([*(n.span(1) if n else (0, 0) for n in self._found), (0, 0)])
        return self.column.spans[:, :1] + inside[self.column.codes]

    @cached_property
    def format(self) -> CoordinateFormat:
        """How these numbers are written, learnt from a sample."""
        some = (
            self._find(self.column.written[i]) for i in spread(len(self.column.written), _SAMPLE)
        )
        written = [self._plain(number) for number in some if number]
        counts = np.array([*map(count_decimals, written)])
        decimals = int(np.quantile(counts, 0.75, method="higher"))
        padded = bool((counts == decimals).mean() >= 0.95)
        comma = any(b"," in number for number in written)
        return CoordinateFormat(
            decimals, padded, comma, self.grouping.decode("latin-1"), Fraction(1, 10**decimals)
        )

    def written(self, position: int) -> bytes:
        """Return the bytes of the number at one position, which must have one."""
        number = self._found[self.column.codes[position]]
        assert number
        return number[1]

    @cached_property
    def _found(self) -> list[re.Match[bytes] | None]:
        """For each distinct cell, the match of its number, or None."""
        return [*map(self._find, self.column.written)]

    def _plain(self, number: re.Match[bytes]) -> bytes:
        """Return a matched number with an ASCII minus sign and no thousands separators."""
        return with_ascii_minus(number[1]).replace(self.grouping, b"")

    def _find(self, written: bytes) -> re.Match[bytes] | None:
        """Match this field's number in the bytes of one cell."""
        if self.slot is None:
            return (self.grouping and _GROUPED.fullmatch(written)) or _ALONE.fullmatch(written)
        found = list(_IN_TEXT.finditer(written))
        return found[self.slot] if self.slot < len(found) else None


def numbers_of(trail: Trail) -> list[NumberField]:
    """Return every field of numbers in a trail's columns, other than its ids and times.

    A field is a numeric column, or one of the numbers inside a column of text.
    """
    named = ((name, column) for name, column in trail.columns.items() if name not in trail.naming)
    return [numbers for name, column in named for numbers in _numbers_in(name, column)]


def _numbers_in(name: str, column: TrailColumn) -> list[NumberField]:
    """Return a column's numeric fields: the column itself, or up to four numbers in its text."""
    some = [column.written[i] for i in spread(len(column.written), _SAMPLE)]
    alone = [bool(_ALONE.fullmatch(written)) for written in some]
    # One that could as well be a decimal, as 1,234 could, does not show that thousands are grouped.
    others = (_GROUPED.fullmatch(w) for w, plain in zip(some, alone, strict=True) if not plain)
    signs = [number[2] for number in others if number]
    if 2 * (sum(alone) + len(signs)) >= max(len(some), 1):
        return [NumberField(name, column, None, signs[0] if signs else b"")]
    count = int(np.median([len(_IN_TEXT.findall(written)) for written in some] or [0]))
    return [NumberField(name, column, slot) for slot in range(min(count, _MOST_IN_TEXT))]
