"""Attacks on a table's numbers. Each leak is written as a file, and read back like a real one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from dyepack.attacks.measurements import MEASUREMENT_ATTACKS
from dyepack.domains.contract import Layout
from dyepack.domains.registry import Leak
from dyepack.domains.tables.cell_edits import values_at
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import MISSING, Marks, States
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.table import Edits, NewValues, Table


@dataclass(frozen=True, eq=False)
class Measurements:
    """A table whose measurements can be averaged, rounded or given noise.

    It holds its file and its layout as bytes, because it is sent to other processes.
    """

    name: str
    file: bytes = field(repr=False)
    layout: bytes = field(repr=False)

    @classmethod
    def of(cls, layout: Layout, source: Source) -> Measurements | None:
        """Wrap a file for these attacks. Return None unless it is a table with marked numbers."""
        if (
            not isinstance(layout, OrdinaryLayout)
            or not layout.number_formats.keys() - layout.words.keys()
        ):
            return None
        with source.open() as stream:
            return cls(source.name, stream.read(), layout.to_record().to_bytes())

    def leak(self, copies: States, attack: str, strength: float, rng: Generator) -> States:
        """Apply the named attack to the colluders' `copies`, and return the leak's aligned states.

        Every numeric column that marks can move is attacked. Categories are taken from the first
        copy. `strength` is the size of the noise or the digits kept, for the attacks that have one.
        """
        layout, table = self._opened
        marks = [Marks(np.flatnonzero(copy), copy[copy != 0]) for copy in copies]
        edits = [layout.marked(each)[0] for each in marks]
        numeric = sorted(layout.number_formats.keys() - layout.words.keys())
        cells = [x for x in layout.cells(table, marks[0]) if x.column not in numeric]
        for place in numeric:
            held = np.tile(values_at(layout.columns[place]), (len(copies), 1))
            for values, own in zip(held, edits, strict=True):
                for edit in own:
                    if edit.column == place:
                        values[edit.rows] = edit.values
            # A blank, or a word among the numbers, has a key in the place of its value.
            rows = np.flatnonzero(np.abs(held[0]) < 1e100)
            leaked = MEASUREMENT_ATTACKS[attack](held[:, rows], rng, strength)
            cells.append(NewValues(place, rows, [f"{value:.12g}" for value in leaked.tolist()]))
        written = b"".join(table.write(Edits(cells=cells)))
        found = Leak(Source.from_bytes(written, self.name)).align(layout)
        return found.states if found else np.full(layout.points, MISSING, np.int16)

    @cached_property
    def _opened(self) -> tuple[OrdinaryLayout, Table]:
        """The layout and the table, parsed from their bytes when first needed."""
        layout = OrdinaryLayout.from_record(Record.from_bytes(self.layout))
        return layout, open_table(Source.from_bytes(self.file, self.name))
