"""Tell cheaply which files may hold pseudonyms, when thousands have numbers of their shape.

A full trace of each would take too long, so their numbers are deciphered together first. That only
spares files a trace: the bound is shared among all that have such numbers, before any key is used.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.attribution.scanning.indexing import DatasetIndex
from dyepack.attribution.scanning.words import HEX, LONG_NUMBER, Words
from dyepack.carriers.contract import carrier_key
from dyepack.carriers.pseudonyms import shapes
from dyepack.carriers.pseudonyms.detector import PseudonymDetector, merged_runs, within_runs
from dyepack.carriers.pseudonyms.permutation import Numbers, sift
from dyepack.releases.catalogue import Catalogue
from dyepack.releases.roster import Roster
from dyepack.tabular.columns import spread

_PASSING_CHANCE = 1e-3  # that luck gives some recipient as many of a file's numbers
_RUN = 4  # Numbers are sampled in runs, since ids that stand together count for most.
_FEWEST_KEPT = 32
_LONGEST_RUN_TESTED = 6
_HEX_DIGITS = np.zeros(256, np.int64)
_HEX_DIGITS[list(b"0123456789abcdef")] = np.arange(16)


class IdShapes:
    """Picks out the words of a text that have the shape of one of a tenant's pseudonyms."""

    def __init__(self, patterns: Collection[str]) -> None:
        self._spaces = {shapes.space_of(pattern) for pattern in patterns} - {shapes.HEX}
        self._hex = {x.replace("^", "*") for x in patterns if shapes.space_of(x) == shapes.HEX}

    def numbers_in(self, text: bytes, words: Words) -> Iterator[tuple[int, Numbers]]:
        """Yield each space that the text has numbers of, with those numbers."""
        if self._spaces and words.count(LONG_NUMBER):
            numbers = words.values_with(LONG_NUMBER)
            for digits in self._spaces:
                if len(own := numbers[(numbers >= 10 ** (digits - 1)) & (numbers < 10**digits)]):
                    yield digits, own
        for pattern in self._hex if words.count(HEX) else ():
            if len(own := _hex_numbers(text, words, pattern)):
                yield shapes.HEX, own


def _hex_numbers(text: bytes, words: Words, pattern: str) -> Numbers:
    """Return the numbers of the words that are spelled just as a pseudonym with this `pattern` is.

    Most of such a pseudonym's digits follow from its number, so few hashes and UUIDs pass.
    """
    length = len(pattern.replace("-", ""))
    at = np.flatnonzero((words.flags & HEX > 0) & np.isin(words.values, (length, len(pattern))))
    spans = zip(words.starts[at].tolist(), words.values[at].tolist(), strict=True)
    plain = (text[start : start + size].replace(b"-", b"").lower() for start, size in spans)
    joined = b"".join(x for x in plain if len(x) == length)
    signs = np.frombuffer(joined, np.uint8).reshape(-1, length)
    numbers = _HEX_DIGITS[signs[:, shapes.HEX_PLACES]] @ 16 ** np.arange(14, -1, -1)
    spelled = "".join(shapes.spell(pattern, numbers)).replace("-", "").encode()
    is_same = (np.frombuffer(spelled, np.uint8).reshape(-1, length) == signs).all(axis=1)
    return numbers[is_same & (numbers >= 10**17) & (numbers < 10**18)]


def distinct(numbers: Sequence[Numbers]) -> Numbers:
    """Join arrays of numbers, keeping the first of any that repeat."""
    joined = np.concatenate(numbers)
    return joined[np.sort(np.unique(joined, return_index=True)[1])]


def fair_share(sizes: Sequence[int], budget: int) -> int:
    """Return the most numbers to try of any one list, so that all together fit the `budget`."""
    most = max(sizes, default=0)
    while most > _FEWEST_KEPT and np.minimum(sizes, most).sum() > budget:
        most = most * 7 // 8
    return max(most, _FEWEST_KEPT)


def sampled(numbers: Sequence[int], most: int) -> list[int]:
    """Return about `most` of the numbers, in runs from all over the list."""
    if len(numbers) <= most:
        return list(numbers)
    runs = spread(-(-len(numbers) // _RUN), most // _RUN).tolist()
    return [number for run in runs for number in numbers[_RUN * run : _RUN * (run + 1)]]


@dataclass(frozen=True)
class OwnerIds:
    """What it takes to recognise the pseudonyms of one owner."""

    datasets: Sequence[str]
    people: Mapping[int, Numbers]  # as in `DatasetIndex`

    @classmethod
    def of(cls, indexes: Mapping[str, DatasetIndex]) -> OwnerIds:
        """Join the people of an owner's datasets, whose `indexes` are given by dataset."""
        people = {dataset: index.people for dataset, index in indexes.items()}
        joined = {
            space: merged_runs(np.concatenate([x[space] for x in people.values() if space in x]))
            for space in set[int]().union(*people.values())
        }
        return cls(list(people), joined)


def may_hold_pseudonyms(
    catalogue: Catalogue, owners: Sequence[OwnerIds], files: Sequence[Mapping[int, Sequence[int]]]
) -> list[bool]:
    """Tell of each file whether more of its numbers are one recipient's pseudonyms than by luck.

    A file is given as its distinct numbers by space, in their order.
    """
    passed = [False] * len(files)
    for owner in owners if any(files) else ():
        releases = [catalogue.release(dataset) for dataset in owner.datasets]
        roster = Roster.of(catalogue, releases)
        seeds = roster.seeds(catalogue, np.arange(len(roster))).tolist()
        keys = [carrier_key(releases[0].secret, PseudonymDetector.carrier, x) for x in seeds]
        for space, people in owner.people.items():
            sizes = [len(file.get(space, ())) for file in files]
            numbers = np.array([x for file in files for x in file.get(space, ())], np.int64)
            unique, place = np.unique(numbers, return_inverse=True)
            file_of, density = (
                np.repeat(range(len(files)), sizes),
                np.diff(people).sum() / shapes.size_of(space),
            )
            for key in keys if len(numbers) else ():
                plain = sift(key, shapes.digits_of(space), unique, back=True)
                is_hit = within_runs(plain, people)
                hits = np.flatnonzero(is_hit[place]) if is_hit.any() else place[:0]
                for file in set(file_of[hits].tolist()):
                    luck = _log10_luck(hits[file_of[hits] == file], sizes[file], density)
                    passed[file] |= luck <= math.log10(_PASSING_CHANCE / len(keys))
    return passed


def _log10_luck(hits: Numbers, size: int, density: float) -> float:
    """Return about how likely chance is to give so many `hits`, or some so close together.

    `hits` are places among a file's `size` numbers, and each is a hit with the chance `density`.
    """

    def log10_choices(total: int, taken: int) -> float:
        ways = math.lgamma(total + 1) - math.lgamma(taken + 1) - math.lgamma(total - taken + 1)
        return ways / math.log(10)

    luck = log10_choices(size, len(hits)) + len(hits) * math.log10(density)
    for count in range(2, min(len(hits), _LONGEST_RUN_TESTED) + 1):
        gap = int((hits[count - 1 :] - hits[: 1 - count]).min())
        ways = math.log10(size) + log10_choices(gap, count - 1)
        luck = min(luck, ways + count * math.log10(density))
    return luck
