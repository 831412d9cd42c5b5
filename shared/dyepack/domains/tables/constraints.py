"""Limits that the other columns and rows put on how far a measurement may move unnoticed."""

import re
from bisect import bisect
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from dyepack.domains.tables.numeric import NumericColumns, logarithm
from dyepack.domains.tables.regression import fit
from dyepack.tabular.columns import Column, Floats, Mask, Rows, spread
from dyepack.tabular.digests import mixed
from dyepack.tabular.roles import FEW_VALUES, Role

_BAND_ROWS = 4000
_MOST_INDICATORS = 30
_MOST_LAGGED = 10
_MOST_PARTS = 6
_MOST_TEXTS = 20  # on either side of a column, that are searched for its values
# Rates such as a share paid or a tip are whole multiples of this.
_RATE_STEP = 0.05
_TRAILING_ZEROS = re.compile(r"(?:(\.\d*[1-9])|\.)0+$")

# A column, and how many rows below the marked cell its own cell lies.
type Neighbour = tuple[Column, int]


class Whole(NamedTuple):
    """Columns that often add up to one number, as a day's minutes do to 1,440."""

    parts: list[Column]
    total: float


class PredictionError(NamedTuple):
    """How far a recipient's best regression typically misses a column's values."""

    absolute: float  # in the column's units
    relative: float  # as a share of the value


@dataclass(frozen=True)
class ColumnConstraints:
    """Limits on how far one column's values may move."""

    column: Column
    bands: list[Column]  # columns that tell which range the value lies in, as an age group does
    band_edges: Floats  # shape (2, edges): a band changes between each lower and upper value
    in_ratio: list[Column]  # in some rows the value is a round multiple or share of one of these
    bounds: list[Neighbour]  # cells that the value never passes
    repeats: list[Neighbour]  # cells that the value often equals
    wholes: list[Whole]  # sums that the value is a part of

    def allow(self, numbers: NumericColumns, rows: Rows, new: Floats) -> Mask:
        """Tell for each of `rows` whether its `new` value keeps every constraint."""
        old = numbers.at(self.column, rows)
        low, high = np.minimum(old, new), np.maximum(old, new)
        starts, ends = self.band_edges
        allowed = np.searchsorted(starts, high) <= np.searchsorted(ends, low, "right")
        for other in self.in_ratio:
            steps = numbers.scales[self.column].step, numbers.scales[other].step
            allowed &= ~_is_round_share(old, numbers.at(other, rows), *steps)
        for other, offset in self.bounds:
            # The other cell may move too, so each may go less than half the way.
            gap = np.abs(numbers.below(other, rows, offset) - old)
            allowed &= ~(2 * (high - low) > gap * (1 - 1e-9))
        for other, offset in self.repeats:
            allowed &= old != numbers.below(other, rows, offset)
        for parts, total in self.wholes:
            gap = np.abs(sum(numbers.at(part, rows) for part in parts) - total)
            allowed &= ~(len(parts) * (high - low) > gap * (1 - 1e-9))
        return allowed


def find_constraints(
    numbers: NumericColumns, column: Column, rows: Rows, linked: Collection[Column]
) -> ColumnConstraints:
    """Find what the rest of the table says about a column's values.

    `rows` has one row of each group that moves together. The `linked` columns are ignored, since
    they move with this one.
    """
    compared = [c for c in numbers.others(column) if c not in linked and len(c.labels) > FEW_VALUES]
    return ColumnConstraints(
        column,
        *_find_bands(numbers, column, linked, rows[spread(len(rows), _BAND_ROWS)]),
        _find_ratios(numbers, column, compared),
        _find_bounds(numbers, column, compared),
        _find_repeats(numbers, column, compared),
        _find_wholes(numbers, column, linked),
    )


def prediction_error(
    numbers: NumericColumns, column: Column, linked: Collection[Column]
) -> PredictionError:
    """Measure how well a recipient could predict a column. A much smaller move goes unnoticed.

    The regression uses the rows above and below, and all other columns but the `linked` ones.
    """
    rows, others = numbers.sample_rows, [c for c in numbers.others(column) if c not in linked]
    measured = [other for other in others if numbers.roles[other] == Role.MEASUREMENT]
    lagged = [column, *(measured if len(measured) < _MOST_LAGGED else ())]
    neighbours = [numbers.sample_below(other, offset) for other in lagged for offset in (-1, 1)]
    few = (c for c in numbers.with_few_values if c not in linked)
    flags = (c.codes[rows] == code for c in few for code in range(1, len(c.labels)))
    indicators = list(islice(flags, _MOST_INDICATORS))
    table, target = np.column_stack((numbers.sample(others), *neighbours)), numbers.target(column)
    fits = (
        fit(form(target), np.column_stack((form(table), *indicators)), 1)
        for form in (np.asarray, logarithm)
    )
    return PredictionError(*(found.error if found else np.inf for found in fits))


