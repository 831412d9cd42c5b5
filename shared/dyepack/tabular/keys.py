"""Find the columns that identify a table's people, and put together the schema to store."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dyepack.tabular.columns import Column, Floats, Rows, in_order_of_appearance, places_in, spread
from dyepack.tabular.identity import (
    GENOTYPED,
    IdColumns,
    IdNames,
    counts_rows,
    find_placeholders,
    replaced_as,
)
from dyepack.tabular.mentions import is_distinctive
from dyepack.tabular.people import names_a_person
from dyepack.tabular.roles import FEW_VALUES, Role, role_of, vocabulary
from dyepack.tabular.schema import ColumnSchema, KeyColumns, Schema
from dyepack.tabular.synonyms import synonyms_of
from dyepack.tabular.table import Table

if TYPE_CHECKING:
    from dyepack.tabular.labels import Labels

_KIN = vocabulary(
    "boss child contact dad dam donor family fam father fid infector manager mat maternal mid mom "
    "mother mum parent partner pat paternal referrer referred relative reports sibling sire spouse "
    "supervisor twin"
)
_PARENTS = vocabulary("dad dam father maternal mom mother mum parent paternal sire spouse")
_PERSONAL = vocabulary("address email fax firstname lastname mail mobile name phone surname tel")
_NAME_OR_CONTACT = re.compile(
    r"((billing|family|first|full|given|last|shipping|sur)name|email|phone)(address|number)?$"
)
_DISTINCTIVE = 6  # characters, past which ids do not recur in another column by chance


def schema_of(table: Table, keys: KeyColumns | None) -> Schema:
    """Return all that has been guessed about a table, to be stored with its layout."""
    naming = keys.naming if keys and not keys.are_settled else ()
    columns = [
        ColumnSchema(
            table.column_type(at),
            role_of(column).value,
            _blanks(column, at in naming),
            synonyms_of(table, at),
        )
        for at, column in enumerate(table.columns)
    ]
    return Schema(table.dialect(columns_by_kind(keys).get("", ()) if keys else ()), columns, keys)


def find_keys(columns: Sequence[Column], ids: IdColumns, *, sequences: bool = False) -> KeyColumns:
    """Return the positions of these id columns, and of others that hold the same people's ids.

    Those may list mothers or referrers. `sequences` says that each person's rows are a sequence.
    """
    kinds = ids.kinds if ids.are_settled else _guess_kinds(columns, ids)
    samples = [columns.index(c) for c, kind in kinds.items() if kind == GENOTYPED]
    kinds = {column: replaced_as(kind) for column, kind in kinds.items()}
    groups = ids.people, ids.of_row, ids.columns, kinds
    people, of_row, all_ids, named = ([columns.index(c) for c in group] for group in groups)
    listed = list(kinds.values()) if any(kinds.values()) else []
    return KeyColumns(people, of_row, all_ids, named, sequences, listed, ids.are_settled, samples)


def _guess_kinds(columns: Sequence[Column], ids: IdColumns) -> dict[Column, str]:
    """Return the columns that get pseudonyms, the row's own person first, with their kinds."""
    own = sorted(ids.people, key=lambda column: -len(column.labels))[:1]
    kin = [c for c in columns if own and c not in ids.people and repeats_people(c, own[0])]
    kinds = dict.fromkeys((*own, *kin), "")
    for column in (*ids.people, *ids.also_replaced):
        kinds.setdefault(column, kind_named(column.name))
    return kinds | {c: kind for c, kind in ids.kinds.items() if c in kinds and c not in own}


def key_names(schema: Schema) -> IdNames | None:
    """Return the names of a stored table's id columns, or None if it has no keys or is no table."""
    if not (schema.keys and schema.dialect):
        return None
    keys, header = schema.keys, schema.dialect.header
    people, of_row, naming = (
        tuple(header[at] for at in x) for x in (keys.people, keys.of_row, keys.naming)
    )
    return IdNames(people, of_row, naming, tuple(keys.kinds))


def columns_by_kind(keys: KeyColumns) -> dict[str, list[int]]:
    """Group the columns that get pseudonyms by what their ids identify, with people first."""
    groups: dict[str, list[int]] = {}
    for column, kind in zip(keys.naming, keys.kinds or [""] * len(keys.naming), strict=True):
        groups.setdefault(kind, []).append(column)
    return groups


