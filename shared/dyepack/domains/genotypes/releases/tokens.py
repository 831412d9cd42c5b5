"""Tokens by which an index finds a dataset: each variant with each genotype that someone has.

A variant gives them under its ids and under its locus, so either will do. A genotype is one of
three kinds that neither the strand nor the choice of REF can change. Sketches of tokens are stored,
so none of this may change.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Tokens
from dyepack.domains.genotypes.leaks.genotypes import LeakedGenotypes
from dyepack.domains.genotypes.parsing.bases import Codes, alleles_of_set, convert_ploidy
from dyepack.domains.genotypes.parsing.names import id_key
from dyepack.domains.genotypes.people.names import is_generic, without_family_id
from dyepack.domains.genotypes.variants.identity import VariantIndex
from dyepack.domains.genotypes.variants.points import GenotypeGrid

_HETEROZYGOUS, _A_OR_T, _C_OR_G, _NO_KIND = range(4)
_KIND_OF_BASE = np.array([_A_OR_T, _C_OR_G, _C_OR_G, _A_OR_T, _NO_KIND])
_ID, _LOCUS, _NAME = 0, 4, 8
_MOST_TO_READ = 20_000_000  # a larger leak is taken to have every genotype of each variant


def dataset_tokens(grid: GenotypeGrid) -> Tokens:
    """Hash a dataset's sample names, and each variant with each genotype that someone has."""
    present = grid.frequencies > 0
    present[grid.compared] = _present(convert_ploidy(grid.states_at(grid.compared), grid.ploidy, 2))
    return _tokens(grid.identity, grid.alleles, present, grid.samples)


def leak_tokens(leak: LeakedGenotypes) -> Tokens:
    """Hash a leak's names and genotypes in the same way as a dataset's."""
    alleles = alleles_of_set(leak.bases)
    present = np.ones((len(alleles), 3), bool)
    if leak.people * len(alleles) <= _MOST_TO_READ:
        present = _present(
            convert_ploidy(leak.table(np.arange(len(alleles)), alleles), leak.ploidy, 2)
        )
    return _tokens(leak.identity, alleles, present, leak.samples)


def _present(states: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Flag, for each variant, which of the three genotypes any person has."""
    return np.stack([(states == state).any(axis=0) for state in range(3)], axis=1)


def _tokens(
    identity: VariantIndex, alleles: Codes, present: NDArray[np.bool_], samples: Sequence[str]
) -> Tokens:
    """Hash the sample names, and each `present` genotype under its variant's ids and locus.

    `identity` holds those ids and loci. `present` is (variants, 3).
    """
    has = np.zeros((_NO_KIND + 1, len(alleles)), bool)
    has[_HETEROZYGOUS] = present[:, 1]
    for allele in range(2):
        rows = np.flatnonzero(present[:, 2 * allele])
        has[_KIND_OF_BASE[alleles[rows, allele]], rows] = True
    names = [id_key(without_family_id(name).encode()) for name in samples if not is_generic(name)]
    parts = [_mixed(np.array(names, np.int64), _NAME)]
    for label, index in (_ID, identity.ids), (_LOCUS, identity.human_loci):
        parts += [_mixed(index.keys[has[k][index.rows]], label + k) for k in range(_NO_KIND)]
    return np.concatenate(parts)


def _mixed(keys: NDArray[np.int64], label: int) -> Tokens:
    """Hash keys to 64 bits with the finaliser of SplitMix64, differently for each `label`."""
    words = keys.astype(np.uint64) * np.uint64(16) + np.uint64(label)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        words = (words ^ words >> np.uint64(shift)) * np.uint64(factor)
    return words ^ words >> np.uint64(31)
