"""Arrays of states, and the marks that turn one into another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.errors import InputError

MISSING = -1
MAX_STATE = 32_766

States = NDArray[np.int16]

# Where every point has the states 0 and 1, a leak may give the odds of 1 in place of a state. The
# highest numbers stand for these natural log odds, so that they go wherever states do.
GRADED_ODDS = np.sinh(np.arange(-18, 19) / 8)
FIRST_GRADE = MAX_STATE + 1 - len(GRADED_ODDS)


def graded(log_odds: NDArray[np.float64]) -> States:
    """Return the state for each point's log odds of 1: 0 or 1 if it is sure, and else a grade."""
    grade = np.rint(8 * np.arcsinh(log_odds)) + len(GRADED_ODDS) // 2
    is_sure = (grade < 0) | (grade >= len(GRADED_ODDS))
    return np.where(is_sure, log_odds > 0, FIRST_GRADE + grade).astype(np.int16)


def ungraded(states: States) -> States:
    """Return `states` with the likelier of 0 and 1 in place of each grade."""
    is_marked = states > FIRST_GRADE + len(GRADED_ODDS) // 2
    return np.where(states >= FIRST_GRADE, is_marked, states).astype(np.int16)


def as_states(values: ArrayLike, name: str) -> States:
    """Check that `values` are states (0 and up, or −1 for missing) and return them as int16.

    An error calls the values `name`.
    """
    array = np.asarray(values)
    if array.dtype.kind not in "iub" and not (
        array.dtype.kind == "f" and np.array_equal(array, np.floor(array))
    ):
        raise InputError(f"{name} must hold whole numbers: states from 0, and -1 for missing.")
    if array.size and (array.min() < MISSING or array.max() > MAX_STATE):
        raise InputError(
            f"{name} holds values from {array.min()} to {array.max()}, "
            f"but states run from 0 to {MAX_STATE}, with -1 for missing."
        )
    return np.ascontiguousarray(array, dtype=np.int16)


@dataclass(frozen=True)
class Marks:
    """Where one copy differs from the original: ascending points, and the state at each."""

    points: NDArray[np.int64]
    states: States

    def __len__(self) -> int:
        return len(self.points)

    @classmethod
    def between(cls, original: States, copy: States) -> Marks:
        """List the points at which a `copy` differs from the `original`, with the copy's states."""
        points = np.flatnonzero(original != copy)
        return cls(points, copy[points])
