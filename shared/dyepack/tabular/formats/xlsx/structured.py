"""References to an Excel table by name, such as `Visits[[#This Row],[kg]]`, as plain ones.

The engine does not read a workbook's tables, so it is given their addresses.
"""

import re
from dataclasses import dataclass
from functools import partial

from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.references import Area, column_letters

_ITEM = re.compile(r"\[((?:'.|[^][])*)\]")


@dataclass(frozen=True)
class _Table:
    sheet: str
    area: Area
    headers: int  # rows
    totals: int
    columns: list[str]  # folded

    def address(self, fields: str, row: int) -> str | None:
        """Return the address of the fields in brackets, as a formula in this row sees them."""
        items = [re.sub("'(.)", r"\1", item).casefold() for item in _ITEM.findall(fields) if item]
        top, left, bottom, right = self.area[1:]
        first, last = top + self.headers, bottom - self.totals
        parts = {
            "#all": (top, bottom),
            "#data": (first, last),
            "#headers": (top, top),
            "#totals": (bottom, bottom),
            "#this row": (row, row),
        }
        rows = [end for item in items for end in parts.get(item, ())] or [first, last]
        names = [item for item in items if item not in parts]
        if not set(names) <= set(self.columns):
            return None
        columns = [left + self.columns.index(name) for name in names] or [left, right]
        corners = (f"{column_letters(end(columns))}{end(rows)}" for end in (min, max))
        return "'{}'!{}".format(self.sheet.replace("'", "''"), ":".join(dict.fromkeys(corners)))


def with_plain_references(book: Book) -> Book:
    """Return the workbook with each reference to a table by name replaced by its address."""
    if not (tables := _tables(book)):
        return book

    def address(sheet: int, row: int, column: int, name: str, fields: str) -> str | None:
        if name:
            table = tables.get(name.casefold())
        else:
            own = (t for t in tables.values() if t.sheet == book.sheets[sheet].name)
            inside = (t for t in own if t.area.top <= row <= t.area.bottom)
            table = next((t for t in inside if column in t.area.columns), None)
        return table.address(fields, row) if table else None

    plain = book.copy()
    for sheet, row, column, cell in book.formulas():
        formula = references.with_names(cell.formula or "", partial(address, sheet, row, column))
        plain.sheets[sheet].columns[column][row] = cell._replace(formula=formula)
    return plain


def _tables(book: Book) -> dict[str, _Table]:
    """Return the workbook's named Excel tables, by their names in lower case."""
    return {
        root.get("displayName", "").casefold(): _Table(
            sheet.name,
            references.area_of(root.get("ref", "A1")),
            int(root.get("headerRowCount", 1)),
            int(root.get("totalsRowCount", 0)),
            [column.get("name", "").casefold() for column in root.iter("{*}tableColumn")],
        )
        for sheet in book.sheets
        for root in map(book.package.tree, book.package.related(sheet.part, "/table").values())
    }
