"""Scan many files, in two rounds of shards: filter them all, then trace those that pass.

The bound is shared out between the rounds, once it is known how many files have passed.
"""

import hashlib
import io
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from redis import RedisError

from dyepack.attribution.scanning import indexing, pseudonyms
from dyepack.attribution.scanning.filter import Filter, Screening
from dyepack.attribution.scanning.indexing import DatasetIndex
from dyepack.attribution.scanning.judging import files_by_name, judge, shares_of_bound
from dyepack.attribution.scanning.pseudonyms import OwnerIds
from dyepack.attribution.scanning.rows import row_steps
from dyepack.errors import DamageError, InputError
from dyepack.files.packs import Entry, Location, PackHeader, Skipped, Tally, blob_digest
from dyepack.files.sources import FileGroup, Source
from dyepack.files.streams import ByteRange, concatenate
from dyepack.progress import Progress
from dyepack.wording import counted, timestamp
from dyepack_state import scans
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.copies import as_source
from dyepack_state.catalogue.datasets import Dataset, each_dataset
from dyepack_state.catalogue.people import name_people
from dyepack_state.errors import NotFound, StoreError
from dyepack_state.jobs.leases import MOST_SHARDS, Fields, Lease
from dyepack_state.jobs.requests import ScanRequest
from dyepack_state.recent import Recent
from dyepack_state.store import Store
from dyepack_worker.tasks.attribution import write_up
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.contract import FanOut, Finished
from dyepack_worker.tasks.excess import leak_contents, more_than_given

_SHARD_BYTES = 16 << 20
_BYTES_A_FILE = 16 << 10  # what opening a file costs, beside its bytes
_HELD_BYTES = 32 << 20  # A smaller file is read into memory once.
_TRACE_SHARDS = 200
# Numbers of a pseudonym's shape are deciphered under each recipient's key. So many times is that
# done for any scan, then for each byte scanned, and in one shard.
_FIRST_TRIES, _TRIES_A_BYTE, _TRIES_A_SHARD = 20_000_000, 0.03, 8_000_000
_NUMBERS_A_SHARD, _FILES_A_SHARD = 300_000, 1000
_NOT_TRACED = "It may hold data, but the scan failed to trace it. Trace it alone."
_WORKER_DIED = "A worker died while reading it, or a file beside it. Scan again, to narrow it down."
_SHARDS_AGAIN = 50  # into which files are spread after their workers have died

log = logging.getLogger(__name__)


class _Content(NamedTuple):
    """Where one content lies among a scan's uploads."""

    upload: int
    offset: int
    entry: Entry

    @classmethod
    def of(cls, fields: Sequence[Any]) -> _Content:
        """Rebuild one that has been through JSON."""
        upload, offset, (size, locations, *rest) = fields
        return cls(upload, offset, Entry(size, [Location(*x) for x in locations], *rest))

    @property
    def key(self) -> str:
        """What tells it from the scan's other contents."""
        return f"{self.upload} {self.offset}"

    def locations_of(self, file: str) -> list[Location]:
        """Return every location of the `file` with this name, which it is or holds."""
        inner = file.removeprefix(self.entry.locations[0].path)
        return [Location(path + inner, commit) for path, commit in self.entry.locations]

    def skipped(self, file: str, reason: str) -> list[Skipped]:
        """List the `file` with this name as unread, in every location."""
        return [
            Skipped(path, reason.replace(file, path), commit)
            for path, commit in self.locations_of(file)
        ]


@dataclass(frozen=True)
class _Indexes:
    """All that a process needs of a tenant's datasets to screen files."""

    filter: Filter
    owners: list[OwnerIds]


_indexes: Recent[_Indexes] = Recent(1)


