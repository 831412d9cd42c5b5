"""Match a track's points to an earlier release's, so that its old fixes take their old detours.

A point is a window of fixes. A file's windows depend on all of its fixes and on its key, so the new
file's own cannot serve. Those that touch an old fix are set aside, and each inherited window
becomes a new point at the end.
"""

from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.contract import EarlierRelease, Original, PointMatch
from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.fixes.matching import FixMatches, known_neighbours
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.layout import TrackLayout
from dyepack.domains.locations.sphere import Floats, Ints, Mask, distance
from dyepack.domains.locations.tracks.detours import (
    Track,
    markable_of,
    protected_fixes,
    with_projected_cells,
)
from dyepack.states import States

FormatPair = tuple[CoordinateFormat, CoordinateFormat]  # for latitude and longitude


def match_track_points(track: Track, earlier: EarlierRelease, found: FixMatches) -> PointMatch:
    """Match a track's runs of fixes to an earlier release's, so that it can inherit detours.

    `found` says which earlier fix each new one is.
    """
    match = _TrackMatch(track, earlier, found)
    return PointMatch(
        match.seen(),
        match.points,
        match.sites_of(found.same),
        ~match.sites_of(match.movable),
        match.write,
        partial=bool(match.known.sum() < len(match.old.positions.order)),
        decides_more=bool((match.known & ~match.decided).any()),
        leaves_more=not (match.known | match.decided).all(),
    )


class _TrackMatch:
    """One earlier release, compared with a track. Arrays of fixes are in the order of travel."""

    def __init__(self, track: Track, earlier: EarlierRelease, found: FixMatches) -> None:
        assert isinstance(earlier.layout, TrackLayout)
        self.old, self._track, self._sites = earlier.layout, track, earlier.sites
        self._order = track.layout.positions.order
        self._old_fix = self.old.positions.order[found.earlier]
        self._windows = track.layout.windows[self._order].astype(np.int64)
        self._same = found.same
        self._protected = protected_fixes(track.layout.positions, track.duplicate_of)
        self.known = found.earlier >= 0
        self.decided = track.decided[self._order]  # by a newer release
        self.movable = found.same & ~self._protected
        site_of_window = np.full(self.old.points + 1, -1)
        site_of_window[earlier.sites.points] = np.arange(len(earlier.sites))
        self._site = np.where(self.known, site_of_window[self.old.windows[self._old_fix]], -1)

        # A newer release may have passed on a part of a site. The rest joins that window.
        self._continued = self.sites_of(self.movable & self.decided & (self._windows >= 0))
        is_new = self.sites_of(self.movable & ~self.decided) & ~self._continued
        self._point_count = track.layout.points + int(np.count_nonzero(is_new))
        self.points = self._site_points(is_new)

    def sites_of(self, fixes: Mask) -> Mask:
        """Flag the earlier release's sites that move any of the fixes flagged in `fixes`."""
        return np.bincount(self._site[fixes] + 1, minlength=len(self._sites) + 1)[1:] > 0

    def seen(self) -> Mask:
        """Flag the windows that may get no new site, since they touch a fix of the release."""
        seen = np.arange(self._point_count) >= self._track.own_points
        # A step to or from an old fix must not change either: its speed may be written there.
        windows = self._windows[self.known | np.roll(self.known, 1) | np.roll(self.known, -1)]
        seen[windows[windows >= 0]] = True
        return seen

    def write(self, inherited: Mask) -> tuple[Original, States]:
        """Return the track with the detours of the `inherited` sites, and each site's state."""
        track, written = self._track, np.append(inherited | self._continued, False)
        moved = written[self._site] & self.movable & ~self.decided
        layout = self._with_projected_cells(self._with_detours(moved), moved)
        markable = markable_of(layout, track.columns)
        open_points = int((~markable.protected).sum())
        summary = replace(track.summary, points=layout.points, markable_points=open_points)
        decided = self._in_file_order(track.decided, self.decided | self.known)
        track = replace(track, markable=markable, layout=layout, summary=summary, decided=decided)
        return track, self._sites.states

    def _site_points(self, is_new: Mask) -> Ints:
        """Return the point in the new track of each of the earlier release's sites, or −1.

        Those flagged `is_new` get points added at the end. Any other lies at a window that has its
        fixes.
        """
        points = np.full(len(self._sites), -1)
        in_window = (self._site >= 0) & (self._windows >= 0)
        for fixes in in_window, in_window & self.movable & self.decided:
            points[self._site[fixes]] = self._windows[fixes]
        points[is_new] = np.arange(self._track.layout.points, self._point_count)
        return points

    def _with_detours(self, moved: Mask) -> TrackLayout:
        """Return the layout in which the fixes flagged `moved` take their earlier detours."""
        track, old, layout = self._track, self.old, self._track.layout
        windows, shifts = self._windows.copy(), layout.shifts[self._order]
        # A newer release may have drawn these fixes into a detour, taking them for new ones.
        released = self.known & ~self.decided & (windows >= track.own_points)
        windows[released], shifts[released] = -1, 0
        old_fixes = self._old_fix[moved]
        windows[moved], shifts[moved] = self.points[self._site[moved]], old.shifts[old_fixes]

        old_formats, format_of = self._old_formats(), layout.format_of[self._order]
        formats = tuple(dict.fromkeys((*layout.formats, *old_formats)))
        format_of[moved] = np.array([*map(formats.index, old_formats)])[old.format_of[old_fixes]]

        settled = self.known | self.decided
        inserted = _InsertedFixes.find(
            layout.positions, settled, moved, ~settled & ~self._protected
        )
        windows[inserted.fixes] = windows[inserted.nearer]
        format_of[inserted.fixes] = format_of[inserted.nearer]
        shifts[inserted.fixes] = inserted.shifts(shifts, windows)
        positions = layout.positions
        return replace(
            layout,
            positions=positions if track.decided.any() else positions.with_rules_of(old.positions),
            windows=self._in_file_order(layout.windows, windows),
            shifts=self._in_file_order(layout.shifts, shifts),
            points=self._point_count,
            formats=formats,
            format_of=self._in_file_order(layout.format_of, format_of),
        )

    def _with_projected_cells(self, layout: TrackLayout, moved: Mask) -> TrackLayout:
        """Return `layout` with the text of its projected cells, such as eastings, at each detour.

        The fixes flagged `moved` reuse the earlier release's text.
        """
        layout = with_projected_cells(layout, self._track.projections)
        newer = self._order[self.decided & (layout.windows[self._order] >= 0)]
        cells = layout.projected_cells
        cells = cells.with_earlier_text(self._track.layout.projected_cells, newer, newer)
        cells = cells.with_earlier_text(
            self.old.projected_cells, self._order[moved], self._old_fix[moved]
        )
        return replace(layout, projected_cells=cells)

    def _old_formats(self) -> list[FormatPair]:
        """Return the earlier release's number formats for latitude and longitude.

        If the new file writes numbers otherwise, its own are returned, with the earlier precision.
        """
        new, old = self._track.layout.positions, self.old.positions
        ours, theirs = self._order[self._same], self._old_fix[self._same]
        same_width = np.diff(new.spans[ours]) == np.diff(old.spans[theirs])
        same_comma = new.formats[0].comma == old.formats[0].comma
        if same_comma and (new.e7[ours] == old.e7[theirs]).all() and same_width.mean() > 0.99:
            return list(self.old.formats)
        latitude, longitude = new.formats
        return [
            (replace(latitude, step=north.step), replace(longitude, step=east.step))
            for north, east in self.old.formats
        ]

    def _in_file_order(self, whole: np.ndarray, in_travel_order: np.ndarray) -> np.ndarray:
        """Return a copy of `whole`, an array in the file's order, with the fixes' values replaced.

        `in_travel_order` holds the new values. A position that repeats a fix gets that fix's.
        """
        whole, duplicate_of = whole.copy(), self._track.duplicate_of
        whole[self._order] = in_travel_order
        whole[duplicate_of >= 0] = whole[duplicate_of[duplicate_of >= 0]]
        return whole


