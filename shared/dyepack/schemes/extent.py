"""How a file's points are grouped into the rows, people or variants by which a part of it leaks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Unit = Literal["point", "person", "row"]


@dataclass(frozen=True, eq=False)
class Extent:
    """The size of a file in its own units, and the unit that each point belongs to.

    The planner uses it to size a leak. The default suits one genome, or any bare sequence.
    """

    unit: Unit = "point"
    units: int | None = None  # how many the file has; None: one for each point
    # Each point's unit, numbered in the file's order. None: equal runs, laid end to end.
    unit_of: NDArray[np.integer] | None = None
    cells: int | None = None  # the file's values, if the points are only some of them
    cells_per_mark: float = 1.0  # on average, where other values move with a marked one
    frugal: bool = False  # even against colluders, change no more than a fragment may cost
    sampled: bool = False  # the points are a sample of the cells, so a rate is a share of those
    # The points whose marks lie below the digits that people keep. They are the last to be used.
    frail: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64), kw_only=True)

    def rated(self, points: int) -> int:
        """Give the number of values that a rate of marks is a share of, in a file of so many
        `points`.
        """
        return self.over(points)[1] if self.sampled else points

    def over(self, points: int) -> tuple[int, int]:
        """Return how many rows, people or variants, and how many cells, a file of `points` has."""
        return self.units or points, self.cells or points

    def units_at(self, places: NDArray[np.int64], points: int) -> NDArray[np.int64]:
        """Give the row, person or variant of each point at these `places`, in a file of so many
        `points`.
        """
        if self.unit_of is not None:
            return self.unit_of[places].astype(np.int64)
        return places * self.over(points)[0] // points

    @classmethod
    def joined(cls, parts: Sequence[tuple[Extent, int]], same_units: bool) -> Extent:
        """Combine the extents of files laid end to end, each given with its number of points.

        With `same_units` they are about the same people or rows, in one order, as the chromosomes
        of a cohort are. Otherwise each file's units follow those of the file before.
        """
        counts, cells = zip(*(extent.over(points) for extent, points in parts), strict=True)
        units = max(counts) if same_units else sum(counts)
        unit_of = np.empty(sum(points for _, points in parts), np.min_scalar_type(units))
        done = first = 0
        for (extent, points), count in zip(parts, counts, strict=True):
            unit_of[done : done + points] = first + extent.units_at(np.arange(points), points)
            done, first = done + points, 0 if same_units else first + count
        cost = max(extent.cells_per_mark for extent, _ in parts)
        first_extent = replace(parts[0][0], sampled=any(extent.sampled for extent, _ in parts))
        starts = np.cumsum([0, *(points for _, points in parts)])
        frail = [extent.frail + start for (extent, _), start in zip(parts, starts, strict=False)]
        first_extent = replace(first_extent, frail=np.concatenate(frail))
        return replace(
            first_extent, units=units, unit_of=unit_of, cells=sum(cells), cells_per_mark=cost
        )


SEQUENCE = Extent()
