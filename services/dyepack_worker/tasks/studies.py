"""The steps that registering a study adds to registering several files.

`prepare` unpacks the folder and says which files to register. Workers register those side by side,
as they do any files, and `finish` then stores the study's record. Until then there is no study,
and a job that is run again finds the datasets that it has made.
"""

import hashlib
import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from posixpath import basename
from typing import Any

from dyepack.carriers.choice import NOT_ANONYMISATION
from dyepack.carriers.pseudonyms.people import number_people
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import family_of, recognise
from dyepack.domains.row_index import with_keys
from dyepack.errors import InputError
from dyepack.planning.forecasts import Threat
from dyepack.progress import Progress
from dyepack.records import Record
from dyepack.releases.budgets import shared_rates, study_budget
from dyepack.releases.carrier_choice import known_people
from dyepack.releases.portions import Population
from dyepack.releases.reading import read
from dyepack.releases.specs import TableSpecs
from dyepack.releases.studies.contents import is_document
from dyepack.releases.studies.folders import Change, FolderPlan, FolderPlanner
from dyepack.releases.studies.plan import StudyPlan
from dyepack.schemes.settings import Settings
from dyepack.wording import listed, timestamp
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue import datasets
from dyepack_state.catalogue.copies import as_source
from dyepack_state.catalogue.models import get_model
from dyepack_state.catalogue.owners import Owner
from dyepack_state.catalogue.studies import (
    Study,
    StudyEntry,
    create_study,
    datasets_in,
    files_of,
    get_study,
    study_id,
)
from dyepack_state.catalogue.withdrawals import withdrawals_of
from dyepack_state.jobs.leases import Fields
from dyepack_state.jobs.requests import DatasetRequest
from dyepack_state.keys.sealing import new_id
from dyepack_state.store import Store
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.folders import Folder
from dyepack_worker.tasks.loading import core_request, stated
from dyepack_worker.tasks.portions import share_faults, state_shares

_CHECKED_FIRST_BYTES = 16 << 20


@dataclass(frozen=True)
class Prepared:
    """A study that has been planned, and whose files are ready to be registered."""

    shared: dict[str, Any]  # all that `finish` needs
    each: Sequence[DatasetRequest]  # for each file to register
    groups: Sequence[dict[str, Any]]  # what was decided for each of those
    plan: StudyPlan | None = None  # None if nothing has changed


def planner_of(folder: Folder, request: DatasetRequest) -> FolderPlanner:
    """Return what plans a folder with the options of a request."""
    lists = [blob and blob.sha256 for blob in (request.protect, request.pedigree)]
    return FolderPlanner(
        folder.sources(),
        folder.name,
        TableSpecs(**request.spec),
        stated(request.options),
        request.carriers,
        [request.settings, request.threat, request.model, request.separate, lists, folder.name],
        FolderPlan.from_fields(folder.earlier.plan) if folder.earlier else None,
        {path: entry.asked for path, entry in folder.unchanged.items()},
    )