@dataclass(frozen=True)
class _InsertedFixes:
    """New fixes between the old fixes of a detour. Left where they are, they would show it."""

    fixes: Ints
    nearer: Ints  # the old fix whose window each joins
    farther: Ints
    shares: Floats  # of the way from the nearer to the farther

    @classmethod
    def find(cls, new: Positions, old: Mask, moved: Mask, free: Mask) -> _InsertedFixes:
        """Find the `free` fixes that lie between two `old` ones, of which one is `moved`."""
        before, after = known_neighbours(old, new.starts)
        fixes = np.flatnonzero(free & (before >= 0) & (after >= 0) & (moved[before] | moved[after]))
        before, after, degrees = before[fixes], after[fixes], new.degrees[new.order]
        behind, ahead = (distance(degrees[fixes], degrees[end]) for end in (before, after))
        first = moved[before] & ((behind <= ahead) | ~moved[after])
        shares = np.where(first, behind, ahead) / np.maximum(behind + ahead, 1e-9)
        return cls(fixes, np.where(first, before, after), np.where(first, after, before), shares)

    def shifts(self, shifts: Ints, windows: Ints) -> Ints:
        """Return each inserted fix's move, interpolated between its two old neighbours' `shifts`.

        If those are in different `windows`, the farther one counts as not moving.
        """
        far = shifts[self.farther] * (windows[self.farther] == windows[self.nearer])[:, None]
        return np.round(shifts[self.nearer] + (far - shifts[self.nearer]) * self.shares[:, None])
