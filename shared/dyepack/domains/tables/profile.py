"""Learn what each column of a table is, which may be marked, and what must move with those."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dyepack.domains.contract import ReadOptions
from dyepack.domains.tables.attributes import CONSTANT, REPEATED, Key, leaders, widest_key
from dyepack.domains.tables.categories import is_function_of
from dyepack.domains.tables.constraints import ColumnConstraints, find_constraints
from dyepack.domains.tables.formulas import find_formulas, followers
from dyepack.domains.tables.numeric import NumericColumns
from dyepack.domains.tables.perturbations import Perturber
from dyepack.domains.tables.totals import find_totals
from dyepack.errors import InputError
from dyepack.tabular.blanks import require_two_values
from dyepack.tabular.columns import Column, Rows, names_of
from dyepack.tabular.identity import find_ids, row_identity
from dyepack.tabular.naming import find_columns, named
from dyepack.tabular.roles import FEW_VALUES, Role, role_of, scale_of
from dyepack.tabular.table import Table
from dyepack.tabular.values import read_number

_MOST_CATEGORIES = 2000
_MOST_KEYS = 12
_FEW_CELLS, _SPARSE_SHARE = 200, 0.1


class TableProfile:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.columns = table, table.columns
        self.ids = find_ids(table, options.id_column)
        self.roles = {c: Role.ID if c in self.ids.columns else role_of(c) for c in self.columns}
        self.kept = {c for names in options.keep for c in find_columns(table, names, "keep")}
        self.named = dict(
            pair for names in self._listed(options.mark) for pair in self._marked(names)
        )
        self.person = self.ids.person_of_row(table.rows)
        # For each row, the first that is equal to it.
        self.equal = (
            np.arange(table.rows) if self.ids.of_row else leaders(row_identity(self.columns))
        )
        self.numbers = NumericColumns(
            self.roles, np.flatnonzero(self.equal == np.arange(table.rows))
        )
        measured = [column for column in self.columns if self.roles[column] == Role.MEASUREMENT]
        self.totals = find_totals(self.numbers, self.person)
        fixed = {column: table.fixed(at) for at, column in enumerate(self.columns)}
        computed = [c for c, rows in fixed.items() if rows is not None and rows.mean() > 0.5]
        self.formulas = find_formulas(self.numbers, computed) if measured or self.named else []
        # Each column that follows from others, and those others.
        self.derived: dict[Column, list[Column]] = {f.result: f.sources for f in self.formulas}
        for total in self.totals:
            self.derived[total.result] = [*self.derived.get(total.result, ()), total.amount]
        self.attributes: dict[Column, Key] = {}
        for column in dict.fromkeys((*measured, *self.named)):
            self._find_key(column)
        self.sources = [
            column
            for column in (self.named or measured)
            if column not in self.derived and column not in self.kept
        ]
        self.sparse = [] if self.named else _sparse(self.sources)
        self.sources = [column for column in self.sources if column not in self.sparse]
        for column in self.named.keys() & self.derived.keys():
            raise InputError(
                f"{table.name}: {column.name} follows from {names_of(self.derived[column])}, which "
                "would give a mark in it away. Mark those instead: it moves with them."
            )
        self._groups: dict[Column, Rows] = {}
        self._perturbers: dict[Column, Perturber] = {}
        self._constraints: dict[Column, ColumnConstraints] = {}

    def groups(self, column: Column) -> Rows:
        """For each row, the first of those in which this column moves as one."""
        if column in self.attributes and column not in self._groups:
            self._groups[column] = self.attributes[column].groups(column)
        return self._groups.get(column, self.equal)

    def leading_rows(self, column: Column) -> Rows:
        return np.flatnonzero(self.groups(column) == np.arange(self.table.rows))

    def perturber(self, column: Column) -> Perturber:
        if column not in self._perturbers:
            alone = self.ids.of_row and column not in self.attributes
            cells = self.numbers.at(column, slice(None) if alone else self.leading_rows(column))
            self._perturbers[column] = Perturber(self.numbers.scales[column], cells)
        return self._perturbers[column]

    def constraints(self, column: Column) -> ColumnConstraints:
        if column not in self._constraints:
            rows = self.leading_rows(column)
            self._constraints[column] = find_constraints(
                self.numbers, column, rows, self.linked(column)
            )
        return self._constraints[column]

    def bands_of(self, column: Column) -> list[Column]:
        return self.constraints(column).bands if self.roles[column] == Role.MEASUREMENT else []

    def linked(self, column: Column) -> set[Column]:
        """The columns that formulas and running totals join to this one, itself included."""
        reached = [column]
        for known in reached:
            for result, sources in self.derived.items():
                if known is result or known in sources:
                    reached += [c for c in (result, *sources) if c not in reached]
        return set(reached)

    def followers(self, column: Column) -> list[Column]:
        totals = [total.result for total in self.totals if total.amount is column]
        return [*followers(column, self.formulas), *totals, *self.labels.get(column, ())]

    def may_follow(self, column: Column) -> bool:
        return column not in self.kept and self.roles[column] == Role.MEASUREMENT

    @cached_property
    def labels(self) -> dict[Column, list[Column]]:
        """For each marked category, the columns that it decides, such as its code."""
        return {
            source: [c for c in self.columns if c is not source and is_function_of(c, source)]
            for source in self.sources
            if self.roles[source] == Role.CATEGORY
        }

    @cached_property
    def slots(self) -> list[list[Column]]:
        """The sources, together where something follows from several. A row marks one of a slot."""
        slots: list[tuple[set[Column], list[Column]]] = []
        for source in self.sources:
            reach = {source, *self.followers(source)}
            met = [slot for slot in slots if slot[0] & reach]
            slots = [slot for slot in slots if not slot[0] & reach]
            sources = [column for _, columns in met for column in columns]
            slots.append((reach.union(*(columns for columns, _ in met)), [*sources, source]))
        return [sources for _, sources in slots]

    @cached_property
    def _keys(self) -> Sequence[Key]:
        people = [Key.of(column, self.person) for column in self.ids.people[:1]]
        others = [
            Key.of(column, column.codes)
            for column, role in self.roles.items()
            if role != Role.MEASUREMENT and column not in self.ids.people
            if FEW_VALUES < len(column.labels) < 0.9 * self.table.rows
        ]
        return (*people, *others[:_MOST_KEYS])

    def _find_key(self, column: Column) -> None:
        """A value that repeats with an id moves in all its rows. A product's price stays."""
        ids = [key for key in self._keys if self.roles[key.column] == Role.ID]
        if key := widest_key(ids, column, CONSTANT) or widest_key(ids[:1], column, REPEATED):
            self.attributes[column] = key
        elif self.roles[column] == Role.MEASUREMENT and column not in self.derived:
            distinct = [
                k
                for k in self._keys
                if 2 * sum(self.equal[k.repeats] == k.repeats) > len(k.repeats)
            ]
            if key := widest_key(distinct, column, CONSTANT):
                self.derived[column] = [key.column]

    def _listed(self, marks: Sequence[str]) -> Iterator[str]:
        for names in marks:
            # A comma may also be part of a name, or of a number.
            name = re.sub(r":[\d.,]+$", "", names)
            yield from [names] if named(self.table, name) else names.split(",")

    def _marked(self, names: str) -> list[tuple[Column, float | None]]:
        """The columns of one `mark`, each with its largest move. Their roles become as it says."""
        before, _, after = names.rpartition(":")
        most = None if named(self.table, names) or not before else read_number(after.strip())
        if most is not None and most <= 0:
            raise InputError(f"The largest move in `mark={names}` must be above 0.")
        columns = find_columns(self.table, names if most is None else before, "mark")
        for column in columns:
            self.roles[column] = self._marked_role(column, most)
        return [(column, most) for column in columns]

    def _marked_role(self, column: Column, most: float | None) -> Role:
        role, scale, place = (
            self.roles[column],
            scale_of(column),
            f"{self.table.name}: {column.name}",
        )
        values = int(np.count_nonzero(~column.blank))
        if column in self.kept:
            raise InputError(f"{place} is named by both `mark` and `keep`. Leave it out of one.")
        require_two_values(self.table.name, [column], values)
        if most is not None and not scale:
            raise InputError(f"{place} holds no numbers, so it has no largest move. Name it alone.")
        if scale and most is not None and most < scale.step * (1 - 1e-9):
            raise InputError(
                f"{place} is written in steps of {scale.step:g}, so it cannot move by {most:g} or "
                "less. Allow a larger move."
            )
        if role == Role.MEASUREMENT or (most is not None and column not in self.ids.people):
            return Role.MEASUREMENT
        if (
            (role == Role.DATE and not scale)
            or column in self.ids.people
            or 2 * values > self.table.rows
            or values > _MOST_CATEGORIES
        ):
            raise InputError(
                f"{place} holds ids, text or dates, which have no value near by to change to. Mark "
                "a measurement, or a category whose values recur."
                + (
                    f" If it is a measurement, give its largest move: `mark={column.name}:1`."
                    if scale
                    else ""
                )
            )
        return Role.CATEGORY


def _sparse(columns: Sequence[Column]) -> list[Column]:
    """Those with few cells beside the fullest. They add few marks, and each weighs on a study."""
    filled = [np.count_nonzero(~column.blank[column.codes]) for column in columns]
    least = min(_FEW_CELLS, _SPARSE_SHARE * max(filled, default=0))
    return [column for column, cells in zip(columns, filled, strict=True) if cells < least]
