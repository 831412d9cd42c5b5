"""The columns that an option names."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from dyepack.errors import InputError
from dyepack.tabular.columns import Column, fold, names_of
from dyepack.tabular.table import Table


def find_columns(table: Table, names: str, option: str) -> list[Column]:
    """The columns of a name or a position, FIRST:LAST, a pattern with *, or a list of these."""
    if named(table, names):
        return [_one(table, names, option)]
    found: list[Column] = []
    for part in names.split(","):
        splits = [(part[:i], part[i + 1 :]) for i, letter in enumerate(part) if letter == ":"]
        # A name may hold a colon itself, as in 08:00:17:00.
        ends = next((pair for pair in splits if all(named(table, end) for end in pair)), None)
        matching = [
            c for c in table.columns if "*" in part and fnmatchcase(fold(c.name), fold(part))
        ]
        if named(table, part) or not (splits or matching):
            found.append(_one(table, part, option))
        elif splits:
            first, last = (table.columns.index(_one(table, e, option)) for e in ends or splits[0])
            step = 1 if first <= last else -1
            found += [table.columns[i] for i in range(first, last + step, step)]
        else:
            found += matching
    return list(dict.fromkeys(found))


def require_unmarked(
    table: Table, columns: list[Column], steps: Sequence[Column], option: str
) -> list[Column]:
    if both := [column for column in columns if column in steps]:
        raise InputError(
            f"{table.name}: {names_of(both)} cannot be both the {option} and a column to mark."
        )
    return columns


def named(table: Table, name: str) -> list[Column]:
    exact = [column for column in table.columns if column.name == name.strip()]
    found = exact or [column for column in table.columns if fold(column.name) == fold(name)]
    if not found and re.fullmatch(r"[1-9]\d{0,5}", name.strip()):
        return table.columns[int(name) - 1 : int(name)]
    return found


def _one(table: Table, name: str, option: str) -> Column:
    found = named(table, name)
    if len(found) > 1:
        places = " or ".join(str(table.columns.index(column) + 1) for column in found)
        raise InputError(
            f"{table.name} has {len(found)} columns named {name!r}. Give the position of the one "
            f"that is meant in place of its name: {places}."
        )
    if not found:
        listing = "Its columns are" if table.has_header else "With no header, its columns are"
        raise InputError(
            f"{table.name} has no column {name.strip()!r}, which `{option}` "
            f"names. {listing} {names_of(table.columns)}."
        )
    return found[0]
