"""Prepare check-ins for marking, by finding a few real places nearby that each may move to."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.contract import Original, Request, Summary
from dyepack.domains.locations.checkins.places import Places, fit_moves
from dyepack.domains.locations.fixes.hashes import hash_columns
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.protection import Protection
from dyepack.domains.locations.fixes.roles import column_roles, find_following, require_free
from dyepack.domains.locations.fixes.sequences import FixOrder
from dyepack.domains.locations.layout import CheckinLayout
from dyepack.domains.locations.reading.names import describes_place, plain, quantity_of
from dyepack.domains.locations.reading.trail import Trail, TrailColumn
from dyepack.domains.locations.sphere import Floats, Ints, Mask, length, to_xyz
from dyepack.errors import InputError
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent

DEFAULT_MAX_MOVE = 500.0  # metres: a short walk

_OTHER_PLACES = 4
_NEIGHBOURS_TRIED = 24
_SAME_PLACE = 1.0  # metres: a panel may give a place with other digits
_LEAST_GAP = 4.0  # metres between the states of a point, so that rounding cannot confuse them
_SELDOM, _MANY = 0.1, 0.25  # shares of the rows that change, and of the values that are distinct


@dataclass(frozen=True)
class Checkins(Original):
    """Check-ins that have been read for marking, with what they need to inherit earlier marks."""

    layout: CheckinLayout
    _: KW_ONLY
    trail: Trail
    rules: Protection
    request: Request
    described: tuple[str, ...]  # the columns that are a place's fields, after its coordinates


def read_checkins(
    request: Request,
    trail: Trail,
    fix_order: FixOrder,
    protected: Mask,
    rules: Protection,
    place_columns: Collection[str],
) -> Original:
    """Prepare a parsed trail of check-ins for registration: where each may move, and a summary.

    `protected` marks the positions that must stay, and `rules` also says where none may move to.
    The `place_columns` are known to describe a place.
    """
    projections, numbers = find_following(trail, fix_order.order, request.options.keep)
    place_columns = {*place_columns, *(projection.numbers.name for projection in projections)}
    others = [field for field in numbers if field.name not in place_columns]
    positions = Positions.of(trail, fix_order, protected, others)
    max_move = request.options.max_detour or DEFAULT_MAX_MOVE
    panel = Places.from_record(request.panel) if request.panel else None
    markable, layout, warnings = plan_moves(trail, positions, panel, max_move, rules, place_columns)
    if panel and (layout.nearby[:, 1] < 0).all():
        raise InputError(
            f"The panel has no place within {max_move:g} m that could stand in for one in "
            f"{trail.text.name}. Give a panel of the same area with the same columns, or none."
        )
    described = described_columns(trail, layout)
    require_free(trail, described, request.options.keep)
    details: dict[str, str | int | float] = {
        "places": len(layout.nearby),
        "sequences": int(positions.starts.sum()),
        "max_detour": max_move,
    }
    points, open_points = len(markable.original), int(np.count_nonzero(~markable.protected))
    roles = column_roles(trail, positions, described, numbers)
    summary = Summary(
        "checkins", trail.description, points, open_points, trail.people, details, roles
    )
    read = markable, layout, summary, tuple(warnings)
    return Checkins(*read, request=request, trail=trail, rules=rules, described=described)


def plan_moves(
    trail: Trail,
    positions: Positions,
    panel: Places | None,
    max_move: float,
    rules: Protection,
    place_columns: Collection[str] = (),
) -> tuple[Markable, CheckinLayout, list[str]]:
    """Find each check-in's other places within `max_move` metres, in the panel or the file itself.

    Return the points to mark, the layout and any warnings. The `place_columns` move with a place,
    whether or not this file shows that they describe it.
    """
    order = positions.order
    own, firsts, visited = Places.of(trail, FixOrder(order, positions.starts), place_columns)
    described = {n: c for n, c in trail.columns.items() if plain(n) in own.values}
    known = panel or own
    gap, in_panel = KDTree(to_xyz(known.degrees)).query(to_xyz(own.degrees))
    in_panel = np.where(gap <= _SAME_PLACE, in_panel, -1) if panel else np.arange(len(firsts))

    # The file's own places come first; then those that only the panel has.
    lacking = [name for name in described if plain(name) not in known.values]
    extra = np.setdiff1d(np.arange(0 if lacking else len(known.degrees)), in_panel)
    degrees = np.concatenate((own.degrees, _rounded_like(known.degrees[extra], positions)))
    in_panel = np.concatenate((in_panel, extra))
    values = {
        n: own.values[plain(n)] + [known.values[plain(n)][i] for i in extra] for n in described
    }
    allowed, groups = _move_limits(trail, degrees, values, rules)
    allowed &= in_panel >= 0
    allowed[: len(firsts)] &= ~_wholly_protected(visited, positions.protected[order])
    nearby = _nearby_places(degrees, len(firsts), allowed, groups, max_move)

    # Of the panel's places, only those that some check-in may move to are stored.
    used = np.union1d(np.arange(len(firsts)), nearby[nearby >= 0])
    nearby = np.where(nearby >= 0, np.searchsorted(used, nearby), -1)
    fields = _own_fields(trail, firsts, list(described.values()))
    for place in used[len(firsts) :]:
        cells = {name: known.values[plain(name)][in_panel[place]] for name in described}
        fields += write_place(trail, positions, known.degrees[in_panel[place]], cells)
    spans = [*trail.spans[order].swapaxes(0, 1), *(c.spans[order] for c in described.values())]
    unmarked = [n for n in trail.columns if n not in described and quantity_of(n) is None]
    layout = CheckinLayout(
        positions,
        visited.astype(np.int32),
        nearby.astype(np.int32),
        degrees[used],
        np.stack(spans, axis=1),
        np.frombuffer(b"".join(fields), np.uint8),
        np.cumsum([0, *map(len, fields)]),
        hash_columns(trail, order, unmarked),
        np.full(len(order), -1, np.int32),
    )
    # A check-in that lacks a field of its place, or has one more, could not be rewritten whole.
    unlike_its_place = ((layout.field_spans[:, 2:, 0] >= 0) != (groups[visited] > 0)).any(axis=1)
    size = len(order) * (2 + len(trail.names))
    markable = Markable(
        np.zeros(len(order), np.int16),
        fit_moves(visited, positions.starts, nearby, in_panel[used], known, own_moves=not panel),
        positions.protected[order] | (nearby[visited, 1] < 0) | unlike_its_place,
        Extent("row", len(order), order.argsort().argsort(), size, 2 + len(described)),
    )
    return markable, layout, _warnings(panel, lacking, nearby, max_move)


def _warnings(panel: Places | None, lacking: list[str], nearby: Ints, max_move: float) -> list[str]:
    """Return warnings of no panel, of the columns `lacking` in it, and of no place to move to."""
    warnings = []
    if not panel:
        warnings.append(
            "No panel was given, so marks move check-ins among the file's own places. A panel of "
            "other people's check-ins in the same area gives more places and likelier moves."
        )
    if lacking:
        warnings.append(
            f"The panel does not give each place's {', '.join(lacking)}, so marks use only the "
            "places that both files have."
        )
    if (nearby[:, 1] < 0).all():
        warnings.append(
            f"No check-in has another place within {max_move:g} m that could stand in for its own. "
            "Raise `max_detour`, or give a `panel` of other people's check-ins in the same area."
        )
    return warnings


def _move_limits(
    trail: Trail, degrees: Floats, values: Mapping[str, list[str | None]], rules: Protection
) -> tuple[Mask, Ints]:
    """Return which places the owner's rules let a check-in move to, and each place's groups.

    `values` gives each describing column's value at each place. A check-in may move only between
    places whose groups, from `_swap_groups`, are equal in every column.
    """
    allowed, groups = ~rules.encloses(degrees), np.zeros((len(degrees), len(values)), np.int64)
    for i, (name, cells) in enumerate(values.items()):
        groups[:, i] = _swap_groups(name, cells, trail.columns[name])
        allowed &= [not rules.protects_value(name, cell) for cell in cells]
    return allowed, groups


def _swap_groups(name: str, values: list[str | None], column: TrailColumn) -> list[int]:
    """Number the places by one column, so that a check-in may move only between equal numbers.

    A place with no value gets 0. A column that seldom changes from row to row, or has few values
    and an unknown name, could be an account as well as a city, so a move must keep its value.
    """
    changes_often = np.count_nonzero(np.diff(column.codes)) >= _SELDOM * len(column.codes)
    if changes_often and (describes_place(name) or len(set(values)) >= _MANY * len(values)):
        return [value is not None for value in values]
    numbers: dict[str | None, int] = {None: 0}
    return [numbers.setdefault(value, len(numbers)) for value in values]


def _wholly_protected(visited: Ints, protected: Mask) -> Mask:
    """Tell which places have only protected visits, as a clinic may. No check-in moves there."""
    return np.bincount(visited, ~protected) == 0


def _rounded_like(degrees: Floats, positions: Positions) -> Floats:
    """Round positions from a panel to as many decimals as the file's own have."""
    decimals = [min(format.decimals, 12) for format in positions.formats]
    return np.stack([degrees[:, axis].round(decimals[axis]) for axis in (0, 1)], axis=1)


