"""Read back the trial copy of a workbook with calamine, every sheet of it."""

import io
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from dyepack.files import zips
from dyepack.files.sources import Source, read_chunks
from dyepack.releases.checking.cells import CHANGED, CellChecker, ColumnPair, as_ids
from dyepack.releases.checking.ids import Content, Place
from dyepack.releases.checking.parts import places_in_packing, places_in_sheet
from dyepack.releases.checking.tables import TablePlan
from dyepack.releases.checking.trial import Trial
from dyepack.tabular.columns import Mask, Rows, fold
from dyepack.tabular.formats.xlsx import references
from dyepack.tabular.formats.xlsx.blocks import Block
from dyepack.tabular.formats.xlsx.book import Book, read_book
from dyepack.tabular.formats.xlsx.table import WorkbookTable
from dyepack.tabular.labels import Labels
from dyepack.tabular.table import NewValues

# Calamine holds the whole rectangle of a sheet, however few cells it has.
_MOST_EMPTY_CELLS = 5_000_000

type _Sheet = Mapping[int, list[str]]  # each column's cells from row 1, by its number from 1


def check_workbook(trial: Trial, copy: Source, plan: TablePlan) -> Iterator[Place]:
    """Refuse a copy whose cells are not as planned. Then yield the places to search for ids."""
    assert isinstance(plan.table, WorkbookTable)
    book = read_book(trial.source)
    ours = _read_by_calamine(trial.source, book)
    theirs = _read_by_calamine(copy, book) if ours else None
    if ours and not theirs:
        raise trial.wrong_data("the workbook", "another program cannot read it")
    if not (ours and theirs):
        ours, theirs = _read_by_own_reader(book), _read_by_own_reader(read_book(copy))
    if len(ours) != len(theirs):
        raise trial.wrong_data("the workbook", "a sheet is missing or has been added")
    checker, places = CellChecker(trial), []
    for number, (old, new) in enumerate(zip(ours, theirs, strict=True)):
        for name, pair in _SheetPair(trial, plan, book, number, old, new).columns():
            checker.check(pair)
            places += [Place(name, pair.copy, Content.CELLS)]
    if trial.has_pseudonyms:
        yield from places
        parts = {sheet.part: sheet.name for sheet in book.sheets}
        with zips.open_archive(copy) as archive:
            for part in parts.keys() & archive.namelist():
                yield from places_in_sheet(f"the sheet {parts[part]}", archive.read(part))
        yield from places_in_packing(copy, parts)


