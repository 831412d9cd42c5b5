"""Give each check-in a few real places nearby as its other states."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction

import numpy as np
from scipy.spatial import KDTree

from dyepack.domains.contract import Original, Request
from dyepack.domains.locations.checkins.moves import fit_moves
from dyepack.domains.locations.checkins.places import Places
from dyepack.domains.locations.fixes.hashes import hash_columns
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.protection import Protection
from dyepack.domains.locations.fixes.sequences import FixOrder
from dyepack.domains.locations.layout import CheckinLayout
from dyepack.domains.locations.reading.names import describes_place, plain, quantity_of
from dyepack.domains.locations.reading.trail import Trail, TrailColumn
from dyepack.domains.locations.sphere import Floats, Ints, Mask, length, to_xyz
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent

DEFAULT_MAX_MOVE = 500.0  # metres: a short walk

_OTHER_PLACES = 4
_LOOKED_AT = 24
_SAME_PLACE = 1.0  # metres: a panel may give a place with other digits
_APART = 4.0  # metres between the states of a point, so that rounding cannot confuse them
_SELDOM, _MANY = 0.1, 0.25


@dataclass(frozen=True)
class Checkins(Original):
    """Check-ins as they were read, with what they need to take in an earlier release's places."""

    layout: CheckinLayout
    _: KW_ONLY
    trail: Trail
    rules: Protection
    request: Request
    described: tuple[str, ...]  # the columns that are a place's fields, after its coordinates


def plan_moves(
    trail: Trail,
    positions: Positions,
    panel: Places | None,
    max_move: float,
    rules: Protection,
    with_place: Collection[str] = (),
) -> tuple[Markable, CheckinLayout, list[str]]:
    """The columns `with_place` move with a place, whether or not this file shows that they do."""
    order = positions.order
    own, firsts, visited = Places.of(trail, FixOrder(order, positions.starts), with_place)
    described = {n: c for n, c in trail.columns.items() if plain(n) in own.values}
    known = panel or own
    gap, in_panel = KDTree(to_xyz(known.degrees)).query(to_xyz(own.degrees))
    in_panel = np.where(gap <= _SAME_PLACE, in_panel, -1) if panel else np.arange(len(firsts))

    # The file's own places come first; then those that only the panel has.
    lacking = [name for name in described if plain(name) not in known.values]
    extra = np.setdiff1d(np.arange(0 if lacking else len(known.degrees)), in_panel)
    degrees = np.concatenate((own.degrees, _as_written(known.degrees[extra], positions)))
    in_panel = np.concatenate((in_panel, extra))
    allowed = (in_panel >= 0) & ~rules.encloses(degrees)
    traits = np.zeros((len(degrees), len(described)), np.int64)
    for i, (name, column) in enumerate(described.items()):
        values = own.values[plain(name)] + [known.values[plain(name)][place] for place in extra]
        traits[:, i] = _traits(name, values, column)
        allowed &= [not rules.names(name, value) for value in values]
    allowed[: len(firsts)] &= ~_wholly_protected(visited, positions.protected[order])
    nearby = _nearby(degrees, len(firsts), allowed, traits, max_move)

    used = np.union1d(np.arange(len(firsts)), nearby[nearby >= 0])
    nearby = np.where(nearby >= 0, np.searchsorted(used, nearby), -1)
    fields = _own_fields(trail, firsts, list(described.values()))
    for place in used[len(firsts) :]:
        cells = {name: known.values[plain(name)][in_panel[place]] for name in described}
        fields += write_place(trail, positions, known.degrees[in_panel[place]], cells)
    spans = [*trail.spans[order].swapaxes(0, 1), *(c.spans[order] for c in described.values())]
    layout = CheckinLayout(
        positions,
        visited.astype(np.int32),
        nearby.astype(np.int32),
        degrees[used],
        np.stack(spans, axis=1),
        np.frombuffer(b"".join(fields), np.uint8),
        np.cumsum([0, *map(len, fields)]),
        hash_columns(
            trail,
            order,
            [n for n in trail.columns if n not in described and quantity_of(n) is None],
        ),
        np.full(len(order), -1, np.int32),
    )
    unlike_its_place = ((layout.field_spans[:, 2:, 0] >= 0) != (traits[visited] > 0)).any(axis=1)
    size = len(order) * (2 + len(trail.names))
    markable = Markable(
        np.zeros(len(order), np.int16),
        fit_moves(visited, positions.starts, nearby, in_panel[used], known, own_moves=not panel),
        positions.protected[order] | (nearby[visited, 1] < 0) | unlike_its_place,
        Extent("row", len(order), order.argsort().argsort(), size, 2 + len(described)),
    )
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
    return markable, layout, warnings


def _traits(name: str, values: list[str | None], column: TrailColumn) -> list[int]:
    """Places may stand in for each other only where these numbers agree. 0 is "has no value".

    A column that seldom changes from row to row, or has few values and an unknown name, could be
    an account as well as a city. It is safe only to leave it as it is.
    """
    changes_often = np.count_nonzero(np.diff(column.codes)) >= _SELDOM * len(column.codes)
    if changes_often and (describes_place(name) or len(set(values)) >= _MANY * len(values)):
        return [value is not None for value in values]
    numbers: dict[str | None, int] = {None: 0}
    return [numbers.setdefault(value, len(numbers)) for value in values]


def _wholly_protected(visited: Ints, protected: Mask) -> Mask:
    """A place whose every visit is protected, such as a clinic, gains no visit either."""
    return np.bincount(visited, ~protected) == 0


def _as_written(degrees: Floats, positions: Positions) -> Floats:
    decimals = [min(format.decimals, 12) for format in positions.formats]
    return np.stack([degrees[:, axis].round(decimals[axis]) for axis in (0, 1)], axis=1)


def _nearby(degrees: Floats, own: int, allowed: Mask, traits: Ints, max_move: float) -> Ints:
    """For each of the file's places: itself, then the nearest others that could stand in for it."""
    space = to_xyz(degrees)
    nearby = np.full((own, 1 + _OTHER_PLACES), -1)
    nearby[:, 0] = np.arange(own)
    if not allowed.any():
        return nearby
    choices = np.flatnonzero(allowed)
    gaps, found = KDTree(space[choices]).query(
        space[:own], _LOOKED_AT, distance_upper_bound=max_move
    )
    counts = np.ones(own, np.int64)
    for gap, place in zip(gaps.T, choices[found.T % len(choices)], strict=True):
        clear = (length(space[nearby] - space[place, None]) >= _APART) | (nearby < 0)
        alike = (traits[place] == traits[:own]).all(axis=1)
        takes = np.isfinite(gap) & clear.all(axis=1) & alike & (counts <= _OTHER_PLACES)
        nearby[takes, counts[takes]] = place[takes]
        counts += takes
    return nearby


def _own_fields(trail: Trail, firsts: Ints, described: list[TrailColumn]) -> list[bytes]:
    """The file's own places are copied as it first writes them."""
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
    """The fields of a place from another file, in this one's manner."""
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
    spans, order = layout.field_spans[:, 2:].swapaxes(0, 1), layout.positions.order
    return tuple(
        name
        for name, column in trail.columns.items()
        if any(np.array_equal(field, column.spans[order]) for field in spans)
    )
