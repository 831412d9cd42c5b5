"""Read and copy a BGEN, with its .sample and .bgi. The `bgen` library decodes probabilities.

A copy has every variant compressed afresh, since otherwise compression would show the marked ones.
Its .bgi, the SQLite database that bgenix makes, is built in memory.
"""

import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from bgen import BgenReader

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.bgen.frames import BgenVariant, read_header
from dyepack.domains.genotypes.filesets.bgen.probabilities import rewrite_probabilities
from dyepack.domains.genotypes.filesets.doses import MAX_UNCERTAINTY, nearest_states
from dyepack.domains.genotypes.filesets.fileset import (
    BinaryFileset,
    FieldChange,
    GenotypeEdits,
    PackedBlock,
    SampleEdits,
    VariantLabel,
)
from dyepack.domains.genotypes.filesets.members import FilesetFiles
from dyepack.domains.genotypes.filesets.samples import SampleFile, SampleList, read_sample_file
from dyepack.domains.genotypes.filesets.scratch import scratch_path
from dyepack.domains.genotypes.filesets.variants import (
    VariantColumns,
    VariantList,
    read_variant_list,
)
from dyepack.domains.genotypes.parsing.bases import AltCounts
from dyepack.domains.genotypes.parsing.cells import Offsets, read_cells
from dyepack.errors import InputError
from dyepack.files.encodings import decode
from dyepack.files.sources import CHUNK_BYTES, Source, read_exactly
from dyepack.files.text import open_text
from dyepack.states import MISSING

_UNFIT_FOR_A_CELL = re.compile(rb'[^!$-~]|"')
_TELLING_BYTES = 1000
_TABLES = """
    CREATE TABLE Metadata (
        filename TEXT NOT NULL, file_size INT NOT NULL, last_write_time INT NOT NULL,
        first_1000_bytes BLOB NOT NULL, index_creation_time INT NOT NULL
    );
    CREATE TABLE Variant (
        chromosome TEXT NOT NULL, position INT NOT NULL, rsid TEXT NOT NULL,
        number_of_alleles INT NOT NULL, allele1 TEXT NOT NULL, allele2 TEXT NULL,
        file_start_position INT NOT NULL, size_in_bytes INT NOT NULL,
        PRIMARY KEY (chromosome, position, rsid, allele1, allele2, file_start_position)
    ) WITHOUT ROWID;
"""


