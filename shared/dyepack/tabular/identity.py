"""What makes a row the same row in another file: its ids, or else all of its cells."""

import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from dyepack.tabular.columns import Column, Floats, Rows, fold, groups_of
from dyepack.tabular.digests import Digests, mixed

# In a study, the kind of key that names samples of genotypes, which are replaced as people are.
GENOTYPED = "genotyped"

_KIND_SEPARATOR = "\x1f"
_PLACEHOLDER = re.compile(r"-\d{1,18}|9{2,18}|0{1,18}")
_NEAR = 100  # Among ids this close, 999 or 0 may well be the next in a series.
_FEWEST_OTHERS = 10
_MOST_WITHDRAWN = 1000


@dataclass(frozen=True)
class IdColumns:
    """The columns of a table that identify people and rows. Any of the lists may be empty."""

    people: list[Column]  # together they say whose row it is
    of_row: list[Column]  # together they tell every row from every other
    columns: list[Column]  # every column that holds ids of any kind
    also_replaced: Sequence[Column] = ()  # columns beside `people` that must get pseudonyms
    # What the ids in some of these columns identify, where that is settled; "" for people.
    kinds: Mapping[Column, str] = field(default_factory=dict)
    are_settled: bool = False  # whether `kinds` has every key, as in a study

    def person_of_row(self, rows: int) -> Rows:
        """Give each row its person's number, from 0. A row with a blank id is a new person."""
        if not self.people:
            return np.arange(rows)
        unknown = np.all([column.blank[column.codes] for column in self.people], axis=0)
        codes = [column.codes for column in self.people]
        if not unknown.any() and len(codes) == 1:
            return codes[0].astype(np.int64)
        return groups_of((*codes, np.where(unknown, np.arange(rows), -1)), rows)


@dataclass(frozen=True)
class IdNames:
    """The names of a stored table's id columns, which the table's next release takes over."""

    people: tuple[str, ...]
    of_row: tuple[str, ...]
    replaced: tuple[str, ...]  # the columns whose ids get pseudonyms
    kinds: tuple[str, ...] = ()  # for each of `replaced`; empty if they all hold people's ids

    def kinds_in(self, columns: Sequence[Column]) -> dict[Column, str]:
        """Return the kind of key in each of a table's columns that had pseudonyms before."""
        kinds = dict(zip_longest(map(fold, self.replaced), self.kinds, fillvalue=""))
        return {column: kinds[name] for column in columns if (name := fold(column.name)) in kinds}

    def found_in(self, columns: Sequence[Column]) -> IdColumns | None:
        """Return the columns that have these names, or None if a person's or row's id is
        missing.
        """
        by_name = {fold(column.name): column for column in reversed(columns)}
        people, of_row, replaced = (
            [by_name[name] for name in map(fold, names) if name in by_name]
            for names in (self.people, self.of_row, self.replaced)
        )
        if len(people) + len(of_row) < len(self.people) + len(self.of_row):
            return None
        return IdColumns(people, of_row, [*people, *replaced], replaced)


def replaced_as(kind: str) -> str:
    """Return the kind under which the ids of a study's key get their pseudonyms."""
    return "" if kind == GENOTYPED else kind


def key_of(kind: str, id: str) -> str:
    """Join an id to the kind of thing that it identifies. A person's id, of kind "", stays bare."""
    return f"{kind}{_KIND_SEPARATOR}{id}" if kind else id


def split_key(key: str) -> tuple[str, str]:
    """Return the kind and the id that `key_of` joined."""
    kind, _, id = key.rpartition(_KIND_SEPARATOR)
    return kind, id


def find_placeholders(ids: Collection[str]) -> list[str]:
    """Return those of a file's distinct ids that mean nobody, and so must not get pseudonyms.

    These are the small negative numbers of people who withdrew, and all nines or all zeros where
    they stand apart from the other ids. In doubt, an id is taken for a person's.
    """
    suspects = [id for id in ids if id[:1] in "-09" and _PLACEHOLDER.fullmatch(id)]
    if not suspects or len(ids) - len(suspects) < max(_FEWEST_OTHERS, len(suspects)):
        return []
    plain = (id for id in set(ids).difference(suspects) if id.isdecimal() and len(id) < 19)
    others = np.fromiter(map(int, plain), np.int64)

    def means_nobody(number: int) -> bool:
        if number < 0:
            return -number <= max(len(ids), _MOST_WITHDRAWN) or set(str(-number)) == {"9"}
        is_outside = (others < number).all() or (others > number).all()
        return bool(is_outside and (np.abs(others - number) > _NEAR).all())

    return [id for id in suspects if means_nobody(int(id))]


def row_identity(columns: Sequence[Column], ids: IdColumns | None = None) -> Digests:
    """Hash each row's key, or all its cells if it has none, whatever their spelling and order."""
    keys = ids.of_row if ids and ids.of_row else [c for c in columns if not counts_rows(c)]
    digests = np.zeros(len(columns[0].codes), np.uint64)
    for column in keys or columns:
        digests += cell_digests(column, column.keys, named=len(keys) > 1)[column.codes]
    return digests


def cell_digests(column: Column, keys: Floats, *, named: bool = True) -> Digests:
    """Hash values of a column, given as in `Column.keys`. If `named`, its name is hashed in too."""
    return mixed(keys, zlib.crc32(fold(column.name).encode(errors="replace")) * named)


def counts_rows(column: Column) -> bool:
    """Tell whether a column is the row index that R or pandas writes anew in every export."""
    unnamed = column.words <= {"unnamed", "index", "rownames", "row", "x"}
    if not (unnamed and column.is_unique) or column.numbers is None:
        return False
    return bool((np.diff(column.numbers[column.codes]) == 1).all())
