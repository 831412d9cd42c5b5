"""A table whose metadata pandas, Polars or Spark may have filled, as in Parquet and Arrow files."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from dyepack.tabular.formats import metadata
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.formats.arrow_values import without_unused
from dyepack.tabular.mentions import find_lookalikes
from dyepack.tabular.table import Edits, ExternalReferences, Part, PersonIds


class DataFrameTable(ArrowTable):
    """Its columns are the file's, and then any index that pandas kept in the metadata."""

    as_saved: pa.Table  # without that index

    def external_references(self, people: PersonIds) -> ExternalReferences:
        """Find people whom only the metadata names, as a list of those who were excluded does."""
        text = metadata.free_text(_entries(self.data))
        return ExternalReferences(find_lookalikes(text, people.ids) if text else ())

    def edited_frame(self, edits: Edits) -> pa.Table:
        """Return the table to save as a copy, with metadata that fits it and holds no real id."""
        return _without_ids_in_metadata(self.edited_values(edits), edits.people)

    def frame_part(self, part: Part) -> pa.Table:
        """Return the table to save as a part, in which a blank is null."""
        edits = part.edits
        copy = self.edited(replace(edits, cells=(), order=None))
        blanks = {new.column: new.rows for new in edits.cells}
        fields, arrays = [], []
        for at, (field, column) in enumerate(zip(copy.schema, copy.columns, strict=True)):
            is_blank = np.isin(part.rows, blanks.get(at, ()))
            array = column.combine_chunks().take(pa.array(part.rows, mask=is_blank))
            array = without_unused(array, are_ids=at in edits.people.columns)
            fields.append(field.with_nullable(field.nullable or at in blanks))
            arrays.append(array)
        copy = pa.Table.from_arrays(arrays, schema=pa.schema(fields, _entries(copy)))
        copy = _without_ids_in_metadata(copy, edits.people).select(list(part.columns))
        return copy.replace_schema_metadata(metadata.for_part(_entries(copy), copy))

    def edited_values(self, edits: Edits) -> pa.Table:
        """Return the edited table. Its metadata has the copy's types, but still the real ids."""
        copy = self._without_unchanged_index(self.edited(edits))
        entries = _entries(copy)
        entries |= metadata.with_widened_types(entries, self.data.schema, copy.schema)
        return copy.replace_schema_metadata(entries)

    def _without_unchanged_index(self, copy: pa.Table) -> pa.Table:
        """Return the copy without its added index column, if that is still the range that it was.

        pandas' index is then back in the metadata alone, as in the original.
        """
        original, last = self.as_saved, copy.num_columns - 1
        if last < original.num_columns or copy.column(last) != self.data.column(last):
            return copy
        return copy.remove_column(last).replace_schema_metadata(original.schema.metadata)


def _without_ids_in_metadata(copy: pa.Table, people: PersonIds) -> pa.Table:
    """Return an edited table with pseudonyms for the ids in its metadata and in its columns'."""
    fields = list(copy.schema)
    for at, column in enumerate(copy.columns) if people.renamed else ():
        holds_ids = at in people.columns
        fields[at] = metadata.field_for(fields[at], column.chunk(0), people.mentions, holds_ids)
    schema = pa.schema(fields, metadata.with_pseudonyms(_entries(copy), people.mentions))
    return pa.Table.from_arrays(copy.columns, schema=schema)


def _entries(table: pa.Table) -> dict[bytes, bytes]:
    """Return a table's metadata, less the copy of its schema that Parquet keeps there."""
    return {k: v for k, v in (table.schema.metadata or {}).items() if k != metadata.ARROW_SCHEMA}
