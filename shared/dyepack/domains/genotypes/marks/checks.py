"""Checks on a file's genotypes: where a mark would stand out, and who cannot be traced."""

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing import bases
from dyepack.domains.genotypes.parsing.bases import UNKNOWN, Codes, Mask
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import MT, X, Y

_ENOUGH_TO_TELL_APART, _FEW_MARKS = 1000, 4


def shows_variant(calls: Codes, reference: Codes) -> Mask:
    """Flag the calls that are heterozygous, or that differ from a known `reference` base."""
    return bases.is_heterozygous(calls) | ((reference != UNKNOWN) & (calls & 3 != reference))


def hemizygous(chromosomes: Offsets, states: NDArray[np.int8]) -> Mask:
    """Flag Y, MT and each man's X, as (people, rows). A heterozygote there would stand out."""
    on_x = chromosomes == X
    single = np.broadcast_to((chromosomes == Y) | (chromosomes == MT), states.shape)
    if not on_x.any():
        return single

    def heterozygosity(rows: Mask) -> NDArray[np.float64]:
        part = states[:, rows]
        return (part == 1).sum(axis=1) / np.maximum((part >= 0).sum(axis=1), 1)

    one_x = heterozygosity(on_x) < np.maximum(heterozygosity(~on_x & ~single[0]) / 3, 0.02)
    return single | (one_x[:, None] & on_x)


def protect_one_carrier(states: NDArray[np.int8], protected: Mask) -> None:
    """Protect one carrier of each allele in each row, in place, so that no copy loses an allele."""
    rows = np.arange(states.shape[1])
    # The search starts at another person in each row, so that no one is spared throughout.
    later = np.arange(len(states))[:, None] >= rows % len(states)
    for homozygous in (0, 2):
        carriers = (states == 1) | (states == homozygous)
        ranks = carriers.view(np.int8) + (carriers & later)
        protected[ranks.argmax(axis=0), rows] |= carriers.any(axis=0)


def people_look_alike(states: NDArray[np.int8]) -> bool:
    """Tell whether most people differ from somebody else by no more than a few marks would."""
    if states.shape[1] > _ENOUGH_TO_TELL_APART:
        return False
    some = states[:: len(states) // 2000 + 1]
    nearest = [np.partition((some != one).sum(axis=1), 1)[1] for one in some[:50]]
    return bool(np.median(nearest) <= _FEW_MARKS)


def warn_of_unmarked_people(protected: Mask, name: str) -> list[str]:
    """Return a list of one warning if some people, but not all, have every point protected.

    Otherwise the list is empty. `protected` is (people, rows), and `name` is the file's.
    """
    count = int(np.count_nonzero(protected.all(axis=1)))
    if count in (0, len(protected)):
        return []
    return [
        f"In {name}, {count:,} of the {len(protected):,} people can have no mark, as a man has "
        "none on X. A leak of only their genotypes from this file cannot be traced."
    ]
