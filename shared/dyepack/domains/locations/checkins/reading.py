"""From a trail that is check-ins to what a scheme marks."""

from collections.abc import Collection

import numpy as np

from dyepack.domains.contract import (
    Original,
    Request,
    Summary,
)
from dyepack.domains.locations.checkins.places import Places
from dyepack.domains.locations.checkins.planning import (
    DEFAULT_MAX_MOVE,
    Checkins,
    described_columns,
    plan_moves,
)
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.protection import Protection
from dyepack.domains.locations.fixes.roles import column_roles, find_following, require_free
from dyepack.domains.locations.fixes.sequences import FixOrder
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import Mask
from dyepack.errors import InputError


def read_checkins(
    request: Request,
    trail: Trail,
    sequences: FixOrder,
    protected: Mask,
    rules: Protection,
    with_place: Collection[str],
) -> Original:
    projections, numbers = find_following(trail, sequences.order, request.options.keep)
    with_place = {*with_place, *(projection.numbers.name for projection in projections)}
    positions = Positions.of(
        trail, sequences, protected, [n for n in numbers if n.name not in with_place]
    )
    max_move = request.options.max_detour or DEFAULT_MAX_MOVE
    panel = Places.from_record(request.panel) if request.panel else None
    markable, layout, warnings = plan_moves(trail, positions, panel, max_move, rules, with_place)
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
    return Checkins(
        markable,
        layout,
        summary,
        tuple(warnings),
        request=request,
        trail=trail,
        rules=rules,
        described=described,
    )
