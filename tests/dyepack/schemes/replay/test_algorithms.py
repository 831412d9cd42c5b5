"""The plain Python algorithms against the paper's text."""

import numpy as np
import pytest

from dyepack import Fingerprinter, Model
from dyepack.schemes.replay.algorithms import CERTAIN, FREE, candidates, choose
from tests.benchmarks.baselines import algorithm1_in_numpy, dense_transitions
from tests.dyepack.schemes.replay.cases import KEY, on_genotypes

EVEN_DRAWS = (np.arange(1000) * 2 + 1) * CERTAIN // 2000


def shares(weights, true, probability):
    chosen = [choose(weights, true, round(probability * CERTAIN), int(d)) for d in EVEN_DRAWS]
    return (np.bincount(chosen, minlength=3) / len(chosen)).tolist()


def test_the_true_state_has_one_minus_p_and_the_rest_share_by_weight():
    assert shares({0: 30, 1: 60, 2: 10}, 1, 0.2) == [0.15, 0.8, 0.05]


def test_an_implausible_true_state_is_replaced():
    assert shares({0: 30, 2: 10}, 1, 0.2) == [0.75, 0, 0.25]


@pytest.mark.parametrize("weights", [{}, {1: 5}])
def test_the_original_stays_when_nothing_else_is_plausible(weights):
    assert shares(weights, 1, 0.2) == [0, 1, 0]


def test_candidates_look_back_and_ahead_to_an_assigned_point():
    table = [[40, 30, 30], [91, 5, 4], [50, 48, 2], [10, 10, 80]]
    model = Model.from_dense(np.array([table] * 3))
    free = Fingerprinter([0, 0, 2], model, KEY, "algorithm1", 0.1).engine.plan
    assert candidates(free.course, free.original, 0, -1) == {0: 1, 1: 1, 2: 1}
    assert candidates(free.course, free.original, 1, 0) == {0: 91, 1: 5}  # exactly τ is allowed
    assert candidates(free.course, free.original, 1, 2) == {0: 10, 1: 10, 2: 80}

    kept = Fingerprinter([0, 0, 2], model, KEY, "algorithm1", 0.1, protected=[2]).engine.plan
    assert candidates(kept.course, kept.original, 1, 2) == {0: 10, 2: 80}
    kept.roles[2] = 0  # as a point of the codeword, it rules out the true state too
    assert candidates(kept.course, kept.original, 1, 2) == {2: 80}


def test_the_rate_is_steered_after_each_block():
    model = Model.from_dense(np.ones((20, 3, 2), int))
    plan = Fingerprinter(np.zeros(20, int), model, KEY, "algorithm1", 0.2).engine.plan
    draws = [
        *(0.19, 0.19, 0.21, 0.9, 0.9),  # p: two marks, so ahead
        *(0.11, 0.9, 0.9, 0.9, 0.9),  # p(1 − θ): none, so on course
        *(0.21, 0.9, 0.9, 0.9, 0.9),  # p: none, so behind
        *(0.29, 0.31, 0.9, 0.9, 0.9),  # p(1 + θ)
    ]
    copy = plan.copy((np.array(draws) * CERTAIN).astype(np.uint32), 0)
    assert np.flatnonzero(copy).tolist() == [0, 1, 15]


def test_algorithm_2_starts_at_the_rate_that_its_codeword_leaves(ceu_alleles):
    plan = on_genotypes(ceu_alleles, "paper").engine.plan
    expected = [(100 - 5 * (9 - codeword)) / (1000 - 45) for codeword in range(10)]
    assert plan.first_chances / CERTAIN == pytest.approx(expected)


@pytest.mark.parametrize("scheme", ["algorithm1", "paper"])
def test_no_mark_follows_implausibly(ceu_alleles, scheme):
    fingerprinter = on_genotypes(ceu_alleles, scheme)
    plan, copies = fingerprinter.engine.plan, fingerprinter.copies(range(100))
    transitions = dense_transitions(plan.model)[np.arange(1, 1000), copies[:, :-1], copies[:, 1:]]
    chosen = ((copies != plan.original) & (plan.roles == FREE))[:, 1:]
    assert chosen.sum() > 5000
    assert transitions[chosen].min() >= 0.05


def test_algorithm_1_marks_each_point_as_often_as_an_independent_version(ceu_alleles):
    fingerprinter = on_genotypes(ceu_alleles, "algorithm1", points=300)
    transitions = dense_transitions(fingerprinter.engine.plan.model)
    ours = fingerprinter.copies(range(20_000))
    theirs = algorithm1_in_numpy(
        fingerprinter.original, transitions, 20_000, np.random.default_rng(0)
    )
    for state in range(3):
        assert np.abs((ours == state).mean(axis=0) - (theirs == state).mean(axis=0)).max() < 0.02
