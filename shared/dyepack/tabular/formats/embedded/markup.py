"""Read the tables and the text in HTML, and in the XML of Word, PowerPoint and OpenDocument.

Only tags are read, so a page need not be well formed, and no declared entity is ever expanded.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from dyepack.tabular.formats.embedded import FoundTable
from dyepack.tabular.formats.embedded.printed import tidy

_TAG = re.compile(r"<(/?)(?:[\w.-]++:)?([\w.!?-]++)([^<>]*+)>((?:[^<]++|<(?![a-zA-Z/!?]))*+)")
_SPAN = re.compile(r"""(colspan|rowspan|columns-repeated)=["']?(\d{1,3})\b""", re.I)
_TABLES, _ROWS, _CELLS = {"table", "tbl"}, {"tr", "table-row"}, {"td", "th", "tc", "table-cell"}
_LINES = {"p", "h", "br", "line-break", "div", "li", "pre", "h1", "h2", "h3", "h4", "pt"}
_UNSEEN = {"script", "style", "instrtext", "binary-data"}
_SPACES = re.compile(r'c="(\d{1,3})"')
_MOST_COLUMNS = 100_000


class Page(NamedTuple):
    """What a document holds."""

    tables: list[list[list[str]]]  # the rows of cells of each
    text: str  # outside the tables


class _Table:
    """A table that is being read."""

    def __init__(self) -> None:
        self.rows: list[list[list[str]]] = []  # A cell is its pieces of text.
        self.cell: list[str] | None = None
        self._above: dict[int, tuple[int, list[str]]] = {}  # cells that reach down to a row

    def start_cell(self, attributes: str) -> None:
        """Add a cell to the last row, after those that reach down into it from above."""
        row = self.rows[-1]
        while (above := self._above.get(len(row))) and above[0] >= len(self.rows):
            row.append(above[1])
        spans = {name.lower(): int(x) for name, x in _SPAN.findall(attributes)}
        self.cell = []
        if "rowspan" in spans:
            self._above[len(row)] = len(self.rows) + spans["rowspan"] - 1, self.cell
        if len(row) < _MOST_COLUMNS:
            row += [self.cell] * spans.get("columns-repeated", 1)
            row += [[]] * (spans.get("colspan", 1) - 1)

    def cells(self) -> list[list[str]]:
        """Return the text of each cell of each row."""
        return [[" ".join("".join(x).split()) for x in row] for row in self.rows if row]


def read_page(markup: str) -> Page:
    """Return the tables in a document, and its other text."""
    done, opened, text = list[_Table](), list[_Table](), [markup.partition("<")[0]]
    for found in _TAG.finditer(markup):
        closes, tag, attributes, data = found.groups()
        tag, table = tag.lower(), opened[-1] if opened else None
        if tag in _TABLES:
            if not closes:
                opened.append(_Table())
            elif opened:
                done.append(opened.pop())
        elif table and (tag in _ROWS or tag in _CELLS):
            table.cell = None
            if not closes and tag in _ROWS:
                table.rows.append([])
            elif not closes and table.rows:
                table.start_cell(attributes)
        elif tag in _UNSEEN and not closes:
            continue
        elif tag in _LINES and (closes or tag in ("br", "line-break")):
            data = "\n" + data
        elif tag == "tab" and "pos=" not in attributes:
            data = "\t" + data
        elif tag == "s" and attributes.endswith("/"):  # OpenDocument's run of spaces
            data = " " * int(count[1] if (count := _SPACES.search(attributes)) else 1) + data
        if data:
            cell = opened[-1].cell if opened else text
            if cell is not None:
                cell.append(html.unescape(data))
    return Page([x.cells() for x in (*done, *opened)], "".join(text).replace("\xa0", " "))


def tables_on(page: Page, name: str) -> Iterator[FoundTable]:
    """Yield those of a page's tables that may be data."""
    return filter(None, (tidy(name, rows) for rows in page.tables))
