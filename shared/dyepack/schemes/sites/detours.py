"""Find detours: runs of one to three changed points whose every transition is plausible."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.models.logarithms import log_units
from dyepack.models.lookup import count_in, is_plausible, row_of
from dyepack.models.markov import Transitions, plausibility_units
from dyepack.schemes.contract import Markable
from dyepack.schemes.sites.plan import LONGEST_SITE
from dyepack.states import MISSING, States

# A state is rare if under 1 in 50 of the panel have it: for a genotype, an allele under 1%.
# Where there are many states, each is scarce, so the bar drops with their number.
RARE_ONE_IN = 50
RARE_PER_STATE = 4
# Longer detours branch at most this often a step, so hundreds of states stay cheap.
BRANCHES = 4
_NO_DETOUR = -30_000


class Detours(NamedTuple):
    """For each start and length, the likeliest detour. Odds and chances are in `log_units`."""

    start: NDArray[np.int64]
    length: NDArray[np.int8]
    states: States  # (detours, LONGEST_SITE), padded with −1
    odds: NDArray[np.int16]  # of the detour against the original, from its entry to its exit
    weakest: NDArray[np.int16]  # the chance of the detour's least likely step, its exit aside
    weakest_original: NDArray[np.int16]  # the same for the original's steps


def find_detours(markable: Markable, starts: NDArray[np.int64], min_plausibility: float) -> Detours:
    """Find the likeliest plausible detour of each length that begins at each of the `starts`."""
    states = np.empty((len(starts), LONGEST_SITE, LONGEST_SITE), np.int16)
    figures = np.empty((len(starts), LONGEST_SITE, 3), np.int16)
    _search(
        markable.model.transitions,
        markable.original,
        markable.protected,
        starts,
        plausibility_units(min_plausibility),
        states,
        figures,
        np.empty((7, LONGEST_SITE + 1), np.int64),
    )
    start, last = np.nonzero(figures[:, :, 0] > _NO_DETOUR)
    odds, weakest, weakest_original = figures[start, last].T
    return Detours(
        starts[start],
        (last + 1).astype(np.int8),
        states[start, last],
        odds,
        weakest,
        weakest_original,
    )


@njit(cache=True, forceinline=True, _nrt=False)
def _step(model: Transitions, point: int, previous: int, state: int) -> tuple[np.int64, np.int64]:
    """Look up how often the panel has `state` at `point` after `previous`, and out of how many."""
    row = row_of(model, point, previous)
    return np.int64(count_in(model, row, state)), np.int64(model.row_total[row])


@njit(cache=True)
def _chance(count: int, total: int) -> int:
    """Turn a `count` out of a `total` into a log probability, in `log_units`."""
    # Half a count is added, so that a step that the panel never took has a finite cost.
    return log_units(2 * count + 1) - log_units(2 * total + 1)


@njit(cache=True, forceinline=True, _nrt=False)
def _is_common(model: Transitions, point: int, state: int) -> bool:
    """Tell whether enough of the panel has `state` at `point` for it not to be rare."""
    count, total = _step(model, point, np.int64(MISSING), state)
    one_in = max(RARE_ONE_IN, RARE_PER_STATE * model.states[model.table[point]])
    return count > 0 and count * one_in >= total


# It allocates nothing, so it needs no counting of references, which would take most of its time.
@njit(cache=True, _nrt=False)
def _search(
    model: Transitions,
    original: States,
    protected: NDArray[np.bool_],
    starts: NDArray[np.int64],
    units: int,
    states: States,
    figures: NDArray[np.int16],
    scratch: NDArray[np.int64],
) -> None:
    """Search depth first from each start for the best detour of each length.

    Its states are written in `states`, and its odds and weakest steps in `figures`.
    """
    # One column for each depth: where the walk stands in its row, and the sums so far.
    cursor, row, branches, path, odds, weakest, weakest_original = scratch
    for index, start in enumerate(starts):
        for length in range(LONGEST_SITE):
            figures[index, length, 0] = _NO_DETOUR
        path[0] = original[start - 1] if start else MISSING
        odds[0] = weakest[0] = weakest_original[0] = 0
        depth, entering = 0, True
        while depth >= 0:
            point = start + depth
            true = np.int64(original[point])
            if entering:
                row[depth] = row_of(model, point, path[depth])
                cursor[depth], branches[depth] = model.entry_start[row[depth]], 0
                entering = False
                if protected[point] or not _is_common(model, point, true):
                    depth -= 1
                    continue
            if cursor[depth] == model.entry_start[row[depth] + 1]:
                depth -= 1
                continue
            state = np.int64(model.entry_state[cursor[depth]])
            count = np.int64(model.entry_count[cursor[depth]])
            total = np.int64(model.row_total[row[depth]])
            cursor[depth] += 1
            if state == true or not is_plausible(count, total, units):
                continue
            if not _is_common(model, point, state):
                continue
            taken = _chance(count, total)
            before = np.int64(original[point - 1] if point else MISSING)
            count, total = _step(model, point, before, true)
            left = _chance(count, total)
            path[depth + 1] = state
            odds[depth + 1] = whole = odds[depth] + taken - left
            weakest[depth + 1] = min(weakest[depth], taken)
            weakest_original[depth + 1] = min(weakest_original[depth], left)

            linked = point + 1 < len(original)
            if linked:
                table = model.table[point + 1]
                linked = model.row_start[table + 1] - model.row_start[table] > 1
            if linked and original[point + 1] >= 0:
                after = np.int64(original[point + 1])
                count, total = _step(model, point + 1, true, after)
                whole -= _chance(count, total)
                count, total = _step(model, point + 1, state, after)
                whole += _chance(count, total)
                if not is_plausible(count, total, units):
                    whole = _NO_DETOUR
            if whole > figures[index, depth, 0]:
                figures[index, depth, 0] = whole
                figures[index, depth, 1] = weakest[depth + 1]
                figures[index, depth, 2] = weakest_original[depth + 1]
                for step in range(LONGEST_SITE):
                    states[index, depth, step] = path[step + 1] if step <= depth else MISSING

            if linked and depth + 1 < LONGEST_SITE and branches[depth] < BRANCHES:
                branches[depth] += 1
                depth, entering = depth + 1, True
