"""SPSS's system files: .sav, whether compressed or not, and .zsav."""

import re

from dyepack.files.sources import Source, read_start
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """An encrypted file is recognised too, so that it is refused as what it is."""
    start = read_start(source, 68)
    return bool(re.match(rb"(?s)\$FL[23].{60}.*\0|\x1c\0{7}ENCRYPTEDSAV", start))


def read(source: Source, dialect: Dialect | None) -> Table:
    from dyepack.tabular.formats.spss.table import SpssTable

    return SpssTable(source, dialect)
