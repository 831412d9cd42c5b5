"""Give each point of a table its one other value, by the dataset's key."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyepack.domains.tables.categories import donors
from dyepack.domains.tables.cell_edits import CellEdits, cells_of, values_at, without
from dyepack.domains.tables.constraints import slack_of
from dyepack.domains.tables.derived import move_derived
from dyepack.domains.tables.profile import TableProfile
from dyepack.randomness import Stream
from dyepack.tabular.columns import Column, Mask, Rows, as_retyped
from dyepack.tabular.identity import cell_digests, row_identity
from dyepack.tabular.roles import Role

# A large table offers only some of its cells: more than any plan would use.
_ENOUGH_POINTS = 1_000_000
_CHEAP_CELLS = 8


def points_per_row(profile: TableProfile) -> int:
    return max(min(len(profile.slots), _ENOUGH_POINTS // profile.table.rows), 1)


def choose_moves(profile: TableProfile, key: bytes, protected_rows: Mask) -> list[CellEdits]:
    """Point j is in row j // `points_per_row`. Cells that move as one take their first row's."""
    points = profile.table.rows * points_per_row(profile)
    edits, dropped = [], np.zeros(points, bool)
    for column, rows, own in _candidates(profile, key):
        draws = Stream(key, "tables", "moves", str(profile.columns.index(column))).words(len(rows))
        move = _recategorised if profile.roles[column] == Role.CATEGORY else _nudged
        moved, *labels = (
            in_all_rows(profile, column, edit) for edit in move(profile, column, rows, own, draws)
        )
        followed = move_derived(profile, moved)
        if profile.roles[column] == Role.MEASUREMENT:
            followed.shows |= ~profile.constraints(column).allow(
                profile.numbers, moved.rows, moved.values
            )
        dropped[moved.points[followed.shows]] = True
        if (fixed := profile.table.fixed(moved.column)) is not None:
            dropped[moved.points[fixed[moved.rows]]] = True
        edits += [moved, *labels, *followed.edits]
    for edit in edits:
        dropped[edit.points[protected_rows[edit.rows]]] = True
    edits = without(edits, dropped)
    if edits and not profile.ids.of_row:
        edits = without(edits, _confusable(profile, edits, points))
    cells = cells_of(edits, points)
    usual = np.median(cells[cells > 0]) if edits else 0
    return without(edits, cells > max(_CHEAP_CELLS, 4 * usual))


def in_all_rows(profile: TableProfile, column: Column, edit: CellEdits) -> CellEdits:
    """The strand, in every row that must agree in this column with one of its own."""
    groups = profile.groups(column)
    entry = np.full(len(groups), -1)
    entry[groups[edit.rows]] = np.arange(len(edit.rows))
    rows = np.flatnonzero(entry[groups] >= 0)
    return replace(edit.where(entry[groups[rows]]), rows=rows)


def _candidates(profile: TableProfile, key: bytes) -> Iterator[tuple[Column, Rows, Rows]]:
    """Each source, with the rows in which it may move, and their points."""
    count, per_row = profile.table.rows, points_per_row(profile)
    turns = Stream(key, "tables", "slots").words(count) % max(len(profile.slots), 1)
    for index, slot in enumerate(profile.slots):
        place = ((index - np.arange(len(profile.slots))) % len(profile.slots))[turns]
        # All of a person's rows choose alike, so that an attribute never meets another source.
        keys = [profile.attributes[column] for column in slot if column in profile.attributes]
        choices = Stream(key, "tables", "sources", str(index)).words(count) % len(slot)
        choices = choices[keys[0].leader] if keys else choices
        for choice, column in enumerate(slot):
            rows = np.flatnonzero((place < per_row) & (choices == choice))
            rows = rows[profile.groups(column)[rows] == rows]
            yield column, rows, rows * per_row + place[rows]


def _nudged(
    profile: TableProfile, column: Column, rows: Rows, points: Rows, draws: np.ndarray
) -> list[CellEdits]:
    numbers = profile.numbers
    # What is computed from it moves too, so it tells a recipient nothing.
    slack = slack_of(numbers, column, profile.linked(column) & profile.derived.keys())
    old = numbers.at(column, rows)
    filled = ~np.isnan(old)
    new = profile.perturber(column).nudged(
        old[filled], draws[filled], profile.named.get(column), slack
    )
    edit = CellEdits(profile.columns.index(column), rows[filled], points[filled], new)
    return [edit.where(~np.isnan(new))]


def _recategorised(
    profile: TableProfile, column: Column, rows: Rows, points: Rows, draws: np.ndarray
) -> list[CellEdits]:
    labels = profile.labels[column]
    apart = {column, *profile.followers(column), *profile.ids.people}
    others = [other for other in profile.columns if other not in apart and not other.is_unique]
    donor = donors(column, others, [c for c in labels if c in profile.kept], rows, draws)
    edits = []
    for each in (column, *labels):
        index, values = profile.columns.index(each), values_at(each, donor)
        edit = CellEdits(index, rows, points, values, follows=each is not column)
        edits.append(edit.where((donor >= 0) & (values != values_at(each, rows))))
    return edits


def _confusable(profile: TableProfile, edits: list[CellEdits], points: int) -> Mask:
    """With no ids, a row that a mark makes equal to another could not be told from it in a leak."""
    identity = row_identity(profile.columns)
    shift, row = np.zeros(points, np.uint64), np.full(points, -1)
    per_row = points // profile.table.rows
    for edit in edits:
        own, column = (
            edit.where(edit.points // per_row == edit.rows),
            profile.columns[edit.column],
        )
        shift[own.points] += cell_digests(column, as_retyped(own.values)) - cell_digests(
            column, column.keys[column.codes[own.rows]]
        )
        row[own.points] = own.rows
    offered = np.flatnonzero(row >= 0)
    all_rows = np.concatenate((identity[row[offered]] + shift[offered], np.unique(identity)))
    _, kind, counts = np.unique(all_rows, return_inverse=True, return_counts=True)
    confusable = np.zeros(points, bool)
    confusable[offered] = counts[kind[: len(offered)]] > 1
    return confusable
