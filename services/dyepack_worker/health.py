"""The names that a worker and its processes go by, and the health probe that looks for them."""

import secrets
import socket

from dyepack_state.errors import StoreError
from dyepack_state.metrics import worker_names
from dyepack_state.store import Store


def new_worker_name() -> str:
    """Random in part, since a restarted container has the same host name and process ids."""
    return f"{_host()}/{secrets.token_hex(6)}"


def holder_name(worker: str, process_id: int) -> str:
    return f"{worker}/{process_id}"


def require_live_worker(store: Store) -> None:
    if not any(name.startswith(f"{_host()}/") for name in worker_names(store)):
        raise StoreError("No worker on this host has reported to Redis lately.")


def _host() -> str:
    return "".join(socket.gethostname().split())
