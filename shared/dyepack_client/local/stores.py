"""The store itself, for setting it up and for the operator. All else goes through the gateway.

Redis and the ciphers are imported late: a command that joins a running stack needs neither.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dyepack_client.errors import ServiceError
from dyepack_state.settings import ServiceSettings

if TYPE_CHECKING:
    from dyepack_state.store import Store


@contextmanager
def open_checked(settings: ServiceSettings) -> Iterator["Store"]:
    from dyepack_state.opening import open_store

    with _using(open_store(settings)) as store:
        yield store


@contextmanager
def open_unchecked(settings: ServiceSettings) -> Iterator["Store"]:
    """A store that may be empty, or under another master key. Only its Redis is checked."""
    from dyepack_state.store import Store, check_server

    with _using(Store(settings)) as store:
        check_server(store)
        yield store


@contextmanager
def _using(store: "Store") -> Iterator["Store"]:
    from redis import RedisError

    try:
        yield store
    except RedisError as error:
        raise ServiceError(f"Redis at {store.address} failed: {error}") from error
    finally:
        store.close()
