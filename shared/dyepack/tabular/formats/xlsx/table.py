"""A workbook as a table, and a copy in which the rest of the workbook agrees with its edits."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from typing import Self

import numpy as np

from dyepack.files.sources import Source
from dyepack.tabular.columns import BLANKS, Mask, Rows, fold
from dyepack.tabular.formats.arrow import ArrowTable, of_texts
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.formats.xlsx import caches, calculation, moving, references, renaming
from dyepack.tabular.formats.xlsx.blocks import Block, whole_sheets
from dyepack.tabular.formats.xlsx.book import Book, read_book
from dyepack.tabular.formats.xlsx.guessing import find_id_columns, join_sheets, top_of
from dyepack.tabular.formats.xlsx.joining import JoinedSheets
from dyepack.tabular.formats.xlsx.package import damaged
from dyepack.tabular.formats.xlsx.parts import SheetCut, values_only
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import ChangedCell, Edits, ExternalReferences, Part, PersonIds, Table
from dyepack.wording import counted

_FEWEST_ROWS = 20  # of a sheet that is worth a warning


def read_workbook(source: Source, dialect: Dialect | None) -> WorkbookTable:
    """Return the table that a workbook's sheets make together."""
    if dialect is None:
        return _guessed_table(source)
    return WorkbookTable(JoinedSheets.from_fields(read_book(source), dialect.options), dialect)


@once_per_file
def read_sheets(source: Source) -> list[ArrowTable]:
    """Return all the cells of each sheet, apart from the other sheets."""
    return whole_sheets(read_book(source))


@once_per_file
def _guessed_table(source: Source) -> WorkbookTable:
    """Return a workbook's table, guessing which sheets join and how."""
    return WorkbookTable(join_sheets(read_book(source)), None)


