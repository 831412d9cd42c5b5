from typing import Any

from flask import Response

from dyepack_gateway import downloads
from dyepack_gateway.access import ISSUE, ISSUE_OR_TRACE, Caller
from dyepack_gateway.handover import copy_of, record_list_download, send_copy
from dyepack_gateway.operations import Resource
from dyepack_gateway.routes.jobs import JobReply, accept
from dyepack_gateway.schemas.basics import page_of
from dyepack_gateway.schemas.catalogue import (
    CopiesQuery,
    CopyQuery,
    CopySchema,
    IdsQuery,
    IssuanceSchema,
    IssuedSharesSchema,
)
from dyepack_gateway.schemas.jobs import JobSchema
from dyepack_state.catalogue import recipients
from dyepack_state.catalogue.copies import open_changes, view_digest, view_of
from dyepack_state.catalogue.datasets import each_dataset, get_dataset
from dyepack_state.catalogue.owners import get_owner
from dyepack_state.catalogue.portions import Portions
from dyepack_state.database.pages import Page
from dyepack_state.jobs.requests import IssuanceRequest

_BYTES = downloads.BYTES
_FILE = {"type": "string", "format": "binary"}
ISSUANCE_BYTES = 64 << 20
_NAMES_AUDITED = 20

routes = Resource("copies", __name__, description="Each recipient's own copy of a dataset.")


@routes.operation(
    "POST /v1/datasets/<id>/issuances",
    ISSUE,
    JobSchema,
    status=202,
    json=IssuanceSchema,
    json_bytes=ISSUANCE_BYTES,
)
def issue_copies(caller: Caller, body: dict[str, Any], id: str) -> JobReply:
    """Issue copies

    A name that has a copy keeps the same one. A copy has changed values, and is not for diagnosis.
    """
    names = list(dict.fromkeys(body["recipients"]))
    details = {"dataset": id, "count": len(names), "recipients": names[:_NAMES_AUDITED]}
    request = IssuanceRequest(id, names, body.get("leave_out", False))
    return accept(caller, request, "copies.issued", **details)


@routes.operation(
    "GET /v1/datasets/<id>/copies", ISSUE_OR_TRACE, page_of(CopySchema), query=CopiesQuery
)
def list_copies(caller: Caller, query: dict[str, Any], id: str) -> Page[recipients.Copy]:
    """List who has a copy, in the order of issue"""
    dataset = get_dataset(caller.store, caller.tenant, id)
    if names := query.pop("recipient", None):
        return Page(recipients.find_copies(caller.store, dataset, names), None, dataset.recipients)
    return recipients.list_copies(caller.store, dataset, **query)


@routes.operation("GET /v1/recipient-shares", ISSUE_OR_TRACE, IssuedSharesSchema, query=IdsQuery)
def list_issued_shares(caller: Caller, query: dict[str, str]) -> dict[str, Any]:
    """List the people and columns that one recipient was issued of an owner's data, oldest first"""
    store, tenant, name = caller.store, caller.tenant, query["recipient"]
    owner = get_owner(store, tenant, query["owner"])
    portions = Portions(store, tenant, owner.id)
    items = [
        {
            "dataset": dataset.id,
            "filename": dataset.filename,
            "since": period.since,
            "people": None if period.portion.people is None else len(period.portion.people),
            "columns": period.portion.columns,
        }
        for dataset in each_dataset(store, tenant, owner.id)
        for copy in recipients.find_copies(store, dataset, [name])
        for period in portions.issued(dataset, copy)
    ]
    return {"items": items, "ever_limited": bool(portions.ever_limited([name]))}


@routes.operation("GET /v1/datasets/<id>/copies/<name:recipient>", ISSUE, _FILE, media_type=_BYTES)
def download_copy(caller: Caller, id: str, recipient: str) -> Response:
    """Download a copy

    `Range` with `If-Range` resumes it. With `Prefer: respond-async`, a large copy that is still
    being rendered gets 202: ask again.
    """
    return send_copy(caller, get_dataset(caller.store, caller.tenant, id), recipient)


@routes.operation("GET /v1/datasets/<id>/copy", ISSUE, _FILE, media_type=_BYTES, query=CopyQuery)
def download_copy_by_query(caller: Caller, query: dict[str, str], id: str) -> Response:
    """Download a copy, with the name in the query

    Browsers and proxies rewrite a path that holds a name such as `..`, but leave a query alone.
    """
    return download_copy(caller, id, query["recipient"])


@routes.operation(
    "GET /v1/datasets/<id>/changes",
    ISSUE,
    {"type": "string"},
    media_type="text/csv",
    query=CopyQuery,
)
def download_changes(caller: Caller, query: dict[str, str], id: str) -> Response:
    """List the values that a recipient's copy changed

    It is CSV with the header `where,id,column,original,copy`. It undoes the marks, so it is never
    for the recipient, and no link leads to it. A cell that a spreadsheet would take for a formula
    gets an apostrophe in front.
    """
    dataset, recipient = get_dataset(caller.store, caller.tenant, id), query["recipient"]
    copy_of(caller, dataset, recipient)
    view = view_of(caller.store, dataset, recipient)
    response = downloads.send(
        ("changes", id, dataset.plan.id, recipient, view_digest(dataset, view)),
        lambda: open_changes(caller.store, dataset, recipient, view),
        "changes.csv",
        "text/csv; charset=utf-8",
    )
    record_list_download(caller, response, "changes", [dataset], recipient, dataset=id)
    return response
