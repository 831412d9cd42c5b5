"""What a track's projected columns say when a fix takes its detour. This module loads no JIT.

The text is worked out once and stored, so a copy needs no library and never changes with one.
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
    """Each array but the last has a row for each column, over all of the file's positions."""

    values: Floats
    spans: Ints
    text: NDArray[np.bytes_]  # empty where the cell stays
    planar: Mask  # for each column: it is on a map, not in degrees

    @classmethod
    def none(cls, positions: int) -> ProjectedCells:
        shape = (0, positions)
        spans = np.zeros((*shape, 2), np.int64)
        return cls(np.zeros(shape), spans, np.zeros(shape, "S1"), np.zeros(0, bool))

    @classmethod
    def of(cls, projections: Sequence[Projection], old: Floats, new: Floats) -> ProjectedCells:
        """For positions that move from the `old` degrees to the `new`."""
        if not projections:
            return cls.none(len(old))
        return cls(
            np.stack([projection.numbers.values for projection in projections]),
            np.stack([projection.numbers.spans for projection in projections]),
            np.array([_text(projection, old, new) for projection in projections], "S"),
            np.array([not projection.in_degrees for projection in projections]),
        )

    def with_earlier_text(
        self, earlier: ProjectedCells, ours: Ints, theirs: Ints
    ) -> ProjectedCells:
        """With the `earlier` text for these same positions, in each cell that is as it was."""
        text = self.text.astype(np.promote_types(self.text.dtype, earlier.text.dtype))
        for values, spans, row in zip(self.values, self.spans, text, strict=True):
            for column in range(len(earlier.values)):
                same = values[ours] == earlier.values[column, theirs]
                same &= (np.diff(spans[ours]) == np.diff(earlier.spans[column, theirs]))[:, 0]
                row[ours[same]] = earlier.text[column, theirs[same]]
        return replace(self, text=text)

    def edits(self, chosen: Ints) -> Iterator[Edit]:
        for spans, text in zip(self.spans[:, chosen], self.text[:, chosen], strict=True):
            for (start, stop), written in zip(spans.tolist(), text.tolist(), strict=True):
                if written:
                    yield Edit(start, stop, written)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {f"followers.{name}": array for name, array in vars(self).items()}

    @classmethod
    def from_record(cls, record: Record) -> ProjectedCells:
        none = cls.none(len(record.arrays["windows"])).to_arrays()
        return cls(*(record.arrays.get(name, array) for name, array in none.items()))


def _text(projection: Projection, old: Floats, new: Floats) -> list[bytes]:
    numbers, text = projection.numbers, [b""] * len(old)
    moved = np.flatnonzero((old != new).any(axis=1) & (projection.formula_of >= 0))
    misses = numbers.values[moved] - projection.values_at(moved, old[moved])
    # A miss that is only rounding is made afresh. Any other, such as a datum's, is kept.
    rounding = np.abs(misses) < 0.6 * float(numbers.format.step)
    misses[rounding & (rounding.sum() > 0.9 * len(moved))] = 0
    values = projection.values_at(moved, new[moved]) + misses
    for position, value in zip(moved.tolist(), values.tolist(), strict=True):
        text[position] = numbers.format.write(Fraction(value), numbers.written(position))
    return text
