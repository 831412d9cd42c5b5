"""Replace people's ids wherever a workbook has them."""

import re
from collections.abc import Collection, Mapping, Sequence

from dyepack.tabular.columns import fold
from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.blocks import Block
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.cells import NUMBER, TEXTS, Cell, Worksheet
from dyepack.tabular.formats.xlsx.package import WORKBOOK, Element
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.table import PersonIds

# The attributes that hold what someone typed.
_TYPED = ("display", "tooltip", "location", "descr", "title", "prompt")
_OWN = {"filter": "val", "customFilter": "val", "tableColumn": "name"}
_TEXT_TAGS = (
    r".*\}(t|v|text|title|subject|description|keywords|lpwstr|formula\d?|\w+(Header|Footer))"
)
_OPAQUE = {
    "model": "a Power Pivot model",
    "tracked changes": "tracked changes",
    "embedded file": "an embedded file",
}
_LOOKUP = re.compile(r"(?:LOOKUP|MATCH)\((\d+),")


def opaque_parts(book: Book) -> list[str]:
    """Describe the parts that may hold the original's values in a form that is not rewritten."""
    return [what for kind, what in _OPAQUE.items() if book.package.of_kind(kind)]


def obstacle(book: Book, ids: Sequence[str]) -> str | None:
    """Return why some id would be left in a copy, as a clause, or None if none would."""
    mentions = Mentions.of(ids)
    for sheet in book.sheets:
        if mentions.are_in(sheet.name):
            return f"the sheet {sheet.name} is named after one"
    for what in opaque_parts(book):
        return f"it holds {what}, which may have them too"
    for part in book.package.of_kind("typed text"):
        book.package.tree(part)  # One that is damaged is refused now, and not at a download.
    for link in book.package.of_kind("linked cells"):
        if any(mentions.are_in(x.text or "") for x in book.package.tree(link).iter("{*}v")):
            return "it keeps cells of a linked file, which have them too"
    return None


def rename(
    book: Book,
    people: PersonIds,
    keys: Mapping[Block, Mapping[int, Mapping[str, str]]],
    names: Sequence[str],
    done: Collection[tuple[int, int, int]],
) -> set[tuple[int, int]]:
    """Replace the ids of `people` with their pseudonyms throughout a workbook.

    The cells in `done` are skipped. `keys` gives the pseudonyms for each block's columns of ids,
    and `names` the headings of such columns. Outside those columns, a small number is taken for an
    id only beside such a heading. Return the (sheet, column) pairs that changed.
    """
    renamed, mentions = people.renamed, people.mentions
    headings, changed = set(map(fold, names)), set()
    blocks = {block.sheet: (block, set(block.rows)) for block in keys}
    for number, sheet in enumerate(book.sheets):
        block, rows = blocks.get(number, (None, set()))
        for column, cells in sheet.columns.items():
            in_table = block is not None and column in block.columns
            own = keys[block].get(column, {}) if block else {}
            for row, cell in cells.items():
                if (number, row, column) in done:
                    continue
                text, is_data = book.text_of(cell).strip(), in_table and row in rows
                new = cell
                if cell.formula is not None:
                    formula = references.with_texts(cell.formula, mentions.replaced)
                    new = cell._replace(formula=_with_keys(formula, mentions))
                elif is_data and text in own:
                    new = book.with_value(cell, own[text])
                elif text in renamed and (
                    (not is_data and text in mentions.renamed)
                    or _is_labelled(book, sheet, row, column, headings)
                ):
                    new = book.with_value(cell, renamed[text])
                elif cell.kind in TEXTS and (said := mentions.in_data(text)) != text:
                    new = book.with_value(cell, said)
                if new != cell:
                    cells[row] = new
                    changed.add((number, column))
        _rename_in(sheet.outer_xml, mentions)
    for part in (WORKBOOK, *book.package.of_kind("typed text")):
        if _rename_in(root := book.package.tree(part), mentions):
            book.package.put(part, root)
    return changed


def _with_keys(formula: str, mentions: Mentions) -> str:
    """Return a formula with each long number that it looks up replaced, if that is an id."""

    def replaced(found: re.Match[str]) -> str:
        return found[0].replace(found[1], mentions.renamed.get(found[1], found[1]))

    return _LOOKUP.sub(replaced, formula)


def _is_labelled(book: Book, sheet: Worksheet, row: int, column: int, headings: set[str]) -> bool:
    """Tell whether the cell to the left or above holds one of these headings."""
    beside: tuple[Cell | None, ...] = (sheet.at(row, column - 1), sheet.at(row - 1, column))
    labels = (
        fold(book.text_of(cell)).rstrip(": ") for cell in beside if cell and cell.kind != NUMBER
    )
    return any(label in headings for label in labels)


def _rename_in(root: Element, mentions: Mentions) -> bool:
    """Replace ids in the text and attributes that people type. Return whether any changed."""
    changed = False
    for element in root.iter("{*}*"):
        tag = element.tag.rpartition("}")[2]
        keys = [*_TYPED, _OWN.get(tag, "Target" if element.get("TargetMode") else "title")]
        for key in keys:
            if (value := element.get(key)) and (new := mentions.replaced(value)) != value:
                element.set(key, new)
                changed = True
        if element.text and tag == "definedName":
            new = references.with_texts(element.text, mentions.replaced)
        elif element.text and re.fullmatch(_TEXT_TAGS, element.tag):
            new = mentions.replaced(element.text)
        else:
            continue
        changed |= new != element.text
        element.text = new
    return changed
