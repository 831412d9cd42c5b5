"""Fisher's method: how rarely independent p-values have so small a product."""

import numpy as np
from numpy.typing import NDArray


def log10_product_rarity(depth: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Return −log10 of the chance that `count` uniform numbers multiply to 10^−depth or less.

    This is Fisher's method. With s = depth × ln 10, that chance is e^−s × Σ s^j / j! over j below
    `count`.
    """
    s = np.maximum(depth * np.log(10), 1e-300)
    log_factorials = np.cumsum(np.log(np.maximum(np.arange(count), 1)))
    terms = np.log(s)[:, None] * np.arange(count) - log_factorials
    top = terms.max(axis=1)
    total = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
    return np.maximum(s - total, 0) / np.log(10)
