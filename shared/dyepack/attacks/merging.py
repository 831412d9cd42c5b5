"""Merging rules that look at each point by itself.

Every rule is `(copies, model, rng, rate) -> leak`, whether or not it needs the model and the
colluders' guess at the rate. A colluder with a missing value has no say at that point.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from dyepack.attacks.inputs import as_copies
from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.states import MISSING, States


def majority(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """The value that most colluders hold; a tie is settled at random."""
    held, points = disputed(copies, model)
    votes = _votes(held[:, points])
    return _choose(held, points, votes + rng.random(votes.shape))


def minority(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """The value, of those seen, that fewest colluders hold; a tie is settled at random."""
    held, points = disputed(copies, model)
    votes = _votes(held[:, points])
    return _choose(held, points, rng.random(votes.shape) - votes)


def coin(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Each value seen is as likely as any other, however many colluders hold it."""
    held, points = disputed(copies, model)
    votes = _votes(held[:, points])
    return _choose(held, points, _race(rng, votes.shape, 1 / votes))


def interleaving(
    copies: ArrayLike, model: Model, rng: Generator, rate: float, shares: ArrayLike | None = None
) -> States:
    """Each point comes from one colluder: at random, or in proportion to `shares`."""
    held, points = disputed(copies, model)
    weights = np.ones(len(held)) if shares is None else np.asarray(shares, float)
    if weights.shape != (len(held),) or not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"shares must be {len(held)} numbers above 0, one for each colluder.")
    return _choose(held, points, _race(rng, (len(held), len(points)), weights[:, None]))


def unequal_shares(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Interleaving in which each colluder gives half as many points as the one before."""
    held = as_copies(copies, model)
    return interleaving(held, model, rng, rate, 0.5 ** np.arange(len(held)))


def blanking(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Leave out every point where the copies differ."""
    held, points = disputed(copies, model)
    leak = held[0].copy()
    leak[points] = MISSING
    return leak


def disputed(copies: ArrayLike, model: Model) -> tuple[States, NDArray[np.intp]]:
    """The checked copies, and the points where they differ."""
    held = as_copies(copies, model)
    return held, np.flatnonzero((held != held[0]).any(axis=0))


def _votes(values: States) -> NDArray[np.int32]:
    """For each colluder and point, how many colluders hold the same value."""
    votes = np.zeros(values.shape, np.int32)
    for colluder in values:
        votes += values == colluder
    return votes


def _race(rng: Generator, shape: tuple[int, ...], weights: np.ndarray) -> NDArray[np.float64]:
    """Scores whose largest falls on each colluder in proportion to its weight."""
    return -rng.standard_exponential(shape) / weights


def _choose(held: States, points: NDArray[np.intp], scores: np.ndarray) -> States:
    scores[held[:, points] == MISSING] = -np.inf
    leak = held[0].copy()
    leak[points] = held[scores.argmax(axis=0), points]
    return leak
