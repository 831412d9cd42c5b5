"""A table of sequences inherits an earlier release's marks, at its own points."""

from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.contract import Original, Succession
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.tables.cell_edits import values_at
from dyepack.domains.tables.overlap import Overlap
from dyepack.states import MISSING
from dyepack.tabular.columns import Mask, fold

_ELSEWHERE = (
    "An earlier release has marks in columns that `column` does not name. A recipient of both can "
    "compare them and find those marks. To keep them, leave out `column`."
)


@dataclass(frozen=True, kw_only=True)
class SequenceOriginal(Original):
    barred: Mask  # the points that the owner protects; it is not stored


def succeed_sequences(
    original: SequenceOriginal, overlap: Overlap, sites: int, taken: Mask
) -> Succession:
    layout = original.layout
    assert isinstance(layout, SequenceLayout)
    steps, in_sequence = layout.changeable, np.argsort(layout.file_rows)
    seen = np.outer(overlap.rows[layout.file_rows], np.isin(steps, overlap.columns)).ravel()
    points, values = np.full(sites, -1), np.full(sites, MISSING)
    warnings = original.warnings
    for edits, true_value_kept in ((overlap.changed, False), (overlap.kept, True)):
        for edit in (edit for edit in edits if len(edit.rows)):
            if edit.column not in steps:
                warnings = tuple(dict.fromkeys((*warnings, _ELSEWHERE)))
                continue
            points[edit.points] = in_sequence[edit.rows] * len(steps) + steps.index(edit.column)
            words = overlap.words.get(edit.column, {})
            for key in np.unique(edit.values).tolist() if true_value_kept and words else ():
                layout, value = _knowing(layout, edit.column, key, words[key])
                values[edit.points[edit.values == key]] = value
    values[(points < 0) | original.barred[points]] = MISSING
    live = values >= 0
    lacking = live & (layout.states(points, values) < 0) & ~taken[points]
    layout = layout.also_writing(points[lacking], values[lacking])
    states = np.where(live, layout.states(points, values), MISSING).astype(np.int16)
    inheriting = replace(original, layout=layout, warnings=warnings)
    return Succession(inheriting, seen, points, states, overlap.partial)


def _knowing(
    layout: SequenceLayout, place: int, key: float, text: str
) -> tuple[SequenceLayout, int]:
    """A value's index among the labels. A subset of the table may have to be taught it."""
    if fold(text) in layout.labels:
        return layout, layout.labels.index(fold(text))
    column = layout.columns[place]
    keys = values_at(replace(column, codes=np.arange(len(column.labels) - 1, dtype=np.int32)))
    if key in keys:
        return layout, int(np.argmax(keys == key))
    return layout.with_label(text), len(layout.labels)
