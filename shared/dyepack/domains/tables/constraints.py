"""What holds a measurement in place: bands, equal or bounding cells, and all that predicts it."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from dyepack.domains.tables.numeric import NumericColumns, logarithm
from dyepack.domains.tables.regression import fit
from dyepack.tabular.columns import Column, Floats, Mask, Rows, spread
from dyepack.tabular.digests import mixed
from dyepack.tabular.roles import FEW_VALUES, Role

_BAND_ROWS = 4000
_MOST_INDICATORS = 30
_MOST_LAGGED = 10
# Rates such as a share paid or a tip are whole multiples of this.
_RATE_STEP = 0.05


@dataclass(frozen=True)
class ColumnConstraints:
    """Those of one column."""

    column: Column
    bands: list[Column]  # each says in which stretch the value lies
    cuts: Floats  # (2, cuts), ascending: between these two values, one of the bands changes
    tied: list[Column]  # in some rows the value is a round multiple of one of these
    bounds: list[tuple[Column, int]]  # it does not pass one of these, so many rows further on
    echoes: list[tuple[Column, int]]  # it often equals one of these, so many rows further on

    def allow(self, numbers: NumericColumns, rows: Rows, new: Floats) -> Mask:
        old = numbers.at(self.column, rows)
        low, high = np.minimum(old, new), np.maximum(old, new)
        allowed = np.searchsorted(self.cuts[0], high) <= np.searchsorted(self.cuts[1], low, "right")
        for other in self.tied:
            steps = numbers.scales[self.column].step, numbers.scales[other].step
            allowed &= ~_in_ratio(old, numbers.at(other, rows), *steps)
        for other, by in self.bounds:  # The other may move too, and they must not meet half way.
            gap = np.abs(numbers.at(other, (rows + by) % len(other.codes)) - old)
            allowed &= ~(2 * (high - low) > gap * (1 - 1e-9))
        for other, by in self.echoes:
            allowed &= old != numbers.at(other, (rows + by) % len(other.codes))
        return allowed


def find_constraints(
    numbers: NumericColumns, column: Column, rows: Rows, linked: Collection[Column]
) -> ColumnConstraints:
    """`rows` has one row of each group that moves as one. The `linked` columns move with it."""
    others = [other for other in numbers.roles if other is not column and other not in linked]
    bands, cuts = _bands(numbers, column, others, rows[spread(len(rows), _BAND_ROWS)])
    compared = [
        other
        for other in numbers.beside(column)
        if other not in linked and len(other.labels) > FEW_VALUES
    ]
    own, table = numbers.table([column]), numbers.table(compared)
    step, steps = numbers.scales[column].step, np.array([numbers.scales[c].step for c in compared])
    known = np.count_nonzero(~np.isnan(own + table), axis=0)
    shift = 3 * max(step, 1e-4 * numbers.scales[column].spread)
    ties, by_chance = (_in_ratio(own + by, table, step, steps).sum(axis=0) for by in (0, shift))
    tied = ties > 3 * by_chance + 0.02 * known + 4
    passing = np.minimum((own > table).sum(axis=0), (own < table).sum(axis=0))
    near = (np.abs(own - table) < numbers.scales[column].spread / 2).sum(axis=0)
    bounding = (passing == 0) & (near > 5)
    tied_to = [compared[i] for i in np.flatnonzero(tied)]
    bounds = [(compared[i], 0) for i in np.flatnonzero(bounding)]
    bounds += [(column, -1), (column, 1)] * _runs_one_way(numbers, column)
    return ColumnConstraints(
        column, bands, cuts, tied_to, bounds, list(_echoes(numbers, column, compared))
    )


def _runs_one_way(numbers: NumericColumns, column: Column) -> bool:
    """Whether it nearly always rises from row to row, or falls, as where it sorts each group."""
    below = numbers.at(column, (numbers.rows + 1) % len(column.codes))
    turns = np.sign(np.nan_to_num(below - numbers.at(column, numbers.rows)))
    count = np.count_nonzero(turns)
    return bool(count > 2 * FEW_VALUES and abs(turns.sum()) > 0.6 * count)


def _echoes(
    numbers: NumericColumns, column: Column, others: Sequence[Column]
) -> Iterator[tuple[Column, int]]:
    """As a spell starts when the one above it ends."""
    own, step = numbers.target(column), numbers.scales[column].step
    for other, by in product(others[:_MOST_INDICATORS], (-1, 1)):
        beside = numbers.at(other, (numbers.rows + by) % len(column.codes))
        by_chance = np.count_nonzero(np.abs(own + 2 * step - beside) < step / 2)
        if np.count_nonzero(own == beside) > 3 * by_chance + 0.03 * len(own) + 4:
            yield other, by


def slack_of(
    numbers: NumericColumns, column: Column, linked: Collection[Column]
) -> tuple[float, float]:
    """By how much a recipient's best model of it would miss: in its units, and as a share of it.

    The model knows the other columns, but for the `linked` ones, and the rows above and below.
    """
    others = [other for other in numbers.beside(column) if other not in linked]
    measured = [other for other in others if numbers.roles[other] == Role.MEASUREMENT]
    beside = [
        numbers.at(other, (numbers.rows + by) % len(column.codes))
        for other in (column, *(measured if len(measured) < _MOST_LAGGED else ()))
        for by in (-1, 1)
    ]
    few = [c for c in numbers.roles if 1 < len(c.labels) <= FEW_VALUES and c not in linked]
    indicators = [c.codes[numbers.rows] == code for c in few for code in range(1, len(c.labels))]
    table, target = np.column_stack((numbers.table(others), *beside)), numbers.target(column)
    fits = (
        fit(form(target), np.column_stack((form(table), *indicators[:_MOST_INDICATORS])), 1)
        for form in (np.asarray, logarithm)
    )
    plain, relative = (found.error if found else np.inf for found in fits)
    return plain, relative


def _in_ratio(a: Floats, b: Floats, step_a: float, step_b: float | Floats) -> Mask:
    """Where the smaller is a round share of the larger, and that is unlikely to be chance."""
    small, large = np.minimum(np.abs(a), np.abs(b)), np.maximum(np.abs(a), np.abs(b))
    share = np.rint(small / np.where(large > 0, large, np.nan) / _RATE_STEP) * _RATE_STEP
    half_step = 0.51 * np.where(np.abs(a) < np.abs(b), step_a, step_b)
    telling = (share == 1) | ((share > 0) & (large * _RATE_STEP > 10 * half_step))
    return telling & (np.abs(small - share * large) <= half_step)


def _bands(
    numbers: NumericColumns, column: Column, others: Sequence[Column], rows: Rows
) -> tuple[list[Column], Floats]:
    rows = rows[np.argsort(mixed(rows, 0))]  # Equal values must not stand in the file's order.
    values = numbers.at(column, rows)
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    values, rows = values[order], rows[order]
    bands, cuts, everywhere = [], [np.empty((2, 0))], np.array([[-np.inf], [np.inf]])
    if _keeps_step(values, rows.astype(np.float64)):  # The file is sorted by it.
        return [], everywhere
    for other in others:
        if numbers.roles[other] in (Role.TEXT, Role.ID) and _quotes(other, column, rows):
            return [other], everywhere
        codes = other.codes[rows]
        filled = ~other.blank[codes]
        if other in numbers.scales and _keeps_step(values[filled], numbers.at(other, rows[filled])):
            return [other], everywhere
        if (found := _cuts(values[filled], codes[filled])) is not None:
            bands.append(other)
            cuts.append(found)
        # A question may be asked only from some age on.
        if not filled.all() and (found := _cuts(values, filled.astype(np.int32))) is not None:
            cuts.append(found)
    return bands, np.sort(np.concatenate(cuts, axis=1))


def _keeps_step(values: Floats, other: Floats) -> bool:
    """Whether the other rises or falls with every rise of the values, as a rank does."""
    turns = np.sign(np.diff(other)[np.diff(values) > 0])
    return len(turns) > FEW_VALUES and abs(np.nansum(turns)) > 0.9 * len(turns)


def _quotes(text: Column, column: Column, rows: Rows) -> bool:
    """Whether the text has the value in it, as "BP 120/80" has."""
    rows = rows[spread(len(rows), 100)]
    pairs = zip(text.texts.at(text.codes[rows]), column.texts.at(column.codes[rows]), strict=True)
    quoting = sum(
        bool(re.search(rf"(?<![\d.]){re.escape(x)}0*(?!\d)", y)) for y, x in pairs if x in y
    )
    return 4 * quoting > len(rows)


def _cuts(values: Floats, codes: np.ndarray) -> Floats | None:
    changes = np.count_nonzero(np.diff(codes))
    if not changes or 2 * changes > len(codes):
        return None
    counts = np.unique(codes, return_counts=True)[1]
    by_chance = len(codes) - counts @ counts / len(codes)
    if changes > 2 * len(counts) + 0.1 * by_chance or 2 * changes + 6 > by_chance:
        return None
    usual = np.r_[True, (codes[1:-1] == codes[2:]) | (codes[:-2] != codes[2:]), True]
    values, at = values[usual], np.flatnonzero(np.diff(codes[usual]))
    # A change among equal values holds that value in place.
    return np.array([np.minimum(values[at], np.nextafter(values[at + 1], -np.inf)), values[at + 1]])
