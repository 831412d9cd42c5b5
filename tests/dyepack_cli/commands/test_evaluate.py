"""`dyepack evaluate` as a thin call. The experiments have tests of their own."""

import json

import pytest
from click.testing import CliRunner

from dyepack import evaluation
from dyepack.domains.tables.examples import transactions
from dyepack_cli.main import dyepack


def test_a_users_own_file_is_attacked_and_the_tables_are_written(tmp_path):
    file = tmp_path / "table.csv"
    file.write_text("\n".join(",".join(row) for row in transactions(accounts=5)))
    options = "--column kind --rate 0.1 --recipients 20 --trials 1 --processes 1 --json"
    done = CliRunner().invoke(
        dyepack, ["evaluate", str(file), *options.split(), "--out", str(tmp_path / "out")]
    )
    assert done.exit_code == 0, done.output
    assert "majority" in json.dumps(json.loads(done.stdout))
    assert list((tmp_path / "out").glob("*.csv"))


@pytest.mark.parametrize("name", ["paper", "targets", "calibration"])
def test_an_experiment_gets_its_options_and_a_failure_exits_1(name, monkeypatch):
    def experiment(run, *_):
        return evaluation.Report((), (), (), failures=(f"quick={run.quick} seed={run.seed}",))

    monkeypatch.setattr(evaluation, f"evaluate_{name}", experiment)
    done = CliRunner().invoke(dyepack, ["evaluate", name, "--quick", "--seed", "7"])
    assert (done.exit_code, done.stderr) == (1, "Error: quick=True seed=7\n")
