"""What each format offers: its variants, its genotypes a block at a time, and a changed copy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.listing import Listing
from dyepack.domains.genotypes.filesets.packed import Genotypes
from dyepack.domains.genotypes.filesets.roll import Roll
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.people.pedigrees import Trios, proper, read_pedigree, stated_trios
from dyepack.files.sources import Source

_GENOTYPES_AT_ONCE = 1 << 22
_MOST_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True)
class Block:
    rows: Offsets  # ascending
    packed: Codes
    # (rows, people), where the file has phase: for a phased heterozygote, 1 if its first haplotype
    # has the second allele and −1 if its second has; 0 for all else.
    sides: Genotypes | None = None


@dataclass(frozen=True)
class Patches:
    """The genotypes that a copy changes, by ascending row of the file."""

    rows: Offsets
    people: Offsets
    states: Genotypes
    second_first: NDArray[np.bool_]  # if it is a phased heterozygote

    def __len__(self) -> int:
        return len(self.rows)

    def within(self, first: int, stop: int) -> Patches:
        """Those in these rows, which are then counted from `first`."""
        at = slice(*np.searchsorted(self.rows, (first, stop)).tolist())
        return Patches(
            self.rows[at] - first, self.people[at], self.states[at], self.second_first[at]
        )

    def haplotypes(self) -> NDArray[np.int8]:
        """(patches, 2): the allele on each."""
        first = (self.states + self.second_first) >> 1
        return np.stack((first, self.states - first), axis=1)


@dataclass(frozen=True)
class Recasting:
    """How a copy's people differ from the original's."""

    ids: Mapping[str, str] | None = None  # each real id's pseudonym
    order: Offsets | None = None

    @property
    def changes(self) -> bool:
        return self.ids is not None or self.order is not None


class Label(NamedTuple):
    """A variant as the file spells it."""

    id: str
    chromosome: str
    position: str
    first: str  # the allele that a state does not count
    second: str


class Consequence(NamedTuple):
    row: int
    person: int | None  # None for a value of the whole row
    field: str
    original: str
    copy: str


class Fileset(ABC):
    """Making one reads only headers and the list of samples."""

    name: str  # of the main file
    format: str  # in the user's words
    roll: Roll

    @property
    def people(self) -> int:
        return self.roll.people

    @cached_property
    def listing(self) -> Listing:
        return self._read_listing()

    @abstractmethod
    def _read_listing(self) -> Listing:
        """It refuses a file that is cut short, or that does not fit its companions."""

    @abstractmethod
    def blocks(self, rows: Offsets, leaked: bool = False) -> Iterator[Block]:
        """These ascending rows, each once. A state counts the variant's second allele.

        An original's uncertain dosage is no call, and has no mark. If the file is `leaked`, it
        counts as the nearest genotype, and phase is not read.
        """

    def trios(self, pedigree: Source | None) -> Trios:
        """As its own files state them, and as `pedigree` does."""
        stated = stated_trios(read_pedigree(pedigree) if pedigree else (), self.roll.names)
        return proper(np.vstack((self._own_trios(), stated)))

    def _own_trios(self) -> Trios:
        return self.roll.trios

    def batches(self, rows: Offsets, genotypes: int = _GENOTYPES_AT_ONCE) -> Iterator[Offsets]:
        step = min(genotypes // self.people + 1, _MOST_ROWS_AT_ONCE)
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def pick(self, people: Offsets, rows: Offsets, leaked: bool = False) -> Genotypes:
        """One state for each pair of a person and a row, in one pass."""
        states = np.empty(len(rows), np.int8)
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        for block in self.blocks(rows[np.diff(rows, prepend=-1) > 0], leaked):
            at = slice(*np.searchsorted(rows, (block.rows[0], block.rows[-1] + 1)).tolist())
            places = np.searchsorted(block.rows, rows[at])
            states[order[at]] = packed.states_in(block.packed, places, people[order[at]])
        return states

    def part(self, people: Offsets | None, rows: Offsets, leaked: bool = False) -> Genotypes:
        """The states of these people, or of all, as (rows, people), in one pass."""
        count = self.people if people is None else len(people)
        distinct, places = np.unique(rows, return_inverse=True)
        parts = [np.empty((0, packed.row_bytes(count)), np.uint8)]
        for block in self.blocks(distinct, leaked):
            parts.append(block.packed if people is None else packed.of_people(block.packed, people))
        return packed.unpack(np.concatenate(parts)[places], count)


class PatchedFileset(Fileset):
    """A format whose genotypes are changed in their binary form."""

    @abstractmethod
    def render(self, patches: Patches, recasting: Recasting) -> Iterator[bytes]:
        """The whole fileset, in the shape in which it came."""

    @abstractmethod
    def labels(self) -> Iterator[Label]:
        """One for each row."""

    @abstractmethod
    def consequences(self, patches: Patches) -> Iterator[Consequence]:
        """What `render` changes beside the calls."""
