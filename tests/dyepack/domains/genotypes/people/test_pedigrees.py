import numpy as np
import pytest

from dyepack.domains.genotypes.people.pedigrees import infer_trios, read_pedigree, stated_trios
from dyepack.errors import InputError
from dyepack.files.sources import Source


@pytest.mark.parametrize(
    "text",
    [
        "f kid dad mum 1 -9\nf dad 0 0 1 -9\n",
        "#IID\tPAT\tMAT\tSEX\nkid\tdad\tmum\t1\n",
        "Our families\r\nMother,Father,Sample ID\r\nmum,dad,kid\r\n,,dad\r\n",
        "kid dad mum\n",
    ],
)
def test_a_pedigree_in_each_form(text):
    pedigree = read_pedigree(Source.from_bytes(text.encode()))
    assert stated_trios(pedigree, ["mum", "kid", "dad"]).tolist() == [[1, 0, 2]]
    assert stated_trios(pedigree, ["0_kid", "mum_mum"]).tolist() == [[0, -1, 1]]


def test_a_list_is_no_pedigree():
    with pytest.raises(InputError, match="is not a pedigree"):
        read_pedigree(Source.from_bytes(b"kid\ndad\n"))


def test_a_lone_parent_is_evident_along_a_genome_and_strangers_and_twins_are_not():
    rng = np.random.default_rng(0)
    haplotypes = rng.random((8, 2, 2000)) < rng.uniform(0.1, 0.5, 2000)
    haplotypes[5, 0], haplotypes[7] = haplotypes[2, 1], haplotypes[6]
    loci = 1 << 32 | np.arange(2000) * 100_000
    assert infer_trios(haplotypes.sum(axis=1, dtype=np.int8), loci).tolist() == [[2, -1, 5]]
