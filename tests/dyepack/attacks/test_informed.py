import math

import numpy as np
import pytest
from numpy.random import default_rng

from dyepack import Fingerprinter, InputError, attacks, fit_model
from dyepack.attacks.informed import _detour_odds
from dyepack.schemes.settings import Settings
from tests.dyepack.attacks import twins


@pytest.fixture(scope="module")
def scene(ceu_alleles):
    panel = ceu_alleles[:, :2000].sum(axis=2)
    model = fit_model(panel)
    owner = Fingerprinter(panel[0], model, b"the owner's secret key", rate=0.05)
    copy = owner.copy(0)
    return panel[0], copy, attacks.InformedLeaker(copy, model, default_rng(0), owner.settings)


def test_blanking_finds_far_more_marks_than_chance(scene):
    original, copy, leaker = scene
    leak = leaker.blank(0.1)
    assert (leak == -1).sum() == 200
    assert (leak == copy)[leak >= 0].all()
    assert (leak == -1)[copy != original].mean() > 0.3


def test_redrawing_changes_half_the_suspects_and_restores_marks(scene):
    original, copy, leaker = scene
    leak = leaker.redraw(default_rng(1), 0.1)
    changed = np.flatnonzero(leak != copy)
    assert 75 < len(changed) < 125
    assert np.isin(changed, leaker.suspects(0.1)).all()
    assert (leak == original)[copy != original].mean() > 0.1


def test_each_run_of_changes_is_weighed_as_a_whole():
    model, (copy, *_) = twins.ragged_case(3)
    copy = copy.astype(np.int16)
    marked, expected = copy.copy(), []
    for run in ([0], [2, 3, 4], [19, 20], [39]):
        alone = copy.copy()
        marked[run] = alone[run] = copy[run] + 1
        change = twins.log_likelihood(alone, model) - twins.log_likelihood(copy, model)
        expected += [math.exp(change)] * len(run)
    odds = _detour_odds(model, copy, marked, np.flatnonzero(marked != copy))
    assert odds == pytest.approx(expected)


def test_settings_without_a_rate_are_refused():
    with pytest.raises(InputError, match="rate"):
        attacks.InformedLeaker([0, 1], fit_model([[0, 1]]), default_rng(0), Settings())


def test_a_rate_that_the_copy_cannot_carry_is_lowered(ceu_alleles):
    panel = ceu_alleles[:, :300].sum(axis=2)
    model = fit_model(panel)
    with pytest.raises(InputError):
        Fingerprinter(panel[0], model, bytes(16), rate=0.5)
    leaker = attacks.InformedLeaker(panel[0], model, default_rng(0), Settings(rate=0.5), keys=1)
    assert len(leaker.suspects(0.1)) == 30
