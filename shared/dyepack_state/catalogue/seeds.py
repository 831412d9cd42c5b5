"""Recipients' seeds, which Redis holds so that a shard need not open any name.

SEEDS has 16 bytes at each place: the seed, and a short keyed digest of the folded name. Both follow
from the name and the owner's secret, so they are not backed up.
"""

import hmac
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import SEED, Numbered, Seeds, derive_key, seeds_of
from dyepack.releases.names import earlier_folds, folded
from dyepack_state import redis_keys
from dyepack_state.catalogue.datasets import Dataset
from dyepack_state.errors import Damaged, NotFound
from dyepack_state.store import Store

_ENTRY = np.dtype([("seed", SEED), ("fold", "<u4")])
_AT_ONCE = 1 << 16
_SHORT = 1 << 12


def seed_of(dataset: Dataset, name: str) -> np.void:
    return seeds_of(bytes.fromhex(dataset.secret), [name])[0]


def seed_entries(dataset: Dataset, names: Sequence[str]) -> bytes:
    secret, entries = bytes.fromhex(dataset.secret), np.empty(len(names), _ENTRY)
    entries["seed"], entries["fold"] = (
        seeds_of(secret, names),
        _digests(dataset, map(folded, names)),
    )
    return entries.tobytes()


def _digests(dataset: Dataset, folds: Iterable[str]) -> NDArray[np.uint32]:
    key = derive_key(bytes.fromhex(dataset.secret), "folded names")
    return np.frombuffer(b"".join(hmac.digest(key, x.encode(), "sha256")[:4] for x in folds), "<u4")


def count_seeds(store: Store, dataset: Dataset) -> int:
    return store.redis.strlen(redis_keys.SEEDS % (dataset.tenant, dataset.id)) // _ENTRY.itemsize


def seeds_at(store: Store, dataset: Dataset, places: NDArray[np.int64]) -> Seeds:
    return np.ascontiguousarray(_entries(store, dataset, places)["seed"])


def seeds_in(store: Store, datasets: Sequence[Dataset]) -> list[Seeds]:
    return [np.ascontiguousarray(entries["seed"]) for entries in _all_entries(store, datasets)]


def numbered_in(store: Store, dataset: Dataset) -> Numbered | None:
    if not dataset.numbered:
        return None
    series = tuple((x.first, x.key) for x in dataset.series if x.size)
    return Numbered(seeds_at(store, dataset, np.arange(dataset.numbered)), series)


def alike_places(
    store: Store,
    dataset: Dataset,
    first: int,
    releases: Sequence[Dataset],
    names: Mapping[int, str] | None = None,
) -> list[tuple[int, Dataset, int]]:
    """Places from `first` on whose name most likely folds as another's does, and where that is.

    `names` gives some of the new names by place. These are also sought as 0.2.0 folded them.
    """
    new = _entries(store, dataset, np.arange(first, dataset.recipients))
    respelt = [
        (place - first, fold)
        for place, name in (names or {}).items()
        if place >= first
        for fold in earlier_folds(name)
    ]
    offsets = np.append(np.arange(len(new)), np.array([x for x, _ in respelt], np.int64))
    new = new[offsets]
    new["fold"][len(new) - len(respelt) :] = _digests(dataset, (fold for _, fold in respelt))
    pairs: dict[int, tuple[int, Dataset, int]] = {}
    releases = releases if len(new) else ()
    for release, known in zip(releases, _all_entries(store, releases), strict=True):
        places = np.flatnonzero(np.isin(known["fold"], new["fold"]))
        if len(places):
            folds, earliest = np.unique(known["fold"][places], return_index=True)
            at = places[earliest[np.minimum(np.searchsorted(folds, new["fold"]), len(folds) - 1)]]
            alike = (known["fold"][at] == new["fold"]) & (known["seed"][at] != new["seed"])
            for own, other in zip(offsets[alike].tolist(), at[alike].tolist(), strict=True):
                pairs.setdefault(own, (first + own, release, other))
    return list(pairs.values())


def _all_entries(store: Store, datasets: Sequence[Dataset]) -> Iterator[NDArray[np.void]]:
    """A collection may have many releases, so the short lists come in one round trip."""
    pipe = store.redis.pipeline(transaction=False)
    for x in datasets:
        size = min(x.recipients, _SHORT) * _ENTRY.itemsize
        pipe.getrange(redis_keys.SEEDS % (x.tenant, x.id), 0, max(size - 1, 0))
    for x, data in zip(datasets, pipe.execute(), strict=True):
        is_whole = len(data) == x.recipients * _ENTRY.itemsize
        yield (
            np.frombuffer(data, _ENTRY) if is_whole else _entries(store, x, np.arange(x.recipients))
        )


def _entries(store: Store, dataset: Dataset, places: NDArray[np.int64]) -> NDArray[np.void]:
    if not len(places):
        return np.empty(0, _ENTRY)
    low, high = int(places.min()), int(places.max()) + 1
    dense = high - low <= 64 * len(places)
    starts = range(low, high, _AT_ONCE) if dense else places.tolist()
    name, size = redis_keys.SEEDS % (dataset.tenant, dataset.id), _ENTRY.itemsize
    pipe = store.redis.pipeline(transaction=False)
    for start in starts:
        pipe.getrange(name, start * size, min(start + (_AT_ONCE if dense else 1), high) * size - 1)
    data = b"".join(pipe.execute())
    if len(data) != size * (high - low if dense else len(places)):
        if not store.redis.exists(redis_keys.DATASET % (dataset.tenant, dataset.id)):
            raise NotFound("dataset")
        raise Damaged(f"The seeds of dataset {dataset.id} are damaged. Restore from a backup.")
    entries = np.frombuffer(data, "V16")
    return (entries[places - low] if dense else entries).view(_ENTRY)
