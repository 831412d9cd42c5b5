import io

import openpyxl

from tests.dyepack.files.archives import zipped
from tests.dyepack.tabular.formats.studies import Copies, add_sheet, parts, people, workbook

MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
KINDS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
CACHE = "xl/pivotCache/pivotCacheDefinition1.xml"


def relation(kind, target):
    return (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="rId1" Type="{KINDS}/{kind}" Target="{target}"/></Relationships>'
    )


def test_a_pivot_table_and_the_preview_keep_nothing_of_the_original():
    frame = people()
    sums = frame.groupby("postcode", as_index=False).weight.sum()
    members = parts(workbook(frame, lambda book, sheet: add_sheet(book, "Pivot", sums)))
    added = {
        "docProps/thumbnail.jpeg": "a picture",
        "xl/worksheets/_rels/sheet3.xml.rels": relation("pivotTable", "../pivotTables/p.xml"),
        "xl/pivotTables/_rels/p.xml.rels": relation("pivotCacheDefinition", f"/{CACHE}"),
        "xl/pivotTables/p.xml": f"""<pivotTableDefinition {MAIN} name="p" cacheId="1">
            <location ref="A1:B21" firstHeaderRow="1" firstDataRow="1" firstDataCol="1"/>
            <pivotFields><pivotField axis="axisRow"/><pivotField dataField="1"/></pivotFields>
            <dataFields><dataField fld="1"/></dataFields></pivotTableDefinition>""",
        CACHE: f"""<pivotCacheDefinition {MAIN} xmlns:r="{KINDS}" r:id="rId1"><cacheFields>
            <cacheField name="postcode"><sharedItems><s v="01000"/></sharedItems></cacheField>
            <cacheField name="weight"><sharedItems maxValue="120.5"><n v="120.5"/></sharedItems>
            </cacheField></cacheFields></pivotCacheDefinition>""",
        "xl/pivotCache/_rels/pivotCacheDefinition1.xml.rels": relation(
            "pivotCacheRecords", "pivotCacheRecords1.xml"
        ),
        "xl/pivotCache/pivotCacheRecords1.xml": '<records><r><n v="120.5"/></r></records>',
    }
    copy = parts(Copies(zipped(members | {k: x.encode() for k, x in added.items()})).marked())
    assert not any(b"Records" in data or b'"120.5"' in data for data in copy.values())
    assert "docProps/thumbnail.jpeg" not in copy
    assert b'refreshOnLoad="1"' in copy[CACHE] and b"01000" in copy[CACHE]
    book = openpyxl.load_workbook(io.BytesIO(zipped(copy)), read_only=True)
    assert list(book["Pivot"].values)[1:] == [(code, None) for code in sums.postcode]
