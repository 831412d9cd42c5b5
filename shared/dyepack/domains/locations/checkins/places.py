"""The places that check-ins were made at, and how often one follows another: the panel."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dyepack.domains.locations.fixes.sequences import FixOrder, distinct_positions
from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import Trail, TrailColumn
from dyepack.domains.locations.sphere import Floats, Ints
from dyepack.records import Record

_KIND, _VERSION = "locations-panel", 1
_LEAST_RETURNS = 20
_NEARLY_ALWAYS = 0.97


@dataclass(frozen=True)
class Places:
    degrees: Floats
    visits: Ints
    moves: Ints  # rows of a place, the next place and a count, in ascending order
    values: dict[str, list[str | None]]  # by plain column name: each place's, where it has one

    @classmethod
    def of(
        cls, trail: Trail, sequences: FixOrder, described: Collection[str] = ()
    ) -> tuple[Places, Ints, Ints]:
        """The places, the first position at each, and the place of each check-in.

        The `described` columns are known to go with the place. Others are judged here.
        """
        order = sequences.order
        firsts, visited = distinct_positions(trail.degrees[order])
        firsts = order[firsts]
        pairs = (visited[:-1] * len(firsts) + visited[1:])[~sequences.starts[1:]]
        pairs, counts = np.unique(pairs, return_counts=True)
        values = {
            names.plain(name): [column.values[c] if c >= 0 else None for c in column.codes[firsts]]
            for name, column in trail.columns.items()
            if name in described
            or (name not in trail.naming and _goes_with_place(name, column, order, firsts[visited]))
        }
        moves = np.stack((*np.divmod(pairs, len(firsts)), counts), axis=1)
        return cls(trail.degrees[firsts], np.bincount(visited), moves, values), firsts, visited

    def count_moves(self, start: Ints, end: Ints) -> Ints:
        """How often each `end` followed each `start`. −1 is a place that the panel lacks."""
        known = np.append(self.moves[:, 0] * len(self.visits) + self.moves[:, 1], 1 << 62)
        asked = np.where((start < 0) | (end < 0), -1, start * len(self.visits) + end)
        at = np.searchsorted(known, asked)
        return np.where(known[at] == asked, np.append(self.moves[:, 2], 0)[at], 0)

    def to_record(self) -> Record:
        arrays = {"degrees": self.degrees, "visits": self.visits, "moves": self.moves}
        return Record(_KIND, _VERSION, {"values": self.values}, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Places:
        record.require_version(_VERSION)
        return cls(**record.arrays, values=record.fields["values"])


def _goes_with_place(name: str, column: TrailColumn, order: Ints, first_there: Ints) -> bool:
    """Whether a column describes the place, by its name or by never differing at one place."""
    if names.is_person(name) or names.is_trip(name) or names.quantity_of(name) is not None:
        return False
    if names.describes_place(name):
        return _mostly_same(column, order, first_there, otherwise=True, share=0.9)
    varies = len(np.unique(column.codes[order])) > 1
    return varies and _mostly_same(column, order, first_there, False, _NEARLY_ALWAYS)


def _mostly_same(
    column: TrailColumn, order: Ints, first_there: Ints, otherwise: bool, share: float
) -> bool:
    returns = order != first_there
    if returns.sum() < _LEAST_RETURNS:
        return otherwise
    return bool((column.codes[order] == column.codes[first_there])[returns].mean() >= share)
