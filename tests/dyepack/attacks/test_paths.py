import numpy as np
import pytest
from numpy.random import default_rng

from dyepack import attacks, fit_model
from tests.dyepack.attacks import twins


@pytest.mark.parametrize("seed", range(8))
def test_probabilistic_majority_follows_the_papers_formula(seed):
    model, copies = twins.ragged_case(seed, points=150)
    rng = default_rng(seed)
    majority = attacks.majority(copies, model, rng, 0.2)
    expected = twins.probabilistic_majority(copies, majority, model, 0.2, rng.random(150))
    leak = attacks.probabilistic_majority(copies, model, default_rng(seed), 0.2)
    assert (leak != majority).any()
    assert leak.tolist() == expected


def test_a_large_coalition_at_a_low_rate_does_not_overflow():
    model = fit_model([[0, 0], [1, 1]])
    leak = attacks.probabilistic_majority(np.zeros((500, 2), int), model, default_rng(0), 1e-6)
    assert leak.tolist() == [0, 0]


@pytest.mark.parametrize("rule", [attacks.probabilistic_majority, attacks.likeliest_path])
def test_what_the_model_does_not_know_passes_through(rule):
    model = fit_model([[0, -1, 1, 0]], states=2)
    assert rule([[0, 1, 7, 0]] * 2, model, default_rng(0), 0.1).tolist() == [0, 1, 7, 0]


@pytest.mark.parametrize("seed", range(12))
def test_no_path_through_the_values_seen_is_likelier(seed):
    model, copies = twins.ragged_case(seed, points=12)
    scores = [twins.log_likelihood(path, model) for path in twins.paths_through(copies)]
    leak = attacks.likeliest_path(copies, model, default_rng(0), 0.1)
    assert min(scores) < max(scores)
    assert twins.log_likelihood(leak.tolist(), model) == pytest.approx(max(scores), abs=1e-4)
