"""Find the columns that hold the steps of a sequence."""

import re

from dyepack.errors import InputError
from dyepack.tabular.columns import BLANKS, Column, fold, names_of
from dyepack.tabular.naming import columns_named, find_columns
from dyepack.tabular.people import rank_columns
from dyepack.tabular.table import Table

_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
# Fewer may well be separate questions, such as diagnosis1 to diagnosis3.
_SHORTEST_EVIDENT_RUN = 6


def find_steps(table: Table, names: str | None) -> tuple[list[Column], list[str]]:
    """Return the columns to mark, in the order of the sequence, and a list of any warning.

    `names` is the owner's `column` option. One name stands for a whole run of like columns, such as
    month1 to month12, unless people have several rows each.
    """
    if names is None and len(table.columns) == 1:
        return table.columns, []
    if names is None:
        raise InputError(
            f"{table.name} is a table, so name the column of its sequences (`column=NAME`, or "
            "FIRST:LAST if each step has its own column). "
            f"Its columns are {names_of(table.columns)}."
        )
    steps = find_columns(table, names, "column")
    run = _run_around(table, steps[0]) if columns_named(table, names) else []
    if len(run) < _SHORTEST_EVIDENT_RUN or rank_columns(table.columns, in_sequence=True):
        return steps, []
    return run, [
        f"{steps[0].name} is one of a run of steps, so all {len(run)} columns from {run[0].name} "
        f"to {run[-1].name} may be marked. To mark it alone, give {names}:{names}."
    ]


def _run_around(table: Table, step: Column) -> list[Column]:
    """Return the column `step` and its neighbours that are named alike but for a number or month.

    The list is empty if the table has no header, or if their values are unlike.
    """

    def pattern(column: Column) -> str:
        return re.sub(r"\d+", "#", _MONTH.sub("#", fold(column.name)))

    if not table.has_header:
        return []
    first = last = table.columns.index(step)
    while first > 0 and pattern(table.columns[first - 1]) == pattern(step):
        first -= 1
    while last + 1 < len(table.columns) and pattern(table.columns[last + 1]) == pattern(step):
        last += 1
    run = table.columns[first : last + 1]
    filled = [values for column in run if (values := set(column.labels) - BLANKS)]
    return run if 2 * len(set().union(*filled)) <= sum(map(len, filled)) else []
