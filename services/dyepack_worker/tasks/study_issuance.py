"""Issue a study, by issuing each dataset that its recipients do not hold yet as they should.

Any other issuance is passed on to `issuance`.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import batched

from dyepack.progress import Progress
from dyepack.wording import timestamp
from dyepack_client.watching import naming_files
from dyepack_state.catalogue.datasets import Dataset, find_datasets, get_dataset
from dyepack_state.catalogue.portions import Portions
from dyepack_state.catalogue.recipients import find_copies
from dyepack_state.catalogue.studies import (
    STUDY_PREFIX,
    StudyEntry,
    add_recipients,
    datasets_in,
    files_of,
    get_study,
    study_copies,
)
from dyepack_state.catalogue.study_trees import RecipientTree
from dyepack_state.errors import NotFound
from dyepack_state.jobs.leases import Fields, Lease
from dyepack_state.jobs.requests import IssuanceRequest
from dyepack_state.store import Store
from dyepack_worker.tasks import issuance
from dyepack_worker.tasks.contract import FanOut, Finished

_MOST_SHARDS, _FEWEST_IN_A_SHARD = 100, 4
_MOST_LISTED = 1000


def start(lease: Lease, request: IssuanceRequest, progress: Progress) -> Finished | FanOut:
    """Find the datasets that are left to issue, and issue them here or in shards."""
    if not request.dataset.startswith(STUDY_PREFIX):
        return issuance.start(lease, request, progress)
    store, tenant, names = lease.store, lease.tenant, list(dict.fromkeys(request.recipients))
    study = get_study(store, tenant, request.dataset)
    entries = [entry for entry in files_of(store, study) if entry.dataset]
    datasets = find_datasets(store, tenant, datasets_in(entries))
    if len(datasets) < len(datasets_in(entries)):
        raise NotFound("study")
    limited = Portions(store, tenant, study.owner_id).ever_limited(names)
    marks, work, tables = Counter[str](), [], set[str]()
    for entry in {entry.dataset: entry for entry in entries}.values():
        dataset = datasets[entry.dataset or ""]
        counts = _marks_if_issued(store, dataset, names, limited)
        if counts is None:
            # A table's partitions would all give the same warnings.
            work.append({"number": entry.number, "warns": entry.table not in tables})
            tables.add(entry.table)
        marks.update(counts or {})
    shared = {"study": study.id, "names": names, "marks": {x: marks[x] for x in marks}}
    size = max(-(-len(work) // _MOST_SHARDS), _FEWEST_IN_A_SHARD)
    if len(work) > size:
        inputs = [{"files": batch} for batch in batched(work, size, strict=False)]
        return FanOut(shared, inputs, "issuing copies")
    progress(0.1, "issuing copies")
    return merge(store, tenant, shared, [shard(store, tenant, shared, {"files": work})])


def _marks_if_issued(
    store: Store, dataset: Dataset, names: Sequence[str], limited: Sequence[str]
) -> dict[str, int] | None:
    """Count each name's marks, or return None unless all hold the dataset with their shares."""
    copies = find_copies(store, dataset, names) if dataset.recipients >= len(names) else []
    if len(copies) < len(names) or any(copy.changed is None for copy in copies):
        return None
    portions = Portions.of(store, dataset)
    for name in limited:
        held = [period.portion for period in portions.history(dataset, name)[-1:]]
        if (stated := portions.stated(dataset, name)) and [stated] != held:
            return None
    return {copy.recipient: copy.changed or 0 for copy in copies[:_MOST_LISTED]}


def shard(store: Store, tenant: str, shared: Fields, given: Fields) -> Fields:
    """Issue some of a study's datasets to all the names."""
    if "study" not in shared:
        return issuance.shard(store, tenant, shared, given)
    study, marks, effects = (
        get_study(store, tenant, shared["study"]),
        Counter[str](),
        dict[str, float](),
    )
    warns = {file["number"]: file["warns"] for file in given["files"]}
    trees: dict[str, RecipientTree] = {}

    def gets(name: str, entry: StudyEntry) -> bool:
        if entry.path_ids and name not in trees:
            trees[name] = RecipientTree(store, study, name)
        return not (entry.path_ids and trees[name].names_somebody_hidden(entry))

    warnings = []
    for entry in files_of(store, study, warns):
        dataset = get_dataset(store, tenant, entry.dataset or "")
        names = [name for name in shared["names"] if gets(name, entry)]
        names, own = issuance.admit(store, dataset, names, leave_out=True)
        if not names:
            continue
        output = issuance.shard(store, tenant, own, {"names": names, "listed": _MOST_LISTED})
        marks.update(
            _marks_if_issued(store, get_dataset(store, tenant, dataset.id), names, ()) or {}
        )
        if warns[entry.number]:
            result = issuance.merge(store, tenant, own, [output]).result
            effects |= {x: max(y, effects.get(x, y)) for x, y in result["effects"].items()}
            warnings.append([entry.table, result["warnings"]])
    return {"marks": dict(marks), "effects": effects, "warnings": warnings}


def merge(store: Store, tenant: str, shared: Fields, outputs: Sequence[Fields]) -> Finished:
    """Record the study's recipients, now that they hold its datasets, and list the first."""
    if "study" not in shared:
        return issuance.merge(store, tenant, shared, outputs)
    study, names = get_study(store, tenant, shared["study"]), shared["names"]
    marks, effects = Counter[str](shared["marks"]), dict[str, float]()
    for output in outputs:
        marks.update(output["marks"])
        effects |= {x: max(y, effects.get(x, y)) for x, y in output["effects"].items()}
    limited = Portions(store, tenant, study.owner_id).ever_limited(names)
    left_out = [name for name in limited if not RecipientTree(store, study, name).datasets]
    names = [name for name in names if name not in left_out]
    add_recipients(store, study, names)
    issued_at = {x.recipient: x.issued_at for x in study_copies(store, study, names[:_MOST_LISTED])}
    copies = [
        {"recipient": name, "changed": marks[name], "issued_at": timestamp(issued_at[name])}
        for name in names[:_MOST_LISTED]
    ]
    warnings = naming_files((table, said) for x in outputs for table, said in x["warnings"])
    result = {"dataset": study.id, "issued": len(names), "copies": copies, "left_out": left_out}
    return Finished(result | {"effects": effects, "warnings": warnings})
