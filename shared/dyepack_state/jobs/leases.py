"""A worker process's hold on one task, and all that it may do with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dyepack_state import redis_keys
from dyepack_state.blobs.storage import Blob, holdings
from dyepack_state.errors import NotFound
from dyepack_state.jobs.overflow import fetch, stow
from dyepack_state.jobs.records import problem
from dyepack_state.jobs.requests import JobRequest, request_from_fields
from dyepack_state.keys.sealing import Key
from dyepack_state.store import Store
from dyepack_state.webhooks.events import JOB_FAILED, JOB_SUCCEEDED, LEAK_ATTRIBUTED, Event

Fields = Mapping[str, Any]
MOST_SHARDS = 2000  # a script takes at most 8,000 arguments


class LeaseLost(BaseException):
    """The job was cancelled or erased, or its task was given to another worker.

    Like KeyboardInterrupt, it must pass through code that handles its own errors.
    """


def claim(store: Store, holder: str, standby: bool = False) -> Lease | None:
    """The next task in turn. `holder` names one process, and has no spaces.

    With `standby`, it is only ever the task of a tenant that has none running, and that is waiting
    because other tenants occupy every worker.
    """
    terms = (store.settings.lease_seconds, store.settings.max_attempts, int(standby))
    return _lease(store, holder, store.scripts.call("claim", holder, *terms))


def give_back(store: Store, holder: str, counted: bool) -> None:
    """Requeue the holder's task, if it has one. `counted` spends one of the task's attempts."""
    store.scripts.call("give_back", holder, int(counted))


@dataclass(frozen=True)
class Lease:
    store: Store
    holder: str
    tenant: str
    job: str
    part: str  # "start", a shard's number, or "merge"
    kind: str
    sealer: str  # the id of the job's owner, or else of its tenant
    request_id: str
    attempt: int

    def request(self) -> JobRequest:
        return request_from_fields(self.kind, self._read("request")[0])

    def shard(self) -> list[dict[str, Any]]:
        """What all the shards share, and this shard's input."""
        return self._read("shared", f"input {self.part}")

    def shard_outputs(self) -> list[dict[str, Any]]:
        """What all the shards share, then each shard's output in order."""
        count = int(self.store.redis.hget(self._work, "shards") or 0)
        return self._read("shared", *(f"output {shard}" for shard in range(count)))

    def report(self, done: float, step: str) -> None:
        if not self._call("report", done, step):
            raise LeaseLost

    def fan_out(
        self, shared: Fields, inputs: Sequence[Fields], blobs: Sequence[Blob], step: str
    ) -> None:
        """Queue a shard for each input. The job holds `blobs` until it ends."""
        parts = {"shared": shared} | {f"input {shard}": x for shard, x in enumerate(inputs)}
        (common, *sealed), overflow = stow(self.store, self._key, self._work, parts)
        if not self._call("fan_out", common, holdings([*blobs, overflow]), step, *sealed):
            raise LeaseLost
        self.store.prompt_workers(len(inputs))

    def finish_shard(self, output: Fields) -> Lease | None:
        """Returns the lease on the merge, if this shard was the last."""
        sealed = self._seal(output, f"output {self.part}")
        merge = self._call("finish_shard", sealed, self.store.settings.lease_seconds)
        return _lease(self.store, self.holder, merge)

    def succeed(self, result: Fields, owner_id: str | None = None, dossier: bytes = b"") -> None:
        """`owner_id` hands the job to the owner that it turned out to be about."""
        ids = {name: result[name] for name in ("model", "dataset") if result.get(name)}
        types = [JOB_SUCCEEDED]
        if self.kind == "attribution":
            ids["attribution"] = self.job
            types += [LEAK_ATTRIBUTED] if result["accused"] else []
        self._finish("succeeded", result, owner_id or self.sealer, types, ids, dossier)

    def fail(self, status: int, detail: str) -> None:
        self._finish("failed", problem(status, detail), self.sealer, [JOB_FAILED], {})

    def _finish(
        self,
        status: str,
        outcome: Fields,
        sealer: str,
        types: list[str],
        ids: dict[str, str],
        dossier: bytes = b"",
    ) -> None:
        key = self._key if sealer == self.sealer else self.store.keyring.owner(sealer)
        sealed = key.seal_record(outcome, redis_keys.JOB % (self.tenant, self.job))
        data = {"job": self.job, "kind": self.kind, **ids}
        events = [Event.new(self.tenant, name, data).to_bytes() for name in types]
        kept = dossier and key.seal(dossier, redis_keys.DOSSIER % (self.tenant, self.job))
        match self._call("finish", status, sealer, sealed, kept, *events):
            case b"stale":
                raise LeaseLost
            case b"erased":
                raise NotFound("owner")

    @cached_property
    def _key(self) -> Key:
        if key := self.store.keyring.find([self.sealer]).get(self.sealer):
            return key
        raise LeaseLost

    @property
    def _work(self) -> str:
        return redis_keys.JOB_WORK % (self.tenant, self.job)

    def _call(self, name: str, *arguments: str | bytes | float) -> Any:
        task = f"{self.tenant} {self.job} {self.part}"
        return self.store.scripts.call(name, self.holder, task, *arguments)

    def _seal(self, fields: Fields, name: str) -> bytes:
        return self._key.seal_record(fields, f"{self._work} {name}")

    def _read(self, *names: str) -> list[dict[str, Any]]:
        values = self.store.redis.hmget(self._work, names)
        if not all(values):
            raise LeaseLost
        return [
            fetch(self.store, self._key, self._work, name, value)
            for name, value in zip(names, values, strict=True)
        ]


def _lease(store: Store, holder: str, granted: list[bytes] | None) -> Lease | None:
    if not granted:
        return None
    tenant, job, part, kind, sealer, request_id, attempt = (x.decode() for x in granted)
    return Lease(store, holder, tenant, job, part, kind, sealer, request_id, int(attempt))