def _find_ratios(numbers: NumericColumns, column: Column, others: list[Column]) -> list[Column]:
    """Find the columns of which this one is a round share or multiple more often than by chance."""
    own, table, scale = numbers.sample([column]), numbers.sample(others), numbers.scales[column]
    steps = np.array([numbers.scales[other].step for other in others])
    known = np.count_nonzero(~np.isnan(own + table), axis=0)
    seen, by_chance = (
        _is_round_share(own + shift, table, scale.step, steps).sum(axis=0)
        for shift in (0, 3 * max(scale.step, 1e-4 * scale.spread))
    )
    return [others[i] for i in np.flatnonzero(seen > 3 * by_chance + 0.02 * known + 4)]


def _is_round_share(a: Floats, b: Floats, step_a: float, step_b: float | Floats) -> Mask:
    """Tell where the smaller of two rounded values is a multiple of 5% of the larger.

    `step_a` and `step_b` are the steps to which `a` and `b` are rounded.
    """
    small, large = np.minimum(np.abs(a), np.abs(b)), np.maximum(np.abs(a), np.abs(b))
    share = np.rint(small / np.where(large > 0, large, np.nan) / _RATE_STEP) * _RATE_STEP
    half_step = 0.51 * np.where(np.abs(a) < np.abs(b), step_a, step_b)
    # Coarsely rounded values are near such a share by chance, so only equality counts for them.
    telling = (share == 1) | ((share > 0) & (large * _RATE_STEP > 10 * half_step))
    return telling & (np.abs(small - share * large) <= half_step)


def _find_bounds(numbers: NumericColumns, column: Column, others: list[Column]) -> list[Neighbour]:
    """Find the cells that a value comes near but never passes, as a start never passes its end.

    Return each as a column and an offset in rows. If the column nearly always rises or falls from
    row to row, the rows beside it count too.
    """
    own, table = numbers.sample([column]), numbers.sample(others)
    passing = np.minimum((own > table).sum(axis=0), (own < table).sum(axis=0))
    near = (np.abs(own - table) < numbers.scales[column].spread / 2).sum(axis=0)
    bounds = [(others[i], 0) for i in np.flatnonzero((passing == 0) & (near > 5))]
    turns = np.sign(np.nan_to_num(numbers.below(column, numbers.sample_rows, 1) - own[:, 0]))
    count = np.count_nonzero(turns)
    if count > 2 * FEW_VALUES and abs(turns.sum()) > 0.6 * count:
        bounds += [(column, -1), (column, 1)]
    return bounds


def _find_repeats(
    numbers: NumericColumns, column: Column, others: Sequence[Column]
) -> list[Neighbour]:
    """Find cells in the row above or below that often equal a value, as a stay's end and start do.

    Return each as one of the `others` columns and an offset, −1 or 1.
    """
    own, step = numbers.target(column), numbers.scales[column].step
    tried = list(product(others[:_MOST_INDICATORS], (-1, 1)))
    theirs = np.array([numbers.sample_below(*each) for each in tried]).reshape(-1, len(own))
    by_chance = (np.abs(own + 2 * step - theirs) < step / 2).sum(axis=1)
    is_often = (own == theirs).sum(axis=1) > 3 * by_chance + 0.03 * len(own) + 4
    return [tried[at] for at in np.flatnonzero(is_often)]


def _find_wholes(
    numbers: NumericColumns, column: Column, linked: Collection[Column]
) -> list[Whole]:
    """Find the runs of columns around this one whose sum is one number far more often than others.

    That may hold in too few rows for a formula. A run with another `linked` column is left to its
    formula.
    """
    columns = numbers.around(column, _MOST_PARTS - 1)
    own, table, found = numbers.sample([column])[:, 0], numbers.sample(columns), []
    at, step = columns.index(column), numbers.scales[column].step
    for first in range(max(at + 1 - _MOST_PARTS, 0), at + 1):
        for stop in range(max(at + 1, first + 2), min(first + _MOST_PARTS, len(columns)) + 1):
            parts = columns[first:stop]
            if any(part in linked and part is not column for part in parts):
                break
            sums = np.rint(table[:, first:stop].sum(axis=1) / step)
            known = np.sort(sums[~np.isnan(sums)])
            if not (known[3:] == known[:-3]).any():  # No sum occurs four times.
                continue
            values, counts = np.unique(known, return_counts=True)
            if len(counts) < 2 or counts.max() < max(counts.sum() / 10, 4 * np.sort(counts)[-2]):
                continue
            # A row of zeros or of missing codes has one sum too, but its parts do not vary.
            if len(np.unique(own[sums == (total := values[counts.argmax()])])) > FEW_VALUES:
                found.append(Whole(parts, total * step))
    return found


