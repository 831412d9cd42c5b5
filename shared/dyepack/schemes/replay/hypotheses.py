"""The attacks that the tracer considers, and how likely each makes the leak at a point.

Nothing here bears on the false-accusation bound, because it sees only the plan and the leak. A poor
hypothesis loses evidence; it cannot make any. So these are rough on purpose.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.models.lookup import row_of
from dyepack.models.markov import Transitions
from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.states import MISSING, States

# For each number of colluders who hold a state, from none to all: how often they leak it.
_MERGING_RULES = (
    (0, 1 / 2, 1),  # two, by any rule
    (0, 0, 1, 1),  # three, by majority
    (0, 0, 1 / 2, 1, 1),  # four, by majority
    (0, 0, 0, 1, 1, 1),  # five, by majority
    (0, 1 / 4, 2 / 4, 3 / 4, 1),  # four, interleaving
    (0, 1 / 2, 1 / 2, 1 / 2, 1),  # four, by a coin or minority
    tuple(k / 8 for k in range(9)),  # eight, interleaving
)
_REPAIR_THRESHOLDS = (0.1, 0.25)  # τ_c, each under both readings of the correlation attack
_TRUST_IN_REPAIR = 0.8
_NO_NOISE = 1e-4
# The first two are a lone leaker: with the noise that the leak shows, and with none.
HYPOTHESES = 2 + len(_MERGING_RULES) + 2 * len(_REPAIR_THRESHOLDS)


class ReachableStates(NamedTuple):
    """States that a copy may have on a page. The arrays run in parallel."""

    point: NDArray[np.int64]  # counted from the start of the page
    state: NDArray[np.int64]
    popularity: NDArray[np.float64]  # the share of copies that have it
    before: NDArray[np.int64]  # the state that most often comes before it


def likelihoods(
    plan: ReplayPlan, page: slice, leak: States, arrivals: ReachableStates
) -> NDArray[np.float64]:
    """Compute how likely the leak's state is if a leaker had each reachable state, under each
    attack.

    The result has the shape (arrivals, HYPOTHESES), and is right up to a factor.
    """
    model, point = plan.model.transitions, arrivals.point
    leaked, original = leak[page], plan.original[page]
    matches = arrivals.state == leaked[point]
    is_true = arrivals.state == original[point]
    popularity, unmarked = np.zeros((2, len(leaked)))
    popularity[point[matches]] = arrivals.popularity[matches]
    unmarked[point[is_true]] = arrivals.popularity[is_true]
    others = np.maximum(model.states[model.table[page]] - 1, 1)
    lone_noise, noise = _noise(leaked, original, unmarked)

    def flipped(kept: np.ndarray | float, share: float) -> NDArray[np.float64]:
        """The chance of the leak's state after flips, if it had the chance `kept` before them."""
        return kept * (1 - share) + (1 - kept) * share / others

    odds = [flipped(1, share) / flipped(0, share) for share in (lone_noise, _NO_NOISE)]
    for rule in _MERGING_RULES:
        rest = len(rule) - 2
        holders = np.array(
            [
                math.comb(rest, k) * popularity**k * (1 - popularity) ** (rest - k)
                for k in range(rest + 1)
            ]
        )
        with_it, without = ((holders.T * leaks).sum(axis=1) for leaks in (rule[1:], rule[:-1]))
        odds.append(flipped(with_it, noise) / flipped(without, noise))
    columns = [np.where(matches, column[point], 1) for column in odds]

    untouched = np.where(matches, 1 - noise, noise / others[point])
    leaked_before = np.concatenate(([leak[page.start - 1] if page.start else MISSING], leaked))
    for before in (arrivals.before, leaked_before[point].astype(np.int64)):
        probability, repaired = _repairs(model, page.start + point, before, arrivals.state)
        after_repair = _TRUST_IN_REPAIR * (repaired == leaked[point])
        after_repair += (1 - _TRUST_IN_REPAIR) * untouched
        columns += [
            np.where(probability < low, after_repair, untouched) for low in _REPAIR_THRESHOLDS
        ]
    return np.where((leaked == MISSING)[point, None], 1, np.stack(columns, axis=1))


def _noise(leaked: States, original: States, unmarked: NDArray[np.float64]) -> tuple[float, float]:
    """Estimate the share of points flipped: once for a lone leaker, and once if a merge hid the
    marks.
    """
    # The points that are seldom marked tell most about the noise.
    weights = unmarked**8 * (leaked != MISSING) * (original != MISSING)
    total = weights.sum() + 4
    differing = ((weights * (leaked != original)).sum() + 0.5) / total
    marked = (weights * (1 - unmarked)).sum() / total
    return float(np.clip(differing - marked, 0.01, 0.6)), float(np.clip(differing, 0.02, 0.6))


@njit(cache=True)
def _repairs(
    model: Transitions,
    points: NDArray[np.int64],
    before: NDArray[np.int64],
    states: NDArray[np.int64],
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Give each state's probability after the one `before`, and the likeliest other state at its
    point.
    """
    probability, likeliest = np.empty(len(points)), np.empty(len(points), np.int64)
    for i in range(len(points)):
        row = row_of(model, points[i], before[i])
        probability[i], likeliest[i], most = 0, states[i], 0
        for entry in range(model.entry_start[row], model.entry_start[row + 1]):
            if model.entry_state[entry] == states[i]:
                probability[i] = model.entry_count[entry] / model.row_total[row]
            elif model.entry_count[entry] > most:
                most, likeliest[i] = model.entry_count[entry], model.entry_state[entry]
    return probability, likeliest
