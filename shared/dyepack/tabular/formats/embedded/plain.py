"""Find the tables in a text file of no special format: code, Markdown, a log or a SQL dump."""

from collections.abc import Iterator

from dyepack.files.encodings import decode
from dyepack.files.sources import Source, read_start
from dyepack.files.text import open_text
from dyepack.tabular.formats.embedded import Part, sql_dumps

IS_TEXT = True


def parts(source: Source) -> Iterator[Part]:
    """Yield the tables in a text file."""
    if sql_dumps.is_dump(decode(read_start(source, 1 << 16))):
        yield from sql_dumps.tables_in_dump(open_text(source))
