"""A part of a long file that stands for it, so that planning takes no longer as files grow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.schemes.contract import Markable

PLANNING_KEY = b"the planner's key decides no copy"


@dataclass(frozen=True)
class FileSample:
    """A part of a long file on which the planner works in its place."""

    markable: Markable
    units: int
    unit_of: NDArray[np.int64]  # for each point, counted within the sample


def sample_of(markable: Markable, runs: int, length: int, most_points: int) -> FileSample:
    """Return a sample of a file: `runs` evenly spaced runs of `length` rows, people or points.

    A file with no more than that is taken whole. Past `most_points`, the sample is thinned evenly,
    in stretches that keep neighbours together.
    """
    points, extent = len(markable.original), markable.extent
    units, _ = extent.over(points)
    if runs * length >= units:
        runs, length = 1, units
    firsts = (2 * np.arange(runs) + 1) * (units - length) // (2 * runs)
    firsts = np.maximum(firsts, np.arange(runs) * length)
    if extent.unit_of is None:
        edges = -(-np.stack((firsts, firsts + length), axis=1) * points // units)
        places = _thinned(edges, most_points)
    else:
        run = np.searchsorted(firsts, extent.unit_of, "right") - 1
        places = np.flatnonzero((run >= 0) & (extent.unit_of < firsts[run] + length))
        places = places[_thinned(np.array([[0, len(places)]]), most_points)]
    unit_of = extent.units_at(places, points)
    run = np.searchsorted(firsts, unit_of, "right") - 1
    part = Markable(
        markable.original[places],
        markable.model.over(markable.model.transitions.table[places]),
        markable.protected[places],
    )
    return FileSample(part, runs * length, unit_of - firsts[run] + run * length)


def free_share(markable: Markable) -> float:
    """Give the share of a file's points that may be marked; never quite 0."""
    return max(1 - np.count_nonzero(markable.protected) / len(markable.protected), 1e-6)


def _thinned(edges: NDArray[np.int64], most: int, stretch: int = 256) -> NDArray[np.int64]:
    """Pick about `most` whole numbers from some ranges, in evenly spaced runs of `stretch`.

    `edges` has a row for each range, with its start and its stop.
    """
    total = int((edges[:, 1] - edges[:, 0]).sum())
    step = max(stretch * total // most, stretch)
    kept = []
    for start, stop in edges.tolist():
        places = (np.arange(start, stop, step)[:, None] + np.arange(stretch)).ravel()
        kept.append(places[places < stop])
    return np.concatenate(kept)
