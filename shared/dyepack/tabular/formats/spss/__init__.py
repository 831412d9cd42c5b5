"""SPSS's system files: .sav, whether compressed or not, and .zsav."""

import re

from dyepack.files.sources import Source, read_start
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """Tell whether a file is an SPSS system file. An encrypted one counts, to be refused
    as such.
    """
    start = read_start(source, 68)
    return bool(re.match(rb"(?s)\$FL[23].{60}.*\0|\x1c\0{7}ENCRYPTEDSAV", start))


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return an SPSS file's table, as the stored `dialect` says, or else by guessing."""
    from dyepack.tabular.formats.spss.table import SpssTable

    return SpssTable(source, dialect)
