"""SQLite databases. One with several tables is issued as a study, by way of `tables.py`."""

from dyepack.files.sources import Source, read_start
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table

_MAGIC = b"SQLite format 3\0"


def recognises(source: Source) -> bool:
    """Tell whether a file is an SQLite database, by its first bytes."""
    return read_start(source, len(_MAGIC)) == _MAGIC


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return the largest table, which is the only one in a database that is registered."""
    return sheets(source)[0]


def sheets(source: Source) -> list[Table]:
    """Return every table that has rows, the largest first."""
    from dyepack.tabular.formats.sqlite.database import read_database
    from dyepack.tabular.formats.sqlite.table import SqliteTable

    database = read_database(source)
    return [SqliteTable(source, database, stored) for stored in database.tables]
