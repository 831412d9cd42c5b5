"""Align a leaked table with an ordinary table: link the rows, and read each point's state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Alignment, LeakSize
from dyepack.domains.tables.cell_edits import CellEdits, by_column, values_at
from dyepack.domains.tables.diagnostics import describe_link
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.states import MISSING, graded
from dyepack.tabular.columns import Column, Floats, Mask, Rows, as_retyped, indexes_by_group
from dyepack.tabular.linkage.column_matches import ColumnMatch
from dyepack.tabular.linkage.linking import Link
from dyepack.tabular.linkage.maps import Cells, local_quantiles
from dyepack.tabular.linkage.nearest import PossibleMark
from dyepack.tabular.linkage.restoring import undo_reshaping
from dyepack.tabular.linkage.shared_rows import rows_shared_with
from dyepack.tabular.linkage.transformed import link_leak
from dyepack.tabular.scales import last_place

# Averaging never moves a value away from its mark. If more than this share did, there is noise.
_NOISY = 0.05
_SURE = 16.0  # the log odds of a cell that leaves no doubt
_DERIVED = 0.3  # of those, the most that a derived cell gives: another mark may have moved it
_AVERAGED, _WRONG = 0.1, 0.001  # the shares of cells that are taken to be so, before any is seen
_FINEST = 0.01  # the least noise that is assumed, as a share of a move
_FEWEST_CELLS = 12
_MOSTLY = 0.8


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


def read_odds(layout: OrdinaryLayout, link: Link) -> Floats:
    """Return, for each point, the log odds that the linked leak has its marked value and not its
    original, or 0 if it shows neither. Every cell that a point's mark changes adds to them."""
    matched = np.flatnonzero(link.rows >= 0)
    odds = np.zeros(layout.points)
    for place, edits in by_column(layout.edits).items():
        if (match := link.match_of(layout.columns[place])) is None:
            continue
        leak_rows, points, marked, weight = _edits_in_leak(edits, link, match, matched)
        rows = link.rows[leak_rows]
        cells = Cells(match.leak_values(leak_rows), values_at(match.original, rows), marked)
        for own in _cells_by_test(layout.tests_at(place, rows), ~np.isnan(cells.leaked)):
            if place in layout.words:
                found = _SURE * _vote_on_categories(cells[own])
            else:
                found = _odds_of_numbers(cells[own], is_restored=match.map is not None)
            if link.chances is not None:  # A wrong row says nothing either way.
                found = 2 * np.arctanh(np.tanh(found / 2) * link.chances[leak_rows[own]])
            most = _SURE * weight[own]
            np.add.at(odds, points[own], found.clip(-most, most))
    return odds


def _edits_in_leak(
    edits: Sequence[CellEdits], link: Link, match: ColumnMatch, matched: Rows
) -> tuple[Rows, Rows, Floats, Floats]:
    """Find the cells of one column's `edits` among the leak's `matched` rows.

    Return each cell's leaked row, and its point, marked value and weight. A repeated row is read
    again only where it has another value.
    """
    if np.bincount(link.rows[matched]).max(initial=0) > 1:
        cells = link.rows[matched] * len(match.values) + match.leak.codes[matched]
        matched = matched[np.unique(cells, return_index=True)[1]]
    parts = []
    for edit in edits:
        entry = np.full(len(match.original.codes), -1)
        entry[edit.rows] = np.arange(len(edit.rows))
        entry = entry[link.rows[matched]]
        own, weight = edit.where(entry[entry >= 0]), _DERIVED if edit.follows else 1.0
        parts.append((matched[entry >= 0], own.points, own.values, np.full(len(own.rows), weight)))
    rows, points, marked, weights = map(np.concatenate, zip(*parts, strict=True))
    return rows, points, marked, weights


def _cells_by_test(tests: Rows, filled: Mask) -> list[Rows]:
    """Divide the filled cells by test, since a leak may round each test in its own way.

    Tests with too few cells to show how they were rounded are taken together.
    """
    cells = np.flatnonzero(filled)
    tests = np.where(np.bincount(tests[cells])[tests[cells]] >= _FEWEST_CELLS, tests[cells], -1)
    return [cells[own] for own in indexes_by_group(tests)]


def _align(layout: OrdinaryLayout, leak: Sequence[Column]) -> Alignment | None:
    """Align a leak that has the original's shape, or return None if it cannot be this table's."""
    link = link_leak(layout.columns, leak, _possible_marks(layout))
    if not (link.sure or link.possible):
        return None
    odds = read_odds(layout, link)
    states, read = np.full(layout.points, MISSING, np.int16), np.flatnonzero(odds)
    grades = states.copy()
    states[read], grades[read] = odds[read] > 0, graded(odds[read])
    return replace(describe_link(layout, leak, link, states, states == 0), graded=grades)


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


def _vote_on_categories(cells: Cells) -> Floats:
    """Return +1 for each cell that has the marked category, −1 for the original, and else 0."""
    is_original = cells.leaked == as_retyped(cells.original)
    return (cells.leaked == as_retyped(cells.marked)) - is_original.astype(float)


def _odds_of_numbers(cells: Cells, is_restored: bool) -> Floats:
    """Return the log odds that each cell shows the marked number, and not the original.

    It allows for numbers that were rounded, truncated, averaged over copies, or given noise. If the
    column `is_restored` from other units, its digits say nothing.
    """
    leaked, original, marked = cells.leaked.clip(-1e100, 1e100), cells.original, cells.marked
    move = marked - original
    along = (leaked - original) / move  # 0 at the original value, and 1 at the marked one
    if not is_restored:
        is_original, is_marked = _equal_at_leaks_digits(leaked, original, marked)
        neither = ~is_original & ~is_marked
        if np.mean(neither & (along < 0)) <= _NOISY:
            # A value in between is an average of copies, of which one at least had the mark.
            between = (along > 0) & (along < 1)
            return _SURE * np.where(neither, between, is_marked - is_original.astype(float))
    # Beyond the two values there is only noise, and no average.
    beyond = np.flatnonzero((along <= 0) | (along >= 1))
    if not len(beyond):
        return np.where(along > _FINEST, _SURE, -_SURE)
    errors = (np.maximum(-along, along - 1) * np.abs(move))[beyond]
    noise = local_quantiles(original[beyond], errors, 0.68, original) / np.abs(move)
    return _odds_under_noise(along, np.maximum(noise, _FINEST))


def _odds_under_noise(along: Floats, noise: Floats) -> Floats:
    """Return the log odds of a mark, for cells that lie so far `along` their moves.

    `noise` is each cell's standard deviation, as a share of its move. A marked cell may have been
    averaged with unmarked ones, and any cell may be wrong altogether.
    """
    from scipy.special import ndtr  # It is slow to load, and an exact leak needs none.

    from_original, from_mark = along / noise, (along - 1) / noise
    plain, marked = (
        np.exp(-0.5 * z.clip(-40, 40) ** 2) / (2.5066 * noise) for z in (from_original, from_mark)
    )
    averaged, wrong = ndtr(from_original) - ndtr(from_mark), _WRONG / (1 + 4 * noise)
    odds = np.log(((1 - _AVERAGED) * marked + _AVERAGED * averaged + wrong) / (plain + wrong))
    return np.where(np.abs(odds) > 1e-3, odds, 0)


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
