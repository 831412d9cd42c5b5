"""How rarely an innocent scores this high.

An innocent's score is a sum of whole-number weights, each added with its own chance, independently.
Both methods here give an upper bound on that sum's tail, so both may only understate the evidence.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

MOST_EXACT_SITES = 3000
# Below this, floating point loses chances to underflow, and Chernoff's bound takes over.
_SMALLEST_EXACT = 1e-280
_TILTS = np.geomspace(1e-2, 1e3, 48)


def log10_rarity(
    weights: NDArray[np.int64],
    chances: NDArray[np.float64],
    counts: NDArray[np.int64],
    scores: NDArray[np.int64],
) -> NDArray[np.float64]:
    """−log10 P(sum ≥ score) or less, for each score, where `counts[i]` sites are of kind i."""
    counted = weights != 0
    weights, chances, counts = weights[counted], chances[counted], counts[counted]
    if counts.sum() > MOST_EXACT_SITES:
        return _chernoff(weights, chances, counts, scores)
    lowest, tail = exact_tail(weights, chances, counts)
    beyond = tail[scores - lowest]
    rarity = -np.log10(np.clip(beyond, _SMALLEST_EXACT, 1))
    if (lost := beyond < _SMALLEST_EXACT).any():
        rarity[lost] = np.maximum(rarity[lost], _chernoff(weights, chances, counts, scores[lost]))
    return rarity


@njit(cache=True)
def exact_tail(
    weights: NDArray[np.int64], chances: NDArray[np.float64], counts: NDArray[np.int64]
) -> tuple[int, NDArray[np.float64]]:
    """The lowest possible sum, and P(sum ≥ lowest + i) for each i, by convolution."""
    lowest = span = widest = 0
    for kind, weight in enumerate(weights):
        lowest += min(weight, 0) * counts[kind]
        span += abs(weight) * counts[kind]
        widest = max(widest, abs(weight))
    # Padded in front, so that the inner loop needs no edge case.
    mass, after = np.zeros(widest + span + 1), np.zeros(widest + span + 1)
    mass[widest] = 1.0
    size = 1
    # Small steps first keep the arrays short for longest.
    for step in range(1, widest + 1):
        for kind, weight in enumerate(weights):
            if abs(weight) != step:
                continue
            up = chances[kind] if weight > 0 else 1 - chances[kind]
            for _ in range(counts[kind]):
                size += step
                stay, rise, out = mass[widest:], mass[widest - step :], after[widest:]
                for i in range(size):
                    value = stay[i] * (1 - up) + rise[i] * up
                    out[i] = value if value > 1e-300 else 0.0  # subnormal numbers are slow
                mass, after = after, mass
    tail = mass[widest:]
    for i in range(span - 1, -1, -1):
        tail[i] += tail[i + 1]
    return lowest, tail


def _chernoff(
    weights: NDArray[np.int64],
    chances: NDArray[np.float64],
    counts: NDArray[np.int64],
    scores: NDArray[np.int64],
) -> NDArray[np.float64]:
    """P(sum ≥ s) ≤ E[exp(t × sum)] / exp(t × s) for every t > 0; take the best of a few."""
    spread = np.sqrt(counts @ (weights**2 * chances * (1 - chances)))
    tilts = _TILTS / spread
    cumulant = np.logaddexp(np.log1p(-chances), np.log(chances) + np.outer(tilts, weights)) @ counts
    return np.maximum((np.outer(scores, tilts) - cumulant).max(axis=1), 0) / np.log(10)
