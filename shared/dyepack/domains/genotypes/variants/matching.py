"""Match a file to known points, whatever its build and strand."""

from dataclasses import dataclass

import numpy as np

from dyepack.domains.genotypes.parsing.bases import (
    COMPLEMENT,
    COMPLEMENT_SET,
    Codes,
    is_pair,
    set_of,
)
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import Identity, Pairing, pairings

# The strand is sure when at most this share of the points that show it say otherwise.
_MOST_DISSENT = 0.05
BOTH_STRANDS = ", on both strands"


@dataclass(frozen=True)
class Match:
    points: Offsets  # ascending
    rows: Offsets  # the file's row at each
    alleles: Codes  # the points' alleles, as the file's strand spells them
    by: str
    unsure: int  # how many were left out because their strand cannot be told
    misfits: int  # rows whose bases are not their point's


def match(
    points: Identity, alleles: Codes, rows: Identity, bases: Codes, keep_unsure: bool = False
) -> Match | None:
    """`alleles` are those of the known points, and `bases` the set in each row of the file."""
    found = (_on_its_strand(way, alleles, bases, keep_unsure) for way in pairings(points, rows))
    return max((m for m in found if len(m.points)), key=_support, default=None)


def _support(found: Match) -> int:
    return len(found.points) + found.unsure - 2 * found.misfits


def _on_its_strand(pairing: Pairing, known: Codes, bases: Codes, keep_unsure: bool) -> Match:
    points, rows, by = pairing
    alleles, seen = known.take(points, axis=0), bases[rows]
    expected = set_of(alleles)
    fits = seen & ~expected == 0
    fits_flipped = seen & ~COMPLEMENT_SET[expected] == 0
    # A/T and C/G points fit both strands, and a point with one known allele may fit either.
    telling = is_pair(alleles) & (fits != fits_flipped)
    votes = np.count_nonzero(telling)
    for_flipping = np.count_nonzero(telling & fits_flipped)
    unsure = 0
    if for_flipping <= _MOST_DISSENT * votes:
        fitting = fits
    elif for_flipping >= (1 - _MOST_DISSENT) * votes:
        fitting, alleles = fits_flipped, COMPLEMENT[alleles]
        by += ", on the other strand"
    else:
        fitting = fits | fits_flipped
        alleles = np.where((fits_flipped & ~fits)[:, None], COMPLEMENT[alleles], alleles)
        if not keep_unsure:
            unsure = int(len(points) - votes)
            points, rows, alleles = points[telling], rows[telling], alleles[telling]
        by += BOTH_STRANDS
    return Match(points, rows, alleles, by, unsure, int(np.count_nonzero(~fitting)))
