"""What both PLINK formats share: their list of variants, and how a copy is made.

The list is a .bim, or a .pvar, whose INFO must follow the marks.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from compression import zstd
from functools import cached_property

import numpy as np

from dyepack.domains.genotypes.filesets.doses import Floats
from dyepack.domains.genotypes.filesets.fileset import (
    BinaryFileset,
    FieldChange,
    GenotypeEdits,
    SampleEdits,
    VariantLabel,
)
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.samples import SampleFile, read_sample_file
from dyepack.domains.genotypes.filesets.variants import (
    VariantColumns,
    VariantList,
    read_variant_list,
)
from dyepack.domains.genotypes.parsing.bases import AltCounts
from dyepack.domains.genotypes.parsing.cells import CellBlock, Offsets, cells_of, read_cells
from dyepack.domains.genotypes.vcf import info as vcf_info
from dyepack.domains.genotypes.vcf.info import parse_info
from dyepack.domains.genotypes.vcf.statistics import RowStatistics, detect_formulas, follow_formulas
from dyepack.errors import InputError
from dyepack.files.archives import decompress
from dyepack.files.edits import Edit, apply_edits
from dyepack.files.encodings import archive_format
from dyepack.files.sources import Source, read_start, require_held
from dyepack.files.text import open_text

_FREQUENCIES = {"AF", "MLEAF", "MAF"}
_ROWS_TO_STUDY, _GENOTYPES_TO_STUDY = 200, 2_000_000
_NAMES = (b"CHROM", b"POS", b"ID", b"REF", b"ALT")
# By the number of columns.
_BIM = {5: VariantColumns(0, 2, 1, 4, 3), 6: VariantColumns(0, 3, 1, 5, 4)}


class ArrayRowStatistics(RowStatistics):
    """A row's statistics from arrays. `halves` is the haplotypes' dosages, as (people, 2)."""

    def __init__(self, states: AltCounts, halves: Floats | None = None) -> None:
        super().__init__("", (), 2)
        self._states, self._halves = states, halves

    @cached_property
    def tally(self) -> dict[str, float]:
        none, one, two = (int(np.count_nonzero(self._states == state)) for state in range(3))
        return vcf_info.info_counts(one + 2 * two, 2 * (none + one + two), one, two)

    @cached_property
    def dosages(self) -> np.ndarray:
        dosages = self._states if self._halves is None else self._halves.sum(axis=1)
        return dosages[dosages >= 0]

    def haplotype_r2(self) -> float:
        if self._halves is None:
            return math.nan
        return self._of_expected(float(np.var(self._halves[self._halves >= 0])), 1)


class InfoUpdater:
    """Keeps a .pvar's INFO cells true as the genotypes of a copy are changed."""

    def __init__(self, infos: list[str], studied: Sequence[tuple[int, ArrayRowStatistics]]) -> None:
        """`infos` is every row's INFO cell, and is changed in place.

        `studied` pairs some rows' numbers with their statistics, to show how INFO was worked out.
        """
        self.infos = infos
        stated = [(vcf_info.parse_info(infos[at]), row) for at, row in studied]
        self._formulas = detect_formulas(stated)
        self._format = vcf_info.frequency_format_of(
            [
                (info[key], row.tally[key])
                for info, row in stated
                for key in info.keys() & _FREQUENCIES
                if vcf_info.states_value(info[key], row.tally[key])
            ]
        )

    def add(self, at: int, before: ArrayRowStatistics, after: ArrayRowStatistics) -> None:
        """Update the INFO of row `at`, whose genotypes changed from `before` to `after`."""
        if (info := self.infos[at]) != ".":
            recounted = vcf_info.recount(info, before.tally, after.tally, self._format)
            self.infos[at] = follow_formulas(recounted, info, self._formulas, before, after)


