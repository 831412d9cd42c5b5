"""Read a large VCF or BCF as a fileset, parsing only the rows that are asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from dyepack.domains.genotypes.filesets import packed, sizes
from dyepack.domains.genotypes.filesets.fileset import Fileset, PackedBlock
from dyepack.domains.genotypes.filesets.samples import SampleList
from dyepack.domains.genotypes.filesets.variants import (
    VariantColumns,
    VariantList,
    read_variant_list,
)
from dyepack.domains.genotypes.parsing.bases import PHASED, states_of
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import CellBlock, Offsets, read_cells
from dyepack.domains.genotypes.people.pedigrees import Trios, read_vcf_pedigree, stated_trios
from dyepack.domains.genotypes.vcf import reading as vcf
from dyepack.files.text import TextFile
from dyepack.states import MISSING

_NAMING_COLUMNS = 5
_NAMING_BYTES = 256  # they nearly always lie within so many


class ConvertedText(TextFile):
    """VCF text that is converted from a BCF. This base class spares importing htslib."""

    def without_samples(self) -> Iterator[bytes]:
        """Yield whole lines with only their first eight columns, which is much quicker."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class _Excerpt(TextFile):
    """Some of a file's text. Other lines are blank, so that these keep their numbers."""

    excerpt: Callable[[], Iterator[bytes]]

    def blocks(self) -> Iterator[bytes]:
        return self.excerpt()


