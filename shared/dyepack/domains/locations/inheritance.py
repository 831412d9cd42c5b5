"""Match a trail's points to an earlier release's, whether it is a track or a list of check-ins."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import EarlierRelease, Layout, Original, PointMatch, Request
from dyepack.domains.locations.checkins.inheritance import match_checkin_points, place_columns_of
from dyepack.domains.locations.checkins.planning import Checkins
from dyepack.domains.locations.fixes.matching import FixMatches, match_fixes, same_people
from dyepack.domains.locations.layout import LAYOUTS, CheckinLayout
from dyepack.domains.locations.sphere import Mask
from dyepack.domains.locations.tracks.detours import Track
from dyepack.domains.locations.tracks.inheritance import match_track_points
from dyepack.states import Marks, States

# Reads a trail, given whether it is check-ins and which columns go with a place.
Reader = Callable[[Request, bool, Collection[str]], Original]

_BEYOND_MAX_DETOUR = (
    "{name}: `max_detour` holds only for positions that are new. The others keep the marks of "
    "earlier releases, which move them further. To have it hold for all positions, give "
    "`separate`, and give no recipient both."
)


def match_trail_points(
    trail: Original, earlier: EarlierRelease, read_again: Reader | None
) -> PointMatch | None:
    """Match a track or check-ins to an earlier release; None if of other people or another kind.

    A small release may not show that it is check-ins, or which columns go with a place. The
    function `read_again`, if given, then reads it as the earlier release was read.
    """
    old = earlier.layout
    assert isinstance(trail, Track | Checkins) and isinstance(old, LAYOUTS)
    if not (found := _match_fixes(trail.layout, old)):
        related = same_people(trail.layout.positions, old.positions)
        return PointMatch.empty(trail, earlier) if related else None
    place_columns: Collection[str] = ()
    is_read_alike = trail.layout.kind == old.kind
    if isinstance(trail, Checkins) and isinstance(old, CheckinLayout):
        place_columns = place_columns_of(trail, old, found)
        is_read_alike = set(place_columns) <= set(trail.described)
    if read_again and not is_read_alike:
        trail = read_again(trail.request, isinstance(old, CheckinLayout), place_columns)
        found = _match_fixes(trail.layout, old)
    if not found or trail.layout.kind != old.kind:
        return None
    if isinstance(trail, Checkins):
        match = match_checkin_points(trail, earlier, found)
    else:
        assert isinstance(trail, Track)
        match = match_track_points(trail, earlier, found)

    def write(inherited: Mask) -> tuple[Original, States]:
        written, states = match.write(inherited)
        sites = np.flatnonzero(inherited & (states >= 0))
        sites = sites[np.argsort(match.points[sites])]
        return _with_true_limit(written, Marks(match.points[sites], states[sites])), states

    return replace(match, write=write)


def _match_fixes(new: Layout, old: Layout) -> FixMatches | None:
    """Find each fix or check-in of `new` in `old`. Return None if they share too few."""
    assert isinstance(new, LAYOUTS) and isinstance(old, LAYOUTS)
    if isinstance(new, CheckinLayout) and isinstance(old, CheckinLayout):
        return match_fixes(new.positions, old.positions, (new.keys, old.keys))
    return match_fixes(new.positions, old.positions)


def _with_true_limit(trail: Original, inherited: Marks) -> Original:
    """Return `trail` with a warning and a raised `max_detour` if `inherited` marks exceed it.

    Only the figure in the summary changes.
    """
    assert isinstance(trail, Track | Checkins)
    largest, details = trail.layout.effects(inherited)["largest_move_metres"], trail.summary.details
    # The largest move is rounded to a tenth of a metre.
    if largest <= float(details["max_detour"]) + 0.05:
        return trail
    warning = _BEYOND_MAX_DETOUR.format(name=trail.request.source.name)
    summary = replace(trail.summary, details={**details, "max_detour": largest})
    warnings = tuple(dict.fromkeys((*trail.warnings, warning)))
    return replace(trail, summary=summary, warnings=warnings)
