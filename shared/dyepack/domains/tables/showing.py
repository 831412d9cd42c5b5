"""Tell which of an earlier release's marks would plainly show in a table, and so are not inherited.

A recipient who holds both releases sees a mark that is dropped. So a mark is kept unless it makes
the data wrong, even where no new mark would be put.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from dyepack.domains.tables.cell_edits import CellEdits, by_column, joined
from dyepack.domains.tables.group_profile import GroupProfile
from dyepack.domains.tables.hidden_factors import HiddenFactor
from dyepack.domains.tables.profile import TableProfile
from dyepack.tabular.columns import Floats, Mask, Rows, places_in


def showing_sites(
    profile: TableProfile, edits: Sequence[CellEdits], sites: int, by_test: Collection[int]
) -> Mask:
    """Flag each site whose edits would show. The edits' points number the sites.

    `by_test` has the places of the columns whose earlier marks are known to suit each test.
    """
    shows = np.zeros(sites, bool)
    for place, own in by_column(edits).items():
        edit, column = joined(own), profile.columns[place]
        if column in profile.day_counts:
            shows[edit.points] = True
        elif column in profile.by:
            shows[edit.points[_shows_in_test(profile, edit, place in by_test)]] = True
    for formula in profile.formulas:
        if isinstance(formula, HiddenFactor):
            for points in _breaking(profile, formula, edits):
                shows[points] = True
    return shows


def _shows_in_test(profile: TableProfile, edit: CellEdits, was_by_test: bool) -> Mask:
    """Tell for each cell whether it breaks a flag, or was moved as if all tests were one."""
    column, shows = profile.columns[edit.column], np.full(len(edit.rows), not was_by_test)
    for test, cells in profile.relations_of(column, edit.rows):
        if not isinstance(test, GroupProfile) or column not in test.linked_columns:
            continue
        rows, new = edit.rows[cells], edit.values[cells]
        if was_by_test:
            shows[cells] = test.flags(column).are_broken(test.numbers, rows, new)
        else:
            old, perturber = test.numbers.at(column, rows), test.perturber(column)
            fits = perturber.blends_in(old, new) & perturber.is_small_move(old, new)
            shows[cells] = ~(fits & test.allows(column, rows, new))
    return shows


def _breaking(
    profile: TableProfile, formula: HiddenFactor, edits: Sequence[CellEdits]
) -> Iterator[Rows]:
    """Yield the sites that take a row's hidden factor off its grid."""
    columns = formula.result, *formula.sources
    own = {c: [x for x in edits if profile.columns[x.column] is c] for c in columns}
    for edit in (edit for some in own.values() for edit in some):
        old = [profile.numbers.at(column, edit.rows) for column in columns]
        new = [
            _written_with(edit, own[c], x, profile.table.rows)
            for c, x in zip(columns, old, strict=True)
        ]
        held, holds = (formula.holds(result, source[:, None]) for result, source in (old, new))
        yield edit.points[held & ~holds]


def _written_with(edit: CellEdits, others: Sequence[CellEdits], old: Floats, rows: int) -> Floats:
    """Return a column's `old` values in an edit's rows, as the same sites' `others` change them."""
    values, wanted = old.copy(), edit.points.astype(np.int64) * rows + edit.rows
    for other in others:
        cells = other.points.astype(np.int64) * rows + other.rows
        order = np.argsort(cells)
        found = places_in(cells[order], wanted)
        values[found >= 0] = other.values[order[found[found >= 0]]]
    return values
