"""Compiled look-ups in a model, for other kernels to call. `Model.counts` is the plain version."""

from dyepack.kernels import njit
from dyepack.models.markov import PLAUSIBILITY_SCALE, Transitions


@njit(cache=True, inline="always")
def row_of(model: Transitions, point: int, previous: int) -> int:
    """Find the model's row of counts for the states at `point` after the state `previous`."""
    table = model.table[point]
    first = model.row_start[table]
    row = first + 1 + previous
    if row >= model.row_start[table + 1] or model.row_total[row] == 0:
        row = first
    return row


@njit(cache=True, inline="always")
def count_in(model: Transitions, row: int, state: int) -> int:
    """Look up the count of `state` in one `row` of the model; 0 if it was never seen."""
    count = 0
    for entry in range(model.entry_start[row], model.entry_start[row + 1]):
        if model.entry_state[entry] == state:
            count = model.entry_count[entry]
    return count


@njit(cache=True, inline="always")
def is_plausible(count: int, total: int, units: int) -> bool:
    """Tell whether count / total reaches the minimum plausibility, given in
    `plausibility_units`.
    """
    return total > 0 and count * PLAUSIBILITY_SCALE >= units * total