class WorkbookTable(ArrowTable):
    """Its cells are text, since one column of a sheet may hold values of any types."""

    format_name = "xlsx"

    def __init__(self, joined: JoinedSheets, dialect: Dialect | None) -> None:
        main, format = joined.stacked[0], "Excel workbook"
        self._book, self._joined, self._blocks = main.book, joined, joined.blocks
        if len(main.book.sheets) > 1:
            names = [block.worksheet.name for block in (*joined.stacked, *joined.beside)]
            format += f", sheet{'s' * (len(names) > 1)} {', '.join(names)}"
        data = of_texts(joined.header if main.has_header else None, joined.texts)
        super().__init__(main.book.name, format, data, dialect, has_header=main.has_header)

    @property
    def joined(self) -> JoinedSheets:
        """Where the table's rows and columns lie on the sheets."""
        return self._joined

    def dialect(self, id_columns: Sequence[int]) -> Dialect:
        texts = (text for at in id_columns for text in self.written(at, np.arange(self.rows)))
        ids = {text for text in set(texts) if fold(text) not in BLANKS}
        keys = find_id_columns(self._joined, ids, [self.header[at] for at in id_columns])
        options = self._joined.to_fields() | {"ids": [[x.sheet, at] for x, at in keys.items()]}
        return replace(super().dialect(id_columns), options=options)

    @property
    def header_rows(self) -> int:
        skipped = int(self.file_rows[0]) if self.rows else 0
        return top_of(self._joined.stacked[0])[0].header_rows + skipped

    def _reread(self, header_rows: int) -> WorkbookTable:
        """Return the same workbook's table as it is with so many `header_rows`."""
        table = WorkbookTable(join_sheets(self._book, header_rows), None)
        table._skipped_rows = [run for run in table._skipped_rows if run[0]]
        return table

    def column_type(self, index: int) -> str:
        return Table.column_type(self, index)

    @property
    def warnings(self) -> Sequence[str]:
        book, notes = self._book, []
        try:
            caches.clear_caches(book.copy(), set(map(str.casefold, self.header)))
        except (TypeError, AttributeError) as error:  # A pivot table lacks what it must have.
            raise damaged(book.name) from error
        used = (*self._joined.stacked, *self._joined.beside)
        apart = (
            b
            for b in self._blocks
            if b not in used and b.typed_cells and len(b.rows) >= _FEWEST_ROWS
        )
        if names := [block.worksheet.name for block in apart]:
            notes.append(
                f"No marks go on {', '.join(names)}: only sheets with the same columns, or with "
                "one row for each person, join the main table. To trace a leak of another sheet by "
                "its values, issue it as a file of its own."
            )
        if self._unverified and any(c.value not in ("0", None) for *_, c in book.formulas()):
            sheet, row, column = min(self._unverified)
            notes.append(
                f"dyepack cannot calculate {counted(len(self._unverified), 'formula')}, such as "
                f"the one in {book.sheets[sheet].place(row, column)}. Where they may read a "
                "changed cell, a copy has the formula but no value until a spreadsheet opens it."
            )
        if caches.has_pivots(book):
            notes.append("A pivot table over changed cells is empty until a spreadsheet opens it.")
        for what in renaming.opaque_parts(book):
            notes.append(
                f"It holds {what}, which goes into each copy as it is. If that has the same "
                "values, it shows the marks: take it out first."
            )
        return notes

    def fixed(self, column: int) -> Mask | None:
        # A formula on another sheet that merely repeats the cell follows it.
        typed, computed = np.zeros((2, self.data.num_rows), bool)
        for sheet, at, rows in self._joined.locations[column]:
            cells = self._book.sheets[sheet].columns[at]
            formulas = [row for row, cell in cells.items() if cell.formula is not None]
            computed[: len(rows)] |= np.isin(rows, formulas)
            typed[: len(rows)] |= (rows > 0) & ~np.isin(rows, formulas)
        fixed = (computed & ~typed)[self.file_rows]
        return fixed if fixed.any() else None

    def external_references(self, people: PersonIds) -> ExternalReferences:
        keys, known = self._keys(people), set(people.ids_of(""))
        nobody = BLANKS.union(*(self.column(at).blanks for at in people.columns))
        texts = (text for block, key in keys.items() for text in block.texts[key])
        more = [x for x in dict.fromkeys(texts) if x not in known and fold(x) not in nobody]
        return ExternalReferences(
            more,
            moving.obstacle(self._book, list(dict.fromkeys((*self._joined.stacked, *keys)))),
            renaming.obstacle(self._book, [*people.ids, *more]) or self._stray_key(people, nobody),
        )

    def write_file(self, edits: Edits) -> bytes:
        book, people = self._book.copy(), edits.people
        if self._dialect and self._dialect.version < 2:
            book = replace(book, package=replace(book.package, by_path_alone=True))
        done = self._set_cells(book, edits)
        changed = {(sheet, column) for sheet, _, column in done}
        keys = self._keys(people)
        if people.renamed:
            names = [self.header[column] for column in people.columns]
            columns = {
                block: {
                    block.columns[at]: people.renamed_of(kind)
                    for at, kind in _id_columns(block, keys.get(block), names, people).items()
                }
                for block in self._blocks
            }
            changed |= renaming.rename(book, people, columns, names, done)
        moves: moving.Moves = {}
        if edits.order is not None:
            moves = self._moves(edits.order, keys, people)
        elif people.renamed and keys and not moving.obstacle(self._book, list(keys)):
            # The table keeps its order, but another sheet may be sorted by the real ids.
            moves = self._moves(np.arange(self.data.num_rows), keys, people)
            moves = {block: moves[block] for block in keys}
        if changed or moves:
            stale = changed | calculation.dependent_columns(book, changed, bool(moves))
            changed |= caches.clear_caches(book, self._headings(stale))
            calculation.invalidate(book, changed, self._unverified, bool(moves))
            if moves:
                moving.move(book, moves)
            calculation.recalculate(book)
        return book.zipped()

    def write_file_part(self, part: Part) -> bytes:
        people, book = part.edits.people, self._book
        keys, hidden = self._keys(people), set(people.ids)
        cuts = {block.sheet: SheetCut() for block in (*self._joined.stacked, *self._joined.beside)}
        is_whole = len(part.columns) == len(self.header)
        for number, sheet in enumerate(book.sheets) if is_whole else ():
            cells = (cell for column in sheet.columns.values() for cell in column.values())
            # A sheet of formulas sums up people who may be left out.
            if any(x.sheet == number for x in keys) or all(x.formula is None for x in cells):
                cuts.setdefault(number, SheetCut())
        for block, key in (x for x in keys.items() if x[0].sheet in cuts):
            ids = zip(block.rows, block.texts[key], strict=True)
            cuts[block.sheet].rows.update(row for row, id in ids if id in hidden)
        for block in (x for x in self._blocks if x.sheet in cuts and x.rows):
            if block in keys or block in self._joined.stacked:
                cuts[block.sheet].last_row = max(block.rows)
        for at in part.columns:
            for number, column, rows in self._joined.locations[at]:
                if not is_whole:
                    cuts[number].columns.append(column)
                if any(block.sheet == number for block in self._joined.stacked):
                    cuts[number].rows.update(np.delete(rows, part.rows[part.rows < len(rows)]))
        return values_only(self.write_file(replace(part.edits, order=None)), book, cuts)

    def changed_cells(self, copy: Self) -> Iterator[ChangedCell]:
        rows_on = {x.sheet: x.rows.tolist() for each in self._joined.locations for x in each}
        row_of = {(sheet, on): at for sheet, rows in rows_on.items() for at, on in enumerate(rows)}
        names = {
            (block.sheet, column): name
            for block in self._blocks
            for column, name in zip(block.columns, block.header, strict=True)
        }
        pairs = zip(self._book.sheets, copy._book.sheets, strict=True)
        for number, (ours, theirs) in enumerate(pairs):
            places = sorted(
                (row, column)
                for column, cells in ours.columns.items()
                for row, cell in cells.items()
                if (other := theirs.at(row, column)) is None or other.value != cell.value
                if cell.formula is None or not calculation.agree(cell, other, 1e-13)
            )
            for row, column in places:
                was, now = (self._book.text_of(sheet.at(row, column)) for sheet in (ours, theirs))
                about = row_of.get((number, row), -1), names.get((number, column), "")
                if was != now:
                    yield ChangedCell(ours.place(row, column), *about, was, now)

    @cached_property
    def _unverified(self) -> set[calculation.Place]:
        """The places of the formulas whose saved values our calculation does not reproduce."""
        return calculation.unverified_formulas(self._book)

    def _set_cells(self, book: Book, edits: Edits) -> set[calculation.Place]:
        """Write the new values wherever their columns lie, and return the cells that were set."""
        done, pseudonyms = set(), set(edits.people.pseudonyms or ())
        for change in edits.cells:
            for sheet, column, rows in self._joined.locations[change.column]:
                cells = book.sheets[sheet].columns[column]
                for line, value in zip(change.rows.tolist(), change.values, strict=True):
                    row = int(rows[line]) if line < len(rows) else 0
                    if (cell := cells.get(row)) is None or (sheet, row, column) in done:
                        continue
                    if cell.formula is not None:
                        # An id that a formula makes up, as from the row's number, has to go.
                        if value not in pseudonyms or references.only_fetches(cell.formula):
                            continue
                        cell = cell._replace(formula=None, formula_attributes=())
                        book.package.drop("calculation chain")
                    cells[row] = book.with_value(cell, value)
                    done.add((sheet, row, column))
        return done

    def _keys(self, people: PersonIds) -> dict[Block, int]:
        """Return the stored column of people's ids on each sheet that gives the table no rows."""
        if not people.ids:
            return {}
        assert self._dialect is not None
        stored = dict(self._dialect.options["ids"])
        keys = {block: stored[block.sheet] for block in self._blocks if block.sheet in stored}
        # A column of visits may have been taken for people's, since small numbers are alike.
        names = [self.header[column] for column in people.columns]
        return {x: at for x, at in keys.items() if at not in _id_columns(x, None, names, people)}

    def _stray_key(self, people: PersonIds, nobody: Collection[str]) -> str | None:
        """Say, as a clause, which sheet has an id of a visit or the like that the table lacks."""
        names = [self.header[column] for column in people.columns]
        for block in self._blocks if people.kinds else ():
            for at, kind in _id_columns(block, None, names, people).items():
                strays = set(block.texts[at]).difference(people.ids_of(kind))
                if any(fold(id) not in nobody for id in strays):
                    place = f"{block.header[at]} on the sheet {block.worksheet.name}"
                    return f"{place} has some that the main table lacks"
        return None

    def _moves(self, order: Rows, keys: Mapping[Block, int], people: PersonIds) -> moving.Moves:
        """Return, for each block, a map from its rows to the rows that they move to.

        `order` is the table's new order. Blocks with a column of ids in `keys` follow its order of
        people.
        """
        moves, renamed = {}, people.renamed
        for block, location in zip(self._joined.stacked, self._joined.locations[0], strict=False):
            rows = location.rows[order[order < len(location.rows)]]
            moves[block] = dict(zip(rows[rows > 0].tolist(), block.rows, strict=True))
        own = self._joined.texts[people.columns[0]] if keys else []
        rank = {
            id: at for at, id in enumerate(dict.fromkeys(own[x] for x in order.tolist() if keys))
        }
        for block, key in keys.items():
            places = [(rank.get(id, len(rank)), renamed.get(id, "")) for id in block.texts[key]]
            shuffled = (block.rows[at] for at in sorted(range(len(places)), key=places.__getitem__))
            moves[block] = dict(zip(shuffled, block.rows, strict=True))
        return moves

    def _headings(self, columns: set[tuple[int, int]]) -> set[str]:
        """Return the names of these (sheet, column) pairs, in lower case."""
        return {
            name.casefold()
            for block in self._blocks
            for column, name in zip(block.columns, block.header, strict=True)
            if (block.sheet, column) in columns
        }


def _id_columns(
    block: Block, key: int | None, names: Sequence[str], people: PersonIds
) -> dict[int, str]:
    """Give the kind of id in a block's column `key`, and in those headed as the table's ids are.

    A block that lists no people has no `key`, and may still have a column of visits or the like.
    """
    kinds = dict(zip_longest(map(fold, names[1:]), people.column_kinds[1:], fillvalue=""))
    found = {at: kinds[fold(name)] for at, name in enumerate(block.header) if fold(name) in kinds}
    return {at: x for at, x in found.items() if x} if key is None else found | {key: ""}
