"""Datasets: one file of one owner, with the plan of its marks.

A dataset's hash holds its sealed `record`, and in the clear what the scripts need: `owner`,
`collection`, `revision`, `blobs`, `numbered` (see `Series`) and, after a restore, `restored`.
"""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from dyepack_state import redis_keys
from dyepack_state.blobs.storage import Blob, holdings
from dyepack_state.catalogue.deleted import DeletedDataset, find_deleted, sealed_fields
from dyepack_state.catalogue.owners import get_owner, own_secret
from dyepack_state.database import purging
from dyepack_state.database.pages import Page, newest_first
from dyepack_state.errors import NotFound, StoreError
from dyepack_state.keys.sealing import Key
from dyepack_state.store import Store

_BLOBS = ("original", "plan", "layout", "protect", "pedigree", "lineup", "noise")
_UNSEALED = ("recipients", "revision", "starts", "numbered", "collection", "restored")
_IDS_AT_ONCE = 10_000
_FIELDS = ("owner", "record", "revision", "numbered", "collection", "restored")


@dataclass(frozen=True)
class Series:
    """A run of recipients that release 0.1.0 numbered from 0 under one key.

    It made one series for a dataset, and one more at each restore. Later recipients have no number.
    """

    first: int  # the place of its number 0 in the dataset's list of recipients
    size: int
    key: bytes = field(repr=False)


@dataclass(frozen=True)
class Dataset:
    id: str
    tenant: str
    owner_id: str
    owner: str
    filename: str
    model: str | None
    options: Mapping[str, Any]  # the ReadOptions that were stated
    settings: Mapping[str, Any]  # all the Settings, with the planner's rate filled in
    summary: Mapping[str, Any]
    forecast: Mapping[str, Any] | None
    warnings: list[str]
    created_at: float
    key: str = field(repr=False)
    content: str = field(repr=False)  # the SHA-256 of the file, unpacked
    original: Blob
    plan: Blob
    layout: Blob
    protect: Blob | None
    recipients: int = 0  # how many there were when this was read
    revision: int = 1
    starts: tuple[tuple[int, str], ...] = ((0, ""),)  # each series' first place, and its salt
    numbered: int = 0  # how many of its first recipients are in a series
    secret: str = field(default="", repr=False)  # its owner's
    collection: str = ""
    separate: bool = False
    lineage: Mapping[str, Any] | None = None
    restored: bool = False
    pedigree: Blob | None = None
    wanted: Mapping[str, bool] = field(default_factory=dict)  # the carriers that were asked for
    carriers: Sequence[str] = ("marks",)  # those that its copies have
    lineup: Blob | None = None  # its ids and rows, if copies have their own ids or order
    spaces: Sequence[int] = ()  # of its pseudonyms
    noise: Blob | None = None  # the true and noisy values, if `original` is a shared release
    checked_at: float | None = None  # when a trial copy was read back; 0.2.0 and 0.1.0 made none
    fault: str | None = None  # what was wrong with that copy, as a clause
    study: str | None = None  # the name of the study that it was first registered in
    table: str | None = None  # its name in that study's spec: its path, or a partition's table
    keys_in_path: Sequence[str] = ()  # that its folders give, as `person_id=17` does

    @property
    def passed_check(self) -> bool:
        return self.checked_at is not None and self.fault is None

    @property
    def series(self) -> list[Series]:
        secret = bytes.fromhex(self.key)
        stops = [*(first for first, _ in self.starts[1:]), self.numbered]
        return [
            Series(first, stop - first, Key(secret).digest("series", x.encode()) if x else secret)
            for (first, x), stop in zip(self.starts, stops, strict=True)
        ]

    def series_of(self, place: int) -> Series:
        return [series for series in self.series if series.first <= place][-1]

    @property
    def shown_collection(self) -> str | None:
        """A separate dataset is stored as a collection of one, which no other can join."""
        return None if self.separate else self.collection

    @property
    def was_restored(self) -> bool:
        return self.restored or bool(self.starts[-1][1])


def own_collection(dataset: str) -> str:
    """The id of the collection that a dataset starts."""
    return "col_" + dataset.partition("_")[2]


def owner_revision(store: Store, tenant: str, owner_id: str) -> int:
    """It grows whenever one of the owner's datasets is made, planned again or deleted."""
    return store.scripts.call("owner_revision", tenant, owner_id)


def create_dataset(store: Store, dataset: Dataset, known: int, sketch: bytes = b"") -> bool:
    """Store a new dataset, unless the `owner_revision` is no longer the `known` one."""
    ids = (dataset.tenant, dataset.owner_id, dataset.id)
    return bool(store.scripts.call("create_dataset", *ids, known, *_stored(store, dataset), sketch))


def replace_plan(
    store: Store, dataset: Dataset, known: int | None = None, sketch: bytes = b""
) -> bool:
    """Overwrite `dataset.revision`, unless it has been replaced or has gained a recipient."""
    ids = (dataset.tenant, dataset.id, dataset.revision, "" if known is None else known)
    return bool(store.scripts.call("replace_plan", *ids, *_stored(store, dataset), sketch))


def record_check(store: Store, dataset: Dataset, fault: str | None) -> Dataset:
    """Store the outcome of checking a dataset that an earlier release registered, and return it.

    Nothing else in its record changes. If its plan has been replaced meanwhile, nothing is stored.
    """
    place = redis_keys.DATASET % (dataset.tenant, dataset.id)
    if sealed := store.redis.hget(place, "record"):
        key = store.keyring.owner(dataset.owner_id)
        fields = key.unseal_record(sealed, place) | {"checked_at": time.time(), "fault": fault}
        ids = (dataset.tenant, dataset.id, dataset.revision)
        store.scripts.call("replace_record", *ids, key.seal_record(fields, place))
    return get_dataset(store, dataset.tenant, dataset.id)


