import numpy as np

from dyepack import Fingerprinter, fit_model
from dyepack.attacks import HaplotypeRepair
from dyepack.schemes.sites.haplotype_odds import DIFFER_BITS, SWITCH_BITS, _weigh


def log2_likelihood_plainly(alleles, shares, genotypes, site):
    """The plain twin: the forward algorithm, in floating point, with no switch inside the site."""
    shares = shares / shares.sum()
    switch = np.eye(len(shares)) + 2.0**-SWITCH_BITS * shares
    belief = np.outer(shares, shares)
    for point, (row, genotype) in enumerate(zip(alleles, genotypes, strict=True)):
        if point not in site[1:]:
            belief = switch.T @ belief @ switch
        if genotype >= 0:
            belief = belief * 2.0 ** (-DIFFER_BITS * abs(row[:, None] + row - genotype))
    return np.log2(belief.sum())


def test_whole_number_odds_agree_with_the_forward_algorithm():
    rng = np.random.default_rng(1)
    alleles, shares = rng.integers(0, 2, (24, 8)), np.array([64, 64, 128, 128, 128, 128, 128, 256])
    genotypes = alleles[:, 0] + np.concatenate((alleles[:12, 1], alleles[12:, 2]))
    genotypes[3] = -1
    starts, states, expected = np.arange(5, 20), np.full((15, 3), -1, np.int16), []
    for detour, start in zip(states, starts, strict=True):
        site = range(start, start + 1 + start % 2)
        changed = genotypes.copy()
        detour[: len(site)] = changed[site] = np.where(genotypes[site] == 1, 0, 1)
        expected.append(
            log2_likelihood_plainly(alleles, shares, changed, site)
            - log2_likelihood_plainly(alleles, shares, genotypes, site)
        )
    assert np.ptp(expected) > 8
    assert np.allclose(_weigh(alleles, shares, genotypes, starts, states) / 16, expected, atol=0.3)


def test_a_phased_panel_puts_marks_where_repair_leaves_them(ceu_alleles):
    alleles = ceu_alleles[:, :2500]
    original, phased = alleles[0].sum(axis=1), fit_model(alleles[1:])
    leaker = HaplotypeRepair(phased)

    def surviving(model):
        copies = Fingerprinter(original, model, bytes(16), rate=0.02).copies(range(3))
        repaired = np.array([leaker.repair(copy, 0.02) for copy in copies])
        return (repaired == copies)[copies != original].mean()

    assert surviving(fit_model(alleles[1:].sum(axis=2))) < 0.3
    assert surviving(phased) > 0.45
