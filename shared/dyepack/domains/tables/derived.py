"""When a mark moves a value, move every value that is computed from it."""

import numpy as np

from dyepack.domains.tables.cell_edits import CellEdits, joined
from dyepack.domains.tables.formulas import AnyFormula, RunningTotal, dependants
from dyepack.domains.tables.profile import TableProfile
from dyepack.domains.tables.relations import Relations
from dyepack.tabular.columns import Column, Floats, Rows
from dyepack.tabular.roles import Role

_LARGEST_MOVE = 0.15  # as a share of a derived column's spread, unless the owner set the moves


class DerivedEdits:
    """The edits that keep derived columns true when the cells of `moved` change."""

    def __init__(self, profile: Relations, moved: CellEdits) -> None:
        self._profile, self._moved = profile, moved
        self.edits: list[CellEdits] = []
        # For each moved cell: whether a derived value cannot follow, so that the mark would show.
        self.shows = np.zeros(len(moved.rows), bool)

    def recompute(self, formula: AnyFormula, new: dict[Column, Floats]) -> Floats:
        """Recompute a formula's column in the moved rows, record those edits, and return its
        values.

        `new` has the new values of the source columns that changed.
        """
        numbers, rows = self._profile.numbers, self._moved.rows
        old = numbers.at(formula.result, rows)
        before = np.column_stack([numbers.at(column, rows) for column in formula.sources])
        after = np.column_stack([new.get(c, before[:, i]) for i, c in enumerate(formula.sources)])
        result = formula.follow(old, before, after)
        # A product with a factor of 0 has no logarithm, and stays 0.
        zero_product = (old == 0) & (before == 0).any(axis=1) & formula.log_result
        affected = ~(np.isnan(old) | (before == after).all(axis=1) | zero_product)
        obeys = formula.holds(old, before) & ~np.isnan(result)
        self.shows |= affected & ~obeys
        rounded = self._profile.perturber(formula.result).rounded(result, old)
        values = np.where(affected & obeys, rounded, old)
        self._add(formula.result, rows, values)
        return values

    def rebalance(self, total: RunningTotal) -> None:
        """Move a running total with its amount, and the next amount back so that no more move."""
        profile, rows = self._profile, self._moved.rows
        signs, next_rows = total.signs(profile.numbers), total.next_rows()[rows]
        shift = signs[rows] * (self._moved.values - profile.numbers.at(total.amount, rows))
        self.shows |= (next_rows < 0) | (signs[rows] * signs[next_rows] == 0)
        old = profile.numbers.at(total.result, rows)
        self._add(total.result, rows, profile.perturber(total.result).rounded(old + shift, old))
        old, amounts = profile.numbers.at(total.amount, next_rows), profile.perturber(total.amount)
        new = amounts.rounded(old - signs[next_rows] * shift, old)
        self.shows |= ~amounts.blends_in(old, new)
        self._add(total.amount, next_rows, new)

    def _add(self, column: Column, rows: Rows, new: Floats) -> None:
        """Record `new` values for these rows of a derived column.

        A mark is flagged in `shows` if such a change is not allowed, or would stand out.
        """
        profile, numbers = self._profile, self._profile.numbers
        old = numbers.at(column, rows)
        changed = (rows >= 0) & (np.abs(new - old) > 0)
        if column in profile.kept or profile.roles[column] != Role.MEASUREMENT:
            self.shows |= changed
            return
        in_range = profile.perturber(column).stays_in_range(old, new)
        is_code = profile.perturber(column).is_missing_code
        allowed = in_range & profile.allows(column, rows, new) & ~is_code(old) & ~is_code(new)
        allowed &= np.abs(new - old) <= profile.largest_moves.get(column, np.inf) * (1 + 1e-9)
        source_role = profile.roles[profile.columns[self._moved.column]]
        if source_role == Role.MEASUREMENT and not profile.largest_moves:
            scale = numbers.scales[column]
            allowed &= np.abs(new - old) <= max(_LARGEST_MOVE * scale.spread, 1.5 * scale.step)
        self.shows |= changed & ~allowed
        edit = CellEdits(profile.places[column], rows, self._moved.points, new, follows=True)
        edit = edit.where(changed & in_range)
        self.edits.append(edit.where(np.argsort(edit.rows, kind="stable")))


def move_derived(profile: TableProfile, moved: CellEdits) -> DerivedEdits:
    """Return the edits that keep formulas and running totals true when the cells `moved` change.

    The result also flags the moved cells that a derived value would give away.
    """
    derived = DerivedEdits(profile, moved)
    for relations, cells in profile.relations_of(profile.columns[moved.column], moved.rows):
        some = _move_derived_in(relations, moved.where(cells))
        derived.shows[cells] = some.shows
        derived.edits += some.edits
    if profile.columns[moved.column] in profile.by:
        places = dict.fromkeys(edit.column for edit in derived.edits)
        derived.edits = [joined([x for x in derived.edits if x.column == at]) for at in places]
    return derived


def _move_derived_in(profile: Relations, moved: CellEdits) -> DerivedEdits:
    """Return the edits that keep derived columns true, for `moved` cells of one test or of none.

    `profile` has the formulas that hold in their rows.
    """
    source, derived = profile.columns[moved.column], DerivedEdits(profile, moved)
    if source not in profile.numbers.scales:
        return derived
    new, reached = {source: moved.values}, dependants(source, profile.formulas)
    for formula in profile.formulas:
        if formula.result in reached:
            new[formula.result] = derived.recompute(formula, new)
    for total in (total for total in profile.totals if {total.amount, total.result} & new.keys()):
        in_formulas = {column for f in profile.formulas for column in (f.result, *f.sources)}
        if total.amount is source and not {total.amount, total.result} & in_formulas:
            derived.rebalance(total)
        else:
            derived.shows[:] = True
    return derived
