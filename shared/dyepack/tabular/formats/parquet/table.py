"""A Parquet file as a table, and the metadata that pandas and Spark keep about its columns."""

import json
from collections.abc import Mapping

import pyarrow as pa

from dyepack.files.sources import Source
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.formats.parquet.files import ARROW_SCHEMA, read_table, write_table
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Edits

_PANDAS = b"pandas"
_SPARK = b"org.apache.spark.sql.parquet.row.metadata"
_SPARK_TYPES = {"int64": "long", "double": "double", "string": "string"}


class ParquetTable(ArrowTable):
    format_name = "parquet"

    def __init__(self, source: Source, dialect: Dialect | None) -> None:
        data, self._file_metadata = read_table(source)
        super().__init__(source.name, "Parquet", data, dialect)

    def write_file(self, edits: Edits) -> bytes:
        copy = self.edited(edits)
        metadata = {k: v for k, v in (copy.schema.metadata or {}).items() if k != ARROW_SCHEMA}
        metadata |= _with_widened_types(metadata, self.data.schema, copy.schema)
        metadata |= _with_pseudonyms(metadata, edits.people.mentions)
        return write_table(copy.replace_schema_metadata(metadata), self._file_metadata)


def _with_widened_types(
    metadata: Mapping[bytes, bytes], original: pa.Schema, copy: pa.Schema
) -> dict[bytes, bytes]:
    """Return the entries of pandas and Spark, corrected for columns whose type has changed."""
    widened = {
        new.name: str(new.type)
        for old, new in zip(original, copy, strict=True)
        if new.type != old.type and str(new.type) in _SPARK_TYPES
    }
    entries = {k: json.loads(metadata[k]) for k in (_PANDAS, _SPARK) if widened and k in metadata}
    for column in entries.get(_PANDAS, {}).get("columns", ()):
        if kind := widened.get(column.get("field_name", column["name"])):
            plain = {"double": "float64", "string": "object"}.get(kind, kind)
            is_nullable = column["numpy_type"][0].isupper() and kind != "string"
            column["pandas_type"] = "unicode" if kind == "string" else plain
            column["numpy_type"] = plain.capitalize() if is_nullable else plain
    for column in entries.get(_SPARK, {}).get("fields", ()):
        column["type"] = _SPARK_TYPES.get(widened.get(column["name"], ""), column["type"])
    return {key: json.dumps(entry).encode() for key, entry in entries.items()}


def _with_pseudonyms(metadata: Mapping[bytes, bytes], mentions: Mentions) -> dict[bytes, bytes]:
    """Return the other entries with their ids replaced. An id may be spelled as a type is."""
    if not (mentions.renamed and (others := metadata.keys() - {_PANDAS, _SPARK})):
        return {}
    replaced, errors = mentions.replaced, "surrogateescape"
    return {k: replaced(metadata[k].decode(errors=errors)).encode(errors=errors) for k in others}
