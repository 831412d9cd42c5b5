"""JSON lines, and JSON arrays of records. A copy keeps every byte that it does not change."""

from typing import TYPE_CHECKING

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.tabular.formats.json.records import find_records
from dyepack.tabular.formats.json.tokens import is_json
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table, has_too_many_lines

if TYPE_CHECKING:
    from dyepack.tabular.formats.json.table import JsonTable


def recognises(source: Source) -> bool:
    """Tell whether a file starts as a JSON object, or a list of objects, does."""
    try:
        return is_json(open_text(source).head)
    except InputError:
        return False


def has_records(source: Source) -> bool:
    """Tell whether a file is JSON that holds a list of records, unlike a notebook or settings."""
    return recognises(source) and find_records(source) is not None


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return a JSON file's records as a table, as the stored `dialect` says or by guessing."""
    from dyepack.tabular.formats.json.table import JsonTable

    return JsonTable(source, dialect)


def read_leak(source: Source) -> JsonTable:
    """Read a leak's records, as far as any damage."""
    from dyepack.tabular.formats.json.table import JsonTable

    return JsonTable(source, None, lenient=True)


def is_large(source: Source) -> bool:
    """Tell whether a file is to be streamed, which takes one record on each line."""
    text = open_text(source)
    lines = [line.strip() for line in text.head.splitlines()[:-1][:100] if line.strip()]
    if len(lines) < 2 or not all(x.startswith(b"{") and x.endswith(b"}") for x in lines):
        return False
    return has_too_many_lines(text, max(line.count(b",") for line in lines) + 1)
