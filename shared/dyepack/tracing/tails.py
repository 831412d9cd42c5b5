"""The tail probabilities of `rarity.py`, compiled for speed."""

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.tracing import rarity

MOST_EXACT_SITES = rarity.MOST_EXACT_SITES
# Sums that are rarer than these are not tracked. Their chance is counted as if they were higher.
_NEGLIGIBLE_LOW, _NEGLIGIBLE_HIGH = 1e-7, 1e-30


def log10_rarity(
    weights: NDArray[np.int64],
    chances: NDArray[np.float64],
    counts: NDArray[np.int64],
    scores: NDArray[np.int32],
) -> NDArray[np.float64]:
    """Bound −log10 of the chance that an innocent reaches each score, as `rarity.log10_rarity`
    does.
    """
    return rarity.log10_rarity(weights, chances, counts, scores, exact_tail)


@njit(cache=True)
def exact_tail(
    weights: NDArray[np.int64],
    chances: NDArray[np.float64],
    counts: NDArray[np.int64],
    scores: NDArray[np.int32],
) -> NDArray[np.float64]:
    """Compute the chance that an innocent's sum reaches each score, as `rarity.plain_tail` does."""
    lowest = span = widest = 0
    for kind, weight in enumerate(weights):
        lowest += min(weight, 0) * counts[kind]
        span += abs(weight) * counts[kind]
        widest = max(widest, abs(weight))
    # mass[low:high] is the distribution, where place `widest` stands for the lowest possible sum.
    mass, after = np.empty(span + 2 * widest + 2), np.empty(span + 2 * widest + 2)
    low, high, spilt = widest, widest + 1, _NEGLIGIBLE_HIGH
    mass[low] = 1.0
    # Small steps first keep the distribution narrow for longest.
    for step in range(1, widest + 1):
        for kind, weight in enumerate(weights):
            if abs(weight) != step:
                continue
            up = chances[kind] if weight > 0 else 1 - chances[kind]
            for _ in range(counts[kind]):
                for i in range(step):
                    mass[low - 1 - i] = mass[high + i] = 0.0
                high += step
                stay, rise, out = mass[low:], mass[low - step :], after[low:]
                for i in range(high - low):
                    out[i] = stay[i] * (1 - up) + rise[i] * up
                mass, after = after, mass
                while mass[high - 1] < _NEGLIGIBLE_HIGH:
                    high -= 1
                    spilt += mass[high]
                while mass[low] < _NEGLIGIBLE_LOW:
                    mass[low + 1] += mass[low]
                    low += 1
    mass[high] = spilt
    for i in range(high - 1, low - 1, -1):
        mass[i] += mass[i + 1]
    tails = np.empty(len(scores))
    for i, score in enumerate(scores):
        tails[i] = mass[min(max(score - lowest + widest, low), high)]
    return tails
