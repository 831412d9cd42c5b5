"""A worksheet's cells, from its XML and back.

Every cell is written in the same way, changed or not. Excel spells 72.1 as 72.099999999999994, and
numbers its shared strings in order of appearance, so a patched cell would stand out.
"""

import io
import re
from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.package import SAFELY, Element, serialised

NUMBER, SHARED, INLINE, RESULT, TRUTH, ERROR = "n", "s", "inlineStr", "str", "b", "e"
TEXTS = (SHARED, INLINE, RESULT)

_KINDS = {kind: kind for kind in (NUMBER, *TEXTS, TRUTH, ERROR, "d")}
_PLACEHOLDER = "dyepack-rows"
_RETURN = {"\r": "&#13;"}


class Cell(NamedTuple):
    """One cell, as the XML of a worksheet describes it."""

    kind: str
    value: str | None
    style: str | None = None
    formula: str | None = None  # empty in a cell that another's array formula fills
    rich: str | None = None  # the XML of text in several fonts
    formula_attributes: tuple[tuple[str, str], ...] = ()
    other_attributes: str = ""  # as XML


Text = tuple[str, str | None]  # a string, and its XML if it is rich


@dataclass
class Worksheet:
    """One worksheet. Rows and columns count from 1."""

    name: str
    part: str
    hidden: bool
    outer_xml: Element = None  # all of its XML but the rows
    columns: dict[int, dict[int, Cell]] = field(default_factory=dict)
    row_attributes: dict[int, str] = field(default_factory=dict)

    def copy(self) -> Worksheet:
        """Return a worksheet that can be changed without changing this one."""
        columns = {column: dict(cells) for column, cells in self.columns.items()}
        outer_xml, attributes = deepcopy(self.outer_xml), dict(self.row_attributes)
        return replace(self, outer_xml=outer_xml, columns=columns, row_attributes=attributes)

    def at(self, row: int, column: int) -> Cell | None:
        """Return the cell at this row and column, or None if there is none."""
        return self.columns[column].get(row) if column in self.columns else None

    def inside(self, area: references.Area) -> list[tuple[int, int]]:
        """Return the row and column of each cell that exists in this area."""
        rows = range(area.top, area.bottom + 1)
        return [
            (row, column)
            for column, cells in self.columns.items()
            if column in area.columns
            for row in (rows if len(rows) < len(cells) else cells)
            if row in cells and row in rows
        ]

    def place(self, row: int, column: int) -> str:
        """Return a cell's address, such as Visits!C7."""
        return f"{self.name}!{references.column_letters(column)}{row}"


def spelled(number: str) -> str:
    """Return the shortest spelling of the same number."""
    if number.isdigit() or not number:
        return number
    return repr(float(number)).removesuffix(".0")


def text_of(element: Element) -> Text:
    """Return the text of a string element, with its XML if it is in several fonts."""
    if len(element) == 1 and element[0].tag.endswith("}t"):
        return element[0].text or "", None
    runs = (*element.iterfind("{*}t"), *element.iterfind("{*}r/{*}t"))
    rich = "".join(etree.tostring(child, encoding=str, with_tail=False) for child in element)
    return "".join(run.text or "" for run in runs), rich or None


def elements(data: bytes, tag: str) -> etree.iterparse:
    """Return an iterator that parses XML safely, giving (event, element) for each `tag`."""
    tag = "{*}" + tag
    return etree.iterparse(
        io.BytesIO(data), tag=tag, remove_comments=True, remove_pis=True, **SAFELY
    )


def read_cells(sheet: Worksheet, data: bytes, strings: list[Text]) -> None:
    """Fill a worksheet from its XML, `data`. Shared formulas are written out for each cell.

    `strings` are the workbook's shared strings.
    """
    rows, row = elements(data, "row"), 0
    columns: dict[int, dict[int, Cell]] = defaultdict(dict)
    shared: dict[str, tuple[str, int, int]] = {}
    arrays = []
    for _, element in rows:
        if not element.getparent().tag.endswith("}sheetData"):
            continue  # A control's anchor has a row too.
        row, column = int(element.get("r", row + 1)), 0
        sheet.row_attributes[row] = _other_attributes(element, ("r", "spans"))
        for entry in element.iterchildren("{*}c"):
            place = entry.get("r")
            column = references.column_number(place.rstrip("0123456789")) if place else column + 1
            cell = _cell(entry, strings)
            if cell.formula_attributes:
                attributes = dict(cell.formula_attributes)
                if attributes.get("t") == "shared":
                    text, top, left = shared.setdefault(
                        attributes["si"], (cell.formula or "", row, column)
                    )
                    formula = references.filled(text, row - top, column - left)
                    cell = cell._replace(formula=formula, formula_attributes=())
                elif ":" in attributes.get("ref", ""):
                    arrays.append(references.area_of(attributes["ref"]))
            columns[column][row] = cell
        element.clear()
    sheet.outer_xml, sheet.columns = rows.root, dict(sorted(columns.items()))
    sheet.outer_xml.find("{*}sheetData")[:] = []
    if max(sheet.row_attributes, default=0) > references.LAST_ROW or (
        max(columns, default=0) > references.LAST_COLUMN
    ):
        raise ValueError("A cell lies outside the sheet.")
    for row, column in (place for area in arrays for place in sheet.inside(area)):
        if (cell := columns[column][row]).formula is None:
            columns[column][row] = cell._replace(formula="")


