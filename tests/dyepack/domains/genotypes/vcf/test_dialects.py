"""Beagle's doses and local alleles follow a mark."""

import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    case,
    changed_cells,
    common_panel,
    vcf,
)


def marked(data, share=0.05):
    dataset = Dataset(data)
    assert not any("copied as they are" in warning for warning in dataset.warnings)
    cells = list(changed_cells(data, dataset.render(dataset.marked(share))))
    assert len(cells) > 100
    return cells


def test_each_haplotypes_dose_agrees_with_its_allele_and_the_sum():
    for _, _, (genotype, whole, *doses) in marked(case("imputed.vcf.gz", 120)):
        assert sum(map(float, doses)) == pytest.approx(float(whole), abs=0.011)
        assert [round(float(dose)) for dose in doses] == list(map(int, genotype.split("|")))


def test_a_typed_row_keeps_whole_dosages():
    def typed(row):
        whole = (f"{c[:3]}:{c[:3].count('1')}:{c[0]}:{c[2]}" for c in row[9:])
        return [*row[:7], ".", row[8], *(whole if int(row[1]) % 2 else row[9:])]

    cells = marked(to.map_rows(case("imputed.vcf.gz", 120), typed))
    has_fraction = {int(row[1]) % 2 for row, _, new in cells if "." in "".join(new)}
    assert has_fraction == {0}


def test_local_alleles_are_written_as_the_files_own_calls_are():
    data = case("local_alleles.vcf.gz", 120)
    real = {cell for row in to.parse(data)[2] for cell in row[9:]}
    for _, old, new in marked(data):
        assert ":".join(new) in real
        assert sum(map(int, new[2].split(","))) == sum(map(int, old[2].split(",")))


@pytest.mark.parametrize(
    ("keys", "before", "copies", "after"),
    [
        ("GT:LAA:LAD:LPL", "0/0:.:10:0", 2, "1/1:1:0,10:200,30,0"),
        ("GT:DS:AP1:AP2", "0|0:0.10:0.10:0.00", 2, "1|1:2.00:1.00:1.00"),
        ("GT:DS:HDS:GP", "0|0:0.1:0.1,0.0:0.9,0.1,0.0", 2, "1|1:1.9:1.0,0.9:0.0,0.1,0.9"),
    ],
)
def test_with_no_call_to_borrow_from_they_still_agree(keys, before, copies, after):
    rows = [f"1 {n} rs{n} A G . . . {keys} {before}" for n in (1, 2)]
    dataset = Dataset(vcf(*rows), common_panel("1 1 rs1 A G", "1 2 rs2 A G"))
    cell = to.parse(dataset.render(np.array([copies, 0])))[2][0][9]
    assert sorted(cell.replace(",", ":").split(":")) == sorted(after.replace(",", ":").split(":"))
