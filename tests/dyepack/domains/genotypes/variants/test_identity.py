"""Which row of a leak is which variant."""

import pytest

from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    common_panel,
    vcf,
)


@pytest.mark.parametrize(
    "spellings",
    [("X", "chrX", "23", "25", "PAR", "NC_000023.10"), ("MT", "chrM", "26"), ("1", "Chr01")],
)
def test_every_spelling_of_a_chromosome_is_the_same_point(spellings):
    dataset = Dataset(vcf(f"{spellings[0]} 5 . A G . . . GT 0/1"))
    assert all(dataset.align(vcf(f"{name} 5 . A G . . . GT 0/1")) for name in spellings)
    assert not any(dataset.align(vcf(f"{name} 5 . A G . . . GT 0/1")) for name in ("2", "Y"))
    unplaced = dataset.align(vcf("0 5 . A G . . . GT 0/1"))
    assert not unplaced.points_matched and "cannot be compared" in unplaced.doubt


def test_a_repeat_that_disagrees_and_an_allele_that_does_not_fit_are_missing():
    points = [f"1 {n} rs{n} A G" for n in (1, 2, 3)]
    dataset = Dataset(vcf(*(f"{p} . . . GT 0/0" for p in points)), common_panel(*points))
    leak = b"rs1\t1\t1\tAG\nrs2\t1\t2\tAA\nrs2\t1\t2\tGG\nrs3\t1\t3\tAC\n"
    assert dataset.align(leak).states.tolist() == [1, -1, -1]
