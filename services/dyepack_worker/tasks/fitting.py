"""Fit a model on a reference panel."""

import time
from dataclasses import asdict

from dyepack.domains.contract import ReadOptions
from dyepack.domains.registry import read_panel
from dyepack.progress import Progress
from dyepack_state.catalogue.copies import as_source
from dyepack_state.catalogue.models import Model, create_model, get_model, model_id
from dyepack_state.errors import NotFound
from dyepack_state.jobs.leases import Lease
from dyepack_state.jobs.requests import ModelRequest
from dyepack_worker.tasks.contract import Finished
from dyepack_worker.tasks.loading import content_digest, stated


def start(lease: Lease, request: ModelRequest, progress: Progress) -> Finished:
    """Fit and store a model of the panel, unless the tenant has that model already."""
    store, tenant = lease.store, lease.tenant
    progress(0.0, "reading the panel")
    name = model_id(store, tenant, content_digest(store, request.file), stated(request.options))
    try:
        model = get_model(store, tenant, name)
    except NotFound:
        progress(0.1, "fitting the model")
        panel = read_panel(as_source(store, request.file), ReadOptions(**request.options))
        progress(0.9, "storing the model")
        blob = store.blobs.put(panel.record.to_bytes())
        model = Model(
            name, request.file.name, asdict(panel.summary), [*panel.warnings], time.time(), blob
        )
        try:
            create_model(store, tenant, model)
        finally:
            store.blobs.discard(blob.id)
    return Finished({"model": name, "summary": model.summary, "warnings": model.warnings})
