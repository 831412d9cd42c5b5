"""A leaked table that was exported as a web page."""

from html.parser import HTMLParser
from itertools import chain

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.documents import opens_with, read_document
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """Tell whether a file's text starts with "<", as HTML does."""
    return opens_with(source, b"<")


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return the table in a web page. Refuse a page unless most of its text is in table cells."""
    from dyepack.tabular.formats.arrow import of_rows

    page = _Page()
    try:
        page.feed(read_document(source))
    except (ValueError, AssertionError) as error:  # The parser asserts on a bad declaration.
        raise InputError(f"{source.name} is not a table in HTML.") from error
    rows = [["".join(cell).strip() for cell in row] for row in page.rows if row]
    is_table = 2 * sum(map(len, chain.from_iterable(rows))) > page.characters
    return of_rows(source.name, "HTML", rows if is_table else [])


class _Page(HTMLParser):
    """Collects the pieces of text in each cell of each row."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[list[str]]] = []
        self.characters = 0  # that a reader sees
        self._cell: list[str] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """Start a new row at <tr>, and a new cell at <td> or <th>."""
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th") and self.rows:
            self._cell = []
            self.rows[-1].append(self._cell)

    def handle_endtag(self, tag: str) -> None:
        """End the open cell, when it or its row or table closes."""
        if tag in ("td", "th", "tr", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        """Count visible text, and add it to the open cell, if any."""
        if self.lasttag not in ("script", "style"):
            self.characters += len(data.strip())
            if self._cell is not None:
                self._cell.append(data)