class Bgen(BinaryFileset):
    """A BGEN file, with its .sample and .bgi if it has them."""

    def __init__(self, members: FilesetFiles) -> None:
        self._members, self.name = members, members.main.name
        with members.main.open() as stream:
            self._header = header = read_header(stream, self.name)
        self.format = (
            "BGEN 1.1" if header.layout == 1 else f"BGEN 1.{max(header.compression + 1, 2)}"
        )
        self.sample_list = SampleList(header.people, tuple(map(decode, header.names)))
        if samples := members.files.get("samples"):
            own, self.sample_list = self.sample_list.names, read_sample_file(samples)
            self._require_fit(samples.name, own)
        self._starts: Offsets = np.zeros(0, np.int64)

    def _require_fit(self, name: str, own: tuple[str, ...]) -> None:
        """Refuse the .sample file `name` if it disagrees with the BGEN on the samples.

        `own` is the names inside the BGEN. Another count, or the same names in another order, is
        refused.
        """
        if self.people != self._header.people:
            raise InputError(
                f"{name} lists {self.people:,} samples, but {self.name} has "
                f"{self._header.people:,}. Give the list that it was made with, whole."
            )
        # A BGEN's own names may be made up, so only the same names in another order are a fault.
        if own != self.sample_list.names and sorted(own) == sorted(self.sample_list.names):
            raise InputError(
                f"{name} lists the samples in another order than {self.name} has them. Give the "
                "list that it was made with."
            )

    def _read_variants(self) -> VariantList:
        starts, lines = [self._header.start], []
        with self._members.main.open() as stream:
            for variant in self._header.variants(stream):
                starts.append(variant.stop)
                first, *others = (allele[:2] for allele in variant.alleles)
                cells = (variant.chromosome, variant.name, first, b",".join(others))
                clean = (_UNFIT_FOR_A_CELL.sub(b"_", cell) or b"." for cell in cells)
                lines.append(b"\t".join((*clean, b"%d\n" % variant.position)))
        self._starts = np.array(starts)
        text = open_text(Source.from_bytes(b"".join(lines), f"The variants of {self.name}"))
        return read_variant_list(
            read_cells(text, b"\t", 5), VariantColumns(0, 4, 1, 2, 3), self.name
        )

    def blocks(self, rows: Offsets, leaked: bool = False) -> Iterator[PackedBlock]:
        counts = self.listing.allele_counts
        with self._members.main.open() as stream:
            for batch in self.batches(rows):
                records = []
                for start, stop in zip(self._starts[batch], self._starts[batch + 1], strict=True):
                    stream.seek(start)
                    records.append(read_exactly(stream, stop - start, self.name))
                states = np.full((len(batch), self.people), MISSING, np.int8)
                phases, at = np.zeros_like(states), 0
                try:
                    with self._reader_of(records) as reader:
                        for at, variant in enumerate(reader):
                            if counts[batch[at]] == len(variant.alleles) == 2:
                                _read_calls(variant, leaked, states[at], phases[at])
                except (ValueError, RuntimeError, IndexError, MemoryError) as error:
                    raise self._header.damaged(int(batch[at])) from error
                yield PackedBlock(batch, packed.pack(states), phases if phases.any() else None)

    @contextmanager
    def _reader_of(self, records: list[bytes]) -> Iterator[BgenReader]:
        """Open the library's reader on a scratch file that holds only these variants' records."""
        header = self._header.to_bytes(len(records), ())
        with scratch_path((header, *records)) as path, BgenReader(path) as reader:
            yield reader

    def labels(self) -> Iterator[VariantLabel]:
        with self._members.main.open() as stream:
            for x in self._header.variants(stream):
                alleles = (x.alleles[0], b",".join(x.alleles[1:]))
                yield VariantLabel(
                    *map(decode, (x.name, x.chromosome, b"%d" % x.position, *alleles))
                )

    def field_changes(self, edits: GenotypeEdits) -> Iterator[FieldChange]:
        with self._members.main.open() as stream:
            for row, variant in enumerate(self._header.variants(stream)):
                if not len(here := edits.within(row, row + 1)):
                    continue
                both = [
                    self._record(stream, row, variant, x, None) for x in (here.within(1, 1), here)
                ]
                with self._reader_of(both) as reader:
                    before, after = (read.probabilities[here.people] for read in reader)
                for person, *chances in zip(here.people.tolist(), before, after, strict=True):
                    old, new = (
                        ",".join(f"{abs(round(x, 5)):g}" for x in c.tolist()) for c in chances
                    )
                    yield FieldChange(row, person, "probabilities", old, new)

    def render(self, edits: GenotypeEdits, sample_edits: SampleEdits) -> Iterator[bytes]:
        header = replace(self._header, people=sample_edits.count(self.people)).to_bytes(
            self._header.count, self._names(sample_edits)
        )
        name = self._members.rename(self.name)
        indexer = BgiBuilder(name, header) if "index" in self._members.files else None
        changed: dict[str, Iterable[bytes]] = {
            "main": self._render_main(header, edits, sample_edits.order, indexer)
        }
        if indexer:
            changed["index"] = map(BgiBuilder.finish, [indexer])
        if isinstance(self.sample_list, SampleFile) and sample_edits.changes:
            changed["samples"] = self.sample_list.rewrite(sample_edits.ids, sample_edits.order)
        return self._members.pack(changed)

    def _names(self, sample_edits: SampleEdits) -> list[bytes]:
        """Return the sample names for a copy's header, renamed and reordered."""
        names = list(self._header.names)
        if names and sample_edits.ids is not None:
            names = [name.encode() for name in self.sample_list.new_names(sample_edits.ids)]
        if names and sample_edits.order is not None:
            names = [names[at] for at in sample_edits.order.tolist()]
        return names

    def _render_main(
        self, start: bytes, edits: GenotypeEdits, order: Offsets | None, indexer: BgiBuilder | None
    ) -> Iterator[bytes]:
        """Yield a copy's .bgen in pieces, with the edits made and its samples in `order`.

        `start` is the header's bytes. Each variant is also added to `indexer`.
        """
        header, piece = self._header, bytearray(start)
        with self._members.main.open() as stream:
            for row, variant in enumerate(header.variants(stream)):
                data = self._record(stream, row, variant, edits.within(row, row + 1), order)
                if indexer:
                    indexer.add(variant, data)
                piece += data
                if len(piece) >= CHUNK_BYTES:
                    yield bytes(piece)
                    piece.clear()
        yield bytes(piece)

    def _record(
        self,
        stream: BinaryIO,
        row: int,
        variant: BgenVariant,
        edits: GenotypeEdits,
        order: Offsets | None,
    ) -> bytes:
        """Return one variant's bytes with its edits made and its samples in `order`."""
        header, after_front = self._header, stream.seek(variant.start + len(variant.front))
        data = header.unpacked(stream.read(variant.stop - after_front), row)
        try:
            data = rewrite_probabilities(data, header.layout, self.people, edits, order)
        except (ValueError, IndexError) as error:
            raise header.damaged(row) from error
        return variant.front + header.packed(data)


