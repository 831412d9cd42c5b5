"""Find which of a leak's columns are the steps (the marked columns) of a table of sequences."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.states import MISSING, States
from dyepack.tabular.columns import Column, fold, spread
from dyepack.tabular.linkage.column_pairs import ColumnReadings, pair_by_values

_SAMPLE_CELLS = 400_000
_LEAST_AGREEMENT = 0.3


class StepColumns:
    """The leak's columns that may be steps, since they hold the steps' categories."""

    def __init__(self, layout: SequenceLayout, leak: Sequence[ColumnReadings]) -> None:
        self._original = layout.values
        self._names = [fold(name) for name in layout.step_names]
        self._other_names = {fold(name) for name in layout.other_names}
        vocabulary = ColumnReadings(
            Column("", layout.labels, np.arange(len(layout.labels), dtype="i4"))
        )
        self.columns: list[Column] = []
        cells = []
        for pair in filter(None, (pair_by_values(vocabulary, readings) for readings in leak)):
            value = np.full(len(layout.labels) + 1, MISSING, np.int16)
            value[pair.original_ids] = np.arange(len(layout.labels))
            self.columns.append(pair.leak)
            cells.append(value[pair.leak_cells()])
        self._leak = np.column_stack([*cells, np.full(len(leak[0].column.codes), MISSING, "i2")])

    def is_named_as_step(self, column: Column) -> bool:
        """Tell whether a leaked column has both the heading and the categories of a marked one."""
        name = fold(column.name)
        return bool(name) and name in self._names and column in self.columns

    def unused(self, taken: Sequence[Column]) -> NDArray[np.int64]:
        """Return the indexes in `columns` of those that are not `taken` for something else."""
        return np.flatnonzero([column not in taken for column in self.columns])

    def cells(self, assigned: NDArray[np.int64]) -> States:
        """Return the categories in the `assigned` columns, in the shape (leaked rows, steps)."""
        return self._leak[:, assigned]

    def assign(self, matched_rows: NDArray[np.int64], taken: Sequence[Column]) -> NDArray[np.int64]:
        """Return for each marked column the index in `columns` of the leak's best match, or −1.

        `matched_rows` has the original's row for each leaked row. `taken` columns are left out.
        """
        free = np.isin(np.arange(len(self.columns)), self.unused(taken))
        expected = self._expected(free)
        rows = np.flatnonzero(matched_rows >= 0)
        if not len(rows):
            return expected
        rows = rows[spread(len(rows), max(_SAMPLE_CELLS // len(self._names), 100))]
        original, leak = self._original[matched_rows[rows]], self._leak[rows, :-1]
        agreeing = np.array(
            [((leak == step[:, None]) & (leak >= 0)).sum(axis=0) for step in original.T], float
        )
        filled = np.minimum((original >= 0).sum(axis=0)[:, None], (leak >= 0).sum(axis=0))
        merit = np.where(agreeing > _LEAST_AGREEMENT * filled, agreeing, 0)
        # Neighbouring months differ in few rows, so a name or a place outweighs a chance lead.
        steps = np.flatnonzero(expected >= 0)
        at = steps, expected[steps]
        merit[at] = agreeing[at] + 1 + np.sqrt(filled[at] - agreeing[at])
        merit[:, ~free] = 0
        steps, columns = _best_assignment(merit)
        assigned = np.full(len(self._names), -1)
        assigned[steps] = np.where(merit[steps, columns] > 0, columns, -1)
        return assigned

    def _expected(self, free: NDArray[np.bool_]) -> NDArray[np.int64]:
        """Return for each marked column the index of the `free` leaked one with its heading, or −1.

        If few headings match but the columns are just as many, they are taken in order.
        """
        names = [fold(column.name) for column in self.columns]
        named = {name: index for index, name in enumerate(names) if name and free[index]}
        by_name = np.array([named.get(name, -1) for name in self._names])
        unknown = np.flatnonzero(free & [not n or n not in self._other_names for n in names])
        return unknown if len(unknown) == len(by_name) > (by_name >= 0).sum() * 2 else by_name


def agreement_beyond_chance(
    original: States, leak: States, strata: NDArray[np.int64]
) -> tuple[float, float]:
    """Return how many more cells agree than by chance, and how many more could at most.

    Chance is a shuffle among the cells with the same number in `strata`. The ratio of the two
    results is Cohen's kappa.
    """
    both = (original >= 0) & (leak >= 0)
    original, leak = original[both], leak[both]
    _, stratum, sizes = np.unique(strata[both], return_inverse=True, return_counts=True)
    original_cells, original_counts = np.unique(stratum << 16 | original, return_counts=True)
    leak_cells, leak_counts = np.unique(stratum << 16 | leak, return_counts=True)
    cells, here, there = np.intersect1d(original_cells, leak_cells, True, return_indices=True)
    chance = float(np.sum(original_counts[here] * leak_counts[there] / sizes[cells >> 16]))
    # Where the original has one value throughout a stratum, no agreement could exceed chance.
    possible = len(original) - float(np.sum(original_counts**2 / sizes[original_cells >> 16]))
    return np.count_nonzero(original == leak) - chance, possible


def _best_assignment(merit: NDArray[np.float64]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of the one-to-one pairing with the highest total `merit`."""
    if len(merit) == 1:
        return np.zeros(1, np.int64), merit.argmax(axis=1)
    # SciPy is slow to load, and a table with one step does not need it.
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(merit, maximize=True)
