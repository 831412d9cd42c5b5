"""What every carrier provides: a way to change a copy, and a way to find that change in a leak.

Nothing in this package loads a JIT. docs/bound.md proves the bound that the detectors keep.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Arrangement, LeakSize
from dyepack.files.sources import Source
from dyepack.randomness import Seeds, derive_key
from dyepack.records import Record
from dyepack.states import Marks
from dyepack.tracing.verdict import Shortlist, Verdict, log10_threshold
from dyepack.wording import counted_units

Workings = Mapping[str, Any]  # plain JSON, with no key and nothing about another recipient
# A key of the workings: the log10 evidence taken off because a registered file already holds it.
DEDUCTED = "deducted"


def carrier_key(secret: bytes, carrier: str, seed: bytes) -> bytes:
    """Derive one recipient's key for one carrier. It is the same in all of an owner's datasets."""
    return derive_key(secret, carrier, seed)


@dataclass(frozen=True)
class CopyChanges:
    """Everything in which one recipient's copy differs from the original."""

    marks: Marks = field(
        default_factory=lambda: Marks(np.empty(0, np.int64), np.empty(0, np.int16))
    )
    arrangement: Arrangement = field(default_factory=Arrangement)


class Carrier(ABC):
    """One way of making a dataset's copies differ, as registration chose it for that dataset."""

    name: ClassVar[str]

    @abstractmethod
    def apply(self, changes: CopyChanges, secret: bytes, seed: np.void) -> CopyChanges:
        """Add this carrier's part to the changes in the copy of the recipient with this `seed`.

        `secret` is the owner's.
        """


@dataclass(frozen=True)
class Suspects:
    """The recipients whom one trace tests, numbered from 0."""

    count: int
    seeds: Callable[[NDArray[np.int64]], Seeds]  # of the recipients with these numbers
    secret: bytes = field(repr=False)  # the owner's

    def keys(self, carrier: str, numbers: Sequence[int] | NDArray[np.int64]) -> list[bytes]:
        """Derive one carrier's key for each of the recipients with these `numbers`."""
        seeds = self.seeds(np.asarray(numbers, np.int64)).tolist()
        return [carrier_key(self.secret, carrier, seed) for seed in seeds]


@dataclass(frozen=True)
class Sighting:
    """One file of a leak in which a recipient's copy was found."""

    file: str
    count: int
    lines: tuple[int, ...]  # the first few; none in a binary file


@dataclass(frozen=True)
class Finding:
    """The evidence that one carrier gives against one recipient."""

    carrier: str
    log10_evidence: float
    summary: str
    workings: Workings  # all that `KeyedDetector.recheck` needs
    found_in: tuple[Sighting, ...] = ()


@dataclass(frozen=True)
class Coverage:
    """An estimate of how much of a leak shows one recipient's copy."""

    share: float  # from 0 to 1
    summary: str  # the same in words, such as "3 ids, in 500 rows"

    @classmethod
    def of_matched(cls, share: float, size: LeakSize | None) -> Self:
        """Give the coverage of a whole leak, from the `share` of its matched part."""
        share = min(max(share, 0.0), 1.0) * (size.matched if size else 1)
        percent = 5 * round(20 * share)
        amount = f"about {percent}%" if percent else "under 5%"
        whole = counted_units(size.total, size.unit) if size else "what was matched"
        return cls(round(share, 4), f"{amount} of {whole}")


class Detector(ABC):
    """One carrier's test of one leak. It is fixed before any recipient's secret is looked at."""

    carrier: ClassVar[str]

    @abstractmethod
    def shortlist(self, suspects: Suspects, numbers: range) -> Shortlist:
        """Score the suspects with these `numbers`, and return the highest with their scores.

        A score depends on that recipient alone, so shards agree however they are cut.
        """

    @abstractmethod
    def judge(self, suspects: Suspects, shortlist: Shortlist, false_accusation: float) -> Verdict:
        """Give the verdict of this carrier alone, from the merged shortlist of all suspects."""

    @abstractmethod
    def explain(self, suspects: Suspects, number: int) -> Finding:
        """Return a summary and the workings of this test for the suspect with this `number`.

        The figure of evidence that counts is the verdict's.
        """

    @abstractmethod
    def coverage(self, suspects: Suspects, number: int, size: LeakSize | None) -> Coverage:
        """Estimate how much of the leak shows one suspect's copy.

        `size` is None if the leak was matched to no dataset.
        """

    def without_evidence_in(self, registered: Iterable[Source]) -> Self:
        """Return a version of this test that ignores what the `registered` files also contain.

        Such data may have come back from a recipient. Reading the files is slow, so a trace asks
        only when it is about to name somebody. By default the test is returned unchanged.
        """
        return self


class KeyedDetector(Detector):
    """A detector that needs only each recipient's key, and whose scores are evidence already."""

    method: ClassVar[str]  # the name and version of its scoring

    @property
    @abstractmethod
    def seconds(self) -> float:
        """Roughly how long one recipient's evidence takes, which decides the size of a shard."""

    @abstractmethod
    def evidence(self, keys: Sequence[bytes]) -> NDArray[np.float64]:
        """Return the log10 evidence against each of the recipients with these `keys`.

        An innocent reaches x with a chance of at most 10^−x.
        """

    @abstractmethod
    def finding(self, key: bytes) -> Finding:
        """Give the evidence against the recipient with this key, with its workings."""

    @abstractmethod
    def shortfall(self, strongest: Finding) -> str:
        """Say why this carrier convicts nobody and what would help, naming no recipient.

        `strongest` is the finding against the top suspect.
        """

    @staticmethod
    @abstractmethod
    def recheck(workings: Workings) -> float:
        """Compute a finding's evidence again from its workings, before any deduction."""

    @abstractmethod
    def to_record(self) -> Record:
        """Store this test, so that other workers can score their shards of the recipients."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record) -> Self:
        """Load a test that `to_record` stored."""

    def shortlist(self, suspects: Suspects, numbers: range) -> Shortlist:
        some = np.arange(numbers.start, numbers.stop)
        return Shortlist.best(some, self.evidence(suspects.keys(self.carrier, some)))

    def judge(self, suspects: Suspects, shortlist: Shortlist, false_accusation: float) -> Verdict:
        threshold = log10_threshold(suspects.count, false_accusation)
        ranking, evidence = shortlist.numbers.tolist(), shortlist.scores.tolist()
        accused = shortlist.numbers[shortlist.scores >= threshold].tolist()
        warnings = () if accused else (self.shortfall(self.explain(suspects, ranking[0])),)
        return Verdict(
            ranking, accused, evidence, threshold, false_accusation, self.method, warnings
        )

    def explain(self, suspects: Suspects, number: int) -> Finding:
        return self.finding(*suspects.keys(self.carrier, [number]))
