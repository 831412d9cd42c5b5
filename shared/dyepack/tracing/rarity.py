"""How rarely an innocent scores this high, in NumPy alone. `tails` has the compiled convolution.

An innocent's score is a sum of whole-number weights, each added with its own chance, independently.
Both methods here give an upper bound on that sum's tail, so both may only understate the evidence.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

MOST_EXACT_SITES = 3000
_EXACT_UP_TO = 24  # in log10; past it, only Chernoff's bound can say more
_TILTS = np.linspace(0, 1, 24)


def kinds_of(
    weights: NDArray[np.int8], biases: np.ndarray, level: NDArray[np.int64]
) -> tuple[NDArray[np.int64], np.ndarray, NDArray[np.int64]]:
    """Group sites by weight and bias, and give each group's weight, bias and number of sites.

    `weights` has each site's weight, and `level` the index of its bias in `biases`.
    """
    tally = np.bincount(level * 256 + (weights.astype(np.int64) + 128))
    kinds = np.flatnonzero(tally)
    return kinds % 256 - 128, biases[kinds // 256], tally[kinds]


def plain_tail(
    weights: NDArray[np.int64],
    chances: NDArray[np.float64],
    counts: NDArray[np.int64],
    scores: NDArray[np.int32],
) -> NDArray[np.float64]:
    """Compute by convolution the chance that an innocent's sum of weights reaches each score.

    `counts[i]` sites each add `weights[i]` to the sum with the chance `chances[i]`.
    """
    mass = np.ones(1)
    for weight, chance in zip(np.repeat(weights, counts), np.repeat(chances, counts), strict=True):
        if weight:
            up, gap = chance if weight > 0 else 1 - chance, np.zeros(abs(weight))
            mass = np.append(mass * (1 - up), gap) + np.append(gap, mass * up)
    tails = np.append(np.cumsum(mass[::-1])[::-1], 0) + 1e-30
    return tails[np.clip(scores - np.minimum(weights, 0) @ counts, 0, len(mass))]


def log10_rarity(
    weights: NDArray[np.int64],
    chances: NDArray[np.float64],
    counts: NDArray[np.int64],
    scores: NDArray[np.int32],
    tail: Callable[..., NDArray[np.float64]] = plain_tail,
) -> NDArray[np.float64]:
    """Give a lower bound on −log10 of the chance that an innocent reaches each of the `scores`.

    `counts[i]` sites each add `weights[i]` to its score with the chance `chances[i]`.
    """
    if counts @ (weights != 0) > MOST_EXACT_SITES:
        return _chernoff(weights, chances, counts, scores)
    rarity = -np.log10(tail(weights, chances, counts, scores))
    if (far := rarity > _EXACT_UP_TO).any():
        rarity[far] = np.maximum(_EXACT_UP_TO, _chernoff(weights, chances, counts, scores[far]))
    return rarity


def _chernoff(
    weights: NDArray[np.int64],
    chances: NDArray[np.float64],
    counts: NDArray[np.int64],
    scores: NDArray[np.int32],
) -> NDArray[np.float64]:
    """Return Chernoff's lower bound on −log10 of the chance that an innocent reaches each score.

    `counts[i]` sites each add `weights[i]` to a score with the chance `chances[i]`.
    """
    varying = counts * chances * (1 - chances) @ weights**2
    if not varying:
        return np.zeros(len(scores))
    # The grid depends on no score, so neither does one recipient's evidence on another's. It ends
    # where a site of typical weight is all but sure to count.
    spread, typical = np.sqrt(varying), np.sqrt(counts @ weights**2 / (counts @ (weights != 0)))
    tilts = 2 / spread * (4 * spread / typical) ** _TILTS
    tilts = np.minimum(tilts, 600 / np.abs(weights).max())
    cumulant = np.log(1 - chances + chances * np.exp(np.outer(tilts, weights))) @ counts
    return np.maximum((np.outer(scores, tilts) - cumulant).max(axis=1), 0) / np.log(10)
