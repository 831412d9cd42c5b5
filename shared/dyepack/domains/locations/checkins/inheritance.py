"""Match check-ins to an earlier release's, so that each old one moves to the place that it did.

That place may no longer be among the nearest, or in the file at all. So state 1 of an inherited
check-in names it outright, and the layout gains the places that it lacks.
"""

import html
import json
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import EarlierRelease, Original, PointMatch
from dyepack.domains.locations.checkins.planning import Checkins, write_place
from dyepack.domains.locations.fixes.matching import FixMatches, number_places, rounding_tolerance
from dyepack.domains.locations.layout import CheckinLayout
from dyepack.domains.locations.reading.trail import TrailColumn
from dyepack.domains.locations.sphere import Ints, Mask
from dyepack.models.markov import Model
from dyepack.schemes.contract import Markable
from dyepack.states import MISSING, States
from dyepack.tabular.formats.csv.delimited import cell_value

_SAMPLE = 500
_MOSTLY, _NEARLY_ALL = 0.7, 0.95
_COORDINATES = 2  # A place's stored fields start with these, and go on with its other columns.


def match_checkin_points(
    checkins: Checkins, earlier: EarlierRelease, found: FixMatches
) -> PointMatch:
    """Match check-ins to an earlier release's, so that they can inherit its marks.

    `found` says which earlier check-in each new one is.
    """
    layout, old, sites = checkins.layout, earlier.layout, earlier.sites
    assert isinstance(old, CheckinLayout)
    seen = found.earlier >= 0
    point_of = np.full(len(old.visited), -1)
    point_of[found.earlier[seen]] = np.flatnonzero(seen)
    points = point_of[sites.points]

    def write(inherited: Mask) -> tuple[Original, States]:
        at, choices = points[inherited], old.choices(sites.points[inherited])
        old_places = choices[np.arange(len(at)), sites.states[inherited]].astype(np.int64)
        distinct, index = np.unique(old_places, return_inverse=True)
        finder = _PlaceFinder(checkins, old, found)
        places = np.array([finder.find(place) for place in distinct.tolist()], np.int64)[index]
        moves = layout.inherited.copy()
        moves[at] = np.where(places != layout.visited[at], places, -1)
        written = replace(
            checkins,
            layout=replace(finder.grown_layout(), inherited=moves),
            markable=_with_second_state(checkins.markable, moves >= 0),
        )
        return written, np.where(moves[points] >= 0, 1, MISSING).astype(np.int16)

    protected = layout.positions.protected[layout.positions.order]
    return PointMatch(seen, points, found.same[points], protected[points], write)


def place_columns_of(checkins: Checkins, old: CheckinLayout, found: FixMatches) -> dict[str, int]:
    """Find the new file's columns that the earlier release, `old`, moved with a place.

    Return a dict from each one's name to the index of its field in `old.fields(place)`.
    """
    sample = _sample_of_unchanged(found)
    rows, places = checkins.layout.positions.order[sample], old.visited[found.earlier[sample]]
    stored = ([_decode(text) for text in old.fields(x)[_COORDINATES:]] for x in places.tolist())
    cells = {
        name: [column.values[code] if code >= 0 else "" for code in column.codes[rows]]
        for name, column in checkins.trail.columns.items()
    }
    paired: dict[str, int] = {}
    for field, values in enumerate(zip(*stored, strict=True), _COORDINATES):
        shares = {n: np.mean(np.equal(c, values)) for n, c in cells.items() if n not in paired}
        if shares and shares[best := max(shares, key=shares.__getitem__)] >= _MOSTLY:
            paired[best] = field
    return paired