def delete_dataset(store: Store, dataset: Dataset, *, keep_shares: bool = False) -> None:
    """Destroy a dataset's file, plan and recipients, and remember only its file's name.

    Other releases keep their marks, as each plan holds all that it needs. With `keep_shares`, the
    recipients' pages that are stored with this dataset stay, and so does the key that seals them.
    """
    key = dataset.key if keep_shares else ""
    deleted = DeletedDataset(dataset.id, dataset.tenant, dataset.filename, key)
    fields = sealed_fields(store, deleted, dataset.owner_id)
    store.scripts.call("delete_dataset", dataset.tenant, dataset.id, *fields)
    purging.advance(store.scripts)
    # If the files cannot be deleted now, the reconciler does it.
    with suppress(StoreError):
        store.blobs.sweep()


def get_dataset(store: Store, tenant: str, dataset: str) -> Dataset:
    if found := _load(store, tenant, [dataset]):
        return found[0]
    raise NotFound("dataset")


def find_datasets(store: Store, tenant: str, ids: Iterable[str]) -> dict[str, Dataset]:
    """Return, by id, those of these datasets that exist."""
    return {dataset.id: dataset for dataset in _each(store, tenant, list(ids))}


def filenames_of(store: Store, tenant: str, ids: Iterable[str]) -> dict[str, str]:
    """Return each dataset's file name, by id. Deleted datasets have one until their erasure."""
    wanted = set(ids)
    names = {dataset.id: dataset.filename for dataset in _each(store, tenant, list(wanted))}
    deleted = find_deleted(store, tenant, wanted - names.keys())
    return names | {id: dataset.filename for id, dataset in deleted.items()}


def list_datasets(
    store: Store,
    tenant: str,
    limit: int = 100,
    cursor: str | None = None,
    owner: str | None = None,
    collection: str | None = None,
) -> Page[Dataset]:
    try:
        owner_id = None if owner is None else get_owner(store, tenant, owner).id
    except NotFound:
        return Page([], None, 0)
    index = _index(tenant, owner_id, collection)
    page = newest_first(store, index, lambda ids: _load(store, tenant, ids), limit, cursor)
    return page if all(owner_id in (None, x.owner_id) for x in page.items) else Page([], None, 0)


def each_dataset(store: Store, tenant: str, owner_id: str | None = None) -> Iterator[Dataset]:
    """The tenant's datasets, or one owner's, oldest first."""
    return _each(store, tenant, dataset_ids(store, tenant, owner_id))


def releases_of(store: Store, tenant: str, collection: str) -> list[Dataset]:
    """Oldest first."""
    return list(_each(store, tenant, dataset_ids(store, tenant, collection=collection)))


def dataset_ids(
    store: Store, tenant: str, owner_id: str | None = None, collection: str | None = None
) -> list[str]:
    """The tenant's, an owner's or a collection's, oldest first."""
    index = _index(tenant, owner_id, collection)
    ids, after = [], "-inf"
    while page := store.redis.zrangebyscore(index, after, "+inf", 0, _IDS_AT_ONCE, withscores=True):
        ids += [name.decode() for name, _ in page]
        if len(page) < _IDS_AT_ONCE:
            break
        after = f"({int(page[-1][1])}"
    return ids


def _each(store: Store, tenant: str, ids: list[str]) -> Iterator[Dataset]:
    for start in range(0, len(ids), 200):
        yield from _load(store, tenant, ids[start : start + 200])


def _index(tenant: str, owner_id: str | None, collection: str | None) -> str:
    if collection is not None:
        return redis_keys.COLLECTION % (tenant, collection)
    if owner_id is None:
        return redis_keys.DATASETS % tenant
    return redis_keys.OWNER_DATASETS % (tenant, owner_id)


def _stored(store: Store, dataset: Dataset) -> tuple[bytes, str, str]:
    fields = {name: value for name, value in asdict(dataset).items() if name not in _UNSEALED}
    place = redis_keys.DATASET % (dataset.tenant, dataset.id)
    record = store.keyring.owner(dataset.owner_id).seal_record(fields, place)
    blobs = holdings(getattr(dataset, name) for name in _BLOBS)
    return record, blobs, dataset.collection or own_collection(dataset.id)


def _load(store: Store, tenant: str, ids: list[str]) -> list[Dataset]:
    # At one instant, so that a dataset seen with a recipient is seen with its final plan.
    replies = store.scripts.read(
        [
            [
                ("HMGET", redis_keys.DATASET % (tenant, name), *_FIELDS),
                ("HLEN", redis_keys.RECIPIENTS % (tenant, name)),
            ]
            for name in ids
        ]
    )
    keys = store.keyring.find(row[0].decode() for row in replies[::2] if row[0])
    datasets = []
    for name, row, count in zip(ids, replies[::2], replies[1::2], strict=True):
        owner_id, record, revision, numbered, collection, restored = row
        if owner_id and (key := keys.get(owner_id.decode())):
            if not numbered:
                raise StoreError("The store is being upgraded. Restart dyepack, to finish that.")
            fields = key.unseal_record(record, redis_keys.DATASET % (tenant, name))
            fields |= {x: Blob(**fields[x]) for x in _BLOBS if fields.get(x)}
            fields["secret"] = fields.get("secret") or own_secret(key)
            fields["numbered"], series = json.loads(numbered)
            fields["starts"] = tuple((first, salt) for first, salt in series)
            fields |= {"collection": collection.decode(), "restored": bool(restored)}
            datasets.append(Dataset(**fields, recipients=count, revision=int(revision)))
    return datasets
