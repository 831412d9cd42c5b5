import hashlib

import numpy as np
import pytest

from dyepack import Fingerprinter, fit_model
from dyepack.schemes.stored import load_plan

KEY = bytes(range(16))


@pytest.fixture(scope="module")
def fp(ceu_alleles):
    alleles = ceu_alleles[:, :1000]
    return Fingerprinter(alleles[0].sum(axis=1), fit_model(alleles), KEY, rate=0.1)


@pytest.mark.parametrize(
    ("phased", "digest"), [(True, "3988113ed6c87dc2"), (False, "cd1e879339fbc6f6")]
)
def test_golden_copies(ceu_alleles, phased, digest):
    """The same arguments must give these copies in every release."""
    genotypes = ceu_alleles.sum(axis=2)
    model = fit_model(ceu_alleles[1:] if phased else genotypes[1:])
    copies = Fingerprinter(genotypes[0], model, KEY, rate=0.02).copies([0, 1, 10**9])
    assert hashlib.sha256(copies.astype("<i2").tobytes()).hexdigest()[:16] == digest


def test_the_kernel_has_its_plain_twin(fp):
    plan = load_plan(fp.to_bytes())
    numbers = [*range(1500), 7, 10**12, *range(3000, 3100, 3)]
    for number, copy, changed in zip(numbers, fp.copies(numbers), fp.changed(numbers), strict=True):
        marks = plan.marks(KEY, number)
        assert np.array_equal(np.flatnonzero(copy != plan.original), marks.points)
        assert np.array_equal(copy[marks.points], marks.states)
        assert changed == len(marks) > 0


def test_recipients_carry_sites_independently_with_their_biases(fp):
    sites = fp.engine.plan.sites
    carried = fp.copies(range(20_000))[:, sites.start] == sites.states[:, 0]
    bias = sites.bias / 65536
    standard = (carried - bias) / np.sqrt(bias * (1 - bias))
    limit = 5.5 / np.sqrt(len(carried))
    assert abs(standard.mean(axis=0)).max() < limit
    assert abs(np.triu(standard.T @ standard, 1) / len(carried)).max() < limit
    assert abs((standard[1:] * standard[:-1]).mean(axis=0)).max() < limit


def test_one_key_on_nearly_the_same_data_frames_nobody(fp, ceu_alleles):
    original = fp.original.copy()
    original[-1] = -1
    other = Fingerprinter(original, fit_model(ceu_alleles[:, :1000]), KEY, rate=0.1)
    assert other.trace(other.copy(7), 50).accused == [7]
    assert fp.trace(other.copy(7), 50).accused == []
