"""Tell a leak whose positions are averages of a trail's: by person, by period, or of a few rows."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.sphere import Floats, to_xyz

_PERIODS = ("h", "D", "M")
_RUNS = (*range(2, 11), 12, 15, 20)  # rows
_MOST_FIXES = 100_000  # of which runs are tried
_FEWEST = 4
# Among points strewn at random, the nearest is so much nearer than the next once in 25 times.
_NEARER = 0.2


def are_averages(space: Floats, positions: Positions) -> bool:
    """Whether most of these points each stand out as one mean, though marks have nudged it."""
    space = np.unique(space, axis=0)
    if len(space) < _FEWEST:
        return False
    for means in _means(positions):
        distinct = np.unique(means.round(2), axis=0)
        if len(distinct) >= _FEWEST:
            gaps = KDTree(distinct, balanced_tree=False).query(space, 2)[0]
            if (gaps[:, 0] < _NEARER * gaps[:, 1]).sum() >= max(0.4 * len(space), _FEWEST):
                return True
    return False


def _means(positions: Positions) -> Iterator[Floats]:
    degrees, times = positions.degrees[positions.order], positions.times[positions.order]
    clock, everyone = np.nan_to_num(times).astype("datetime64[s]"), np.zeros(len(times), np.int64)
    periods = [everyone, *(clock.astype(f"datetime64[{unit}]") for unit in _PERIODS)]
    for whose, period in product((positions.starts.cumsum(), everyone), periods):
        when = np.unique(period, return_inverse=True)[1]
        groups = np.unique(whose * len(when) + when, return_inverse=True)[1]
        sums = np.stack([np.bincount(groups, axis) for axis in degrees.T], axis=1)
        yield to_xyz(sums / np.bincount(groups)[:, None])
    in_file = degrees[positions.order.argsort()[:_MOST_FIXES]]
    totals = np.concatenate(([[0, 0]], in_file.cumsum(axis=0)))
    for run in _RUNS:
        yield to_xyz((totals[run:] - totals[:-run]) / run)
        yield to_xyz(np.diff(totals[::run], axis=0) / run)
