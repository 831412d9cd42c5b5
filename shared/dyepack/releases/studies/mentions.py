"""Find a study's ids outside its key columns: in a table's text, and in files that pass through."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dyepack.files.sources import Source
from dyepack.releases.checking.ids import IdFinder
from dyepack.releases.checking.parts import places_in_file
from dyepack.tabular.formats import sqlite
from dyepack.tabular.formats.json.table import REFERENCE, JsonTable, kind_of_resource
from dyepack.tabular.formats.sqlite.constraints import compares_with_id
from dyepack.tabular.formats.sqlite.database import read_schema
from dyepack.tabular.identity import key_of, replaced_as, split_key
from dyepack.tabular.labels import Labels
from dyepack.tabular.mentions import Mentions, is_distinctive
from dyepack.tabular.naming import Names
from dyepack.tabular.table import Table

_FOUND = re.compile("\0(\\d+)\0")


class StudyIds:
    """The real ids of all of a study's personal keys, to search for."""

    def __init__(self, ids: Mapping[str, Sequence[str]]) -> None:
        """`ids` has each kind's ids as they are written, with the person's first."""
        self._ids = ids
        self._keys = [
            key_of(kind, id) for kind, own in ids.items() for id in own if is_distinctive(id)
        ]

    @cached_property
    def _mentions(self) -> Mentions:
        """What replaces each id with its place in the list, between zero bytes."""
        numbered = reversed(list(enumerate(self._keys)))
        return Mentions({split_key(key)[1]: f"\0{at}\0" for at, key in numbered})

    @cached_property
    def _finder(self) -> IdFinder:
        """What tells whether a place has ids, with no part in replacing them."""
        return IdFinder([split_key(key)[1] for key in self._keys], ())

    def mentioned_in(self, table: Table, keys: Mapping[str, str]) -> list[str]:
        """Return the keys that a table has in its text, and not in the columns of its `keys`."""
        is_fhir = isinstance(table, JsonTable) and bool(table.resource_type or table.references)
        if not (self._keys or (is_fhir and self._ids)):
            return []
        names, found = Names(table.header), list[str]()
        kinds = {names.places(name)[0]: replaced_as(kind) for name, kind in keys.items()}
        for texts in _texts_in(table, kinds):
            for text in texts.at(self._mentions.suspects(texts)) if self._keys else ():
                found += self._keys_in(self._mentions.in_data(text))
            for text in texts.at(np.flatnonzero(texts.matching("[a-z]/"))) if is_fhir else ():
                pairs = ((kind_of_resource(type), id) for type, id in REFERENCE.findall(text))
                found += [key_of(kind, id) for kind, id in pairs if kind in self._ids]
        own = {
            key_of(kind, id)
            for at, kind in kinds.items()
            if found
            for id in distinct_texts(table, at)
        }
        return [key for key in dict.fromkeys(found) if key not in own]

    def mentioned_in_text(self, text: str) -> list[str]:
        """Return the keys in one text, such as a path."""
        return self._keys_in(self._mentions.replaced(text)) if self._keys else []

    def place_with_ids(self, file: Source, columns: Collection[str]) -> str | None:
        """Name a place in a file that holds real ids, or return None.

        Ids that could be counts or words are sought only where a database's view or trigger
        compares one of the key `columns` with them. Raise InputError if the file cannot be read.
        """
        if self._ids and sqlite.recognises(file):
            named = {column.lower() for column in columns}
            ids = {id.lower() for own in self._ids.values() for id in own}
            for entry in read_schema(file):
                if entry.type != "table" and compares_with_id(entry.sql, named, ids):
                    return f"the {entry.type} {entry.name} of {file.name}"
        if not self._finder.seeks_anything:
            return None
        # A copy's path has pseudonyms, so the file is searched under another name.
        places = places_in_file(replace(file, name="it"))
        found = next((place.name for place in places if self._finder.is_in(place)), None)
        return found and re.sub(r"\bit\b", lambda _: file.name, found, count=1)

    def _keys_in(self, replaced: str) -> list[str]:
        """Return the keys that `_mentions` has found in a text, given what it made of that."""
        return [self._keys[int(at)] for at in _FOUND.findall(replaced)]


def distinct_texts(table: Table, at: int) -> list[str]:
    """Return a column's distinct values as they are written, less its blanks."""
    column = table.column(at)
    codes, firsts = np.unique(column.codes, return_index=True)
    return table.written(at, np.sort(firsts[~column.blank[codes]]))


def _texts_in(table: Table, key_columns: Collection[int]) -> Iterator[Labels]:
    """Yield the distinct texts of each column that holds neither keys nor numbers nor dates."""
    for at, column in enumerate(table.columns):
        if at not in key_columns and column.numbers is None and not column.times:
            yield Labels.of(distinct_texts(table, at))
    if others := table.other_texts():
        yield Labels.of(others)
