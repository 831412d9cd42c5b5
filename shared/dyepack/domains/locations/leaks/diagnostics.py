"""Why a leak may be a trail's data though no mark can be read in it, and what would help.

A stranger may take the same road or visit the same places. Times that disagree clear such a leak;
where nothing does, it is in doubt.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.locations.fixes.cells import by_cells, tells_rows_apart
from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.fixes.hashes import hash_cell, hash_columns, hash_pairs
from dyepack.domains.locations.fixes.numbers import NumberField
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.layout import CheckinLayout, TrackLayout
from dyepack.domains.locations.leaks.averages import are_averages
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import (
    METRES_PER_DEGREE,
    Floats,
    length,
    to_xyz,
    wrap_longitudes,
)
from dyepack.tabular.columns import spread

_SAMPLE = 400
_MOSTLY = 0.6
_REACH = 30.0  # metres
_COARSE = 5.0  # metres: rounding that blurs a mark
_FINE = 5  # decimals
_FEW_ROWS = 10
_MOST_ON_PATH = 300_000
_AS_ISSUED = "Look for the file as it was issued, or a longer piece of it."
_AVERAGED = (
    f"The leak's positions are averages of this trail's, which hides the marks. {_AS_ISSUED}"
)


def is_in_area(leak: Trail, positions: Positions) -> bool:
    if not len(leak.main):
        return False
    fixes, leaked = (
        wrap_longitudes(positions.degrees[positions.order]),
        wrap_longitudes(leak.degrees[leak.main]),
    )
    margin = max(_grid(leak) / METRES_PER_DEGREE, 0.1)
    inside = (leaked >= fixes.min(axis=0) - margin) & (leaked <= fixes.max(axis=0) + margin)
    return bool(inside.all(axis=1).any())


def diagnose_positions(leak: Trail, layout: TrackLayout | CheckinLayout, sure: bool) -> str | None:
    """If it is `sure` to be this data, only what keeps its marks from being read."""
    positions, grid = layout.positions, _grid(leak)
    rounded = (
        f"The leak's positions are rounded to about {grid:,.0f} m, which blurs the marks. "
        "A version with five decimals or more could be traced."
    )
    coarse = grid > max(_COARSE, 2 * float(positions.formats[0].step) * METRES_PER_DEGREE)
    if sure:
        return rounded if coarse and (isinstance(layout, TrackLayout) or grid > 50) else None
    rows = leak.main[spread(len(leak.main), _SAMPLE)]
    space, times = to_xyz(leak.degrees[rows]), leak.times[rows]
    fixes, recorded = to_xyz(positions.degrees[positions.order]), positions.times[positions.order]
    timed = not (np.isnan(times).all() or np.isnan(recorded).all())
    places = fixes if isinstance(layout, TrackLayout) else to_xyz(layout.place_degrees)
    gaps = KDTree(places).query(space)[0]
    if coarse and (gaps <= 1.5 * grid).mean() >= _MOSTLY:
        return rounded
    if isinstance(layout, CheckinLayout):
        theirs = timed and len(rows) > _FEW_ROWS and not _shares_times(times, recorded)
        if theirs or (gaps <= _REACH).mean() < 0.9:
            # A stranger's places may be these too, and one place is its own average.
            elsewhere = space[gaps > _REACH]
            averaged = 5 * len(elsewhere) > len(space) and are_averages(elsewhere, positions)
            return _AVERAGED if averaged else None
        return (
            "The leak's places are among these check-ins', but it has too few rows, or too little "
            f"else, to tell whose visits they are. {_AS_ISSUED}"
        )
    # Standing still repeats a fix. On a coarse grid, unrelated numbers repeat too.
    distinct = len(space if grid > _COARSE else np.unique(space, axis=0))
    if (gaps <= grid + 0.02).mean() >= 1 / 3 and distinct <= 3 * _FEW_ROWS:
        return f"The leak has fixes of this track, but too few to be sure. {_AS_ISSUED}"
    interval = np.diff(np.unique(leak.times[~np.isnan(leak.times)]))
    wait = float(np.median(interval)) if len(interval) else 0.0
    follows = timed and _keeps_pace(space, times, wait, fixes, recorded)
    if follows or _takes_the_path(leak, space, times if timed else None, positions):
        return (
            "The leak follows this track, but its fixes are not the recorded ones: they may have "
            f"been resampled, averaged, smoothed or snapped to roads. {_AS_ISSUED}"
        )
    return _AVERAGED if are_averages(space, positions) else None


def diagnose_single_axis(columns: Sequence[NumberField], positions: Positions) -> str | None:
    """For a table that has the trail's latitudes or its longitudes, and not both."""
    fixes = wrap_longitudes(positions.degrees[positions.order])
    for column in (n for n in columns if n.format.decimals >= _FINE):
        decimals = min(column.format.decimals, 7)
        values = column.values[spread(len(column.values), _SAMPLE)]
        values = np.unique(np.round(values[~np.isnan(values)] * 10**decimals))
        for axis, name in enumerate(("latitudes", "longitudes")):
            # A long trail has every value in its range, and then so would any other file.
            own = np.round(fixes[:, axis] * 10**decimals)
            found, by_chance = (np.isin(values + step, own).sum() for step in (0, 101))
            if found >= max(_MOSTLY * len(values), by_chance + max(len(values) / 4, 3)):
                return (
                    f"The leak has this trail's {name}, but a mark is read from both coordinates. "
                    "Look for a version with latitudes and longitudes."
                )
    return None


