"""The values that each point may take. A point's state is an index into its own set of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.states import MISSING, States

_VALUE_BITS = 16


@dataclass(frozen=True)
class Choices:
    """The set of values that each point may take. Points with equal sets share one."""

    set_of_point: NDArray[np.int32]
    members: NDArray[np.int64]  # set << 16 | value, ascending; no set is empty

    @classmethod
    def from_bits(cls, allowed: NDArray[np.uint8]) -> Choices:
        """Build the sets from a row of packed bits for each point, with one bit for every value."""
        whole = np.ascontiguousarray(allowed).view(f"V{allowed.shape[1]}").ravel()
        _, example, set_of_point = np.unique(whole, return_index=True, return_inverse=True)
        sets, values = np.nonzero(np.unpackbits(allowed[example], axis=1))
        return cls(set_of_point.astype(np.int32), sets << _VALUE_BITS | values)

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        """The number of values in each set."""
        return np.bincount(self.members >> _VALUE_BITS)

    @cached_property
    def _starts(self) -> NDArray[np.int64]:
        """The index in `members` of each set's first value."""
        return np.cumsum(self.sizes) - self.sizes

    def states(self, sets: NDArray[np.integer], values: NDArray[np.integer]) -> States:
        """Return the index of `values[i]` within the set numbered `sets[i]`, or −1 if absent."""
        wanted = sets.astype(np.int64) << _VALUE_BITS | values
        place = np.searchsorted(self.members, wanted).clip(max=len(self.members) - 1)
        found = self.members[place] == wanted
        return np.where(found, place - self._starts[sets], MISSING).astype(np.int16)

    def values(self, points: NDArray[np.int64], states: States) -> NDArray[np.int64]:
        """Return the value that each state stands for at its point, or raise ValueError."""
        sets = self.set_of_point[points]
        if ((states < 0) | (states >= self.sizes[sets])).any():
            raise ValueError("A mark has a state that its point does not have.")
        return self.members[self._starts[sets] + states] & ((1 << _VALUE_BITS) - 1)
