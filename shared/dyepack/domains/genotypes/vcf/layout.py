"""Make copies of a VCF. This module loads no JIT."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Self

import numpy as np

from dyepack.domains.contract import Arrangement, Difference, RowIndex
from dyepack.domains.differences.lines import between_lines
from dyepack.domains.genotypes.parsing.bases import Codes, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets, cells_of
from dyepack.domains.genotypes.parsing.previous_values import PreviousValues, record_values
from dyepack.domains.genotypes.variants.layout import DenseLayout, InheritedMarks, WrittenMarks
from dyepack.domains.genotypes.vcf.arranging import index_vcf_samples, rename_and_reorder
from dyepack.domains.genotypes.vcf.reading import FIRST_SAMPLE, FORMAT, read_header
from dyepack.domains.genotypes.vcf.samples import fields_of
from dyepack.domains.genotypes.vcf.writing import CallEdit, VcfStyle, rewrite_row
from dyepack.files.edits import Edit, apply_edits
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.records import Record
from dyepack.states import Marks

_FIXED_COLUMNS = ("CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT")


@dataclass(frozen=True)
class VcfLayout(DenseLayout):
    """Makes copies of a VCF. A span is a row's whole line."""

    kind = "genotypes-vcf"
    manner: VcfStyle  # the file's style, under the name that released programs pass it by
    phases: Codes  # a packed bit for each point: the second allele is on the first haplotype

    @property
    def state_count(self) -> int:
        return self.points.ploidy + (not self.manner.variants_only)

    def text(self, source: Source) -> TextFile:
        """Open the registered file as the text of a VCF."""
        return open_text(source)

    def edited(self, text: TextFile, edits: Iterable[Edit]) -> Iterator[bytes]:
        """Yield the file's content with `edits` made, each of which covers one row's span."""
        return apply_edits(text.chunks(), edits)

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        text = self.text(source)
        return text.pack(self._marked(text, marks))

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        text, delimiter = self.text(source), self.manner.delimiter.encode()
        return between_lines(
            text,
            self._marked(text, marks),
            partial(cells_of, delimiter=delimiter, columns=self.manner.columns),
            (*_FIXED_COLUMNS, *read_header(text).samples),
            lambda cells: b":".join(cells[:2]) if cells[2] == b"." else cells[2],
        )

    def lineup(self, source: Source) -> RowIndex:
        return index_vcf_samples(self.text(source))

    def render_arranged(
        self, source: Source, marks: Marks, lineup: RowIndex, arrangement: Arrangement
    ) -> Iterator[bytes]:
        text = self.text(source)
        return text.pack(rename_and_reorder(text, self._marked(text, marks), lineup, arrangement))

    def units(self, people: Offsets) -> Offsets:
        return people + self.manner.first_person

    def _marked(self, text: TextFile, marks: Marks) -> Iterator[bytes]:
        """Yield the file's content with the marks written in."""
        edits = (
            Edit(start, stop, partial(rewrite_row, self.manner, start, changes))
            for start, stop, _, changes in self._marked_rows(marks)
        )
        return self.edited(text, edits)

    def _marked_rows(self, marks: Marks) -> Iterator[tuple[int, int, list[int], list[CallEdit]]]:
        """Yield each marked row's start and stop, its marks' indexes, and what they write."""
        people, rows = self.points.cells(marks.points)
        copies, alt_first = marks.states, self._phase_bits(marks.points)
        if self.manner.variants_only:
            copies, alt_first = self.points.ploidy - copies, ~alt_first
        places = np.arange(len(marks))
        table = np.column_stack(
            (self.points.spans[rows], places, marks.points, people, copies, alt_first)
        )
        table = table[np.argsort(table[:, 0], kind="stable")]
        for (start, stop), group in groupby(map(np.ndarray.tolist, table), lambda c: c[:2]):
            row = list(group)
            changes = [CallEdit(c[4], c[5], c[6], self.precedents.get(c[3])) for c in row]
            yield start, stop, [c[2] for c in row], changes

    def _phase_bits(self, points: Offsets) -> Mask:
        """Flag the points at which a new second allele goes on the first haplotype."""
        return self.phases[points >> 3] >> (7 - (points & 7)) & 1 > 0

    def names(self, source: Source) -> Sequence[str]:
        if self.points.samples:
            return self.points.samples
        header, first = read_header(self.text(source)), self.manner.first_person
        return header.samples[first : first + self.points.people] if header.named else ()

    def written(self, source: Source, marks: Marks) -> WrittenMarks:
        precedents: dict[int, PreviousValues] = {}
        delimiter, first = self.manner.delimiter.encode(), FIRST_SAMPLE + self.manner.first_person

        def note(start: int, places: list[int], changes: list[CallEdit], line: bytes) -> bytes:
            before, after = (
                [cell.decode("latin-1") for cell in cells_of(row, delimiter, self.manner.columns)]
                for row in (line, rewrite_row(self.manner, start, changes, line))
            )
            for place, change in zip(places, changes, strict=True):
                cells = (row[first + change.person] for row in (before, after))
                precedents[place] = record_values(*(fields_of(before[FORMAT], c) for c in cells))
            return b""

        if len(marks) and (self.manner.has_choices or self.precedents):
            edits = (
                Edit(start, stop, partial(note, start, places, changes))
                for start, stop, places, changes in self._marked_rows(marks)
            )
            for _ in self.edited(self.text(source), edits):
                pass
        return WrittenMarks(self._phase_bits(marks.points), precedents)

    def inheriting(self, marks: InheritedMarks) -> Self:
        phases = np.unpackbits(self.phases)
        if marks.second_first is not None:
            phases[marks.points] = marks.second_first
        precedents = {**self.precedents, **marks.precedents}
        return replace(self, phases=np.packbits(phases), precedents=precedents)

    def to_record(self) -> Record:
        return self.record(vars(self.manner), phases=self.phases)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        points, precedents, manner = cls.opened(record)
        return cls(points, VcfStyle(**manner), record.arrays["phases"], precedents=precedents)
