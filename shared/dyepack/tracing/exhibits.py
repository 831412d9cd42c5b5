"""The test that ends a case against one recipient, in a form that anyone can work out again.

An exhibit holds arrays and numbers only. This module needs NumPy alone, and loads no JIT.
docs/bound.md proves that an innocent reaches evidence x with a chance of 10^−x or less.
"""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.records import Record
from dyepack.tracing.rarity import kinds_of, log10_rarity

# Biases and chances are out of this, as the scenarios' shares are.
SCALE = SHARE_SCALE = 1 << 16
STAND_INS = 255
SEED_BYTES = 32
# In nats. A stand-in this near the suspect counts as beating it, so that rounding decides nothing.
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Exhibit(ABC):
    """One statistical test of one recipient's marks, with all that is needed to compute it again.

    The sites are in a secret order, so it tells nothing of any other recipient's copy.
    """

    kind: ClassVar[str]
    bias: NDArray[np.int32]  # for each site: the chance that an innocent carries it
    bits: NDArray[np.uint8]  # for each site: whether this recipient does
    log10_share: float  # this test's share of the bound

    def log10_evidence(self) -> float:
        """Compute the evidence: the rarity of the result, less this test's share of the bound."""
        return self.log10_rarity() + self.log10_share

    @abstractmethod
    def log10_rarity(self) -> float:
        """Compute −log10 of the test's p-value."""

    def on(self, sites: NDArray[np.int64]) -> Self:
        """Restrict the test to the `sites` with these indexes."""
        names = vars(self).keys() & {"bias", "bits", "weights", "chances"}
        return replace(self, **{name: getattr(self, name)[..., sites] for name in names})

    def to_record(self) -> Record:
        """Put the exhibit into a record, for a bundle."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: x for name, x in values.items() if isinstance(x, np.ndarray)}
        return Record(self.kind, 1, {"log10_share": self.log10_share}, arrays)

    @staticmethod
    def from_record(record: Record) -> Exhibit:
        """Load an exhibit of either kind, and refuse one that the proof of the bound does not
        cover.
        """
        record.require_version(1)
        try:
            kinds = {ScoreExhibit.kind: ScoreExhibit, JointExhibit.kind: JointExhibit}
            exhibit: Exhibit = kinds[record.kind](**record.fields, **record.arrays)
            sound = all(x.dtype.kind in "iu" for x in record.arrays.values()) and exhibit.is_sound()
        except KeyError, TypeError, AttributeError:
            sound = False
        if not sound:
            raise InputError("This is not a valid test of a recipient. Was the file altered?")
        return exhibit

    def is_sound(self) -> bool:
        """Tell whether the arrays have the shapes and ranges that the proof of the bound needs."""
        return bool(
            self.bias.shape == self.bits.shape == (self.bias.size,)
            and _within(self.bias, 1, SCALE - 1)
            and _within(self.bits, 0, 1)
            and -np.inf < self.log10_share <= 0
        )


@dataclass(frozen=True, eq=False)
class ScoreExhibit(Exhibit):
    """How rarely an innocent's sum of weights is as high as this recipient's."""

    kind: ClassVar[str] = "score-exhibit"
    weights: NDArray[np.int8]

    def log10_rarity(self) -> float:
        score = self.weights.astype(np.int64) @ self.bits.astype(np.int64)
        weights, bias, counts = kinds_of(self.weights, *np.unique(self.bias, return_inverse=True))
        return float(log10_rarity(weights, bias / SCALE, counts, np.array([score]))[0])

    def is_sound(self) -> bool:
        weights = self.weights
        return super().is_sound() and weights.shape == self.bias.shape and _within(weights, -63, 63)


@dataclass(frozen=True, eq=False)
class JointExhibit(Exhibit):
    """How rarely an innocent's bits fit a mixture of scenarios as well as this recipient's.

    The fit is a likelihood ratio. Its tail is estimated from stand-ins, drawn from the mixture, in
    a way that is a valid p-value for any number of them.
    """

    kind: ClassVar[str] = "joint-exhibit"
    shares: NDArray[np.int64]  # for each scenario
    chances: NDArray[np.uint16]  # (scenarios, sites): that a colluder carries it, in that scenario
    seed: NDArray[np.uint8]  # for the stand-ins; it decides no copy. Empty: there are none

    def log10_rarity(self) -> float:
        bias, chances = self.bias / SCALE, self.chances / SCALE
        lacking = np.log((1 - chances) / (1 - bias))
        weights = np.log(chances / bias) - lacking
        logs = np.vstack((self.bits, self._stand_ins())).astype(np.float64) @ weights.T
        logs += lacking.sum(axis=1) + np.log(self.shares / SHARE_SCALE)
        top = logs.max(axis=1)
        ratios = top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
        beyond = ratios[ratios >= ratios[0] - _TIE]
        return float((np.log(len(ratios)) - np.logaddexp.reduce(-beyond)) / np.log(10))

    def _stand_ins(self) -> NDArray[np.bool_]:
        """Draw, from the seed, the simulated colluders with whom the recipient is compared.

        Return a row for each, which says which sites it carries.
        """
        count, width = STAND_INS if len(self.seed) else 0, len(self.bias) + 1
        stream = hashlib.shake_128(self.seed.tobytes()).digest(2 * count * width)
        draws = np.frombuffer(stream, "<u2").reshape(count, width)
        scenario = np.searchsorted(np.cumsum(self.shares), draws[:, 0], "right")
        return draws[:, 1:] < self.chances[scenario]

    def is_sound(self) -> bool:
        return bool(
            super().is_sound()
            and self.shares.ndim == 1
            and self.chances.shape == (len(self.shares), len(self.bias))
            and _within(self.shares, 1, SHARE_SCALE)
            and self.shares.sum() == SHARE_SCALE
            and _within(self.chances, 1, SCALE - 1)
            and self.seed.nbytes in (0, SEED_BYTES)
        )


def _within(values: np.ndarray, low: int, high: int) -> bool:
    """Tell whether all the `values` lie from `low` to `high`."""
    return bool(((values >= low) & (values <= high)).all())
