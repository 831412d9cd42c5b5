"""INFO that follows from the samples by a formula moves with the marks."""

import subprocess

import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, case, ceu


def doses(row):
    return np.array([cell.split(":")[2:] for cell in row[9:]], float)


def dosage_info(row):
    frequency = np.mean([float(cell.split(":")[1]) for cell in row[9:]]) / 2
    r2 = doses(row).var() / (frequency * (1 - frequency))
    return f"AF={frequency:.4f};MAF={min(frequency, 1 - frequency):.5f};R2={r2:.3f};EUR_AF=0.3"


@pytest.mark.parametrize("info", [dosage_info, lambda row: dosage_info(row).partition(";")[0]])
def test_frequencies_and_quality_follow_the_dosages(info):
    data = to.map_rows(case("imputed.vcf.gz", 120), lambda row: [*row[:7], info(row), *row[8:]])
    dataset = Dataset(data)
    before, after = to.parse(data)[2], to.parse(dataset.render(dataset.marked(0.02)))[2]
    assert sum(a[7] != b[7] for a, b in zip(before, after, strict=True)) > 40
    for row in after:
        stated, true = (
            [float(x.partition("=")[2]) for x in i.split(";")] for i in (row[7], info(row))
        )
        assert len(row[7]) == len(info(row)) and stated == pytest.approx(true, abs=1.1e-4)


def test_a_populations_frequency_stays():
    data = to.map_rows(case("imputed.vcf.gz", 120), lambda row: [*row[:7], "AF=0.2500", *row[8:]])
    dataset = Dataset(data)
    assert {row[7] for row in to.parse(dataset.render(dataset.marked(0.1)))[2]} == {"AF=0.2500"}


def test_tests_of_equilibrium_are_what_bcftools_would_fill_in(program):
    def filled(data):
        command = [program("bcftools"), "+fill-tags", "--no-version", "--", "-t", "HWE,ExcHet"]
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout

    def values(data):
        return [float(x.partition("=")[2]) for row in to.parse(data)[2] for x in row[7].split(";")]

    dataset = Dataset(original := filled(ceu(300)))
    copy = dataset.render(dataset.marked(0.05))
    assert not dataset.warnings and values(copy) != values(original)
    assert values(copy) == pytest.approx(values(filled(copy)), rel=1e-4)
