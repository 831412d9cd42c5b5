"""Read a table as sequences of categories.

In long form a row is one step of a person's sequence. In wide form a row is a whole sequence, with
a column for each step. Point j is step j % steps of row j // steps, with rows in sequence order.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import ReadOptions
from dyepack.domains.sequences.runs import find_steps
from dyepack.domains.tables.stated import open_as_stated
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.states import MISSING, States
from dyepack.tabular.blanks import require_two_values
from dyepack.tabular.columns import BLANKS, Column, groups_of, names_of
from dyepack.tabular.identity import IdColumns, IdNames
from dyepack.tabular.ordering import find_order
from dyepack.tabular.people import find_ids
from dyepack.tabular.roles import FEW_VALUES
from dyepack.tabular.table import Table

MOST_VALUES = 2000


@dataclass(frozen=True)
class Sequences:
    """A table whose marked columns have been read as each person's sequence of categories."""

    table: Table
    steps: list[Column]  # one in long form
    ids: IdColumns
    order_columns: list[Column]
    rows: NDArray[np.int64]  # the file's rows, in sequence order
    labels: list[str]  # the values of the marked columns, sorted
    values: States  # (rows, steps): an index into `labels`, or −1 for a blank
    first: NDArray[np.bool_]  # for each point: whether a sequence starts there
    people: int
    warnings: list[str]

    @property
    def wide(self) -> bool:
        """Whether the table is in wide form, with a column for each step."""
        return len(self.steps) > 1

    @property
    def marked_name(self) -> str:
        """The name of the marked column, or of the first and the last, for messages."""
        return self.steps[0].name + (f" to {self.steps[-1].name}" if self.wide else "")

    @property
    def others(self) -> list[Column]:
        """The columns that are not marked."""
        return [column for column in self.table.columns if column not in self.steps]

    @property
    def step_of_point(self) -> NDArray[np.int64]:
        """For each point, the index of its column among `steps`."""
        return np.tile(np.arange(len(self.steps)), len(self.rows))

    @property
    def is_attribute(self) -> bool:
        """Whether people have several rows, yet nobody's value ever changes."""
        values, previous = self.values.ravel(), self.previous
        follows = (previous >= 0) & (values >= 0)
        constant = bool(follows.any() and (values == previous)[follows].all())
        return constant and not self.wide and self.people > 1

    @property
    def previous(self) -> States:
        """For each point, the value before it in its sequence, or −1."""
        return np.where(self.first, MISSING, np.roll(self.values.ravel(), 1))


def read_sequences(
    source: Source, options: ReadOptions, earlier_ids: IdNames | None = None
) -> Sequences:
    """Read a table as sequences, guessing the columns of ids and order that `options` omits.

    `earlier_ids` names the id columns of the release that this file follows, if there is one.
    """
    table = open_as_stated(source, options)
    steps, warnings = find_steps(table, options.column)
    labels = sorted(set().union(*(set(x.labels) - set(x.blanks) for x in steps)) - BLANKS)
    _require_categories(table, steps, labels)
    ids = find_ids(table, options.id_column, steps, earlier_ids)
    person = groups_of((column.codes for column in ids.people), table.rows)
    if len(steps) == 1:
        rows, order_columns = find_order(table, options.order_column, person, steps + ids.people)
        first = np.diff(person[rows], prepend=-1) != 0
        warnings += _long_form_warnings(table, ids.people, order_columns)
    elif options.order_column is None:
        rows, order_columns = np.arange(table.rows), list[Column]()
        first = np.tile(np.arange(len(steps)) == 0, table.rows)
    else:
        raise InputError(
            f"{table.name} is read in wide form, where the order is that of the columns. "
            "Leave out `order_column`."
        )
    index = {label: value for value, label in enumerate(labels)}
    by_label = [np.array([index.get(x, MISSING) for x in step.labels], np.int16) for step in steps]
    values = np.column_stack([each[s.codes] for each, s in zip(by_label, steps, strict=True)])[rows]
    people = int(person.max()) + 1 if ids.people else int(first.sum())
    return Sequences(
        table, steps, ids, order_columns, rows, labels, values, first, people, warnings
    )


def _long_form_warnings(table: Table, people: list[Column], order: list[Column]) -> list[str]:
    """Return warnings if no column says whose a row is, or if dates could not be read.

    `people` and `order` are the columns that were found for the ids and for the order of rows.
    """
    warnings = []
    if not people and len(table.columns) > 1:
        warnings.append(
            "All rows are taken as one person's. If they are not, name the column that says "
            "whose they are with `id_column`."
        )
    unread = [c for c in table.columns if "date" in c.words and not c.times and c.numbers is None]
    if unread and not order:
        warnings.append(
            f"{names_of(unread)} does not hold dates in one spelling, so each person's rows "
            "are taken in the file's order."
        )
    return warnings


def _require_categories(table: Table, steps: list[Column], labels: list[str]) -> None:
    """Raise an InputError unless the marked columns share a small set of recurring `labels`."""
    filled = sum(np.count_nonzero(~step.blank[step.codes]) for step in steps)
    fractions = any(s.numbers is not None and (s.numbers % 1 > 0).any() for s in steps)
    measured = fractions or any(step.times for step in steps) or 2 * len(labels) > filled
    if len(labels) > (FEW_VALUES if measured else MOST_VALUES):
        raise InputError(
            f"{table.name}: the {filled:,} cells of {names_of(steps)} hold {len(labels):,} "
            "different values, so they are ids, amounts or dates. Only categories can be marked: "
            f"name a column of at most {MOST_VALUES:,} values that recur."
        )
    require_two_values(table.name, steps, len(labels))
    sets = [set(step.labels) - BLANKS for step in steps]
    if len(steps) > 1 and min(map(len, sets)) > 1 and len(labels) > 0.8 * sum(map(len, sets)):
        raise InputError(
            f"{table.name}: {names_of(steps)} hold unlike values, so they are not the steps of one "
            "sequence. To mark each by itself, name them with `mark` in place of `column`."
        )
