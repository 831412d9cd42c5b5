"""Record each recipient of a dataset, and count its marks. Copies are rendered on download."""

from collections.abc import Iterator, Sequence

import numpy as np

from dyepack.carriers.combination import MARKS
from dyepack.domains.contract import Layout
from dyepack.errors import InputError
from dyepack.progress import Progress
from dyepack.randomness import seeds_of
from dyepack.releases.identities import exposures
from dyepack.releases.names import folded, look_alike
from dyepack.states import Marks
from dyepack.wording import timestamp
from dyepack_state.catalogue.copies import copy_name, layout_of, marks_in, view_of
from dyepack_state.catalogue.datasets import Dataset, get_dataset, releases_of
from dyepack_state.catalogue.portions import Portions
from dyepack_state.catalogue.recipients import (
    Copy,
    assign_places,
    copies_at,
    find_copies,
    record_changed,
)
from dyepack_state.catalogue.seeds import alike_places
from dyepack_state.jobs.leases import Fields, Lease
from dyepack_state.jobs.requests import IssuanceRequest
from dyepack_state.store import Store
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.checking import checked, not_for_new_recipients
from dyepack_worker.tasks.contract import FanOut, Finished
from dyepack_worker.tasks.loading import engine_of
from dyepack_worker.tasks.portions import give_shares
from dyepack_worker.tasks.sharding import shard_size

_MOST_LISTED = 1000
_MOST_SIMILAR_NAMES = 10
_MOST_MEASURED = 100
_MOST_MEASURED_POINTS = 200_000_000


def start(lease: Lease, request: IssuanceRequest, progress: Progress) -> Finished | FanOut:
    """Issue the dataset to these names, in shards if there are many."""
    store, tenant = lease.store, lease.tenant
    names = list(dict.fromkeys(request.recipients))
    dataset = checked(store, get_dataset(store, tenant, request.dataset), progress)
    names, shared = admit(store, dataset, names, request.leave_out)
    size = shard_size(store, dataset, len(names))
    if len(names) > size:
        inputs = [
            {"names": names[first : first + size], "listed": max(_MOST_LISTED - first, 0)}
            for first in range(0, len(names), size)
        ]
        return FanOut(shared, inputs, "issuing copies")
    progress(0.1, "issuing copies")
    output = shard(store, tenant, shared, {"names": names, "listed": _MOST_LISTED})
    return merge(store, tenant, shared, [output])


def admit(
    store: Store, dataset: Dataset, names: Sequence[str], leave_out: bool
) -> tuple[list[str], Fields]:
    """Give the names their shares. Return those who get any of it, and what the shards share."""
    if dataset.fault and len(find_copies(store, dataset, names)) < len(names):
        raise InputError(not_for_new_recipients(dataset))
    left_out, warnings = give_shares(store, dataset, names, leave_out)
    given = [name for name in names if name not in left_out]
    shared = {"dataset": dataset.id, "issued": len(given), "before": dataset.recipients}
    return given, shared | {"left_out": list(left_out)[:_MOST_LISTED], "warnings": warnings}


def shard(store: Store, tenant: str, shared: Fields, given: Fields) -> Fields:
    """Record some of the names as recipients, and store how many marks each one's copy has."""
    places = assign_places(store, get_dataset(store, tenant, shared["dataset"]), given["names"])
    dataset = get_dataset(store, tenant, shared["dataset"])
    seeds = seeds_of(bytes.fromhex(dataset.secret), given["names"])
    changed = np.zeros(len(places), np.int64)
    if MARKS in dataset.carriers:
        changed = engine_of(store, dataset).among(seeds.__getitem__).changed(np.argsort(places))
        for at, count in _marks_in_shares(store, dataset, given["names"], places):
            changed[at] = count
    record_changed(store, dataset, np.sort(places).tolist(), changed.tolist())
    return {"places": places[: given["listed"]]}


