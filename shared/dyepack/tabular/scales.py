"""How finely a column of numbers is written, and how widely its values lie."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dyepack.tabular.columns import Column, Floats, magnitude, spread

_SAMPLE_ROWS = 20_000
_MOST_DIGITS = 12
_QUANTILES, _HALF = 101, np.array([0.5])
_ALL_DIGITS = 400  # more than any float has


@dataclass(frozen=True, eq=False)
class Scale:
    """The precision and the distribution of one column's numbers."""

    values: Floats  # the number that each of the column's labels holds, or NaN
    sample: Floats  # a sorted sample of the cells' numbers
    decimals: int
    step: float  # nearly every value is a multiple of it

    @classmethod
    def of(cls, column: Column, values: Floats | None = None) -> Scale | None:
        """Measure a column of numbers, or return None if most of its values are not numbers.

        `values` may give the number for each label, as for dates.
        """
        values = next(iter(column.amounts.values()), None) if values is None else values
        if values is None:
            return None
        sample = np.sort(values[column.codes[spread(len(column.codes), _SAMPLE_ROWS)]])
        sample = sample[np.abs(sample) < 1e100]
        if not len(sample):
            return None
        distinct = np.unique(sample)
        finest = int(
            np.clip(_MOST_DIGITS - 1 - quantiles(np.sort(magnitude(distinct)), _HALF)[0], 0, 22)
        )
        decimals = next(
            (d for d in range(finest) if is_multiple(distinct, 10.0**-d).mean() > 0.95), finest
        )
        units = np.rint(distinct * 10.0**decimals)
        multiples = (1000, 500, 250, 100, 50, 25, 20, 10, 5, 4, 2, 1)
        shares = (np.count_nonzero(units % m == 0) / len(units) for m in multiples)
        multiple = next(m for m, share in zip(multiples, shares, strict=True) if share > 0.95)
        return cls(values, sample, decimals, multiple * 10.0**-decimals)

    @cached_property
    def _capped_sample(self) -> Floats:
        """The sample, with fewer repeats of any value that very many rows share, such as 0."""
        values, counts = np.unique(self.sample, return_counts=True)
        runner_up = np.sort(counts)[-min(4, len(counts))]
        return np.repeat(values, np.minimum(counts, 2 * runner_up))

    @cached_property
    def spread(self) -> float:
        """An estimate of the standard deviation that ignores outliers."""
        low, high = quantiles(self._capped_sample, np.array((0.1, 0.9)))
        return float(min((high - low) / 2.56, self._capped_sample.std()))

    @cached_property
    def _rounding(self) -> tuple[float, int]:
        return rounding_of(self.sample)

    def last_place(self, values: Floats) -> Floats:
        """Return the place value of each value's last digit, were it rounded as this column is."""
        return place_by(values, self._rounding)

    def spread_at(self, values: Floats) -> Floats:
        """Return the local spread at each value: the range of the 40% of cells nearest in rank."""
        edges = quantiles(self._capped_sample, np.linspace(0, 1, _QUANTILES))
        first = np.clip(np.arange(_QUANTILES) - 20, 0, _QUANTILES - 41)
        widths = np.minimum(edges[first + 40] - edges[first], self.spread)
        return widths[np.searchsorted(edges, values).clip(max=_QUANTILES - 1)]

    def share_near(self, values: Floats, distance: Floats) -> Floats:
        """Return for each value the chance that a random cell lies within `distance` of it."""
        sample, reach = self.sample, np.maximum(distance, self.step / 2)
        low = np.searchsorted(sample, values - reach)
        high = np.searchsorted(sample, values + reach, "right")
        # Where few lie so near, judge by how closely the next ones stand.
        first, last = (low - 5).clip(0), (high + 4).clip(max=len(sample) - 1)
        width = np.maximum(sample[last] - sample[first], 2 * reach)
        sparse = (last - first + 1) * 2 * reach / width
        return np.where(high - low > 1, high - low, sparse) / len(sample)


def quantiles(ascending: Floats, levels: Floats) -> Floats:
    """Return just what `np.quantile` does, for sorted values, in a tenth of its time."""
    share, below = np.modf((len(ascending) - 1) * levels)
    low, high = (ascending.take(below.astype(np.int64) + step, mode="clip") for step in (0, 1))
    return np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))


def is_multiple(values: Floats, step: float | Floats) -> np.ndarray:
    """Tell which values are multiples of `step`, allowing for floating-point error."""
    units = values / step
    return np.abs(units - np.rint(units)) <= 1e-14 * np.abs(units) + 1e-9


def last_place(values: Floats, like: Floats) -> Floats:
    """Return the place value of each value's last digit, were it rounded as those in `like` are."""
    return place_by(values, rounding_of(like))


def place_by(values: Floats, rounding: tuple[float, int]) -> Floats:
    """Return the place value of each value's last digit, given what `rounding_of` found."""
    place, digits = rounding
    return np.maximum(place, 10 ** (magnitude(values) - digits))


def rounding_of(like: Floats) -> tuple[float, int]:
    """Return the place to which numbers are rounded, and the most digits after their first."""
    like = like[np.isfinite(like) & (like != 0)]
    like = np.concatenate((like[spread(len(like), 2000)], like[:5], like[-5:]))
    if not len(like):
        return 1.0, _ALL_DIGITS
    powers = magnitude(like)
    top = int(powers.max())
    places = (10.0**p for p in range(top, top - 16, -1))
    place = next((p for p in places if is_multiple(like, p).mean() > 0.98), 0.0)
    digits = next((d for d in range(15) if is_multiple(like, 10 ** (powers - d)).all()), 15)
    return place, digits
