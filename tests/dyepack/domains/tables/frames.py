"""Ordinary tables as data frames of text, marked at every point with no scheme."""

import io

import numpy as np
import pandas as pd

from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import Leak, read_original
from dyepack.domains.stored import load_layout
from dyepack.domains.tables.examples import visits
from dyepack.files.sources import Source
from dyepack.states import Marks


def frame(data, **manner):
    return pd.read_csv(io.BytesIO(data), dtype=str, keep_default_na=False, **manner)


def as_bytes(table, **manner):
    return table if isinstance(table, bytes) else table.to_csv(index=False, **manner).encode()


def clinic(rows=600, seed=0):
    header, *body = visits(rows, seed)
    return pd.DataFrame(body, columns=header)


def with_ids(rows=600, **columns):
    """Each column is a function of a generator and the number of rows."""
    rng = np.random.default_rng(0)
    made = {name: make(rng, rows) for name, make in columns.items()}
    return pd.DataFrame({"id": [f"R{row}" for row in range(rows)], **made})


def normal(mean, deviation, decimals):
    return lambda rng, rows: rng.normal(mean, deviation, rows).round(decimals)


class Marked:
    def __init__(self, table, protect=None, **options):
        self.data = as_bytes(table)
        self.source = Source.from_bytes(self.data, "t.csv")
        listing = protect and Source.from_bytes(protect, "ids.txt")
        read = read_original(Request(self.source, bytes(16), ReadOptions(**options), None, listing))
        self.free, self.warnings = ~read.markable.protected, read.warnings
        self.roles = {column.name: column for column in read.summary.columns}
        self.layout = load_layout(read.layout.to_record().to_bytes())

    def states(self, share=1.0, seed=0):
        chosen = np.random.default_rng(seed).random(len(self.free)) < share
        return (self.free & chosen).astype(np.int16)

    def copy(self, share=1.0, seed=0):
        marks = Marks.between(np.zeros(len(self.free), np.int16), self.states(share, seed))
        return b"".join(self.layout.render(self.source, marks))

    def both(self, **manner):
        """The original and the copy with every mark."""
        return frame(self.data, **manner), frame(self.copy(), **manner)

    def changed(self):
        """The share of each column's cells."""
        old, new = self.both()
        return (old != new).mean()

    def align(self, leak, **manner):
        return Leak(Source.from_bytes(as_bytes(leak, **manner))).align(self.layout)
