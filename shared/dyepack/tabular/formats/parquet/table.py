"""A Parquet file as a sheet."""

import json
from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.domains.contract import Difference
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.columns import Mask
from dyepack.tabular.formats.parquet.files import ARROW_SCHEMA, read_table, write_table
from dyepack.tabular.formats.parquet.values import as_text, reordered, with_values, without_mentions
from dyepack.tabular.formats.sheet import Sheet
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.table import Edits

_PANDAS = b"pandas"
_SPARK = b"org.apache.spark.sql.parquet.row.metadata"
_SPARK_TYPES = {"int64": "long", "double": "double", "string": "string"}


class ParquetSheet(Sheet):
    format = "Parquet"

    def __init__(self, source: Source) -> None:
        table, self._manner = read_table(source)
        self._name, self._schema = source.name, table.schema
        self._arrays = [column.combine_chunks() for column in table.columns]
        super().__init__(table.column_names, list(map(as_text, self._arrays)))

    def fixed(self, column: int) -> Mask | None:
        is_nested = pa.types.is_nested(self._arrays[column].type)
        return np.ones(len(self.starts), bool) if is_nested else None

    def write(self, changes: Edits) -> bytes:
        arrays, named = list(self._arrays), changes.named
        for cells in changes.cells:
            array = arrays[cells.column]
            ids = named.pseudonyms is not None and cells.column in named.columns
            try:
                arrays[cells.column] = with_values(array, cells.rows, cells.values, ids=ids)
            except (pa.ArrowException, ValueError, TypeError) as error:
                raise InputError(
                    f"{self._name}, column {self.header[cells.column]}: its type, {array.type}, "
                    "cannot hold the copy's values. Give it a wider type, or take it out."
                ) from error
        if named.pseudonyms is not None:
            others = (at for at in range(len(arrays)) if at not in named.columns)
            mentions = Mentions(named.renamed)
            for column in others if mentions.renamed else ():
                arrays[column] = without_mentions(arrays[column], mentions)
        if changes.order is not None:
            arrays = [reordered(array, changes.order) for array in arrays]
        fields = [field.with_type(a.type) for field, a in zip(self._schema, arrays, strict=True)]
        schema = pa.schema(fields, self._metadata(fields, named.renamed))
        return write_table(pa.Table.from_arrays(arrays, schema=schema), self._manner)

    def differences(self, copy: Self, ids: Mapping[int, str]) -> Iterator[Difference]:
        found: list[tuple[int, int, str, str]] = []
        for column, arrays in enumerate(zip(self._arrays, copy._arrays, strict=True)):
            old, new = (pc.fill_null(as_text(array), "") for array in arrays)
            rows = pc.indices_nonzero(pc.not_equal(old, new))
            values = (part.to_pylist() for part in (rows, old.take(rows), new.take(rows)))
            found += [(row, column, was, now) for row, was, now in zip(*values, strict=True)]
        for row, column, was, now in sorted(found):
            yield Difference(f"row {row + 1}", ids.get(row, ""), self.header[column], was, now)

    def _metadata(self, fields: list[pa.Field], renamed: Mapping[str, str]) -> dict[bytes, bytes]:
        metadata = {k: v for k, v in (self._schema.metadata or {}).items() if k != ARROW_SCHEMA}
        widened = {
            new.name: str(new.type)
            for old, new in zip(self._schema, fields, strict=True)
            if new.type != old.type and str(new.type) in _SPARK_TYPES
        }
        if widened and _PANDAS in metadata:
            described = json.loads(metadata[_PANDAS])
            for column in described.get("columns", ()):
                if kind := widened.get(column.get("field_name", column["name"])):
                    plain = {"double": "float64", "string": "object"}.get(kind, kind)
                    is_nullable = column["numpy_type"][0].isupper() and kind != "string"
                    column["pandas_type"] = "unicode" if kind == "string" else plain
                    column["numpy_type"] = plain.capitalize() if is_nullable else plain
            metadata[_PANDAS] = json.dumps(described).encode()
        if widened and _SPARK in metadata:
            described = json.loads(metadata[_SPARK])
            for column in described.get("fields", ()):
                column["type"] = _SPARK_TYPES.get(widened.get(column["name"], ""), column["type"])
            metadata[_SPARK] = json.dumps(described).encode()
        # What describes the columns is left alone, since an id may be spelled as a type is.
        if renamed and (others := metadata.keys() - {_PANDAS, _SPARK}):
            mentions = Mentions(renamed)
            for key in others:
                text = mentions.replaced(metadata[key].decode(errors="surrogateescape"))
                metadata[key] = text.encode(errors="surrogateescape")
        return metadata
