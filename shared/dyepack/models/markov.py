"""The first-order, position-specific model: P(state at a point | state at the point before).

It holds whole-number counts, so that no rounding can decide a mark. It is sparse, and points may
share a table, so hundreds of states or a cohort of many people cost little memory.

    point → table → rows → entries (state, count)

Row 0 of a table counts each state whatever came before. Row 1 + a counts the states seen after
state a. Where that row is absent or empty (a sequence starts, the state before is missing or was
never seen), row 0 stands in. A table with row 0 alone is *unlinked* from the point before.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

PLAUSIBILITY_SCALE = 1_000_000


def plausibility_units(min_plausibility: float) -> int:
    """Convert the minimum plausibility τ to a whole number of millionths."""
    return round(min_plausibility * PLAUSIBILITY_SCALE)


class Transitions(NamedTuple):
    """The model's arrays, in the form that kernels take. All are int32 but `entry_state`."""

    table: NDArray[np.int32]  # for each point
    states: NDArray[np.int32]  # for each table: how many states its points have
    row_start: NDArray[np.int32]  # for each table, and one more
    row_total: NDArray[np.int32]  # for each row
    entry_start: NDArray[np.int32]  # for each row, and one more
    entry_state: NDArray[np.int16]  # ascending within a row
    entry_count: NDArray[np.int32]  # never 0


@dataclass(frozen=True)
class Haplotypes:
    """A phased panel of two-allele points. Person i has haplotypes 2i and 2i + 1."""

    bits: NDArray[np.uint8]  # (tables, ceil(count / 8)), from np.packbits along the haplotypes
    count: int

    def at(self, tables: NDArray[np.integer] | slice) -> NDArray[np.uint8]:
        """Unpack every haplotype's allele, 0 or 1, at the points with these `tables`."""
        return np.unpackbits(self.bits[tables], axis=1, count=self.count)


