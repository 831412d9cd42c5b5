"""Studies: a folder as it went out on one date, recorded as a tree over datasets.

A file that copies may change is an ordinary dataset, and any other file is a blob that the study
holds. Issuing a changed folder under the same name makes another study, which shares the files
that have not changed.

STUDY_FILES has an entry for each of an owner's files, under a number from its field `count`. A
study's record lists its files as runs of those numbers, so it does not grow with what it shares.
STUDY has the sealed `record`, and in the clear `owner` and `blobs`. STUDY_RECIPIENTS has each
recipient's sealed name and time of issue, under a keyed digest of the name.
"""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import batched
from typing import Any

from dyepack_state import redis_keys
from dyepack_state.blobs.storage import Blob, holdings
from dyepack_state.catalogue.datasets import Dataset, find_datasets
from dyepack_state.catalogue.owners import get_owner
from dyepack_state.database import purging
from dyepack_state.database.pages import Page, newest_first
from dyepack_state.errors import Damaged, NotFound, StoreError
from dyepack_state.store import Store

STUDY_PREFIX = "stu_"
_BATCH = 500


@dataclass(frozen=True)
class StudyEntry:
    """One file of a study. A genotype fileset counts as one file, with several paths."""

    digests: Mapping[str, str]  # the SHA-256 at each path in the folder, the main file's first
    size: int
    table: str  # its name in a spec: its path, or for a partition its table's folder
    dataset: str | None = None
    blob: Blob | None = None  # of a file that has no dataset, and goes out as it is
    asked: str = ""  # a digest of the options that it was registered with
    path_ids: Sequence[Mapping[str, Any]] = ()  # the ids in its path, as the fields of a `PathId`
    is_document: bool = False  # such as a README, which every share has
    is_stored: bool = True  # False if its dataset has only a private release of it
    # For the schema of a database: what the paths of its tables start with. It is empty if the
    # database is the whole study.
    tables_under: str | None = None
    number: int = field(default=0, compare=False)  # in STUDY_FILES; 0 until it is stored

    @property
    def path(self) -> str:
        return next(iter(self.digests))


@dataclass(frozen=True)
class Study:
    id: str
    tenant: str
    owner_id: str
    owner: str
    name: str
    created_at: float
    collection: str
    root: str  # the folder around its files in a copy's zip, or "" for none
    file_count: int
    size: int
    plan: Mapping[str, Any]  # what was decided about its tables and keys, for the next issue
    asked: str  # a digest of the options and the spec that it was issued with
    budget: Mapping[str, Any] | None  # the rates of marks of its tables, and their one forecast
    follows: str | None = None  # the study of the same name before it
    id_in_name: bool = False  # that it was uploaded under, which is then no name for a copy
    runs: Sequence[Sequence[int]] = ()  # of its files' numbers: each a first one and a stop
    recipients: int = 0  # how many there were when this was read


@dataclass(frozen=True)
class StudyCopy:
    recipient: str
    issued_at: float


def study_id(store: Store, study: Study, files: Iterable[StudyEntry]) -> str:
    """Derive a study's id from its tree, so that a repeated issue finds the study that it made."""
    tree = sorted((*x.digests.items(), x.dataset or "", x.asked) for x in files)
    digest = store.keyring.owner(study.owner_id).digest(
        "study", json.dumps([study.name, study.root, study.id_in_name, tree]).encode()
    )
    return STUDY_PREFIX + digest[:12].hex()


def create_study(store: Store, study: Study, files: Sequence[StudyEntry]) -> Study:
    """Store a study with these files, and return it. One that exists only becomes the newest."""
    ids, key = (study.tenant, study.owner_id), store.keyring.owner(study.owner_id)
    numbers = [file.number for file in files if file.number]
    if not store.redis.exists(place := redis_keys.STUDY % (study.tenant, study.id)):
        for batch in batched((file for file in files if not file.number), _BATCH, strict=False):
            entries = [key.seal_record(asdict(x), redis_keys.STUDY_FILES % ids) for x in batch]
            if not (first := store.scripts.call("add_study_files", *ids, *entries)):
                raise NotFound("owner")
            numbers += range(first, first + len(batch))
    record = key.seal_record(asdict(replace(study, runs=_as_runs(numbers))), place)
    blobs = holdings(file.blob for file in files)
    if not store.scripts.call("create_study", *ids, study.id, study.follows or "", record, blobs):
        raise NotFound("study")
    return get_study(store, study.tenant, study.id)


def get_study(store: Store, tenant: str, study: str) -> Study:
    if found := _load(store, tenant, [study]):
        return found[0]
    raise NotFound("study")


def list_studies(
    store: Store,
    tenant: str,
    limit: int = 100,
    cursor: str | None = None,
    owner: str | None = None,
    name: str | None = None,
) -> Page[Study]:
    """List studies, newest first. A page's `total` counts those of other names too."""
    index = redis_keys.STUDIES % tenant
    if owner is not None:
        try:
            index = redis_keys.OWNER_STUDIES % (tenant, get_owner(store, tenant, owner).id)
        except NotFound:
            return Page([], None, 0)
    while True:
        page = newest_first(store, index, lambda ids: _load(store, tenant, ids), limit, cursor)
        items = [study for study in page.items if name in (None, study.name)]
        if items or not (cursor := page.next):
            return replace(page, items=items)


def each_study(store: Store, tenant: str, owner_id: str) -> Iterator[Study]:
    """Yield an owner's studies, newest first."""
    ids = store.redis.zrevrange(redis_keys.OWNER_STUDIES % (tenant, owner_id), 0, -1)
    for batch in batched((id.decode() for id in ids), 8, strict=False):
        yield from _load(store, tenant, list(batch))


