"""Read a Parquet file within the limits, and write another with the same settings."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dyepack.errors import InputError, NoRowsError
from dyepack.files.sources import Source, require_held, require_unpacked_size
from dyepack.tabular.formats.arrow_values import spelled_out_size
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.formats.metadata import ARROW_SCHEMA
from dyepack.tabular.formats.parquet.footer import footer_of
from dyepack.tabular.table import require_cells

_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "LZ4_HADOOP": "LZ4", "UNKNOWN": "LZ4"}
_MOST_MICROSECONDS = np.iinfo(np.int64).max // 1000


@dataclass(frozen=True)
class ParquetFile:
    """All that has been read of a Parquet file."""

    # As Arrow reads it. An INT96 time becomes nanoseconds, which wrap round outside 1677 to 2262.
    table: pa.Table
    with_far_dates: pa.Table  # the same, with microseconds in the columns that would wrap round
    rounded: Sequence[str]  # those of these columns that lose nanoseconds by it
    metadata: pq.FileMetaData
    footer: bytes


@once_per_file
def read_file(source: Source) -> ParquetFile:
    """Return a file's values and its metadata, or refuse it if it is damaged or too large."""
    with source.open() as stream:
        require_held(stream.seek(0, io.SEEK_END), source)
        stream.seek(0)
        data = pa.py_buffer(stream.read())
    try:
        if data[:4] == b"PARE":
            raise OSError("encrypted")
        file = pq.ParquetFile(data, page_checksum_verification=True)
        _require_room(data, file.metadata, source)
        table = file.read(use_threads=False)
        table.validate(full=True)
        with_far_dates, rounded = _with_far_dates(table, data, file.metadata)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(source, error) from error
    if not table.num_rows or not table.num_columns:
        raise NoRowsError(f"{source.name} is a Parquet file with no rows.")
    return ParquetFile(table, with_far_dates, rounded, file.metadata, footer_of(memoryview(data)))


def damaged(source: Source, error: Exception) -> InputError:
    """Return the refusal of a file in which Arrow met this error."""
    return InputError(
        f"{source.name} is an encrypted Parquet file. Decrypt it, and give the result."
        if "crypt" in str(error)
        else f"{source.name} is a Parquet file that is damaged or ends early. "
        "Was the download cut short?"
    )


def write_table(table: pa.Table, like: pq.FileMetaData) -> bytes:
    """Write a table with the row groups, compression, encodings and statistics of `like`."""
    sink, start = pa.BufferOutputStream(), 0
    with open_writer(sink, table.schema, like) as writer:
        for rows in (like.row_group(index).num_rows for index in range(like.num_row_groups)):
            if rows and start < table.num_rows:  # A part has fewer rows than `like`.
                writer.write_table(table.slice(start, rows), row_group_size=rows)
            start += rows
    return sink.getvalue().to_pybytes()


@contextmanager
def open_writer(sink: Any, schema: pa.Schema, like: pq.FileMetaData) -> Iterator[pq.ParquetWriter]:
    """Start a file with the compression, encodings and statistics of `like`."""
    groups = map(like.row_group, range(like.num_row_groups))
    first = next(group for group in groups if group.num_rows)
    chunks = [first.column(index) for index in range(like.num_columns)]
    paths = [chunk.path_in_schema for chunk in chunks]
    codecs = [_CODECS.get(chunk.compression, chunk.compression) for chunk in chunks]
    metadata = dict(schema.metadata or {})
    has_schema = ARROW_SCHEMA in (like.metadata or {})
    columns = [like.schema.column(index) for index in range(like.num_columns)]
    decimals = {c.physical_type for c in columns if c.logical_type.type == "DECIMAL"}
    with pq.ParquetWriter(
        sink,
        schema,
        version="1.0" if like.format_version == "1.0" and _fits_version_1(schema) else "2.6",
        compression=codecs[0] if len(set(codecs)) == 1 else dict(zip(paths, codecs, strict=True)),
        use_dictionary=[c.path_in_schema for c in chunks if _has_dictionary(c)],
        write_statistics=[c.path_in_schema for c in chunks if c.is_stats_set],
        write_page_index=chunks[0].has_offset_index,
        use_deprecated_int96_timestamps=any(c.physical_type == "INT96" for c in chunks),
        use_compliant_nested_type=not any(".list.item" in path for path in paths),
        store_decimal_as_integer=bool(decimals & {"INT32", "INT64"}),
        store_schema=has_schema,
    ) as writer:
        yield writer
        if metadata and not has_schema:
            writer.add_key_value_metadata(metadata)


def _with_far_dates(
    table: pa.Table, data: pa.Buffer, metadata: pq.FileMetaData
) -> tuple[pa.Table, list[str]]:
    """Read again, in microseconds, the INT96 columns that have dates such as 9999-12-31.

    Also returns the names of those that lose digits by it.
    """
    if not any(chunk.physical_type == "INT96" for chunk in _chunks(metadata)):
        return table, []
    coarse, rounded = pq.ParquetFile(data, coerce_int96_timestamp_unit="us").read(), []
    for at, (fine, column) in enumerate(zip(table.columns, coarse.columns, strict=True)):
        if fine.type == column.type:
            continue
        if pa.types.is_timestamp(fine.type):
            nanos, micros = (x.drop_null().cast(pa.int64()).to_numpy() for x in (fine, column))
            fits = np.abs(micros) < _MOST_MICROSECONDS
            wraps, loses = not fits.all(), bool((nanos[fits] % 1000).any())
        else:
            wraps, loses = fine.cast(column.type, safe=False) != column, False
        if wraps:
            table = table.set_column(at, coarse.field(at), column)
            rounded += [coarse.field(at).name] * loses
    return table, rounded


def _fits_version_1(schema: pa.Schema) -> bool:
    """Tell whether a table can be written in Parquet's version 1 with its types unchanged.

    Arrow would change uint32 and times in nanoseconds, which other programs do write there.
    """
    return not any(word in str(kind) for kind in schema.types for word in ("uint32", "[ns"))


def _has_dictionary(chunk: Any) -> bool:
    """Tell whether a column chunk is dictionary-encoded."""
    return any("DICTIONARY" in encoding for encoding in chunk.encodings)


def _chunks(metadata: pq.FileMetaData) -> Iterator[Any]:
    """Yield the metadata of each column chunk, in every row group."""
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        yield from map(group.column, range(group.num_columns))


def _require_room(data: pa.Buffer, metadata: pq.FileMetaData, source: Source) -> None:
    """Refuse a file whose values would pass the limits, before they are read into memory."""
    chunks = list(_chunks(metadata))
    cells = max(sum(c.num_values for c in chunks), metadata.num_rows * max(metadata.num_columns, 4))
    require_cells(cells, metadata.num_rows, source.name)
    size = sum(chunk.total_uncompressed_size for chunk in chunks)
    for index in range(metadata.num_columns):
        size += metadata.schema.column(index).length * metadata.num_rows
    require_held(size, source)
    # One long text in a dictionary can stand in every row, so measure before spelling it out.
    texts = {c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY"}
    file = pq.ParquetFile(data, read_dictionary=sorted(texts))
    columns = [at for at in range(metadata.num_columns) if metadata.schema.column(at).path in texts]
    for group in range(metadata.num_row_groups):
        for index in columns:
            column = file.reader.read_row_group(group, [index], use_threads=False).column(0)
            size += sum(map(spelled_out_size, column.chunks))
            require_held(size, source)
    require_unpacked_size(size, source)
