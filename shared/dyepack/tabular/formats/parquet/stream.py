"""A large Parquet file, read and written a row group at a time, or a part of a large one."""

import io
import json
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats import metadata
from dyepack.tabular.formats.arrow_values import encoded_like
from dyepack.tabular.formats.dataframes import DataFrameTable
from dyepack.tabular.formats.parquet.files import damaged, open_writer
from dyepack.tabular.formats.parquet.footer import footer_of, with_declared_types
from dyepack.tabular.formats.streams import Batch, TableStream
from dyepack.tabular.schema import Dialect, StreamDialect
from dyepack.tabular.table import Edits, Excerpt, Part, require_streamable

_BATCH_BYTES = 64 << 20
_BUFFER_BYTES = 1 << 20
_PANDAS = b"pandas"


class ParquetStream(TableStream):
    """Every row is data. An index that pandas kept as a range is read as a last column."""

    format, has_types = "Parquet", True

    def __init__(self, source: Source, stored: StreamDialect | None) -> None:
        super().__init__(source, stored)
        with self._open() as file, source.open() as stream:
            self._metadata, self._schema = file.metadata, file.schema_arrow
            stream.seek(-8, io.SEEK_END)
            stream.seek(-8 - int.from_bytes(stream.read(4), "little"), io.SEEK_END)
            self._footer = footer_of(stream.read())
        names = self._with_index(self._schema.empty_table(), 0).column_names
        self.dialect = Dialect("parquet", tuple(names), True)
        if not stored:
            require_streamable(self._metadata.num_rows, len(names), source.name)

    def cells(self, records: pa.Table, columns: Sequence[int]) -> list[pa.Array]:
        return [records.column(at).combine_chunks() for at in columns]

    def excerpt(self, records: pa.Table) -> Excerpt:
        return self._as_excerpt(b"".join(self.write(records, [records])), self.dialect)

    def table(self, records: pa.Table) -> DataFrameTable:
        table = DataFrameTable(self.source.name, self.format, records, self.dialect)
        table.as_saved, table.stored_columns = records, self._stored.columns if self._stored else ()
        return table

    def edited(self, records: pa.Table, edits: Edits) -> pa.Table:
        if not edits.cells and edits.people.pseudonyms is None:
            return records
        return self.table(records).edited_frame(edits)

    def part(self, records: pa.Table, part: Part) -> pa.Table:
        return self.table(records).frame_part(part)

    def write(self, like: pa.Table, batches: Iterable[pa.Table]) -> Iterator[bytes]:
        entries = dict(like.schema.metadata or {})
        entries.pop(metadata.ARROW_SCHEMA, None)
        schema, sink = like.schema.with_metadata(entries), _Sink()
        # Arrow writes one batch while the next is read and edited.
        with ThreadPoolExecutor(1) as aside, open_writer(sink, schema, self._metadata) as writer:
            writing = None
            try:
                for records in batches:
                    columns = map(_conformed, records.columns, like.columns)
                    table = pa.Table.from_arrays(list(columns), schema=schema)
                    if writing:
                        writing.result()
                    piece = sink.taken()
                    writing = aside.submit(writer.write_table, table, max(table.num_rows, 1))
                    yield piece
            finally:
                if writing:
                    writing.result()
        old = dict(zip(self._schema.names, self._schema.types, strict=True))
        retyped = {field.name for field in schema if field.type != old.get(field.name)}
        yield with_declared_types(sink.taken(), self._footer, retyped)

    def _blocks(self, wanted: Sequence[int]) -> Iterator[Batch]:
        first, total = 0, self._metadata.num_rows
        with self._open() as file:
            if not self._stored:
                self._require_microseconds()
            for groups, rows, size in self._joined_groups():
                parts = max(-(-rows // self.batch_rows), -(-size // _BATCH_BYTES))
                for batch in file.iter_batches(-(-rows // parts), groups, use_threads=False):
                    batch.validate(full=not self._stored)
                    table = pa.Table.from_batches([batch]).replace_schema_metadata(
                        self._schema.metadata
                    )
                    done = (first + batch.num_rows) / total
                    yield Batch(self, self._with_index(table, first), first, done)
                    first += batch.num_rows

    def _joined_groups(self) -> Iterator[tuple[list[int], int, int]]:
        """Yield the row groups to read together, with their rows and bytes. Small ones join."""
        groups, rows, size = list[int](), 0, 0
        for at in range(count := self._metadata.num_row_groups):
            group = self._metadata.row_group(at)
            groups, rows, size = [*groups, at], rows + group.num_rows, size + group.total_byte_size
            if 8 * rows >= self.batch_rows or (rows and at == count - 1):
                yield groups, rows, size
                groups, rows, size = [], 0, 0

    @contextmanager
    def _open(self, int96_unit: str = "us") -> Iterator[pq.ParquetFile]:
        """Open the file, and turn Arrow's errors into a refusal."""
        try:
            with self.source.open() as stream:
                yield pq.ParquetFile(
                    stream,
                    buffer_size=_BUFFER_BYTES,
                    pre_buffer=False,
                    coerce_int96_timestamp_unit=int96_unit,
                    page_checksum_verification=True,
                )
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            raise damaged(self.source, error) from error

    def _require_microseconds(self) -> None:
        """Refuse INT96 times that would lose digits, since they are read in microseconds."""
        columns = map(self._metadata.schema.column, range(self._metadata.num_columns))
        names = [x.path for x in columns if x.physical_type == "INT96"]
        for name in set(names) & set(self._schema.names):
            with self._open("ns") as fine, self._open() as coarse:
                both = (x.iter_batches(columns=[name], use_threads=False) for x in (fine, coarse))
                for pair in zip(*both, strict=True):
                    nanos, micros = (np.from_dlpack(x[0].drop_null().cast("i8")) for x in pair)
                    if (nanos != micros * 1000).any():  # Far dates wrap round alike in both.
                        raise InputError(
                            f"{self.source.name}, column {name}: a copy of a large table cannot "
                            "keep the nanoseconds of INT96 times. Round it to microseconds."
                        )

    def _with_index(self, table: pa.Table, first: int) -> pa.Table:
        """Return rows from the row `first` on, with pandas' index if it is more than 0, 1, 2, …."""
        entries = dict(table.schema.metadata or {})
        try:
            pandas = json.loads(entries[_PANDAS])
            (index,) = pandas["index_columns"]
            numbers = range(index["start"], index["stop"], index["step"])
            is_plain = index["name"] is None and numbers == range(len(numbers))
        except KeyError, TypeError, ValueError:
            return table
        if is_plain or len(numbers) != self._metadata.num_rows:
            return table
        return metadata.with_range_column(table, pandas, numbers[first : first + table.num_rows])


def _conformed(column: pa.ChunkedArray, like: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Return a column with the type of `like`, and with its categories where those suffice."""
    if column.type == like.type or not pa.types.is_dictionary(like.type):
        return column.cast(like.type)
    plain = column.cast(like.type.value_type).combine_chunks()
    return encoded_like(plain, like.chunk(0), False).cast(like.type)


class _Sink(io.RawIOBase):
    """Keeps what is written to it until it is taken."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def taken(self) -> bytes:
        """Return what has been written since the last call."""
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)