def latest_study(store: Store, tenant: str, owner_id: str, name: str) -> Study | None:
    """Return the study of this name that its owner issued last, if there is one."""
    return next((x for x in each_study(store, tenant, owner_id) if x.name == name), None)


def numbers_of(study: Study) -> list[int]:
    """Return the numbers of a study's files."""
    return [number for first, stop in study.runs for number in range(first, stop)]


def files_of(store: Store, study: Study, numbers: Iterable[int] | None = None) -> list[StudyEntry]:
    """Return a study's files in order of path, or else its owner's files with these `numbers`."""
    place = redis_keys.STUDY_FILES % (study.tenant, study.owner_id)
    key, files = store.keyring.owner(study.owner_id), []
    for batch in batched(numbers_of(study) if numbers is None else numbers, _BATCH, strict=False):
        for number, entry in zip(batch, store.redis.hmget(place, batch), strict=True):
            if not entry:
                get_study(store, study.tenant, study.id)
                raise Damaged(f"The files of study {study.id} are damaged. Restore from a backup.")
            fields = key.unseal_record(entry, place)
            fields |= {"blob": fields["blob"] and Blob(**fields["blob"]), "number": number}
            files.append(StudyEntry(**fields))
    return sorted(files, key=lambda file: file.path)


def datasets_in(files: Iterable[StudyEntry]) -> list[str]:
    """Return the ids of the datasets of these files, each once."""
    return list(dict.fromkeys(x.dataset for x in files if x.dataset))


def datasets_of(store: Store, study: Study) -> list[Dataset]:
    """Return a study's datasets, in order of path."""
    return list(find_datasets(store, study.tenant, datasets_in(files_of(store, study))).values())


def studies_by_dataset(store: Store, tenant: str, owner_id: str) -> list[tuple[Study, set[str]]]:
    """Return an owner's studies, oldest first, each with the ids of its datasets."""
    found = sorted(each_study(store, tenant, owner_id), key=lambda study: study.created_at)
    numbers = {number for study in found for number in numbers_of(study)}
    dataset_at = {
        x.number: x.dataset for x in (files_of(store, found[0], numbers) if found else ())
    }
    return [(x, {id for number in numbers_of(x) if (id := dataset_at[number])}) for x in found]


def datasets_beside(store: Store, tenant: str, owner_id: str, dataset: str) -> list[str]:
    """Return the ids of the datasets of every study that has this dataset."""
    if not (studies := list(each_study(store, tenant, owner_id))):
        return []
    each = [set(numbers_of(study)) for study in studies]
    files = files_of(store, studies[0], sorted(set().union(*each)))
    own = {file.number for file in files if file.dataset == dataset}
    beside = set().union(*(numbers for numbers in each if numbers & own))
    return datasets_in(file for file in files if file.number in beside)


def drop_study(store: Store, study: Study, numbers: Iterable[int]) -> None:
    """Delete a study's record and recipients, and the files with these `numbers`."""
    store.scripts.call("delete_study", study.tenant, study.id)
    for batch in batched(numbers, _BATCH, strict=False):
        store.redis.hdel(redis_keys.STUDY_FILES % (study.tenant, study.owner_id), *batch)
    purging.advance(store.scripts)
    # If the files cannot be deleted now, the reconciler does it.
    with suppress(StoreError):
        store.blobs.sweep()


def add_recipients(store: Store, study: Study, names: Sequence[str]) -> None:
    """Record that these recipients were issued the study. An earlier time of issue stays."""
    key, now = store.keyring.owner(study.owner_id), time.time()
    for batch in batched(names, _BATCH, strict=False):
        entries = (
            part
            for name in batch
            for part in (
                key.digest("recipient", name.encode())[:16],
                key.seal_record(asdict(StudyCopy(name, now)), study.id),
            )
        )
        if not store.scripts.call("add_study_recipients", study.tenant, study.id, *entries):
            raise NotFound("study")


def study_copies(store: Store, study: Study, names: Sequence[str] | None = None) -> list[StudyCopy]:
    """Return who was issued a study, in order of issue: everybody, or those among `names`."""
    key = store.keyring.owner(study.owner_id)
    place = redis_keys.STUDY_RECIPIENTS % (study.tenant, study.id)
    if names is None:
        entries = list(dict(store.redis.hscan_iter(place, count=_BATCH)).values())
    else:
        entries = store.redis.hmget(
            place, [key.digest("recipient", x.encode())[:16] for x in names]
        )
    copies = (StudyCopy(**key.unseal_record(entry, study.id)) for entry in entries if entry)
    return sorted(copies, key=lambda copy: (copy.issued_at, copy.recipient))


def _as_runs(numbers: Iterable[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][1] == number:
            runs[-1][1] += 1
        else:
            runs.append([number, number + 1])
    return runs


def _load(store: Store, tenant: str, ids: list[str]) -> list[Study]:
    pipe = store.redis.pipeline(transaction=False)
    for id in ids:
        pipe.hmget(redis_keys.STUDY % (tenant, id), "owner", "record")
        pipe.hlen(redis_keys.STUDY_RECIPIENTS % (tenant, id))
    replies = pipe.execute()
    keys = store.keyring.find(owner.decode() for owner, _ in replies[::2] if owner)
    return [
        Study(**key.unseal_record(record, redis_keys.STUDY % (tenant, id)) | {"recipients": count})
        for id, (owner, record), count in zip(ids, replies[::2], replies[1::2], strict=True)
        if owner and (key := keys.get(owner.decode()))
    ]
