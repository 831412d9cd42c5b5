"""The bound rests on one fact: an innocent's likelihood ratio has mean 1, whatever the leak."""

import itertools
import math

import numpy as np
import pytest

from dyepack import Fingerprinter, Model
from dyepack.schemes.replay import algorithms, evidence
from dyepack.schemes.replay.algorithms import CERTAIN, FREE, SHARED
from dyepack.schemes.replay.graph import graph_of
from dyepack.schemes.replay.hypotheses import HYPOTHESES
from dyepack.schemes.replay.walkers import PageWalk, Walkers
from tests.dyepack.schemes.replay.cases import BOUNDED, KEY, on_genotypes

ORIGINAL = np.array([0, 1, 2, 0, 1, -1, 0, 2, 1, 0])


def tiny_plan(scheme):
    """Ten points on two pages, with a gap, a protected point, forced changes and steering."""
    counts = np.random.default_rng(3).integers(1, 30, (10, 4, 3))
    settings = {"codewords": 3, "min_plausibility": 0.15, "protected": [8]}
    model = Model.from_dense(counts)
    plan = Fingerprinter(ORIGINAL, model, KEY, scheme, 0.3, **settings).engine.plan
    plan = type(plan).from_record(plan.to_record())
    plan.page = 6
    if scheme in ("paper", "hybrid"):
        plan.template[:] = np.where(ORIGINAL < 0, -1, (ORIGINAL + 1) % 3)
        plan.roles[plan.roles >= 0] = FREE
        plan.roles[[3, 7]] = 0, 1
        plan.roles[9] = SHARED if scheme == "hybrid" else FREE
    return plan


def every_walk(plan, codeword, monkeypatch):
    """Draws that give each possible copy, and its exact probability, from the plain twin alone."""
    choices, choose = [], algorithms.choose
    monkeypatch.setattr(algorithms, "choose", lambda *c: choices.append(c[:3]) or choose(*c))
    plan.__dict__["_settled"] = np.zeros(10, bool)  # so that every free point is seen to choose
    walks = [(np.zeros(10, np.uint32), 1.0)]
    for turn, point in enumerate(np.flatnonzero(plan.roles == FREE)):
        longer = []
        for draws, probability in walks:
            choices.clear()
            plan.copy(draws, codeword)
            for start, stop in spans(lambda draw, c=choices[turn]: choose(*c, draw)):
                branch = draws.copy()
                branch[point] = start
                longer.append((branch, probability * (stop - start) / CERTAIN))
        walks = longer
    monkeypatch.undo()
    return np.array([draws for draws, _ in walks]), np.array([share for _, share in walks])


def spans(outcome):
    """Cut the draws into the runs that give one outcome each, by bisection."""
    start = 0
    while start < CERTAIN:
        low, high, value = start, CERTAIN, outcome(start)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if outcome(middle) == value else (low, middle)
        yield start, high
        start = high


def log_ratios(plan, codeword, draws, leak):
    walkers = Walkers.at_start(plan, np.full(len(draws), codeword))
    totals, entering = np.zeros((len(draws), HYPOTHESES)), np.array([-1], np.int16)
    for page in plan.pages():
        graph = graph_of(plan, page, entering)
        steps = PageWalk(plan, page, graph).steps(walkers, draws[:, page])
        evidence.add_scores(steps, evidence.step_scores(plan, page, graph, leak), totals)
        entering = graph.leaving
    return totals


@pytest.mark.parametrize(
    ("scheme", "codeword"),
    [("algorithm1", 0), ("naive", 0), *itertools.product(["paper", "hybrid"], range(3))],
)
def test_the_ratio_has_mean_one_over_every_possible_copy(scheme, codeword, monkeypatch):
    plan = tiny_plan(scheme)
    if scheme == "naive":
        plan.roles[[0, 1]] = algorithms.KEPT  # it has three choices everywhere
    draws, probabilities = every_walk(plan, codeword, monkeypatch)
    assert len(draws) > 50 and probabilities.sum() == pytest.approx(1, abs=1e-12)
    noise = np.random.default_rng(codeword).integers(-1, 4, (3, 10))
    leaks = (plan.copy(draws[0], codeword), plan.original, *noise.astype(np.int16))
    ratios = [log_ratios(plan, codeword, draws, leak) for leak in leaks]
    assert sum(np.ptp(totals) > 1 for totals in ratios) >= 4
    for totals in ratios:
        assert probabilities @ np.exp(totals) == pytest.approx([1] * HYPOTHESES, abs=1e-9)
        assert probabilities @ 10 ** evidence.log10_mixture(totals) == pytest.approx(1, abs=1e-9)


def test_without_steering_the_steps_make_the_whole_copys_likelihood_ratio(monkeypatch):
    """The plain twin of the kernels: P(leak | copy) / P(leak), summed over every copy."""
    model = tiny_plan("algorithm1").model
    settings = {"rate_adjustment": 0, "min_plausibility": 0.15}
    plan = Fingerprinter(ORIGINAL, model, KEY, "algorithm1", 0.3, **settings).engine.plan
    draws, probabilities = every_walk(plan, 0, monkeypatch)
    copies = np.array([plan.copy(row, 0) for row in draws])
    table = np.random.default_rng(0).uniform(0.1, 1, (10, 4, HYPOTHESES))
    seen = []
    monkeypatch.setattr(
        evidence, "likelihoods", lambda *a: seen.append(a[3]) or table[a[3].point, a[3].state]
    )
    likelihood = table[np.arange(10), copies].prod(axis=1)
    ratios = np.exp(log_ratios(plan, 0, draws, plan.original))
    np.testing.assert_allclose(ratios, likelihood / (probabilities @ likelihood), rtol=1e-9)
    [arrivals] = seen
    shares = probabilities @ (copies[:, arrivals.point] == arrivals.state)
    np.testing.assert_allclose(arrivals.popularity, shares, rtol=1e-9)


def test_scores_add_up_as_in_numpy():
    rng = np.random.default_rng(0)
    scores, steps = rng.normal(size=(50, HYPOTHESES)), rng.integers(0, 50, (30, 7))
    totals = np.zeros((7, HYPOTHESES))
    evidence.add_scores(steps, scores, totals)
    assert totals == pytest.approx(scores[steps].sum(axis=0))


@pytest.mark.parametrize("scheme", BOUNDED)
def test_innocents_stay_within_markovs_bound_on_real_data(ceu_alleles, scheme):
    engine = on_genotypes(ceu_alleles, scheme, points=400).engine
    copy = engine.copies(np.array([10**6]), np.dtype(np.int16))[0]
    for leak in (copy, engine.plan.original, engine.plan.template):
        scores = engine.log10_evidence(leak, np.arange(20_000))
        for odds in (3, 30, 300):
            assert (scores >= math.log10(odds)).mean() <= 1 / odds
