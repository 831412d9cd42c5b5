"""Read a table and mark it without a scheme, so that every state that it offers gets tried."""

import numpy as np

from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import read_original
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.states import Marks
from tests.dyepack.domains.sequences.conversions import as_csv


class Marked:
    def __init__(self, table, column, panel=None, protect=None, **options):
        self.source = Source.from_bytes(
            table if isinstance(table, bytes) else as_csv(table), "t.csv"
        )
        listing = None if protect is None else Source.from_bytes(protect, "ids.txt")
        options = ReadOptions(column=column, **options)
        read = read_original(Request(self.source, bytes(16), options, panel, listing))
        self.markable, self.summary, self.warnings = read.markable, read.summary, read.warnings
        self.layout = load_layout(read.layout.to_record().to_bytes())

    @property
    def sequence(self):
        """The values in the order of their points."""
        return [self.layout.labels[value] for value in self.layout.values.ravel()]

    def states(self, share=1.0, shift=1):
        """The original, with this share of its markable points moved on to another state."""
        states = self.markable.original.copy()
        chosen = ~self.markable.protected & (np.random.default_rng(0).random(len(states)) < share)
        states[chosen] = (states[chosen] + shift) % self.markable.model.states[chosen]
        return states

    def copy(self, share=1.0, shift=1):
        marks = Marks.between(self.markable.original, self.states(share, shift))
        return b"".join(self.layout.render(self.source, marks))
