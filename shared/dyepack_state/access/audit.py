"""Who did what, and when. The log only grows, and its entries are sealed by the tenant's key."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dyepack_state import redis_keys
from dyepack_state.database.pages import Page, read_cursor
from dyepack_state.store import Store

# What frees room must not be refused for the lack of it.
_EVEN_IF_FULL = (".erased", ".deleted", ".cancelled", "share.revoked", "links.revoked")


@dataclass(frozen=True)
class AuditEntry:
    action: str  # such as "copy.downloaded"
    key: str  # the API key that acted, or that made the session or the link
    via: str  # "key", "session" or "link"
    request_id: str
    details: Mapping[str, Any]
    at: float = field(default_factory=time.time)


def seal_entry(store: Store, tenant: str, entry: AuditEntry) -> bytes:
    """Return an entry as the log stores it, for a script that appends it with other writes."""
    return store.keyring.tenant(tenant).seal_record(vars(entry), redis_keys.AUDIT % tenant)


def record(store: Store, tenant: str, entry: AuditEntry) -> None:
    """Append an entry to the tenant's log."""
    place, sealed = redis_keys.AUDIT % tenant, seal_entry(store, tenant, entry)
    if entry.action.endswith(_EVEN_IF_FULL):
        store.scripts.call("audit_even_if_full", tenant, sealed)
    else:
        store.redis.rpush(place, sealed)


def list_audit(
    store: Store, tenant: str, limit: int = 100, cursor: str | None = None
) -> Page[AuditEntry]:
    """Newest first."""
    total = store.redis.llen(redis_keys.AUDIT % tenant)
    stop = min(read_cursor(cursor), total) if cursor else total
    start = max(0, stop - limit)
    return Page(entries_at(store, tenant, start, stop)[::-1], str(start) if start else None, total)


def entries_at(store: Store, tenant: str, start: int, stop: int) -> list[AuditEntry]:
    """The first entry ever is at 0."""
    place, key = redis_keys.AUDIT % tenant, store.keyring.tenant(tenant)
    sealed = store.redis.lrange(place, start, stop - 1) if stop > start else []
    return [AuditEntry(**key.unseal_record(entry, place)) for entry in sealed]
