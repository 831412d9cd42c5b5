"""SAS transport files (.xpt), of version 5 and of versions 8 and 9."""

import re

from dyepack.files.sources import Source, read_start
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """Tell whether a file is a SAS transport file. One of PROC CPORT counts, to be refused."""
    return bool(re.match(rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\* ", read_start(source, 24)))


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return the table of a SAS transport file, as the stored `dialect` says or by guessing."""
    from dyepack.tabular.formats.xpt.table import read_tables

    return read_tables(source, dialect)[0]


def sheets(source: Source) -> list[Table] | None:
    from dyepack.tabular.formats.xpt.table import read_sheets

    return read_sheets(source)
