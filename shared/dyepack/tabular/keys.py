"""Who is in a table, so that a copy may give them pseudonyms, or have them in its own order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.domains.contract import Arrangement, Lineup
from dyepack.tabular.columns import Column, Floats, Rows, places_in, spread
from dyepack.tabular.identity import IdColumns, counts_rows, row_identity
from dyepack.tabular.mentions import is_distinctive
from dyepack.tabular.ordering import ordered_by
from dyepack.tabular.people import names_a_person
from dyepack.tabular.roles import Role, role_of, vocabulary
from dyepack.tabular.table import Edits, NewValues, PersonIds, Table

_KIN = vocabulary(
    "boss child contact dad dam donor family fam father fid infector manager mat maternal mid mom "
    "mother mum parent partner pat paternal referrer referred relative reports sibling sire spouse "
    "supervisor twin"
)
_PARENTS = vocabulary("dad dam father maternal mom mother mum parent paternal sire spouse")
_PERSONAL = vocabulary("address email fax firstname lastname mail mobile name phone surname tel")
_DISTINCTIVE = 6  # characters, past which ids do not recur in another column by chance


@dataclass(frozen=True)
class KeyColumns:
    """Columns are given by their places. It is stored with a layout."""

    people: Sequence[int]  # whose row it is
    of_row: Sequence[int]
    ids: Sequence[int]  # all that hold ids, of whatever
    naming: Sequence[int]  # those that hold people's ids: the row's own first, then its kin's
    sequences: bool  # a person's rows are one unit, and keep their order

    @classmethod
    def of(
        cls, columns: Sequence[Column], ids: IdColumns, *, sequences: bool = False
    ) -> KeyColumns:
        own = sorted(ids.people, key=lambda column: -len(column.labels))[:1]
        naming = own + [c for c in columns if own and c not in ids.people and _repeats(c, own[0])]
        groups = ids.people, ids.of_row, ids.columns, naming
        people, of_row, all_ids, named = ([columns.index(c) for c in group] for group in groups)
        return cls(people, of_row, all_ids, named, sequences)

    def units(self, columns: Sequence[Column]) -> Rows:
        """Each row's unit."""
        rows = len(columns[0].codes)
        if not self.sequences:
            return np.arange(rows)
        person = self._ids(columns).person_of_row(rows) if self.people else np.zeros(rows, np.int64)
        return _in_order_of_appearance(person)[0]

    def lineup(self, table: Table, columns: Sequence[Column]) -> Lineup:
        """`columns` are the grid's, which the caller may have at hand already."""
        ids, firsts = self._ids(columns), _in_order_of_appearance(self.units(columns))[1]
        index, first_cells = self._people(columns)
        place, rows = np.divmod(first_cells, table.rows)
        written = [
            text.removesuffix(".0") if text.endswith(".0") and text[:-2].isdigit() else text
            for at, column in enumerate(self.naming)
            for text in table.written(column, rows[place == at])
        ]
        whose = IdColumns(ids.people, ids.people, ids.columns) if self.sequences else ids
        order = ordered_by(columns, ids) if len(firsts) > 1 else None
        telltales = [
            column.name or "the numbers of the rows"
            for at, column in enumerate(columns)
            if at not in self.naming and _tells_who(column, at in self.ids)
        ]
        beyond = table.external_references(PersonIds(self.naming, written))
        return Lineup(
            [*written, *beyond.ids],
            index[0][firsts] if self.naming else np.full(len(firsts), -1),
            row_identity(columns, whose)[firsts],
            order.name or "a column with no name" if order else None,
            f"the column {columns[self.naming[0]].name}" if self.naming else "no column",
            tuple(telltales),
            beyond.immovable,
            beyond.irreplaceable,
        )

    def changes(self, columns: Sequence[Column], lineup: Lineup, arrangement: Arrangement) -> Edits:
        from dyepack.tabular.labels import Labels

        cells, order = [], arrangement.order
        if arrangement.ids is not None:
            new = Labels.of(arrangement.ids)
            for column, index in zip(self.naming, self._people(columns)[0], strict=True):
                rows = np.flatnonzero(index >= 0)
                cells.append(NewValues(column, rows, new.take(index[rows])))
        if order is not None and self.sequences:
            order = np.argsort(np.argsort(order)[self.units(columns)], kind="stable")
        named = PersonIds(self.naming, lineup.ids, arrangement.ids)
        return Edits(sorted(cells, key=lambda each: each.column), order, named)

    def _ids(self, columns: Sequence[Column]) -> IdColumns:
        return IdColumns(
            *([columns[at] for at in group] for group in (self.people, self.of_row, self.ids))
        )

    def _people(self, columns: Sequence[Column]) -> tuple[list[Rows], Rows]:
        """For each naming column and row, which id it has, or −1; and each id's first cell."""
        if not self.naming:
            return [], np.zeros(0, np.int64)
        keys = [_id_keys(columns[at], columns[self.naming[0]]) for at in self.naming]
        cells = np.concatenate(keys)
        named = np.flatnonzero(~np.isnan(cells))
        index = np.full(len(cells), -1)
        index[named], firsts = _in_order_of_appearance(cells[named])
        return list(index.reshape(len(keys), -1)), named[firsts]


def _id_keys(column: Column, own: Column) -> Floats:
    """For each row; NaN for a blank, and for the 0 of an unknown parent."""
    numbers = own.numbers is not None and np.nanmax(np.abs(own.numbers), initial=0) < 1e15
    # Where 007 and 7 are both there, they are two people.
    numbers = numbers and len(np.unique(own.keys)) == len(own.keys)
    keys = np.where(column.blank, np.nan, column.keys if numbers else column.text_keys)
    if column is not own and not (own.keys == 0).any():
        keys[column.keys == 0] = np.nan
    return keys[column.codes]


def _repeats(column: Column, own: Column) -> bool:
    """Whether it holds the ids of the people in `own`."""
    related = bool(column.words & _KIN) or names_a_person(column)
    if not related and (column.amounts or own.amounts or not is_distinctive(own.labels[0])):
        return False
    theirs = _id_keys(column, own)
    theirs = np.unique(theirs[~np.isnan(theirs)])
    if len(theirs) < 2:
        return False
    shared = np.mean(
        places_in(np.unique(_id_keys(own, own)), theirs[spread(len(theirs), 2000)]) >= 0
    )
    if (
        not related and len(own.labels[0]) < _DISTINCTIVE
    ):  # Some codes are spelled as short ids are.
        return bool(shared > 0.95 and len(theirs) > 2)
    # A mother's age lies among small ids too.
    only_kin = column.words <= _KIN | {"id", "iid", "to", "by", "of", "case", "person", "patient"}
    serial = own.amounts and np.median(own.texts.lengths) < _DISTINCTIVE
    if serial and not (only_kin and column.words & _KIN and len(column.labels) > 2):
        return False
    return bool(shared > 0.5 or (column.words & _PARENTS and role_of(column) == Role.ID))


def _tells_who(column: Column, is_id: bool) -> bool:
    mostly_distinct = 2 * len(column.labels) > len(column.codes)
    if column.words & _PERSONAL and (mostly_distinct or role_of(column) != Role.CATEGORY):
        return True
    return (is_id and mostly_distinct) or counts_rows(column)


def _in_order_of_appearance(keys: np.ndarray) -> tuple[Rows, Rows]:
    """Each key's number, and each number's first place."""
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    number = np.empty(len(order), np.int64)
    number[order] = np.arange(len(order))
    return number[inverse], firsts[order]
