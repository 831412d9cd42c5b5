"""A BCF's copy has an index of its own, and records that are no SNPs pass through every format."""

import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.filesets import tools


@pytest.fixture(scope="module")
def varied(cohort, tmp_path_factory):
    """Three chromosomes, with long deletions, second ALT alleles and missing calls."""
    meta, header, rows = conversions.parse(cohort["vcf"].read_bytes())
    rows = [list(row) for _ in range(3) for row in rows]
    for at, row in enumerate(rows):
        row[:3] = str((3, 7, 20)[at // 600]), str(1 + at % 600 * 997), f"rs{at + 1}"
        row[7], row[9 + at % 99] = ".", "./."
        if at % 50 == 0:
            row[3] += "ACGT" * (1 + at % 7 * 900)
        if at % 70 == 1:
            row[4], row[20], row[30] = row[4] + ",TT", "1|2", "2|2"
    meta = [*meta, "##contig=<ID=3>", "##contig=<ID=5>", "##contig=<ID=7>"]
    path = tmp_path_factory.mktemp("varied") / "varied.vcf"
    path.write_bytes(conversions.write(meta, header, rows))
    return path


def test_a_bcf_is_indexed_as_bcftools_would(varied, tmp_path):
    dataset = tools.Dataset(tools.convert(varied, "bcf", tmp_path / "x"))
    copy = dataset.copy(dataset.marks(), tmp_path / "copy")
    regions = ["3", "5", "7:1-1", "7:300000-420000", "20:65000-66000", "3:262100-262200"]

    def answers():
        asked = [("index", "--stats"), *(("view", "-H", "-r", region) for region in regions)]
        return [tools.run("bcftools", *question, copy) for question in asked]

    ours = answers()
    tools.run("bcftools", "index", "-f", copy)
    assert ours == answers()
    assert sum(map(bool, ours)) == len(regions)


@pytest.mark.parametrize("format", ["pgen", "bcf"])
def test_other_records_are_kept(varied, format, either_path, tmp_path):
    dataset = tools.Dataset(tools.convert(varied, format, tmp_path / "x"))
    marks = dataset.marks()
    copy = dataset.copy(marks, tmp_path / "copy")
    (_, ids, before), (_, _, after) = tools.genotypes(dataset.main), tools.genotypes(copy)
    assert np.count_nonzero(before != after) == len(marks)
    rows, _ = dataset.cells(marks, ids)
    assert not ((rows % 50 == 0) | (rows % 70 == 1)).any()
    assert [row[:9] for row in tools.as_vcf(copy)[1]] == [
        x[:9] for x in tools.as_vcf(dataset.main)[1]
    ]
