"""Open the store: check its server, set it up if it is new, and upgrade it if it is old."""

from redis import RedisError

from dyepack_state import redis_keys
from dyepack_state.catalogue.upgrade import upgrade
from dyepack_state.database.requirements import unusable
from dyepack_state.errors import StoreError, require_version
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import STORE_VERSION, Store, check_server


def open_store(settings: ServiceSettings) -> Store:
    """Return a store that is fit to use, or raise StoreError with the reason why it is not."""
    store = Store(settings)
    try:
        store.warnings = check_server(store)
        if store.redis.exists(redis_keys.RESTORING):
            raise StoreError("A restore into this store has not finished. Run the restore again.")
        if not store.redis.exists(redis_keys.VERSION):  # a full Redis would refuse even SET NX
            store.redis.set(redis_keys.VERSION, STORE_VERSION, nx=True)
        version, upgrading = store.redis.mget(redis_keys.VERSION, redis_keys.UPGRADING)
        require_version("The store", int(version), STORE_VERSION)
        store.keyring.adopt()
        if int(version) < STORE_VERSION or upgrading:
            upgrade(store)
        store.blobs.backend.prepare()
    except RedisError as error:
        raise unusable(store.address, error) from error
    return store
