import numpy as np
import pytest

from dyepack import Fingerprinter, InputError, attacks
from dyepack.schemes.replay import detectors
from dyepack.schemes.replay.detectors import HeldCopies
from tests.benchmarks.baselines import DenseSimilarity
from tests.dyepack.schemes.replay.cases import on_genotypes


@pytest.fixture(scope="module")
def paper(ceu_alleles):
    return on_genotypes(ceu_alleles, "paper")


@pytest.fixture(scope="module")
def leak(paper):
    model, rng = paper.engine.plan.model, np.random.default_rng(0)
    return attacks.subset(attacks.flip(paper.copy(17), model, rng, 0.1), model, rng, 0.3)


def test_similarity_is_the_share_of_marks_found(paper, leak):
    copies = paper.copies(range(60))
    expected = DenseSimilarity(paper.original, copies).scores(leak)
    assert HeldCopies(paper.engine.plan, copies).similarity(leak) == pytest.approx(expected)
    assert paper.rank(leak, 60, "similarity") == np.argsort(-expected, kind="stable").tolist()
    assert expected.argmax() == 17


def test_the_probabilistic_detector_follows_the_papers_product(paper):
    copies = paper.copies(range(300))
    leak = np.where(np.arange(1000) % 9 == 0, copies[17], -1)
    held = copies == leak
    innocence = np.where(held, 1 - 1 / np.maximum(held.sum(axis=0), 1), 1).prod(axis=1)
    ranking = paper.rank(leak, 300, "probabilistic")
    assert ranking[0] == 17
    assert (np.diff(innocence[ranking]) > -1e-12).all()


@pytest.mark.parametrize("detector", detectors.DETECTORS)
def test_batches_rank_as_one_lineup(paper, leak, detector, monkeypatch):
    monkeypatch.setattr(detectors, "_CELLS_AT_ONCE", 7000)
    lineup = HeldCopies(paper.engine.plan, paper.copies(range(60)))
    assert paper.rank(leak, 60, detector) == lineup.rank(leak, detector).tolist()


@pytest.mark.parametrize(("codeword", "first"), [(0, 0), (3, 3), (9, 9), (5, 1)])
def test_combined_prefers_the_suspect_whose_block_starts_the_ones(paper, codeword, first):
    plan = paper.engine.plan
    leak = np.where(plan.roles >= codeword, plan.template, plan.original)
    # Made-up copies of 100 marks, of which the leak has 24, 23, 22 and 21: four suspects.
    copies, points = np.tile(plan.original, (10, 1)), np.flatnonzero(plan.roles < 0)[:100]
    leak[points[:30]] = 7
    for recipient, found in {1: 24, 0: 23, 3: 22, 9: 21, 5: 20}.items():
        copies[recipient, points] = np.where(np.arange(100) < found, 7, 8)
    lineup = HeldCopies(plan, copies)
    assert lineup.rank(leak, "similarity")[0] == 1
    assert lineup.rank(leak, "combined")[0] == first


def test_boneh_shaw_names_a_colluder_under_the_marking_assumption(ceu_alleles):
    fingerprinter, rng = on_genotypes(ceu_alleles, "boneh-shaw"), np.random.default_rng(0)
    for colluders in ([0], [9], [0, 9], [2, 6], [1, 4, 5]):
        copies = fingerprinter.copies(colluders)
        leak = copies[rng.integers(0, len(colluders), 1000), np.arange(1000)]
        assert fingerprinter.rank(leak, 10, "boneh-shaw")[0] in colluders


def test_a_state_too_large_for_the_copies_matches_nothing(paper):
    copies = paper.copies(range(5))
    assert not HeldCopies(paper.engine.plan, copies).similarity(copies[0] + np.int16(256)).any()


def test_other_engines_are_ranked_through_their_copies(paper):
    sites = Fingerprinter(paper.original, paper.engine.plan.model, bytes(16), "sites", 0.1)
    for detector in ("similarity", "probabilistic", "combined"):
        assert sites.rank(sites.copy(8), 30, detector)[0] == 8
    with pytest.raises(InputError, match="no Boneh-Shaw codeword"):
        sites.rank(sites.copy(8), 30, "boneh-shaw")
    with pytest.raises(InputError, match="Choose from similarity"):
        sites.rank(sites.copy(8), 30, "best")
