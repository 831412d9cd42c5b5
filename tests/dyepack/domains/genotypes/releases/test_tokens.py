import pytest

from dyepack.domains.genotypes import reader
from dyepack.files.sources import Source
from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, ceu, others, person, vcf

ROWS = 600


def of_leak(data):
    return set(reader.LeakAligner(Source.from_bytes(data)).tokens().tolist())


def of_dataset(*arguments):
    return set(reader.tokens(Dataset(*arguments).layout).tolist())


@pytest.mark.parametrize(
    "convert",
    [
        bytes,
        to.to_23andme,
        lambda data: to.map_rows(to.map_rows(data, to.swap_alleles), to.flip_strand),
    ],
)
def test_tokens_are_the_same_in_any_format(convert):
    data = convert(person(0, ROWS))
    assert of_leak(data) == of_dataset(data) == of_dataset(person(0, ROWS), others(ROWS))


def test_another_build_keeps_the_tokens_of_its_ids():
    moved = to.map_rows(person(0, ROWS), lambda row: ["21", *row[1:]])
    assert len(of_leak(moved) & of_dataset(person(0, ROWS))) == ROWS


def test_a_part_of_a_cohort_has_its_tokens_and_a_stranger_lacks_some():
    assert of_leak(person(5, 100)) < of_dataset(ceu(ROWS))
    assert len(of_leak(person(5, ROWS)) - of_dataset(person(0, ROWS))) > 50


def test_tokens_are_pinned():
    assert sorted(of_leak(vcf("1 5 rs7 A G . . . GT 0/1"))) == [
        1729922950368586568,
        7515236644230565703,
    ]
