import numpy as np
import pytest

from dyepack import attacks
from dyepack.schemes.replay.detectors import HeldCopies
from dyepack.schemes.replay.hypotheses import _repairs
from tests.dyepack.schemes.replay.cases import on_genotypes, wandering


def test_repairs_agree_with_the_models_counts():
    _, model = wandering(0, 40, 6)
    points, before, states = np.random.default_rng(0).integers([0, -1, 0], [40, 6, 6], (300, 3)).T
    found = _repairs(model.transitions, points.copy(), before.copy(), states.copy())
    for point, previous, state, probability, likeliest in zip(
        points, before, states, *found, strict=True
    ):
        others = {s: count for s, count in model.counts(point, previous).items() if s != state}
        assert probability == pytest.approx(model.probability(point, previous, state))
        assert likeliest == max(others, key=others.get, default=state)


def test_the_evidence_ranks_leakers_first_more_often_than_the_papers_detector(ceu_alleles):
    rng, ours, theirs = np.random.default_rng(0), 0, 0
    for person in range(12):
        fingerprinter = on_genotypes(ceu_alleles, "paper", person)
        plan, copies = fingerprinter.engine.plan, fingerprinter.copies(range(250))
        guilty = rng.choice(250, 3, replace=False)
        merged = attacks.probabilistic_majority(copies[guilty], plan.model, rng, 0.1)
        for leak in (
            attacks.flip(merged, plan.model, rng, 0.1),
            attacks.flip(copies[guilty[0]], plan.model, rng, 0.46),
            attacks.correlation(copies[guilty[0]], plan.model, rng, 0.25, 0.2, "changed"),
        ):
            ours += fingerprinter.trace(leak, 250).ranking[0] in guilty
            theirs += HeldCopies(plan, copies).rank(leak)[0] in guilty
    assert ours >= 32 and ours > theirs
