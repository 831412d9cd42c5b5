"""Find the order of a table's rows: each person's steps in time, or what the file is sorted by."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dyepack.errors import InputError
from dyepack.tabular.columns import Column, Floats, Rows, groups_of, names_of
from dyepack.tabular.identity import IdColumns
from dyepack.tabular.naming import find_columns, require_unmarked
from dyepack.tabular.roles import Role, role_of, vocabulary
from dyepack.tabular.table import Table
from dyepack.tabular.values import DAY_FIRST, MONTH_FIRST

TIME_WORDS = frozenset(("date", "datetime", "time", "timestamp"))
STEP_WORDS = vocabulary(
    "day index month order period quarter seq sequence step t visit wave week year"
)

_COUNTED = re.compile(r"(\D*)(\d{1,15})")


def find_order(
    table: Table, names: str | None, person: Rows, taken: Sequence[Column]
) -> tuple[Rows, list[Column]]:
    """Return the rows sorted by person and time, and the columns that give the time, if any.

    `names` is the owner's `order_column`, and `person` numbers each row's person. `taken` are the
    columns that have another role, with the marked column first.
    """
    if names is None:
        return _infer_order(
            table, person, [column for column in table.columns if column not in taken]
        )
    spelling = names[-3:].lower() if names.lower().endswith((":dmy", ":mdy")) else None
    columns = find_columns(table, names[:-4] if spelling else names, "order_column")
    require_unmarked(table, columns, taken[:1], "order_column")
    keys = []
    for column in columns:
        readings = _sort_keys(column)
        if spelling in column.times:
            readings = [column.times[spelling][column.codes]]
        elif spelling and column.times.keys() & {DAY_FIRST, MONTH_FIRST}:
            readings = []
        if not readings:
            raise InputError(
                f"{table.name}: {column.name} cannot give the order of the rows, since it does not "
                f"hold only numbers, or only dates in {spelling or 'one'} spelling. Name another "
                "column, or none to keep the file's order."
            )
        keys.append(_choose_sort_key(table, column, readings, person))
    return _sort_rows(person, keys), columns


def _infer_order(
    table: Table, person: Rows, columns: Sequence[Column]
) -> tuple[Rows, list[Column]]:
    """Guess which of `columns` gives the order in time of each person's rows.

    Return the row numbers sorted by `person` and time, and a list with that column, if there is
    one. Raise InputError if two columns would give different orders.
    """
    in_file = np.argsort(person, kind="stable")
    candidates = [column for column in columns if _may_order_rows(column, person)]
    for column in candidates:
        if any(np.array_equal(_sort_rows(person, [key]), in_file) for key in _sort_keys(column)):
            return in_file, [column]
    orders = [
        _sort_rows(person, [_choose_sort_key(table, column, _sort_keys(column), person)])
        for column in candidates
    ]
    if any(not np.array_equal(order, orders[0]) for order in orders):
        raise InputError(
            f"{table.name}: more than one column could give the order of the rows "
            f"({names_of(candidates)}). Name one with `order_column`."
        )
    return (orders[0], candidates[:1]) if orders else (in_file, [])


def _may_order_rows(column: Column, person: Rows) -> bool:
    """Tell whether a column holds dates or numbered steps that vary within a person's rows."""
    if not (column.times or column.words & (TIME_WORDS | STEP_WORDS)) or not _sort_keys(column):
        return False
    moments = groups_of((person, column.codes), len(person)).max() + 1
    if moments == person.max() + 1:
        return False  # such as a date of birth
    # A step that one person has twice, like a day of the week, does not order that person's rows.
    return bool(column.times or "date" in column.words or moments == len(person))


def _sort_keys(column: Column) -> list[Floats]:
    """Return an array of sort keys, one for every row, for each way to read a column.

    Dates may be read day first or month first. The list is empty if the column gives no order.
    """
    if column.numbers is not None:
        return [column.numbers[column.codes]]
    if column.times:
        return [times[column.codes] for times in column.times.values()]
    counted = [match for label in column.labels if (match := _COUNTED.fullmatch(label))]
    if len(counted) == len(column.labels) and len({match[1] for match in counted}) == 1:
        return [np.array([float(match[2]) for match in counted])[column.codes]]
    return []


def _choose_sort_key(table: Table, column: Column, readings: list[Floats], person: Rows) -> Floats:
    """Return the right one of a column's `readings` as dates: day first or month first.

    Raise InputError if that cannot be told, and the order of some person's rows depends on it.
    """
    orders = [_sort_rows(person, [key]) for key in readings]
    if np.array_equal(orders[0], orders[-1]):
        return readings[0]
    # If one reading finds the rows already sorted, forwards or backwards, it is the right one.
    sorted_by = [key for key in readings if not all(_rises_and_falls(person, key))]
    if len(sorted_by) == 1:
        return sorted_by[0]
    raise InputError(
        f"{table.name}: day and month cannot be told apart in {column.name}, and the order of the "
        f"rows depends on it. Give `order_column={column.name}:{DAY_FIRST}` if the day comes "
        f"first, or {column.name}:{MONTH_FIRST}."
    )


def _rises_and_falls(person: Rows, key: Floats) -> tuple[bool, bool]:
    """Tell whether `key` ever rises, and whether it ever falls, from a person's row to the next."""
    rows = np.argsort(person, kind="stable")
    change = np.diff(key[rows])[np.diff(person[rows]) == 0]
    return bool((change > 0).any()), bool((change < 0).any())


def _sort_rows(person: Rows, keys: Sequence[Floats]) -> Rows:
    """Return the row numbers sorted by person, and then by `keys`."""
    # A statement that starts with the newest day also lists each day's rows newest first.
    newest_first = _rises_and_falls(person, keys[0]) == (False, True)
    ties = np.arange(len(person)) * (-1 if newest_first else 1)
    return np.lexsort((ties, *reversed(keys), person))


def ordered_by(columns: Sequence[Column], ids: IdColumns) -> Column | None:
    """Return a column, other than an id, by which the rows or each person's rows are sorted."""
    person = ids.person_of_row(len(columns[0].codes))
    if person.max() + 1 < len(person):
        for column in (c for c in columns if role_of(c) == Role.DATE or c.words & STEP_WORDS):
            if any(sum(_rises_and_falls(person, key)) == 1 for key in _sort_keys(column)):
                return column
    first_rows = np.flatnonzero(np.diff(person, prepend=-1))
    return next((c for c in columns if c not in ids.columns and _is_sorted(c, first_rows)), None)


def _is_sorted(column: Column, rows: Rows) -> bool:
    """Tell whether a column's values in these rows are nearly sorted, or grouped by value."""
    codes = column.codes[rows]
    codes = codes[~column.blank[codes]]
    runs = codes[np.diff(codes, prepend=-1) != 0]
    if len(runs) < 2:
        return False
    if column.amounts or column.times:
        readings = column.times.values() or [column.keys]
        rising = [np.mean(np.diff(values[runs]) > 0) for values in readings]
    else:
        rising = [np.mean([a < b for a, b in pairwise(column.texts.at(runs[:1000]))])]
    in_order = len(runs) > 6 and any(abs(share - 0.5) > 0.45 for share in rising)
    return in_order or (2 * len(runs) <= len(codes) and len(runs) == len(np.unique(runs)))