def prepare(
    store: Store,
    tenant: str,
    owner: Owner,
    request: DatasetRequest,
    folder: Folder,
    progress: Progress,
    is_afresh: bool = False,
) -> Prepared:
    """Plan a study, and return the files to register: with `is_afresh`, the unchanged too."""
    earlier, planner = folder.earlier, planner_of(folder, request)
    planner = replace(planner, unchanged={}) if is_afresh else planner
    spec = planner.spec
    asked = [
        planner.settings,
        planner.options,
        planner.carriers,
        spec.keys,
        spec.tables,
        request.file.name,
    ]
    digest = hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:24]
    shared: dict[str, Any] = {"spec": request.spec, "warnings": folder.warnings}
    if (
        earlier
        and (earlier.asked, earlier.name) == (digest, folder.name)
        and folder.is_as_before
        and not is_afresh
    ):
        return Prepared(shared | {"same": earlier.id}, [], [])
    progress(0.05, "finding the keys")
    try:
        plan, changes = planner.plan(is_asked_anew=bool(earlier and earlier.asked != digest))
    except InputError as error:
        causes = _share_causes(store, tenant, owner, planner, None)
        raise InputError("\n".join([str(error), *causes])) from error
    # The shares are checked in any case once the datasets are there. A small study is spared that.
    is_small = is_afresh or sum(blob.size for blob in folder.new_blobs) <= _CHECKED_FIRST_BYTES
    if (
        is_small
        and not planner.unchanged
        and (causes := _share_causes(store, tenant, owner, planner, changes))
    ):
        raise InputError("\n".join(causes))
    to_register = [change for change in changes if change.file.action == "register"]
    each = file_requests(store, tenant, request, folder, plan, to_register)
    changed = {change.file.path for change in changes}
    kept = [entry for path, entry in folder.unchanged.items() if path not in changed]
    progress(0.1, "choosing the number of marks")
    budget, rates = _rates(store, tenant, owner, folder, each, to_register, kept)
    collection, forerunners = _forerunners(store, tenant, owner, folder, each, to_register, kept)
    groups = [
        {"collection": collection, "study": folder.name, "table": change.table}
        | {"mentioned": change.file.mentioned, "forerunners": earlier_ids}
        | {"keys_in_path": [id.key for id in change.path_ids if id.folder]}
        | rate
        for change, rate, earlier_ids in zip(to_register, rates, forerunners, strict=True)
    ]
    entries = [_entry(folder, x) for x in changes if x.file.action != "omit"]
    has_pseudonyms = bool(plan.study.carriers.get("pseudonyms"))
    study = Study(
        *("", tenant, owner.id, owner.name, folder.name, 0.0, collection, folder.root, 0, 0),
        *(plan.to_fields(), digest, budget, earlier.id if earlier else None),
        id_in_name=has_pseudonyms
        and bool(plan.study.ids and plan.study.ids.mentioned_in_text(request.file.name)),
    )
    omitted = [x.file for x in changes if x.file.action == "omit"]
    shared["warnings"] = [
        *folder.warnings,
        *(f"Left out, as {x.reason}: {listed([y.path for y in omitted])}." for x in omitted[:1]),
        *plan.study.warnings,
        *filter(None, [rate.pop("shortfall", None) for rate in groups]),
    ]
    if has_pseudonyms and not earlier:
        shared["warnings"].append(f"Each recipient gets its own pseudonyms. {NOT_ANONYMISATION}")
    if taken := [
        x for x, is_on in plan.study.carriers.items() if is_on and x not in request.carriers
    ]:
        shared["warnings"].append(
            f"As it was last time, this is issued with {' and '.join(f'`{x}`' for x in taken)}. "
            f"Give `{taken[0]}=false` to stop."
        )
    shared |= {"study": asdict(study), "kept": [entry.number for entry in kept]}
    return Prepared(shared | {"entries": list(map(asdict, entries))}, each, groups, plan.study)


def _share_causes(
    store: Store,
    tenant: str,
    owner: Owner,
    planner: FolderPlanner,
    changes: Sequence[Change] | None,
) -> list[str]:
    """Say what is wrong with the spec's shares, given the `changes` that list every file.

    If the study could not be planned, it is planned here with no options, to find those causes too.
    """
    spec, sources = planner.spec, {file.name: file for file in planner.files}
    if not any(spec.recipients.values()):
        return []

    def population(change: Change) -> Population:
        file = change.file
        if file.action != "register":
            return Population(None)
        source = sources[file.path]
        original = read(Request(source, bytes(32), ReadOptions(**file.options)))
        lineup = original.layout.lineup(source)
        lineup = lineup and with_keys(lineup, file.mentioned)
        kind = original.summary.kind
        return Population.of(original.layout, lineup, kind, owner.name, basename(file.path), True)

    with suppress(InputError):  # What is wrong with a file is said elsewhere.
        if changes is None:
            plain = TableSpecs(keys=spec.keys)
            planner = replace(planner, options={}, carriers={}, earlier=None, unchanged={})
            try:
                changes = replace(planner, spec=plain).plan()[1]
            except InputError:
                changes = replace(planner, spec=TableSpecs()).plan()[1]
        withdrawn = {x for one in withdrawals_of(store, tenant, owner.id) for x in one.people}
        tables = ((change.table, population(change)) for change in changes)
        if faults := share_faults(tables, {"recipients": spec.recipients}, withdrawn):
            return [str(spec.refusal(faults))]
    return []


def file_requests(
    store: Store,
    tenant: str,
    request: DatasetRequest,
    folder: Folder,
    plan: FolderPlan,
    changes: Sequence[Change],
) -> list[DatasetRequest]:
    """Return a request for each file. A panel, a pedigree and the like go only where they fit."""
    common = replace(
        request,
        settings=stated(request.settings),
        carriers=plan.study.carriers,
        spec={**request.spec, "recipients": {}},
        study=None,
        unchanged={},
    )
    each = [replace(common, file=folder.blob(x.file.path), options=x.file.options) for x in changes]
    if not (request.model or request.protect or request.pedigree):
        return each
    families = [_family(store, one) for one in each]
    panel = request.model and store.blobs.read(get_model(store, tenant, request.model).panel)
    of_panel = panel and family_of(Record.from_bytes(panel).kind)
    has_genotypes = any(x.action == "register" and not x.tables for x in plan.study.files)
    return [
        replace(
            one,
            model=one.model if family == of_panel else None,
            pedigree=one.pedigree if family == "genotypes" else None,
            protect=None if family == "tables" and has_genotypes else one.protect,
        )
        for one, family in zip(each, families, strict=True)
    ]


