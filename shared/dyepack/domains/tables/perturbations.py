"""Move a measurement a little, to a value that looks like the others in its column."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dyepack.domains.tables.constraints import PredictionError
from dyepack.domains.tables.missing_codes import looks_like_code, outlying_codes
from dyepack.tabular.columns import Floats, Mask, magnitude, places_in, search, spread, to_digits
from dyepack.tabular.scales import Scale, is_multiple

# The largest move as a share of the local spread: usually, and when it is a single written step.
_USUAL_OF_SPREAD, _ONE_STEP_OF_SPREAD = 0.05, 0.25
# The same two limits as shares of the error with which the column can be predicted.
_USUAL_OF_ERROR, _ONE_STEP_OF_ERROR = 0.25, 0.5
_MOST_OF_VALUE = 0.125
_NEIGHBOURS = 5
# The numbers of steps that people round to, each with the next finer one.
_ROUND = {2: 1, 5: 1, 10: 5, 50: 10, 100: 50, 500: 100, 1000: 500, 10_000: 1000, 100_000: 10_000}


class Perturber:
    """Chooses and checks new values for one column of measurements.

    `cells` holds the column's values, one for each group of rows that moves together.
    """

    def __init__(self, scale: Scale, cells: Floats) -> None:
        self._scale = scale
        values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        self._outlying_codes = outlying_codes(values)
        is_measured = ~np.isin(values, self._outlying_codes)
        self._values, self._counts = values[is_measured], counts[is_measured]

    def perturb(
        self,
        old: Floats,
        draws: np.ndarray,
        largest_move: float | None,
        error: PredictionError,
        cap: float = np.inf,
    ) -> Floats:
        """Return a nearby value for each `old` value, or NaN where any move would show.

        `draws` holds 32 secret bits for each value, which decide how far it moves and which way.
        `largest_move` takes the place of the limits that the spread gives, and `cap` lowers them.
        `error` is how well other columns predict this one, which limits the move too.
        """
        usual, furthest = np.minimum(self._limits(old, largest_move, error), cap)
        unit, direction = self._unit_of_move(old), np.where(draws & 1, 1, -1)
        steps = np.maximum(np.floor(usual * (0.5 + draws / 2.0**33) / unit), 1)
        new = self._snap(old, self._tidy(old + direction * steps * unit), direction)
        allowed = (np.abs(new - old) <= furthest * (1 + 1e-9)) & self.blends_in(old, new)
        return np.where(allowed, new, np.nan)

    def blends_in(self, old: Floats, new: Floats) -> Mask:
        """Tell for each change from `old` to `new` whether the column alone would not reveal it."""
        as_round = np.isclose(self._unit_of_move(new), self._unit_of_move(old), rtol=1e-6, atol=0)
        inside = (old > self._values[0]) & (old < self._values[-1])
        movable = inside & is_multiple(old, self._place(old)) & ~self._special[self._index(old)]
        known = places_in(self._values, new)
        plausible = np.where(known >= 0, ~self._special[known], ~self._crowded[self._index(new)])
        return as_round & movable & plausible & self.stays_in_range(old, new) & (new != old)

    def is_missing_code(self, values: Floats) -> Mask:
        """Tell which values are codes such as −9 or 999: apart from the rest, or far too common."""
        found, usual = np.isin(values, self._outlying_codes), looks_like_code(values)
        known = places_in(self._values, values[usual])
        found[usual] |= (known >= 0) & self._is_heaped[known]
        return found

    def is_small_move(self, old: Floats, new: Floats) -> Mask:
        """Tell which changes are no larger than a mark in this column could ever be."""
        return np.abs(new - old) <= _ONE_STEP_OF_SPREAD * self._scale.spread_at(old)

    def stays_in_range(self, old: Floats, new: Floats) -> Mask:
        """Tell whether each new value keeps the column's range, and its own sign and magnitude."""
        same_length = magnitude(old).clip(-1) == magnitude(new).clip(-1)
        return (new >= self._values[0]) & (new <= self._values[-1]) & (old * new > 0) & same_length

    def rounded(self, values: Floats, old: Floats) -> Floats:
        """Round computed values to the precision of the `old` values that they replace."""
        place = self._place(values)
        place = np.where(is_multiple(old, place), place, self._scale.step)
        rounded = np.rint(values / place) * place
        return self._tidy(np.where(self._is_rounded(values), rounded, values))

    def _limits(
        self, old: Floats, largest_move: float | None, error: PredictionError
    ) -> tuple[Floats, Floats]:
        """Return two limits for the move of each `old` value: the usual one, and a hard one.

        The hard one is for a value whose smallest written step is more than the usual limit.
        """
        local = self._scale.spread_at(old)
        missed_by = np.fmin(error.absolute, error.relative * np.where(old > 0, old, np.nan))
        usual = np.minimum(largest_move or _USUAL_OF_SPREAD * local, _USUAL_OF_ERROR * missed_by)
        most = np.minimum(
            largest_move or _ONE_STEP_OF_SPREAD * local, _ONE_STEP_OF_ERROR * missed_by
        )
        if largest_move or self._scale.sample[0] * self._scale.sample[-1] < 0:
            return usual, most
        share = _MOST_OF_VALUE * np.abs(old)
        return np.minimum(usual, share), np.minimum(most, share)

    def _tidy(self, values: Floats) -> Floats:
        """Remove floating-point error, so that values equal what is read back from the copy."""
        return np.where(self._is_rounded(values), to_digits(values, 14), values)

    def _is_rounded(self, values: Floats) -> Mask:
        """Tell whether the column would write each value with fewer digits than a float has."""
        return self._place(values) > 1e-11 * np.abs(values)

    def _place(self, values: Floats) -> Floats:
        """Return the smallest change to each value that the column can write."""
        place = self._scale.last_place(values)
        return np.maximum(place, self._scale.step * (self._scale.step > 1e-10 * self._scale.spread))

    def _unit_of_move(self, values: Floats) -> Floats:
        """Return the unit in which each value must move to keep its ending, such as 0 or .99."""
        step = self._scale.step
        steps, unit = np.rint(np.nan_to_num(values) / step), self._place(values)
        for size, is_common in self._common_endings.items():
            has_ending = is_common[(steps % size).astype(np.int64)]
            unit = np.where(has_ending, np.maximum(size * step, unit), unit)
        return unit

    def _index(self, values: Floats) -> np.ndarray:
        """Return the index of the first of the column's distinct values at or above each value."""
        return search(self._values, values)

    def _snap(self, old: Floats, new: Floats, direction: np.ndarray) -> Floats:
        """Replace each `new` value by one that the column has, where an unseen value would show.

        The replacement lies on the side of `old` that `direction`, +1 or −1, gives.
        """
        above, start = self._index(new), self._index(old)
        at = above - ((direction > 0) & (self._values[above] > new))
        at = np.where(at == start, start + direction, at).clip(0, len(self._values) - 1)
        return np.where(self._crowded[above], self._values[at], new)

    @cached_property
    def _usual_counts(self) -> Floats:
        """For each distinct value that recurs, the median count of the values around it; else 1."""
        usual, recurs = np.ones(len(self._counts)), self._counts > 1
        if recurs.any():
            usual[recurs] = np.sort(_windows(self._counts)[recurs], axis=1)[:, _NEIGHBOURS]
        return usual

    @cached_property
    def _crowded(self) -> Mask:
        """For each distinct value, whether the values around it usually occur 3 times or more."""
        return self._usual_counts >= 3

    @cached_property
    def _is_heaped(self) -> Mask:
        """For each distinct value, whether it is far more common than the values around it."""
        return self._counts > 2.5 * self._usual_counts + 2 * np.sqrt(self._usual_counts)

    @cached_property
    def _special(self) -> Mask:
        """For each distinct value, whether it must stay: 0, a code for "unknown", a list price."""
        counts, special = self._counts, self._is_heaped | (self._values == 0)
        if np.count_nonzero(counts == 1) > 0.6 * np.minimum(counts, 5).sum():
            special |= counts > 2
        if not self._crowded.any():
            return special
        # Values that recur at uneven gaps come from a list.
        gaps = np.diff(self._values, append=2 * self._values[-1] - self._values[-2:][0])
        low, high = np.quantile(_windows(gaps)[self._crowded], (0.15, 0.85), axis=1)
        special[self._crowded] |= high > 2.6 * low
        return special

    @cached_property
    def _common_endings(self) -> dict[int, Mask]:
        """The endings that the column's values have more often than by chance, such as 0 or .99.

        For each round number of steps, it is a mask of the remainders that are so common.
        """
        some = spread(len(self._values), 20_000)
        weights = np.minimum(self._counts, 3 * np.ceil(np.mean(self._counts)))[some]
        steps, endings = np.rint(self._values[some] / self._scale.step), {}
        for size, finer in _ROUND.items():
            if size * self._scale.step >= 3 * self._scale.spread:
                break
            counts = np.bincount((steps % size).astype(np.int64), weights, size)
            expected = np.tile(counts.reshape(-1, finer).mean(axis=0), size // finer)
            common = counts > 1.25 * expected + 3.5 * np.sqrt(expected) + 1
            # Past the column's spread, its very shape makes some remainders common.
            common[1:] &= size * self._scale.step < self._scale.spread / 2
            if common.any():
                endings[size] = common
        return endings


def _windows(values: np.ndarray) -> np.ndarray:
    """Return a row for each value, which holds it and its five neighbours on either side."""
    return sliding_window_view(np.pad(values, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
