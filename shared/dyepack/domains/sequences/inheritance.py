"""Match the points of a table of sequences to an earlier release's, and write inherited marks."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np

from dyepack.domains.contract import EarlierRelease, Original, PointMatch
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.tables.cell_edits import cells_of, values_at
from dyepack.domains.tables.overlap import Overlap
from dyepack.states import MISSING, States
from dyepack.tabular.columns import Mask, Rows, fold

_MARKS_IN_OTHER_COLUMNS = (
    "An earlier release has marks in columns that `column` does not name. A recipient of both can "
    "compare them and find those marks. To keep them, leave out `column`."
)


@dataclass(frozen=True)
class SequenceOriginal(Original):
    """A table of sequences as it was read, with what it needs to inherit marks."""

    layout: SequenceLayout
    _: KW_ONLY
    barred: Mask  # the points that the owner protects; it is not stored


def match_sequence_points(
    table: SequenceOriginal, earlier: EarlierRelease, overlap: Overlap
) -> PointMatch:
    """Match a table's sequences to an earlier release's, so that they can inherit its marks.

    `overlap` holds the rows, cells and marks that the two tables share.
    """
    layout, sites = table.layout, len(earlier.sites)
    steps, place_in_sequence = layout.changeable, np.argsort(layout.file_rows)
    shared_steps = np.isin(steps, list(overlap.unchanged_cells))
    seen = np.outer(overlap.rows[layout.file_rows], shared_steps).ravel()
    points = np.full(sites, -1)
    for edit in (*overlap.changed_marks, *overlap.unchanged_marks):
        if edit.column in steps:
            points[edit.points] = place_in_sequence[edit.rows] * len(steps)
            points[edit.points] += steps.index(edit.column)
    unchanged = cells_of([x for x in overlap.unchanged_marks if x.column in steps], sites) > 0
    write = partial(_write, table, overlap, points)
    return PointMatch(seen, points, unchanged, table.barred[points], write, overlap.partial)


def _write(
    table: SequenceOriginal, overlap: Overlap, points: Rows, inherited: Mask
) -> tuple[Original, States]:
    """Return the table, made able to write the `inherited` sites' values, and each site's state.

    `points` is each earlier site's point in this table. A site that is not written has the state
    −1.
    """
    layout, warnings, steps = table.layout, table.warnings, table.layout.changeable
    marks = [*overlap.changed_marks, *overlap.unchanged_marks]
    if any(len(edit.rows) and edit.column not in steps for edit in marks):
        warnings = tuple(dict.fromkeys((*warnings, _MARKS_IN_OTHER_COLUMNS)))
    labels = np.full(len(points), MISSING)
    for edit in overlap.unchanged_marks:
        if edit.column in steps and (words := overlap.words.get(edit.column)):
            for key in np.unique(edit.values).tolist():
                layout, label = _with_value(layout, edit.column, key, words[key])
                labels[edit.points[edit.values == key]] = label
    written = inherited & (labels >= 0)
    lacking = written & (layout.states(points, labels) < 0)
    layout = layout.also_writing(points[lacking], labels[lacking])
    states = np.where(written, layout.states(points, labels), MISSING).astype(np.int16)
    return replace(table, layout=layout, warnings=warnings), states


def _with_value(
    layout: SequenceLayout, place: int, key: float, text: str
) -> tuple[SequenceLayout, int]:
    """Return a layout that has the value `text` among its labels, and the value's index there.

    `key` is that value as the number by which cells are compared, and `place` is its column's
    index.
    """
    if fold(text) in layout.labels:
        return layout, layout.labels.index(fold(text))
    column = layout.columns[place]
    keys = values_at(replace(column, codes=np.arange(len(column.labels) - 1, dtype=np.int32)))
    if key in keys:
        return layout, int(np.argmax(keys == key))
    return layout.with_label(text), len(layout.labels)
