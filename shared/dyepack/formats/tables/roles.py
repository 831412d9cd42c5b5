"""Which columns may be marked, and which says whose row it is."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from dyepack.errors import InputError
from dyepack.formats.tables.columns import BLANKS, Column, Grid, fold, groups_of, names_of

ID_WORDS = frozenset(("id", "uid", "pid", "uuid", "guid", "key", "ref", "reference", "nr"))

_PERSON_WORDS = frozenset(
    "account case client customer employee household individual member owner participant "  # noqa: SIM905
    "patient person respondent student subject user".split()
)
_NUMBERING_WORDS = ID_WORDS | {"no", "number", "num", "name", "code"}
_ANSWERS = frozenset(("yes", "no", "y", "n", "true", "false", "0", "1"))
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
# Fewer may well be separate questions, such as diagnosis1 to diagnosis3.
_SHORTEST_EVIDENT_RUN = 6


def find_columns(grid: Grid, names: str, option: str) -> list[Column]:
    """The columns of a name, FIRST:LAST, a pattern with *, or a list of these with commas."""
    if _named(grid, names):
        return [_one(grid, names, option)]
    found: list[Column] = []
    for part in names.split(","):
        splits = [(part[:i], part[i + 1 :]) for i, letter in enumerate(part) if letter == ":"]
        # A name may hold a colon itself, as in 08:00:17:00.
        ends = next((pair for pair in splits if all(_named(grid, end) for end in pair)), None)
        matching = [
            c for c in grid.columns if "*" in part and fnmatchcase(fold(c.name), fold(part))
        ]
        if _named(grid, part) or not (splits or matching):
            found.append(_one(grid, part, option))
        elif splits:
            first, last = (grid.columns.index(_one(grid, e, option)) for e in ends or splits[0])
            step = 1 if first <= last else -1
            found += [grid.columns[i] for i in range(first, last + step, step)]
        else:
            found += matching
    return list(dict.fromkeys(found))


def find_steps(grid: Grid, names: str | None) -> tuple[list[Column], list[str]]:
    """The columns that may be marked, in the order of their steps, and any warning."""
    if names is None and len(grid.columns) == 1:
        return grid.columns, []
    if names is None:
        raise InputError(
            f"{grid.name} is a table, so name the column that may be marked (--column NAME, or "
            "FIRST:LAST if each step has its own column). "
            f"Its columns are {names_of(grid.columns)}."
        )
    steps = find_columns(grid, names, "column")
    run = _run_around(grid, steps[0]) if _named(grid, names) else []
    if len(run) < _SHORTEST_EVIDENT_RUN or _repeating_ids(grid.columns):
        return steps, []
    return run, [
        f"{steps[0].name} is one of a run of steps, so all {len(run)} columns from {run[0].name} "
        f"to {run[-1].name} may be marked. To mark it alone, give {names}:{names}."
    ]


def find_people(grid: Grid, names: str | None, steps: Sequence[Column]) -> list[Column]:
    """The columns that say whose row it is; none if the table shows no such column."""
    if names is not None:
        return require_unmarked(grid, find_columns(grid, names, "id_column"), steps, "id_column")
    others = [column for column in grid.columns if column not in steps]
    if len(steps) > 1:
        distinct = [column for column in others if 2 * len(column.labels) > len(column.codes)]
        return [c for c in distinct if _names_a_person(c) or c.words & ID_WORDS][:1]
    candidates = _repeating_ids(others)
    if not candidates:
        return []
    together = groups_of((column.codes for column in candidates), len(grid.row_starts)).max() + 1
    if any(len(column.labels) != together for column in candidates):
        raise InputError(
            f"{grid.name}: more than one column could say whose row it is "
            f"({names_of(candidates)}). Name one with --id-column."
        )
    return candidates[:1]


def require_unmarked(
    grid: Grid, columns: list[Column], steps: Sequence[Column], option: str
) -> list[Column]:
    if both := [column for column in columns if column in steps]:
        raise InputError(
            f"{grid.name}: {names_of(both)} cannot be both the {option} and a column to mark."
        )
    return columns


def _named(grid: Grid, name: str) -> list[Column]:
    exact = [column for column in grid.columns if column.name == name.strip()]
    return exact or [column for column in grid.columns if fold(column.name) == fold(name)]


def _one(grid: Grid, name: str, option: str) -> Column:
    found = _named(grid, name)
    if len(found) > 1:
        raise InputError(
            f"{grid.name} has {len(found)} columns named {name!r}. Rename all but one."
        )
    if not found:
        listing = "Its columns are" if grid.table.has_header else "With no header, its columns are"
        raise InputError(
            f"{grid.name} has no column {name.strip()!r}, which --{option.replace('_', '-')} "
            f"names. {listing} {names_of(grid.columns)}."
        )
    return found[0]


def _run_around(grid: Grid, step: Column) -> list[Column]:
    """The neighbours that share its values, and its name but for a number or a month."""

    def pattern(column: Column) -> str:
        return re.sub(r"\d+", "#", _MONTH.sub("#", fold(column.name)))

    if not grid.table.has_header:
        return []
    first = last = grid.columns.index(step)
    while first > 0 and pattern(grid.columns[first - 1]) == pattern(step):
        first -= 1
    while last + 1 < len(grid.columns) and pattern(grid.columns[last + 1]) == pattern(step):
        last += 1
    run = grid.columns[first : last + 1]
    filled = [values for column in run if (values := set(column.labels) - BLANKS)]
    return run if 2 * len(set().union(*filled)) <= sum(map(len, filled)) else []


def _names_a_person(column: Column) -> bool:
    if len(column.labels) <= 3 and set(column.labels) <= _ANSWERS | BLANKS:
        return False  # such as "student": yes or no
    words = {word.removesuffix("id") or word for word in column.words - ID_WORDS}
    if not words:
        return bool(column.words & {"id", "uid", "pid"})
    return bool(words & _PERSON_WORDS) and words <= _PERSON_WORDS | _NUMBERING_WORDS


def _repeating_ids(columns: Sequence[Column]) -> list[Column]:
    """Columns named for a person. Failing those, other ids whose rows stand together."""
    repeating = [
        column
        for column in columns
        if 2 * len(column.labels) <= len(column.codes) and column.blank[column.codes].mean() < 0.01
    ]
    return [column for column in repeating if _names_a_person(column)] or [
        column
        for column in repeating
        if (column.words & ID_WORDS or column.words == {"name"})
        and 0 < np.count_nonzero(np.diff(column.codes)) < len(column.labels)
    ]
