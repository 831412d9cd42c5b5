"""The order of a trail's positions, and whether they are a track or check-ins."""

from dataclasses import dataclass

import numpy as np

from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import PositionRole, Trail
from dyepack.domains.locations.sphere import Floats, Ints, Mask, distance

_LONG_STEP = 100.0  # metres
_LONG_WAIT = 180.0  # seconds
_SHARE_OF_RETURNS = 0.15


@dataclass(frozen=True)
class FixOrder:
    """A trail's positions in travelling order, one person or line after another."""

    order: Ints  # indexes into the trail's positions
    starts: Mask  # for each in `order`: whether it begins a new person or line

    @classmethod
    def of(cls, trail: Trail, chosen: Ints) -> FixOrder:
        """Put the `chosen` positions in travelling order, one person or path after another.

        A drawn path keeps its own order. Rows go by the owner's order column, or else by time if
        all have one.
        """
        times = trail.times[chosen]
        if trail.roles[chosen[0]] == PositionRole.LINE or np.isnan(times).any():
            times = np.zeros(len(chosen))
        rank = times if trail.ranks is None else trail.ranks[chosen]
        order = chosen[np.lexsort((rank, trail.lines[chosen]))]
        return cls(order, np.diff(trail.lines[order], prepend=-1) != 0)


def distinct_positions(degrees: Floats) -> tuple[Ints, Ints]:
    """Return the first index of each distinct position, and each position's number among them."""
    pairs = np.ascontiguousarray(degrees).view(np.complex128)[:, 0]
    _, firsts, places = np.unique(pairs, return_index=True, return_inverse=True)
    return firsts, places


def are_checkins(trail: Trail, fix_order: FixOrder, expected: bool = False) -> bool:
    """Tell whether a trail is check-ins rather than a track.

    Check-ins lie far apart in space and time, and either name their places or return to them. Where
    they are `expected`, as when a panel is given, lying far apart is enough.
    """
    order = fix_order.order
    if trail.roles[order[0]] == PositionRole.LINE:
        return False
    steps = distance(trail.degrees[order[:-1]], trail.degrees[order[1:]])
    moves = int(np.count_nonzero(steps))
    if moves and np.median(steps[steps > 0]) < _LONG_STEP:
        return False
    waits = np.diff(trail.times[order])[~fix_order.starts[1:]]
    # A wait of 0 says only that the times are coarse, such as dates alone.
    if (waits > 0).any() and np.median(waits[waits > 0]) < _LONG_WAIT:
        return False
    returns = moves + 1 - len(distinct_positions(trail.degrees[order])[0])
    named = any(map(names.is_venue, trail.names))
    waypoints = trail.format.startswith("GPX") and "name" in trail.names
    return expected or named or waypoints or returns > _SHARE_OF_RETURNS * moves


def find_duplicates(trail: Trail) -> Ints:
    """Return, for each position, the fix that it repeats, or −1.

    A duplicate is a waypoint on a fix, or a fix with the place and time of one on another line. It
    must move with that fix, or it would reveal the true position.
    """
    main = trail.main
    firsts, places = distinct_positions(trail.degrees)
    fix_at = np.full(len(firsts), -1)
    fix_at[places[main[::-1]]] = main[::-1]
    duplicate_of = fix_at[places]
    duplicate_of[main] = -1
    timed = main[~np.isnan(trail.times[main])]
    if len(timed):
        firsts, moments = distinct_positions(np.stack((places[timed], trail.times[timed]), axis=1))
        first = timed[firsts[moments]]
        repeats = trail.lines[first] != trail.lines[timed]
        duplicate_of[timed[repeats]] = first[repeats]
    return np.where(
        (duplicate_of >= 0) & (duplicate_of[duplicate_of] >= 0),
        duplicate_of[duplicate_of],
        duplicate_of,
    )
