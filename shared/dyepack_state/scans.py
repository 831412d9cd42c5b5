"""What scans keep: each dataset's index, the contents that were cleared, and the findings.

The first two can be made again, so backups leave them out. A finding is an ordinary attribution,
and is erased with its owner. A scan's own record has only the ids of its findings.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import batched
from typing import Any

from dyepack.files.packs import Tally
from dyepack.version import __version__
from dyepack_state import redis_keys
from dyepack_state.blobs.storage import Blob, holdings
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.jobs.records import Job, find_jobs
from dyepack_state.store import Store
from dyepack_state.webhooks.events import LEAK_ATTRIBUTED, LEAK_FOUND, Event

_CLEARED_SECONDS = 30 * 86400
_AT_ONCE = 1000


def index_key(store: Store, tenant: str) -> int:
    """Return the key under which the words of a tenant's datasets are hashed."""
    return int.from_bytes(store.keyring.tenant(tenant).digest("scan index", b"")[:8]) >> 1


def find_index(store: Store, dataset: Dataset, version: int) -> Blob | None:
    """Return a dataset's stored index, if it is of this `version` and of the present layout."""
    place = redis_keys.SCAN_INDEXES % dataset.tenant
    if not (sealed := store.redis.hget(place, dataset.id)):
        return None
    fields = store.keyring.owner(dataset.owner_id).unseal_record(sealed, f"{place} {dataset.id}")
    return Blob(**fields["blob"]) if fields["of"] == [version, dataset.layout.id] else None


def keep_index(store: Store, dataset: Dataset, version: int, index: bytes) -> Blob:
    """Store a dataset's index, until the dataset is deleted."""
    blob, place = store.blobs.put(index), redis_keys.SCAN_INDEXES % dataset.tenant
    fields = {"blob": vars(blob), "of": [version, dataset.layout.id]}
    sealed = store.keyring.owner(dataset.owner_id).seal_record(fields, f"{place} {dataset.id}")
    store.scripts.call("keep_scan_index", dataset.tenant, dataset.id, sealed, holdings([blob]))
    return blob


def state_of(datasets: Iterable[Dataset]) -> str:
    """Return a digest that changes with a tenant's datasets, their recipients, or this program."""
    facts = [__version__, *([x.id, x.revision, x.recipients] for x in datasets)]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def remember_cleared(store: Store, tenant: str, state: str, cleared: Mapping[str, Tally]) -> None:
    """Note that the contents with these digests hold nothing of the datasets of this `state`."""
    key = store.keyring.tenant(tenant)
    for batch in batched(cleared.items(), _AT_ONCE, strict=False):
        pairs = (
            (key.digest("cleared", digest.encode())[:16], b"%d %d %d" % tuple(tally))
            for digest, tally in batch
        )
        fields = (part for pair in pairs for part in pair)
        store.scripts.call("remember_cleared", tenant, state, _CLEARED_SECONDS, *fields)


def find_cleared(store: Store, tenant: str, state: str, digests: Sequence[str]) -> dict[str, Tally]:
    """Return those of the `digests` that were cleared in this `state`, with what they count for."""
    key, found = store.keyring.tenant(tenant), dict[str, Tally]()
    for batch in batched(digests, _AT_ONCE, strict=False):
        fields = [key.digest("cleared", digest.encode())[:16] for digest in batch]
        stored, *tallies = store.redis.hmget(redis_keys.CLEARED % tenant, ["state", *fields])
        if stored != state.encode():
            break
        found |= {
            x: Tally(*map(int, own.split())) for x, own in zip(batch, tallies, strict=True) if own
        }
    return found


def record_finding(
    store: Store,
    tenant: str,
    scan: str,
    name: str,
    result: Mapping[str, Any],
    owner_id: str,
    dossier: bytes,
) -> str:
    """Store a finding of a running `scan`, with its webhook events, and return its id.

    `name` tells it from the scan's others, so that a task that runs twice stores it once.
    """
    job = "job_" + hashlib.sha256(f"{scan} {name}".encode()).hexdigest()[:24]
    key = store.keyring.owner(owner_id)
    sealed = key.seal_record(result, redis_keys.JOB % (tenant, job))
    kept = dossier and key.seal(dossier, redis_keys.DOSSIER % (tenant, job))
    data = {"job": job, "kind": "attribution", "dataset": result["dataset"], "attribution": job}
    types = [LEAK_FOUND, *[LEAK_ATTRIBUTED] * bool(result["accused"])]
    events = [Event.new(tenant, type, data | {"scan": scan}).to_bytes() for type in types]
    store.scripts.call("record_finding", tenant, scan, job, owner_id, sealed, kept, *events)
    return job


def findings_of(store: Store, tenant: str, scan: Job) -> list[Job]:
    """Return the attributions of a finished scan, less those that have been erased or expired."""
    assert scan.result
    batches = batched(scan.result["attributions"], _AT_ONCE, strict=False)
    return [job for ids in batches for job in find_jobs(store, tenant, list(ids))]
