"""An Arrow file or stream as a table. A copy keeps its types, metadata, batches and compression."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa

from dyepack.errors import InputError, NoRowsError
from dyepack.files.sources import Source, require_held, require_unpacked_size, size_of
from dyepack.tabular import labels
from dyepack.tabular.formats import metadata
from dyepack.tabular.formats.arrow_values import spelled_out_size
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.formats.dataframes import DataFrameTable
from dyepack.tabular.formats.ipc.messages import measure
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Edits, Part, PersonIds, require_cells

# Polars writes its strings as views, which most of Arrow's functions do not take.
_WITHOUT_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


@dataclass(frozen=True)
class IpcFile:
    """All that has been read of an Arrow file."""

    table: pa.Table  # with plain strings in place of views
    schema: pa.Schema  # as the file declares it
    batch_rows: Sequence[int]
    codec: str | None
    footer_metadata: metadata.Metadata | None  # None for a stream, which has no footer


class IpcTable(DataFrameTable):
    format_name = "ipc"

    def __init__(self, source: Source, dialect: Dialect | None) -> None:
        self.file = _read_file(source)
        self.as_saved = self.file.table
        super().__init__(source.name, "Arrow", metadata.with_index_column(self.as_saved), dialect)

    def write_file(self, edits: Edits) -> bytes:
        copy = self.edited_frame(edits)
        return self._saved(copy, range(copy.num_columns), edits.people)

    def write_file_part(self, part: Part) -> bytes:
        return self._saved(self.frame_part(part), part.columns, part.edits.people)

    def _saved(self, copy: pa.Table, origins: Sequence[int], people: PersonIds) -> bytes:
        """Write a copy as the original was written. `origins` has each column's place there."""
        file, schema = self.file, copy.schema
        for at, origin in enumerate(x for x in origins if x < len(file.schema)):
            if schema.field(at).type == self.as_saved.field(origin).type:
                schema = schema.set(at, schema.field(at).with_type(file.schema.field(origin).type))
        sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression=file.codec)
        if file.footer_metadata is None:
            writer = pa.ipc.new_stream(sink, schema, options=options)
        else:
            footer = metadata.with_pseudonyms(file.footer_metadata, people.mentions)
            writer = pa.ipc.new_file(sink, schema, options=options, metadata=footer or None)
        with writer:
            columns = [column.combine_chunks() for column in copy.columns]
            edges = accumulate(file.batch_rows, initial=0)
            for rows in pairwise(min(edge, copy.num_rows) for edge in edges):
                # Unlike a slice, this leaves behind what lies under nulls and in other batches.
                arrays = [labels.taken(column, np.arange(*rows)) for column in columns]
                writer.write_batch(pa.record_batch(arrays, schema=copy.schema).cast(schema))
        return sink.getvalue().to_pybytes()


@once_per_file
def _read_file(source: Source) -> IpcFile:
    """Return a file's values and settings, or refuse it if it is damaged or too large."""
    require_held(size_of(source), source)
    with source.open() as stream:
        data = pa.py_buffer(stream.read())
    if data[:4] == b"FEA1":
        raise InputError(
            f"{source.name} is in the first version of Feather, which Arrow is giving up. "
            "Save it again with pandas, Polars or R's arrow package."
        )
    try:
        return _parsed(data, source)
    except InputError:
        raise
    except (pa.ArrowException, EOFError, LookupError, OSError, ValueError, struct.error) as error:
        raise InputError(
            f"{source.name} is an Arrow file that is damaged or ends early. "
            "Was the download cut short?"
        ) from error


def _parsed(data: pa.Buffer, source: Source) -> IpcFile:
    """Parse the bytes of an Arrow file or stream, and refuse one that is empty or too large."""
    is_stream = data[:6] != b"ARROW1"
    options = pa.ipc.IpcReadOptions(use_threads=False)
    reader = (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(data, options=options)
    fields = [_plain_field(field, f"{source.name}, column {field.name}") for field in reader.schema]
    contents = measure(data, is_stream)
    require_cells(contents.cells, 0, source.name)
    require_held(contents.unpacked_bytes, source)
    table = reader.read_all()
    table.validate(full=True)
    if not table.num_rows or not table.num_columns:
        raise NoRowsError(f"{source.name} is an Arrow file with no rows.")
    require_cells(0, table.num_rows, source.name)
    size = sum(spelled_out_size(chunk) for column in table.columns for chunk in column.chunks)
    require_held(size, source)
    require_unpacked_size(size, source)
    return IpcFile(
        table.cast(pa.schema(fields, table.schema.metadata)).unify_dictionaries(),
        table.schema,
        [len(chunk) for chunk in table.column(0).chunks],
        contents.codec,
        None if is_stream else reader.metadata or {},
    )


def _plain_field(field: pa.Field, place: str) -> pa.Field:
    """Return a field with no views in its type, or refuse a type that cannot be worked on."""
    kind, types = field.type, pa.types
    inner = [_plain_field(kind.field(at), place) for at in range(kind.num_fields)]
    if isinstance(kind, pa.BaseExtensionType):
        stored = field.with_type(kind.storage_type)
        if _plain_field(stored, place) == stored:
            return field
        raise InputError(f"{place}: its type, {kind}, is not read. Give it a plainer type.")
    if types.is_dictionary(kind) and not types.is_nested(kind.value_type):
        values = _WITHOUT_VIEWS.get(kind.value_type, kind.value_type)
        kind = pa.dictionary(kind.index_type, values, kind.ordered)
    elif types.is_struct(kind):
        kind = pa.struct(inner)
    elif types.is_map(kind):
        kind = pa.map_(*inner[0].type, kind.keys_sorted)
    elif types.is_large_list(kind):
        kind = pa.large_list(inner[0])
    elif types.is_list(kind) or types.is_fixed_size_list(kind):
        kind = pa.list_(inner[0], getattr(kind, "list_size", -1))
    elif inner or types.is_dictionary(kind):
        raise InputError(f"{place}: its type, {kind}, is not read. Give it a plainer type.")
    else:
        kind = _WITHOUT_VIEWS.get(kind, kind)
    return field.with_type(kind)
