"""A noisy copy is told from a clean stranger."""

import numpy as np
import pytest

from tests.dyepack.domains.genotypes import conversions as to
from tests.dyepack.domains.genotypes.samples import (
    Dataset,
    ceu,
    others,
    person,
)


@pytest.mark.parametrize("with_panel", [True, False])
@pytest.mark.parametrize(
    "listed", [list, lambda row: "1" in row[9] and row], ids=["all", "variants"]
)
def test_a_noisy_copy_resembles_its_owner_and_clean_strangers_do_not(
    with_panel, listed, ceu_alleles
):
    meta, header, rows = to.parse(person())

    def file_of(number):
        calls = [f"{a}|{b}" for a, b in ceu_alleles[number].tolist()]
        own = ([*row[:9], call] for row, call in zip(rows, calls, strict=True))
        return to.write(meta, header, filter(listed, own))

    dataset = Dataset(file_of(0), others() if with_panel else None)
    noisy = dataset.align(to.with_noise(dataset.render(dataset.marked(0.1)), 0.35))
    strangers = [dataset.align(file_of(number)) for number in range(1, 11)]
    assert noisy.resembles and noisy.agreement < max(found.agreement for found in strangers)
    assert sum(found.resembles for found in strangers) <= (0 if with_panel else 2)


def test_a_cohorts_people_are_found_among_strangers_and_under_noise():
    dataset = Dataset(to.keep_samples(ceu(), range(50)))
    leak = to.with_noise(to.keep_samples(ceu(), [70, 8, 71, 72, 30, 73]), 0.2)
    found = dataset.align(leak).states.reshape(50, -1)
    assert np.flatnonzero((found >= 0).any(axis=1)).tolist() == [8, 30]
