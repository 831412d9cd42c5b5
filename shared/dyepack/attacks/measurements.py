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


def standardising(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Give the first copy's values a mean of 0 and a standard deviation of 1."""
    return np.asarray((copies[0] - copies[0].mean()) / copies[0].std())


def unit_range(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Scale the first copy's values to run from 0 to 1."""
    return np.asarray((copies[0] - copies[0].min()) / np.ptp(copies[0]))


def logarithms(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Take ln(1 + x) of the first copy's values, shifted first if any is negative."""
    return np.asarray(np.log1p(copies[0] - min(copies[0].min(), 0)))


def other_units(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Convert the first copy's values by a random factor and offset."""
    return np.asarray(copies[0] * 10 ** rng.uniform(-2, 2) + rng.uniform(0, 100))


def ranks(copies: Floats, rng: Generator, strength: float = 0) -> Floats:
    """Replace each of the first copy's values by how many are greater."""
    return len(copies[0]) - np.searchsorted(np.sort(copies[0]), copies[0], "right") * 1.0


# What an analyst does to make a model's input. Each keeps the values' order, or reverses it.
TRANSFORMS: Mapping[str, Callable[[Floats, Generator, float], Floats]] = MappingProxyType(
    {
        "standardising": standardising,
        "scaling to 0–1": unit_range,
        "logarithms": logarithms,
        "other units": other_units,
        "ranks": ranks,
    }
)
MEASUREMENT_ATTACKS: Mapping[str, Callable[[Floats, Generator, float], Floats]] = MappingProxyType(
    {
        "averaging": average,
        "medians": median,
        "picking at random": random_pick,
        "added noise": added_noise,
        "rounding": rounding,
        **TRANSFORMS,
    }
)
