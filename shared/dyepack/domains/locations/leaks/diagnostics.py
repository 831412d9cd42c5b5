"""Explain to the user why a leak may be a dataset's although no mark can be read in it.

A stranger may take the same road or visit the same places. Times that disagree rule such a leak
out. Where nothing does, the verdict is inconclusive, and these functions give the reason.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.fixes.hashes import (
    hash_cell,
    hash_columns,
    hash_pairs,
    tells_rows_apart,
)
from dyepack.domains.locations.fixes.numbers import NumberField
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.layout import CheckinLayout, TrackLayout
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import (
    METRES_PER_DEGREE,
    Floats,
    length,
    to_xyz,
    wrap_longitudes,
)
from dyepack.tabular.columns import spread
from dyepack.tabular.linkage.joins import join_hashed

_SAMPLE = 400
_MOSTLY = 0.6
_REACH = 30.0  # metres
_COARSE = 5.0  # metres: rounding that blurs a mark
_FINE_DECIMALS = 5  # decimals
_FEW_ROWS = 10
_MOST_ON_PATH = 300_000
_ADVICE = "Look for the file as it was issued, or a longer piece of it."
_AVERAGED = f"The leak's positions are averages of this trail's, which hides the marks. {_ADVICE}"
_PERIODS = ("h", "D", "M")
_RUNS = (*range(2, 11), 12, 15, 20)  # rows
_MOST_FIXES = 100_000  # whose moving averages are tried
_FEWEST_MEANS = 4
# Among points strewn at random, the nearest is so much nearer than the next once in 25 times.
_NEARER = 0.2


def is_in_area(leak: Trail, positions: Positions) -> bool:
    """Tell whether any leaked position lies in or near the dataset's bounding box."""
    if not len(leak.main):
        return False
    fixes, leaked = (
        wrap_longitudes(positions.ordered_degrees),
        wrap_longitudes(leak.degrees[leak.main]),
    )
    margin = max(_precision_metres(leak) / METRES_PER_DEGREE, 0.1)
    inside = (leaked >= fixes.min(axis=0) - margin) & (leaked <= fixes.max(axis=0) + margin)
    return bool(inside.all(axis=1).any())


def diagnose_positions(leak: Trail, layout: TrackLayout | CheckinLayout, sure: bool) -> str | None:
    """Explain why a leak's positions may be this dataset's but cannot be traced, or return None.

    If the leak is already `sure` to be this dataset, only coarse rounding is reported.
    """
    positions, grid = layout.positions, _precision_metres(leak)
    rounded = (
        f"The leak's positions are rounded to about {grid:,.0f} m, which blurs the marks. "
        "A version with five decimals or more could be traced."
    )
    coarse = grid > max(_COARSE, 2 * float(positions.formats[0].step) * METRES_PER_DEGREE)
    if sure:
        return rounded if coarse and (isinstance(layout, TrackLayout) or grid > 50) else None
    rows = leak.main[spread(len(leak.main), _SAMPLE)]
    xyz, times = to_xyz(leak.degrees[rows]), leak.times[rows]
    timed = not (np.isnan(times).all() or np.isnan(positions.ordered_times).all())
    places = positions.ordered_degrees if isinstance(layout, TrackLayout) else layout.place_degrees
    gaps = KDTree(to_xyz(places)).query(xyz)[0]
    if coarse and (gaps <= 1.5 * grid).mean() >= _MOSTLY:
        return rounded
    if isinstance(layout, CheckinLayout):
        return _diagnose_checkins(positions, xyz, times if timed else None, gaps)
    # Standing still repeats a fix. On a coarse grid, unrelated numbers repeat too.
    distinct = len(xyz if grid > _COARSE else np.unique(xyz, axis=0))
    if (gaps <= grid + 0.02).mean() >= 1 / 3 and distinct <= 3 * _FEW_ROWS:
        return f"The leak has fixes of this track, but too few to be sure. {_ADVICE}"
    keeps_pace = timed and _keeps_pace(leak, xyz, times, positions)
    if keeps_pace or _lies_along_track(leak, xyz, times if timed else None, positions):
        return (
            "The leak follows this track, but its fixes are not the recorded ones: they may have "
            f"been resampled, averaged, smoothed or snapped to roads. {_ADVICE}"
        )
    return _AVERAGED if are_averages(xyz, positions) else None


