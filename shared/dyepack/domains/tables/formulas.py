"""Find the columns that are computed from others in the same row: sums, products and powers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.tables.numeric import NumericColumns, logarithm
from dyepack.domains.tables.regression import fit
from dyepack.tabular.columns import Column, Floats, Mask
from dyepack.tabular.roles import FEW_VALUES, Role

# Whether logarithms are taken, of the result and of the sources.
_FORMS = ((False, False), (True, True), (False, True))
_LEAST_OBEYING = 0.7
_FEW_SOURCES = 4
_FLOAT_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Formula:
    result: Column
    sources: list[Column]
    weights: Floats
    offset: float
    form: tuple[bool, bool]
    step: float  # of the result
    source_steps: Floats  # 0 for a source that is not rounded, such as a count
    exact: bool = False  # it was computed from the sources as they are written

    def of(self, sources: Floats) -> Floats:
        """`sources` is (rows, sources)."""
        total = (logarithm(sources) if self.form[1] else sources) @ self.weights + self.offset
        return np.exp(total.clip(max=200)) if self.form[0] else total

    def holds(self, result: Floats, sources: Floats) -> Mask:
        slack = 0 if self.exact else self.rounding(sources)
        allowed = 0.55 * (self.step + slack) + _FLOAT_ERROR * (np.abs(result) + abs(self.offset))
        return np.abs(result - self.of(sources)) <= allowed

    def rounding(self, sources: Floats) -> Floats:
        """How far the result moves when each source moves by one step."""
        steps = self.source_steps / (np.where(sources > 0, sources, np.nan) if self.form[1] else 1)
        shift = (steps * np.ones_like(sources)) @ np.abs(self.weights)
        return shift * self.of(sources) if self.form[0] else shift


def find_formulas(numbers: NumericColumns, computed: Collection[Column] = ()) -> list[Formula]:
    """Each comes after those of its sources.

    A relation can be solved for any of its columns, so the likeliest result is taken first.
    `computed` are those that the file itself works out.
    """
    results = [c for c in numbers.scales if len(c.labels) > FEW_VALUES]
    results = [column for column in results if numbers.roles[column] != Role.DATE]
    found: list[Formula] = []

    def best_for(result: Column) -> Formula | None:
        unusable = followers(result, found)
        return _formula(numbers, result, [c for c in numbers.beside(result) if c not in unusable])

    waiting = {result: formula for result in results if (formula := best_for(result))}
    while waiting:
        chosen = min(
            reversed(waiting.values()), key=lambda f: (f.result not in computed, _doubt(f, numbers))
        )
        found.append(waiting.pop(chosen.result))
        for result, formula in list(waiting.items()):
            if set(formula.sources) & set(followers(result, found)):
                del waiting[result]
                waiting |= {result: again} if (again := best_for(result)) else {}
    return sorted(found, key=lambda formula: -len(followers(formula.result, found)))


def followers(column: Column, formulas: Sequence[Formula]) -> list[Column]:
    """The columns that are computed from this one, at any remove."""
    reached = [column]
    for source in reached:
        reached += [f.result for f in formulas if source in f.sources and f.result not in reached]
    return reached[1:]


def _formula(numbers: NumericColumns, result: Column, others: list[Column]) -> Formula | None:
    scale, target, table = numbers.scales[result], numbers.target(result), numbers.table(others)
    found = []
    for form in _FORMS:
        y, x = logarithm(target) if form[0] else target, logarithm(table) if form[1] else table
        rough = fit(y, x, 2)
        if not rough:
            continue
        promising = 0.25 * np.nanstd(y) if form[0] else 20 * scale.step + 0.03 * scale.spread
        if rough.error > promising:
            continue
        close = fit(y, x, 6, prune=True)
        if not close or not _is_simple(close.weights):
            continue
        sources = [others[feature] for feature in close.features]
        steps = [numbers.scales[c].step * (numbers.roles[c] == Role.MEASUREMENT) for c in sources]
        near = Formula(
            result, sources, close.weights, close.offset, form, scale.step, np.array(steps)
        )
        known = ~np.isnan(close.residuals)
        values = target[known], table[known][:, close.features]
        obeying = near.holds(*values).mean()
        exactly = replace(near, exact=True).holds(*values).mean()
        tight = np.median(np.abs(values[0] - near.of(values[1]))) < 0.1 * scale.spread
        if obeying >= _LEAST_OBEYING and tight and 3 * known.sum() > np.isfinite(target).sum():
            found.append((exactly, obeying, replace(near, exact=bool(exactly > 0.9 * obeying))))
    return max(found, key=lambda each: (round(each[0], 2), each[1]))[2] if found else None


def _is_simple(weights: Floats) -> bool:
    """Many sources make a sum or a mean. With other weights, they are just columns much alike."""
    ratios = np.abs(weights) / np.abs(weights).min()
    return len(weights) <= _FEW_SOURCES or bool((np.abs(ratios - np.rint(ratios)) < 0.05).all())


def _doubt(formula: Formula, numbers: NumericColumns) -> tuple[bool, bool, bool, int, int]:
    """A result is exact, written at least as finely as its sources, and more often a sum.

    A difference that is mostly 0 is a part of a sum. Taken as the result, it would hold every
    other part in place wherever it is 0.
    """
    subtracted = int((formula.weights < 0).sum())
    is_part = bool(subtracted and np.mean(numbers.scales[formula.result].sample == 0) > 0.5)
    rounding = np.nanmedian(formula.rounding(numbers.table(formula.sources)))
    written = formula.step > _FLOAT_ERROR * numbers.scales[formula.result].spread
    coarseness = round(np.log2(formula.step / rounding)) if written and rounding > 0 else 0
    movable = numbers.roles[formula.result] == Role.MEASUREMENT
    return is_part, not formula.exact, not movable, coarseness, subtracted
