"""Match a leaked trail with a track, using only the original and its possible detours.

Each leaked fix is matched to an original fix by its position, and by its time if it has one. Where
the track crosses or doubles back, the order of the leak decides, as far as it shows one. A window's
state depends on how far its matched fixes lie along their detour.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.contract import Alignment
from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.layout import TrackLayout
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import METRES_PER_DEGREE, Floats, Ints, Mask, length, to_xyz
from dyepack.states import MISSING, States

_REACH = 30.0  # metres from any fix, past which a leaked one is of something else
_NEAREST = 8
_LEAST_NOISE = 0.02  # metres
_NEAREST_BIAS = 1.2  # the nearest fix is nearer than the right one
_SAMPLE, _SHIFT_ROUNDS = 1000, 10
_SAME_TIME = 0.5  # seconds
_SHORT_JUMP = 48  # fixes
_BATCH = 1 << 15
# Costs are negative logarithms of likelihoods.
_COST_PARTWAY = 1.5  # for lying partway along a detour, as when colluders average their copies
_COST_WRONG_TIME = 12.0
_TOO_FAR = 12.0
_CLEAR_CHOICE = 1.0


def align_track(leak: Trail, layout: TrackLayout) -> Alignment | None:
    """Read from a leak which of a track's detours were taken. Return None if it is unrelated."""
    track = _Track.of(layout)
    xyz, times = to_xyz(leak.degrees[leak.main]), leak.times[leak.main]
    gaps, nearest = track.tree.query(xyz, distance_upper_bound=_REACH)
    near = np.isfinite(gaps)
    if not near.any():
        return None
    xyz, times, nearest = xyz[near], times[near], nearest[near]
    times = times - _clock_difference(times, track.times[track.fix_of[nearest]])
    by_time = track.at_times(times)
    timed = by_time >= 0
    xyz -= _overall_shift(track, xyz, by_time)
    fixes = np.where(timed, by_time, track.nearest(xyz))
    # The noise is the standard deviation along one axis, from a Rayleigh distribution's median.
    noise = float(np.median(length(track.residuals(xyz, fixes)))) / 1.177
    rounding = float(CoordinateFormat.of(leak, 0).step) * METRES_PER_DEGREE / np.sqrt(12)
    noise = max(noise * (1 if timed.any() else _NEAREST_BIAS), rounding, _LEAST_NOISE)

    jumps = _jump_costs(fixes, len(track.recorded))
    matches = np.concatenate(
        [
            _match_fixes(track, xyz[part], times[part], by_time[part], noise, jumps)
            for part in (slice(i, i + _BATCH) for i in range(0, len(xyz), _BATCH))
        ]
    )
    states = _window_states(track, xyz[matches >= 0], matches[matches >= 0], noise, layout.points)
    matched = int((states != MISSING).sum())
    resembles = _has_same_fixes(track, xyz, timed)
    if not (matched or resembles):
        return None
    warnings: tuple[str, ...] = ()
    if noise > 1:
        warnings = (
            f"The leak's positions are about {noise:.0f} m from the track's, which blurs detours.",
        )
    return Alignment(
        states,
        matched,
        f"{'time and position' if timed.any() else 'position'} of {(matches >= 0).sum():,} fixes",
        float((states == 0).sum() / max(matched, 1)),
        resembles,
        warnings,
        whole=bool(near.all() and (matches >= 0).mean() > 0.98),
        units=layout.positions.units_of(matches[matches >= 0]),
        size=leak.size(matches),
    )


