"""The leaker who knows the algorithm, its settings and the panel, but not the key."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from dyepack.attacks.paths import UNSEEN
from dyepack.errors import require_range
from dyepack.fingerprinter import as_markable, engine_for
from dyepack.models.lookup import count_in, row_of
from dyepack.models.markov import Model, Transitions
from dyepack.schemes.settings import Settings
from dyepack.states import MISSING, States

_COPIES_PER_KEY = 32
_MOST_LOG_ODDS = 100


class InformedLeaker:
    """Finds the likeliest sites by marking its own copy under `keys` keys of its own.

    A detour that the scheme makes from the copy may be the way back to the original. Each is
    weighed by how often it is made, and by how much likelier the model finds it than the copy.
    `settings` are the owner's, with their rate. `protected` is as for `Fingerprinter`.
    """

    def __init__(
        self,
        copy: ArrayLike,
        model: Model,
        rng: Generator,
        settings: Settings,
        protected: ArrayLike = (),
        keys: int = 4,
    ) -> None:
        require_range("keys", keys, 1, whole=True)
        if settings.epsilon is None:
            require_range("The rate in settings", settings.rate, 0, 0.5, ends="(]")
        markable = as_markable(copy, model, protected)
        self._copy = markable.original
        kind = engine_for(settings.scheme)
        found, odds = [], []
        for _ in range(keys):
            key = rng.bytes(32)
            engine = kind(kind.make_plan(markable, settings, key), key)
            for number in range(_COPIES_PER_KEY):
                marked = engine.copies(np.array([number]), np.dtype(np.int16))[0]
                points = np.flatnonzero(marked != self._copy)
                found.append(points << 16 | marked[points])
                odds.append(_detour_odds(model, self._copy, marked, points))
        changes, change = np.unique(np.concatenate(found), return_inverse=True)
        weights = np.bincount(change, np.concatenate(odds))
        suspicion = np.bincount(changes >> 16, weights, len(self._copy))
        suspects = rng.permutation(np.flatnonzero(suspicion))
        self._suspects = suspects[np.argsort(-suspicion[suspects], kind="stable")]
        # Of the values written to one point, the weightiest comes last and stays.
        changes = changes[np.argsort(weights, kind="stable")]
        self._rival = self._copy.copy()
        self._rival[changes >> 16] = changes & 0xFFFF

    def suspects(self, share: float) -> NDArray[np.intp]:
        """The likeliest sites, up to `share` of the points."""
        require_range("share", share, 0, 1)
        return self._suspects[: round(share * len(self._copy))]

    def blank(self, share: float) -> States:
        """Leave out the likeliest sites."""
        leak = self._copy.copy()
        leak[self.suspects(share)] = MISSING
        return leak

    def redraw(self, rng: Generator, share: float) -> States:
        """At each of the likeliest sites, toss a coin between the value held and its rival."""
        points = self.suspects(share)
        points = points[rng.random(len(points)) < 0.5]
        leak = self._copy.copy()
        leak[points] = self._rival[points]
        return leak


def _detour_odds(
    model: Model, copy: States, marked: States, points: NDArray[np.intp]
) -> NDArray[np.float64]:
    """For each changed point, the model's odds of its whole run of changes against the copy."""
    steps = np.union1d(points, points[points + 1 < len(copy)] + 1)
    logs = np.empty((2, len(steps)))
    _log_chances(model.transitions, marked, steps, logs[0])
    _log_chances(model.transitions, copy, steps, logs[1])
    run = np.cumsum(np.diff(points, prepend=-2) > 1) - 1
    of_runs = np.bincount(run[np.searchsorted(points, steps, "right") - 1], logs[0] - logs[1])
    return np.exp(np.clip(of_runs, -_MOST_LOG_ODDS, _MOST_LOG_ODDS))[run]


@njit(cache=True)
def _log_chances(
    model: Transitions, values: States, points: NDArray[np.intp], out: NDArray[np.float64]
) -> None:
    for index in range(len(points)):
        point = points[index]
        row = row_of(model, point, values[point - 1] if point else MISSING)
        count = count_in(model, row, values[point])
        out[index] = math.log((count + UNSEEN) / (model.row_total[row] + UNSEEN))
