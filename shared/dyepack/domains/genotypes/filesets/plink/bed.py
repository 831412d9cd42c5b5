"""PLINK 1's .bed: three bytes, then a row of packed genotypes for each variant.

It is read and patched in place, so a copy differs from the original in a few bits and no more.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from dyepack.domains.contract import SizedCopy
from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.fileset import GenotypeEdits, PackedBlock, SampleEdits
from dyepack.domains.genotypes.filesets.plink.sets import ArrayRowStatistics, InfoUpdater, PlinkSet
from dyepack.domains.genotypes.filesets.variants import VariantList
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES, cut_short, size_of

START = b"\x6c\x1b\x01"
_GENOTYPES_AT_ONCE = 1 << 25
_WORTH_A_SEEK = 1 << 16  # bytes
_ROWS_TO_TELL = 200
_BYTES_TO_TELL = 64  # at the end of each of those rows
_FEWEST_OTHERS = 10  # samples, to judge an allele's frequency by
_RARE = 0.15


class Bed(PlinkSet):
    """A PLINK 1 fileset."""

    format = "PLINK 1"

    @property
    def _width(self) -> int:
        """The bytes in one variant's row."""
        return packed.row_bytes(self.people)

    def _read_variants(self) -> VariantList:
        listing = self.variant_file.read()
        count, size = len(listing.variants), size_of(self.members.main) - len(START)
        variants, samples = (self.members.files[role].name for role in ("variants", "samples"))
        if size != count * self._width:
            if size % count == 0:
                cause = f"{samples} seems to be of another fileset, or cut short."
            elif size % self._width == 0:
                cause = (
                    f"{variants} seems to be of another fileset, or one of the two is cut short."
                )
            else:
                cause = f"Was {self.name} cut short?"
            raise InputError(
                f"{self.name} has {size + len(START):,} bytes, but the {count:,} variants of "
                f"{variants} and the {self.people:,} samples of {samples} need "
                f"{count * self._width + len(START):,}. {cause}"
            )
        if count >= _ROWS_TO_TELL and self._is_off_by_a_few(count):
            raise InputError(
                f"{samples} lists {self.people:,} samples, but {self.name} seems to hold a few "
                "more or fewer. Give the list that it was made with. If this is that list, "
                "convert the fileset with plink2 --make-pgen."
            )
        return listing

    def _is_off_by_a_few(self, count: int) -> bool:
        """Tell whether the .fam lists up to three samples too many or too few.

        The file's size cannot tell, since four samples share a byte and each row ends in padding.
        `count` is the number of variants.
        """
        rows = np.arange(_ROWS_TO_TELL) * count // _ROWS_TO_TELL
        tails = np.concatenate([block.packed[:, -_BYTES_TO_TELL:] for block in self.blocks(rows)])
        states = packed.unpack(tails, 4 * tails.shape[1])
        last = states.shape[1] - 1 - -self.people % 4
        padding = states[:, last + 1 :]
        if (padding != padding[0]).any():
            return True
        # Padding reads as two copies of A1, and so may a real sample at every variant where A1 is
        # common. Nobody has two copies at dozens of variants where it is rare.
        if self.people % 4 == 1 or last < _FEWEST_OTHERS or (states[:, last] != 2).any():
            return False
        others = states[:, :last]
        is_rare = others.clip(0).sum(axis=1) < 2 * _RARE * (others >= 0).sum(axis=1)
        return bool(is_rare.sum() >= _ROWS_TO_TELL // 5)

    def blocks(self, rows: Offsets, leaked: bool = False) -> Iterator[PackedBlock]:
        with self.members.main.open() as stream:
            for batch in self.batches(rows, _GENOTYPES_AT_ONCE):
                gaps = np.flatnonzero((np.diff(batch) - 1) * self._width > _WORTH_A_SEEK) + 1
                gaps = np.union1d(gaps, np.flatnonzero(np.diff(batch * self._width >> 24)) + 1)
                parts = []
                for run in np.split(batch, gaps):
                    read = self._read_rows(stream, int(run[0]), int(run[-1]) + 1)
                    parts.append(read if len(read) == len(run) else read[run - run[0]])
                yield PackedBlock(batch, parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _read_rows(self, stream: Any, first: int, stop: int) -> Codes:
        """Read the packed rows from `first` up to `stop`."""
        rows = np.empty((stop - first, self._width), np.uint8)
        stream.seek(len(START) + first * self._width)
        if stream.readinto(rows.reshape(-1).data) < rows.size:
            raise cut_short(self.name)
        return rows

    def render(self, edits: GenotypeEdits, sample_edits: SampleEdits) -> Iterator[bytes]:
        render = partial(super().render, edits, sample_edits)
        if self.variant_file.has_info:
            return render()
        samples = self.sample_list.rewrite(sample_edits.ids, sample_edits.order)
        sizes = {"samples": sum(map(len, samples))} if sample_edits.changes else {}
        if (count := sample_edits.count(self.people)) < self.people:
            rows = (size_of(self.members.main) - len(START)) // self._width
            sizes["main"] = len(START) + rows * packed.row_bytes(count)
        return _SizedBedCopy(render, self.members.packed_size(sizes))

    def _render_main(
        self, edits: GenotypeEdits, sample_edits: SampleEdits, updater: InfoUpdater | None
    ) -> Iterator[bytes]:
        yield START
        count = (size_of(self.members.main) - len(START)) // self._width
        step = CHUNK_BYTES // self._width + 1
        with self.members.main.open() as stream:
            for first in range(0, count, step):
                rows = self._read_rows(stream, first, min(first + step, count))
                here = edits.within(first, first + step)
                marked = np.unique(here.rows) if updater is not None else here.rows[:0]
                before = packed.unpack(rows[marked], self.people)
                packed.set_states(rows, here.rows, here.people, here.states)
                if updater is not None:
                    after = packed.unpack(rows[marked], self.people)
                    for row, old, new in zip(marked.tolist(), before, after, strict=True):
                        updater.add(first + row, ArrayRowStatistics(old), ArrayRowStatistics(new))
                if sample_edits.order is not None:
                    rows = packed.select_people(rows, sample_edits.order)
                yield rows.tobytes()


class _SizedBedCopy(SizedCopy):
    """A copy whose size is known before it is rendered, so that its download starts at once."""

    def __init__(self, render: Callable[[], Iterator[bytes]], size: int) -> None:
        self._render, self.size = render, size

    def pieces(self, start: int) -> Iterator[bytes]:
        """Yield the copy from byte `start`. Earlier bytes are rendered too, for the checksum."""
        for piece in self._render():
            if start < len(piece):
                yield piece[start:]
            start = max(start - len(piece), 0)
