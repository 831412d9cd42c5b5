"""A workbook in memory: its sheets' cells, and the other parts as they came."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import cached_property
from zipfile import ZIP_DEFLATED

from lxml import etree
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import datetime as serials
from openpyxl.utils.escape import unescape

from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source, require_held
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.formats.xlsx import cells
from dyepack.tabular.formats.xlsx.cells import NUMBER, TEXTS, TRUTH, Cell, Text, Worksheet
from dyepack.tabular.formats.xlsx.package import (
    MOST_CELLS,
    WORKBOOK,
    Package,
    attribute,
    damaged,
    read_package,
    too_large,
)

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MOST_DIGITS = 15  # that a spreadsheet keeps of a whole number


@dataclass
class Book:
    """An unpacked workbook. A copy is made by changing its cells and parts, and zipping it."""

    package: Package
    limits: Limits
    sheets: list[Worksheet]
    dates: dict[str, bool]  # the styles that show a date, and whether each shows the time too
    epoch: datetime

    @property
    def name(self) -> str:
        return self.package.name

    def copy(self) -> Book:
        """Return a workbook whose cells and parts can be changed without changing this one."""
        return replace(
            self, package=self.package.copy(), sheets=[sheet.copy() for sheet in self.sheets]
        )

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each sheet's index in `sheets`, by its name in lower case."""
        return {sheet.name.casefold(): number for number, sheet in enumerate(self.sheets)}

    def formulas(self) -> Iterator[tuple[int, int, int, Cell]]:
        """Yield the sheet's index, the row, the column and the cell for every formula."""
        for number, sheet in enumerate(self.sheets):
            for column, found in sheet.columns.items():
                for row, cell in found.items():
                    if cell.formula is not None:
                        yield number, row, column, cell

    def text_of(self, cell: Cell | None) -> str:
        """Return a cell's value as text. A number has all its digits, whatever its format hides."""
        if cell is None or (value := cell.value) is None:
            return ""
        if cell.kind == NUMBER:
            return self._date(value, self.dates[cell.style]) if cell.style in self.dates else value
        if cell.kind == TRUTH:
            return str(value in ("1", "true"))
        return unescape(value) if "_x" in value else value

    def with_value(self, cell: Cell, text: str) -> Cell:
        """Return the cell with a new value. A cell that held text goes on holding text."""
        if cell.kind == TRUTH and text.casefold() in ("true", "false"):
            return cell._replace(value=str(int(text.casefold() == "true")))
        if cell.kind == NUMBER and _NUMBER.fullmatch(text):
            if not text.isdigit() or (len(text) <= _MOST_DIGITS and text == str(int(text))):
                return cell._replace(value=cells.spelled(text))
        elif cell.kind == NUMBER and cell.style in self.dates and (moment := _moment(text)):
            return cell._replace(value=cells.spelled(str(serials.to_excel(moment, self.epoch))))
        usual = cells.SHARED if self._strings_part else cells.INLINE
        kind = cell.kind if cell.kind in (*TEXTS, "d") else usual
        return cell._replace(kind=kind, value=text, rich=None)

    def zipped(self, method: int = ZIP_DEFLATED) -> bytes:
        """Return the workbook as a file's bytes, compressed by the zip `method`.

        Shared strings are listed anew, without unused ones.
        """
        package, strings = self.package.copy(), dict[Text, int]()
        for sheet in self.sheets:
            package.parts[sheet.part] = cells.written(sheet, strings)
        if self._strings_part:
            space = etree.QName(self.sheets[0].outer_xml).namespace
            entries = "".join(f"<si>{cells.text_xml(text, '')}</si>" for text in strings)
            package.parts[self._strings_part] = (
                '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
                f'<sst xmlns="{space}" uniqueCount="{len(strings)}">{entries}</sst>'
            ).encode()
        return package.zipped(method)

    @cached_property
    def _strings_part(self) -> str | None:
        """The path of the part that holds the shared strings, or None if there is none."""
        return _part(self.package, "sharedStrings")

    def _date(self, serial: str, with_time: bool) -> str:
        """Write a spreadsheet's serial number as an ISO date, or leave it if it is no date.

        Midnight is left off unless `with_time`.
        """
        try:
            moment = serials.from_excel(float(serial), self.epoch)
        except OverflowError, ValueError:
            return serial
        if isinstance(moment, datetime) and not with_time and moment.time() == time():
            return str(moment.date())
        return str(moment)


@once_per_file
def read_book(source: Source) -> Book:
    """Parse a workbook, or refuse it if it is damaged or too large."""
    package = read_package(source)
    try:
        root = package.tree(WORKBOOK)
        strings, parts, sheets = _strings(package), package.related(WORKBOOK, "/worksheet"), []
        entries = [
            (entry, parts.pop(entry.get(attribute(entry, "id")), None))
            for entry in root.iter("{*}sheet")
        ]
        markup = [package.parts[part] for _, part in entries if part]
        if sum(x.count(b"<c ") + x.count(b"<c>") + x.count(b"<c/") for x in markup) > MOST_CELLS:
            raise too_large(source.name)
        for entry, part in entries:
            if part:
                sheets.append(
                    Worksheet(
                        entry.attrib["name"], part, entry.get("state", "visible") != "visible"
                    )
                )
                cells.read_cells(sheets[-1], package.parts[part], strings)
                package.parts[part] = b""
        # One shared string can stand in every cell.
        found = (
            cell
            for sheet in sheets
            for column in sheet.columns.values()
            for cell in column.values()
        )
        require_held(sum(len(cell.value or "") for cell in found), source)
        settings = root.find("{*}workbookPr")
        is_1904 = settings is not None and settings.get("date1904") in ("1", "true")
        epoch = serials.MAC_EPOCH if is_1904 else serials.WINDOWS_EPOCH
        return Book(package, source.limits, sheets, _date_styles(package), epoch)
    except InputError:
        raise
    except (etree.LxmlError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise damaged(source.name) from error


def _part(package: Package, kind: str) -> str | None:
    """Return the path of the workbook's part of this kind, such as "styles", or None."""
    return next(iter(package.related(WORKBOOK, f"/{kind}").values()), None)


def _strings(package: Package) -> list[Text]:
    """Return the workbook's shared strings, and empty their part to save memory."""
    strings = []
    if part := _part(package, "sharedStrings"):
        for _, entry in cells.elements(package.parts[part], "si"):
            strings.append(cells.text_of(entry))
            entry.clear()
        package.parts[part] = b""
    return strings


def _date_styles(package: Package) -> dict[str, bool]:
    """Return the styles that show a number as a date, and whether each shows the time too."""
    if not (part := _part(package, "styles")):
        return {}
    root, dates = package.tree(part), {}
    own = {int(f.get("numFmtId")): f.get("formatCode") for f in root.iterfind("{*}numFmts/*")}
    for style, entry in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
        number = int(entry.get("numFmtId", 0))
        code = own.get(number) or BUILTIN_FORMATS.get(number)
        if code and is_date_format(code) and not is_timedelta_format(code):
            dates[str(style)] = "h" in code.lower()
        elif not code and number in (*range(27, 37), *range(50, 59)):  # East Asian dates
            dates[str(style)] = False
    return dates


def _moment(text: str) -> datetime | time | None:
    """Parse an ISO 8601 date or time of day, or return None if the text is neither."""
    try:
        return time.fromisoformat(text) if text[2:3] == ":" else datetime.fromisoformat(text)
    except ValueError:
        return None
