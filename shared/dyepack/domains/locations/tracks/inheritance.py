"""Lay a track's new release over an earlier one, so that its old fixes take their old detours.

A file's windows depend on all of its fixes and on its key, so the new file's own cannot serve.
Those that touch an old fix are set aside, and each inherited window becomes a new last point.
"""

from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.contract import Earlier, Original, Succession
from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.fixes.matching import FixMatches, known_neighbours
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.layout import TrackLayout
from dyepack.domains.locations.sphere import Ints, Mask, distance
from dyepack.domains.locations.tracks.detours import (
    Track,
    markable_of,
    protected_fixes,
    with_projected_cells,
)


def succeed_track(track: Track, earlier: Earlier, found: FixMatches) -> Succession:
    layout, old = track.layout, earlier.layout
    assert isinstance(old, TrackLayout)
    new, order = layout.positions, layout.positions.order
    was = old.positions.order[found.earlier]
    known, decided = found.earlier >= 0, track.decided[order]
    stays = found.same & ~protected_fixes(new, track.duplicate_of)
    # The site of each fix, as an index into the earlier sites.
    site_of = np.full(old.points + 1, -1)
    site_of[earlier.sites.points] = np.arange(len(earlier.sites))
    sites = np.where(stays, site_of[old.windows[was]], -1)

    windows, shifts = layout.windows[order].astype(np.int64), layout.shifts[order]
    points = np.full(len(earlier.sites), -1)
    held = (sites >= 0) & decided & (windows >= 0)
    points[sites[held]] = windows[held]
    takes = (sites >= 0) & ~decided
    fresh = np.setdiff1d(sites[takes], sites[held])
    points[fresh] = layout.points + np.arange(len(fresh))
    # Points say whether this release decided anything, and whether an older one may. Fixes can do
    # either with no window of their own, so an empty point stands for them.
    deciding = bool((known & ~decided).any() and not len(fresh))
    undecided = not (known | decided).all()
    seen = np.zeros(layout.points + len(fresh) + deciding + undecided + 1, bool)
    seen[layout.points : layout.points + len(fresh) + deciding] = True
    seen[track.own_points : layout.points] = True
    # A step that starts at an old fix must not change either: its speed may be written there.
    seen[windows[known | np.roll(known, 1) | np.roll(known, -1)]] = True
    seen[points] = True

    alike = _spelt_alike(new, old.positions, order[found.same], was[found.same])
    pairs = [pair if alike else _respelt(pair, new.formats) for pair in old.formats]
    formats = tuple(dict.fromkeys((*layout.formats, *pairs)))
    format_of = layout.format_of[order]
    dropped = known & ~decided & (windows >= track.own_points)
    windows[dropped], shifts[dropped] = -1, 0
    windows[takes], shifts[takes] = points[sites[takes]], old.shifts[was[takes]]
    format_of[takes] = np.array([formats.index(pair) for pair in pairs])[old.format_of[was[takes]]]
    open_fixes = ~known & ~decided & ~protected_fixes(new, track.duplicate_of)
    between = _Between.of(new, known | decided, takes, open_fixes)
    windows[between.fixes], format_of[between.fixes] = (
        values[between.nearer] for values in (windows, format_of)
    )
    shifts[between.fixes] = between.shifts(shifts, windows)

    layout = replace(
        layout,
        positions=new.with_rules_of(old.positions) if not track.decided.any() else new,
        windows=_over_file(layout.windows, windows, order, track.duplicate_of),
        shifts=_over_file(layout.shifts, shifts, order, track.duplicate_of),
        points=len(seen) - 1,
        formats=formats,
        format_of=_over_file(layout.format_of, format_of, order, track.duplicate_of),
    )
    layout = with_projected_cells(layout, track.projections)
    kept = layout.projected_cells.with_earlier_text(
        track.layout.projected_cells, *[order[decided & (windows >= 0)]] * 2
    )
    layout = replace(
        layout,
        projected_cells=kept.with_earlier_text(old.projected_cells, order[takes], was[takes]),
    )
    decided = _over_file(track.decided, decided | known, order, track.duplicate_of)
    states = np.where(points >= 0, earlier.sites.states, -1).astype(np.int16)
    points = _with_retired(points, np.where(known, site_of[old.windows[was]], -1), windows)
    partial = bool(known.sum() < len(old.positions.order))
    return Succession(_grown(track, layout, decided), seen[:-1], points, states, partial)


def _with_retired(points: Ints, sites: Ints, windows: Ints) -> Ints:
    """A site whose fixes are all corrected or protected lies at the window that has them now."""
    points = points.copy()
    retired = np.flatnonzero((sites >= 0) & (windows >= 0))
    retired = retired[points[sites[retired]] < 0]
    points[sites[retired]] = windows[retired]
    return points


def _grown(track: Track, layout: TrackLayout, decided: Mask) -> Original:
    markable = markable_of(layout, track.columns)
    open_points = int((~markable.protected).sum())
    summary = replace(track.summary, points=layout.points, markable_points=open_points)
    return replace(track, markable=markable, layout=layout, summary=summary, decided=decided)


def _over_file(
    whole: np.ndarray, in_order: np.ndarray, order: Ints, duplicate_of: Ints
) -> np.ndarray:
    whole = whole.copy()
    whole[order] = in_order
    whole[duplicate_of >= 0] = whole[duplicate_of[duplicate_of >= 0]]
    return whole


def _spelt_alike(new: Positions, old: Positions, ours: Ints, theirs: Ints) -> bool:
    """Whether the old fixes are written as they were. If so, their marks must be too."""
    widths = np.diff(new.spans[ours]) == np.diff(old.spans[theirs])
    comma = new.formats[0].comma == old.formats[0].comma
    return comma and (new.e7[ours] == old.e7[theirs]).all() and widths.mean() > 0.99


def _respelt(
    old: tuple[CoordinateFormat, CoordinateFormat], new: tuple[CoordinateFormat, CoordinateFormat]
) -> tuple[CoordinateFormat, CoordinateFormat]:
    return replace(new[0], step=old[0].step), replace(new[1], step=old[1].step)


@dataclass(frozen=True)
class _Between:
    """New fixes among the old ones of a detour. Left where they are, they would show it."""

    fixes: Ints
    nearer: Ints  # the old fix whose window each joins
    farther: Ints
    shares: np.ndarray  # of the way from the nearer to the farther

    @classmethod
    def of(cls, new: Positions, old: Mask, moved: Mask, free: Mask) -> _Between:
        before, after = known_neighbours(old, new.starts)
        fixes = np.flatnonzero(free & (before >= 0) & (after >= 0) & (moved[before] | moved[after]))
        before, after, degrees = before[fixes], after[fixes], new.degrees[new.order]
        behind, ahead = (distance(degrees[fixes], degrees[end]) for end in (before, after))
        first = moved[before] & ((behind <= ahead) | ~moved[after])
        shares = np.where(first, behind, ahead) / np.maximum(behind + ahead, 1e-9)
        return cls(fixes, np.where(first, before, after), np.where(first, after, before), shares)

    def shifts(self, shifts: Ints, windows: Ints) -> Ints:
        far = shifts[self.farther] * (windows[self.farther] == windows[self.nearer])[:, None]
        return np.round(shifts[self.nearer] + (far - shifts[self.nearer]) * self.shares[:, None])
