"""Find the marks that a table holds in rows which were pasted into it from a recipient's copy.

Such a row may stand beside the true row, under the same id or a new one. Record linkage then reads
only one of the two, so each mark is looked up here by its exact value.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dyepack.domains.tables.cell_edits import CellEdits, values_at
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.overlap import pair_by_name
from dyepack.states import Marks
from dyepack.tabular.columns import Floats, Mask, Rows, as_retyped
from dyepack.tabular.digests import mixed

_LOOKUP_COLUMNS = 3
_ROWS_PER_LOOKUP = 4
_SPARE_BITS = 4  # beyond what tells one row from all others
_COLUMNS_PER_DIFFERENCE = 5  # A pasted row may differ in one column of so many, and in its ids.


def marks_in_pasted_rows(dataset: OrdinaryLayout, marks: Marks, file: OrdinaryLayout) -> Mask:
    """Return a mask of the `marks` of a `dataset` that another `file` holds in copied rows.

    The marked value must be there exactly, and the rest of its row must mostly agree.
    """
    pairs = pair_by_name(dataset.columns, file.columns)
    ours = {dataset.columns.index(a): as_retyped(values_at(a)) for a in pairs}
    theirs = {dataset.columns.index(a): as_retyped(values_at(b)) for a, b in pairs.items()}
    bits = {place: dataset.columns[place].entropy for place in ours}
    ids = set(dataset.key_columns.ids if dataset.key_columns else ())
    edits = [edit for edit in dataset.marked(marks)[0] if edit.column in ours]
    marked = _with_all_marks(ours, edits)
    enough_bits = np.log2(len(file.columns[0].codes)) + _SPARE_BITS
    most_differences = len(ours.keys() - ids) // _COLUMNS_PER_DIFFERENCE

    held = np.zeros(len(marks), bool)
    for edit in (edit for edit in edits if not edit.follows):
        by_variety = sorted(ours.keys() - {edit.column}, key=lambda place: -bits[place])
        for other in by_variety[:_LOOKUP_COLUMNS]:
            keys = [mixed(as_retyped(edit.values), x[other][edit.rows]) for x in (ours, marked)]
            cells = np.tile(np.arange(len(edit.rows)), 2)
            for found, their_rows in _look_up(np.concatenate(keys), theirs, edit.column, other):
                rows, agreeing_bits, differences = edit.rows[cells[found]], 0.0, 0
                for place, values in theirs.items():
                    value = values[their_rows]
                    agrees = (value == ours[place][rows]) | (value == marked[place][rows])
                    agreeing_bits += agrees * bits[place]
                    differences += ~agrees * (place not in ids)
                is_pasted = (agreeing_bits >= enough_bits) & (differences <= most_differences)
                held[edit.points[cells[found][is_pasted]]] = True
    return held


def _with_all_marks(values: Mapping[int, Floats], edits: Sequence[CellEdits]) -> dict[int, Floats]:
    """Return each column's `values` as they would be in a copy that had all these `edits`."""
    marked = dict(values) | {edit.column: values[edit.column].copy() for edit in edits}
    for edit in edits:
        marked[edit.column][edit.rows] = as_retyped(edit.values)
    return marked


def _look_up(
    keys: np.ndarray, columns: Mapping[int, Floats], first: int, second: int
) -> Iterator[tuple[Rows, Rows]]:
    """Find rows whose values in the columns `first` and `second` hash to one of `keys`.

    Yield pairs of arrays: indexes into `keys`, and a row for each. A key gets up to four rows, one
    in each pair.
    """
    own = mixed(columns[first], columns[second])
    rows = np.flatnonzero(np.isin(own, keys))
    rows = rows[np.argsort(own[rows])]
    start, stop = (np.searchsorted(own[rows], keys, side) for side in ("left", "right"))
    for step in range(min(int((stop - start).max(initial=0)), _ROWS_PER_LOOKUP)):
        found = np.flatnonzero(start + step < stop)
        yield found, rows[start[found] + step]
