"""The store: Redis, the key chain and the blobs, opened once and passed to all that needs them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from dyepack_state import redis_keys
from dyepack_state.blobs.storage import Blobs, open_backend
from dyepack_state.database.connection import RedisAddress
from dyepack_state.database.requirements import check_redis
from dyepack_state.database.scripts import Scripts
from dyepack_state.keys.keyring import Keyring
from dyepack_state.settings import ServiceSettings

if TYPE_CHECKING:
    from celery import Celery

STORE_VERSION = 3


class Store:
    """Safe to share between threads, and to inherit across a fork. See also `open_store`."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.address = RedisAddress.parse(settings.redis_url)
        # Any, because redis-py types each reply as a union with an awaitable.
        self.redis: Any = self.address.connect()
        self.scripts = Scripts(self.redis)
        self.keyring = Keyring(self.redis, settings.master_key)
        self.blobs = Blobs(open_backend(settings), self.scripts)
        self.warnings: tuple[str, ...] = ()

    @cached_property
    def celery(self) -> "Celery":
        from dyepack_state.database.broker import make_celery

        return make_celery(self.address)

    def prompt_workers(self, count: int = 1) -> None:
        # Celery is slow to import, and the operator's commands never need it.
        from dyepack_state.database.broker import send_prompts

        send_prompts(self.celery, count)

    def is_empty(self) -> bool:
        return not self.redis.exists(redis_keys.TENANT_NAMES)

    def close(self) -> None:
        if "celery" in vars(self):
            self.celery.close()
        self.redis.connection_pool.disconnect()


def check_server(store: Store) -> tuple[str, ...]:
    """Refuse a Redis that will not do. Returns the warnings about one that will."""
    return check_redis(store.redis, store.address, store.settings.redis_replicas)
