"""The interface through which the core reads stored datasets. This module loads no JIT."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.arranging import Carriers
from dyepack.domains.contract import Layout
from dyepack.files.sources import Source
from dyepack.randomness import Seeds
from dyepack.releases.sketches import Index
from dyepack.schemes.contract import Engine, Plan


@dataclass(frozen=True)
class Lineage:
    """How many sites a release inherited from earlier releases, added and retired."""

    follows: str  # the id of the first release that it inherits from
    inherited: int
    added: int
    retired: int  # left out because the true value has changed, or the point is now protected
    new_points: int  # that no earlier release had
    covers: Sequence[str]  # earlier releases whose points are all in this one


@dataclass(frozen=True)
class Release:
    """The stored facts about a dataset, which is one file of one owner."""

    id: str
    collection: str
    owner: str
    filename: str
    recipients: int
    summary: Mapping[str, Any]
    options: Mapping[str, Any]  # the ReadOptions that were stated, or taken over
    settings: Mapping[str, Any]
    forecast: Mapping[str, Any] | None  # if the planner chose the rate
    key: bytes = field(repr=False)
    secret: bytes = field(repr=False)  # its owner's, from which seeds follow
    content: str = field(default="", repr=False)  # the SHA-256 of the file, unpacked
    model: str | None = None
    lineage: Lineage | None = None
    separate: bool = False  # no other file may join it
    restored: bool = False  # from a backup, so that later recipients may have been forgotten
    wanted: Mapping[str, bool] = field(default_factory=dict)  # the carriers that were asked for
    carriers: Sequence[str] = ("marks",)  # those that its copies have
    fault: str | None = None  # what is wrong with its copies, if it has failed their check

    @property
    def has_sound_roles(self) -> bool:
        """Whether it is a table whose columns were judged by a later version than 0.2.0.

        That one stored no `by`. It knew no long tables, and took some codes for measurements.
        """
        return any("by" in column for column in self.summary.get("columns", ()))

    @property
    def is_private(self) -> bool:
        """Whether its stored original is a randomized response, and not the true file."""
        return self.settings["scheme"] == "sites" and self.settings.get("epsilon") is not None

    path: str | None = None  # in its study's folder

    @property
    def title(self) -> str:
        """The name by which a message refers to the dataset."""
        return f"{self.filename} (dataset {self.id})"


@dataclass(frozen=True)
class Holder:
    """A recipient of a dataset, and the time at which its copy was first issued."""

    recipient: str
    issued_at: float


class Catalogue(ABC):
    """Read access to a tenant's datasets, or one owner's. Any method may raise DamageError."""

    def whole(self) -> Catalogue:
        """Return the catalogue of all the tenant's datasets, of which this may be a part."""
        return self

    @abstractmethod
    def index(self) -> Index:
        """Return the index that says which datasets a file is likely to be related to."""

    @abstractmethod
    def release(self, dataset: str) -> Release:
        """Return the dataset with this id."""

    @abstractmethod
    def collection(self, collection: str) -> list[Release]:
        """Return the releases of the collection with this id, oldest first."""

    @abstractmethod
    def layout(self, release: Release) -> Layout:
        """Return where each of a dataset's points lies in its original file."""

    def layout_to_align(self, release: Release) -> Layout:
        """Return a release's layout, in which a leak's rows may also be sought in the original."""
        return self.layout(release).with_original(self.source(release))

    @abstractmethod
    def plan(self, release: Release) -> Plan:
        """Return the plan that, with the key, decides the marks of every copy of a dataset."""

    @abstractmethod
    def engine(self, release: Release) -> Engine:
        """Return the engine that traces leaks against a dataset's plan. It may be a cached one."""

    @abstractmethod
    def carriers(self, release: Release) -> Carriers | None:
        """Return a dataset's pseudonyms and order; None if its copies have neither."""

    @abstractmethod
    def source(self, release: Release) -> Source:
        """Return a dataset's original file."""

    @abstractmethod
    def protect(self, release: Release) -> Source | None:
        """Return the file that lists a dataset's protected points, if it has one."""

    @abstractmethod
    def pedigree(self, release: Release) -> Source | None:
        """Return the file that says who is whose child in a dataset, if it has one."""

    @abstractmethod
    def seeds(self, release: Release, places: NDArray[np.int64]) -> Seeds:
        """Return the seeds of some recipients, given by their places in the order of issue."""

    def all_seeds(self, releases: Sequence[Release]) -> list[Seeds]:
        """Return the seeds of all the recipients of each of these datasets."""
        return [self.seeds(release, np.arange(release.recipients)) for release in releases]

    @abstractmethod
    def holders(self, release: Release, places: Sequence[int]) -> list[Holder]:
        """Return the recipients at these places in the order of issue, counted from 0."""
