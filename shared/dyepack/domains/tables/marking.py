"""Read an ordinary table for marking: one whose rows are records, not steps of a sequence."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.contract import ColumnRole, Original, Request, Summary
from dyepack.domains.tables.attributes import CONSTANT
from dyepack.domains.tables.cell_edits import CellEdits, by_column, cells_of, values_at
from dyepack.domains.tables.group_profile import GroupProfile
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.long_tables import FEWEST_VALUES
from dyepack.domains.tables.moves import choose_moves, frail_points, points_per_row
from dyepack.domains.tables.profile import TableProfile
from dyepack.domains.tables.stated import NO_FORMULA, UNCHANGED, read_as_stated, without_codes
from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.tabular.columns import Column, Mask, Rows, groups_of, names_of
from dyepack.tabular.keys import find_keys, schema_of
from dyepack.tabular.protection import protected_rows
from dyepack.tabular.roles import FEW_VALUES, Role


@dataclass(frozen=True, kw_only=True)
class OrdinaryOriginal(Original):
    """With what a release needs to inherit marks. None of that is stored."""

    profile: TableProfile
    protected_rows: Mask


def read_ordinary(request: Request) -> OrdinaryOriginal:
    """Read a table of records, and choose the other value that each markable cell may take."""
    if request.panel is not None:
        raise InputError(
            f"{request.source.name} is read as an ordinary table, whose marks are learnt from the "
            "table itself. Leave out the panel, or name a column of sequences with `column`."
        )
    table, ids, stated = read_as_stated(request)
    profile, warnings = TableProfile(table, ids, request.options, stated), list(table.warnings)
    protected = np.zeros(table.rows, bool)
    if request.protect is not None:
        protected, unmatched = protected_rows(request.protect, table, ids.people, profile.sources)
        warnings += unmatched
    edits = choose_moves(profile, request.key, protected)
    layout = _layout(profile, edits)
    cells = cells_of(edits, layout.points)
    cost = float(cells[cells > 0].mean()) if edits else 1.0
    extent = Extent("row", table.rows, None, table.rows * len(profile.columns), cost, frugal=True)
    extent = replace(extent, frail=frail_points(profile.columns, edits, layout.points))
    summary = _summary(profile, edits, cells)
    warnings += coverage_warnings(profile, summary.columns)
    markable = markable_of(cells == 0, extent)
    return OrdinaryOriginal(
        markable, layout, summary, tuple(warnings), profile=profile, protected_rows=protected
    )


def markable_of(protected: Mask, extent: Extent) -> Markable:
    """Describe a table's points to the schemes: each has two states, equally likely.

    `protected` flags the points that cannot be marked, and `extent` gives the table's size.
    """
    model = Model.from_counts([2], [0, 0], [-1, -1], [0, 1], 1).over(np.zeros(len(protected), "i4"))
    return Markable(np.zeros(len(protected), np.int16), model, protected, extent)


def _layout(profile: TableProfile, edits: Sequence[CellEdits]) -> OrdinaryLayout:
    """Build the layout that is stored to render the table's copies and recognise their leaks."""
    columns, points = profile.columns, profile.table.rows * points_per_row(profile)
    categories: dict[int, dict[float, str]] = {
        edit.column: {} for edit in edits if profile.roles[columns[edit.column]] != Role.MEASUREMENT
    }
    layout = OrdinaryLayout.of(
        [*map(without_codes, columns)],
        points,
        schema_of(profile.table, find_keys(columns, profile.ids)),
    )
    by = {columns.index(c): [*map(columns.index, names)] for c, names in profile.by.items()}
    return layout.grouped(by).with_edits(profile.table, edits, categories, points)


def _summary(profile: TableProfile, edits: Sequence[CellEdits], cells: Rows) -> Summary:
    """Summarise the table for its owner. `cells` counts the cells that each point changes."""
    table, people = profile.table, profile.ids.people
    own, sources = by_column(edits), set(profile.sources)
    people = [] if profile.ids.are_settled and people and profile.ids.kinds[people[0]] else people
    id_column = {"id_column": names_of(people)} if people else {}
    return Summary(
        "table",
        ", ".join(filter(None, ("table", table.format))),
        len(cells),
        int(np.count_nonzero(cells)),
        int(profile.person.max()) + 1 if people else 1,
        {"rows": table.rows, "columns": len(profile.columns), **id_column},
        [
            _describe_column(profile, c, own.get(at, ()), sources)
            for c, at in profile.places.items()
        ],
    )


