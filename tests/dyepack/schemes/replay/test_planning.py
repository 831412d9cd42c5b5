import math
import re

import numpy as np
import pytest

from dyepack import Fingerprinter, InputError, Model, fit_model
from dyepack.schemes.replay.algorithms import SHARED
from tests.dyepack.schemes.replay.cases import EVERY_SCHEME, KEY, genotypes, on_genotypes


def even_model(points, states=3):
    return Model.from_dense(np.ones((points, states + 1, states), int))


@pytest.mark.parametrize(("points", "size"), [(1000, 5), (5000, 27)])
def test_the_codeword_takes_about_half_of_the_marks(ceu_alleles, points, size):
    plan = on_genotypes(ceu_alleles, "paper", points=points).engine.plan
    assert np.bincount(plan.roles[plan.roles >= 0]).tolist() == [size] * 9


@pytest.mark.parametrize("scheme", ["paper", "boneh-shaw"])
def test_recipients_get_the_codewords_in_turn(ceu_alleles, scheme):
    fingerprinter = on_genotypes(ceu_alleles, scheme, codewords=4, block_size=3)
    plan = fingerprinter.engine.plan
    points = np.concatenate([np.flatnonzero(plan.roles == block) for block in range(3)])
    bits = fingerprinter.copies(range(8))[:, points] != plan.original[points]
    words = ["".join(map(str, row)) for row in bits.astype(int)]
    assert words == ["111111111", "000111111", "000000111", "000000000"] * 2


def test_the_template_is_nobodys_copy(ceu_alleles):
    fingerprinter = on_genotypes(ceu_alleles, "paper")
    plan = fingerprinter.engine.plan
    assert not np.array_equal(plan.draws(KEY, 0, "template"), plan.draws(KEY, 0))
    assert (fingerprinter.copies(range(50)) != plan.template).sum(axis=1).min() > 20


@pytest.mark.parametrize("overlap", [0.25, 0.9])
def test_hybrid_shares_its_overlap_and_keeps_the_rate(ceu_alleles, overlap):
    fingerprinter = on_genotypes(ceu_alleles, "hybrid", privacy_overlap=overlap)
    plan, copies = fingerprinter.engine.plan, fingerprinter.copies(range(100))
    shared = plan.roles == SHARED
    assert shared.sum() == pytest.approx(overlap * (plan.template != plan.original).sum(), abs=0.5)
    assert (copies[:, shared] == plan.template[shared]).all()
    assert (copies != plan.original).mean() == pytest.approx(0.1, abs=0.015)


def test_hybrid_runs_from_paper_to_one_copy_for_all(ceu_alleles):
    none, whole = (on_genotypes(ceu_alleles, "hybrid", privacy_overlap=o) for o in (0, 1))
    assert np.array_equal(none.copy(3), on_genotypes(ceu_alleles, "paper").copy(3))
    assert len(np.unique(whole.copies(range(20)), axis=0)) == 1
    assert whole.changed([0])[0] > 80
    assert "same copy" in whole.engine.plan.warnings[0]


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_the_rate_counts_protected_points(scheme):
    protected = np.arange(6000) % 3 > 0
    fingerprinter = Fingerprinter(
        np.zeros(6000, int), even_model(6000), KEY, scheme, 0.06, protected=protected,
        **EVERY_SCHEME[scheme],
    )  # fmt: skip
    assert fingerprinter.changed(range(100)).mean() / 6000 == pytest.approx(0.06, rel=0.12)
    assert not any("changes about" in warning for warning in fingerprinter.engine.plan.warnings)


def test_forced_changes_beyond_the_rate_are_reported(ceu_alleles):
    fingerprinter = on_genotypes(ceu_alleles, "algorithm1", rate=0.002, min_plausibility=0.15)
    [warning] = fingerprinter.engine.plan.warnings
    stated = float(re.search(r"about ([\d.]+)%", warning)[1])
    assert stated == pytest.approx(fingerprinter.changed(range(200)).mean() / 10, rel=0.15)
    assert stated > 1 and "not 0.20%" in warning


def test_too_few_marks_for_a_codeword_is_said(ceu_alleles):
    plan = on_genotypes(ceu_alleles, "paper", points=100).engine.plan
    assert plan.block_size == 0
    assert "too few marks" in plan.warnings[0]


@pytest.mark.parametrize(
    ("scheme", "settings", "message"),
    [
        ("paper", {"block_size": 50}, r"block_size must be from 1 to \d+\."),
        ("paper", {"block_size": 1, "codewords": 500}, r"codewords must be from 2 to \d+\."),
        ("boneh-shaw", {"block_size": 112}, "from 1 to 111"),
        ("naive", {"protected": range(950)}, r"at most 0\.05, not 0\.1: only 50 of the 1,000"),
        ("paper", {"protected": range(1000)}, "None of the 1,000 points"),
    ],
)
def test_impossible_settings_give_the_allowed_range(ceu_alleles, scheme, settings, message):
    with pytest.raises(InputError, match=message):
        on_genotypes(ceu_alleles, scheme, **settings)


def test_one_key_gives_unrelated_marks_on_two_datasets():
    original = np.zeros(4000, int)
    other = original.copy()
    other[-1] = 1
    first, *rest = (
        Fingerprinter(states, model, KEY, "naive", rate).copy(0) != states
        for states, model, rate in [
            (original, even_model(4000), 0.1),
            (other, even_model(4000), 0.1),
            (original, even_model(4000), 0.11),
            (original, even_model(4000, 4), 0.1),
        ]
    )
    assert all(0.05 < marks[first].mean() < 0.17 for marks in rest)


@pytest.mark.parametrize("states", [2, 3, 6])
def test_randomized_response_has_the_odds_of_its_epsilon(states):
    original = np.ones(60_000, int)
    model = even_model(1, states).over(np.zeros(60_000))
    fingerprinter = Fingerprinter(original, model, KEY, "randomized-response", epsilon=1.0)
    copies = fingerprinter.copies([0, 1, 999])
    assert (copies == copies[0]).all()
    expected = np.where(np.arange(states) == 1, math.e, 1) / (math.e + states - 1)
    assert np.bincount(copies[0]) / 60_000 == pytest.approx(expected, abs=0.007)


def test_randomized_response_states_its_epsilon_and_what_escapes_it(ceu_alleles):
    panel = genotypes(ceu_alleles)
    whole, part = (
        Fingerprinter(panel[0], fit_model(panel), KEY, "randomized-response", 0.1, protected=kept)
        for kept in ([], [1, 2, 3])
    )
    assert "epsilon 2.89" in whole.engine.plan.warnings[0]
    assert "no privacy" not in whole.engine.plan.warnings[0]
    assert re.search("other 3 .* no privacy", part.engine.plan.warnings[0])
