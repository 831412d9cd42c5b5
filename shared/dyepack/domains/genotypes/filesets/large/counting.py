"""Summarise a large cohort in one pass: counts of its genotypes, and a sketch of its people.

Genotypes are counted alone and after each genotype of the variant before, on an even sample of the
people, 32 to a machine word. The sketch is everybody's genotypes at a few hundred common variants,
by which a leaked person is recognised.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.filesets import packed
from dyepack.domains.genotypes.filesets.packed import row_bytes
from dyepack.domains.genotypes.marks.panels import as_words, count_bits, is_rare
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets

Counted = NDArray[np.int32]

CERTAIN = 1 << 10  # chances are whole numbers out of this
_MOST_BYTES = 512  # of four people each
_SKETCH_GENOTYPES = 1 << 26
_FEWEST_SKETCH_ROWS, _MOST_SKETCH_ROWS = 384, 8192
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_POOR = np.uint64(1 << 63)


@dataclass(frozen=True)
class GenotypeCounts:
    """How many sampled people have each genotype, and each pair at neighbouring variants."""

    people: int  # who were counted
    alone: Counted  # (rows, state)
    pairs: Counted  # (rows, state in the row before, state); 0 where the two are not linked

    def is_common(self, of_people: int) -> NDArray[np.bool_]:
        """Flag the variants that are not rare, in a cohort of `of_people` people.

        The test is stricter if only some of those people were counted.
        """
        return ~is_rare(self.alone, self.people * (1 if self.people == of_people else 2))

    def steps_in(self) -> Counted:
        """Return each genotype's chance, out of CERTAIN, given the one at the variant before.

        The shape is (rows, 4, 3): the earlier genotype, with missing last, and then this one.
        """
        counts = np.concatenate((self.pairs, self.alone[:, None]), axis=1)
        counts = np.where(counts.any(axis=2, keepdims=True), counts, self.alone[:, None])
        return CERTAIN * counts // np.maximum(counts.sum(axis=2, keepdims=True, dtype="i4"), 1)

    def steps_out(self) -> Counted:
        """Return the next variant's genotype's chance, out of CERTAIN, given the one at this.

        The shape is (rows, 4, 3): the next genotype, with missing last and certain, and then this
        one.
        """
        steps = np.full((len(self.alone), 4, 3), CERTAIN, np.int32)
        linked = np.flatnonzero(self.pairs[1:].any(axis=(1, 2)))
        steps[linked, :3] = self.steps_in()[linked + 1, :3].transpose(0, 2, 1)
        return steps


class GenotypeCounter:
    """Counts genotypes in packed rows, on an even sample of at most 2,048 people."""

    def __init__(self, people: int) -> None:
        width = packed.row_bytes(people)
        self._columns = np.arange(min(width, _MOST_BYTES)) * width // min(width, _MOST_BYTES)
        present = np.clip(people - 4 * self._columns, 0, 4)
        self._people = int(present.sum())
        self._low_bits = as_words((0x55 >> 8 - 2 * present).astype(np.uint8)[None])

    def sample(self, genotypes: Codes) -> Codes:
        """Return the bytes of packed rows that hold the sampled people."""
        return genotypes.take(self._columns, axis=1)

    def count(self, genotypes: Codes, linked: NDArray[np.bool_]) -> GenotypeCounts:
        """Count packed rows. `linked` flags the rows on the same chromosome as the row before."""
        words = as_words(self.sample(genotypes))
        low, high = words & self._low_bits, words >> np.uint64(1) & self._low_bits
        having = (high & low, high & ~low, ~(high | low) & self._low_bits)
        pairs = np.zeros((len(words), 3, 3), np.int32)
        for before, state in np.ndindex(3, 3):
            pairs[1:, before, state] = count_bits(having[before][:-1] & having[state][1:])
        pairs[~linked] = 0
        return GenotypeCounts(
            self._people, np.stack([count_bits(x) for x in having], axis=1), pairs
        )


class Sketcher:
    """Keeps everybody's genotypes at a few common variants, by which to recognise a person.

    It picks the variants whose `loci` hash lowest, so that two releases keep the same ones.
    """

    def __init__(self, people: int, loci: Offsets) -> None:
        self._wanted = min(max(_SKETCH_GENOTYPES // people, _FEWEST_SKETCH_ROWS), _MOST_SKETCH_ROWS)
        self._ranks = loci.astype(np.uint64) * _GOLDEN >> np.uint64(1)
        self._bar = np.uint64((1 << 64) - 1)
        self._rows = [np.zeros(0, np.int64)]
        self._genotypes = [np.zeros((0, row_bytes(people)), np.uint8)]

    def add(self, rows: Offsets, genotypes: Codes, counts: NDArray[np.int32]) -> None:
        """Offer the next rows, with their packed genotypes and counts of each genotype."""
        # A variant at which nine in ten people agree tells little.
        self._ranks[rows[10 * counts.max(axis=1) >= 9 * counts.sum(axis=1)]] |= _POOR
        kept = self._ranks[rows] <= self._bar
        self._rows.append(rows[kept])
        self._genotypes.append(genotypes[kept])
        if 2 * sum(map(len, self._rows)) > 3 * self._wanted:
            self._bar = self._ranks[self.finish()[0]].max()

    def finish(self) -> tuple[Offsets, Codes]:
        """Return the best rows so far and their packed genotypes, and forget the others."""
        rows = np.concatenate(self._rows)
        kept = np.sort(np.argsort(self._ranks[rows], kind="stable")[: self._wanted])
        self._rows, self._genotypes = [rows[kept]], [np.concatenate(self._genotypes)[kept]]
        return self._rows[0], self._genotypes[0]
