"""Align a leaked table with an ordinary table: link the rows, and read each point's state."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.domains.tables.cell_edits import by_column, values_at
from dyepack.domains.tables.diagnostics import describe_link
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.states import MISSING, States
from dyepack.tabular.columns import Column, Floats, Mask, Rows, as_retyped, indexes_by_group
from dyepack.tabular.linkage.linking import Link, link_rows
from dyepack.tabular.linkage.nearest import PossibleMark
from dyepack.tabular.linkage.restoring import undo_rescaling, undo_reshaping
from dyepack.tabular.linkage.shared_rows import rows_shared_with
from dyepack.tabular.scales import last_place

# Averaging never moves a value away from its mark. If more than this share did, there is noise.
_NOISY = 0.05
# The vote of a derived cell, where that of the marked cell itself is 1.
_DERIVED_VOTE = 0.3
_FEWEST_CELLS = 12
_MOSTLY = 0.8
_RESCALED = (
    "The leak has this table's rows, with numbers that were standardised or converted. That blurs "
    "the marks: a version in the first units would help."
)


def align_ordinary(layout: OrdinaryLayout, leak: Sequence[Column]) -> Alignment | None:
    """Align a leak's columns with an ordinary table, also if they were transposed or melted."""
    restored = undo_reshaping(layout.columns, leak)
    found = _align(layout, restored) if restored else None
    if found:
        return replace(found, whole=False)
    found = _align(layout, leak)
    # When both are low, other people's rows were matched to whichever rows lay nearest.
    fit = max(found.agreement, found.size.matched) if found and found.size else 0
    if found and found.resembles and fit >= _MOSTLY:
        return found
    return _align_shared_rows(layout, leak) or found


def align_on_any_scale[Layout: TableLayout](
    align: Callable[[Layout, Sequence[Column]], Alignment | None],
    layout: Layout,
    leak: Sequence[Column],
) -> Alignment | None:
    """Return `align(layout, leak)`, or if that shows no marks, the same with rescaling undone.

    The second is kept only if it is a sure match.
    """
    found = align(layout, leak)
    if found and found.resembles and (found.points_matched or not layout.changeable):
        return found
    restored = undo_rescaling(layout.columns, leak)
    rescaled = align(layout, restored) if restored else None
    # The scales were chosen to fit, so only a sure match counts.
    if rescaled and rescaled.resembles:
        return replace(rescaled, whole=False, doubt=_RESCALED)
    return found


def read_states(layout: OrdinaryLayout, link: Link) -> States:
    """Tell, for each point, whether the linked leak has its marked value (1), its original (0), or
    neither (−1). Every cell that a point's mark changes has a vote."""
    leak_row = np.full(len(layout.columns[0].codes), -1)
    matched = np.flatnonzero(link.rows >= 0)[::-1]  # Of a repeated row, the first is read.
    leak_row[link.rows[matched]] = matched
    votes = np.zeros(layout.points)
    for place, own in by_column(layout.edits).items():
        if (match := link.match_of(layout.columns[place])) is None:
            continue
        edits = [x.where(leak_row[x.rows] >= 0) for x in own]
        rows = np.concatenate([edit.rows for edit in edits])
        points = np.concatenate([edit.points for edit in edits])
        marked = np.concatenate([edit.values for edit in edits])
        weights = [_DERIVED_VOTE if edit.follows else 1 for edit in edits]
        weight = np.repeat(weights, [len(edit.rows) for edit in edits])
        leaked, original = match.leak_values(leak_row[rows]), values_at(match.original, rows)
        vote_on = _vote_on_categories if place in layout.words else _vote_on_numbers
        for filled in _cells_by_test(layout.tests_at(place, rows), ~np.isnan(leaked)):
            vote = vote_on(leaked[filled], original[filled], marked[filled]) * weight[filled]
            np.add.at(votes, points[filled], vote)
    return np.where(votes == 0, MISSING, votes > 0).astype(np.int16)


def _cells_by_test(tests: Rows, filled: Mask) -> list[Rows]:
    """Divide the filled cells by test, since a leak may round each test in its own way.

    Tests with too few cells to show how they were rounded are taken together.
    """
    cells = np.flatnonzero(filled)
    tests = np.where(np.bincount(tests[cells])[tests[cells]] >= _FEWEST_CELLS, tests[cells], -1)
    return [cells[own] for own in indexes_by_group(tests)]


