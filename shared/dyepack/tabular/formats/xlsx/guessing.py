"""Guess where each sheet's table lies, and how the sheets join into one table."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

from dyepack.errors import NoRowsError
from dyepack.tabular.columns import BLANKS, fold
from dyepack.tabular.formats.arrow import ArrowTable, of_texts
from dyepack.tabular.formats.xlsx.blocks import Block, filled_columns, filled_rows
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.cells import Worksheet
from dyepack.tabular.formats.xlsx.joining import JoinedSheets
from dyepack.tabular.formats.xlsx.references import areas_in
from dyepack.tabular.headers import EDGE_ROWS, HEADER_SAMPLE_ROWS, Header, Top, find_sheet_header
from dyepack.tabular.mentions import is_distinctive
from dyepack.tabular.people import find_ids, names_a_person


def join_sheets(book: Book, header_rows: int | None = None) -> JoinedSheets:
    """Choose the main sheet, and add to it every sheet with the same columns or the same people.

    `header_rows` is what the owner stated, for the main sheet and those with its columns.
    """
    found = [block for sheet in range(len(book.sheets)) if (block := find_block(book, sheet))]
    blocks = [block for block in found if not block.has_pivot_table] or found
    if not blocks:
        raise NoRowsError(
            f"{book.name} is an Excel workbook, but none of its sheets has rows of data."
        )
    main = _main_block(blocks)
    if header_rows is not None:
        at, alike = blocks.index(main), [x for x in blocks if x is main or _same_header(x, main)]
        blocks = [_with_header_rows(x, header_rows) if x in alike else x for x in blocks]
        main = blocks[at]
    others = [block for block in blocks if block is not main and block.typed_cells]
    joined = JoinedSheets(blocks, main, person := _person_column(main) if others else None)
    for block in sorted(others, key=lambda block: not _same_header(block, main)):
        key, is_alike = None, _same_header(block, main)
        if person is not None:
            key = key_column(block, set(joined.texts[person]), [main.header[person]])
        is_more_rows = is_alike and len(joined.stacked) > 1
        if key is not None and block.is_unique(key) and not is_more_rows:
            joined.add_columns(block, key)
        elif is_alike and not joined.beside:
            joined.add_rows(block)
    return joined


def find_id_columns(joined: JoinedSheets, ids: set[str], names: Sequence[str]) -> dict[Block, int]:
    """Return the column that holds these people's `ids`, for each block that has one.

    Blocks that give the table its rows are left out. `names` are the headings of its id columns.
    """
    others = [block for block in joined.blocks if block not in joined.stacked and ids]
    keys: dict[Block, int] = {}
    for _ in range(2):  # A sheet may list mostly people whom only another such sheet has.
        known = ids.union(*(block.texts[key] for block, key in keys.items())) - {""}
        keys = {x: key for x in others if (key := key_column(x, known, names)) is not None}
    return keys


def find_block(book: Book, number: int) -> Block | None:
    """Return the table on the sheet with this index, or None if it has no rows of data.

    Its title, its totals and the notes beside it are left out.
    """
    sheet = book.sheets[number]
    columns = _table_columns(sheet)
    if not (rows := filled_rows(book, sheet, columns)):
        return None
    texts = Block(book, number, columns, rows, (), False).texts
    top = list(zip(*(column[:HEADER_SAMPLE_ROWS] for column in texts), strict=True))
    header = find_sheet_header(top)
    if len(columns) == 1 and not top[0][0][:1].isdigit():
        header = Header(top[0], True, 1)
    below = of_texts(header.names, [column[header.body :] for column in texts])
    data = ArrowTable(book.name, "", below, has_header=header.is_given).file_rows + header.body
    if not len(data):
        return None
    rows = _without_totals(sheet, columns, [rows[at] for at in data.tolist()])
    return Block(book, number, columns, rows, header.names, header.is_given)


def top_of(block: Block) -> tuple[Top, Block]:
    """Return where a block's header lies, and the block with all the filled rows above it."""
    filled = filled_rows(block.book, block.worksheet, block.columns)
    above = [row for row in filled if row < block.rows[0]]
    cells = list(zip(*replace(block, rows=above).texts, strict=True))
    names = tuple(block.header)
    names_at = cells.index(names) if block.has_header and names in cells else None
    return Top.of(cells, len(names), names_at), replace(block, rows=[*above, *block.rows])


