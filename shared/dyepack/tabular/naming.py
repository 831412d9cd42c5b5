"""The columns that an option names."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from dyepack.errors import InputError
from dyepack.tabular.columns import Column, fold, names_of
from dyepack.tabular.grid import Grid


def find_columns(grid: Grid, names: str, option: str) -> list[Column]:
    """The columns of a name or a position, FIRST:LAST, a pattern with *, or a list of these."""
    if named(grid, names):
        return [_one(grid, names, option)]
    found: list[Column] = []
    for part in names.split(","):
        splits = [(part[:i], part[i + 1 :]) for i, letter in enumerate(part) if letter == ":"]
        # A name may hold a colon itself, as in 08:00:17:00.
        ends = next((pair for pair in splits if all(named(grid, end) for end in pair)), None)
        matching = [
            c for c in grid.columns if "*" in part and fnmatchcase(fold(c.name), fold(part))
        ]
        if named(grid, part) or not (splits or matching):
            found.append(_one(grid, part, option))
        elif splits:
            first, last = (grid.columns.index(_one(grid, e, option)) for e in ends or splits[0])
            step = 1 if first <= last else -1
            found += [grid.columns[i] for i in range(first, last + step, step)]
        else:
            found += matching
    return list(dict.fromkeys(found))


def require_unmarked(
    grid: Grid, columns: list[Column], steps: Sequence[Column], option: str
) -> list[Column]:
    if both := [column for column in columns if column in steps]:
        raise InputError(
            f"{grid.name}: {names_of(both)} cannot be both the {option} and a column to mark."
        )
    return columns


def named(grid: Grid, name: str) -> list[Column]:
    exact = [column for column in grid.columns if column.name == name.strip()]
    found = exact or [column for column in grid.columns if fold(column.name) == fold(name)]
    if not found and re.fullmatch(r"[1-9]\d{0,5}", name.strip()):
        return grid.columns[int(name) - 1 : int(name)]
    return found


def _one(grid: Grid, name: str, option: str) -> Column:
    found = named(grid, name)
    if len(found) > 1:
        places = " or ".join(str(grid.columns.index(column) + 1) for column in found)
        raise InputError(
            f"{grid.name} has {len(found)} columns named {name!r}. Give the position of the one "
            f"that is meant in place of its name: {places}."
        )
    if not found:
        listing = "Its columns are" if grid.has_header else "With no header, its columns are"
        raise InputError(
            f"{grid.name} has no column {name.strip()!r}, which `{option}` "
            f"names. {listing} {names_of(grid.columns)}."
        )
    return found[0]
