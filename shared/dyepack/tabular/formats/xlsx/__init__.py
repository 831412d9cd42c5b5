"""Excel workbooks. A copy is the original's own XML, with cells changed."""

from dyepack.files.sources import Source
from dyepack.files.zips import is_workbook
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """Tell whether a file is an Excel workbook."""
    return is_workbook(source)


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return the one table that a workbook's sheets make, as `dialect` says or by guessing."""
    from dyepack.tabular.formats.xlsx.table import read_workbook

    return read_workbook(source, dialect)


def sheets(source: Source) -> list[Table]:
    """Return all the cells of each sheet, as a table with no header."""
    from dyepack.tabular.formats.xlsx.table import read_sheets

    return list(read_sheets(source))