def _align(layout: OrdinaryLayout, leak: Sequence[Column]) -> Alignment | None:
    """Align a leak that has the original's shape, or return None if it cannot be this table's."""
    link = link_rows(layout.columns, leak, _possible_marks(layout))
    if not (link.sure or link.possible):
        return None
    states = read_states(layout, link)
    return describe_link(layout, leak, link, states, states == 0)


def _align_shared_rows(layout: OrdinaryLayout, leak: Sequence[Column]) -> Alignment | None:
    """Align only the rows that are surely the original's, of a leak that is mostly other data."""
    markable, total = [layout.columns[place] for place in layout.changeable], len(leak[0].codes)
    rows = rows_shared_with(layout.columns, leak, markable)
    found = _align(layout, [x.take(rows) for x in leak]) if 0 < len(rows) < total else None
    if not (found and found.size):
        return None
    size = LeakSize(total, "row", found.size.matched * len(rows) / total, total)
    return replace(found, whole=False, size=size)


def _possible_marks(layout: OrdinaryLayout) -> list[PossibleMark]:
    """List, for each column that takes marks, the values that they would write.

    Each entry maps that column, and those derived from it, to a value or NaN for every row.
    """
    rows, marked_column = len(layout.columns[0].codes), np.full(layout.points, -1)
    for edit in (edit for edit in layout.edits if not edit.follows):
        marked_column[edit.points] = np.maximum(marked_column[edit.points], edit.column)
    marks: dict[int, dict[Column, Floats]] = {}
    for edit in layout.edits:
        causes = marked_column[edit.points] + 1  # 0 where the marked cell itself is gone
        for cause in np.flatnonzero(np.bincount(causes)).tolist():
            own, mark = edit.where(causes == cause), marks.setdefault(cause, {})
            values = mark.setdefault(layout.columns[edit.column], np.full(rows, np.nan))
            values[own.rows] = own.values
    return list(marks.values())


def _vote_on_categories(leaked: Floats, original: Floats, marked: Floats) -> Floats:
    """Return +1 for each cell that has the marked category, −1 for the original, and else 0."""
    return (leaked == as_retyped(marked)) - (leaked == as_retyped(original)).astype(float)


def _vote_on_numbers(leaked: Floats, original: Floats, marked: Floats) -> Floats:
    """Return +1 for each cell that shows the marked number, −1 for the original, and else 0.

    It allows for numbers that were rounded, truncated, averaged over copies, or given noise.
    """
    leaked = leaked.clip(-1e100, 1e100)
    is_original, is_marked = _equal_at_leaks_digits(leaked, original, marked)
    neither, move = ~is_original & ~is_marked, marked - original
    along = (leaked - original) / move  # 0 at the original value, and 1 at the marked one
    if np.mean(neither & (along < 0)) <= _NOISY:
        # A value in between is an average of copies, of which one at least had the mark.
        return np.where(neither, (along > 0) & (along < 1), is_marked - is_original.astype(float))
    noise = np.median(np.abs(leaked - original)[along <= 0])
    nearer = np.sign(np.round(along - 0.5, 6)) * (np.abs(move) > noise)
    return np.where(is_original & is_marked, 0, nearer)


def _equal_at_leaks_digits(leaked: Floats, original: Floats, marked: Floats) -> tuple[Mask, Mask]:
    """Tell which leaked numbers equal the original, and which the marked, at the leak's precision.

    The leak is taken to be rounded or truncated, whichever explains more of it.
    """
    unit = np.maximum(last_place(leaked, leaked), 2e-7 * np.abs(leaked))  # float32 keeps 7 digits

    def rounded(values: Floats) -> Mask:
        return np.abs(values - leaked) <= 0.5001 * unit

    def truncated(values: Floats) -> Mask:
        return rounded(values - np.sign(values) * 0.4998 * unit)

    ways = ((equals(original), equals(marked)) for equals in (rounded, truncated))
    return max(ways, key=lambda way: np.sum(way[0] | way[1]))
