"""Binary formats that are read only as leaks: .sas7bdat, .por, .xls and .ods."""

from typing import NamedTuple

from dyepack.files.sources import Source, read_start
from dyepack.files.zips import is_open_spreadsheet
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table

_SAS = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_OFFICE = bytes.fromhex("d0cf11e0a1b11ae1")
_BOOKS = tuple(name.encode("utf-16-le") for name in ("Workbook\0", "WORKBOOK\0", "Book\0"))
_DIRECTORY_BYTES = 4096


class Kind(NamedTuple):
    """One of these formats."""

    extension: str
    name: str  # in the user's words
    save_as: str  # how to get a file that copies can be made of


def kind_of(source: Source) -> Kind | None:
    """Tell which of these formats a file is in, if any."""
    start = read_start(source, 1024)
    if start.startswith(_SAS):
        return Kind("sas7bdat", "a SAS dataset", "a SAS transport file (.xpt)")
    if start.translate(None, b"\r\n")[456:464] == b"SPSSPORT":
        return Kind("por", "an SPSS portable file", ".sav")
    if start.startswith(_OFFICE) and _holds_a_workbook(source, start):
        return Kind("xls", "an Excel 97-2003 workbook", ".xlsx")
    if is_open_spreadsheet(source):
        return Kind("ods", "an OpenDocument spreadsheet", ".xlsx")
    return None


def recognises(source: Source) -> bool:
    """Tell whether a file is a .sas7bdat, .por, .xls or .ods file."""
    return kind_of(source) is not None


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return the file's table, of which no copy can be written. `dialect` is unused."""
    from dyepack.tabular.formats.leak_only.table import read_table

    return read_table(source, _known_kind(source))


def sheets(source: Source) -> list[Table] | None:
    """Return all the cells of each sheet, or None if the file is no spreadsheet."""
    from dyepack.tabular.formats.leak_only.table import read_sheets

    return read_sheets(source, _known_kind(source))


def _known_kind(source: Source) -> Kind:
    """Return the format of a file that is already known to be in one of these."""
    kind = kind_of(source)
    assert kind is not None
    return kind


def _holds_a_workbook(source: Source, start: bytes) -> bool:
    """Tell an .xls from a .doc or an encrypted .xlsx, by the names in its directory."""
    sector_bytes = 4096 if start[30:31] == b"\x0c" else 512
    with source.open() as stream:
        stream.seek(sector_bytes * (1 + int.from_bytes(start[48:52], "little")))
        directory = stream.read(_DIRECTORY_BYTES)
    return any(directory.startswith(_BOOKS, at) for at in range(0, len(directory), 128))
