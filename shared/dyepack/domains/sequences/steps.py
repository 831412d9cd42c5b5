"""Find the marked columns in a leak, and measure how like the original's they are."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.states import MISSING, States
from dyepack.tabular.columns import Column, fold, spread
from dyepack.tabular.pairing import Readings, pair_up

_SAMPLE_CELLS = 400_000
_LEAST_AGREEMENT = 0.3


class StepColumns:
    """The leak's columns that hold the values of the marked ones."""

    def __init__(self, layout: SequenceLayout, theirs: Sequence[Readings]) -> None:
        self._ours = layout.values
        self._names = [fold(name) for name in layout.step_names]
        self._other_names = {fold(name) for name in layout.other_names}
        vocabulary = Readings(Column("", layout.labels, np.arange(len(layout.labels), dtype="i4")))
        self.columns: list[Column] = []
        cells = []
        for pair in filter(None, (pair_up(vocabulary, readings) for readings in theirs)):
            value = np.full(len(layout.labels) + 1, MISSING, np.int16)
            value[pair.our_numbers] = np.arange(len(layout.labels))
            self.columns.append(pair.theirs)
            cells.append(value[pair.their_cells()])
        self._theirs = np.column_stack(
            [*cells, np.full(len(theirs[0].column.codes), MISSING, "i2")]
        )

    def is_named(self, column: Column) -> bool:
        name = fold(column.name)
        return bool(name) and name in self._names and column in self.columns

    def free(self, taken: Sequence[Column]) -> NDArray[np.int64]:
        return np.flatnonzero([column not in taken for column in self.columns])

    def cells(self, assigned: NDArray[np.int64]) -> States:
        """The leak's values as (their rows, our steps)."""
        return self._theirs[:, assigned]

    def assign(self, match: NDArray[np.int64], taken: Sequence[Column]) -> NDArray[np.int64]:
        """For each step, the leak's column that agrees best on the matched rows, or −1."""
        free = np.isin(np.arange(len(self.columns)), self.free(taken))
        expected = self._expected(free)
        rows = np.flatnonzero(match >= 0)
        if not len(rows):
            return expected
        rows = rows[spread(len(rows), max(_SAMPLE_CELLS // len(self._names), 100))]
        ours, theirs = self._ours[match[rows]], self._theirs[rows, :-1]
        agreeing = np.array(
            [((theirs == step[:, None]) & (theirs >= 0)).sum(axis=0) for step in ours.T], float
        )
        filled = np.minimum((ours >= 0).sum(axis=0)[:, None], (theirs >= 0).sum(axis=0))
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
        """By name or, if there are just as many columns as steps, by place."""
        names = [fold(column.name) for column in self.columns]
        named = {name: index for index, name in enumerate(names) if name and free[index]}
        by_name = np.array([named.get(name, -1) for name in self._names])
        unknown = np.flatnonzero(free & [not n or n not in self._other_names for n in names])
        return unknown if len(unknown) == len(by_name) > (by_name >= 0).sum() * 2 else by_name


def beyond_chance(ours: States, theirs: States, strata: NDArray[np.int64]) -> tuple[float, float]:
    """How many more cells agree than if each stratum were shuffled, and how many more could.

    Their ratio is Cohen's kappa.
    """
    both = (ours >= 0) & (theirs >= 0)
    ours, theirs = ours[both], theirs[both]
    _, stratum, sizes = np.unique(strata[both], return_inverse=True, return_counts=True)
    our_cells, our_counts = np.unique(stratum << 16 | ours, return_counts=True)
    their_cells, their_counts = np.unique(stratum << 16 | theirs, return_counts=True)
    cells, here, there = np.intersect1d(our_cells, their_cells, True, return_indices=True)
    chance = float(np.sum(our_counts[here] * their_counts[there] / sizes[cells >> 16]))
    # Where the original has one value throughout a stratum, no agreement could exceed chance.
    possible = len(ours) - float(np.sum(our_counts**2 / sizes[our_cells >> 16]))
    return np.count_nonzero(ours == theirs) - chance, possible


def _best_assignment(merit: NDArray[np.float64]) -> tuple[np.ndarray, np.ndarray]:
    if len(merit) == 1:
        return np.zeros(1, np.int64), merit.argmax(axis=1)
    from scipy.optimize import (
        linear_sum_assignment,
    )  # It is slow to load, and long form needs none.

    return linear_sum_assignment(merit, maximize=True)
