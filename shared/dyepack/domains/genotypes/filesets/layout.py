"""The layout of a PLINK or BGEN fileset, which is patched in binary form. It loads no JIT."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, Lineup
from dyepack.domains.genotypes.filesets.fileset import Patches, Recasting
from dyepack.domains.genotypes.filesets.opening import members_of, open_patched
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.layout import Inherited, Mask, TextLayout, Written
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import Marks


@dataclass(frozen=True)
class PatchedLayout(TextLayout):
    """A span starts with the row's number in the file."""

    kind = "genotypes-fileset"
    phases: Codes  # a packed bit for each point: the second allele is on the first haplotype

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        return open_patched(members_of(source)).render(self._patches(marks), Recasting())

    def lineup(self, source: Source) -> Lineup | None:
        return open_patched(members_of(source)).roll.lineup()

    def render_arranged(
        self, source: Source, marks: Marks, lineup: Lineup, arrangement: Arrangement
    ) -> Iterator[bytes]:
        ids = (
            None if arrangement.ids is None else dict(zip(lineup.ids, arrangement.ids, strict=True))
        )
        recasting = Recasting(ids, arrangement.order)
        return open_patched(members_of(source)).render(self._patches(marks), recasting)

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        """The calls first, and then what follows from them. A call is spelt without its phase."""
        fileset, patches = open_patched(members_of(source)), self._patches(marks)
        true = self._patches(
            Marks(marks.points, self.points.original[marks.points].astype(np.int16))
        )
        marked = set(patches.rows.tolist())
        labels = {row: label for row, label in enumerate(fileset.labels()) if row in marked}
        names = fileset.roll.names or [f"sample {at + 1}" for at in range(fileset.people)]

        def at(row: int, column: str, original: str, copy: str) -> Difference:
            label = labels[row]
            name = f"{label.chromosome}:{label.position}" if label.id in ("", ".") else label.id
            return Difference(f"variant {row + 1}", name, column, original, copy)

        for row, person, *states in zip(
            *(x.tolist() for x in (patches.rows, patches.people, true.states, patches.states)),
            strict=True,
        ):
            alleles = labels[row].first, labels[row].second
            yield at(row, names[person], *(f"{alleles[x // 2]}/{alleles[x > 0]}" for x in states))
        for row, whose, field, original, copy in fileset.consequences(patches):
            yield at(row, field if whose is None else f"{names[whose]} {field}", original, copy)

    def _patches(self, marks: Marks) -> Patches:
        people, rows = self.points.cells(marks.points)
        rows = self.points.spans[rows, 0]
        order = np.argsort(rows, kind="stable")
        return Patches(
            rows[order],
            people[order],
            marks.states[order].astype(np.int8),
            self._second_first(marks.points)[order],
        )

    def _second_first(self, points: Offsets) -> Mask:
        return self.phases[points >> 3] >> (7 - (points & 7)) & 1 > 0

    def written(self, source: Source, marks: Marks) -> Written:
        return Written(self._second_first(marks.points))

    def inheriting(self, marks: Inherited) -> Self:
        phases = np.unpackbits(self.phases)
        if marks.second_first is not None:
            phases[marks.points] = marks.second_first
        return replace(self, phases=np.packbits(phases))

    def to_record(self) -> Record:
        return self.record({}, phases=self.phases)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(cls.opened(record)[0], record.arrays["phases"])