@dataclass(frozen=True)
class _Track:
    """A track's fixes and detours in metres, indexed for nearest-neighbour search."""

    recorded: Floats  # the fixes as x, y, z, in travelling order
    detours: Floats  # from each fix to where its window's mark puts it
    windows: Ints
    times: Floats
    tree: KDTree  # over the fixes, and the middles and ends of their detours
    fix_of: Ints  # for each entry in the tree, its fix

    @classmethod
    def of(cls, layout: TrackLayout) -> _Track:
        """Convert a layout's fixes and detours to metres, and index them."""
        order = layout.positions.order
        recorded = to_xyz(layout.positions.degrees[order])
        detours = to_xyz(layout.shifted()[order]) - recorded
        moves = np.flatnonzero(detours.any(axis=1))
        entries = [recorded, *(recorded[moves] + share * detours[moves] for share in (0.5, 1))]
        return cls(
            recorded,
            detours,
            layout.windows[order].astype(np.int64),
            layout.positions.times[order],
            KDTree(np.concatenate(entries), balanced_tree=False),
            np.concatenate((np.arange(len(order)), moves, moves)),
        )

    def nearest(self, xyz: Floats) -> Ints:
        """Return the fix that each position is nearest to, counting its detour as part of it."""
        return self.fix_of[self.tree.query(xyz)[1]]

    def residuals(self, xyz: Floats, fixes: Ints) -> Floats:
        """Return each position's offset from the nearest of its detour's start, middle and end."""
        offset, detours = xyz - self.recorded[fixes], self.detours[fixes]
        return offset - (np.round(2 * _share_along(offset, detours)) / 2)[..., None] * detours

    def at_times(self, times: Floats) -> Ints:
        """Return the fix recorded at each time, or −1 if there is none or more than one."""
        by_time = np.argsort(self.times)
        first, stop = (
            np.searchsorted(self.times[by_time], times + side * _SAME_TIME) for side in (-1, 1)
        )
        return np.where(stop - first == 1, by_time[first % len(by_time)], -1)


def _share_along(offset: Floats, detours: Floats) -> Floats:
    """Return how far each offset reaches along its detour, from 0 to 1."""
    dot = np.einsum("...i,...i", offset, detours)
    return np.clip(dot / np.maximum(length(detours) ** 2, 1e-12), 0, 1)


def _clock_difference(leaked: Floats, recorded: Floats) -> float:
    """Return how many seconds the leak's clock is ahead, or NaN if no one offset is common."""
    differences = (leaked - recorded)[~np.isnan(leaked - recorded)]
    if not len(differences):
        return np.nan
    values, counts = np.unique(np.round(differences), return_counts=True)
    best = values[counts.argmax()]
    # Jitter on a dense track hides most of the right fixes, but a whole time zone is no accident.
    enough = 0.1 if best % 900 == 0 else 0.5
    if counts.max() < max(enough * len(differences), min(len(differences), 3)):
        return np.nan
    return float(np.median(differences[np.round(differences) == best]))


