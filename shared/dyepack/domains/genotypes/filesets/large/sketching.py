"""Keep everybody's genotypes at a few hundred common variants, to recognise leaked people."""

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.filesets.packed import row_bytes
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets

_GENOTYPES = 1 << 26
_FEWEST_ROWS, _MOST_ROWS = 384, 8192
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_POOR = np.uint64(1 << 63)


class Sketcher:
    """Keeps the variants whose loci hash lowest, so that two releases keep the same ones."""

    def __init__(self, people: int, loci: Offsets) -> None:
        self._wanted = min(max(_GENOTYPES // people, _FEWEST_ROWS), _MOST_ROWS)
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
