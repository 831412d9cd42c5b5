"""Decide which of an owner's datasets a file of a study may be a release of.

The tables and partitions of a study are about the same people, and small ones are easily linked by
their ids alone. Taken for releases of one another, they would lose their marks, and each new
partition would be compared with every old one. So a file is compared with its forerunners, and
with any other dataset only if it repeats that dataset's values, as a daily snapshot does.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, cast

import numpy as np

from dyepack.carriers.pseudonyms.people import People, everyone
from dyepack.domains.contract import Original
from dyepack.domains.registry import family_of, tokens_of
from dyepack.releases.carrier_choice import people_of
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.releases.inheritance import match_release
from dyepack.releases.sketches import Index

_MOST_MISSES = 3
_MOST_LOOKED_AT = 50


def possible_releases(
    catalogue: Catalogue, original: Original, forerunners: Collection[str]
) -> Catalogue:
    """Return the part of a catalogue that a file may inherit marks and options from."""
    others = set(catalogue.index().datasets).difference(forerunners)
    shown = {*forerunners, *_repeated_by(catalogue, original, others)}
    return cast(Catalogue, _PartOfCatalogue(catalogue, shown))


def is_unaffected(
    catalogue: Catalogue, original: Original, people: People | None, newcomers: Sequence[str]
) -> bool:
    """Tell whether a file's plan still holds, now that the `newcomers` are in the catalogue.

    It does unless the file repeats one of them, or its `people` are numbered against theirs.
    """
    if next(_repeated_by(catalogue, original, newcomers), None):
        return False
    releases = [x for x in map(catalogue.release, newcomers) if "pseudonyms" in x.carriers]
    if not (people and releases):
        return True
    joined = everyone([*(people_of(catalogue, release) for release in releases), people])
    numbered = dict(zip(joined.ids, joined.numbers.tolist(), strict=True))
    are_distinct = all(len(np.unique(x)) == len(x) for x in joined.by_space().values())
    return are_distinct and [numbered[id] for id in people.ids] == people.numbers.tolist()


def _repeated_by(
    catalogue: Catalogue, original: Original, datasets: Collection[str]
) -> Iterator[str]:
    """Yield those of these datasets whose values a file repeats, looking at the likeliest only."""
    if not datasets or original.markable.protected.all():
        return
    index = catalogue.index().only(set(datasets))
    hints = index.likeliest(family_of(original.layout.kind), tokens_of(original.layout))
    changing = {column.name for column in original.summary.columns if column.changes}
    misses, passed_over, covered = 0, 0, set[str]()
    for hint in (x for x in hints if not x.ruled_out and x.dataset not in covered):
        release = catalogue.release(hint.dataset)
        if changing and not changing & {x["name"] for x in release.summary.get("columns", ())}:
            passed_over += 1
        elif _repeats(catalogue, original, release):
            covered.update(release.lineage.covers if release.lineage else ())
            yield release.id
        else:
            misses += 1
        if misses == _MOST_MISSES or passed_over == _MOST_LOOKED_AT:
            return


def _repeats(catalogue: Catalogue, original: Original, release: Release) -> bool:
    """Tell whether a file has rows of a release, with the same value at most of their sites."""
    match = match_release(catalogue, original, release)
    if not (match and match.overlaps):
        return False
    shared = match.points >= 0
    return bool(2 * np.count_nonzero(match.unchanged & shared) > np.count_nonzero(shared))


class _PartOfCatalogue:
    """A catalogue whose index and collections list only some of its datasets."""

    def __init__(self, catalogue: Catalogue, shown: Collection[str]) -> None:
        self._catalogue, self._index = catalogue, catalogue.index().only(shown)

    def index(self) -> Index:
        return self._index

    def collection(self, collection: str) -> list[Release]:
        return [
            self._catalogue.release(dataset) for dataset in self._index.in_collection(collection)
        ]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._catalogue, name)
