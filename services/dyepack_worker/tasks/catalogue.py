"""Give the core access to the store, through its `Catalogue` interface."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.arranging import Carriers
from dyepack.domains.contract import Layout, Tokens
from dyepack.domains.registry import family_of, tokens_of
from dyepack.files.sources import Source
from dyepack.randomness import Seeds
from dyepack.releases.catalogue import Catalogue, Holder, Lineage, Release
from dyepack.releases.sketches import Index, sketch
from dyepack.schemes.contract import Engine, Plan
from dyepack_state.catalogue.copies import as_source, carriers_of, layout_of, plan_of
from dyepack_state.catalogue.datasets import Dataset, dataset_ids, get_dataset, releases_of
from dyepack_state.catalogue.recipients import copies_at
from dyepack_state.catalogue.seeds import seeds_at, seeds_in
from dyepack_state.catalogue.sketches import keep_sketch, read_sketches, sketch_key
from dyepack_state.errors import Damaged, NotFound
from dyepack_state.store import Store
from dyepack_worker.tasks.loading import engine_of

_FAMILIES = {"genotypes": "genotypes", "cohort": "genotypes", "table": "tables"}
# A shared release is never sent, so the index has this in place of its file's digest.
_PRIVATE = "private"


class CatalogueAdapter(Catalogue):
    """A `Catalogue` of a tenant's datasets, or of those of one owner or collection.

    Each record is read from Redis once and then cached, so one adapter serves one task.
    """

    def __init__(
        self, store: Store, tenant: str, owner_id: str | None = None, collection: str | None = None
    ) -> None:
        self._store, self._tenant, self._scope = store, tenant, (owner_id, collection)
        self._datasets: dict[str, Dataset] = {}
        self._collections: dict[str, list[str]] = {}
        self._index: Index | None = None

    @property
    def store(self) -> Store:
        return self._store

    def dataset(self, dataset: str) -> Dataset:
        if dataset not in self._datasets:
            self._datasets[dataset] = get_dataset(self._store, self._tenant, dataset)
        return self._datasets[dataset]

    def whole(self) -> Catalogue:
        return self._whole if any(self._scope) else self

    @cached_property
    def _whole(self) -> Catalogue:
        return type(self)(self._store, self._tenant)

    def index(self) -> Index:
        if self._index is None:
            ids, sketches = dataset_ids(self._store, self._tenant, *self._scope), {}
            for name, stored in read_sketches(self._store, self._tenant, ids).items():
                with suppress(NotFound):
                    sketches[name] = stored or self._rebuild_sketch(self.dataset(name))
            self._index = Index(self._key, sketches)
        return self._index

    def sketch(self, dataset: Dataset, family: str, tokens: Tokens) -> bytes:
        """Make the keyed summary by which the index finds this dataset from a leak's tokens."""
        digests = _PRIVATE if dataset.noise else dataset.original.sha256, dataset.content
        whose = dataset.owner_id, dataset.spaces
        return sketch(self._key, family, dataset.collection, *digests, tokens, *whose)

    def private_datasets(self) -> list[Dataset]:
        """Return the datasets whose original is a shared randomized response, newest first."""
        found = map(self.dataset, self.index().with_digest(_PRIVATE)[::-1])
        return [dataset for dataset in found if dataset.noise]

    def release(self, dataset: str) -> Release:
        x = self.dataset(dataset)
        return Release(
            *(x.id, x.collection, x.owner, x.filename, x.recipients),
            *(x.summary, x.options, x.settings, x.forecast),
            key=bytes.fromhex(x.key),
            secret=bytes.fromhex(x.secret),
            content=x.content,
            model=x.model,
            lineage=Lineage(**x.lineage) if x.lineage else None,
            separate=x.separate,
            restored=x.was_restored,
            wanted=x.wanted,
            carriers=x.carriers,
            fault=x.fault,
            path=x.original.name if x.study else None,
        )

    def collection(self, collection: str) -> list[Release]:
        if collection not in self._collections:
            found = releases_of(self._store, self._tenant, collection)
            self._collections[collection] = [self._datasets.setdefault(x.id, x).id for x in found]
        return [self.release(dataset) for dataset in self._collections[collection]]

    def layout(self, release: Release) -> Layout:
        return layout_of(self._store, self.dataset(release.id))

    def plan(self, release: Release) -> Plan:
        return plan_of(self._store, self.dataset(release.id))

    def engine(self, release: Release) -> Engine:
        return engine_of(self._store, self.dataset(release.id))

    def carriers(self, release: Release) -> Carriers | None:
        return carriers_of(self._store, self.dataset(release.id))

    def source(self, release: Release) -> Source:
        return as_source(self._store, self.dataset(release.id).original)

    def protect(self, release: Release) -> Source | None:
        blob = self.dataset(release.id).protect
        return as_source(self._store, blob) if blob else None

    def pedigree(self, release: Release) -> Source | None:
        blob = self.dataset(release.id).pedigree
        return as_source(self._store, blob) if blob else None

    def all_seeds(self, releases: Sequence[Release]) -> list[Seeds]:
        return seeds_in(self._store, [self.dataset(release.id) for release in releases])

    def seeds(self, release: Release, places: NDArray[np.int64]) -> Seeds:
        return seeds_at(self._store, self.dataset(release.id), places)

    def holders(self, release: Release, places: Sequence[int]) -> list[Holder]:
        copies = copies_at(self._store, self.dataset(release.id), places)
        return [Holder(copy.recipient, copy.issued_at) for copy in copies]

    @cached_property
    def _key(self) -> bytes:
        return sketch_key(self._store, self._tenant)

    def _rebuild_sketch(self, dataset: Dataset) -> bytes:
        """Make and store the sketch of a dataset that has none, as after a restore."""
        try:
            layout = layout_of(self._store, dataset)
        except Damaged:
            # With no tokens it is never ruled out, so whoever needs it learns of the damage.
            family = _FAMILIES.get(dataset.summary["kind"], "locations")
            return self.sketch(dataset, family, np.empty(0, np.uint64))
        family = family_of(layout.kind)
        made = self.sketch(dataset, family, tokens_of(layout))
        keep_sketch(self._store, self._tenant, dataset.id, made)
        return made
