import numpy as np
import pytest

from dyepack.attacks import copying
from tests.dyepack.attacks import twins


@pytest.mark.parametrize("points", [1, 2, 9, 50])
def test_the_pair_posterior_matches_its_twin(points):
    rng = np.random.default_rng(points)
    alleles = rng.integers(0, 2, (points, 5), np.uint8)
    switch = rng.choice([1e-4, 0.05, 0.3, 1], points)
    emission = rng.uniform(0.001, 1, (points, 3))
    expected = twins.copied_genotypes(alleles, switch, emission)
    assert copying.copied_genotypes(alleles, switch, emission) == pytest.approx(expected, abs=1e-5)


def test_the_haploid_likelihoods_match_their_twin():
    rng = np.random.default_rng(0)
    alleles = rng.integers(0, 2, (30, 7), np.uint8)
    switch, found = rng.uniform(0, 0.5, 30), np.empty(31)
    copying._prefix_likelihoods(alleles, 2, switch, 0.01, np.empty(7, np.float32), found)
    assert found == pytest.approx(twins.prefix_likelihoods(alleles, 2, switch, 0.01), abs=1e-4)


def test_fitting_finds_a_hotspot():
    rng = np.random.default_rng(0)
    founders = rng.integers(0, 2, (60, 12), np.uint8)
    left, right = rng.integers(0, 12, (2, 64))
    alleles = np.ascontiguousarray(np.vstack((founders[:20, left], founders[20:, right])))
    switch = copying.fit_switches(alleles, np.arange(60) == 0, 1e-3)
    assert switch[19:22].max() > 0.3
    assert switch[30:].max() < 0.02
