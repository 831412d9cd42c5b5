"""Linear regression that tolerates blanks, and rows that are exceptions to the rule."""

from dataclasses import dataclass

import numpy as np

from dyepack.tabular.columns import Floats, Mask, Rows

_MOST_FEATURES = 64
_RIDGE = 1e-12
_LEAST_T_SQUARED = 16


@dataclass(frozen=True)
class Fit:
    """A fitted linear model: the target is about `table[:, features] @ weights + offset`."""

    features: Rows
    weights: Floats
    offset: float
    residuals: Floats  # for each row; NaN where a value is missing

    @property
    def error(self) -> float:
        """A robust estimate of the residuals' standard deviation, corrected for overfitting."""
        sizes = np.sort(np.abs(self.residuals[~np.isnan(self.residuals)]))
        median = (sizes[(len(sizes) - 1) // 2] + sizes[len(sizes) // 2]) / 2
        freedom = max(len(sizes) - 2 * len(self.features), 1)
        return float(1.48 * median * len(sizes) / freedom)


def fit(target: Floats, table: Floats, rounds: int, *, prune: bool = False) -> Fit | None:
    """Fit `target` to the columns of `table`, in which NaN is a blank. None if no column is usable.

    Each of the `rounds` fits again without the quarter of the rows that fit worst. With `prune`,
    columns that add nothing significant are dropped.
    """
    features, rows = _usable_features(target, table)
    if not len(features):
        return None
    x, y = table[rows][:, features], target[rows]
    kept = np.ones(len(y), bool)
    for _ in range(rounds):
        misses = np.abs(y - _predict(x, y, kept))
        kept = misses <= _upper_quartile(misses)
    if prune:
        # The rows that were set aside only for their rounding are taken in again.
        misses = np.abs(y - _predict(x, y, kept))
        kept = misses <= 4 * np.quantile(misses, 0.6) + 1e-9 * y.std()
        needed = _significant_features(x[kept], y[kept])
        features, x = features[needed], x[:, needed]
    if not len(features):
        return None
    (standard, means, deviations), mean = _standardised(x[kept]), y[kept].mean()
    weights = np.linalg.lstsq(standard, y[kept] - mean)[0] / deviations
    offset = float(mean - means @ weights)
    return Fit(features, weights, offset, target - offset - table[:, features] @ weights)


def most_features(rows: int) -> int:
    """Return how many columns a fit to so many rows can use."""
    return min(rows // 4, _MOST_FEATURES)


def _usable_features(target: Floats, table: Floats) -> tuple[Rows, Mask]:
    """Choose as many varying columns of `table` as leave enough rows with no blank.

    Return their indexes, and a mask of those rows.
    """
    rows, present = ~np.isnan(target), ~np.isnan(table)
    least = max(0.4 * rows.sum(), 10)
    highest = np.fmax.reduce(table[rows], initial=-np.inf)
    varies = highest > np.fmin.reduce(table[rows], initial=np.inf)
    features: list[int] = []
    filled, count = present[rows].sum(axis=0), int(rows.sum())
    is_full, order = filled == count, np.argsort(-filled, kind="stable")
    for feature in order[varies[order]].tolist():
        if len(features) >= most_features(count):
            break
        left = rows if is_full[feature] else rows & present[:, feature]
        if (kept := int(np.count_nonzero(left))) >= max(least, 4 * len(features) + 4):
            rows, count = left, kept
            features.append(feature)
    return np.array(features, np.int64), rows


def _upper_quartile(values: Floats) -> float:
    """Return the greatest of the values that is not above their 75th percentile."""
    place = 3 * (len(values) - 1) // 4
    return float(np.partition(values, place)[place])


def _standardised(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return `x` with columns of mean 0 and standard deviation 1, their means and their deviations.

    A constant column's deviation is given as infinity, so that it gets no weight.
    """
    means = x.sum(axis=0) / len(x)
    centred = x - means
    deviations = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(x))
    deviations[~(deviations > 1e-12 * np.abs(x[0]))] = np.inf
    return centred / deviations, means, deviations


def _predict(x: Floats, y: Floats, kept: Mask) -> Floats:
    """Predict `y` in every row from a least-squares fit to the `kept` rows."""
    (standard, means, deviations), known = _standardised(x[kept]), y[kept]
    gram, mean = standard.T @ standard, known.sum() / len(known)
    gram.flat[:: len(gram) + 1] += _RIDGE * len(y)
    return (x - means) @ (np.linalg.solve(gram, standard.T @ (known - mean)) / deviations) + mean


def _significant_features(x: Floats, y: Floats) -> Rows:
    """Drop the least useful column of `x` until all are significant, and return those left."""
    x, y = _standardised(x)[0], y - y.mean()
    gram, moments = x.T @ x + _RIDGE * len(y) * np.eye(x.shape[1]), x.T @ y
    left = np.arange(x.shape[1])
    while len(left):
        inverse = np.linalg.inv(gram[np.ix_(left, left)])
        weights = inverse @ moments[left]
        variance = np.mean((y - x[:, left] @ weights) ** 2) * len(y) / max(len(y) - len(left), 1)
        worth = weights**2 / np.diag(inverse)
        if worth.min() > _LEAST_T_SQUARED * variance + 1e-13 * (y @ y):
            break
        left = np.delete(left, worth.argmin())
    return left
