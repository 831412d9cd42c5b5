import pytest

from dyepack.evaluation import Run, coalitions


def test_each_merging_rule_has_a_row_and_their_mean_is_last():
    *rules, mean = coalitions.evaluate_merging(Run(trials=3, processes=1)).tables[0].rows
    named = [float(row[2].split()[0]) for row in rules]
    assert len(rules) == 6 and max(named) == 4
    assert float(mean[2].split()[0]) == pytest.approx(sum(named) / 6, abs=0.01)


@pytest.mark.slow
def test_forged_copies_frame_nobody_unless_the_threshold_is_lowered(monkeypatch):
    run = Run(trials=2, processes=1)
    assert not coalitions.evaluate_framing(run).failures
    monkeypatch.setattr("dyepack.schemes.sites.decoder.log10_threshold", lambda *_: 1.5)
    assert coalitions.evaluate_framing(run).failures
