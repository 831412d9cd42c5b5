"""What each process of the pool does.

A spawned process inherits nothing but the app's configuration. It imports this module, which
registers the task and the hooks, and finds the rest there. A forked one takes the same path.
"""

import os
import signal
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from celery import current_app, shared_task, signals

from dyepack_state.database.broker import WORK
from dyepack_state.logs import configure_logging
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from dyepack_worker.health import holder_name
from dyepack_worker.runner import Runner
from dyepack_worker.tasks.contract import Task


@dataclass(frozen=True)
class PoolSettings:
    """What the main process passes to each process of its pool, in Celery's configuration."""

    settings: ServiceSettings
    worker: str


class _Process:
    """The state of this process, and its handlers for Celery's start, task and exit."""

    def start(self, **_: Any) -> None:
        # A SIGTERM to the whole process group must drain too, so only the main process heeds it.
        # It is blocked, since the pool puts its own handler in the place of any other.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        configure_logging("worker")
        given: PoolSettings = current_app.conf.dyepack_pool_settings
        self._runner = Runner(Store(given.settings), holder_name(given.worker, os.getpid()))
        # The core takes a second to import. It does so while the first job is still on its way.
        self._importing = threading.Thread(target=_tasks, daemon=True)
        self._importing.start()

    def work(self) -> None:
        self._importing.join()
        self._runner.work(_tasks())

    def leave(self, exitcode: int, **_: Any) -> None:
        """Exit at once. Celery would sleep for a second first."""
        os._exit(exitcode)


_process = _Process()
# Celery leaves logging alone if anything listens to this signal.
signals.setup_logging.connect(lambda **_: None, weak=False)
signals.worker_process_init.connect(_process.start)
signals.worker_process_shutdown.connect(_process.leave)


@shared_task(name=WORK)
def work() -> None:
    _process.work()


def _tasks() -> Mapping[str, Task]:
    from dyepack_worker.tasks.kinds import TASKS

    return TASKS
