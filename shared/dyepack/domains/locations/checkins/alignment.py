"""Align leaked check-ins with the original's, without looking at any recipient's marks.

A leaked row can only be a check-in that a copy may have put at its place. Which check-in it is
follows from the first of these that the leak has kept: the cells that no mark changes, the order of
the rows, or how often each place occurs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.contract import Alignment
from dyepack.domains.locations.fixes.hashes import hash_columns, hash_pairs
from dyepack.domains.locations.layout import CheckinLayout
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import Floats, Ints, length, to_xyz
from dyepack.states import MISSING, States
from dyepack.tabular.linkage.joins import join_hashed

_REACH = 60.0  # metres from any place, past which a leaked row is of something else
_NEAREST = 3
_SAMPLE = 400
_AT_ONCE = 2048
# The costs of a path through the original's rows.
_MOVED, _SKIPPED, _FRESH_START = 2.0, 0.4, 10.0
_ONLY_RARE_PLACES = (
    "The leak has neither the order of these check-ins nor cells that tell them apart, so only "
    "rarely visited places could be compared."
)


def align_checkins(leak: Trail, layout: CheckinLayout) -> Alignment | None:
    """Align a leaked trail with a dataset of check-ins, or return None if it shows none of them."""
    xyz, place_xyz = to_xyz(leak.degrees[leak.main]), to_xyz(layout.place_degrees)
    places = _nearby_places(xyz, place_xyz)
    if not (at_a_place := places[:, 0] >= 0).any():
        return None
    xyz, places, total = xyz[at_a_place], places[at_a_place], len(leak.main)

    visits = _PossibleVisits.of(layout)
    cells = hash_columns(leak, leak.main[at_a_place], list(leak.columns))
    points, by_cells = visits.match_by_cells(layout.keys, cells, places)
    matched_by, warnings = "place and the other cells", list[str]()
    resembles = bool(by_cells and (points >= 0).sum() > 0.3 * total)
    if (points >= 0).mean() < 0.8 and (direction := _direction_of_rows(visits, places)):
        in_order = visits.match_by_order(places[::direction])[0][::direction]
        points = np.where((points >= 0) & by_cells, points, in_order)
        matched_by, resembles = "place and the order of rows", True

    states = _read_states(layout, place_xyz, xyz[points >= 0], points[points >= 0])
    if not resembles:
        counted, resembles = _states_from_counts(layout, places[:, 0], total)
        states = np.where(states == MISSING, counted, states)
        matched_by, warnings = "how often each place occurs", [_ONLY_RARE_PLACES]
    if not (matched := int((states != MISSING).sum())):
        return None
    return Alignment(
        states,
        matched,
        matched_by,
        float((states == 0).sum() / matched),
        resembles,
        tuple(warnings),
        whole=bool((points >= 0).sum() == total),
        units=layout.positions.units_of(points[points >= 0]),
        size=leak.size(points),
    )


def _nearby_places(xyz: Floats, place_xyz: Floats) -> Ints:
    """Return up to three places that each leaked position may stand for, nearest first, or −1.

    `xyz` is the leaked positions and `place_xyz` the dataset's places, both in metres.
    """
    gaps, places = KDTree(place_xyz).query(xyz, _NEAREST, distance_upper_bound=_REACH)
    nearest = gaps[np.isfinite(gaps[:, 0]), 0]
    # A low quantile, since rows that colluders averaged lie between places.
    tolerance = 0.05 + 6 * np.quantile(nearest, 0.3) if len(nearest) else 0
    return np.where(gaps <= tolerance, places, -1)


@dataclass(frozen=True)
class _PossibleVisits:
    """Every place that a copy may give each check-in, sorted by place and then by row."""

    places: Ints
    rows: Ints  # in the file
    points: Ints
    costs: Floats  # 0 for the true place
    starts: Ints  # where each place's visits start, and where the last one's end

    @classmethod
    def of(cls, layout: CheckinLayout) -> _PossibleVisits:
        """List the possible visits of a dataset."""
        nearby = layout.choices()
        points, states = np.nonzero(nearby >= 0)
        places = nearby[points, states].astype(np.int64)
        rows = layout.positions.order.argsort().argsort()[points]
        by = np.lexsort((rows, places))
        starts = np.searchsorted(places[by], np.arange(len(layout.place_degrees) + 1))
        return cls(places[by], rows[by], points[by], np.where(states[by], _MOVED, 0.0), starts)

    def match_by_cells(
        self, original: np.ndarray, leak: np.ndarray, places: Ints
    ) -> tuple[Ints, bool]:
        """Return the only point that fits each leaked row's `places` and other cells, or −1.

        `original` and `leak` are hashes of those cells, in the shape (columns, rows). Also tell
        whether any column was found in both.
        """
        rows, rank = np.nonzero(places >= 0)
        possible = np.flatnonzero(np.isin(self.places, places))
        if not len(possible):
            return np.full(len(places), -1), False
        points = self.points[possible]
        visits, columns = join_hashed(
            np.vstack((self.places[possible], original[:, points])),
            np.vstack((places[rows, rank], leak[:, rows])),
            likeliest=np.flatnonzero(rank == 0),
        )
        found = np.full(places.shape, -1)
        found[rows, rank] = np.where(visits >= 0, points[visits], -1)
        point = found.max(axis=1)
        agree = ((found == point[:, None]) | (found < 0)).all(axis=1)
        return np.where(agree, point, -1), columns > 0

    def match_by_order(self, places: Ints) -> tuple[Ints, float]:
        """Match leaked rows to check-ins, supposing that the rows kept the file's order.

        `places` holds each row's possible places. Return each row's point, or −1, and a total cost
        that is low if few check-ins had to be skipped or moved.
        """
        points, total = [], 0.0
        for first in range(0, len(places), _AT_ONCE):
            steps, cost = self._path_costs(places[first : first + _AT_ONCE])
            points.append(self._cheapest_path(steps))
            total += cost
        return np.concatenate(points), total

    def _path_costs(self, places: Ints) -> tuple[list[tuple[Ints, Floats]], float]:
        """Run the forward pass of `match_by_order` over leaked rows with these possible `places`.

        Return each row's likely visits with the cost of reaching them, and the least total cost.
        """
        steps: list[tuple[Ints, Floats]] = []
        rows, costs, total = np.zeros(0, np.int64), np.zeros(0), 0.0
        for options in places.tolist():
            visits = self._visits_to(options)
            # The cost of skipping rows is linear, so a running minimum finds each best forerunner.
            best = np.minimum.accumulate(np.concatenate(([np.inf], costs - _SKIPPED * rows)))
            reach = best[rows.searchsorted(self.rows[visits])]
            rows = self.rows[visits]
            costs = np.minimum(reach + _SKIPPED * (rows - 1), _FRESH_START) + self.costs[visits]
            total += (least := costs.min())
            costs -= least
            likely = costs < _FRESH_START
            rows, costs = rows[likely], costs[likely]
            steps.append((visits[likely], costs))
        return steps, total

    def _cheapest_path(self, steps: list[tuple[Ints, Floats]]) -> Ints:
        """Walk back through the `steps` of `_path_costs`, and return each leaked row's point."""
        points, next_row, was_joined = np.full(len(steps), -1), -1, False
        for step, (visits, costs) in reversed(list(enumerate(steps))):
            skipped = next_row - self.rows[visits] - 1
            joining = np.where(skipped >= 0, costs + _SKIPPED * skipped, np.inf)
            joined = joining.min() < _FRESH_START
            if next_row >= 0 and not (joined or was_joined):
                points[step + 1] = -1  # With no neighbour, it could be any check-in at that place.
            chosen = visits[joining.argmin() if joined else costs.argmin()]
            points[step], next_row, was_joined = self.points[chosen], self.rows[chosen], joined
        return points

    def _visits_to(self, places: list[int]) -> Ints:
        """Return the indexes of the possible visits to any of these places, in the file's order."""
        runs = [np.arange(self.starts[p], self.starts[p + 1]) for p in places if p >= 0]
        if len(runs) == 1:
            return runs[0]
        visits = np.concatenate(runs)
        return visits[self.rows[visits].argsort(kind="stable")]


