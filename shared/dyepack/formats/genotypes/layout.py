"""Where a dataset's genotypes lie in its file, and how a copy is written. It loads no JIT."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import groupby
from typing import Self

import numpy as np

from dyepack.formats.contract import Layout, Source
from dyepack.formats.genotypes.points import Points
from dyepack.formats.genotypes.vcf_writing import VcfManner, rewrite_row
from dyepack.formats.text.edits import Edit, apply_edits
from dyepack.formats.text.files import open_text
from dyepack.records import Record
from dyepack.states import Marks


@dataclass(frozen=True)
class GenotypeLayout(Layout):
    points: Points


@dataclass(frozen=True)
class VcfLayout(GenotypeLayout):
    """A span is a row's whole line."""

    kind = "genotypes-vcf"
    manner: VcfManner

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        text = open_text(source)
        return text.pack(apply_edits(text.chunks(), self._edits(marks)))

    def _edits(self, marks: Marks) -> Iterator[Edit]:
        people, rows = np.divmod(marks.points, len(self.points.alleles))
        copies = 2 - marks.states if self.manner.variants_only else marks.states
        changes = np.column_stack((self.points.spans[rows], people, copies))
        changes = changes[np.argsort(changes[:, 0], kind="stable")]
        for (start, stop), row in groupby(map(np.ndarray.tolist, changes), lambda c: c[:2]):
            alt_copies = {person: count for _, _, person, count in row}
            yield Edit(start, stop, partial(rewrite_row, self.manner, start, alt_copies))

    def effects(self, marks: Marks) -> dict[str, float]:
        states = self.points.states
        if len(states) == 1:
            return {}
        people, rows = np.divmod(marks.points, states.shape[1])
        gained = np.bincount(rows, marks.states - states[people, rows], states.shape[1])
        shifts = np.abs(gained) / (2 * (states >= 0).sum(axis=0))
        return {"largest_allele_frequency_shift": float(shifts.max())}

    def to_record(self) -> Record:
        return Record(self.kind, 1, asdict(self.manner), self.points.to_arrays())

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(1)
        return cls(Points.from_arrays(record.arrays), VcfManner(**record.fields))


LAYOUTS = (VcfLayout,)
