"""Write part of a workbook as a new one, of values and their styles alone.

Formulas, comments, charts and pivot tables could each tell of the rows that are left out.
"""

import io
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from zipfile import ZipFile

from dyepack.files.sources import NO_LIMITS, Source
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.package import read_package

_STYLES = ("number_format", "font", "fill", "border", "alignment")
_NO_DATE = datetime(1980, 1, 1)  # the earliest that a zip can give, so that copies do not vary


@dataclass
class SheetCut:
    """What is left out of one sheet. Its rows and columns count from 1."""

    rows: set[int] = field(default_factory=set)  # to leave out
    columns: list[int] = field(default_factory=list)  # to keep; empty to keep all
    last_row: int | None = None  # of the data, if totals or notes may follow


def values_only(file: bytes, book: Book, cuts: Mapping[int, SheetCut]) -> bytes:
    """Return a new workbook with what `cuts` leaves of some of a file's sheets, by their index."""
    sheets = load_values(file).worksheets
    return of_sheets([(sheets[number], cut) for number, cut in sorted(cuts.items())], book.epoch)


def load_values(file: bytes) -> Any:
    """Open a workbook with openpyxl, with each formula's last value in its place."""
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(file), data_only=True)


def of_sheets(sheets: Sequence[tuple[Any, SheetCut]], epoch: datetime) -> bytes:
    """Return a new workbook with what is left of these sheets, which `load_values` has opened."""
    import openpyxl
    from openpyxl.writer.excel import ExcelWriter

    new = openpyxl.Workbook()
    new.remove(new.active)
    new.epoch = epoch
    new.properties.creator, new.properties.created, new.properties.modified = (
        None,
        _NO_DATE,
        _NO_DATE,
    )
    for source, cut in sheets:
        sheet = new.create_sheet(source.title)
        for letter, column in source.column_dimensions.items() if not cut.columns else ():
            sheet.column_dimensions[letter].width = column.width
        rows = (row for row in source.iter_rows(max_row=cut.last_row) if row[0].row not in cut.rows)
        for line, row in enumerate(rows, 1):
            kept = (cell for cell in row if not cut.columns or cell.column in cut.columns)
            for place, cell in (
                (at, x) for at, x in enumerate(kept, 1) if x.value not in (None, "")
            ):
                written = sheet.cell(line, place, cell.value)
                written.data_type = cell.data_type  # A text that starts with = is no formula.
                for style in _STYLES if cell.has_style else ():
                    setattr(written, style, copy(getattr(cell, style)))
    ExcelWriter(new, ZipFile(sink := io.BytesIO(), "w")).save()
    package = read_package(replace(Source.from_bytes(sink.getvalue()), limits=NO_LIMITS))
    return replace(package, times=dict.fromkeys(package.times, _NO_DATE.timetuple()[:6])).zipped()
