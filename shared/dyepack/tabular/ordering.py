"""Put the rows of a long table into sequences: person by person, each in order of time."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.tabular.columns import Column, groups_of, names_of
from dyepack.tabular.identity import IdColumns
from dyepack.tabular.naming import find_columns, require_unmarked
from dyepack.tabular.roles import Role, role_of
from dyepack.tabular.table import Table
from dyepack.tabular.values import DAY_FIRST, MONTH_FIRST

TIME_WORDS = frozenset(("date", "datetime", "time", "timestamp"))
STEP_WORDS = frozenset(
    "day index month order period quarter seq sequence step t visit wave week year".split()  # noqa: SIM905
)

_COUNTED = re.compile(r"(\D*)(\d{1,15})")


def find_order(
    table: Table, names: str | None, person: NDArray[np.int64], taken: Sequence[Column]
) -> tuple[NDArray[np.int64], list[Column]]:
    """The rows in sequence order, and the columns that decide it; none for the file's own order.

    `taken` are the columns with another role, the marked one first.
    """
    if names is None:
        return _infer(table, person, [column for column in table.columns if column not in taken])
    spelling = names[-3:].lower() if names.lower().endswith((":dmy", ":mdy")) else None
    columns = find_columns(table, names[:-4] if spelling else names, "order_column")
    require_unmarked(table, columns, taken[:1], "order_column")
    keys = []
    for column in columns:
        readings = _readings(column)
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
        keys.append(_one_reading(table, column, readings, person))
    return _sorted(person, keys), columns


def _infer(
    table: Table, person: NDArray[np.int64], columns: Sequence[Column]
) -> tuple[NDArray[np.int64], list[Column]]:
    in_file = np.argsort(person, kind="stable")
    candidates = [column for column in columns if _tells_time(column, person)]
    for column in candidates:
        if any(np.array_equal(_sorted(person, [key]), in_file) for key in _readings(column)):
            return in_file, [column]
    orders = [
        _sorted(person, [_one_reading(table, column, _readings(column), person)])
        for column in candidates
    ]
    if any(not np.array_equal(order, orders[0]) for order in orders):
        raise InputError(
            f"{table.name}: more than one column could give the order of the rows "
            f"({names_of(candidates)}). Name one with `order_column`."
        )
    return (orders[0], candidates[:1]) if orders else (in_file, [])


def _tells_time(column: Column, person: NDArray[np.int64]) -> bool:
    if not (column.times or column.words & (TIME_WORDS | STEP_WORDS)) or not _readings(column):
        return False
    moments = groups_of((person, column.codes), len(person)).max() + 1
    if moments == person.max() + 1:
        return False  # such as a date of birth
    # A step that one person has twice, like a day of the week, does not order that person's rows.
    return bool(column.times or "date" in column.words or moments == len(person))


def _readings(column: Column) -> list[NDArray[np.float64]]:
    """For each way to read the column, a number for every row."""
    if column.numbers is not None:
        return [column.numbers[column.codes]]
    if column.times:
        return [times[column.codes] for times in column.times.values()]
    counted = [match for label in column.labels if (match := _COUNTED.fullmatch(label))]
    if len(counted) == len(column.labels) and len({match[1] for match in counted}) == 1:
        return [np.array([float(match[2]) for match in counted])[column.codes]]
    return []


def _one_reading(
    table: Table, column: Column, readings: list[NDArray[np.float64]], person: NDArray[np.int64]
) -> NDArray[np.float64]:
    orders = [_sorted(person, [key]) for key in readings]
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


def _rises_and_falls(person: NDArray[np.int64], key: NDArray[np.float64]) -> tuple[bool, bool]:
    rows = np.argsort(person, kind="stable")
    change = np.diff(key[rows])[np.diff(person[rows]) == 0]
    return bool((change > 0).any()), bool((change < 0).any())


def _sorted(person: NDArray[np.int64], keys: Sequence[NDArray[np.float64]]) -> NDArray[np.int64]:
    # A statement that starts with the newest day also lists each day's rows newest first.
    newest_first = _rises_and_falls(person, keys[0]) == (False, True)
    ties = np.arange(len(person)) * (-1 if newest_first else 1)
    return np.lexsort((ties, *reversed(keys), person))


def ordered_by(columns: Sequence[Column], ids: IdColumns) -> Column | None:
    """A column other than an id by which the rows, or each person's rows, stand in order."""
    person = ids.person_of_row(len(columns[0].codes))
    blocks = np.flatnonzero(np.diff(person, prepend=-1))
    if person.max() + 1 < len(person):
        for column in (c for c in columns if role_of(c) == Role.DATE or c.words & STEP_WORDS):
            if any(sum(_rises_and_falls(person, key)) == 1 for key in _readings(column)):
                return column
    for column in columns:
        codes = column.codes[blocks]
        codes = codes[~column.blank[codes]]
        turns = codes[np.diff(codes, prepend=-1) != 0]
        if column in ids.columns or len(turns) < 2:
            continue
        if column.amounts or column.times:
            readings = column.times.values() or [column.keys]
            rising = [np.mean(np.diff(values[turns]) > 0) for values in readings]
        else:
            labels = column.texts.at(turns[:1000])
            rising = [np.mean([a < b for a, b in pairwise(labels)])]
        # A few rows may be late. Text that is in no order of its own may still stand in runs.
        in_order = any(abs(share - 0.5) > 0.45 for share in rising)
        in_runs = 2 * len(turns) <= len(codes) and len(turns) == len(np.unique(turns))
        if in_runs or (in_order and len(turns) > 6):
            return column
    return None
