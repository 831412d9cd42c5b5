"""Attacks on a column of measurements.

Each takes the colluders' values as an array of (colluders, rows), and returns one value for each
row. All have the same arguments, whether or not they use `rng` and `strength`.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dyepack.errors import require_range

Floats = NDArray[np.float64]


def average(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Return the mean of the colluders' values in each row.

    `copies` is (colluders, rows). `rng` and `strength` are unused.
    """
    return copies.mean(axis=0)


def median(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Return the median of the colluders' values in each row.

    `copies` is (colluders, rows). `rng` and `strength` are unused.
    """
    return np.median(copies, axis=0)


def random_pick(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Take each row's value from a colluder chosen at random.

    `copies` is (colluders, rows). `strength` is unused.
    """
    return copies[rng.integers(len(copies), size=copies.shape[1]), np.arange(copies.shape[1])]


def added_noise(copies: Floats, rng: Generator, strength: float) -> Floats:
    """Add normal noise to the first copy, of `strength` times the column's standard deviation."""
    require_range("strength", strength, 0)
    return copies[0] + rng.normal(0, strength * copies[0].std(), copies.shape[1])


def rounding(copies: Floats, rng: Generator, strength: float) -> Floats:
    """Round the first copy's values to `strength` significant digits."""
    require_range("strength", strength, 1, 17)
    return np.array([float(f"{value:.{int(strength)}g}") for value in copies[0].tolist()])


MEASUREMENT_ATTACKS: Mapping[str, Callable[[Floats, Generator, float], Floats]] = MappingProxyType(
    {
        "averaging": average,
        "medians": median,
        "picking at random": random_pick,
        "added noise": added_noise,
        "rounding": rounding,
    }
)
