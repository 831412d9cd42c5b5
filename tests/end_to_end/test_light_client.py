"""dyepack-client, with only the libraries that it declares, and no module that Windows lacks."""

import json
import pickle
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata

import pandas as pd
import pytest
from packaging.requirements import Requirement

from tests.dyepack.tabular.formats.embedded import forms
from tests.end_to_end.running import PROJECT, environment, finish

_CLIENT = PROJECT / "deploy" / "client"
_PROGRAM = """
import os, sys
sys.modules |= dict.fromkeys("fcntl resource pwd grp termios tty pty syslog readline".split())
for name in "pread pwrite geteuid getuid fork O_NOFOLLOW".split():
    delattr(os, name)
from dyepack_cli.main import main
main()
"""


def declared(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel's files, beside links to those of its dependencies."""
    site = tmp_path_factory.mktemp("light")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", site]
    subprocess.run(build, cwd=_CLIENT, check=True)
    zipfile.ZipFile(next(site.glob("dyepack_client-*.whl"))).extractall(site)
    needed = list(map(Requirement, declared(_CLIENT)["dependencies"]))
    for one in needed:
        if not one.marker or one.marker.evaluate({"extra": ""}):
            found = metadata.distribution(one.name)
            needed += map(Requirement, found.requires or ())
            for name in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
                if not (site / name).exists():
                    (site / name).symlink_to(found.locate_file(name))
    return site


@pytest.fixture
def light(site, cli):
    def run(*arguments, status=0, settings=cli.settings):
        command = [sys.executable, "-S", "-c", _PROGRAM, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        variables = environment(**settings) | {"PYTHONPATH": str(site)}
        return finish(subprocess.Popen(command, cwd=cli.cwd, env=variables, **pipes), status)

    return run


def test_it_asks_for_the_same_versions_as_the_whole():
    client = declared(_CLIENT)
    wanted = {*client["dependencies"], *client["optional-dependencies"]["formats"]}
    assert wanted <= {*declared(PROJECT)["dependencies"]}


def test_it_issues_traces_verifies_scans_and_guards(light, tmp_path):
    forms.staff().to_excel(tmp_path / "staff.xlsx", index=False)
    issued = "--rate=0.1", "--pseudonyms", "--id-column=employee_id", "--to=a", "--to=b"
    light("issue", "staff.xlsx", *issued, "--out=out")
    rows = pd.read_excel(copy := tmp_path / "out/b/staff.xlsx")[:60]
    (work := tmp_path / "work").mkdir()
    rows[["age", "income"]].to_parquet(work / "rows.parquet")
    unread = light("guard", work, "--copy", copy, status=4, settings={})
    assert "rows.parquet cannot be read without pyarrow" in unread.stdout

    (work / "rows.pkl").write_bytes(pickle.dumps(rows))
    guarded = light("guard", work, "--copy", copy, "--json", status=3, settings={})
    assert [(x["path"], x["ids"]) for x in json.loads(guarded.stdout)["findings"]] == [
        ("rows.pkl", 60)
    ]
    (work / ".git").mkdir()
    traced = light("trace", work, "--bundle=b.zip", "--json")
    assert json.loads(traced.stdout)["accused"] == ["b"]
    assert "git history, which was skipped. `dyepack scan` reads" in traced.stderr
    assert "The bundle holds" in light("verify", "b.zip", settings={}).stdout
    assert "rows.pkl" in light("scan", work, status=3).stdout
    assert "staff.xlsx" in light("list", "datasets").stdout


@pytest.mark.parametrize("command", ["up", "demo", "list datasets", "tenant list"])
def test_a_command_that_needs_the_whole_says_so(light, command):
    assert "needs the whole of dyepack" in light(*command.split(), status=2, settings={}).stderr
