"""Lay new check-ins over an earlier release, so that each old one moves to the place that it did.

That place may no longer be among the nearest, or in the file at all. So state 1 of an inherited
check-in names it outright, and the layout gains the places that it lacks.
"""

import html
import json
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Earlier, Succession
from dyepack.domains.locations.checkins.planning import Checkins, write_place
from dyepack.domains.locations.fixes.matching import FixMatches, number_places, rounding_tolerance
from dyepack.domains.locations.layout import CheckinLayout
from dyepack.domains.locations.reading.trail import Trail, TrailColumn
from dyepack.domains.locations.sphere import Floats, Ints, Mask
from dyepack.models.markov import Model
from dyepack.schemes.contract import Markable
from dyepack.tabular.formats.csv.delimited import cell_value

_SAMPLE = 500
_MOSTLY = 0.7


def described_before(trail: Trail, order: Ints, old: CheckinLayout, found: FixMatches) -> dict:
    """The columns that the earlier release moved with a place, and the field that each was."""
    ours = np.flatnonzero(found.same)
    ours = ours[:: max(len(ours) // _SAMPLE, 1)]
    places = old.visited[found.earlier[ours]].tolist()
    fields = zip(*([_value(text) for text in old.fields(p)[2:]] for p in places), strict=True)
    cells = {
        name: [column.values[code] if code >= 0 else "" for code in column.codes[order[ours]]]
        for name, column in trail.columns.items()
    }
    paired: dict[str, int] = {}
    for field, values in enumerate(fields, 2):
        shares = {n: np.mean(np.equal(c, values)) for n, c in cells.items() if n not in paired}
        if shares and shares[best := max(shares, key=shares.__getitem__)] >= _MOSTLY:
            paired[best] = field
    return paired


def succeed_checkins(
    read: Checkins, earlier: Earlier, found: FixMatches, taken: Mask
) -> Succession:
    layout, old = read.layout, earlier.layout
    assert isinstance(old, CheckinLayout)
    seen = found.earlier >= 0
    point_of = np.full(len(old.visited), -1)
    point_of[found.earlier[seen]] = np.flatnonzero(seen)
    points = point_of[earlier.sites.points]
    stays = found.same & ~layout.positions.protected[layout.positions.order]
    sites = np.flatnonzero((points >= 0) & stays[points] & ~taken[points])
    were = old.choices(earlier.sites.points[sites])[
        np.arange(len(sites)), earlier.sites.states[sites]
    ]
    targets, target_of = np.unique(were.astype(np.int64), return_inverse=True)
    layout, places = _with_places(read, old, found, targets)
    moves = places[target_of]
    inherited = layout.inherited.copy()
    inherited[points[sites]] = np.where(moves != layout.visited[points[sites]], moves, -1)
    held = inherited >= 0
    states = np.where((points >= 0) & held[points], 1, -1).astype(np.int16)
    markable = _opened(read.markable, held)
    read = replace(read, layout=replace(layout, inherited=inherited), markable=markable)
    return Succession(read, seen, points, states)


def _with_places(
    read: Checkins, old: CheckinLayout, found: FixMatches, targets: Ints
) -> tuple[CheckinLayout, Ints]:
    """The layout with these earlier places, and the number of each; −1 if it may not be used."""
    layout, trail = read.layout, read.trail
    order, own = layout.positions.order, len(layout.nearby)
    paired = described_before(trail, order, old, found)
    columns = [trail.columns[name] for name in read.described]
    fields = [0, 1, *(paired.get(name) for name in read.described)]
    within = rounding_tolerance(layout.positions, old.positions)
    ours, theirs = number_places(layout.place_degrees[:own], old.place_degrees, within)
    place_at = dict(zip(ours.tolist(), range(own), strict=True))
    alike = None not in fields and _spelt_alike(layout, old, found, fields)
    written = set(zip(layout.visited.tolist(), *(_cells(c, order) for c in columns), strict=True))
    open_visits = np.bincount(layout.visited, ~layout.positions.protected[order])

    places, text = [], []
    degrees: list[Floats] = []
    for target in targets.tolist():
        place, was = place_at.get(theirs[target], -1), old.fields(target)
        spelt = [was[field] for field in fields if field is not None]
        values = dict(zip(read.described, map(_value, spelt[2:]), strict=False))
        if place >= 0:
            # Places that share their coordinates may have come in another order.
            known = not alike or (place, *spelt[2:]) not in written or spelt == layout.fields(place)
            if known or not open_visits[place]:
                places.append(place if open_visits[place] else -1)
                continue
        elif None in fields or read.rules.forbids_place(old.place_degrees[target], values):
            places.append(-1)
            continue
        elif not alike:
            spelt = write_place(trail, layout.positions, old.place_degrees[target], values)
        places.append(len(layout.place_degrees) + len(degrees))
        degrees.append(old.place_degrees[target])
        text += spelt
    grown = replace(
        layout,
        place_degrees=np.concatenate((layout.place_degrees, np.reshape(degrees, (-1, 2)))),
        text=np.concatenate((layout.text, np.frombuffer(b"".join(text), np.uint8))),
        text_starts=np.append(
            layout.text_starts, len(layout.text) + np.cumsum([*map(len, text)], dtype=np.int64)
        ),
    )
    return grown, np.array(places, np.int64)


def _cells(column: TrailColumn, order: Ints) -> list[bytes]:
    return [column.written[code] if code >= 0 else b"" for code in column.codes[order].tolist()]


def _spelt_alike(new: CheckinLayout, old: CheckinLayout, found: FixMatches, fields: list) -> bool:
    ours = np.flatnonzero(found.same)
    ours = ours[:: max(len(ours) // _SAMPLE, 1)]
    places = zip(new.visited[ours].tolist(), old.visited[found.earlier[ours]].tolist(), strict=True)
    alike = [new.fields(a) == [old.fields(b)[field] for field in fields] for a, b in places]
    return bool(np.mean(alike) > 0.95)


def _value(written: bytes) -> str:
    """A stored field, which is written as a cell of CSV, a value of JSON or the text of XML."""
    if written.startswith(b'"') and b"\\" in written:
        try:
            return str(json.loads(written))
        except ValueError:
            pass
    return cell_value(written) if written.startswith(b'"') else html.unescape(cell_value(written))


def _opened(markable: Markable, inherited: Mask) -> Markable:
    """Give these points a state 1. No count supports a new one, so no new site will take it."""
    transitions = markable.model.transitions
    states = transitions.states.copy()
    tables = transitions.table[inherited]
    states[tables] = np.maximum(states[tables], 2)
    model = Model(transitions._replace(states=states))
    return replace(markable, model=model, protected=markable.protected & ~inherited)
