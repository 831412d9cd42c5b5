"""Prepare a parsed track for marking: its detours, its summary and its warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Original, Request, Summary
from dyepack.domains.locations.fixes.cells import tells_rows_apart
from dyepack.domains.locations.fixes.hashes import hash_columns
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.projections import Projection
from dyepack.domains.locations.fixes.roles import column_roles, find_following
from dyepack.domains.locations.fixes.sequences import FixOrder, find_duplicates
from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import METRES_PER_DEGREE, Mask
from dyepack.domains.locations.tracks import detours

_MOST_KEY_COLUMNS = 6


def read_track(request: Request, trail: Trail, protected: Mask) -> Original:
    """Plan a track's detours and summarise it. `protected` marks the positions that must stay."""
    max_detour = request.options.max_detour or detours.DEFAULT_MAX_DETOUR
    duplicate_of, main = find_duplicates(trail), trail.main
    fix_order = FixOrder.of(trail, main[duplicate_of[main] < 0])
    projections, numbers = find_following(trail, fix_order.order, request.options.keep)
    protected = protected | _unexplained_fixes(trail, projections)
    positions = Positions.of(trail, fix_order, protected, numbers)
    layout = detours.plan_detours(positions, duplicate_of, max_detour, request.key)
    keys = hash_columns(trail, fix_order.order, _key_columns(trail))
    layout = detours.with_projected_cells(replace(layout, keys=keys), projections)
    markable = detours.markable_of(layout, 2 + len(trail.names))
    windows = int((~markable.protected).sum())
    in_windows = int((layout.windows[fix_order.order] >= 0).sum())
    details: dict[str, str | int | float] = {
        "a point is": "a window of fixes, which one mark moves together",
        "fixes": len(fix_order.order),
        "fixes in a window": round(in_windows / max(windows, 1), 1),
        "segments": int(fix_order.starts.sum()),
        "max_detour": max_detour,
    }
    roles = column_roles(trail, positions, [p.numbers.name for p in projections], numbers)
    summary = Summary(
        "track", trail.description, layout.points, windows, trail.people, details, roles
    )
    return detours.Track(
        markable,
        layout,
        summary,
        tuple(_warnings(request, trail, positions, projections, max_detour)),
        request=request,
        duplicate_of=duplicate_of,
        projections=projections,
        columns=2 + len(trail.names),
        own_points=layout.points,
        decided=np.zeros(len(duplicate_of), bool),
    )


def _key_columns(trail: Trail) -> list[str]:
    """Choose the columns that best identify a row in a leak that has lost its coordinates."""
    varied = [name for name, column in trail.columns.items() if tells_rows_apart(column.cells)]
    varied.sort(key=lambda name: -len(trail.columns[name].written))
    # A column that counts the rows identifies them only together with a time.
    counts = [n for n, c in trail.columns.items() if n not in varied and len(c.cells.labels) > 1]
    return varied[:_MOST_KEY_COLUMNS] + ([] if np.isnan(trail.times).all() else counts[:1])


def _unexplained_fixes(trail: Trail, projections: Sequence[Projection]) -> Mask:
    """Tell which positions have a projected value that could not be recomputed after a move."""
    free = np.zeros(len(trail.degrees), bool)
    return np.logical_or.reduce([free, *(projection.unexplained for projection in projections)])


def _warnings(
    request: Request,
    trail: Trail,
    positions: Positions,
    projections: Sequence[Projection],
    max_detour: float,
) -> list[str]:
    """Return the warnings about columns, options and precision that weaken a track's marks."""
    order = positions.order
    warnings = []
    if count := int(_unexplained_fixes(trail, projections)[order].sum()):
        columns = dict.fromkeys(p.numbers.name for p in projections if p.unexplained.any())
        warnings.append(
            f"{', '.join(columns)} could not follow a mark at {count:,} of the "
            f"{len(order):,} fixes, so those are not marked. Correct or remove them."
        )
    if coded := [name for name in trail.names if names.is_cell_code(name)]:
        warnings.append(
            f"{', '.join(coded)} gives the position as a code, which does not move with a mark. "
            "If its cells are small, take it out: a recipient could undo marks with it."
        )
    if request.panel is not None:
        warnings.append(f"{trail.text.name} is a track, not check-ins, so the panel is not used.")
    grid = float(max(format.step for format in positions.formats)) * METRES_PER_DEGREE
    if grid > max_detour / 2 and len(order) > 20:
        warnings.append(
            f"The coordinates are written only to about {grid:,.1f} m, which leaves little room "
            f"for a detour of {max_detour:g} m. Raise `max_detour` to {3 * grid:,.0f} or more."
        )
    elif max_detour < 3:
        warnings.append("Detours under 3 m may not outlast rounding to five decimals.")
    return warnings
