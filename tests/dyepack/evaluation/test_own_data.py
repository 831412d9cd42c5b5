import numpy as np
import pytest

from dyepack import InputError, Threat, fit_model
from dyepack.evaluation import Run, evaluate_original, own_data
from dyepack.schemes.contract import as_markable
from dyepack.schemes.settings import Settings

THREAT = Threat(recipients=50, colluders=2)


@pytest.fixture(scope="module")
def markable():
    """Twelve states, with missing and protected points."""
    rng = np.random.default_rng(0)
    panel = np.cumsum(rng.choice(3, (200, 1500), p=[0.5, 0.3, 0.2]), axis=1) % 12
    original = np.where(rng.random(1500) < 0.05, -1, panel[0])
    return as_markable(original, fit_model(panel), np.arange(100))


def by_attack(report):
    return {row[0]: row for row in report.tables[0].rows}


@pytest.mark.slow
def test_a_seed_gives_the_same_figures_on_any_number_of_processes(markable):
    steps = []

    def evaluate(**run):
        return evaluate_original(markable, Settings(rate=0.05), THREAT, Run(trials=2, **run))

    alone = evaluate(processes=1)
    assert evaluate(processes=2, progress=lambda done, step: steps.append(done)) == alone
    assert steps == [0, 0.5, 1]
    assert evaluate(processes=1, seed=1).cases != alone.cases
    assert by_attack(alone)["one copy"][2].startswith("1.00")
    assert by_attack(alone)["the original"][1:4] == ("–", "–", "0.000")


def test_a_scheme_with_no_bound_convicts_nobody_and_says_so(markable):
    settings = Settings("randomized-response", epsilon=3)
    report = evaluate_original(markable, settings, THREAT, Run(trials=1, processes=1))
    assert {row[2] for row in report.tables[0].rows} == {"–"}
    assert "accuses nobody" in report.tables[0].note


@pytest.mark.slow
def test_long_data_scores_fewer_recipients_and_says_so(markable, monkeypatch):
    monkeypatch.setattr(own_data, "_REPLAYED_POINTS", 15_000)
    report = evaluate_original(markable, Settings("paper", 0.1), THREAT, Run(trials=1, processes=1))
    assert "scored 10 recipients" in report.tables[0].note
    assert by_attack(report)["one copy"][2].startswith("1.00")


def test_a_phased_panel_brings_haplotype_repair(ceu_alleles, tmp_path):
    markable = as_markable(ceu_alleles[0, :400].sum(axis=1), fit_model(ceu_alleles[1:, :400]))
    report = evaluate_original(markable, Settings(rate=0.05), THREAT, Run(trials=1, processes=1))
    assert float(by_attack(report)["haplotype repair"][4]) < 1
    assert tmp_path / "attacks.png" in report.write(tmp_path)


def test_an_impossible_rate_is_refused(ceu_alleles):
    panel = ceu_alleles[:, :300].sum(axis=2)
    markable = as_markable(panel[0], fit_model(panel))
    with pytest.raises(InputError, match="rate"):
        evaluate_original(markable, Settings(rate=0.5), THREAT, Run(processes=1))
