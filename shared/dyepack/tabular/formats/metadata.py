"""What pandas, Polars and Spark keep in a file's metadata: an index, types, and ids."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from dyepack.tabular.mentions import Mentions

type Metadata = Mapping[bytes, bytes]

ARROW_SCHEMA = b"ARROW:schema"
_PANDAS = b"pandas"
_SPARK = b"org.apache.spark.sql.parquet.row.metadata"
_SPARK_TYPES = {"int64": "long", "double": "double", "string": "string"}
_POLARS_ENUM = b"_PL_ENUM_VALUES"
_UNNAMED_INDEX = "__index_level_0__"
_ERRORS = "surrogateescape"


def with_index_column(table: pa.Table) -> pa.Table:
    """Return the table with its pandas index as a last column, if only the metadata has it.

    pandas stores evenly spaced ids as a range. The plain 0, 1, 2, … with no name is no column.
    """
    metadata = table.schema.metadata or {}
    try:
        pandas = json.loads(metadata[_PANDAS])
        (index,) = pandas["index_columns"]
        name, numbers = index["name"], range(index["start"], index["stop"], index["step"])
        if len(numbers) != table.num_rows or (name is None and numbers == range(len(numbers))):
            return table
        return with_range_column(table, pandas, numbers)
    except AttributeError, KeyError, OverflowError, TypeError, ValueError:
        return table


def with_range_column(table: pa.Table, pandas: dict[str, Any], numbers: range) -> pa.Table:
    """Return the table with `numbers` as a last column, in place of the range in `pandas`."""
    metadata, name = table.schema.metadata or {}, pandas["index_columns"][0]["name"]
    values = np.arange(len(numbers), dtype=np.int64) * numbers.step + numbers.start
    is_free = isinstance(name, str) and name not in table.column_names
    field = name if is_free else _UNNAMED_INDEX
    types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
    pandas["columns"].append({"name": name, "field_name": field, **types})
    entry = {_PANDAS: json.dumps(pandas | {"index_columns": [field]}).encode()}
    column = pa.Array.from_buffers(pa.int64(), len(values), [None, pa.py_buffer(values)])
    return table.append_column(field, column).replace_schema_metadata(metadata | entry)


def with_widened_types(metadata: Metadata, original: pa.Schema, copy: pa.Schema) -> Metadata:
    """Return the metadata of pandas and Spark, corrected for columns whose type has changed.

    `original` and `copy` are the two schemas. The result is empty if no type was widened.
    """
    widened = {
        new.name: str(new.type)
        for old, new in zip(original, copy, strict=False)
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


def for_part(metadata: Metadata, part: pa.Table) -> Metadata:
    """Return the entries, with those of pandas and Spark describing only this part of the table."""
    entries, names = (
        {k: json.loads(metadata[k]) for k in {_PANDAS, _SPARK} & {*metadata}},
        {*part.column_names},
    )
    if pandas := entries.get(_PANDAS):
        pandas["columns"] = [
            x for x in pandas["columns"] if x.get("field_name", x["name"]) in names
        ]
        pandas["index_columns"] = [x for x in pandas["index_columns"] if str(x) in names]
    if spark := entries.get(_SPARK):
        spark["fields"] = [x for x in spark["fields"] if x["name"] in names]
    return {**metadata, **{key: json.dumps(entry).encode() for key, entry in entries.items()}}


def free_text(metadata: Metadata) -> str:
    """Return the entries that a person may have filled in, as one text."""
    entries = (entry for key, entry in metadata.items() if key not in (_PANDAS, _SPARK))
    return b"\n".join(entries).decode(errors="replace")


def with_pseudonyms(metadata: Metadata, mentions: Mentions) -> Metadata:
    """Return the entries with their ids replaced. The names and types of columns are left alone."""
    return {key: _entry_with_pseudonyms(key, entry, mentions) for key, entry in metadata.items()}


def with_pseudonyms_as_text(metadata: Metadata, mentions: Mentions) -> Metadata:
    """Return the entries other than pandas' and Spark's, with ids replaced as in plain text.

    That is how 0.2.0 wrote them.
    """
    others = metadata.keys() - {_PANDAS, _SPARK}
    return {key: _text_with_pseudonyms(metadata[key], mentions) for key in others}


def field_for(field: pa.Field, column: pa.Array, mentions: Mentions, holds_ids: bool) -> pa.Field:
    """Return a copy's field, with no id in its metadata, and categories that fit its `column`."""
    if not field.metadata:
        return field
    enums = {k: v for k, v in field.metadata.items() if k.startswith(_POLARS_ENUM)}
    others = {k: v for k, v in field.metadata.items() if k not in enums}
    for key, entry in enums.items() if pa.types.is_dictionary(column.type) else ():
        # An unused category of ids is a person who was filtered out, and who has no pseudonym.
        kept = () if holds_ids else map(mentions.in_data, _categories(entry))
        names = (x.encode() for x in dict.fromkeys((*kept, *column.dictionary.to_pylist())))
        enums[key] = b"".join(b"%d;%b" % (len(name), name) for name in names)
    return field.with_metadata({**with_pseudonyms(others, mentions), **enums})


def _categories(entry: bytes) -> Iterator[str]:
    """Read the categories of a Polars Enum, each of which follows its length and a semicolon."""
    at = 0
    while (start := entry.find(b";", at) + 1) and entry[at : start - 1].isdigit():
        at = start + int(entry[at : start - 1])
        yield entry[start:at].decode(errors="replace")


def _entry_with_pseudonyms(key: bytes, entry: bytes, mentions: Mentions) -> bytes:
    """Return one metadata entry with its ids replaced, as JSON if it is that, or else as text."""
    if not mentions.renamed:
        return entry
    try:
        old = json.loads(entry)
        if key == _PANDAS:
            new = old | {x: _replaced(old[x], mentions) for x in old.keys() & {"attributes"}}
        elif key == _SPARK:
            fields = [x | {"metadata": _replaced(x["metadata"], mentions)} for x in old["fields"]]
            new = old | {"fields": fields}
        else:
            new = _replaced(old, mentions)
    except AttributeError, KeyError, RecursionError, TypeError, ValueError:
        return _text_with_pseudonyms(entry, mentions)
    return entry if new == old else json.dumps(new).encode()


def _text_with_pseudonyms(entry: bytes, mentions: Mentions) -> bytes:
    """Return an entry's bytes with the ids in its text replaced by pseudonyms."""
    return mentions.replaced(entry.decode(errors=_ERRORS)).encode(errors=_ERRORS)


def _replaced(value: Any, mentions: Mentions) -> Any:
    """Replace ids in a JSON value: in its keys, its strings and its whole numbers."""
    if isinstance(value, dict):
        return {mentions.replaced(key): _replaced(x, mentions) for key, x in value.items()}
    if isinstance(value, list):
        return [_replaced(x, mentions) for x in value]
    if type(value) is int and (new := mentions.renamed.get(str(value))):
        return int(new) if new.isdigit() else new
    return mentions.replaced(value) if isinstance(value, str) else value
