"""The stored plan of the `sites` scheme. This module loads no JIT."""

import hashlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import Stream
from dyepack.records import Record
from dyepack.schemes.contract import Plan
from dyepack.schemes.settings import Settings
from dyepack.states import Marks, States

LONGEST_SITE = 3
BIAS_SCALE = 1 << 16
# In `log_units`. A haplotype model is unsure of a detour at these odds, 1 in 128, or better, and
# the correlation attack is unlikely to touch a step with this chance, just over a quarter.
UNSURE_ODDS = -112
STURDY_STEP = -31
_VERSION = 1


class Sites(NamedTuple):
    """The sites, in ascending order. The last four fields only inform the scoring."""

    start: NDArray[np.int64]
    states: States  # (sites, LONGEST_SITE): the detour, padded with −1
    bias: NDArray[np.int32]  # the chance of carrying it, out of BIAS_SCALE; all of it if shared
    odds: NDArray[np.int16]  # these three as in `Detours`
    weakest: NDArray[np.int16]
    weakest_original: NDArray[np.int16]
    doubt: NDArray[np.int16]  # the odds under the best model we have, of haplotypes if it is phased


class SitePoints(NamedTuple):
    """The sites, spelt out point by point."""

    site: NDArray[np.int64]
    point: NDArray[np.int64]
    state: States


@dataclass(frozen=True)
class SitesPlan(Plan):
    kind: ClassVar[str] = "sites-plan"

    original: States
    settings: Settings
    sites: Sites
    typical_states: int  # how many states a site's point has, as a median
    warnings: tuple[str, ...] = ()

    @cached_property
    def site_points(self) -> SitePoints:
        site, step = np.nonzero(self.sites.states >= 0)
        return SitePoints(site, self.sites.start[site] + step, self.sites.states[site, step])

    @property
    def capacity_bits(self) -> float:
        bias = self.sites.bias[self.sites.bias < BIAS_SCALE] / BIAS_SCALE
        return float(-(bias * np.log2(bias) + (1 - bias) * np.log2(1 - bias)).sum())

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(self.original.astype("<i2").tobytes())
        for array in self.sites.start, self.sites.states, self.sites.bias:
            digest.update(array.astype("<i8").tobytes())
        return digest.digest()

    def stream(self, key: bytes) -> Stream:
        """Row n holds recipient n's draws. It carries a site if the draw is below the bias.

        The stream is tied to the plan: if one key serves two plans, recipient 7 of one must not
        resemble recipient 7 of the other.
        """
        return Stream(key, "sites", "carried", self._digest)

    def marks(self, key: bytes, recipient: int) -> Marks:
        draws = self.stream(key).rows(np.array([recipient]), len(self.sites.bias), "<u2")[0]
        site, point, state = self.site_points
        carried = (draws < self.sites.bias)[site]
        return Marks(point[carried], state[carried])

    def to_record(self) -> Record:
        return Record(
            self.kind,
            _VERSION,
            {"settings": asdict(self.settings), "typical_states": self.typical_states},
            {"original": self.original, **self.sites._asdict()},
        )

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        return cls(
            record.arrays["original"].copy(),
            Settings(**record.fields["settings"]),
            Sites(*(record.arrays[name].copy() for name in Sites._fields)),
            record.fields["typical_states"],
        )
