"""What the policy may ask about the datasets that are stored. This module loads no JIT."""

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
    """What a release took over from earlier ones. The counts are of sites."""

    follows: str
    inherited: int
    added: int
    retired: int  # left out because the true value has changed, or the point is now protected
    new_points: int  # that no earlier release had
    covers: Sequence[str]  # earlier releases whose points are all in this one


@dataclass(frozen=True)
class Release:
    """A dataset: one file of one owner."""

    id: str
    collection: str
    owner: str
    filename: str
    recipients: int
    summary: Mapping[str, Any]
    options: Mapping[str, Any]  # the ReadOptions that were stated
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

    @property
    def title(self) -> str:
        return f"{self.filename} (dataset {self.id})"


@dataclass(frozen=True)
class Holder:
    recipient: str
    issued_at: float


class Catalogue(ABC):
    """A tenant's datasets, or one owner's. Any method may raise DamageError."""

    def whole(self) -> Catalogue:
        """Return the catalogue of all the tenant's datasets, of which this may be a part."""
        return self

    @abstractmethod
    def index(self) -> Index: ...

    @abstractmethod
    def release(self, dataset: str) -> Release: ...

    @abstractmethod
    def collection(self, collection: str) -> list[Release]:
        """Oldest first."""

    @abstractmethod
    def layout(self, release: Release) -> Layout: ...

    @abstractmethod
    def plan(self, release: Release) -> Plan: ...

    @abstractmethod
    def engine(self, release: Release) -> Engine:
        """Of its plan. One that is kept for a while makes the next trace quicker."""

    @abstractmethod
    def carriers(self, release: Release) -> Carriers | None:
        """None if its copies have the original's ids and order."""

    @abstractmethod
    def source(self, release: Release) -> Source: ...

    @abstractmethod
    def protect(self, release: Release) -> Source | None:
        """Its list of protected points."""

    @abstractmethod
    def pedigree(self, release: Release) -> Source | None: ...

    @abstractmethod
    def seeds(self, release: Release, places: NDArray[np.int64]) -> Seeds:
        """A place counts the release's recipients from 0, in the order of issue."""

    def all_seeds(self, releases: Sequence[Release]) -> list[Seeds]:
        return [self.seeds(release, np.arange(release.recipients)) for release in releases]

    @abstractmethod
    def holders(self, release: Release, places: Sequence[int]) -> list[Holder]: ...
