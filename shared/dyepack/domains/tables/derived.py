"""Given some moved cells, move all that is computed from them."""

from dataclasses import dataclass, field

import numpy as np

from dyepack.domains.tables.cell_edits import CellEdits
from dyepack.domains.tables.formulas import Formula, followers
from dyepack.domains.tables.profile import TableProfile
from dyepack.domains.tables.totals import Total
from dyepack.tabular.columns import Column, Floats, Mask, Rows
from dyepack.tabular.roles import Role

_MOST_FOLLOWED = 0.15  # of the spread of a column that follows, unless the owner set the moves


@dataclass
class DerivedEdits:
    shows: Mask  # for each moved cell: something cannot follow it, so that the mark would show
    edits: list[CellEdits] = field(default_factory=list)


def move_derived(profile: TableProfile, moved: CellEdits) -> DerivedEdits:
    source = profile.columns[moved.column]
    found = DerivedEdits(np.zeros(len(moved.rows), bool))
    if source not in profile.numbers.scales:
        return found
    new, reached = {source: moved.values}, followers(source, profile.formulas)
    for formula in profile.formulas:
        if formula.result in reached:
            new[formula.result] = _recomputed(profile, formula, moved.rows, new, found)
            _add(profile, found, formula.result, moved, moved.rows, new[formula.result])
    in_formulas = {column for f in profile.formulas for column in (f.result, *f.sources)}
    for total in profile.totals:
        if total.amount is source and not {total.amount, total.result} & in_formulas:
            _carry(profile, total, moved, found)
        elif total.amount in new or total.result in new:
            found.shows[:] = True
    return found


def _recomputed(
    profile: TableProfile,
    formula: Formula,
    rows: Rows,
    new: dict[Column, Floats],
    found: DerivedEdits,
) -> Floats:
    numbers = profile.numbers
    old = numbers.at(formula.result, rows)
    before = np.column_stack([numbers.at(column, rows) for column in formula.sources])
    after = np.column_stack([new.get(c, before[:, i]) for i, c in enumerate(formula.sources)])
    result = formula.of(after) + (0 if formula.exact else old - formula.of(before))
    obeys, unmoved = formula.holds(old, before), (before == after).all(axis=1)
    # A product with a factor of 0 has no logarithm, and needs none.
    free = np.isnan(old) | unmoved | ((old == 0) & (before == 0).any(axis=1) & formula.form[0])
    found.shows |= ~obeys & ~free
    return np.where(obeys & ~free, profile.perturber(formula.result).rounded(result, old), old)


def _carry(profile: TableProfile, total: Total, moved: CellEdits, found: DerivedEdits) -> None:
    numbers, rows = profile.numbers, moved.rows
    signs, following = total.steps(numbers)
    after = following[rows]
    shift = signs[rows] * (moved.values - numbers.at(total.amount, rows))
    found.shows |= (after < 0) | (signs[rows] * signs[after] == 0)
    old = numbers.at(total.result, rows)
    _add(
        profile,
        found,
        total.result,
        moved,
        rows,
        profile.perturber(total.result).rounded(old + shift, old),
    )
    old, perturber = numbers.at(total.amount, after), profile.perturber(total.amount)
    new = perturber.rounded(old - signs[after] * shift, old)
    found.shows |= ~perturber.passes(old, new)
    _add(profile, found, total.amount, moved, after, new)


def _add(
    profile: TableProfile,
    found: DerivedEdits,
    column: Column,
    moved: CellEdits,
    rows: Rows,
    new: Floats,
) -> None:
    old = profile.numbers.at(column, rows)
    changed = (rows >= 0) & (np.abs(new - old) > 0)
    if not profile.may_follow(column):
        found.shows |= changed
        return
    scale, fitting = profile.numbers.scales[column], profile.perturber(column).holds(old, new)
    if (
        not any(profile.named.values())
        and profile.roles[profile.columns[moved.column]] == Role.MEASUREMENT
    ):
        found.shows |= changed & (
            np.abs(new - old) > max(_MOST_FOLLOWED * scale.spread, 1.5 * scale.step)
        )
    found.shows |= changed & ~(
        fitting & profile.constraints(column).allow(profile.numbers, rows, new)
    )
    edit = CellEdits(profile.columns.index(column), rows, moved.points, new, follows=True)
    edit = edit.where(changed & fitting)
    found.edits.append(edit.where(np.argsort(edit.rows, kind="stable")))
