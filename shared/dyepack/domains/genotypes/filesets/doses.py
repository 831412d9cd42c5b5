"""Move a dosage, or a call's probabilities, to a marked genotype.

The call keeps its own doubt. Nothing is borrowed or drawn, so every release and every recipient
that has a mark has the same values there.
"""

import numpy as np
from numpy.typing import NDArray

Doses = NDArray[np.float64]

MOST_DOUBT = 0.1  # farther from a whole number, PLINK makes no call


def moved_dosages(dosages: Doses, states: np.ndarray) -> Doses:
    """A homozygote's doubt can only point inwards. A heterozygote's points at what it was."""
    old = np.rint(dosages)
    return states + np.abs(dosages - old) * np.where(states == 1, old - 1, 1 - states)


def moved_haplotypes(doses: Doses, alleles: np.ndarray) -> Doses:
    """Both are (calls, 2): each haplotype's dose of the second allele, and the allele to have."""
    doubts = np.minimum(doses, 1 - doses)
    total = doses.sum(axis=1, keepdims=True)
    # Doubt about a heterozygote's phase is no doubt about its genotype, and must not become one.
    own = np.abs(total - np.rint(total))
    summed = doubts.sum(axis=1, keepdims=True)
    doubts *= np.where(summed > 0.9 * MOST_DOUBT, own / np.maximum(summed, 1e-9), 1)
    return np.abs(alleles - doubts)


def moved_chances(chances: Doses, states: np.ndarray) -> Doses:
    """(calls, 3), for no, one and two copies. The doubt goes next to the new genotype."""
    calls, old = np.arange(len(chances)), chances.argmax(axis=1)
    sure = chances[calls, old]
    moved = np.zeros_like(chances)
    moved[calls, np.where(states == 1, old, 1)] = chances.sum(axis=1) - sure
    moved[calls, states] = sure
    return moved


def nearest_states(dosages: np.ndarray, most_doubt: float = 0.5) -> NDArray[np.int8]:
    """A dosage that is negative or not a number is no call."""
    states = np.rint(dosages)
    return np.where((np.abs(dosages - states) <= most_doubt) & (states >= 0), states, -1).astype(
        "i1"
    )
