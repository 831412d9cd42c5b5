"""Attacks on a table's numbers. Each leak is written as a file, and read back like a real one."""

import csv
import io
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from dyepack.attacks.measurements import MEASUREMENT_ATTACKS, TRANSFORMS
from dyepack.domains.contract import Layout
from dyepack.domains.registry import Leak
from dyepack.domains.tables.cell_edits import values_at
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import MISSING, Marks, States
from dyepack.tabular.formats.registry import open_stored_table, open_table
from dyepack.tabular.roles import Role, role_of
from dyepack.tabular.table import Edits, NewValues, Table

_MOST_FLAGS = 60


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
        After a transform the table is made a model's input, less the share `strength` of its rows.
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
        source = Source.from_bytes(written, self.name)
        if attack in TRANSFORMS:
            source = _as_model_input(
                layout, open_stored_table(source, layout.schema), strength, rng
            )
        found = Leak(source).align(layout)
        return found.graded_states if found else np.full(layout.points, MISSING, np.int16)

    @cached_property
    def _opened(self) -> tuple[OrdinaryLayout, Table]:
        """The layout and the table, parsed from their bytes when first needed."""
        layout = OrdinaryLayout.from_record(Record.from_bytes(self.layout))
        return layout, open_table(Source.from_bytes(self.file, self.name))


def _as_model_input(
    layout: OrdinaryLayout, table: Table, left_out: float, rng: Generator
) -> Source:
    """Return a table as a shuffled CSV file with no header, ids or free text, and one-hot words.

    The share `left_out` of its rows is dropped.
    """
    rows, columns = np.arange(table.rows), list[list[str]]()
    for place, column in enumerate(layout.columns):
        cells, role = table.written(place, rows), role_of(column)
        if role == Role.CATEGORY and not column.amounts and len(column.labels) <= _MOST_FLAGS:
            columns += [[str(int(x == word)) for x in cells] for word in sorted(set(cells))]
        elif role not in (Role.ID, Role.TEXT):
            columns.append(list(cells))
    text, lines = io.StringIO(), list(zip(*columns, strict=True))
    kept = rng.permutation(table.rows)[: max(round((1 - left_out) * table.rows), 1)]
    csv.writer(text).writerows(lines[row] for row in kept.tolist())
    return Source.from_bytes(text.getvalue().encode(), "input.csv")
