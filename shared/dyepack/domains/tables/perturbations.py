"""Move a measurement a little, to a value that looks like the column's others."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dyepack.tabular.columns import Floats, Mask, magnitude, places_in, spread, to_digits
from dyepack.tabular.scales import Scale, fits, last_place

# Of the local spread: the usual largest move, and the largest where one step is more than that.
_USUAL, _ONE_STEP = 0.05, 0.25
# The same, of the error of a model of the column.
_UNSEEN, _ONE_STEP_UNSEEN = 0.25, 0.5
_MOST_OF_VALUE = 0.125
_NEIGHBOURS = 5
# In steps: what people round to, each with the next finer one.
_HEAPS = {2: 1, 5: 1, 10: 5, 50: 10, 100: 50, 500: 100, 1000: 500, 10_000: 1000, 100_000: 10_000}


class Perturber:
    def __init__(self, scale: Scale, cells: Floats) -> None:
        """`cells` has one value for each group of rows that moves as one."""
        self._scale = scale
        self._values, self._counts = np.unique(cells[~np.isnan(cells)], return_counts=True)

    def nudged(
        self, old: Floats, draws: np.ndarray, most: float | None, slack: tuple[float, float]
    ) -> Floats:
        """A new value for each, or NaN. `draws` of 32 secret bits say how far and which way."""
        scale, unit = self._scale, self._unit(old)
        local = scale.spread_at(old)
        unseen = np.fmin(slack[0], slack[1] * np.where(old > 0, old, np.nan))
        reach = np.minimum(most or _USUAL * local, _UNSEEN * unseen)
        furthest = np.minimum(most or _ONE_STEP * local, _ONE_STEP_UNSEEN * unseen)
        if not most and scale.sample[0] * scale.sample[-1] >= 0:
            reach, furthest = (
                np.minimum(r, _MOST_OF_VALUE * np.abs(old)) for r in (reach, furthest)
            )
        way = np.where(draws & 1, 1, -1)
        steps = np.maximum(np.floor(reach * (0.5 + draws / 2.0**33) / unit), 1)
        new = self._among_known(old, self.tidy(old + way * steps * unit), way)
        fitting = (np.abs(new - old) <= furthest * (1 + 1e-9)) & self.passes(old, new)
        return np.where(fitting, new, np.nan)

    def passes(self, old: Floats, new: Floats) -> Mask:
        """Whether nothing in the column itself would show this change."""
        alike = np.isclose(self._unit(new), self._unit(old), rtol=1e-6, atol=0) & self.holds(
            old, new
        )
        inside = (old > self._values[0]) & (old < self._values[-1]) & fits(old, self._place(old))
        known, crowded = places_in(self._values, new), self._crowded[self._near(new)]
        shared = self._shared[self._near(old)] | (self._shared[known] & (known >= 0))
        return alike & inside & ~shared & ((known >= 0) | ~crowded) & (new != old)

    def holds(self, old: Floats, new: Floats) -> Mask:
        """Whether it keeps its range, its sign, and its number of digits before the point."""
        same_length = magnitude(old).clip(-1) == magnitude(new).clip(-1)
        return (new >= self._values[0]) & (new <= self._values[-1]) & (old * new > 0) & same_length

    def rounded(self, values: Floats, old: Floats) -> Floats:
        place = self._place(values)
        place = np.where(fits(old, place), place, self._scale.step)
        return self.tidy(
            np.where(self._is_written(values), np.rint(values / place) * place, values)
        )

    def tidy(self, values: Floats) -> Floats:
        """As they would be read back from the file."""
        return np.where(self._is_written(values), to_digits(values, 14), values)

    def _is_written(self, values: Floats) -> Mask:
        """False for floats that have all their digits."""
        return self._place(values) > 1e-11 * np.abs(values)

    def _place(self, values: Floats) -> Floats:
        place = last_place(values, self._scale.sample)
        return np.maximum(place, self._scale.step * (self._scale.step > 1e-10 * self._scale.spread))

    def _unit(self, values: Floats) -> Floats:
        """By what each may move, so that it ends as it does: round, or in .99."""
        step = self._scale.step
        units, unit = np.rint(np.nan_to_num(values) / step), self._place(values)
        for size, heaped in self._heaps.items():
            unit = np.where(
                heaped[(units % size).astype(np.int64)], np.maximum(size * step, unit), unit
            )
        return unit

    def _near(self, values: Floats) -> np.ndarray:
        order, place = np.argsort(values), np.empty(len(values), np.int64)
        place[order] = np.searchsorted(self._values, values[order])
        return place.clip(max=len(self._values) - 1)

    def _among_known(self, old: Floats, new: Floats, way: np.ndarray) -> Floats:
        """Where every value recurs, as after a change of units, a new one would stand out."""
        at, start = self._near(new), self._near(old)
        at -= (way > 0) & (self._values[at] > new)
        at = np.where(at == start, start + way, at).clip(0, len(self._values) - 1)
        return np.where(self._crowded[self._near(new)], self._values[at], new)

    def _around(self, values: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.pad(values, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)

    @cached_property
    def _usual_counts(self) -> Floats:
        """For each value, the median count of its neighbours; it matters only where it recurs."""
        usual, recurs = np.ones(len(self._counts)), self._counts > 1
        usual[recurs] = np.median(self._around(self._counts)[recurs], axis=1)
        return usual

    @cached_property
    def _crowded(self) -> Mask:
        return self._usual_counts >= 3

    @cached_property
    def _shared(self) -> Mask:
        """The values that stay: 0, a code for "unknown", a standing order, a list of prices."""
        counts, usual = self._counts, self._usual_counts
        shared = (counts > 2.5 * usual + 2 * np.sqrt(usual)) | (self._values == 0)
        if np.count_nonzero(counts == 1) > 0.6 * np.minimum(counts, 5).sum():
            shared |= counts > 2
        gaps = np.diff(self._values, append=2 * self._values[-1] - self._values[-2:][0])
        low, high = np.quantile(self._around(gaps)[self._crowded], (0.15, 0.85), axis=1)
        shared[self._crowded] |= high > 2.6 * low
        return shared

    @cached_property
    def _heaps(self) -> dict[int, Mask]:
        """For each size, the remainders that more values have than their share."""
        some = spread(len(self._values), 20_000)
        weights = np.minimum(self._counts, 3 * np.ceil(np.mean(self._counts)))[some]
        units, heaps = np.rint(self._values[some] / self._scale.step), {}
        for size, finer in _HEAPS.items():
            counts = np.bincount((units % size).astype(np.int64), weights, size)
            expected = np.tile(counts.reshape(-1, finer).mean(axis=0), size // finer)
            heaped = counts > 1.25 * expected + 3.5 * np.sqrt(expected) + 1
            # Past the column's spread, its very shape makes some remainders common.
            heaped[1:] &= size * self._scale.step < self._scale.spread / 2
            if heaped.any() and size * self._scale.step < 3 * self._scale.spread:
                heaps[size] = heaped
        return heaps
