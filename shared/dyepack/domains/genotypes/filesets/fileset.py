"""The interface of every fileset format: its variants, its genotypes, and a changed copy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.samples import SampleList
from dyepack.domains.genotypes.filesets.variants import VariantList
from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.people.pedigrees import (
    Trios,
    clean_trios,
    read_pedigree,
    stated_trios,
)
from dyepack.files.sources import Source

_GENOTYPES_AT_ONCE = 1 << 22
_MOST_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class PackedBlock:
    """Everybody's genotypes at some rows of a fileset, at two bits each."""

    rows: Offsets  # ascending
    packed: Codes
    # (rows, people), where the file has phase: for a phased heterozygote, 1 if its first haplotype
    # has the second allele and −1 if its second has; 0 for all else.
    phases: AltCounts | None = None


@dataclass(frozen=True)
class GenotypeEdits:
    """The genotypes that a copy changes, by ascending row of the file."""

    rows: Offsets
    people: Offsets
    states: AltCounts
    second_first: NDArray[np.bool_]  # if it is a phased heterozygote

    def __len__(self) -> int:
        return len(self.rows)

    def within(self, first: int, stop: int) -> GenotypeEdits:
        """Return the edits from row `first` up to `stop`, with rows counted from `first`."""
        at = slice(*np.searchsorted(self.rows, (first, stop)).tolist())
        return GenotypeEdits(
            self.rows[at] - first, self.people[at], self.states[at], self.second_first[at]
        )

    def haplotypes(self) -> NDArray[np.int8]:
        """Return the new allele on each of the two haplotypes, as (edits, 2)."""
        first = (self.states + self.second_first) >> 1
        return np.stack((first, self.states - first), axis=1)


@dataclass(frozen=True)
class SampleEdits:
    """The pseudonyms and the order of samples in one copy. None leaves that part unchanged."""

    ids: Mapping[str, str] | None = None  # each real id's pseudonym
    order: Offsets | None = None

    def count(self, people: int) -> int:
        """Return how many of a fileset's `people` the copy has, since `order` may omit some."""
        return people if self.order is None else len(self.order)

    @property
    def changes(self) -> bool:
        """Whether any sample is renamed or moved."""
        return self.ids is not None or self.order is not None


class VariantLabel(NamedTuple):
    """A variant as the file spells it."""

    id: str
    chromosome: str
    position: str
    first: str  # the allele that a state does not count
    second: str


class FieldChange(NamedTuple):
    """A value other than a genotype that a mark changes, such as a dosage or an INFO count."""

    row: int
    person: int | None  # None for a value of the whole row
    field: str
    original: str
    copy: str


class Fileset(ABC):
    """A cohort's genotypes, read a block at a time. Opening reads only headers and samples."""

    name: str  # of the main file
    format: str  # in the user's words
    sample_list: SampleList

    @property
    def people(self) -> int:
        """The number of samples."""
        return self.sample_list.people

    @cached_property
    def listing(self) -> VariantList:
        """The list of variants, which is read on first use."""
        return self._read_variants()

    @abstractmethod
    def _read_variants(self) -> VariantList:
        """Read the variants. Refuse a file that is cut short or does not fit its companions."""

    @abstractmethod
    def blocks(self, rows: Offsets, leaked: bool = False) -> Iterator[PackedBlock]:
        """Yield the genotypes at `rows`, which ascend without repeats.

        A state counts the variant's second allele. An uncertain dosage is missing in an original.
        If the file is `leaked`, it counts as the nearest genotype, and phase is not read.
        """

    def trios(self, pedigree: Source | None) -> Trios:
        """Return the families that the fileset's own files and the `pedigree` file state."""
        stated = stated_trios(read_pedigree(pedigree) if pedigree else (), self.sample_list.names)
        return clean_trios(np.vstack((self._own_trios(), stated)))

    def _own_trios(self) -> Trios:
        """Return the trios of a child and its parents that the fileset's own files state."""
        return self.sample_list.trios

    def batches(self, rows: Offsets, genotypes: int = _GENOTYPES_AT_ONCE) -> Iterator[Offsets]:
        """Split `rows` into runs that each hold about `genotypes` genotypes."""
        step = min(genotypes // self.people + 1, _MOST_ROWS_AT_ONCE)
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def pick(self, people: Offsets, rows: Offsets, leaked: bool = False) -> AltCounts:
        """Read one genotype for each pair of `people[i]` and `rows[i]`, in one pass."""
        states = np.empty(len(rows), np.int8)
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        for block in self.blocks(rows[np.diff(rows, prepend=-1) > 0], leaked):
            at = slice(*np.searchsorted(rows, (block.rows[0], block.rows[-1] + 1)).tolist())
            places = np.searchsorted(block.rows, rows[at])
            states[order[at]] = packed.states_in(block.packed, places, people[order[at]])
        return states

    def part(self, people: Offsets | None, rows: Offsets, leaked: bool = False) -> AltCounts:
        """Read the genotypes of `people`, or of everybody if None, as (rows, people)."""
        count = self.people if people is None else len(people)
        distinct, places = np.unique(rows, return_inverse=True)
        parts = [np.empty((0, packed.row_bytes(count)), np.uint8)]
        for block in self.blocks(distinct, leaked):
            parts.append(
                block.packed if people is None else packed.select_people(block.packed, people)
            )
        return packed.unpack(np.concatenate(parts)[places], count)


class BinaryFileset(Fileset):
    """A fileset whose copies are made by editing its binary genotypes: PLINK or BGEN."""

    @abstractmethod
    def render(self, edits: GenotypeEdits, sample_edits: SampleEdits) -> Iterator[bytes]:
        """Yield a copy with these edits made, zipped if the original was."""

    @abstractmethod
    def labels(self) -> Iterator[VariantLabel]:
        """Yield each variant's id, position and alleles as text, in the file's order."""

    @abstractmethod
    def field_changes(self, edits: GenotypeEdits) -> Iterator[FieldChange]:
        """Yield the values other than genotypes that these edits change."""