def start(lease: Lease, request: ScanRequest, progress: Progress) -> Finished | FanOut:
    """See that every dataset is indexed, and cut the files into shards for the filter."""
    store, tenant = lease.store, lease.tenant
    datasets, indexed, skipped = list(each_dataset(store, tenant)), {}, []
    for done, dataset in enumerate(datasets):
        progress(0.05 * done / len(datasets), "indexing the datasets")
        try:
            indexed[dataset.id] = _index_blob(store, dataset).size
        except (DamageError, InputError) as error:
            skipped.append(Skipped(".", f"Dataset {dataset.id} was not looked for: {error}"))
    # Nothing counts as cleared unless every dataset was looked for.
    state = None if skipped else scans.state_of(datasets)
    contents, tally = [], Tally(len(request.files))
    for upload, blob in enumerate(request.packs):
        header, first = PackHeader.read(as_source(store, blob))
        offsets = accumulate((entry.length for entry in header.entries), initial=first)
        contents += [
            _Content(upload, at, entry) for at, entry in zip(offsets, header.entries, strict=False)
        ]
        tally, skipped = tally.plus(header.tally), skipped + header.skipped
    for upload, blob in enumerate(request.files, len(request.packs)):
        contents.append(_Content(upload, 0, Entry(blob.size, [Location(blob.name or "file")])))
    keys: dict[str, int] = defaultdict(int)
    for dataset in (x for x in datasets if x.spaces):
        keys[dataset.owner_id] = max(keys[dataset.owner_id], dataset.recipients)
    shared = {
        "scan": lease.job,
        "bound": request.false_accusation,
        "uploads": [vars(blob) for blob in (*request.packs, *request.files)],
        "indexed": indexed,
        "state": state,
        "keys": max(sum(keys.values()), 1),
        "tally": tally,
        "skipped": skipped,
        "warnings": [] if datasets else ["There is no dataset to look for. Issue one first."],
    }
    if not contents:
        return _result(shared, [])
    return FanOut(shared, [{"files": x} for x in _cut(contents)], "searching the files")


def shard(store: Store, tenant: str, shared: Fields, given: Fields) -> Fields:
    """Run one shard of either round."""
    return (_trace if _is_tracing(shared) else _screen)(store, tenant, shared, given["files"])


def given_up(given: Fields) -> Fields:
    """Return the output of a shard whose workers kept dying."""
    return {"lost": given["files"]}


def merge(
    store: Store, tenant: str, shared: Fields, outputs: Sequence[Fields]
) -> Finished | FanOut:
    """End the first round by starting the second, or end the scan.

    In either round, the files of shards that died are tried once more, in smaller shards.
    """
    lost = [file for output in outputs for file in output.get("lost", ())]
    done = [output for output in outputs if "lost" not in output]
    if len(lost) > 1 and "done" not in shared:
        again = [{"files": lost[at::_SHARDS_AGAIN]} for at in range(min(len(lost), _SHARDS_AGAIN))]
        return FanOut({**shared, "done": done}, again, "searching files again")
    shared = dict(shared)
    done = [*shared.pop("done", ()), *done]
    unread = [_Content.of(file[0] if _is_tracing(shared) else file) for file in lost]
    shared["skipped"] = [
        *shared["skipped"],
        *(one for output in done for one in output["skipped"]),
        *(one for x in unread for one in x.skipped(x.entry.locations[0].path, _WORKER_DIED)),
    ]
    if not _is_tracing(shared):
        return _second_round(shared, done)
    suspect = {x.key for x in unread}.union(*(output["not_cleared"] for output in done))
    cleared = {x: Tally(*own) for key, (x, own) in shared["pending"].items() if key not in suspect}
    _remember(store, tenant, shared, cleared)
    found = [id for output in done for id in output["attributions"]]
    return _result(shared, list(dict.fromkeys(found)))


def _is_tracing(shared: Fields) -> bool:
    """Tell whether the scan is in its second round."""
    return "pending" in shared


