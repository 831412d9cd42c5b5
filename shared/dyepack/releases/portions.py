"""Work out what a recipient's share, and the withdrawals, leave of one file. It loads no JIT.

The owner states a share for a whole release. The part of it that concerns one file is a `Portion`.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import compress

import numpy as np

from dyepack.domains.contract import Layout, RowIndex
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.domains.views import View, is_among
from dyepack.errors import NotGiven
from dyepack.states import Marks
from dyepack.tabular.columns import Mask, Rows, fold
from dyepack.tabular.identity import key_of, split_key
from dyepack.tabular.naming import Names

# A word of a file's name with letters and digits, which is unlike a date or a common word.
_ID_IN_NAME = re.compile(r"(?<![^\W_])(?=[^\W_]*\d)(?=[^\W_]*[^\W\d_])[^\W_]{4,}")


@dataclass(frozen=True)
class Portion:
    """What a recipient's share has of one file."""

    people: Sequence[str] | None = None  # real ids; None for everybody
    columns: Sequence[str] | None = None  # beside the keys; None for all
    is_given: bool = True

    @property
    def is_whole(self) -> bool:
        return self == Portion()


@dataclass(frozen=True, eq=False)
class Population:
    """Who is in a file, by their real ids, and what its columns are called."""

    lineup: RowIndex | None
    header: Sequence[str] = ()  # empty unless it is held in rows
    key_columns: Sequence[int] = ()
    # For one genome or trail: the names that may be its person's id, with any in the file first.
    aliases: Sequence[str] = ()
    is_table: bool = False
    may_be_empty: bool = False  # as a table of a study may, whose other tables go on
    by_record: bool = False  # whether its rows name no person, and only a record such as a visit
    in_path: Sequence[
        str
    ] = ()  # the keys that its folders give all its rows, as `person_id=17` does

    @classmethod
    def of(
        cls,
        layout: Layout,
        lineup: RowIndex | None,
        kind: str,
        owner: str,
        file: str,
        in_study: bool,
    ) -> Population:
        """Describe a dataset of this `kind`, given the names of its `owner` and its `file`."""
        schema = layout.table_schema()
        header = schema.dialect.header if schema and schema.dialect else ()
        keys = (*schema.keys.naming, *schema.keys.people) if schema and schema.keys else ()
        by_record = bool(schema and schema.keys and schema.keys.kinds and schema.keys.kinds[0])
        aliases: list[str] = []
        ids = lineup.ids if lineup else ()
        if kind not in ("table", "cohort") and len(ids) <= 1:
            name = file.rpartition("/")[2]
            names = [*ids, name.partition(".")[0], *_ID_IN_NAME.findall(name), owner]
            aliases = list(dict.fromkeys(names))
        return cls(
            lineup, header, keys, aliases, kind == "table", kind == "table" and in_study, by_record
        )

    @cached_property
    def keys(self) -> Sequence[str]:
        """Every id in the file, joined to its kind."""
        return self.aliases or (self.lineup.keys if self.lineup else ())

    @cached_property
    def people(self) -> Sequence[str]:
        """The ids of people, whether they have rows or are only referred to."""
        if self.lineup and self.lineup.kinds:
            return [
                id for id, kind in zip(self.lineup.ids, self.lineup.kinds, strict=True) if not kind
            ]
        return self.keys

    @cached_property
    def kinds(self) -> set[str]:
        """The kinds of key that the file has. A person's is the empty text."""
        return set(self.lineup.kinds if self.lineup else ()) or ({""} if self.keys else set())

    def view(self, portion: Portion, wanted: View) -> View:
        """Return the view that gives a portion of this file, or raise NotGiven.

        `wanted` lists the portion's people and the withdrawn, with any keys of their records. The
        result names only keys that the file has, so a file that loses nothing gets the whole view.
        """
        # Finding the keys that a large table has would take a pass, so its view keeps them all.
        named = sorted if self.lineup and self.lineup.is_sample else self.named
        without, kinds = named(wanted.without), sorted(self.kinds.intersection(wanted.kinds))
        people = named(wanted.people) if wanted.people is not None and kinds else None
        if not portion.is_given:
            raise NotGiven("This file is no part of the recipient's share.")
        if wanted.hides(self.in_path).any():
            raise NotGiven("This file is of somebody who has withdrawn, or is not in the share.")
        if self.aliases and not without and people != []:
            return View(columns=portion.columns)
        view = View(people, without, portion.columns, kinds)
        if self.aliases or (not self.may_be_empty and self._shows_nobody(view)):
            if without and (self.aliases or self._shows_nobody(View(without=without))):
                raise NotGiven("Everybody whose data this file holds has withdrawn.")
            raise NotGiven("Nobody in the recipient's share is left in this file.")
        return view

    def named(self, listed: Collection[str]) -> list[str]:
        """Return those of the file's keys that a list names, as the file spells them."""
        if listed and self.lineup and self.lineup.every_key:
            from dyepack.domains.streamed.ids import KeyList  # It loads Arrow.

            return KeyList(listed).named(self.lineup.every_key.batches())
        return list(compress(self.keys, is_among(self.keys, listed))) if listed else []

    def people_among(self, listed: Collection[str]) -> Sequence[str]:
        """Return ids of the file's people, which include all those whom a list names."""
        return self.named(listed) if self.lineup and self.lineup.every_key else self.people

    def shown_people(self, view: View) -> list[str]:
        """List the people whose rows or samples a view shows."""
        if own := [key for key in self.in_path if not split_key(key)[0]]:
            return own
        if not self.lineup or self.aliases:
            return list(self.aliases[:1])
        if self.by_record:
            return []
        shown = np.unique(self.lineup.person[self.shown_units(view)])
        return [self.keys[at] for at in shown[shown >= 0].tolist()]

    def shown_units(self, view: View) -> Mask:
        """Flag the rows or samples of the row index that belong to people whom a view shows."""
        assert self.lineup
        return np.append(~view.hides(self.lineup.keys), view.people is None)[self.lineup.person]

    def shown_columns(self, view: View) -> list[int]:
        """Return the positions of the columns that a view shows, keys included."""
        return view.columns_of(self.header, self.key_columns, "The file") if self.header else []

    def columns_named(self, entry: str) -> list[str]:
        """Return the columns that a name, a position or a pattern with * selects."""
        places = Names(self.header).places(entry)
        if not places and "*" in entry:
            places = [at for at, x in enumerate(self.header) if fnmatchcase(fold(x), fold(entry))]
        return [self.header[at] for at in places]

    def inherited(self, portion: Portion) -> Portion:
        """Fit a portion of an earlier file to this one, so that it gives nothing more."""
        if portion.columns is None:
            return portion
        present = {fold(name) for name in self.header}
        columns = [name for name in portion.columns if fold(name) in present]
        keys = {fold(self.header[at]) for at in self.key_columns if self.header}
        is_given = bool(self.header) and (not portion.columns or bool({*map(fold, columns)} - keys))
        return replace(portion, columns=columns, is_given=portion.is_given and is_given)

    def _shows_nobody(self, view: View) -> bool:
        """Tell whether the file has people, and the view leaves out every row or sample."""
        if not self.lineup or not self.keys or (view.people is None and not view.without):
            return False
        if self.lineup.is_sample:
            return False
        if not (self.lineup.person >= 0).any():  # A trail in markup is listed as one piece.
            return not self.is_table and bool(view.hides(self.people).all())
        return not self.shown_units(view).any()


