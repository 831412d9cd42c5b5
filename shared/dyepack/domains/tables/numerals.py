"""Write a number as its column writes the others."""

import re
from dataclasses import dataclass
from decimal import Decimal

from dyepack.tabular.columns import Column, spread

_NUMERAL = re.compile(r"(\D*?)((?:\d(?:[\d., '\xa0\u202f]*\d)?|[.,]\d+)[.,]?)([eE][-+]?\d+)?(\D*)")


@dataclass(frozen=True)
class Manner:
    point: str  # the decimal sign
    fewest_decimals: int
    padded: bool  # a cell may end in zeros that it does not need

    @classmethod
    def of(cls, column: Column) -> Manner:
        labels = column.texts.at(spread(len(column.labels), 2000))
        numerals = [match[2] for label in labels if (match := _NUMERAL.fullmatch(label))]
        grouping = next(iter(column.amounts), "")
        # A sign that stands twice, or before the other, groups thousands.
        lasts = [
            n[max(n.rfind("."), n.rfind(","))]
            for n in numerals
            if n.count(".") == 1 or n.count(",") == 1
        ]
        lasts = [sign for sign in lasts if sign != grouping]
        point = max(".,", key=lasts.count) if lasts else "," if grouping == "." else "."
        fractions = [numeral.partition(point)[2] for numeral in numerals]
        fewest = min(map(len, fractions), default=0)
        return cls(point, fewest, any(len(f) > fewest and f.endswith("0") for f in fractions))

    def spelled(self, value: float, like: str) -> str:
        """In place of the cell `like`, which has its sign and as many digits before the point."""
        match = _NUMERAL.fullmatch(like)
        if not match:
            return repr(value).replace(".", self.point)
        before, numeral, exponent, after = match.groups("")
        signs = [sign for sign in ".," if sign in numeral]
        odd = len(signs) == 1 and not re.search(r"[.,]\d{3}(?!\d)", numeral)
        point = signs[0] if odd else self.point
        whole, _, fraction = numeral.partition(point)
        digits, decimals = _positional(abs(value), int(exponent[1:] or 0))
        decimals = decimals.ljust(len(fraction) if self.padded else self.fewest_decimals, "0")
        places = sum(map(str.isdigit, whole))
        if len(digits) <= places or (digits == "0" and not whole):
            waiting = iter(digits.zfill(places))
            digits = "".join(next(waiting) if sign.isdigit() else sign for sign in whole)
        return before + digits + (point + decimals if decimals else "") + exponent + after


def _positional(value: float, exponent: int) -> tuple[str, str]:
    """The fewest digits that give the value back, before and after the point."""
    whole, _, decimals = format(Decimal(repr(value)).scaleb(-exponent), "f").partition(".")
    return whole, decimals.rstrip("0")
