"""Choose which haplotype a new heterozygote's allele goes on, in a phased file.

A real allele lies on the haplotype whose neighbouring alleles it is linked with. A mark that took
either at random would be on the wrong one half the time, which a leaker with a panel could see.
"""

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.marks.marking import PreparedGenotypes
from dyepack.domains.genotypes.marks.panels import as_words, count_bits
from dyepack.domains.genotypes.parsing.bases import PHASED, Codes
from dyepack.randomness import Stream

_NEIGHBOURS = 16  # on each side
_MOST_HAPLOTYPES = 256


def choose_phases(marking: PreparedGenotypes, key: bytes) -> Codes:
    """Return a packed bit for each point: whether a new second allele is on haplotype one."""
    points, calls = marking.points, marking.calls
    sides = np.where(calls >> 2 & 3 == points.alleles[:, 1], np.int8(1), np.int8(-1))
    sides *= (points.states == 1) & (calls >= PHASED)
    # With nothing to go by, neighbouring marks at least take the same haplotype.
    runs = -(-sides.shape[1] // _NEIGHBOURS)
    coins = Stream(key, "genotypes", "phase").words(len(sides) * runs).reshape(-1, runs) & 1
    leaning = np.repeat(coins.astype(np.float32) - 0.5, _NEIGHBOURS, 1)[:, : sides.shape[1]] / 50
    haplotypes = marking.markable.model.haplotypes
    if haplotypes is not None and sides.any():
        count = min(haplotypes.count, _MOST_HAPLOTYPES)
        words = as_words(haplotypes.bits[: np.count_nonzero(points.in_panel()), : -(-count // 8)])
        shares = (count_bits(words) / count).astype(np.float32)
        for gap in range(1, min(_NEIGHBOURS + 1, len(words))):
            pull = _signed_r_squared(words, shares, count, gap)
            leaning[:, : len(pull)] += pull * sides[:, gap : len(words)]
            leaning[:, gap : len(words)] += pull * sides[:, : len(pull)]
    return np.packbits(leaning > 0)


def _signed_r_squared(
    words: NDArray[np.uint64], shares: NDArray[np.float32], count: int, gap: int
) -> NDArray[np.float32]:
    """Return the linkage (r², with the sign of r) of each variant with the one `gap` rows on.

    `words` holds `count` haplotypes as bits, and `shares` each variant's allele frequency.
    """
    together = count_bits(words[:-gap] & words[gap:]).astype(np.float32) / count
    excess = together - shares[:-gap] * shares[gap:]
    variances = shares * (1 - shares)
    return excess * np.abs(excess) / (variances[:-gap] * variances[gap:] + 1e-6)
