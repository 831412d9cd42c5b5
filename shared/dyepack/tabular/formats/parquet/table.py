"""A Parquet file as a table."""

from collections.abc import Sequence

import pyarrow as pa

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.formats.parquet import metadata
from dyepack.tabular.formats.parquet.files import (
    ARROW_SCHEMA,
    read_file,
    write_table,
)
from dyepack.tabular.formats.parquet.footer import with_declared_types
from dyepack.tabular.mentions import find_lookalikes
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Edits, ExternalReferences, PersonIds


class ParquetTable(ArrowTable):
    """Its columns are the file's, and then any index that pandas kept in the metadata."""

    format_name = "parquet"

    def __init__(self, source: Source, dialect: Dialect | None) -> None:
        self._file, self._is_old = read_file(source), bool(dialect and dialect.version < 2)
        data = self._file.table
        if not self._is_old:
            data = metadata.with_index_column(self._file.with_far_dates)
        super().__init__(source.name, "Parquet", data, dialect)

    @property
    def warnings(self) -> Sequence[str]:
        for column in self._file.rounded:
            raise InputError(
                f"{self.name}, column {column}: it has both nanoseconds and dates outside 1677 to "
                "2262, and a copy cannot keep both. Round it to microseconds."
            )
        return ()

    def external_references(self, people: PersonIds) -> ExternalReferences:
        """Find people whom only the metadata names, as a list of those who were excluded does."""
        entries = {k: v for k, v in (self.data.schema.metadata or {}).items() if k != ARROW_SCHEMA}
        text = metadata.free_text(entries)
        return ExternalReferences(find_lookalikes(text, people.ids) if text else ())

    def write_file(self, edits: Edits) -> bytes:
        copy, people = self._without_unchanged_index(self.edited(edits)), edits.people
        entries = {k: v for k, v in (copy.schema.metadata or {}).items() if k != ARROW_SCHEMA}
        entries |= metadata.with_widened_types(entries, self.data.schema, copy.schema)
        if self._is_old:
            entries |= metadata.with_pseudonyms_as_text(entries, people.mentions)
            return write_table(copy.replace_schema_metadata(entries), self._file.metadata)
        fields = list(copy.schema)
        for at, column in enumerate(copy.columns) if people.renamed else ():
            holds_ids = at in people.columns
            fields[at] = metadata.field_for(fields[at], column.chunk(0), people.mentions, holds_ids)
        schema = pa.schema(fields, metadata.with_pseudonyms(entries, people.mentions))
        file = write_table(pa.Table.from_arrays(copy.columns, schema=schema), self._file.metadata)
        pairs = zip(self.data.schema, schema, strict=False)
        retyped = {new.name for old, new in pairs if new.type != old.type}
        return with_declared_types(file, self._file.footer, retyped)

    def _without_unchanged_index(self, copy: pa.Table) -> pa.Table:
        """Return the copy without its added index column, if that is still the range that it was.

        pandas' index is then back in the metadata alone, as in the original.
        """
        original, last = self._file.table, copy.num_columns - 1
        if last < original.num_columns or copy.column(last) != self.data.column(last):
            return copy
        return copy.remove_column(last).replace_schema_metadata(original.schema.metadata)
