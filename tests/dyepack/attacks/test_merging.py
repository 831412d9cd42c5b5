import numpy as np
import pytest
from numpy.random import default_rng

from dyepack import InputError, attacks, fit_model
from tests.dyepack.attacks import twins

POINTS = 20_000
RULES = [*attacks.MERGING_RULES.values(), attacks.blanking, attacks.unequal_shares]


@pytest.fixture(scope="module")
def flat_model():
    """Three states, all equally likely everywhere."""
    return fit_model(np.tile(np.arange(3)[:, None], POINTS), starts=np.arange(POINTS))


@pytest.mark.parametrize(
    ("rule", "held", "shares"),
    [
        (attacks.majority, [1, 0, 0, 2], [1, 0, 0]),
        (attacks.majority, [0, 0, 2, 2], [0.5, 0, 0.5]),
        (attacks.majority, [-1, -1, 1], [0, 1, 0]),
        (attacks.minority, [0, 0, 1, 2], [0, 0.5, 0.5]),
        (attacks.minority, [-1, 2, 2], [0, 0, 1]),
        (attacks.coin, [0, 0, 0, 1], [0.5, 0.5, 0]),
        (attacks.interleaving, [0, 0, 0, 1], [0.75, 0.25, 0]),
        (attacks.unequal_shares, [0, 1, 2], [4 / 7, 2 / 7, 1 / 7]),
        (attacks.likeliest_path, [0, 0, 0, 2], [0.5, 0, 0.5]),
        (attacks.probabilistic_majority, [0, 1], [18 / 37, 18 / 37, 1 / 37]),
    ],
)
def test_each_rule_picks_values_as_often_as_it_says(flat_model, rule, held, shares):
    leak = rule(np.tile(np.array(held)[:, None], POINTS), flat_model, default_rng(0), 0.1)
    assert np.bincount(leak, minlength=3) / POINTS == pytest.approx(shares, abs=0.012)


def test_blanking_leaves_out_just_the_points_that_differ():
    model = fit_model([[0, 1, 2]])
    assert attacks.blanking([[0, 1, 2], [0, 2, 2]], model, None, 0.1).tolist() == [0, -1, 2]


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_is_seeded_and_leaves_its_input_and_shared_gaps_alone(rule):
    model, copies = twins.ragged_case(0, points=400, missing=0.4)
    copies = copies.astype(np.int16)
    before = copies.copy()
    leak = rule(copies, model, default_rng(1), 0.1)
    gaps = (copies == -1).all(axis=0)
    assert gaps.any() and (leak[gaps] == -1).all()
    assert (copies == before).all()
    assert (leak == rule(copies, model, default_rng(1), 0.1)).all()
    if rule not in (attacks.probabilistic_majority, attacks.blanking):
        assert (leak == copies).any(axis=0).all() and (leak[~gaps] >= 0).all()


@pytest.mark.parametrize("rule", RULES)
def test_copies_of_the_wrong_shape_are_refused(rule):
    with pytest.raises(InputError, match=r"\(colluders, 2\)"):
        rule([0, 1], fit_model([[0, 1]]), default_rng(0), 0.1)


def test_shares_must_fit_the_colluders():
    with pytest.raises(InputError, match="2 numbers above 0"):
        attacks.interleaving([[0], [1]], fit_model([[1]]), default_rng(0), 0.1, shares=[1, 0])
