"""Which column says whose row it is."""

from collections.abc import Sequence

import numpy as np

from dyepack.errors import InputError
from dyepack.tabular.columns import BLANKS, Column, groups_of, names_of
from dyepack.tabular.naming import find_columns, require_unmarked
from dyepack.tabular.roles import ID_WORDS
from dyepack.tabular.table import Table

_PERSON_WORDS = frozenset(
    "account case client customer employee household individual member owner participant "  # noqa: SIM905
    "patient person respondent student subject user".split()
)
_NUMBERING_WORDS = ID_WORDS | {"no", "number", "num", "name", "code"}
_ANSWERS = frozenset(("yes", "no", "y", "n", "true", "false", "0", "1"))


def find_people(table: Table, names: str | None, steps: Sequence[Column]) -> list[Column]:
    """The columns that say whose row it is; none if the table shows no such column."""
    if names is not None:
        return require_unmarked(table, find_columns(table, names, "id_column"), steps, "id_column")
    others = [column for column in table.columns if column not in steps]
    if len(steps) > 1:
        distinct = [column for column in others if 2 * len(column.labels) > len(column.codes)]
        return [c for c in distinct if names_a_person(c) or c.words & ID_WORDS][:1]
    # In a survey, only a few people may have a second row.
    seldom = [c for c in others if names_a_person(c) and not (c.is_unique or c.blank.any())]
    candidates = (
        repeating_ids(others) or [c for c in seldom if len(c.labels) < 0.99 * table.rows][:1]
    )
    if not candidates:
        return []
    together = groups_of((column.codes for column in candidates), table.rows).max() + 1
    if any(len(column.labels) != together for column in candidates):
        raise InputError(
            f"{table.name}: more than one column could say whose row it is "
            f"({names_of(candidates)}). Name one with `id_column`."
        )
    return candidates[:1]


def names_a_person(column: Column) -> bool:
    if len(column.labels) <= 3 and set(column.labels) <= _ANSWERS | BLANKS:
        return False  # such as "student": yes or no
    words = {word.removesuffix("id") or word for word in column.words - ID_WORDS}
    if not words:
        return bool(column.words & {"id", "uid", "pid"})
    return bool(words & _PERSON_WORDS) and words <= _PERSON_WORDS | _NUMBERING_WORDS


def repeating_ids(columns: Sequence[Column]) -> list[Column]:
    """Columns named for a person. Failing those, other ids whose rows stand together."""
    repeating = [
        column
        for column in columns
        if 2 * len(column.labels) <= len(column.codes) and column.blank[column.codes].mean() < 0.01
    ]
    return [column for column in repeating if names_a_person(column)] or [
        column
        for column in repeating
        if (column.words & ID_WORDS or column.words == {"name"})
        and 0 < np.count_nonzero(np.diff(column.codes)) < len(column.labels)
    ]