def _diagnose_checkins(
    own: Positions, xyz: Floats, times: Floats | None, gaps: Floats
) -> str | None:
    """Return why a leak may be of the check-ins `own` but cannot be traced, or None.

    Its positions `xyz` lie `gaps` metres from the dataset's nearest places.
    """
    at_other_times = times is not None and _has_other_times(times, own.ordered_times)
    if at_other_times or (gaps <= _REACH).mean() < 0.9:
        # A stranger may visit the same places, and a single place is its own average.
        elsewhere = xyz[gaps > _REACH]
        return _AVERAGED if 5 * len(elsewhere) > len(xyz) and are_averages(elsewhere, own) else None
    return (
        "The leak's places are among these check-ins', but it has too few rows, or too little "
        f"else, to tell whose visits they are. {_ADVICE}"
    )


def diagnose_single_axis(columns: Sequence[NumberField], positions: Positions) -> str | None:
    """Return a message if a leaked column holds the dataset's latitudes or its longitudes."""
    fixes = wrap_longitudes(positions.ordered_degrees)
    for column in (n for n in columns if n.format.decimals >= _FINE_DECIMALS):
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
    """Return a message if a leaked table with no positions has the dataset's times or cells."""
    rows, order = spread(len(table.degrees), _SAMPLE), layout.positions.order
    # Version 1 stored no cells of a track but its times.
    times = np.nan_to_num(layout.positions.times[order]).astype(np.uint32)[None]
    keys = layout.keys if len(layout.keys) else times
    seconds = np.unique(hash_columns(table, rows, []))
    dated = bool(len(seconds) and np.isin(seconds, times).all())
    # Any two tables may count their rows, but hardly reach the same count in the same second.
    identifying = [
        name
        for name, column in table.columns.items()
        if name not in table.naming and (dated or tells_rows_apart(column.cells))
    ]
    digests = hash_columns(table, rows, identifying)
    # No column is known to be the same, so a constant stands first in both tables.
    original, leaked = (np.pad(side, ((1, 0), (0, 0))) for side in (keys, digests))
    points, columns = join_hashed(original, leaked, np.arange(len(rows)))
    # Anything may be logged on the same even beat, but uneven times are this trail's alone.
    sparse = (seconds % 60).any() and not np.isin(seconds + 1, times).any()
    uneven = len(np.unique(np.diff(np.unique(table.times)))) > (2 if sparse else _FEW_ROWS)
    needed = 2 - uneven if dated else max(min(len(digests), len(keys), 3), 2)
    # Where several individuals stand still at once, a row fits each of them.
    enough = 3 if dated and columns > 1 else max(_MOSTLY * len(rows), 3)
    found = columns >= needed and (points >= 0).sum() >= enough
    if not (found or _shares_column_pair(np.concatenate((keys, _venue_hashes(layout))), digests)):
        return None
    return (
        "The leak's rows have this trail's times or other cells, but not the coordinates, which "
        "hold the marks. Look for a version with latitudes and longitudes."
    )


def _venue_hashes(layout: TrackLayout | CheckinLayout) -> np.ndarray:
    """Hash the one field that best names each check-in's place, as an array of one row.

    Two such fields would agree with each other in a stranger's data too. A track gives no row.
    """
    if isinstance(layout, TrackLayout):
        return np.zeros((0, len(layout.positions.order)), np.uint32)
    fields = zip(*(layout.fields(place)[2:] for place in range(len(layout.nearby))), strict=True)
    best = sorted(fields, key=lambda field: -len(set(field)))[:1]
    digests = [[hash_cell(x.decode(errors="replace").strip('"')) for x in one] for one in best]
    return np.array(digests, np.uint32).reshape(len(best), len(layout.nearby))[:, layout.visited]


def _shares_column_pair(keys: np.ndarray, digests: np.ndarray) -> bool:
    """Tell whether two leaked columns pair their values as the dataset does, beyond chance.

    `keys` holds the dataset's hashed cells and `digests` the leak's, with a row for each column.
    """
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


def _precision_metres(leak: Trail) -> float:
    """Return the size in metres of the last digit that counts in a leak's coordinates."""
    return float(max(CoordinateFormat.of(leak, axis).step for axis in (0, 1))) * METRES_PER_DEGREE


def _has_other_times(times: Floats, recorded: Floats) -> bool:
    """Tell whether a leak's `times` differ enough from the `recorded` to rule a dataset out.

    Few times, or whole minutes, cannot.
    """
    seconds = np.floor(times[~np.isnan(times)])
    if len(times) <= _FEW_ROWS or not (seconds % 60).any():
        return False
    return bool(np.isin(seconds, np.floor(recorded)).mean() <= 0.5)


