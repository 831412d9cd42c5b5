"""Match an ordinary table's points to an earlier release's, and write the marks that it inherits.

A table's own points and moves follow from its key, so each inherited site gets a new point at the
end. A point may change many cells, and several releases may each have some of those. So which
points correspond is worked out from the cells that newer releases have already decided.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dyepack.domains.contract import ColumnRole, EarlierRelease, PointMatch
from dyepack.domains.tables.attributes import CONSTANT
from dyepack.domains.tables.base_layout import Words
from dyepack.domains.tables.cell_edits import (
    CellEdits,
    by_column,
    cells_of,
    joined,
    values_at,
    without,
)
from dyepack.domains.tables.derived import move_derived
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.marking import OrdinaryOriginal, coverage_warnings, markable_of
from dyepack.domains.tables.moves import in_all_rows, points_per_row
from dyepack.domains.tables.overlap import CellSet, Overlap
from dyepack.domains.tables.profile import TableProfile
from dyepack.domains.tables.showing import showing_sites
from dyepack.schemes.contract import Markable
from dyepack.states import States
from dyepack.tabular.columns import Mask, Rows, names_of
from dyepack.tabular.roles import Role


@dataclass(frozen=True)
class InheritedCells:
    """What the releases matched so far have settled about a table's cells."""

    decided: CellSet = field(default_factory=dict)  # no older release may change these
    # These, and the cells that were matched in a row that an older release may yet decide.
    claimed: CellSet = field(default_factory=dict)
    marks: Sequence[CellEdits] = ()
    point_of_site: Mapping[int, int] = field(default_factory=dict)  # by the site's id


@dataclass(frozen=True, kw_only=True)
class _InheritingTable(OrdinaryOriginal):
    """An ordinary table that has inherited from at least one release."""

    as_read: OrdinaryOriginal
    cells: InheritedCells


def match_table_points(
    table: OrdinaryOriginal, earlier: EarlierRelease, overlap: Overlap
) -> PointMatch:
    """Say which points of an ordinary table an earlier release had, and where its sites now lie."""
    match = _TableMatch(table, earlier, overlap)
    every_column = range(len(table.profile.columns))
    return PointMatch(
        match.seen(),
        match.points,
        match.unchanged_sites(),
        match.protected_sites(),
        match.write,
        overlap.partial,
        decides_more=any(rows.any() for rows in match.taken.values()),
        leaves_more=not all(np.all(match.decided.get(column, False)) for column in every_column),
    )


