"""Find ratios and products of two columns that always come out whole, or on some other grid.

Urine flow is a volume over whole minutes. No column holds the minutes, yet a mark in the volume or
the flow alone would leave a fraction of a minute, and show.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.domains.tables.numeric import NumericColumns
from dyepack.kernels import njit
from dyepack.tabular.columns import Column, Floats, Mask, spread

_GRIDS = np.array([1000, 100, 10, 5, 1, 0.5, 0.25, 0.1, 0.05, 1 / 60, 0.01, 0.001])
# The factor is result ** first * source ** second: source / result, its inverse, or the product.
_POWERS = ((-1, 1), (1, -1), (1, 1))
_SCREENED_ROWS, _FEWEST_SCREENED, _FEWEST_ROWS = 60, 8, 20
_LEAST_SHARE = 0.85
_WIDEST_TOLERANCE = 0.15  # in steps of the grid; with more, a row fits too easily by chance
_FLOAT_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class HiddenFactor:
    """A column that is another one multiplied or divided by a round number, which no column holds.

    Methods take the source's values as a matrix of shape (rows, 1), as those of `Formula` do.
    """

    result: Column
    sources: list[Column]  # just one
    powers: tuple[int, int]  # of the result and the source, in the product that gives the factor
    grid: float  # the factor is a multiple of it
    step: float  # to which the result is rounded
    log_result = True  # as for any product

    def holds(self, result: Floats, sources: Floats) -> Mask:
        """Tell for each row whether the factor lies on the grid, allowing for rounding."""
        factor, error = _factor(result, sources[:, 0], self.powers, self.step)
        return _is_on_grid(factor / self.grid, error / self.grid)

    def follow(self, result: Floats, before: Floats, after: Floats) -> Floats:
        """Return the unrounded result that keeps each row's factor when its source changes."""
        factor, _ = _factor(result, before[:, 0], self.powers, self.step)
        factor, (first, second) = np.rint(factor / self.grid) * self.grid, self.powers
        return np.copysign((_size(factor) / _size(after[:, 0]) ** second) ** first, result)


def find_hidden_factor(
    numbers: NumericColumns, result: Column, candidates: Sequence[Column]
) -> HiddenFactor | None:
    """Look for one of the `candidates` that gives `result` by a round factor, which varies."""
    own, step = numbers.sample([result])[:, 0], numbers.scales[result].step
    rows = np.flatnonzero(np.abs(own) > 0)
    if len(rows) < _FEWEST_ROWS or not candidates:
        return None
    own, table = own[rows], numbers.sample(candidates)[rows]
    few = spread(len(rows), _SCREENED_ROWS)
    for powers in _POWERS:
        factors, errors = _factor(own[few, None], table[few], powers, step)
        for grid, at in np.argwhere(_promising(factors.T.copy(), errors.T.copy())).tolist():
            found = HiddenFactor(result, [candidates[at]], powers, float(_GRIDS[grid]), step)
            if _is_beyond_chance(found, own, table[:, at]):
                return found
    return None


@njit(cache=True)
def _promising(factors: Floats, errors: Floats) -> Mask:
    """Flag, by grid and source, where three quarters of the rows that could fail to fit do fit.

    Both arguments have the shape (sources, rows).
    """
    flags = np.zeros((len(_GRIDS), len(factors)), np.bool_)
    for source in range(len(factors)):
        for at, grid in enumerate(_GRIDS):
            fitting = telling = 0
            for row in range(factors.shape[1]):
                factor, error = factors[source, row] / grid, errors[source, row] / grid
                telling += error < _WIDEST_TOLERANCE
                fitting += (error < _WIDEST_TOLERANCE) & (abs(factor - np.rint(factor)) <= error)
                if 4 * (telling - fitting) > factors.shape[1]:
                    break
            flags[at, source] = fitting >= _FEWEST_SCREENED and fitting >= 0.75 * telling
            if not telling:  # Finer grids tell still less.
                break
    return flags


def _is_beyond_chance(found: HiddenFactor, result: Floats, source: Floats) -> bool:
    """Tell whether nearly all rows fit the grid, and few do with another row's source.

    Round numbers give round ratios whichever rows they come from.
    """

    def count(values: Floats) -> tuple[np.ndarray, np.ndarray]:
        factors, errors = _factor(result[:, None], values[:, None], found.powers, found.step)
        return _count_on_grid(factors / found.grid, errors / found.grid)

    known = np.abs(source) > 0
    result, source = result[known], source[known]
    (fitting, telling), (by_chance, tried) = count(source), count(np.roll(source, len(source) // 3))
    factors = _factor(result, source, found.powers, found.step)[0]
    commonest = np.unique(np.rint(factors / found.grid), return_counts=True)[1].max()
    enough = fitting[0] >= max(_FEWEST_ROWS, _LEAST_SHARE * telling[0])
    return bool(enough and by_chance[0] <= 0.6 * tried[0] and commonest < 0.9 * len(factors))


def _factor(
    result: Floats, source: Floats, powers: tuple[int, int], step: float
) -> tuple[Floats, Floats]:
    """Return the factor, and how far the rounding of the result may have moved it."""
    result = _size(result)
    factor = result ** powers[0] * _size(source) ** powers[1]
    return factor, factor * (0.51 * step / np.maximum(result - step / 2, step / 2) + _FLOAT_ERROR)


def _count_on_grid(factors: Floats, errors: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Count the rows that fit the grid, and those that could fail to, along the axis −2."""
    telling = errors < _WIDEST_TOLERANCE
    return (telling & _is_on_grid(factors, errors)).sum(axis=-2), telling.sum(axis=-2)


def _is_on_grid(factors: Floats, errors: Floats) -> Mask:
    """Tell which factors are whole, within their errors. Both are in steps of the grid."""
    return np.abs(factors - np.rint(factors)) <= errors


def _size(values: Floats) -> Floats:
    """Return the absolute values, with NaN for 0."""
    return np.where(values != 0, np.abs(values), np.nan)
