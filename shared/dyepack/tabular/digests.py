"""Quick hashes of many values. They are stored, so they never change; they are not secret."""

import numpy as np
from numpy.typing import NDArray

Digests = NDArray[np.uint64]

_GOLDEN, _SCATTER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


def mixed(digests: np.ndarray, more: np.ndarray | int) -> Digests:
    """Return a 64-bit hash of each of `digests` together with `more`.

    Both may be whole numbers or floats, and `more` may be one or many. Their order matters.
    """
    state = _bits(digests) * _GOLDEN + _bits(np.atleast_1d(more))
    for _ in range(2):
        state ^= state >> np.uint64(32)
        state *= _SCATTER
    return state ^ (state >> np.uint64(32))


def _bits(values: np.ndarray) -> Digests:
    """Return numbers as 64-bit words: a float's bits, or a whole number's value."""
    # Adding 0 makes one value of −0 and 0.
    return (values + 0.0).view(np.uint64) if values.dtype.kind == "f" else values.astype(np.uint64)
