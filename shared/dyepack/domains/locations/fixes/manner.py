"""Write a number as the file writes its others, so that a mark does not stand out."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.reading.trail import (
    E7,
    MINUS,
    NUMBER,
    WRAP,
    Trail,
    decimals_of,
    with_hyphen,
)
from dyepack.domains.locations.sphere import Floats

_FINEST = 9  # decimals; a tenth of a millimetre
_SEMICIRCLE = Fraction(180, 1 << 31)  # the unit in which Garmin devices hold a position
_AS_FLOATS = 13  # decimals
_MOST_WRITTEN = 40  # decimals; 1e-100 is a float's way of saying 0
_NEARLY_ALL = 0.95


@dataclass(frozen=True)
class Manner:
    """How one file writes its latitudes, or its longitudes."""

    decimals: int  # the most that are in common use
    padded: bool  # whether trailing zeros are kept
    comma: bool
    step: Fraction  # the values are multiples of this many degrees
    grouping: str = ""  # between thousands, in a column of large numbers

    @classmethod
    def of(cls, trail: Trail, axis: int) -> Manner:
        main = trail.main
        both = np.where(trail.decimals[main] == E7, 7, trail.decimals[main])
        values, counts = trail.degrees[main, axis], both[:, axis]
        usual = np.quantile(both, 0.75, axis=0, method="higher").tolist()
        # A path due east along 45.0 says nothing of how many decimals a latitude may have.
        decimals = usual[axis] if usual[axis] >= max(usual) - 2 else max(usual)
        padded = bool((counts == decimals).mean() >= _NEARLY_ALL) and _ends_in_zero(values, counts)
        return cls(decimals, padded, trail.decimal_comma, _step(np.unique(values), decimals))

    def moved(self, written: bytes, steps: int, e7: bool) -> bytes:
        """A coordinate, moved by a whole number of steps, the same on every machine."""
        return self.write(self.stepped(read_number(written, e7), steps), written, e7)

    def stepped(self, value: Fraction, steps: int) -> Fraction:
        if steps and self.step.numerator > 1:
            value = round(value / self.step) * self.step  # decimals only approximate semicircles
        return value + steps * self.step

    def write(self, value: Fraction, like: bytes, e7: bool = False) -> bytes:
        if e7:
            whole = round(value * 10**7)
            return b"%d" % (
                whole + WRAP if whole < 0 and int(with_hyphen(like)) >= WRAP // 2 else whole
            )
        decimals = min(
            max(0 if self.grouping else count_decimals(like), self.decimals), _MOST_WRITTEN
        )
        if decimals >= _AS_FLOATS and not self.padded:
            # Such files hold the shortest spelling of each float, and no other would pass.
            value = Fraction(repr(float(value)))
            decimals += 2
        written = write_number(value, decimals, self.comma)
        if not self.padded and decimals:
            written = written.rstrip(b"0")
            written += b"" if written[-1:].isdigit() else b"0"
        if self.grouping:
            digits = re.match(rb"-?\d+", written)
            assert digits
            grouped = re.sub(r"\B(?=(\d{3})+$)", self.grouping, digits[0].decode())
            written = grouped.encode("latin-1") + written[digits.end() :]
        if value < 0 and (minus := MINUS.match(like)):
            return minus[0] + written[1:]
        return b"+" + written if like.startswith(b"+") and value >= 0 else written

    def to_fields(self) -> list[Any]:
        step = self.step.as_integer_ratio()
        return [self.decimals, self.padded, self.comma, *step, self.grouping]

    @classmethod
    def from_fields(cls, fields: list[Any]) -> Manner:
        return cls(fields[0], bool(fields[1]), bool(fields[2]), Fraction(*fields[3:5]), *fields[5:])


def read_number(written: bytes, e7: bool = False) -> Fraction:
    written = with_hyphen(written)
    if e7:
        whole = int(written)
        return Fraction(whole - WRAP if whole >= WRAP // 2 else whole, 10**7)
    return Fraction(written.replace(b",", b".").decode())


def count_decimals(written: bytes) -> int:
    number = NUMBER.fullmatch(with_hyphen(written))
    return decimals_of(number) if number else 0


def write_number(value: Fraction | float, decimals: int, comma: bool) -> bytes:
    units = round(Fraction(value) * 10**decimals)
    whole, part = divmod(abs(units), 10**decimals)
    written = b"%s%d" % (b"-" if units < 0 else b"", whole)
    return written + (b"%s%0*d" % (b"," if comma else b".", decimals, part) if decimals else b"")


def _ends_in_zero(values: Floats, counts: NDArray[np.integer]) -> bool:
    """Whether zeros are kept, as far as can be seen. Too few values, or too many digits, pass."""
    if len(values) < 50 or counts.max() > 12:
        return True
    return bool((np.round(values * 10.0**counts) % 10 == 0).any())


def _step(values: Floats, decimals: int) -> Fraction:
    """The coarsest grid that the values lie on: "46.434981000" has six decimals that count."""
    finest = Fraction(1, 10 ** min(decimals, _FINEST))
    # A few values, or a made-up track along round numbers, lie on a coarse grid by chance.
    grids = [Fraction(1, 10**d) for d in range(5, min(decimals, _FINEST))]
    grids += [_SEMICIRCLE * 2**bits for bits in range(9) if _SEMICIRCLE * 2**bits > 4 * finest]
    for grid in sorted(grids, reverse=True) if len(values) >= 20 else ():
        off = np.abs(values / float(grid) - np.round(values / float(grid))) * float(grid)
        if (off <= 0.6 * float(finest)).mean() >= _NEARLY_ALL:
            return grid
    return finest
