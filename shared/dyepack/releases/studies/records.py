"""Follow people to the keys of their records, across a study's tables. This module loads no JIT.

A table of costs may name only a visit. A share or a withdrawal finds its rows by the visit's key.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from dyepack.domains.contract import Layout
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


class RecordKeys:
    """The keys in a study's stored tables, which say whose each record is."""

    def __init__(self, layouts: Iterable[Layout], in_paths: Iterable[Collection[str]] = ()) -> None:
        """`in_paths` has, for each of the `layouts`, the keys that only its file's path gives."""
        tables = [
            _key_table(keys, columns, in_path)
            for layout, in_path in zip_longest(layouts, in_paths, fillvalue=())
            if isinstance(layout, Layout)
            for keys, columns in layout.key_tables()
        ]
        # Each step has tables, and the kinds of key that lead to their rows.
        self._steps = [([x for x in tables if x.person], {""})]
        self.kinds, left = {""}, [x for x in tables if not x.person]
        while found := self._steps[-1][0]:
            self.kinds |= {key.kind for table in found for key in table.records}
            reached = [x for x in left if any(key.kind in self.kinds for key in x.records)]
            left = [x for x in left if not any(x is other for other in reached)]
            self._steps.append((reached, set(self.kinds)))

    def of(self, people: Collection[str]) -> set[str]:
        """Return these people's ids, with the keys of all their records and samples."""
        return self._follow(people, is_wanted=True) | set(people)

    def only_of(self, people: Collection[str]) -> set[str]:
        """Return these people's ids, with the keys that nobody else shares, as in a household."""
        theirs = self.of(people)
        listed = list(theirs.difference(people))
        is_shared = is_among(listed, self._follow(theirs, is_wanted=False))
        return theirs.difference(
            key for key, shared in zip(listed, is_shared, strict=True) if shared
        )

    def widened(self, view: View) -> View:
        """Return a view that names only people, with the keys of their records added."""
        shown = None if view.people is None else self.of(view.people)
        without = self.only_of(view.without) if view.without else ()
        return replace(view, people=shown, without=without, kinds=sorted(self.kinds))

    def _follow(self, people: Collection[str], *, is_wanted: bool) -> set[str]:
        """Return the keys of the records of these people, or else of all other people."""
        named, found = set(people), set[str]()
        for table in self._steps[0][0]:
            assert table.person
            for key in table.samples:
                named |= key.keys_at(table.person.among(people))
        for tables, known in self._steps:
            before = set(found)
            for table in tables:
                if table.person:
                    rows = table.person.among(named) == is_wanted
                else:
                    leads = (x.among(before) for x in table.records if x.kind in known)
                    rows = np.any(list(leads), axis=0)
                for key in (x for x in table.records if x.kind not in known):
                    found |= key.keys_at(rows)
        return found | named if is_wanted else found


def record_keys(layouts: Iterable[Layout], people: Collection[str]) -> set[str]:
    """Return these people's real ids, with the keys of their records in a study's tables."""
    return RecordKeys(layouts).of(people)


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
