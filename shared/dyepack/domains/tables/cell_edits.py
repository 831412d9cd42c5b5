"""The cells that marks may change, and the value that each takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.tabular.columns import Column, Floats, Mask, Rows
from dyepack.tabular.roles import scale_of


@dataclass(frozen=True)
class CellEdits:
    """The values that points write in one column. A point may write many cells and columns."""

    column: int
    rows: Rows  # ascending
    points: Rows
    values: Floats  # a number, or the key of a category
    follows: bool = False  # they change only because another cell does

    def where(self, kept: Mask | Rows) -> CellEdits:
        """Return only the cells that a mask or a list of indexes picks."""
        return replace(
            self, rows=self.rows[kept], points=self.points[kept], values=self.values[kept]
        )


def values_at(column: Column, rows: Rows | slice = slice(None)) -> Floats:
    """Return a column's original values in these rows, as numbers or as keys of categories."""
    scale, codes = scale_of(column), column.codes[rows]
    values = (scale.values if scale else column.keys)[codes]
    return (
        np.where(np.isnan(values), column.keys[codes], values) if np.isnan(values).any() else values
    )


def without(edits: Sequence[CellEdits], dropped: Mask) -> list[CellEdits]:
    """Return the edits without the cells of the points that `dropped` flags."""
    kept = (edit.where(~dropped[edit.points]) for edit in edits)
    return [edit for edit in kept if len(edit.rows)]


def by_column(edits: Iterable[CellEdits]) -> dict[int, list[CellEdits]]:
    """Group edits by the position of their column, in ascending order."""
    found: dict[int, list[CellEdits]] = {}
    for edit in sorted(edits, key=lambda edit: edit.column):
        found.setdefault(edit.column, []).append(edit)
    return found


def joined(edits: Sequence[CellEdits]) -> CellEdits:
    """Join several edits of one column into one, in order of row."""
    rows, points, values = (
        np.concatenate([getattr(edit, part) for edit in edits])
        for part in ("rows", "points", "values")
    )
    whole = replace(edits[0], rows=rows, points=points, values=values)
    return whole.where(np.argsort(rows, kind="stable"))


def cells_of(edits: Sequence[CellEdits], points: int) -> Rows:
    """Count the cells that each point changes under these edits. `points` is how many there are."""
    return np.bincount(
        np.concatenate([np.zeros(0, np.int64), *(s.points for s in edits)]), minlength=points
    )
