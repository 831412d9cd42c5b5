"""Issuing and tracing through the command line, against a running stack."""

import re
import shutil
import socket
import unicodedata

import numpy as np
import pytest

from dyepack import attacks, fit_model
from dyepack.domains.genotypes.arrays import read_genotypes
from dyepack.domains.genotypes.examples import as_vcf
from tests.end_to_end.running import Cli

LABS = [f"lab-{number}" for number in range(50)]


@pytest.fixture
def me(examples):
    return examples / "me.vcf"


def issue(cli, file, *names, extra=("--rate", 0.05)):
    return cli.json("issue", file, *(f"--to={name}" for name in names), "--out", "out", *extra)


def test_colluders_are_convicted_and_the_original_and_a_stranger_name_nobody(cli, me, examples):
    (cli.cwd / "labs.txt").write_text("\r\n".join([*LABS, "", LABS[0]]), encoding="utf-16")
    options = ("--to-file", "labs.txt", "--panel", examples / "panel.vcf", "--rate", 0.1)
    issued = issue(cli, me, extra=options)
    assert [copy["recipient"] for copy in issued["copies"]] == LABS

    colluders = {"lab-7", "lab-23", "lab-41"}
    copies = [read_genotypes(cli.cwd / "out" / name / "me.vcf").states[0] for name in colluders]
    points, panel = read_genotypes(me), read_genotypes(examples / "panel.vcf").states
    model, rng = fit_model(panel), np.random.default_rng(0)
    leak = attacks.flip(attacks.majority(copies, model, rng, 0.1), model, rng, 0.1)
    assert min((leak != copy).mean() for copy in copies) > 0.1
    (cli.cwd / "leak.vcf").write_bytes(as_vcf(points, leak))
    (cli.cwd / "stranger.vcf").write_bytes(as_vcf(points, panel[0]))

    # The marks' key is new in each run, so the bound is also this test's chance of failing.
    strict = ("--false-accusation", 1e-6)
    accused = cli.json("trace", "leak.vcf", *strict)["accused"]
    assert accused and set(accused) <= colluders
    assert cli.json("trace", "stranger.vcf", *strict)["accused"] == []
    words = cli.run("trace", me, *strict).stdout
    assert words.startswith("Inconclusive") and len(words.splitlines()) > 3
    assert "lab-" not in words, "the top of the ranking is not a culprit"


def test_no_name_writes_outside_out_or_onto_another_copy(cli, me):
    accented = unicodedata.normalize("NFC", "José")
    names = ["..", "../escaped", str(cli.cwd / "absolute"), "a/b", "a%2Fb", "Lab", "lab", accented]
    names += ["<b>R&D</b>", "=1+1", "[red]x[/red]", "what?#"]
    copies = issue(cli, me, *names, unicodedata.normalize("NFD", accented))["copies"]
    assert [copy["recipient"] for copy in copies] == names
    written = {path for path in cli.cwd.rglob("*") if path.is_file()}
    assert written == {cli.cwd / copy["path"] for copy in copies}
    assert {path.parent.parent for path in written} == {cli.cwd / "out"}
    assert len({path.read_bytes() for path in written}) == len(names)

    listed = cli.run("list", "recipients", cli.json("list", "datasets")["items"][0]["id"]).stdout
    assert [line.split()[0] for line in listed.splitlines()[1:]] == names
    narrow = Cli(cli.cwd, **cli.settings, PYTHONIOENCODING="koi8-r")
    assert "Jos\\xe9" in narrow.run("trace", copies[7]["path"]).stdout
    traced = cli.run("trace", copies[8]["path"], "--report", "evidence/report.html").stdout
    assert traced.startswith("Attributed: this leak came from the copy issued to <b>R&D</b>.")
    assert "&lt;b&gt;R&amp;D&lt;/b&gt;" in (cli.cwd / "evidence/report.html").read_text()


def test_the_same_file_under_another_name_is_the_same_dataset(cli, me):
    first = issue(cli, me, "a")
    again = issue(cli, shutil.copy(me, cli.cwd / "renamed.vcf"), "a")
    assert again["dataset"] == first["dataset"]
    assert (cli.cwd / "out/a/renamed.vcf").read_bytes() == (cli.cwd / "out/a/me.vcf").read_bytes()
    assert "rate" in cli.refusal("issue", me, "--to=b", "--out=out", "--rate=0.02")


