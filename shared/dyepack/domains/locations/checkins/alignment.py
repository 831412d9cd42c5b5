"""Lay leaked check-ins over the original's, from the original and its possible moves alone.

A leaked row can only be a check-in that has its place among its states. Which one is told by the
first of these that survives: the cells that no mark changes, the order of the rows, or how often
each place occurs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.contract import Alignment
from dyepack.domains.locations.fixes.cells import by_cells
from dyepack.domains.locations.fixes.hashes import hash_columns, hash_pairs
from dyepack.domains.locations.layout import CheckinLayout
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import Floats, Ints, length, to_xyz
from dyepack.states import MISSING, States

_REACH = 60.0  # metres from any place, past which a leaked row is of something else
_NEAREST = 3
_SAMPLE = 400
_AT_ONCE = 2048
# The costs of a path through the original's rows.
_MOVED, _SKIPPED, _FRESH_START = 2.0, 0.4, 10.0


def align_checkins(leak: Trail, layout: CheckinLayout) -> Alignment | None:
    rows = leak.main
    space, place_space = to_xyz(leak.degrees[rows]), to_xyz(layout.place_degrees)
    gaps, places = KDTree(place_space).query(space, _NEAREST, distance_upper_bound=_REACH)
    if not np.isfinite(gaps[:, 0]).any():
        return None
    # A low quantile, since rows that colluders averaged lie between places.
    tolerance = 0.05 + 6 * np.quantile(gaps[np.isfinite(gaps[:, 0]), 0], 0.3)
    places = np.where(gaps <= tolerance, places, -1)
    placed = places[:, 0] >= 0
    rows, space, places = rows[placed], space[placed], places[placed]

    choices = _Choices.of(layout)
    digests = hash_columns(leak, rows, list(leak.columns))
    points, columns = by_cells(choices.points, choices.places, layout.keys, digests, places)
    matched_by = "place and the other cells" if columns else "place"
    resembles = bool(columns > 0 and (points >= 0).sum() > 0.3 * len(placed))
    if (points >= 0).mean() < 0.8 and (direction := _direction(choices, places)):
        in_order = choices.follow(places[::direction])[0][::direction]
        points = np.where((points >= 0) & (columns > 0), points, in_order)
        matched_by, resembles = "place and the order of rows", True

    warnings: tuple[str, ...] = ()
    states = _states(layout, place_space, space[points >= 0], points[points >= 0])
    if not resembles:
        counted, resembles = _by_counts(layout, places[:, 0], len(placed))
        states = np.where(states == MISSING, counted, states)
        matched_by = "how often each place occurs"
        warnings = (
            "The leak has neither the order of these check-ins nor cells that tell them apart, "
            "so only rarely visited places could be compared.",
        )
    matched = int((states != MISSING).sum())
    if not matched:
        return None
    agreement = float((states == 0).sum() / matched)
    whole = bool((points >= 0).sum() == len(placed))
    units = layout.positions.units_of(points[points >= 0])
    return Alignment(
        states,
        matched,
        matched_by,
        agreement,
        bool(resembles),
        warnings,
        whole=whole,
        units=units,
        size=leak.size(points),
    )


@dataclass(frozen=True)
class _Choices:
    """Every state of every check-in, sorted by its place and then by its row in the file."""

    places: Ints
    rows: Ints
    points: Ints
    costs: Floats
    starts: Ints  # for each place, and one more

    @classmethod
    def of(cls, layout: CheckinLayout) -> _Choices:
        nearby = layout.choices()
        points, states = np.nonzero(nearby >= 0)
        places = nearby[points, states].astype(np.int64)
        rows = layout.positions.order.argsort().argsort()[points]
        by = np.lexsort((rows, places))
        starts = np.searchsorted(places[by], np.arange(len(layout.place_degrees) + 1))
        return cls(places[by], rows[by], points[by], np.where(states[by], _MOVED, 0.0), starts)

    def follow(self, places: Ints) -> tuple[Ints, float]:
        """The points on the cheapest path forwards through the file, and its cost."""
        points, total = np.full(len(places), -1), 0.0
        for first in range(0, len(places), _AT_ONCE):
            total += self._follow(places[first : first + _AT_ONCE], points[first:])
        return points, total

    def _follow(self, places: Ints, points: Ints) -> float:
        steps: list[tuple[Ints, Floats]] = []
        rows, costs, total = np.zeros(0, np.int64), np.zeros(0), 0.0
        for options in places.tolist():
            at = self._at(options)
            # The cost of skipping rows is linear, so a running minimum finds each best forerunner.
            best = np.minimum.accumulate(np.concatenate(([np.inf], costs - _SKIPPED * rows)))
            reach = best[rows.searchsorted(self.rows[at])]
            rows = self.rows[at]
            costs = np.minimum(reach + _SKIPPED * (rows - 1), _FRESH_START) + self.costs[at]
            total += (least := costs.min())
            costs -= least
            hopeful = costs < _FRESH_START
            rows, costs = rows[hopeful], costs[hopeful]
            steps.append((at[hopeful], costs))
        with_rules_of, was_joined = -1, False
        for step, (at, costs) in reversed(list(enumerate(steps))):
            skipped = with_rules_of - self.rows[at] - 1
            joining = np.where(skipped >= 0, costs + _SKIPPED * skipped, np.inf)
            joined = joining.min() < _FRESH_START
            if with_rules_of >= 0 and not (joined or was_joined):
                points[step + 1] = -1  # alone, it could be any check-in at that place
            chosen = at[joining.argmin() if joined else costs.argmin()]
            points[step], with_rules_of, was_joined = self.points[chosen], self.rows[chosen], joined
        return total

    def _at(self, places: list[int]) -> Ints:
        runs = [np.arange(self.starts[p], self.starts[p + 1]) for p in places if p >= 0]
        if len(runs) == 1:
            return runs[0]
        at = np.concatenate(runs)
        return at[self.rows[at].argsort(kind="stable")]


def _direction(choices: _Choices, places: Ints) -> int:
    """1 or −1 if the rows follow the file's order, or its reverse, far better than by chance."""
    middle = max((len(places) - _SAMPLE) // 2, 0)
    sample = places[middle : middle + _SAMPLE]
    scrambled = sample[hash_pairs(np.arange(len(sample)), 0).argsort()]
    forwards, backwards, chance = (choices.follow(p)[1] for p in (sample, sample[::-1], scrambled))
    if min(forwards, backwards) > 0.7 * chance:
        return 0
    return 1 if forwards <= backwards else -1


def _states(layout: CheckinLayout, place_space: Floats, space: Floats, points: Ints) -> States:
    nearby = layout.choices(points)
    gaps = np.where(nearby >= 0, length(place_space[nearby] - space[:, None]), np.inf)
    states = np.full(len(layout.visited), MISSING, np.int16)
    states[points] = gaps.argmin(axis=1)
    return states


def _by_counts(layout: CheckinLayout, places: Ints, rows: int) -> tuple[States, bool]:
    """A place visited once is there or not. If not, a nearby place may have one visit too many."""
    leaked = np.bincount(places, minlength=len(layout.place_degrees))
    visits = np.bincount(layout.visited, minlength=len(leaked))
    nearby = layout.choices()
    gained = (leaked > visits)[nearby] & (nearby >= 0)
    moved = np.where(gained.any(axis=1), gained.argmax(axis=1), MISSING)
    states = np.where(leaked[layout.visited] > 0, 0, moved)
    states = np.where(visits[layout.visited] == 1, states, MISSING).astype(np.int16)
    return states, bool(np.minimum(leaked, visits).sum() > max(0.7 * rows, 0.2 * visits.sum()))
