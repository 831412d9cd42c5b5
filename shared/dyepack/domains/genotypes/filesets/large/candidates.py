"""The points of a large cohort: for each person, a few genotypes that a mark may change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import VariantIndex
from dyepack.domains.genotypes.variants.points import GenotypeGrid


@dataclass(frozen=True)
class SampledGrid(GenotypeGrid):
    """A grid whose points are a sample: the same number for each person, by ascending row.

    A person with fewer is padded with missing states in the last row. Points inherited from an
    earlier release come after all the others.
    """

    identity: VariantIndex
    alleles: Codes
    frequencies: Codes
    spans: Offsets  # (rows, 2): where each row is in the file
    shape: tuple[int, int]  # people, and the width
    rows: np.ndarray  # for each point
    states: AltCounts
    added_people: Offsets  # for each inherited point
    sketch_rows: Offsets
    sketch: Codes  # everybody's genotypes at those rows, packed
    samples: tuple[str, ...] = ()

    @property
    def people(self) -> int:
        return self.shape[0]

    @property
    def original(self) -> AltCounts:
        return self.states

    @property
    def compared(self) -> Offsets:
        return self.sketch_rows

    @property
    def _sampled(self) -> int:
        """How many points were sampled, before any inherited ones."""
        return self.shape[0] * self.shape[1]

    def states_at(self, rows: Offsets) -> AltCounts:
        return packed.unpack(self.sketch[np.searchsorted(self.sketch_rows, rows)], self.people).T

    def cells(self, points: Offsets) -> tuple[Offsets, Offsets]:
        people = points // self.shape[1]
        if len(self.added_people):
            added = np.flatnonzero(points >= self._sampled)
            people[added] = self.added_people[points[added] - self._sampled]
        return people, self.rows[points].astype(np.int64)

    def points_of(self, people: Offsets) -> Offsets:
        drawn = (np.sort(people)[:, None] * self.shape[1] + np.arange(self.shape[1])).ravel()
        return np.append(drawn, self._sampled + np.flatnonzero(np.isin(self.added_people, people)))

    def points_at(self, people: Offsets, rows: Offsets) -> Offsets:
        count, wanted = len(self.alleles), people * len(self.alleles) + rows
        drawn = np.arange(self.people)[:, None] * count + self.rows[: self._sampled].reshape(
            self.shape
        )
        points = _indexes_in(drawn.ravel(), wanted)
        points[self.states[points] < 0] = -1
        if len(self.added_people):
            added = self.added_people * count + self.rows[self._sampled :]
            order = np.argsort(added)
            places = _indexes_in(added[order], wanted)
            points[places >= 0] = self._sampled + order[places[places >= 0]]
        return points

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays to store, by name. `from_arrays` reads them back."""
        own = {name: getattr(self, name) for name in _ARRAYS}
        return own | {"shape": np.array(self.shape)} | self.identity.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], samples: Sequence[str]) -> Self:
        """Rebuild the grid from what `to_arrays` stored."""
        identity = VariantIndex.from_arrays(len(arrays["alleles"]), arrays)
        people, width = arrays["shape"].tolist()
        own = {name: arrays[name] for name in _ARRAYS}
        return cls(identity, shape=(people, width), samples=tuple(samples), **own)


_ARRAYS = (
    *("alleles", "frequencies", "spans", "rows", "states"),
    *("added_people", "sketch_rows", "sketch"),
)


def _indexes_in(ascending: Offsets, wanted: Offsets) -> Offsets:
    """Return the index of each `wanted` value in `ascending`, or -1."""
    places = np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
    return np.where(ascending[places] == wanted, places, -1)