def _marks_in_shares(
    store: Store, dataset: Dataset, names: Sequence[str], places: Sequence[int]
) -> Iterator[tuple[int, int]]:
    """For each name with a limited share: its rank by place, and the marks that it is shown."""
    limited = set(Portions.of(store, dataset).ever_limited(names))
    for rank, at in enumerate(np.argsort(places).tolist() if limited else ()):
        if names[at] in limited and not (view := view_of(store, dataset, names[at])).is_whole:
            yield rank, len(marks_in(store, dataset, names[at], view))


def merge(store: Store, tenant: str, shared: Fields, outputs: Sequence[Fields]) -> Finished:
    """List the first copies that were issued, with their effect on the data and any warnings."""
    dataset = get_dataset(store, tenant, shared["dataset"])
    places = [place for output in outputs for place in output["places"]]
    copies = copies_at(store, dataset, places)
    measured = min(_MOST_MEASURED, max(_MOST_MEASURED_POINTS // dataset.summary["points"], 1))
    effects = _largest_effects(store, dataset, [x.recipient for x in copies[:measured]])
    catalogue = CatalogueAdapter(store, tenant, dataset.owner_id)
    warnings = [
        *shared.get("warnings", ()),
        *([not_for_new_recipients(dataset)] if dataset.fault else []),
        *_similar_name_warnings(store, dataset, shared.get("before", 0), copies),
        *exposures(catalogue, catalogue.release(dataset.id), [x.recipient for x in copies]),
    ]
    if effects and shared["issued"] > measured:
        warnings.append(f"The effects are the largest in the first {measured} of these copies.")
    if not (dataset.lineup or dataset.study) and (
        unmarked := sum(copy.changed == 0 for copy in copies)
    ):
        warnings.append(
            f"{unmarked:,} of the copies listed have no mark at all, so a leak of one could not be "
            "traced. The file is too short for this rate."
        )
    listed = [
        {
            "recipient": x.recipient,
            "changed": x.changed,
            "issued_at": timestamp(x.issued_at),
            "filename": copy_name(store, dataset, x.recipient),
        }
        for x in copies
    ]
    return Finished(
        {
            "dataset": dataset.id,
            "issued": shared["issued"],
            "copies": listed,
            "left_out": shared.get("left_out", []),
            "effects": effects,
            "warnings": warnings,
        }
    )


def _similar_name_warnings(
    store: Store, dataset: Dataset, before: int, copies: Sequence[Copy]
) -> Iterator[str]:
    """Warn of each new name that is nearly that of another recipient of the collection.

    `before` is the number of recipients that the dataset had before this issuance.
    """
    releases = releases_of(store, dataset.tenant, dataset.collection)
    found, names = 0, {copy.place: copy.recipient for copy in copies}
    for place, other, at in alike_places(store, dataset, before, releases, names)[:_MOST_LISTED]:
        (new,), (known,) = copies_at(store, dataset, [place]), copies_at(store, other, [at])
        if folded(new.recipient) == folded(known.recipient):
            if (found := found + 1) > _MOST_SIMILAR_NAMES:
                yield "More of the new names look like others in the same way."
                return
            yield look_alike(new.recipient, known.recipient)


def _largest_effects(store: Store, dataset: Dataset, names: Sequence[str]) -> dict[str, float]:
    """Measure how these recipients' marks change the data, and keep each measure's maximum."""
    layout = layout_of(store, dataset)
    largest: dict[str, float] = {}
    if type(layout).effects is Layout.effects or MARKS not in dataset.carriers:
        return largest
    seeds = seeds_of(bytes.fromhex(dataset.secret), names)
    engine = engine_of(store, dataset).among(seeds.__getitem__)
    for number in range(len(names)):
        copy = engine.copies(np.array([number]), np.dtype(np.int16))[0]
        for name, value in layout.effects(Marks.between(engine.plan.original, copy)).items():
            largest[name] = max(largest.get(name, value), value)
    return {name: float(value) for name, value in largest.items()}
