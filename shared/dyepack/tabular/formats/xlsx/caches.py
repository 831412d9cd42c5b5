"""Charts, pivot tables and the preview keep values of their own. A copy leaves those out.

A spreadsheet draws a chart from its cells, and rebuilds a pivot table on opening when told to.
"""

from lxml import etree

from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.cells import NUMBER, Cell, Worksheet
from dyepack.tabular.formats.xlsx.package import Element, attribute, remove


def has_pivots(book: Book) -> bool:
    """Tell whether a workbook has a pivot table's cache of values."""
    return bool(book.package.of_kind("pivot cache"))


def clear_caches(book: Book, headings: set[str]) -> set[tuple[int, int]]:
    """Remove the values that charts, pivot tables and slicers keep of the cells.

    `headings` names the changed columns, in lower case. Returns the (sheet, column) pairs in which
    a pivot table's cells were emptied.
    """
    package, cleared = book.package, set()
    package.drop("preview", "pivot records")
    for part in package.of_kind("chart"):
        root = package.tree(part)
        for formula in root.iter("{*}f"):
            if "[" not in (formula.text or "") or "[0]" in formula.text:  # not another file's
                kept = formula.itersiblings("{*}numCache", "{*}strCache", "{*}multiLvlStrCache")
                remove([*kept, *formula.getparent().iterfind("{*}lvl/{*}pt")])
        package.put(part, root)
    stale = {x: _clear_cache_fields(book, x, headings) for x in package.of_kind("pivot cache")}
    for number, sheet in enumerate(book.sheets):
        for part in package.related(sheet.part, "/pivotTable").values():
            root = package.tree(part)
            for cache in package.related(part, "/pivotCacheDefinition").values():
                cleared |= {(number, c) for c in _clear_pivot(sheet, root, stale.get(cache, set()))}
            package.put(part, root)
    for part in package.of_kind("slicer cache"):
        root = package.tree(part)
        if root.get("sourceName", "").casefold() in headings:
            remove(list(root.iter("{*}items")))
            package.put(part, root)
    return cleared


def _clear_cache_fields(book: Book, part: str, headings: set[str]) -> set[int]:
    """Make a pivot cache refresh on opening, and empty its fields that may have changed.

    `headings` names the changed columns, in lower case. Return the indexes of those fields.
    """
    root, stale = book.package.tree(part), set()
    root.attrib.pop(attribute(root, "id") or "id", None)
    root.attrib.pop("recordCount", None)
    root.attrib.update({"saveData": "0", "refreshOnLoad": "1"})
    for at, field in enumerate(root.iter("{*}cacheField")):
        if field.get("name", "").strip().casefold() in headings or field.get("formula"):
            stale.add(at)
            for items in field.iterfind("{*}sharedItems"):
                items.clear()
    book.package.put(part, root)
    return stale


def _clear_pivot(sheet: Worksheet, root: Element, stale: set[int]) -> set[int]:
    """Empty the cells of a pivot table that show changed fields, and return their columns.

    `root` is the pivot table's XML, and `stale` has the indexes of the changed fields.
    """
    is_regrouped = False
    for at, field in enumerate(root.iter("{*}pivotField")):
        if at in stale and (items := field.find("{*}items")) is not None:
            is_regrouped |= field.get("axis") is not None
            items[:] = [etree.Element(etree.QName(root, "item"), t="default")]
            items.set("count", "1")
    for page in root.iter("{*}pageField"):
        if int(page.get("fld", -1)) in stale:
            page.attrib.pop("item", None)
    location = root.find("{*}location")
    area = references.area_of(location.get("ref"))
    if is_regrouped:
        remove([*root.iterfind("{*}rowItems"), *root.iterfind("{*}colItems")])
    elif any(int(field.get("fld", -1)) in stale for field in root.iter("{*}dataField")):
        top, left = (int(location.get(f"firstData{axis}", 0)) for axis in ("Row", "Col"))
        area = area._replace(top=area.top + top, left=area.left + left)
    else:
        return set()
    places = sheet.inside(area)
    for row, column in places:
        sheet.columns[column][row] = Cell(NUMBER, None, sheet.columns[column][row].style)
    return {column for _, column in places}