def _keeps_pace(leak: Trail, xyz: Floats, times: Floats, positions: Positions) -> bool:
    """Tell whether most leaked positions `xyz` lie where the track was at about their `times`."""
    intervals = np.diff(np.unique(leak.times[~np.isnan(leak.times)]))
    wait, recorded = float(np.median(intervals)) if len(intervals) else 0.0, positions.ordered_times
    by_time = np.argsort(recorded)[: np.count_nonzero(~np.isnan(recorded))]
    fixes, recorded = to_xyz(positions.ordered_degrees)[by_time], recorded[by_time]
    during = (times >= recorded[0] - max(wait, 86_400)) & (times <= recorded[-1] + wait)
    firsts = np.maximum(np.searchsorted(recorded, times - wait) - 1, 0)
    stops = np.searchsorted(recorded, times + (wait or 86_400), "right") + 1
    among = 0
    for at, first, stop in zip(xyz[during], firsts[during], stops[during], strict=True):
        near = fixes[first:stop]
        among += bool((np.abs(at - at.clip(near.min(axis=0), near.max(axis=0))) <= _REACH).all())
    return among >= _MOSTLY * len(xyz)


def _lies_along_track(leak: Trail, xyz: Floats, times: Floats | None, positions: Positions) -> bool:
    """Tell whether leaked positions `xyz` lie on the track's path and, given `times`, keep pace."""
    fixes = to_xyz(positions.ordered_degrees)
    steps = np.where(positions.starts[1:], 0, length(np.diff(fixes, axis=0)))
    spacing = max(_REACH / 3, steps.sum() / _MOST_ON_PATH)
    counts = np.append(np.maximum(np.ceil(steps / spacing), 1), 1).astype(np.int64)
    at = np.concatenate(([0], np.cumsum(np.repeat(1 / counts, counts))))[:-1]
    path = np.stack([np.interp(at, np.arange(len(fixes)), axis) for axis in fixes.T], axis=1)
    gaps, nearest = KDTree(path).query(xyz)
    if times is None:
        # The means of long stretches cut the corners.
        strides = length(np.diff(to_xyz(leak.degrees[leak.main]), axis=0))
        slack = min(np.median(strides), np.ptp(fixes, axis=0).max()) / 4 if len(strides) else 0
        return bool((gaps <= max(_REACH, spacing, slack)).mean() >= _MOSTLY)
    recorded = np.interp(at[nearest], np.arange(len(fixes)), positions.ordered_times)
    lags = (times - recorded)[(gaps <= max(_REACH, spacing)) & ~np.isnan(times - recorded)]
    if len(lags) < _MOSTLY * len(xyz):
        return False
    return bool(np.median(np.abs(lags - np.median(lags))) <= 2 + 0.01 * np.nanstd(times))


def are_averages(xyz: Floats, positions: Positions) -> bool:
    """Tell whether many of the positions `xyz` are means of groups of the dataset's positions."""
    xyz = np.unique(xyz, axis=0)
    if len(xyz) < _FEWEST_MEANS:
        return False
    for means in _group_means(positions):
        distinct = np.unique(means.round(2), axis=0)
        if len(distinct) >= _FEWEST_MEANS:
            gaps = KDTree(distinct, balanced_tree=False).query(xyz, 2)[0]
            if (gaps[:, 0] < _NEARER * gaps[:, 1]).sum() >= max(0.4 * len(xyz), _FEWEST_MEANS):
                return True
    return False


def _group_means(positions: Positions) -> Iterator[Floats]:
    """Yield the mean positions under each usual grouping: by person, period or run of rows."""
    degrees, times = positions.ordered_degrees, positions.ordered_times
    clock, everyone = np.nan_to_num(times).astype("datetime64[s]"), np.zeros(len(times), np.int64)
    periods = [everyone, *(clock.astype(f"datetime64[{unit}]") for unit in _PERIODS)]
    for person, period in product((positions.starts.cumsum(), everyone), periods):
        when = np.unique(period, return_inverse=True)[1]
        groups = np.unique(person * len(when) + when, return_inverse=True)[1]
        sums = np.stack([np.bincount(groups, axis) for axis in degrees.T], axis=1)
        yield to_xyz(sums / np.bincount(groups)[:, None])
    in_file = degrees[positions.order.argsort()[:_MOST_FIXES]]
    totals = np.concatenate(([[0, 0]], in_file.cumsum(axis=0)))
    for run in _RUNS:
        yield to_xyz((totals[run:] - totals[:-run]) / run)
        yield to_xyz(np.diff(totals[::run], axis=0) / run)
