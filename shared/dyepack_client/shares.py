"""The links that a tenant has made: recipients' pages, and direct links."""

import codecs
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from dyepack.errors import InputError, require_range
from dyepack_client.files import Data, as_file
from dyepack_client.results import Answer, Json
from dyepack_client.watching import log

_LONGEST_TERMS = 100_000


@dataclass(frozen=True)
class Share(Answer):
    id: str
    recipient: str
    datasets: list[str]
    url: str = field(repr=False)  # whoever has it can accept and download
    state: Literal["waiting", "accepted", "expired", "revoked"]
    sender: str
    terms_sha256: str | None
    created_at: datetime
    expires_at: datetime
    accepted_at: datetime | None
    revoked_at: datetime | None
    study: str | None = field(default=None, kw_only=True)  # if the datasets go out as one


@dataclass(frozen=True)
class Link(Share):
    """A recipient's page or a direct link. A direct link that works has the state `active`."""

    state: Literal["waiting", "accepted", "active", "expired", "revoked"]  # type: ignore[assignment]
    kind: Literal["page", "direct"]


def offer_of(
    datasets: Sequence[str], terms: Data | None, days: float | None, sender: str | None
) -> Json:
    """What all the shares have in common. What is plainly wrong is refused before any issue."""
    if not datasets:
        raise InputError("Give at least one dataset.")
    if days is not None:
        require_range("days", days, 0, 90, ends="(]")
    text = None if terms is None else _terms_text(terms)
    offer = {"datasets": datasets[1:], "terms": text, "days": days, "sender": sender}
    return {name: value for name, value in offer.items() if value}


def _terms_text(terms: Data) -> str:
    """Exactly as the file has them, so that a receipt's digest is the file's."""
    file = as_file(terms, "terms")
    with file.open() as stream:
        content = stream.read(4 * _LONGEST_TERMS + 4)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeDecodeError):
            content = content.decode("utf-16").encode()
            log.warning(f"{file.name} is UTF-16. Receipts hold the digest of its text in UTF-8.")
    if b"\0" not in content and len(content.decode(errors="replace")) > _LONGEST_TERMS:
        raise InputError(
            f"{file.name} is too long. Terms are text, of {_LONGEST_TERMS:,} characters at most."
        )
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or text.startswith(("%PDF-", "{\\rtf")):
        raise InputError(
            f"{file.name} is not plain text in UTF-8, which is what the page shows. Save the "
            "terms that way."
        )
    if not text.strip():
        raise InputError(f"{file.name} is empty. Write the terms in it, or leave out `terms`.")
    return text
