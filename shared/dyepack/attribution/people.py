"""Whose records a leak holds, for a breach notice. This module loads no JIT.

A verdict keeps only places in the dataset. They are turned into ids when somebody who may see ids
asks for them.
"""

import base64
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from dyepack.carriers.contract import carrier_key
from dyepack.carriers.pseudonyms.permutation import sift
from dyepack.carriers.pseudonyms.shapes import digits_of, size_of
from dyepack.domains.contract import Alignment, RowIndex
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.columns import Rows, places_in

if TYPE_CHECKING:
    from dyepack.releases.trials import TrialResult

_ALL_COLUMNS = {"genotypes": "genotypes", "cohort": "genotypes", "table": "unknown"}
_SURE_BITS = 9
_MOST_BY_CHANCE = 0.01  # of a file's pseudonyms, for them to be sure


@dataclass(frozen=True)
class PeopleFound:
    """The people of one dataset whose records are in one file. Its fields are JSON values."""

    dataset: str
    file: str
    columns: Sequence[str]
    # What the places are in the dataset's `RowIndex`. With "whole", the dataset has no such parts.
    places: Literal["units", "ids", "whole"]
    sure: str = ""
    doubtful: str = ""  # unless they are also sure

    @classmethod
    def of_units(
        cls, dataset: str, file: str, columns: Sequence[str], units: Rows, odds: np.ndarray
    ) -> Self:
        """Record matched `units` of a dataset, given the `odds` in bits that each is right.

        A match that is more likely wrong than right is left out.
        """
        sure, unsure = (units[(units >= 0) & (odds >= least)] for least in (_SURE_BITS, 0))
        return cls(dataset, file, columns, "units", _packed(sure), _packed(unsure))

    @classmethod
    def of_alignment(cls, release: Release, file: str, found: Alignment) -> Self:
        """Record the people in a file that resembles a dataset."""
        columns = found.columns or [_ALL_COLUMNS.get(release.summary["kind"], "positions")]
        if found.units is None:
            return cls(release.id, file, columns, "whole")
        odds = np.full(len(found.units), np.inf) if found.odds is None else found.odds
        return cls.of_units(release.id, file, columns, found.units, odds)

    def ids(self, index: RowIndex | None, owner: str, people: int) -> dict[str, bool]:
        """Return each person's real id, with whether the match is sure.

        `index` is the dataset's, and `people` its count of them. A row with no id goes by its
        number, and the only person of a dataset with no ids by the `owner`'s name.
        """
        if self.places == "whole" or index is None:
            everybody = list(index.ids) if index and index.ids else [owner]
            return dict.fromkeys(everybody, people <= len(everybody) == 1)
        found = {}
        for packed, is_sure in ((self.doubtful, False), (self.sure, True)):
            places = _unpacked(packed)
            persons = index.person[places] if self.places == "units" else places
            for place, person in zip(places.tolist(), persons.tolist(), strict=True):
                found[index.ids[person] if person >= 0 else f"row {place + 1}"] = is_sure
        return found


def people_by_pseudonym(
    catalogue: Catalogue, result: "TrialResult", number: int
) -> Iterator[PeopleFound]:
    """Yield the people whose pseudonyms, for one recipient of a trial, are in each file of a leak.

    `number` is that recipient's in the trial's roster.
    """
    if not (detector := result.pseudonyms):
        return
    datasets = dict.fromkeys([result.dataset or result.match.datasets[0], *result.roster.datasets])
    (seed,) = result.roster.seeds(catalogue, np.array([number])).tolist()
    key = carrier_key(catalogue.release(result.match.datasets[0]).secret, detector.carrier, seed)
    for space in detector.spaces:
        pairs = space.seen[np.lexsort(space.seen[:, :2].T), :2]
        tokens, files = pairs[np.diff(pairs, axis=0, prepend=-1).any(axis=1)].T
        numbers = sift(key, digits_of(space.space), tokens, back=True)
        tried, left = np.bincount(files), places_in(space.people, numbers) >= 0
        by_chance = tried * len(space.people) / size_of(space.space)
        is_sure = by_chance <= _MOST_BY_CHANCE * np.bincount(files[left], minlength=len(tried))
        for dataset in datasets:
            carriers = catalogue.carriers(catalogue.release(dataset)) if left.any() else None
            if not (carriers and carriers.people):
                continue
            own = np.flatnonzero(carriers.people.spaces == space.space)
            own = own[np.argsort(carriers.people.numbers[own])]
            at = np.where(left, places_in(carriers.people.numbers[own], numbers), -1)
            left &= at < 0
            if kinds := carriers.lineup.kinds:  # The key of a visit is nobody's id.
                at[at >= 0] = np.where(np.array(kinds)[own[at[at >= 0]]] == "", at[at >= 0], -1)
            for file in np.unique(files[at >= 0]).tolist():
                packed = _packed(own[at[(files == file) & (at >= 0)]])
                both = (packed, "") if is_sure[file] else ("", packed)
                yield PeopleFound(dataset, detector.files[file], ["pseudonym"], "ids", *both)


def _packed(places: Rows) -> str:
    """Encode a set of places as a short text."""
    if not len(places):
        return ""
    return base64.b64encode(zlib.compress(np.packbits(np.bincount(places) > 0).data)).decode()


def _unpacked(text: str) -> Rows:
    """Decode what `_packed` gave."""
    bits = zlib.decompress(base64.b64decode(text)) if text else b""
    return np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
