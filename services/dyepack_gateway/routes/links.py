"""Direct links, and listing and revoking links of both kinds. Pages are made in shares.py."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from flask import Response

from dyepack_gateway import downloads
from dyepack_gateway.access import ISSUE, Caller, admit
from dyepack_gateway.context import gateway, public_root
from dyepack_gateway.handover import copy_of, send_copy, send_study
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.schemas.basics import PageQuery, page_of
from dyepack_gateway.schemas.catalogue import NewLinkSchema
from dyepack_gateway.schemas.shares import LinkSchema, LinksQuery, LinksSchema
from dyepack_state.access.api_keys import get_key
from dyepack_state.access.links import read_link
from dyepack_state.catalogue.copies import view_of
from dyepack_state.catalogue.datasets import Dataset, each_dataset, get_dataset
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.studies import STUDY_PREFIX, Study, datasets_of, get_study
from dyepack_state.catalogue.study_trees import RecipientTree
from dyepack_state.custody import shares
from dyepack_state.database.pages import Page
from dyepack_state.errors import NotFound

routes = Resource("links", __name__, description="Direct links, and all of a recipient's links.")


@routes.operation("POST /v1/datasets/<id>/links", ISSUE, LinkSchema, status=201, json=NewLinkSchema)
def create_link(caller: Caller, body: dict[str, Any], id: str) -> tuple[Any, dict[str, str]]:
    """Make a direct link, with which a recipient can fetch its copy"""
    dataset, recipient = get_dataset(caller.store, caller.tenant, id), body["recipient"]
    copy_of(caller, dataset, recipient)
    view_of(caller.store, dataset, recipient)  # It refuses a copy that is no longer given.
    return make_link(caller, body, dataset)


def make_link(
    caller: Caller, body: dict[str, Any], dataset: Dataset, study: Study | None = None
) -> tuple[Any, dict[str, str]]:
    """Make and audit a direct link to a dataset, or to the `study` that has it."""
    link = shares.create_direct_link(
        caller.store,
        dataset,
        body["recipient"],
        seconds=body["expires_in"],
        key=caller.key.id,
        study=study,
    )
    caller.audit("link.created", dataset=(study or dataset).id, link=link.id, **body)
    made = describe_link(caller, link)
    return made, {"Location": made["url"]}


@routes.operation("GET /v1/datasets/<id>/links", ISSUE, page_of(LinkSchema), query=PageQuery)
def list_links(caller: Caller, query: dict[str, Any], id: str) -> Page[Any]:
    """List a dataset's links, both pages and direct links, newest first"""
    dataset = get_dataset(caller.store, caller.tenant, id)
    page: Page[Any] = shares.list_links(caller.store, dataset, **query)
    return replace(page, items=[describe_link(caller, link) for link in page.items])


@routes.operation("GET /v1/links", ISSUE, LinksSchema, query=LinksQuery)
def list_working_links(caller: Caller, query: dict[str, str]) -> dict[str, Any]:
    """List one recipient's links that still work"""
    links = shares.working_links(caller.store, _held(caller, **query), query["recipient"])
    return {"items": [describe_link(caller, link) for link in links]}


@routes.operation("DELETE /v1/links", ISSUE, LinksSchema, query=LinksQuery)
def revoke_links(caller: Caller, query: dict[str, str]) -> dict[str, Any]:
    """Revoke all of one recipient's links

    The answer lists them. Direct links that releases 0.1.0 and 0.2.0 made are in no list, but they
    end too.
    """
    datasets, recipient = _held(caller, **query), query["recipient"]
    links = shares.revoke_links(caller.store, datasets, recipient)
    ids = {id for link in links for id in link.served} | {dataset.id for dataset in datasets}
    caller.audit("links.revoked", datasets=sorted(ids), recipient=recipient, count=len(links))
    return {"items": [describe_link(caller, link) for link in links]}


@routes.route("/v1/links/<token>")
@routes.doc(operationId="follow_link", security=[])
@routes.response(200, {"type": "string", "format": "binary"}, content_type=downloads.BYTES)
def follow_link(token: str) -> Response:
    """Download a copy by its direct link, with no key"""
    store = gateway().store
    link = read_link(store, token)
    if link.expires_at <= time.time():
        raise Problem(410, "This link has expired. Ask its sender for a new one.")
    caller = Caller(store, get_key(store, link.tenant, link.key), "link")
    admit(caller)
    dataset = get_dataset(store, link.tenant, link.dataset)
    if shares.is_revoked(store, dataset, link):
        raise NotFound("link")
    if link.id and (study := shares.get_share(store, link.tenant, link.id).study):
        tree = RecipientTree.issued(store, get_study(store, link.tenant, study), link.recipient)
        return send_study(caller, tree, direct_link=link.id)
    return send_copy(caller, dataset, link.recipient, direct_link=link.id)


def describe_link(caller: Caller, link: shares.Share) -> dict[str, Any]:
    """Return a page or a direct link as the API shows it."""
    if link.token:
        kind, path = "direct", f"v1/links/{link.token}"
    else:
        kind, path = "page", f"share/{shares.ticket_of(caller.store, link)}"
    url = f"{public_root()}/{path}"
    return vars(link) | {"kind": kind, "url": url, "state": link.state, "datasets": link.served}


def _held(caller: Caller, recipient: str, dataset: str | None = None) -> list[Dataset]:
    """Return the datasets of which a recipient has a copy, or those of one id."""
    store, tenant = caller.store, caller.tenant
    asked: Iterable[Dataset]
    if dataset is None:
        asked = each_dataset(store, tenant)
    elif dataset.startswith(STUDY_PREFIX):
        asked = datasets_of(store, get_study(store, tenant, dataset))
    else:
        asked = [get_dataset(store, tenant, dataset)]
    if held := [one for one in asked if find_copies(store, one, [recipient])]:
        return held
    raise NotFound("recipient")