class _TableMatch:
    """One earlier release, compared with a table and with what newer releases gave that table."""

    def __init__(self, table: OrdinaryOriginal, earlier: EarlierRelease, overlap: Overlap) -> None:
        self._table, self._overlap, self._profile = table, overlap, table.profile
        self._as_read = table.as_read if isinstance(table, _InheritingTable) else table
        self._newer = table.cells if isinstance(table, _InheritingTable) else InheritedCells()
        self._sites, self._first_new_point = len(earlier.sites), len(table.markable.original)
        self._site_ids = [] if earlier.site_ids is None else earlier.site_ids.tolist()
        # For each site, the point at which a newer release has passed it on already, or −1.
        self._known = np.full(self._sites, -1)
        self._known[: len(self._site_ids)] = [
            self._newer.point_of_site.get(site, -1) for site in self._site_ids
        ]

        final = _minus(self._final_cells(), self._newer.decided)
        shared = _union(overlap.unchanged_cells, overlap.attribute_cells)
        provisional = _minus(shared, self._newer.claimed)
        self.taken = _union(final, provisional)
        self.decided = _union(self._newer.decided, final)
        self._claimed = _union(self._newer.claimed, self.taken)
        self.points = self._site_points()
        self._point_count = max(self._first_new_point, int(self.points.max(initial=0)) + 1)

    def seen(self) -> Mask:
        """Flag the points that get no new site, since they would change a cell of the release."""
        overlap, layout = self._overlap, self._as_read.layout
        assert isinstance(layout, OrdinaryLayout)
        had = _union(dict.fromkeys(overlap.unchanged_cells, overlap.rows), overlap.attribute_cells)
        for edit in self._accompanying_marks:
            had[edit.column] = had.get(edit.column, np.zeros_like(overlap.rows)).copy()
            had[edit.column][edit.rows] = True
        seen = _touches(layout.edits, had, self._point_count)
        # A point with no move changes no cell, and counts as seen if its row is.
        in_shared_row = np.repeat(overlap.rows, points_per_row(self._profile))
        seen[: layout.points] |= in_shared_row & self._as_read.markable.protected
        seen[layout.points :] = True
        return seen

    def unchanged_sites(self) -> Mask:
        """Flag the sites that keep a cell's true value, unless all their source cells changed."""
        unchanged, changed = self._overlap.unchanged_marks, self._overlap.changed_marks
        source_kept, source_changed = (
            cells_of(_sources(marks), self._sites) > 0 for marks in (unchanged, changed)
        )
        return (cells_of(unchanged, self._sites) > 0) & (source_kept | ~source_changed)

    def protected_sites(self) -> Mask:
        """Flag the sites that would change a cell which must now stay, or that would show."""
        profile, barred = self._profile, {}
        for place, column in enumerate(profile.columns):
            barred[place] = self._as_read.protected_rows | (column in profile.kept)
            if (fixed := profile.table.fixed(place)) is not None:
                barred[place] |= fixed
        edits = [*self._marks, *self._accompanying_marks]
        shows = showing_sites(profile, edits, self._sites, self._overlap.by_test)
        return _touches(edits, barred, self._sites) | shows

    def write(self, inherited: Mask) -> tuple[OrdinaryOriginal, States]:
        """Return the table with a point for each inherited site, and the state of each site's mark.

        `inherited` flags the earlier release's sites that are kept. Every state is 1.
        """
        continued = (self._known >= 0) & self.unchanged_sites() & ~self.protected_sites()
        added = without(self._marks, ~(inherited | continued))
        marks = _outside(self._newer.marks, self.taken)
        marks += [replace(edit, points=self.points[edit.points]) for edit in added]
        edits = [*marks, *_accompanying(self._profile, marks, self._claimed)]

        own, layout = self._as_read.layout, self._table.layout
        assert isinstance(own, OrdinaryLayout) and isinstance(layout, OrdinaryLayout)
        bands: Words = {place: {} for place in _band_columns(self._profile, edits)}
        words = {**bands, **layout.words, **self._overlap.words}
        layout = layout.keeping(own.edits)
        layout = layout.with_edits(self._profile.table, edits, words, self._point_count)
        seen = np.zeros(self._point_count, bool)
        seen[: own.points] = _touches(own.edits, self._claimed, own.points)
        roles = _roles(self._as_read, layout, [*without(own.edits, seen), *edits])
        sites = zip(self._site_ids, self.points.tolist(), inherited.tolist(), strict=False)
        point_of_site = {site: point for site, point, is_kept in sites if is_kept}
        table = _InheritingTable(
            self._markable(inherited, added),
            layout,
            replace(self._as_read.summary, columns=roles),
            _warnings(self._as_read, roles),
            profile=self._profile,
            protected_rows=self._as_read.protected_rows,
            as_read=self._as_read,
            cells=InheritedCells(
                self.decided, self._claimed, marks, {**point_of_site, **self._newer.point_of_site}
            ),
        )
        return table, np.ones(self._sites, np.int16)

    def _final_cells(self) -> CellSet:
        """Return the cells in which this release would overrule any older one.

        These are the cells of rows that it has unchanged: an older release may be a better match
        for any other row. A constant attribute counts in all of a person's rows, so that a copy has
        one value for it even if two releases were marked apart.
        """
        profile, overlap = self._profile, self._overlap
        cells = dict.fromkeys(overlap.unchanged_cells, overlap.equal_rows)
        for column, key in profile.attributes.items():
            place = profile.places[column]
            if place not in cells or key.agreement(column) < CONSTANT:
                continue
            overruled = self._overruled_rows(place)
            cells[place] = overlap.unchanged_cells[place] | overlap.attribute_cells.get(
                place, False
            )
            for derived in map(profile.columns.index, profile.dependants(column)):
                if derived in cells:
                    cells[derived] = cells[derived] & ~overruled
        return cells

    def _overruled_rows(self, place: int) -> Mask:
        """Flag the rows where a newer release marked the column at `place` unlike this release."""
        ours, theirs = np.full((2, len(self._overlap.rows)), -1)
        for edit in (x for x in self._overlap.unchanged_marks if x.column == place):
            ours[edit.rows] = np.where(self._known[edit.points] >= 0, self._known[edit.points], -2)
        for edit in (x for x in self._newer.marks if x.column == place):
            theirs[edit.rows] = edit.points
        return (ours != theirs) & self._newer.decided.get(place, False)

    def _site_points(self) -> Rows:
        """Give each site a point, or −1 if it is absent or a newer release decided against it."""
        overlap, decided = self._overlap, self._newer.decided
        undecided = [*self._taken_marks, *_outside(overlap.changed_marks, decided)]
        is_new = (self._known < 0) & (cells_of(undecided, self._sites) > 0)
        is_new &= ~_touches(overlap.unchanged_marks, decided, self._sites)
        points = self._known.copy()
        points[is_new] = self._first_new_point + np.arange(np.count_nonzero(is_new))
        return points

    @cached_property
    def _taken_marks(self) -> list[CellEdits]:
        """The earlier release's marks in the unchanged cells that no newer release has claimed."""
        return _inside(self._overlap.unchanged_marks, self.taken)

    @cached_property
    def _marks(self) -> list[CellEdits]:
        """The marks that this release has to give. Their points number its sites."""
        return without(self._taken_marks, self.points < 0)

    @cached_property
    def _accompanying_marks(self) -> list[CellEdits]:
        """The edits of new cells that must go with this release's marks, such as derived values."""
        return _accompanying(self._profile, self._marks, self._claimed)

    def _markable(self, inherited: Mask, added: Sequence[CellEdits]) -> Markable:
        """Return the table's points, extended with those of this release's sites.

        `inherited` flags the sites that are kept, and `added` are their edits. The rest are
        protected.
        """
        before, count = self._table.markable, self._first_new_point
        row, protected = np.zeros(self._point_count, np.int32), np.ones(self._point_count, bool)
        row[:count] = before.extent.units_at(np.arange(count), count)
        for edit in added:
            row[self.points[edit.points]] = edit.rows
        protected[:count], protected[self.points[inherited]] = before.protected, False
        return markable_of(protected, replace(before.extent, unit_of=row))


