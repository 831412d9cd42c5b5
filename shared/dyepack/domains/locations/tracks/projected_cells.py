"""The text of a track's projected columns at each fix's detour. This module loads no JIT.

The text is computed once and stored, so a copy never changes with the version of pyproj.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.fixes.projections import Projection
from dyepack.domains.locations.sphere import Floats, Ints, Mask
from dyepack.files.edits import Edit
from dyepack.records import Record


@dataclass(frozen=True)
class ProjectedCells:
    """The cells that repeat each position, with what they become when its fix takes a detour.

    All arrays but `planar` have a row for each column, over all of the file's positions.
    """

    values: Floats
    spans: Ints
    text: NDArray[np.bytes_]  # empty where the cell stays
    planar: Mask  # for each column: it is on a map, not in degrees

    @classmethod
    def none(cls, positions: int) -> ProjectedCells:
        """Return the cells of a track that has so many positions, and no projected column."""
        shape = (0, positions)
        spans = np.zeros((*shape, 2), np.int64)
        return cls(np.zeros(shape), spans, np.zeros(shape, "S1"), np.zeros(0, bool))

    @classmethod
    def of(cls, projections: Sequence[Projection], old: Floats, new: Floats) -> ProjectedCells:
        """Compute each projected column's text for positions that move from `old` to `new`."""
        if not projections:
            return cls.none(len(old))
        return cls(
            np.stack([projection.numbers.values for projection in projections]),
            np.stack([projection.numbers.spans for projection in projections]),
            np.array([_moved_text(projection, old, new) for projection in projections], "S"),
            np.array([not projection.in_degrees for projection in projections]),
        )

    def with_earlier_text(
        self, earlier: ProjectedCells, ours: Ints, theirs: Ints
    ) -> ProjectedCells:
        """Return a copy that reuses an earlier release's text wherever the true cell is unchanged.

        `ours` and `theirs` index the same positions, here and in the earlier release.
        """
        text = self.text.astype(np.promote_types(self.text.dtype, earlier.text.dtype))
        for values, spans, row in zip(self.values, self.spans, text, strict=True):
            for column in range(len(earlier.values)):
                same = values[ours] == earlier.values[column, theirs]
                same &= (np.diff(spans[ours]) == np.diff(earlier.spans[column, theirs]))[:, 0]
                row[ours[same]] = earlier.text[column, theirs[same]]
        return replace(self, text=text)

    def edits(self, chosen: Ints) -> Iterator[Edit]:
        """Yield the edits that rewrite these cells at the `chosen` positions."""
        for spans, text in zip(self.spans[:, chosen], self.text[:, chosen], strict=True):
            for (start, stop), written in zip(spans.tolist(), text.tolist(), strict=True):
                if written:
                    yield Edit(start, stop, written)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays, under the names that they have in a layout's record."""
        return {f"followers.{name}": array for name, array in vars(self).items()}

    @classmethod
    def from_record(cls, record: Record) -> ProjectedCells:
        """Rebuild the cells from a track layout's record. One of version 1 has none."""
        none = cls.none(len(record.arrays["windows"])).to_arrays()
        return cls(*(record.arrays.get(name, array) for name, array in none.items()))


def _moved_text(projection: Projection, old: Floats, new: Floats) -> list[bytes]:
    """Return one column's new text at each position that moves, and empty text at the others."""
    numbers, text = projection.numbers, [b""] * len(old)
    moved = np.flatnonzero((old != new).any(axis=1) & (projection.formula_of >= 0))
    errors = numbers.values[moved] - projection.values_at(moved, old[moved])
    # An error that is only rounding is dropped. Any other, such as a datum's shift, is kept.
    rounding = np.abs(errors) < 0.6 * float(numbers.format.step)
    errors[rounding & (rounding.sum() > 0.9 * len(moved))] = 0
    values = projection.values_at(moved, new[moved]) + errors
    for position, value in zip(moved.tolist(), values.tolist(), strict=True):
        text[position] = numbers.format.write(Fraction(value), numbers.written(position))
    return text