def diagnose_other_columns(table: Trail, layout: TrackLayout | CheckinLayout) -> str | None:
    """For a table in which no positions were found."""
    rows, order = spread(len(table.degrees), _SAMPLE), layout.positions.order
    # Version 1 stored no cells of a track but its times.
    times = np.nan_to_num(layout.positions.times[order]).astype(np.uint32)[None]
    keys = layout.keys if len(layout.keys) else times
    seconds = np.unique(hash_columns(table, rows, []))
    dated = bool(len(seconds) and np.isin(seconds, times).all())
    # Any two tables may count their rows, but hardly reach the same count in the same second.
    telling = [
        name
        for name, column in table.columns.items()
        if name not in table.naming and (dated or tells_rows_apart(column.cells))
    ]
    digests = hash_columns(table, rows, telling)
    everywhere = np.zeros(len(order), np.int64), np.zeros((len(rows), 1), np.int64)
    points, columns = by_cells(np.arange(len(order)), everywhere[0], keys, digests, everywhere[1])
    # Anything may be logged on the same even beat, but uneven times are this trail's alone.
    sparse = (seconds % 60).any() and not np.isin(seconds + 1, times).any()
    uneven = len(np.unique(np.diff(np.unique(table.times)))) > (2 if sparse else _FEW_ROWS)
    needed = 2 - uneven if dated else max(min(len(digests), len(keys), 3), 2)
    # Where several individuals stand still at once, a row fits each of them.
    enough = 3 if dated and columns > 1 else max(_MOSTLY * len(rows), 3)
    found = columns >= needed and (points >= 0).sum() >= enough
    if not (found or _shares_a_pair(np.concatenate((keys, _venues(layout))), digests)):
        return None
    return (
        "The leak's rows have this trail's times or other cells, but not the coordinates, which "
        "hold the marks. Look for a version with latitudes and longitudes."
    )


def _venues(layout: TrackLayout | CheckinLayout) -> np.ndarray:
    """The one field that best names each check-in's place. Two would pair up for a stranger too."""
    if isinstance(layout, TrackLayout):
        return np.zeros((0, len(layout.positions.order)), np.uint32)
    fields = zip(*(layout.fields(place)[2:] for place in range(len(layout.nearby))), strict=True)
    best = sorted(fields, key=lambda field: -len(set(field)))[:1]
    digests = [[hash_cell(x.decode(errors="replace").strip('"')) for x in one] for one in best]
    return np.array(digests, np.uint32).reshape(len(best), len(layout.nearby))[:, layout.visited]


