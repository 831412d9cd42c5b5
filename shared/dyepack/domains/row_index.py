"""A table's people and rows as the carriers see them, and their arrangement as edits to it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Arrangement, RowIndex
from dyepack.domains.views import View
from dyepack.errors import InputError
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.tabular.blanks import with_blanks
from dyepack.tabular.columns import Column, Rows, groups_of, in_order_of_appearance
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.identity import IdColumns, row_identity, split_key
from dyepack.tabular.keys import columns_by_kind, identifying_columns, number_people
from dyepack.tabular.ordering import ordered_by
from dyepack.tabular.roles import Role, role_of
from dyepack.tabular.schema import KeyColumns, Schema
from dyepack.tabular.table import Edits, NewValues, Part, PersonIds, Table

_FEW_MISSING = 0.1  # Up to this share of rows may lack an id by accident, and not by design.


def units_of(schema: Schema, columns: Sequence[Column]) -> Rows:
    """Give each row the number of its unit, which is what moves as one when rows are reordered.

    A unit is one row, or in a table of sequences all the rows of one person.
    """
    assert schema.keys is not None
    rows = np.arange(len(columns[0].codes))
    if not schema.keys.sequences:
        return rows
    if not (people := as_stored(schema, columns, schema.keys.people)):
        return np.zeros_like(rows)
    # A row that does not say whose it is stands alone.
    unknown = np.all([column.blank[column.codes] for column in people], axis=0)
    codes = [column.codes for column in people] + [np.where(unknown, rows, -1)] * bool(
        unknown.any()
    )
    return in_order_of_appearance(groups_of(codes, len(rows)) if codes[1:] else codes[0])[0]


def lineup_of(table: Table, schema: Schema, columns: Sequence[Column]) -> RowIndex:
    """Return a table's row index: its ids, and each movable row's person and hash.

    In a table of sequences, a person's rows move as one. `columns` are the table's own.
    """
    keys = schema.keys
    assert keys is not None
    people, of_row, all_ids = (
        [columns[at] for at in x] for x in (keys.people, keys.of_row, keys.ids)
    )
    firsts = in_order_of_appearance(units_of(schema, columns))[1]
    ids, kinds, person = _list_ids(table, schema, columns)
    order = ordered_by(columns, IdColumns(people, of_row, all_ids)) if len(firsts) > 1 else None
    identity = row_identity(
        columns, IdColumns(people, people if keys.sequences else of_row, all_ids)
    )
    leader, is_labelled = _leading_rows(columns[keys.naming[0]] if keys.naming else None, table)
    outside = table.external_references(PersonIds(keys.naming, ids, None, kinds, keys.kinds))
    replaced = [columns[at[0]].name for at in columns_by_kind(keys).values()]
    nobody = (x for at in keys.naming if schema.columns for x in schema.columns[at].blanks)
    return RowIndex(
        [*ids, *outside.ids],
        person[leader[firsts]],
        identity[leader[firsts]],
        order.name or "a column with no name" if order else None,
        f"the column{'s' * (len(replaced) > 1)} {', '.join(replaced)}" if replaced else "no column",
        identifying_columns(keys, columns),
        outside.immovable,
        outside.irreplaceable,
        kinds=kinds and [*kinds, *[""] * len(outside.ids)],
        placeholders=tuple(dict.fromkeys(_as_id(x) for x in nobody if x[-1:].isdigit())),
        is_labelled=is_labelled or bool(of_row),
        is_sorted_by_id=outside.is_sorted_by_id,
    )


def with_keys(lineup: RowIndex, keys: Sequence[str]) -> RowIndex:
    """Return a row index that also has these keys, which the file mentions outside its columns."""
    known = set(lineup.keys)
    if not (more := [split_key(key) for key in keys if key not in known]):
        return lineup
    kinds = [*(lineup.kinds or [""] * len(lineup.ids)), *(kind for kind, _ in more)]
    ids = [*lineup.ids, *(id for _, id in more)]
    return replace(lineup, ids=ids, kinds=kinds if any(kinds) else ())


def arranging_edits(
    schema: Schema, columns: Sequence[Column], lineup: RowIndex, arrangement: Arrangement
) -> Edits:
    """Return the edits that give a table an arrangement's pseudonyms and order.

    `lineup` is the table's stored row index.
    """
    from dyepack.tabular.labels import Labels

    keys = schema.keys
    assert keys is not None
    cells, order = [], arrangement.order
    if arrangement.ids is not None:
        pseudonyms, every = Labels.of(arrangement.ids), np.arange(len(lineup.ids))
        for kind, places in columns_by_kind(keys).items():
            own = every[np.array(lineup.kinds) == kind] if lineup.kinds else every
            ids = [lineup.ids[at] for at in own.tolist()] if lineup.kinds else lineup.ids
            found = _find_ids(as_stored(schema, columns, places), ids, keys.are_settled)
            for column, index in zip(places, found, strict=True):
                rows = np.flatnonzero(index >= 0)
                cells.append(NewValues(column, rows, pseudonyms.take(own[index[rows]])))
    if order is not None and keys.sequences:
        order = np.argsort(np.argsort(order)[units_of(schema, columns)], kind="stable")
    loosely = bool(schema.dialect and schema.dialect.version > 1)
    people = PersonIds(keys.naming, lineup.ids, arrangement.ids, lineup.kinds, keys.kinds, loosely)
    return Edits(sorted(cells, key=lambda each: each.column), order, people)


def table_part(
    copy: Iterable[bytes],
    name: str,
    schema: Schema,
    lineup: RowIndex | None,
    arrangement: Arrangement,
    view: View,
) -> Iterator[bytes]:
    """Cut the whole `copy` of the table called `name` down to what a view shows.

    `lineup` is the original's row index, and `arrangement` the one that the copy was made with.
    """
    whole = b"".join(copy)
    table = open_stored_table(replace(Source.from_bytes(whole, name), limits=NO_LIMITS), schema)
    part = find_part(table, schema, lineup, arrangement, view)
    return table.write_part(part) if part else iter([whole])


def find_part(
    copy: Table, schema: Schema, lineup: RowIndex | None, arrangement: Arrangement, view: View
) -> Part | None:
    """Return the part of a whole copy that a view shows, or None if that is all of it."""
    keys = schema.keys or KeyColumns((), (), (), (), False)
    columns = view.columns_of(copy.header, {*keys.people, *keys.naming}, copy.name)
    rows, edits = np.arange(copy.rows), Edits()
    if not schema.keys and schema.dialect and schema.dialect.version < 2:
        _require_nobody_hidden(copy, view)
    if lineup and keys.naming and (view.people is not None or view.hides(lineup.keys).any()):
        rows, edits = _without_people(copy, schema, lineup, arrangement, view)
    is_whole = (len(rows), len(columns)) == (copy.rows, len(copy.header)) and not edits.people.ids
    return None if is_whole else Part(rows, columns, edits)


def _require_nobody_hidden(copy: Table, view: View) -> None:
    """Refuse a table that 0.1.0 stored, with no keys, if it seems to hold somebody to leave out."""
    for column in copy.columns:
        if role_of(column) == Role.ID and view.hides(column.labels).any():
            raise InputError(
                f"Nobody can be left out of {copy.name}, since dyepack 0.1.0 did not record its "
                "column of ids. Take their rows out, and issue it as a new release."
            )


def _without_people(
    copy: Table, schema: Schema, lineup: RowIndex, arrangement: Arrangement, view: View
) -> tuple[Rows, Edits]:
    """Return the rows of a copy that stay when some of its ids are hidden, and how to blank those.

    A row goes with its own person. One of a table that names no person goes with any of its keys.
    A row that does not say whose it is belongs to no list of people.
    """
    keys, ids = schema.keys, lineup.ids if arrangement.ids is None else arrangement.ids
    assert keys is not None
    kinds = np.array(lineup.kinds or [""] * len(ids))
    columns = {at: copy.column(at) for at in keys.naming}
    is_hidden, hidden, is_nobody = view.hides(lineup.keys), {}, {}
    for kind, places in columns_by_kind(keys).items():
        own = np.flatnonzero(kinds == kind)
        found = _find_ids(
            as_stored(schema, columns, places), [ids[at] for at in own.tolist()], keys.are_settled
        )
        flags = np.append(is_hidden[own], False)
        for at, index in zip(places, found, strict=True):
            hidden[at], is_nobody[at] = flags[index], index < 0
    if keys.kinds and keys.kinds[0]:
        is_dropped = np.any(list(hidden.values()), axis=0)
    else:
        first = keys.naming[0]
        leader = _leading_rows(columns[first], copy)[0]
        is_dropped = hidden[first][leader]
        if view.people is not None:
            is_report = np.mean(leader != np.arange(copy.rows)) >= _FEW_MISSING
            is_dropped |= is_nobody[first][leader] if is_report else is_nobody[first]
    blanks = [
        NewValues(at, rows, [""] * len(rows))
        for at in sorted(hidden)
        if len(rows := np.flatnonzero(hidden[at] & ~is_dropped))
    ]
    gone = np.flatnonzero(is_hidden).tolist()
    people = PersonIds(
        keys.naming,
        [ids[at] for at in gone],
        [""] * len(gone),
        [lineup.kinds[at] for at in gone] if lineup.kinds else (),
        keys.kinds,
    )
    return np.flatnonzero(~is_dropped), Edits(blanks, None, people)


def _list_ids(
    table: Table, schema: Schema, columns: Sequence[Column]
) -> tuple[list[str], list[str], Rows]:
    """List the ids that get pseudonyms, their kinds, and each row's person as an index or −1."""
    assert schema.keys is not None
    ids: list[str] = []
    kinds: list[str] = []
    person = np.full(table.rows, -1)
    for kind, places in columns_by_kind(schema.keys).items():
        numbers, first_cells = number_people(
            as_stored(schema, columns, places), schema.keys.are_settled
        )
        place, rows = np.divmod(first_cells, table.rows)
        person = numbers[: table.rows] if places[0] == schema.keys.naming[0] else person
        for at, column in enumerate(places):
            ids += map(_as_id, table.written(column, rows[place == at]))
        kinds += [kind] * len(first_cells)
    return ids, kinds if schema.keys.kinds else [], person


