"""The genomes that the evaluations run on."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dyepack.data import CEU_VCF
from dyepack.domains.genotypes.arrays import Genotypes, read_genotypes
from dyepack.errors import InputError


def ceu_alleles() -> NDArray[np.int8]:
    return read_genotypes(CEU_VCF).alleles


def other_people(path: Path, count: int) -> NDArray[np.int8]:
    """The alleles, at the CEU file's SNPs, of `count` people of `path` who are not in that file.

    They are spread evenly over the file's samples, which are often sorted by population.
    """
    try:
        panel = read_genotypes(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    ceu = read_genotypes(CEU_VCF)
    if not panel.phased:
        raise InputError(f"{path.name} is not phased, so it cannot serve as a haplotype panel.")
    row_of = {snp: row for row, snp in enumerate(_snps(panel))}
    rows = [row_of[snp] for snp in _snps(ceu) if snp in row_of]
    if len(rows) < len(ceu.positions):
        raise InputError(
            f"{path.name} has {len(rows):,} of the {len(ceu.positions):,} SNPs of {CEU_VCF.name}. "
            "Give a panel of chromosome 20, on GRCh37, that has them all."
        )
    others = np.flatnonzero(~np.isin(panel.samples, ceu.samples))
    if len(others) < count:
        raise InputError(
            f"{path.name} has {len(others)} people who are not in {CEU_VCF.name}, "
            f"but the leaker's panel needs {count}."
        )
    return panel.alleles[others[np.arange(count) * len(others) // count]][:, rows]


def _snps(genotypes: Genotypes) -> list[tuple[int, int, str, str]]:
    columns = genotypes.chromosomes, genotypes.positions, genotypes.ref, genotypes.alt
    return list(zip(*(column.tolist() for column in columns), strict=True))
