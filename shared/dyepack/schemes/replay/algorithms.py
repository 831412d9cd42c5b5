"""Algorithms 1 and 2 of the paper, and its naive scheme, in plain Python.

Algorithm 1 is Algorithm 2 with nothing assigned beforehand. A probability is a whole number out
of CERTAIN, a *chance*, and each point has one draw below CERTAIN. The kernels in `graph.py` and
`walkers.py` must agree with it. Changing it loses the means to trace issued copies.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.models.markov import PLAUSIBILITY_SCALE, Model
from dyepack.states import MISSING, States

CERTAIN = 1 << 32
SHARE_BITS = 30

# The role of a point. From 0 up, it is the point's block in the Boneh-Shaw codeword.
FREE = -1  # the walk decides
KEPT = -2  # protected or missing: every copy has the original
SHARED = -3  # every copy has the template's mark

NO_CHECK = -1


@dataclass(frozen=True)
class WalkRules:
    """The inputs of Algorithms 1 and 2 that are the same for every recipient."""

    original: States
    model: Model
    roles: NDArray[np.int32]
    min_plausibility: int  # τ, in `plausibility_units`
    naive: bool  # ignore the correlations
    chances: tuple[int, ...]  # p(1 + θ), p and p(1 − θ): when behind, on course and ahead
    # At the end of a block, twice the p·j marks due by then; odd when p·j is not whole.
    checks: NDArray[np.int32]


def walk(
    course: WalkRules,
    settled: NDArray[np.bool_],
    assigned: States,
    chance: int,
    draws: NDArray[np.uint32],
) -> States:
    """Return one recipient's copy, made by going through the points with a random draw for each.

    `course` holds the rules that all recipients share, and `settled` flags the points where the
    true state is sure to be allowed. `assigned` holds the states of the points that are not FREE,
    and `chance` is the first chance of a mark.
    """
    copy = assigned.copy()
    behind, on_course, ahead = course.chances
    marks, previous, after_mark = 0, MISSING, False
    columns = (course.original, assigned, course.roles, settled, draws, course.checks)
    rows = zip(*(np.ascontiguousarray(column).data for column in columns), strict=True)
    for point, (true, state, role, is_settled, draw, due) in enumerate(rows):
        # The second test only saves time: it skips points where `choose` would keep the original.
        if role == FREE and (draw < chance or after_mark or not is_settled):
            weights = candidates(course, assigned, point, previous)
            state = copy[point] = choose(weights, true, chance, draw)
        previous, after_mark = state, state != true
        if after_mark and role != SHARED:
            marks += 1
        if due != NO_CHECK:
            chance = ahead if 2 * marks > due else behind if 2 * marks < due else on_course
    return copy


def candidates(course: WalkRules, assigned: States, point: int, previous: int) -> dict[int, int]:
    """Return the states that are plausible at `point` after `previous`, as a dict of weights.

    If the next point's state is fixed in `assigned`, they must also lead plausibly to that.
    """
    model, true = course.model, int(course.original[point])
    if point == 0 or course.naive:
        states = model.transitions.states[model.transitions.table[point]]
        return dict.fromkeys(range(states), 1)

    counts = model.counts(point, previous)
    counts.setdefault(true, 0)
    allowed = {state: count for state, count in counts.items() if _plausible(course, counts, state)}

    following = point + 1
    if following == len(assigned) or course.roles[following] == FREE or assigned[following] < 0:
        return allowed
    return {
        state: count
        for state, count in allowed.items()
        # Protecting a point must not force a mark on its neighbour.
        if (state == true and course.roles[following] == KEPT)
        or _plausible(course, model.counts(following, state), int(assigned[following]))
    }


def choose(weights: dict[int, int], true: int, chance: int, draw: int) -> int:
    """Pick one of the states in `weights` by a random `draw`.

    The `true` state has the probability 1 − `chance` if it is among them. The others share the rest
    by weight.
    """
    others = {state: weight for state, weight in weights.items() if state != true}
    if true not in weights:
        chance = CERTAIN
    if draw >= chance:
        return true
    remaining = total = sum(others.values())
    for state, weight in others.items():
        remaining -= weight
        if draw >= ((remaining << SHARE_BITS) // total * chance) >> SHARE_BITS:
            return state
    return true  # every other state falls under τ


def _plausible(course: WalkRules, counts: dict[int, int], state: int) -> bool:
    """Tell whether `state` has at least the minimum plausibility among these `counts`."""
    total = sum(counts.values())
    enough = counts.get(state, 0) * PLAUSIBILITY_SCALE >= course.min_plausibility * total
    return total > 0 and enough


def settled_points(course: WalkRules) -> NDArray[np.bool_]:
    """Return a mask of the points whose true state is plausible after the true one before it.

    `course` holds the original, the model and the other rules of the walk.
    """
    original, t = course.original, course.model.transitions
    if course.naive:
        return np.ones(len(original), bool)
    if not len(t.entry_state):
        return np.zeros(len(original), bool)
    first = t.row_start[t.table].astype(np.int64)
    row = first + 1 + np.concatenate(([MISSING], original[:-1]))
    row = np.where(row < t.row_start[t.table + 1], row, first)
    row = np.where(t.row_total[row] > 0, row, first)
    cells = np.repeat(np.arange(len(t.row_total)) << 16, np.diff(t.entry_start)) + t.entry_state
    wanted = (row << 16) + original
    entry = np.searchsorted(cells, wanted).clip(max=len(cells) - 1)
    count = np.where(cells[entry] == wanted, t.entry_count[entry], 0).astype(np.int64)
    total = t.row_total[row].astype(np.int64)
    settled = count * PLAUSIBILITY_SCALE >= course.min_plausibility * total
    settled[:-1] &= (course.roles[1:] == FREE) | (course.roles[1:] == KEPT)
    return settled
