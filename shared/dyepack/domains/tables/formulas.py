"""Find the columns that are computed from others: formulas within a row, and running totals."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from dyepack.domains.tables.hidden_factors import HiddenFactor, find_hidden_factor
from dyepack.domains.tables.numeric import NumericColumns, logarithm
from dyepack.domains.tables.regression import fit
from dyepack.domains.tables.screening import may_add_up
from dyepack.tabular.columns import Column, Floats, Mask, Rows
from dyepack.tabular.roles import FEW_VALUES, Role

# Whether to take logarithms of the result and of the sources: a sum, a product, a logarithm.
_FORMS = ((False, False), (True, True), (False, True))
# The least share of the rows that must obey a formula, and a running total.
_FORMULA_SHARE, _TOTAL_SHARE = 0.7, 0.5
_TOTAL_SAMPLE_ROWS = 2000
_FEW_SOURCES, _FEW_AMOUNTS = 4, 80
_MANY_COLUMNS = 500
_FLOAT_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Formula:
    """How one column is computed from others in its row: a weighted sum, perhaps of logarithms.

    Methods take the sources' values as a matrix of shape (rows, sources).
    """

    result: Column
    sources: list[Column]
    weights: Floats
    offset: float
    log_result: bool  # the sum gives the logarithm of the result
    log_sources: bool  # the sum is over the logarithms of the sources
    step: float  # to which the result is rounded
    source_steps: Floats  # the same for each source; 0 if it is not rounded, as a count is not
    exact: bool = False  # the result was computed from the sources after they were rounded
    doubt: float = (
        0.0  # how far a computed result may be off, if the formula was fitted to few rows
    )

    def compute(self, sources: Floats) -> Floats:
        """Return the unrounded result for each row."""
        total = (logarithm(sources) if self.log_sources else sources) @ self.weights + self.offset
        return np.exp(total.clip(max=200)) if self.log_result else total

    def holds(self, result: Floats, sources: Floats) -> Mask:
        """Tell for each row whether `result` obeys the formula, allowing for rounding."""
        slack = 0 if self.exact else self.rounding(sources)
        allowed = 0.55 * (self.step + slack) + _FLOAT_ERROR * (np.abs(result) + abs(self.offset))
        return np.abs(result - self.compute(sources)) <= allowed

    def follow(self, result: Floats, before: Floats, after: Floats) -> Floats:
        """Return the unrounded result once the sources have changed, or NaN if it is in doubt."""
        new = self.compute(after) + (0 if self.exact else result - self.compute(before))
        is_in_doubt = np.abs(new / self.step % 1 - 0.5) * self.step < self.doubt
        return np.where(is_in_doubt, np.nan, new)

    def rounding(self, sources: Floats) -> Floats:
        """Return how far each row's result moves when every source moves by one step."""
        sizes = np.where(sources > 0, sources, np.nan) if self.log_sources else 1
        shift = (self.source_steps / sizes * np.ones_like(sources)) @ np.abs(self.weights)
        return shift * self.compute(sources) if self.log_result else shift


type AnyFormula = Formula | HiddenFactor


