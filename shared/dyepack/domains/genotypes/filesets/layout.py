"""The layouts of PLINK, BGEN and BCF files. They load no JIT."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, RowIndex
from dyepack.domains.genotypes.filesets.fileset import GenotypeEdits, SampleEdits
from dyepack.domains.genotypes.filesets.opening import (
    bcf_text,
    open_binary_fileset,
    require_fileset,
)
from dyepack.domains.genotypes.parsing.bases import Codes, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.layout import DenseLayout, InheritedMarks, WrittenMarks
from dyepack.domains.genotypes.vcf.layout import VcfLayout
from dyepack.files.edits import Edit
from dyepack.files.sources import Source, cut_short
from dyepack.files.text import TextFile
from dyepack.records import Record
from dyepack.states import Marks


@dataclass(frozen=True)
class BinaryLayout(DenseLayout):
    """Makes copies of a PLINK or BGEN fileset. A span starts with the variant's row number."""

    kind = "genotypes-fileset"
    phases: Codes  # a packed bit for each point: the second allele is on the first haplotype

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        fileset = open_binary_fileset(require_fileset(source))
        return fileset.render(self._genotype_edits(marks), SampleEdits())

    def lineup(self, source: Source) -> RowIndex | None:
        return open_binary_fileset(require_fileset(source)).sample_list.lineup()

    def render_arranged(
        self, source: Source, marks: Marks, lineup: RowIndex, arrangement: Arrangement
    ) -> Iterator[bytes]:
        fileset, new = open_binary_fileset(require_fileset(source)), arrangement.ids
        ids = None if new is None else dict(zip(lineup.keys, new, strict=True))
        return fileset.render(self._genotype_edits(marks), SampleEdits(ids, arrangement.order))

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        """Yield the changed genotypes, without phase, and then the fields that they change."""
        fileset, edits = open_binary_fileset(require_fileset(source)), self._genotype_edits(marks)
        true = self._genotype_edits(
            Marks(marks.points, self.points.original[marks.points].astype(np.int16))
        )
        marked = set(edits.rows.tolist())
        labels = {row: label for row, label in enumerate(fileset.labels()) if row in marked}
        names = fileset.sample_list.names or [f"sample {at + 1}" for at in range(fileset.people)]

        def at(row: int, column: str, original: str, copy: str) -> Difference:
            label = labels[row]
            name = f"{label.chromosome}:{label.position}" if label.id in ("", ".") else label.id
            return Difference(f"variant {row + 1}", name, column, original, copy)

        for row, person, *states in zip(
            *(x.tolist() for x in (edits.rows, edits.people, true.states, edits.states)),
            strict=True,
        ):
            alleles = labels[row].first, labels[row].second
            yield at(row, names[person], *(f"{alleles[x // 2]}/{alleles[x > 0]}" for x in states))
        for row, whose, field, original, copy in fileset.field_changes(edits):
            yield at(row, field if whose is None else f"{names[whose]} {field}", original, copy)

    def _genotype_edits(self, marks: Marks) -> GenotypeEdits:
        """Turn marks into edits, sorted by the file's rows."""
        people, rows = self.points.cells(marks.points)
        rows = self.points.spans[rows, 0]
        order = np.argsort(rows, kind="stable")
        return GenotypeEdits(
            rows[order],
            people[order],
            marks.states[order].astype(np.int8),
            self._phase_bits(marks.points)[order],
        )

    def _phase_bits(self, points: Offsets) -> Mask:
        """Flag the points at which a new second allele goes on the first haplotype."""
        return self.phases[points >> 3] >> (7 - (points & 7)) & 1 > 0

    def written(self, source: Source, marks: Marks) -> WrittenMarks:
        return WrittenMarks(self._phase_bits(marks.points))

    def inheriting(self, marks: InheritedMarks) -> Self:
        phases = np.unpackbits(self.phases)
        if marks.second_first is not None:
            phases[marks.points] = marks.second_first
        return replace(self, phases=np.packbits(phases))

    def to_record(self) -> Record:
        return self.record({}, phases=self.phases)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        return cls(cls.opened(record)[0], record.arrays["phases"])


@dataclass(frozen=True)
class BcfLayout(VcfLayout):
    """Makes copies of a BCF. A span starts with the number of the row's line, from 0.

    Offsets would not do: a later htslib may spell a number at another length.
    """

    kind = "genotypes-bcf"

    def text(self, source: Source) -> TextFile:
        return bcf_text(require_fileset(source))

    def edited(self, text: TextFile, edits: Iterable[Edit]) -> Iterator[bytes]:
        remaining, first = iter(edits), 0
        edit = next(remaining, None)
        for block in text.blocks():
            lines = block.split(b"\n")
            while edit and edit.start < first + len(lines) - 1:
                at, new = edit.start - first, edit.replacement
                lines[at] = new(lines[at]) if callable(new) else new
                edit = next(remaining, None)
            first += len(lines) - 1
            yield b"\n".join(lines)
        if edit:
            raise cut_short(text.name)
