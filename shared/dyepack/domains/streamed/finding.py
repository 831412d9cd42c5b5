"""Pick out the rows of one table that may be rows of another, so that only those need be held.

Record linkage then judges the few that are found, as it does for tables in memory.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from dyepack.domains.contract import EarlierRelease
from dyepack.domains.streamed.ids import identity_of
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.domains.tables.cell_edits import CellEdits
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.files.sources import Source
from dyepack.tabular.columns import Column, Floats, Rows, as_retyped, fold, spread
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.formats.cell_keys import DigestSet, cell_keys, is_blank
from dyepack.tabular.formats.streams import Batch, TableStream
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.labels import Labels, distinct
from dyepack.tabular.linkage.column_matches import match_by_distribution
from dyepack.tabular.table import NARROWEST

# For each column of a table, by its place, the place of the same column in another.
type Pairs = Mapping[int, int]

_UNIQUE_BITS = 40.0  # A sample cannot show how varied a column of distinct values is.
_SPARE_BITS = 2
_MOST_COLUMNS = 24
_UNMARKED_ROWS = 200  # of an earlier release, which show that a new file is related to it


class Cells(Protocol):
    """Some rows of a table, such as a `Batch`."""

    def keys(self, columns: Sequence[int]) -> list[Floats]:
        """Return what these columns' cells say, as `cell_keys` gives it."""

    def take(self, rows: Rows) -> Cells:
        """Return only these rows."""


@dataclass(frozen=True)
class HeldCells:
    """Some rows of a table in memory."""

    columns: Sequence[Column]
    rows: Rows

    def keys(self, columns: Sequence[int]) -> list[Floats]:
        """Return what these columns' cells say, as `cell_keys` gives it."""
        some = (with_rows(self.columns[at], self.rows) for at in columns)
        return [cell_keys(column.texts.array)[column.codes] for column in some]

    def take(self, rows: Rows) -> HeldCells:
        """Return only these rows."""
        return HeldCells(self.columns, self.rows[rows])


class RowFinder:
    """Finds the rows that equal one of the `wanted` rows, in any of several sets of columns."""

    def __init__(
        self,
        wanted: HeldCells,
        ways: Sequence[Sequence[int]],
        pairs: Pairs,
        edits: Sequence[CellEdits] = (),
    ) -> None:
        """`ways` are those sets, each with its most varied column first.

        `pairs` gives the place of each in the other table. A row also counts with any one point's
        `edits`, or with all of them.
        """
        self._ways = []
        for way in ways:
            keys = dict(zip(way, wanted.keys(way), strict=True))
            is_filled = ~np.all([*map(is_blank, keys.values())], axis=0)
            versions = [[x[is_filled] for x in keys.values()], *_marked(keys, wanted.rows, edits)]
            firsts = DigestSet([mixed(version[0], 0) for version in versions])
            whole = DigestSet([*map(_digests, versions)]) if len(way) > 1 else firsts
            self._ways.append(([pairs[at] for at in way], firsts, whole))

    @property
    def first_columns(self) -> list[int]:
        """The columns that are read in every row of the other table."""
        return [columns[0] for columns, _, _ in self._ways]

    def rows_in(self, cells: Cells) -> Rows:
        """Return which of some rows of the other table are found."""
        return np.unique(np.concatenate([np.zeros(0, np.int64), *self._each_way(cells)]))

    def keep_best_way(self, cells: Cells) -> None:
        """From now on use only the first way that does well on these rows, if any finds enough."""
        counts = np.array([len(rows) for rows in self._each_way(cells)], np.int64)
        if counts.max(initial=0) >= 20:
            self._ways = [self._ways[int(np.argmax(counts >= 0.9 * counts.max()))]]

    def _each_way(self, cells: Cells) -> list[Rows]:
        """Return the rows that each way finds."""
        found = []
        for (columns, firsts, whole), keys in zip(
            self._ways, cells.keys(self.first_columns), strict=True
        ):
            rows = firsts.found_among(mixed(keys, 0))
            if len(rows) and len(columns) > 1:
                others = cells.take(rows).keys(columns[1:])
                rows = rows[whole.found_among(_digests([keys[rows], *others]))]
            found.append(rows)
        return found


def ways_to_find(layout: TableLayout, pairs: Pairs, rows: int) -> list[list[int]]:
    """List the sets of paired columns that tell a table's rows, or its people, from the others.

    Ids may have been replaced, and marked columns rounded, so some sets leave those out. `rows` is
    the size of the table to be searched.
    """
    columns, keys = layout.columns, layout.key_columns
    bits = {
        at: _UNIQUE_BITS if 1.1 * len(column.labels) > len(column.codes) else column.entropy
        for at in pairs
        if not counts_rows(column := columns[at])
    }
    varied = sorted(bits, key=lambda at: -bits[at])
    values = [at for at in varied if not keys or at not in keys.naming]
    changeable = set(layout.changeable)
    unmarked = [at for at in values if at not in changeable][:_MOST_COLUMNS]
    people = [] if not keys or len(columns[(keys.people or [0])[0]].labels) < 200 else keys.people
    ids = [way for way in (people[:1], keys.of_row if keys else ()) if {*way} <= bits.keys()]
    ways = [sorted(way, key=lambda at: -bits[at]) for way in ids if way][:1]
    for way in (unmarked, values[:_MOST_COLUMNS]):
        if sum(bits[at] for at in way) >= np.log2(rows) + _SPARE_BITS and way not in ways:
            ways.append(way)
    return ways


