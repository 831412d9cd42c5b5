"""The number format of a trail's coordinates, and of the numbers that move with them."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.reading.trail import (
    E7,
    MINUS,
    NUMBER,
    WRAP,
    Trail,
    decimals_of,
    with_ascii_minus,
)
from dyepack.domains.locations.sphere import Floats
from dyepack.tabular.numerals import NumberFormat

_FINEST_DECIMALS = 9  # a tenth of a millimetre
_MOST_DECIMALS = 40  # 1e-100 is a float's way of saying 0
_SEMICIRCLE = Fraction(180, 1 << 31)  # the unit in which Garmin devices hold a position
_NEARLY_ALL = 0.95


@dataclass(frozen=True)
class CoordinateFormat(NumberFormat):
    """A number format for a file's raw bytes, with the step between the values that it may hold.

    Where a method takes `e7`, it says that the number counts ten-millionths of a degree.
    """

    step: Fraction = Fraction(1)  # every value is a multiple of this

    @classmethod
    def of(cls, trail: Trail, axis: int) -> Self:
        """Learn how a trail writes its latitudes (axis 0) or its longitudes (axis 1)."""
        main = trail.main
        both = np.where(trail.decimals[main] == E7, 7, trail.decimals[main])
        values, counts = trail.degrees[main, axis], both[:, axis]
        usual = np.quantile(both, 0.75, axis=0, method="higher").tolist()
        # A path due east along 45.0 says nothing of how many decimals a latitude may have.
        decimals = usual[axis] if usual[axis] >= max(usual) - 2 else max(usual)
        padded = bool((counts == decimals).mean() >= _NEARLY_ALL) and _keeps_zeros(values, counts)
        return cls(decimals, padded, trail.decimal_comma, step=_step(np.unique(values), decimals))

    def moved(self, written: bytes, steps: int, e7: bool) -> bytes:
        """Return the coordinate `written`, moved by `steps` times the format's `step`.

        The arithmetic is exact on every machine. With `e7`, it is in ten-millionths of a degree.
        """
        return self.write(self.stepped(read_number(written, e7), steps), written, e7)

    def stepped(self, value: Fraction, steps: int) -> Fraction:
        """Return the value that lies a number of steps from `value`."""
        if steps and self.step.numerator > 1:
            value = round(value / self.step) * self.step  # Decimals only approximate semicircles.
        return value + steps * self.step

    def write(self, value: Fraction, like: bytes, e7: bool = False) -> bytes:
        """Return `value` as text to replace the number `like`, in its precision and style of sign.

        With `e7`, it is written in ten-millionths of a degree.
        """
        if e7:
            whole = round(value * 10**7)
            wraps = whole < 0 and int(with_ascii_minus(like)) >= WRAP // 2
            return b"%d" % (whole + WRAP * wraps)
        decimals = max(0 if self.grouping else count_decimals(like), self.decimals)
        plain = self.rounded(value, min(decimals, _MOST_DECIMALS)).encode("latin-1")
        if value < 0 and (minus := MINUS.match(like)):
            return minus[0] + plain[1:]
        return b"+" + plain if like.startswith(b"+") and value >= 0 else plain

    def to_fields(self) -> list[Any]:
        """Return the list that a trail's layout stores."""
        step = self.step.as_integer_ratio()
        return [self.decimals, self.padded, self.comma, *step, self.grouping]

    @classmethod
    def from_fields(cls, fields: list[Any]) -> Self:
        """Rebuild a format from what `to_fields` returned. Version 0.1.0 stored no grouping."""
        decimals, padded, comma, numerator, denominator, *grouping = fields
        step = Fraction(numerator, denominator)
        return cls(decimals, bool(padded), bool(comma), "".join(grouping), step)


def read_number(written: bytes, e7: bool = False) -> Fraction:
    """Return the exact value of a written number. With `e7`, it counts 10⁻⁷ degrees."""
    written = with_ascii_minus(written)
    if e7:
        whole = int(written)
        return Fraction(whole - WRAP if whole >= WRAP // 2 else whole, 10**7)
    return Fraction(written.replace(b",", b".").decode())


def count_decimals(written: bytes) -> int:
    """Count the decimals of a written number, allowing for any exponent."""
    number = NUMBER.fullmatch(with_ascii_minus(written))
    return decimals_of(number) if number else 0


def write_number(value: Fraction | float, decimals: int, comma: bool) -> bytes:
    """Write a number with a fixed count of decimals, and a decimal comma if `comma` is true."""
    return NumberFormat(decimals, padded=True, comma=comma).rounded(value, decimals).encode()


def _keeps_zeros(values: Floats, decimals: NDArray[np.integer]) -> bool:
    """Tell whether trailing zeros are written. Where that cannot be seen, assume that they are."""
    if len(values) < 50 or decimals.max() > 12:
        return True
    return bool((np.round(values * 10.0**decimals) % 10 == 0).any())


def _step(values: Floats, decimals: int) -> Fraction:
    """Return the spacing of the coarsest grid that coordinates with so many `decimals` lie on.

    For values such as "46.434981000" it is 0.000001.
    """
    decimals = min(decimals, _FINEST_DECIMALS)
    finest = Fraction(1, 10**decimals)
    # A few values, or a made-up track along round numbers, lie on a coarse grid by chance.
    grids = [Fraction(1, 10**d) for d in range(5, decimals)]
    grids += [_SEMICIRCLE * 2**bits for bits in range(9) if _SEMICIRCLE * 2**bits > 4 * finest]
    for grid in sorted(grids, reverse=True) if len(values) >= 20 else ():
        off = np.abs(values / float(grid) - np.round(values / float(grid))) * float(grid)
        if (off <= 0.6 * float(finest)).mean() >= _NEARLY_ALL:
            return grid
    return finest
