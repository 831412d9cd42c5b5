"""Trace a leak: find its collections, score their recipients, perhaps in shards, and conclude."""

import base64
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from dyepack.attribution.people import PeopleFound, people_by_pseudonym
from dyepack.attribution.search import Search, SearchSummary
from dyepack.attribution.verdicts import Attribution, attribute, stated_convictions
from dyepack.errors import InputError
from dyepack.evidence.gathering import gather_dossier
from dyepack.progress import Progress
from dyepack.releases.trials import Shortlists, Trial, TrialResult
from dyepack.tracing.verdict import Shortlist
from dyepack.version import __version__
from dyepack.wording import timestamp
from dyepack_state.blobs.storage import Blob
from dyepack_state.catalogue.copies import as_source
from dyepack_state.catalogue.datasets import get_dataset, releases_of
from dyepack_state.catalogue.studies import Study, studies_by_dataset, study_copies
from dyepack_state.errors import NotFound
from dyepack_state.jobs.leases import Fields, Lease
from dyepack_state.jobs.requests import AttributionRequest
from dyepack_state.recent import Recent
from dyepack_state.store import Store
from dyepack_worker.tasks.catalogue import CatalogueAdapter
from dyepack_worker.tasks.contract import FanOut, Finished
from dyepack_worker.tasks.excess import leak_contents, more_than_given
from dyepack_worker.tasks.sharding import shard_size

_STEP = "scoring the recipients"
_HELD_BYTES = 64 << 20
_trials: Recent[Trial] = Recent(2)


def start(lease: Lease, request: AttributionRequest, progress: Progress) -> Finished | FanOut:
    """Search for the leak's datasets, and run its trials here or else cut them into shards."""
    store, files = lease.store, (request.file, *request.more)
    catalogue = CatalogueAdapter(
        store, lease.tenant, collection=_collection(store, lease.tenant, request.dataset)
    )
    sources = [as_source(store, file) for file in files]
    search = Search(catalogue, sources, request.false_accusation, request.dataset, progress)
    shared: dict[str, Any] = {
        "inquiry": asdict(search.summary),
        "files": [{"filename": file.name, "sha256": file.sha256} for file in files],
        "people": [asdict(found) for found in search.people()],
    }
    shared["contents"] = leak_contents(catalogue, store, search.resemblances())
    progress(0.3, _STEP)
    trials: list[Trial] = []
    stored: list[tuple[Blob, str, int, int]] = []
    load = held = 0.0
    for trial in search.trials():
        trials.append(trial)
        dataset = catalogue.dataset(trial.match.datasets[0])
        load += len(trial.roster) / shard_size(store, dataset, 0, trial.most_in_a_shard)
        held += trial.leak.nbytes * (len(trials) > 1)
        # Once there is too much for one task, every trial is stored for the shards.
        while trials and (load > 1 or held > _HELD_BYTES):
            one = trials.pop(0)
            blob = store.blobs.put(one.to_bytes())
            stored.append((blob, one.match.datasets[0], len(one.roster), one.most_in_a_shard))
    if not stored:
        return _write_up(store, catalogue, shared, [trial.run(catalogue) for trial in trials])

    total = sum(count for _, _, count, _ in stored)
    sizes = [(n, shard_size(store, catalogue.dataset(x), total, most)) for _, x, n, most in stored]
    shared["trials"] = [[asdict(blob), catalogue.dataset(x).owner_id] for blob, x, *_ in stored]
    return FanOut(shared, [{"runs": runs} for runs in _cut(sizes)], _STEP, [x[0] for x in stored])


def shard(store: Store, tenant: str, shared: Fields, given: Fields) -> Fields:
    """Score the recipients of one shard, and return a shortlist for each trial and carrier."""
    catalogue, found = CatalogueAdapter(store, tenant), []
    for target, first, stop in given["runs"]:
        blob, owner_id = shared["trials"][target]
        with _unless_erased(store, owner_id):
            lists = _trial(store, blob).shortlist(catalogue, range(first, stop))
            encoded = {x: base64.b64encode(one.to_bytes()).decode() for x, one in lists.items()}
            found.append([target, encoded])
    return {"shortlists": found}


def merge(store: Store, tenant: str, shared: Fields, outputs: Sequence[Fields]) -> Finished:
    """Conclude each trial from the shortlists of all the shards, and reach the verdict."""
    catalogue, findings = CatalogueAdapter(store, tenant), []
    shortlists: list[list[Shortlists]] = [[] for _ in shared["trials"]]
    for target, encoded in (found for x in outputs for found in x["shortlists"]):
        lists = {x: Shortlist.from_bytes(base64.b64decode(one)) for x, one in encoded.items()}
        shortlists[target].append(lists)
    for (blob, owner_id), shards in zip(shared["trials"], shortlists, strict=True):
        with _unless_erased(store, owner_id):
            findings.append(_trial(store, blob).conclude(catalogue, shards))
    return _write_up(store, catalogue, shared, findings)


