"""Choose, by the dataset's key, the one other value that each markable cell of a table may take.

A *point* is one choice between the true value and that other value. It covers the cell itself, and
every cell that must change with it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.tables.categories import find_donors
from dyepack.domains.tables.cell_edits import CellEdits, cells_of, values_at, without
from dyepack.domains.tables.constraints import prediction_error
from dyepack.domains.tables.derived import move_derived
from dyepack.domains.tables.profile import TableProfile
from dyepack.domains.tables.relations import Relations
from dyepack.randomness import Stream
from dyepack.tabular.columns import Column, Floats, Mask, Rows, as_retyped
from dyepack.tabular.identity import cell_digests, row_identity
from dyepack.tabular.roles import Role, holds_labelled_codes, scale_of

# A large table offers only some of its cells, but more than any plan would use.
_ENOUGH_POINTS = 1_000_000
_FEW_CELLS = 8  # a point that changes no more cells than this is never too costly
_KEPT_OF_VALUE, _KEPT_OF_SPREAD = 1e-4, 0.005


def points_per_row(profile: TableProfile) -> int:
    """Return how many independent marks each row offers. A very large table offers fewer."""
    return max(min(len(profile.slots), _ENOUGH_POINTS // profile.table.rows), 1)


def choose_moves(profile: TableProfile, key: bytes, protected_rows: Mask) -> list[CellEdits]:
    """Return the edits of every point that can be marked unnoticed, outside `protected_rows`.

    Point j lies in row j // `points_per_row`. Rows that move together use their first row's point.
    """
    points = profile.table.rows * points_per_row(profile)
    edits, dropped = [], np.zeros(points, bool)
    for column, rows, own_points in _candidates(profile, key):
        draws = Stream(key, "tables", "moves", str(profile.places[column])).words(len(rows))
        move = _move_categories if profile.roles[column] == Role.CATEGORY else _move_measurements
        chosen = move(profile, column, rows, own_points, draws)
        moved, *labels = (in_all_rows(profile, column, edit) for edit in chosen)
        derived = move_derived(profile, moved)
        dropped[moved.points[derived.shows | _is_forbidden(profile, column, moved)]] = True
        edits += [moved, *labels, *derived.edits]
    for edit in edits:
        dropped[edit.points[protected_rows[edit.rows] | _changes_a_code(profile, edit)]] = True
    edits = without(edits, dropped)
    if edits and not profile.ids.of_row:
        edits = without(edits, _makes_duplicate_row(profile, edits, points))
    cells = cells_of(edits, points)
    usual = np.median(cells[cells > 0]) if edits else 0
    return without(edits, cells > max(_FEW_CELLS, 4 * usual))


def frail_points(columns: Sequence[Column], edits: Sequence[CellEdits], points: int) -> Rows:
    """Return the points whose every cell moves by less than the digits that people keep.

    That is four significant digits, or more where a column's values differ only in later ones.
    """
    is_frail, is_sturdy = np.zeros((2, points), bool)
    for edit in edits:
        column, is_small = columns[edit.column], np.zeros(len(edit.rows), bool)
        if scale := scale_of(column):
            old = values_at(column, edit.rows)
            kept = np.minimum(
                _KEPT_OF_VALUE * np.abs(old).clip(scale.spread), _KEPT_OF_SPREAD * scale.spread
            )
            is_small = np.abs(edit.values - old) < kept
        is_frail[edit.points[is_small]] = is_sturdy[edit.points[~is_small]] = True
    return np.flatnonzero(is_frail & ~is_sturdy)


def in_all_rows(profile: TableProfile, column: Column, edit: CellEdits) -> CellEdits:
    """Extend an edit to all rows that must agree with its own in `column`, such as a person's."""
    groups = profile.groups(column)
    entry = np.full(len(groups), -1)
    entry[groups[edit.rows]] = np.arange(len(edit.rows))
    rows = np.flatnonzero(entry[groups] >= 0)
    return replace(edit.where(entry[groups[rows]]), rows=rows)


def _candidates(profile: TableProfile, key: bytes) -> Iterator[tuple[Column, Rows, Rows]]:
    """Yield each markable column, the rows in which the key lets it move, and their points."""
    count, per_row, slots = profile.table.rows, points_per_row(profile), len(profile.slots)
    first_slot = Stream(key, "tables", "slots").words(count).astype(np.int64) % max(slots, 1)
    for index, slot in enumerate(profile.slots):
        place = index - first_slot
        place += slots * (place < 0)
        # All of a person's rows choose alike, so that an attribute never meets another source.
        keys = [profile.attributes[column] for column in slot if column in profile.attributes]
        if len(slot) == 1:
            rows = np.flatnonzero(place < per_row)
            rows = rows[profile.groups(slot[0])[rows] == rows]
            yield slot[0], rows, rows * per_row + place[rows]
            continue
        draws = Stream(key, "tables", "sources", str(index)).words(count)
        draws = draws[keys[0].leader] if keys else draws
        choices = draws % len(slot)
        # Each test of a long table chooses among its own sources.
        for test in dict.fromkeys(test for column in slot for test in profile.tests_of(column)):
            if own := [at for at, column in enumerate(slot) if column in test.sources]:
                deciding = test.leaders(next((c for c in slot if c in test.attributes), slot[0]))
                choices[test.rows] = np.take(own, draws[deciding] % len(own))
        for choice, column in enumerate(slot):
            rows = np.flatnonzero((place < per_row) & (choices == choice))
            rows = rows[profile.groups(column)[rows] == rows]
            yield column, rows, rows * per_row + place[rows]


