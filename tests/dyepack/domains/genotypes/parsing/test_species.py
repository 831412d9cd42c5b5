import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, case, issued


def bare(data):
    """With no list of contigs and no ids."""
    _, header, rows = to.parse(data)
    return to.write([], header, [[*row[:2], ".", *row[3:]] for row in rows])


@pytest.mark.parametrize("change", [bytes, bare])
def test_a_dogs_chromosomes_24_and_26_are_marked_and_traced(change):
    dataset, copies = issued(Dataset(change(case("dog.vcf.gz"))), 0.01)
    copy = dataset.render(copies.copy(7))
    assert list(copies.trace(dataset.align(bare(copy)).states, 50).accused) == [7]


def test_23_and_25_are_two_chromosomes_in_a_dog_and_an_excerpt_is_still_matched():
    meta, header, rows = to.parse(case("dog.vcf.gz"))
    for at, row in enumerate(rows):
        row[:3] = ("23", "25")[at // 200], str(1000 + at % 300), "."
    dataset = Dataset(to.write(meta, header, rows))
    assert np.unique(dataset.free % 400).size > 350
    assert dataset.align(to.write(meta, header, rows[200:])).points_matched == 200 * 60
    excerpt = dataset.align(to.write([], header, rows[200:]))
    assert excerpt.resembles and excerpt.points_matched == 100 * 60


def test_a_protected_region_is_found_in_a_dog():
    dataset = Dataset(case("dog.vcf.gz"), protect=b"24\t0\t99000000\n")
    assert dataset.summary.details["protected_by_list"] == 200
