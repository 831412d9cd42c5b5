"""Read, list, wait for and cancel jobs."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any

from dyepack_state import redis_keys
from dyepack_state.database.pages import Page, newest_first
from dyepack_state.errors import NotFound, require_version
from dyepack_state.jobs.overflow import fetch
from dyepack_state.keys.sealing import Key
from dyepack_state.store import Store

STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")
# Pub/sub drops a message sent during a reconnect, so a waiter also looks now and then.
_LOOK_SECONDS = 5.0


@dataclass(frozen=True)
class Job:
    id: str
    kind: str
    status: str
    progress: float
    step: str
    result: Mapping[str, Any] | None
    error: Mapping[str, Any] | None  # an RFC 9457 problem document
    attempts: int  # the most that any one of its tasks has needed
    created_at: float
    started_at: float | None
    finished_at: float | None
    # The part of a result that no reply shows as it is, such as whom a verdict found.
    private: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def ended(self) -> bool:
        return self.finished_at is not None


def problem(status: int, detail: str) -> dict[str, Any]:
    title = HTTPStatus(status).phrase
    return {"type": "about:blank", "title": title, "status": status, "detail": detail}


def get_job(store: Store, tenant: str, job: str) -> Job:
    if found := _load(store, tenant, [job]):
        return found[0]
    raise NotFound("job")


def find_jobs(store: Store, tenant: str, ids: list[str]) -> list[Job]:
    """Return those of these jobs that are still kept."""
    return _load(store, tenant, ids)


def pending_request(store: Store, tenant: str, job: str) -> dict[str, Any]:
    """Return the fields of an unfinished job's request. A job that has ended keeps none."""
    work = redis_keys.JOB_WORK % (tenant, job)
    pipe = store.redis.pipeline().hget(work, "request")
    sealed, sealer = pipe.hget(redis_keys.JOB % (tenant, job), "sealer").execute()
    if not (sealed and sealer):
        return {}
    return fetch(store, store.keyring.owner(sealer.decode()), work, "request", sealed)


def get_dossier(store: Store, tenant: str, job: str) -> bytes | None:
    """None for a verdict that accuses nobody, or that release 0.1.0 gave."""
    place = redis_keys.DOSSIER % (tenant, job)
    pipe = store.redis.pipeline(transaction=False).get(place)
    sealed, sealer = pipe.hget(redis_keys.JOB % (tenant, job), "sealer").execute()
    if not sealer:
        raise NotFound("job")
    return store.keyring.owner(sealer.decode()).unseal(sealed, place) if sealed else None


def list_jobs(
    store: Store, tenant: str, limit: int = 100, cursor: str | None = None, kind: str | None = None
) -> Page[Job]:
    index = redis_keys.JOBS % (tenant, kind or "all")
    return newest_first(store, index, lambda ids: _load(store, tenant, ids), limit, cursor)


def list_attributions(
    store: Store, tenant: str, limit: int = 100, cursor: str | None = None
) -> Page[Job]:
    """The attribution jobs that reached a verdict."""
    return list_jobs(store, tenant, limit, cursor, "verdict")


def wait_for_job(store: Store, tenant: str, job: str, seconds: float) -> Job:
    """The job once it has ended, or as it stands after `seconds`."""
    deadline = time.monotonic() + seconds
    found = get_job(store, tenant, job)
    if found.ended or seconds <= 0:
        return found
    with store.redis.pubsub() as listener:
        listener.subscribe(redis_keys.JOB_ENDED % (tenant, job))
        # The first message confirms the subscription, so no ending falls between look and listen.
        while not found.ended and (left := deadline - time.monotonic()) > 0:
            listener.get_message(timeout=min(left, _LOOK_SECONDS))
            found = get_job(store, tenant, job)
    return found


def cancel_job(store: Store, tenant: str, job: str) -> Job:
    """A job that has ended stays as it is. Recipients that already have a number keep it."""
    store.scripts.call("cancel", tenant, job)
    return get_job(store, tenant, job)


def _load(store: Store, tenant: str, ids: list[str]) -> list[Job]:
    pipe = store.redis.pipeline(transaction=False)
    for job in ids:
        pipe.hgetall(redis_keys.JOB % (tenant, job))
    rows = {job: row for job, row in zip(ids, pipe.execute(), strict=True) if row}
    keys = store.keyring.find(row[b"sealer"].decode() for row in rows.values())
    return [
        _read(tenant, job, row, key)
        for job, row in rows.items()
        if (key := keys.get(row[b"sealer"].decode()))
    ]


def _read(tenant: str, job: str, row: dict[bytes, bytes], key: Key) -> Job:
    require_version("A job", int(row[b"version"]), 1)
    outcome = {}
    if b"outcome" in row:
        outcome = key.unseal_record(row[b"outcome"], redis_keys.JOB % (tenant, job))
    status = row[b"status"].decode()
    return Job(
        id=job,
        kind=row[b"kind"].decode(),
        status=status,
        progress=round(float(row[b"progress"]), 4),
        step=row[b"step"].decode(),
        private=outcome.pop("private", {}),
        result=outcome if status == "succeeded" else None,
        error=outcome if status == "failed" else None,
        attempts=int(row[b"attempts"]),
        created_at=float(row[b"created_at"]),
        started_at=float(row[b"started_at"]) if b"started_at" in row else None,
        finished_at=float(row[b"finished_at"]) if b"finished_at" in row else None,
    )
