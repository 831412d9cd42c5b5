import gzip
import json
import os
import pickle
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from dyepack_cli.main import dyepack
from dyepack_client import InputError, guard
from tests.dyepack.files.archives import tarred
from tests.dyepack.tabular.formats.embedded import forms

_IDS = {
    "pseudonyms": lambda rng, n: 10**8 + rng.choice(9 * 10**8, n, replace=False),
    "seven digits": lambda rng, n: 10**6 + rng.choice(5 * 10**6, n, replace=False),
    "UUIDs": lambda rng, n: [str(uuid.UUID(bytes=rng.bytes(16))) for _ in range(n)],
    "codes": lambda rng, n: [f"HG{x:05}" for x in rng.choice(4000, n, replace=False)],
    "counted": lambda rng, n: np.arange(1, n + 1),
}


def frame_with(kind="pseudonyms", rows=400):
    return forms.staff(rows).assign(employee_id=_IDS[kind](np.random.default_rng(2), rows))


@pytest.fixture
def frame():
    return frame_with()


@pytest.fixture
def copy(frame, tmp_path):
    frame.to_csv(path := tmp_path / "copy.csv", index=False)
    return path


@pytest.fixture
def work(tmp_path):
    (folder := tmp_path / "work").mkdir()
    numbers = np.random.default_rng(3).integers(10**6, 10 ** np.repeat([7, 9], 20_000))
    (folder / "constants.py").write_text("".join(f"N = {x}\n" for x in numbers))
    (folder / "counts.py").write_text("".join(f"{[*range(x, x + 9)]}\n" for x in range(0, 999, 9)))
    return folder


def git(folder, *arguments, check=True):
    command = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", *arguments]
    return subprocess.run(command, cwd=folder, check=check, capture_output=True, text=True)


def run(*arguments):
    return CliRunner().invoke(dyepack, ["guard", *map(str, arguments)])


def found(*paths, **options):
    return [one.path for one in guard(paths, **options).findings]


@pytest.mark.parametrize("kind", _IDS)
def test_a_few_rows_are_found_and_a_flood_of_other_numbers_is_not(tmp_path, work, kind):
    (frame := frame_with(kind)).to_csv(copy := tmp_path / "copy.csv", index=False)
    assert guard(work, copy=copy).outcome == "clean"
    (work / "notes.md").write_text(f"# Notes\n\n{forms.shown(frame[20:26], width=999)}\n")
    result = guard(work, copy=copy)
    assert result.findings == [("notes.md", None, 6, [4, 5, 6, 7, 8])]
    assert bool(result.warnings) == (kind == "counted")


def test_a_large_cohort_has_many_ids_in_clean_code_by_chance_and_none_is_flagged(tmp_path, work):
    ids = _IDS["seven digits"](np.random.default_rng(4), 200_000)
    (copy := tmp_path / "copy.csv").write_text("eid\n" + "\n".join(map(str, ids)))
    assert len({*map(str, ids)} & {*(work / "constants.py").read_text().split()}) > 300
    assert found(work, copy=copy) == []
    with (work / "constants.py").open("a") as code:
        code.write(f"EXCLUDED = {ids[:12].tolist()}\n")
    assert found(work, copy=copy) == ["constants.py"]


def test_ids_are_found_in_binary_files_archives_and_names_and_never_printed(frame, copy, work):
    rows, ids = frame[:5], frame.employee_id[:5]
    inside = {"a.xlsx": forms.saved(rows.to_excel), "b.pkl": pickle.dumps(rows), "c.txt": b"1"}
    (work / "old.tar.gz").write_bytes(gzip.compress(tarred(inside)))
    rows.to_parquet(work / "rows.parquet")
    (work / "table.h5").write_bytes(b"\x89HDF\0\0\1" + ids.to_numpy().tobytes())
    (work / "floats.txt").write_text("".join(f"{x:.6e}\n" for x in ids))
    for id in ids[:3]:
        (work / f"scan_{id}.txt").touch()
    result = run(work, "--copy", copy, "--json")
    assert result.exit_code == 3
    assert [one["path"] for one in json.loads(result.stdout)["findings"]] == [
        *("floats.txt", "old.tar.gz!a.xlsx", "old.tar.gz!b.pkl", "rows.parquet"),
        *["scan_....txt"] * 3,
        "table.h5",
    ]
    printed = result.output + run(work, "--copy", copy).output
    assert not any(str(id) in printed for id in frame.employee_id)


