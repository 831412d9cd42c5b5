"""From a file to its grid. A new format of tables is added here."""

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.tabular.formats.csv.delimited import open_delimited
from dyepack.tabular.formats.spreadsheet import text_sources
from dyepack.tabular.table import Table


def open_table(source: Source, *, lenient: bool = False) -> Table:
    """The table that copies are made of. With `lenient`, rows of a wrong width are left out."""
    from dyepack.tabular.formats.csv.table import read_grid

    return read_grid(open_delimited(open_text(source)), lenient=lenient)


def open_tables(leak: Source) -> list[Table]:
    """Every table that a leak holds: one at least."""
    tables, refusals = [], []
    sources = text_sources(leak)
    # A workbook's own table comes first: it may span sheets, and has no notes beside it.
    for source in [leak] if len(sources) == 1 else [leak, *sources]:
        try:
            tables.append(open_table(source, lenient=True))
        except InputError as refusal:  # A workbook may have a sheet of notes beside the data.
            refusals.append(refusal)
    if not tables:
        raise refusals[0]
    return tables
