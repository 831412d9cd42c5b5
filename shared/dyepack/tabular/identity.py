"""What makes a row the same row in another file: its ids, or else all that it says."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.tabular.columns import Column, Floats, Rows, fold, groups_of
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.naming import find_columns
from dyepack.tabular.people import names_a_person
from dyepack.tabular.roles import FEW_VALUES, Role, is_named_as_id, role_of
from dyepack.tabular.table import Table


@dataclass(frozen=True)
class IdColumns:
    people: list[Column]  # whose row it is; none if no column says
    of_row: list[Column]  # together they tell every row from every other; none if no ids do
    columns: list[Column]  # all that hold ids, of whatever

    def person_of_row(self, rows: int) -> Rows:
        """People numbered from 0. A row that does not say whose it is stands alone."""
        if not self.people:
            return np.arange(rows)
        unknown = np.all([column.blank[column.codes] for column in self.people], axis=0)
        codes = [column.codes for column in self.people]
        if not unknown.any() and len(codes) == 1:
            return codes[0].astype(np.int64)
        return groups_of((*codes, np.where(unknown, np.arange(rows), -1)), rows)


def find_ids(table: Table, names: str | None = None) -> IdColumns:
    """`names` is the owner's id_column. Unlike `find_people`, this never has to ask."""
    given = [] if names is None else find_columns(table, names, "id_column")
    personal = [
        column
        for column in table.columns
        if names_a_person(column)
        and len(column.labels) > min(FEW_VALUES, table.rows // 2)
        and not (column.numbers is not None and (column.numbers % 1 > 0).any())
    ]
    columns = [c for c in table.columns if c in given or c in personal or role_of(c) == Role.ID]
    lasting = [column for column in columns if not counts_rows(column)]
    unique = sorted((c for c in lasting if c.is_unique), key=lambda c: not is_named_as_id(c))
    recurring = [column for column in personal if not column.is_unique]
    people = given or (recurring or personal or unique)[:1]
    of_row = [c for c in people if c.is_unique][:1] or unique[:1]
    if people and not of_row:
        dates = [column for column in table.columns if role_of(column) == Role.DATE]
        for keys in (people, *([*people, date] for date in dates[:3])):
            if groups_of((key.codes for key in keys), table.rows).max() + 1 == table.rows:
                return IdColumns(people, keys, columns)
    return IdColumns(people, of_row, columns)


def row_identity(columns: Sequence[Column], ids: IdColumns | None = None) -> Digests:
    """A digest for each row, whatever the spelling of its cells and the order of its columns."""
    keys = ids.of_row if ids and ids.of_row else [c for c in columns if not counts_rows(c)]
    digests = np.zeros(len(columns[0].codes), np.uint64)
    for column in keys or columns:
        digests += cell_digests(column, column.keys, named=len(keys) > 1)[column.codes]
    return digests


def cell_digests(column: Column, keys: Floats, *, named: bool = True) -> Digests:
    """What cells of this column with these keys add to a row's digest."""
    return mixed(keys, zlib.crc32(fold(column.name).encode(errors="replace")) * named)


def counts_rows(column: Column) -> bool:
    """Whether it is the index that R or pandas wrote, which the next export deals out anew."""
    unnamed = column.words <= {"unnamed", "index", "rownames", "row", "x"}
    if not (unnamed and column.is_unique) or column.numbers is None:
        return False
    return bool((np.diff(column.numbers[column.codes]) == 1).all())