def _collection(store: Store, tenant: str, dataset: str | None) -> str | None:
    """Return the collection of the dataset to look in, or None to look in all of them."""
    if dataset is None:
        return None
    collection = get_dataset(store, tenant, dataset).collection
    if not any(release.recipients for release in releases_of(store, tenant, collection)):
        raise InputError(
            f"No copy of dataset {dataset} has been issued, so there is nobody to trace a leak "
            "to. Leave the dataset out, to look through all of them."
        )
    return collection


def _cut(sizes: Sequence[tuple[int, int]]) -> Iterator[list[list[int]]]:
    """Cut trials into shards, given each trial's count of recipients and its shard size.

    A shard is a list of [trial, first recipient, stop].
    """
    runs: list[list[int]] = []
    load = 0.0
    for target, (count, size) in enumerate(sizes):
        for first in range(0, count, size):
            stop = min(first + size, count)
            if runs and load + (stop - first) / size > 1:
                yield runs
                runs, load = [], 0.0
            runs.append([target, first, stop])
            load += (stop - first) / size
    yield runs


def _trial(store: Store, blob: Fields) -> Trial:
    """Load a stored trial, or take it from those that this process has just used."""
    return _trials.get(blob["id"], lambda: Trial.from_bytes(store.blobs.read(Blob(**blob))))


@contextmanager
def _unless_erased(store: Store, owner_id: str) -> Iterator[None]:
    """Skip a trial whose owner has been erased meanwhile. Other missing data stays an error."""
    try:
        yield
    except NotFound:
        if store.keyring.find([owner_id]):
            raise


def _study_of(
    catalogue: CatalogueAdapter,
    dataset: str,
    accused: Sequence[str],
    findings: Sequence[TrialResult],
) -> Study | None:
    """Return the study that a leak is of: the first with most of the datasets that it matches.

    A study that one of the accused was issued comes before any other.
    """
    store, home = catalogue.store, catalogue.dataset(dataset)
    if not home.study:
        return None
    matched = {id for one in findings if one.match.points_matched for id in one.match.datasets}
    ranked = [
        (bool(accused and study_copies(store, study, accused)), len(ids & matched), study)
        for study, ids in studies_by_dataset(store, home.tenant, home.owner_id)
        if dataset in ids
    ]
    return max(ranked, key=lambda one: one[:2])[2] if ranked else None


def _write_up(
    store: Store, catalogue: CatalogueAdapter, shared: Fields, findings: Sequence[TrialResult]
) -> Finished:
    """Reach the verdict of a trace, from what its tasks share and the results of its trials."""
    search = SearchSummary(**shared["inquiry"])
    people = [PeopleFound(**fields) for fields in shared.get("people", ())]
    found = attribute(catalogue, search, findings)
    excess = more_than_given(catalogue, store, found.accused, shared.get("contents", ()))
    found = replace(found, warnings=[*excess, *found.warnings])
    return write_up(catalogue, search, findings, shared["files"], people, found)


def write_up(
    catalogue: CatalogueAdapter,
    search: SearchSummary,
    findings: Sequence[TrialResult],
    files: Sequence[Fields],
    people: Sequence[PeopleFound],
    found: Attribution,
) -> Finished:
    """Return the verdict `found`, with what its bundle and its list of people will need.

    `files` has the name and digest of each file of the leak, and `people` those whose data it has.
    """
    convictions = stated_convictions(catalogue, search, findings)
    named = (
        x for one in convictions for x in people_by_pseudonym(catalogue, one.finding, one.number)
    )
    result = asdict(found) | {
        "ranking": [asdict(x) | {"issued_at": timestamp(x.issued_at)} for x in found.ranking],
        "leak_sha256": files[0]["sha256"],
        "leak_filename": files[0]["filename"],
        "leak_files": files,
        "version": __version__,
        "traced_at": timestamp(time.time()),
        "private": {"people": [asdict(one) for one in (*people, *named)]},
    }
    owner_id = found.dataset and catalogue.dataset(found.dataset).owner_id
    if found.dataset and (study := _study_of(catalogue, found.dataset, found.accused, findings)):
        result["study"] = {
            "id": study.id,
            "name": study.name,
            "created_at": timestamp(study.created_at),
        }
    dossier = gather_dossier(catalogue, convictions).to_bytes() if convictions else b""
    return Finished(result, owner_id, dossier)
