"""The real ids of the people whom a verdict found. This module loads no JIT."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from dyepack.attribution.people import PeopleFound
from dyepack.domains.contract import RowIndex
from dyepack.errors import InputError
from dyepack.files.sources import NO_LIMITS
from dyepack_state.catalogue.copies import as_source, carriers_of, layout_of
from dyepack_state.catalogue.datasets import Dataset, get_dataset
from dyepack_state.errors import NotFound
from dyepack_state.recent import Recent
from dyepack_state.store import Store

_indexes: Recent[RowIndex | None] = Recent(2)


@dataclass
class Person:
    """One person whose records are in one file."""

    id: str
    dataset: str
    is_sure: bool = False
    columns: dict[str, None] = field(default_factory=dict)  # an ordered set


def row_index_of(store: Store, dataset: Dataset) -> RowIndex | None:
    """Return who is in a dataset: as it was stored, or else as its original says."""

    def read() -> RowIndex | None:
        if carriers := carriers_of(store, dataset):
            return carriers.lineup
        with suppress(InputError):
            source = replace(as_source(store, dataset.original), limits=NO_LIMITS)
            return layout_of(store, dataset).lineup(source)
        return None

    return _indexes.get(dataset.layout.id, read)


def is_sampled(store: Store, tenant: str, dataset: str) -> bool:
    """Tell whether a dataset is so large that only some of its people can be named."""
    index = row_index_of(store, get_dataset(store, tenant, dataset))
    return bool(index and index.is_sample)


def name_people(store: Store, tenant: str, found: Iterable[Mapping[str, Any]]) -> list[Person]:
    """Return each person once, given the fields of every `PeopleFound` in one file.

    It raises InputError if a dataset has been deleted, since its ids went with it.
    """
    people: dict[tuple[str, str], Person] = {}
    for one in (PeopleFound(**fields) for fields in found):
        try:
            dataset = get_dataset(store, tenant, one.dataset)
        except NotFound:
            raise InputError(
                f"Dataset {one.dataset} has been deleted, so its people can no longer be listed."
            ) from None
        index = row_index_of(store, dataset)
        # Ids are an owner's own, but the number of a row means nothing in another file.
        scope = dataset.owner_id if index and index.ids else dataset.collection
        for id, is_sure in one.ids(index, dataset.owner, dataset.summary["people"]).items():
            person = people.setdefault((scope, id), Person(id, dataset.id))
            person.is_sure |= is_sure
            if one.places != "ids" or not person.columns:
                person.columns |= dict.fromkeys(one.columns)
    return list(people.values())
