"""Read numbers and dates in the many spellings that programs write."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

DAY_FIRST, MONTH_FIRST, EVIDENT = "dmy", "mdy", "evident"

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?", re.I | re.A)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.A)
# A typeset minus sign, and the two ways that accountants write one.
_NEGATIVE = re.compile(r"[−–](.+)|(\d.*)-|\((\d.*)\)")
_CLOCK = re.compile(
    r"[t ,]*(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?"
    r"(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?",
    re.A,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:([-/.]|[.,]? +)(\d{1,4}|[a-z]{3,9}))(?:[-/., ]+(\d{1,4}))?", re.A
)
_LONGEST = 64
_PIVOT_YEAR = 69  # as in POSIX: 69 is 1969, and 68 is 2068


def read_number(cell: str, *, grouping: str = "") -> float | None:
    """Read a number with a decimal point or comma, or return None if the cell is no number.

    "1,234" is read as a decimal, unless `grouping` says that a comma groups thousands.
    """
    if len(cell) > _LONGEST:
        return None
    if not _NUMBER.fullmatch(cell) or (grouping and grouping in cell):
        if (negative := _NEGATIVE.fullmatch(cell)) and cell[0] != "-":
            return read_number("-" + negative[negative.lastindex or 0], grouping=grouping)
        grouped = _GROUPED.fullmatch(cell)
        if not grouped:
            return None
        cell = cell.replace(grouped[1], "")
    number = float(cell.replace(",", "."))
    return number if math.isfinite(number) else None


def read_times(cells: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """Read cells as dates in each way that fits them all: seconds since 1970, or NaN if empty.

    The result is empty if these are not dates. It has both DAY_FIRST and MONTH_FIRST where they
    cannot be told apart, and otherwise one entry. A time without a zone is taken as UTC.
    """
    readings: dict[str, NDArray[np.float64]] = {}
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    for order in (DAY_FIRST, MONTH_FIRST) if distinct else ():
        seconds = {"": math.nan}
        for cell in distinct:
            if (time := read_time(cell, order)) is None:
                break
            seconds[cell] = time
        else:
            readings[order] = np.array([seconds[cell] for cell in cells])
            if distinct[0][:4].isdigit():
                return {EVIDENT: readings[order]}
    if len(readings) == 2 and np.array_equal(
        readings[DAY_FIRST], readings[MONTH_FIRST], equal_nan=True
    ):
        return {EVIDENT: readings[DAY_FIRST]}
    return readings


def read_time(cell: str, order: str = DAY_FIRST) -> float | None:
    """Read a date, with or without a time of day, as seconds since 1970; None if it is no date.

    `order` says whether the day or the month comes first where either could.
    """
    if len(cell) > _LONGEST:
        return None
    try:
        if cell[4:5] == "-" == cell[7:8]:
            try:
                moment = datetime.fromisoformat(cell)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
            except ValueError:
                pass
        text = _WEEKDAY.sub("", cell.lower())
        clock = _CLOCK.search(text)
        if clock:
            text = text[: clock.start()] + text[clock.end() :]
        date = _DATE.fullmatch(text)
        if not date:
            return None
        day = datetime(*_year_month_day(date, order), tzinfo=UTC)
        return (day + _time_of_day(clock) if clock else day).timestamp()
    except ValueError, OverflowError:
        return None


def _year_month_day(date: re.Match[str], order: str) -> tuple[int, int, int]:
    """Return the year, month and day of a matched date, or raise ValueError if it is no date."""
    first, separator, second, third = date.groups()
    if third is None:
        if separator == "." or 4 not in (len(first) * first.isdigit(), len(second)):
            raise ValueError("a number or a range, not a month")
        year, month, day = (
            (first, second, "1")
            if first[:4].isdigit() and len(first) == 4
            else (second, first, "1")
        )
    elif first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == MONTH_FIRST and second.isdigit() and separator != "."):
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    if len(year) not in (2, 4):
        raise ValueError("not a year")
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT_YEAR else 2000
    number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return century + int(year), number, int(day)


def _time_of_day(clock: re.Match[str]) -> timedelta:
    """Return a matched time of day as the time since midnight UTC, or raise ValueError."""
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = clock.groups()
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    second = float((seconds or "0").replace(",", "."))
    if hour > 24 or int(minutes) > 59 or second >= 61:
        raise ValueError("not a time of day")
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    return timedelta(hours=hour, minutes=int(minutes), seconds=second) + (
        zone if sign == "-" else -zone
    )