class _PlaceFinder:
    """Finds an earlier release's places among the new file's, and adds those that it lacks."""

    def __init__(self, checkins: Checkins, old: CheckinLayout, found: FixMatches) -> None:
        self._checkins, self._old = checkins, old
        layout, order = checkins.layout, checkins.layout.positions.order
        paired = place_columns_of(checkins, old, found)
        # For each field that the new file writes of a place, the earlier release's field.
        self._fields = [0, 1, *(paired[name] for name in checkins.described if name in paired)]
        self._has_all_fields = all(name in paired for name in checkins.described)
        self._written_alike = self._has_all_fields and self._is_written_alike(found)
        own, within = len(layout.nearby), rounding_tolerance(layout.positions, old.positions)
        ours, theirs = number_places(layout.place_degrees[:own], old.place_degrees, within)
        place_at = dict(zip(ours.tolist(), range(own), strict=True))
        self._at_same_coordinates = [place_at.get(number, -1) for number in theirs.tolist()]
        cells = (_written_cells(checkins.trail.columns[x], order) for x in checkins.described)
        self._visits = set(zip(layout.visited.tolist(), *cells, strict=True))
        self._unprotected_visits = np.bincount(layout.visited, ~layout.positions.protected[order])
        self._added: dict[int, list[bytes]] = {}

    def find(self, old_place: int) -> int:
        """Return the new number of an earlier place, or −1 if no check-in may move there.

        A place that the new file lacks is added.
        """
        checkins, degrees = self._checkins, self._old.place_degrees[old_place]
        place, text = self._at_same_coordinates[old_place], self._text_of(old_place)
        values = dict(zip(checkins.described, map(_decode, text[_COORDINATES:]), strict=False))
        if place >= 0:
            if not self._unprotected_visits[place]:
                return -1
            if not self._is_another_place_there(place, text):
                return place
        elif not self._has_all_fields or checkins.rules.forbids_place(degrees, values):
            return -1
        elif not self._written_alike:
            text = write_place(checkins.trail, checkins.layout.positions, degrees, values)
        self._added[old_place] = text
        return len(checkins.layout.place_degrees) + len(self._added) - 1

    def grown_layout(self) -> CheckinLayout:
        """Return the new file's layout with the places that `find` has added."""
        layout, degrees = self._checkins.layout, self._old.place_degrees[list(self._added)]
        text = [field for fields in self._added.values() for field in fields]
        ends = len(layout.text) + np.cumsum([*map(len, text)], dtype=np.int64)
        return replace(
            layout,
            place_degrees=np.concatenate((layout.place_degrees, degrees)),
            text=np.concatenate((layout.text, np.frombuffer(b"".join(text), np.uint8))),
            text_starts=np.append(layout.text_starts, ends),
        )

    def _text_of(self, old_place: int) -> list[bytes]:
        """Return an earlier place's stored fields, in the order of the new file's fields."""
        stored = self._old.fields(old_place)
        return [stored[field] for field in self._fields]

    def _is_another_place_there(self, place: int, text: list[bytes]) -> bool:
        """Tell whether the fields `text` are of another visited place at `place`'s coordinates."""
        is_visited = (place, *text[_COORDINATES:]) in self._visits
        return self._written_alike and is_visited and text != self._checkins.layout.fields(place)

    def _is_written_alike(self, found: FixMatches) -> bool:
        """Tell whether the two files write the same places with the same text."""
        layout, sample = self._checkins.layout, _sample_of_unchanged(found)
        ours, theirs = layout.visited[sample], self._old.visited[found.earlier[sample]]
        pairs = zip(ours.tolist(), theirs.tolist(), strict=True)
        return bool(np.mean([layout.fields(a) == self._text_of(b) for a, b in pairs]) > _NEARLY_ALL)


def _sample_of_unchanged(found: FixMatches) -> Ints:
    """Return an even sample of the check-ins that the earlier release had at the same place."""
    unchanged = np.flatnonzero(found.same)
    return unchanged[:: max(len(unchanged) // _SAMPLE, 1)]


def _written_cells(column: TrailColumn, order: Ints) -> list[bytes]:
    """Return a column's raw cells at the positions in `order`, with b"" for an absent one."""
    return [column.written[code] if code >= 0 else b"" for code in column.codes[order].tolist()]


def _decode(written: bytes) -> str:
    """Return the value of a stored field, which may be a CSV cell, a JSON value or XML text."""
    if written.startswith(b'"') and b"\\" in written:
        with suppress(ValueError):
            return str(json.loads(written))
    return cell_value(written) if written.startswith(b'"') else html.unescape(cell_value(written))


def _with_second_state(markable: Markable, inherited: Mask) -> Markable:
    """Return `markable` with the `inherited` points unprotected, and sure to have a state 1.

    The model gains no count for that state, so no new site will take it.
    """
    transitions = markable.model.transitions
    states = transitions.states.copy()
    tables = transitions.table[inherited]
    states[tables] = np.maximum(states[tables], 2)
    model = Model(transitions._replace(states=states))
    return replace(markable, model=model, protected=markable.protected & ~inherited)
