"""The points of a dataset of genotypes, as its layout stores them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import Identity


class Grid(ABC):
    """A dataset as people by variants (its *rows*). Its points are all of the cells, or a few."""

    identity: Identity
    alleles: Codes  # (rows, 2); a state counts the second
    frequencies: Codes  # (rows, 3): each state's share of the panel, in 255ths; 0 if not in it
    samples: tuple[str, ...]  # the people's names, if the file gives any
    ploidy: int = 2

    @property
    @abstractmethod
    def people(self) -> int: ...

    @property
    @abstractmethod
    def original(self) -> NDArray[np.int8]:
        """The state at each point."""

    @property
    @abstractmethod
    def compared(self) -> Offsets:
        """The rows, ascending, at which everybody's state is held. People are known by them."""

    @abstractmethod
    def states_at(self, rows: Offsets) -> NDArray[np.int8]:
        """(people, rows), for rows that are `compared`."""

    @abstractmethod
    def cells(self, points: Offsets) -> tuple[Offsets, Offsets]:
        """Each point's person and row."""

    @abstractmethod
    def points_at(self, people: Offsets, rows: Offsets) -> Offsets:
        """The point in each cell, or −1."""

    def points_of(self, people: Offsets) -> Offsets:
        """These people's points. A large grid can find them without looking at all."""
        return np.flatnonzero(np.isin(self.cells(np.arange(len(self.original)))[0], people))

    def in_panel(self) -> NDArray[np.bool_]:
        none, one, two = self.frequencies.T
        return none | one | two > 0


@dataclass(frozen=True)
class Points(Grid):
    """Every cell is a point. People lie end to end: row r of person p is point p × rows + r.

    The rows that the model links come first, in genome order. The others follow, so that they
    count towards the rate and the match of a leak without standing between two linked rows.
    """

    identity: Identity
    alleles: Codes
    states: NDArray[np.int8]  # (people, rows)
    frequencies: Codes
    spans: Offsets  # (rows, 2): where each row is in the content
    samples: tuple[str, ...] = ()
    ploidy: int = 2

    @property
    def people(self) -> int:
        return len(self.states)

    @property
    def original(self) -> NDArray[np.int8]:
        return self.states.ravel()

    @property
    def compared(self) -> Offsets:
        return np.arange(len(self.alleles))

    def states_at(self, rows: Offsets) -> NDArray[np.int8]:
        return self.states.take(rows, axis=1)

    def cells(self, points: Offsets) -> tuple[Offsets, Offsets]:
        return np.divmod(points, len(self.alleles))

    def points_at(self, people: Offsets, rows: Offsets) -> Offsets:
        return people * len(self.alleles) + rows

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _ARRAYS} | self.identity.to_arrays()

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], samples: Sequence[str] = (), ploidy: int = 2
    ) -> Points:
        identity = Identity.from_arrays(len(arrays["alleles"]), arrays)
        stored = {name: arrays[name] for name in _ARRAYS}
        return cls(identity, **stored, samples=tuple(samples), ploidy=ploidy)


_ARRAYS = ("alleles", "states", "frequencies", "spans")
