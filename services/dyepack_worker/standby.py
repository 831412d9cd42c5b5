"""One process beyond a worker's pool, so that one tenant's long jobs cannot starve another's.

Tenants take turns at the pool, but a task is never interrupted, and may run for hours. The standby
process takes a task only when no process of any pool is free, and only for a tenant that has
nothing running while another has. So a lone tenant gets the whole pool and no more. The process is
not started until the store has a second tenant.
"""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection

from redis import RedisError

from dyepack_state import redis_keys
from dyepack_state.logs import configure_logging
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from dyepack_worker.health import holder_name
from dyepack_worker.runner import Runner
from dyepack_worker.tasks.contract import Task

_WATCH_SECONDS = 1.0
_POLL_SECONDS = 0.05

log = logging.getLogger(__name__)


class Standby(threading.Thread):
    """Starts the standby process when it may be needed, and again whenever it dies."""

    def __init__(self, store: Store, worker: str) -> None:
        super().__init__(daemon=True)
        self._store, self._worker = store, worker
        self._draining = threading.Event()
        self._stop_received, self._stop_sent = multiprocessing.Pipe(duplex=False)

    def drain(self, **_: object) -> None:
        """Let the process finish its task and take no more. The thread ends when it has."""
        if not self._draining.is_set():
            self._draining.set()
            self._stop_sent.send(None)

    def run(self) -> None:
        while not self._draining.is_set():
            with suppress(RedisError, OSError):
                if self._store.redis.hlen(redis_keys.TENANT_NAMES) > 1:
                    # Spawned, since forking a process that has threads is unsafe.
                    process = multiprocessing.get_context("spawn").Process(
                        target=_take_tasks,
                        args=(self._store.settings, self._worker, self._stop_received),
                    )
                    process.start()
                    process.join()
            self._draining.wait(_WATCH_SECONDS)


def _take_tasks(settings: ServiceSettings, worker: str, stop: Connection) -> None:
    # A signal to the whole process group must drain too, so only the main process heeds it.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGINT})
    configure_logging("worker")
    parent = multiprocessing.parent_process()
    assert parent
    runner = Runner(Store(settings), holder_name(worker, os.getpid()))
    tasks = _load_tasks_unless(stop)
    log.info("standby ready")
    warm_up_due = 0.0
    while os.getppid() == parent.pid and not stop.poll(_POLL_SECONDS):
        if time.monotonic() >= warm_up_due:
            _warm_up()
            warm_up_due = time.monotonic() + _WATCH_SECONDS
        # The alarm ends the process, as Celery ends one of the pool whose task runs too long.
        signal.setitimer(signal.ITIMER_REAL, settings.task_seconds)
        runner.work(tasks, standby=True)
        signal.setitimer(signal.ITIMER_REAL, 0)
    os._exit(0)


def _load_tasks_unless(stop: Connection) -> Mapping[str, Task]:
    """Import the core, which takes seconds. A worker that is stopping does not wait for that."""
    loaded = threading.Event()

    def exit_if_stopped() -> None:
        while not loaded.wait(_POLL_SECONDS):
            if stop.poll():
                os._exit(0)

    watcher = threading.Thread(target=exit_if_stopped, daemon=True)
    watcher.start()
    from dyepack_worker.tasks.kinds import TASKS

    _warm_up()
    loaded.set()
    watcher.join()
    return TASKS


def _warm_up() -> None:
    """Load what a first task would have to, since that takes several times as long as a trace.

    It is repeated, because on a new installation the pool has yet to compile the kernels.
    """
    import pyarrow.compute  # noqa: F401

    from dyepack.kernels import load_cached_kernels

    load_cached_kernels()
