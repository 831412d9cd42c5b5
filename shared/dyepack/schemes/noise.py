"""Randomized response, which gives the one noisy release that private copies are made from."""

import hashlib
import math
from dataclasses import replace
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import Stream
from dyepack.schemes.contract import Markable
from dyepack.states import States

_DRAWS = 1 << 32


def false_chance(epsilon: float, values: int) -> int:
    """Return the chance of each false one among so many `values`, out of 2³².

    It is rounded up, since rounding down would spend more than ε.
    """
    # Decimal, because its exp is correctly rounded, and so the same on every machine.
    odds = Fraction(Decimal(float(epsilon)).exp(Context(prec=40)))
    return math.ceil(_DRAWS / (odds + values - 1))


def randomized(
    true: States, values: NDArray[np.integer] | int, epsilon: float, key: bytes
) -> States:
    """Return a randomized response for each point, which has so many possible `values`.

    The draws depend on all of `true`, so that one key gives two people unrelated noise.
    """
    sizes, size_at = np.unique(np.broadcast_to(values, true.shape), return_inverse=True)
    each = [false_chance(epsilon, size) for size in np.maximum(sizes, 1).tolist()]
    about = hashlib.sha256(repr(float(epsilon)).encode() + true.astype("<i2").tobytes()).digest()
    draws = Stream(key, "noise", about).words(len(true))
    other = draws // np.array(each, np.int64)[size_at]
    return np.where(other < sizes[size_at] - 1, other + (other >= true), true).astype(np.int16)


def with_noise(markable: Markable, epsilon: float, key: bytes) -> Markable:
    """Return the shared release of a sequence, in which the protected points keep their values."""
    noisy = randomized(markable.original, markable.model.states, epsilon, key)
    return replace(markable, original=np.where(markable.protected, markable.original, noisy))
