"""Score many recipients at once, by table look-ups over their packed bits."""

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit

VIEWS = 4
HEAVIEST = 63
# The four sums share one 64-bit word, so each must stay within 16 bits: 8 × 64 × 63 < 2**15.
_WORDS_AT_ONCE = 8
_HALF = 1 << 15
# One word's tables stay in the fastest cache while this many recipients go through them.
_RECIPIENTS_AT_ONCE = 1024


@njit(cache=True)
def score(bits: NDArray[np.uint64], weights: NDArray[np.int8]) -> NDArray[np.int32]:
    """Add up, for each view and each row of packed `bits`, the `weights` of the sites that are set.

    `weights` has the shape (VIEWS, sites), and none is larger than HEAVIEST.
    """
    recipients, width = bits.shape
    scores = np.zeros((VIEWS, recipients), np.int32)
    tables = np.zeros((min(width, _WORDS_AT_ONCE), 8, 256), np.int64)
    sums = np.empty(_RECIPIENTS_AT_ONCE, np.int64)
    offset = 0
    for view in range(VIEWS):
        offset += _HALF << 16 * view
    for first in range(0, width, _WORDS_AT_ONCE):
        words = min(width - first, _WORDS_AT_ONCE)
        for place in range(words * 64):
            site, packed = first * 64 + place, np.int64(0)
            for view in range(VIEWS if site < weights.shape[1] else 0):
                packed += np.int64(weights[view, site]) << 16 * view
            table, bit = tables[place >> 6, place >> 3 & 7], 1 << (place & 7)
            for byte in range(bit):
                table[byte + bit] = table[byte] + packed
        for start in range(0, recipients, _RECIPIENTS_AT_ONCE):
            rows = bits[start : start + _RECIPIENTS_AT_ONCE]
            for row in range(len(rows)):
                sums[row] = offset
            for word in range(words):
                of_word = tables[word]
                for row, value in enumerate(rows[:, first + word]):
                    total = sums[row]
                    for byte in range(8):
                        total += of_word[byte, value >> np.uint64(8 * byte) & np.uint64(255)]
                    sums[row] = total
            for view in range(VIEWS):
                out = scores[view, start:]
                for row in range(len(rows)):
                    out[row] += (sums[row] >> 16 * view & 0xFFFF) - _HALF
    return scores
