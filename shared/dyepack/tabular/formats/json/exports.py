"""A leaked table that was exported as JSON: as records, or in any of pandas' orientations."""

import json
from itertools import chain
from typing import Any

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.documents import opens_with, read_document
from dyepack.tabular.formats.json import has_records, read_leak
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table

_MOST_CELLS = 10_000_000

Lines = list[list[Any]]  # rows of values, of which the first may be the header


def recognises(source: Source) -> bool:
    """Tell whether a file's text starts as a JSON list or object does."""
    return opens_with(source, b"[", b"{")


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return the table in a JSON document, or raise InputError if it is not one table."""
    from dyepack.tabular.formats.arrow import of_rows

    if has_records(source):
        return read_leak(source).with_short_names()
    try:
        return of_rows(source.name, "JSON", _from_json(read_document(source)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source.name} is not a table in JSON.") from error


def _from_json(text: str) -> Lines:
    """Return the rows of the table that a JSON document holds, or an empty list if none."""
    # Numbers stay as they are written.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    try:
        value = decoder.decode(text)
    except json.JSONDecodeError:
        value = [decoder.decode(line) for line in text.split("\n") if line.strip()]
    if not isinstance(value, dict):
        return _of_records(value)
    if all(isinstance(part, dict) for part in value.values()):
        # It is keyed by column and then by row, or the other way about. Rows are the more.
        lines = _of_records(list(value.values()))
        if not lines or len(lines) > len(lines[0]):
            return lines
        return [list(value), *map(list, zip(*lines[1:], strict=True))]
    lists = [part for part in value.values() if isinstance(part, list)]
    longest = max(lists, key=lambda part: (len(part), not _is_flat(part)), default=[])
    if _is_flat(longest):
        is_table = len(lists) == len(value) and all(len(x) == len(longest) for x in lists)
        return _of_records([list(value), *map(list, zip(*lists, strict=True))]) if is_table else []
    has_names = isinstance(longest[0], list) and isinstance(value.get("columns"), list)
    return _of_records([value["columns"], *longest] if has_names else longest)


def _of_records(records: list[Any]) -> Lines:
    """Return rows from a list of flat objects or flat lists, and else an empty list.

    The objects' keys come first, as a header.
    """
    if records and all(isinstance(record, dict) for record in records):
        names = list(dict.fromkeys(chain.from_iterable(records)))
        if len(names) * len(records) > _MOST_CELLS:
            return []
        records = [names, *([record.get(name) for name in names] for record in records)]
    return records if all(isinstance(x, list) and _is_flat(x) for x in records) else []


def _is_flat(values: list[Any]) -> bool:
    """Tell whether a list has no list or object inside it."""
    return not any(isinstance(value, list | dict) for value in values)
