"""Recognise the numbers that stand for "unknown" or "refused", such as −9 and 999."""

import numpy as np

from dyepack.tabular.columns import Floats, Mask

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3, 4)]
_REPEATED = [(10**digits - 1) // 9 * digit for digits in range(2, 10) for digit in (6, 7, 8)]
_DECIMAL = [float(f"{'9' * whole}.{'9' * more}") for whole in range(1, 7) for more in (1, 2, 3)]
_POSITIVE = np.array([*_NINES, *_REPEATED, *_DECIMAL], float)
_USUAL_CODES = np.sort(np.concatenate((_POSITIVE, -_POSITIVE, -np.arange(1.0, 10))))
_FEWEST_OTHERS = 5


def looks_like_code(values: Floats) -> Mask:
    """Tell which values are among those that people use as codes, whatever they mean here."""
    # A code is whole, or ends in .9, .99 or .999, so most numbers need not be looked up.
    found = values == np.floor(values)
    found |= np.abs(values) - np.floor(np.abs(values)) > 0.89
    some = values[found]
    found[found] = _USUAL_CODES.take(np.searchsorted(_USUAL_CODES, some), mode="clip") == some
    return found


def outlying_codes(distinct: Floats) -> Floats:
    """Return the codes among a column's sorted, distinct values that lie apart from the others.

    They are codes however rare they are. One that lies among the others shows only by its count.
    """
    usual = looks_like_code(distinct)
    others = distinct[~usual]
    if len(others) < _FEWEST_OTHERS:
        return distinct[:0]
    low, high = others[0], others[-1]
    gap = (others[-1 - len(others) // 10] - others[len(others) // 10]) / 2
    apart = (distinct > high + gap) | (distinct < low - gap) | ((distinct < 0) & (low >= 0))
    return distinct[usual & apart]