def _shares_a_pair(keys: np.ndarray, digests: np.ndarray) -> bool:
    """Whether two columns stand side by side in both, as they would not by chance."""
    shared = [(key, own) for key in keys for own in digests if np.isin(own, key).mean() > 0.3]
    for (key, own), (other_key, other) in combinations(shared[:_FEW_ROWS], 2):
        if np.array_equal(own, other):
            continue
        pairs = hash_pairs(key, other_key)
        found, by_chance = (
            np.isin(np.unique(hash_pairs(own, np.roll(other, turn))), pairs)
            for turn in (0, len(own) // 2)
        )
        if found.sum() > _FEW_ROWS and found.mean() > by_chance.mean() + 0.3:
            return True
    return False


def _grid(leak: Trail) -> float:
    return float(max(CoordinateFormat.of(leak, axis).step for axis in (0, 1))) * METRES_PER_DEGREE


def _shares_times(times: Floats, recorded: Floats) -> bool:
    """Times that were cut to whole minutes say nothing against it."""
    seconds = np.floor(times[~np.isnan(times)])
    return not (seconds % 60).any() or bool(np.isin(seconds, np.floor(recorded)).mean() > 0.5)


def _keeps_pace(space: Floats, times: Floats, wait: float, fixes: Floats, recorded: Floats) -> bool:
    """Whether each leaked fix lies among those recorded within one `wait` of its time."""
    by_time = np.argsort(recorded)[: np.count_nonzero(~np.isnan(recorded))]
    fixes, recorded = fixes[by_time], recorded[by_time]
    during = (times >= recorded[0] - max(wait, 86_400)) & (times <= recorded[-1] + wait)
    firsts = np.maximum(np.searchsorted(recorded, times - wait) - 1, 0)
    stops = np.searchsorted(recorded, times + (wait or 86_400), "right") + 1
    among = 0
    for at, first, stop in zip(space[during], firsts[during], stops[during], strict=True):
        near = fixes[first:stop]
        among += bool((np.abs(at - at.clip(near.min(axis=0), near.max(axis=0))) <= _REACH).all())
    return among >= _MOSTLY * len(space)


def _takes_the_path(leak: Trail, space: Floats, times: Floats | None, positions: Positions) -> bool:
    """Whether the leak lies along the track and, if both have times, at the same pace."""
    fixes = to_xyz(positions.degrees[positions.order])
    steps = np.where(positions.starts[1:], 0, length(np.diff(fixes, axis=0)))
    spacing = max(_REACH / 3, steps.sum() / _MOST_ON_PATH)
    counts = np.append(np.maximum(np.ceil(steps / spacing), 1), 1).astype(np.int64)
    at = np.concatenate(([0], np.cumsum(np.repeat(1 / counts, counts))))[:-1]
    path = np.stack([np.interp(at, np.arange(len(fixes)), axis) for axis in fixes.T], axis=1)
    gaps, nearest = KDTree(path).query(space)
    if times is None:
        # The means of long stretches cut the corners.
        strides = length(np.diff(to_xyz(leak.degrees[leak.main]), axis=0))
        slack = min(np.median(strides), np.ptp(fixes, axis=0).max()) / 4 if len(strides) else 0
        return bool((gaps <= max(_REACH, spacing, slack)).mean() >= _MOSTLY)
    recorded = np.interp(at[nearest], np.arange(len(fixes)), positions.times[positions.order])
    lags = (times - recorded)[(gaps <= max(_REACH, spacing)) & ~np.isnan(times - recorded)]
    if len(lags) < _MOSTLY * len(space):
        return False
    return bool(np.median(np.abs(lags - np.median(lags))) <= 2 + 0.01 * np.nanstd(times))