@dataclass(frozen=True)
class Model:
    """What sequences are plausible: a panel's counts of each state after each other, at every
    point.
    """

    transitions: Transitions
    haplotypes: Haplotypes | None = None

    @property
    def points(self) -> int:
        """The length of the sequences that the model describes."""
        return len(self.transitions.table)

    @property
    def states(self) -> NDArray[np.int32]:
        """How many states each point has. A scheme may write any of them, and no other."""
        return self.transitions.states[self.transitions.table]

    def counts(self, point: int, previous: int) -> dict[int, int]:
        """Return a dict of how often the panel has each state at `point` after `previous`.

        If `previous` is −1 or was never seen, the counts are those after any state.
        """
        t = self.transitions
        first, stop = t.row_start[t.table[point] : t.table[point] + 2].tolist()
        row = first + 1 + int(previous)
        if row >= stop or t.row_total[row] == 0:
            row = first
        entries = slice(t.entry_start[row], t.entry_start[row + 1])
        return dict(
            zip(t.entry_state[entries].tolist(), t.entry_count[entries].tolist(), strict=True)
        )

    def probability(self, point: int, previous: int, state: int) -> float:
        """Give the chance of `state` at `point` after the state `previous`; 0 where nothing is
        known.
        """
        counts = self.counts(point, previous)
        return counts.get(state, 0) / max(sum(counts.values()), 1)

    def over(self, tables: ArrayLike) -> Model:
        """Make a model whose point j uses this model's table `tables[j]`, sharing its memory.

        `model.over(np.tile(np.arange(model.points), people))` lays a cohort end to end.
        """
        table = np.ascontiguousarray(tables, dtype=np.int32)
        return Model(self.transitions._replace(table=table), self.haplotypes)

    @classmethod
    def end_to_end(cls, models: Sequence[Model]) -> Model:
        """Concatenate `models` into one that has the points of each in turn."""
        parts = [model.transitions for model in models]

        def shifted(name: str, counted: str, spare: int) -> NDArray[np.int32]:
            offsets = np.cumsum([0, *(len(getattr(x, counted)) for x in parts)], dtype=np.int32)
            own = [getattr(x, name) for x in parts]
            moved = [x[: len(x) - spare] + at for x, at in zip(own, offsets, strict=False)]
            return np.concatenate([*moved, offsets[len(offsets) - spare :]])

        whole = Transitions._make(map(np.concatenate, zip(*parts, strict=True)))._replace(
            table=shifted("table", "states", 0),
            row_start=shifted("row_start", "row_total", 1),
            entry_start=shifted("entry_start", "entry_state", 1),
        )
        panels = [model.haplotypes for model in models if model.haplotypes]
        if len(panels) < len(models) or len({panel.count for panel in panels}) > 1:
            return cls(whole)
        return cls(whole, Haplotypes(np.concatenate([x.bits for x in panels]), panels[0].count))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Give the first-order counts as named arrays, for a `Record`."""
        return {f"model.{name}": array for name, array in self.transitions._asdict().items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Model:
        """Load a model from the arrays that `to_arrays` gave."""
        # Copied, because a kernel is compiled again for read-only arrays.
        return cls(Transitions(*(arrays[f"model.{name}"].copy() for name in Transitions._fields)))

    @classmethod
    def from_counts(
        cls,
        states: ArrayLike,
        table: ArrayLike,
        previous: ArrayLike,
        state: ArrayLike,
        count: ArrayLike,
    ) -> Model:
        """Build a model from sparse counts, with one point for each table.

        `states` is each table's number of states. The other arguments run in parallel, in any
        order, and repeats add up. `previous` is −1 for a count in row 0; give those too, since the
        other rows are not added into it.
        """
        sizes = np.asarray(states, np.int32)
        tables, before, after = (np.asarray(a, np.int64) for a in (table, previous, state))
        counts = np.broadcast_to(np.asarray(count, np.int64), tables.shape)
        seen = counts > 0
        tables, before, after, counts = tables[seen], before[seen], after[seen], counts[seen]
        rows = np.ones(len(sizes), np.int64)
        np.maximum.at(rows, tables, before + 2)
        row_start = np.concatenate(([0], np.cumsum(rows)))
        cells, cell = np.unique((row_start[tables] + before + 1) << 16 | after, return_inverse=True)
        entry_count = np.bincount(cell, counts, len(cells))
        entries = np.bincount(cells >> 16, minlength=row_start[-1])
        return cls(
            Transitions(
                np.arange(len(sizes), dtype=np.int32),
                sizes,
                row_start.astype(np.int32),
                np.bincount(cells >> 16, entry_count, row_start[-1]).astype(np.int32),
                np.concatenate(([0], np.cumsum(entries))).astype(np.int32),
                (cells & 0xFFFF).astype(np.int16),
                entry_count.astype(np.int32),
            )
        )

    @classmethod
    def from_dense(cls, counts: NDArray[np.integer], haplotypes: Haplotypes | None = None) -> Model:
        """Build a model from a full array of `counts`, shaped (tables, 1 + states, states).

        It suits a few states, and has one point for each table. A table with nothing past row 0 is
        unlinked.
        """
        tables, rows, states = counts.shape
        totals = counts.sum(axis=2, dtype=np.int32)
        kept = np.ones((tables, rows), bool)
        kept[:, 1:] = totals[:, 1:].any(axis=1, keepdims=True)
        seen = counts > 0

        def starts(sizes: np.ndarray) -> NDArray[np.int32]:
            return np.concatenate((np.zeros(1, np.int32), np.cumsum(sizes, dtype=np.int32)))

        transitions = Transitions(
            np.arange(tables, dtype=np.int32),
            np.full(tables, states, np.int32),
            starts(kept.sum(axis=1, dtype=np.int32)),
            totals[kept],
            starts(seen.sum(axis=2, dtype=np.int32)[kept]),
            np.broadcast_to(np.arange(states, dtype=np.int16), counts.shape)[seen],
            counts[seen].astype(np.int32, copy=False),
        )
        return cls(transitions, haplotypes)
