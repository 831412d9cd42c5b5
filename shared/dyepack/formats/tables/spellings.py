"""Where each markable cell lies, and how it is written.

A mark is always a cell that the file has somewhere already, so its quotes, case and padding are
the file's own.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.formats.tables.columns import Grid, data_rows
from dyepack.formats.tables.sequences import Sequences
from dyepack.formats.text.delimited import SPACES, split_cell
from dyepack.states import States

_Cells = tuple[NDArray[np.int64], list[bytes], NDArray[np.int32]]


@dataclass(frozen=True)
class Spellings:
    """The distinct cells of each marked column."""

    cells: list[bytes]  # with their quotes and padding
    step: NDArray[np.int32]
    value: States
    of_point: NDArray[np.int32]
    start_of_point: NDArray[np.int64]  # an offset in the content

    @cached_property
    def _of_value(self) -> dict[int, list[int]]:
        """Commonest first."""
        found = defaultdict(list)
        for spelling in np.argsort(-np.bincount(self.of_point), kind="stable").tolist():
            found[int(self.value[spelling])].append(spelling)
        return found

    @cached_property
    def _manners(self) -> list[tuple[object, ...]]:
        """For each spelling, what a mark should keep, the most telling first."""
        manners: list[tuple[object, ...]] = []
        for cell, step in zip(self.cells, self.step.tolist(), strict=True):
            before, text, after = split_cell(cell)
            case = (text.isupper(), text.islower())
            manners.append((step, b'"' in before, case, (before, after)))
        return manners

    def like(self, old: int, value: int) -> bytes:
        """The file's spelling of `value` that is most like the spelling `old`."""
        manner = self._manners[old]

        def likeness(new: int) -> list[bool]:
            return [a == b for a, b in zip(self._manners[new], manner, strict=True)]

        return self.cells[max(self._of_value[value], key=likeness)]


def find_spellings(sequences: Sequences) -> Spellings:
    grid, rows = sequences.grid, sequences.rows
    columns = [grid.columns.index(step) for step in sequences.steps]
    found = (_spaced if grid.table.delimiter == SPACES else _delimited)(grid, columns)
    cells: list[bytes] = []
    steps: list[int] = []
    of_point = []
    for step, (_, distinct, spelled) in enumerate(found):
        of_point.append(spelled[rows] + len(cells))
        cells += distinct
        steps += [step] * len(distinct)
    spelling = np.column_stack(of_point).ravel()
    value = np.empty(len(cells), np.int16)
    value[spelling] = sequences.values.ravel()
    starts = np.column_stack([starts[rows] for starts, _, _ in found]).ravel()
    return Spellings(cells, np.array(steps, np.int32), value, spelling, starts)


def _delimited(grid: Grid, columns: list[int]) -> list[_Cells]:
    found, starts = {}, grid.row_starts
    for column in range(max(columns) + 1):
        distinct, spelled = grid.spellings[column], grid.spelled[column]
        if column in columns:
            found[column] = starts, distinct, spelled
        starts = starts + np.array([len(cell) + 1 for cell in distinct])[spelled]
    return [found[column] for column in columns]


def _spaced(grid: Grid, columns: list[int]) -> list[_Cells]:
    """In lined-up columns a cell takes its padding with it, so that a mark moves no other cell."""
    in_row = np.array([[*row.starts, len(row.text) + 1] for row in data_rows(grid.table)], np.int32)
    found = []
    for column in columns:
        distinct, spelled = grid.spellings[column], grid.spelled[column]
        lengths = np.array([len(cell) for cell in distinct])[spelled]
        starts, width = in_row[:, column], int(lengths.max())
        stops = starts + lengths
        if np.ptp(starts) == 0 and (in_row[:, column + 1] > starts + width).all():
            distinct = [cell.ljust(width) for cell in distinct]
        elif np.ptp(stops) == 0 and (_room_before(grid, in_row, column) <= stops - width).all():
            distinct, starts = [cell.rjust(width) for cell in distinct], stops - width
        found.append((grid.row_starts + starts, distinct, spelled))
    return found


def _room_before(grid: Grid, in_row: NDArray[np.int32], column: int) -> NDArray[np.int64]:
    """The first place in each row where this column's cell could start."""
    if column == 0:
        return np.zeros(len(in_row), np.int64)
    lengths = np.array([len(cell) for cell in grid.spellings[column - 1]])
    return in_row[:, column - 1] + lengths[grid.spelled[column - 1]] + 1
