"""A table whose cells each have a type of their own, as in JSON and SQLite. It is held as text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.tabular.columns import Mask, Rows
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.labels import Labels
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import Edits, NewValues, Table


class UntypedTable(ArrowTable):
    """Every row is data, and a copy is made by changing single cells of the file."""

    def __init__(self, name: str, format: str, header: Sequence[str], columns: Sequence[Labels]):
        names = list(Labels.of(header))
        data = pa.table([column.array for column in columns], names=names)
        super().__init__(name, format, data, Dialect(self.format_name, names, True))

    def column_type(self, index: int) -> str:
        return Table.column_type(self, index)

    def changes(self, edits: Edits, are_text: Callable[[int, Rows], Mask]) -> Iterator[NewValues]:
        """Yield the cells whose text differs in a copy: those edited, and those that mention ids.

        `are_text` flags which of a column's rows hold strings. No number is taken to mention an id.
        """
        copy = self.edited(replace(edits, order=None))
        for column, both in enumerate(zip(self.data.columns, copy.columns, strict=True)):
            old, new = (Labels(texts.combine_chunks()) for texts in both)
            differing = pc.indices_nonzero(pc.not_equal(old.array, new.array))
            if not len(differing):
                continue
            rows = np.from_dlpack(differing).astype(np.int64)
            is_changed = are_text(column, rows) & (self.column_type(column) == "text")
            for edited in (cells for cells in edits.cells if cells.column == column):
                is_changed |= np.isin(rows, edited.rows)
            rows = rows[is_changed]
            yield NewValues(column, rows, [*map(_padded_like, new.at(rows), old.at(rows))])


def _padded_like(new: str, old: str) -> str:
    """Give a new value the spaces that stand around the old one."""
    before, value, after = old.partition(old.strip() or "\0")
    return before + new.strip() + after if value and (before or after) else new