def shown_marks(
    layout: Layout, population: Population, view: View, marks: Marks, *, derived: bool = True
) -> Mask:
    """Flag the marks that change something that a view shows.

    Without `derived`, a value that only follows from a marked one does not count.
    """
    if view.is_whole or not len(marks):
        return np.ones(len(marks), bool)
    if isinstance(layout, TableLayout):
        columns, shown = set(population.shown_columns(view)), np.zeros(len(marks), bool)
        rows = _shown_rows(layout, population, view)
        for edit in layout.marked(marks)[0]:
            if edit.column in columns and (derived or not edit.follows):
                shown[edit.points[rows[edit.rows]]] = True
        return shown
    units = _units_of(layout, marks.points) if population.lineup else None
    return np.ones(len(marks), bool) if units is None else population.shown_units(view)[units]


def shown_keys(layout: Layout, population: Population, view: View) -> Mask:
    """Flag those of a file's keys that a view shows: its people's, and those of their records."""
    shown = ~view.hides(population.keys)
    is_held = not isinstance(layout, StreamedLayout)
    if isinstance(layout, TableLayout) and is_held and population.kinds - {""}:
        rows, records = _shown_rows(layout, population, view), set[str]()
        for keys, columns in layout.key_tables():
            for kind, column in zip(keys.kinds, columns, strict=False):
                records.update(
                    key_of(kind, column.labels[x]) for x in np.unique(column.codes[rows])
                )
        is_person = np.array([not split_key(key)[0] for key in population.keys], bool)
        shown &= is_person | is_among(population.keys, records)
    return shown


def _shown_rows(layout: TableLayout, population: Population, view: View) -> Mask:
    """Flag the rows of a table that a view shows."""
    rows = np.arange(len(layout.columns[0].codes))
    if population.people and not population.by_record:
        return population.shown_units(view)[layout.units(rows)]
    shown = np.ones(len(rows), bool)
    for keys, columns in layout.key_tables():
        for kind, column in zip(keys.kinds, columns, strict=False):
            is_hidden = view.hides([key_of(kind, label) for label in column.labels])
            shown &= ~(is_hidden & ~column.blank)[column.codes]
    return shown


def _units_of(layout: Layout, points: Rows) -> Rows | None:
    """Return the sample or the individual, in the row index, that each point belongs to."""
    from dyepack.domains.genotypes.variants.layout import GenotypeLayout
    from dyepack.domains.locations.layout import CheckinLayout, TrackLayout

    if isinstance(layout, GenotypeLayout):
        return layout.units(layout.points.cells(points)[0])
    if isinstance(layout, CheckinLayout):
        return layout.positions.units_of(points)
    if isinstance(layout, TrackLayout) and (units := layout.positions.units) is not None:
        of_point, moved = np.zeros(layout.points, np.int64), layout.windows >= 0
        of_point[layout.windows[moved]] = units[moved]
        return of_point[points]
    return None
