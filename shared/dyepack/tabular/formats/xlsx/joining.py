"""Several sheets of data as one table.

A sheet that has a row for each person adds its columns to that person's rows. A sheet with the same
columns adds its rows. A column or a row that only repeats another is the same one, in two places.
A dialect stores which sheets join, and relies on these rules to join them in the same way again.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from dyepack.tabular.columns import Rows, fold
from dyepack.tabular.formats.xlsx.blocks import Block
from dyepack.tabular.formats.xlsx.book import Book

_FEWEST_VALUES = 3  # different ones, before two columns that agree are taken for one


class Location(NamedTuple):
    """Where a column of the table lies on one sheet."""

    sheet: int
    column: int
    rows: Rows  # for each of the table's first rows: the sheet's row, or 0 if it has none


class JoinedSheets:
    """A table that starts as the `main` block, and grows as other blocks are added to it."""

    def __init__(self, blocks: Sequence[Block], main: Block, person: int | None) -> None:
        self.blocks = blocks  # every sheet's, whether it joins or not
        self.header, self.texts = list(main.header), [list(texts) for texts in main.texts]
        self.locations = [[Location(main.sheet, c, np.array(main.rows))] for c in main.columns]
        self.stacked = [main]  # the blocks that give rows
        self.beside: dict[Block, int] = {}  # those that give columns, each with its column of ids
        self._person = person  # the main block's column of people's ids

    def add_rows(self, block: Block) -> None:
        """Append the rows of a block with the same columns, but for those the table has."""
        known = {values: line for line, values in enumerate(zip(*self.texts, strict=True))}
        rows = [0] * len(self.texts[0])
        for row, values in zip(block.rows, zip(*block.texts, strict=True), strict=True):
            if (line := known.pop(values, None)) is not None:
                rows[line] = row
                continue
            rows.append(row)
            for texts, value in zip(self.texts, values, strict=True):
                texts.append(value)
        for locations, column in zip(self.locations, block.columns, strict=True):
            locations.append(Location(block.sheet, column, np.array(rows)))
        self.stacked.append(block)

    def add_columns(self, block: Block, key: int) -> None:
        """Add the columns of a block that has one row for each id in its column `key`."""
        assert self._person is not None
        row_of = {id: at for at, id in enumerate(block.texts[key]) if id}
        picks = [row_of.get(id, -1) for id in self.texts[self._person]]
        shared = [line for line, at in enumerate(picks) if at >= 0]
        rows, sheet = np.array([*block.rows, 0])[picks], block.worksheet
        known = {tuple(texts[line] for line in shared): at for at, texts in enumerate(self.texts)}
        for at, (column, name) in enumerate(zip(block.columns, block.header, strict=True)):
            own, location = [*block.texts[at], ""], Location(block.sheet, column, rows)
            texts = [own[pick] for pick in picks]
            values = tuple(texts[line] for line in shared)
            same = self._person if at == key else known.get(values)
            is_sure = at == key or len(set(values)) >= _FEWEST_VALUES
            if same is not None and (is_sure or fold(name) == fold(self.header[same])):
                self.locations[same].append(location)
            elif any(cell.formula is None for row in block.rows if (cell := sheet.at(row, column))):
                is_taken = fold(name) in map(fold, self.header)
                self.header.append(f"{name} ({sheet.name})" if is_taken else name)
                self.texts.append(texts)
                self.locations.append([location])
        self.beside[block] = key

    def to_fields(self) -> dict[str, Any]:
        """Return the blocks, and how they were joined, as JSON values to store."""
        return {
            "blocks": [block.to_fields() for block in self.blocks],
            "person": self._person,
            "stacked": [block.sheet for block in self.stacked],
            "beside": [[block.sheet, key] for block, key in self.beside.items()],
        }

    @classmethod
    def from_fields(cls, book: Book, fields: Mapping[str, Any]) -> Self:
        """Join a workbook's sheets again, as what `to_fields` returned says."""
        blocks = {each["sheet"]: Block.from_fields(book, each) for each in fields["blocks"]}
        main, *stacked = (blocks[sheet] for sheet in fields["stacked"])
        joined = cls(list(blocks.values()), main, fields["person"])
        for block in stacked:
            joined.add_rows(block)
        for sheet, key in fields["beside"]:
            joined.add_columns(blocks[sheet], key)
        return joined