def _find_bands(
    numbers: NumericColumns, column: Column, linked: Collection[Column], rows: Rows
) -> tuple[list[Column], Floats]:
    """Return the columns that tell which range a value lies in, and the edges between ranges.

    An age group does so for an age. If anything gives the exact value away, one edge spans all
    numbers, so that no value may move.
    """
    rows = rows[np.argsort(mixed(rows, 0))]  # Equal values must not stand in the file's order.
    values = numbers.at(column, rows)
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    values, rows = values[order], rows[order]
    bands, edges, everywhere = [], [np.empty((2, 0))], np.array([[-np.inf], [np.inf]])
    if _is_monotonic(values, rows.astype(np.float64)):  # The file is sorted by this column.
        return [], everywhere
    place, screen = numbers.positions.__getitem__, numbers.band_screen
    at = bisect(numbers.varied_texts, place(column), key=place)
    texts = numbers.varied_texts[max(at - _MOST_TEXTS, 0) : at + _MOST_TEXTS]
    others = {*texts, *(screen.candidates(rows, values) if screen else numbers.roles)}
    for other in sorted(others.difference(linked, [column]), key=place):
        if other in texts and _quotes(other, column, rows):
            return [other], everywhere
        codes = other.codes[rows]
        filled = ~other.blank[codes]
        ranks = numbers.at(other, rows[filled]) if other in numbers.scales else None
        if ranks is not None and _is_monotonic(values[filled], ranks):
            return [other], everywhere
        if (found := _band_edges(values[filled], codes[filled])) is not None:
            bands.append(other)
            # Between "low" and "high", a blank may be the band of normal values.
            with_blanks = None if filled.all() else _band_edges(values, codes)
            edges.append(found if with_blanks is None else with_blanks)
        # A question may be asked only from some age on, so being blank can be a band too.
        if not filled.all() and (found := _band_edges(values, filled.astype(np.int32))) is not None:
            edges.append(found)
    return bands, np.sort(np.concatenate(edges, axis=1))


def _is_monotonic(values: Floats, other: Floats) -> bool:
    """Tell whether `other` nearly always moves one way as the sorted `values` rise, like a rank."""
    turns = np.sign(np.diff(other)[np.diff(values) > 0])
    return len(turns) > FEW_VALUES and abs(np.nansum(turns)) > 0.9 * len(turns)


def _quotes(text: Column, column: Column, rows: Rows) -> bool:
    """Tell whether a column of text often contains its row's value, as "BP 120/80" does."""
    rows = rows[spread(len(rows), 100)]
    # A column of decimals may write 13.000 where the text has 13.
    values = (_TRAILING_ZEROS.sub(r"\1", cell) for cell in column.texts.at(column.codes[rows]))
    pairs = zip(text.texts.at(text.codes[rows]), values, strict=True)
    quoting = sum(
        value in note and bool(re.search(rf"(?<![\d.]){re.escape(value)}0*(?!\d)", note))
        for note, value in pairs
    )
    return 4 * quoting > len(rows)


def _band_edges(values: Floats, codes: np.ndarray) -> Floats | None:
    """Return where `codes` change along the sorted `values`; None if they form no ranges."""
    changes = np.count_nonzero(np.diff(codes))
    if not changes or 2 * changes > len(codes):
        return None
    counts = np.unique(codes, return_counts=True)[1]
    by_chance = len(codes) - counts @ counts / len(codes)
    if changes > 2 * len(counts) + 0.1 * by_chance or 2 * changes + 6 > by_chance:
        return None
    # A lone code between two equal ones is an exception, and makes no edge.
    usual = np.r_[True, (codes[1:-1] == codes[2:]) | (codes[:-2] != codes[2:]), True]
    values, at = values[usual], np.flatnonzero(np.diff(codes[usual]))
    # A change among equal values holds that value in place.
    return np.array([np.minimum(values[at], np.nextafter(values[at + 1], -np.inf)), values[at + 1]])
