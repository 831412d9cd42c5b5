"""Match a file's variants to known ones, whatever its genome build and strand."""

from dataclasses import dataclass

import numpy as np

from dyepack.domains.genotypes.parsing.bases import (
    COMPLEMENT,
    COMPLEMENT_SET,
    Codes,
    base_set,
    both_known,
)
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.variants.identity import RowPairing, VariantIndex, pairings

# The strand is sure when at most this share of the points that show it say otherwise.
_MOST_DISSENT = 0.05
BOTH_STRANDS = ", on both strands"


@dataclass(frozen=True)
class VariantMatch:
    """Which row of a file holds each known variant, and how well their alleles fit."""

    points: Offsets  # ascending
    rows: Offsets  # the file's row at each
    alleles: Codes  # the points' alleles, as the file's strand spells them
    by: str
    unsure: int  # how many were left out because their strand cannot be told
    misfits: int  # rows whose bases are not their point's


def match_variants(
    points: VariantIndex,
    alleles: Codes,
    rows: VariantIndex,
    bases: Codes,
    keep_unsure: bool = False,
) -> VariantMatch | None:
    """Match a file's variants, `rows`, to the known ones, `points`. Return None if none match.

    `alleles` are those of the known variants, and `bases` is the set of bases in each row of the
    file. Where strands are mixed, A/T and C/G variants are left out unless `keep_unsure` is set.
    """
    found = (_resolve_strand(way, alleles, bases, keep_unsure) for way in pairings(points, rows))
    return max((m for m in found if len(m.points)), key=_support, default=None)


def _support(found: VariantMatch) -> int:
    """Score a match by its variants, less a penalty for those whose alleles do not fit."""
    return len(found.points) + found.unsure - 2 * found.misfits


def _resolve_strand(
    pairing: RowPairing, known: Codes, bases: Codes, keep_unsure: bool
) -> VariantMatch:
    """Decide from paired rows' bases whether the file is on the same strand, the other or both."""
    points, rows, by = pairing
    alleles, seen = known.take(points, axis=0), bases[rows]
    expected = base_set(alleles)
    fits = seen & ~expected == 0
    fits_flipped = seen & ~COMPLEMENT_SET[expected] == 0
    # A/T and C/G points fit both strands, and a point with one known allele may fit either.
    telling = both_known(alleles) & (fits != fits_flipped)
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
    return VariantMatch(points, rows, alleles, by, unsure, int(np.count_nonzero(~fitting)))
