"""Run one task: claim its lease, count its attempts, and turn its errors into a job's failure."""

import logging
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import redis

from dyepack.errors import InputError
from dyepack.progress import Progress
from dyepack_state.blobs.storage import Blob
from dyepack_state.errors import (
    DiskFull,
    NotFound,
    RedisFull,
    StoreError,
    WrongMasterKey,
    is_out_of_memory,
)
from dyepack_state.jobs.leases import Lease, LeaseLost, claim, give_back
from dyepack_state.jobs.requests import JobRequest, ScanRequest
from dyepack_state.logs import log_context
from dyepack_state.store import Store
from dyepack_state.transfers.uploads import hashed
from dyepack_worker.tasks.contract import FanOut, Finished, Task

# Redis is away or failing over, which says nothing about the task.
_OUTAGES = (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError)
_OUTAGE_SECONDS = 60
_PAUSE_SECONDS = 0.25
_REPORT_SECONDS = 0.5
_CHECKING_SHARE = 0.1

log = logging.getLogger(__name__)


class Runner:
    """Runs tasks, one at a time, in the process that `holder` names."""

    def __init__(self, store: Store, holder: str) -> None:
        self._store = store
        self._holder = holder

    def work(self, tasks: Mapping[str, Task], standby: bool = False) -> None:
        """Run the next waiting task, if there is one. It returns with no lease held."""
        try:
            lease = claim(self._store, self._holder, standby)
            while lease:
                with log_context(job_id=lease.job, request_id=lease.request_id, part=lease.part):
                    lease = self._attempt(lease, tasks)
        except LeaseLost:
            self._give_back(counted=False)
        except (*_OUTAGES, WrongMasterKey) as error:
            log.warning("the store is not available", extra={"error": type(error).__name__})
            time.sleep(_PAUSE_SECONDS)
            self._give_back(counted=False)
        except Exception:
            log.exception("a task could not be ended")
            self._give_back(counted=True)

    def _attempt(self, lease: Lease, tasks: Mapping[str, Task]) -> Lease | None:
        """Try a task once. If it fails, end its job or requeue it, according to the error.

        It returns the lease on the job's merge if this task was the last shard, and otherwise None.
        """
        most, task = self._store.settings.max_attempts, tasks[lease.kind]
        if lease.attempt > most and lease.part.isdigit() and task.given_up:
            return lease.finish_shard(task.given_up(lease.shard()[1]))
        if lease.attempt > most:
            return _fail(
                lease,
                500,
                f"The job was given up after {most} attempts: each time, its worker died or ran "
                "out of time. The file may need more memory than a worker has.",
            )
        started = time.monotonic()
        log.info("task started", extra={"kind": lease.kind, "attempt": lease.attempt})
        try:
            following = self._run(lease, task)
        except InputError as error:
            return _fail(lease, 422, str(error))
        except NotFound as error:
            return _fail(lease, 404, f"{error} It was deleted before the job could finish.")
        except DiskFull as error:
            return _fail(lease, 507, str(error))
        except (*_OUTAGES, WrongMasterKey):
            raise
        except (StoreError, redis.RedisError) as error:
            if is_out_of_memory(error):
                return _fail(lease, 507, str(RedisFull()))
            cause = str(error) if isinstance(error, StoreError) else "Redis refused a command."
            if lease.attempt == most:
                return _fail(lease, 503, cause)
            log.warning("task will be tried again", extra={"error": cause})
            time.sleep(_PAUSE_SECONDS * 2 ** min(lease.attempt - 1, 6))
            self._give_back(counted=True)
            return None
        except Exception as error:
            log.exception("task raised")
            return _fail(
                lease,
                500,
                f"The job met a fault in dyepack ({type(error).__name__}). "
                f"The worker's log has the details, under {lease.job}.",
            )
        log.info("task finished", extra={"seconds": round(time.monotonic() - started, 4)})
        return following

    def _run(self, lease: Lease, task: Task) -> Lease | None:
        """Call the task's start, shard or merge function, and store what it returns."""
        store, tenant = self._store, lease.tenant
        if lease.part == "start":
            progress = _throttled(lease.report)
            outcome = task.start(lease, _hashed_request(lease, progress), progress)
        elif task.shard and lease.part != "merge":
            return lease.finish_shard(task.shard(store, tenant, *lease.shard()))
        else:
            assert task.merge
            shared, *outputs = lease.shard_outputs()
            outcome = task.merge(store, tenant, shared, outputs)
        match outcome:
            case FanOut():
                lease.fan_out(outcome.shared, outcome.inputs, outcome.blobs, outcome.step)
            case Finished(result, owner_id, dossier):
                lease.succeed(result, owner_id, dossier)
        return None

    def _give_back(self, counted: bool) -> None:
        """Requeue the task that this process holds. `counted` spends one of its attempts."""
        deadline = time.monotonic() + _OUTAGE_SECONDS
        while time.monotonic() < deadline:
            try:
                return give_back(self._store, self._holder, counted)
            except redis.RedisError:
                time.sleep(_PAUSE_SECONDS)
        # A lease is renewed while its process lives, so this is the one way left to end it.
        log.error("leaving, as Redis has been away too long to give a task back")
        os._exit(1)


def _hashed_request(lease: Lease, progress: Progress) -> JobRequest:
    """Return the job's request, with the SHA-256 filled in for each file that came in parts."""

    def checking(done: float, step: str) -> None:
        progress(_CHECKING_SHARE * done, step)

    def complete(value: Any) -> Any:
        if isinstance(value, list | tuple) and value and isinstance(value[0], Blob):
            return type(value)(map(complete, value))
        is_blob = isinstance(value, Blob)
        return hashed(lease.store, lease.tenant, value, checking) if is_blob else value

    request = lease.request()
    if isinstance(request, ScanRequest):  # Its shards hash each file.
        return request
    return replace(request, **{name: complete(value) for name, value in vars(request).items()})


def _fail(lease: Lease, status: int, detail: str) -> Lease | None:
    lease.fail(status, detail)
    # The detail may quote a file, so it stays in the sealed record.
    log.info("job failed", extra={"status": status})
    return None


def _throttled(report: Callable[[float, str], None]) -> Callable[[float, str], None]:
    """Wrap `report` so that it is called for each new step, and otherwise twice a second at most.

    Each report is a write that Redis syncs to disk.
    """
    last_step, last_time = "", 0.0

    def progress(done: float, step: str) -> None:
        nonlocal last_step, last_time
        if step != last_step or time.monotonic() > last_time + _REPORT_SECONDS:
            report(done, step)
            last_step, last_time = step, time.monotonic()

    return progress
