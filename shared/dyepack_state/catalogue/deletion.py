"""What deleting a dataset, or erasing an owner, would destroy."""

from dataclasses import dataclass
from itertools import batched

import numpy as np

from dyepack_state import redis_keys
from dyepack_state.catalogue.datasets import Dataset, each_dataset, find_datasets, releases_of
from dyepack_state.catalogue.owners import Owner
from dyepack_state.catalogue.recipients import copies_at, find_copies
from dyepack_state.catalogue.seeds import seeds_at
from dyepack_state.catalogue.studies import (
    Study,
    datasets_in,
    each_study,
    files_of,
    numbers_of,
    studies_by_dataset,
    study_copies,
)
from dyepack_state.store import Store

_MOST_NAMED = 100


@dataclass(frozen=True)
class Deletion:
    dataset: str
    filename: str
    recipients: int
    other_releases: int
    # Recipients who hold no other release. The rest stay traceable by the points that it shares.
    untraceable: int
    names: list[str]


@dataclass(frozen=True)
class Erasure:
    """How many records of each kind an owner's erasure destroys."""

    owner: str
    datasets: int
    copies: int
    verdicts: int
    deleted_datasets: int  # of which the file's name and the evidence for verdicts remain


def erasure_of(store: Store, tenant: str, owner: Owner) -> Erasure:
    """Count what erasing this owner would destroy."""
    copies = [dataset.recipients for dataset in each_dataset(store, tenant, owner.id)]
    verdicts = len(verdicts_of(store, tenant, owner.id))
    deleted = store.redis.scard(redis_keys.OWNER_DELETED % (tenant, owner.id))
    return Erasure(owner.name, len(copies), sum(copies), verdicts, deleted)


def verdicts_of(store: Store, tenant: str, owner_id: str) -> list[str]:
    """Return the ids of the verdicts about this owner's data, in no order."""
    jobs = set(store.redis.sscan_iter(redis_keys.OWNER_JOBS % (tenant, owner_id), count=1000))
    verdicts = []
    for batch in batched(jobs, 1000, strict=False):
        pipe = store.redis.pipeline(transaction=False)
        for job in batch:
            pipe.zscore(redis_keys.JOBS % (tenant, "verdict"), job)
        scores = zip(batch, pipe.execute(), strict=True)
        verdicts += [job.decode() for job, score in scores if score is not None]
    return verdicts


def own_parts(store: Store, study: Study) -> tuple[set[int], list[Dataset]]:
    """Return the numbers of a study's files, and its datasets, that no other study has."""
    numbers, ids = set(numbers_of(study)), set(datasets_in(files_of(store, study)))
    for other, datasets in studies_by_dataset(store, study.tenant, study.owner_id):
        if other.id != study.id:
            numbers, ids = numbers.difference(numbers_of(other)), ids - datasets
    return numbers, list(find_datasets(store, study.tenant, sorted(ids)).values())


def deletion_of_study(store: Store, study: Study) -> Deletion:
    """Say whose copies could no longer be traced if this study were deleted."""
    lost = {dataset.id: dataset for dataset in own_parts(store, study)[1]}
    held = (copies_at(store, dataset, range(dataset.recipients)) for dataset in lost.values())
    names = [copy.recipient for copy in study_copies(store, study)]
    names = list(dict.fromkeys([*names, *(copy.recipient for some in held for copy in some)]))
    alone = names
    for other in releases_of(store, study.tenant, study.collection):
        if other.id not in lost and alone:
            holders = {copy.recipient for copy in find_copies(store, other, alone)}
            alone = [name for name in alone if name not in holders]
    others = sum(x.name == study.name for x in each_study(store, study.tenant, study.owner_id)) - 1
    return Deletion(study.id, study.name, len(names), others, len(alone), alone[:_MOST_NAMED])


def deletion_of(store: Store, dataset: Dataset) -> Deletion:
    """Say whose copies could no longer be traced if this dataset were deleted."""

    def seeds(release: Dataset) -> np.ndarray:
        return seeds_at(store, release, np.arange(release.recipients)).view("S12")

    others = [
        x for x in releases_of(store, dataset.tenant, dataset.collection) if x.id != dataset.id
    ]
    alone, own = np.arange(dataset.recipients), seeds(dataset) if others else np.empty(0)
    for other in others:
        alone = alone[~np.isin(own[alone], seeds(other))]
    names = [copy.recipient for copy in copies_at(store, dataset, alone[:_MOST_NAMED].tolist())]
    return Deletion(
        dataset.id, dataset.filename, dataset.recipients, len(others), len(alone), names
    )
