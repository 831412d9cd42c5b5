"""Studies. A folder is sent to POST /v1/datasets, and from then on has the routes of a dataset."""

from dataclasses import replace
from typing import Any

from flask import Response

from dyepack.errors import InputError
from dyepack_gateway import downloads
from dyepack_gateway.access import ADMIN, ANY_KEY, ISSUE, ISSUE_OR_TRACE, Caller
from dyepack_gateway.cautions import warn_if_key_stays
from dyepack_gateway.handover import send_copy, send_study
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.routes import copies, links, shares
from dyepack_gateway.routes.jobs import JobReply
from dyepack_gateway.schemas.basics import PageQuery, page_of
from dyepack_gateway.schemas.catalogue import (
    CopiesQuery,
    CopyQuery,
    DatasetSchema,
    DeletionSchema,
    IssuanceSchema,
    NewLinkSchema,
)
from dyepack_gateway.schemas.jobs import JobSchema
from dyepack_gateway.schemas.shares import LinkSchema, NewSharesSchema, ShareSchema, SharesSchema
from dyepack_gateway.schemas.studies import (
    StudiesQuery,
    StudyCopySchema,
    StudyFilesSchema,
    StudySchema,
    TreeSchema,
)
from dyepack_state.catalogue import studies
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.deletion import Deletion, deletion_of_study, own_parts
from dyepack_state.catalogue.studies import Study
from dyepack_state.catalogue.study_trees import RecipientTree
from dyepack_state.custody import shares as stored_shares
from dyepack_state.custody.study_receipts import known_digests, study_receipt
from dyepack_state.database.pages import Page, page_of_list

_FILE = {"type": "string", "format": "binary"}

routes = Resource("studies", __name__, description="A folder that goes out as one release.")


@routes.operation("GET /v1/studies", ANY_KEY, page_of(StudySchema), query=StudiesQuery)
def list_studies(caller: Caller, query: dict[str, Any]) -> Page[Study]:
    """List studies, newest first

    `POST /v1/datasets` makes one, from a zip of its folder. Each issue of a changed folder is a
    study of its own, with the same name.
    """
    return studies.list_studies(caller.store, caller.tenant, **query)


@routes.operation("GET /v1/studies/<id>", ANY_KEY, StudySchema)
def get_study(caller: Caller, id: str) -> Study:
    """Read a study"""
    return studies.get_study(caller.store, caller.tenant, id)


@routes.operation("GET /v1/studies/<id>/files", ISSUE, StudyFilesSchema)
def list_study_files(caller: Caller, id: str) -> dict[str, Any]:
    """List a study's files, by their real paths

    The next issue need not send a file whose digest is here: it lists the file in `unchanged`.
    """
    return {"items": studies.files_of(caller.store, get_study(caller, id))}


@routes.operation("GET /v1/studies/<id>/datasets", ANY_KEY, page_of(DatasetSchema), query=PageQuery)
def list_study_datasets(caller: Caller, query: dict[str, Any], id: str) -> Page[Dataset]:
    """List a study's datasets, in order of path"""
    return page_of_list(studies.datasets_of(caller.store, get_study(caller, id)), **query)


@routes.operation(
    "POST /v1/studies/<id>/issuances",
    ISSUE,
    JobSchema,
    status=202,
    json=IssuanceSchema,
    json_bytes=copies.ISSUANCE_BYTES,
)
def issue_study(caller: Caller, body: dict[str, Any], id: str) -> JobReply:
    """Issue copies of a study

    Each recipient is issued the datasets that its share has.
    """
    return copies.issue_copies(caller, body, get_study(caller, id).id)


@routes.operation(
    "GET /v1/studies/<id>/copies", ISSUE_OR_TRACE, page_of(StudyCopySchema), query=CopiesQuery
)
def list_study_copies(caller: Caller, query: dict[str, Any], id: str) -> Page[studies.StudyCopy]:
    """List who has a copy of a study, in the order of issue"""
    names = query.pop("recipient", None) or None
    return page_of_list(studies.study_copies(caller.store, get_study(caller, id), names), **query)


@routes.operation(
    "GET /v1/studies/<id>/copy", ISSUE, _FILE, media_type=downloads.BYTES, query=CopyQuery
)
def download_study(caller: Caller, query: dict[str, str], id: str) -> Response:
    """Download a copy of a study, as a zip

    A study that is one database comes as that file.
    """
    return send_study(caller, _tree(caller, id, query["recipient"]))


@routes.operation("GET /v1/studies/<id>/tree", ISSUE, TreeSchema, query=CopyQuery)
def list_copy_files(caller: Caller, query: dict[str, str], id: str) -> dict[str, Any]:
    """List the files in a copy of a study, to download only those that have changed"""
    tree = _tree(caller, id, query["recipient"])
    items = [
        {"number": x.entry.number, "paths": x.paths, "size": sum(y.entry.size for y in x.parts)}
        | {"sha256": known_digests(caller.store, tree, x)}
        for x in tree.files
    ]
    return {"name": tree.name, "filename": tree.filename, "items": items}


