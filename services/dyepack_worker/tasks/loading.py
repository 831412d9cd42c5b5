"""Turn stored records and blobs into the objects that the core takes."""

from collections.abc import Mapping
from typing import Any

from dyepack.domains.contract import ReadOptions, Request
from dyepack.records import Record
from dyepack.releases import duplicates
from dyepack.schemes.contract import Engine
from dyepack.schemes.registry import engine_for
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.copies import as_source, plan_of
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.models import get_model
from dyepack_state.jobs.requests import DatasetRequest, PlanRequest
from dyepack_state.recent import Recent
from dyepack_state.store import Store

_engines: Recent[Engine] = Recent(2)


def engine_of(store: Store, dataset: Dataset) -> Engine:
    """Return the engine that marks and traces this dataset. The last two are cached."""
    engine, key = engine_for(dataset.settings["scheme"]), bytes.fromhex(dataset.key)
    name = dataset.plan.id, dataset.numbered, dataset.starts
    return _engines.get(name, lambda: engine(plan_of(store, dataset), key))


def core_request(
    store: Store, tenant: str, request: DatasetRequest | PlanRequest, key: bytes
) -> Request:
    """Gather a job's file, options, panel and companion files into a request to read it."""
    panel = None
    if request.model is not None:
        panel = Record.from_bytes(store.blobs.read(get_model(store, tenant, request.model).panel))
    protect = as_source(store, request.protect) if request.protect else None
    source = as_source(store, request.file)
    pedigree = as_source(store, request.pedigree) if request.pedigree else None
    return Request(source, key, ReadOptions(**request.options), panel, protect, pedigree=pedigree)


def content_digest(store: Store, file: Blob) -> str:
    return duplicates.content_digest(as_source(store, file))


def stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields that were given a value. Several id columns are stored as one text."""
    if isinstance(columns := fields.get("id_column"), list | tuple):
        fields = {**fields, "id_column": ",".join(columns) or None}
    return {name: value for name, value in fields.items() if value is not None}