def find_formulas(
    numbers: NumericColumns,
    computed: Collection[Column] = (),
    known: Sequence[AnyFormula] = (),
    *,
    hidden_factors: bool = True,
) -> list[AnyFormula]:
    """Find the table's formulas, listed so that each comes after the formulas of its sources.

    A relation can be solved for any of its columns, so the likeliest result is taken first.
    `computed` are the columns that the file itself calculates, which are the likeliest of all.
    The `known` formulas are listed without a search.
    """
    found: list[AnyFormula] = []
    uses: dict[Column, list[Column]] = {}

    def add(formula: AnyFormula) -> None:
        found.append(formula)
        for source in formula.sources:
            uses.setdefault(source, []).append(formula.result)

    def candidates(result: Column) -> list[Column]:
        circular = set(_reached(result, uses))
        return [column for column in numbers.others(result) if column not in circular]

    def best_for(result: Column) -> Formula | None:
        sources = candidates(result)
        # A fit to few rows takes only the first columns, so the likeliest get a fit of their own.
        likeliest = [column for column in numbers.partners(result) if column in sources]
        # The screen finds formulas of a few sources, and those of many sources are sums.
        forms = _FORMS[:1] if len(numbers.scales) > _MANY_COLUMNS else _FORMS
        tries = [(sources, form) for form in forms] + [(likeliest, x) for x in _FORMS if likeliest]
        fits = [each for some, x in tries if (each := _fit_formula(numbers, result, some, *x))]
        return max(fits, key=lambda x: (x[0], -len(x[1].sources)))[1] if fits else None

    for given in known:
        add(given)
    results = [
        column
        for column in numbers.scales
        if len(column.labels) > FEW_VALUES and numbers.roles[column] != Role.DATE
        if all(column is not formula.result for formula in known)
    ]
    waiting = {result: formula for result in results if (formula := best_for(result))}
    rank = cache(partial(_rank, numbers=numbers, computed=computed))
    while waiting:
        chosen = min(reversed(waiting.values()), key=rank)
        add(waiting.pop(chosen.result))
        for result, formula in list(waiting.items()):
            if result in uses and set(formula.sources) & set(_reached(result, uses)):
                del waiting[result]
                waiting |= {result: again} if (again := best_for(result)) else {}
    explained = {formula.result for formula in found}
    for result in reversed(numbers.with_role(Role.MEASUREMENT)) if hidden_factors else ():
        if result not in explained:
            sources = [c for c in candidates(result) if numbers.roles[c] != Role.DATE]
            if factor := find_hidden_factor(numbers, result, sources):
                add(factor)
    return sorted(found, key=lambda formula: -len(_reached(formula.result, uses)))


def _reached(column: Column, uses: Mapping[Column, Sequence[Column]]) -> list[Column]:
    """Return `dependants`, where `uses` lists the results computed directly from each column."""
    reached, seen = [column], {column}
    for source in reached:
        reached += (new := [result for result in uses.get(source, ()) if result not in seen])
        seen.update(new)
    return reached[1:]


def dependants(column: Column, formulas: Sequence[AnyFormula]) -> list[Column]:
    """Return the columns that `formulas` compute from `column`, directly or through others."""
    reached = [column]
    for source in reached:
        reached += [f.result for f in formulas if source in f.sources and f.result not in reached]
    return reached[1:]


def _fit_formula(
    numbers: NumericColumns,
    result: Column,
    candidates: list[Column],
    log_result: bool,
    log_sources: bool,
) -> tuple[tuple[float, float], Formula] | None:
    """Look for a formula that computes `result` from some of the `candidates`, or return None.

    It is a weighted sum, with logarithms of the result or the sources if those flags say so. Return
    its score, then the formula. The score is the shares of rows that obey it exactly, and roughly.
    """
    scale, target = numbers.scales[result], numbers.target(result)
    table = numbers.sample(candidates)
    y, x = logarithm(target) if log_result else target, logarithm(table) if log_sources else table
    if not (rough := fit(y, x, 2)):
        return None
    if rough.error > (0.25 * np.nanstd(y) if log_result else 20 * scale.step + 0.03 * scale.spread):
        return None
    close = fit(y, x, 6, prune=True)
    if not close or not _is_simple(close.weights):
        return None
    sources = [candidates[feature] for feature in close.features]
    steps = [numbers.scales[c].step * (numbers.roles[c] == Role.MEASUREMENT) for c in sources]
    form = close.weights, close.offset, log_result, log_sources
    formula = Formula(result, sources, *form, scale.step, np.array(steps))

    known = ~np.isnan(close.residuals)
    results, inputs = target[known], table[known][:, close.features]
    obeying = formula.holds(results, inputs).mean()
    exactly = replace(formula, exact=True).holds(results, inputs).mean()
    tight = np.median(np.abs(results - formula.compute(inputs))) < 0.1 * scale.spread
    if obeying >= _FORMULA_SHARE and tight and 3 * known.sum() > np.isfinite(target).sum():
        return (round(exactly, 2), obeying), replace(formula, exact=bool(exactly > 0.9 * obeying))
    return None


def _is_simple(weights: Floats) -> bool:
    """Tell whether these weights look like a formula's: few, or whole multiples of the smallest."""
    ratios = np.abs(weights) / np.abs(weights).min()
    return len(weights) <= _FEW_SOURCES or bool((np.abs(ratios - np.rint(ratios)) < 0.05).all())


