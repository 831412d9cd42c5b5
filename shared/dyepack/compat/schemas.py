"""The schema that a layout of 0.1.0 or 0.2.0 implies for its file."""

import re
from dataclasses import replace

import numpy as np

from dyepack.compat import text_guess
from dyepack.domains.locations.reading.json_trails import is_json
from dyepack.domains.locations.reading.markup import is_xml
from dyepack.files.sources import Source
from dyepack.files.zips import is_workbook
from dyepack.tabular.columns import fold
from dyepack.tabular.formats import parquet
from dyepack.tabular.formats.csv.delimited import DelimitedText
from dyepack.tabular.formats.csv.table import CsvTable
from dyepack.tabular.schema import ColumnSchema, Dialect, KeyColumns, Schema, to_runs

_PLT = re.compile(rb"(?:Geolife trajectory|OziExplorer Track)(?:[^\r\n]*(?:\r\n?|\n)){6}")
_PLT_HEADER = ("latitude", "longitude", "break", "altitude", "days", "date", "time")


def implied_schema(
    source: Source, keys: KeyColumns | None, *, is_trail: bool
) -> tuple[Schema, CsvTable | None]:
    """Return the schema that 0.2.0 would have guessed for a file, and its table as text.

    An old layout's offsets count in that text, which is None for XML or JSON. `keys` are the key
    columns that the layout stored.
    """
    if parquet.recognises(source) or is_workbook(source):
        dialect, table = _binary_dialect(source, keys)
    else:
        text = text_guess.open_old_text(source)
        if is_trail and (is_xml(text.head) or is_json(text.head)):
            width = max((*keys.people, *keys.naming), default=-1) + 1 if keys else 0
            return Schema(
                None, [ColumnSchema("", "", sorted(text_guess.BLANKS))] * width, keys
            ), None
        if is_trail and (preamble := _PLT.match(text.head)):
            delimited = DelimitedText(text, b",", _PLT_HEADER, False, preamble.end())
        else:
            delimited = text_guess.split_old_text(text)
        table = text_guess.old_table(delimited)
        dialect = replace(table.dialect(()), version=1)
    # Only a trail reads its keys from the file, and so has an NA that may be a value.
    read = {*keys.people, *keys.naming} if keys and is_trail else ()
    width = len(table.header)
    columns = [text_guess.old_column_schema(table, at, at in read) for at in range(width)]
    return Schema(dialect, columns, keys), table


def text_schema(source: Source) -> Schema | None:
    """Return a schema that has only a text's encoding, which is all that offsets in it need.

    Return None for a workbook or Parquet.
    """
    if parquet.recognises(source) or is_workbook(source):
        return None
    unsplit = DelimitedText(text_guess.open_old_text(source), b",", (), False, 0)
    return Schema(unsplit.dialect(()), (), None)


def _binary_dialect(source: Source, keys: KeyColumns | None) -> tuple[Dialect, CsvTable]:
    """Return how 0.2.0 read a workbook or Parquet file, and the text that it printed it as."""
    from dyepack.compat.binary_guess import OldWorkbook, printed_table
    from dyepack.tabular.formats.parquet.table import ParquetTable
    from dyepack.tabular.formats.xlsx.book import read_book
    from dyepack.tabular.formats.xlsx.table import WorkbookTable

    book = None if parquet.recognises(source) else OldWorkbook(read_book(source))
    every_row = Dialect("parquet", (), True, version=1)
    table = WorkbookTable(book.joined, None) if book else ParquetTable(source, every_row)
    printed, rows = printed_table(table)
    skipped = to_runs(np.delete(np.arange(table.data.num_rows), rows))
    dialect = Dialect(table.format_name, table.header, table.has_header, skipped, version=1)
    if book:
        naming = keys.naming if keys else ()
        texts = {text for at in naming for text in printed.written(at, np.arange(printed.rows))}
        ids = {text for text in texts if fold(text) not in text_guess.BLANKS}
        listed = book.id_columns(ids, [table.header[at] for at in naming])
        dialect = replace(dialect, options=book.joined.to_fields() | {"ids": listed})
    return dialect, printed
