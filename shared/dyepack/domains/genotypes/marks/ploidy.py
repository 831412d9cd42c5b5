"""A model for haploid and polyploid genotypes, whose states run from 0 to the ploidy."""

import math

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.marks.panels import FEWEST_SIGHTINGS, RARE_FREQUENCY_PERCENT
from dyepack.domains.genotypes.parsing.bases import Codes
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.models.markov import Model

_IMAGINED_PEOPLE = 100


def model_of_cohort(states: NDArray[np.int8], chromosomes: Offsets, size: int) -> Model:
    """Fit a Markov chain of `size` states to a cohort, starting afresh on each chromosome."""
    counts = np.zeros((states.shape[1], 1 + size, size), np.int32)
    for state in range(size):
        having = states == state
        counts[:, 0, state] = having.sum(axis=0)
        for previous in range(size):
            counts[1:, 1 + previous, state] = (having[:, 1:] & (states[:, :-1] == previous)).sum(0)
    counts[np.diff(chromosomes, prepend=-1) != 0, 1:] = 0
    return Model.from_dense(counts)


def model_of_frequencies(frequencies: Codes, ploidy: int, size: int) -> Model:
    """Return a model in which each variant stands alone, with `size` possible genotypes.

    Alleles are drawn at the panel's `frequencies`, or evenly where it has none.
    """
    none, one, two = frequencies.T.astype(np.int64)
    first, second = (2 * none + one + 1)[:, None] // 16 + 1, (2 * two + one + 1)[:, None] // 16 + 1
    copies = np.arange(size)
    ways = np.array([math.comb(ploidy, k) for k in range(size)])
    weights = ways * second.astype(object) ** copies * first.astype(object) ** (ploidy - copies)
    counts = np.zeros((len(frequencies), 1 + size, size), np.int32)
    counts[:, 0] = _IMAGINED_PEOPLE * weights // weights.sum(axis=1, keepdims=True)
    return Model.from_dense(counts)


def is_rare_in(states: NDArray[np.int8], ploidy: int) -> NDArray[np.bool_]:
    """Flag the variants whose minor allele is rare in `states`, which is (people, rows)."""
    called = states >= 0
    second = np.where(called, states, 0).sum(axis=0)
    minor = np.minimum(second, ploidy * called.sum(axis=0) - second)
    return (minor < FEWEST_SIGHTINGS) | (
        100 * minor < RARE_FREQUENCY_PERCENT * ploidy * len(states)
    )
