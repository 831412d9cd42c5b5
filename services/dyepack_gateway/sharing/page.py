"""The recipient's page, before and after it accepts, and the page for a link that does not work."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from flask import Response

from dyepack.wording import counted, timestamp
from dyepack_client.local.store_setup import FIRST_TENANT
from dyepack_gateway.documents import Document
from dyepack_gateway.evidence.explanation import moment
from dyepack_state.access.tenants import get_tenant
from dyepack_state.catalogue.copies import copy_name
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.study_trees import RecipientTree
from dyepack_state.custody.shares import Share, terms_of
from dyepack_state.store import Store


def share_page(
    store: Store,
    share: Share,
    offered: Mapping[str, Dataset] | RecipientTree,
    here: str,
    status: int,
    reminder: bool,
) -> Response:
    """Render a page that offers datasets by number, or one study. `here` is its address."""
    study = None
    if isinstance(offered, RecipientTree):
        files = [("1", offered.filename, _size(sum(x.entry.size for x in offered.parts)))]
        count = sum(not path.endswith("/") for file in offered.files for path in file.paths)
        date = timestamp(offered.study.created_at)[:10]
        study = f"{offered.name}, of {date}: {counted(count, 'file')}"
    else:
        files = [
            (number, copy_name(store, x, share.recipient), _size(x.original.size))
            for number, x in offered.items()
        ]
    # The name that `dyepack up` gives its tenant would mean nothing to a recipient.
    tenant = get_tenant(store, share.tenant).name
    return _reply(
        status,
        share=share,
        tenant=None if tenant == FIRST_TENANT else tenant,
        sender=None if share.sender == tenant == FIRST_TENANT else share.sender,
        study=study,
        files=files,
        terms=terms_of(store, share),
        expires=moment(timestamp(share.expires_at)),
        accepted=share.accepted_at and moment(timestamp(share.accepted_at)),
        here=here,
        reminder=reminder,
    )


def dead_end() -> Response:
    """The same bytes whether a link has expired, was revoked or never was."""
    return _reply(404, share=None)


@cache
def _page() -> Document:
    return Document("sharing/page.html", "sharing/page.css")


def _reply(status: int, **values: Any) -> Response:
    headers = {
        "Content-Security-Policy": f"{_page().policy}; form-action 'self'; frame-ancestors 'none'",
        "X-Robots-Tag": "noindex, nofollow",
    }
    return Response(_page().render(**values), status, headers, mimetype="text/html")


def _size(count: int) -> str:
    for unit, scale in ("GB", 1e9), ("MB", 1e6):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{max(round(count / 1e3), 1)} kB"
