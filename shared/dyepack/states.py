"""Arrays of states, and the marks that turn one into another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyepack.errors import InputError

MISSING = -1
MAX_STATE = 32_766

States = NDArray[np.int16]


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
