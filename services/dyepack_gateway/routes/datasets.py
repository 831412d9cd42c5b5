from typing import Any

from dyepack_gateway.access import ADMIN, ANY_KEY, ISSUE, Caller
from dyepack_gateway.cautions import warn_if_key_stays
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.routes.jobs import JobReply, accept
from dyepack_gateway.schemas.basics import page_of
from dyepack_gateway.schemas.catalogue import DatasetSchema, DatasetsQuery, DeletionSchema
from dyepack_gateway.schemas.forms import DatasetForm, PlanForm, grouped
from dyepack_gateway.schemas.jobs import JobSchema
from dyepack_gateway.specs import with_spec
from dyepack_state.catalogue import datasets
from dyepack_state.catalogue.deletion import Deletion, deletion_of
from dyepack_state.catalogue.studies import studies_by_dataset
from dyepack_state.custody.shares import delete_shared_dataset
from dyepack_state.database.pages import Page
from dyepack_state.jobs.requests import DatasetRequest, DescriptionRequest, PlanRequest

routes = Resource("datasets", __name__, description="One file of one owner.")


@routes.operation("POST /v1/datasets", ISSUE, JobSchema, status=202, form=DatasetForm)
def register_dataset(caller: Caller, form: dict[str, Any]) -> JobReply:
    """Register a file, several files, or a study

    The same file again, for the same owner, is the same dataset. Another file about the same people
    or rows is a release in their collection, and keeps each recipient's marks.
    """
    return accept(caller, DatasetRequest(**with_spec(caller.store, form)), "dataset.submitted")


@routes.operation("POST /v1/descriptions", ISSUE, JobSchema, status=202, form=DatasetForm)
def describe_files(caller: Caller, form: dict[str, Any]) -> JobReply:
    """Ask what registering these files would do, as a spec to correct

    The files are not kept, and no dataset or owner is made.
    """
    return accept(caller, DescriptionRequest(**with_spec(caller.store, form)))


@routes.operation("GET /v1/datasets", ANY_KEY, page_of(DatasetSchema), query=DatasetsQuery)
def list_datasets(caller: Caller, query: dict[str, Any]) -> Page[datasets.Dataset]:
    """List datasets, newest first"""
    return datasets.list_datasets(caller.store, caller.tenant, **query)


@routes.operation("GET /v1/datasets/<id>", ANY_KEY, DatasetSchema)
def get_dataset(caller: Caller, id: str) -> datasets.Dataset:
    """Read a dataset"""
    return datasets.get_dataset(caller.store, caller.tenant, id)


@routes.operation("GET /v1/datasets/<id>/deletion", ANY_KEY, DeletionSchema)
def preview_deletion(caller: Caller, id: str) -> Deletion:
    """Ask which copies could no longer be traced if a dataset were deleted"""
    dataset = datasets.get_dataset(caller.store, caller.tenant, id)
    _require_no_study(caller, dataset)
    return deletion_of(caller.store, dataset)


def _require_no_study(caller: Caller, dataset: datasets.Dataset) -> None:
    """Refuse to delete a dataset without which a study's copies would not be whole."""
    found = (
        studies_by_dataset(caller.store, caller.tenant, dataset.owner_id) if dataset.study else ()
    )
    for study in (study for study, ids in found if dataset.id in ids):
        raise Problem(
            409, f"{dataset.filename} is a part of {study.name}. Delete that study, {study.id}."
        )


@routes.operation("DELETE /v1/datasets/<id>", ADMIN, status=204)
def delete_dataset(caller: Caller, id: str) -> None:
    """Delete a dataset

    It destroys its file, its plan and its list of recipients. Other releases keep their marks,
    earlier verdicts keep their evidence, and a page that offers other datasets still serves those.
    """
    from dyepack_gateway.evidence.bundling import keep_evidence

    dataset = datasets.get_dataset(caller.store, caller.tenant, id)
    _require_no_study(caller, dataset)
    keep_evidence(caller.store, dataset)
    # Entered first: a crash may then leave an entry too many, but never a deletion with none.
    caller.audit("dataset.deleted", dataset=id, count=dataset.recipients)
    delete_shared_dataset(caller.store, dataset)
    warn_if_key_stays(caller.store)


@routes.operation("POST /v1/plans", ISSUE, JobSchema, status=202, form=PlanForm)
def plan_marks(caller: Caller, form: dict[str, Any]) -> JobReply:
    """Ask what marks would cost and buy on a file

    The file is not kept.
    """
    return accept(caller, PlanRequest(**grouped(form)))
