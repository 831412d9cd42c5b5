"""Links that let a recipient fetch its own copy with no key.

A token is the tenant's id, then the link sealed by the tenant's key. Nothing is stored, and the
token shows no name. A link ends when it expires, when the API key that made it is revoked, or when
the dataset's owner is erased.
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


def sign_link(store: Store, link: Link) -> str:
    fields = {name: value for name, value in vars(link).items() if name != "tenant"}
    return _token(link.tenant, store.keyring.tenant(link.tenant).seal_record(fields, _CONTEXT))


def read_link(store: Store, token: str) -> Link:
    """A link that is genuine. The caller checks its time."""
    tenant, _, encoded = token.partition(".")
    if not (key := store.keyring.find([tenant]).get(tenant)):
        raise NotFound("link")
    try:
        sealed = base64.urlsafe_b64decode(encoded + "==")
        link = Link(tenant, **key.unseal_record(sealed, _CONTEXT))
    except ValueError, StoreError:
        raise NotFound("link") from None
    if _token(tenant, sealed) != token or get_key(store, tenant, link.key).revoked_at:
        raise NotFound("link")
    return link


def _token(tenant: str, sealed: bytes) -> str:
    return f"{tenant}.{base64.urlsafe_b64encode(sealed).decode().rstrip('=')}"
