"""What is kept of a large table: the layout of its sample, and where those rows lie. No JIT."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, EveryKey, RowIndex
from dyepack.domains.row_index import lineup_of
from dyepack.domains.tables.base_layout import TableLayout, Words
from dyepack.domains.tables.cell_edits import CellEdits
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.views import View
from dyepack.files.sources import Source
from dyepack.progress import Progress, silent
from dyepack.records import Record
from dyepack.states import Marks
from dyepack.tabular.columns import Column, Rows
from dyepack.tabular.digests import Digests
from dyepack.tabular.formats.registry import open_stream
from dyepack.tabular.schema import RowRuns, Schema, StreamDialect
from dyepack.tabular.table import Excerpt, NewValues, Table

if TYPE_CHECKING:
    from dyepack.tabular.formats.streams import Batch, TableStream

_VERSION = 1


@dataclass(frozen=True)
class StreamedLayout(TableLayout):
    """A large table's layout. Its points, columns and edits are those of its sample."""

    kind = "tables-streamed-layout"

    sample: OrdinaryLayout
    rows: Rows  # for each row of the sample, its number in the table
    identities: Digests  # for each row of the sample
    identity_columns: Sequence[int]  # those whose cells give a row's identity
    total_rows: int
    batch_rows: int
    skipped: RowRuns  # as in `StreamDialect`
    ordered_by: str | None  # as in `RowIndex`
    # The rest are not stored.
    original: Source | None = field(default=None, compare=False)  # from `with_original`
    excerpt: Excerpt | None = field(default=None, compare=False)  # the sample, while registering
    progress: Progress = field(default=silent, compare=False)

    @property
    def schema(self) -> Schema:  # type: ignore[override]
        """How the sample is read, and any other excerpt."""
        return self.sample.schema

    @property
    def columns(self) -> list[Column]:
        return self.sample.columns

    @property
    def changeable(self) -> list[int]:
        return self.sample.changeable

    def marked(self, marks: Marks) -> tuple[list[CellEdits], Words]:
        return self.sample.marked(marks)

    def cells(self, table: Table, marks: Marks) -> list[NewValues]:
        return self.sample.cells(table, marks)

    def effects(self, marks: Marks) -> dict[str, float]:
        share = len(self.rows) / self.total_rows
        return {name: share * size for name, size in self.sample.effects(marks).items()}

    def with_original(self, source: Source) -> Self:
        return replace(self, original=source)

    def open(self, source: Source) -> TableStream:
        """Open the original, to be read as it was at registration."""
        assert self.schema.dialect
        stored = StreamDialect(
            self.schema.dialect, self.batch_rows, self.skipped, self.schema.columns
        )
        stream = open_stream(source, stored)
        stream.progress = self.progress
        return stream

    def sample_file(self, source: Source) -> Excerpt:
        """Return the sample's rows as a small file."""
        import pyarrow as pa

        if self.excerpt:
            return self.excerpt
        stream = self.open(source)
        parts = [x.take(self._rows_in(x)[1]).records for x in stream.batches()]
        return stream.excerpt(pa.concat_tables(parts))

    def order_of(self, source: Source, wanted: Digests) -> Digests:
        """Return, in the file's order, the `wanted` identities of rows among some of the others."""
        from dyepack.domains.streamed.ids import identity_of

        parts, step = [], self.total_rows // len(self.rows)
        for batch in self.open(source).batches():
            identities = identity_of(batch, self.identity_columns)
            is_kept = np.isin(identities, wanted)
            is_kept[::step] = True
            parts.append(identities[is_kept])
        return np.concatenate(parts)

    def key_batches(self) -> Iterator[list[Column]]:
        """Read the original, and yield the columns of `key_tables` for each batch of its rows."""
        from dyepack.domains.streamed.ids import key_columns

        assert self.original, "The layout must come from `with_original`."
        return (key_columns(batch, self.schema) for batch in self.open(self.original).batches())

    def lineup(self, source: Source) -> RowIndex:
        """Return the row index of the sample, through which all the table's ids can be read."""
        from dyepack.domains.streamed.ids import every_key

        # The sample's own labels are folded, so its ids are spelled right only while registering.
        table = self._table_of(self.excerpt) if self.excerpt else _Folded.of(self.columns)
        own = lineup_of(table, self.schema, self._id_columns)
        return replace(
            own,
            identity=self.identities,
            ordered_by=self.ordered_by or own.ordered_by,
            is_sample=True,
            every_key=EveryKey(source, lambda: every_key(self.open(source), self.schema)),
        )

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        return self.render_view(source, marks, None, Arrangement(), View())

    def render_arranged(
        self, source: Source, marks: Marks, lineup: RowIndex, arrangement: Arrangement
    ) -> Iterator[bytes]:
        return self.render_view(source, marks, lineup, arrangement, View())

    def render_view(
        self,
        source: Source,
        marks: Marks,
        lineup: RowIndex | None,
        arrangement: Arrangement,
        view: View,
    ) -> Iterator[bytes]:
        from dyepack.domains.streamed.writing import CopyWriter

        marked = partial(self._cells_in, self._with_only(marks), marks)
        stream, identity = self.open(source), self.identity_columns
        return CopyWriter(stream, self.schema, identity, marked, lineup, arrangement, view).pieces()

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        from dyepack.tabular.labels import taken
        from dyepack.tabular.table import Edits

        stream, layout, keys = self.open(source), self._with_only(marks), self.schema.keys
        named = [*keys.naming, *keys.of_row] if keys else []
        for batch in stream.batches():
            if not (cells := self._cells_in(layout, marks, batch)):
                continue
            rows = np.unique(np.concatenate([new.rows for new in cells]))
            cells = [replace(new, rows=np.searchsorted(rows, new.rows)) for new in cells]
            records = taken(batch.records, rows)
            old, new = stream.table(records), stream.table(stream.edited(records, Edits(cells)))
            ids = old.written(named[0], np.arange(len(rows))) if named else [""] * len(rows)
            places = stream.places(batch, rows)
            for _, row, *change in old.changed_cells(new):
                yield Difference(places[row], ids[row], *change)

    def _table_of(self, excerpt: Excerpt) -> Table:
        """Return the table of the sample's file."""
        from dyepack.tabular.formats.registry import open_stored_table

        return open_stored_table(excerpt, self.schema)

    def _with_only(self, marks: Marks) -> OrdinaryLayout:
        """Return the sample's layout with only the edits of these marks."""
        edits = self.sample.marked(marks)[0]
        return self.sample.keeping([replace(x, points=marks.points[x.points]) for x in edits])

    def _rows_in(self, batch: Batch) -> tuple[int, Rows]:
        """Return the first of the sample's rows that lie in a batch, and their places in it."""
        first, stop = np.searchsorted(self.rows, (batch.first, batch.first + len(batch)))
        return int(first), self.rows[first:stop] - batch.first

    def _cells_in(self, layout: OrdinaryLayout, marks: Marks, batch: Batch) -> list[NewValues]:
        """Return the text that marks write in a batch, whose rows it counts."""
        first, places = self._rows_in(batch)
        edits = [x.where((x.rows >= first) & (x.rows < first + len(places))) for x in layout.edits]
        if not (edits := [edit for edit in edits if len(edit.rows)]):
            return []
        rows = np.unique(np.concatenate([edit.rows for edit in edits]))
        table = _SomeRows(batch.stream.table(batch.take(places[rows - first]).records), rows)
        cells = layout.keeping(edits).cells(cast(Table, table), marks)
        return [replace(new, rows=places[new.rows - first]) for new in cells]

    def to_record(self) -> Record:
        sample = self.sample.to_record()
        fields = {name: getattr(self, name) for name in _FIELDS}
        own = {"streamed": fields, "sample_version": sample.version}
        arrays = {"rows": self.rows, "identities": self.identities}
        return Record(self.kind, _VERSION, {**sample.fields, **own}, {**sample.arrays, **arrays})

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        fields, arrays = record.fields, dict(record.arrays)
        rows, identities = arrays.pop("rows"), arrays.pop("identities")
        sample = Record(OrdinaryLayout.kind, fields["sample_version"], fields, arrays)
        return cls(OrdinaryLayout.from_record(sample), rows, identities, **fields["streamed"])


_FIELDS = ("identity_columns", "total_rows", "batch_rows", "skipped", "ordered_by")


@dataclass(frozen=True)
class _SomeRows:
    """A table of some of the sample's `rows`, which is asked by their numbers in the sample."""

    table: Table
    rows: Rows

    def written(self, column: int, rows: Rows) -> list[str]:
        """Return one column's values in these rows, as the file spells them."""
        return self.table.written(column, np.searchsorted(self.rows, rows))


class _Folded(Table):
    """A table of stored columns, whose cells are spelled as their labels."""

    @classmethod
    def of(cls, columns: Sequence[Column]) -> Table:
        """Return the table that has these columns."""
        return cls("", "", [column.name for column in columns], True).with_columns(columns)

    @property
    def rows(self) -> int:
        return len(self.column(0).codes)

    def read_column(self, index: int) -> Column:
        return self.column(index)

    def written(self, column: int, rows: Rows) -> list[str]:
        return self.column(column).texts.at(self.column(column).codes[rows])