def _read_calls(variant: Any, leaked: bool, states: AltCounts, phases: AltCounts) -> None:
    """Fill in `states` and `phases` from one variant's probabilities, for diploid samples.

    An uncertain call is missing. If the file is `leaked`, it is rounded instead, and phase is not
    read.
    """
    diploid = variant.ploidy == 2
    if not diploid.any():
        return
    chances = variant.probabilities
    if variant.is_phased:
        first, second = chances[:, 1], chances[:, 3]
        dosages, sure = first + second, diploid
        if not leaked:
            phases[:] = np.rint(np.nan_to_num(first - second))
    else:
        none, one, two = chances[:, 0], chances[:, 1], chances[:, 2]
        dosages = one + 2 * two
        likeliest = np.maximum(np.maximum(none, one), two)
        sure = diploid & (likeliest >= (0.3 if leaked else 1 - MAX_UNCERTAINTY))
    states[:] = np.where(sure, nearest_states(dosages, 0.5 if leaked else MAX_UNCERTAINTY), MISSING)
    phases *= states == 1


class BgiBuilder:
    """Builds the .bgi of the BGEN called `name` while that file is written."""

    def __init__(self, name: str, header: bytes) -> None:
        self._name = name.rpartition("/")[2]
        self._start, self._size = header[:_TELLING_BYTES], len(header)
        # A server may take a download's pieces in one thread after another.
        self._database = sqlite3.connect(":memory:", check_same_thread=False)
        self._database.executescript(_TABLES)

    def add(self, variant: BgenVariant, data: bytes) -> None:
        """Index the next variant, whose whole record is `data`."""
        texts = (variant.chromosome, variant.rsid, *variant.alleles[:2], b"")
        chromosome, rsid, first, second = (text.decode(errors="replace") for text in texts[:4])
        what = (chromosome, variant.position, rsid, len(variant.alleles), first, second)
        self._database.execute(
            "INSERT INTO Variant VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*what, self._size, len(data))
        )
        self._start += data[: _TELLING_BYTES - len(self._start)]
        self._size += len(data)

    def finish(self) -> bytes:
        """Return the index's bytes. Its times are 0, so that a copy is always the same."""
        self._database.execute(
            "INSERT INTO Metadata VALUES (?, ?, 0, ?, 0)", (self._name, self._size, self._start)
        )
        self._database.commit()
        data = self._database.serialize()
        self._database.close()
        return data
