"""How likely each detour looks to a leaker with a haplotype model.

The model is that of Li and Stephens, for a pair of haplotypes: each of the two copies one of
the panel's, now and then switches to another, and now and then differs from it. It runs on short
windows, where a panel has few distinct haplotypes, and in whole numbers, since it decides marks.
"""

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.models.logarithms import log_units
from dyepack.models.markov import Haplotypes
from dyepack.schemes.sites.detours import Detours
from dyepack.states import States

WINDOW = 64
FLANK = 64
MOST_HAPLOTYPES = 48
# As powers of a half: the chance of a switch at a point, and of differing from what is copied.
SWITCH_BITS = 8
DIFFER_BITS = 9
# The panel's frequencies add up to 2**SHARE_BITS; a belief's mean stays just under 2**BELIEF_BITS.
SHARE_BITS = 10
BELIEF_BITS = 28


def window_odds(
    haplotypes: Haplotypes, tables: NDArray[np.int32], original: States, detours: Detours
) -> NDArray[np.int64]:
    """Compute the odds against the original, in `log_units`, of detours that all start in one
    window.
    """
    first = int(detours.start[0]) // WINDOW * WINDOW
    span = slice(max(first - FLANK, 0), first + WINDOW + FLANK)
    genotypes = original[span].astype(np.int64)
    alleles, shares = _nearest(haplotypes.at(tables[span]), genotypes)
    return _weigh(alleles, shares, genotypes, detours.start - span.start, detours.states)


def _nearest(
    alleles: NDArray[np.uint8], genotypes: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Pick the panel's distinct haplotypes that best fit the `genotypes`, with each one's
    frequency.
    """
    called = genotypes >= 0
    # The owner may be in our panel, but is not in the leaker's. One look-alike is left out.
    people = (alleles[:, ::2] + alleles[:, 1::2] == genotypes[:, None])[called].all(axis=0)
    if people.any() and len(people) > 1:
        owner = int(people.argmax())
        alleles = np.delete(alleles, (2 * owner, 2 * owner + 1), axis=1)
    packed = np.ascontiguousarray(np.packbits(alleles, axis=0).T)
    _, first, counts = np.unique(
        packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True
    )
    distinct = alleles[:, first].astype(np.int64)
    clashes = (distinct * 2 == 2 - genotypes[:, None]).sum(axis=0)
    kept = np.lexsort((first, -counts, clashes))[:MOST_HAPLOTYPES]
    shares = np.maximum((counts[kept] << SHARE_BITS) // counts[kept].sum(), 1)
    return np.ascontiguousarray(distinct[:, kept]), shares


@njit(cache=True)
def _advance(
    belief: NDArray[np.int64],
    alleles: NDArray[np.int64],
    shares: NDArray[np.int64],
    genotype: int,
    out: NDArray[np.int64],
) -> None:
    """Update the `belief` over pairs of haplotypes with one genotype and a switch, writing to
    `out`.

    The chain is the same in both directions.
    """
    size = len(shares)
    sums = np.empty(size, np.int64)
    bits = DIFFER_BITS if 0 <= genotype <= 2 else 0
    total = 0
    for a in range(size):
        row = 0
        for b in range(size):
            out[a, b] = belief[a, b] >> (bits * abs(alleles[a] + alleles[b] - genotype))
            row += out[a, b] * shares[b]
        sums[a] = row >> SHARE_BITS
        total += sums[a] * shares[a]
    total = max(total >> SHARE_BITS, 1)
    excess = log_units(total) // 16 + 1 - BELIEF_BITS
    up, down = max(-excess, 0), max(excess, 0)
    for a in range(size):
        for b in range(size):
            switched = (sums[a] + sums[b] + (total >> SWITCH_BITS)) >> SWITCH_BITS
            out[a, b] = ((out[a, b] + switched) << up >> down) + 1


@njit(cache=True)
def _weigh(
    alleles: NDArray[np.int64],
    shares: NDArray[np.int64],
    genotypes: NDArray[np.int64],
    starts: NDArray[np.int64],
    states: States,
) -> NDArray[np.int64]:
    """Compute each detour's log odds against the true genotypes by a forward and a
    backward pass.
    """
    points, size = alleles.shape
    longest = states.shape[1]
    # What the points before j, and those from j on, say about the pair that is copied at j.
    ahead = np.empty((points + 1, size, size), np.int64)
    behind = np.empty((points + 1, size, size), np.int64)
    for a in range(size):
        for b in range(size):
            ahead[0, a, b] = behind[points, a, b] = 1 << BELIEF_BITS
    for j in range(starts[-1]):
        _advance(ahead[j], alleles[j], shares, genotypes[j], ahead[j + 1])
    for j in range(points - 1, starts[0], -1):
        _advance(behind[j + 1], alleles[j], shares, genotypes[j], behind[j])

    odds = np.empty(len(starts), np.int64)
    misses = np.empty((2, size), np.int64)
    for index, start in enumerate(starts):
        length = 0
        while length < longest and states[index, length] >= 0:
            length += 1
        detour = true = 0
        for a in range(size):
            for b in range(size):
                misses[0, b] = misses[1, b] = 0
            for j in range(start, start + length):
                for b in range(size):
                    pair = alleles[j, a] + alleles[j, b]
                    misses[0, b] += abs(pair - states[index, j - start])
                    misses[1, b] += abs(pair - genotypes[j])
            for b in range(size):
                left = ahead[start, a, b] * shares[a] >> (SHARE_BITS + 4)
                right = behind[start + length, a, b] * shares[b] >> (SHARE_BITS + 4)
                detour += left * right >> (DIFFER_BITS * misses[0, b])
                true += left * right >> (DIFFER_BITS * misses[1, b])
        odds[index] = log_units(detour) - log_units(true)
    return odds
