"""A recipient's copy, rendered on demand from the stored original. This module loads no JIT."""

from collections.abc import Iterator
from dataclasses import replace

from dyepack.carriers.arranging import Carriers
from dyepack.compat.layouts import load_layout
from dyepack.domains.contract import Layout
from dyepack.domains.differences.listing import differences_csv
from dyepack.files.sources import NO_LIMITS, Limits, Source
from dyepack.records import Record
from dyepack.releases.rendering import render_arranged, render_copy
from dyepack.schemes.contract import Plan
from dyepack.schemes.stored import load_plan
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.datasets import Dataset, get_dataset
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.seeds import numbered_in, seed_of
from dyepack_state.errors import NotFound
from dyepack_state.recent import Recent
from dyepack_state.store import Store

_plans: Recent[Plan] = Recent(2)
_layouts: Recent[Layout] = Recent(2)
_carriers: Recent[Carriers] = Recent(2)


def open_copy(store: Store, dataset: Dataset, recipient: str) -> Iterator[bytes]:
    """The file, piece by piece. NotFound is raised here, before the first piece."""
    dataset, source = _issued(store, dataset, recipient)
    layout, plan = layout_of(store, dataset), plan_of(store, dataset)
    key, seed = bytes.fromhex(dataset.key), seed_of(dataset, recipient)
    if carriers := carriers_of(store, dataset):
        secret = bytes.fromhex(dataset.secret)
        return render_arranged(source, layout, plan, key, carriers, secret, seed)
    return render_copy(source, layout, plan, key, seed)


def copy_name(store: Store, dataset: Dataset, recipient: str) -> str:
    """The name of a recipient's copy: the original's, with a pseudonym for any id in it."""
    if not (carriers := _pseudonyms_of(store, dataset)):
        return dataset.filename
    secret, seed = bytes.fromhex(dataset.secret), seed_of(dataset, recipient)
    return carriers.renamed(dataset.filename, secret, seed.tobytes())


def names_somebody(store: Store, dataset: Dataset, name: str) -> bool:
    """Tell whether a file's name holds an id that this dataset's copies replace."""
    carriers = _pseudonyms_of(store, dataset)
    return bool(carriers and carriers.renamed(name, bytes(32), b"") != name)


def _pseudonyms_of(store: Store, dataset: Dataset) -> Carriers | None:
    return carriers_of(store, dataset) if "pseudonyms" in dataset.carriers else None


def open_changes(store: Store, dataset: Dataset, recipient: str) -> Iterator[bytes]:
    """What the copy's marks change, as CSV. Its places and ids are the original's."""
    dataset, source = _issued(store, dataset, recipient)
    marks = plan_of(store, dataset).marks(bytes.fromhex(dataset.key), seed_of(dataset, recipient))
    found = layout_of(store, dataset).differences(source, marks) if len(marks) else ()
    return differences_csv(found)


def _issued(store: Store, dataset: Dataset, recipient: str) -> tuple[Dataset, Source]:
    if not find_copies(store, dataset, [recipient]):
        raise NotFound("recipient")
    if not dataset.recipients:
        # It was read before its first recipient, when its plan could still be replaced.
        dataset = get_dataset(store, dataset.tenant, dataset.id)
    return dataset, replace(as_source(store, dataset.original), limits=NO_LIMITS)


def as_source(store: Store, blob: Blob) -> Source:
    most = store.settings
    limits = Limits(
        most.max_upload_bytes,
        most.max_unpacked_bytes,
        lines=most.max_lines,
        held_bytes=most.max_held_bytes,
    )
    return Source(blob.name or "The file", lambda: store.blobs.open(blob), limits)


def layout_of(store: Store, dataset: Dataset) -> Layout:
    return _layouts.get(dataset.layout.id, lambda: load_layout(store.blobs.read(dataset.layout)))


def carriers_of(store: Store, dataset: Dataset) -> Carriers | None:
    if (blob := dataset.lineup) is None:
        return None
    return _carriers.get(
        blob.id, lambda: Carriers.from_record(Record.from_bytes(store.blobs.read(blob)))
    )


def plan_of(store: Store, dataset: Dataset) -> Plan:
    def load() -> Plan:
        plan = load_plan(store.blobs.read(dataset.plan))
        numbered = numbered_in(store, dataset)
        return replace(plan, numbered=numbered) if numbered else plan  # type: ignore[type-var]

    return _plans.get((dataset.plan.id, dataset.numbered, dataset.starts), load)