def test_a_file_that_cannot_be_read_is_not_passed_as_clean(copy, work):
    assert run(work, "--copy", copy).exit_code == 0
    (work / "font.woff2").write_bytes(b"wOF2" + bytes(range(256)))
    assert run(work, "--copy", copy).exit_code == 0
    (work / "notes.7z").write_bytes(b"7z\xbc\xaf\x27\x1c" + bytes(range(256)))
    result = run(work, "--copy", copy)
    assert result.exit_code == 4 and "notes.7z is a 7-Zip" in result.output


def test_the_staged_commit_and_the_history_are_searched(frame, copy, work, monkeypatch):
    monkeypatch.chdir(work)
    git(work, "init", "-q")
    frame[:4].to_csv(leak := work / "rows é.csv")
    assert found(copy=copy, staged=True) == []
    git(work, "add", ".")
    leak.write_text("The staged version still has them.")
    assert found(copy=copy, staged=True) == found(work, copy=copy, staged=True) == [leak.name]
    git(work, "commit", "-qm", "Add")
    first = git(work, "rev-parse", "HEAD").stdout.strip()
    git(work, "commit", "-qam", "Remove")
    assert found(copy=copy, staged=True) == []
    assert [one[:3] for one in guard(copy=copy).findings] == [(leak.name, first, 4)]


def test_the_hook_stops_a_commit(frame, copy, work, monkeypatch):
    hooks = yaml.safe_load((Path(__file__).parents[3] / ".pre-commit-hooks.yaml").read_text())
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("DYEPACK_COPY", str(copy))
    git(work, "init", "-q")
    git(work, "add", ".")
    (hook := work / ".git/hooks/pre-commit").write_text(f"#!/bin/sh\n{hooks[0]['entry']}\n")
    hook.chmod(0o755)
    git(work, "commit", "-qm", "Clean")
    frame[:4].to_csv(work / "counts.py")
    refused = git(work, "commit", "-qam", "With an index of its own", check=False)
    assert refused.returncode and "counts.py" in refused.stderr


@pytest.mark.parametrize(
    "name, write",
    [
        ("a.csv.gz", lambda x, path: x.to_csv(path, sep=";", index=False, encoding="utf-16")),
        ("a.xlsx", lambda x, path: x.to_excel(path, startrow=2, index=False)),
        ("a.parquet", lambda x, path: x.to_parquet(path)),
        ("a.dta", lambda x, path: x.drop(columns="job role").to_stata(path)),
        ("a.jsonl", lambda x, path: x.to_json(path, orient="records", lines=True)),
        ("a.json", lambda x, path: x.to_json(path, orient="records", indent=1)),
        (
            "a.fam",
            lambda x, path: path.write_text("".join(f"f {y} 0 0 1 -9\n" for y in x.iloc[:, 0])),
        ),
        (
            "a.vcf",
            lambda x, path: path.write_text(
                "##fileformat=VCFv4.2\n#CHROM" + "\tX" * 8 + "".join(f"\t{y}" for y in x.iloc[:, 0])
            ),
        ),
    ],
)
def test_the_ids_of_a_copy_in_any_format_are_found(frame, tmp_path, name, write):
    write(frame, copy := tmp_path / name)
    (leak := tmp_path / "leak.txt").write_text(str(frame.employee_id[-3:].tolist()))
    result = guard(leak, copy=copy)
    assert (result.ids, result.outcome) == (400, "found")


def test_a_study_is_known_by_its_keys_and_not_by_its_vocabulary(frame, tmp_path, work):
    (study := tmp_path / "study").mkdir()
    frame.to_csv(study / "staff.csv", index=False)
    rng = np.random.default_rng(5)
    visits, concepts = _IDS["pseudonyms"](rng, 400), _IDS["pseudonyms"](rng, 400)
    frame[["employee_id"]].assign(visit_id=visits, concept_id=concepts).to_csv(study / "visits.csv")
    (work / "concepts.py").write_text(f"DIABETES = {concepts[:20].tolist()}")
    (work / "visits.py").write_text(f"ODD = {visits[:3].tolist()}")
    assert found(work, copy=study) == ["visits.py"]


def test_a_copy_with_no_ids_is_refused_unless_its_column_is_named(frame, tmp_path, work):
    frame.drop(columns="employee_id").to_csv(copy := tmp_path / "copy.csv", index=False)
    with pytest.raises(InputError, match=r"No ids were found in any column of copy\.csv"):
        guard(work, copy=copy)
    assert guard(work, copy=copy, id_column="income").id_columns == ["copy.csv:income"]
    assert "does not exist" in run(work, "--copy", tmp_path / "none.csv").output
    assert "cannot be read" in run(work, "--copy", copy, "--id-column", "age", "--staged").output
