"""Read Word and PowerPoint documents and their OpenDocument kin, with the files inside them."""

import re
from collections.abc import Iterator

from dyepack.files import zips
from dyepack.files.encodings import decode
from dyepack.files.sources import Source
from dyepack.tabular.formats.embedded import MOST_BYTES, FoundText, Part, plain, read_all, stacked
from dyepack.tabular.formats.embedded.markup import read_page, tables_on

IS_TEXT = False

_WORDS = re.compile(
    r"word/(document|comments|footnotes|endnotes|header|footer)\d*\.xml|(.*/)?content\.xml"
    r"|\w+/(slides|notesSlides|comments|charts|diagrams)/(?!style|colors|layout|quick)[^/]*\.xml"
)
_FILES = re.compile(r"(\w+/)?(embeddings|media|Pictures)/.+")


def parts(source: Source) -> Iterator[Part]:
    """Yield a document's words and tables, and then its embedded workbooks and pictures."""
    members = [x for x in zips.list_zip(source) if not x.is_dir()]
    members.sort(key=lambda x: (len(x.filename), x.filename))  # slide 2 before slide 10
    if sum(x.file_size for x in members if _WORDS.fullmatch(x.filename)) > MOST_BYTES:
        raise OverflowError
    tables = []
    for member in (x for x in members if _WORDS.fullmatch(x.filename)):
        page = read_page(decode(read_all(zips.member_source(source, member))))
        name = member.filename.rpartition("/")[2].removesuffix(".xml")
        rows = ("\t".join(row) for table in page.tables for row in table)
        yield FoundText(name, "\n".join((page.text, *rows)))
        tables += [*tables_on(page, name), *plain.tables_in_text(page.text, name)]
    yield from stacked(tables)
    yield from (zips.member_source(source, x) for x in members if _FILES.fullmatch(x.filename))
