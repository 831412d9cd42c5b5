import csv
import json
from dataclasses import replace

import pytest

from dyepack.evaluation import Run, evaluate_paper


@pytest.fixture(scope="module")
def report():
    return evaluate_paper(Run(trials=2, processes=1))


@pytest.mark.slow
def test_the_papers_figures_stand_beside_ours(report):
    (table,) = (table for table in report.tables if table.name == "recipients-3-colluders")
    assert table.header == ("recipients", "the paper states", "paper", "sites")
    assert table.rows[-1][:2] == ("250", "0.614")
    assert all(len(row) == len(t.header) for t in report.tables for row in t.rows)


def test_the_naive_scheme_falls_to_the_correlation_attack_and_sites_does_not(report):
    top = {
        case["scheme"]: case["top"]
        for case in report.cases
        if (case["attack"], case["strength"], case["rate"])
        == ("correlation, as received", 0.2, 0.1)
    }
    assert (top["naive"], top["sites"]) == (0, 1)


def test_flipping_46_percent_leaves_the_attacker_no_utility(report):
    utilities = [case["utility"] for case in report.cases if case["flips"] == 0.46]
    assert utilities == pytest.approx([0] * 7, abs=0.15)


def test_a_report_is_written_as_csv_markdown_and_plots(report, tmp_path):
    written = replace(report, plots=report.plots[-2:]).write(tmp_path / "new")
    assert sorted(written) == sorted((tmp_path / "new").iterdir())
    assert (tmp_path / "new/privacy-overlap.png").read_bytes().startswith(b"\x89PNG")
    assert "| 250 | 0.614 |" in (tmp_path / "new/tables.md").read_text("utf-8")
    with (tmp_path / "new/cases.csv").open(encoding="utf-8") as file:
        assert [float(row["top"]) for row in csv.DictReader(file)] == [
            case["top"] for case in report.cases
        ]
    json.dumps(report.to_json(), allow_nan=False)