def _accompanying(
    profile: TableProfile, marks: Sequence[CellEdits], claimed: CellSet
) -> list[CellEdits]:
    """Return the edits of new cells that must go with these marks, or else would give them away.

    They are a person's other rows with the same value, and what is derived from a marked cell.
    Cells that a release has `claimed` already are left out.
    """
    edits = []
    for place, own in by_column(_sources(marks)).items():
        marked = joined(own)
        repeated = _outside([in_all_rows(profile, profile.columns[place], marked)], claimed)
        moved = joined([marked, *repeated])
        derived = move_derived(profile, moved).edits
        bands = [band for edit in (moved, *derived) for band in _band_edits(profile, edit)]
        edits += [*repeated, *_outside([*derived, *bands], claimed)]
    return edits


def _band_edits(profile: TableProfile, edit: CellEdits) -> Iterator[CellEdits]:
    """Yield edits to each column of classes, such as "obese", whose boundary these moves cross.

    A new mark never crosses such a boundary, but an inherited mark may do so in a new row.
    """
    column = profile.columns[edit.column]
    if not len(edit.rows) or not (bands := profile.bands_of(column)):
        return
    values, rows = np.unique(profile.numbers.at(column, slice(None)), return_index=True)
    values = values[~np.isnan(values)]
    nearest = rows[np.searchsorted((values[1:] + values[:-1]) / 2, edit.values)]
    for band in bands:
        old, new = values_at(band, edit.rows), values_at(band, nearest)
        filled = ~band.blank[band.codes[edit.rows]] & ~band.blank[band.codes[nearest]]
        changes = CellEdits(profile.columns.index(band), edit.rows, edit.points, new, follows=True)
        yield changes.where(filled & (old != new))


def _band_columns(profile: TableProfile, edits: Sequence[CellEdits]) -> set[int]:
    """Return the columns of classes that these edits change, which are written as words."""
    edited = {profile.columns[edit.column] for edit in edits}
    bands = {band for column in edited for band in profile.bands_of(column)}
    return {
        profile.columns.index(x) for x in bands & edited if profile.roles[x] != Role.MEASUREMENT
    }


