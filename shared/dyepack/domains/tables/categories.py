"""Give a cell of a category the value of a similar row."""

from collections.abc import Sequence

import numpy as np

from dyepack.tabular.columns import Column, Mask, Rows, groups_of, spread
from dyepack.tabular.roles import FEW_VALUES, scale_of

_SAMPLE_ROWS = 5000
_MOST_PREDICTORS = 3
_LEAST_GAIN = 0.004
_RAREST = 0.02  # among the similar rows
_MOST_CHECKED = 40


def is_function_of(column: Column, source: Column) -> bool:
    """Whether the source's value decides it, as a code decides its label."""
    rows = np.flatnonzero(~source.blank[source.codes])
    rows = rows[spread(len(rows), 4 * _SAMPLE_ROWS)]
    values, pairs = (
        groups_of([c.codes[rows] for c in some], len(rows)) for some in ([source], [source, column])
    )
    unusual = len(rows) - np.bincount(column.codes[rows], minlength=1).max()
    return bool(unusual >= 10 and _commonest(values, pairs) >= len(rows) - unusual // 100)


def donors(
    column: Column, others: Sequence[Column], equal: Sequence[Column], rows: Rows, draws: np.ndarray
) -> Rows:
    """For each of these rows, a similar one with another value, or −1.

    Similar rows agree in the few `others` that best predict the column, and in all of `equal`.
    """
    total = len(column.codes)
    predictors = _predictors(column, others)
    group = groups_of([*(c.codes for c in equal), *map(_classes, predictors)], total)
    cell = groups_of((group, column.codes), total)
    sizes, members = np.bincount(group), np.argsort(group, kind="stable")
    common = np.bincount(cell)[cell] >= np.maximum(2, _RAREST * sizes[group])
    usable = common & ~column.blank[column.codes]
    # One draw, though it may give the same value: then each value gains as many cells as it loses.
    place = draws.astype(np.int64) * sizes[group[rows]] >> 32
    donor = members[(np.cumsum(sizes) - sizes)[group[rows]] + place]
    fits = usable[donor] & usable[rows] & (column.codes[donor] != column.codes[rows])
    found = np.where(fits, donor, -1)
    for other in [c for c in others if len(c.labels) <= FEW_VALUES][:_MOST_CHECKED]:
        found[~_seen_together(column, other, rows, found)] = -1
    return found


def _commonest(values: Rows, pairs: Rows) -> int:
    """How many rows have the pair that is commonest with their value."""
    most = np.zeros(values.max(initial=0) + 1, np.int64)
    np.maximum.at(most, values, np.bincount(pairs)[pairs])
    return int(most.sum())


def _classes(column: Column) -> np.ndarray:
    """Its values, or which fifth each lies in."""
    scale = scale_of(column)
    if not scale or len(column.labels) <= 4 * FEW_VALUES:
        return column.codes
    edges = np.quantile(scale.sample, (0.2, 0.4, 0.6, 0.8))
    return np.where(np.isnan(scale.values), -1, np.searchsorted(edges, scale.values))[column.codes]


def _predictors(column: Column, others: Sequence[Column]) -> list[Column]:
    rows = spread(len(column.codes), _SAMPLE_ROWS)
    classes = {other: _classes(other)[rows] for other in others}

    def merit(group: Rows) -> float:
        """The chance that another row of the group has the same value. Rows alone count as 0."""
        cell = groups_of((group, column.codes[rows]), len(rows))
        return float(
            np.mean((np.bincount(cell)[cell] - 1) / np.maximum(np.bincount(group)[group] - 1, 1))
        )

    chosen: list[Column] = []
    group = np.zeros(len(rows), np.int64)
    while classes and len(chosen) < _MOST_PREDICTORS:
        split = {other: groups_of((group, codes), len(rows)) for other, codes in classes.items()}
        best = max(split, key=lambda other: merit(split[other]))
        if merit(split[best]) < merit(group) + _LEAST_GAIN:
            break
        chosen.append(best)
        group = split[best]
    return chosen


def _seen_together(column: Column, other: Column, rows: Rows, donor: Rows) -> Mask:
    seen = np.zeros((len(column.labels), len(other.labels)), bool)
    seen[column.codes, other.codes] = True
    return seen[column.codes[donor], other.codes[rows]]
