"""A leak that is read as one table or several."""

from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Aligner, Alignment, Layout, Tokens
from dyepack.domains.sequences.alignment import align_sequences
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.tables.alignment import align_on_any_scale, align_ordinary
from dyepack.domains.tables.diagnostics import why_not_understood
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.overlap import tokens_of
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_tables
from dyepack.wording import counted


class LeakAligner(Aligner):
    def __init__(self, leak: Source) -> None:
        tables = open_tables(leak)
        self._sheets = [
            [column if table.has_header else replace(column, name="") for column in table.columns]
            for table in tables
        ]
        self._text = leak if tables[0].is_text else None
        largest = max(tables, key=lambda table: table.rows * len(table.header))
        size = f"{counted(largest.rows, 'row')} and {counted(len(largest.header), 'column')}"
        several = f"{len(tables)} tables, the largest" if len(tables) > 1 else "a table"
        self.read_as = f"{several} of {size}"

    def align(self, layout: Layout) -> Alignment | None:
        if isinstance(layout, OrdinaryLayout):
            found = [align_on_any_scale(align_ordinary, layout, x) for x in self._sheets]
        else:
            assert isinstance(layout, SequenceLayout)
            found = [align_on_any_scale(align_sequences, layout, x) for x in self._sheets]
        fits = [each for each in found if each]
        if not fits:
            return None
        best = max(fits, key=lambda each: (each.resembles, each.points_matched))
        # A table may have been split over several sheets.
        states = best.states
        for other in (each for each in fits if each.resembles and each is not best):
            states = np.where(states >= 0, states, other.states)
        matched = int(np.count_nonzero(states >= 0))
        return replace(
            best, states=states, points_matched=matched, whole=best.whole and len(found) == 1
        )

    def why_not_understood(self) -> str | None:
        return why_not_understood(self._text, [c for columns in self._sheets for c in columns])

    def tokens(self) -> Tokens:
        return np.concatenate([tokens_of(columns) for columns in self._sheets])
