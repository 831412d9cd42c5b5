"""An Illumina final report of many samples is a cohort."""

import numpy as np
import pytest

from tests.dyepack.domains.genotypes.samples import Dataset, case, issued


def by_snp(data):
    above, title, rows = data.partition(b"GC Score\n")
    return above + title + b"".join(sorted(rows.splitlines(keepends=True)[:-3]))


@pytest.mark.parametrize("arrange", [bytes, by_snp])
def test_it_is_marked_and_some_of_its_people_are_traced(arrange):
    data = arrange(case("final_report.txt.gz"))
    dataset, copies = issued(Dataset(data), 0.02)
    assert (dataset.summary.kind, dataset.summary.people) == ("cohort", 20)
    copy = dataset.render(copies.copy(7))
    changed = sum(a != b for a, b in zip(data.splitlines(), copy.splitlines(), strict=True))
    assert changed == np.count_nonzero(copies.copy(7) != dataset.original) > 100
    assert np.array_equal(dataset.align(copy).states, copies.copy(7))
    some = b"".join(line for line in copy.splitlines(keepends=True) if b"\tS0" not in line)
    assert list(copies.trace(dataset.align(some).states, 50).accused) == [7]


def test_lines_without_the_header_are_still_several_peoples():
    lines = case("final_report.txt.gz").splitlines(keepends=True)
    found = Dataset(b"".join(lines)).align(b"".join(lines[406:1606]))
    assert found.points_matched == 1200 and found.agreement == 1


def test_a_snp_that_someone_has_twice_is_not_marked():
    dataset = Dataset(case("final_report.txt.gz") + b"snp1\tS01\t20\t1001760\tT\tC\t0.79\n")
    data = case("final_report.txt.gz").splitlines()
    lines = zip(data, dataset.render(dataset.marked()).splitlines(), strict=False)
    changed = {old.split()[0] for old, new in lines if old != new}
    assert b"snp2" in changed and b"snp1" not in changed
