"""Where each markable cell lies, and how it is written.

A mark is always a cell that the file has somewhere already, so its quotes, case and padding are
the file's own.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.sequences.sequences import Sequences
from dyepack.states import States
from dyepack.tabular.columns import numbered
from dyepack.tabular.formats.csv.delimited import SPACES, split_cell
from dyepack.tabular.table import Table

if TYPE_CHECKING:
    from dyepack.tabular.formats.csv.table import CsvTable

_Cells = tuple[NDArray[np.int64], list[bytes], NDArray[np.int32]]


@dataclass(frozen=True)
class Spellings:
    """The distinct cells of each marked column."""

    cells: list[bytes]  # with their quotes and padding
    step: NDArray[np.int32]
    value: States
    of_point: NDArray[np.int32]
    start_of_point: NDArray[np.int64]  # an offset in the content of a text; else the row

    @cached_property
    def _of_value(self) -> dict[int, list[int]]:
        """The spellings of each value, commonest first."""
        found = defaultdict(list)
        for spelling in np.argsort(
            -np.bincount(self.of_point, minlength=len(self.cells)), kind="stable"
        ).tolist():
            found[int(self.value[spelling])].append(spelling)
        return found

    @cached_property
    def _styles(self) -> list[tuple[object, ...]]:
        """For each spelling, the traits that a mark should keep, the most noticeable first."""
        styles: list[tuple[object, ...]] = []
        for cell, step in zip(self.cells, self.step.tolist(), strict=True):
            before, text, after = split_cell(cell)
            case = (text.isupper(), text.islower())
            styles.append((step, b'"' in before, case, (before, after)))
        return styles

    def like(self, old: int, value: int) -> bytes:
        """Return the bytes of the label numbered `value`, spelled most like `cells[old]`."""
        style = self._styles[old]

        def likeness(new: int) -> list[bool]:
            return [a == b for a, b in zip(self._styles[new], style, strict=True)]

        return self.cells[max(self._of_value[value], key=likeness)]


def find_spellings(sequences: Sequences) -> Spellings:
    """List how each marked cell is written, and where it is."""
    table, rows = sequences.table, sequences.rows
    found = [_cells(table, table.columns.index(step)) for step in sequences.steps]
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


def _cells(table: Table, column: int) -> _Cells:
    """Return where each row's cell is, the distinct cells, and each row's index among them."""
    if table.is_text:
        return _text_cells(cast("CsvTable", table), column)
    rows = np.arange(table.rows)
    texts, spelled = numbered(table.written(column, rows))
    return rows, [text.encode() for text in texts], spelled


def _text_cells(table: "CsvTable", column: int) -> _Cells:
    """As `_cells`. In lined-up text a cell includes its padding, so a mark moves no other cell."""
    (starts, stops), (cells, spelled) = table.spans(column), table.spellings(column)
    distinct = cells.to_pylist()
    if table.delimited.delimiter == SPACES:
        ends = np.flatnonzero(
            np.frombuffer(table.content, np.uint8) == table.delimited.text.newline[-1]
        )
        edges, line = np.r_[-1, ends, len(table.content)], np.searchsorted(ends, starts)
        opening = edges[line] + 1
        closing = edges[line + 1] - (
            np.frombuffer(table.content, np.uint8)[edges[line + 1] - 1] == 13
        )
        before = table.spans(column - 1)[1] + 1 if column else opening
        after = table.spans(column + 1)[0] - 1 if column + 1 < len(table.header) else closing
        width = int((stops - starts).max())
        if np.ptp(starts - opening) == 0 and (after >= starts + width).all():
            distinct = [cell.ljust(width) for cell in distinct]
        elif np.ptp(stops - opening) == 0 and (before <= stops - width).all():
            distinct, starts = [cell.rjust(width) for cell in distinct], stops - width
    return starts, distinct, spelled
