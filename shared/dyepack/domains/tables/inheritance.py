"""An ordinary table inherits an earlier release's marks. Each inherited site gets a new point."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Succession
from dyepack.domains.tables.cell_edits import CellEdits, cells_of, without
from dyepack.domains.tables.derived import move_derived
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.marking import Heritage, OrdinaryOriginal, markable_of
from dyepack.domains.tables.moves import in_all_rows, points_per_row
from dyepack.domains.tables.overlap import Overlap
from dyepack.domains.tables.profile import TableProfile
from dyepack.states import MISSING
from dyepack.tabular.columns import Mask, Rows, places_in

# For some columns, a flag for each row.
CellSet = Mapping[int, Mask]


def succeed_ordinary(original: OrdinaryOriginal, overlap: Overlap, sites: int) -> Succession:
    """Releases come newest first. What one has had, no older one decides."""
    layout, profile, before = original.layout, original.profile, original.heritage
    assert isinstance(layout, OrdinaryLayout)
    had, none = dict.fromkeys(overlap.columns, overlap.rows), np.zeros_like(overlap.rows)
    decided = {c: had.get(c, none) | before.decided.get(c, none) for c in {*had, *before.decided}}

    point = _known_points(overlap.kept, [*before.kept, *before.completing], sites)
    present = [*overlap.kept, *overlap.changed]
    is_new = (point < 0) & (cells_of(present, sites) > 0) & ~_touch(present, before.decided, sites)
    point[is_new] = layout.points + np.arange(is_new.sum())
    kept = without(_outside(overlap.kept, before.decided), point < 0)
    completing = _completing(profile, overlap, kept, decided)
    lost, left = (
        cells_of([edit for edit in some if not edit.follows], sites) > 0
        for some in (overlap.changed, overlap.kept)
    )
    retired = (lost & ~left) | (cells_of(overlap.kept, sites) == 0)
    retired |= _touch([*kept, *completing], _barred(original), sites)
    kept, completing = (
        [replace(edit, points=point[edit.points]) for edit in without(some, retired)]
        for some in (kept, completing)
    )
    completing = [*_outside(before.completing, had), *completing]
    heritage = Heritage(decided, [*before.kept, *kept], completing)

    # One more point stands for the columns that no release so far has had in these rows, whose
    # own points may all be seen already. It keeps older releases in question.
    lacking = any((overlap.rows & ~decided.get(c, none)).any() for c in layout.changeable)
    points = layout.points + int(is_new.sum()) + lacking
    own = layout.edits[: len(layout.edits) - len(before.kept) - len(before.completing)]
    seen = _seen(original, own, heritage, overlap.rows, points)
    seen[-1] &= not lacking

    extent, row = original.markable.extent, np.zeros(points, np.int32)
    row[: layout.points] = extent.units_at(np.arange(layout.points), layout.points)
    for edit in kept:
        row[edit.points] = edit.rows
    protected = np.concatenate((original.markable.protected, retired[is_new], [True] * lacking))
    edits = [*heritage.kept, *heritage.completing]
    inheriting = replace(
        original,
        markable=markable_of(protected.astype(bool), replace(extent, unit_of=row)),
        layout=layout.keeping(own).with_edits(profile.table, edits, overlap.words, points),
        heritage=heritage,
    )
    states = np.where((point >= 0) & ~retired, 1, MISSING).astype(np.int16)
    return Succession(inheriting, seen, point, states, overlap.partial)


def _known_points(kept: Sequence[CellEdits], inherited: Sequence[CellEdits], sites: int) -> Rows:
    """For each site, the point at which a later release has passed on some of its cells, or −1."""
    point = np.full(sites, -1)
    for edit in sorted(kept, key=lambda edit: not edit.follows):
        for other in inherited:
            if (other.column, other.follows) == (edit.column, edit.follows) and len(other.rows):
                at = places_in(other.rows, edit.rows)
                same = (at >= 0) & (other.values[at] == edit.values)
                point[edit.points[same]] = other.points[at[same]]
    return point


def _completing(
    profile: TableProfile, overlap: Overlap, kept: Sequence[CellEdits], decided: CellSet
) -> list[CellEdits]:
    """The new cells that must move with these: a person's new rows, and new derived columns."""
    settled = {column: rows.copy() for column, rows in decided.items()}
    for corrected in (edit for edit in overlap.changed if edit.follows):
        settled[corrected.column][corrected.rows] = False
    edits = []
    for edit in (edit for edit in kept if not edit.follows):
        moved = in_all_rows(profile, profile.columns[edit.column], edit)
        edits += _outside([moved, *move_derived(profile, moved).edits], settled)
    return edits


def _seen(
    original: OrdinaryOriginal,
    own: Sequence[CellEdits],
    heritage: Heritage,
    rows: Mask,
    points: int,
) -> Mask:
    taken = {column: cells.copy() for column, cells in heritage.decided.items()}
    for edit in heritage.completing:
        taken.setdefault(edit.column, np.zeros_like(rows))[edit.rows] = True
    seen, in_rows = _touch(own, taken, points), np.repeat(rows, points_per_row(original.profile))
    seen[: len(in_rows)] |= in_rows & original.markable.protected[: len(in_rows)]
    seen[len(in_rows) :] = True
    return seen


def _barred(original: OrdinaryOriginal) -> CellSet:
    profile, barred = original.profile, {}
    for place, column in enumerate(profile.columns):
        barred[place] = original.protected_rows | (column in profile.kept)
        if (fixed := profile.table.fixed(place)) is not None:
            barred[place] |= fixed
    return barred


def _touch(edits: Sequence[CellEdits], cells: CellSet, points: int) -> Mask:
    """For each point, whether it changes any of these cells."""
    inside = [s.where(cells[s.column][s.rows]) for s in edits if s.column in cells]
    return cells_of(inside, points) > 0


def _outside(edits: Sequence[CellEdits], cells: CellSet) -> list[CellEdits]:
    left = (s.where(~cells[s.column][s.rows]) if s.column in cells else s for s in edits)
    return [edit for edit in left if len(edit.rows)]
