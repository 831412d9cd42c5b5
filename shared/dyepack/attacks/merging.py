"""Ways for colluders to merge their copies into one leak, deciding each point by itself.

Every rule takes the `copies` as (colluders, points), the public `model`, an `rng` and the
colluders' guess at the marking `rate`, whether or not it needs them all. A colluder whose value is
missing has no vote at that point.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from dyepack.attacks.inputs import as_copies
from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.states import MISSING, States


def majority(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Merge copies by taking the value that most colluders hold. Ties are settled at random."""
    held, points = differing_points(copies, model)
    votes = _votes(held[:, points])
    return _take_best_scored(held, points, votes + rng.random(votes.shape))


def minority(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Merge copies by taking the rarest value that any colluder holds. Ties are random."""
    held, points = differing_points(copies, model)
    votes = _votes(held[:, points])
    return _take_best_scored(held, points, rng.random(votes.shape) - votes)


def coin(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Merge copies by picking evenly among the values held, however many colluders hold each."""
    held, points = differing_points(copies, model)
    votes = _votes(held[:, points])
    return _take_best_scored(held, points, _weighted_scores(rng, votes.shape, 1 / votes))


def interleaving(
    copies: ArrayLike, model: Model, rng: Generator, rate: float, shares: ArrayLike | None = None
) -> States:
    """Merge copies by taking each point from a colluder chosen at random.

    `shares` gives each colluder's relative chance of being chosen. By default they are equal.
    """
    held, points = differing_points(copies, model)
    weights = np.ones(len(held)) if shares is None else np.asarray(shares, float)
    if weights.shape != (len(held),) or not (np.isfinite(weights) & (weights > 0)).all():
        raise InputError(f"shares must be {len(held)} numbers above 0, one for each colluder.")
    return _take_best_scored(
        held, points, _weighted_scores(rng, (len(held), len(points)), weights[:, None])
    )


def unequal_shares(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Interleave copies so that each colluder supplies half as many points as the one before."""
    held = as_copies(copies, model)
    return interleaving(held, model, rng, rate, 0.5 ** np.arange(len(held)))


def blanking(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Merge copies by leaving out every point where they differ."""
    held, points = differing_points(copies, model)
    leak = held[0].copy()
    leak[points] = MISSING
    return leak


def differing_points(copies: ArrayLike, model: Model) -> tuple[States, NDArray[np.intp]]:
    """Return the copies as a checked array, and the indices of the points where they differ."""
    held = as_copies(copies, model)
    return held, np.flatnonzero((held != held[0]).any(axis=0))


def _votes(values: States) -> NDArray[np.int32]:
    """Count, for each colluder and point, how many colluders hold that same value."""
    votes = np.zeros(values.shape, np.int32)
    for colluder in values:
        votes += values == colluder
    return votes


def _weighted_scores(
    rng: Generator, shape: tuple[int, ...], weights: np.ndarray
) -> NDArray[np.float64]:
    """Draw random scores, so that each colluder's chance of the top score follows its weight."""
    return -rng.standard_exponential(shape) / weights


def _take_best_scored(held: States, points: NDArray[np.intp], scores: np.ndarray) -> States:
    """Return a leak that has, at each of `points`, the value of the colluder who scores highest.

    `held` has the colluders' copies, one in each row. Other points keep the first copy's values.
    """
    scores[held[:, points] == MISSING] = -np.inf
    leak = held[0].copy()
    leak[points] = held[scores.argmax(axis=0), points]
    return leak
