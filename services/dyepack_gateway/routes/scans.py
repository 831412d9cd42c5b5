from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flask import Response, request
from marshmallow import ValidationError

from dyepack.files.packs import Tally
from dyepack_gateway import cautions, downloads
from dyepack_gateway.access import ISSUE, TRACE, Caller
from dyepack_gateway.operations import Resource
from dyepack_gateway.problems import Problem
from dyepack_gateway.routes.jobs import JobReply, accept
from dyepack_gateway.scanning import reports
from dyepack_gateway.scanning.findings import people_csv, scan_of
from dyepack_gateway.schemas.basics import PageQuery, page_of
from dyepack_gateway.schemas.jobs import JobSchema
from dyepack_gateway.schemas.scans import (
    MOST_DIGESTS,
    ClearedSchema,
    DigestsSchema,
    ScanForm,
    ScanSchema,
)
from dyepack_state import scans
from dyepack_state.catalogue.datasets import each_dataset
from dyepack_state.catalogue.people import is_sampled
from dyepack_state.database.pages import Page
from dyepack_state.errors import NotFound
from dyepack_state.jobs import records
from dyepack_state.jobs.records import Job
from dyepack_state.jobs.requests import ScanRequest

_TEXT = {"type": "string"}
_SARIF = "application/sarif+json"

routes = Resource("scans", __name__, description="Which of many files hold the tenant's data.")


@routes.operation("POST /v1/scans", TRACE, JobSchema, status=202, form=ScanForm)
def start_scan(caller: Caller, form: dict[str, Any]) -> JobReply:
    """Scan files and archives

    Once the job has succeeded, its id is the scan's.
    """
    work = ScanRequest(form.pop("file", ()), form.pop("pack", ()), **form)
    if not (work.files or work.packs):
        raise ValidationError({"file": ["Send at least one file."]})
    return accept(caller, work, "scan.started")


@routes.operation(
    "POST /v1/cleared", TRACE, ClearedSchema, json=DigestsSchema, json_bytes=70 * MOST_DIGESTS
)
def find_cleared(caller: Caller, body: dict[str, list[str]]) -> dict[str, Any]:
    """Ask which contents a scan has cleared, since the datasets and recipients last changed"""
    state, tally = scans.state_of(each_dataset(caller.store, caller.tenant)), Tally()
    cleared = scans.find_cleared(caller.store, caller.tenant, state, body["digests"])
    for own in cleared.values():
        tally = tally.plus(own)
    return {"cleared": list(cleared), "tally": tally}


@routes.operation("GET /v1/scans", TRACE, page_of(ScanSchema), query=PageQuery)
def list_scans(caller: Caller, query: dict[str, Any]) -> Page[Any]:
    """List finished scans, newest first

    Those that are running or have failed are left out, so a page may be short.
    """
    page: Page[Any] = records.list_jobs(caller.store, caller.tenant, **query, kind="scan")
    return replace(page, items=[_scan(caller, job) for job in page.items if job.result])


@routes.operation("GET /v1/scans/<id>", TRACE, ScanSchema)
def get_scan(caller: Caller, id: str) -> dict[str, Any]:
    """Read a scan, once its job has succeeded"""
    return _scan(caller, _finished(caller, id, "scan"))


@routes.operation("GET /v1/scans/<id>/report", TRACE, _TEXT, media_type="text/html")
def get_scan_report(caller: Caller, id: str) -> Response:
    """Read a scan as one page, which holds no personal data"""
    page = reports.report_html(_without_ids(caller, id))
    headers = {"Content-Security-Policy": f"{reports.POLICY}; frame-ancestors 'none'"}
    return Response(page, headers=headers, mimetype="text/html")


@routes.operation("GET /v1/scans/<id>/sarif", TRACE, {"type": "object"}, media_type=_SARIF)
def download_sarif(caller: Caller, id: str) -> Response:
    """Download a scan as SARIF 2.1.0, which holds no personal data"""
    return downloads.small(reports.sarif(_without_ids(caller, id)), f"scan-{id}.sarif", _SARIF)


@routes.operation("GET /v1/scans/<id>/people", ISSUE, _TEXT, media_type="text/csv")
def download_scan_people(caller: Caller, id: str) -> Response:
    """Download whose records a scan found, as CSV

    Its header is `id,dataset,found_in,columns,match`, and the ids are the real ones.
    """
    found = scans.findings_of(caller.store, caller.tenant, _finished(caller, id, "scan"))
    return _people(caller, id, found)


@routes.operation("GET /v1/attributions/<id>/people", ISSUE, _TEXT, media_type="text/csv")
def download_people(caller: Caller, id: str) -> Response:
    """Download whose records a leak holds, as CSV

    Its header is `id,dataset,found_in,columns,match`, and the ids are the real ones.
    """
    attribution = _finished(caller, id, "attribution")
    if "people" not in attribution.private:
        raise Problem(409, "This verdict is from a release that listed no people. Trace it again.")
    return _people(caller, id, [attribution])


def _finished(caller: Caller, id: str, kind: str) -> Job:
    """Return a job of this kind that has succeeded."""
    job = records.get_job(caller.store, caller.tenant, id)
    if job.kind != kind or job.result is None:
        raise NotFound(kind)
    return job


def _scan(caller: Caller, job: Job) -> dict[str, Any]:
    return scan_of(job, scans.findings_of(caller.store, caller.tenant, job))


def _without_ids(caller: Caller, id: str) -> dict[str, Any]:
    return reports.without_ids(caller.store, caller.tenant, get_scan(caller, id))


def _people(caller: Caller, job: str, attributions: Sequence[Job]) -> Response:
    """Send the people of a job's attributions, and enter that in the audit log."""
    table = people_csv(caller.store, caller.tenant, attributions)
    datasets = sorted({found["dataset"] for one in attributions for found in one.private["people"]})
    response = downloads.small(table, f"people-{job}.csv", "text/csv; charset=utf-8")
    if sampled := [id for id in datasets if is_sampled(caller.store, caller.tenant, id)]:
        response.headers[cautions.HEADER] = (
            f"This list is incomplete: dataset {sampled[0]} is so large that only the people in a "
            "sample of its rows can be named."
        )
    if request.method != "HEAD":
        caller.audit("people.downloaded", job=job, datasets=datasets)
    return response
