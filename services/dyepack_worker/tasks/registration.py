"""Register files as datasets. Several files share a budget of marks, and get a task each."""

import hashlib
import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from itertools import batched
from posixpath import basename
from typing import Any, cast

from dyepack.carriers.choice import NOT_ANONYMISATION
from dyepack.carriers.combination import MARKS
from dyepack.errors import InputError, SpecError
from dyepack.planning.forecasts import Threat
from dyepack.progress import Progress, silent
from dyepack.releases.budgets import shared_rates
from dyepack.releases.carrier_choice import find_lined_up, order_of_copies, out_of_step_warning
from dyepack.releases.duplicates import dataset_key, needs_new_plan, same_dataset
from dyepack.releases.options import StatedOptions
from dyepack.releases.registration import NOT_FOR_DIAGNOSIS, Registrar, Registration
from dyepack.releases.specs import TableSpecs
from dyepack.releases.studies.siblings import is_unaffected
from dyepack.releases.warnings import same_file_of_another_owner
from dyepack.schemes.settings import Settings
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue import datasets
from dyepack_state.catalogue.copies import as_source, carriers_of, names_somebody
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.catalogue.owners import Owner, owner_by_id
from dyepack_state.errors import NotFound
from dyepack_state.jobs.leases import MOST_SHARDS, Fields, Lease
from dyepack_state.jobs.requests import DatasetRequest, request_from_fields, request_to_fields
from dyepack_state.keys.sealing import new_id
from dyepack_state.store import Store
from dyepack_worker.tasks import studies
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.checking import cannot_be_mended, checked, was_mended
from dyepack_worker.tasks.contract import FanOut, Finished
from dyepack_worker.tasks.folders import Folder, is_study
from dyepack_worker.tasks.loading import content_digest, core_request, stated
from dyepack_worker.tasks.portions import state_shares
from dyepack_worker.tasks.privacy import PrivateFile, private_file

_LATEST_COMPARED = 50
_OF_A_RATE = ("rate", "forecast", "shortfall", "lines_up_with")

_TOO_LATE_FOR_A_PEDIGREE = (
    "The pedigree was not used: copies of this file are already out, and keep their marks."
)


def start(lease: Lease, request: DatasetRequest, progress: Progress) -> Finished | FanOut:
    """Register one file. For several, choose their collection and rates, and fan out."""
    store, tenant = lease.store, lease.tenant
    progress(0.0, "reading the file")
    owner = owner_by_id(store, tenant, lease.sealer)
    if is_study(store, request):
        return _start_study(store, tenant, owner, request, progress)
    each = each_file(store, request)
    if not request.more:
        result = FileRegistration(store, tenant, owner, each[0], {}, progress).run()
        return Finished(
            {**result, **_shares(store, tenant, [request.file.name], [result], request.spec)}
        )
    groups = plan_together(store, tenant, owner, each, progress)
    inputs = [
        {"request": request_to_fields(one), **group}
        for one, group in zip(each, groups, strict=True)
    ]
    names = [one.file.name for one in each]
    shared = {"owner": lease.sealer, "spec": request.spec, "names": names}
    return FanOut(shared, inputs, "reading the files")


