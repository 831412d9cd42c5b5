"""The formats of tables, and the way from a file to its table."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Protocol, cast
from weakref import WeakKeyDictionary

from dyepack.errors import InputError, NoRowsError
from dyepack.files import zips
from dyepack.files.archives import MOST_FILES
from dyepack.files.sources import Source, UnpackedFile, read_chunks, require_size, size_of
from dyepack.files.text import TextFile, open_text
from dyepack.tabular.formats import embedded, isolated, json, leak_only
from dyepack.tabular.formats.embedded import Part
from dyepack.tabular.schema import Dialect, Schema, StreamDialect
from dyepack.tabular.table import Excerpt, Table

if TYPE_CHECKING:
    from dyepack.tabular.formats.streams import TableStream

# Each format's stored name and its module, in the order in which they are asked about a file.
FORMATS = {
    "parquet": "dyepack.tabular.formats.parquet",
    "leak only": "dyepack.tabular.formats.leak_only",  # An .ods is a workbook, but no .xlsx.
    "xlsx": "dyepack.tabular.formats.xlsx",
    "ipc": "dyepack.tabular.formats.ipc",
    "sqlite": "dyepack.tabular.formats.sqlite",
    "stata": "dyepack.tabular.formats.stata",
    "spss": "dyepack.tabular.formats.spss",
    "xpt": "dyepack.tabular.formats.xpt",
    "json": "dyepack.tabular.formats.json",
    "csv": "dyepack.tabular.formats.csv",  # It takes any file, so it comes last.
}
# Text formats that are read only as leaks. Their `read` refuses a file that is not one table.
LEAK_FORMATS = {
    "json": "dyepack.tabular.formats.json.exports",
    "html": "dyepack.tabular.formats.html",
}
# Formats in which tables lie among other things, as modules of `embedded`, each after a
# pattern for its first bytes.
EMBEDDING_FORMATS = {
    rb"\x80[\x02-\x05]|\x93NUMPY": "pickles",
    # Before its second version, a pickle starts with a list, a dict, a class or a tuple.
    rb"\(*(\([ld]p\d+\n|[]}]q[\0\x01]|\(X.\0\0\0)": "pickles",
    rb"(\(*c[\w.]+\n\w+|\(+V.*)\n(p\d+\n|q[\0\x01])": "pickles",
    rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\s)": "r_data",
    rb"(?s)x[\x01\x9c]|x[\xda^].{0,200}[\0-\x08]": "deflated",
    rb"\s*%PDF-": "pages",
    rb"(?s)\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP": "pages",
}
# Those that are text. The last takes any text.
EMBEDDING_TEXT_FORMATS = {
    rb'(?s)(\xef\xbb\xbf)?\s*\{\s*"(cells|nbformat|metadata".*"(cells|worksheets))"': "notebooks",
    rb"": "plain",
}
# Those that are zips, each after the name of a member that it must have.
EMBEDDING_ZIP_FORMATS = dict.fromkeys(
    ("word/document.xml", "ppt/presentation.xml", "META-INF/manifest.xml"), "office"
)

_LARGE: WeakKeyDictionary[Source, bool] = WeakKeyDictionary()  # Each domain asks in turn.


class EmbeddingFormat(Protocol):
    """What the module of a format in which tables lie among other things provides.

    It may also provide a quicker `parts_to_search`, for a caller that searches the text as well.
    """

    IS_TEXT: bool  # whether the file's own bytes show the cells of those tables

    def parts(self, source: Source) -> Iterator[Part]:
        """Yield the tables, the text and the files in a file, and what could not be read."""


class Format(Protocol):
    """What a format's module provides. Importing it must load no heavy library.

    A format whose files hold several tables also provides `sheets(source)`, which gives each as a
    table. Where a header has to be guessed, that has all the cells and no header. One that can be
    searched without being held in memory provides `rows_as_text(source)`, and one that can be
    streamed provides `is_large(source)`.
    """

    def recognises(self, source: Source) -> bool:
        """Tell from its first bytes whether a file is in this format."""

    def read(self, source: Source, dialect: Dialect | None) -> Table:
        """Return the file's table, whose `write` makes copies. With no dialect, guess one."""


