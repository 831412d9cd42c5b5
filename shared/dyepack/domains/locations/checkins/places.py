"""The panel of check-ins, and the model that it gives of how likely one place is after another."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.locations.fixes.sequences import FixOrder, distinct_positions
from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import Trail, TrailColumn
from dyepack.domains.locations.sphere import Floats, Ints, Mask
from dyepack.models.markov import Model
from dyepack.records import Record

_KIND, _VERSION = "locations-panel", 1
_LEAST_RETURNS = 20
_NEARLY_ALWAYS = 0.97
_PRIOR_MOVES = 8  # the weight of the places' popularity, against the moves that were seen
_UNIT = 64  # counts in the model for one move seen


@dataclass(frozen=True)
class Places:
    """The places in a set of check-ins, with how often each is visited and follows another."""

    degrees: Floats
    visits: Ints
    moves: Ints  # rows of a place, the next place and a count, in ascending order
    values: dict[str, list[str | None]]  # for each column that describes a place, its value at each

    @classmethod
    def of(
        cls, trail: Trail, fix_order: FixOrder, described: Collection[str] = ()
    ) -> tuple[Places, Ints, Ints]:
        """Return a trail's places, the first position at each, and each check-in's place.

        The `described` columns are known to describe the place. Any others are judged by their
        values.
        """
        order = fix_order.order
        firsts, visited = distinct_positions(trail.degrees[order])
        firsts = order[firsts]
        pairs = (visited[:-1] * len(firsts) + visited[1:])[~fix_order.starts[1:]]
        pairs, counts = np.unique(pairs, return_counts=True)
        values = {
            names.plain(name): [column.values[c] if c >= 0 else None for c in column.codes[firsts]]
            for name, column in trail.columns.items()
            if name in described
            or (name not in trail.naming and _describes_place(name, column, order, firsts[visited]))
        }
        moves = np.stack((*np.divmod(pairs, len(firsts)), counts), axis=1)
        return cls(trail.degrees[firsts], np.bincount(visited), moves, values), firsts, visited

    def count_moves(self, start: Ints, end: Ints) -> Ints:
        """Count how often each `end` place followed each `start`. An unknown place is −1."""
        known = np.append(self.moves[:, 0] * len(self.visits) + self.moves[:, 1], 1 << 62)
        asked = np.where((start < 0) | (end < 0), -1, start * len(self.visits) + end)
        at = np.searchsorted(known, asked)
        return np.where(known[at] == asked, np.append(self.moves[:, 2], 0)[at], 0)

    def to_record(self) -> Record:
        """Return the panel as a record to be stored."""
        arrays = {"degrees": self.degrees, "visits": self.visits, "moves": self.moves}
        return Record(_KIND, _VERSION, {"values": self.values}, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Places:
        """Rebuild a panel from its stored record."""
        record.require_version(_VERSION)
        return cls(**record.arrays, values=record.fields["values"])


def _describes_place(name: str, column: TrailColumn, order: Ints, first_there: Ints) -> bool:
    """Tell whether a column describes the place, by its name or by never differing at one place.

    `order` holds the check-ins' positions, and `first_there` that of the first visit to each one's
    place.
    """
    if names.is_person(name) or names.is_trip(name) or names.quantity_of(name) is not None:
        return False
    if names.describes_place(name):
        return _mostly_same(column, order, first_there, default=True, share=0.9)
    varies = len(np.unique(column.codes[order])) > 1
    return varies and _mostly_same(column, order, first_there, False, _NEARLY_ALWAYS)


def _mostly_same(
    column: TrailColumn, order: Ints, first_there: Ints, default: bool, share: float
) -> bool:
    """Tell whether at least `share` of revisits to a place repeat its first visit's value.

    With too few revisits, return `default`. See `_describes_place` for `order` and `first_there`.
    """
    returns = order != first_there
    if returns.sum() < _LEAST_RETURNS:
        return default
    return bool((column.codes[order] == column.codes[first_there])[returns].mean() >= share)


def fit_moves(
    visited: Ints, starts: Mask, nearby: Ints, in_panel: Ints, panel: Places, own_moves: bool
) -> Model:
    """Build the model of how likely each state of a check-in is after each state of the last.

    `visited` is each check-in's place, `nearby` each place's alternatives, and `in_panel` each
    place's number in the panel. `own_moves` says that the file is its own panel. The panel's moves
    are added to a prior from the places' popularity, which decides alone for unseen pairs.
    """
    weights = np.sqrt(np.append(panel.visits, 1)[in_panel[nearby]]) * (nearby >= 0)
    prior = np.ceil(weights / weights.sum(axis=1, keepdims=True) * _PRIOR_MOVES * _UNIT)
    joined = np.flatnonzero(~starts)
    pairs, pair_of = np.unique(
        visited[joined - 1] * len(nearby) + visited[joined], return_inverse=True
    )
    before, place = np.divmod(pairs, len(nearby))
    states = np.where(nearby >= 0, in_panel[nearby], -1)
    moves = _seen_moves(states[before], states[place], panel, own_moves)

    linked = np.flatnonzero(moves.any(axis=(1, 2)))
    places = np.concatenate((np.arange(len(nearby)), place[linked]))
    counts = np.zeros((len(places), 1 + nearby.shape[1], nearby.shape[1]), np.int32)
    counts[:, 0] = prior[places]
    rows = counts[len(nearby) :, 1:]
    rows += moves[linked] * _UNIT
    rows += counts[len(nearby) :, :1] * rows.any(axis=2, keepdims=True)
    sizes = (nearby >= 0).sum(axis=1, dtype=np.int32)[places]
    model = Model(Model.from_dense(counts).transitions._replace(states=sizes))
    table_of_pair, table_of_point = place.copy(), visited.copy()
    table_of_pair[linked] = len(nearby) + np.arange(len(linked))
    table_of_point[joined] = table_of_pair[pair_of]
    return model.over(table_of_point)


def _seen_moves(origins: Ints, ends: Ints, panel: Places, own_moves: bool) -> NDArray[np.int32]:
    """Count the panel's moves from each place in a row of `origins` to each in that of `ends`.

    With `own_moves` the file is its own panel, so the true move is counted once less.
    """
    moves = np.empty((*origins.shape, ends.shape[1]), np.int32)
    for previous in range(origins.shape[1]):
        moves[:, previous] = panel.count_moves(origins[:, previous, None], ends).clip(max=1 << 20)
    if own_moves:
        moves[:, 0, 0] -= 1  # a move is no evidence for itself
    return moves
