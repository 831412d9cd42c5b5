"""A VCF's genotypes as arrays."""

import numpy as np

from dyepack.data import CEU_VCF
from dyepack.domains.genotypes.arrays import read_genotypes
from dyepack.files.sources import Source
from tests.dyepack.domains.genotypes.samples import (
    vcf,
)


def test_the_shipped_file_reads_as_an_independent_parser_reads_it(ceu_alleles):
    genotypes = read_genotypes(CEU_VCF)
    assert np.array_equal(genotypes.alleles, ceu_alleles)
    assert np.array_equal(genotypes.states, ceu_alleles.sum(axis=2))
    assert genotypes.phased and genotypes.samples[:2] == ("NA06984", "NA06985")
    first = (
        genotypes.chromosomes,
        genotypes.positions,
        genotypes.rsids,
        genotypes.ref,
        genotypes.alt,
    )
    assert [column[0] for column in first] == [20, 1000226, 376678365, "A", "T"]


def test_arrays_hold_missing_calls_and_the_start_of_each_chromosome():
    rows = ("1 5 . A G . . . GT ./1", "1 6 . A GT . . . GT 0/1", "chrX 7 . C T . . . GT 1/0")
    genotypes = read_genotypes(Source.from_bytes(vcf(*rows)))
    assert genotypes.alleles.tolist() == [[[-1, -1], [1, 0]]]
    assert genotypes.states.tolist() == [[-1, 1]]
    assert genotypes.starts.tolist() == [0, 1] and not genotypes.phased
