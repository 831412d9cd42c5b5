"""Read and copy PLINK 2's .pgen through pgenlib, a run of records at a time.

A copy has every record encoded afresh, since otherwise the encoding would show the marked ones.
"""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
import pgenlib

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.doses import nearest_states
from dyepack.domains.genotypes.filesets.fileset import (
    FieldChange,
    GenotypeEdits,
    PackedBlock,
    SampleEdits,
)
from dyepack.domains.genotypes.filesets.plink.pgen_dosages import PgenDosages
from dyepack.domains.genotypes.filesets.plink.pgen_frames import (
    DOSAGES,
    GROUP,
    MULTIALLELIC,
    PHASED,
    PgenIndex,
    read_pgen_index,
)
from dyepack.domains.genotypes.filesets.plink.sets import ArrayRowStatistics, InfoUpdater, PlinkSet
from dyepack.domains.genotypes.filesets.scratch import read_scratch, scratch_pair, scratch_path
from dyepack.domains.genotypes.filesets.variants import VariantList
from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.errors import InputError

_KEPT_BYTES = 256 << 20


class Pgen(PlinkSet):
    """A PLINK 2 fileset."""

    format = "PLINK 2"

    @cached_property
    def _frames(self) -> PgenIndex:
        """The type and length of every record, from the .pgen's header."""
        with self.members.main.open() as stream:
            return read_pgen_index(stream, self.name)

    def _read_variants(self) -> VariantList:
        frames, listing = self._frames, self.variant_file.read()
        for role, held, listed in (
            ("variants", len(frames.types), len(listing.variants)),
            ("samples", frames.people, self.people),
        ):
            if held != listed:
                raise InputError(
                    f"{self.members.files[role].name} lists {listed:,} {role}, but {self.name} "
                    f"has {held:,}. Give the list that it was made with, whole."
                )
        several = frames.types & MULTIALLELIC > 0
        if (wrong := several & ((listing.allele_counts < 3) | (frames.types & DOSAGES > 0))).any():
            raise InputError(
                f"{self.name}, variant {wrong.argmax() + 1:,}: it has several ALT alleles, and "
                f"either dosages or only one in {self.members.files['variants'].name}. Give the "
                "list that it was made with, or split such variants."
            )
        return listing

    def blocks(self, rows: Offsets, leaked: bool = False) -> Iterator[PackedBlock]:
        with self.members.main.open() as stream:
            for batch in self.batches(rows):
                types, phases = self._frames.types[batch], None
                with self._open_rows(stream, batch) as (reader, places, _):
                    states = self._read_states(reader, places)
                    if leaked and (types & DOSAGES).any():
                        dosages = np.empty(states.shape, np.float32)
                        reader.read_dosages_list(places, dosages)
                        states = nearest_states(dosages)
                    elif not leaked and (types & PHASED).any():
                        alleles, phased = self._read_alleles(reader, places)
                        phases = (alleles[:, ::2] - alleles[:, 1::2]).astype(np.int8) * phased
                yield PackedBlock(batch, packed.pack(states), phases)

    @contextmanager
    def _open_rows(
        self, stream: BinaryIO, rows: Offsets
    ) -> Iterator[tuple[Any, np.ndarray, list[bytes]]]:
        """Open pgenlib on a scratch file that holds these rows, as a context manager.

        It gives the reader, each row's index in the scratch file, and that file's raw records.
        """
        frames = self._frames
        needed = np.union1d(rows, frames.bases[rows])
        records = frames.read(stream, needed.tolist(), self.name)
        part = PgenIndex(self.people, frames.types[needed], frames.lengths[needed])
        counts = self.listing.allele_counts[needed]
        offsets = np.append(0, counts.cumsum()).astype(np.uintp) if counts.max() > 2 else None
        try:
            with (
                scratch_path((part.header(), *records)) as path,
                pgenlib.PgenReader(path.encode(), allele_idx_offsets=offsets) as reader,
            ):
                yield reader, np.searchsorted(needed, rows).astype(np.uint32), records
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(
                f"{self.name} is damaged, among variants {rows[0] + 1:,} to {rows[-1] + 1:,}. "
                "Check it with plink2 --validate, and download or make it again."
            ) from error

    def _read_states(self, reader: Any, places: np.ndarray) -> AltCounts:
        """Read the genotypes at the indexes `places` in pgenlib's file, as (rows, people)."""
        states = np.empty((len(places), self.people), np.int8)
        reader.read_list(places, states)
        return states

    def _read_alleles(self, reader: Any, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the alleles at the indexes `places`, two a person, and which calls are phased."""
        alleles = np.empty((len(places), 2 * self.people), np.int32)
        phased = np.empty((len(places), self.people), bool)
        reader.read_alleles_and_phasepresent_list(places, alleles, phased)
        return alleles, phased

    def _statistics(self, rows: Offsets) -> list[ArrayRowStatistics]:
        if not len(rows):
            return []
        states, dosages = self._with_dosages(rows)
        return [_row_statistics(states, dosages, row) for row in range(len(rows))]

    def _with_dosages(self, rows: Offsets) -> tuple[AltCounts, dict[int, PgenDosages]]:
        """Read the genotypes at `rows`, and the dosages of those rows that have any."""
        with self.members.main.open() as stream, self._open_rows(stream, rows) as opened:
            reader, places, records = opened
            states = self._read_states(reader, places)
            return states, _parse_dosages(records, places, self._frames.types[rows], states)

    def field_changes(self, edits: GenotypeEdits) -> Iterator[FieldChange]:
        yield from super().field_changes(edits)
        rows = np.unique(edits.rows)
        for batch in self.batches(rows[self._frames.types[rows] & DOSAGES > 0]):
            for at, dosages in self._with_dosages(batch)[1].items():
                row = int(batch[at])
                here = edits.within(row, row + 1)
                people = here.people[dosages.has_value[here.people]].tolist()
                before = [dosages.format(person) for person in people]
                dosages.apply(here)
                for person, old in zip(people, before, strict=True):
                    yield FieldChange(row, person, "dosage", old, dosages.format(person))

    def _render_main(
        self, edits: GenotypeEdits, sample_edits: SampleEdits, updater: InfoUpdater | None
    ) -> Iterator[bytes]:
        """Yield a copy's .pgen. The header needs every length, so a large one takes two passes."""
        count = len(self._frames.types)
        groups = np.split(np.arange(count), range(GROUP, count, GROUP))
        batches = [batch for group in groups for batch in self.batches(group)]
        types, lengths, kept, room = [], [], [], _KEPT_BYTES
        with self.members.main.open() as stream:
            for batch in batches:
                kinds, records = self._encode_rows(
                    stream, batch, edits, sample_edits.order, updater
                )
                types.append(kinds)
                lengths.append(np.array([len(record) for record in records]))
                room -= int(lengths[-1].sum())
                if room >= 0:
                    kept.append(b"".join(records))
            frames = replace(self._frames, types=np.hstack(types), lengths=np.hstack(lengths))
            yield replace(frames, people=sample_edits.count(self.people)).header()
            yield from kept
            for batch in batches[len(kept) :]:
                yield b"".join(self._encode_rows(stream, batch, edits, sample_edits.order, None)[1])

    def _encode_rows(
        self,
        stream: BinaryIO,
        rows: Offsets,
        edits: GenotypeEdits,
        order: Offsets | None,
        updater: InfoUpdater | None,
    ) -> tuple[Codes, list[bytes]]:
        """Return the record types and records of a run of rows, edited and reordered."""
        first, types = int(rows[0]), self._frames.types[rows]
        edits = edits.within(first, first + len(rows))
        with self._open_rows(stream, rows) as (reader, places, records):
            before = self._read_states(reader, places)
            dosages = _parse_dosages(records, places, types, before)
            beyond_counts = (types & (PHASED | MULTIALLELIC)).any()
            alleles = self._read_alleles(reader, places) if beyond_counts else None
        after = before.copy()
        after[edits.rows, edits.people] = edits.states
        for row in np.unique(edits.rows).tolist() if dosages or updater else ():
            old = _row_statistics(before, dosages, row) if updater else None
            if row in dosages:
                dosages[row].apply(edits.within(row, row + 1))
            if updater and old:
                updater.add(first + row, old, _row_statistics(after, dosages, row))
        if alleles is not None:
            _patch_alleles(*alleles, before, edits)
        kinds, records = self._encode_calls(after, alleles, self.listing.allele_counts[rows], order)
        for row, own in dosages.items():
            own = own if order is None else own.in_order(order)
            kinds[row] |= own.kind
            records[row] += own.to_bytes()
        return kinds, records

    def _encode_calls(
        self,
        states: AltCounts,
        alleles: tuple[np.ndarray, np.ndarray] | None,
        counts: Offsets,
        order: Offsets | None,
    ) -> tuple[Codes, list[bytes]]:
        """Have pgenlib encode calls without dosages, and return the record types and records.

        `alleles`, from `_read_alleles`, is written instead of `states` if given. `counts` is each
        variant's number of alleles, and `order` the samples' order.
        """
        with ExitStack() as scratch:
            if counts.max() > 2:  # pgenlib then writes its records to a draft first
                path, prepare_to_read_draft = scratch.enter_context(scratch_pair(".tmp"))
            else:
                path, prepare_to_read_draft = scratch.enter_context(scratch_path()), lambda: None
            with pgenlib.PgenWriter(
                path.encode(),
                self.people if order is None else len(order),
                len(states),
                allele_ct_limit=int(counts.max()),
                hardcall_phase_present=alleles is not None,
            ) as writer:
                prepare_to_read_draft()
                if alleles is None:
                    writer.append_biallelic_batch(
                        states if order is None else states.take(order, 1)
                    )
                else:
                    codes, phased = alleles
                    if order is not None:
                        codes = codes.view(np.int64).take(order, 1).view(np.int32)
                        phased = phased.take(order, 1)
                    writer.append_partially_phased_batch(codes, phased, counts.astype(np.uint32))
            written = io.BytesIO(read_scratch(path))
        frames = read_pgen_index(written, self.name)
        return frames.types.copy(), frames.read(written, range(len(states)), self.name)


def _parse_dosages(
    records: list[bytes], places: np.ndarray, types: Codes, states: AltCounts
) -> dict[int, PgenDosages]:
    """Return the dosages of the rows that have any, in a dict by row.

    Row i has the record `records[places[i]]`, of type `types[i]`, with the calls `states[i]`.
    """
    rows = np.flatnonzero(types & DOSAGES).tolist()
    return {
        row: PgenDosages.read(records[places[row]], int(types[row]), states[row]) for row in rows
    }


def _row_statistics(
    states: AltCounts, dosages: dict[int, PgenDosages], row: int
) -> ArrayRowStatistics:
    """Return one row's statistics for INFO, from its genotypes and any dosages."""
    return ArrayRowStatistics(
        states[row], dosages[row].halves(states[row]) if row in dosages else None
    )


def _patch_alleles(
    alleles: np.ndarray, phased: np.ndarray, before: AltCounts, edits: GenotypeEdits
) -> None:
    """Write the edits into `alleles` and `phased`, in place.

    A new heterozygote is phased if its person's last one was, or else if most in its row are.
    """
    people, columns = np.unique(edits.people, return_inverse=True)
    heterozygous = before == 1
    usually = 2 * (phased & heterozygous).sum(axis=1) > heterozygous.sum(axis=1)
    rows = np.arange(len(before), dtype=np.int16)[:, None]
    last = np.maximum.accumulate(np.where(heterozygous[:, people], rows, -1))[edits.rows, columns]
    new = np.where(last < 0, usually[edits.rows], phased[last, edits.people])
    alleles.reshape(len(alleles), -1, 2)[edits.rows, edits.people] = edits.haplotypes()
    phased[edits.rows, edits.people] = new
