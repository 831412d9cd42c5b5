"""Keep a test's flags true: a result stays high, low or normal, whether or not a column says so."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.domains.tables.missing_codes import outlying_codes
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.tabular.columns import Column, Floats, Mask, Rows
from dyepack.tabular.roles import FEW_VALUES, Role, role_of

_NUMBER = r"(-?\d+(?:[.,]\d+)?)"
_RANGE = re.compile(rf"{_NUMBER} ?(?:-|–|to|\.\.|, ) ?{_NUMBER}|[<>≤≥]=? ?{_NUMBER}")
_MOST_RANGES = 100


@dataclass(frozen=True)
class Flags:
    """The cuts and reference ranges that the values of one test must not cross."""

    column: Column
    cuts: Floats  # shape (2, cuts): each lies between a lower and an upper value
    limits: list[Column]  # the row's other numbers, among which is any reference range

    def allow(self, numbers: NumericColumns, rows: Rows, new: Floats) -> Mask:
        """Tell for each of `rows` whether its `new` value surely keeps every flag."""
        old = numbers.at(self.column, rows)
        low, high = np.minimum(old, new), np.maximum(old, new)
        starts, ends = np.sort(self.cuts, axis=1)
        allowed = np.searchsorted(starts, high) <= np.searchsorted(ends, low, "right")
        for other in self.limits:
            # A limit that may move too is approached less than half the way.
            reach = new + (new - old) * (numbers.roles.get(other) == Role.MEASUREMENT)
            allowed &= ~_changes_side(old, reach, numbers.at(other, rows))
        return allowed

    def are_broken(self, numbers: NumericColumns, rows: Rows, new: Floats) -> Mask:
        """Tell for each of `rows` whether its `new` value surely contradicts a flag or a range."""
        old = numbers.at(self.column, rows)
        low, high = np.minimum(old, new)[:, None], np.maximum(old, new)[:, None]
        broken = ((low <= self.cuts[0]) & (high >= self.cuts[1])).any(axis=1)
        for other in self.limits:
            if numbers.roles.get(other) != Role.MEASUREMENT:
                broken |= _changes_side(old, new, numbers.at(other, rows))
        return broken


def find_flags(
    numbers: NumericColumns, column: Column, others: Sequence[Column], limits: list[Column]
) -> Flags:
    """Return the limits that one test's values in `column` must not cross, as from high to normal.

    `numbers` has that test's rows. The cuts are found from flags and written ranges in the columns
    `others`, and `limits` are numeric columns that may hold a reference range.
    """
    values = numbers.at(column, numbers.rows)
    values[np.isin(values, outlying_codes(np.unique(values[~np.isnan(values)])))] = np.nan
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    values, rows, cuts = values[order], numbers.rows[order], [np.empty((2, 0))]
    classes = []
    for other in others:
        used, codes = np.unique(other.codes[rows], return_inverse=True)
        if 1 < len(used) <= FEW_VALUES:
            classes.append(codes)
        if not other.amounts and role_of(other) != Role.ID and len(used) <= _MOST_RANGES:
            bounds = np.array([*_bounds_in(other.texts.at(used))], float)
            cuts.append(np.nextafter(bounds, [[-np.inf], [np.inf]]))
    for codes in classes:
        # A cut may depend on another column, such as sex.
        strata = (np.zeros_like(codes), *(x for x in classes if x is not codes))
        found = (_cuts_within(values, codes, stratum) for stratum in strata)
        cuts += [next((x for x in found if x is not None), cuts[0])]
    return Flags(column, np.concatenate(cuts, axis=1), limits)


def _bounds_in(labels: Sequence[str]) -> Iterator[float]:
    """Yield the numbers of ranges that are written as text, such as "3.5-5.0" or "<200"."""
    for match in filter(None, map(_RANGE.search, labels)):
        yield from (float(number.replace(",", ".")) for number in match.groups() if number)


def _cuts_within(values: Floats, codes: Rows, strata: Rows) -> Floats | None:
    """Return where `codes` change along each stratum's sorted `values`; None unless in ranges."""
    order = np.argsort(strata, kind="stable")
    values, codes, same_stratum = values[order], codes[order], np.diff(strata[order]) == 0
    at = np.flatnonzero((np.diff(codes) != 0) & same_stratum)
    # One flag for "abnormal" comes twice, and a rounded value may lie on both sides of a cut.
    changes = len(np.unique(values[at] + 1j * strata[order][at]))
    if not 0 < changes <= (codes.max() + 2) * (strata.max() + 1):
        return None
    if strata.any() and 4 * changes > len(values):
        return None
    return np.array([np.minimum(values[at], np.nextafter(values[at + 1], -np.inf)), values[at + 1]])


def _changes_side(old: Floats, new: Floats, limit: Floats) -> Mask:
    """Tell where a move reaches, leaves or passes a limit. A blank is no limit."""
    return np.abs(np.sign(old - limit) - np.sign(new - limit)) > 0
