"""Replace people's ids wherever a workbook has them."""

import re
from collections.abc import Collection, Mapping, Sequence

from dyepack.tabular.columns import fold
from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.blocks import Block
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.cells import NUMBER, TEXTS, Cell, Tab
from dyepack.tabular.formats.xlsx.package import WORKBOOK, Element
from dyepack.tabular.mentions import Mentions

# The parts that hold what someone typed, and the attributes in which they do.
_WORDY = (
    r"(xl/(comments[^/]*|(comments|threadedComments|charts|drawings|tables)/[^/]+)|docProps/\w+)"
    r"\.xml|xl/(worksheets|drawings)/_rels/[^/]+"
)
_TYPED = ("display", "tooltip", "location", "descr", "title", "prompt")
_OWN = {"filter": "val", "customFilter": "val", "tableColumn": "name"}
_TEXT_TAGS = (
    r".*\}(t|v|text|title|subject|description|keywords|lpwstr|formula\d?|\w+(Header|Footer))"
)
_SEALED = {
    r"xl/model/.*": "a Power Pivot model",
    r"xl/revisions/.*": "tracked changes",
    r"xl/embeddings/.*": "an embedded file",
}
_LOOKUP = re.compile(r"(?:LOOKUP|MATCH)\((\d+),")


def sealed_parts(book: Book) -> list[str]:
    """What may hold the original's values in a form that is not rewritten."""
    return [what for pattern, what in _SEALED.items() if book.package.named(pattern)]


def obstacle(book: Book, ids: Sequence[str]) -> str | None:
    """Why the ids cannot all be replaced, if they cannot."""
    mentions = Mentions.of(ids)
    for tab in book.tabs:
        if mentions.are_in(tab.name):
            return f"the sheet {tab.name} is named after one"
    for what in sealed_parts(book):
        return f"it holds {what}, which may have them too"
    for part in book.package.named(_WORDY):
        book.package.tree(part)  # One that is damaged is refused now, and not at a download.
    for link in book.package.named(r"xl/externalLinks/[^/]+\.xml"):
        if any(mentions.are_in(x.text or "") for x in book.package.tree(link).iter("{*}v")):
            return "it keeps cells of a linked file, which have them too"
    return None


def rename(
    book: Book,
    renamed: Mapping[str, str],
    keys: Mapping[Block, Collection[int]],
    names: Sequence[str],
    done: Collection[tuple[int, int, int]],
) -> set[tuple[int, int]]:
    """Gives the columns that changed. `keys` are the sheets' columns of ids, and `names` the
    headings of such columns. Elsewhere a small number is an id only beside such a heading."""
    mentions, headings, changed = Mentions(renamed), set(map(fold, names)), set()
    blocks = {block.tab: (block, set(block.rows)) for block in keys}
    for number, tab in enumerate(book.tabs):
        block, rows = blocks.get(number, (None, set()))
        for column, cells in tab.columns.items():
            in_table = block is not None and column in block.columns
            is_key = block is not None and column in keys[block]
            for row, cell in cells.items():
                if (number, row, column) in done:
                    continue
                text, is_data = book.shown(cell).strip(), in_table and row in rows
                new = cell
                if cell.formula is not None:
                    formula = references.with_texts(cell.formula, mentions.replaced)
                    new = cell._replace(formula=_with_keys(formula, mentions))
                elif text in renamed and (
                    (is_data and is_key)
                    or (not is_data and text in mentions.renamed)
                    or _is_labelled(book, tab, row, column, headings)
                ):
                    new = book.holding(cell, renamed[text])
                elif cell.kind in TEXTS and (said := mentions.in_data(text)) != text:
                    new = book.holding(cell, said)
                if new != cell:
                    cells[row] = new
                    changed.add((number, column))
        _rename_in(tab.shell, mentions)
    for part in (WORKBOOK, *book.package.named(_WORDY)):
        if _rename_in(root := book.package.tree(part), mentions):
            book.package.put(part, root)
    return changed


def _with_keys(formula: str, mentions: Mentions) -> str:
    """A long number that a formula looks up."""

    def replaced(found: re.Match[str]) -> str:
        return found[0].replace(found[1], mentions.renamed.get(found[1], found[1]))

    return _LOOKUP.sub(replaced, formula)


def _is_labelled(book: Book, tab: Tab, row: int, column: int, headings: set[str]) -> bool:
    beside: tuple[Cell | None, ...] = (tab.at(row, column - 1), tab.at(row - 1, column))
    labels = (
        fold(book.shown(cell)).rstrip(": ") for cell in beside if cell and cell.kind != NUMBER
    )
    return any(label in headings for label in labels)


def _rename_in(root: Element, mentions: Mentions) -> bool:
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