class _SheetPair:
    """One sheet of the original and of the copy."""

    def __init__(
        self, trial: Trial, plan: TablePlan, book: Book, number: int, old: _Sheet, new: _Sheet
    ) -> None:
        assert isinstance(plan.table, WorkbookTable) and plan.schema.dialect
        self._trial, self._plan, self._table, self._book = trial, plan, plan.table, book
        self._number, self._sheet, self._old, self._new = number, book.sheets[number], old, new
        self._joined = plan.table.joined
        self._block = next((x for x in self._joined.blocks if x.sheet == number), None)
        last = max(self._block.rows, default=0) if self._block else 0
        self._height = max([last, *map(len, (*old.values(), *new.values()))])
        # The column of ids of a sheet whose rows follow the people of the main table.
        key = dict(plan.schema.dialect.options["ids"]).get(number)
        self._key = self._block.columns[key] if self._block and key is not None else None

    def columns(self) -> Iterator[tuple[str, ColumnPair]]:
        """Yield each column's name, and its cells with the copy's rows put back in order."""
        block, moved = self._block, self._places_in_copy()
        pivots = self._pivot_areas()
        for column in sorted(self._old.keys() | self._new.keys()):
            old, new = self._texts(self._old, column), self._texts(self._new, column)
            computed = self._computed(column, pivots)
            if block and block.columns[0] <= column <= block.columns[-1]:
                new = new if moved is None else new.take(moved)
                computed |= moved is None
            name = f"column {references.column_letters(column)} of the sheet {self._sheet.name}"
            kind = self._kind_of_ids(column) if self._trial.has_pseudonyms else None
            if block and kind is not None:
                # Only the rows of data hold ids. A total below them may be any number.
                rows = self._rows_of_data(block)
                place, texts = partial(self._place, column, rows), (old.take(rows), new.take(rows))
                yield name, ColumnPair(place, *texts, None, True, computed[rows], kind=kind)
                computed[rows] = True
            place = partial(self._place, column, np.arange(self._height))
            yield name, ColumnPair(place, old, new, self._planned(column), computed=computed)

    def _place(self, column: int, rows: Rows, at: int) -> str:
        """Return the address of the cell in this column and in `rows[at]`, which counts from 0."""
        return self._sheet.place(rows[at] + 1, column)

    def _texts(self, sheet: _Sheet, column: int) -> Labels:
        """Return the cells of one column of a sheet, padded with empty ones to the full height."""
        texts = sheet.get(column, [])
        return Labels.of([*texts, *[""] * (self._height - len(texts))])

    def _locations(self, column: int) -> Iterator[tuple[int, Rows]]:
        """Yield each of the table's columns that lies here, and the sheet's row for each row."""
        for at, locations in enumerate(self._joined.locations):
            for location in locations:
                if (location.sheet, location.column) == (self._number, column):
                    rows = np.zeros(self._table.data.num_rows, np.int64)
                    rows[: len(location.rows)] = location.rows
                    yield at, rows[self._table.file_rows]

    def _kind_of_ids(self, column: int) -> str | None:
        """Return the kind of ids in the sheet's column with this number, or None if it has none."""
        kinds = self._plan.id_columns
        named = (kinds[at] for at, _ in self._locations(column) if at in kinds)
        return "" if column == self._key else next(named, None)

    def _rows_of_data(self, block: Block) -> Rows:
        """Return the sheet's rows, counted from 0, that hold the block's data."""
        if block not in self._joined.stacked:
            return np.array(block.rows, np.int64) - 1
        rows = next(self._locations(block.columns[0]))[1]
        return rows[rows > 0] - 1

    def _planned(self, column: int) -> NewValues | None:
        """Return the marked values that this column of the sheet should get, or None if none."""
        found: dict[int, str] = {}
        for at, rows in self._locations(column):
            for new in (x for x in self._plan.cells if x.column == at):
                pairs = zip(rows[new.rows].tolist(), new.values, strict=True)
                found = {row - 1: value for row, value in reversed(list(pairs)) if row} | found
        return NewValues(column, np.array([*found], np.int64), [*found.values()]) if found else None

    def _computed(self, column: int, pivots: list[references.Area]) -> Mask:
        """Flag the cells that a formula or a pivot table fills."""
        computed = np.zeros(self._height + 1, bool)
        cells = self._sheet.columns.get(column, {}).items()
        computed[[row for row, x in cells if x.formula is not None and row <= self._height]] = True
        for area in pivots:
            computed[area.top : area.bottom + 1] |= column in area.columns
        return computed[1:]

    def _pivot_areas(self) -> list[references.Area]:
        """Return the areas of the sheet that pivot tables fill."""
        parts = self._book.package.related(self._sheet.part, "/pivotTable").values()
        found = (self._book.package.tree(part).find("{*}location") for part in parts)
        return [references.area_of(x.get("ref")) for x in found if x is not None]

    def _places_in_copy(self) -> Rows | None:
        """Return where each row should be in the copy, from 0, or None if that cannot be known."""
        places, block = np.arange(self._height), self._block
        if block in self._joined.stacked and block and self._trial.arrangement.order is not None:
            order, rows = np.arange(self._table.data.num_rows), self._table.file_rows
            order[rows] = rows[self._plan.order]
            own = self._joined.locations[0][self._joined.stacked.index(block)].rows
            own = own[order[order < len(own)]]
            places[own[own > 0] - 1] = np.array(block.rows) - 1
        elif block and self._key and self._trial.lineup:
            rows = np.array(block.rows, np.int64) - 1
            if self._computed(self._key, [])[rows].any():
                return None  # A copy may leave a formula's value for a spreadsheet to work out.
            places[rows] = self._found_by_id(rows, self._key)
        return places

    def _found_by_id(self, rows: Rows, key: int) -> list[int]:
        """Return the copy's row for each of the original's `rows`, by the ids in the column `key`.

        One person's rows keep their own order.
        """
        old, new = (as_ids(self._texts(x, key).take(rows)) for x in (self._old, self._new))
        ids = as_ids(Labels.of(self._trial.pseudonym_of))
        real = dict(zip(map(fold, self._trial.pseudonym_of.values()), ids, strict=True))
        rows_of = defaultdict[str, deque[int]](deque)
        for row, id in zip(rows.tolist(), new, strict=True):
            rows_of[real.get(id, id)].append(row)
        places = []
        for row, id in zip(rows.tolist(), old, strict=True):
            if not rows_of[id]:
                raise self._trial.wrong_data(self._sheet.place(row + 1, key), CHANGED)
            places.append(rows_of[id].popleft())
        return places


def _read_by_calamine(source: Source, book: Book) -> list[_Sheet] | None:
    """Read the sheets that `book` has. Return None if calamine cannot, or needs much memory."""
    for sheet in book.sheets:
        height = max((max(cells, default=0) for cells in sheet.columns.values()), default=0)
        filled = sum(map(len, sheet.columns.values()))
        if height * max(sheet.columns, default=0) > filled + _MOST_EMPTY_CELLS:
            return None
    try:
        opened = CalamineWorkbook.from_filelike(io.BytesIO(b"".join(read_chunks(source))))
        grids = (
            opened.get_sheet_by_name(x.name, load_merged_cells=False).to_python(False)
            for x in book.sheets
        )
        return [
            {at: list(map(_as_text, cells)) for at, cells in enumerate(zip(*x, strict=True), 1)}
            for x in grids
        ]
    except CalamineError:
        return None


def _as_text(value: Any) -> str:
    """Write a cell's value as text, with no ".0" on a whole number."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _read_by_own_reader(book: Book) -> list[_Sheet]:
    """Return each sheet's cells as text, by column, as dyepack's own reader finds them."""
    return [
        {
            column: [book.text_of(cells.get(row + 1)) for row in range(max(cells))]
            for column, found in sheet.columns.items()
            if (cells := {row: cell for row, cell in found.items() if cell.value})
        }
        for sheet in book.sheets
    ]
