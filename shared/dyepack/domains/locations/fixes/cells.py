"""Find leaked rows among a trail's by their place and the cells that no mark changes."""

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.fixes.hashes import Digests, hash_pairs
from dyepack.domains.locations.sphere import Ints, Mask
from dyepack.tabular.columns import Column

_SAMPLE = 400


def tells_rows_apart(column: Column) -> bool:
    """Any two tables may share a constant, or a count of their rows."""
    numbers = column.numbers
    counts = numbers is not None and 2 * (np.diff(numbers[column.codes]) == 1).sum() > len(
        column.codes
    )
    return len(column.labels) > 1 and not counts


def by_cells(
    points: Ints, at: Ints, keys: NDArray[np.uint32], digests: NDArray[np.uint32], places: Ints
) -> tuple[Ints, int]:
    """The point of each leaked row, where only one fits, and the number of columns that told.

    Each of `points` may be `at` a place, and each leaked row at any of its `places`.
    Columns are paired by their values, since a leak may rename or move them. A pair is kept if most
    rows still have a check-in that fits.
    """
    ours, theirs = hash_pairs(at, 0), hash_pairs(places, 0)
    sample = slice(None, None, max(len(places) // _SAMPLE, 1))
    relevant = np.isin(at, places[sample])
    pairs = []
    for i, key in enumerate(keys):
        known = hash_pairs(ours[relevant], key[points[relevant]])
        for j, digest in enumerate(digests):
            varies = len(np.unique(digest[sample])) > 1
            if varies and np.isin(digest[sample], key).mean() > 0.5:
                fit = _fits(known, hash_pairs(theirs[sample], digest[sample, None])).mean()
                pairs.append((-round(fit, 1), -len(np.unique(key)), i, j))
    used: list[tuple[int, int]] = []
    for *_, i, j in sorted(pairs):
        if all(i != a and j != b for a, b in used):
            joined = hash_pairs(ours, keys[i][points]), hash_pairs(theirs, digests[j][:, None])
            before = _fits(ours[relevant], theirs[sample]).mean()
            after = _fits(joined[0][relevant], joined[1][sample]).mean()
            if after > (0.9 * before if used else 0.7):
                (ours, theirs), used = joined, [*used, (i, j)]
    by = ours.argsort()
    first, stop = (np.searchsorted(ours[by], theirs, side) for side in ("left", "right"))
    found = np.where(stop > first, points[by[first % len(by)]], -1)
    point = found.max(axis=1)
    only = ((stop - first <= 1) & ((found == point[:, None]) | (found < 0))).all(axis=1)
    return np.where(only, point, -1), len(used)


def _fits(ours: Digests, theirs: Digests) -> Mask:
    return np.asarray(np.isin(theirs, ours).any(axis=1))
