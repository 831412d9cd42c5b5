"""Everybody who holds a release of a collection, each once. This module loads no JIT."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import DamageError
from dyepack.randomness import SEED, Seeds, seeds_of
from dyepack.releases.catalogue import Catalogue, Holder, Release


@dataclass(frozen=True, eq=False)
class Roster:
    """Recipients are numbered from 0, each at the first of the datasets that it holds.

    It is fixed when a trace starts. Later recipients are neither scored nor counted in the bound.
    """

    datasets: Sequence[str]
    runs: NDArray[np.int64]  # rows of: an index into `datasets`, a first place, and a length

    @classmethod
    def of(cls, catalogue: Catalogue, releases: Sequence[Release]) -> Roster:
        """Number all who hold any of these `releases`, counting each recipient once."""
        releases = [release for release in releases if release.recipients]
        sizes = [release.recipients for release in releases]
        runs = [(index, 0, size) for index, size in enumerate(sizes)]
        if len(releases) > 1:
            seeds = catalogue.all_seeds(releases)
            new = np.zeros(sum(sizes), bool)
            new[np.unique(np.concatenate(seeds).view("S12"), return_index=True)[1]] = True
            runs = [
                (index, first, stop - first)
                for index, own in enumerate(np.split(new, np.cumsum(sizes)[:-1]))
                if own.any()
                for first, stop in np.flatnonzero(np.diff(own, prepend=0, append=0)).reshape(-1, 2)
            ]
        return cls([x.id for x in releases], np.array(runs, np.int64).reshape(-1, 3))

    def __len__(self) -> int:
        """Count the recipients."""
        return int(self._ends[-1]) if len(self.runs) else 0

    def dataset_of(self, number: int) -> str:
        """Give the first of the roster's datasets that the recipient with this `number` holds."""
        return self.datasets[self.runs[np.searchsorted(self._ends, number, "right"), 0]]

    def seeds(self, catalogue: Catalogue, numbers: NDArray[np.int64]) -> Seeds:
        """Fetch the seeds of the recipients with these `numbers`."""
        seeds = np.empty(len(numbers), SEED)
        for release, own, places in self._by_release(catalogue, numbers):
            if len(own) == len(numbers):
                return catalogue.seeds(release, places)
            seeds[own] = catalogue.seeds(release, places)
        return seeds

    def holders(self, catalogue: Catalogue, numbers: Sequence[int]) -> list[Holder]:
        """Fetch the name and time of issue of the recipients with these `numbers`.

        Each name is checked against the seed that was scored, so that damage cannot frame anyone.
        """
        found: dict[int, Holder] = {}
        for release, own, places in self._by_release(catalogue, np.array(numbers, np.int64)):
            holders = catalogue.holders(release, places.tolist())
            named = seeds_of(release.secret, (holder.recipient for holder in holders))
            if not np.array_equal(named, catalogue.seeds(release, places)):
                raise DamageError(
                    f"The seeds of dataset {release.id} are damaged. Restore from a backup."
                )
            found.update(zip(own.tolist(), holders, strict=True))
        return [found[at] for at in range(len(numbers))]

    @cached_property
    def _ends(self) -> NDArray[np.int64]:
        """The number just past the last recipient of each run."""
        return np.cumsum(self.runs[:, 2])

    def _by_release(
        self, catalogue: Catalogue, numbers: NDArray[np.int64]
    ) -> Iterator[tuple[Release, NDArray[np.int64], NDArray[np.int64]]]:
        """Group `numbers` by release: yield it, which of them it has, and their places in it."""
        run = np.searchsorted(self._ends, numbers, "right")
        datasets = self.runs[:, 0][run]
        places = numbers + (self.runs[:, 1] + self.runs[:, 2] - self._ends)[run]
        for index in np.flatnonzero(np.bincount(datasets)).tolist():
            own = np.flatnonzero(datasets == index)
            yield catalogue.release(self.datasets[index]), own, places[own]