def _overall_shift(track: _Track, xyz: Floats, by_time: Ints) -> Floats:
    """Estimate the offset by which the whole leak was moved, by iterating on the nearest fixes.

    `by_time` is the fix that each leaked position's time matches, or −1.
    """
    sample = slice(None, None, max(len(xyz) // _SAMPLE, 1))
    xyz, by_time, shift = xyz[sample], by_time[sample], np.zeros(3)
    for _ in range(_SHIFT_ROUNDS):
        fixes = np.where(by_time >= 0, by_time, track.nearest(xyz - shift))
        shift += np.median(track.residuals(xyz - shift, fixes), axis=0)
    return shift


def _jump_costs(fixes: Ints, count: int) -> Floats:
    """Return the cost of each jump along the track, from how often the leak's `fixes` make it.

    This covers thinned, reversed and shuffled leaks alike. The first and last entries stand for all
    long jumps. `count` is the number of fixes in the track.
    """
    jumps = np.clip(np.diff(fixes), -_SHORT_JUMP, _SHORT_JUMP) + _SHORT_JUMP
    seen = np.bincount(jumps, minlength=2 * _SHORT_JUMP + 1).astype(float)
    far = (seen[0] + seen[-1] + 1) / max(count, 4 * _SHORT_JUMP)
    seen[[0, -1]] = 0
    near = np.convolve(seen, (0.01, 0.04, 0.9, 0.04, 0.01), "same")
    near[[0, -1]] = 0
    return -np.log(near + far)


def _match_fixes(
    track: _Track, xyz: Floats, times: Floats, by_time: Ints, noise: float, jumps: Floats
) -> Ints:
    """Return the original fix of each leaked position, or −1 if none fits or it is ambiguous.

    `by_time` is the fix that its time matches, or −1. `noise` is the leak's error in metres, and
    `jumps` comes from `_jump_costs`.
    """
    found = track.tree.query(xyz, _NEAREST)[1]
    fixes = track.fix_of[np.minimum(found, len(track.fix_of) - 1)]
    fixes[:, -1] = np.where(by_time >= 0, by_time, fixes[:, -1])
    fixes.sort(axis=1)
    costs = _fit_costs(track, xyz, times, fixes, noise)
    fits = np.flatnonzero(np.isfinite(costs).any(axis=1))
    fixes, costs = fixes[fits], costs[fits] - costs[fits].min(axis=1, keepdims=True)
    costs = costs + _forward_costs(fixes, costs, jumps)
    costs += _forward_costs(fixes[::-1], costs[::-1], jumps[::-1])[::-1]
    rows = np.arange(len(fits))
    best = costs.argmin(axis=1)
    rivals = track.windows[fixes] != track.windows[fixes[rows, best]][:, None]
    clear = np.where(rivals, costs, np.inf).min(axis=1) >= costs[rows, best] + _CLEAR_CHOICE
    matches = np.full(len(xyz), -1)
    matches[fits[clear]] = fixes[rows, best][clear]
    return matches


def _fit_costs(track: _Track, xyz: Floats, times: Floats, fixes: Ints, noise: float) -> Floats:
    """Return the cost of taking each leaked position for each of its sorted candidate `fixes`.

    A cost is a negative log likelihood, given errors of `noise` metres.
    """
    offset, detours = xyz[:, None] - track.recorded[fixes], track.detours[fixes]
    partway = offset - _share_along(offset, detours)[..., None] * detours
    at_an_end = np.minimum(length(offset), length(offset - detours))
    spread = 2 * noise**2
    costs = np.minimum(at_an_end**2 / spread, length(partway) ** 2 / spread + _COST_PARTWAY)
    costs[costs > _TOO_FAR] = np.inf
    costs += _COST_WRONG_TIME * (np.abs(times[:, None] - track.times[fixes]) > _SAME_TIME)
    costs[:, 1:][fixes[:, 1:] == fixes[:, :-1]] = np.inf
    return costs


def _forward_costs(fixes: Ints, costs: Floats, jumps: Floats) -> Floats:
    """Return the least cost of all earlier rows for each candidate fix: Viterbi's forward pass.

    `costs` is each candidate's own cost, and `jumps` the cost of each jump along the track.
    """
    before = np.zeros_like(costs)
    ambiguous = (costs - costs.min(axis=1, keepdims=True) < _COST_WRONG_TIME - 2).sum(axis=1) > 1
    for row in (np.flatnonzero(ambiguous[1:]) + 1).tolist():
        jump = fixes[row][:, None] - fixes[row - 1] + _SHORT_JUMP
        reach = (jumps.take(jump, mode="clip") + costs[row - 1] + before[row - 1]).min(axis=1)
        before[row] = reach - reach.min()
    return before


def _window_states(track: _Track, xyz: Floats, fixes: Ints, noise: float, points: int) -> States:
    """Return each point's state: 1 if its detour was taken, 0 if not, and MISSING if unclear.

    A point is a run of fixes, and there are `points` of them. The leaked positions `xyz` were
    matched to `fixes`, with errors of `noise` metres.
    """
    moves = track.windows[fixes] >= 0
    xyz, fixes = xyz[moves], fixes[moves]
    windows, detours = track.windows[fixes], track.detours[fixes]
    along = np.einsum("ij,ij->i", xyz - track.recorded[fixes], detours)
    size = np.bincount(windows, length(detours) ** 2, points)
    share = np.bincount(windows, along, points) / np.maximum(size, 1e-12)
    log_odds = (share - 0.5) * size / noise**2
    is_clear = (np.abs(share - 0.5) > 0.12) & (np.abs(log_odds) > 0.7)
    return np.where(is_clear, share > 0.5, MISSING).astype(np.int16)


def _has_same_fixes(track: _Track, xyz: Floats, timed: Mask) -> bool:
    """Tell whether the leak has the track's own fixes, and does not merely follow its path.

    `timed` flags the leaked positions whose time is a fix's. Failing that, a copy fits worse when
    it is slid on by half a step, and another walk along the path does not.
    """
    if timed.mean() > 0.5 and timed.sum() >= 5:
        return True
    xyz = np.unique(xyz, axis=0)  # many visits to one place are one trial
    gaps, nearest = track.tree.query(xyz)
    fixes = track.fix_of[nearest]
    steps = track.recorded[np.minimum(fixes + 1, len(track.recorded) - 1)] - track.recorded[fixes]
    steps *= np.minimum(0.5, _REACH / np.maximum(length(steps), 1e-9))[:, None]
    slid = track.tree.query(xyz + steps)[0]
    trials = steps.any(axis=1)
    worse = ((slid > gaps) & trials).sum()
    return bool(worse > 0.6 * trials.sum() + 1.25 * np.sqrt(trials.sum()))
