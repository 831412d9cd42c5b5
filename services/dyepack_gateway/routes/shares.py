from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from flask import Response

from dyepack.errors import InputError
from dyepack_gateway import downloads
from dyepack_gateway.access import ANY_KEY, ISSUE, ISSUE_OR_TRACE, Caller
from dyepack_gateway.handover import copy_of
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.routes.links import describe_link
from dyepack_gateway.schemas.basics import PageQuery, page_of
from dyepack_gateway.schemas.catalogue import CopyQuery
from dyepack_gateway.schemas.shares import (
    LONGEST_TERMS,
    LinkSchema,
    NewSharesSchema,
    ShareSchema,
    SharesSchema,
)
from dyepack_state.access.tenants import get_tenant
from dyepack_state.catalogue.datasets import Dataset, get_dataset
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.custody import receipts, shares
from dyepack_state.custody.steps import steps_of
from dyepack_state.database.pages import Page

ENVELOPE = {"type": "object", "required": ["payload", "payloadType", "signatures"]}
PEM = "application/x-pem-file"
BODY_BYTES = 12 * LONGEST_TERMS + (3 << 20)  # JSON may spell a character in twelve bytes
_NAMES_AUDITED = 20
_UNNAMED_OWNER = "default"

routes = Resource("shares", __name__, description="Links to recipients' pages, and receipts.")


@routes.operation(
    "POST /v1/datasets/<id>/shares",
    ISSUE,
    SharesSchema,
    status=201,
    json=NewSharesSchema,
    json_bytes=BODY_BYTES,
)
def create_shares(caller: Caller, body: dict[str, Any], id: str) -> tuple[Any, dict[str, str]]:
    """Make each recipient a link to a page, where it accepts the terms and downloads its copy"""
    store, ids = caller.store, list(dict.fromkeys([id, *body.get("datasets", ())]))
    datasets = [get_dataset(store, caller.tenant, one) for one in ids]
    _require_copies(caller, datasets, body["recipients"])
    return make_pages(caller, body, datasets), {"Location": f"/v1/datasets/{id}/shares"}


def make_pages(
    caller: Caller, body: Mapping[str, Any], datasets: Sequence[Dataset], study: str | None = None
) -> dict[str, Any]:
    """Make and audit the pages that a request asks for. They may offer the datasets as a study."""
    store, owner, names = caller.store, datasets[0].owner, list(dict.fromkeys(body["recipients"]))
    usual = get_tenant(store, caller.tenant).name if owner == _UNNAMED_OWNER else owner
    made = shares.create_shares(
        store,
        datasets,
        names,
        sender=body.get("sender", usual),
        terms=body["terms"] if body.get("terms", "").strip() else None,
        seconds=body["days"] * 86400,
        key=caller.key.id,
        study=study,
    )
    details = {"count": len(names), "recipients": names[:_NAMES_AUDITED], "days": body["days"]}
    caller.audit(
        "share.created", dataset=study or datasets[0].id, datasets=made[0].datasets, **details
    )
    return {"items": [describe_link(caller, x) for x in made]}


@routes.operation("GET /v1/datasets/<id>/shares", ISSUE, page_of(ShareSchema), query=PageQuery)
def list_shares(caller: Caller, query: dict[str, Any], id: str) -> Page[Any]:
    """List a dataset's shares, newest first

    `GET /v1/datasets/{id}/links` lists its direct links too.
    """
    dataset = get_dataset(caller.store, caller.tenant, id)
    page: Page[Any] = shares.list_shares(caller.store, dataset, **query)
    return replace(page, items=[describe_link(caller, share) for share in page.items])


@routes.operation("GET /v1/shares/<id>", ISSUE, LinkSchema)
def get_share(caller: Caller, id: str) -> dict[str, Any]:
    """Read a share or a direct link"""
    return describe_link(caller, shares.get_share(caller.store, caller.tenant, id))


@routes.operation("DELETE /v1/shares/<id>", ISSUE, status=204)
def revoke_share(caller: Caller, id: str) -> None:
    """Revoke a share or a direct link

    Only that link stops working. Its acceptance and its receipts are kept.
    """
    share = shares.get_share(caller.store, caller.tenant, id)
    shares.revoke_share(caller.store, share)
    caller.audit("share.revoked", share=id, datasets=share.datasets, recipient=share.recipient)


@routes.operation("GET /v1/datasets/<id>/receipt", ISSUE_OR_TRACE, ENVELOPE, query=CopyQuery)
def get_receipt(caller: Caller, query: dict[str, str], id: str) -> Response:
    """Download a copy's receipt, as a DSSE envelope

    It is for the people and columns that the copy last had: the latest of those made on a page, or
    else the latest of all.
    """
    dataset = get_dataset(caller.store, caller.tenant, id)
    copy = copy_of(caller, dataset, query["recipient"])
    if not receipts.receipts_of(caller.store, dataset, copy.recipient):
        if receipts.predates_receipts(dataset, copy):
            raise Problem(404, "This copy has no receipt: release 0.1.0 issued it, and made none.")
        raise Problem(404, "This copy has no receipt yet. It gets one when it is first downloaded.")
    steps = [step for step in steps_of(caller.store, dataset, copy.recipient) if step.receipt]
    alike = [step for step in steps if step.view == steps[-1].view]
    latest = sorted(alike, key=lambda step: bool(step.share))[-1].receipt or {}
    return send_receipt(caller, latest)


@routes.operation("GET /v1/public-key", ANY_KEY, {"type": "string"}, media_type=PEM)
def get_public_key(caller: Caller) -> Response:
    """Download the Ed25519 key that checks this tenant's receipts and bundles, as PEM"""
    pem = receipts.signing_key(caller.store, caller.tenant).public.pem
    return downloads.small(pem, "public-key.pem", PEM)


def send_receipt(caller: Caller, receipt: Mapping[str, Any]) -> Response:
    signed = receipts.signed_receipt(caller.store, caller.tenant, receipt)
    return downloads.small(signed, f"{receipt['filename']}.receipt.json", "application/json")


def _require_copies(caller: Caller, datasets: Sequence[Dataset], names: Sequence[str]) -> None:
    for dataset in datasets:
        if dataset.owner_id != datasets[0].owner_id:
            raise InputError(
                f"Datasets {datasets[0].id} and {dataset.id} have different owners, and a page "
                "has one sender. Share them separately."
            )
        holders = {copy.recipient for copy in find_copies(caller.store, dataset, names)}
        if lacking := [name for name in names if name not in holders]:
            raise InputError(f"{lacking[0]} has no copy of dataset {dataset.id}. Issue it first.")
