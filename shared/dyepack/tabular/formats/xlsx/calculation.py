"""The values that a workbook keeps of its formulas, which pandas and previews read.

Left as they were, they would contradict the marks. So each formula that may read a changed column
is calculated again, in every row alike. The engine is trusted with a formula only if it gives the
original's own value for it. Any other loses its value, and a spreadsheet works it out on opening.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from zipfile import ZIP_STORED

from lxml import etree

from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.cells import ERROR, NUMBER, RESULT, TRUTH, Cell, spelled
from dyepack.tabular.formats.xlsx.package import WORKBOOK
from dyepack.tabular.formats.xlsx.structured import with_plain_references

Place = tuple[int, int, int]  # a sheet's number, a row and a column
Calculated = Callable[[Place], Cell | None]

_PENDING = "?"
_MOST_SECONDS = 120
_ERRORS = {"Div": "#DIV/0!", "Na": "#N/A", "Value": "#VALUE!", "Num": "#NUM!", "Ref": "#REF!"}
_PROPERTIES = "docProps/core.xml"


def calculate(book: Book) -> Calculated:
    """Calculate a workbook's formulas, and return a function that looks up the results.

    It takes a sheet's number, a row and a column, and gives a cell, or None if that is unknown.
    """
    import formualizer as engine

    settings = engine.EvaluationConfig()
    settings.enable_parallel, settings.max_eval_time_ms = False, 1000 * _MOST_SECONDS
    settings.date_system = "1904" if book.epoch.year == 1904 else "1900"
    try:
        data = with_plain_references(book).zipped(ZIP_STORED)
        config = engine.WorkbookConfig(eval_config=settings)
        model = engine.Workbook.from_bytes(data, config=config)
        model.set_temporal_egress("serial")
        model.set_deterministic_clock(_saved_at(book))
        model.evaluate_all()
    except Exception:  # It refuses what it does not know with errors of many kinds.
        return lambda place: None
    return lambda place: _as_cell(model.get_value(book.sheets[place[0]].name, *place[1:]))


def agree(one: Cell | None, other: Cell | None, within: float = 1e-9) -> bool:
    """Tell whether two cells both hold the same value, with numbers `within` a relative error."""
    if one is None or other is None or one.value is None or other.value is None:
        return False
    if one.kind == other.kind == NUMBER:
        return math.isclose(
            float(one.value), float(other.value), rel_tol=within, abs_tol=within / 100
        )
    return one.value == other.value


def unverified_formulas(book: Book) -> set[Place]:
    """Return the sheet, row and column of each formula whose saved value we cannot reproduce."""
    kept = {
        (sheet, row, column): c for sheet, row, column, c in book.formulas() if c.value is not None
    }
    if not kept:
        return set()
    found = calculate(book)
    return {place for place, cell in kept.items() if not agree(found(place), cell)}


def invalidate(
    book: Book, changed: set[tuple[int, int]], unverified: set[Place], moved: bool
) -> None:
    """Remove the saved value of each formula that a copy's changes may affect.

    `changed` has (sheet, column) pairs, and `moved` says whether rows move. `recalculate` later
    fills the values in, but for the `unverified` formulas, which are left to a spreadsheet.
    """
    formulas = list(book.formulas())
    # Some programs write 0 for every formula, which tells nothing.
    if unverified and all(cell.value in ("0", None) for *_, cell in formulas):
        return
    stale, lost = dependent_columns(book, changed, moved), False
    for sheet, row, column, cell in formulas:
        if (sheet, column) in stale and cell.value is not None:
            is_lost = (sheet, row, column) in unverified
            lost |= is_lost
            kind = NUMBER if is_lost else _PENDING
            book.sheets[sheet].columns[column][row] = cell._replace(
                kind=kind, value=None, rich=None
            )
    if lost:
        _calculate_on_opening(book)


def recalculate(book: Book) -> None:
    """Calculate the values that `invalidate` removed, except those of unverified formulas."""
    pending = [entry for entry in book.formulas() if entry[3].kind == _PENDING]
    if not pending:
        return
    found = calculate(book)
    for sheet, row, column, cell in pending:
        kind, value = (found((sheet, row, column)) or Cell(NUMBER, None))[:2]
        book.sheets[sheet].columns[column][row] = cell._replace(kind=kind, value=value)


def dependent_columns(
    book: Book, changed: set[tuple[int, int]], moved: bool
) -> set[tuple[int, int]]:
    """Return the (sheet, column) pairs whose formulas may depend on the `changed` ones.

    `moved` says whether rows are reordered too.
    """
    reads: dict[tuple[int, int], set[tuple[int | None, range]]] = defaultdict(set)
    stale = set()
    for sheet, _, column, cell in with_plain_references(book).formulas():
        formula = cell.formula or ""
        if (sheet, column) in changed:
            stale.add((sheet, column))
        if (sheet, column) in stale:
            continue
        if (moved and "ROW(" in formula) or (
            changed and (not formula or references.may_read_anywhere(formula))
        ):
            stale.add((sheet, column))
        for area in references.areas_in(formula):
            target = book.numbers.get(area.sheet) if area.sheet else sheet
            if not area.sheet.startswith("["):  # Another file's cells do not change.
                reads[sheet, column].add((target, area.columns))
    fresh = changed | stale
    while fresh:
        fresh = {
            reader
            for reader, areas in reads.items()
            if reader not in stale
            and any(s in (t, None) and c in columns for s, columns in areas for t, c in fresh)
        }
        stale |= fresh
    return stale


def _as_cell(value: object) -> Cell | None:
    """Convert a result of the formula engine to a cell, or to None if it has no such form."""
    if isinstance(value, dict):
        return Cell(ERROR, _ERRORS[value["kind"]]) if value.get("kind") in _ERRORS else None
    if isinstance(value, bool):
        return Cell(TRUTH, str(int(value)))
    if isinstance(value, int | float):
        return Cell(NUMBER, spelled(str(value))) if math.isfinite(value) else None
    return Cell(RESULT, value or "") if value is None or isinstance(value, str) else None


def _saved_at(book: Book) -> datetime:
    """Return the time to use for TODAY(), since a copy must not depend on when it is made."""
    try:
        saved = book.package.tree(_PROPERTIES).findtext("{*}modified")
        return datetime.fromisoformat(saved).replace(tzinfo=UTC)
    except KeyError, TypeError, ValueError:
        return datetime(2000, 1, 1, tzinfo=UTC)


def _calculate_on_opening(book: Book) -> None:
    """Set the flag that makes a spreadsheet calculate every formula when it opens the file."""
    root = book.package.tree(WORKBOOK)
    if (settings := root.find("{*}calcPr")) is None:
        before = ("sheets", "functionGroups", "externalReferences", "definedNames")
        last = [child for child in root if etree.QName(child).localname in before][-1]
        last.addnext(settings := etree.Element(etree.QName(root, "calcPr")))
    settings.set("fullCalcOnLoad", "1")
    book.package.put(WORKBOOK, root)
