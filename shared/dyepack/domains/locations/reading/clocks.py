"""The time of each row of a table: from one column, or from a date and a time of day."""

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
    names: tuple[str, ...]  # of its columns, the date first
    readings: list[Floats]  # two, where day and month cannot be told apart

    def times(self, lines: Ints) -> Floats:
        """By the reading that takes the most rows, then keeps most in order, then spans least."""
        return min(self.readings, key=lambda times: _faults(times, lines))

    def in_doubt(self, lines: Ints) -> str | None:
        """The column of dates, if the order of the rows may depend on how it is read."""
        faults = [_faults(times, lines) for times in self.readings]
        unclear = len(faults) > 1 and all(not unread and late for unread, late, _ in faults)
        return self.names[0] if unclear else None


def read_clock(columns: Sequence[Column], rows: int, order_column: str | None = None) -> Clock:
    """Columns are chosen by name, or else the one of dates that tells the most rows apart."""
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
        order: np.array([_time(label, order) for label in column.labels])
        for order in (DAY_FIRST, MONTH_FIRST)
    }
    stated = readings.get((order_column or "")[-3:].lower())
    kept = readings.values() if stated is None else [stated]
    return Clock(tuple(c.name for c in chosen), [times[column.codes] for times in kept])


def _time(label: str, order: str) -> float:
    if _SERIAL.fullmatch(label):
        return round((float(label.replace(",", ".")) - _SERIAL_OF_1970) * 86_400, 1)
    time = evident if not math.isnan(evident := parse_time(label)) else read_time(label, order)
    return math.nan if time is None else time


def _faults(times: Floats, lines: Ints) -> tuple[int, int, float]:
    by_line = lines.argsort(kind="stable")
    gaps = np.diff(times[by_line])[np.diff(lines[by_line]) == 0]
    late = min((gaps < 0).sum(), (gaps > 0).sum())
    return int(np.isnan(times).sum()), int(late), float(np.nansum(np.abs(gaps)))
