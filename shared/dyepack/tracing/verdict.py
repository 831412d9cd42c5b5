"""What a trace finds: a shortlist for each shard, then one verdict."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dyepack.records import Record
from dyepack.tracing.exhibits import Exhibit

SHORTLIST_SIZE = 256


def log10_threshold(recipients: int, false_accusation: float) -> float:
    """Compute the log10 evidence that convicts, which is recipients / α by the union bound."""
    # Round the threshold up: rounding down would loosen the false-accusation bound.
    return math.log10(recipients) - math.log10(false_accusation) + 1e-6


@dataclass(frozen=True)
class Shortlist:
    """The best-scoring recipients, best first; a tie goes to the lower number."""

    numbers: NDArray[np.int64]
    scores: NDArray[np.float64]

    @classmethod
    def best(cls, numbers: NDArray[np.int64], scores: np.ndarray) -> Shortlist:
        """Keep the SHORTLIST_SIZE recipients with the highest `scores`, in order."""
        if len(scores) > SHORTLIST_SIZE:
            kept = np.flatnonzero(scores >= np.partition(scores, -SHORTLIST_SIZE)[-SHORTLIST_SIZE])
            numbers, scores = numbers[kept], scores[kept]
        order = np.lexsort((numbers, -scores))[:SHORTLIST_SIZE]
        return cls(numbers[order], scores[order].astype(np.float64))

    @classmethod
    def merge(cls, shards: Iterable[Shortlist]) -> Shortlist:
        """Merge the shortlists of several `shards` into one. No recipient may be in two shards."""
        parts = list(shards)
        return cls.best(
            np.concatenate([np.empty(0, np.int64), *(part.numbers for part in parts)]),
            np.concatenate([np.empty(0), *(part.scores for part in parts)]),
        )

    def to_bytes(self) -> bytes:
        """Encode the shortlist, to pass it between workers."""
        return Record("shortlist", 1, arrays=vars(self)).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Shortlist:
        """Decode a shortlist that `to_bytes` encoded."""
        record = Record.from_bytes(data)
        record.require_version(1)
        return cls(**record.arrays)


@dataclass(frozen=True)
class Verdict:
    """The outcome of a trace: a ranking of the recipients, and those who are accused.

    The top of the ranking is not a culprit: only `accused` is covered by the bound.
    """

    ranking: list[int]  # recipient numbers, most suspect first
    accused: list[int]  # those whose evidence reaches the threshold; often empty
    log10_evidence: list[float]  # for each in `ranking`; always finite
    log10_threshold: float | None  # None for a scheme that has no bound, and accuses nobody
    false_accusation: float
    method: str  # the name and version of the scoring, for reproducing the result
    warnings: tuple[str, ...] = ()  # when nobody is accused, these say why and what would help
    # By number, for the accused and the first few in `ranking`: the test that gives the evidence.
    exhibits: Mapping[int, Exhibit] = field(default_factory=dict, compare=False, repr=False)
    # Which of the plan's sites each exhibit lists. Shown beside it, they would give copies away.
    exhibited_sites: Mapping[int, NDArray[np.int64]] = field(
        default_factory=dict, compare=False, repr=False
    )

    @property
    def verdict(self) -> str:
        """The outcome in a word: "attributed" if anybody is accused, or else "inconclusive"."""
        return "attributed" if self.accused else "inconclusive"
