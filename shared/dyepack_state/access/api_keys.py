"""API keys. A secret is shown once; the store keeps its SHA-256, which suits 256 random bits."""

import hashlib
import hmac
import re
import secrets
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

from dyepack.errors import InputError, require_range
from dyepack_state import redis_keys
from dyepack_state.database.pages import Page, newest_first
from dyepack_state.database.plain_records import from_fields, to_fields
from dyepack_state.errors import NotFound
from dyepack_state.keys.sealing import new_id
from dyepack_state.store import Store

SCOPES = ("issue", "trace", "admin")
_SECRET = re.compile(r"dyepack_(key_[0-9a-f]{24})_[0-9a-f]{64}")


@dataclass(frozen=True)
class ApiKey:
    id: str
    tenant: str
    name: str
    scopes: tuple[str, ...]
    created_at: float
    expires_at: float | None = None  # set when the key is rotated
    revoked_at: float | None = None
    links_expire_at: float | None = None  # set when a rotation also ends the key's links

    @property
    def links_ended_at(self) -> float | None:
        """When the links that this key made stopped working, or None if they have not."""
        times = [self.revoked_at] if self.revoked_at else []
        if self.links_expire_at is not None and self.links_expire_at <= time.time():
            times.append(self.links_expire_at)
        return min(times, default=None)

    @property
    def usable(self) -> bool:
        expired = self.expires_at is not None and self.expires_at <= time.time()
        return self.revoked_at is None and not expired


def create_key(
    store: Store, tenant: str, scopes: Iterable[str] = SCOPES, name: str = ""
) -> tuple[ApiKey, str]:
    """The key's record, and its secret."""
    wanted = set(scopes)
    if not wanted or not wanted <= set(SCOPES):
        raise InputError(f"A key needs one or more of the scopes {', '.join(SCOPES)}.")
    key = ApiKey(new_id("key"), tenant, name, tuple(x for x in SCOPES if x in wanted), time.time())
    secret = f"dyepack_{key.id}_{secrets.token_hex(32)}"
    stored = to_fields({**asdict(key), "sha256": _sha256(secret)})
    if not store.scripts.call("create_api_key", tenant, key.id, *stored):
        raise NotFound("tenant")
    return key, secret


def authenticate(store: Store, secret: str) -> ApiKey | None:
    if (shape := _SECRET.fullmatch(secret)) and (found := _load(store, shape[1])):
        key, sha256 = found
        if hmac.compare_digest(sha256, _sha256(secret)) and key.usable:
            return key
    return None


def get_key(store: Store, tenant: str, key_id: str) -> ApiKey:
    found = _load(store, key_id)
    if not found or found[0].tenant != tenant:
        raise NotFound("API key")
    return found[0]


def list_keys(
    store: Store, tenant: str, limit: int = 100, cursor: str | None = None
) -> Page[ApiKey]:
    def load(ids: list[str]) -> list[ApiKey]:
        return [get_key(store, tenant, key_id) for key_id in ids]

    return newest_first(store, redis_keys.API_KEYS % tenant, load, limit, cursor)


def rotate_key(
    store: Store, tenant: str, key_id: str, grace_seconds: float = 0, revoke_links: bool = False
) -> tuple[ApiKey, str]:
    """Make a new key with the same name and scopes, and return its record and its secret.

    The old key works for `grace_seconds` more. The links that it made go on working after that,
    unless `revoke_links` is set.
    """
    require_range("grace_seconds", grace_seconds, 0)
    old = get_key(store, tenant, key_id)
    if not old.usable:
        raise InputError("This key is revoked or has expired. Create a new one instead.")
    # The new key comes first, so that a crash cannot lock the tenant out.
    successor = create_key(store, tenant, old.scopes, old.name)
    expires_at = min(time.time() + grace_seconds, old.expires_at or float("inf"))
    ends = {"expires_at": expires_at}
    if revoke_links or old.links_expire_at is not None:
        ends["links_expire_at"] = expires_at
    store.redis.hset(redis_keys.API_KEY % key_id, items=to_fields(ends))
    return successor


def revoke_key(store: Store, tenant: str, key_id: str) -> ApiKey:
    key = get_key(store, tenant, key_id)
    revoked_at = key.revoked_at or time.time()
    store.redis.hset(redis_keys.API_KEY % key_id, items=to_fields({"revoked_at": revoked_at}))
    return replace(key, revoked_at=revoked_at)


def _load(store: Store, key_id: str) -> tuple[ApiKey, str] | None:
    if not (stored := store.redis.hgetall(redis_keys.API_KEY % key_id)):
        return None
    values = from_fields(stored)
    sha256 = values.pop("sha256")
    return ApiKey(**{**values, "scopes": tuple(values["scopes"])}), sha256


def _sha256(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
