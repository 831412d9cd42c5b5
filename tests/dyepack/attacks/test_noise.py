import numpy as np
import pytest
from numpy.random import default_rng

from dyepack import InputError, attacks, fit_model
from tests.dyepack.attacks import twins


def test_flipping_moves_the_stated_share_evenly_to_the_other_states():
    model = fit_model(np.zeros((1, 30_000), int), states=4)
    leak = attacks.flip(np.ones(30_000, int), model, default_rng(0), 0.3)
    assert np.bincount(leak) / 30_000 == pytest.approx([0.1, 0.7, 0.1, 0.1], abs=0.01)


def test_flipping_keeps_to_each_points_states_and_leaves_gaps_alone():
    model, (copy, *_) = twins.ragged_case(0, points=300)
    leak = attacks.flip(copy, model, default_rng(0), 1)
    assert ((leak != copy) == ((copy >= 0) & (model.states > 1))).all()
    assert (leak < model.states).all()


def test_a_subset_only_leaves_points_out():
    model, (copy, *_) = twins.ragged_case(1, points=5000, missing=0)
    leak = attacks.subset(copy, model, default_rng(0), 0.4)
    assert (leak == -1).mean() == pytest.approx(0.4, abs=0.03)
    assert (leak == copy)[leak >= 0].all()


@pytest.mark.parametrize("reading", attacks.READINGS)
@pytest.mark.parametrize("seed", range(5))
def test_the_correlation_attack_matches_its_twin(seed, reading):
    model, (copy, *_) = twins.ragged_case(seed, points=200)
    flipped = attacks.flip(copy, model, default_rng(seed), 0.2)
    leak = attacks.correlation(copy, model, default_rng(seed), 0.25, 0.2, reading)
    assert (leak != flipped).any()
    assert leak.tolist() == twins.correlation(copy, flipped, model, 0.25, reading)


def test_the_readings_differ_on_the_point_after_a_mark():
    model = fit_model([[0, 0, 0], [1, 1, 1]])
    received, changed = (
        attacks.correlation([0, 1, 0], model, default_rng(0), 0.1, reading=reading).tolist()
        for reading in ("received", "changed")
    )
    assert (received, changed) == ([0, 0, 1], [0, 0, 0])


def test_bad_arguments_are_refused():
    model, rng = fit_model([[0, 1]]), default_rng(0)
    with pytest.raises(InputError, match="2 points"):
        attacks.correlation([0, 1, 1], model, rng, 0.1)
    with pytest.raises(InputError, match="at most 1"):
        attacks.flip([0, 1], model, rng, 10)
    with pytest.raises(InputError, match="received or changed"):
        attacks.correlation([0, 1], model, rng, 0.1, reading="both")
