"""Move a dosage, or a call's probabilities, to a marked genotype.

The call keeps its own uncertainty. Nothing is borrowed or drawn at random, so every release and
every recipient that has a mark has the same values there.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_UNCERTAINTY = 0.1  # farther from a whole number, PLINK makes no call


def moved_dosages(dosages: Floats, states: np.ndarray) -> Floats:
    """Move each dosage to its new genotype in `states`, as far from a whole number as before."""
    old = np.rint(dosages)
    return states + np.abs(dosages - old) * np.where(states == 1, old - 1, 1 - states)


def moved_haplotypes(doses: Floats, alleles: np.ndarray) -> Floats:
    """Move haplotype dosages, (calls, 2), to the new `alleles`, keeping their uncertainty."""
    doubts = np.minimum(doses, 1 - doses)
    total = doses.sum(axis=1, keepdims=True)
    # Uncertainty about a heterozygote's phase must not become uncertainty about its genotype.
    own = np.abs(total - np.rint(total))
    summed = doubts.sum(axis=1, keepdims=True)
    doubts *= np.where(summed > 0.9 * MAX_UNCERTAINTY, own / np.maximum(summed, 1e-9), 1)
    return np.abs(alleles - doubts)


def moved_probabilities(chances: Floats, states: np.ndarray) -> Floats:
    """Move genotype probabilities, (calls, 3), so that the new `states` are the likeliest."""
    calls, old = np.arange(len(chances)), chances.argmax(axis=1)
    sure = chances[calls, old]
    moved = np.zeros_like(chances)
    moved[calls, np.where(states == 1, old, 1)] = chances.sum(axis=1) - sure
    moved[calls, states] = sure
    return moved


def nearest_states(dosages: np.ndarray, most_doubt: float = 0.5) -> NDArray[np.int8]:
    """Round dosages to genotypes, or to -1 if invalid or over `most_doubt` from a whole number."""
    states = np.rint(dosages)
    return np.where((np.abs(dosages - states) <= most_doubt) & (states >= 0), states, -1).astype(
        "i1"
    )
