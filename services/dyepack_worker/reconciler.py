"""The background work of a worker's main process.

Leases are renewed from here, for as long as the process that holds each is alive. A thread beside
the task could be starved by a long call that keeps the interpreter lock.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import psutil
from redis import RedisError

from dyepack_state.catalogue.owners import finish_erasures
from dyepack_state.database import purging
from dyepack_state.errors import StoreError, WrongMasterKey
from dyepack_state.jobs import upkeep
from dyepack_state.jobs.leases import give_back
from dyepack_state.store import Store

_SWEEP_SECONDS = 2.0
_RETENTION_SECONDS = 60.0
_GRACE_SECONDS = 1.5  # for a cancelled task to notice by itself, which keeps its process warm
_LAST_PURGE_SECONDS = 4.0
_WARNING_SECONDS = 3600.0

log = logging.getLogger(__name__)


class Reconciler:
    """Renews this worker's leases, recovers other workers' tasks, and deletes expired data."""

    def __init__(self, store: Store, worker: str, shut_down: Callable[[], None]) -> None:
        self._store = store
        self._worker = worker
        self._shut_down = shut_down
        self._tick = min(store.settings.lease_seconds / 4, 1.0)
        self._ended_since: dict[tuple[str, str], float] = {}  # by holder and task
        self._warning_due = 0.0
        self.refusal: StoreError | None = None
        """Why the worker was shut down, if it was from here."""

    def keep_leases(self, stop: threading.Event) -> None:
        """Renew leases and requeue abandoned tasks, about once a second, until `stop` is set."""
        recover_from = 0.0
        while True:
            try:
                self._renew()
                if time.monotonic() >= recover_from:
                    self._recover()
            except Exception as error:
                _log_failure(error)
                # No worker could renew while Redis was away. Let them, before judging any.
                recover_from = time.monotonic() + 4 * self._tick
            if stop.wait(self._tick):
                break
        with suppress(RedisError):
            self._renew()
            upkeep.sign_off(self._store, self._worker)

    def tidy(self, stop: threading.Event) -> None:
        """Delete expired jobs, erased owners and unused blobs, until `stop` is set.

        It has a thread of its own, so that a slow blob store cannot delay the renewal of a lease.
        """
        retention_due = 0.0
        while not stop.wait(min(_SWEEP_SECONDS, 2 * self._tick)):
            try:
                self._store.keyring.check()
                if time.monotonic() >= retention_due:
                    upkeep.expire_jobs(self._store)
                    retention_due = time.monotonic() + _RETENTION_SECONDS
                finish_erasures(self._store)
                self._purge_log()
                self._store.blobs.sweep()
            except WrongMasterKey as error:
                self.refusal = error
                self._shut_down()
                return
            except Exception as error:
                _log_failure(error)
        # A stack that ran for one command should not leave that command's uploads behind.
        with suppress(RedisError, StoreError):
            self._store.blobs.sweep()
            purging.advance(self._store.scripts, _LAST_PURGE_SECONDS)

    def _purge_log(self) -> None:
        """Have Redis rewrite a log that holds a destroyed key, and warn hourly if it cannot."""
        warning = purging.advance(self._store.scripts)
        if warning and time.monotonic() >= self._warning_due:
            log.warning(warning)
            self._warning_due = time.monotonic() + _WARNING_SECONDS

    def _renew(self) -> None:
        """Extend the leases of this worker's live processes, and requeue the dead ones' tasks."""
        alive = []
        for holder in upkeep.lease_holders(self._store):
            worker, _, process_id = holder.rpartition("/")
            if worker != self._worker:
                continue
            if _is_running(int(process_id)):
                alive.append(holder)
            else:
                log.warning("a task's process died", extra={"holder": holder})
                give_back(self._store, holder, counted=True)
        self._kill_tasks_of_ended_jobs(upkeep.renew(self._store, self._worker, alive))

    def _kill_tasks_of_ended_jobs(self, tasks: list[tuple[str, str]]) -> None:
        """Kill each process that is still running a task of a job that has ended.

        A compiled kernel cannot be interrupted in any other way. The pool starts a new process.
        """
        now = time.monotonic()
        self._ended_since = {task: self._ended_since.get(task, now) for task in tasks}
        for (holder, _), since in self._ended_since.items():
            if now >= since + _GRACE_SECONDS:
                log.info("stopping a task whose job has ended", extra={"holder": holder})
                with suppress(psutil.NoSuchProcess):
                    psutil.Process(int(holder.rpartition("/")[2])).kill()
                give_back(self._store, holder, counted=False)

    def _recover(self) -> None:
        """Requeue tasks whose leases ran out, and see that every waiting task has a prompt."""
        if count := upkeep.requeue_expired(self._store):
            log.warning("requeued tasks whose leases ran out", extra={"count": count})
        upkeep.replace_lost_prompts(self._store)


def _is_running(process_id: int) -> bool:
    try:
        return psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _log_failure(error: Exception) -> None:
    if isinstance(error, RedisError | StoreError):
        cause = str(error) if isinstance(error, StoreError) else type(error).__name__
        log.warning("the store is not available", extra={"error": cause})
    else:
        log.error("the reconciler failed", exc_info=error)
