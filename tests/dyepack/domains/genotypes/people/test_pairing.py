"""Names and order tell people apart where a few SNPs cannot, and never against many."""

import numpy as np
import pytest

from dyepack.domains.genotypes.people.pairing import PeopleComparison
from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, ceu, issued, others, person


def columns(data, people):
    meta, header, rows = to.parse(data)
    kept = [*range(9), *(9 + p for p in people)]
    return to.write(meta, [header[c] for c in kept], [[row[c] for c in kept] for row in rows])


@pytest.fixture(scope="module")
def small():
    meta, header, rows = to.parse(ceu(600))
    common = [row for row in rows if 20 < "".join(row[9:]).count("1") < 178]
    return issued(Dataset(to.write(meta, header, common[:30])), 0.05)


@pytest.mark.parametrize(
    ("convert", "people", "by"),
    [(columns, range(90, 0, -9), "name"), (to.keep_samples, range(99), "order")],
)
def test_everyone_in_a_cohort_of_30_snps_is_matched(small, convert, people, by):
    dataset, copies = small
    found = dataset.align(convert(dataset.render(copies.copy(7)), people))
    expected = np.full((99, 30), -1)
    expected[people] = copies.copy(7).reshape(99, -1)[people]
    assert np.array_equal(found.states, expected.ravel())
    assert found.matched_by.endswith(by) and found.units.tolist() == list(people)


def test_names_stand_where_marks_drown_the_few_common_snps():
    rng = np.random.default_rng(0)
    ours = rng.binomial(2, [0.2] * 8 + [0.02] * 12, (100, 20)).astype(np.int8)
    theirs = ours.copy()
    theirs[:, :8] = rng.binomial(2, 0.3, (100, 8))
    frequencies = np.stack([255 * (ours == x).mean(axis=0) for x in range(3)], 1).astype(np.uint8)
    names = [f"HG{10_000 + number}" for number in range(100)]
    pairs = PeopleComparison(ours, theirs, frequencies).pairs(names, names)
    assert np.count_nonzero(pairs.by == "name") > 90
    assert "name" not in PeopleComparison(ours, theirs[::-1], frequencies).pairs(names, names).by


def test_the_owner_hears_that_only_names_tell_them_apart(small):
    assert any("names" in warning for warning in small[0].warnings)
    assert not Dataset(ceu(3000)).warnings


@pytest.mark.parametrize("moved", [2, 99])
def test_names_that_were_shuffled_do_not_mislead(moved):
    dataset = Dataset(ceu(3000))
    meta, header, rows = to.parse(ceu(3000))
    header[9 : 9 + moved] = [*header[10 : 9 + moved], header[9]]
    assert np.array_equal(dataset.align(to.write(meta, header, rows)).states, dataset.original)


@pytest.mark.slow
def test_a_stranger_is_cleared_of_a_cohort_of_the_same_people():
    dataset = Dataset(to.keep_samples(ceu(), range(90)))
    for number in range(90, 99):
        found = dataset.align(person(number))
        assert not (found.resembles or found.doubt)


@pytest.mark.parametrize("rows", [1, 3, 10, 40])
def test_no_excerpt_of_a_copy_is_cleared(rows):
    dataset, copies = issued(Dataset(person(0, 600), others(600)), 0.05)
    meta, header, body = to.parse(dataset.render(copies.copy(7)))
    starts = np.flatnonzero(copies.copy(7) != dataset.original)
    assert len(starts) > 15
    for start in starts:
        found = dataset.align(to.write(meta, header, body[start : start + rows]))
        assert found.resembles or "More of the leak" in found.doubt


def test_the_same_names_at_other_positions_are_a_doubt():
    lifted = to.map_rows(ceu(100), lambda row: ["21", row[1], ".", *row[3:]])
    dataset = Dataset(ceu(100))
    assert "another genome build" in dataset.align(lifted).doubt
    assert dataset.align(to.keep_samples(lifted, range(5))) is None