def number_people(naming: Sequence[Column], are_settled: bool = False) -> tuple[Rows, Rows]:
    """Number the people whose ids are in the columns `naming`, as they first appear.

    The columns are laid end to end. Return the number in each cell, or −1, and the index of each
    person's first cell. `are_settled` is as in `KeyColumns`.
    """
    keys = (_settled_keys(x) if are_settled else _id_keys(x, naming[0]) for x in naming)
    cells = np.concatenate([np.zeros(0), *keys])
    named, person = np.flatnonzero(~np.isnan(cells)), np.full(len(cells), -1)
    person[named], firsts = in_order_of_appearance(cells[named])
    return person, named[firsts]


def identifying_columns(keys: KeyColumns, columns: Sequence[Column]) -> tuple[str, ...]:
    """Name the columns that would tell who a pseudonym is: names, contacts and other ids."""
    return tuple(
        column.name or "the numbers of the rows"
        for at, column in enumerate(columns)
        if at not in keys.naming and _tells_who(column, at in keys.ids)
        if not (keys.are_settled and "id" in column.words)  # The plan found it to be a vocabulary.
    )


def _blanks(column: Column, holds_ids: bool) -> list[str]:
    """List a column's values that mean "no value". Among ids, so do those that mean nobody."""
    blanks = list(column.texts.at(np.flatnonzero(column.blank)))
    if holds_ids and column.texts.matching(r"^(-\d+|9+|0+)(\.0)?$").any():
        labels = {x.removesuffix(".0"): x for x in column.texts.at(np.flatnonzero(~column.blank))}
        blanks += [labels[id] for id in find_placeholders(labels)]
    return blanks


def kind_named(name: str) -> str:
    """Name a kind of key after its column, so that visit_id and VisitID join across files."""
    return "".join(filter(str.isalnum, name.casefold())) or "key"


def _settled_keys(column: Column) -> Floats:
    """Return a hash of each row's id, which is the same for 7 and 7.0, or NaN for a blank."""
    texts = Column("", plain_ids(column.texts), column.codes, blanks=())
    return np.where(column.blank, np.nan, texts.text_keys)[column.codes]


def plain_ids(texts: Labels) -> Labels:
    """Return ids without the ".0" that a spreadsheet adds to a whole number."""
    import pyarrow.compute as pc

    if not (texts.data == ord(".")).any():
        return texts
    return type(texts)(pc.replace_substring_regex(texts.array, r"^(\d+)\.0$", r"\1"))


def _id_keys(column: Column, own: Column) -> Floats:
    """Return a number for each row's id in `column`, comparable with those of `own`.

    `own` is the column of each row's own person. A blank, or the 0 of an unknown parent, gives NaN.
    """
    numbers = own.numbers is not None and np.nanmax(np.abs(own.numbers), initial=0) < 1e15
    # Where 007 and 7 are both there, they are two people.
    numbers = numbers and len(np.unique(own.keys)) == len(own.keys)
    keys = np.where(column.blank, np.nan, column.keys if numbers else column.text_keys)
    if column is not own and not (own.keys == 0).any():
        keys[column.keys == 0] = np.nan
    return keys[column.codes]


def repeats_people(column: Column, own: Column) -> bool:
    """Tell whether a column holds the same people's ids as the id column `own`.

    A column of mothers does, for one.
    """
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
    if not related and len(own.labels[0]) < _DISTINCTIVE:  # Some codes look like short ids.
        return bool(shared > 0.95 and len(theirs) > 2)
    # A mother's age lies among small ids too.
    only_kin = column.words <= _KIN | {"id", "iid", "to", "by", "of", "case", "person", "patient"}
    serial = own.amounts and np.median(own.texts.lengths) < _DISTINCTIVE
    if serial and not (only_kin and column.words & _KIN and len(column.labels) > 2):
        return False
    return bool(shared > 0.5 or (column.words & _PARENTS and role_of(column) == Role.ID))


def _tells_who(column: Column, is_id: bool) -> bool:
    """Tell whether a column could reveal who a person is: a name, contact, id or row number.

    `is_id` says whether it is known to hold ids.
    """
    mostly_distinct = 2 * len(column.labels) > len(column.codes)
    if column.words & _PERSONAL and (mostly_distinct or role_of(column) != Role.CATEGORY):
        return True
    # Names recur among people, and a contact in each of a person's rows.
    is_varied = np.count_nonzero(~column.blank) > FEW_VALUES
    if is_varied and _NAME_OR_CONTACT.search(kind_named(column.name)):
        return True
    return (is_id and mostly_distinct) or counts_rows(column)
