"""A tenant's API keys. These calls need the `admin` scope."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from dyepack_client.gateway import record_path
from dyepack_client.results import Answer, parse
from dyepack_client.session import Session


@dataclass(frozen=True)
class Key(Answer):
    id: str
    name: str
    scopes: list[str]
    usable: bool
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None
    links_expire_at: datetime | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class NewKey(Key):
    api_key: str = field(repr=False)  # shown this once


@dataclass(frozen=True)
class Keys:
    _session: Session

    def __iter__(self) -> Iterator[Key]:
        return (parse(Key, item) for item in self._session.gateway.items("/v1/keys"))

    def create(self, name: str, scopes: Iterable[str]) -> NewKey:
        """The scopes are `issue`, `trace` and `admin`."""
        return parse(
            NewKey, self._session.gateway.post("/v1/keys", {"name": name, "scopes": [*scopes]})
        )

    def rotate(self, id: str, grace_seconds: int = 0, *, revoke_links: bool = False) -> NewKey:
        """Replace a key. The old one works for `grace_seconds` more.

        The links that it made go on working after that, unless `revoke_links` is set.
        """
        body = {"grace_seconds": grace_seconds, **({"revoke_links": True} if revoke_links else {})}
        return parse(NewKey, self._session.gateway.post(f"{record_path('keys', id)}/rotate", body))

    def revoke(self, id: str) -> None:
        """End a key at once, with its sessions and the links that it made."""
        self._session.gateway.delete(record_path("keys", id))
