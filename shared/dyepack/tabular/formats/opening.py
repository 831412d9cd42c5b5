"""Recognise a workbook or a Parquet file, and read it once. Other files load no library here."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from dyepack.files.sources import Source
from dyepack.files.zips import is_workbook

if TYPE_CHECKING:
    from dyepack.tabular.formats.sheet import Sheet
    from dyepack.tabular.formats.xlsx.book import Book


# Every family of formats asks about the same file, and these are slow to parse. A value must not
# refer to its source, or it would never be let go.
_READ: WeakKeyDictionary[Callable[[], Any], dict[str, Any]] = WeakKeyDictionary()


def is_parquet(source: Source) -> bool:
    with source.open() as stream:
        start = stream.read(5)
    # A text may start with those letters, but goes on with more text.
    is_plain = start in (b"PAR1", b"PAR1\x15")
    return is_plain or (start[:4] in (b"PAR1", b"PARE") and _ends_with(source, start[:4]))


def is_sheet(source: Source) -> bool:
    return is_parquet(source) or is_workbook(source)


def open_sheet(source: Source) -> "Sheet | None":
    """The table that copies are made of; None if this is another kind of file."""
    if is_parquet(source):
        from dyepack.tabular.formats.parquet.table import ParquetSheet

        return _once(source, "sheet", lambda: ParquetSheet(source))
    if is_workbook(source):
        from dyepack.tabular.formats.xlsx.workbook import WorkbookSheet

        return _once(source, "sheet", lambda: WorkbookSheet(_open_book(source)))
    return None


def sheet_texts(source: Source) -> list[Source]:
    """All of each sheet of a workbook, apart from the others."""
    from dyepack.tabular.formats.xlsx.blocks import whole_sheets

    return _once(source, "texts", lambda: whole_sheets(_open_book(source)))


def _open_book(source: Source) -> "Book":
    from dyepack.tabular.formats.xlsx.book import read_book

    return _once(source, "book", lambda: read_book(source))


def _once[Read](source: Source, what: str, read: Callable[[], Read]) -> Read:
    known = _READ.setdefault(source.open, {})
    if what not in known:
        known[what] = read()
    return known[what]


def _ends_with(source: Source, ending: bytes) -> bool:
    with source.open() as stream:
        stream.seek(-len(ending), 2)
        return stream.read() == ending
