"""Identify a file's variants by id and by locus, and pair them with another file's.

The pairing holds whatever the other file's genome build and strand.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import (
    COMPLEMENT,
    COMPLEMENT_SET,
    Codes,
    base_set,
    both_known,
)
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import UNPLACED
from dyepack.domains.genotypes.parsing.species import as_human

_NONE = -1
# The strand is sure when at most this share of the points that show it say otherwise.
_MOST_DISSENT = 0.05
BOTH_STRANDS = ", on both strands"


class KeyIndex(NamedTuple):
    """A lookup from sorted keys to rows. A key that several rows share is left out."""

    keys: Offsets
    rows: NDArray[np.int32]

    def find(self, keys: Offsets) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
        """Flag which of `keys` are in the index, and return the rows of those that are."""
        if not len(self.keys):
            return np.zeros(len(keys), bool), self.rows
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        found = self.keys[at] == keys
        return found, self.rows[at[found]]


@dataclass(frozen=True)
class VariantIndex:
    """Finds any of a file's `count` variants by its id or by its locus."""

    count: int
    ids: KeyIndex
    loci: KeyIndex

    def select(self, rows: Offsets) -> VariantIndex:
        """Return an index of only these rows, renumbered in this order."""
        numbers = np.full(self.count, _NONE, np.int32)
        numbers[rows] = np.arange(len(rows), dtype=np.int32)

        def renumbered(index: KeyIndex) -> KeyIndex:
            new = numbers[index.rows]
            return KeyIndex(index.keys[new >= 0], new[new >= 0])

        return VariantIndex(len(rows), renumbered(self.ids), renumbered(self.loci))

    @cached_property
    def human_loci(self) -> KeyIndex:
        """The index of loci, with chromosomes 23 to 26 read as human."""
        keys = as_human(self.loci.keys)
        if keys is self.loci.keys:
            return self.loci
        keys, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return KeyIndex(keys[counts == 1], self.loci.rows[first[counts == 1]])

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays to store, by name. `from_arrays` reads them back."""
        return dict(zip(_ARRAYS, (*self.ids, *self.loci), strict=True))

    @classmethod
    def from_arrays(cls, count: int, arrays: Mapping[str, np.ndarray]) -> VariantIndex:
        """Rebuild the index of `count` variants from what `to_arrays` stored."""
        ids, id_rows, loci, locus_rows = (arrays[name] for name in _ARRAYS)
        return cls(count, KeyIndex(ids, id_rows), KeyIndex(loci, locus_rows))


_ARRAYS = ("ids", "id_rows", "loci", "locus_rows")


def index_variants(calls: Calls) -> tuple[VariantIndex, NDArray[np.bool_]]:
    """Index a file's variants, and flag the rows that share an id or a locus with another."""
    repeated = np.zeros(len(calls), bool)

    def index(keys: Offsets, rows: Offsets) -> KeyIndex:
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys)
            keys, rows = keys[order], rows[order]
        same = np.flatnonzero(keys[1:] == keys[:-1])
        if len(same):
            alone = np.ones(len(keys), bool)
            alone[same] = alone[same + 1] = False
            repeated[rows[~alone]] = True
            keys, rows = keys[alone], rows[alone]
        return KeyIndex(keys, rows.astype(np.int32))

    placed = np.flatnonzero(calls.loci != UNPLACED)
    ids, loci = index(calls.id_keys, calls.id_rows), index(calls.loci[placed], placed)
    return VariantIndex(len(calls), ids, loci), repeated


class RowPairing(NamedTuple):
    """Rows of two files that are the same variants, and whether id or position showed it."""

    ours: Offsets  # ascending
    theirs: Offsets
    by: str


def pairings(ours: VariantIndex, theirs: VariantIndex) -> list[RowPairing]:
    """Return the ways to pair the variants of two files.

    There are two when ids and positions disagree. Then either the build is another or the ids were
    made up, and only the alleles can tell which.
    """
    by_id = _partners(ours.count, ours.ids, theirs.ids)
    if ours.human_loci is ours.loci or theirs.human_loci is theirs.loci:
        by_locus = _partners(ours.count, ours.human_loci, theirs.human_loci)
    else:
        by_locus = _partners(ours.count, ours.loci, theirs.loci)
    named = np.count_nonzero(by_id >= 0)
    if 2 * np.count_nonzero((by_id == by_locus) & (by_id >= 0)) > named:
        taken = np.zeros(theirs.count + 1, bool)
        taken[by_id] = taken[_NONE] = True
        added = (by_id < 0) & ~taken[by_locus]
        ways = {"id and position": np.where(added, by_locus, by_id)}
    else:
        has_positions = len(ours.loci.keys) and len(theirs.loci.keys)
        ways = {"id, in another build" if has_positions else "id": by_id, "position": by_locus}
    found = (_one_to_one(partners, theirs.count, by) for by, partners in ways.items())
    return [pairing for pairing in found if len(pairing.ours)]


def _partners(count: int, ours: KeyIndex, theirs: KeyIndex) -> Offsets:
    """Return their row for each of our `count` rows, or -1 if it has none or several."""
    if len(ours.keys) <= len(theirs.keys):
        found, their_rows = theirs.find(ours.keys)
        our_rows = ours.rows[found]
    else:
        found, our_rows = ours.find(theirs.keys)
        their_rows = theirs.rows[found]
    partners = np.full(count, _NONE, np.int64)
    partners[our_rows] = their_rows
    partners[our_rows[partners[our_rows] != their_rows]] = _NONE
    return partners


def _one_to_one(partners: Offsets, their_count: int, by: str) -> RowPairing:
    """Pair our rows with their `partners` in another file, dropping any partner that repeats.

    A partner is -1 if there is none. That file has `their_count` rows, and `by` says what matched
    them.
    """
    ours = np.flatnonzero(partners >= 0)
    theirs = partners[ours]
    alone = np.bincount(theirs, minlength=their_count)[theirs] == 1
    return RowPairing(ours[alone], theirs[alone], by)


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
    """Turn paired rows into a match, deciding if the file is on the same strand, the other or both.

    `known` is the known variants' alleles. See `match_variants` for `bases` and `keep_unsure`.
    """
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
