"""INFO and QUAL follow the marks."""

import subprocess

import pytest

from tests.dyepack.domains.genotypes.samples import Dataset, ceu, others
from tests.dyepack.domains.genotypes.vcf.test_writing import (
    PANEL_ROWS,
    called_like_gatk,
    marked_row,
)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("AC=2;AN=6;AF=0.333;DB", "AC=3;AN=6;AF=0.500;DB"),
        (
            "AF=0.333333;AC=2;AC_Het=2;AC_Hom=0;MAF=0.333333",
            "AF=0.5;AC=3;AC_Het=1;AC_Hom=2;MAF=0.5",
        ),
        ("AC=2;AN=6;AF=0.1234;EUR_AF=0.33", "AC=3;AN=6;AF=0.1234;EUR_AF=0.33"),
        ("AC=314;AN=2184;AF=0.14", "AC=314;AN=2184;AF=0.14"),
    ],
)
def test_info_follows_the_marks_only_where_it_counts_the_files_own_people(before, after):
    assert marked_row(f". . {before} GT 0/1 0/1 0/0", 2, 3) == f". . {after} GT 1/1 0/1 0/0"


def test_a_cohorts_counts_are_what_bcftools_would_fill_in(program):
    def filled(data):
        fill = [program("bcftools"), "+fill-tags", "--no-version", "--", "-t"]
        fill.append("AC,AN,AF,AC_Het,AC_Hom,NS")
        return subprocess.run(fill, input=data, check=True, capture_output=True).stdout

    dataset = Dataset(filled(ceu(300)))
    copy = dataset.render(dataset.marked(0.05))
    assert copy != filled(ceu(300)) and copy == filled(copy)


def test_a_quality_that_is_not_one_number_is_left_alone():
    data = called_like_gatk().replace(b"232.64", b"232,64")
    dataset = Dataset(data, others(PANEL_ROWS))
    assert b"232,64" in dataset.render(dataset.marked())
