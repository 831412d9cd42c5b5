"""Fit the increasing or decreasing map that took a column of the original to one of the leak.

A fit sees the values that a mark could have written, which are the same for all recipients. It
never sees which of them a copy has.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dyepack.tabular.columns import Floats, Mask, spread
from dyepack.tabular.linkage.joins import occurrence_numbers
from dyepack.tabular.scales import last_place

type _Function = Callable[[Floats], Floats]

# What an analyst may apply before shifting and scaling, each with its inverse and its name.
FORMS: dict[str, tuple[_Function, _Function, str]] = {
    "x": (np.positive, np.positive, "rescaled"),
    "ln(x)": (np.log, np.exp, "logged"),
    "ln(1 + x)": (np.log1p, np.expm1, "logged"),
    "√x": (np.sqrt, np.square, "raised to a power"),
    "x²": (np.square, np.sqrt, "raised to a power"),
    "1/x": (np.reciprocal, np.reciprocal, "inverted"),
}

_FORMULA_ROWS = 2000
_ROUNDS = 7
_WINDOW = 9  # cells, for a running median
_FEWEST_FOR_CURVE = 30
# By how much the mean logarithm of the errors must fall to prefer a freer map: one that is not the
# identity, a formula that is not linear, and a curve.
_LEAD_OF_MAP, _LEAD_OF_FORM, _LEAD_OF_CURVE = 0.1, 0.05, 0.2
_NEGLIGIBLE = 0.003  # of the column's spread
_POINTS_SHOWN = 9
_CELLS_IN_PART = 120
_ALIKE = 1.5  # the parts' errors may differ by this factor by chance


@dataclass(frozen=True)
class Cells:
    """One column's numbers in the matched rows. Only `marked` may hold NaN."""

    leaked: Floats
    original: Floats
    marked: Floats  # what a mark would have written

    def __len__(self) -> int:
        return len(self.leaked)

    def __getitem__(self, kept: np.ndarray | slice) -> Cells:
        return Cells(self.leaked[kept], self.original[kept], self.marked[kept])

    def nearer(self, restored: Floats) -> Floats:
        """Return each cell's original or marked value, whichever is nearer to `restored`."""
        is_marked = np.abs(restored - self.marked) < np.abs(restored - self.original)
        return np.where(is_marked, self.marked, self.original)

    def errors(self, restored: Floats) -> Floats:
        """Return how far each `restored` value lies from the nearer of its cell's two values."""
        return np.nan_to_num(np.abs(restored - self.nearer(restored)), nan=1e100, posinf=1e100)

    def outside(self, restored: Floats) -> Floats:
        """Return how far each `restored` value lies beyond its cell's two, or less than 0."""
        low, high = np.fmin(self.original, self.marked), np.fmax(self.original, self.marked)
        return np.maximum(low - restored, restored - high)

    def thinned(self) -> Cells:
        """Return the cells with fewer of a value that most share, which would outvote the rest."""
        return self[occurrence_numbers(self.original) < max(len(self) // 25, 3)]

    def errors_at(self, values: Floats, fitted: Map) -> Floats:
        """Estimate the standard deviation of each of these restored `values`, from near cells."""
        cells = self.thinned()
        if isinstance(fitted, Curve):
            errors = _held_out_errors(cells, fitted.original[0] <= fitted.original[-1])
        else:
            errors = cells.errors(fitted.restore(cells.leaked))
        if not errors.any():
            return np.zeros(len(values))
        # The nearer of two values is nearer than the true one, so this is more than one deviation.
        sizes = local_quantiles(cells.original, errors, 0.75, values)
        return sizes + _NEGLIGIBLE / 10 * cells.width

    @property
    def width(self) -> float:
        """The range of the middle of the original's values."""
        return float(np.ptp(np.quantile(self.original, (0.3, 0.7))) or np.ptp(self.original))

    def are_unchanged(self, exactly: bool = False) -> bool:
        """Tell whether the leak has the original's numbers or their marks, or averages of those.

        Unless it must have them `exactly`, they may also be rounded or cut.
        """
        outside = self.outside(self.leaked)
        varied = self.original != np.median(self.original)  # A scaled 0 is 0 still.
        outside = outside[varied] if varied.any() else outside
        if (is_equal := np.mean(outside <= 0) >= 0.8) or exactly:
            return bool(is_equal)
        unit = last_place(self.leaked, self.leaked)[varied if varied.any() else slice(None)]
        return bool(np.mean(outside < unit) >= 0.9 and np.median(unit) < np.ptp(self.original) / 2)


@dataclass(frozen=True)
class Formula:
    """The map leak = offset + factor × form(original)."""

    form: str = "x"
    offset: float = 0.0
    factor: float = 1.0

    def restore(self, leaked: Floats) -> Floats:
        """Return the original's numbers for these leaked ones."""
        with np.errstate(all="ignore"):
            return FORMS[self.form][1]((leaked - self.offset) / self.factor)

    def __str__(self) -> str:
        # What a fit leaves of an offset of 0 is rounding error.
        offset = f"{self.offset:.9g} + " * (abs(self.offset) > 1e-9 * abs(self.factor))
        return f"{offset}{self.factor:.9g} × {self.form}".replace("+ -", "- ")


@dataclass(frozen=True, eq=False)
class Curve:
    """A map with no formula, which joins points by straight lines."""

    leaked: Floats  # ascending
    original: Floats

    def restore(self, leaked: Floats) -> Floats:
        """Return the original's numbers for these leaked ones."""
        return np.asarray(np.interp(leaked, self.leaked, self.original))

    def __str__(self) -> str:
        # The points lie between the cells and are rounded, so that they are nobody's values.
        places = (np.arange(_POINTS_SHOWN) + 1) / (_POINTS_SHOWN + 1)
        leaked = np.quantile(self.leaked, places)
        points = zip(self.restore(leaked), leaked, strict=True)
        return "a curve through " + ", ".join(f"{x:.3g} → {y:.3g}" for x, y in points)


type Map = Formula | Curve
IDENTITY = Formula()


def fit_map(cells: Cells, is_increasing: bool) -> Map:
    """Return the simplest map that takes the original's `cells` to the leak's.

    Up to a third of the cells may come from rows that were matched wrongly.
    """
    if cells.are_unchanged():
        return IDENTITY
    cells = cells.thinned()
    some = cells[spread(len(cells), _FORMULA_ROWS)]
    negligible, luck = _NEGLIGIBLE * some.width + 1e-300, 2 / len(some) ** 0.5

    def misfit(errors: Floats, floor: float = negligible) -> float:
        return float(np.log(np.minimum(errors, 1000 * negligible) + floor).mean())

    fits = [(misfit(some.errors(some.leaked)), IDENTITY)]
    for formula in _formulas(some):
        lead = _LEAD_OF_MAP + luck + _LEAD_OF_FORM * (formula.form != "x")
        fits.append((misfit(some.errors(formula.restore(some.leaked))) + lead, formula))
    best = min(fits, key=lambda fit: fit[0])[1]
    restored = best.restore(some.leaked)
    with np.errstate(invalid="ignore"):
        rounding = np.abs(
            best.restore(some.leaked + last_place(some.leaked, some.leaked) / 2) - restored
        )
        is_exact = np.mean(some.outside(restored) <= rounding + negligible) >= 0.9
        # A wrong formula errs the same way for neighbouring values, and noise does not.
        signs = np.sign(restored - some.original)[np.argsort(some.original, kind="stable")]
        is_noise = np.mean(signs[1:] * signs[:-1]) < luck
    if is_exact or is_noise or len(cells) < _FEWEST_FOR_CURVE:
        return best
    # A curve often hits a whole number exactly, so it is judged on the scale of the errors.
    errors = some.errors(restored)
    floor = float(np.median(errors)) + negligible
    lead = misfit(errors, floor) - misfit(_held_out_errors(cells, is_increasing), floor)
    return _curve(cells, is_increasing) if lead > _LEAD_OF_CURVE + luck / 2 else best


def local_quantiles(places: Floats, sizes: Floats, level: float, wanted: Floats) -> Floats:
    """Return for each `wanted` place a quantile of the `sizes` whose `places` lie around it."""
    parts = np.array_split(np.argsort(places), np.clip(len(places) // _CELLS_IN_PART, 1, 8))
    middles = [places[part[len(part) // 2]] for part in parts]
    quantiles = [np.sort(sizes[part])[int(level * len(part))] for part in parts]
    if max(quantiles) < _ALIKE * min(quantiles):
        return np.full(len(wanted), np.mean(quantiles))
    return np.asarray(np.interp(np.nan_to_num(wanted), middles, quantiles))


def _held_out_errors(cells: Cells, is_increasing: bool) -> Floats:
    """Return each cell's error under a curve that was fitted to the other half of the cells."""
    errors = np.empty(len(cells))
    for half in (0, 1):
        own, curve = cells[half::2], _curve(cells[1 - half :: 2], is_increasing)
        errors[half::2] = own.errors(curve.restore(own.leaked))
    return errors


def _formulas(cells: Cells) -> list[Formula]:
    """Fit an offset and a factor for every form at once, by least squares on the cells that fit."""
    cells = cells[np.argsort(cells.original, kind="stable")]
    leaked, half = cells.leaked, len(cells) // 2
    with np.errstate(all="ignore"):
        plain, marked = (
            np.array([form(values) for form, _, _ in FORMS.values()])
            for values in (cells.original, cells.marked)
        )
        plain[~np.isfinite(plain)] = np.nan
        slopes = (leaked[-half:] - leaked[:half]) / (plain[:, -half:] - plain[:, :half])
        factor = _medians(slopes)
        offset = _medians(leaked - factor * plain)
        for _ in range(_ROUNDS):
            gaps = [np.abs(leaked - offset - factor * values) for values in (plain, marked)]
            errors, nearer = np.fmin(*gaps), np.where(gaps[1] < gaps[0], marked, plain)
            # A cell that lies well between its two values may be an average of copies.
            errors[np.maximum(*gaps) < 0.9 * np.abs(factor * (marked - plain))] = np.nan
            kept = errors <= 4 * _medians(errors) + 1e-13 * np.abs(leaked).max()
            offset, factor = _lines(nearer, leaked, kept, factor)
    fits = zip(FORMS, offset[:, 0].tolist(), factor[:, 0].tolist(), strict=True)
    return [Formula(*fit) for fit in fits if np.isfinite(fit[1:]).all() and fit[2]]


def _lines(x: Floats, y: Floats, kept: Mask, slope: Floats) -> tuple[Floats, Floats]:
    """Return the offset and slope of y on each row of x. A row with one value keeps its `slope`."""
    shares, x = kept / kept.sum(axis=1, keepdims=True), np.where(kept, x, 0)
    mean_x, mean_y = ((shares * values).sum(axis=1, keepdims=True) for values in (x, y))
    weighted = shares * (x - mean_x)
    variance = (weighted * (x - mean_x)).sum(axis=1, keepdims=True)
    covariance = (weighted * (y - mean_y)).sum(axis=1, keepdims=True)
    slope = np.where(variance > 1e-24 * mean_x**2, covariance / variance, slope)
    return mean_y - slope * mean_x, slope


def _medians(values: Floats) -> Floats:
    """Return the median of each row's finite values, as a column."""
    finite = np.isfinite(values)
    ordered = np.sort(np.where(finite, values, np.nan), axis=1)
    return np.take_along_axis(ordered, finite.sum(axis=1, keepdims=True) // 2, axis=1)


def _curve(cells: Cells, is_increasing: bool) -> Curve:
    """Fit any monotone map by a running median, which leaves cells in order as they are."""
    from scipy.optimize import isotonic_regression  # It is slow to load, and seldom needed.

    cells = cells[np.argsort(cells.leaked, kind="stable")]
    leaked, firsts, counts = np.unique(cells.leaked, return_index=True, return_counts=True)
    tie, values = np.repeat(np.arange(len(leaked)), counts), cells.original
    for _ in range(3):
        middles = values[np.lexsort((values, tie))][firsts + counts // 2]
        windows = sliding_window_view(np.pad(middles[tie], _WINDOW // 2, "edge"), _WINDOW)
        smooth = np.sort(windows, axis=1)[:, _WINDOW // 2]
        values = cells.nearer(smooth)
    fitted = isotonic_regression(
        smooth[firsts + counts // 2], weights=counts, increasing=is_increasing
    )
    return Curve(leaked, fitted.x)
