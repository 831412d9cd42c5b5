"""How bases and calls are held in arrays.

A base is 0 to 3 for A, C, G and T, so that its complement is 3 − base. A call is one person's two
bases in the order written: `first << 2 | second`, plus `PHASED`. A point has two *alleles*, and its
state is how many copies of the second a person has.
"""

import numpy as np
from numpy.typing import NDArray

from dyepack.states import MISSING

Codes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
AltCounts = NDArray[np.int8]  # states: copies of the second allele, or -1 for no call

LETTERS = np.frombuffer(b"ACGT", np.uint8)
UNKNOWN = 4  # not a single base
PHASED = 16
NO_CALL = 32  # all that is not two single bases: no-calls, half calls, indels, haploid calls

BASE_OF = np.full(256, UNKNOWN, np.uint8)
BASE_OF[LETTERS] = BASE_OF[LETTERS | 0x20] = range(4)
COMPLEMENT = np.array([3, 2, 1, 0, UNKNOWN], np.uint8)

# A set of bases is four bits. Reversing them gives the set on the other strand.
_SET_OF_BASE = np.array([1, 2, 4, 8, 0], np.uint8)
SET_OF_CALL = np.array([1 << (c >> 2 & 3) | 1 << (c & 3) for c in range(NO_CALL)] + [0], np.uint8)
COMPLEMENT_SET = np.array([int(f"{bases:04b}"[::-1], 2) for bases in range(16)], np.uint8)
_ALLELES_OF_SET = np.array(
    [[*(b for b in range(4) if bases >> b & 1), UNKNOWN, UNKNOWN][:2] for bases in range(16)], "u1"
)


def call_of(first: Codes, second: Codes) -> Codes:
    """Combine two arrays of bases into calls, with NO_CALL where either base is unknown."""
    return np.where((first | second) & UNKNOWN, np.uint8(NO_CALL), first << 2 | second)


def base_set(alleles: Codes) -> Codes:
    """Return each row's two alleles as a set of bases, in four bits."""
    return _SET_OF_BASE[alleles[:, 0]] | _SET_OF_BASE[alleles[:, 1]]


def both_known(alleles: Codes) -> Mask:
    """Flag the rows in which both alleles are known."""
    return (alleles[:, 0] != UNKNOWN) & (alleles[:, 1] != UNKNOWN)


def on_strand(alleles: Codes, flipped: Mask | None) -> Codes:
    """Complement the alleles of the `flipped` rows."""
    return alleles if flipped is None else np.where(flipped[:, None], COMPLEMENT[alleles], alleles)


def calls_on_strand(calls: Codes, flipped: Mask | None) -> Codes:
    """Return `calls`, (rows, people), with the bases of the `flipped` rows complemented."""
    return (
        calls if flipped is None else calls ^ (flipped[:, None] & (calls != NO_CALL)) * np.uint8(15)
    )


def alleles_of_set(bases: Codes) -> Codes:
    """Return the first two bases in each four-bit set of `bases`, padded with UNKNOWN."""
    return _ALLELES_OF_SET[bases]


def is_heterozygous(calls: Codes) -> Mask:
    """Flag the calls whose two bases differ."""
    return (calls >> 2 ^ calls) & 3 != 0


def states_of(calls: Codes, alleles: Codes) -> AltCounts:
    """Count the second allele in each call. If that allele is unknown, any other base counts."""
    pairs = alleles[:, :1].astype(np.uint16) * (UNKNOWN + 1) + alleles[:, 1:]
    states = np.empty(calls.shape, np.int8)
    step = (1 << 20) // max(calls.shape[1], 1) + 1
    for start in range(0, len(calls), step):
        rows = slice(start, start + step)
        states[rows] = _STATES[pairs[rows] * (NO_CALL + 1) + calls[rows]]
    return states


def calls_from_counts(copies: AltCounts, alleles: Codes, ploidy: int = 2) -> Codes:
    """Turn counts of the second allele, (rows, people), into the nearest calls of two bases."""
    first, second = alleles[:, :1], alleles[:, 1:2]
    calls = call_of(np.where(copies == ploidy, second, first), np.where(copies == 0, first, second))
    return np.where(copies < 0, np.uint8(NO_CALL), calls)


def recounted(copies: AltCounts, alleles: Codes, wanted: Codes, ploidy: int) -> AltCounts:
    """Convert counts of the second of `alleles` to counts of the second of `wanted`.

    `copies` is (rows, people). An unknown allele is taken to be the one that is left over.
    """
    (first, second), (ours, other) = alleles.T, wanted.T
    known = first != UNKNOWN
    swapped = (second == ours) & (second != UNKNOWN)
    swapped |= known & (first != ours) & ((first == other) | (other == UNKNOWN))
    states = swap_alleles(copies, swapped[:, None], ploidy)
    strange = (alleles != ours[:, None]) & (alleles != other[:, None]) & (alleles != UNKNOWN)
    strange &= other[:, None] != UNKNOWN
    if strange.any():
        states[(strange[:, :1] & (copies < ploidy)) | (strange[:, 1:] & (copies > 0))] = MISSING
    return states


def convert_ploidy(states: AltCounts, ploidy: int, wanted: int) -> AltCounts:
    """Convert counts of an allele from `ploidy` to the `wanted` ploidy.

    A heterozygote becomes 1 if `wanted` is 2, and otherwise missing.
    """
    if ploidy == wanted:
        return states
    mixed = [1 if wanted == 2 else MISSING] * (ploidy - 1)
    return np.array([0, *mixed, wanted, MISSING], np.int8)[states]


def swap_alleles(states: np.ndarray, where: Mask, ploidy: int = 2) -> np.ndarray:
    """Return genotypes that count the other allele wherever `where` is true."""
    return np.where(where & (states >= 0), ploidy - states, states)


def _state(first: int, second: int, call: int) -> int:
    """Count the allele `second` in one call, or return MISSING if the call does not fit."""
    bases = (call >> 2 & 3, call & 3)
    if call == NO_CALL or first == UNKNOWN:
        return MISSING
    others = 2 - bases.count(first)
    return others if second == UNKNOWN or others == bases.count(second) else MISSING


_STATES = np.array([_state(*at) for at in np.ndindex(UNKNOWN + 1, UNKNOWN + 1, NO_CALL + 1)], "i1")
