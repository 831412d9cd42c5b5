"""A Parquet file as a table."""

from collections.abc import Sequence

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats import metadata
from dyepack.tabular.formats.dataframes import DataFrameTable
from dyepack.tabular.formats.parquet.files import read_file, write_table
from dyepack.tabular.formats.parquet.footer import with_declared_types
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Edits, Part


class ParquetTable(DataFrameTable):
    format_name = "parquet"

    def __init__(self, source: Source, dialect: Dialect | None) -> None:
        self._file, self._is_old = read_file(source), bool(dialect and dialect.version < 2)
        data = self.as_saved = self._file.table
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

    def write_file(self, edits: Edits) -> bytes:
        if self._is_old:
            copy = self.edited_values(edits)
            entries = dict(copy.schema.metadata or {})
            entries |= metadata.with_pseudonyms_as_text(entries, edits.people.mentions)
            return write_table(copy.replace_schema_metadata(entries), self._file.metadata)
        copy = self.edited_frame(edits)
        pairs = zip(self.data.schema, copy.schema, strict=False)
        retyped = {new.name for old, new in pairs if new.type != old.type}
        return with_declared_types(
            write_table(copy, self._file.metadata), self._file.footer, retyped
        )

    def write_file_part(self, part: Part) -> bytes:
        copy = write_table(self.frame_part(part), self._file.metadata)
        return with_declared_types(copy, self._file.footer, ())
