"""Copies in bulk, and tracing, for the `sites` scheme."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dyepack.schemes.contract import Engine, Markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import Survey
from dyepack.schemes.sites.plan import SitesPlan
from dyepack.states import States
from dyepack.tracing.decoder import Decoder
from dyepack.tracing.verdict import Shortlist, Verdict

_DRAWS_AT_ONCE = 1 << 18
_BITS_AT_ONCE = 1 << 24
_KEPT_BYTES = 32 << 20


class SitesEngine(Engine):
    plan: SitesPlan

    def __init__(self, plan: SitesPlan, key: bytes) -> None:
        self.plan = plan
        self._stream = plan.stream(key)
        self._kept: dict[range, NDArray[np.uint8]] = {}

    @classmethod
    def make_plan(cls, markable: Markable, settings: Settings, key: bytes) -> SitesPlan:
        return Survey(markable, settings, key).plan(settings)

    def copies(self, numbers: NDArray[np.int64], dtype: np.dtype) -> np.ndarray:
        site, point, state = self.plan.site_points
        original = self.plan.original.astype(dtype)
        shift = (state - self.plan.original[point]).astype(dtype)
        copies = np.empty((len(numbers), len(original)), dtype)
        for rows, carried in self._carried(numbers):
            _write(
                original, site.view(np.uint64), point.view(np.uint64), shift, carried, copies[rows]
            )
        return copies

    def changed(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        lengths = (self.plan.sites.states >= 0).sum(axis=1, dtype=np.int32)
        changed = np.empty(len(numbers), np.int64)
        for rows, carried in self._carried(numbers):
            changed[rows] = np.einsum("rs,s->r", carried, lengths)
        return changed

    def bits(self, numbers: NDArray[np.int64]) -> NDArray[np.uint8]:
        """Which sites each recipient carries, packed eight to a byte, lowest bit first."""
        bits = np.empty((len(numbers), -(-len(self.plan.sites.bias) // 8)), np.uint8)
        for rows, carried in self._carried(numbers):
            bits[rows] = np.packbits(carried, axis=1, bitorder="little")
        return bits

    def shortlist(self, leak: States, numbers: range) -> Shortlist:
        screen = self.decoder.screen(leak)
        step = max(_BITS_AT_ONCE // len(self.plan.sites.bias), 1)
        runs = (numbers[start : start + step] for start in range(0, len(numbers), step))
        best = Shortlist.merge([])
        for run in runs:
            found = Shortlist.best(np.arange(run.start, run.stop), screen(self._bits_of(run)))
            best = Shortlist.merge([best, found]) if len(best.numbers) else found
        return best

    def conclude(
        self, leak: States, shortlist: Shortlist, recipients: int, false_accusation: float
    ) -> Verdict:
        numbers = shortlist.numbers
        kept = self._kept.get(range(recipients))
        bits = self.bits(numbers) if kept is None else kept[numbers]
        return self.decoder.judge(leak, numbers, bits, recipients, false_accusation)

    @cached_property
    def decoder(self) -> Decoder:
        return Decoder(self.plan)

    def _bits_of(self, run: range) -> NDArray[np.uint8]:
        """`bits`, kept for the next trace while there is room."""
        bits = self._kept.get(run)
        if bits is None:
            bits = self.bits(np.arange(run.start, run.stop))
            if bits.nbytes + sum(kept.nbytes for kept in self._kept.copy().values()) <= _KEPT_BYTES:
                self._kept[run] = bits
        return bits

    def _carried(self, numbers: NDArray[np.int64]) -> Iterator[tuple[slice, NDArray[np.bool_]]]:
        highest = (self.plan.sites.bias - 1).astype(np.uint16)
        step = max(_DRAWS_AT_ONCE // len(highest), 1)
        for start in range(0, len(numbers), step):
            rows = slice(start, start + step)
            yield rows, self._stream.rows(numbers[rows], len(highest), "<u2") <= highest


@njit(cache=True)
def _write(
    original: np.ndarray,
    site: NDArray[np.uint64],
    point: NDArray[np.uint64],
    shift: np.ndarray,
    carried: NDArray[np.bool_],
    copies: np.ndarray,
) -> None:
    """Its twin is `SitesPlan.marks`. It does not branch on a bit, which no processor can predict."""
    for row in range(len(copies)):
        copy, bits = copies[row], carried[row]
        for j in range(len(original)):
            copy[j] = original[j]
        for k in range(len(site)):
            copy[point[k]] += shift[k] * bits[site[k]]
