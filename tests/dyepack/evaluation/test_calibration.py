import pytest

from dyepack import Fingerprinter, fit_model
from dyepack.evaluation import Run
from dyepack.evaluation.calibration import (
    ACCUSING,
    CHEAP_ATTACKS,
    COSTLY_ATTACKS,
    TABLE_ATTACKS,
    calibrate,
)
from dyepack.schemes.settings import SCHEMES
from dyepack.tracing import verdict


def total(report, measure, **where):
    return sum(
        (case[measure] or 0) * case["trials"]
        for case in report.cases
        if all(case[name] == value for name, value in where.items())
    )


@pytest.mark.slow
def test_no_scheme_names_innocents_beyond_its_bound():
    report = calibrate(Run(trials=120, processes=1), ACCUSING, CHEAP_ATTACKS)
    for settings in ACCUSING:
        assert total(report, "convicts", scheme=settings.scheme, false_accusation=0.001) > 20
    assert report.failures == ()
    assert {row[5] for row in report.tables[0].rows} == {"yes"}


@pytest.mark.slow
def test_nor_do_leakers_who_know_more_get_innocents_named():
    report = calibrate(Run(trials=12, processes=1), ACCUSING[:1], COSTLY_ATTACKS)
    assert all(case["marks_surviving"] < 0.8 for case in report.cases)
    assert report.failures == ()


@pytest.mark.slow
def test_a_lowered_threshold_fails_for_every_scheme(monkeypatch):
    honest = verdict.log10_threshold
    for name in ("dyepack.schemes.sites.decoder", "dyepack.schemes.replay.engine"):
        monkeypatch.setattr(f"{name}.log10_threshold", lambda *a: honest(*a) - 3)
    report = calibrate(Run(trials=60, processes=1), ACCUSING, CHEAP_ATTACKS)
    failed = {row[0] for row in report.tables[0].rows if row[5] == "NO"}
    assert len(failed) == len(ACCUSING)
    assert "beyond the bound" in report.failures[0]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_that_accuses_is_calibrated(scheme, ceu_alleles):
    panel = ceu_alleles[:, :500].sum(axis=2)
    owner = Fingerprinter(panel[0], fit_model(panel), bytes(16), scheme, 0.1)
    accuses = owner.trace(owner.copy(0), 5).log10_threshold is not None
    assert accuses == (scheme in {settings.scheme for settings in ACCUSING})


@pytest.mark.slow
def test_transformed_and_noisy_tables_keep_to_the_bound():
    report = calibrate(Run(trials=8, processes=1), ACCUSING[:1], TABLE_ATTACKS)
    assert total(report, "convicts", false_accusation=0.001) >= 5
    assert report.failures == () and report.tables[0].rows[0][0] == "sites, a table"
