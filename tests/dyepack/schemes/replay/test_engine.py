import numpy as np
import pytest

from dyepack import Fingerprinter, attacks, fit_model
from dyepack.schemes.replay.engine import ReplayEngine
from tests.dyepack.schemes.replay.cases import (
    BOUNDED,
    EVERY_SCHEME,
    KEY,
    genotypes,
    on_genotypes,
    wandering,
)


def assert_twins_agree(engine, compared=12):
    """On many walkers at once and on a few, which take different loops."""
    plan, numbers = engine.plan, np.array([*range(40), 2**39, 77])
    copies = engine.copies(numbers, np.dtype(np.int16))
    assert np.array_equal(engine.copies(numbers[-5:], np.dtype(np.int16)), copies[-5:])
    assert np.array_equal(engine.changed(numbers), (copies != plan.original).sum(axis=1))
    assert (copies != plan.original).any()
    for number, copy in zip(numbers[-compared:], copies[-compared:], strict=True):
        marks, expected = plan.marks(KEY, int(number)), plan.original.copy()
        expected[marks.points] = marks.states
        assert np.array_equal(copy, expected)
    return copies


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_the_kernels_give_the_plain_copies(ceu_alleles, scheme):
    assert_twins_agree(on_genotypes(ceu_alleles, scheme, person=5).engine)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@pytest.mark.parametrize(
    ("states", "plausibility", "rate"),
    [(3, 0.3, 0.3), (5, 0.05, 0.5), (9, 0, 0.1), (400, 0.01, 0.2)],
)
def test_any_states_with_gaps_over_many_pages(scheme, states, plausibility, rate):
    original, model = wandering(states, 200, states)
    original[[50, 51]] = 500  # unknown to the model
    protected = np.arange(200) % 11 == 3
    settings = {"codewords": 4, "min_plausibility": plausibility, "rate_adjustment": 0.9}
    plan = Fingerprinter(
        original, model, KEY, scheme, rate, protected=protected, **settings, **EVERY_SCHEME[scheme]
    ).engine.plan
    plan.page = 23
    engine = ReplayEngine(plan, KEY)
    copies = assert_twins_agree(engine, compared=6)
    fixed = protected | (original < 0) | (original == 500)
    assert (copies[:, fixed] == original[fixed]).all()
    assert ((copies >= 0) & (copies < model.states))[:, ~fixed].all()
    if scheme in BOUNDED:
        evidence = engine.log10_evidence(copies[3], np.arange(40))
        assert np.isfinite(evidence).all() and evidence.argmax() == 3


@pytest.mark.parametrize("scheme", BOUNDED)
def test_leakers_are_convicted_and_nobody_else(ceu_alleles, scheme):
    fingerprinter = on_genotypes(ceu_alleles, scheme, points=3000)
    model, rng = fingerprinter.engine.plan.model, np.random.default_rng(1)
    copy = fingerprinter.copy(31)
    for leak in (
        attacks.flip(copy, model, rng, 0.35),
        attacks.subset(copy, model, rng, 0.85),
        attacks.correlation(copy, model, rng, 0.1, 0.2, "received"),
        attacks.correlation(copy, model, rng, 0.1, 0.2, "changed"),
    ):
        assert (leak != copy).mean() > 0.15
        verdict = fingerprinter.trace(leak, 100)
        assert verdict.accused == verdict.ranking[:1] == [31]
        assert verdict.log10_evidence == sorted(verdict.log10_evidence, reverse=True)
    merged = attacks.probabilistic_majority(fingerprinter.copies([4, 58]), model, rng, 0.1)
    accused = fingerprinter.trace(attacks.flip(merged, model, rng, 0.1), 100).accused
    assert accused and set(accused) <= {4, 58}


def test_an_inconclusive_verdict_says_why(ceu_alleles):
    fingerprinter = on_genotypes(ceu_alleles, "paper")
    stranger = genotypes(ceu_alleles)[1]
    for leak, reason in [
        (fingerprinter.original, "equals the original"),
        (np.full(1000, -1), "none of the values"),
        (np.where(np.arange(1000) < 100, stranger, -1), "More of it would help"),
        (stranger, "merged from several copies"),
        (np.full(1000, 9), "from none of them"),
    ]:
        verdict = fingerprinter.trace(leak, 200)
        assert verdict.accused == [] and np.isfinite(verdict.log10_evidence).all()
        assert reason in verdict.warnings[0]


def test_sharing_a_codeword_with_the_leaker_is_no_evidence(ceu_alleles):
    fingerprinter = on_genotypes(ceu_alleles, "paper")
    codeword = fingerprinter.engine.plan.roles >= 0
    leak = np.where(codeword, fingerprinter.copy(0), -1)
    assert fingerprinter.trace(leak, 30).log10_evidence == pytest.approx([0] * 30, abs=1e-9)


@pytest.mark.parametrize(
    ("scheme", "top"), [("boneh-shaw", [3, 13]), ("randomized-response", [0, 1])]
)
def test_schemes_without_a_bound_rank_and_accuse_nobody(ceu_alleles, scheme, top):
    fingerprinter = on_genotypes(ceu_alleles, scheme)
    verdict = fingerprinter.trace(fingerprinter.copy(3), 20, false_accusation=0.99)
    assert verdict.ranking[:2] == top and len(verdict.ranking) == 20
    assert verdict.accused == [] and verdict.log10_threshold is None
    assert "no false-accusation bound" in verdict.warnings[0]


def test_any_cut_into_shards_gives_the_same_verdict(ceu_alleles):
    fingerprinter = on_genotypes(ceu_alleles, "paper")
    leak = fingerprinter.copy(601)
    shards = [
        fingerprinter.shortlist(leak, range(*ends)) for ends in [(3, 599), (0, 3), (599, 700)]
    ]
    assert fingerprinter.conclude(leak, shards, 700) == fingerprinter.trace(leak, 700)


def test_a_leak_of_one_late_page_is_traced(ceu_alleles):
    panel = genotypes(ceu_alleles, 7690)
    fingerprinter = Fingerprinter(panel[2], fit_model(panel), KEY, "paper", 0.1)
    leak = np.where(np.arange(7690) > 7000, fingerprinter.copy(12), -1)
    assert fingerprinter.trace(leak, 50).accused == [12]