def _describe_column(
    profile: TableProfile, column: Column, own: Sequence[CellEdits], sourced: Collection[Column]
) -> ColumnRole:
    """Say what a column was taken for, whether copies change it, and by how much at most.

    `own` are the column's edits, and `sourced` the columns that marks change directly.
    """
    role = profile.roles[column]
    moves = [np.abs(edit.values - values_at(column, edit.rows)).max() for edit in own]
    largest = float(f"{max(moves):.6g}") if own and role == Role.MEASUREMENT else None
    sources = profile.derived.get(column) or profile.decided_by.get(column, [])
    notes, by, tests = [], profile.by.get(column, ()), profile.tests_of(column)
    is_source = column in sourced and not (tests and _only_follows(column, tests))
    sources = sources or [*dict.fromkeys(c for x in tests for c in x.derived.get(column, ()))]
    if sources and role not in (Role.ID, Role.DATE) and not is_source:
        role, notes = Role.DERIVED, [f"from {names_of(sources)}"]
    elif (key := profile.attributes.get(column)) and key.agreement(column) >= CONSTANT:
        role, notes = Role.ATTRIBUTE, [f"of {key.column.name}"]
    if (stated := profile.stated.get(column)) and stated.role == Role.DERIVED and not sources:
        role, notes = Role.DERIVED, [NO_FORMULA]
    elif stated and stated.role in UNCHANGED and role == Role.DERIVED and not own:
        role, notes = Role(stated.role), []
    elif column in profile.kept:
        notes.append("kept")
    elif column in profile.sparse:
        notes.append("too few values")
    elif column in profile.day_counts:
        notes.append("a count of days")
    elif by and is_source:
        notes.append(_describe_tests(column, by, own))
    elif is_source and not own:
        notes.append("a mark would show")
    names = tuple(other.name for other in by)
    return ColumnRole(column.name, role.value, bool(own), largest, ", ".join(notes), names)


def _only_follows(column: Column, tests: Sequence[GroupProfile]) -> bool:
    """Tell whether a column is derived in every one of these tests."""
    return all(column in test.derived for test in tests)


def _describe_tests(column: Column, by: Sequence[Column], edits: Sequence[CellEdits]) -> str:
    """Say which columns name a long table's tests, and in how many of those the column changes."""
    test_of_row = groups_of((other.codes for other in by), len(column.codes))
    changing = {test for edit in edits for test in np.unique(test_of_row[edit.rows]).tolist()}
    return f"by {names_of(by)}; {len(changing)} of {test_of_row.max() + 1} groups change"


def coverage_warnings(profile: TableProfile, roles: Sequence[ColumnRole]) -> list[str]:
    """Return a warning if a requested column cannot be marked, or at most one column can be.

    `roles` say which columns change. The list is empty if all is well.
    """
    changing = [c for c, role in zip(profile.columns, roles, strict=True) if role.changes]
    stuck = [column for column in profile.sources if not roles[profile.places[column]].changes]
    why = (
        "a mark would show, beside the other columns and rows or among values that many rows share"
        + ("" if profile.ids.of_row else ", or would make rows that have no ids alike")
    )
    if changing and profile.requested:
        return [f"{names_of(stuck)} cannot be marked: {why}."] if stuck else []
    if changing:
        alone = f"Only {names_of(changing)} has marks, so a leak without it has none."
        return [alone] if len(changing) == 1 else []
    categories = [
        column
        for column, role in profile.roles.items()
        if role == Role.CATEGORY and 1 < np.count_nonzero(~column.blank) <= 2 * FEW_VALUES
        if column not in profile.kept and column not in profile.requested
    ]
    cause = f"In {names_of(stuck)}, {why}." if stuck else "It has no measurement that may move."
    if profile.by and not profile.tests:
        cause = (
            f"No group of rows by {names_of(next(iter(profile.by.values())))} has "
            f"{FEWEST_VALUES} measurements, so none can be marked."
        )
    if not categories or profile.table.rows < 200:
        return [cause]
    return [
        f"{cause} A category changes only if `mark` names it, such as {names_of(categories[:3])}."
    ]
