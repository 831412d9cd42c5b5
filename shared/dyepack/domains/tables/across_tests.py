"""Find the results in a long table that are computed from other rows, as BMI is from a weight.

The tests are laid side by side, with a row for each occasion, and searched for formulas as the
columns of any table are.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dyepack.domains.tables.attributes import Key
from dyepack.domains.tables.formulas import find_formulas
from dyepack.domains.tables.group_profile import GroupProfile
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.tabular.columns import Column, Floats, Rows, groups_of, spread
from dyepack.tabular.roles import Role

_MOST_TESTS, _MOST_COLUMNS = 80, 12
_SAMPLE_OCCASIONS = 1500


def rows_in_formulas(
    groups: Sequence[GroupProfile], roles: Mapping[Column, Role], person: Key | None
) -> list[Rows]:
    """Return each test's rows that take part in a formula with other tests of the same occasion."""
    found = [group.rows[:0] for group in groups]
    largest = sorted(range(len(groups)), key=lambda at: -len(groups[at].rows))[:_MOST_TESTS]
    tests = {at: groups[at] for at in largest if groups[at].sources}
    if len(tests) < 2 or (occasions := _occasions([*tests.values()], roles, person)) is None:
        return found
    count = max(int(each.max()) for each in occasions) + 1
    sampled, cells, present = spread(count, _SAMPLE_OCCASIONS), {}, {}
    for (at, test), occasion in zip(tests.items(), occasions, strict=True):
        values = np.full(count, np.nan)
        values[occasion] = test.numbers.at(test.sources[0], test.rows)
        column = _column_of(values[sampled])
        cells[column], present[column] = (at, occasion), ~np.isnan(values)
    numbers = NumericColumns(dict.fromkeys(cells, Role.MEASUREMENT), np.arange(len(sampled)))
    for formula in find_formulas(numbers, hidden_factors=False):
        for column in (formula.result, *formula.sources):
            at, occasion = cells[column]
            found[at] = np.union1d(found[at], groups[at].rows[present[formula.result][occasion]])
    return found


def _occasions(
    tests: Sequence[GroupProfile], roles: Mapping[Column, Role], person: Key | None
) -> list[Rows] | None:
    """Number the occasions, such as a person's visits, at which each test is made about once.

    Return the numbers for each test's rows, or None if no column tells such occasions apart.
    """
    rows = np.concatenate([test.rows for test in tests])
    sizes = [len(test.rows) for test in tests]
    test_of_row = np.repeat(np.arange(len(tests)), sizes)
    whose = person.leader[rows] if person else np.zeros(len(rows), np.int64)
    columns = [c for c in roles if roles[c] != Role.MEASUREMENT and not c.is_unique]
    columns.sort(key=lambda column: roles[column] != Role.DATE)
    for column in columns[:_MOST_COLUMNS]:
        occasion = groups_of((whose, column.codes[rows]), len(rows))
        is_shared = 3 * (occasion.max() + 1) < 2 * len(rows)
        if is_shared and len(np.unique(occasion * len(tests) + test_of_row)) > 0.8 * len(rows):
            return np.split(occasion, np.cumsum(sizes)[:-1])
    return None


def _column_of(values: Floats) -> Column:
    """Return numbers as a column, in which NaN is a blank."""
    distinct, codes = np.unique(values, return_inverse=True)
    return Column("", [*map(repr, distinct.tolist())], codes.astype(np.int32))
