"""The points of a dataset of genotypes, as its layout stores them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import VariantIndex


class GenotypeGrid(ABC):
    """A dataset as people by variants (its *rows*). Its points are all the cells, or a sample."""

    identity: VariantIndex
    alleles: Codes  # (rows, 2); a state counts the second
    frequencies: Codes  # (rows, 3): each state's share of the panel, in 255ths; 0 if not in it
    samples: tuple[str, ...]  # the people's names, if the file gives any
    ploidy: int = 2

    @property
    @abstractmethod
    def people(self) -> int:
        """The number of people."""

    @property
    @abstractmethod
    def original(self) -> NDArray[np.int8]:
        """The true genotype at each point."""

    @property
    @abstractmethod
    def compared(self) -> Offsets:
        """The ascending rows at which everybody's genotype is stored, for recognising people."""

    @abstractmethod
    def states_at(self, rows: Offsets) -> NDArray[np.int8]:
        """Return everybody's genotypes at some of the `compared` rows, as (people, rows)."""

    @abstractmethod
    def cells(self, points: Offsets) -> tuple[Offsets, Offsets]:
        """Return the person and the row of each point."""

    @abstractmethod
    def points_at(self, people: Offsets, rows: Offsets) -> Offsets:
        """Return the point for each pair of a person and a row, or -1 if it has none."""

    def points_of(self, people: Offsets) -> Offsets:
        """Return all the points that belong to these people."""
        return np.flatnonzero(np.isin(self.cells(np.arange(len(self.original)))[0], people))

    def in_panel(self) -> NDArray[np.bool_]:
        """Flag the rows whose variant is in the panel."""
        none, one, two = self.frequencies.T
        return none | one | two > 0


@dataclass(frozen=True)
class DenseGrid(GenotypeGrid):
    """A grid in which every cell is a point: row r of person p is point p × rows + r.

    The rows that the model links come first, in genome order. The others follow, so that they
    count towards the rate and the match of a leak without standing between two linked rows.
    """

    identity: VariantIndex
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
        """Return the arrays to store, by name. `from_arrays` reads them back."""
        return {name: getattr(self, name) for name in _ARRAYS} | self.identity.to_arrays()

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], samples: Sequence[str] = (), ploidy: int = 2
    ) -> DenseGrid:
        """Rebuild the grid from what `to_arrays` stored."""
        identity = VariantIndex.from_arrays(len(arrays["alleles"]), arrays)
        stored = {name: arrays[name] for name in _ARRAYS}
        return cls(identity, **stored, samples=tuple(samples), ploidy=ploidy)


_ARRAYS = ("alleles", "states", "frequencies", "spans")
