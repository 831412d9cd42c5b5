"""Follow people to the keys of their records, across a study's tables. This module loads no JIT.

A table of costs may name only a visit. A share or a withdrawal finds its rows by the visit's key.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, repeat

import numpy as np

from dyepack.domains.contract import Layout
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.views import View, is_among
from dyepack.tabular.columns import Column, Mask
from dyepack.tabular.identity import key_of, split_key
from dyepack.tabular.people import Rank, rank_of_name
from dyepack.tabular.schema import KeyColumns


@dataclass(frozen=True)
class _KeyColumn:
    """One column of keys in a stored table."""

    kind: str
    column: Column

    def among(self, keys: Collection[str]) -> Mask:
        """Flag the rows whose key is one of these."""
        own = [key_of(self.kind, id) for id in self.column.labels]
        return (is_among(own, keys) & ~self.column.blank)[self.column.codes]

    def keys_at(self, rows: Mask) -> set[str]:
        """Return the keys in the rows that a mask flags."""
        codes = np.unique(self.column.codes[rows])
        ids = self.column.texts.at(codes[~self.column.blank[codes]])
        return {key_of(self.kind, id.removesuffix(".0")) for id in ids}


@dataclass(frozen=True)
class _KeyTable:
    """The keys of one stored table, less those of other people, such as mothers or employees."""

    person: _KeyColumn | None
    samples: Sequence[_KeyColumn]  # further names of the row's person
    records: Sequence[_KeyColumn]


@dataclass(frozen=True, eq=False)
class _StoredTable:
    """A stored table's keys, of which a large table holds only a sample."""

    held: _KeyTable
    batches: Callable[[], Iterable[_KeyTable]] | None = None  # for a large table

    @property
    def kinds(self) -> set[str]:
        """The kinds of its records' keys."""
        return {key.kind for key in self.held.records}

    def parts(self) -> Iterable[_KeyTable]:
        """Return all of its rows, in one or more parts."""
        return self.batches() if self.batches else [self.held]


class RecordKeys:
    """The keys in a study's stored tables, which say whose each record is."""

    def __init__(self, layouts: Iterable[Layout], in_paths: Iterable[Collection[str]] = ()) -> None:
        """`in_paths` has, for each of the `layouts`, the keys that only its file's path gives.

        The layout of a large table must come from `with_original`.
        """
        tables = [
            _stored(layout, keys, columns, in_path)
            for layout, in_path in zip(layouts, chain(in_paths, repeat(())), strict=False)
            for keys, columns in layout.key_tables()
        ]
        # Each step has some tables, and the kinds of key that lead to their rows.
        self._steps = [([x for x in tables if x.held.person], {""})]
        known, left, leading = {""}, [x for x in tables if not x.held.person], set[str]()
        while found := self._steps[-1][0]:
            known = known.union(*(table.kinds for table in found))
            reached = [table for table in left if table.kinds & known]
            leading = leading.union(*(table.kinds & known for table in reached))
            left = [table for table in left if table not in reached]
            self._steps.append((reached, known))
        # A large table is read only for the keys that another table's rows are found by.
        self.kinds = known - set().union(*(x.kinds for x in tables if x.batches)) | leading

    def of(self, people: Collection[str]) -> set[str]:
        """Return these people's ids, with the keys of all their records and samples."""
        return self._follow(people, alone=False)

    def only_of(self, people: Collection[str]) -> set[str]:
        """Return these people's ids, with the keys that nobody else shares, as in a household."""
        return self._follow(people, alone=True)

    def widened(self, view: View) -> View:
        """Return a view that names only people, with the keys of their records added."""
        shown = None if view.people is None else self.of(view.people)
        without = self.only_of(view.without) if view.without else ()
        return replace(view, people=shown, without=without, kinds=sorted(self.kinds))

    def _follow(self, people: Collection[str], *, alone: bool) -> set[str]:
        """Return these people's keys. If `alone`, leave out any that another row has too."""
        found = set(people)
        for table in (x for x in self._steps[0][0] if x.held.samples):
            for part in table.parts():
                assert part.person
                found.update(*(key.keys_at(part.person.among(people)) for key in part.samples))
        for tables, known in self._steps:
            theirs, shared = set[str](), set[str]()
            for key, rows in self._new_keys(tables, known, found):
                theirs |= key.keys_at(rows)
            for key, rows in self._new_keys(tables if alone else (), known, found):
                shared |= key.keys_at(key.among(theirs) & ~rows)
            listed = list(theirs)
            found.update(compress(listed, ~is_among(listed, shared)))
        return found

    def _new_keys(
        self, tables: Iterable[_StoredTable], known: set[str], found: set[str]
    ) -> Iterator[tuple[_KeyColumn, Mask]]:
        """Yield each column of a kind that is not `known`, and the rows that `found` leads to."""
        wanted = self.kinds - known
        for part in (part for table in tables if table.kinds & wanted for part in table.parts()):
            leads = [part.person] if part.person else [x for x in part.records if x.kind in known]
            rows = np.any([key.among(found) for key in leads], axis=0)
            yield from ((key, rows) for key in part.records if key.kind in wanted)


def _stored(
    layout: Layout, keys: KeyColumns, columns: Sequence[Column], in_path: Collection[str]
) -> _StoredTable:
    """Return the keys of one table of a layout."""
    held = _key_table(keys, columns, in_path)
    if not (isinstance(layout, StreamedLayout) and columns):
        return _StoredTable(held)
    return _StoredTable(held, lambda: (_key_table(keys, x, in_path) for x in layout.key_batches()))


def _key_table(keys: KeyColumns, columns: Sequence[Column], in_path: Collection[str]) -> _KeyTable:
    """Sort the key `columns` of a stored table, which are those of `keys.naming`."""
    rows = len(columns[0].codes) if columns else 1
    kinds = keys.kinds or [""] * len(columns)
    every = [_KeyColumn(kind, column) for kind, column in zip(kinds, columns, strict=True)]
    samples = [key for key, at in zip(every, keys.naming, strict=True) if at in keys.samples]
    for kind, id in map(split_key, in_path):
        key = _KeyColumn(kind, Column("", [id], np.zeros(rows, np.int32)))
        every.insert(len(every) if kind else 0, key)
    records = [x for x in every if x.kind and rank_of_name(x.kind) != Rank.PERSON]
    return _KeyTable(every[0] if every and not every[0].kind else None, samples, records)
