from dataclasses import replace

import pytest

from dyepack.errors import InputError
from dyepack.files.sources import Limits, Source
from dyepack.files.text import open_text
from dyepack.tabular.formats.registry import text_sources
from tests.dyepack.domains.sequences.conversions import as_xlsx
from tests.dyepack.files.archives import unzipped, zipped

ROWS = [["id", "date", "note"], ["1", "2024-03-01", "a\tb"], ["", "", ""], ["2.5", "", ""]]
SHEET = "xl/worksheets/sheet1.xml"


def test_each_sheet_becomes_text():
    notes, data = text_sources(Source.from_bytes(as_xlsx(ROWS, notes="hello"), "leak.xlsx"))
    assert (notes.name, open_text(notes).read()) == ("leak.xlsx, sheet Notes", b"hello\n")
    assert open_text(data).read() == b'id\tdate\tnote\n1\t2024-03-01 00:00:00\t"a\tb"\n2.5\t\t\n'


@pytest.mark.parametrize("part", [SHEET, "xl/workbook.xml", "xl/styles.xml"])
def test_xml_entities_are_refused(part):
    members = unzipped(as_xlsx(ROWS))
    assert text_sources(Source.from_bytes(zipped(members)))
    members[part] = b'<!DOCTYPE x [<!ENTITY e "text">]>' + members[part]
    with pytest.raises(InputError, match="XML entities"):
        text_sources(Source.from_bytes(zipped(members)))


def test_the_unpacked_size_is_limited_as_xml_and_as_cells():
    members = unzipped(as_xlsx(ROWS))
    far = b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (r, r) for r in range(9, 99))
    for extra in (b" " * 200_000, far):
        sheet = members[SHEET].replace(b"</sheetData>", extra + b"</sheetData>")
        source = Source.from_bytes(zipped({**members, SHEET: sheet}))
        with pytest.raises(InputError, match="unpacks to more than the limit of 100,000"):
            text_sources(replace(source, limits=Limits(unpacked_bytes=100_000)))
