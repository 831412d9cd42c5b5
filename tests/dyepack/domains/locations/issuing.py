"""A trail's whole path through the core, with no server."""

import numpy as np

from dyepack import Fingerprinter
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.registry import Leak, read_original, read_panel
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.states import Marks

KEY = bytes(range(32))


class Dataset:
    def __init__(self, data, *, panel=None, protect=None, key=KEY, **options):
        self.source = Source.from_bytes(data.encode() if isinstance(data, str) else data, "trail")
        if panel:
            panel = read_panel(Source.from_bytes(panel, "panel"), ReadOptions()).record
            panel = type(panel).from_bytes(panel.to_bytes())
        protect = Source.from_bytes(protect.encode(), "protect.txt") if protect else None
        read = read_original(Request(self.source, key, ReadOptions(**options), panel, protect))
        self.original = read
        self.markable, self.summary, self.warnings = read.markable, read.summary, read.warnings
        self.layout = load_layout(read.layout.to_record().to_bytes())

    def render(self, states):
        marks = Marks.between(self.markable.original, np.asarray(states, np.int16))
        return b"".join(self.layout.render(self.source, marks))

    def random_states(self, share=0.5, seed=0):
        """Any state at any open point, as the least careful scheme might write."""
        rng = np.random.default_rng(seed)
        sizes = self.markable.model.states
        marked = (rng.random(len(sizes)) < share) & ~self.markable.protected
        return np.where(marked, rng.integers(1, np.maximum(sizes, 2)), 0).astype(np.int16)

    def fingerprinter(self, rate):
        read = self.markable
        return Fingerprinter(read.original, read.model, KEY, rate=rate, protected=read.protected)

    def align(self, leak):
        return Leak(Source.from_bytes(leak, "leak")).align(self.layout)
