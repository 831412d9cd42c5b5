"""A reference panel of genotypes, packed at two bits a person, and the counts that it gives."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import NO_CALL, PHASED, Codes, is_heterozygous
from dyepack.domains.genotypes.parsing.calls import Calls, join_calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import UNPLACED
from dyepack.domains.genotypes.parsing.species import recode_for_species, recode_like
from dyepack.domains.genotypes.variants.identity import VariantIndex, index_variants
from dyepack.records import Record

RARE_FREQUENCY_PERCENT = 1
FEWEST_SIGHTINGS = 3  # an allele seen less often than this may be rare, however small the panel
FEWEST_FOR_OWN_PANEL = 10
LEAST_PHASED_SHARE = 0.95
_BYTES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class GenotypePanel:
    """The genotypes of a reference population at SNPs with two alleles, in genome order."""

    kind: ClassVar[str] = "genotypes-panel"
    identity: VariantIndex
    chromosomes: NDArray[np.int32]
    alleles: Codes
    bits: Codes  # as `Haplotypes.bits`; where there is no call, the commoner allele
    called: Codes  # like `bits`, with second bits only; a single row if it is the same for all
    people: int
    phased: bool

    def counts(self, points: Offsets, inverted: NDArray[np.bool_]) -> NDArray[np.int32]:
        """Count genotypes at `points`, alone and after each genotype at the point before.

        The result suits `Model.from_dense`. An `inverted` point counts its REF allele.
        """
        counts = np.zeros((len(points), 4, 3), np.int32)
        step = _BYTES_AT_ONCE // self.bits.shape[1] + 1
        for start in range(0, len(points), step):
            at = slice(max(start - 1, 0), start + step)
            having = self._people_by_state(points[at], inverted[at])
            for state, people in enumerate(having):
                counts[at, 0, state] = count_bits(people)
                for previous, before in enumerate(having):
                    counts[at, 1 + previous, state][1:] = count_bits(before[:-1] & people[1:])
        counts[np.diff(self.chromosomes[points], prepend=UNPLACED) != 0, 1:] = 0
        return counts

    def haplotype_bits(self, points: Offsets, inverted: NDArray[np.bool_]) -> Codes:
        """Return the packed haplotypes at `points`, with the `inverted` points' bits flipped."""
        bits = self.bits.take(points, axis=0)
        bits[inverted] ^= np.packbits(np.ones(2 * self.people, bool))
        return bits

    def _people_by_state(self, points: Offsets, inverted: NDArray[np.bool_]) -> list[np.ndarray]:
        """Return three bit masks for `points`: the people with 0, 1 and 2 copies."""
        bits = as_words(self.haplotype_bits(points, inverted))
        called = as_words(self.called[points] if len(self.called) > 1 else self.called)
        first = bits >> 1
        return [~(first | bits) & called, (first ^ bits) & called, first & bits & called]

    def to_record(self) -> Record:
        arrays = {name: getattr(self, name) for name in _ARRAYS} | self.identity.to_arrays()
        return Record(self.kind, 1, {"people": self.people, "phased": self.phased}, arrays)

    @classmethod
    def from_record(cls, record: Record) -> GenotypePanel:
        record.require_version(1)
        identity = VariantIndex.from_arrays(len(record.arrays["alleles"]), record.arrays)
        stored: dict[str, Any] = {name: record.arrays[name] for name in _ARRAYS}
        return cls(identity, **stored, **record.fields)


_ARRAYS = ("chromosomes", "alleles", "bits", "called")


def as_words(rows: Codes) -> NDArray[np.uint64]:
    """Pad rows of bytes with zeros, and return them as 64-bit words."""
    words = np.zeros((len(rows), -(-rows.shape[1] // 8)), "<u8")
    words.view(np.uint8)[:, : rows.shape[1]] = rows
    return words


def count_bits(words: NDArray[np.uint64]) -> NDArray[np.int32]:
    """Count the bits that are set in each row of words."""
    return np.einsum("ij->i", np.bitwise_count(words), dtype=np.int32)


def is_rare(people_by_state: NDArray[np.int32], people: int) -> NDArray[np.bool_]:
    """Flag the points whose minor allele is rare, from (points, 3) counts of people.

    People with no call count too: in merged files of variants, they are those who lack the allele.
    """
    none, one, two = people_by_state.T
    minor = one + 2 * np.minimum(none, two)
    return (minor < FEWEST_SIGHTINGS) | (100 * minor < RARE_FREQUENCY_PERCENT * 2 * people)


class PanelBuilder:
    """Builds a panel of so many `people` from the file `name`, some rows at a time.

    Only two bits of each genotype are kept.
    """

    def __init__(self, name: str, people: int) -> None:
        self._name, self._people = name, people
        self._points: list[Calls] = []
        self._bits: list[Codes] = []
        self._called: list[Codes] = []
        self._everyone = _second_bits(np.ones((1, people), bool))
        self._heterozygous = self._phased = 0

    def add(self, block: Calls) -> None:
        """Add the usable SNPs of one block of genotypes."""
        block = block.keep(block.writable & (block.loci != UNPLACED) & block.is_called())
        calls, alternative = block.calls, block.alleles[:, 1:]
        haplotypes = np.empty((len(calls), self._people, 2), bool)
        np.equal(calls >> 2 & 3, alternative, out=haplotypes[:, :, 0])
        np.equal(calls & 3, alternative, out=haplotypes[:, :, 1])
        called = np.broadcast_to(self._everyone, (len(calls), self._everyone.size))
        if (missing := calls == NO_CALL).any():
            haplotypes[missing] = False
            commoner = haplotypes.sum(axis=(1, 2)) > (~missing).sum(axis=1)
            haplotypes[missing & commoner[:, None]] = True
            called = _second_bits(~missing)
        heterozygous = is_heterozygous(calls)
        self._heterozygous += int(np.count_nonzero(heterozygous))
        self._phased += int(np.count_nonzero(heterozygous & (calls >= PHASED)))
        self._bits.append(np.packbits(haplotypes.reshape(len(calls), 2 * self._people), axis=1))
        self._called.append(called)
        self._points.append(replace(block, calls=np.empty((len(calls), 0), np.uint8), copies=None))

    def finish(self, file: Calls | None = None) -> GenotypePanel | None:
        """Return the panel, or None if no SNP was usable. `file`, if given, tells the species."""
        if not any(map(len, self._points)):
            return None
        points = join_calls(self._points, self._name)
        points = recode_for_species(points) if file is None else recode_like(points, file)
        identity, _ = index_variants(points)
        order = identity.loci.rows.astype(np.int64)
        if not len(order):
            return None
        complete = all((called == self._everyone).all() for called in self._called)
        return GenotypePanel(
            identity.select(order),
            (points.loci[order] >> 32).astype(np.int32),
            points.alleles[order],
            _join_and_clear(self._bits, order),
            self._everyone if complete else _join_and_clear(self._called, order),
            self._people,
            bool(self._phased >= LEAST_PHASED_SHARE * self._heterozygous),
        )


def _second_bits(people: NDArray[np.bool_]) -> Codes:
    """Pack a flag for each person into the second of their two bits, four people to a byte."""
    return np.packbits(np.repeat(people, 2, axis=1), axis=1) & np.uint8(0x55)


def _join_and_clear(blocks: list[Codes], order: Offsets) -> Codes:
    """Join blocks and put their rows in `order`. The list is emptied, to free its memory."""
    rows = np.concatenate(blocks)
    blocks.clear()
    return rows[order]
