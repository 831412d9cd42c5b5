"""Owners. All that concerns one is sealed by its key, so destroying the key erases the owner.

An owner's *secret* decides its recipients' seeds and its datasets' keys. It follows from the
tenant's key, a salt and the owner's name, so an owner whom a rollback has lost comes back with the
same one. Each erasure replaces the salt by its hash, after which only their own records hold the
secrets of earlier owners.
"""

import hashlib
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace

from dyepack_state import redis_keys
from dyepack_state.database import purging
from dyepack_state.database.pages import Page, newest_first
from dyepack_state.errors import NotFound, StoreError, WrongMasterKey
from dyepack_state.keys.sealing import Key, new_id
from dyepack_state.store import Store


@dataclass(frozen=True)
class Owner:
    id: str  # new each time a name is used again after an erasure
    name: str
    created_at: float
    secret: str = field(default="", repr=False)


def ensure_owner(store: Store, tenant: str, name: str) -> str:
    """The id of the owner with this name, who is created if need be."""
    owner = _new_owner(store, tenant, name)
    key, wrapped = store.keyring.make(owner.id)
    record = key.seal_record(asdict(owner), redis_keys.OWNER % (tenant, owner.id))
    digest = _digest(store, tenant, name)
    found = store.scripts.call(
        "create_owner", store.keyring.mark, tenant, owner.id, digest, wrapped, record
    )
    if not found:
        raise WrongMasterKey
    return found.decode()


def owner_as_if_made(store: Store, tenant: str, name: str) -> Owner:
    """The owner with this name, or else one with the secret that it would get. None is created."""
    with suppress(NotFound):
        return get_owner(store, tenant, name)
    return _new_owner(store, tenant, name)


def _new_owner(store: Store, tenant: str, name: str) -> Owner:
    secret = store.keyring.tenant(tenant).digest("secret", _salt(store, tenant) + name.encode())
    return Owner(new_id("own"), name, time.time(), secret.hex())


def get_owner(store: Store, tenant: str, name: str) -> Owner:
    owner_id = store.redis.hget(redis_keys.OWNER_NAMES % tenant, _digest(store, tenant, name))
    if owner_id and (found := _load(store, tenant, [owner_id.decode()])):
        return found[0]
    raise NotFound("owner")


def owner_by_id(store: Store, tenant: str, owner_id: str) -> Owner:
    if found := _load(store, tenant, [owner_id]):
        return found[0]
    raise NotFound("owner")


def own_secret(key: Key) -> str:
    """The secret of an owner whom release 0.1.0 made, and whose records hold none."""
    return key.digest("secret", b"").hex()


def list_owners(
    store: Store, tenant: str, limit: int = 100, cursor: str | None = None
) -> Page[Owner]:
    index = redis_keys.OWNERS % tenant
    return newest_first(store, index, lambda ids: _load(store, tenant, ids), limit, cursor)


def erase_owner(store: Store, tenant: str, name: str) -> Owner:
    """Destroy the owner's key in one step, then its datasets, recipients, jobs and verdicts.

    A task that is running for the owner can store nothing afterwards, as each script first checks
    that what it adds to still exists.
    """
    owner = get_owner(store, tenant, name)
    store.scripts.call("erase_owner", tenant, owner.id, _digest(store, tenant, name))
    finish_erasures(store)
    purging.advance(store.scripts)
    # The files can no longer be read. If they cannot be deleted now, the reconciler does it.
    with suppress(StoreError):
        store.blobs.sweep()
    return owner


def finish_erasures(store: Store) -> None:
    """If the eraser dies first, the reconciler does this."""
    while store.scripts.call("clear_erased"):
        pass


def _salt(store: Store, tenant: str) -> bytes:
    """The first is a hash of the tenant's wrapped key, which is wrapped anew in the same step.

    So it is the same each time that a store goes through this step, and cannot be found afterwards.
    """
    if salt := store.redis.get(redis_keys.OWNER_SALT % tenant):
        return salt
    before, after = store.keyring.rewrap(tenant)
    first = hashlib.sha256(before).hexdigest()
    if salt := store.scripts.call("start_salt", store.keyring.mark, tenant, first, after):
        return salt
    raise WrongMasterKey


def _digest(store: Store, tenant: str, name: str) -> bytes:
    return store.keyring.tenant(tenant).digest("owner", name.encode())


def _load(store: Store, tenant: str, ids: list[str]) -> list[Owner]:
    keys = store.keyring.find(ids)
    places = {x: redis_keys.OWNER % (tenant, x) for x in ids if x in keys}
    records = store.redis.mget(list(places.values())) if places else []
    owners = [
        Owner(**keys[owner_id].unseal_record(record, place))
        for (owner_id, place), record in zip(places.items(), records, strict=True)
        if record
    ]
    return [x if x.secret else replace(x, secret=own_secret(keys[x.id])) for x in owners]
