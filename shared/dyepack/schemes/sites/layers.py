"""Where a site's draws come from, once it has left the plan that placed it. It loads no JIT.

A layer is the stream of one plan, with a column for each of that plan's sites. A later release
keeps a site by keeping its layer and its column, so each recipient draws there what it drew before.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.randomness import SEED, Numbered, Recipients, Stream

DRAWS_PER_BLOCK = 8
_ARRAYS = ("layer", "column", "points")


@dataclass(frozen=True, eq=False)
class Layer:
    """The stream of draws of one plan, with a column for each of the `width` sites
    that it placed.
    """

    key: bytes = field(repr=False)
    digest: bytes  # of the plan that placed its sites
    width: int
    numbered: Numbered | None = None

    @cached_property
    def stream(self) -> Stream:
        """The random stream in which each recipient has a row of draws, one for each site.

        A recipient carries a site if its draw is below the bias. The stream is tied to the plan: if
        one key serves two plans, recipient 7 of one must not resemble recipient 7 of the other.
        """
        return Stream(self.key, "sites", "carried", self.digest, numbered=self.numbered)

    @property
    def blocks(self) -> int:
        """How many cipher blocks one recipient's row of draws takes."""
        return -(-self.width // DRAWS_PER_BLOCK)


@dataclass(frozen=True, eq=False)
class Origins:
    """For each site of a plan: its layer, its column there, and its points in this file."""

    layers: tuple[Layer, ...]
    layer: NDArray[np.int32]
    column: NDArray[np.int64]
    points: NDArray[np.int64]  # as the site's states are laid out; they need not be neighbours

    @classmethod
    def joined(cls, parts: Sequence[Origins]) -> Origins:
        """Concatenate the sites of several `parts`, listing each layer in use once."""
        layers: dict[tuple[bytes, bytes], tuple[int, Layer]] = {}
        numbers = []
        for part in parts:
            renamed = np.zeros(len(part.layers), np.int32)
            for used in np.flatnonzero(np.bincount(part.layer)):
                one = part.layers[used]
                renamed[used] = layers.setdefault((one.key, one.digest), (len(layers), one))[0]
            numbers.append(renamed[part.layer])
        return cls(
            tuple(layer for _, layer in layers.values()),
            np.concatenate(numbers),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.points for part in parts]),
        )

    @property
    def identity(self) -> NDArray[np.int64]:
        """A number for each site, which two sites share just when they have the same draws."""
        return self.layer.astype(np.int64) << 40 | self.column

    def take(self, sites: NDArray[np.int64]) -> Origins:
        """Return the origins of only the `sites` with these indexes."""
        return Origins(self.layers, self.layer[sites], self.column[sites], self.points[sites])

    def draws(self, recipients: Recipients) -> NDArray[np.uint16]:
        """Compute each recipient's draw at each site, making only the cipher blocks that hold a
        site.
        """
        needed, places = self._blocks
        rows = [x.stream.blocks(recipients, x.blocks, chosen) for x, chosen in needed]
        return np.concatenate(rows, axis=1).view("<u2").take(places, axis=1)

    @cached_property
    def _blocks(self) -> tuple[list[tuple[Layer, NDArray[np.int64] | None]], NDArray[np.int64]]:
        """The cipher blocks needed from each layer, and each site's place among their draws."""
        blocks, block = np.unique(self.identity // DRAWS_PER_BLOCK, return_inverse=True)
        layer, column = np.divmod(blocks, (1 << 40) // DRAWS_PER_BLOCK)
        needed = [(x, column[layer == index]) for index, x in enumerate(self.layers)]
        return (
            [(x, None if len(own) == x.blocks else own) for x, own in needed if len(own)],
            block * DRAWS_PER_BLOCK + self.column % DRAWS_PER_BLOCK,
        )

    def stored(self) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
        """Give the fields and arrays that store these origins in a plan's record."""
        fields = []
        arrays: dict[str, np.ndarray] = {x: getattr(self, x) for x in _ARRAYS}
        for index, x in enumerate(self.layers):
            series = [[first, key.hex()] for first, key in x.numbered.series] if x.numbered else []
            fields.append(
                {"key": x.key.hex(), "digest": x.digest.hex(), "width": x.width, "series": series}
            )
            if x.numbered:
                arrays[f"numbered.{index}"] = np.frombuffer(x.numbered.seeds.tobytes(), np.uint8)
        return fields, arrays

    @classmethod
    def from_stored(
        cls, fields: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
    ) -> Self:
        """Load origins from the fields and arrays that `stored` gave."""
        layers = []
        for index, x in enumerate(fields):
            series = tuple((first, bytes.fromhex(key)) for first, key in x["series"])
            numbered = Numbered(arrays[f"numbered.{index}"].view(SEED), series) if series else None
            key, digest = bytes.fromhex(x["key"]), bytes.fromhex(x["digest"])
            layers.append(Layer(key, digest, x["width"], numbered))
        return cls(tuple(layers), *(arrays[name].copy() for name in _ARRAYS))
