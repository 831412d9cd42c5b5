"""A table's people and rows as the carriers see them, and their arrangement as edits to it."""

from collections.abc import Sequence

import numpy as np

from dyepack.domains.contract import Arrangement, Lineup
from dyepack.errors import InputError
from dyepack.tabular.blanks import with_blanks
from dyepack.tabular.columns import Column, Rows, groups_of, in_order_of_appearance
from dyepack.tabular.identity import IdColumns, row_identity
from dyepack.tabular.keys import identifying_columns, number_people
from dyepack.tabular.ordering import ordered_by
from dyepack.tabular.schema import Schema
from dyepack.tabular.table import Edits, NewValues, PersonIds, Table


def units_of(schema: Schema, columns: Sequence[Column]) -> Rows:
    """Number what moves as one when rows are reordered: each row, or each person's sequence."""
    assert schema.keys is not None
    rows = np.arange(len(columns[0].codes))
    if not schema.keys.sequences:
        return rows
    if not (people := _as_stored(schema, columns, schema.keys.people)):
        return np.zeros_like(rows)
    # A row that does not say whose it is stands alone.
    unknown = np.all([column.blank[column.codes] for column in people], axis=0)
    codes = [column.codes for column in people] + [np.where(unknown, rows, -1)] * bool(
        unknown.any()
    )
    return in_order_of_appearance(groups_of(codes, len(rows)) if codes[1:] else codes[0])[0]


def lineup_of(table: Table, schema: Schema, columns: Sequence[Column]) -> Lineup:
    """List a table's people and units. `columns` are its own, which a layout has at hand."""
    keys = schema.keys
    assert keys is not None
    people, of_row, all_ids = (
        [columns[at] for at in x] for x in (keys.people, keys.of_row, keys.ids)
    )
    firsts = in_order_of_appearance(units_of(schema, columns))[1]
    person, first_cells = number_people(_as_stored(schema, columns, keys.naming))
    place, rows = np.divmod(first_cells, table.rows)
    ids = [
        _as_id(text)
        for at, column in enumerate(keys.naming)
        for text in table.written(column, rows[place == at])
    ]
    order = ordered_by(columns, IdColumns(people, of_row, all_ids)) if len(firsts) > 1 else None
    identity = row_identity(
        columns, IdColumns(people, people if keys.sequences else of_row, all_ids)
    )
    outside = table.external_references(PersonIds(keys.naming, ids))
    return Lineup(
        [*ids, *outside.ids],
        person[firsts] if keys.naming else np.full(len(firsts), -1),
        identity[firsts],
        order.name or "a column with no name" if order else None,
        f"the column {columns[keys.naming[0]].name}" if keys.naming else "no column",
        identifying_columns(keys, columns),
        outside.immovable,
        outside.irreplaceable,
    )


def arranging_edits(
    schema: Schema, columns: Sequence[Column], lineup: Lineup, arrangement: Arrangement
) -> Edits:
    """Return the edits that give a table an arrangement's pseudonyms and order."""
    from dyepack.tabular.labels import Labels

    keys = schema.keys
    assert keys is not None
    cells, order = [], arrangement.order
    if arrangement.ids is not None and keys.naming:
        pseudonyms, named = Labels.of(arrangement.ids), _as_stored(schema, columns, keys.naming)
        for column, index in zip(keys.naming, _find_ids(named, lineup.ids), strict=True):
            rows = np.flatnonzero(index >= 0)
            cells.append(NewValues(column, rows, pseudonyms.take(index[rows])))
    if order is not None and keys.sequences:
        order = np.argsort(np.argsort(order)[units_of(schema, columns)], kind="stable")
    people = PersonIds(keys.naming, lineup.ids, arrangement.ids)
    return Edits(sorted(cells, key=lambda each: each.column), order, people)


def _as_stored(schema: Schema, columns: Sequence[Column], places: Sequence[int]) -> list[Column]:
    """Return some of the columns with the blanks that registration found in them."""
    if not schema.columns:
        return [columns[at] for at in places]
    return [with_blanks(columns[at], {"", *schema.columns[at].blanks}) for at in places]


def _as_id(text: str) -> str:
    return text.removesuffix(".0") if text.endswith(".0") and text[:-2].isdigit() else text


def _find_ids(columns: Sequence[Column], ids: Sequence[str]) -> list[Rows]:
    """For each column and row, find the cell among the stored `ids`. It is −1 if it names nobody.

    Cells are looked up by their text, so that no later change in inference can swap two people.
    """
    from dyepack.tabular.labels import Labels

    known, own, found = Labels.of(ids).folded(), columns[0], []
    by_number: dict[float, int] = {}
    for column in columns:
        is_id = ~column.blank & (np.bincount(column.codes, minlength=len(column.labels)) > 0)
        if column is not own and not (own.keys == 0).any():
            is_id &= column.keys != 0  # A pedigree's way to write an unknown parent.
        index = np.where(is_id, column.texts.positions_in(known), -1)
        rest = np.flatnonzero(is_id & (index < 0))
        retyped = Labels.of([_as_id(label).lower() for label in column.texts.at(rest)])
        index[rest] = retyped.positions_in(known)
        found.append((column, index, np.flatnonzero(is_id & (index < 0))))
    if any(len(rest) for *_, rest in found):  # The same number, spelled in another way.
        for column, index, _ in found:
            by_number |= zip(
                column.keys[index >= 0].tolist(), index[index >= 0].tolist(), strict=True
            )
        for column, index, rest in found:
            index[rest] = [by_number.get(key, -1) for key in column.keys[rest].tolist()]
            if (index[rest] < 0).any():
                raise InputError(f"An id in {column.name} has no pseudonym, so no copy is made.")
    return [index[column.codes] for column, index, _ in found]