def format_of(source: Source) -> Format:
    """Return the module of the first format that recognises a file."""
    if not isinstance(source, UnpackedFile):  # whose size is known only once it is all read
        require_size(size_of(source), source, source.name)
    return next(_recognising(source, FORMATS))


def is_text(source: Source) -> bool:
    """Tell whether a file is in none of the binary formats of tables."""
    return format_of(source) in (json, _module(FORMATS["csv"]))


def is_binary_table(source: Source) -> bool:
    """Tell whether a file that is not text is in a format of tables."""
    return next(_recognising(source, FORMATS)) not in (json, _module(FORMATS["csv"]))


def embedding_format(source: Source, start: bytes, *, is_text: bool) -> EmbeddingFormat | None:
    """Return the module that finds the tables in a file that begins with `start`, if any does."""
    formats = EMBEDDING_FORMATS | EMBEDDING_TEXT_FORMATS if is_text else EMBEDDING_FORMATS
    names = (name for pattern, name in formats.items() if re.match(pattern, start))
    name = _zipped_format(source) if start.startswith(zips.MAGIC) else next(names, None)
    return cast(EmbeddingFormat, import_module(f"{embedded.__name__}.{name}")) if name else None


def is_zipped_format(source: Source) -> bool:
    """Tell whether a zip is one document, such as a workbook, and no archive."""
    members = {member.filename for member in zips.list_zip(source, MOST_FILES)}
    marks = ("xl/workbook.xml", *EMBEDDING_ZIP_FORMATS)
    return not members.isdisjoint(marks) or zips.is_open_spreadsheet(source)


def _zipped_format(source: Source) -> str | None:
    """Return the name of the module for a zipped document that is no workbook, or else None."""
    names = (EMBEDDING_ZIP_FORMATS.get(member.filename) for member in zips.list_zip(source))
    return None if zips.is_workbook(source) else next(filter(None, names), None)


def sheets_as_text(source: Source) -> Iterator[tuple[str, Callable[[], Iterator[bytes]]]]:
    """Yield the name of each table of a binary file, and what reads it as tab-separated text."""
    if rows := getattr(format_of(source), "rows_as_text", None):
        yield source.name, partial(rows, source)
        return
    if not find_spec("pyarrow") and (zips.is_workbook(source) or leak_only.recognises(source)):
        yield from _sheets_without_arrow(source)
        return
    tables = _sheets(source)
    for table in [peek_table(source)] if tables is None else tables:
        yield table.name, partial(read_chunks, _printed(table, source))


def _sheets_without_arrow(source: Source) -> Iterator[tuple[str, Callable[[], Iterator[bytes]]]]:
    """Do as `sheets_as_text` does for a workbook, with what the light client has."""
    kind = leak_only.kind_of(source)
    sheets = isolated.run(kind.extension if kind else "xlsx", embedded.read_all(source), source)
    if sheets is None:
        raise InputError(f"{source.name} is damaged, encrypted or too large to read.")
    for sheet in sheets:
        rows = zip(*sheet["columns"], strict=True)
        text, is_whole = embedded.FoundTable("", sheet["names"] or next(rows), rows).tab_separated()
        yield source.name, partial(iter, [text])
        if not is_whole:
            raise OverflowError


def peek_table(source: Source) -> Table:
    """Return a file's table for a look at its header and first rows. No text is read whole."""
    return format_of(source).read(source, source.dialect if isinstance(source, Excerpt) else None)


def is_large(source: Source) -> bool:
    """Tell whether a file is a table that is too large to hold, in a format that streams."""
    if isinstance(source, Excerpt):
        return False
    if source not in _LARGE:
        try:
            _LARGE[source] = getattr(format_of(source), "is_large", lambda _: False)(source)
        except InputError:
            return False  # Reading it will say what is wrong.
    return _LARGE[source]


