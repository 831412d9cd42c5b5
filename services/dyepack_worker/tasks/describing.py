"""Say what registering some files would do, as a spec. Nothing is kept but the answer."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from dyepack.domains.contract import Layout, Original
from dyepack.domains.stored import load_layout
from dyepack.errors import InputError
from dyepack.progress import Progress
from dyepack.releases.descriptions import OF_THE_SCHEMA, ColumnDescription, describe_table
from dyepack.releases.registration import NOT_FOR_DIAGNOSIS
from dyepack.releases.related import find_related
from dyepack.schemes.settings import Settings
from dyepack.wording import counted
from dyepack_client.spec_writing import spec_text
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.copies import as_source, layout_of
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.owners import Owner, owner_as_if_made
from dyepack_state.errors import Damaged, NotFound
from dyepack_state.jobs.leases import Fields, Lease
from dyepack_state.jobs.requests import DatasetRequest, DescriptionRequest
from dyepack_state.store import Store
from dyepack_worker.tasks import studies
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.contract import Finished
from dyepack_worker.tasks.folders import Folder, is_study
from dyepack_worker.tasks.loading import stated as stated_options
from dyepack_worker.tasks.registration import FileRegistration, each_file, plan_together


@dataclass(frozen=True)
class _Outcome:
    """What one file is registered as, or would be."""

    original: Blob  # It may have been sent earlier, in another compression or encoding.
    layout: Layout
    summary: Mapping[str, Any]
    options: Mapping[str, Any]  # for reading: stated, or taken over
    wanted: Mapping[str, bool]
    settings: Mapping[str, Any]
    carriers: Sequence[str]
    warnings: Sequence[str]
    notes: Sequence[str]  # unlike warnings, they never quote the file, so a spec may hold them
    forecast: Mapping[str, Any] | None = None
    lineage: Mapping[str, Any] | None = None
    refusal: str | None = None
    same_people: Sequence[str] = ()  # other owners' datasets that are about its people or rows


def start(lease: Lease, request: DescriptionRequest, progress: Progress) -> Finished:
    """Go through registration for each file, and stop before anything would be stored."""
    store, tenant = lease.store, lease.tenant
    owner = owner_as_if_made(store, tenant, request.owner)
    if is_study(store, request):
        return _describe_study(lease, owner, request, progress)
    each = each_file(store, request)
    groups = plan_together(store, tenant, owner, each, progress) if request.more else [{}]
    outcomes = [
        _outcome(store, tenant, owner, one, group, progress)
        for one, group in zip(each, groups, strict=True)
    ]
    files = [_file(lease, one, outcome) for one, outcome in zip(each, outcomes, strict=True)]
    options = _shared_options(request, outcomes, files)
    for file, outcome in zip(files, outcomes, strict=True):
        own = _options_of(outcome, file) | file["chosen"]
        file["chosen"] = {name: value for name, value in own.items() if name not in options}
    uploads = {"protect": request.protect, "pedigree": request.pedigree}
    named = {name: blob.name for name, blob in uploads.items() if blob}
    text = spec_text(options | named, files, request.spec.get("recipients", ()))
    return Finished({"spec": text, "options": options, "files": files})


def _describe_study(
    lease: Lease, owner: Owner, request: DescriptionRequest, progress: Progress
) -> Finished:
    """Describe a study's keys, and each of its tables. The largest partition stands for all."""
    store, tenant = lease.store, lease.tenant
    folder = Folder(store, tenant, owner.id, request)
    try:
        folder.unpack()
        prepared = studies.prepare(store, tenant, owner, request, folder, progress, is_afresh=True)
        by_size = sorted(
            zip(prepared.each, prepared.groups, strict=True), key=lambda x: x[0].file.size
        )
        tables = {group["table"]: (one, group) for one, group in by_size}
        counts, files = Counter(group["table"] for group in prepared.groups), []
        for table, (one, group) in sorted(tables.items()):
            outcome = _outcome(store, tenant, owner, one, group, progress)
            stated = request.spec.get("tables", {}).get(table, {})
            file: dict[str, Any] = _file(lease, one, outcome) | {"filename": table, "chosen": {}}
            # What the study's other tables make it keep is found again, and is not the owner's.
            file["keep"] = list(stated.get("keep", ()))
            if table != one.file.name:
                file["notes"] = [f"It has {counted(counts[table], 'partition')} with rows."]
            file["forecast"] = None  # The study's own stands for all of its tables.
            files.append(file)
    finally:
        folder.discard()
    plan = prepared.plan
    assert plan
    owners = {"owner": request.owner, "model": request.model, "separate": request.separate or None}
    options = {
        **stated_options(request.options),
        **request.settings,
        **request.threat,
        **plan.carriers,
    }
    options |= {name: value for name, value in owners.items() if value is not None}
    options.pop("id_column", None)
    passed = {x.path: x.reason for x in plan.files if x.action == "pass"}
    study = {
        "name": folder.name,
        "keys": plan.spec_keys(),
        "passed": {table: reason for table, reason in passed.items() if table not in tables},
        "warnings": list(dict.fromkeys(prepared.shared["warnings"])),
        "follows": folder.earlier and folder.earlier.id,
        "forecast": (prepared.shared["study"]["budget"] or {}).get("forecast"),
    }
    text = spec_text(options, files, request.spec.get("recipients", ()), study)
    return Finished({"spec": text, "options": options, "files": files, "study": study})