def test_a_fitted_panel_protected_points_and_a_plan(cli, me, examples):
    model = cli.json("fit", examples / "panel.vcf")["model"]
    rows = [line for line in me.read_text().splitlines() if not line.startswith("#")]
    middle = int(rows[len(rows) // 2].split()[1])
    (cli.cwd / "protect.bed").write_text(f"20\t0\t{middle}\n")
    options = ("--model", model, "--protect", "protect.bed")
    issue(cli, me, "a", extra=(*options, "--rate", 0.02))
    marked = set((cli.cwd / "out/a/me.vcf").read_text().splitlines()) - set(
        me.read_text().split("\n")
    )
    assert marked and min(int(row.split()[1]) for row in marked) > middle

    planned = cli.run("plan", me, *options, "--recipients", 20, "--colluders", 2).stdout
    assert "2 leakers among 20 recipients" in planned and planned.count("<- chosen") == 1


def test_bad_input_gets_a_clear_message_and_loses_nothing(cli, me, examples):
    issue(cli, me, "a")
    text = me.read_text()
    (cli.cwd / "cut.vcf").write_text(text[: text.rindex("\tGT")])
    (cli.cwd / "binary").write_bytes(bytes(range(256)) * 9)
    panel = (examples / "panel.vcf").read_text().splitlines()[:300]
    elsewhere = (re.sub(r"^20\t(\d+)\t\S+", r"7\t\1\t.", line) for line in panel)
    (cli.cwd / "chr7.vcf").write_text("\n".join(elsewhere))
    to_b = ("--to=b", "--out=out")
    for expected, arguments in {
        r"cut\.vcf, line \d+": ["issue", "cut.vcf", *to_b],
        "binary": ["trace", "binary"],
        "no such dataset": ["trace", me, "--dataset", "../unknown"],
        "no such model. `dyepack list models`": ["issue", me, *to_b, "--model", "unknown"],
        "shares? no ": ["issue", me, *to_b, "--owner", "other", "--panel", "chr7.vcf"],
        r"U\+0009": ["issue", me, "--to=tab\there", "--out=out", "--rate=0.05"],
    }.items():
        assert re.search(expected, cli.refusal(*arguments))
    assert [path.name for path in (cli.cwd / "out").iterdir()] == ["a"]
    assert cli.json("trace", "out/a/me.vcf")["accused"] == ["a"]


def test_a_wrong_key_and_a_silent_address_are_named(stack, me):
    wrong = Cli(DYEPACK_URL=stack.url, DYEPACK_API_KEY="wrong")
    assert "refused the API key" in wrong.refusal("trace", me)
    assert "DYEPACK_API_KEY is not" in Cli(DYEPACK_URL=stack.url).refusal("trace", me)
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert url in Cli(DYEPACK_URL=url, DYEPACK_API_KEY="key").refusal("trace", me)


def test_an_erased_owner_is_no_longer_found(cli, me):
    issue(cli, me, "a", extra=("--owner", "a/b", "--rate", 0.05))
    cli.run("erase", "a/b", "--yes")
    assert cli.run("trace", "out/a/me.vcf").stdout.startswith("No match")
    assert "no such owner" in cli.refusal("erase", "a/b", "--yes")


def test_the_demo_names_only_leakers_and_touches_nothing_of_the_users(tmp_path):
    unusable = {"DYEPACK_URL": "none", "DYEPACK_REDIS_URL": "none", "DYEPACK_DATA_DIR": "data"}
    printed = Cli(tmp_path, TMPDIR=tmp_path, **unusable).run("demo").stdout
    table = printed.split("\n\n")[1].splitlines()[1:]
    alone, merged, original, notebook = (re.split(r"\s{2,}", row)[1:] for row in table)
    # At the default bound, an innocent is named in fewer than 4 runs in 1,000.
    assert alone == [alone[0], alone[0], "attributed"]
    assert merged[2] == "attributed" and set(merged[1].split(", ")) <= set(merged[0].split(", "))
    assert original == ["nobody", "nobody", "inconclusive"]
    assert notebook == [notebook[0], notebook[0], "attributed"]
    assert list(tmp_path.iterdir()) == []


def test_each_warning_is_printed_once_and_names_its_file(cli, examples):
    said = cli.run("issue", examples / "me.vcf", "--to=lab-a", "--to=lab_a", "--out=out").stderr
    warnings = [line for line in said.splitlines() if line.startswith("Warning")]
    assert "no panel" in said and "'lab_a' differs" in said and "diagnosis" not in said
    assert all(line.startswith("Warning: me.vcf: ") for line in warnings)
    assert len(set(warnings)) == len(warnings)