def open_stream(
    source: Source,
    stored: StreamDialect | None = None,
    *,
    header_rows: int | None = None,
    lenient: bool = False,
) -> TableStream:
    """Open a large table as it was `stored`, or else by guessing all but any `header_rows`.

    With `lenient`, which suits a leak, rows of a wrong width are left out.
    """
    from dyepack.tabular.formats.csv.stream import CsvStream
    from dyepack.tabular.formats.json.stream import JsonStream
    from dyepack.tabular.formats.parquet.stream import ParquetStream

    format = _module(FORMATS[stored.dialect.format]) if stored else format_of(source)
    if format is json:
        return JsonStream(source, stored, lenient)
    if format is _module(FORMATS["parquet"]):
        return ParquetStream(source, stored)
    return CsvStream(source, stored, header_rows, lenient)


def first_part(source: Source, header_rows: int | None = None) -> Source:
    """Return the first rows of a large table as a small file, and any other file as it is."""
    if not is_large(source):
        return source
    stream = open_stream(source, header_rows=header_rows, lenient=True)
    return stream.excerpt(stream.first_records())


def open_table(source: Source) -> Table:
    """Return the table of a file that is being registered, guessing how to read it."""
    return require_rows(peek_table(source))


def open_stored_table(source: Source, schema: Schema) -> Table:
    """Return the table of a registered file, read exactly as it was at registration."""
    assert schema.dialect is not None
    table = _module(FORMATS[schema.dialect.format]).read(source, schema.dialect)
    table.stored_columns = schema.columns
    return table


def open_leaked_tables(leak: Source) -> list[Table]:
    """Return every table in a leak, or raise if it has none. Rows of a wrong width are left out."""
    from dyepack.tabular.formats.arrow import below_header
    from dyepack.tabular.formats.csv import read_leak

    if json.has_records(leak):
        return [json.read_leak(leak)]
    if is_text(leak):
        return [_exported_table(leak) or require_rows(read_leak(leak))]
    # A workbook's own table comes first: it may span sheets, and has no notes beside it.
    main, sheets = open_table(leak), _sheets(leak) or []
    if sheets and sheets[0].has_header:
        return sheets
    others = map(below_header, sheets) if len(sheets) > 1 else ()
    return [main, *(table for table in others if table.rows)]


def text_sources(source: Source, most_rows: int | None = None) -> list[Source]:
    """Return a binary file's tables as tab-separated text, for the readers that search text.

    Any other file is returned as it is.
    """
    if is_text(source):
        return [source]
    tables = _sheets(source)
    if tables == []:
        raise InputError(f"{source.name} is a workbook with no cells filled in.")
    return [_printed(table, source, most_rows) for table in tables or [peek_table(source)]]


def open_as_text(source: Source) -> TextFile:
    """Open a list, such as the ids to protect, which may also have been saved as a binary table."""
    return open_text(source if is_text(source) else _printed(peek_table(source), source))


def exported_table(source: Source, most_rows: int | None = None) -> Source | None:
    """Return a table that was exported as JSON or HTML as tab-separated text; else None."""
    table = _exported_table(source)
    return _printed(table, source, most_rows) if table else None


def _exported_table(source: Source) -> Table | None:
    """Return the table in a JSON or HTML file, or None if the file is no such table."""
    try:
        return next((x.read(source, None) for x in _recognising(source, LEAK_FORMATS)), None)
    except InputError:
        return None


def _recognising(source: Source, formats: dict[str, str]) -> Iterator[Format]:
    """Yield the module of each of these `formats` that recognises a file."""
    return (format for format in map(_module, formats.values()) if format.recognises(source))


def _module(name: str) -> Format:
    """Import and return a format's module, by its dotted name."""
    return cast(Format, import_module(name))


def _sheets(source: Source) -> list[Table] | None:
    """Return each sheet of a file as a table, or None if its format has no sheets."""
    sheets = getattr(format_of(source), "sheets", None)
    return sheets(source) if sheets else None


def require_rows(table: Table) -> Table:
    """Return the table, or refuse it if it has no rows of data."""
    if not table.rows:
        raise NoRowsError(f"{table.name} has a header but no rows. Was it cut short?")
    return table


def _printed(table: Table, source: Source, most_rows: int | None = None) -> Source:
    """Return a table, or its first `most_rows`, as a file of tab-separated text.

    It gets the limits of `source`, the file that the table came from.
    """
    from dyepack.tabular.formats.arrow import tab_separated

    text = Source.from_bytes(tab_separated(table, most_rows), table.name)
    return replace(text, limits=source.limits)
