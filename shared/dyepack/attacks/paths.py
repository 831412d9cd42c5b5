"""Ways to merge copies that use the model's probability of each value after the one before."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from dyepack.attacks.inputs import as_copies
from dyepack.attacks.merging import differing_points, majority
from dyepack.errors import require_range
from dyepack.kernels import njit
from dyepack.models.lookup import count_in, row_of
from dyepack.models.markov import Model, Transitions
from dyepack.states import MISSING, States

# The count that stands for a transition the panel never shows, so that some path always exists.
UNSEEN = 0.01
_TIE_BREAK = 1e-6


def probabilistic_majority(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Merge copies by the paper's rule, which draws each point's value at random in turn.

    A state's weight grows with the colluders who hold it, and with its probability after the value
    just drawn. `rate` is the colluders' guess at the marking rate (p_e). The weights are normalised
    over the states. Where the model does not know a point or its value, the plain majority is used.
    """
    require_range("rate", rate, 0, 1, ends="()")
    held = as_copies(copies, model)
    leak = majority(held, model, rng, rate)
    weights = np.empty(int(model.transitions.states.max()))
    _draw_path(model.transitions, held.T.copy(), float(rate), rng.random(len(leak)), weights, leak)
    return leak


def likeliest_path(copies: ArrayLike, model: Model, rng: Generator, rate: float) -> States:
    """Merge copies into the sequence that the model finds likeliest, using only values held.

    Ties are settled at random.
    """
    held, differing = differing_points(copies, model)
    leak = held[0].copy()
    if len(differing) == 0:
        return leak
    # An agreed point on each side of a disputed stretch cuts it off from the rest of the path.
    near = np.zeros(len(leak) + 2, bool)
    near[differing] = near[differing + 1] = near[differing + 2] = True
    points = np.flatnonzero(near[1:-1])
    seen = held.T[points]
    seen = np.sort(np.where(seen == MISSING, seen.max(axis=1, keepdims=True), seen), axis=1)
    scores = rng.random(seen.shape) * _TIE_BREAK
    scores[:, 1:][seen[:, 1:] == seen[:, :-1]] = -np.inf
    _best_path(model.transitions, points, seen, scores, np.zeros(seen.shape, np.int32), leak)
    return leak


@njit(cache=True)
def _draw_path(
    model: Transitions,
    held: States,
    rate: float,
    draws: NDArray[np.float64],
    weights: NDArray[np.float64],
    leak: States,
) -> None:
    """Overwrite `leak` with the probabilistic majority of `held`, which is (points, colluders).

    `draws` has a uniform random number for each point, and `weights` is scratch space.
    """
    previous = MISSING
    for point in range(len(leak)):
        states = model.states[model.table[point]]
        row = row_of(model, point, previous)
        first = model.entry_start[row]
        entries = model.entry_start[row + 1] - first
        if 0 <= leak[point] < states and states > 1 and entries > 0:
            most = 0.0
            for entry in range(entries):
                votes = 0.0
                for colluder in range(held.shape[1]):
                    if held[point, colluder] == model.entry_state[first + entry]:
                        votes += 1.0
                weights[entry] = votes
                if votes > most:
                    most = votes
            # Each vote multiplies a state's weight by the same odds. Counting down from the most
            # votes keeps a large coalition from overflowing.
            log_odds = math.log((1 - rate) * (states - 1) / rate)
            total = 0.0
            for entry in range(entries):
                odds = math.exp(log_odds * (weights[entry] - most))
                total += odds * model.entry_count[first + entry]
                weights[entry] = total
            entry = 0
            while entry < entries - 1 and weights[entry] <= draws[point] * total:
                entry += 1
            leak[point] = model.entry_state[first + entry]
        previous = leak[point]


@njit(cache=True)
def _best_path(
    model: Transitions,
    points: NDArray[np.intp],
    seen: States,
    scores: NDArray[np.float64],
    came_from: NDArray[np.int32],
    leak: States,
) -> None:
    """Write the likeliest path through the values in `seen` to `leak`, by Viterbi's algorithm.

    `seen` has the candidate values for each of `points`. A score that starts at −∞ marks a repeated
    candidate, which is skipped.
    """
    steps, choices = seen.shape
    for step in range(steps):
        for choice in range(choices):
            if scores[step, choice] == -math.inf:
                continue
            best = -math.inf
            for before in range(choices):
                score = scores[step - 1, before] if step else 0.0
                if score == -math.inf:
                    continue
                row = row_of(model, points[step], seen[step - 1, before] if step else MISSING)
                count = count_in(model, row, seen[step, choice])
                score += math.log((count + UNSEEN) / (model.row_total[row] + UNSEEN))
                if score > best:
                    best = score
                    came_from[step, choice] = before
            scores[step, choice] += best
    last = 0
    for choice in range(choices):
        if scores[steps - 1, choice] > scores[steps - 1, last]:
            last = choice
    for step in range(steps - 1, -1, -1):
        leak[points[step]] = seen[step, last]
        last = came_from[step, last]
