"""Put rows in another order. A reference to a cell follows it, as when it is cut and pasted."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from dyepack.tabular.formats.xlsx import calculation, references
from dyepack.tabular.formats.xlsx.blocks import Block
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.package import WORKBOOK, Element
from dyepack.tabular.formats.xlsx.references import Area

Moves = Mapping[Block, Mapping[int, int]]  # for each row of a block: where it goes

_MOST_ROWS_NAMED = 20  # More of them, from cells that stay, would spell out the original's order.
_ANCHORED = ("{*}mergeCell", "{*}hyperlink", "{*}comment", "{*}threadedComment")


def move(book: Book, moves: Moves) -> None:
    by_tab = {block.tab: (block, rows) for block, rows in moves.items()}

    def row_of(own: int | None, area: Area) -> int | None:
        tab = book.numbers.get(area.sheet) if area.sheet else own
        if tab is None or tab not in by_tab or area.top != area.bottom:
            return None
        block, rows = by_tab[tab]
        return rows.get(area.top) if _overlaps(area, block) else None

    for tab, row, column, cell in list(book.formulas()):
        follow = partial(references.with_rows, row_of=partial(row_of, tab))
        traits = tuple((key, follow(x) if key == "ref" else x) for key, x in cell.traits)
        cell = cell._replace(formula=follow(cell.formula or ""), traits=traits)
        book.tabs[tab].columns[column][row] = cell
    for part, root, holders in _other_formulas(book):
        for holder in holders:
            holder.text = references.with_rows(holder.text, partial(row_of, None))
        book.package.put(part, root)
    for block, rows in moves.items():
        sheet = book.tabs[block.tab]
        for column, cells in sheet.columns.items():
            if block.columns[0] <= column <= block.columns[-1]:
                sheet.columns[column] = {rows.get(row, row): cell for row, cell in cells.items()}
        sheet.row_traits = {rows.get(row, row): x for row, x in sheet.row_traits.items()}
        _move_anchored(book, block, partial(row_of, block.tab))
    book.package.drop(r"xl/calcChain\.xml")  # It lists the formulas by place, and is made anew.


def obstacle(book: Book, blocks: Sequence[Block]) -> str | None:
    """Why these blocks' rows cannot change places, if they cannot."""
    rows = {block.tab: (block, set(block.rows)) for block in blocks}
    named: set[tuple[int, int]] = set()

    def is_torn(area: Area, tab: int | None) -> bool:
        if tab not in rows or tab is None or area.top == area.bottom:
            return False
        block = rows[tab][0]
        first, last = block.rows[0], block.rows[-1]
        touches = _overlaps(area, block) and area.top <= last and area.bottom >= first
        return touches and (area.top > first or area.bottom < last)

    for tab, row, column, cell in book.formulas():
        place = book.tabs[tab].place(row, column)
        moves = tab in rows and row in rows[tab][1] and column in rows[tab][0].columns
        if moves and ":" in dict(cell.traits).get("ref", ""):
            return f"the array formula in {place} fills several cells"
        for area in references.areas_in(cell.formula or ""):
            target = book.numbers.get(area.sheet) if area.sheet else tab
            if is_torn(area, target):
                return f"the formula in {place} reads a run of rows"
            if target is None or target not in rows or area.top != area.bottom:
                continue
            if area.top in rows[target][1] and _overlaps(area, rows[target][0]):
                if moves and target == tab and area.top != row:
                    return f"the formula in {place} reads another row"
                if not moves:
                    named.add((target, area.top))
                if len(named) > _MOST_ROWS_NAMED:
                    return f"formulas such as the one in {place} pick rows by their places"
    for _, _, holders in _other_formulas(book):
        for holder in holders:
            if any(is_torn(a, book.numbers.get(a.sheet)) for a in references.areas_in(holder.text)):
                return f"a chart or a name refers to a run of rows, {holder.text}"
    for block in blocks:
        sheet = book.tabs[block.tab]
        for merged in sheet.shell.iter("{*}mergeCell"):
            if is_torn(references.area_of(merged.get("ref", "A1")), block.tab):
                return f"the cells {sheet.name}!{merged.get('ref')} are merged"
    return _changed_by_trial(book, blocks)


def _changed_by_trial(book: Book, blocks: Sequence[Block]) -> str | None:
    """Finds what references do not show, such as a lookup that needs sorted rows."""
    if not (formulas := list(book.formulas())):
        return None
    moves = {}
    for block in blocks:
        dealt = [*block.rows[1::2][::-1], *block.rows[::2][::-1]]
        moves[block] = dict(zip(dealt, block.rows, strict=True))
    trial, by_tab = book.copy(), {block.tab: block for block in blocks}
    move(trial, moves)
    before, after = calculation.calculate(book), calculation.calculate(trial)
    for tab, row, column, cell in formulas:
        is_moved = tab in by_tab and column in by_tab[tab].columns
        new = moves[by_tab[tab]].get(row, row) if is_moved else row
        counts_rows = re.fullmatch(r"ROW\(\)([-+]\d+)?", cell.formula or "")
        was = None if counts_rows or "RAND" in (cell.formula or "") else before((tab, row, column))
        if was and not calculation.agree(was, after((tab, new, column))):
            return f"the formula in {book.tabs[tab].place(row, column)} depends on their order"
    return None


def _overlaps(area: Area, block: Block) -> bool:
    return area.left <= block.columns[-1] and area.right >= block.columns[0]


def _other_formulas(book: Book) -> Iterator[tuple[str, Element, list[Element]]]:
    """Those of defined names and of charts. A print area or a filter is about places, and stays."""
    for part in (WORKBOOK, *book.package.named(r"xl/charts/chart[^/]*\.xml")):
        root = book.package.tree(part)
        found = root.iter("{*}definedName", "{*}f")
        if holders := [x for x in found if x.text and not x.get("name", "").startswith("_xlnm")]:
            yield part, root, holders


def _move_anchored(book: Book, block: Block, row_of: partial[int | None]) -> None:
    """Links, comments and merged cells. Their lists are sorted, so as not to tell the old order."""
    tab, package = book.tabs[block.tab], book.package
    parts = [
        part for kind in ("omments", "omment") for part in package.related(tab.part, kind).values()
    ]
    for part, root in [(None, tab.shell), *((part, package.tree(part)) for part in parts)]:
        anchored = [entry for entry in root.iter(*_ANCHORED) if entry.get("ref")]
        for entry in anchored:
            entry.set("ref", references.with_rows(entry.get("ref"), row_of))
        for entry in sorted(anchored, key=lambda entry: references.area_of(entry.get("ref"))):
            entry.getparent().append(entry)
        if part:
            package.put(part, root)

    def moved(found: re.Match[bytes]) -> bytes:
        row, column = int(found[2]) + 1, int(found[4]) + 1
        row = row_of(Area("", row, column, row, column)) or row
        return b"%b%d%b%b" % (found[1], row - 1, found[3], found[4])

    # A comment's box. Excel's VML need not be well-formed, so it is not parsed.
    for part in package.related(tab.part, "/vmlDrawing").values():
        box = rb"(<\w+:Row>)(\d+)(</\w+:Row>\s*<\w+:Column>)(\d+)"
        package.parts[part] = re.sub(box, moved, package.parts[part])
