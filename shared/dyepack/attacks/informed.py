"""The leaker who knows the algorithm, its settings and the panel, but not the key."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from dyepack.attacks.paths import UNSEEN
from dyepack.errors import InputError, require_range
from dyepack.kernels import njit
from dyepack.models.lookup import count_in, row_of
from dyepack.models.markov import Model, Transitions
from dyepack.schemes.contract import Markable, Plan, as_markable
from dyepack.schemes.registry import engine_for
from dyepack.schemes.settings import Settings
from dyepack.states import MISSING, States

_COPIES_PER_KEY = 32
_POINTS_AT_ONCE = 1 << 25
_MOST_LOG_ODDS = 100


class InformedLeaker:
    """A leaker who guesses where the sites are, by running the marking scheme on its own copy.

    It marks `copy` under `keys` random keys of its own. A change that the scheme makes to the copy
    may be the way back to the original. So each change is weighted by how often it is made, and by
    how much likelier the model finds it than the copy's values. `settings` are the owner's, with
    their rate. `protected` is as for `Fingerprinter`.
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
        own_keys = [rng.bytes(32) for _ in range(keys)]
        points, values, weights = _weighted_changes(markable, settings, own_keys)
        suspicion = np.bincount(points, weights, len(self._copy))
        suspects = rng.permutation(np.flatnonzero(suspicion))
        self._suspects = suspects[np.argsort(-suspicion[suspects], kind="stable")]
        # Of the values written to one point, the one with most weight comes last, and stays.
        order = np.argsort(weights, kind="stable")
        self._alternative = self._copy.copy()
        self._alternative[points[order]] = values[order]

    def suspects(self, share: float) -> NDArray[np.intp]:
        """Return the points likeliest to be sites, best first, up to `share` of all points."""
        require_range("share", share, 0, 1)
        return self._suspects[: round(share * len(self._copy))]

    def blank(self, share: float) -> States:
        """Return the copy with the suspected points left out, up to `share` of all points."""
        leak = self._copy.copy()
        leak[self.suspects(share)] = MISSING
        return leak

    def redraw(self, rng: Generator, share: float) -> States:
        """Return the copy with each suspected point changed on the toss of a coin.

        Up to `share` of all points are suspected. One that changes takes its likeliest other value.
        """
        points = self.suspects(share)
        points = points[rng.random(len(points)) < 0.5]
        leak = self._copy.copy()
        leak[points] = self._alternative[points]
        return leak


def _weighted_changes(
    markable: Markable, settings: Settings, keys: list[bytes]
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """Mark a copy under each key, and return each distinct change's point, new value and weight."""
    copy, found, odds = markable.original, [], []
    for key in keys:
        for marked in _own_copies(markable, settings, key):
            points = np.flatnonzero(marked != copy)
            found.append(points << 16 | marked[points])
            odds.append(_detour_odds(markable.model, copy, marked, points))
    changes, change = np.unique(np.concatenate(found), return_inverse=True)
    return changes >> 16, changes & 0xFFFF, np.bincount(change, np.concatenate(odds))


def _own_plan(markable: Markable, settings: Settings, key: bytes) -> Plan:
    """Plan marks for the leaker's copy, halving the rate until they fit.

    A copy may have less room for marks than the original had.
    """
    while True:
        try:
            return engine_for(settings.scheme).make_plan(markable, settings, key)
        except InputError:
            if settings.rate is None or settings.rate * len(markable.original) < 1:
                raise
            settings = replace(settings, rate=settings.rate / 2, block_size=None)


def _own_copies(markable: Markable, settings: Settings, key: bytes) -> Iterator[States]:
    """Yield some marked versions of the leaker's copy, all made under one key of its own."""
    engine = engine_for(settings.scheme)(_own_plan(markable, settings, key), key)
    step = max(_POINTS_AT_ONCE // len(markable.original), 1)
    for start in range(0, _COPIES_PER_KEY, step):
        numbers = np.arange(start, min(start + step, _COPIES_PER_KEY))
        yield from engine.copies(numbers, np.dtype(np.int16))


def _detour_odds(
    model: Model, copy: States, marked: States, points: NDArray[np.intp]
) -> NDArray[np.float64]:
    """Return how much likelier the model finds `marked` than `copy`, at each changed point.

    Neighbouring changes are judged together, so all the `points` of one run get the same odds.
    """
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
    """Write to `out` the log-probability of each listed point's value, given the one before."""
    for index in range(len(points)):
        point = points[index]
        row = row_of(model, point, values[point - 1] if point else MISSING)
        count = count_in(model, row, values[point])
        out[index] = math.log((count + UNSEEN) / (model.row_total[row] + UNSEEN))
