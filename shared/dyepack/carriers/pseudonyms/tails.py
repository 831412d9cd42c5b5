"""How rarely a random permutation sends so many tokens to real people."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


@lru_cache(maxsize=64)
def log10_hit_rarity(size: int, people: int, tokens: int) -> NDArray[np.float64]:
    """Return, for each k from 0, −log10 of the chance that k or more tokens hit real people.

    There are `tokens` random numbers and `people` real ones, among `size` numbers, so this is the
    hypergeometric tail. Each term comes from the last by a ratio, which stays accurate when `size`
    is 10^18.
    """
    fewer, more = sorted((people, tokens))
    hits = np.arange(fewer, dtype=np.float64)
    none = np.log1p(-more / (size - hits)).sum()
    ratios = (more - hits) * (fewer - hits) / ((hits + 1) * (size - more - fewer + hits + 1))
    exactly = none + np.concatenate(([0], np.cumsum(np.log(ratios))))
    return np.maximum(-np.logaddexp.accumulate(exactly[::-1])[::-1] / np.log(10), 0)