def _family(store: Store, request: DatasetRequest) -> str:
    return recognise(as_source(store, request.file), ReadOptions(**request.options))


def _entry(folder: Folder, change: Change) -> StudyEntry:
    """Return a file's entry, which still lacks its dataset and the numbers of its path's ids."""
    blob = folder.blob(change.file.path)
    return StudyEntry(
        folder.digests[change.file.path],
        blob.size,
        change.table,
        blob=blob if change.file.action == "pass" else None,
        asked=change.basis,
        is_document=change.file.action == "pass"
        and (
            is_document(change.file.path) or not blob.size or change.file.path in folder.databases
        ),
        path_ids=list(map(asdict, change.path_ids)),
        tables_under=folder.databases.get(change.file.path),
    )


def _rates(
    store: Store,
    tenant: str,
    owner: Owner,
    folder: Folder,
    each: Sequence[DatasetRequest],
    changes: Sequence[Change],
    kept: Sequence[StudyEntry],
) -> tuple[Fields | None, list[dict[str, Any]]]:
    """Return the budget of the study's tables, and each file's rate and forecast, if any."""
    budget = folder.earlier.budget if folder.earlier else None
    rates: list[dict[str, Any]] = [{} for _ in each]
    if not each or each[0].carriers.get("exact"):
        return budget, rates
    settings, threat = Settings(**each[0].settings), Threat(**each[0].threat)
    if not settings.can_share_rate:
        return None, rates
    files = [core_request(store, tenant, one, bytes.fromhex(owner.secret)) for one in each]
    are_tables = [_family(store, one) == "tables" for one in each]
    tables: dict[str, list[Any]] = {}
    for at in (at for at, is_table in enumerate(are_tables) if is_table):
        tables.setdefault(changes[at].table, []).append((files[at], each[at].file.size))
    new_bytes = sum(size for own in tables.values() for _, size in own)
    # What is added to a study has its marks at the same rate, with no new run of the planner.
    is_addition = budget and new_bytes <= sum(entry.size for entry in kept if entry.dataset)
    shortfall = None
    if tables and (each[0].threat or not is_addition):
        # A file that cannot be marked may have another carrier. If not, its own task refuses it.
        with suppress(InputError):
            if planned := study_budget(tables, settings, threat):
                budget, shortfall = asdict(planned), planned.forecast.shortfall
    for at, change in enumerate(changes):
        if budget and are_tables[at]:
            rate = budget["higher"].get(change.table, budget["rate"])
            rates[at] = {"rate": rate, "forecast": budget["forecast"], "shortfall": shortfall}
    others = [at for at, is_table in enumerate(are_tables) if not is_table]
    sizes = [each[at].file.size for at in others]
    shared = shared_rates([files[at] for at in others], sizes, settings, threat)
    for at, own in zip(others, shared, strict=True):
        rates[at] = own
    return budget, rates


def _forerunners(
    store: Store,
    tenant: str,
    owner: Owner,
    folder: Folder,
    each: Sequence[DatasetRequest],
    changes: Sequence[Change],
    kept: Sequence[StudyEntry],
) -> tuple[str, list[list[str]]]:
    """Return the study's collection, and for each file the datasets whose place it may take.

    Those are its table's files that are gone, all datasets of no table that is here, and the file
    itself, which must keep its marks if it gets other keys or carriers.
    """
    ids = set(datasets.dataset_ids(store, tenant, owner.id)).difference(datasets_in(kept))
    others = datasets.find_datasets(store, tenant, sorted(ids)).values()
    sent = {(one.file.name, one.file.sha256) for one in each}
    digests = {digest for _, digest in sent}
    known = [x.collection for x in others if x.original.sha256 in digests and not x.separate]
    collection = folder.earlier.collection if folder.earlier else next(iter(known), new_id("col"))
    here = {entry.table for entry in kept} | {change.table for change in changes}
    gone = [x for x in others if (x.original.name, x.original.sha256) not in sent]
    of_table = {
        table: [x.id for x in gone if x.table == table or x.table not in here] for table in here
    }
    itself: dict[tuple[str, str], list[str]] = {}
    for dataset in others:
        itself.setdefault((dataset.original.name, dataset.original.sha256), []).append(dataset.id)
    return collection, [
        [*of_table[change.table], *itself.get((one.file.name, one.file.sha256), ())]
        for change, one in zip(changes, each, strict=True)
    ]


