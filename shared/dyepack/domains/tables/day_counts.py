"""Find the numbers that count days between dates. Dates never move, so these must not either."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from dyepack.domains.tables.attributes import Key
from dyepack.tabular.columns import Column, Floats, Rows, spread
from dyepack.tabular.roles import Role, scale_of, vocabulary
from dyepack.tabular.values import read_times

# A day, a month and a year. Partial dates such as 2012-05 and UN-MAY-2012 do not match.
_FULL_DATE = (
    r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]?([a-z]{3,9}[-/. ]?|\d\d?[-/.])\d{4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})([t :].*)?$"
)
# CDISC's names for study days, such as LBDY, AESTDY, ADY and VISITDY.
_STUDY_DAY = re.compile(r"(?!BODY)([A-Z]{2}(ST|EN)?|A(ST|EN)?|VISIT)DY")
_COUNTED_FROM = vocabulary("from offset rel relative since study to until")
_SECONDS_PER_DAY = 86_400
_SAMPLE_ROWS, _SAMPLE_LABELS = 400, 30
_MOST_DATES = 12
_FEWEST_ROWS, _LEAST_SHARE = 5, 0.7
_SLACK = 1  # days: a count may include its last day, and study days skip 0


def find_day_counts(roles: Mapping[Column, Role], person: Key | None) -> list[Column]:
    """Return the measurements that count the days between two dates, or from a person's start."""
    measured = [column for column, role in roles.items() if role == Role.MEASUREMENT]
    dated = [c for c in roles if measured and not c.amounts and _has_full_dates(c)]
    dates = [days for column in dated[:_MOST_DATES] if (days := _read_days(column)) is not None]
    return [
        column
        for column in measured
        if _is_named_as_day_count(column)
        or (dates and any(_agree(*pair) for pair in _comparisons(column, dates, person)))
    ]


def _is_named_as_day_count(column: Column) -> bool:
    """Tell whether a name says that it counts days from a date, which may lie in another table."""
    counts_from = column.words & {"day", "days"} and column.words & _COUNTED_FROM
    return bool(counts_from or _STUDY_DAY.fullmatch(column.name))


def _has_full_dates(column: Column) -> bool:
    """Tell whether a fair share of a column's values are full dates."""
    some = column.texts.take(spread(len(column.labels), _SAMPLE_LABELS))
    return bool(some.matching(_FULL_DATE).mean() > 0.25)


def _read_days(column: Column) -> Floats | None:
    """Return each row's date in days since 1970, with NaN where it is blank or partial."""
    full = column.texts.matching(_FULL_DATE)
    seconds = np.full(len(full), np.nan)
    if column.times:
        seconds[full] = next(iter(column.times.values()))[full]
    elif readings := read_times(column.texts.at(np.flatnonzero(full))):
        seconds[full] = next(iter(readings.values()))
    else:
        return None
    return np.floor(seconds / _SECONDS_PER_DAY)[column.codes]


def _comparisons(
    column: Column, dates: list[Floats], person: Key | None
) -> Iterator[tuple[Floats, Floats]]:
    """Yield pairs of arrays: some of the column's values, and the days that they could count.

    `dates` has each date column's days. Differences between two rows are compared too.
    """
    scale = scale_of(column)
    assert scale is not None

    def counts(rows: Rows) -> Floats:
        return scale.values[column.codes[rows]]

    rows = column.filled_rows(_SAMPLE_ROWS)
    for start, end in combinations(dates, 2):
        yield counts(rows), end[rows] - start[rows]
    # A start date that no column holds cancels out between two rows that share it.
    pairs = [(rows[:-1], rows[1:])]
    if person:
        pairs.append((person.leader[person.repeats], person.repeats))
    for first, later in pairs:
        for days in dates:
            yield counts(later) - counts(first), days[later] - days[first]


def _agree(counts: Floats, days: Floats) -> bool:
    """Tell whether most counts equal these days. Spans of a day or two would agree by chance."""
    counts, days = np.abs(counts), np.abs(days)
    telling = np.maximum(counts, days) > 2 * _SLACK + 1  # False where either is NaN
    agreeing = np.count_nonzero(np.abs(counts - days)[telling] <= _SLACK)
    return bool(agreeing >= max(_FEWEST_ROWS, _LEAST_SHARE * np.count_nonzero(telling)))
