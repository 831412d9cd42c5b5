"""Files that are haploid or polyploid throughout, or have dosages and no calls."""

import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    calls_in,
    case,
    changed_cells,
    issued,
    vcf,
)


def with_cells(keys, cell):
    return lambda: to.map_rows(
        case("imputed.vcf.gz", 120), lambda r: [*r[:7], ".", keys, *map(cell, r[9:])]
    )


def as_probabilities(cell):
    one, other = map(float, cell.split(":")[2:])
    none, two = (1 - one) * (1 - other), one * other
    return f"{none:.3f},{1 - none - two:.3f},{two:.3f}"


def with_reads(cell):
    copies = cell.count("1")
    return f"{cell}:{40 - 10 * copies},{10 * copies}:{copies}"


FILES = {
    "tetraploid": lambda: case("tetraploid.vcf.gz", 120),
    "dosages": lambda: case("dosage_only.vcf.gz", 120),
    "haploid": with_cells("GT", lambda cell: cell[0]),
    "probabilities": with_cells("GP", as_probabilities),
    "dosages beside no-calls": with_cells("GT:DS", lambda cell: "./.:" + cell.split(":")[1]),
}


@pytest.mark.parametrize("make", FILES.values(), ids=FILES)
def test_it_is_marked_in_its_own_manner_and_traced(make):
    data = make()
    dataset, copies = issued(Dataset(data), 0.03)
    copy = dataset.render(copies.copy(7))
    cells = list(changed_cells(data, copy))
    real = {cell for row in to.parse(data)[2] for cell in row[9:]}
    assert len(cells) == np.count_nonzero(copies.copy(7) != dataset.original) > 100
    assert all(":".join(new) in real for _, _, new in cells)
    assert np.array_equal(dataset.align(copy).states, copies.copy(7))
    found = dataset.align(to.shuffled(to.keep_samples(copy, range(50, 20, -1))))
    assert list(copies.trace(found.states, 50).accused) == [7]


def test_a_polyploids_reads_and_dosage_follow():
    data = to.map_rows(
        case("tetraploid.vcf.gz", 120), lambda r: [*r[:8], "GT:AD:DS", *map(with_reads, r[9:])]
    )
    dataset = Dataset(data)
    cells = list(changed_cells(data, dataset.render(dataset.marked(0.02))))
    assert cells and all(":".join(new) == with_reads(new[0]) for _, _, new in cells)


def test_a_haploid_copy_is_traced_as_homozygotes():
    dataset, copies = issued(Dataset(FILES["haploid"]()), 0.01)
    doubled = to.map_rows(
        dataset.render(copies.copy(7)), lambda r: [*r[:9], *(f"{c}/{c}" for c in r[9:])]
    )
    assert np.array_equal(dataset.align(doubled).states, copies.copy(7))


def test_a_file_that_only_starts_haploid_is_diploid():
    rows = [f"MT {n} . A G . . . GT 1" for n in range(1, 300)]
    data = vcf(*rows, "1 5 . A G . . . GT 0/1")
    assert calls_in(data) == "-- " * 299 + "AG"
    assert "only haploid calls" in Dataset(data).align(vcf(*rows)).doubt
