"""The order of a trail's positions, and whether they are a track or check-ins."""

from dataclasses import dataclass

import numpy as np

from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import PositionRole, Trail
from dyepack.domains.locations.sphere import Floats, Ints, Mask, distance

_LONG_STEP = 100.0  # metres
_LONG_WAIT = 180.0  # seconds
_OFTEN = 0.15


@dataclass(frozen=True)
class FixOrder:
    """One person's or line's positions after another's."""

    order: Ints
    starts: Mask

    @classmethod
    def of(cls, trail: Trail, chosen: Ints) -> FixOrder:
        """Rows are put in order of time, if all have one. A line is in order as it is drawn."""
        times = trail.times[chosen]
        if trail.roles[chosen[0]] == PositionRole.LINE or np.isnan(times).any():
            times = np.zeros(len(chosen))
        rank = times if trail.ranks is None else trail.ranks[chosen]
        order = chosen[np.lexsort((rank, trail.lines[chosen]))]
        return cls(order, np.diff(trail.lines[order], prepend=-1) != 0)


def distinct_positions(degrees: Floats) -> tuple[Ints, Ints]:
    """The first position at each distinct place, and each position's place."""
    pairs = np.ascontiguousarray(degrees).view(np.complex128)[:, 0]
    _, firsts, places = np.unique(pairs, return_index=True, return_inverse=True)
    return firsts, places


def are_checkins(trail: Trail, sequences: FixOrder, expected: bool = False) -> bool:
    """Check-ins are far apart in space and time, and name their places or come back to them.

    Where check-ins are `expected`, as with a panel, lying far apart is enough.
    """
    order = sequences.order
    if trail.roles[order[0]] == PositionRole.LINE:
        return False
    steps = distance(trail.degrees[order[:-1]], trail.degrees[order[1:]])
    moves = int(np.count_nonzero(steps))
    if moves and np.median(steps[steps > 0]) < _LONG_STEP:
        return False
    waits = np.diff(trail.times[order])[~sequences.starts[1:]]
    # A wait of 0 says only that the times are coarse, such as dates alone.
    if (waits > 0).any() and np.median(waits[waits > 0]) < _LONG_WAIT:
        return False
    returns = moves + 1 - len(distinct_positions(trail.degrees[order])[0])
    named = any(map(names.is_venue, trail.names))
    waypoints = trail.format.startswith("GPX") and "name" in trail.names
    return expected or named or waypoints or returns > _OFTEN * moves


def find_duplicates(trail: Trail) -> Ints:
    """For each position, the fix that it repeats, or −1. One left behind would betray a mark.

    A waypoint on a fix is an echo, and so is a fix with the place and time of one on another line.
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