def _leading_rows(own: Column | None, table: Table) -> tuple[Rows, bool]:
    """For each row, return the row that it must move with. Also say if all can then be told apart.

    Reports often give a person's id on the first row alone. So a row whose id is empty moves with
    the row above, which does no harm where the id is merely missing. `own` is the column of each
    row's person, if there is one.
    """
    rows = np.arange(table.rows)
    if own is None:
        return rows, False
    is_empty = own.texts.among([""])[own.codes]
    if is_empty[0]:
        return rows, bool(is_empty.mean() < _FEW_MISSING)
    return np.maximum.accumulate(np.where(is_empty, 0, rows)), True


def as_stored(
    schema: Schema, columns: Sequence[Column] | Mapping[int, Column], places: Sequence[int]
) -> list[Column]:
    """Return the columns at these `places`, with the blanks that registration found in them."""
    if not schema.columns:
        return [columns[at] for at in places]
    return [with_blanks(columns[at], {"", *schema.columns[at].blanks}) for at in places]


def _as_id(text: str) -> str:
    """Return a cell as an id, without the ".0" that a spreadsheet adds to a whole number."""
    return text.removesuffix(".0") if text.endswith(".0") and text[:-2].isdigit() else text


def _find_ids(columns: Sequence[Column], ids: Sequence[str], are_settled: bool) -> list[Rows]:
    """Return, for each column, each row's index in the stored `ids`, or −1 if it names nobody.

    Cells are looked up by their text, so that no later change in inference can swap two people. An
    id that is not stored raises InputError. `are_settled` is as in `KeyColumns`.
    """
    from dyepack.tabular.labels import Labels

    known, own, found = Labels.of(ids).folded(), columns[0], []
    by_number: dict[float, int] = {}
    for column in columns:
        is_id = ~column.blank & (np.bincount(column.codes, minlength=len(column.labels)) > 0)
        if not (are_settled or column is own or (own.keys == 0).any()):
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
