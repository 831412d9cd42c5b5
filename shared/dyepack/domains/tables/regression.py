"""Fit one column of numbers to others, on a sample, in a way that exceptions do not spoil."""

from dataclasses import dataclass

import numpy as np

from dyepack.tabular.columns import Floats, Mask, Rows

_MOST_FEATURES = 64
_RIDGE = 1e-12
_LEAST_T_SQUARED = 16


@dataclass(frozen=True)
class Fit:
    features: Rows
    weights: Floats
    offset: float
    residuals: Floats  # for each row; NaN where a value is lacking

    @property
    def error(self) -> float:
        """The standard deviation of the residuals, were they normal, allowing for overfitting."""
        sizes = np.abs(self.residuals[~np.isnan(self.residuals)])
        return float(
            1.48 * np.median(sizes) * len(sizes) / max(len(sizes) - 2 * len(self.features), 1)
        )


def fit(target: Floats, table: Floats, rounds: int, *, prune: bool = False) -> Fit | None:
    """`table` is (rows, features), with NaN for blanks. Each round sets the worst rows aside."""
    features, rows = _complete(target, table)
    if not len(features):
        return None
    x, y = table[rows][:, features], target[rows]
    kept = np.ones(len(y), bool)
    for _ in range(rounds):
        misses = np.abs(y - _predicted(x, y, kept))
        kept = misses <= np.quantile(misses, 0.75)
    if prune:
        # The rows that were set aside only for their rounding are taken in again.
        misses = np.abs(y - _predicted(x, y, kept))
        kept = misses <= 4 * np.quantile(misses, 0.6) + 1e-9 * y.std()
        needed = _needed(x[kept], y[kept])
        features, x = features[needed], x[:, needed]
    if not len(features):
        return None
    weights = np.linalg.lstsq(_standard(x, kept)[kept], y[kept] - y[kept].mean())[0] / _size(
        x[kept]
    )
    offset = float(y[kept].mean() - x[kept].mean(axis=0) @ weights)
    return Fit(features, weights, offset, target - offset - table[:, features] @ weights)


def _complete(target: Floats, table: Floats) -> tuple[Rows, Mask]:
    """As many features as leave enough rows with no blank."""
    rows, present = ~np.isnan(target), ~np.isnan(table)
    least = max(0.4 * rows.sum(), 10)
    varies = np.fmax.reduce(table[rows], initial=-np.inf) > np.fmin.reduce(
        table[rows], initial=np.inf
    )
    features: list[int] = []
    for feature in np.argsort(-present[rows].sum(axis=0), kind="stable").tolist():
        left = rows & present[:, feature]
        if varies[feature] and left.sum() >= max(least, 4 * len(features) + 4):
            rows = left
            features.append(feature)
        if len(features) == _MOST_FEATURES:
            break
    return np.array(features, np.int64), rows


def _standard(x: Floats, kept: Mask | slice) -> Floats:
    return (x - x[kept].mean(axis=0)) / _size(x[kept])


def _size(x: Floats) -> Floats:
    """Infinite for a feature that does not vary, which so gets no weight."""
    size = x.std(axis=0)
    return np.where(size > 1e-12 * np.abs(x[0]), size, np.inf)


def _predicted(x: Floats, y: Floats, kept: Mask) -> Floats:
    x, mean = _standard(x, kept), y[kept].mean()
    gram = x[kept].T @ x[kept] + _RIDGE * len(y) * np.eye(x.shape[1])
    return x @ np.linalg.solve(gram, x[kept].T @ (y[kept] - mean)) + mean


def _needed(x: Floats, y: Floats) -> Rows:
    """The features that are left when the least useful is dropped, for as long as that is free."""
    x, y = _standard(x, slice(None)), y - y.mean()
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
