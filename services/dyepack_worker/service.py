"""One worker: Celery's main process, which looks after leases, and a pool that runs the tasks."""

import logging
import os
import signal
import threading
from typing import Any

from billiard import get_logger, get_start_method
from celery import signals
from celery.apps.worker import install_worker_term_handler

from dyepack_state.logs import configure_logging
from dyepack_state.store import Store
from dyepack_state.webhooks.sender import Sender
from dyepack_worker import pool
from dyepack_worker.health import new_worker_name
from dyepack_worker.reconciler import Reconciler
from dyepack_worker.standby import Standby

_JOIN_SECONDS = 5

log = logging.getLogger(__name__)


def serve(store: Store, concurrency: int, start_method: str | None = None) -> int:
    """Run until SIGTERM, finish the tasks in hand, and return the exit status.

    `start_method` is fork or spawn. By default it is the platform's: macOS spawns.
    """
    configure_logging("worker")
    for warning in store.warnings:
        log.warning(warning)
    name = new_worker_name()
    app = store.celery
    app.conf.update(
        imports=[pool.__name__],
        dyepack_pool_settings=pool.PoolSettings(store.settings, name),
        worker_pool_start_method=start_method
        or ("fork" if get_start_method() == "fork" else "spawn"),
        # Together these take a prompt only when a process is free, and else leave it to others.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        task_time_limit=store.settings.task_seconds,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_proc_alive_timeout=60,
        worker_lost_wait=1,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
    )
    # Shutting down waits for the pending BRPOP, so this bounds how long it takes when idle.
    app.conf.broker_transport_options["polling_interval"] = 0.1

    stop = threading.Event()
    reconciler = Reconciler(store, name, lambda: os.kill(os.getpid(), signal.SIGTERM))
    threads = [
        threading.Thread(target=target, args=(stop,), daemon=True)
        for target in (reconciler.keep_leases, reconciler.tidy, Sender(store).run)
    ]

    standby = Standby(store, name)

    def on_ready(**_: Any) -> None:
        # Celery's own handler again, without the line of plain text that it prints among the JSON.
        install_worker_term_handler(worker, verbose=False)
        # So would the pool's own log be, as Celery has set it up.
        get_logger().propagate = True
        get_logger().setLevel(logging.WARNING)
        # Only now, so that the pool is forked from a process with a single thread.
        for thread in threads:
            thread.start()
        if store.settings.standby:
            standby.start()
        log.info("worker ready", extra={"worker": name, "concurrency": concurrency})

    signals.worker_ready.connect(on_ready)
    signals.worker_shutting_down.connect(standby.drain)
    worker = app.Worker(
        concurrency=concurrency,
        pool_cls="prefork",
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    try:
        worker.start()
    finally:
        standby.drain()
        if standby.is_alive():
            standby.join()  # before the reconciler stops, since it renews the standby's lease
        stop.set()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(_JOIN_SECONDS)
    if reconciler.refusal:
        raise reconciler.refusal
    log.info("worker stopped")
    return worker.exitcode or 0
