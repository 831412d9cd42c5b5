from typing import Any

from dyepack_gateway.access import ADMIN, Caller
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.schemas.basics import PageQuery, page_of
from dyepack_gateway.schemas.tenants import (
    KeyRotationSchema,
    KeySchema,
    NewKeySchema,
    SecretKeySchema,
)
from dyepack_state.access import api_keys
from dyepack_state.access.api_keys import ApiKey
from dyepack_state.database.pages import Page

NewKey = tuple[dict[str, Any], dict[str, str]]

routes = Resource("keys", __name__, description="API keys and their scopes.")


@routes.operation("POST /v1/keys", ADMIN, SecretKeySchema, status=201, json=NewKeySchema)
def create_key(caller: Caller, body: dict[str, Any]) -> NewKey:
    """Create a key"""
    key, secret = api_keys.create_key(caller.store, caller.tenant, **body)
    caller.audit("key.created", key=key.id, scopes=key.scopes)
    return _shown(key, secret)


@routes.operation("GET /v1/keys", ADMIN, page_of(KeySchema), query=PageQuery)
def list_keys(caller: Caller, query: dict[str, Any]) -> Page[ApiKey]:
    """List keys, newest first"""
    return api_keys.list_keys(caller.store, caller.tenant, **query)


@routes.operation("GET /v1/keys/<id>", ADMIN, KeySchema)
def get_key(caller: Caller, id: str) -> ApiKey:
    """Read a key"""
    return api_keys.get_key(caller.store, caller.tenant, id)


@routes.operation(
    "POST /v1/keys/<id>/rotate", ADMIN, SecretKeySchema, status=201, json=KeyRotationSchema
)
def rotate_key(caller: Caller, body: dict[str, Any], id: str) -> NewKey:
    """Replace a key with a new one of the same name and scopes

    The links that the old key made go on working, unless `revoke_links` is set. Revoking the old
    key later ends them too.
    """
    key, secret = api_keys.rotate_key(caller.store, caller.tenant, id, **body)
    caller.audit("key.rotated", key=id, successor=key.id, **body)
    return _shown(key, secret)


@routes.operation("DELETE /v1/keys/<id>", ADMIN, status=204)
def revoke_key(caller: Caller, id: str) -> None:
    """Revoke a key, with its sessions and the links that it made"""
    key = api_keys.get_key(caller.store, caller.tenant, id)
    if _administers(key) and not _has_other_admin(caller, key):
        raise Problem(409, "This is the last admin key. Rotate it, or create another first.")
    api_keys.revoke_key(caller.store, caller.tenant, id)
    caller.audit("key.revoked", key=id)


def _shown(key: ApiKey, secret: str) -> NewKey:
    shown = {**vars(key), "usable": key.usable, "api_key": secret}
    return shown, {"Location": f"/v1/keys/{key.id}"}


def _administers(key: ApiKey) -> bool:
    return "admin" in key.scopes and key.revoked_at is None and key.expires_at is None


def _has_other_admin(caller: Caller, key: ApiKey) -> bool:
    cursor = None
    while True:
        page = api_keys.list_keys(caller.store, caller.tenant, cursor=cursor)
        if any(_administers(other) and other.id != key.id for other in page.items):
            return True
        if not (cursor := page.next):
            return False
