"""A leaked table that was exported as a web page."""

from itertools import chain

from dyepack.files.sources import Source
from dyepack.tabular.formats.documents import opens_with, read_document
from dyepack.tabular.formats.embedded.markup import read_page
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Table


def recognises(source: Source) -> bool:
    """Tell whether a file's text starts with "<", as HTML does."""
    return opens_with(source, b"<")


def read(source: Source, dialect: Dialect | None) -> Table:
    """Return the table in a web page. Refuse a page unless most of its text is in table cells."""
    from dyepack.tabular.formats.arrow import of_rows

    page = read_page(read_document(source))
    rows = list(chain.from_iterable(page.tables))
    is_table = sum(map(len, chain.from_iterable(rows))) > len("".join(page.text.split()))
    return of_rows(source.name, "HTML", rows if is_table else [])
