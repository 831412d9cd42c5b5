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
    """Move rows, with their links and comments, and update every reference to their cells.

    `moves` maps each block's rows to their new rows.
    """
    by_sheet = {block.sheet: (block, rows) for block, rows in moves.items()}

    def row_of(own: int | None, area: Area) -> int | None:
        sheet = book.numbers.get(area.sheet) if area.sheet else own
        if sheet is None or sheet not in by_sheet or area.top != area.bottom:
            return None
        block, rows = by_sheet[sheet]
        return rows.get(area.top) if _overlaps(area, block) else None

    for sheet, row, column, cell in list(book.formulas()):
        follow = partial(references.with_rows, row_of=partial(row_of, sheet))
        formula_attributes = tuple(
            (key, follow(x) if key == "ref" else x) for key, x in cell.formula_attributes
        )
        cell = cell._replace(
            formula=follow(cell.formula or ""), formula_attributes=formula_attributes
        )
        book.sheets[sheet].columns[column][row] = cell
    for part, root, holders in _other_formulas(book):
        for holder in holders:
            holder.text = references.with_rows(holder.text, partial(row_of, None))
        book.package.put(part, root)
    for block, rows in moves.items():
        worksheet = book.sheets[block.sheet]
        for column, cells in worksheet.columns.items():
            if block.columns[0] <= column <= block.columns[-1]:
                worksheet.columns[column] = {
                    rows.get(row, row): cell for row, cell in cells.items()
                }
        worksheet.row_attributes = {
            rows.get(row, row): x for row, x in worksheet.row_attributes.items()
        }
        _move_anchored(book, block, partial(row_of, block.sheet))
    book.package.drop("calculation chain")  # It lists the formulas by place, and is made anew.


def obstacle(book: Book, blocks: Sequence[Block]) -> str | None:
    """Return why these blocks' rows cannot be reordered, as a clause, or None if they can."""
    rows = {block.sheet: (block, set(block.rows)) for block in blocks}
    named: set[tuple[int, int]] = set()

    def covers_some_rows(area: Area, sheet: int | None) -> bool:
        if sheet not in rows or sheet is None or area.top == area.bottom:
            return False
        block = rows[sheet][0]
        first, last = block.rows[0], block.rows[-1]
        touches = _overlaps(area, block) and area.top <= last and area.bottom >= first
        return touches and (area.top > first or area.bottom < last)

    for sheet, row, column, cell in book.formulas():
        place = book.sheets[sheet].place(row, column)
        moves = sheet in rows and row in rows[sheet][1] and column in rows[sheet][0].columns
        if moves and ":" in dict(cell.formula_attributes).get("ref", ""):
            return f"the array formula in {place} fills several cells"
        for area in references.areas_in(cell.formula or ""):
            target = book.numbers.get(area.sheet) if area.sheet else sheet
            if covers_some_rows(area, target):
                return f"the formula in {place} reads a run of rows"
            if target is None or target not in rows or area.top != area.bottom:
                continue
            if area.top in rows[target][1] and _overlaps(area, rows[target][0]):
                if moves and target == sheet and area.top != row:
                    return f"the formula in {place} reads another row"
                if not moves:
                    named.add((target, area.top))
                if len(named) > _MOST_ROWS_NAMED:
                    return f"formulas such as the one in {place} pick rows by their places"
    for _, _, holders in _other_formulas(book):
        for holder in holders:
            if any(
                covers_some_rows(a, book.numbers.get(a.sheet))
                for a in references.areas_in(holder.text)
            ):
                return f"a chart or a name refers to a run of rows, {holder.text}"
    for block in blocks:
        worksheet = book.sheets[block.sheet]
        for merged in worksheet.outer_xml.iter("{*}mergeCell"):
            if covers_some_rows(references.area_of(merged.get("ref", "A1")), block.sheet):
                return f"the cells {worksheet.name}!{merged.get('ref')} are merged"
    return _changed_by_trial(book, blocks)


def _changed_by_trial(book: Book, blocks: Sequence[Block]) -> str | None:
    """Shuffle the blocks' rows in a trial copy, and see whether any formula's result changes.

    Return a clause that names such a formula, as a sorted lookup is, or None.
    """
    if not (formulas := list(book.formulas())):
        return None
    moves = {}
    for block in blocks:
        shuffled = [*block.rows[1::2][::-1], *block.rows[::2][::-1]]
        moves[block] = dict(zip(shuffled, block.rows, strict=True))
    trial, by_sheet = book.copy(), {block.sheet: block for block in blocks}
    move(trial, moves)
    before, after = calculation.calculate(book), calculation.calculate(trial)
    for sheet, row, column, cell in formulas:
        is_moved = sheet in by_sheet and column in by_sheet[sheet].columns
        new = moves[by_sheet[sheet]].get(row, row) if is_moved else row
        counts_rows = re.fullmatch(r"ROW\(\)([-+]\d+)?", cell.formula or "")
        was = (
            None if counts_rows or "RAND" in (cell.formula or "") else before((sheet, row, column))
        )
        if was and not calculation.agree(was, after((sheet, new, column))):
            return f"the formula in {book.sheets[sheet].place(row, column)} depends on their order"
    return None


def _overlaps(area: Area, block: Block) -> bool:
    """Tell whether an area reaches into the span of a block's columns."""
    return area.left <= block.columns[-1] and area.right >= block.columns[0]


def _other_formulas(book: Book) -> Iterator[tuple[str, Element, list[Element]]]:
    """Yield each part with formulas outside cells: its path, its root and those elements.

    They are defined names and charts. Print areas and filters do not move, and are left out.
    """
    for part in (WORKBOOK, *book.package.of_kind("chart")):
        root = book.package.tree(part)
        found = root.iter("{*}definedName", "{*}f")
        if holders := [x for x in found if x.text and not x.get("name", "").startswith("_xlnm")]:
            yield part, root, holders


def _move_anchored(book: Book, block: Block, row_of: partial[int | None]) -> None:
    """Move a block's links, comments and merged cells to the rows that `row_of` gives.

    Their lists are sorted, to hide the old order.
    """
    sheet, package = book.sheets[block.sheet], book.package
    parts = [
        part
        for kind in ("omments", "omment")
        for part in package.related(sheet.part, kind).values()
    ]
    for part, root in [(None, sheet.outer_xml), *((part, package.tree(part)) for part in parts)]:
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
    for part in package.related(sheet.part, "/vmlDrawing").values():
        box = rb"(<\w+:Row>)(\d+)(</\w+:Row>\s*<\w+:Column>)(\d+)"
        package.parts[part] = re.sub(box, moved, package.parts[part])
