"""The paper's attacks on one copy: flipping, a subset, and the correlation attack."""

from typing import Literal

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from dyepack.attacks.inputs import as_copy
from dyepack.errors import InputError, require_range
from dyepack.kernels import njit
from dyepack.models.lookup import row_of
from dyepack.models.markov import Model, Transitions
from dyepack.states import MISSING, States

Reading = Literal["received", "changed"]
READINGS: tuple[Reading, ...] = ("received", "changed")


def flip(copy: ArrayLike, model: Model, rng: Generator, share: float) -> States:
    """Return the copy with each point changed with probability `share` (the paper's p_f).

    A point that changes takes one of its other states at random.
    """
    require_range("share", share, 0, 1)
    leak = as_copy(copy, model).copy()
    points = np.flatnonzero(rng.random(len(leak)) < share)
    states = model.transitions.states[model.transitions.table[points]]
    movable = (leak[points] != MISSING) & (states > 1)
    points, states = points[movable], states[movable]
    leak[points] = (leak[points] + rng.integers(1, states)) % states
    return leak


def subset(copy: ArrayLike, model: Model, rng: Generator, share: float) -> States:
    """Return the copy with each point left out with probability `share` (the paper's p_s)."""
    require_range("share", share, 0, 1)
    leak = as_copy(copy, model).copy()
    leak[rng.random(len(leak)) < share] = MISSING
    return leak


def correlation(
    copy: ArrayLike,
    model: Model,
    rng: Generator,
    threshold: float,
    flips: float = 0.0,
    reading: Reading = "received",
) -> States:
    """Replace each value that is unlikely after the value before it, and flip some of the rest.

    A value is unlikely if the model gives it a probability below `threshold` (the paper's τ_c), and
    it becomes the likeliest other state. The remaining points are flipped with probability `flips`
    (p_f). The paper leaves open which previous value counts, so `reading` chooses: the one that the
    leaker "received", or the one that it has already "changed".
    """
    require_range("threshold", threshold, 0, 1)
    require_range("flips", flips, 0, 1)
    if reading not in READINGS:
        raise InputError(f"reading must be {' or '.join(READINGS)}, not {reading!r}.")
    received = as_copy(copy, model).copy()
    leak = flip(received, model, rng, flips)
    before = received if reading == "received" else leak
    _replace_unlikely(model.transitions, received, before, float(threshold), leak)
    return leak


@njit(cache=True)
def _replace_unlikely(
    model: Transitions, received: States, before: States, threshold: float, leak: States
) -> None:
    """Where a received value is unlikely after `before`'s, write the likeliest other to `leak`."""
    for point in range(1, len(leak)):
        if received[point] == MISSING:
            continue
        row = row_of(model, point, before[point - 1])
        own, best, other = 0, 0, 0
        for entry in range(model.entry_start[row], model.entry_start[row + 1]):
            if model.entry_state[entry] == received[point]:
                own = model.entry_count[entry]
            elif model.entry_count[entry] > best:
                best, other = model.entry_count[entry], model.entry_state[entry]
        if best > 0 and own / model.row_total[row] < threshold:
            leak[point] = other
