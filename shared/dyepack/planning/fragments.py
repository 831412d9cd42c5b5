"""How little of one copy convicts a leaker who changes nothing in it.

Such a leak shows the leaker's own draw at each site that it covers. An innocent has all the same
draws with the product of their chances, so the evidence is a sum over sites, whose mean and
variance follow from the biases. They are added up over every stretch of a trial plan.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from dyepack.planning.forecasts import Threat, leak_size
from dyepack.planning.samples import PLANNING_KEY, free_share, sample_of
from dyepack.schemes.contract import Markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import Placer
from dyepack.schemes.sites.plan import BIAS_SCALE
from dyepack.tracing.verdict import log10_threshold

_SHARE, _FEWEST_ROWS = 0.01, 200
# In log10: about half is what the tracer spends on not knowing the attack. The rest is for other
# carriers' shares of the bound, and for the few points that a conversion loses.
_OVERHEAD = 2.0
# The marks that give one log10 of evidence, margins included. It only sizes the first trial.
_USUAL_MARKS = 2.0
_RUNS, _MOST_POINTS, _MOST_STRETCHES = 48, 1 << 19, 2048
# The goal must be met in a stretch that is poorer than this share of them.
_POOR = 0.97
# A stretch with under this much of the usual number of markable points is beyond any rate.
_BARE = 0.25
# Within this factor of a trial plan's rate, evidence is taken to grow in step with the marks.
_NEAR = 1.5


def units_asked(markable: Markable, threat: Threat) -> int:
    """Convert the threat's smallest leak to a number of the file's rows, people or points."""
    units, _ = markable.extent.over(len(markable.original))
    if threat.smallest_leak is None:
        share = math.ceil(units * _SHARE)
        count = {"point": share, "person": 1, "row": max(share, _FEWEST_ROWS)}[markable.extent.unit]
    else:
        size = leak_size(threat.smallest_leak)
        count = size if isinstance(size, int) else math.ceil(round(size * units, 6))
    return min(max(count, 1), units)


class Fragments:
    """Estimates how small a part of one copy convicts, at rates up to `highest` and near it."""

    def __init__(
        self, markable: Markable, settings: Settings, threat: Threat, highest: float
    ) -> None:
        self.asked = units_asked(markable, threat)
        self._settings = settings.for_planner()
        self._needed = log10_threshold(threat.recipients, threat.false_accusation) + _OVERHEAD
        self._margin = NormalDist().inv_cdf(threat.goal)
        points = len(markable.original)
        self._units, _ = markable.extent.over(points)
        marks = _USUAL_MARKS * self._needed / max(1 - settings.privacy_overlap, 0.05)
        unit_points = points / self._units
        self._guess = min(marks / (self.asked * unit_points), highest)
        length = math.ceil(marks / (self._guess * unit_points))
        most = max(_MOST_POINTS, math.ceil(_RUNS * marks * 50 / free_share(markable)))
        self._sample = sample = sample_of(markable, _RUNS, length, most)
        # A thinned sample holds its units' marks in fewer points.
        self._density = sample.units * unit_points / max(len(sample.unit_of), 1)
        # Haplotypes only choose among nearby detours, and cost more than all the rest.
        bare = replace(sample.markable, model=replace(sample.markable.model, haplotypes=None))
        self._placer = Placer(bare, settings.min_plausibility, PLANNING_KEY)
        free = sample.unit_of[~sample.markable.protected]
        self._free = _RunningTotal(free, np.ones(len(free)))
        self._highest = highest
        self._trial: tuple[float, _RunningTotal, _RunningTotal] | None = None
        self.has_bare_stretches = not self._stretches(self.asked)[1]

    def rate(self) -> float:
        """Return the lowest rate at which the threat's smallest leak convicts.

        If none does, return the highest rate allowed.
        """
        rate = self._guess
        for _ in range(3):
            tried, rate = rate, min(rate * self._lack(rate, self.asked), self._highest)
            if 1 / _NEAR <= rate / tried <= _NEAR:
                break
        return rate

    def smallest(self, rate: float) -> int | None:
        """Return the fewest adjacent rows, people or points that convict at this `rate`.

        Return None if even the whole file falls short.
        """

        def convicts(units: int) -> bool:
            return self._lack(rate, units) <= 1 + 1e-9

        if convicts(self.asked):
            return bisect_left(range(self.asked), True, 1, key=convicts)
        if not convicts(self._units):
            return None
        return bisect_left(range(self._units), True, self.asked + 1, key=convicts)

    def _lack(self, rate: float, units: int) -> float:
        """Return the factor by which the marks at `rate` must grow for a fragment to convict.

        The fragment is `units` adjacent rows, people or points, from a stretch with little
        evidence. A factor of 1 or less means that it convicts already.
        """
        if self._trial is None or not 1 / _NEAR <= rate / self._trial[0] <= _NEAR:
            self._trial = self._try(rate)
        tried, means, variances = self._trial
        length = min(units, self._sample.units)
        firsts, _ = self._stretches(length)
        mean, variance = (sums.over(firsts, length) for sums in (means, variances))
        # Solve times × mean − margin × √(times × variance) = needed.
        doubt = self._margin * np.sqrt(np.maximum(variance, 0))
        mean = np.maximum(mean, 1e-9)
        times = ((doubt + np.sqrt(doubt**2 + 4 * mean * self._needed)) / (2 * mean)) ** 2
        return float(np.quantile(times, _POOR, method="higher")) * tried / rate * length / units

    def _try(self, rate: float) -> tuple[float, _RunningTotal, _RunningTotal]:
        """Plan the sample at `rate`, and estimate the evidence that each part of it gives.

        Return the rate, and running sums of the evidence's mean and variance over the sample's
        rows, people or points.
        """
        marks = rate * self._density * self._placer.points
        marks = min(marks, self._placer.useful_marks(marks))
        if not marks:
            nothing = _RunningTotal(np.zeros(0, np.int64), np.zeros(0))
            return rate, nothing, nothing
        sites = self._placer.plan(replace(self._settings, rate=marks / self._placer.points)).sites
        own = sites.bias < BIAS_SCALE
        unit, bias = self._sample.unit_of[sites.start[own]], sites.bias[own] / BIAS_SCALE
        carried, lacked = -np.log10(bias), -np.log10(1 - bias)
        mean = bias * carried + (1 - bias) * lacked
        variance = bias * (1 - bias) * (carried - lacked) ** 2
        return rate, _RunningTotal(unit, mean), _RunningTotal(unit, variance)

    def _stretches(self, length: int) -> tuple[NDArray[np.int64], bool]:
        """Return the starts of the sample's stretches of `length` rows, people or points.

        Stretches with far fewer markable points than usual are left out. Also return whether none
        was.
        """
        length = min(length, self._sample.units)
        count = self._sample.units - length + 1
        firsts = np.arange(0, count, -(-count // _MOST_STRETCHES))
        free = self._free.over(firsts, length)
        kept = free >= _BARE * free.mean()
        return firsts[kept], bool(kept.all())


class _RunningTotal:
    """Sums of `values` over stretches of the rows, people or points `units` that they belong to."""

    def __init__(self, units: NDArray[np.int64], values: NDArray[np.float64]) -> None:
        self._units, unit = np.unique(units, return_inverse=True)
        self._totals = np.append(0, np.cumsum(np.bincount(unit, values)))

    def over(self, firsts: NDArray[np.int64], length: int) -> NDArray[np.float64]:
        """Return the sum over the stretch of `length` units that starts at each of `firsts`."""
        starts, stops = np.searchsorted(self._units, (firsts, firsts + length))
        return self._totals[stops] - self._totals[starts]
