"""A workbook as a sheet: the table that its data makes, and a copy with changes to that."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from dyepack.domains.contract import Difference
from dyepack.errors import InputError
from dyepack.tabular.columns import BLANKS, Mask, Rows, fold
from dyepack.tabular.formats.sheet import Sheet
from dyepack.tabular.formats.xlsx import caches, calculation, moving, references, renaming
from dyepack.tabular.formats.xlsx.blocks import Block, find_block
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.formats.xlsx.joining import join, key_column
from dyepack.tabular.formats.xlsx.package import damaged
from dyepack.tabular.labels import Labels
from dyepack.tabular.table import Edits, ExternalReferences, PersonIds
from dyepack.wording import counted

_FEWEST_ROWS = 20  # of a sheet that is worth a warning


class WorkbookSheet(Sheet):
    def __init__(self, book: Book) -> None:
        self._book = book
        pivots = {n for n, t in enumerate(book.tabs) if book.package.related(t.part, "/pivotTable")}
        found = [block for n in range(len(book.tabs)) if (block := find_block(book, n))]
        self._blocks = [block for block in found if block.tab not in pivots] or found
        if not self._blocks:
            raise InputError(
                f"{book.name} is an Excel workbook, but none of its sheets has rows of data."
            )
        self._table = table = join(book, self._blocks)
        names = [book.tabs[block.tab].name for block in (*table.stacked, *table.beside)]
        self.format = "Excel workbook"
        if len(book.tabs) > 1:
            self.format += f", sheet{'s' * (len(names) > 1)} {', '.join(names)}"
        header = table.header if table.stacked[0].grid.has_header else None
        super().__init__(header, [Labels.of(texts).array for texts in table.texts])

    def inspect(self) -> Sequence[str]:
        book, notes = self._book, []
        try:
            caches.forget(book.copy(), set(map(str.casefold, self.header)))
        except (TypeError, AttributeError) as error:  # A pivot table lacks what it must have.
            raise damaged(book.name) from error
        used = (*self._table.stacked, *self._table.beside)
        apart = (
            b for b in self._blocks if b not in used and b.values and len(b.rows) >= _FEWEST_ROWS
        )
        if names := [book.tabs[block.tab].name for block in apart]:
            notes.append(
                f"No marks go on {', '.join(names)}: only sheets with the same columns, or with "
                "one row for each person, join the main table. To trace a leak of another sheet by "
                "its values, issue it as a file of its own."
            )
        if self._doubtful and any(c.value not in ("0", None) for *_, c in book.formulas()):
            tab, row, column = min(self._doubtful)
            notes.append(
                f"dyepack cannot calculate {counted(len(self._doubtful), 'formula')}, such as the "
                f"one in {book.tabs[tab].place(row, column)}. Where they may read a changed cell, "
                "a copy has the formula but no value until a spreadsheet opens it."
            )
        if caches.has_pivots(book):
            notes.append("A pivot table over changed cells is empty until a spreadsheet opens it.")
        for what in renaming.sealed_parts(book):
            notes.append(
                f"It holds {what}, which goes into each copy as it is. If that has the same "
                "values, it shows the marks: take it out first."
            )
        return notes

    def fixed(self, column: int) -> Mask | None:
        # A formula on another sheet that merely repeats the cell follows it.
        typed, computed = np.zeros((2, len(self.starts)), bool)
        for tab, at, rows in self._table.links[column]:
            cells = self._book.tabs[tab].columns[at]
            formulas = [row for row, cell in cells.items() if cell.formula is not None]
            computed[: len(rows)] |= np.isin(rows, formulas)
            typed[: len(rows)] |= (rows > 0) & ~np.isin(rows, formulas)
        fixed = computed & ~typed
        return fixed if fixed.any() else None

    def external_references(self, named: PersonIds) -> ExternalReferences:
        keys, known = self._keys(named), set(named.ids)
        texts = (text for block, key in keys.items() for text in block.texts(key))
        more = [x for x in dict.fromkeys(texts) if x not in known and fold(x) not in BLANKS]
        return ExternalReferences(
            more,
            moving.obstacle(self._book, list(dict.fromkeys((*self._table.stacked, *keys)))),
            renaming.obstacle(self._book, [*named.ids, *more]),
        )

    def write(self, changes: Edits) -> bytes:
        book, named = self._book.copy(), changes.named
        done = self._set_cells(book, changes)
        changed = {(tab, column) for tab, _, column in done}
        keys = self._keys(named)
        if named.renamed:
            names = [self.header[column] for column in named.columns]
            columns = {block: _id_columns(block, keys.get(block), names) for block in self._blocks}
            changed |= renaming.rename(book, named.renamed, columns, names, done)
        moves: moving.Moves = {}
        if changes.order is not None:
            moves = self._moves(changes.order, keys, named)
        elif named.renamed and keys and not moving.obstacle(self._book, list(keys)):
            # The table keeps its order, but another sheet may be sorted by the real ids.
            moves = self._moves(np.arange(len(self.starts)), keys, named)
            moves = {block: moves[block] for block in keys}
        if changed or moves:
            stale = changed | calculation.reached(book, changed, bool(moves))
            changed |= caches.forget(book, self._headings(stale))
            calculation.outdate(book, changed, self._doubtful, bool(moves))
            if moves:
                moving.move(book, moves)
            calculation.recalculate(book)
        return book.zipped()

    def differences(self, copy: Self, ids: Mapping[int, str]) -> Iterator[Difference]:
        links = {link.tab: link.rows for links in self._table.links for link in links}
        whose = {
            (tab, row): ids.get(line, "")
            for tab, rows in links.items()
            for line, row in enumerate(rows.tolist())
        }
        names = {
            (block.tab, column): name
            for block in self._blocks
            for column, name in zip(block.columns, block.grid.header, strict=True)
        }
        for number, (ours, theirs) in enumerate(zip(self._book.tabs, copy._book.tabs, strict=True)):
            places = sorted(
                (row, column)
                for column, cells in ours.columns.items()
                for row, cell in cells.items()
                if (other := theirs.at(row, column)) is None or other.value != cell.value
                if cell.formula is None or not calculation.agree(cell, other, 1e-13)
            )
            for row, column in places:
                was, now = (self._book.shown(tab.at(row, column)) for tab in (ours, theirs))
                about = whose.get((number, row), ""), names.get((number, column), "")
                if was != now:
                    yield Difference(ours.place(row, column), *about, was, now)

    @cached_property
    def _doubtful(self) -> set[calculation.Place]:
        return calculation.doubtful_formulas(self._book)

    def _set_cells(self, book: Book, changes: Edits) -> set[calculation.Place]:
        done, pseudonyms = set(), set(changes.named.pseudonyms or ())
        for change in changes.cells:
            for tab, column, rows in self._table.links[change.column]:
                cells = book.tabs[tab].columns[column]
                for line, value in zip(change.rows.tolist(), change.values, strict=True):
                    row = int(rows[line]) if line < len(rows) else 0
                    if (cell := cells.get(row)) is None or (tab, row, column) in done:
                        continue
                    if cell.formula is not None:
                        # An id that a formula makes up, as from the row's number, has to go.
                        if value not in pseudonyms or references.only_fetches(cell.formula):
                            continue
                        cell = cell._replace(formula=None, traits=())
                        book.package.drop(r"xl/calcChain\.xml")
                    cells[row] = book.holding(cell, value)
                    done.add((tab, row, column))
        return done

    def _keys(self, named: PersonIds) -> dict[Block, int]:
        """The column of people's ids in each sheet beyond the main ones."""
        known, names = set(named.ids), [self.header[column] for column in named.columns]
        others = (block for block in self._blocks if block not in self._table.stacked)
        keys = {block: key_column(block, known, names) for block in others if known}
        return {block: key for block, key in keys.items() if key is not None}

    def _moves(self, order: Rows, keys: Mapping[Block, int], named: PersonIds) -> moving.Moves:
        """Other sheets follow the people's order. Those whom only they have come last."""
        moves, renamed = {}, named.renamed
        for block, link in zip(self._table.stacked, self._table.links[0], strict=False):
            rows = link.rows[order[order < len(link.rows)]]
            moves[block] = dict(zip(rows[rows > 0].tolist(), block.rows, strict=True))
        people = self._table.texts[named.columns[0]] if keys else []
        rank = {
            id: at for at, id in enumerate(dict.fromkeys(people[x] for x in order.tolist() if keys))
        }
        for block, key in keys.items():
            places = [(rank.get(id, len(rank)), renamed.get(id, "")) for id in block.texts(key)]
            dealt = (block.rows[at] for at in sorted(range(len(places)), key=places.__getitem__))
            moves[block] = dict(zip(dealt, block.rows, strict=True))
        return moves

    def _headings(self, columns: set[tuple[int, int]]) -> set[str]:
        return {
            name.casefold()
            for block in self._blocks
            for column, name in zip(block.columns, block.grid.header, strict=True)
            if (block.tab, column) in columns
        }


def _id_columns(block: Block, key: int | None, names: Sequence[str]) -> list[int]:
    """Its key, and on a sheet that has one, the columns that are headed as the main table's are."""
    header, folded = block.grid.header, set(map(fold, names[1:]))
    if key is None:
        return []
    return [c for at, c in enumerate(block.columns) if at == key or fold(header[at]) in folded]
