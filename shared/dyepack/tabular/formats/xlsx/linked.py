"""Split a workbook of linked sheets into one for each sheet, and join their copies again.

Only values and their styles are kept, since a formula or a chart may read any other sheet.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

from dyepack.errors import InputError
from dyepack.files.sources import Source, read_chunks
from dyepack.files.zips import list_zip
from dyepack.tabular.columns import Column, fold
from dyepack.tabular.formats.xlsx.blocks import Block
from dyepack.tabular.formats.xlsx.book import read_book
from dyepack.tabular.formats.xlsx.parts import SheetCut, load_values, of_sheets
from dyepack.tabular.formats.xlsx.table import read_workbook
from dyepack.tabular.people import names_a_person
from dyepack.tabular.roles import FEW_VALUES, is_named_as_id

_MORE_THAN_VALUES = re.compile(r"drawing|chart|pivot|comment|vbaProject", re.I)


def has_linked_sheets(source: Source, is_alone: bool) -> bool:
    """Tell whether a workbook has a sheet with ids that does not join its main table.

    If it `is_alone`, that sheet must share ids with another. It then stays whole, with its formulas
    and charts, if it has any and only people's ids are shared, since those are replaced either way.
    """
    with suppress(InputError):  # Reading it will say what is wrong.
        joined = read_workbook(source, None).joined
        ids = {block: _id_columns(block) for block in joined.blocks if block.typed_cells}
        apart = [x for x in ids if ids[x] and x not in (*joined.stacked, *joined.beside)]
        shared = [
            column
            for block in apart
            for column in ids[block]
            if any(
                _are_linked(column, x) for other in ids if other is not block for x in ids[other]
            )
        ]
        if not (is_alone and shared):
            return bool(apart) and not is_alone
        is_by_people = all(map(names_a_person, shared))
        return not (is_by_people and has_more_than_values(source))
    return False


def has_more_than_values(source: Source) -> bool:
    """Tell whether a workbook has formulas, charts, pivot tables, comments or macros."""
    parts = (member.filename for member in list_zip(source))
    return any(map(_MORE_THAN_VALUES.search, parts)) or any(read_book(source).formulas())


def split_workbook(source: Source) -> tuple[bytes, dict[str, bytes]]:
    """Return a workbook with every sheet empty, and by its name one for each filled sheet."""
    if any(cell.value is None for *_, cell in read_book(source).formulas()):
        raise InputError(
            f"{source.name} has linked sheets, whose copies hold values alone, but some of its "
            "formulas have none. Open it in a spreadsheet, and save it."
        )
    book = load_values(b"".join(read_chunks(source)))
    filled = [x for x in book.worksheets if any(any(row) for row in x.iter_rows(values_only=True))]
    empty = [(sheet, SheetCut({1}, last_row=1)) for sheet in book.worksheets]
    sheets = {sheet.title: of_sheets([(sheet, SheetCut())], book.epoch) for sheet in filled}
    return of_sheets(empty, book.epoch), sheets


def join_workbook(schema: Source, sheets: Sequence[bytes], left_out: Sequence[str]) -> bytes:
    """Return the workbook with these `sheets`, in the order of `schema`, less those `left_out`."""
    empty = load_values(b"".join(read_chunks(schema)))
    given = {sheet.title: sheet for file in sheets for sheet in load_values(file).worksheets}
    kept = (given.get(x.title, x) for x in empty.worksheets if x.title not in left_out)
    return of_sheets([(sheet, SheetCut()) for sheet in kept], empty.epoch)


def _id_columns(block: Block) -> list[Column]:
    """Return a sheet's columns that are named as ids are, and have many values."""
    named = (x for x in block.table.columns if is_named_as_id(x) or names_a_person(x))
    return [column for column in named if len(column.labels) > FEW_VALUES]


def _are_linked(column: Column, other: Column) -> bool:
    """Tell whether two sheets' columns of ids may be one key: by their names, and their values."""
    is_named_alike = fold(column.name) == fold(other.name) or {"id"} in (column.words, other.words)
    return is_named_alike and bool(column.texts.among(other.texts).mean() > 0.5)