def _with_header_rows(block: Block, count: int) -> Block:
    """Return the block as it is with `count` header rows, in place of the guessed number."""
    top, whole = top_of(block)
    header = top.restated(count, list(zip(*whole.texts, strict=True)), block.header)
    rows = whole.rows[header.body :]
    return replace(block, rows=rows, header=header.names, has_header=header.is_given)


def _table_columns(sheet: Worksheet) -> list[int]:
    """Return the table's columns. Any that stand apart and end near the top are notes."""
    steps = groupby(enumerate(filled_columns(sheet)), lambda pair: pair[1] - pair[0])
    runs = [[column for _, column in run] for _, run in steps]
    ends = [
        max(
            row for c in run for row, cell in sheet.columns[c].items() if cell.value or cell.formula
        )
        for run in runs
    ]
    return [
        column
        for run, end in zip(runs, ends, strict=True)
        if end > EDGE_ROWS or 2 * end > max(ends)
        for column in run
    ]


def _without_totals(sheet: Worksheet, columns: list[int], rows: list[int]) -> list[int]:
    """Cut the rows at the first total: a formula over the rows above, in a column of values."""
    middle = rows[len(rows) // 2]
    for at in range(max(len(rows) - EDGE_ROWS, len(rows) // 2 + 1), len(rows)):
        for column in columns:
            cell, usual = sheet.at(rows[at], column), sheet.at(middle, column)
            if cell and cell.formula and not (usual and usual.formula):
                spans = (a for a in areas_in(cell.formula) if not a.sheet)
                if "SUBTOTAL(" in cell.formula or any(a.top < middle <= a.bottom for a in spans):
                    return rows[:at]
    return rows


def _main_block(blocks: Sequence[Block]) -> Block:
    """Return the largest block, unless it lists people of whom another has several rows each."""
    main, *others = sorted(blocks, key=lambda block: (block.worksheet.hidden, -block.typed_cells))
    person = _person_column(main) if others else None
    if person is None or not main.is_unique(person):
        return main
    ids = set(main.texts[person])
    for block in (x for x in others if x.typed_cells and len(x.rows) > len(main.rows)):
        key = key_column(block, ids, [main.header[person]])
        covers = key is not None and 2 * len(ids & set(block.texts[key])) >= len(ids)
        if covers and key == _person_column(block):
            return block
    return main


def _person_column(block: Block) -> int | None:
    """Return the index of a block's column that says whose each row is, or None."""
    people = find_ids(block.table).people
    return block.table.columns.index(people[0]) if people else None


def key_column(block: Block, ids: Collection[str], names: Sequence[str]) -> int | None:
    """Return the index of the block's column that holds these people's `ids`, or None.

    Short ids count only under a heading that is one of `names`, or that names a person.
    """
    shares, folded = {}, set(map(fold, names))
    for at, column in enumerate(block.table.columns):
        own = {text for text in block.texts[at] if fold(text) not in BLANKS}
        known = [text for text in own if text in ids]
        same_name = fold(column.name) in folded
        # A bare "id" may be that of a clinic, in a list of five.
        is_specific = bool(column.words - {"id"}) or 2 * len(known) >= len(ids)
        fits = is_specific and (same_name or names_a_person(column))
        if 2 * len(known) >= len(own) > 0 and (fits or all(map(is_distinctive, known))):
            shares[at] = (len(known) / len(own), same_name, len(known))
    return max(shares, key=shares.__getitem__, default=None)


def _same_header(block: Block, main: Block) -> bool:
    """Tell whether a block has the same headings as the `main` one, ignoring letter case."""
    return main.has_header and [*map(fold, main.header)] == [*map(fold, block.header)]
