"""Copies in bulk, and tracing, for the `sites` scheme."""

import hashlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.randomness import SEED, Recipients
from dyepack.schemes.contract import Engine, Markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.decoder import Decoder
from dyepack.schemes.sites.packed_bits import pack_carried
from dyepack.schemes.sites.placement import Placer
from dyepack.schemes.sites.plan import LONGEST_SITE, SitesPlan
from dyepack.states import States
from dyepack.tracing.verdict import Shortlist, Verdict

_DRAWS_AT_ONCE = 1 << 19
_BITS_AT_ONCE = 1 << 25
_KEPT_BYTES = 32 << 20


class SitesEngine(Engine):
    """Makes copies and traces leaks for the `sites` scheme, from recipients' packed bits."""

    plan: SitesPlan

    def __init__(self, plan: SitesPlan, key: bytes) -> None:
        self.plan = plan
        self._key, self._sites = key, len(plan.sites.bias)
        self._draws = plan.drawing(key)
        self._kept: dict[range | bytes, NDArray[np.uint64]] = {}

    @classmethod
    def make_plan(cls, markable: Markable, settings: Settings, key: bytes) -> SitesPlan:
        return Placer(markable, settings.min_plausibility, key).plan(settings)

    def copies(self, numbers: NDArray[np.int64], dtype: np.dtype) -> np.ndarray:
        sites = self.plan.sites
        if not len(sites.bias):
            return np.tile(self.plan.original.astype(dtype), (len(numbers), 1))
        # A short detour repeats its first point, so that the kernel treats all long ones alike.
        steps = np.where(sites.states >= 0, np.arange(LONGEST_SITE), 0)
        points = np.take_along_axis(self.plan.points, steps, axis=1).T.astype(np.uint32, "C")
        states = np.take_along_axis(sites.states, steps, axis=1).T.astype(dtype, "C")
        long = _packed(steps[:, 1] > 0)
        original = self.plan.original.astype(dtype)
        copies = np.empty((len(numbers), len(original)), dtype)
        for rows, bits in self._in_runs(numbers):
            _write(bits, long, points, states, original, copies[rows])
        return copies

    def changed(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        lengths = (self.plan.sites.states >= 0).sum(axis=1, dtype=np.int32)
        changed = np.zeros(len(numbers), np.int64)
        if not len(lengths):
            return changed
        reaching = [_packed(lengths > step) for step in range(LONGEST_SITE)]
        for rows, bits in self._in_runs(numbers):
            for sites in reaching:
                changed[rows] += np.bitwise_count(bits & sites).sum(axis=1, dtype=np.int64)
        return changed

    def bits(self, numbers: NDArray[np.int64]) -> NDArray[np.uint64]:
        """Find which sites each recipient carries, packed 64 to a word with the
        lowest bit first.
        """
        return self._bits(self.recipients(numbers))

    def _bits(self, recipients: Recipients) -> NDArray[np.uint64]:
        """Do the work of `bits` for recipients given as seeds or as numbers."""
        highest = np.pad(self.plan.sites.bias - 1, (0, -self._sites % 64)).astype(np.uint16)
        bits = np.empty((len(recipients), len(highest) // 64), np.uint64)
        done = 0
        for draws in self._draws_of(recipients):
            pack_carried(draws.ravel(), highest, self._sites, bits[done : done + len(draws)])
            done += len(draws)
        return bits

    def _draws_of(self, recipients: Recipients) -> Iterator[NDArray[np.uint16]]:
        """Yield the recipients' random draws, a few rows at a time."""
        step = max(_DRAWS_AT_ONCE // self._sites, 1)
        plain = recipients.dtype != SEED and not self.plan.origins
        if plain and len(recipients) > step and (np.diff(recipients) == 1).all():
            layer, first = self.plan.layer(self._key), int(recipients[0])
            for rows in layer.stream.run(range(first, first + len(recipients)), layer.blocks):
                yield rows.view("<u2")
        else:
            for start in range(0, len(recipients), step):
                yield self._draws(recipients[start : start + step])

    def shortlist(self, leak: States, numbers: range) -> Shortlist:
        screen = self.decoder.screen(leak)
        step = max(_BITS_AT_ONCE // self._sites, 1)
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
        kept = None if self._seeds else self._kept.get(range(recipients))
        bits = self.bits(numbers) if kept is None else kept[numbers]
        return self.decoder.judge(leak, numbers, bits, recipients, false_accusation)

    @cached_property
    def decoder(self) -> Decoder:
        """The decoder that scores and judges leaks of this plan."""
        return Decoder(self.plan, self._key)

    def _bits_of(self, run: range) -> NDArray[np.uint64]:
        """Give the `bits` of a run of recipients, and cache them for the next trace while there is
        room.
        """
        recipients = self.recipients(np.arange(run.start, run.stop))
        # After a rollback the same places hold other names, so only seeds can vouch for bits.
        name = hashlib.sha256(recipients.tobytes()).digest() if self._seeds else run
        bits = self._kept.get(name)
        if bits is None:
            bits = self._bits(recipients)
            if bits.nbytes + sum(kept.nbytes for kept in self._kept.copy().values()) <= _KEPT_BYTES:
                self._kept[name] = bits
        return bits

    def _in_runs(self, numbers: NDArray[np.int64]) -> Iterator[tuple[slice, NDArray[np.uint64]]]:
        """Yield slices of `numbers` with their `bits`, in batches that bound the memory."""
        recipients, step = self.recipients(numbers), max(_BITS_AT_ONCE // 8 // self._sites, 1)
        for start in range(0, len(numbers), step):
            yield slice(start, start + step), self._bits(recipients[start : start + step])


def _packed(carried: NDArray[np.bool_]) -> NDArray[np.uint64]:
    """Pack booleans into 64-bit words, lowest bit first."""
    return np.packbits(np.pad(carried, (0, -len(carried) % 64)), bitorder="little").view("<u8")


@njit(cache=True)
def _write(
    bits: NDArray[np.uint64],
    long: NDArray[np.uint64],
    points: NDArray[np.uint32],
    states: np.ndarray,
    original: np.ndarray,
    copies: np.ndarray,
) -> None:
    """Fill each row of `copies` with the original, and then the marks of the sites whose bits are
    set.

    Most sites have one point, so only those in `long` are visited again for the rest.
    `SitesPlan.marks` does the same in plain Python.
    """
    for row in range(len(copies)):
        copy = copies[row]
        for point in range(len(original)):
            copy[point] = original[point]
        for index, word in enumerate(bits[row]):
            first, longer = np.uint64(index * 64), word & long[index]
            while word:
                site = first + trailing_zeros(word)
                copy[points[0, site]] = states[0, site]
                word &= word - np.uint64(1)
            while longer:
                site = first + trailing_zeros(longer)
                for step in range(1, LONGEST_SITE):
                    copy[points[step, site]] = states[step, site]
                longer &= longer - np.uint64(1)