def _start_study(
    store: Store, tenant: str, owner: Owner, request: DatasetRequest, progress: Progress
) -> Finished | FanOut:
    """Unpack and plan a study, and fan out to register the files that are new."""
    folder = Folder(store, tenant, owner.id, request)
    try:
        folder.unpack()
        prepared = studies.prepare(store, tenant, owner, request, folder, progress)
        pairs = zip(prepared.each, prepared.groups, strict=True)
        files = [{"request": request_to_fields(one), **group} for one, group in pairs]
        shared = {"owner": owner.id, "study": prepared.shared}
        if files:
            batches = batched(files, -(-len(files) // MOST_SHARDS), strict=False)
            inputs = [{"files": batch} for batch in batches]
            # Every shard reads what is shared, and only the merge needs the study's record.
            record = store.blobs.put(json.dumps(prepared.shared).encode())
            shared["study"] = asdict(record)
            return FanOut(shared, inputs, "reading the files", [record, *folder.new_blobs])
        finished = _finish_study(store, tenant, prepared.shared, [])
    except InputError:
        folder.discard()
        raise
    folder.discard()
    return finished


def _finish_study(store: Store, tenant: str, record: Fields, results: Sequence[Fields]) -> Finished:
    """Store a study. The result lists the files that were registered now, and no older one."""
    finished, first = studies.finish(store, tenant, record, results)
    shown = [{x: one[x] for x in one if x != "person_in_name"} for one in results]
    return Finished({**_result(store, first, first.original), "datasets": shown, **finished})


def each_file(store: Store, request: DatasetRequest) -> list[DatasetRequest]:
    """Return a request for each file, whose options include what the spec says of that file."""
    files, options = (request.file, *request.more), stated(request.options)
    each = TableSpecs(**request.spec).options_for([as_source(store, x) for x in files], options)
    request = replace(request, spec={**request.spec, "recipients": {}})
    return [
        replace(request, file=file, more=(), options=own, settings=stated(request.settings))
        for file, own in zip(files, each, strict=True)
    ]


def plan_together(
    store: Store, tenant: str, owner: Owner, each: Sequence[DatasetRequest], progress: Progress
) -> list[dict[str, Any]]:
    """Choose the collection and the rates of several files, and return each file's part."""
    request, catalogue = each[0], CatalogueAdapter(store, tenant, owner.id)
    settings = Settings(**request.settings)
    known = [catalogue.index().with_digest(one.file.sha256) for one in each]
    earlier = (catalogue.dataset(x) for ids in known for x in ids)
    collection = next((x.collection for x in earlier if not x.separate), new_id("col"))
    files = [core_request(store, tenant, one, bytes.fromhex(owner.secret)) for one in each]
    groups: list[dict[str, Any]] = [
        {"collection": collection, "lines_up_with": other} for other in find_lined_up(files)
    ]
    if not all(known) and settings.can_share_rate and not request.carriers.get("exact"):
        progress(0.1, "choosing the number of marks")
        sizes = [one.file.size for one in each]
        rates = shared_rates(files, sizes, settings, Threat(**request.threat))
        groups = [group | rate for group, rate in zip(groups, rates, strict=True)]
    return groups


def shard(store: Store, tenant: str, shared: Fields, given: Fields) -> Fields:
    """Register one of several files, or a few of a study's."""
    if "files" in given:
        return {"files": [shard(store, tenant, shared, file) for file in given["files"]]}
    request = cast(DatasetRequest, request_from_fields("dataset", given["request"]))
    owner = owner_by_id(store, tenant, shared["owner"])
    result = dict(FileRegistration(store, tenant, owner, request, given, silent).run())
    if "study" in given:
        # Each file's share of the result is kept small, since a study may have thousands.
        result |= {"path": request.file.name, "table": given["table"], "forecast": None}
        result["warnings"] = [x for x in result["warnings"] if NOT_ANONYMISATION not in x]
        if result["id_in_name"]:
            carriers = carriers_of(store, datasets.get_dataset(store, tenant, result["dataset"]))
            keys = carriers.lineup.keys if carriers and given["table"] == request.file.name else ()
            result["person_in_name"] = list(keys) * (len(keys) == 1)
    if other := given.get("lines_up_with"):
        carriers = carriers_of(store, datasets.get_dataset(store, tenant, result["dataset"]))
        result["lining_up"] = [request.file.name, other, order_of_copies(carriers)]
    return result


def merge(store: Store, tenant: str, shared: Fields, outputs: Sequence[Fields]) -> Finished:
    """Join the files' results. The first file's fields also stand at the top level."""
    if "study" in shared:
        record = json.loads(store.blobs.read(Blob(**shared["study"])))
        return _finish_study(store, tenant, record, [x for one in outputs for x in one["files"]])
    results = [dict(output) for output in outputs]
    lined_up = [(x, x.pop("lining_up")) for x in results if "lining_up" in x]
    orders = {name: order for _, (name, _, order) in lined_up}
    for result, (_, other, order) in lined_up:
        if orders[other] != order:
            result["warnings"] = [*result["warnings"], out_of_step_warning(other)]
    shares = _shares(store, tenant, shared.get("names", ()), results, shared.get("spec", {}))
    return Finished({**results[0], "datasets": results, **shares})


def _shares(
    store: Store, tenant: str, names: Sequence[str], results: Sequence[Fields], spec: Fields
) -> Fields:
    """Store the spec's shares of the files with these names, and return them for the result."""
    if not spec.get("recipients"):
        return {}
    tables: dict[str, list[Dataset]] = {}
    for name, result in zip(names, results, strict=True):
        tables.setdefault(name, []).append(datasets.get_dataset(store, tenant, result["dataset"]))
    return {"shares": state_shares(store, tables, spec)}


@dataclass(frozen=True)
class Draft:
    """A file that has been read, and that has no dataset yet or needs a new plan."""

    request: DatasetRequest
    registrar: Registrar
    key: bytes
    replaces: Dataset | None = None  # the dataset of this very file, of which no copy is out
    mends: Dataset | None = None  # a dataset with wrong copies, whose place this file takes

    def plan(self, catalogue: CatalogueAdapter) -> Registration:
        """Decide the file's marks, pseudonyms and order. Nothing is stored."""
        with _explaining_refusal(self.mends):
            return self.registrar.register(catalogue, self.replaces.id if self.replaces else None)


class FileRegistration:
    """Registers one file. `group` holds what was decided for all the files issued with it."""

    def __init__(
        self,
        store: Store,
        tenant: str,
        owner: Owner,
        request: DatasetRequest,
        group: Fields,
        progress: Progress,
    ) -> None:
        self._store, self._tenant, self._sent = store, tenant, request
        self._group, self._progress = group, progress
        self._table = group.get("table", request.file.name)
        self._owner, self._specs = owner, TableSpecs(**request.spec)
        self._private: PrivateFile | None = None
        self._use(request, CatalogueAdapter(store, tenant, owner.id))

    def _use(self, request: DatasetRequest, catalogue: CatalogueAdapter) -> None:
        """Set the file to register: the one that was sent, or a shared release of it."""
        self._request, self._options = request, self._stated_options(request)
        # A file that was sent before, byte for byte, need not be read to be recognised.
        sent = map(catalogue.dataset, catalogue.index().with_digest(request.file.sha256))
        known = next((x.content for x in sent if x.original.sha256 == request.file.sha256), None)
        is_in_study = "study" in self._group
        self._content = (None if is_in_study else known) or content_digest(
            self._store, request.file
        )
        # The key does not depend on the path, so a file that is moved keeps its marks.
        self._key = dataset_key(bytes.fromhex(self._owner.secret), self._content, self._options)
        if is_in_study:
            self._content = _at_its_path(self._content, request.file.name, self._group["mentioned"])
        self._first_reading: Registrar | None = None

    def run(self) -> Fields:
        """Return the file's dataset. It starts again if the owner's datasets change meanwhile."""
        while True:
            revision = datasets.owner_revision(self._store, self._tenant, self._owner.id)
            try:
                catalogue = CatalogueAdapter(self._store, self._tenant, self._owner.id)
                found: Dataset | Draft | None = self.find(catalogue)
                if isinstance(found, Draft):
                    found = self._keep(catalogue, revision, found, self.plan(catalogue, found))
                if found:
                    return _result(self._store, found, self._request.file)
            except NotFound:
                if revision == datasets.owner_revision(self._store, self._tenant, self._owner.id):
                    raise
            owner_by_id(self._store, self._tenant, self._owner.id)

    def find(self, catalogue: CatalogueAdapter) -> Dataset | Draft:
        """Return the dataset that this file already is, or else the file ready to be planned."""
        with self._specs.giving_lines(self._table):
            whose = self._store, self._tenant, self._owner
            if private := private_file(*whose, self._sent, catalogue):
                # A rate that was chosen for several files was chosen by their true values.
                self._group = {x: y for x, y in self._group.items() if x not in _OF_A_RATE}
                self._private = private
                self._use(private.request, catalogue)
            return self._find(catalogue)

    def plan(self, catalogue: CatalogueAdapter, draft: Draft) -> Registration:
        """Plan a file that `find` has read. Nothing is stored."""
        with self._specs.giving_lines(self._table):
            return draft.plan(catalogue)

    def _find(self, catalogue: CatalogueAdapter) -> Dataset | Draft:
        request, options, key = self._request, self._options, self._key
        if not (same := same_dataset(catalogue, self._content, options)):
            self._first_reading = self._first_reading or self._registrar(request, key)
            same = same_dataset(
                catalogue, self._content, options, self._first_reading.original.summary.people
            )
            if not same:
                return Draft(request, self._first_reading, key)
        earlier = checked(self._store, catalogue.dataset(same.id), self._progress)
        if earlier.fault:
            return self._mending(catalogue, earlier)
        protect = as_source(self._store, request.protect) if request.protect else None
        has_new_pedigree = request.pedigree and "pedigree" not in earlier.summary["details"]
        if not needs_new_plan(catalogue, same, options, request.file.name, protect):
            if not has_new_pedigree:
                return earlier
            if earlier.recipients:
                return replace(earlier, warnings=[*earlier.warnings, _TOO_LATE_FOR_A_PEDIGREE])
        # The key stays, since an issuance that has just read it may be about to seal names by it.
        request = _with_options_of(earlier, request)
        return Draft(request, self._registrar(request, same.key), same.key, replaces=earlier)

    def _mending(self, catalogue: CatalogueAdapter, faulty: Dataset) -> Draft:
        """Read the file of a dataset that failed its check again, as it is read today.

        If copies are out, that dataset stays to trace them, and a new release inherits its marks.
        """
        request, key = _with_options_of(faulty, self._request), bytes.fromhex(faulty.key)
        if not faulty.recipients:
            return Draft(request, self._registrar(request, key), key, replaces=faulty)
        protect = as_source(self._store, request.protect) if request.protect else None
        marks_only = replace(self._options, options={}, carriers={})
        # This refuses settings that would change the marks.
        needs_new_plan(
            catalogue, catalogue.release(faulty.id), marks_only, faulty.filename, protect
        )
        if faulty.separate or faulty.settings["scheme"] != "sites":
            # It can inherit nothing, but the same key and settings place the same marks.
            request = replace(request, settings=stated(faulty.settings), threat={})
        with _explaining_refusal(faulty):
            return Draft(request, self._registrar(request, key), key, mends=faulty)

    def _keep(
        self, catalogue: CatalogueAdapter, revision: int, draft: Draft, made: Registration
    ) -> Dataset | None:
        """Store a plan as a new dataset, or in place of the plan that the draft replaces.

        It returns None, and stores nothing, if the owner's datasets are no longer at `revision`.
        """
        store, group = self._store, self._group
        request, registrar, earlier = draft.request, draft.registrar, draft.replaces
        lists = catalogue.dataset(registrar.took_from) if registrar.took_from else request
        # An earlier release's stated rate takes the place of the rate planned for the group.
        group = group if made.settings.rate in (None, group.get("rate")) else {}
        warnings = [*made.warnings, group.get("shortfall"), self._other_owner_warning()]
        if private := self._private:
            warnings.insert(0, private.guarantee)
        if mended := draft.mends:
            same_marks = bool(made.lineage) or made.plan == store.blobs.read(mended.plan)
            warnings.insert(0, was_mended(mended, same_marks or MARKS not in mended.carriers))
        self._progress(0.9, "storing the dataset")
        with ExitStack() as drafts:
            plan = store.blobs.put(made.plan)
            drafts.callback(store.blobs.discard, plan.id)
            layout = store.blobs.put(made.layout)
            drafts.callback(store.blobs.discard, layout.id)
            lineup, people = None, made.carriers and made.carriers.people
            if made.carriers:
                lineup = store.blobs.put(made.carriers.to_record().to_bytes())
                drafts.callback(store.blobs.discard, lineup.id)
            dataset = Dataset(
                id=earlier.id if earlier else new_id("ds"),
                tenant=self._tenant,
                owner_id=self._owner.id,
                owner=request.owner,
                filename=basename(request.file.name),
                model=request.model,
                options=registrar.terms.options,
                settings=asdict(made.settings),
                summary=asdict(made.summary),
                forecast=asdict(made.forecast) if made.forecast else group.get("forecast"),
                warnings=list(filter(None, warnings)),
                created_at=earlier.created_at if earlier else time.time(),
                key=draft.key.hex(),
                content=self._content,
                original=request.file,
                plan=plan,
                layout=layout,
                protect=request.protect or lists.protect,
                pedigree=request.pedigree or lists.pedigree,
                revision=earlier.revision if earlier else 1,
                secret=self._owner.secret,
                collection=made.collection or new_id("col"),
                separate=request.separate,
                lineage=asdict(made.lineage) if made.lineage else None,
                wanted=made.wanted,
                carriers=made.carrier_names,
                lineup=lineup,
                spaces=sorted(people.by_space()) if people else (),
                noise=private.noise if private else None,
                checked_at=time.time(),
                study=self._group.get("study"),
                table=self._group.get("table"),
                keys_in_path=self._group.get("keys_in_path", ()),
            )
            keep = datasets.replace_plan if earlier else datasets.create_dataset
            sketch = catalogue.sketch(dataset, registrar.family, registrar.tokens())
            seen = set(catalogue.index().datasets)
            while not keep(store, dataset, revision, sketch):
                if not (newcomers := self._harmless_newcomers(seen, registrar, made)):
                    return None
                # It is refused again if anything else has happened, such as a deletion.
                revision, seen = revision + len(newcomers), seen.union(newcomers)
            return dataset

    def _harmless_newcomers(
        self, seen: set[str], registrar: Registrar, made: Registration
    ) -> list[str]:
        """Return the datasets made since those `seen`, if a study's file need not start again.

        The files of a study are registered side by side, and seldom bear on one another's plans.
        """
        if "study" not in self._group:
            return []
        catalogue = CatalogueAdapter(self._store, self._tenant, self._owner.id)
        newcomers = [dataset for dataset in catalogue.index().datasets if dataset not in seen]
        if any(catalogue.dataset(x).content == self._content for x in newcomers):
            return []
        people = made.carriers.people if made.carriers else None
        return newcomers if is_unaffected(catalogue, registrar.original, people, newcomers) else []

    def _registrar(self, request: DatasetRequest, key: bytes) -> Registrar:
        """Read the file, ready to be registered."""
        file = core_request(self._store, self._tenant, request, key)
        file = replace(file, is_noised=self._private is not None)
        return Registrar(file, self._stated_options(request), self._progress)

    def _stated_options(self, request: DatasetRequest) -> StatedOptions:
        """Gather what the owner stated, and what was decided for the group of files."""
        return StatedOptions(
            request.options,
            request.settings,
            request.threat.get("smallest_leak"),
            request.model,
            request.separate,
            request.carriers,
            self._group.get("collection"),
            self._group.get("rate"),
            self._group.get("forecast", {}).get("resist_repair", False),
            self._group.get("lines_up_with"),
            self._group.get("mentioned", ()),
            self._group.get("forerunners"),
        )

    def _other_owner_warning(self) -> str | None:
        """Warn if one of the tenant's latest datasets is this same file, under another owner."""
        sample = self._request.options.get("sample")
        for x in datasets.list_datasets(self._store, self._tenant, _LATEST_COMPARED).items:
            same = (x.content, x.options.get("sample")) == (self._content, sample)
            if same and x.owner_id != self._owner.id:
                return same_file_of_another_owner(x.id)
        return None


def _at_its_path(content: str, path: str, mentioned: Sequence[str]) -> str:
    """Return the digest by which a study's file is the same as another, given its `content`'s.

    Its copy has to fit its path. So it differs from an equal file that is packed in another way, or
    that lies in another person's folder.
    """
    packing = re.findall(r"\.(?:b?gz|zip)$", path)
    if not (packing or mentioned):
        return content
    return hashlib.sha256(json.dumps([content, packing, sorted(mentioned)]).encode()).hexdigest()


@contextmanager
def _explaining_refusal(faulty: Dataset | None) -> Iterator[None]:
    """Add to a refusal that the file's `faulty` dataset has wrong copies, if there is one."""
    try:
        yield
    except InputError as error:
        if faulty is None or isinstance(error, SpecError):
            raise
        raise InputError(cannot_be_mended(faulty, error)) from error


def _with_options_of(earlier: Dataset, request: DatasetRequest) -> DatasetRequest:
    """Give a request the panel, the lists and the options of a dataset, unless it names others."""
    return replace(
        request,
        model=request.model or earlier.model,
        protect=request.protect or earlier.protect,
        pedigree=request.pedigree or earlier.pedigree,
        options={**earlier.options, **request.options},
        separate=request.separate or earlier.separate,
        carriers={**earlier.wanted, **request.carriers},
    )


def _result(store: Store, dataset: Dataset, file: Blob) -> dict[str, Any]:
    """Describe a dataset as the result of the job that registered `file`."""
    warnings = [line for line in dataset.warnings if line != NOT_FOR_DIAGNOSIS]
    if dataset.original.sha256 != file.sha256:
        warnings.append(
            f"This is {dataset.filename}, registered earlier, in another compression or encoding. "
            "Copies come in the form of that file, so that a recipient always gets the same bytes."
        )
    shown = ("filename", "summary", "settings", "forecast", "lineage", "carriers")
    return {
        "dataset": dataset.id,
        "collection": dataset.shown_collection,
        **{name: getattr(dataset, name) for name in shown},
        "id_in_name": names_somebody(store, dataset, file.name),
        "warnings": warnings,
    }
