"""The stored plan of the `sites` scheme. This module loads no JIT."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import Numbered, Recipients, Stream
from dyepack.records import Record
from dyepack.schemes.contract import Plan
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.layers import DRAWS_PER_BLOCK, Layer, Origins
from dyepack.states import Marks, States

LONGEST_SITE = 3
BIAS_SCALE = 1 << 16
# In `log_units`. A haplotype model is unsure of a detour at these odds, 1 in 128, or better, and
# the correlation attack is unlikely to touch a step with this chance, just over a quarter.
UNSURE_ODDS = -112
STURDY_STEP = -31
# A plan that inherits nothing is still written as version 1.
_VERSION = 2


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
    """Every point of every site: the site's index, the point, and the state that a mark writes
    there.
    """

    site: NDArray[np.int64]
    point: NDArray[np.int64]
    state: States


@dataclass(frozen=True)
class SitesPlan(Plan):
    """The sites of one dataset. Each recipient carries each site independently, with its bias."""

    kind: ClassVar[str] = "sites-plan"

    original: States
    settings: Settings
    sites: Sites
    typical_states: int  # how many states a site's point has, as a median
    warnings: tuple[str, ...] = ()
    numbered: Numbered | None = None
    origins: Origins | None = None  # without them, the sites are the columns of its own layer

    @classmethod
    def empty(cls, original: States, settings: Settings) -> Self:
        """Make a plan with no sites, so that every copy has the original's values."""
        none, states = np.empty(0, np.int16), np.empty((0, LONGEST_SITE), np.int16)
        sites = Sites(np.empty(0, np.int64), states, np.empty(0, np.int32), none, none, none, none)
        return cls(original, settings, sites, 2)

    @cached_property
    def points(self) -> NDArray[np.int64]:
        """The point of each entry of `sites.states`. It means nothing where that
        entry is padding.
        """
        if self.origins:
            return self.origins.points
        return self.sites.start[:, None] + np.arange(LONGEST_SITE)

    @cached_property
    def site_points(self) -> SitePoints:
        """The sites listed point by point, with no padding."""
        site, step = np.nonzero(self.sites.states >= 0)
        return SitePoints(site, self.points[site, step], self.sites.states[site, step])

    @cached_property
    def takes_grades(self) -> bool:
        """Whether every mark turns a 0 into a 1, as in a table, so that a leak may give odds."""
        return bool(self.original.max(initial=0) == 0 and self.sites.states.max(initial=1) == 1)

    @property
    def capacity_bits(self) -> float:
        bias = self.sites.bias[self.sites.bias < BIAS_SCALE] / BIAS_SCALE
        return float(-(bias * np.log2(bias) + (1 - bias) * np.log2(1 - bias)).sum())

    @cached_property
    def _digest(self) -> bytes:
        """A hash of the original and the sites, which ties recipients' draws to this plan."""
        digest = hashlib.sha256(self.original.astype("<i2").tobytes())
        for array in self.sites.start, self.sites.states, self.sites.bias:
            digest.update(array.astype("<i8").tobytes())
        return digest.digest()

    def layer(self, key: bytes) -> Layer:
        """Give the layer whose stream has a column of draws for each of this plan's own sites."""
        return Layer(key, self._digest, len(self.sites.bias), self.numbered)

    def stream(self, key: bytes) -> Stream:
        """Give the keyed stream of draws that decide which of this plan's own sites
        a copy carries.
        """
        return self.layer(key).stream

    def drawing(self, key: bytes) -> Callable[[Recipients], NDArray[np.uint16]]:
        """Return a function that gives each recipient's row of random draws, one for each site.

        The rows are contiguous, and may have a few spare draws at the end.
        """
        if self.origins:
            return self.origins.draws
        layer = self.layer(key)
        return lambda rows: layer.stream.rows(rows, layer.blocks * DRAWS_PER_BLOCK, "<u2")

    def marks(self, key: bytes, recipient: int | np.void) -> Marks:
        if not len(self.sites.bias):
            return Marks(np.empty(0, np.int64), np.empty(0, np.int16))
        draws = self.drawing(key)(np.array([recipient]))[0, : len(self.sites.bias)]
        site, point, state = self.site_points
        carried = np.flatnonzero((draws < self.sites.bias)[site])
        carried = carried[np.argsort(point[carried], kind="stable")]
        return Marks(point[carried], state[carried])

    def layered(self, key: bytes) -> Self:
        """Return a plan of the same copies that records each site's layer, so that sites can be
        moved.
        """
        if self.origins:
            return self
        column = np.arange(len(self.sites.bias))
        origins = Origins((self.layer(key),), np.zeros_like(column, np.int32), column, self.points)
        return replace(self, origins=origins, numbered=None)

    def moved(self, original: States, points: NDArray[np.int64], states: States) -> Self:
        """Move a layered plan onto another file, whose states are `original`.

        `points` and `states` give the new place and state of each of `site_points`, or −1 to drop
        it.
        """
        assert self.origins
        site = self.site_points.site
        kept = (points >= 0) & (states >= 0)
        sites, first, row = np.unique(site[kept], return_index=True, return_inverse=True)
        step = np.arange(len(row)) - first[row]
        new_points = np.zeros((len(sites), LONGEST_SITE), np.int64)
        new_states = np.full((len(sites), LONGEST_SITE), -1, np.int16)
        new_points[row, step], new_states[row, step] = points[kept], states[kept]
        own = Sites._make(column[sites] for column in self.sites)
        return replace(
            self,
            original=original,
            sites=own._replace(start=new_points[:, 0].copy(), states=new_states),
            origins=replace(self.origins.take(sites), points=new_points),
        )

    def with_sites_of(self, others: Sequence[SitesPlan]) -> Self:
        """Merge this layered plan with `others` of the same file. No two of their sites may share a
        point.
        """
        parts: list[SitesPlan] = [self, *others]
        origins = Origins.joined([part.origins for part in parts if part.origins])
        sites = Sites._make(map(np.concatenate, zip(*(x.sites for x in parts), strict=True)))
        assert len(origins.layer) == len(sites.start)
        # Two releases may each hand on a part of one site. The bound needs each draw to count once.
        _, first, site = np.unique(origins.identity, return_index=True, return_inverse=True)
        for again in np.flatnonzero(first[site] != np.arange(len(site))):
            rows = [first[site[again]], again]
            order = np.argsort(sites.states[rows].ravel() < 0, kind="stable")[:LONGEST_SITE]
            for array in origins.points, sites.states:
                array[rows[0]] = array[rows].ravel()[order]
        order = first[np.argsort(sites.start[first], kind="stable")]
        sites = Sites._make(column[order] for column in sites)
        return replace(self, sites=sites, origins=origins.take(order))

    def to_record(self) -> Record:
        fields = {"settings": asdict(self.settings), "typical_states": self.typical_states}
        arrays = {"original": self.original, **self.sites._asdict()}
        if not self.origins:
            return Record(self.kind, 1, fields, arrays)
        layers, more = self.origins.stored()
        return Record(self.kind, _VERSION, fields | {"layers": layers}, arrays | more)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        layers = record.fields.get("layers")
        return cls(
            record.arrays["original"].copy(),
            Settings(**record.fields["settings"]),
            Sites(*(record.arrays[name].copy() for name in Sites._fields)),
            record.fields["typical_states"],
            origins=None if layers is None else Origins.from_stored(layers, record.arrays),
        )


def identify_sites(plan: SitesPlan, key: bytes) -> NDArray[np.int64]:
    """Give each site a number that is the same in every release that has inherited it."""
    origins = plan.layered(key).origins
    assert origins
    digests = (hashlib.sha256(layer.key + layer.digest).digest() for layer in origins.layers)
    starts = np.array([int.from_bytes(digest[:7]) for digest in digests], np.int64)
    return starts[origins.layer] + origins.column