def _cut(contents: Sequence[_Content]) -> list[list[_Content]]:
    """Cut the contents into shards of about equal work. The heaviest shards come first."""
    weights = [content.entry.size + _BYTES_A_FILE for content in contents]
    most = max(_SHARD_BYTES, 2 * sum(weights) // (MOST_SHARDS - 1) + 1)
    shards, loads = list[list[_Content]](), list[int]()
    for content, weight in zip(contents, weights, strict=True):
        if not shards or loads[-1] + weight > most:
            shards.append([])
            loads.append(0)
        shards[-1].append(content)
        loads[-1] += weight
    return [shards[at] for at in sorted(range(len(shards)), key=lambda at: -loads[at])]


def _screen(store: Store, tenant: str, shared: Fields, files: Sequence[Any]) -> Fields:
    """Filter some contents. Remember those that are cleared, and return the files that pass."""
    screen = _loaded(store, tenant, shared).filter
    tally, cleared, pending, skipped, passed = Tally(), {}, {}, [], []
    contents = [_Content.of(fields) for fields in files]
    for content, source in _opened(store, shared, contents):
        names, own, unread = set(), [], {}
        for found in screen.screen(source):
            names.add(found.file.name)
            if found.unread:
                unread[found.file.name] = found.unread[-1]
            if found.may_be_data or found.numbers:
                numbers = {x: pseudonyms.distinct(parts) for x, parts in found.numbers.items()}
                own.append([content, found.file.name, None if found.may_be_data else numbers])
        data = sum(numbers is None for *_, numbers in own)
        counts = Tally(max(len(names) - 1, 0), data, len(own) - data)
        tally = tally.plus(counts)
        passed += own
        skipped += [one for item in unread.items() for one in content.skipped(*item)]
        if not unread and not content.entry.companions:
            with source.open() as stream:
                digest = blob_digest(stream, content.entry.size, content.entry.algorithm)
            if own:
                pending[content.key] = digest, counts
            else:
                cleared[digest] = counts
    _remember(store, tenant, shared, cleared)
    return {
        "tally": tally,
        "bytes": sum(content.entry.size for content in contents),
        "pending": pending,
        "skipped": skipped,
        "passed": passed,
        "thinned": _thin(passed, _NUMBERS_A_SHARD),
        "sampled": screen.sampled,
    }


def _thin(passed: Sequence[list[Any]], budget: int) -> list[str]:
    """Cut the numbers of the `passed` files down to about `budget` in all, in place.

    Return a name for each file that lost some.
    """
    lists = [(x, space) for x in passed for space in x[2] or ()]
    most = pseudonyms.fair_share([len(x[2][space]) for x, space in lists], budget)
    thinned = [x[1] for x, space in lists if len(x[2][space]) > most]
    for file, space in lists:
        file[2][space] = pseudonyms.sampled(np.asarray(file[2][space]).tolist(), most)
    return thinned


def _second_round(shared: dict[str, Any], outputs: Sequence[Fields]) -> Finished | FanOut:
    """Share out the bound, and cut the files that have passed into shards to trace."""
    tally = Tally(*shared["tally"])
    for output in outputs:
        tally = tally.plus(output["tally"])
    passed = [file for output in outputs for file in output["passed"]]
    tries = _FIRST_TRIES + _TRIES_A_BYTE * sum(output["bytes"] for output in outputs)
    thinned = {x for output in outputs for x in output["thinned"]}
    thinned.update(_thin(passed, int(tries / shared["keys"])))
    warnings = [
        f"Dataset {dataset} is so large that only {100 * share:.2g}% of its rows were looked "
        "for. A few of its rows, with no header or pseudonyms, may have been missed."
        for output in outputs[:1]
        for dataset, share in output["sampled"].items()
    ]
    if thinned:
        warnings.append(
            f"In {counted(len(thinned), 'file')} with very many numbers of a pseudonym's shape, "
            "only a sample was tried. A few ids among them may have been missed."
        )
    shared |= {
        "tally": tally,
        "warnings": [*shared["warnings"], *warnings],
        "pending": {key: x for output in outputs for key, x in output["pending"].items()},
    }
    if not passed:
        return _result(shared, [])
    data = [file for file in passed if file[2] is None]
    size = -(-len(data) // _TRACE_SHARDS) or 1
    batches = [*_batches_of_numbers([x for x in passed if x[2]], shared["keys"])]
    batches += [data[first : first + size] for first in range(0, len(data), size)]
    return FanOut(shared, [{"files": batch} for batch in batches], "tracing what was found")


def _batches_of_numbers(passed: Sequence[Any], keys: int) -> Iterator[list[Any]]:
    """Group files whose numbers are to be deciphered together under so many `keys`."""
    sizes = [sum(map(len, numbers.values())) * keys for *_, numbers in passed]
    most = max(_TRIES_A_SHARD, sum(sizes) // _TRACE_SHARDS)
    most_files, batch, load = max(_FILES_A_SHARD, len(passed) // _TRACE_SHARDS), [], 0
    for file, size in zip(passed, sizes, strict=True):
        batch.append(file)
        load += size
        if load >= most or len(batch) >= most_files or file is passed[-1]:
            yield batch
            batch, load = [], 0


def _trace(store: Store, tenant: str, shared: Fields, files: Sequence[Any]) -> Fields:
    """Trace files that have passed the filter, and store an attribution for each finding."""
    catalogue, indexes = CatalogueAdapter(store, tenant), _loaded(store, tenant, shared)
    for_data, for_ids = shares_of_bound(shared["bound"], Tally(*shared["tally"]))
    numbers = [{int(x): own for x, own in (file[2] or {}).items()} for file in files]
    with_ids = pseudonyms.may_hold_pseudonyms(catalogue, indexes.owners, numbers)
    wanted: dict[str, tuple[_Content, set[tuple[str, bool]]]] = {}
    for (fields, name, own), has_ids in zip(files, with_ids, strict=True):
        if has_ids or own is None:
            content = _Content.of(fields)
            wanted.setdefault(content.key, (content, set()))[1].add((name, own is None))
    output: dict[str, list[Any]] = {"attributions": [], "skipped": [], "not_cleared": []}
    for content, source in _opened(store, shared, [content for content, _ in wanted.values()]):
        left = {name for name, _ in wanted[content.key][1]}
        for screening in _screened_again(indexes.filter, source, wanted[content.key][1]):
            left.discard(screening.file.name)
            try:
                bound = for_data if screening.may_be_data else for_ids
                finding, doubt = _judge(store, catalogue, shared, content, screening, bound)
            except StoreError, RedisError, NotFound:
                raise
            except Exception:  # One file must not end the scan.
                log.exception("a file could not be traced")
                finding, doubt = None, _NOT_TRACED
            output["attributions"] += [finding] if finding else []
            output["skipped"] += content.skipped(screening.file.name, doubt) if doubt else []
            # Pseudonyms that convict nobody in this scan may do so in a smaller one.
            if finding or doubt or not screening.may_be_data:
                output["not_cleared"].append(content.key)
        for name in left:
            output["skipped"] += content.skipped(name, _NOT_TRACED)
            output["not_cleared"].append(content.key)
    return output


def _screened_again(
    screen: Filter, content: Source, passed: Collection[tuple[str, bool]]
) -> Iterator[Screening]:
    """Find the files of a content that have `passed`, given by name and whether they may be data.

    Those that do not pass in the same way again have no share of the bound, and are left out.
    """
    files = files_by_name(content)
    for name, may_be_data in sorted(passed):
        for file in files.get(name, ()):
            found = next(screen.screen(file), Screening(file))
            if found.may_be_data == may_be_data and (may_be_data or found.numbers):
                yield replace(found, file=file)


def _judge(
    store: Store,
    catalogue: CatalogueAdapter,
    shared: Fields,
    content: _Content,
    screening: Screening,
    bound: float,
) -> tuple[str | None, str | None]:
    """Trace one file. Return the id of any finding, and any reason why it cannot be cleared."""
    judged, file = judge(catalogue, screening, bound), screening.file
    if not judged.is_finding:
        return None, judged.doubt
    with file.open() as stream:
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
    files = [{"filename": file.name, "sha256": sha256}]
    contents = leak_contents(catalogue, store, judged.resemblances)
    found = judged.attribution
    excess = more_than_given(catalogue, store, found.accused, contents)
    found = replace(found, warnings=[*excess, *found.warnings])
    done = write_up(catalogue, judged.summary, judged.results, files, judged.people, found)
    assert done.owner_id
    tenant, private = catalogue.dataset(done.result["dataset"]).tenant, done.result["private"]
    private |= {
        "locations": content.locations_of(file.name),
        "count": len(name_people(store, tenant, private["people"])),
    }
    result, name = {**done.result, "scan": shared["scan"]}, f"{content.key} {sha256} {file.name}"
    stored = result, done.owner_id, done.dossier
    return scans.record_finding(store, tenant, shared["scan"], name, *stored), None


def _opened(
    store: Store, shared: Fields, contents: Sequence[_Content]
) -> Iterator[tuple[_Content, Source]]:
    """Yield each content with its file, which is named for its first location."""
    by_upload: dict[int, list[_Content]] = defaultdict(list)
    for content in contents:
        by_upload[content.upload].append(content)
    for number, own in by_upload.items():
        upload = as_source(store, Blob(**shared["uploads"][number]))
        with upload.open() as stream:
            for content in own:
                entry, offset, files = content.entry, content.offset, []
                for name, size in [(entry.locations[0].path, entry.size), *entry.companions]:
                    opener: Callable[[], BinaryIO]
                    opener = partial(concatenate, [ByteRange(upload.open, offset, size)])
                    if size <= _HELD_BYTES:
                        stream.seek(offset)
                        opener = partial(io.BytesIO, stream.read(size))
                    files.append(Source(name, opener, upload.limits))
                    offset += size
                main = files[0]
                group = FileGroup(main.name, main.open, main.limits, tuple(files))
                yield content, group if entry.companions else main


def _index_blob(store: Store, dataset: Dataset) -> Blob:
    """Return a dataset's stored index, making it first if there is none."""
    if blob := scans.find_index(store, dataset, indexing.VERSION):
        return blob
    catalogue, key = CatalogueAdapter(store, dataset.tenant), scans.index_key(store, dataset.tenant)
    index = DatasetIndex.of(catalogue, catalogue.release(dataset.id), key)
    return scans.keep_index(store, dataset, indexing.VERSION, index.to_bytes())


def _loaded(store: Store, tenant: str, shared: Fields) -> _Indexes:
    """Return the merged indexes of the datasets that a scan began with, less any deleted since."""
    sizes = shared["indexed"]
    datasets = [x for x in each_dataset(store, tenant) if x.id in sizes]

    def load() -> _Indexes:
        indexes, of_owner = {}, defaultdict(list)
        for dataset, step in zip(datasets, row_steps([sizes[x.id] for x in datasets]), strict=True):
            with suppress(NotFound):
                data = store.blobs.read(_index_blob(store, dataset))
                indexes[dataset.id] = DatasetIndex.from_bytes(data).thinned(step)
                if dataset.spaces:
                    of_owner[dataset.owner_id].append(dataset.id)
        owners = [OwnerIds.of({x: indexes[x] for x in own}) for own in of_owner.values()]
        return _Indexes(Filter(indexes, scans.index_key(store, tenant)), owners)

    return _indexes.get((tenant, *(x.layout.id for x in datasets)), load)


def _remember(store: Store, tenant: str, shared: Fields, cleared: dict[str, Tally]) -> None:
    """Remember contents as cleared, unless some dataset could not be looked for."""
    if shared["state"]:
        scans.remember_cleared(store, tenant, shared["state"], cleared)


def _result(shared: Fields, attributions: Sequence[str]) -> Finished:
    """End a scan whose findings are these `attributions`."""
    skipped = sorted({Skipped(*one) for one in shared["skipped"]}, key=lambda one: one[:2])
    return Finished(
        {
            "files": shared["tally"][0],
            "attributions": attributions,
            "skipped": [one._asdict() for one in skipped],
            "false_accusation": shared["bound"],
            "warnings": shared["warnings"],
            "scanned_at": timestamp(time.time()),
        }
    )
