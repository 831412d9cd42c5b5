"""What a receipt promises about a copy's marks, in a form that opens without any key.

A seed shows nothing until it meets the key, and the key makes everybody's copy. So a receipt
commits to what the two gave: the bit of each site. The plan's commitment names each site by the
draw that decides it, so a name stays the same when releases inherit it and traces cut plans down.
Names are in a secret order: a joint test reflects other recipients' bits, and must not place them.
Each commitment has a secret salt, or a recipient could find its marks by trying. It loads no JIT.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import Stream, derive_key
from dyepack.records import Record
from dyepack.schemes.contract import Plan
from dyepack.schemes.sites.layers import Layer
from dyepack.schemes.sites.plan import BIAS_SCALE, SitesPlan


@dataclass(frozen=True, eq=False)
class SiteList:
    """Each site's name and bias. A name says nothing of where the site is, or what it changes."""

    layers: Sequence[str]  # a one-way name for each stream of draws
    layer: NDArray[np.int64]
    rank: NDArray[np.int64]  # of its column, in a secret order of that stream's columns
    bias: NDArray[np.int64]  # out of BIAS_SCALE

    @classmethod
    def of(cls, plan: Plan, key: bytes) -> tuple[Self, NDArray[np.int64]]:
        """Return the list of a plan's sites, in a secret order, and each one's index in the plan.

        `key` is the dataset's. The list is empty for a scheme that has no sites.
        """
        if not isinstance(plan, SitesPlan) or not len(plan.sites.bias):
            return cls([], *np.empty((3, 0), np.int64)), np.empty(0, np.int64)
        origins = plan.layered(key).origins
        assert origins
        parts = []
        for number, layer in enumerate(origins.layers):
            site_at, own = np.full(layer.width, -1), np.flatnonzero(origins.layer == number)
            site_at[origins.column[own]] = own
            site_at = site_at[_secret_order(layer)]
            ranks = np.flatnonzero(site_at >= 0)
            parts.append((np.full(len(ranks), number), ranks, site_at[ranks]))
        numbers, ranks, sites = map(np.concatenate, zip(*parts, strict=True))
        names = [derive_key(x.key, "layer name", x.digest)[:16].hex() for x in origins.layers]
        return cls(names, numbers, ranks, plan.sites.bias[sites].astype(np.int64)), sites

    def __len__(self) -> int:
        return len(self.bias)

    def take(self, sites: NDArray[np.int64]) -> SiteList:
        """Return a list of only the sites with these indexes."""
        return SiteList(self.layers, self.layer[sites], self.rank[sites], self.bias[sites])

    def places_in(self, other: SiteList) -> NDArray[np.int64]:
        """Return the index of each of these sites in the `other` list, or −1."""
        if not len(other):
            return np.full(len(self), -1)
        names = [*self.layers, *other.layers]
        ours, theirs = self._names(names), other._names(names)
        order = np.argsort(theirs, kind="stable")
        at = order.take(np.searchsorted(theirs[order], ours), mode="clip")
        return np.where(theirs[at] == ours, at, -1)

    def repeats(self) -> bool:
        """Tell whether any site is listed twice."""
        return len(np.unique(self._names(self.layers))) < len(self)

    def _names(self, names: Sequence[str]) -> NDArray[np.int64]:
        """Encode each site's name as one integer, numbering layers by their place in `names`."""
        numbers = {name: number for number, name in enumerate(names)}
        return np.array([numbers[x] for x in self.layers], np.int64)[self.layer] << 32 | self.rank

    def to_bytes(self) -> bytes:
        """Encode the list as a record."""
        # Ranks mostly rise by one, so their steps pack into almost nothing.
        arrays = {
            "layer": self.layer.astype("<u2"),
            "step": np.diff(self.rank, prepend=0).astype("<i4"),
            "highest": (self.bias - 1).astype("<u2"),
        }
        return Record("site-list", 1, {"layers": self.layers}, arrays).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Decode a list that `to_bytes` encoded, and refuse values that are out of range."""
        record = Record.from_bytes(data)
        record.require_version(1)
        layers = [str(name) for name in record.fields["layers"]]
        layer, step, highest = np.array(
            [record.arrays[x] for x in ("layer", "step", "highest")], "i8"
        )
        rank = np.cumsum(step)
        ranges = (layer, len(layers)), (rank, 1 << 32), (highest, BIAS_SCALE)
        if layer.ndim != 1 or any(((x < 0) | (x >= stop)).any() for x, stop in ranges):
            raise ValueError("a site is out of range")
        return cls(layers, layer, rank, highest + 1)


@dataclass(frozen=True)
class PlanOpening:
    """The values that reveal what a receipt's commitment to the plan stood for."""

    salt: bytes
    stored: bytes  # the SHA-256 of the stored plan, which fixes its points and values too
    sites: bytes  # a `SiteList`

    @cached_property
    def commitment(self) -> str:
        """The hash of these values, as a receipt has it."""
        return _commitment("plan", self.salt, self.stored, self.sites)


@dataclass(frozen=True)
class SeedOpening:
    """The values that reveal what a receipt's commitment to one copy's marks stood for."""

    salt: bytes
    seed: bytes
    bits: bytes  # whether the copy carries each site of the plan's list, lowest bit first

    @property
    def commitment(self) -> str:
        """The hash of these values, as a receipt has it."""
        return _commitment("seed", self.salt, self.seed, self.bits)

    def carried(self) -> NDArray[np.uint8]:
        """Unpack, for each site in the plan's list, whether the copy carries it."""
        return np.unpackbits(np.frombuffer(self.bits, np.uint8), bitorder="little")


class Openings:
    """Makes the values that reveal what the commitments in one plan's receipts stood for.

    `stored` is the SHA-256 of the stored plan. The same store always gives the same values.
    """

    def __init__(self, plan: Plan, key: bytes, stored: bytes) -> None:
        self._plan, self._key = plan, key
        self.sites, self._order = SiteList.of(plan, key)
        self.of_plan = PlanOpening(derive_key(key, "plan salt"), stored, self.sites.to_bytes())

    def of_seed(self, seed: np.void) -> SeedOpening:
        """Return the values behind the commitment to the marks of the recipient with `seed`.

        They are a salt, the seed, and a bit for each site that says whether the copy carries it.
        """
        bits = b""
        if isinstance(self._plan, SitesPlan) and len(self.sites):
            draws = self._plan.drawing(self._key)(np.array([seed]))[0]
            bits = np.packbits(draws[self._order] < self.sites.bias, bitorder="little").tobytes()
        return SeedOpening(derive_key(self._key, "seed salt", seed.tobytes()), seed.tobytes(), bits)


def _secret_order(layer: Layer) -> NDArray[np.uint32]:
    """Return a secret permutation of a layer's random draws, of which each site has one.

    Sorting each draw's number under a random high word is several times quicker than an argsort.
    """
    words = np.empty((layer.width, 2), "<u4")
    words[:, 0] = np.arange(layer.width)
    words[:, 1] = Stream(layer.key, "site names", layer.digest).words(layer.width)
    return np.sort(words.view("<u8").ravel()).view("<u4")[::2]


def _commitment(label: str, *parts: bytes) -> str:
    """Hash some `parts` together under a `label`, and give the digest in hex."""
    digests = [hashlib.sha256(part).hexdigest() for part in parts]
    return hashlib.sha256(json.dumps([f"dyepack/1 {label}", *digests]).encode()).hexdigest()