def _outcome(
    store: Store,
    tenant: str,
    owner: Owner,
    request: DatasetRequest,
    group: Fields,
    progress: Progress,
) -> _Outcome:
    """Find the dataset that a file already is, or else plan the file without storing it."""
    registration = FileRegistration(store, tenant, owner, request, group, progress)
    catalogue = CatalogueAdapter(store, tenant, owner.id)
    if isinstance(found := registration.find(catalogue), Dataset):
        notes = [f"It is dataset {found.id} already."]
        notes += ["Copies of it are out, so how it is marked cannot change."] * bool(
            found.recipients
        )
        return _Outcome(
            found.original,
            layout_of(store, found),
            *(found.summary, found.options, found.wanted, found.settings, found.carriers),
            [line for line in found.warnings if line != NOT_FOR_DIAGNOSIS],
            notes,
            found.forecast,
            found.lineage,
        )
    registrar = found.registrar
    try:
        made = registration.plan(catalogue, found)
    except InputError as error:
        # The owner needs the guesses most when they lead to a refusal.
        read, terms = registrar.original, registrar.terms
        return _Outcome(
            found.request.file,
            *(read.layout, asdict(read.summary), terms.options, terms.carriers, {}, ()),
            [f"As it stands, this would be refused. {error}"],
            ["As it stands, issuing this file is refused."],
            refusal=str(error),
        )
    notes = []
    if followed := registrar.reading.followed:
        notes.append(f"It follows {followed.title}, and takes over its options and roles.")
    if registrar.took_from and catalogue.dataset(registrar.took_from).protect:
        notes += ["That release's protected points are protected too."] * (
            not found.request.protect
        )
    return _Outcome(
        found.request.file,
        load_layout(made.layout),
        *(asdict(made.summary), registrar.terms.options, made.wanted, asdict(made.settings)),
        *(made.carrier_names, made.warnings, notes),
        forecast=asdict(made.forecast) if made.forecast else group.get("forecast"),
        lineage=asdict(made.lineage) if made.lineage else None,
        same_people=() if followed else _of_other_owners(store, tenant, owner, registrar.original),
    )


def _of_other_owners(store: Store, tenant: str, owner: Owner, original: Original) -> list[str]:
    """Return the datasets of other owners that are about the same people or rows as a file."""
    everything = CatalogueAdapter(store, tenant)
    # It is only advice, so another owner's damaged or deleted dataset must not stop the answer.
    with suppress(Damaged, NotFound, InputError):
        related = find_related(everything, original)
        return [x.release.id for x in related if x.release.owner != owner.name]
    return []


def _file(lease: Lease, request: DatasetRequest, outcome: _Outcome) -> dict[str, Any]:
    """Describe one file, as `spec_text` takes it."""
    summary, source = outcome.summary, as_source(lease.store, outcome.original)
    table = describe_table(source, outcome.layout, summary, outcome.options)
    defaults, is_marked = asdict(Settings()), "marks" in outcome.carriers
    chosen = {x: y for x, y in outcome.settings.items() if is_marked and y != defaults.get(x)}
    if "order" in outcome.carriers:
        chosen["shuffle"] = True
    for name in ("column", "order_column") if summary["kind"] == "table" else ():
        if name in summary["details"] and name not in outcome.options:
            chosen[name] = summary["details"][name]
    return {
        "filename": request.file.name,
        "kind": summary["kind"],
        "format": summary["format"],
        "carriers": list(outcome.carriers),
        "chosen": chosen,
        "header_rows": table.header_rows,
        "missing": list(table.missing),
        "keep": list(outcome.options.get("keep", ())),
        # The kind of a key is named after its column, which may itself be named "person".
        "keys": {x: {"": "person", "person": "Person"}.get(y, y) for x, y in table.keys.items()},
        "columns": [_column(column) for column in table.columns],
        "notes": list(outcome.notes),
        "warnings": list(outcome.warnings),
        "summary": {**summary, "columns": []},
        "forecast": outcome.forecast,
        "lineage": outcome.lineage,
        "refusal": outcome.refusal,
        "same_people": list(outcome.same_people),
    }


def _column(column: ColumnDescription) -> dict[str, Any]:
    fields = asdict(column.found)
    # A derived column is grouped as what it follows from is.
    if column.found.role == "derived" or not (column.found.by or column.stated.by is not None):
        del fields["by"]
    return fields | ({"most": column.stated.most} if column.stated.most else {})


def _options_of(outcome: _Outcome, file: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options in force for a file, but for those that its table and its keys say."""
    said = {*OF_THE_SCHEMA, "keep"} if file["columns"] else set(OF_THE_SCHEMA)
    if not file["keys"]:
        said.remove("id_column")
    return {x: value for x, value in outcome.options.items() if x not in said} | {**outcome.wanted}


def _shared_options(
    request: DatasetRequest, outcomes: Sequence[_Outcome], files: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """Return what was stated of all the files, and what all of them take over alike."""
    first, *others = map(_options_of, outcomes, files)
    alike = {x: value for x, value in first.items() if all(y.get(x) == value for y in others)}
    stated = {"owner": request.owner, "model": request.model, "separate": request.separate or None}
    # A panel is read by `id_column` too, so [keys] cannot stand for it.
    if request.model or not all(file["keys"] for file in files):
        stated["id_column"] = request.options.get("id_column")
    options = {**alike, **request.settings, **request.threat, **request.carriers}
    return options | {name: value for name, value in stated.items() if value is not None}
