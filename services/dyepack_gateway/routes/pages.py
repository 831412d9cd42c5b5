"""What a recipient reaches with its link, and no key. Only a POST accepts."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any
from urllib.parse import parse_qs

from flask import Response, redirect, request

from dyepack_gateway import downloads, handover, problems
from dyepack_gateway.access import Caller, admit
from dyepack_gateway.context import gateway
from dyepack_gateway.operations import IDEMPOTENCY_PARAMETER, Resource, View
from dyepack_gateway.payloads import read_small
from dyepack_gateway.routes.shares import ENVELOPE, PEM, get_public_key, send_receipt
from dyepack_gateway.schemas.shares import AcceptanceSchema
from dyepack_gateway.sharing.page import dead_end, share_page
from dyepack_state.access.api_keys import get_key
from dyepack_state.catalogue.copies import is_given
from dyepack_state.catalogue.datasets import Dataset, get_dataset
from dyepack_state.catalogue.studies import get_study
from dyepack_state.catalogue.study_trees import RecipientTree
from dyepack_state.custody import shares
from dyepack_state.custody.receipts import ensure_receipt
from dyepack_state.custody.study_receipts import ensure_receipts, study_receipt
from dyepack_state.errors import NotFound

# Up to so many bytes are rendered at acceptance, for their receipts. Larger files get theirs from
# the pass that their download makes anyway.
_RENDERED_AT_ONCE = 8 << 20
_FORM_BYTES = 1 << 10
_TEXT = {"type": "string"}

routes = Resource("pages", __name__, description="A recipient's page. Its link is its only key.")


@dataclass(frozen=True)
class _Visit:
    caller: Caller
    ticket: str
    share: shares.Share
    files: dict[str, Dataset]  # by their numbers in the share, which a deletion does not change
    tree: RecipientTree | None = None  # of a study, which the page offers as its file 1

    @classmethod
    def of(cls, caller: Caller, ticket: str, share: shares.Share) -> _Visit:
        """Find what a page offers now. It is NotFound if that is nothing."""
        store, name = caller.store, share.recipient
        if share.study:
            tree = RecipientTree.issued(store, get_study(store, share.tenant, share.study), name)
            visit = cls(caller, ticket, share, {}, tree)
        else:
            served = ((n, id) for n, id in enumerate(share.datasets, 1) if id not in share.deleted)
            files = {str(number): get_dataset(store, share.tenant, id) for number, id in served}
            visit = cls(
                caller, ticket, share, {n: x for n, x in files.items() if is_given(store, x, name)}
            )
        if not visit.datasets:
            raise NotFound("link")
        return visit

    @property
    def datasets(self) -> list[Dataset]:
        return self.tree.datasets if self.tree else list(self.files.values())

    def page(self, status: int = 200, reminder: bool = False) -> Response:
        # Addresses are relative, so that they hold behind a proxy that adds a prefix.
        here = "../" * (request.path.count("/") - 2) + self.ticket
        return share_page(
            self.caller.store, self.share, self.tree or self.files, here, status, reminder
        )

    def offered(self, number: str) -> Dataset | RecipientTree:
        if self.tree and number == "1":
            return self.tree
        if number in self.files:
            return self.files[number]
        raise NotFound("file")


def _page_route(
    route: str, reply: dict[str, Any] | None, media_type: str | None, status: int = 200, **doc: Any
) -> Callable[[View], View]:
    method, rule = route.split()

    def declare(view: View) -> View:
        @wraps(view)
        def visited(ticket: str, **path: str) -> Response:
            store = gateway().store
            with suppress(NotFound):
                share = shares.redeem(store, ticket)
                caller = Caller(store, get_key(store, share.tenant, share.key), "link")
                admit(caller)
                return view(_Visit.of(caller, ticket, share), **path)
            return dead_end()

        declared = routes.response(status, reply, content_type=media_type)(visited)
        for code, when in (403, "Not accepted yet."), (404, "The link does not work."):
            page = {"schema": _TEXT, "content_type": "text/html", "description": when}
            declared = routes.alt_response(code, **page)(declared)
        declared = routes.doc(operationId=view.__name__, security=[], **doc)(declared)
        return routes.route(rule, methods=[method], strict_slashes=False)(declared)

    return declare


@routes.app_errorhandler(404)
def answer_unknown_path(error: Exception) -> Response:
    """Give a recipient whose link was garbled a page, and anybody else a problem document."""
    return dead_end() if f"{request.path}/".startswith("/share/") else problems.respond(error)


@_page_route("GET /share/<ticket>", _TEXT, "text/html")
def open_share(visit: _Visit) -> Response:
    """Read the page: who sends which files, and on what terms"""
    return visit.page()


@_page_route(
    "POST /share/<ticket>",
    None,
    None,
    303,
    parameters=[IDEMPOTENCY_PARAMETER],
    requestBody={"content": {"application/x-www-form-urlencoded": {"schema": AcceptanceSchema}}},
)
def accept_share(visit: _Visit) -> Any:
    """Accept the terms

    Only the first acceptance counts, so it is safe to repeat.
    """
    caller, store, share = visit.caller, visit.caller.store, visit.share
    if parse_qs(read_small(_FORM_BYTES).decode("latin-1")).get("accept") != ["yes"]:
        return visit.page(403, reminder=True)
    datasets = visit.datasets
    if shares.accept_share(store, share, datasets):
        about = {
            "dataset": share.study or share.served[0],
            "datasets": share.served,
            "share": share.id,
        }
        caller.audit(
            "share.accepted", **about, recipient=share.recipient, terms_sha256=share.terms_sha256
        )
    if sum(dataset.original.size for dataset in datasets) <= _RENDERED_AT_ONCE:
        share = shares.get_share(store, share.tenant, share.id)
        if visit.tree:
            ensure_receipts(store, visit.tree, share)
        for dataset in visit.files.values():
            ensure_receipt(
                store, dataset, handover.copy_of(caller, dataset, share.recipient), share
            )
    return redirect(visit.ticket, 303)


@_page_route(
    "GET /share/<ticket>/files/<number>", {"type": "string", "format": "binary"}, downloads.BYTES
)
def download_shared_file(visit: _Visit, number: str) -> Response:
    """Download one of the files, counted from 1"""
    dataset, share = visit.offered(number), visit.share
    if not share.accepted_at:
        return visit.page(403, reminder=True)
    if isinstance(dataset, RecipientTree):
        return handover.send_study(visit.caller, dataset, share)
    return handover.send_copy(visit.caller, dataset, share.recipient, share)


@_page_route("GET /share/<ticket>/receipts/<number>", ENVELOPE, "application/json")
def download_shared_receipt(visit: _Visit, number: str) -> Response:
    """Download the receipt for one of the files"""
    caller, dataset, share = visit.caller, visit.offered(number), visit.share
    if not share.accepted_at:
        return visit.page(403, reminder=True)
    if isinstance(dataset, RecipientTree):
        ensure_receipts(caller.store, dataset, share)
        return send_receipt(caller, study_receipt(caller.store, dataset, share) or {})
    copy = handover.copy_of(caller, dataset, share.recipient)
    return send_receipt(caller, ensure_receipt(caller.store, dataset, copy, share))


@_page_route("GET /share/<ticket>/terms", _TEXT, "text/plain")
def download_terms(visit: _Visit) -> Response:
    """Download the terms, as the very bytes whose digest a receipt holds"""
    if (terms := shares.terms_of(visit.caller.store, visit.share)) is None:
        raise NotFound("terms")
    return downloads.small(terms.encode(), "terms.txt", "text/plain; charset=utf-8")


@_page_route("GET /share/<ticket>/public-key", _TEXT, PEM)
def download_senders_key(visit: _Visit) -> Response:
    """Download the public key that checks the receipts"""
    return get_public_key(visit.caller)
