"""Find the columns that an option such as `mark` or `id_column` refers to."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from dyepack.errors import InputError
from dyepack.tabular.columns import Column, fold, names_of
from dyepack.tabular.table import Table


def find_columns(table: Table, names: str, option: str) -> list[Column]:
    """Return the columns that `names` selects, or raise an InputError that names `option`.

    `names` is a name, a position from 1, a range FIRST:LAST, a pattern with *, or a list of these
    with commas between them.
    """
    if columns_named(table, names):
        return [_only_column(table, names, option)]
    found = [column for part in names.split(",") for column in _select(table, part, option)]
    return list(dict.fromkeys(found))


def _select(table: Table, part: str, option: str) -> list[Column]:
    """Return the columns that one name, range or pattern selects. An error names `option`."""
    if not columns_named(table, part):
        # A name may hold a colon itself, as in 08:00:17:00.
        if splits := [(part[:i], part[i + 1 :]) for i, letter in enumerate(part) if letter == ":"]:
            valid = (pair for pair in splits if all(columns_named(table, end) for end in pair))
            ends = [_only_column(table, end, option) for end in next(valid, splits[0])]
            first, last = map(table.columns.index, ends)
            step = 1 if first <= last else -1
            return [table.column(at) for at in range(first, last + step, step)]
        matching = [c for c in table.columns if fnmatchcase(fold(c.name), fold(part))]
        if "*" in part and matching:
            return matching
    return [_only_column(table, part, option)]


def require_unmarked(
    table: Table, columns: list[Column], steps: Sequence[Column], option: str
) -> list[Column]:
    """Return the `columns` that `option` names, or raise InputError if any is to be marked.

    `steps` are the columns to be marked.
    """
    if both := [column for column in columns if column in steps]:
        raise InputError(
            f"{table.name}: {names_of(both)} cannot be both the {option} and a column to mark."
        )
    return columns


def columns_named(table: Table, name: str) -> list[Column]:
    """Return the columns with this name: exactly, else in any letter case, else as a position."""
    return [table.column(at) for at in Names(table.header).places(name)]


class Names:
    """A table's header, for finding columns by name without reading them."""

    def __init__(self, header: Sequence[str]) -> None:
        self.header = header
        self._exact: dict[str, list[int]] = {}
        for at, name in enumerate(header):
            self._exact.setdefault(name, []).append(at)

    def places(self, name: str) -> list[int]:
        """Return the indexes of the columns with this name, or at this position: 3 or #3."""
        if found := self._exact.get(name.strip()):
            return found
        folded = fold(name)
        found = [at for at, other in enumerate(self.header) if fold(other) == folded]
        position = re.fullmatch(r"#*([1-9]\d{0,5})", name.strip())
        if not found and position and int(position[1]) <= len(self.header):
            return [int(position[1]) - 1]
        return found

    def label(self, at: int) -> str:
        """Return what finds only this column: its name, unless that is blank or not its own."""
        name, position = self.header[at], f"#{at + 1}"
        if name.strip() and name.isprintable() and self.places(name) == [at]:
            return name
        while self.places(position) != [at]:
            position = "#" + position
        return position


def _only_column(table: Table, name: str, option: str) -> Column:
    """Return the one column with this name, or raise an InputError if none or several have it.

    The error says that `option` gave the name.
    """
    found = columns_named(table, name)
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