class StreamedVcf(Fileset):
    """A VCF or BCF that is too large for memory, and is read again on each pass.

    If `ragged` is a list, bad lines are skipped and their numbers added to it.
    """

    def __init__(self, text: TextFile, ragged: list[int] | None = None) -> None:
        self.text, self.name, self.header = text, text.name, vcf.read_header(text)
        self.is_bcf = isinstance(text, ConvertedText)
        self.format = "BCF" if self.is_bcf else f"VCF {self.header.version}".strip()
        self.sample_list = SampleList(
            len(self.header.samples), self.header.samples if self.header.named else ()
        )
        self.watch: Callable[[CellBlock, Calls], None] | None = None  # is shown what is parsed
        self._ragged = ragged
        self._numbers: Offsets = np.zeros(0, np.int64)  # of each row's line, from 1
        self._line_end = text.newline[-1:]

    def _own_trios(self) -> Trios:
        stated = read_vcf_pedigree(self.text.decode(vcf.meta_lines(self.text, self.header)))
        return stated_trios(stated, self.header.samples)

    def _excerpt(self, blocks: Callable[[], Iterator[bytes]]) -> TextFile:
        """Wrap some of the file's lines, which `blocks` yields, as a text file."""
        return _Excerpt(self.text.source, newline=self.text.newline, excerpt=blocks)

    def _read_variants(self) -> VariantList:
        """Read each row's first columns. A span is offsets in a VCF, and line numbers in a BCF."""
        delimiter, ends, numbers = self.header.delimiter, [np.zeros(1, np.int64)], []

        def first_columns() -> Iterator[bytes]:
            text = self.text
            for block in (
                text.without_samples() if isinstance(text, ConvertedText) else text.blocks()
            ):
                edges = _line_edges(block, self._line_end)
                ends.append(ends[-1][-1] + np.array(edges[1:]))
                lines = (block[a : min(b, a + _NAMING_BYTES)] for a, b in pairwise(edges))
                yield b"".join(_variant_columns(line, delimiter) + self._line_end for line in lines)

        def noting(blocks: Iterator[CellBlock]) -> Iterator[CellBlock]:
            for cells in blocks:
                numbers.append(cells.numbers)
                yield cells

        text = self._excerpt(first_columns)
        blocks = read_cells(text, delimiter, _NAMING_COLUMNS, self.header.lines, self._ragged)
        listing = read_variant_list(
            noting(blocks), VariantColumns(*range(_NAMING_COLUMNS)), self.name, self.text.head
        )
        self._numbers, edges = np.concatenate(numbers), np.concatenate(ends)
        spans = np.stack((self._numbers - 1, self._numbers), axis=1)
        if not self.is_bcf:
            spans = edges[spans] - np.arange(2)
        return replace(listing, variants=replace(listing.variants, spans=spans))

    def blocks(self, rows: Offsets, leaked: bool = False) -> Iterator[PackedBlock]:
        alleles = self.listing.variants.alleles
        # The last row is always parsed, to find a file that is cut short.
        wanted = np.union1d(self._numbers[rows], self._numbers[-1:])
        text = self._excerpt(lambda: self._only_lines(wanted))
        parsed = chain(vcf.read_blocks(text, self.header, self._ragged), [None])
        held: tuple[Offsets, np.ndarray] | None = (rows[:0], np.zeros((0, self.people), np.uint8))
        for batch in self.batches(rows):
            states = np.full((len(batch), self.people), MISSING, np.int8)
            phases = np.zeros_like(states)
            while held is not None:
                found, calls = held
                _, here, there = np.intersect1d(batch, found, True, return_indices=True)
                calls = calls[there]
                states[here] = states_of(calls, alleles[batch[here]])
                if not leaked and (phased := calls & PHASED > 0).any():
                    second_first = calls >> 2 & 3 == alleles[batch[here], 1:]
                    phases[here] = (2 * second_first.view("i1") - 1) * (
                        phased & (states[here] == 1)
                    )
                if len(found) and found[-1] >= batch[-1]:
                    break
                held = self._next_block(parsed)
            yield PackedBlock(batch, packed.pack(states), phases if phases.any() else None)
        if not leaked:
            for _ in parsed:
                pass

    def _next_block(
        self, parsed: Iterator[tuple[CellBlock, Calls] | None]
    ) -> tuple[Offsets, np.ndarray] | None:
        """Return the next parsed block's rows and calls, or None at the end."""
        if (block := next(parsed, None)) is None:
            return None
        if self.watch:
            self.watch(*block)
        return np.searchsorted(self._numbers, block[0].numbers), block[1].calls

    def _only_lines(self, numbers: Offsets) -> Iterator[bytes]:
        """Yield the file's text in chunks, with all but the lines `numbers` made blank."""
        first = 1
        for block in self.text.blocks():
            edges = _line_edges(block, self._line_end)
            lines = [self._line_end] * (len(edges) - 1)
            start, stop = np.searchsorted(numbers, (first, first + len(lines)))
            for at in (numbers[start:stop] - first).tolist():
                lines[at] = block[edges[at] : edges[at + 1]]
            first += len(lines)
            yield b"".join(lines)


def is_large_vcf(text: TextFile) -> bool:
    """Tell whether a diploid VCF has too many genotypes to hold, reading no more than it must."""
    header = vcf.read_header(text)
    rows = sizes.most_held_rows(len(header.samples))
    if rows is None or header.ploidy != 2:
        return False
    lines = header.lines + rows
    for chunk in text.without_samples() if isinstance(text, ConvertedText) else text.chunks():
        lines -= chunk.count(text.newline[-1:])
        if lines < 0:
            return True
    return False


def _line_edges(block: bytes, line_end: bytes) -> list[int]:
    """Return the offset at which each line starts, and at which one more would."""
    edges = [0]
    while edges[-1] < len(block):
        edges.append(block.find(line_end, edges[-1]) + 1 or len(block) + 1)
    return edges


def _variant_columns(start: bytes, delimiter: bytes) -> bytes:
    """Return the first five cells of a line's `start`. Alleles that run past it are <LONG>."""
    cells = start.rstrip(b"\r\n").split(None if delimiter == b" " else delimiter, _NAMING_COLUMNS)
    if len(start) == _NAMING_BYTES and len(cells) <= _NAMING_COLUMNS:
        cells = [*[*cells, b".", b"."][:3], b"<LONG>", b"<LONG>"]
    return delimiter.join(cells[:_NAMING_COLUMNS])