def _direction_of_rows(visits: _PossibleVisits, places: Ints) -> int:
    """Return 1 if the leak's rows are in the file's order, −1 if in its reverse, and else 0.

    `places` holds each leaked row's possible places.
    """
    middle = max((len(places) - _SAMPLE) // 2, 0)
    sample = places[middle : middle + _SAMPLE]
    scrambled = sample[hash_pairs(np.arange(len(sample)), 0).argsort()]
    orders = sample, sample[::-1], scrambled
    forwards, backwards, chance = (visits.match_by_order(order)[1] for order in orders)
    if min(forwards, backwards) > 0.7 * chance:
        return 0
    return 1 if forwards <= backwards else -1


def _read_states(layout: CheckinLayout, place_xyz: Floats, xyz: Floats, points: Ints) -> States:
    """Return every check-in's state: the one whose place is nearest its leaked position.

    `xyz[i]` is the leaked position of `points[i]`. The other check-ins are missing.
    """
    nearby = layout.choices(points)
    gaps = np.where(nearby >= 0, length(place_xyz[nearby] - xyz[:, None]), np.inf)
    states = np.full(len(layout.visited), MISSING, np.int16)
    states[points] = gaps.argmin(axis=1)
    return states


def _states_from_counts(layout: CheckinLayout, places: Ints, rows: int) -> tuple[States, bool]:
    """Infer the states of check-ins at places that were visited once, from the leak's `places`.

    If such a place is missing, its check-in moved to a nearby place that has a visit too many.
    Return all states, and whether the counts of the leak, of so many `rows`, resemble the
    original's.
    """
    leaked = np.bincount(places, minlength=len(layout.place_degrees))
    visits = np.bincount(layout.visited, minlength=len(leaked))
    nearby = layout.choices()
    gained = (leaked > visits)[nearby] & (nearby >= 0)
    moved = np.where(gained.any(axis=1), gained.argmax(axis=1), MISSING)
    states = np.where(leaked[layout.visited] > 0, 0, moved)
    states = np.where(visits[layout.visited] == 1, states, MISSING).astype(np.int16)
    return states, bool(np.minimum(leaked, visits).sum() > max(0.7 * rows, 0.2 * visits.sum()))
