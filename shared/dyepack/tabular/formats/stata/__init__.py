"""Stata's .dta files, from Stata 6 on."""

import re

from dyepack.files.sources import Source, read_start
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """Tell whether a file is a Stata .dta file, by its first bytes.

    Before Stata 13, a file starts with its version, its byte order and a 1.
    """
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", read_start(source, 11)))


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return a Stata file's table, as the stored `dialect` says, or else by guessing."""
    from dyepack.tabular.formats.stata.table import StataTable

    return StataTable(source, dialect)