def written(sheet: Worksheet, strings: dict[Text, int]) -> bytes:
    """Return a worksheet's XML. Shared strings are added to `strings` as they are met."""
    holder = sheet.outer_xml.find("{*}sheetData")
    x = f"{holder.prefix}:" if holder.prefix else ""
    by_row = defaultdict(list)
    for column, cells in sheet.columns.items():
        letters = references.column_letters(column)
        for row, cell in cells.items():
            by_row[row].append((letters, cell))
    pieces = []
    for row in sorted(sheet.row_attributes):
        inner = "".join(_xml(f"{at}{row}", cell, x, strings) for at, cell in by_row.pop(row, ()))
        pieces.append(f'<{x}row r="{row}"{sheet.row_attributes[row]}>{inner}</{x}row>'.encode())
    holder.text = _PLACEHOLDER
    before, _, after = serialised(sheet.outer_xml).partition(f"sheetData>{_PLACEHOLDER}".encode())
    return b"".join((before, b"sheetData>", *pieces, after))


def text_xml(text: Text, x: str) -> str:
    """Return the XML inside a string element. `x` is the namespace prefix."""
    plain, rich = text
    kept = ' xml:space="preserve"' if re.search(r"^\s|\s$|\n", plain) else ""
    return rich or f"<{x}t{kept}>{escape(plain, _RETURN)}</{x}t>"


def _cell(entry: Element, strings: list[Text]) -> Cell:
    """Parse the XML element of one cell. `strings` are the workbook's shared strings."""
    kind, value, formula, rich, attributes = (
        _KINDS[entry.get("t", NUMBER)],
        None,
        None,
        None,
        (),
    )
    for child in entry:
        tag = child.tag[-2:]
        if tag == "}v" and kind != INLINE:
            value = child.text or ("" if kind == RESULT else None)
        elif tag == "}f":
            formula, attributes = child.text or "", tuple(child.items())
        elif tag == "is":
            value, rich = text_of(child)
    if value is not None and kind == SHARED:
        value, rich = strings[int(value)]
    elif value is not None and kind == NUMBER:
        value = spelled(value.strip()) or None
    style = entry.get("s")
    known = 1 + (style is not None) + (kind != NUMBER)
    other_attributes = (
        _other_attributes(entry, ("r", "s", "t")) if len(entry.attrib) > known else ""
    )
    return Cell(kind, value, style and str(int(style)), formula, rich, attributes, other_attributes)


def _other_attributes(element: Element, known: tuple[str, ...]) -> str:
    """Return an element's attributes as XML, apart from the `known` ones."""
    pieces = []
    for key, value in element.items():
        if key.startswith("{"):
            space, _, key = key[1:].partition("}")
            declared = element.getroottree().getroot().nsmap.items()
            if not (prefix := next((p for p, uri in declared if p and uri == space), None)):
                continue
            key = f"{prefix}:{key}"
        if key not in known:
            pieces.append(f" {key}={quoteattr(value)}")
    return "".join(pieces)


def _xml(place: str, cell: Cell, x: str, strings: dict[Text, int]) -> str:
    """Return the XML of a cell at the address `place`, with the namespace prefix `x`.

    A shared string is added to `strings`, which maps each to its index.
    """
    kind, value, style, formula, rich, attributes, other_attributes = cell
    inner = ""
    if formula or attributes:
        stated = "".join(f" {key}={quoteattr(text)}" for key, text in attributes if key[0] != "{")
        inner = f"<{x}f{stated}>{escape(formula or '')}</{x}f>"
    if value is None:
        kind = NUMBER
    elif kind == INLINE:
        inner += f"<{x}is>{text_xml((value, rich), x)}</{x}is>"
    elif kind == SHARED:
        inner += f"<{x}v>{strings.setdefault((value, rich), len(strings))}</{x}v>"
    else:
        inner += f"<{x}v>{value if kind == NUMBER else escape(value, _RETURN)}</{x}v>"
    stated = (f' s="{style}"' if style else "") + ("" if kind == NUMBER else f' t="{kind}"')
    return f'<{x}c r="{place}"{stated}{other_attributes}>{inner}</{x}c>'