def _move_measurements(
    profile: TableProfile, column: Column, rows: Rows, points: Rows, draws: np.ndarray
) -> list[CellEdits]:
    """Return the edit that moves the column's numbers a little, in the rows where they can move.

    The list has just that edit. Each of `rows` has its point in `points`, and secret random bits in
    `draws`.
    """
    new = np.full(len(rows), np.nan)
    for relations, cells in profile.relations_of(column, rows):
        if column not in profile.by if relations is profile else column in relations.sources:
            new[cells] = _new_values(relations, column, rows[cells], draws[cells])
    return [CellEdits(profile.places[column], rows, points, new).where(~np.isnan(new))]


def _new_values(relations: Relations, column: Column, rows: Rows, draws: np.ndarray) -> Floats:
    """Return a new value for each of these rows, which lie in one test or in none, or else NaN."""
    # What is computed from the column moves too, so it tells a recipient nothing.
    moving = relations.linked(column) & relations.derived.keys()
    error = prediction_error(relations.numbers, column, moving)
    values, most = relations.numbers.at(column, rows), relations.largest_moves.get(column)
    filled = ~np.isnan(values)
    # No one size suits every test, so there the owner's limit only lowers a test's own.
    size = most if isinstance(relations, TableProfile) else None
    perturber = relations.perturber(column)
    values[filled] = perturber.perturb(values[filled], draws[filled], size, error, most or np.inf)
    return values


def _move_categories(
    profile: TableProfile, column: Column, rows: Rows, points: Rows, draws: np.ndarray
) -> list[CellEdits]:
    """Return edits that give these rows the category of a similar row, chosen by `draws`.

    The column's own edit is first, then those of columns that it decides, such as its code.
    `points` has each row's point.
    """
    labels = profile.labels[column]
    apart = {column, *profile.dependants(column), *profile.ids.people}
    others = [other for other in profile.columns if other not in apart and not other.is_unique]
    donor = find_donors(column, others, [c for c in labels if c in profile.kept], rows, draws)
    edits = []
    for each in (column, *labels):
        index, values = profile.places[each], values_at(each, donor)
        edit = CellEdits(index, rows, points, values, follows=each is not column)
        edits.append(edit.where((donor >= 0) & (values != values_at(each, rows))))
    return edits


def _is_forbidden(profile: TableProfile, column: Column, moved: CellEdits) -> Mask:
    """Tell for each moved cell whether it breaks a constraint, or the file cannot change it."""
    fixed = profile.table.fixed(moved.column)
    forbidden = np.zeros(len(moved.rows), bool) if fixed is None else fixed[moved.rows]
    if profile.roles[column] == Role.MEASUREMENT:
        for relations, cells in profile.relations_of(column, moved.rows):
            forbidden[cells] |= ~relations.allows(column, moved.rows[cells], moved.values[cells])
    return forbidden


def _changes_a_code(profile: TableProfile, edit: CellEdits) -> Mask:
    """Tell for each edited cell whether it gains or loses a code that the spec or the file states.

    Those are missing values, and labelled values among measurements, such as 90 for "90 or over".
    """
    column = profile.columns[edit.column]
    if not (column.declared or profile.missing_numbers):
        return np.zeros(len(edit.rows), bool)
    both = np.append(values_at(column, edit.rows), edit.values)
    found = np.isin(both, [*profile.missing_numbers, *column.keys[column.blank]])
    if declared := column.declared:
        is_amount = profile.roles[column] == Role.MEASUREMENT and not holds_labelled_codes(column)
        found |= declared.is_code(both) if is_amount else declared.is_missing(both)
    return found.reshape(2, -1).any(axis=0)


def _makes_duplicate_row(profile: TableProfile, edits: list[CellEdits], points: int) -> Mask:
    """Tell for each point whether marking it would make its row equal to another row.

    With no ids, the two rows could not be told apart in a leak.
    """
    identity, per_row = row_identity(profile.columns), points_per_row(profile)
    shift, row = np.zeros(points, np.uint64), np.full(points, -1)
    for edit in edits:
        own, column = edit.where(edit.points // per_row == edit.rows), profile.columns[edit.column]
        old = cell_digests(column, column.keys[column.codes[own.rows]])
        shift[own.points] += cell_digests(column, as_retyped(own.values)) - old
        row[own.points] = own.rows
    offered = np.flatnonzero(row >= 0)
    all_rows = np.concatenate((identity[row[offered]] + shift[offered], np.unique(identity)))
    _, kind, counts = np.unique(all_rows, return_inverse=True, return_counts=True)
    duplicate = np.zeros(points, bool)
    duplicate[offered] = counts[kind[: len(offered)]] > 1
    return duplicate
