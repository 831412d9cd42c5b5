"""Learn what each column of a table is, which columns may be marked, and what moves with them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from dyepack.domains.contract import ReadOptions, StatedColumn
from dyepack.domains.tables.across_tests import rows_in_formulas
from dyepack.domains.tables.attributes import CONSTANT, REPEATED, Key, leaders, widest_key
from dyepack.domains.tables.categories import is_function_of
from dyepack.domains.tables.day_counts import find_day_counts
from dyepack.domains.tables.formulas import find_formulas, find_totals
from dyepack.domains.tables.group_profile import GroupProfile
from dyepack.domains.tables.long_tables import differs_by, find_by, rows_by_group
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.domains.tables.relations import Relations
from dyepack.domains.tables.stated import UNCHANGED, missing_numbers, read_mark_option
from dyepack.errors import InputError
from dyepack.tabular.blanks import require_two_values
from dyepack.tabular.columns import Column, Floats, Mask, Rows, indexes_by_group, names_of
from dyepack.tabular.identity import IdColumns, row_identity
from dyepack.tabular.naming import Names, find_columns
from dyepack.tabular.roles import FEW_VALUES, Role, role_of, scale_of
from dyepack.tabular.table import Table

_MOST_CATEGORIES = 2000
_MOST_KEYS = 12
_FEW_CELLS, _SPARSE_SHARE = 200, 0.1


class TableProfile(Relations):
    """The roles of a table's columns and the relations between them, given the owner's options."""

    attributes: dict[Column, Key]

    def __init__(
        self,
        table: Table,
        ids: IdColumns,
        options: ReadOptions,
        stated: Mapping[Column, StatedColumn] | None = None,
    ) -> None:
        self.stated = stated or {}  # what a spec says about each column
        self.missing_numbers = missing_numbers(options.missing)
        self.table, self.columns, self.ids = table, table.columns, ids
        self.person = ids.person_of_row(table.rows)
        self.roles = {c: Role.ID if c in ids.columns else role_of(c) for c in self.columns}
        self.kept = {c for names in options.keep for c in find_columns(table, names, "keep")}
        # The columns that `mark` names, each with its largest move if the owner gave one.
        self.requested: dict[Column, float | None] = {}
        for column, largest_move in read_mark_option(table, options.mark):
            self.roles[column] = self._requested_role(column, largest_move)
            self.requested[column] = largest_move
        # The owner's limit on each column's moves, from `mark` or the spec, whichever is less.
        self.largest_moves = {c: x.most for c, x in self.stated.items() if x.most}
        for column, most in self.requested.items():
            if most:
                self.largest_moves[column] = min(most, self.largest_moves.get(column, most))

        self._person_key = Key.of(ids.people[0], self.person) if ids.people else None
        asked_for = {*self.requested, *self.largest_moves}
        asked_for |= {c for c, x in self.stated.items() if x.role == Role.MEASUREMENT}
        unasked = {column: role for column, role in self.roles.items() if column not in asked_for}
        self.day_counts = find_day_counts(unasked, self._person_key)
        self.roles |= dict.fromkeys(self.day_counts, Role.DATE)
        dates = [c for c, x in self.stated.items() if x.role == Role.DATE and c not in asked_for]
        corrected = [column for column in dates if self.roles[column] == Role.MEASUREMENT]
        self.roles |= dict.fromkeys(corrected, Role.DATE)
        self.kept.update(corrected)

        rows = np.arange(table.rows)
        self._first_equal_row = rows if ids.of_row else leaders(row_identity(self.columns))
        numbers = NumericColumns(self.roles, np.flatnonzero(self._first_equal_row == rows))
        measured = [column for column in self.columns if self.roles[column] == Role.MEASUREMENT]
        formulas = find_formulas(numbers, _calculated(table)) if measured or self.requested else []
        super().__init__(numbers, formulas, find_totals(numbers, self.person))
        # Each column whose values repeat with an id, as height does with a patient, and that id.
        self.attributes = {}
        for column in dict.fromkeys((*measured, *self.requested)):
            self._find_key(column)
        # The sources are the columns that marks change directly.
        self.sources, self.sparse = self._choose_sources(measured)

        self._keep_as_stated()

        # In a long table: each column that holds many tests' values, with those that name the test.
        self.by: dict[Column, tuple[Column, ...]] = {}
        self.tests: list[GroupProfile] = []  # those with values that could be marked
        self._test_of_row: dict[tuple[Column, ...], Rows] = {}  # an index into `tests`, or −1
        for by, grouped in self._find_groupings().items():
            self._add_tests(by, grouped)
        self._groups: dict[Column, Rows] = {}

    def groups(self, column: Column) -> Rows:
        """Return, for each row, the first of the rows whose cells in `column` must change with it.

        Those are a person's rows with the same attribute, or else equal rows.
        """
        if column in self.by and column not in self._groups:
            first = np.arange(self.table.rows)
            for test in self.tests_of(column):
                first[test.rows] = test.leaders(column)
            self._groups[column] = first[self._first_equal_row]
        elif column in self.attributes and column not in self._groups:
            self._groups[column] = self.attributes[column].groups(column)
        return self._groups.get(column, self._first_equal_row)

    def first_rows(self, column: Column) -> Rows:
        if (groups := self.groups(column)) is self._first_equal_row:
            return self.numbers.rows
        return np.flatnonzero(groups == np.arange(self.table.rows))

    def tests_of(self, column: Column) -> list[GroupProfile]:
        """Return the tests of a long table in which a column's values could change."""
        if column not in self.by:
            return []
        test_of_row = self._test_of_row[self.by[column]]
        return [
            test
            for at, test in enumerate(self.tests)
            if test_of_row[test.rows[0]] == at and column in test.linked_columns
        ]

    def relations_of(self, column: Column, rows: Rows) -> Iterator[tuple[Relations, Rows]]:
        """Divide a column's cells by test. Yield each test's profile, and its indexes into `rows`.

        Cells that belong to no test which could be marked come with this profile.
        """
        if column not in self.by:
            yield self, np.arange(len(rows))
        else:
            tests = self._test_of_row[self.by[column]][rows]
            for cells in indexes_by_group(tests):
                at = tests[cells[0]]
                is_known = at >= 0 and column in self.tests[at].numbers.scales
                yield self.tests[at] if is_known else self, cells

    def allows(self, column: Column, rows: Rows, new: Floats) -> Mask:
        # Only a test's own profile knows how its values may move.
        return np.zeros(len(rows), bool) if column in self.by else super().allows(column, rows, new)

    def bands_of(self, column: Column) -> list[Column]:
        """Return the columns that give the range of a measurement, as an age group does."""
        has_one_scale = column in self.numbers.scales and column not in self.by
        is_measured = has_one_scale and self.roles[column] == Role.MEASUREMENT
        return self.constraints(column).bands if is_measured else []

    def dependants(self, column: Column) -> list[Column]:
        """Return the columns that must change when `column` does: formulas, totals and labels."""
        in_tests = [c for test in self.tests_of(column) for c in test.dependants(column)]
        found = (*super().dependants(column), *in_tests, *self.labels.get(column, ()))
        return list(dict.fromkeys(found))

    @cached_property
    def labels(self) -> dict[Column, list[Column]]:
        """For each marked column of categories, the columns that it decides, such as its code."""
        return {
            source: [c for c in self.columns if c is not source and is_function_of(c, source)]
            for source in self.sources
            if self.roles[source] == Role.CATEGORY
        }

    @cached_property
    def slots(self) -> list[list[Column]]:
        """The columns to mark, grouped where they share a derived column.

        A row marks at most one column of each group.
        """
        slots: dict[int, tuple[set[Column], list[Column]]] = {}
        slot_of: dict[Column, int] = {}
        for number, source in enumerate(self.sources):
            changed = {source, *self.dependants(source)}
            met = [slots.pop(at) for at in sorted({slot_of[c] for c in changed if c in slot_of})]
            changed.update(*(columns for columns, _ in met))
            slots[number] = changed, [*(column for _, columns in met for column in columns), source]
            slot_of |= dict.fromkeys(changed, number)
        return [sources for _, sources in slots.values()]

    @cached_property
    def decided_by(self) -> dict[Column, list[Column]]:
        """For each label or band, the marked or derived columns that decide it."""
        found: dict[Column, list[Column]] = {}
        for source in (*self.sources, *self.derived):
            for column in {*self.labels.get(source, ()), *self.bands_of(source)}:
                found.setdefault(column, []).append(source)
        return found

    def _keep_as_stated(self) -> None:
        """Keep the columns that a spec's roles say must not change, even by inherited marks."""
        labels = {column for some in self.labels.values() for column in some} if self.stated else ()
        for column, stated in self.stated.items():
            is_label = column in labels and stated.role in (Role.TEXT, Role.CATEGORY)
            is_corrected = column.given_role in UNCHANGED and stated.role == column.given_role
            if (is_label or is_corrected) and column not in self.requested:
                self.kept.add(column)

    def _find_groupings(self) -> dict[tuple[Column, ...], list[Column]]:
        """Return each set of columns that names tests, with the columns of those tests' values."""
        measured = self.numbers.with_role(Role.MEASUREMENT)
        groupings: dict[tuple[Column, ...], list[Column]] = {}
        settled = {*self.attributes, *(c for x in self.totals for c in (x.amount, x.result))}
        for column in measured:
            if column in self.stated and (names := self.stated[column].by) is not None:
                places = map(Names(self.table.header).places, names)
                by = tuple(self.columns[found[0]] for found in places)
                groupings.setdefault(by, []).append(column)
                settled |= {column} if by else self.linked(column)
        groupings.pop((), None)
        open_columns = [column for column in measured if column not in settled]
        by = next(iter(groupings), ()) or find_by(open_columns, self.roles, self._person_key)
        if grouped := [c for c in open_columns if by and c not in by and differs_by(c, by)]:
            groupings[by] = sorted([*groupings.get(by, ()), *grouped], key=self.columns.index)
        return groupings

    def _add_tests(self, by: tuple[Column, ...], grouped: list[Column]) -> None:
        """Profile each group of rows that `by` forms, to mark the `grouped` columns by test."""
        groups = rows_by_group(by, self.numbers.rows)
        found = (GroupProfile.of(self, rows, grouped, self._person_key) for rows in groups)
        tests, test_of_row = [*filter(None, found)], np.full(self.table.rows, -1)
        in_formulas = rows_in_formulas(tests, self.roles, self._person_key)
        followers = {c for c, stated in self.stated.items() if stated.role == Role.DERIVED}
        may_lead = set(self.requested or self.columns) - followers
        for test, fixed in zip(tests, in_formulas, strict=True):
            test_of_row[test.rows], test.fixed_rows = len(self.tests), fixed
            self.tests.append(test)
            test.sources = [column for column in test.sources if column in may_lead]
        self._test_of_row[by] = test_of_row[self._first_equal_row]
        linked = set(grouped).union(*(test.linked_columns for test in tests))
        marked = {column for test in tests for column in test.sources}
        for column in self.numbers.with_role(Role.MEASUREMENT):
            if column in linked:
                self.by.setdefault(column, by)
            if column in marked and column not in self.sources:
                self.sources.append(column)
        self.sparse = [column for column in self.sparse if column not in marked]

    @cached_property
    def _keys(self) -> Sequence[Key]:
        """The columns that group the rows, such as a person or a product. The person is first."""
        people = [self._person_key] if self._person_key else []
        others = [
            column
            for column, role in self.roles.items()
            if role != Role.MEASUREMENT and column not in self.ids.people
            if FEW_VALUES < len(column.labels) < 0.9 * self.table.rows
        ]
        return (*people, *(Key.of(column, column.codes) for column in others[:_MOST_KEYS]))

    def _find_key(self, column: Column) -> None:
        """Record a column as an attribute if it repeats with an id, as a patient's height does.

        If another column decides it, as a product decides its price, record it as derived.
        """
        ids = [key for key in self._keys if self.roles[key.column] == Role.ID]
        if key := widest_key(ids, column, CONSTANT) or widest_key(ids[:1], column, REPEATED):
            # What repeats with a concept's id is that concept's code in another vocabulary.
            if "concept" in key.column.words and column not in self.requested:
                self.derived.setdefault(column, [key.column])
            else:
                self.attributes[column] = key
        elif self.roles[column] == Role.MEASUREMENT and column not in self.derived:
            # A key that recurs only in duplicate rows would seem to decide every column.
            keys = [k for k in self._keys if self._are_mostly_distinct(k.repeats)]
            if key := widest_key(keys, column, CONSTANT):
                self.derived[column] = [key.column]

    def _are_mostly_distinct(self, rows: Rows) -> bool:
        """Tell whether most of these rows differ from every earlier row."""
        return 2 * int(np.count_nonzero(self._first_equal_row[rows] == rows)) > len(rows)

    def _choose_sources(self, measured: list[Column]) -> tuple[list[Column], list[Column]]:
        """Return the columns to mark, and those that are left alone for having too few values."""
        for column in self.requested:
            if column in self.derived:
                raise InputError(
                    f"{self.table.name}: {column.name} follows from "
                    f"{names_of(self.derived[column])}, which would give a mark in it away. Mark "
                    "those instead: it moves with them."
                )
        if self.requested:
            return list(self.requested), []
        free = [c for c in measured if c not in self.derived and c not in self.kept]
        free = [c for c in free if c not in self.stated or self.stated[c].role != Role.DERIVED]
        # A sparse column adds few marks, and each of its values weighs more in an analysis.
        filled = {column: len(column.filled_rows()) for column in free}
        least = min(_FEW_CELLS, _SPARSE_SHARE * max(filled.values(), default=0))
        sparse = {c for c in free if filled[c] < least and c not in self.largest_moves}
        return [c for c in free if c not in sparse], [c for c in free if c in sparse]

    def _requested_role(self, column: Column, largest_move: float | None) -> Role:
        """Decide whether a column that `mark` names is a measurement or a category, or refuse."""
        role, scale = self.roles[column], scale_of(column)
        place, values = f"{self.table.name}: {column.name}", int(np.count_nonzero(~column.blank))
        if column in self.kept:
            raise InputError(f"{place} is named by both `mark` and `keep`. Leave it out of one.")
        require_two_values(self.table.name, [column], values)
        if largest_move and not scale:
            raise InputError(f"{place} holds no numbers, so it has no largest move. Name it alone.")
        if largest_move and scale and largest_move < scale.step * (1 - 1e-9):
            raise InputError(
                f"{place} is written in steps of {scale.step:g}, so it cannot move by "
                f"{largest_move:g} or less. Allow a larger move."
            )
        is_person = column in self.ids.people
        if role == Role.MEASUREMENT or (largest_move and not is_person):
            return Role.MEASUREMENT
        recurs = values <= min(self.table.rows / 2, _MOST_CATEGORIES)
        if recurs and not is_person and (scale or role != Role.DATE):
            return Role.CATEGORY
        hint = f" If it is a measurement, give its largest move: `mark={column.name}:1`."
        raise InputError(
            f"{place} holds ids, text or dates, which have no value near by to change to. Mark "
            f"a measurement, or a category whose values recur.{hint if scale else ''}"
        )


def _calculated(table: Table) -> list[Column]:
    """Return the columns that the file itself mostly calculates, as a workbook's formulas are."""
    fixed = {column: table.fixed(at) for at, column in enumerate(table.columns)}
    return [column for column, rows in fixed.items() if rows is not None and rows.mean() > 0.5]
