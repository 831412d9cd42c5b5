"""Several sheets of data as one table.

A sheet that has a row for each person adds its columns to that person's rows. One with the same
columns adds its rows. A column or a row that only repeats another is that one, in two places.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dyepack.tabular.columns import BLANKS, Rows, fold
from dyepack.tabular.formats.xlsx.blocks import Block
from dyepack.tabular.formats.xlsx.book import Book
from dyepack.tabular.identity import find_ids
from dyepack.tabular.mentions import is_distinctive
from dyepack.tabular.people import names_a_person

_FEWEST_VALUES = 3  # different ones, before two columns that agree are taken for one


class Link(NamedTuple):
    """Where a column of the table lies on one sheet."""

    tab: int
    column: int
    rows: Rows  # for the table's first rows: the sheet's row, or 0


@dataclass
class Joined:
    header: list[str]
    texts: list[list[str]]
    links: list[list[Link]]
    stacked: list[Block]  # those whose rows it has, the main one first
    beside: list[Block] = field(default_factory=list)
    person: int | None = None  # the column that says whose each row is

    @property
    def rows(self) -> int:
        return len(self.texts[0])


def join(book: Book, blocks: Sequence[Block]) -> Joined:
    main = _main(book, blocks)
    rows = np.array(main.rows)
    links = [[Link(main.tab, column, rows)] for column in main.columns]
    texts = [main.texts(at) for at in range(len(main.columns))]
    table = Joined(list(main.grid.header), texts, links, [main])
    others = [block for block in blocks if block is not main and block.values]
    table.person = _person_column(main) if others else None
    for block in sorted(others, key=lambda block: not _same_header(block, main)):
        key = None
        if table.person is not None:
            key = key_column(block, set(texts[table.person]), [table.header[table.person]])
        if (
            key is not None
            and _is_unique(block, key)
            and (len(table.stacked) == 1 or not _same_header(block, main))
        ):
            _add_columns(book, table, block, key)
        elif _same_header(block, main) and not table.beside:
            _add_rows(table, block)
    return table


def key_column(block: Block, ids: Collection[str], names: Sequence[str]) -> int | None:
    """Its column of these people's ids. Small numbers must be headed as ids of people."""
    shares, folded = {}, set(map(fold, names))
    for at, column in enumerate(block.grid.columns):
        own = {text for text in block.texts(at) if fold(text) not in BLANKS}
        known = [text for text in own if text in ids]
        same_name = fold(column.name) in folded
        if same_name or names_a_person(column):
            # A bare "id" may be that of a clinic, in a list of five.
            fits = bool(column.words - {"id"}) or 2 * len(known) >= len(ids)
        else:
            fits = False
        if 2 * len(known) >= len(own) > 0 and (fits or all(map(is_distinctive, known))):
            shares[at] = (len(known) / len(own), same_name, len(known))
    return max(shares, key=shares.__getitem__, default=None)


def _main(book: Book, blocks: Sequence[Block]) -> Block:
    """The largest, unless it lists the people of whom another has several rows each."""
    ranked = sorted(blocks, key=lambda block: (book.tabs[block.tab].hidden, -block.values))
    main = ranked[0]
    if (
        len(ranked) > 1
        and (person := _person_column(main)) is not None
        and _is_unique(main, person)
    ):
        ids, name = set(main.texts(person)), main.grid.header[person]
        for block in ranked[1:]:
            if block.values and len(block.rows) > len(main.rows):
                key = key_column(block, ids, [name])
                covers = key is not None and 2 * len(ids & set(block.texts(key))) >= len(ids)
                if covers and key == _person_column(block):
                    return block
    return main


def _person_column(block: Block) -> int | None:
    people = find_ids(block.grid).people
    return block.grid.columns.index(people[0]) if people else None


def _is_unique(block: Block, column: int) -> bool:
    ids = [text for text in block.texts(column) if text]
    return len(set(ids)) == len(ids)


def _same_header(block: Block, main: Block) -> bool:
    ours, theirs = (list(map(fold, b.grid.header)) for b in (main, block))
    return main.grid.has_header and ours == theirs


def _add_columns(book: Book, table: Joined, block: Block, key: int) -> None:
    assert table.person is not None
    place = {id: at for at, id in enumerate(block.texts(key)) if id}
    picks = [place.get(id, -1) for id in table.texts[table.person]]
    shared = [line for line, at in enumerate(picks) if at >= 0]
    rows, tab = np.array([*block.rows, 0])[picks], book.tabs[block.tab]
    known = {tuple(texts[line] for line in shared): at for at, texts in enumerate(table.texts)}
    for at, column in enumerate(block.columns):
        own, name = [*block.texts(at), ""], block.grid.header[at]
        texts = [own[pick] for pick in picks]
        values = tuple(texts[line] for line in shared)
        twin = table.person if at == key else known.get(values)
        if twin is not None and (
            at == key
            or fold(name) == fold(table.header[twin])
            or len(set(values)) >= _FEWEST_VALUES
        ):
            table.links[twin].append(Link(block.tab, column, rows))
        elif any(cell.formula is None for row in block.rows if (cell := tab.at(row, column))):
            taken = fold(name) in map(fold, table.header)
            table.header.append(f"{name} ({tab.name})" if taken else name)
            table.texts.append(texts)
            table.links.append([Link(block.tab, column, rows)])
    table.beside.append(block)


def _add_rows(table: Joined, block: Block) -> None:
    known = {values: line for line, values in enumerate(zip(*table.texts, strict=True))}
    rows = [0] * table.rows
    own = zip(*map(block.texts, range(len(block.columns))), strict=True)
    for row, values in zip(block.rows, own, strict=True):
        if (line := known.pop(values, None)) is not None:
            rows[line] = row
            continue
        rows.append(row)
        for texts, value in zip(table.texts, values, strict=True):
            texts.append(value)
    for links, column in zip(table.links, block.columns, strict=True):
        links.append(Link(block.tab, column, np.array(rows)))
    table.stacked.append(block)
