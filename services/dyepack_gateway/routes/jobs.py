import time
from dataclasses import replace
from typing import Any

from dyepack_gateway.access import ISSUE, ISSUE_OR_TRACE, TRACE, Caller
from dyepack_gateway.context import gateway
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.schemas.basics import page_of
from dyepack_gateway.schemas.jobs import LONGEST_WAIT, JobSchema, JobsQuery, WaitQuery
from dyepack_state.database.pages import Page
from dyepack_state.jobs import records
from dyepack_state.jobs.records import Job
from dyepack_state.jobs.requests import JobRequest
from dyepack_state.jobs.submission import submit

JobReply = tuple[Job, dict[str, str]]

# How long a long poll may take to notice that the gateway is stopping.
_LOOK_SECONDS = 1.0

routes = Resource("jobs", __name__, description="All slow work is a job.")


def accept(caller: Caller, work: JobRequest, action: str | None = None, **details: Any) -> JobReply:
    """Queue a job, and enter it in the audit log as `action`."""
    job = submit(caller.store, caller.tenant, work, caller.job_id, caller.request_id)
    if action:
        caller.audit(action, job=job.id, **details)
    return job, {"Location": f"/v1/jobs/{job.id}"}


@routes.operation("GET /v1/jobs", ISSUE_OR_TRACE, page_of(JobSchema), query=JobsQuery)
def list_jobs(caller: Caller, query: dict[str, Any]) -> Page[Job]:
    """List jobs, newest first

    Jobs that the key's scopes do not cover are left out, so a page may be short.
    """
    page = records.list_jobs(caller.store, caller.tenant, **query)
    return replace(page, items=[job for job in page.items if caller.may(_scope(job))])


@routes.operation("GET /v1/jobs/<id>", ISSUE_OR_TRACE, JobSchema, query=WaitQuery)
def get_job(caller: Caller, query: dict[str, float], id: str) -> JobReply:
    """Read a job, or wait for it

    When too many are waiting already, the answer comes at once, with `Retry-After`.
    """
    job = records.get_job(caller.store, caller.tenant, id)
    caller.require(_scope(job))
    deadline = time.monotonic() + min(query["wait"], LONGEST_WAIT)
    with gateway().waiting_room.seat(caller.tenant) as seated:
        while not job.ended and (left := deadline - time.monotonic()) > 0:
            if not seated or gateway().draining.is_set():
                return job, {"Retry-After": "1"}
            job = records.wait_for_job(caller.store, caller.tenant, id, min(left, _LOOK_SECONDS))
    return job, {}


@routes.operation("POST /v1/jobs/<id>/cancel", ISSUE_OR_TRACE, JobSchema)
def cancel_job(caller: Caller, id: str) -> Job:
    """Cancel a job

    Recipients that a cancelled issuance had already numbered keep their copies.
    """
    caller.require(_scope(records.get_job(caller.store, caller.tenant, id)))
    job = records.cancel_job(caller.store, caller.tenant, id)
    if job.status != "cancelled":
        raise Problem(409, f"This job has already {job.status}, so it cannot be cancelled.")
    caller.audit("job.cancelled", job=id)
    return job


def _scope(job: Job) -> tuple[str]:
    return TRACE if job.kind in ("attribution", "scan") else ISSUE
