"""Test whether a leak's rows are in one recipient's order."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.contract import DEDUCTED, Coverage, Finding, KeyedDetector, Suspects, Workings
from dyepack.carriers.order.ranks import RANK_BITS, ranks
from dyepack.carriers.order.tails import log10_closeness_rarity, log10_rise_rarity, longest_rise
from dyepack.domains.contract import LeakSize
from dyepack.errors import require_range
from dyepack.records import Record

Identities = NDArray[np.uint64]

_RUNS, _RUN_ROWS = 16, 16  # a long leak is judged on runs of adjacent rows, evenly spread
# The shares of the bound, for each of two statistics: as the leak is, and read from the bottom up.
_FORWARDS, _BACKWARDS = 0.45, 0.05
_KEYS_AT_ONCE = 2048
_MOST_ROWS_FOR_COVERAGE = 20_000
# In log10. A leak follows a file's order if an unrelated order does as well once in 20 times.
_FOLLOWS_FILE = 1.3
# In order, these convict among 1,000 recipients at the default bound, beside both other carriers.
ENOUGH_ROWS = 11


@dataclass(frozen=True)
class OrderDetector(KeyedDetector):
    """Tests how well the order of a leak's rows agrees with each recipient's keyed order."""

    carrier = "order"
    method = "order: longest rise and closeness, version 2"

    identity: Identities  # of the distinct rows that are tested, in the leak's order
    spread: Identities  # of rows from all over the leak, in its order, for the coverage
    # For each registered file whose order the leak follows: the tested rows, in that file's order.
    registered: Sequence[Identities] = ()

    @classmethod
    def of(cls, identity: Identities) -> Self | None:
        """Prepare the test from `identity`, the hash of each of a leak's rows, in the leak's order.

        Return None if there are too few different rows to have an order.
        """
        tested = distinct = _first_of_each(identity)
        if len(distinct) > _RUNS * _RUN_ROWS:
            starts = np.arange(_RUNS) * (len(distinct) // _RUNS)
            tested = distinct[(starts[:, None] + np.arange(_RUN_ROWS)).ravel()]
        spread = distinct[:: len(distinct) // _MOST_ROWS_FOR_COVERAGE + 1]
        return cls(tested, spread) if len(tested) > 1 else None

    def without_order_of(self, files: Iterable[Identities]) -> Self:
        """Return a version of this test that deducts the evidence in registered files' order.

        Each of the `files` is given as the identities of its rows. An owner may have sorted it as a
        recipient's results came back, and whoever leaks that file then shows the same order.
        """
        followed: dict[bytes, Identities] = {}
        for file in files:
            places = np.flatnonzero(np.isin(file, self.identity))
            in_file, first = np.unique(file[places], return_index=True)
            shared = self.identity[np.isin(self.identity, in_file)]
            if len(shared) > 1:
                place = places[first][np.searchsorted(in_file, shared)]
                as_ranks = ((place + 0.5) / len(file) * (1 << RANK_BITS)).astype(np.int64)
                if _evidence(as_ranks[None])[0] >= _FOLLOWS_FILE:
                    in_order = shared[np.argsort(place)]
                    followed[in_order.tobytes()] = in_order
        return replace(self, registered=list(followed.values()))

    @property
    def seconds(self) -> float:
        return (5e-5 + 5e-7 * len(self.identity)) * (1 + len(self.registered))

    def evidence(self, keys: Sequence[bytes]) -> NDArray[np.float64]:
        return np.maximum(_evidence_against(keys, self.identity) - self._deductions(keys), 0)

    def finding(self, key: bytes) -> Finding:
        own = ranks(key, self.identity)
        rise, fall = longest_rise(np.array([own, own[::-1]])).tolist()
        summary = (
            f"{max(rise, fall)} of the {len(own)} rows tested are in this recipient's order"
            f"{', from the bottom up' * (fall > rise)}."
        )
        deducted = float(self._deductions([key])[0])
        workings = {"ranks": own.tolist()} | ({DEDUCTED: deducted} if deducted else {})
        return Finding(self.carrier, float(self.evidence([key])[0]), summary, workings)

    def coverage(self, suspects: Suspects, number: int, size: LeakSize | None) -> Coverage:
        own = ranks(suspects.keys(self.carrier, [number])[0], self.spread)
        return Coverage.of_matched(max(_share_in_order(own), _share_in_order(own[::-1])), size)

    def _deductions(self, keys: Sequence[bytes]) -> NDArray[np.float64]:
        """Add up the evidence that the registered files' own order holds against each key."""
        return sum((_evidence_against(keys, file) for file in self.registered), np.zeros(len(keys)))

    def shortfall(self, strongest: Finding) -> str:
        if len(self.identity) < ENOUGH_ROWS:
            return (
                f"The order of {len(self.identity)} rows is too little to convict. About "
                f"{ENOUGH_ROWS} would do, or 5 that were next to each other."
            )
        if self.registered:
            return "The rows are in the order of a registered file, which points to no recipient."
        return "The rows are in no recipient's order. They may have been sorted or shuffled."

    @staticmethod
    def recheck(workings: Workings) -> float:
        require_range("rows", len(workings["ranks"]), 2, _RUNS * _RUN_ROWS)
        for rank in workings["ranks"]:
            require_range("rank", rank, 0, 1 << RANK_BITS, ends="[)", whole=True)
        return float(_evidence(np.array([workings["ranks"]], np.int64))[0])

    def to_record(self) -> Record:
        arrays = {f"file {number}": file for number, file in enumerate(self.registered)}
        arrays["spread"] = self.spread
        return Record(self.carrier, 1, arrays={"identity": self.identity, **arrays})

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(1)
        arrays = record.arrays
        registered = [file for name, file in arrays.items() if name.startswith("file")]
        return cls(arrays["identity"], arrays.get("spread", arrays["identity"]), registered)


