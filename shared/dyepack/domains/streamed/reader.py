"""The entry points for all tables. Large ones are cut down here, for the readers of small ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dyepack.domains import table_reader as held
from dyepack.domains.contract import (
    Aligner,
    Alignment,
    EarlierRelease,
    Layout,
    LeakSize,
    Original,
    PointMatch,
    ReadOptions,
    Request,
    Tokens,
)
from dyepack.domains.streamed.layout import StreamedLayout
from dyepack.domains.table_reader import is_of_sequences, read_panel
from dyepack.domains.tables.base_layout import TableLayout
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.marking import OrdinaryOriginal
from dyepack.files.sources import Source
from dyepack.tabular.columns import Column, Mask, Rows
from dyepack.tabular.formats.registry import first_part, is_large, open_stream
from dyepack.tabular.table import NARROWEST
from dyepack.wording import counted

__all__ = [
    "LeakAligner",
    "is_of_sequences",
    "match_points",
    "read_original",
    "read_panel",
    "recognises",
    "tokens",
]

# With fewer of the sample's rows, a leak's other rows are sought in the original.
_ENOUGH_ROWS = 64
_SOUGHT_ROWS = 4096
_TOO_FEW_ROWS = (
    "The leak has rows of this large table, but none of the few that carry marks. More rows would "
    "help."
)


def recognises(source: Source, options: ReadOptions) -> bool:
    """Tell whether a file is a table."""
    return held.recognises(source, options)


def read_original(request: Request) -> Original:
    """Read a table for marking. Records are streamed if they are many, and sequences never."""
    options = request.options
    if options.column is not None or options.sample or not is_large(request.source):
        return held.read_original(request)
    from dyepack.domains.streamed.marking import read_streamed

    return read_streamed(request)


def tokens(layout: Layout) -> Tokens:
    """Return hashes of a stored table's cells. A sample's would rule out leaks of other rows."""
    return np.empty(0, np.uint64) if isinstance(layout, StreamedLayout) else held.tokens(layout)


def match_points(original: Original, earlier: EarlierRelease, is_first: bool) -> PointMatch | None:
    """Say which points of a table an earlier release had; None if it is about other rows.

    A large new table's sample must have been drawn with `Request.earlier_releases`.
    """
    new, old = original.layout, earlier.layout
    if not (isinstance(new, StreamedLayout) or isinstance(old, StreamedLayout)):
        return held.match_points(original, earlier, is_first)
    from dyepack.domains.streamed import finding
    from dyepack.domains.streamed.marking import StreamedOriginal

    assert isinstance(new, TableLayout)
    if isinstance(old, StreamedLayout):
        pairs = finding.pair_by_name([column.name for column in new.columns], old.sample.names)
        finder = finding.RowFinder(
            finding.HeldCells(new.columns, np.arange(len(new.columns[0].codes))),
            finding.ways_to_find(new, pairs, old.total_rows),
            pairs,
        )
        earlier = replace(earlier, layout=finding.extend_sample(old, earlier.source, finder).layout)
    sample = original.sample if isinstance(original, StreamedOriginal) else original
    if not (match := held.match_points(sample, earlier, is_first)):
        return None

    def write(inherited: Mask) -> tuple[Original, np.ndarray]:
        table, states = match.write(inherited)
        if isinstance(original, StreamedOriginal) and isinstance(table, OrdinaryOriginal):
            return original.with_sample(table), states
        return table, states

    # A sample cannot show that a table has all the rows of another.
    return replace(match, write=write, partial=True)


class LeakAligner(Aligner):
    """A leaked table. If it or the original is large, only the rows that they share are linked."""

    def __init__(self, leak: Source) -> None:
        self._leak, self._is_large = leak, is_large(leak)
        self._first = held.LeakAligner(first_part(leak))
        self.read_as = self._first.read_as
        if self._is_large:
            self.read_as = f"a large table of {counted(len(self._columns), 'column')}"

    def align(self, layout: Layout) -> Alignment | None:
        if isinstance(layout, StreamedLayout):
            return self._align_with_sample(layout)
        if not self._is_large:
            return self._first.align(layout)
        assert isinstance(layout, TableLayout)
        found, total = self._rows_of(layout, len(layout.columns[0].codes))
        part = found if found and len(found[0].codes) else self._columns
        alignment = self._first.of_columns(part).align(layout)
        if not (alignment and alignment.size and total):
            return alignment and replace(alignment, whole=False)
        share = alignment.size.matched * alignment.size.total / total
        whole = alignment.whole and alignment.size.total == total
        return replace(alignment, size=LeakSize(total, "row", share, total), whole=whole)

    def with_columns(self, more: Sequence[Column]) -> Aligner | None:
        return None if self._is_large else self._first.with_columns(more)

    def why_not_understood(self) -> str | None:
        return self._first.why_not_understood()

    def tokens(self) -> Tokens:
        return np.empty(0, np.uint64) if self._is_large else self._first.tokens()

    @cached_property
    def _columns(self) -> list[Column]:
        """The leak's largest table, or the first rows of a large one."""
        return max(self._first.sheets, key=lambda columns: len(columns) * len(columns[0].codes))

    def _align_with_sample(self, layout: StreamedLayout) -> Alignment | None:
        """Align the leak's rows that are in a large table's sample, or else its first rows."""
        from dyepack.domains.streamed import finding

        found, total = self._rows_of(layout, layout.total_rows)
        if found is None:
            return None
        table = finding.Extended(layout.sample, layout.identities)
        # Each row of the sample stands for so many of the table.
        weight = layout.total_rows / len(layout.rows) * len(found[0].codes)
        if len(found[0].codes) < _ENOUGH_ROWS and layout.original:
            first = np.arange(min(len(self._columns[0].codes), _SOUGHT_ROWS))
            if not self._is_large:
                found = [
                    finding.with_rows(x, np.union1d(first, self._found)) for x in self._columns
                ]
            elif not len(found[0].codes):
                found = [finding.with_rows(x, first) for x in self._columns]
            pairs = finding.pair_columns(layout.columns, self._columns)
            ways = finding.ways_to_find(layout, pairs, layout.total_rows)
            finder = finding.RowFinder(
                finding.HeldCells(found, np.arange(len(found[0].codes))),
                [[pairs[at] for at in way] for way in ways],
                {theirs: ours for ours, theirs in pairs.items()},
            )
            table, weight = finding.extend_sample(layout, layout.original, finder), total
        if not len(found[0].codes):
            return None
        alignment = self._first.of_columns(found).align(table.layout)
        if not alignment:
            return None
        units, size = alignment.units, alignment.size
        if units is not None:
            alignment = replace(alignment, identities=table.identities[units[units >= 0]])
            units = np.where(units < len(layout.rows), units, -1)
        if size:
            size = LeakSize(total, "row", size.matched * min(weight / total, 1), total)
        if alignment.resembles and not alignment.points_matched and weight == total:
            alignment = replace(alignment, doubt=_TOO_FEW_ROWS)
        warnings = alignment.warnings if len(found[0].codes) == total else ()
        whole = alignment.whole and bool(size and size.matched > 0.9)
        return replace(alignment, units=units, size=size, warnings=warnings, whole=whole)

    def _rows_of(self, layout: TableLayout, among: int) -> tuple[list[Column] | None, int]:
        """Return the leak's rows that may be rows of a layout, and how many rows the leak has.

        `among` is the size of the layout's table. There are no columns, and no count, if those that
        the two share cannot tell rows apart.
        """
        import pyarrow as pa

        from dyepack.domains.streamed import finding

        pairs = finding.pair_columns(layout.columns, self._columns)
        if not (ways := finding.ways_to_find(layout, pairs, among)):
            return None, 0
        sample = layout.sample if isinstance(layout, StreamedLayout) else layout
        finder = finding.RowFinder(
            finding.HeldCells(layout.columns, np.arange(len(layout.columns[0].codes))),
            ways,
            pairs,
            sample.edits if isinstance(sample, OrdinaryLayout) else (),
        )
        if not self._is_large:
            total = len(self._columns[0].codes)
            self._found: Rows = finder.rows_in(finding.HeldCells(self._columns, np.arange(total)))
            return [finding.with_rows(column, self._found) for column in self._columns], total
        stream, parts, total = open_stream(self._leak, lenient=True), [], 0
        room = 2 * self._leak.limits.held_cells // max(len(stream.header), NARROWEST)
        room = max(room, 2 * len(layout.columns[0].codes))
        for batch in stream.batches(finder.first_columns):
            if not total:
                finder.keep_best_way(batch)
            parts.append(batch.take(finder.rows_in(batch)[:room]).records)
            total, room = total + len(batch), room - parts[-1].num_rows
        records = pa.concat_tables(parts).combine_chunks()
        if not records.num_rows:
            return [finding.with_rows(x, np.zeros(0, np.int64)) for x in self._columns], total
        columns = stream.table(records).columns
        return [x if stream.dialect.has_header else replace(x, name="") for x in columns], total
