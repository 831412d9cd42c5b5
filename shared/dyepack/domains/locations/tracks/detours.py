"""Cut a track into windows of a few fixes, and give each a secret detour.

A detour is an arch to one side, from the fix before its window to the fix after. From one fix to
the next it grows or shrinks by at most SLOPE times the step between them, and by at most STRETCH
times along that step, so that it neither turns sharply nor asks for an unlikely speed.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from dyepack.domains.contract import Original, Request, Summary
from dyepack.domains.locations.fixes.hashes import hash_columns, tells_rows_apart
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.projections import ProjectedCells, Projection
from dyepack.domains.locations.fixes.roles import column_roles, find_following
from dyepack.domains.locations.fixes.sequences import FixOrder, find_duplicates
from dyepack.domains.locations.layout import TrackLayout
from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import LIMITS, Trail
from dyepack.domains.locations.sphere import (
    METRES_PER_DEGREE,
    Floats,
    Ints,
    Mask,
    distance,
    length,
    metres_per_degree,
    offset_metres,
)
from dyepack.models.markov import Model
from dyepack.randomness import Stream
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent

DEFAULT_MAX_DETOUR = 10.0  # metres: about the error of a phone's GPS
SLOPE, STRETCH = 0.35, 0.15

_LEAST_HEIGHT = 3.0  # metres: this outlasts rounding to five decimals, with room to spare
_LEAST_HEIGHT_IF_DENSE = 2.0  # fixes closer than this give an arch many to average over
# Windows have more fixes than they need only where the track can spare them.
_FEW_WINDOWS, _ENOUGH_WINDOWS = 400, 3000
_USUAL_FIXES = 5
_MOST_FIXES = 256
_LONG_ENOUGH = 200.0  # metres
_WINDOWS_PER_SIDE = 4  # in a row, so that neighbouring marks join and do not zigzag
_MOST_SKEW = np.radians(20)
_MOST_KEY_COLUMNS = 6


@dataclass(frozen=True)
class Track(Original):
    """A track that has been read for marking, with what it needs to inherit earlier detours."""

    layout: TrackLayout
    _: KW_ONLY
    request: Request
    duplicate_of: Ints  # for each position, the fix that it repeats, or −1
    projections: Sequence[Projection]
    columns: int  # how many values each position has
    own_points: int  # the points after these are inherited
    decided: Mask  # for each position: an earlier release had it


def read_track(request: Request, trail: Trail, protected: Mask) -> Original:
    """Prepare a parsed track for registration: plan its detours, and summarise it.

    `protected` flags the positions that must stay.
    """
    max_detour = request.options.max_detour or DEFAULT_MAX_DETOUR
    duplicate_of, main = find_duplicates(trail), trail.main
    fix_order = FixOrder.of(trail, main[duplicate_of[main] < 0])
    projections, numbers = find_following(trail, fix_order.order, request.options.keep)
    protected = protected | _unexplained_fixes(trail, projections)
    positions = Positions.of(trail, fix_order, protected, numbers)
    layout = plan_detours(positions, duplicate_of, max_detour, request.key)
    keys = hash_columns(trail, fix_order.order, _key_columns(trail))
    layout = with_projected_cells(replace(layout, keys=keys), projections)
    markable = markable_of(layout, 2 + len(trail.names))
    windows = int((~markable.protected).sum())
    in_windows = int((layout.windows[fix_order.order] >= 0).sum())
    details: dict[str, str | int | float] = {
        "a point is": "a window of fixes, which one mark moves together",
        "fixes": len(fix_order.order),
        "fixes in a window": round(in_windows / max(windows, 1), 1),
        "segments": int(fix_order.starts.sum()),
        "max_detour": max_detour,
    }
    roles = column_roles(trail, positions, [p.numbers.name for p in projections], numbers)
    summary = Summary(
        "track", trail.description, layout.points, windows, trail.people, details, roles
    )
    return Track(
        markable,
        layout,
        summary,
        tuple(_warnings(request, trail, positions, projections, max_detour)),
        request=request,
        duplicate_of=duplicate_of,
        projections=projections,
        columns=2 + len(trail.names),
        own_points=layout.points,
        decided=np.zeros(len(duplicate_of), bool),
    )


def plan_detours(
    positions: Positions, duplicate_of: Ints, max_detour: float, key: bytes
) -> TrackLayout:
    """Return a layout that cuts a track into windows, or runs of fixes, each with a detour.

    A detour is at most `max_detour` metres, and `key` decides its shape. `duplicate_of` gives the
    fix that each position repeats, or −1.
    """
    order, degrees, count = positions.order, positions.ordered_degrees, len(duplicate_of)
    grid = np.array([float(format.step) for format in positions.formats])
    steps = np.where(positions.starts[1:], 0, distance(degrees[:-1], degrees[1:]))
    along = np.concatenate(([0], np.cumsum(steps)))
    least, height = _arch_heights(steps, grid, max_detour)
    first, stop = _cut_windows(along, _movable(positions, duplicate_of, max_detour), height)

    windows, shifts = np.full(count, -1, np.int32), np.zeros((count, 2), np.int64)
    if len(first):
        window, fix = _window_members(first, stop)
        metres = _arches(degrees, along, first, stop, max_detour, key)
        # Each move is rounded to the file's last digit, and never beyond `max_detour`.
        digit = metres_per_degree(degrees[fix]) * grid
        whole = np.round(metres / digit)
        too_far = length(whole * digit) > max_detour
        whole[too_far] = np.trunc(metres / digit)[too_far]
        kept = np.maximum.reduceat(length(whole * digit), np.searchsorted(fix, first)) >= least / 2
        moves = kept[window]
        windows[order[fix[moves]]] = (np.cumsum(kept) - 1)[window[moves]]
        shifts[order[fix[moves]]] = whole[moves]
    points, repeats = max(int(windows.max()) + 1, 1), np.flatnonzero(duplicate_of >= 0)
    for array in (windows, shifts):
        array[repeats] = array[duplicate_of[repeats]]
    formats, format_of = (positions.formats,), np.zeros(count, np.int16)
    cells, keys = ProjectedCells.none(count), np.zeros((0, 0), np.uint32)
    return TrackLayout(positions, windows, shifts, points, formats, format_of, cells, keys)


def _arch_heights(steps: Floats, grid: Floats, max_detour: float) -> tuple[float, float]:
    """Return the least height of a detour that survives rounding, and the one to aim for.

    Both are in metres, as are the `steps` between fixes. `grid` is each axis's precision in
    degrees.
    """
    is_dense = len(steps) and np.median(steps) < _LEAST_HEIGHT_IF_DENSE
    least = _LEAST_HEIGHT_IF_DENSE if is_dense else _LEAST_HEIGHT
    least = min(max(least, 2 * grid.max() * METRES_PER_DEGREE), max_detour)
    # A track with length to spare takes longer windows, which allow taller arches.
    affordable = np.sort(steps)[: len(steps) * 9 // 10].sum() / _FEW_WINDOWS * SLOPE / np.pi
    return least, max(least, min(affordable, 0.3 * max_detour))


def with_projected_cells(layout: TrackLayout, projections: Sequence[Projection]) -> TrackLayout:
    """Return the layout with the text that its projected columns have at each detour."""
    if not projections:
        return layout
    moved = layout.as_written(np.flatnonzero(layout.windows >= 0))
    return replace(
        layout, projected_cells=ProjectedCells.of(projections, layout.positions.degrees, moved)
    )


def markable_of(layout: TrackLayout, columns: int = 2) -> Markable:
    """Describe a track to the marking schemes: each window is an independent point of two states.

    A window with no fixes is protected. `columns` is how many values each position has.
    """
    table = Model.from_counts([2], [0, 0], [-1, -1], [0, 1], 1)
    windows = layout.windows[np.sort(layout.positions.order)]
    held = np.flatnonzero(windows >= 0)
    row_of = np.zeros(layout.points, np.int64)
    row_of[windows[held[::-1]]] = held[::-1]
    moving = 2 + len(layout.projected_cells.values) + len(layout.positions.motions)
    cost = moving * max(len(held) / max(len(np.unique(windows[held])), 1), 1)
    return Markable(
        np.zeros(layout.points, np.int16),
        table.over(np.zeros(layout.points, np.int32)),
        np.bincount(layout.windows + 1, minlength=layout.points + 1)[1:] == 0,
        Extent("row", len(windows), row_of, len(windows) * max(columns, moving), cost),
    )


def protected_fixes(positions: Positions, duplicate_of: Ints) -> Mask:
    """Tell, for each fix in travelling order, whether it or a duplicate of it is protected."""
    protected = positions.protected.copy()
    protected[duplicate_of[protected & (duplicate_of >= 0)]] = True
    return protected[positions.order]


def _movable(positions: Positions, duplicate_of: Ints, max_detour: float) -> Mask:
    """Tell which fixes may move, in travelling order.

    These stay: a line's ends, fixes near a pole or the edge of the longitudes, and protected fixes
    with their neighbours, on which their speeds depend.
    """
    protected = protected_fixes(positions, duplicate_of)
    pinned = protected | np.roll(protected, 1) | np.roll(protected, -1)
    pinned |= positions.starts | np.roll(positions.starts, -1)
    degrees = positions.ordered_degrees
    middle = (0, 180 if degrees[:, 1].max() > 180 else 0)  # longitudes may run from 0 to 360
    room = (LIMITS - np.abs(degrees - middle)) * metres_per_degree(degrees)
    return ~pinned & (room[:, 0] > 100 * max_detour) & (room[:, 1] > 2 * max_detour)


def _cut_windows(along: Floats, movable: Mask, height: float) -> tuple[Ints, Ints]:
    """Cut the movable fixes into windows just long enough for an arch of `height` metres.

    `along` is each fix's distance along the track. The result is each window's first and stop fix.
    """
    fixes = int(movable.sum())
    usual = 1 if fixes < 2 * _FEW_WINDOWS else min(max(fixes // _ENOUGH_WINDOWS, 2), _USUAL_FIXES)
    at = along.data
    edges = np.flatnonzero(np.diff(movable, prepend=False, append=False)).reshape(-1, 2)
    firsts, stops = [], []
    for first, end in edges.tolist():
        while first < end:
            before = at[first - 1]
            if at[first] == before:
                first += 1  # standing still: repeats of one position must stay alike
                continue
            stop = first + 1
            if SLOPE * min(at[first] - before, at[stop] - at[first]) < height:
                stop = bisect_left(at, before + np.pi * height / SLOPE, min(stop + 1, end), end)
            stop = max(stop, min(first + usual, bisect_left(at, before + _LONG_ENOUGH, first, end)))
            while stop < end and at[stop] == at[stop - 1]:
                stop += 1
            if stop - first <= _MOST_FIXES and at[stop] > at[stop - 1]:
                firsts.append(first)
                stops.append(stop)
            first = stop
    return np.array(firsts, np.int64), np.array(stops, np.int64)


def _window_members(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """List every fix in the runs from `first[i]` up to `stop[i]`, as arrays of i and of fixes."""
    sizes = stop - first
    window = np.repeat(np.arange(len(first)), sizes)
    return window, np.arange(len(window)) + (first - np.cumsum(sizes) + sizes)[window]


def _arches(
    degrees: Floats, along: Floats, first: Ints, stop: Ints, max_detour: float, key: bytes
) -> Floats:
    """Return how many metres north and east each fix of each window moves on its detour.

    Window i is the fixes from `first[i]` up to `stop[i]`. `along` is each fix's distance along the
    track, and `key` decides the side and size.
    """
    window, fix = _window_members(first, stop)
    heads = np.searchsorted(fix, first)
    start, span = along[first - 1][window], (along[stop] - along[first - 1])[window]
    before, arch, after = (np.sin(np.pi * (along[fix + i] - start) / span) for i in (-1, 0, 1))
    draws = Stream(key, "locations", "detours").words(3 * len(first))
    side, size, skew = draws.reshape(-1, 3).T / 2**32
    chord = offset_metres(degrees[first - 1], degrees[stop])
    turn = np.where(side[np.arange(len(first)) // _WINDOWS_PER_SIDE] < 0.5, np.pi / 2, -np.pi / 2)
    heading = np.arctan2(chord[:, 1], chord[:, 0]) + turn + (2 * skew - 1) * _MOST_SKEW
    direction = np.stack((np.cos(heading), np.sin(heading)), axis=1)
    strain = arch / max_detour  # for an arch 1 m high: the largest share of any limit it takes
    for beside, neighbour in ((before, fix - 1), (after, fix + 1)):
        step = offset_metres(degrees[fix], degrees[neighbour])
        reach = np.maximum(length(step), 1e-6)
        lengthways = np.abs((step * direction[window]).sum(axis=1)) / reach
        limit = np.maximum(1 / SLOPE, lengthways / STRETCH)
        strain = np.maximum(strain, np.abs(arch - beside) / reach * limit)
    tallest = 1 / np.maximum(np.maximum.reduceat(strain, heads), 1e-12)
    return (direction * (tallest * (0.75 + 0.24 * size))[:, None])[window] * arch[:, None]


def _key_columns(trail: Trail) -> list[str]:
    """Choose the columns that best identify a row in a leak that has lost its coordinates."""
    varied = [name for name, column in trail.columns.items() if tells_rows_apart(column.cells)]
    varied.sort(key=lambda name: -len(trail.columns[name].written))
    # A column that counts the rows identifies them only together with a time.
    counts = [n for n, c in trail.columns.items() if n not in varied and len(c.cells.labels) > 1]
    return varied[:_MOST_KEY_COLUMNS] + ([] if np.isnan(trail.times).all() else counts[:1])


def _unexplained_fixes(trail: Trail, projections: Sequence[Projection]) -> Mask:
    """Tell which positions have a projected value that could not be recomputed after a move."""
    free = np.zeros(len(trail.degrees), bool)
    return np.logical_or.reduce([free, *(projection.unexplained for projection in projections)])


def _warnings(
    request: Request,
    trail: Trail,
    positions: Positions,
    projections: Sequence[Projection],
    max_detour: float,
) -> list[str]:
    """Return the warnings about columns, options and precision that weaken a track's marks."""
    order = positions.order
    warnings = []
    if count := int(_unexplained_fixes(trail, projections)[order].sum()):
        columns = dict.fromkeys(p.numbers.name for p in projections if p.unexplained.any())
        warnings.append(
            f"{', '.join(columns)} could not follow a mark at {count:,} of the "
            f"{len(order):,} fixes, so those are not marked. Correct or remove them."
        )
    if coded := [name for name in trail.names if names.is_cell_code(name)]:
        warnings.append(
            f"{', '.join(coded)} gives the position as a code, which does not move with a mark. "
            "If its cells are small, take it out: a recipient could undo marks with it."
        )
    if request.panel is not None:
        warnings.append(f"{trail.text.name} is a track, not check-ins, so the panel is not used.")
    grid = float(max(format.step for format in positions.formats)) * METRES_PER_DEGREE
    if grid > max_detour / 2 and len(order) > 20:
        warnings.append(
            f"The coordinates are written only to about {grid:,.1f} m, which leaves little room "
            f"for a detour of {max_detour:g} m. Raise `max_detour` to {3 * grid:,.0f} or more."
        )
    elif max_detour < 3:
        warnings.append("Detours under 3 m may not outlast rounding to five decimals.")
    return warnings
