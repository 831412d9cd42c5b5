"""Mark a column of categories, by giving a cell the value of a similar row."""

from collections.abc import Sequence

import numpy as np

from dyepack.tabular.columns import Column, Rows, groups_of, spread
from dyepack.tabular.roles import FEW_VALUES, scale_of

_SAMPLE_ROWS = 5000
_MOST_PREDICTORS = 3
_LEAST_GAIN = 0.004
_RAREST = 0.02  # a value with a smaller share of the similar rows is neither given nor taken
_MOST_CHECKED = 40


def is_function_of(column: Column, source: Column) -> bool:
    """Tell whether the value of `source` decides that of `column`, as a code decides its label."""
    rows = np.flatnonzero(~source.blank[source.codes])
    rows = rows[spread(len(rows), 4 * _SAMPLE_ROWS)]
    values = groups_of([source.codes[rows]], len(rows))
    pairs = groups_of([values, column.codes[rows]], len(rows))
    commonest_pair = np.zeros(values.max(initial=0) + 1, np.int64)
    np.maximum.at(commonest_pair, values, np.bincount(pairs)[pairs])
    unusual = len(rows) - np.bincount(column.codes[rows], minlength=1).max()
    return bool(unusual >= 10 and commonest_pair.sum() >= len(rows) - unusual // 100)


def find_donors(
    column: Column, others: Sequence[Column], equal: Sequence[Column], rows: Rows, draws: np.ndarray
) -> Rows:
    """For each of `rows`, pick a similar row with another value in `column`, or else −1.

    Similar rows agree in all the `equal` columns, and in the few `others` that best predict
    `column`. `draws` holds 32 secret bits for each row, which choose among the similar rows.
    """
    total = len(column.codes)
    group = groups_of([*(c.codes for c in equal), *_best_predictors(column, others)], total)
    cell = groups_of((group, column.codes), total)
    sizes, members = np.bincount(group), np.argsort(group, kind="stable")
    common = np.bincount(cell)[cell] >= np.maximum(2, _RAREST * sizes[group])
    usable = common & ~column.blank[column.codes]
    # One draw, though it may give the same value: then each value gains as many cells as it loses.
    place = draws.astype(np.int64) * sizes[group[rows]] >> 32
    donor = members[(np.cumsum(sizes) - sizes)[group[rows]] + place]
    fits = usable[donor] & usable[rows] & (column.codes[donor] != column.codes[rows])
    # The new value must already occur beside each of the row's other categories.
    for other in [c for c in others if len(c.labels) <= FEW_VALUES][:_MOST_CHECKED]:
        seen = np.zeros((len(column.labels), len(other.labels)), bool)
        seen[column.codes, other.codes] = True
        fits &= seen[column.codes[donor], other.codes[rows]]
    return np.where(fits, donor, -1)


def _classes(column: Column) -> np.ndarray:
    """Return a class for each row: its value's code, or its quintile if there are many numbers."""
    scale = scale_of(column)
    if not scale or len(column.labels) <= 4 * FEW_VALUES:
        return column.codes
    edges = np.quantile(scale.sample, (0.2, 0.4, 0.6, 0.8))
    return np.where(np.isnan(scale.values), -1, np.searchsorted(edges, scale.values))[column.codes]


def _best_predictors(column: Column, others: Sequence[Column]) -> list[np.ndarray]:
    """Choose up to three `others` that best predict `column`, one at a time.

    Return for each an array with every row's class: its value's code, or its quintile.
    """
    rows = spread(len(column.codes), _SAMPLE_ROWS)
    classes = {other: _classes(other)[rows] for other in others}

    def purity(group: Rows) -> float:
        """Return the chance that another row of a row's group has the same value."""
        cell = groups_of((group, column.codes[rows]), len(rows))
        peers = np.maximum(np.bincount(group)[group] - 1, 1)
        return float(np.mean((np.bincount(cell)[cell] - 1) / peers))

    chosen: list[np.ndarray] = []
    group = np.zeros(len(rows), np.int64)
    while classes and len(chosen) < _MOST_PREDICTORS:
        split = {other: groups_of((group, codes), len(rows)) for other, codes in classes.items()}
        best = max(split, key=lambda other: purity(split[other]))
        if purity(split[best]) < purity(group) + _LEAST_GAIN:
            break
        chosen.append(_classes(best))
        group = split[best]
    return chosen
