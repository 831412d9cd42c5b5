"""No copy has a Mendel error that the original lacks."""

import numpy as np
import pytest

from dyepack.domains.contract import EarlierRelease
from dyepack.releases.inheritance import inherit_from
from dyepack.states import Marks
from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import Dataset, ceu, issued, others

TRIOS = [(30 + n, 2 * n, 2 * n + 1) for n in range(12)] + [(42, 0, 1), (43, 30, 31)]
FAM = "".join(f"f person{c} person{f} person{m} 0 -9\n" for c, f, m in TRIOS).encode()


def families(rows, step=1):
    """30 founders, their children, a sibling and a grandchild."""

    def bred(row):
        cells = row[9:39]
        for child, father, mother in TRIOS:
            cells.append(f"{cells[father][child % 2 * 2]}|{cells[mother][2 * (child > 41)]}")
        return [*row[:9], *cells]

    meta, header, body = to.parse(ceu(rows))
    return to.write(meta, header[:9] + [f"person{n}" for n in range(44)], map(bred, body[::step]))


def errors(data, trios=TRIOS):
    def fits(child, father, mother):
        return sorted(child[::2]) in [sorted(a + b) for a in father[::2] for b in mother[::2]]

    return sum(not fits(*(row[9 + p] for p in trio)) for row in to.parse(data)[2] for trio in trios)


def with_lines(data):
    lines = (f"##PEDIGREE=<ID=person{c},Father=person{f},Mother=person{m}>" for c, f, m in TRIOS)
    meta, header, rows = to.parse(data)
    return to.write([*meta, *lines], header, rows)


def every_site(dataset, copies):
    """As if one recipient carried the marks of all."""
    many = copies.copies(range(150))
    return many[(many != dataset.original).argmax(axis=0), np.arange(many.shape[1])]


@pytest.mark.slow
@pytest.mark.parametrize(
    "read",
    [
        lambda: Dataset(families(600), pedigree=FAM),
        lambda: Dataset(with_lines(families(600))),
        lambda: Dataset(families(None, 4)),
    ],
    ids=["a .fam", "##PEDIGREE lines", "evident from the genotypes"],
)
def test_a_cohort_with_trios(read):
    dataset, copies = issued(read(), 0.005)
    marked = every_site(dataset, copies)
    children = (marked != dataset.original).reshape(44, -1)[30:].sum(axis=1)
    assert children.min() > 0
    assert errors(dataset.render(marked)) == errors(dataset.render(copies.copy(7))) == 0


def test_unknown_families_would_show():
    dataset, copies = issued(Dataset(families(300)), 0.005)
    assert errors(dataset.render(every_site(dataset, copies))) > 10


def test_one_sample_fits_the_parents_who_stay_unmarked_beside_it():
    data = to.keep_samples(families(3000), [0, 30, 1])
    dataset, copies = issued(Dataset(data, others(3000), sample="person1"), 0.005)
    copy = dataset.render(every_site(dataset, copies))
    assert copy != data and errors(copy, [(1, 0, 2)]) == 0


def test_a_release_that_adds_the_children_retires_only_the_marks_that_would_show():
    first, copies = issued(Dataset(to.keep_samples(families(600), range(30))), 0.01)
    sites = Marks.between(first.original, every_site(first, copies))
    second = Dataset(families(600), pedigree=FAM)
    earlier = EarlierRelease(first.layout, first.source, sites)
    found = inherit_from(second.read, earlier, np.zeros(len(second.original), bool))
    kept, states = found.states >= 0, second.original.copy()
    states[found.points[kept]] = found.states[kept]
    assert 0.5 < kept.mean() < 1 and errors(second.render(states)) == 0
    protected = found.original.markable.protected.reshape(44, -1)
    people, rows = np.divmod(found.points[kept], 600)
    assert protected[30, rows[people == 0]].all()
