"""Read the time of each row of a table, from one column or from a date and a time of day."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.trail import parse_time
from dyepack.domains.locations.sphere import Floats, Ints
from dyepack.tabular.columns import Column, groups_of
from dyepack.tabular.values import DAY_FIRST, MONTH_FIRST, read_time

_LONGEST_TIME_OF_DAY = 15  # characters
_SERIAL = re.compile(r"[2-6]\d{4}[.,]\d{5,}")  # a spreadsheet's days
_SERIAL_OF_1970 = 25_569


@dataclass(frozen=True)
class Clock:
    """The times of a table's rows, in seconds, under each way of reading its dates."""

    names: tuple[str, ...]  # of its columns, the date first
    readings: list[Floats]  # two, where day and month cannot be told apart

    def times(self, lines: Ints) -> Floats:
        """Return each row's time in seconds, with day and month in their likelier order.

        `lines` numbers each row's individual or trip.
        """
        return min(self.readings, key=lambda times: _implausibility(times, lines))

    def in_doubt(self, lines: Ints) -> str | None:
        """Return the date column's name if day and month cannot be told apart, or else None.

        That is so if both readings parse, and both leave rows out of order. `lines` numbers each
        row's individual or trip.
        """
        faults = [_implausibility(times, lines) for times in self.readings]
        unclear = len(faults) > 1 and all(
            not unread and out_of_order for unread, out_of_order, _ in faults
        )
        return self.names[0] if unclear else None


def read_clock(columns: Sequence[Column], rows: int, order_column: str | None = None) -> Clock:
    """Read each row's time from the columns named as times, or else the most varied dates.

    An `order_column` that ends in "dmy" or "mdy" settles whether the day or the month comes first.
    """
    dates = [c for c in columns if names.plain(c.name) in ("date", "utcdate")][:1]
    chosen = dates + [c for c in columns if names.is_time(c.name)][:1]
    if not chosen:
        dated = [c for c in columns if c.numbers is None and c.times and len(c.labels) > 1]
        chosen = sorted(dated, key=lambda c: -len(c.labels))[:1]
    if not chosen:
        return Clock((), [np.full(rows, np.nan)])
    column = chosen[-1]
    if len(chosen) == 2 and max(map(len, column.labels)) <= _LONGEST_TIME_OF_DAY:
        codes = groups_of((c.codes for c in chosen), len(column.codes))
        firsts = np.unique(codes, return_index=True)[1]
        parts = zip(*(c.texts.at(c.codes[firsts]) for c in chosen), strict=True)
        column = Column("", [*map(" ".join, parts)], codes.astype(np.int32))
    readings = column.times or {
        order: np.array([_cell_seconds(label, order) for label in column.labels])
        for order in (DAY_FIRST, MONTH_FIRST)
    }
    stated = readings.get((order_column or "")[-3:].lower())
    kept = readings.values() if stated is None else [stated]
    return Clock(tuple(c.name for c in chosen), [times[column.codes] for times in kept])


def _cell_seconds(label: str, order: str) -> float:
    """Convert a date, a time or a spreadsheet's count of days to seconds since 1970, or NaN.

    `order` says whether the day or the month comes first.
    """
    if _SERIAL.fullmatch(label):
        return round((float(label.replace(",", ".")) - _SERIAL_OF_1970) * 86_400, 1)
    time = evident if not math.isnan(evident := parse_time(label)) else read_time(label, order)
    return math.nan if time is None else time


def _implausibility(times: Floats, lines: Ints) -> tuple[int, int, float]:
    """Score times by (rows unread, rows out of order, seconds spanned). The lowest is best.

    `lines` numbers each row's individual or trip, within which times are compared.
    """
    by_line = lines.argsort(kind="stable")
    gaps = np.diff(times[by_line])[np.diff(lines[by_line]) == 0]
    out_of_order = min((gaps < 0).sum(), (gaps > 0).sum())
    return int(np.isnan(times).sum()), int(out_of_order), float(np.nansum(np.abs(gaps)))