def finish(
    store: Store, tenant: str, shared: Fields, results: Sequence[Fields]
) -> tuple[Fields, datasets.Dataset]:
    """Store the study whose new files were registered with these `results`.

    Return the job's result about the study as a whole, and its first dataset.
    """
    if "same" in shared:
        study = get_study(store, tenant, shared["same"])
        entries = files_of(store, study)
    else:
        study, found = Study(**shared["study"]), iter(results)
        new = [
            StudyEntry(**x | ({"blob": Blob(**x["blob"])} if x["blob"] else _registered(x, found)))
            for x in shared["entries"]
        ]
        entries = [*files_of(store, study, shared["kept"]), *_with_numbers(store, study, new)]
        has_carriers = any(result["carriers"] for result in results)
        if results and not (
            has_carriers or any(x.carriers for x in _datasets(store, study, entries))
        ):
            raise InputError(
                f"No value of {study.name} can be marked, so every copy would be the same. With "
                "`pseudonyms`, each copy has its own ids."
            )
    shares = _shares(store, tenant, study, entries, shared["spec"])
    study = replace(
        study,
        id=study_id(store, study, entries),
        created_at=time.time(),
        file_count=sum(not path.endswith("/") for entry in entries for path in entry.digests),
        size=sum(entry.size for entry in entries),
    )
    study = create_study(store, study, entries)
    shown = ("id", "name", "owner", "collection", "follows", "size", "recipients")
    described = {name: getattr(study, name) for name in shown} | {
        "created_at": timestamp(study.created_at),
        "files": study.file_count,
        "keys": FolderPlan.from_fields(study.plan).study.spec_keys(),
        "warnings": list(dict.fromkeys(shared["warnings"])),
    }
    first = datasets.get_dataset(store, tenant, datasets_in(entries)[0])
    return {"study": described, "id_in_name": study.id_in_name, **shares}, first


def _datasets(store: Store, study: Study, entries: Sequence[StudyEntry]) -> list[datasets.Dataset]:
    return list(datasets.find_datasets(store, study.tenant, datasets_in(entries)).values())


def _registered(entry: Fields, results: Iterator[Fields]) -> dict[str, Any]:
    """Return the fields that a file's entry takes from the next of the results."""
    result = next(results)
    own = [{"key": key} for key in result.get("person_in_name", ()) if not entry["path_ids"]]
    is_noisy = (
        result["settings"].get("epsilon") is not None and result["settings"]["scheme"] == "sites"
    )
    return {
        "dataset": result["dataset"],
        "path_ids": [*entry["path_ids"], *own],
        "is_stored": not is_noisy,
    }


def _with_numbers(store: Store, study: Study, entries: Sequence[StudyEntry]) -> list[StudyEntry]:
    """Give each id in a path the number that it has in the owner's datasets."""
    keys = sorted({id["key"] for entry in entries for id in entry.path_ids})
    if not (keys and study.plan["study"]["carriers"].get("pseudonyms")):
        return list(entries)
    people = number_people(
        keys, known_people(CatalogueAdapter(store, study.tenant, study.owner_id))
    )
    numbers = {
        key: {"shape": people.shapes[shape], "number": int(number)}
        for key, shape, number in zip(keys, people.shape, people.numbers, strict=True)
    }
    return [
        replace(x, path_ids=[{**id, **numbers[id["key"]]} for id in x.path_ids]) for x in entries
    ]


def _shares(
    store: Store, tenant: str, study: Study, entries: Sequence[StudyEntry], spec: Mapping[str, Any]
) -> Fields:
    """Store the shares that the spec states, and return them for the job's result."""
    if not (ids := datasets_in(entries)):
        raise InputError(f"{study.name} has no table about people, and no genotypes or trail.")
    if not spec.get("recipients"):
        return {}
    found = datasets.find_datasets(store, tenant, ids)
    tables: dict[str, list[datasets.Dataset]] = {}
    for entry in entries:
        tables.setdefault(entry.table, []).extend([found[entry.dataset]] if entry.dataset else [])
    return {"shares": state_shares(store, tables, spec, study.name)}
