"""The tokens of direct links, with which a recipient fetches its own copy with no key.

A token is the tenant's id, then the link sealed by the tenant's key, so it shows no name. Each link
is also stored as a share (see custody/shares.py), which lets it be listed and revoked. Releases
0.1.0 and 0.2.0 stored nothing, and their tokens have no `id`.
"""

import base64
from dataclasses import dataclass

from dyepack_state.access.api_keys import get_key
from dyepack_state.errors import NotFound, StoreError
from dyepack_state.store import Store

_CONTEXT = "link"


@dataclass(frozen=True)
class Link:
    tenant: str
    dataset: str
    recipient: str
    key: str  # the id of the API key that made it
    expires_at: float
    id: str | None = None  # of the share that records it


def sign_link(store: Store, link: Link) -> str:
    fields = {name: value for name, value in vars(link).items() if name != "tenant"}
    return _token(link.tenant, store.keyring.tenant(link.tenant).seal_record(fields, _CONTEXT))


def read_link(store: Store, token: str) -> Link:
    """Return the link in a token that is genuine, and whose API key still allows links.

    The caller checks whether the link itself has expired or been revoked.
    """
    tenant, _, encoded = token.partition(".")
    if not (key := store.keyring.find([tenant]).get(tenant)):
        raise NotFound("link")
    try:
        sealed = base64.urlsafe_b64decode(encoded + "==")
        link = Link(tenant, **key.unseal_record(sealed, _CONTEXT))
    except ValueError, StoreError:
        raise NotFound("link") from None
    if _token(tenant, sealed) != token or get_key(store, tenant, link.key).links_ended_at:
        raise NotFound("link")
    return link


def _token(tenant: str, sealed: bytes) -> str:
    return f"{tenant}.{base64.urlsafe_b64encode(sealed).decode().rstrip('=')}"
