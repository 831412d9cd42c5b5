"""Compare a leak with the stored shares of the accused."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from math import inf

from dyepack.attribution.alignments import FileMatch
from dyepack.attribution.excess import Given, LeakContents, excess_warnings
from dyepack.errors import InputError
from dyepack_state.catalogue.copies import (
    is_linked,
    keyed_layout,
    linked_tables,
    population_of,
    records_in,
)
from dyepack_state.catalogue.datasets import each_dataset
from dyepack_state.catalogue.portions import Portions
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.withdrawals import times_of, withdrawals_of
from dyepack_state.errors import NotFound
from dyepack_state.jobs.leases import Fields
from dyepack_state.store import Store
from dyepack_worker.tasks.catalogue import CatalogueAdapter


def leak_contents(
    catalogue: CatalogueAdapter, store: Store, matches: Sequence[FileMatch]
) -> list[Fields]:
    """List what a leak has of each dataset whose owner has any limited share or withdrawal."""
    found: list[Fields] = []
    for match in matches:
        # A trace must not fail for the sake of a warning.
        with suppress(InputError, NotFound):
            dataset = catalogue.dataset(match.dataset)
            if Portions.of(store, dataset).is_any_copy_cut():
                layout, population = keyed_layout(store, dataset), population_of(store, dataset)
                found.append(
                    asdict(LeakContents.of(dataset.id, layout, population, match.alignment))
                )
    return found


def more_than_given(
    catalogue: CatalogueAdapter, store: Store, accused: Sequence[str], contents: Sequence[Fields]
) -> list[str]:
    """Warn if the leak has people or columns of an owner's that none of the accused was issued."""
    by_owner: dict[str, list[LeakContents]] = {}
    warnings: list[str] = []
    with suppress(InputError, NotFound):
        for part in (LeakContents(**fields) for fields in (contents if accused else ())):
            by_owner.setdefault(catalogue.dataset(part.dataset).owner_id, []).append(part)
        for leak in by_owner.values():
            given = _given(catalogue, store, accused, leak)
            matched = (catalogue.dataset(part.dataset) for part in leak)
            kinds = given.kinds | {"table"}
            files = [x.table or x.filename for x in matched if x.summary["kind"] not in kinds]
            if given.kinds:
                warnings += excess_warnings(accused, leak, given, list(dict.fromkeys(files)))
    return warnings


def _given(
    catalogue: CatalogueAdapter, store: Store, accused: Sequence[str], leak: Sequence[LeakContents]
) -> Given:
    """Gather all that the accused were issued of the collections and studies that a leak is of."""
    matched = [catalogue.dataset(part.dataset) for part in leak]
    tenant, owner_id = matched[0].tenant, matched[0].owner_id
    related = {x.collection for x in matched} | {x.study for x in matched if x.study}
    portions, given = Portions(store, tenant, owner_id), Given()
    left_at = times_of(withdrawals_of(store, tenant, owner_id))
    people = list({person for part in leak for person in part.people})
    linked = (x for x in matched if is_linked(x, population_of(store, x)))
    tables = {table.id: table for x in linked for table in linked_tables(store, x)}
    with_records = cache(records_in(store, list(tables.values())).of)
    for dataset in each_dataset(store, tenant, owner_id):
        is_related = not related.isdisjoint((dataset.collection, dataset.study))
        for copy in find_copies(store, dataset, accused) if is_related else ():
            for period in portions.issued(dataset, copy):
                staying = (x for x in people if period.since < left_at.get(x, inf))
                listed = period.portion.people
                shared = None if listed is None else with_records(tuple(listed))
                given.add([x for x in staying if x not in given.people], shared)
                given.kinds.add(dataset.summary["kind"])
                if (columns := period.portion.columns) is None:
                    columns = [column["name"] for column in dataset.summary.get("columns", ())]
                    columns = columns or population_of(store, dataset).header
                given.columns.update(columns)
    return given
