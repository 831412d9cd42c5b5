"""Write a changed number in the style of the numbers around it, so that a mark does not stand out.

Tables and trails both write their numbers here. Copies are rendered again at every download, so the
output for a stored format must never change.
"""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, Self

import numpy as np

from dyepack.tabular.columns import Column, Rows, spread

# The groups are: text before the number, its digits and separators, its exponent, text after it.
_NUMERAL = re.compile(r"(\D*?)((?:\d(?:[\d., '\xa0\u202f]*\d)?|[.,]\d+)[.,]?)([eE][-+]?\d+)?(\D*)")
_SAMPLE_VALUES = 2000
_FLOAT_DECIMALS = 13  # a file with this many decimals prints floats in full


@dataclass(frozen=True)
class NumberFormat:
    """How a column writes its numbers."""

    decimals: int  # the fewest decimals that a new value is given
    padded: bool  # whether a value may end in zeros that it does not need, as in 1.50
    comma: bool  # whether the decimal sign is a comma
    grouping: str = ""  # the sign that `rounded` writes between thousands

    @property
    def point(self) -> str:
        """The decimal sign."""
        return "," if self.comma else "."

    def rounded(self, value: Fraction | float, decimals: int) -> str:
        """Write a computed value, rounded to `decimals` places, with this format's signs."""
        if decimals >= _FLOAT_DECIMALS and not self.padded:
            # Such files hold the shortest spelling of each float, and any other would stand out.
            value, decimals = Fraction(repr(float(value))), decimals + 2
        units = round(Fraction(value) * 10**decimals)
        whole, rest = divmod(abs(units), 10**decimals)
        fraction = f"{rest:0{decimals}}"[:decimals]
        digits = "-" * (units < 0) + f"{whole:,}".replace(",", self.grouping)
        return _join(digits, self.point, fraction, decimals if self.padded else min(decimals, 1))

    def in_place_of(self, cell: str, value: float) -> str:
        """Write `value` exactly, keeping the old cell's sign, unit, separators and exponent.

        The value must have the old cell's sign, and as many digits before the decimal sign.
        """
        match = _NUMERAL.fullmatch(cell)
        if not match:
            return repr(value).replace(".", self.point)
        before, numeral, exponent, after = match.groups("")
        # A lone sign that cannot separate thousands is this cell's own decimal sign.
        signs = [sign for sign in ".," if sign in numeral]
        has_own_point = len(signs) == 1 and not re.search(r"[.,]\d{3}(?!\d)", numeral)
        point = signs[0] if has_own_point else self.point
        old_whole, _, old_fraction = numeral.partition(point)
        scaled = Decimal(repr(abs(value))).scaleb(-int(exponent[1:] or 0))
        whole, _, fraction = format(scaled, "f").partition(".")
        places = sum(map(str.isdigit, old_whole))
        if len(whole) <= places or (whole == "0" and not old_whole):
            digits = iter(whole.zfill(places))
            whole = "".join(next(digits) if sign.isdigit() else sign for sign in old_whole)
        decimals = len(old_fraction) if self.padded else self.decimals
        return before + _join(whole, point, fraction, decimals) + exponent + after

    def as_in(self, column: Column, labels: Rows) -> Self:
        """Return this format, with its decimals written as in these labels of a column."""
        decimals, padded = _decimals_of(
            _numerals_in(column, labels, _SAMPLE_VALUES // 10), self.point
        )
        return replace(self, decimals=decimals, padded=padded)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that a table's layout stores."""
        return {"point": self.point, "fewest_decimals": self.decimals, "padded": self.padded}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Rebuild a format from what `to_dict` returned."""
        return cls(stored["fewest_decimals"], stored["padded"], stored["point"] == ",")


def column_format(column: Column) -> NumberFormat:
    """Learn how a table's column writes its numbers, from a sample of its distinct values."""
    numerals = _numerals_in(column, np.arange(len(column.labels)), _SAMPLE_VALUES)
    grouping = next(iter(column.amounts), "")
    # A sign that stands twice, or before the other sign, separates thousands.
    last_signs = [
        numeral[max(numeral.rfind("."), numeral.rfind(","))]
        for numeral in numerals
        if numeral.count(".") == 1 or numeral.count(",") == 1
    ]
    points = [sign for sign in last_signs if sign != grouping]
    point = max(".,", key=points.count) if points else "," if grouping == "." else "."
    return NumberFormat(*_decimals_of(numerals, point), point == ",")


def _numerals_in(column: Column, labels: Rows, most: int) -> list[str]:
    """Return the digits and separators in a sample of these labels, where they are numbers."""
    texts = column.texts.at(labels[spread(len(labels), most)])
    return [match[2] for text in texts if (match := _NUMERAL.fullmatch(text))]


def _decimals_of(numerals: list[str], point: str) -> tuple[int, bool]:
    """Return the fewest decimals that any numeral has, and whether some end in needless zeros."""
    fractions = [numeral.partition(point)[2] for numeral in numerals]
    fewest = min(map(len, fractions), default=0)
    padded = any(len(fraction) > fewest and fraction.endswith("0") for fraction in fractions)
    return fewest, padded


def _join(whole: str, point: str, fraction: str, decimals: int) -> str:
    """Join the two parts of a number, with trailing zeros only up to `decimals` places."""
    fraction = fraction.rstrip("0").ljust(decimals, "0")
    return whole + point + fraction if fraction else whole
