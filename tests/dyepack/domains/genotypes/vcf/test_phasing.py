"""Which haplotype a new allele goes on."""

import numpy as np

from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.samples import Dataset, others, person


def test_a_new_allele_goes_on_the_haplotype_that_it_travels_with(ceu_alleles):
    """Hide every seventh real heterozygote, and mark it back in."""
    meta, header, rows = conversions.parse(person())
    hidden = [n for n, row in enumerate(rows) if row[9] in ("0|1", "1|0")][::7]
    data = [[*row[:9], "0|0"] if n in hidden else row for n, row in enumerate(rows)]
    dataset = Dataset(conversions.write(meta, header, data), others())
    marked = conversions.parse(dataset.render(ceu_alleles[0].sum(axis=1)))[2]
    assert len(hidden) > 100 and np.mean([marked[n] == rows[n] for n in hidden]) > 0.85
