"""Parquet files, through Arrow. A copy is written anew, so its statistics are its own."""

from dyepack.files.sources import Source
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """Tell whether a file is Parquet, by the letters at its start and its end.

    A text may start with those letters too, but it goes on with more text.
    """
    with source.open() as stream:
        start = stream.read(5)
        if start[:4] not in (b"PAR1", b"PARE"):
            return False
        stream.seek(-4, 2)
        return start in (b"PAR1", b"PAR1\x15") or stream.read() == start[:4]


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return a Parquet file's table, as the stored `dialect` says, or else by guessing."""
    from dyepack.tabular.formats.parquet.table import ParquetTable

    return ParquetTable(source, dialect)