def _nearby_places(degrees: Floats, own: int, allowed: Mask, groups: Ints, max_move: float) -> Ints:
    """Give each of the first `own` places a row: itself, then its nearest substitutes, or −1.

    A substitute is `allowed`, has the same `groups`, and lies within `max_move` metres.
    """
    xyz = to_xyz(degrees)
    nearby = np.full((own, 1 + _OTHER_PLACES), -1)
    nearby[:, 0] = np.arange(own)
    if not allowed.any():
        return nearby
    choices = np.flatnonzero(allowed)
    gaps, found = KDTree(xyz[choices]).query(
        xyz[:own], _NEIGHBOURS_TRIED, distance_upper_bound=max_move
    )
    counts = np.ones(own, np.int64)
    for gap, place in zip(gaps.T, choices[found.T % len(choices)], strict=True):
        clear = (length(xyz[nearby] - xyz[place, None]) >= _LEAST_GAP) | (nearby < 0)
        alike = (groups[place] == groups[:own]).all(axis=1)
        takes = np.isfinite(gap) & clear.all(axis=1) & alike & (counts <= _OTHER_PLACES)
        nearby[takes, counts[takes]] = place[takes]
        counts += takes
    return nearby


def _own_fields(trail: Trail, firsts: Ints, described: list[TrailColumn]) -> list[bytes]:
    """Return each place's latitude, longitude and `described` cells as bytes, in one flat list.

    They are taken from `firsts`, the first position at each of the file's own places.
    """
    coordinates = trail.cut(trail.spans[firsts].reshape(-1, 2))
    fields = []
    for place, position in enumerate(firsts.tolist()):
        fields += coordinates[2 * place : 2 * place + 2]
        fields += [
            c.written[c.codes[position]] if c.codes[position] >= 0 else b"" for c in described
        ]
    return fields


def write_place(
    trail: Trail, positions: Positions, degrees: Floats, values: Mapping[str, str | None]
) -> list[bytes]:
    """Return the cells of a place from another file, as this file would write them.

    They are its latitude and longitude, from `degrees`, and then its columns' `values`.
    """
    e7 = bool(positions.e7[positions.order[0]])
    fields = [
        format.write(Fraction(repr(value)), b"0", e7)
        for format, value in zip(positions.formats, degrees.tolist(), strict=True)
    ]
    for name, value in values.items():
        like = trail.columns[name].written[0]
        fields.append(b"" if value is None else trail.write_value(value, like))
    return fields


def described_columns(trail: Trail, layout: CheckinLayout) -> tuple[str, ...]:
    """Return the names of the columns that the layout rewrites when a check-in moves."""
    spans, order = layout.field_spans[:, 2:].swapaxes(0, 1), layout.positions.order
    return tuple(
        name
        for name, column in trail.columns.items()
        if any(np.array_equal(field, column.spans[order]) for field in spans)
    )
