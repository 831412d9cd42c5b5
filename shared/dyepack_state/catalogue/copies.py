"""A recipient's copy, rendered on demand from the stored original. This module loads no JIT.

The recipient's share and the withdrawals are looked up each time, so they hold for old links too.
"""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from dyepack.carriers.arranging import Carriers
from dyepack.compat.layouts import load_layout, with_keys
from dyepack.domains.contract import Layout
from dyepack.domains.differences.listing import differences_csv
from dyepack.domains.views import View
from dyepack.errors import NotGiven
from dyepack.files.sources import NO_LIMITS, Limits, Source
from dyepack.records import Record
from dyepack.releases.portions import Population, Portion, shown_marks
from dyepack.releases.rendering import render_view
from dyepack.releases.studies.records import RecordKeys
from dyepack.schemes.contract import Plan
from dyepack.schemes.stored import load_plan
from dyepack.states import Marks
from dyepack.tabular.identity import split_key
from dyepack.tabular.table import NARROWEST
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.datasets import Dataset, each_dataset, find_datasets, get_dataset
from dyepack_state.catalogue.portions import Portions
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.seeds import numbered_in, seed_of
from dyepack_state.catalogue.studies import datasets_beside
from dyepack_state.catalogue.withdrawals import withdrawals_of
from dyepack_state.errors import NotFound
from dyepack_state.keys.sealing import Key
from dyepack_state.recent import Recent
from dyepack_state.store import Store

_MOST_CELLS_AT_ONCE = 2_000_000
_turn = threading.Lock()

_plans: Recent[Plan] = Recent(2)
_layouts: Recent[Layout] = Recent(2)
_carriers: Recent[Carriers] = Recent(2)
_keyed_layouts: Recent[Layout] = Recent(2)
_records: Recent[RecordKeys] = Recent(2)
_widened: Recent[View] = Recent(8)
_populations: Recent[Population] = Recent(4)


def open_copy(
    store: Store, dataset: Dataset, recipient: str, view: View | None = None
) -> Iterator[bytes]:
    """The file, piece by piece. NotFound and NotGiven are raised here, before the first piece.

    `view` is the recipient's `view_of` the dataset, for a caller that has looked it up already.
    """
    dataset = _issued(store, dataset, recipient)
    render = partial(
        render_for, store, dataset, recipient, view or view_of(store, dataset, recipient)
    )
    details = dataset.summary["details"]
    is_held = dataset.summary["kind"] == "table" and "sampled_rows" not in details
    cells = details.get("rows", 0) * max(details.get("columns", 0), NARROWEST)
    return _in_turn(render) if is_held and cells > _MOST_CELLS_AT_ONCE else render()


def _in_turn(render: Callable[[], Iterator[bytes]]) -> Iterator[bytes]:
    """Yield a copy of a table that is held in memory, starting only one such copy at a time.

    Making it takes several times the file's size, most of which is freed by its first piece.
    """
    with _turn:
        pieces = render()
        first = next(pieces, b"")
    yield first
    yield from pieces


def render_for(store: Store, dataset: Dataset, recipient: str, view: View) -> Iterator[bytes]:
    """Render a view of the copy that a name has, or would have. Only `open_copy` hands one out."""
    layout = (layout_of if view.is_whole else keyed_layout)(store, dataset)
    source, plan = _original(store, dataset), plan_of(store, dataset)
    key, secret = bytes.fromhex(dataset.key), bytes.fromhex(dataset.secret)
    carriers, seed = carriers_of(store, dataset), seed_of(dataset, recipient)
    return render_view(source, layout, plan, key, carriers, secret, seed, view)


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


def open_changes(
    store: Store, dataset: Dataset, recipient: str, view: View | None = None
) -> Iterator[bytes]:
    """What the copy's marks change, as CSV. Its places and ids are the original's."""
    dataset = _issued(store, dataset, recipient)
    view = view or view_of(store, dataset, recipient)
    marks, source = marks_in(store, dataset, recipient, view), _original(store, dataset)
    found = layout_of(store, dataset).differences(source, marks) if len(marks) else ()
    if view.columns is not None:
        population = population_of(store, dataset)
        shown = {population.header[at] for at in population.shown_columns(view)}
        found = (change for change in found if change.column in shown)
    return differences_csv(found)


def marks_in(store: Store, dataset: Dataset, recipient: str, view: View) -> Marks:
    """Return those of a recipient's marks that a view of its copy shows."""
    marks = plan_of(store, dataset).marks(bytes.fromhex(dataset.key), seed_of(dataset, recipient))
    if view.is_whole:
        return marks
    shown = shown_marks(keyed_layout(store, dataset), population_of(store, dataset), view, marks)
    return Marks(marks.points[shown], marks.states[shown])


def _issued(store: Store, dataset: Dataset, recipient: str) -> Dataset:
    if not find_copies(store, dataset, [recipient]):
        raise NotFound("recipient")
    # If it was read before its first recipient, its plan could still be replaced.
    return dataset if dataset.recipients else get_dataset(store, dataset.tenant, dataset.id)


def _original(store: Store, dataset: Dataset) -> Source:
    return replace(as_source(store, dataset.original), limits=NO_LIMITS)


