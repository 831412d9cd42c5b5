"""Accept a job. What can be refused without reading the file is refused here, at once."""

import re
from contextlib import suppress

from dyepack.domains.contract import ReadOptions
from dyepack.errors import InputError, require_range
from dyepack.planning.forecasts import Threat, refuse_both
from dyepack.schemes.settings import Settings
from dyepack_state import redis_keys
from dyepack_state.access.tenants import quotas
from dyepack_state.blobs.storage import holdings
from dyepack_state.catalogue.datasets import get_dataset
from dyepack_state.catalogue.models import get_model
from dyepack_state.catalogue.owners import ensure_owner, get_owner
from dyepack_state.catalogue.studies import STUDY_PREFIX, get_study
from dyepack_state.errors import NotFound, QuotaExceeded, StoreError
from dyepack_state.jobs.overflow import stow
from dyepack_state.jobs.records import Job, get_job
from dyepack_state.jobs.requests import (
    AttributionRequest,
    DatasetRequest,
    DescriptionRequest,
    HoldersRequest,
    IssuanceRequest,
    JobRequest,
    PlanRequest,
    ScanRequest,
    request_to_fields,
    uploads,
)
from dyepack_state.keys.sealing import new_id
from dyepack_state.store import Store

_JOB_ID = re.compile(r"[\w-]{1,100}", re.ASCII)


def submit(
    store: Store,
    tenant: str,
    request: JobRequest,
    job_id: str | None = None,
    request_id: str | None = None,
) -> Job:
    """Queue a job, which takes hold of its uploads. An id used before gives the earlier job."""
    if job_id is not None:
        if not _JOB_ID.fullmatch(job_id):
            raise ValueError("A job id is made of letters, digits, _ and -.")
        with suppress(NotFound):
            return get_job(store, tenant, job_id)
    job_id = job_id or new_id("job")
    _check(store, tenant, request)
    most_bytes, most_jobs = quotas(store, tenant)
    if isinstance(request, IssuanceRequest | AttributionRequest | HoldersRequest | ScanRequest):
        # A full store must not stand in the way of tracing a leak, whose upload is soon deleted.
        most_bytes = 0
    sealer = _sealer(store, tenant, request)
    place = redis_keys.JOB_WORK % (tenant, job_id)
    parts = {"request": request_to_fields(request)}
    [sealed], overflow = stow(store, store.keyring.owner(sealer), place, parts)
    blobs = holdings([*uploads(request).values(), overflow])
    job = (tenant, job_id, request.kind, sealer, sealed, blobs, request_id or "")
    match store.scripts.call("submit", *job, most_jobs, most_bytes):
        case b"erased":
            raise NotFound("owner")
        case b"swept":
            raise StoreError("The upload took so long that it was deleted. Send it again.")
        case b"jobs":
            raise QuotaExceeded(
                f"This tenant has {most_jobs:,} unfinished jobs, which is its quota. "
                "Wait for some to end, or cancel some.",
                retry_after=5,
            )
        case b"bytes":
            raise QuotaExceeded(
                f"This file would take the tenant past its storage quota of {most_bytes:,} bytes. "
                "Erase an owner, or ask the operator for more.",
                retry_after=3600,
            )
    accepted = get_job(store, tenant, job_id)
    store.prompt_workers()
    return accepted


def _check(store: Store, tenant: str, request: JobRequest) -> None:
    ReadOptions(**getattr(request, "options", {}))
    if isinstance(request, DatasetRequest | PlanRequest):
        refuse_both(Settings(**request.settings), Threat(**request.threat).smallest_leak)
        if request.model is not None:
            get_model(store, tenant, request.model)
    if isinstance(request, AttributionRequest | ScanRequest):
        require_range("false_accusation", request.false_accusation, 0, 1, ends="()")
    if isinstance(request, IssuanceRequest) and not request.recipients:
        raise InputError("Name at least one recipient.")


def _sealer(store: Store, tenant: str, request: JobRequest) -> str:
    if isinstance(request, DescriptionRequest):
        with suppress(
            NotFound
        ):  # It tells of the owner's earlier releases, and is erased with them.
            return get_owner(store, tenant, request.owner).id
    elif isinstance(request, DatasetRequest):
        return ensure_owner(store, tenant, request.owner)
    elif isinstance(request, HoldersRequest):
        return get_owner(store, tenant, request.owner).id
    if isinstance(request, IssuanceRequest) and request.dataset.startswith(STUDY_PREFIX):
        return get_study(store, tenant, request.dataset).owner_id
    if isinstance(request, IssuanceRequest | AttributionRequest) and request.dataset is not None:
        return get_dataset(store, tenant, request.dataset).owner_id
    return tenant
