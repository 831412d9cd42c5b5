"""Delimited text, such as CSV. A copy keeps every byte that it does not change."""

from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.tabular.formats.csv.delimited import SPACES, DelimitedText
from dyepack.tabular.formats.csv.guessing import open_delimited
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table, has_too_many_lines


def recognises(source: Source) -> bool:
    """Return True, since any file may be delimited text. One that is not is refused when read."""
    return True


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return a delimited file's table, as the stored `dialect` says, or else by guessing."""
    from dyepack.tabular.formats.csv.table import CsvTable

    if dialect is None:
        return CsvTable(open_delimited(open_text(source)))
    # Registration has refused every ragged row that it did not take for a note.
    return CsvTable(DelimitedText.of(source, dialect), dialect.skipped_rows, lenient=True)


def read_leak(source: Source) -> Table:
    """Read a leak, leaving out the rows of a wrong width."""
    from dyepack.tabular.formats.csv.table import CsvTable

    return CsvTable(open_delimited(open_text(source)), lenient=True)


def is_large(source: Source) -> bool:
    """Tell whether a file is to be streamed. One whose cells are set apart by spaces never is."""
    text = open_delimited(open_text(source))
    return text.delimiter != SPACES and has_too_many_lines(text.text, len(text.header))