class PlinkSet(BinaryFileset):
    """The base of both PLINK formats, which rewrites their lists of variants and samples."""

    sample_list: SampleFile

    def __init__(self, members: FilesetFiles) -> None:
        self.members, self.name = members, members.main.name
        self.sample_list = read_sample_file(members.files["samples"])
        self.variant_file = VariantFile(members.files["variants"])

    def render(self, edits: GenotypeEdits, sample_edits: SampleEdits) -> Iterator[bytes]:
        updater = self._info_updater() if self.variant_file.has_info else None
        changed: dict[str, Iterable[bytes]] = {
            "main": self._render_main(edits, sample_edits, updater)
        }
        if updater:
            is_part = sample_edits.count(self.people) < self.people
            infos = map(vcf_info.without_sums, updater.infos) if is_part else updater.infos
            changed["variants"] = self.variant_file.with_infos(infos)
        if sample_edits.changes:
            changed["samples"] = self.sample_list.rewrite(sample_edits.ids, sample_edits.order)
        return self.members.pack(changed)

    def labels(self) -> Iterator[VariantLabel]:
        return self.variant_file.labels()

    def field_changes(self, edits: GenotypeEdits) -> Iterator[FieldChange]:
        if not self.variant_file.has_info:
            return
        updater = self._info_updater()
        before = list(updater.infos)
        for _ in self._render_main(edits, SampleEdits(), updater):
            pass
        for row in np.unique(edits.rows).tolist():
            old, new = parse_info(before[row]), parse_info(updater.infos[row])
            changed = (key for key in old if old[key] != new[key])
            yield from (FieldChange(row, None, f"INFO/{x}", old[x], new[x]) for x in changed)

    def _info_updater(self) -> InfoUpdater:
        """Return an updater of the .pvar's INFO, which learns its formulas from some rows."""
        rows = np.flatnonzero(self.listing.variants.writable)
        rows = rows[:: len(rows) // min(_GENOTYPES_TO_STUDY // self.people + 5, _ROWS_TO_STUDY) + 1]
        studied = zip(rows.tolist(), self._statistics(rows), strict=True)
        return InfoUpdater(self.variant_file.infos(), list(studied))

    def _statistics(self, rows: Offsets) -> list[ArrayRowStatistics]:
        """Return the statistics of each of these rows."""
        return [ArrayRowStatistics(states) for states in self.part(None, rows)]

    @abstractmethod
    def _render_main(
        self, edits: GenotypeEdits, sample_edits: SampleEdits, updater: InfoUpdater | None
    ) -> Iterator[bytes]:
        """Yield a copy's main file, and report each changed row to `updater`."""


class VariantFile:
    """A .bim, .pvar or .pvar.zst file."""

    def __init__(self, source: Source) -> None:
        self._compressed = archive_format(read_start(source, 512)) == "Zstandard"
        self._text = text = open_text(_unpacked(source) if self._compressed else source)
        header, row = b"", b""
        for line in (line for block in text.blocks() for line in block.splitlines()):
            if line.upper().startswith(b"#CHROM"):
                header = line[1:].upper()
            elif line.strip() and not line.startswith(b"#"):
                row = line
                break
        self._delimiter = b"\t" if b"\t" in row.strip() else b" "
        names = header.split()
        self._width = max(len(cells_of(row, self._delimiter)), len(names))
        self._info = names.index(b"INFO") if b"INFO" in names else None
        if names and set(_NAMES) <= set(names):
            self._columns = VariantColumns(*map(names.index, _NAMES))
        elif not names and self._width in _BIM:
            self._columns = _BIM[self._width]
        else:
            raise InputError(
                f"{source.name} is not a list of variants. A .bim has a chromosome, an id, "
                "centimorgans, a position and two alleles, parted by spaces or tabs. A .pvar has "
                "#CHROM, POS, ID, REF and ALT."
            )

    @property
    def has_info(self) -> bool:
        """Whether the file has an INFO column, which marks may have to change."""
        return self._info is not None

    def read(self) -> VariantList:
        """Parse every variant in the file."""
        return read_variant_list(self._blocks(), self._columns, self._text.name, self._text.head)

    def _blocks(self) -> Iterator[CellBlock]:
        """Yield the file's cells, many lines at a time."""
        return read_cells(self._text, self._delimiter, self._width)

    def labels(self) -> Iterator[VariantLabel]:
        """Yield each variant's id, position and alleles as text."""
        columns = self._columns
        wanted = (columns.id, columns.chromosome, columns.position, columns.first, columns.second)
        for cells in self._blocks():
            texts = (cells.texts(np.arange(len(cells)), column) for column in wanted)
            yield from (
                VariantLabel(*map(self._text.decode, row)) for row in zip(*texts, strict=True)
            )

    def infos(self) -> list[str]:
        """Return every row's INFO cell."""
        assert self._info is not None
        columns = (cells.texts(np.arange(len(cells)), self._info) for cells in self._blocks())
        return [info.decode("latin-1") for column in columns for info in column]

    def with_infos(self, infos: Iterable[str]) -> Iterator[bytes]:
        """Yield the file's bytes with its INFO cells replaced by `infos`, one for each row.

        `infos` is read lazily, so it may still change until the first piece is asked for.
        """
        pieces = self._text.pack(apply_edits(self._text.chunks(), self._edits(infos)))
        if not self._compressed:
            yield from pieces
            return
        compressor = zstd.ZstdCompressor()
        yield from map(compressor.compress, pieces)
        yield compressor.flush()

    def _edits(self, infos: Iterable[str]) -> Iterator[Edit]:
        """Yield the edits that replace each row's INFO cell with its entry in `infos`."""
        at, remaining = self._info, iter(infos)
        for cells in self._blocks():
            spans = np.stack((cells.starts[:, at], cells.stops[:, at]), axis=1) + cells.offset
            for (start, stop), info in zip(spans.tolist(), remaining, strict=False):
                yield Edit(start, stop, info.encode("latin-1"))


def _unpacked(source: Source) -> Source:
    """Decompress a .pvar.zst into memory, within the limit on what may be held."""
    pieces, size = [], 0
    for piece in decompress(source, "Zstandard"):
        pieces.append(piece)
        size += len(piece)
        require_held(size, source)
    return Source.from_bytes(b"".join(pieces), source.name)
