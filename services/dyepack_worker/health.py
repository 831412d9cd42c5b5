"""Name workers and their processes, and check that a worker on this host is alive."""

import secrets
import socket

from redis import RedisError

from dyepack_state.database.requirements import unusable
from dyepack_state.errors import StoreError
from dyepack_state.metrics import worker_names
from dyepack_state.store import Store


def new_worker_name() -> str:
    """Return a name that is partly random, since a restarted container repeats its host name."""
    return f"{_host()}/{secrets.token_hex(6)}"


def holder_name(worker: str, process_id: int) -> str:
    """Return the name under which one of a worker's processes holds a lease."""
    return f"{worker}/{process_id}"


def require_live_worker(store: Store, or_outage: bool = False) -> None:
    """Raise StoreError unless a worker on this host has reported to Redis lately.

    With `or_outage`, an unreachable Redis passes too. That is for a probe whose failure restarts
    the worker, which would not bring Redis back.
    """
    try:
        names = worker_names(store)
    except RedisError as error:
        if or_outage:
            return
        raise unusable(store.address, error) from error
    if not any(name.startswith(f"{_host()}/") for name in names):
        raise StoreError("No worker on this host has reported to Redis lately.")


def _host() -> str:
    return "".join(socket.gethostname().split())