@routes.operation(
    "GET /v1/studies/<id>/files/<number>", ISSUE, _FILE, media_type=downloads.BYTES, query=CopyQuery
)
def download_study_file(caller: Caller, query: dict[str, str], id: str, number: str) -> Response:
    """Download one file of a copy of a study

    A fileset comes as a zip.
    """
    tree = _tree(caller, id, query["recipient"])
    file = tree.file(int(number) if number.isdecimal() and len(number) < 16 else 0)
    if file.tables:
        return send_study(caller, tree, database=file)
    if file.dataset:
        return send_copy(caller, file.dataset, tree.recipient)
    name = file.paths[0].rpartition("/")[2] or "folder"
    return downloads.send((id, file.entry.number), lambda: tree.open(file), name)


@routes.operation(
    "POST /v1/studies/<id>/shares",
    ISSUE,
    SharesSchema,
    status=201,
    json=NewSharesSchema,
    json_bytes=shares.BODY_BYTES,
)
def create_study_shares(
    caller: Caller, body: dict[str, Any], id: str
) -> tuple[Any, dict[str, str]]:
    """Make each recipient a link to a page, where it accepts the terms and downloads the study"""
    study = get_study(caller, id)
    if body.get("datasets"):
        raise InputError("A study has a page of its own. Share the other datasets separately.")
    holders = {x.recipient for x in studies.study_copies(caller.store, study, body["recipients"])}
    if lacking := [name for name in body["recipients"] if name not in holders]:
        raise InputError(f"{lacking[0]} has no copy of study {id}. Issue it first.")
    made = shares.make_pages(caller, body, studies.datasets_of(caller.store, study), id)
    return made, {"Location": f"/v1/studies/{id}/shares"}


@routes.operation("GET /v1/studies/<id>/shares", ISSUE, page_of(ShareSchema), query=PageQuery)
def list_study_shares(caller: Caller, query: dict[str, Any], id: str) -> Page[Any]:
    """List the recipients' pages for a study, newest first"""
    found = stored_shares.links_to_study(caller.store, get_study(caller, id))
    return _described(caller, page_of_list([link for link in found if not link.token], **query))


@routes.operation("POST /v1/studies/<id>/links", ISSUE, LinkSchema, status=201, json=NewLinkSchema)
def create_study_link(caller: Caller, body: dict[str, Any], id: str) -> tuple[Any, dict[str, str]]:
    """Make a direct link, with which a recipient can fetch its copy of a study"""
    study = _tree(caller, id, body["recipient"]).study
    return links.make_link(caller, body, studies.datasets_of(caller.store, study)[0], study)


@routes.operation("GET /v1/studies/<id>/links", ISSUE, page_of(LinkSchema), query=PageQuery)
def list_study_links(caller: Caller, query: dict[str, Any], id: str) -> Page[Any]:
    """List a study's links, both pages and direct links, newest first"""
    found = stored_shares.links_to_study(caller.store, get_study(caller, id))
    return _described(caller, page_of_list(found, **query))


@routes.operation("GET /v1/studies/<id>/receipt", ISSUE_OR_TRACE, shares.ENVELOPE, query=CopyQuery)
def get_study_receipt(caller: Caller, query: dict[str, str], id: str) -> Response:
    """Download the receipt for a copy of a study, as a DSSE envelope"""
    if receipt := study_receipt(caller.store, _tree(caller, id, query["recipient"])):
        return shares.send_receipt(caller, receipt)
    raise Problem(404, "This copy has no receipt yet. It gets one when all of it is downloaded.")


@routes.operation("GET /v1/studies/<id>/deletion", ANY_KEY, DeletionSchema)
def preview_study_deletion(caller: Caller, id: str) -> Deletion:
    """Ask which copies could no longer be traced if a study were deleted"""
    return deletion_of_study(caller.store, get_study(caller, id))


@routes.operation("DELETE /v1/studies/<id>", ADMIN, status=204)
def delete_study(caller: Caller, id: str) -> None:
    """Delete a study

    It destroys its links, and the datasets and files that no other study has.
    """
    from dyepack_gateway.evidence.bundling import keep_evidence

    store, study = caller.store, get_study(caller, id)
    numbers, datasets = own_parts(store, study)
    caller.audit(
        "study.deleted", dataset=id, datasets=[x.id for x in datasets], count=study.recipients
    )
    for link in stored_shares.links_to_study(store, study):
        stored_shares.revoke_share(store, link)
    for dataset in datasets:
        keep_evidence(store, dataset)
        stored_shares.delete_shared_dataset(store, dataset)
    # The record goes last, so that a deletion that is cut short can be repeated.
    studies.drop_study(store, study, numbers)
    warn_if_key_stays(store)


def _tree(caller: Caller, id: str, recipient: str) -> RecipientTree:
    return RecipientTree.issued(caller.store, get_study(caller, id), recipient)


def _described(caller: Caller, page: Page[Any]) -> Page[Any]:
    return replace(page, items=[links.describe_link(caller, link) for link in page.items])
