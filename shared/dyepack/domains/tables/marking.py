"""Read an ordinary table for marking."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dyepack.domains.contract import ColumnRole, Original, Request, Summary
from dyepack.domains.tables.attributes import CONSTANT
from dyepack.domains.tables.cell_edits import CellEdits, cells_of, values_at
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.moves import choose_moves, points_per_row
from dyepack.domains.tables.profile import TableProfile
from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.tabular.columns import Column, Mask, names_of
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.keys import KeyColumns
from dyepack.tabular.protection import protected_rows
from dyepack.tabular.roles import FEW_VALUES, Role


@dataclass(frozen=True)
class Heritage:
    """From the earlier releases that have been laid over a table so far."""

    decided: Mapping[int, Mask] = field(default_factory=dict)  # the cells that they had
    kept: Sequence[CellEdits] = ()  # their marks
    completing: Sequence[CellEdits] = ()  # what must move with those, in cells that none had


@dataclass(frozen=True, kw_only=True)
class OrdinaryOriginal(Original):
    """With what a release needs to inherit marks. None of that is stored."""

    profile: TableProfile
    protected_rows: Mask
    heritage: Heritage = field(default_factory=Heritage)


def read_ordinary(request: Request) -> OrdinaryOriginal:
    if request.panel is not None:
        raise InputError(
            f"{request.source.name} is read as an ordinary table, whose marks are learnt from the "
            "table itself. Leave out the panel, or name a column of sequences with `column`."
        )
    table = open_table(request.source)
    profile, warnings = TableProfile(table, request.options), list(table.warnings)
    protected = np.zeros(table.rows, bool)
    if request.protect is not None:
        protected, unmatched = protected_rows(
            request.protect, table, profile.ids.people, profile.sources
        )
        warnings += unmatched
    edits = choose_moves(profile, request.key, protected)
    points = table.rows * points_per_row(profile)
    categories: dict[int, dict[float, str]] = {
        edit.column: {}
        for edit in edits
        if profile.roles[profile.columns[edit.column]] != Role.MEASUREMENT
    }
    layout = OrdinaryLayout.of(profile.columns, points, KeyColumns.of(profile.columns, profile.ids))
    layout = layout.with_edits(table, edits, categories, points)
    cells = cells_of(edits, points)
    cost = float(cells[cells > 0].mean()) if edits else 1.0
    extent = Extent("row", table.rows, None, table.rows * len(profile.columns), cost, frugal=True)
    roles = [_role(profile, column, edits) for column in profile.columns]
    people = {"id_column": names_of(profile.ids.people)} if profile.ids.people else {}
    summary = Summary(
        "table",
        ", ".join(filter(None, ("table", table.format))),
        points,
        int(np.count_nonzero(cells)),
        int(profile.person.max()) + 1 if profile.ids.people else 1,
        {"rows": table.rows, "columns": len(profile.columns), **people},
        roles,
    )
    warnings += _shortcomings(profile, roles)
    markable = markable_of(cells == 0, extent)
    return OrdinaryOriginal(
        markable, layout, summary, tuple(warnings), profile=profile, protected_rows=protected
    )


def markable_of(protected: Mask, extent: Extent) -> Markable:
    """Each point's two states are as likely as each other, whatever its neighbours hold."""
    model = Model.from_counts([2], [0, 0], [-1, -1], [0, 1], 1).over(np.zeros(len(protected), "i4"))
    return Markable(np.zeros(len(protected), np.int16), model, protected, extent)


def _role(profile: TableProfile, column: Column, edits: Sequence[CellEdits]) -> ColumnRole:
    role, place = profile.roles[column], profile.columns.index(column)
    own = [edit for edit in edits if edit.column == place]
    moves = [np.abs(s.values - values_at(column, s.rows)).max() for s in own]
    largest = float(f"{max(moves):.6g}") if own and role == Role.MEASUREMENT else None
    sources = profile.derived.get(column) or [
        source
        for source in (*profile.sources, *profile.derived)
        if column in profile.labels.get(source, ()) or column in profile.bands_of(source)
    ]
    if sources and role not in (Role.ID, Role.DATE) and column not in profile.sources:
        role, note = Role.DERIVED, f"from {names_of(sources)}"
    elif (key := profile.attributes.get(column)) and key.agreement(column) >= CONSTANT:
        role, note = Role.ATTRIBUTE, f"of {key.column.name}"
    else:
        note = ""
    if column in profile.kept:
        note = ", ".join(filter(None, (note, "kept")))
    elif column in profile.sparse:
        note = ", ".join(filter(None, (note, "too few values")))
    elif column in profile.sources and not own:
        note = ", ".join(filter(None, (note, "a mark would show")))
    return ColumnRole(column.name, role.value, bool(own), largest, note)


def _shortcomings(profile: TableProfile, roles: Sequence[ColumnRole]) -> list[str]:
    changing = {c for c, role in zip(profile.columns, roles, strict=True) if role.changes}
    stuck = [column for column in profile.sources if column not in changing]
    why = (
        "a mark would show, beside the other columns and rows or among values that many rows share"
        + ("" if profile.ids.of_row else ", or would make rows that have no ids alike")
    )
    if changing:
        if profile.named:
            return [f"{names_of(stuck)} cannot be marked: {why}."] if stuck else []
        alone = f"Only {names_of(list(changing))} has marks, so a leak without it has none."
        return [alone] if len(changing) == 1 else []
    categories = [
        column
        for column, role in profile.roles.items()
        if role == Role.CATEGORY and 1 < np.count_nonzero(~column.blank) <= 2 * FEW_VALUES
        if column not in profile.kept and column not in profile.named
    ]
    cause = f"In {names_of(stuck)}, {why}." if stuck else "It has no measurement that may move."
    if not categories or profile.table.rows < 200:
        return [cause]
    return [
        f"{cause} A category changes only if `mark` names it, such as {names_of(categories[:3])}."
    ]
