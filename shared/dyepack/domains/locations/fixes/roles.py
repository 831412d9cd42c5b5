"""Find which of a trail's other columns move with a mark, and describe each column to the owner."""

from collections.abc import Collection, Sequence

from dyepack.domains.contract import ColumnRole
from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.fixes.numbers import NumberField, numbers_of
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.projections import Projection, find_projections
from dyepack.domains.locations.reading.names import plain, quantity_of
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import METRES_PER_DEGREE, Ints
from dyepack.errors import InputError
from dyepack.tabular.roles import Role, role_of


def find_following(
    trail: Trail, order: Ints, keep: Sequence[str] = ()
) -> tuple[list[Projection], list[NumberField]]:
    """Return the columns that restate the position, and all other numbers that are not kept.

    The first are such as UTM coordinates. `order` lists the positions in order of travel, and
    `keep` names columns that must stay.
    """
    if unknown := [name for name in keep if plain(name) not in map(plain, trail.names)]:
        raise InputError(
            f"{trail.text.name} has no column {unknown[0]!r}, which `keep` names. Beside its "
            f"coordinates it has {', '.join(trail.names) or 'none'}."
        )
    numbers = numbers_of(trail)
    grid = float(max(CoordinateFormat.of(trail, axis).step for axis in (0, 1))) * METRES_PER_DEGREE
    found = find_projections(numbers, trail.degrees, order, grid)
    require_free(trail, [projection.numbers.name for projection in found], keep)
    free = [n for n in numbers if plain(n.name) not in map(plain, keep)]
    return found, [n for n in free if all(n is not projection.numbers for projection in found)]


def require_free(trail: Trail, with_position: Collection[str], keep: Sequence[str]) -> None:
    """Raise an error if `keep` names any of `with_position`, the columns that move with a mark.

    Left unchanged, they would give the true place away.
    """
    if kept := [name for name in with_position if plain(name) in map(plain, keep)]:
        raise InputError(
            f"{trail.text.name}: {kept[0]} follows from the position, so if it were kept it would "
            "undo every mark. Take it out of `keep`, or out of the file."
        )


def column_roles(
    trail: Trail, positions: Positions, with_position: Collection[str], free: Sequence[NumberField]
) -> list[ColumnRole]:
    """Describe each column of a trail for the summary: its role, and whether copies change it.

    The columns `with_position` restate the position, and `free` are the other changeable numbers.
    """
    notes = {
        numbers.name: "a reading that changes in step with the path"
        for numbers in free
        if positions.adjusts(quantity_of(numbers.name))
    }
    notes |= {m.name: f"from the path: {m.rule.measure}" for m in positions.motions}
    notes |= dict.fromkeys(with_position, "from the position")
    roles = [ColumnRole(axis, Role.MEASUREMENT.value, True) for axis in trail.axes]
    for name, column in trail.columns.items():
        if name in notes:
            roles.append(ColumnRole(name, Role.DERIVED.value, True, note=notes[name]))
        elif name in trail.whose:
            roles.append(ColumnRole(name, Role.ID.value, note="whose row it is"))
        elif trail.axes:
            roles.append(ColumnRole(name, role_of(column.cells).value))
    return roles