def _rank(
    formula: Formula, numbers: NumericColumns, computed: Collection[Column]
) -> tuple[int, ...]:
    """Return a sort key that puts first the formula whose result is likeliest the computed column.

    A computed column is exact, written at least as finely as its sources, and more often a sum.
    """
    result, subtracted = formula.result, int((formula.weights < 0).sum())
    # A difference that is mostly 0 is a part of a sum. Taken as the result, it would hold every
    # other part in place wherever it is 0.
    is_part = bool(subtracted and np.mean(numbers.scales[result].sample == 0) > 0.5)
    rounding = np.nanmedian(formula.rounding(numbers.sample(formula.sources)))
    is_rounded = formula.step > _FLOAT_ERROR * numbers.scales[result].spread
    coarseness = round(np.log2(formula.step / rounding)) if is_rounded and rounding > 0 else 0
    immovable = numbers.roles[result] != Role.MEASUREMENT
    return result not in computed, is_part, not formula.exact, immovable, coarseness, subtracted


@dataclass(frozen=True, eq=False)
class RunningTotal:
    """A column, such as a balance, that adds up another column's amounts from row to row."""

    result: Column
    amount: Column
    order: Rows  # the rows, in the order in which they are added up

    def signs(self, numbers: NumericColumns) -> Floats:
        """Return for each row +1 if its amount was added, −1 if subtracted, and otherwise 0."""
        change = np.diff(numbers.at(self.result, self.order))
        amounts = numbers.at(self.amount, self.order[1:])
        obeyed = _adds_up(amounts, change, numbers.scales[self.result].step)
        signs = np.zeros(len(self.order))
        signs[self.order[1:]] = np.where(obeyed, np.sign(change * amounts), 0)
        return signs

    def next_rows(self) -> Rows:
        """Return for each row the next row, whose amount can take back a mark, or −1.

        Only every other row is given a next row, so that no two marks touch the same cell.
        """
        following = np.full(len(self.order), -1)
        following[self.order[1:-1:2]] = self.order[2::2]
        return following


def find_totals(numbers: NumericColumns, person: Rows) -> list[RunningTotal]:
    """Find the table's running totals. `person` gives the number of each row's person."""
    measured = numbers.with_role(Role.MEASUREMENT)
    found: list[RunningTotal] = []
    for order in _summing_orders(numbers, person) if len(measured) > 1 else ():
        values = np.array([numbers.at(column, order[:_TOTAL_SAMPLE_ROWS]) for column in measured])
        amounts, tried = np.abs(values[:, 1:]), np.arange(len(measured))
        for result, change in zip(measured, np.abs(np.diff(values)), strict=True):
            step = numbers.scales[result].step
            if len(measured) > _FEW_AMOUNTS:
                tried = np.flatnonzero(may_add_up(amounts, change, _slack(change, step)))
            filled = amounts[tried] > 0
            obeying = filled & _adds_up(amounts[tried], change, step)
            is_summed = obeying.sum(axis=1) > _TOTAL_SHARE * filled.sum(axis=1) + 5
            for amount in (measured[index] for index in tried[is_summed]):
                taken = any(t.amount in (amount, result) or t.result is amount for t in found)
                if amount is not result and not taken:
                    found.append(RunningTotal(result, amount, order))
    return found


def _adds_up(amounts: Floats, change: Floats, step: float) -> Mask:
    """Tell where a total that is rounded to `step` changed by the amount, in either direction."""
    return np.abs(np.abs(change) - np.abs(amounts)) <= _slack(change, step)


def _slack(change: Floats, step: float) -> Floats:
    """Return how far the change of a total that is rounded to `step` may be from its amount."""
    return 0.6 * step + 1e-9 * np.abs(change)


def _summing_orders(numbers: NumericColumns, person: Rows) -> Iterator[Rows]:
    """Yield the orders in which a total may run: by file, person and date, each both ways."""
    by_person = [person] if person.max() + 1 < len(person) else []
    orders = [np.arange(len(person)), *(np.argsort(key, kind="stable") for key in by_person)]
    orders += [np.lexsort((numbers.at(d), *by_person)) for d in numbers.with_role(Role.DATE)[:1]]
    for order in orders:
        yield order
        yield order[::-1]