def view_of(store: Store, dataset: Dataset, recipient: str) -> View:
    """Return the view of a recipient's copy. NotGiven says that it gets nothing of the file."""
    history = Portions.of(store, dataset).history(dataset, recipient)
    portion = history[-1].portion if history else Portion()
    return view_with(store, dataset, portion, withdrawn_from(store, dataset))


def is_given(store: Store, dataset: Dataset, recipient: str) -> bool:
    """Tell whether a recipient's share and the withdrawals leave it anything of a dataset."""
    try:
        view_of(store, dataset, recipient)
    except NotGiven:
        return False
    return True


def view_with(
    store: Store,
    dataset: Dataset,
    portion: Portion,
    withdrawn: Collection[str],
    study: Sequence[Dataset] | None = None,
) -> View:
    """Return the view that gives this portion of a dataset, without these people.

    `study` has the datasets that it goes out with, if their study is not stored yet.
    """
    if portion.is_whole and not withdrawn:
        return View()
    population, wanted = population_of(store, dataset), View(portion.people, withdrawn)
    if not wanted.is_whole and is_linked(dataset, population):
        tables = linked_tables(store, dataset) if study is None else study
        people = None if portion.people is None else tuple(portion.people)
        question = tuple(x.layout.id for x in tables), people, frozenset(withdrawn)
        wanted = _widened.get(question, partial(_widen, store, tables, wanted))
    return population.view(portion, wanted)


def _widen(store: Store, tables: Sequence[Dataset], view: View) -> View:
    return records_in(store, tables).widened(view)


def view_digest(dataset: Dataset, view: View) -> str | None:
    """Return a keyed digest that tells a view from any other, or None for the whole copy."""
    if view.is_whole:
        return None
    people = None if view.people is None else sorted(view.people)
    text = ascii((people, sorted(view.without), view.columns, sorted(view.kinds)))
    return Key(bytes.fromhex(dataset.key)).digest("view", text.encode())[:16].hex()


def withdrawn_from(store: Store, dataset: Dataset) -> set[str]:
    """Return the ids of all who have withdrawn from the data of this dataset's owner."""
    withdrawals = withdrawals_of(store, dataset.tenant, dataset.owner_id)
    return {person for withdrawal in withdrawals for person in withdrawal.people}


def population_of(store: Store, dataset: Dataset) -> Population:
    """Return who is in a dataset. Unless it has pseudonyms or order, this reads its original."""

    def load() -> Population:
        layout, carriers = keyed_layout(store, dataset), carriers_of(store, dataset)
        lineup = carriers.lineup if carriers else layout.lineup(_original(store, dataset))
        if lineup and lineup.is_sample and (own := layout.lineup(_original(store, dataset))):
            lineup = replace(lineup, every_key=own.every_key)
        kind, in_study = dataset.summary["kind"], dataset.study is not None
        found = Population.of(layout, lineup, kind, dataset.owner, dataset.filename, in_study)
        return replace(found, in_path=dataset.keys_in_path)

    return _populations.get(dataset.layout.id, load)


def keyed_layout(store: Store, dataset: Dataset) -> Layout:
    """Return a dataset's layout with its header and keys, which an old release did not store."""
    source = _original(store, dataset)
    stated = dataset.summary["details"].get("id_column") or dataset.options.get("id_column")
    return _keyed_layouts.get(
        dataset.layout.id, lambda: with_keys(layout_of(store, dataset), source, stated)
    )


def is_linked(dataset: Dataset, population: Population) -> bool:
    """Tell whether it may take a study's other tables to say whose a row or a sample is."""
    by_record = population.by_record or any(split_key(key)[0] for key in population.in_path)
    return dataset.study is not None and (by_record or not population.is_table)


def linked_tables(store: Store, dataset: Dataset) -> list[Dataset]:
    """Return the datasets that went out in a study with this one.

    Other releases are left out, since each may number its visits anew.
    """
    if ids := datasets_beside(store, dataset.tenant, dataset.owner_id, dataset.id):
        return list(find_datasets(store, dataset.tenant, ids).values())
    others = each_dataset(store, dataset.tenant, dataset.owner_id)
    return [other for other in others if other.study == dataset.study]


def records_in(store: Store, datasets: Sequence[Dataset]) -> RecordKeys:
    """Return the keys in these datasets' tables, which say whose each record or sample is."""
    tables = [dataset for dataset in datasets if dataset.summary["kind"] == "table"]
    layouts = (layout_of(store, x).with_original(_original(store, x)) for x in tables)
    in_paths = [dataset.keys_in_path for dataset in tables]
    return _records.get(tuple(x.layout.id for x in datasets), lambda: RecordKeys(layouts, in_paths))


def as_source(store: Store, blob: Blob) -> Source:
    most = store.settings
    limits = Limits(
        most.max_upload_bytes,
        most.max_unpacked_bytes,
        lines=most.max_lines,
        held_bytes=most.max_held_bytes,
        held_cells=most.max_held_cells,
    )
    name = blob.name or "The file"
    return Source(name, lambda: store.blobs.open(blob), limits, scratch=most.scratch)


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