def pair_by_name(ours: Sequence[str], theirs: Sequence[str]) -> dict[int, int]:
    """Pair the places of the columns that have the same name."""
    free = {fold(name): at for at, name in enumerate(theirs) if name}
    return {at: free.pop(fold(name)) for at, name in enumerate(ours) if fold(name) in free}


def pair_columns(ours: Sequence[Column], theirs: Sequence[Column]) -> Pairs:
    """Pair columns by name. If few have the same, do so by position, or else by their numbers."""
    pairs = pair_by_name(*([column.name for column in table] for table in (ours, theirs)))
    if 2 * len(pairs) > min(len(ours), len(theirs)):
        return pairs
    if len(ours) == len(theirs) and all(a == b for a, b in pairs.items()):
        return {at: at for at in range(len(ours))}
    for match in match_by_distribution(ours, theirs):
        if (at := theirs.index(match.leak)) not in pairs.values():
            pairs.setdefault(ours.index(match.original), at)
    return pairs


def finder_of_sites(earlier: EarlierRelease, stream: TableStream) -> RowFinder | None:
    """Return a finder of the rows that an earlier release has marked, and of a few others."""
    layout = earlier.layout
    assert isinstance(layout, TableLayout)
    pairs = pair_by_name([column.name for column in layout.columns], stream.header)
    if not (ways := ways_to_find(layout, pairs, 100_000_000)):
        return None
    edits = layout.marked(earlier.sites)[0]
    some = spread(len(layout.columns[0].codes), _UNMARKED_ROWS)
    rows = np.unique(np.concatenate([some, *(edit.rows for edit in edits)]))
    return RowFinder(HeldCells(layout.columns, rows), ways, pairs, edits)


@dataclass(frozen=True)
class Extended:
    """A large table's sample, with more of the table's rows after its own."""

    layout: OrdinaryLayout
    identities: Digests


def extend_sample(layout: StreamedLayout, source: Source, finder: RowFinder) -> Extended:
    """Read the original, and add the rows that are found, as many as can be held."""
    stream, parts = layout.open(source), []
    room = min(source.limits.held_cells, 20_000_000) // max(len(stream.header), NARROWEST)
    for batch in stream.batches():
        rows = finder.rows_in(batch)
        rows = rows[~np.isin(rows + batch.first, layout.rows)][: max(room, 0)]
        parts += [batch.take(rows).records] if len(rows) else []
        room -= len(rows)
    if not parts:
        return Extended(layout.sample, layout.identities)
    found = Batch(stream, pa.concat_tables(parts).combine_chunks(), 0)
    columns = list(map(joined_columns, layout.columns, stream.table(found.records).columns))
    longer = OrdinaryLayout.of(columns, layout.sample.points, layout.schema)
    identities = np.append(layout.identities, identity_of(found, layout.identity_columns))
    return Extended(replace(layout.sample, packed=longer.packed), identities)


def with_rows(column: Column, rows: Rows) -> Column:
    """Return a column with only these rows, and only the labels that they have."""
    used, codes = np.unique(column.codes[rows], return_inverse=True)
    return replace(column, labels=column.texts.take(used), codes=codes.astype(np.int32))


def joined_columns(first: Column, second: Column) -> Column:
    """Return one column that has the rows of both."""
    labels, codes = distinct(pa.concat_arrays([first.texts.array, second.texts.array]))
    both = np.append(first.codes, second.codes + len(first.labels))
    return Column(first.name, Labels(labels), codes[both])


def _marked(
    keys: Mapping[int, Floats], rows: Rows, edits: Sequence[CellEdits]
) -> list[list[Floats]]:
    """Return the keys of some columns as they are with each single point's edits, and with all.

    `keys` has each column's keys in `rows`, which ascend.
    """
    edits = [edit for edit in edits if edit.column in keys]
    if not edits:
        return []
    count = max(int(edit.points.max(initial=0)) for edit in edits) + 1
    places = [np.searchsorted(rows, edit.rows) for edit in edits]
    cells = [own * count + edit.points for own, edit in zip(places, edits, strict=True)]
    changed = np.sort(np.concatenate(cells))
    changed = changed[np.diff(changed, prepend=-1) > 0]
    single = {at: column[changed // count] for at, column in keys.items()}
    every = {at: column.copy() for at, column in keys.items()}
    for edit, own, cell in zip(edits, places, cells, strict=True):
        values = as_retyped(edit.values)
        single[edit.column][np.searchsorted(changed, cell)] = every[edit.column][own] = values
    return [list(single.values()), list(every.values())]


def _digests(keys: Sequence[Floats]) -> Digests:
    """Hash each row's keys."""
    digests = mixed(keys[0], 0)
    for more in keys[1:]:
        digests = mixed(more, digests)
    return digests