def _roles(
    as_read: OrdinaryOriginal, layout: OrdinaryLayout, edits: Sequence[CellEdits]
) -> list[ColumnRole]:
    """Return each column's role, restated for a table whose only possible marks are `edits`.

    That is whether the column changes, and how far. `as_read` is the table before it inherited.
    """
    roles, edits_of = [], by_column(edits)
    for place, (column, role) in enumerate(
        zip(layout.columns, as_read.summary.columns, strict=True)
    ):
        own, largest = edits_of.get(place), None
        if own and place not in layout.words:
            cells = joined(own)
            moves = cells.values - values_at(column, cells.rows)
            # A derived cell takes the moves of all its marked sources.
            both_ways = (np.bincount(cells.rows, (way * moves).clip(0)).max() for way in (1, -1))
            largest = float(f"{max(both_ways):.6g}")
        note = "inherited marks" if own and not role.changes else role.note
        roles.append(replace(role, changes=bool(own), largest_move=largest, note=note))
    return roles


def _warnings(as_read: OrdinaryOriginal, roles: Sequence[ColumnRole]) -> tuple[str, ...]:
    """Return a table's warnings, corrected for the marks that it inherits.

    `as_read` is the table before it inherited, and `roles` say what changes now. A warning is added
    if inherited marks go beyond `mark` or a largest move.
    """
    profile, warnings = as_read.profile, list(as_read.warnings)
    if [x.changes for x in roles] != [x.changes for x in as_read.summary.columns]:
        stale = coverage_warnings(profile, as_read.summary.columns)
        warnings = [line for line in warnings if line not in stale]
        if not profile.requested and any(role.changes for role in roles):
            warnings += coverage_warnings(profile, roles)
    if not (profile.requested or profile.largest_moves):
        return tuple(warnings)
    role_of = dict(zip(profile.columns, roles, strict=True))
    reached = {x for source in profile.sources for x in (source, *profile.dependants(source))}
    excesses = [
        f"{column.name} moves by up to {largest:g}, not {most:g}"
        for column, most in profile.largest_moves.items()
        if (largest := role_of[column].largest_move or 0) > most * (1 + 1e-6)
    ]
    unnamed = [c for c in profile.columns if role_of[c].changes and c not in reached]
    if unnamed and profile.requested:
        excesses.append(f"values also change in {names_of(unnamed)}")
    if unmarked := [c for c in profile.requested if not role_of[c].changes]:
        excesses.append(f"nothing changes in {names_of(unmarked)}")
    if excesses:
        limit = "`mark`" if profile.requested else "a largest move"
        warnings.append(
            f"{profile.table.name}: {limit} holds only for cells that are new. The others keep the "
            f"marks of earlier releases, so {'; '.join(excesses)}. To have it hold for all cells, "
            "give `separate`, and give no recipient both."
        )
    return tuple(warnings)


def _sources(edits: Sequence[CellEdits]) -> list[CellEdits]:
    """Keep the edits of cells that are marked themselves, and not derived from a marked cell."""
    return [edit for edit in edits if not edit.follows]


def _union(one: CellSet, other: CellSet) -> dict[int, Mask]:
    """Return the cells that are in either set."""
    return {**one, **{column: rows | one.get(column, False) for column, rows in other.items()}}


def _minus(one: CellSet, other: CellSet) -> CellSet:
    """Return the cells of one set that are not in the other."""
    return {c: rows & ~other[c] if c in other else rows for c, rows in one.items()}


def _inside(edits: Sequence[CellEdits], cells: CellSet) -> list[CellEdits]:
    """Keep the parts of these edits that lie in `cells`."""
    return [edit.where(cells[edit.column][edit.rows]) for edit in edits if edit.column in cells]


def _outside(edits: Sequence[CellEdits], cells: CellSet) -> list[CellEdits]:
    """Keep the parts of these edits that lie outside `cells`."""
    left = (x.where(~cells[x.column][x.rows]) if x.column in cells else x for x in edits)
    return [edit for edit in left if len(edit.rows)]


def _touches(edits: Sequence[CellEdits], cells: CellSet, points: int) -> Mask:
    """Return a mask of the points whose edits change any of these cells. `points` is
    their number.
    """
    return cells_of(_inside(edits, cells), points) > 0
