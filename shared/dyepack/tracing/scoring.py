"""Score many recipients at once, by table look-ups over their packed bits."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

VIEWS = 4
HEAVIEST = 63
# The four sums share one 64-bit word, so each must stay within 16 bits: 64 × 8 × 63 < 2**15.
_BYTES_AT_ONCE = 64
_HALF = 1 << 15


@njit(cache=True)
def score(bits: NDArray[np.uint8], weights: NDArray[np.int8]) -> NDArray[np.int32]:
    """`weights @ unpacked bits.T`, for weights (VIEWS, sites) no larger than HEAVIEST."""
    recipients, width = bits.shape
    sites = weights.shape[1]
    scores = np.zeros((VIEWS, recipients), np.int32)
    table = np.zeros((min(width, _BYTES_AT_ONCE), 256), np.int64)
    offset = 0
    for view in range(VIEWS):
        offset += _HALF << 16 * view
    for first in range(0, width, _BYTES_AT_ONCE):
        columns = min(width - first, _BYTES_AT_ONCE)
        for column in range(columns):
            for bit in range(8):
                site, word = (first + column) * 8 + bit, 0
                for view in range(VIEWS if site < sites else 0):
                    word += np.int64(weights[view, site]) << 16 * view
                for byte in range(1 << bit):
                    table[column, byte + (1 << bit)] = table[column, byte] + word
        for recipient in range(recipients):
            row, word = bits[recipient, first:], offset
            for column in range(columns):
                word += table[column, row[column]]
            for view in range(VIEWS):
                scores[view, recipient] += (word >> 16 * view & 0xFFFF) - _HALF
    return scores