def _first_of_each(identity: Identities) -> Identities:
    """Drop the repeats of each identity, keeping the order."""
    return identity[np.sort(np.unique(identity, return_index=True)[1])]


def _share_in_order(ranks: NDArray[np.int64]) -> float:
    """Estimate the share of a leak's rows that are in one recipient's order.

    `ranks` has each row's rank in that order. The longest rising subsequence finds such rows among
    others. The excess of rising steps finds them when the copy was afterwards grouped by a
    category.
    """
    pile_tops: list[int] = []
    for rank in ranks.tolist():
        pile = bisect_left(pile_tops, rank)
        pile_tops[pile : pile + 1] = [rank]
    # The other n rows lengthen the subsequence by anything up to twice the root of n.
    by_chance = (len(ranks) - len(pile_tops)) ** 0.5
    rising_steps = float(np.mean(np.diff(ranks) > 0))
    return max((len(pile_tops) - by_chance) / len(ranks), 2 * rising_steps - 1)


def _evidence_against(keys: Sequence[bytes], identity: Identities) -> NDArray[np.float64]:
    """Return the log10 evidence that an order of rows gives against each recipient's key.

    `identity` has the hash of each row, in that order.
    """
    evidence = np.empty(len(keys))
    for first in range(0, len(keys), _KEYS_AT_ONCE):
        some = slice(first, first + _KEYS_AT_ONCE)
        evidence[some] = _evidence(np.array([ranks(key, identity) for key in keys[some]]))
    return evidence


def _evidence(ranks: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return each recipient's log10 evidence from the order of a leak: the best of four tests.

    `ranks` has a row for each recipient, with the rank of each leaked row in that recipient's
    order.
    """
    best = np.zeros(len(ranks))
    for seen, share in ((ranks, _FORWARDS), (ranks[:, ::-1], _BACKWARDS)):
        rises = [log10_rise_rarity(ranks.shape[1], rise) for rise in longest_rise(seen).tolist()]
        best = np.maximum(best, np.maximum(rises, log10_closeness_rarity(seen)) + np.log10(share))
    return best
