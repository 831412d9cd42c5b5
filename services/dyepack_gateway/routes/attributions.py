from dataclasses import replace
from typing import Any

from dyepack_gateway.access import TRACE, Caller
from dyepack_gateway.operations import Resource
from dyepack_gateway.routes.jobs import JobReply, accept
from dyepack_gateway.schemas.basics import PageQuery, page_of
from dyepack_gateway.schemas.forms import AttributionForm
from dyepack_gateway.schemas.jobs import AttributionSchema, JobSchema
from dyepack_state.catalogue.studies import STUDY_PREFIX, datasets_of, get_study
from dyepack_state.database.pages import Page
from dyepack_state.errors import NotFound
from dyepack_state.jobs import records
from dyepack_state.jobs.requests import AttributionRequest

routes = Resource("attributions", __name__, description="A leak, traced to its source.")


@routes.operation("POST /v1/attributions", TRACE, JobSchema, status=202, form=AttributionForm)
def trace_leak(caller: Caller, form: dict[str, Any]) -> JobReply:
    """Trace a leak

    The job's result is the attribution.
    """
    first, *more = form.pop("file")
    if (named := form.get("dataset", "")).startswith(STUDY_PREFIX):
        study = get_study(caller.store, caller.tenant, named)
        form["dataset"] = max(datasets_of(caller.store, study), key=lambda x: x.recipients).id
    work = AttributionRequest(first, more=more, **form)
    return accept(caller, work, "leak.traced", dataset=work.dataset, leak_sha256=work.file.sha256)


@routes.operation("GET /v1/attributions", TRACE, page_of(AttributionSchema), query=PageQuery)
def list_attributions(caller: Caller, query: dict[str, Any]) -> Page[Any]:
    """List attributions, newest first"""
    page: Page[Any] = records.list_attributions(caller.store, caller.tenant, **query)
    return replace(page, items=[_attribution(job) for job in page.items])


@routes.operation("GET /v1/attributions/<id>", TRACE, AttributionSchema)
def get_attribution(caller: Caller, id: str) -> dict[str, Any]:
    """Read an attribution, once its job has succeeded"""
    return _attribution(records.get_job(caller.store, caller.tenant, id))


def _attribution(job: records.Job) -> dict[str, Any]:
    if job.kind != "attribution" or job.result is None:
        raise NotFound("attribution")
    return {"id": job.id, **job.result}
