"""Folders and zips that go out as one study, on the shared stack."""

import hashlib
import io
import json
import os
import shutil
import signal
import zipfile
from contextlib import suppress

import httpx
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dyepack.errors import InputError
from dyepack_client import Client, NotFound, verify
from tests.end_to_end.daily import PEOPLE, results, write_day, write_partition, write_people
from tests.end_to_end.running import Cli, Up
from tests.servers import eventually

OPTIONS = {"pseudonyms": True, "rate": 0.05}


@pytest.fixture
def client(cli):
    with Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"]) as connected:
        yield connected


@pytest.fixture
def clinic(tmp_path):
    write_people(folder := tmp_path / "clinic")
    for day, rows in (1, 400), (2, 3), (3, 0):
        write_day(folder, day, rows)
    (folder / "README.md").write_text("Lab results, by day.\n")
    return folder


def tree(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def unzipped(content, prefix=""):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name.removeprefix(prefix): archive.read(name) for name in archive.namelist()}


def column(path, name):
    return pq.ParquetFile(path).read()[name].to_pylist()


def test_a_folder_is_one_study_from_its_issue_to_its_deletion(cli, client, clinic, tmp_path):
    (clinic / ".git").mkdir()
    (clinic / ".git" / "HEAD").write_text(PEOPLE[0])
    (clinic / "figures").mkdir()
    done = cli.run("issue", clinic, "--to=a", "--to=b", "--pseudonyms", "--rate=0.05", "--out=out")
    assert "Left out, as no part of the data: .git." in done.stderr
    shutil.rmtree(clinic / ".git")
    copy = tmp_path / "out" / "a" / "clinic"
    files = tree(copy)
    assert list(files) == list(tree(clinic)) == list(tree(tmp_path / "out" / "b" / "clinic"))
    assert os.listdir(copy.parent) == ["clinic"] and (copy / "figures").is_dir()
    assert not any(b"PT070" in content for content in files.values())
    people = {line.partition(",")[0] for line in (copy / "people.csv").read_text().splitlines()}
    labs = pq.read_table(copy / "labs")
    assert len(labs) == 403 and set(labs["patient_id"].to_pylist()) <= people - set(PEOPLE)

    [study] = cli.json("list", "studies")["items"]
    id = study["id"]
    assert (study["name"], study["files"], study["recipients"]) == ("clinic", 5, 2)
    again = client.issue(clinic, "a", tmp_path / "again", **OPTIONS)
    assert (again.dataset, tree(again[0].path), len(again.datasets)) == (id, files, 3)
    assert [x.recipient for x in client.recipients(id)] == ["a", "b"]

    [receipt] = verify(client.receipt(id, "a", tmp_path / "r.json"), client.public_key()).receipts
    digests = {path: hashlib.sha256(content).hexdigest() for path, content in files.items()}
    assert (receipt.dataset, receipt.filename, receipt.files) == (id, "clinic", digests)

    [share], link = client.share(id, "a"), client.direct_link(id, "a")
    with httpx.Client(trust_env=False, timeout=120, follow_redirects=True) as browser:
        assert f"clinic, of {study['created_at'][:10]}: 5 files" in browser.get(share.url).text
        assert browser.get(f"{share.url}/files/1").status_code == 403
        browser.post(share.url, data={"accept": "yes"})
        for url in f"{share.url}/files/1", link.url:
            assert unzipped(browser.get(url).content, "clinic/") == files | {"figures/": b""}
        signed = browser.get(f"{share.url}/receipts/1").content
        [accepted] = verify(signed, client.public_key()).receipts
        assert (accepted.files, accepted.share) == (digests, share.id)
        assert [x.id for x in client.links(id)] == [link.id, share.id]

        verdict = client.trace(copy, bundle=tmp_path / "bundle.zip", dataset=id)
        assert (verdict.accused, verdict.study.id, verdict.study.name) == (["a"], id, "clinic")
        assert verify(tmp_path / "bundle.zip").receipts

        with pytest.raises(InputError, match=f"Delete that study, {id}"):
            client.delete(again.datasets[0].dataset)
        assert "the copies of a, b can no longer be traced" in cli.run("delete", id, "--yes").stdout
        assert client.studies() == client.datasets() == []
        assert browser.get(share.url).status_code == browser.get(link.url).status_code == 404


def test_a_new_partition_leaves_the_old_ones_alone(client, clinic, tmp_path, monkeypatch):
    first = client.issue(clinic, "a", tmp_path / "out", **OPTIONS)
    copy = first[0].path
    before, inodes = tree(copy), {x: (copy / x).stat().st_ino for x in tree(copy)}
    write_day(clinic, 4, 400)
    # A snapshot repeats the rows of day 1, and must repeat their marks.
    write_partition(clinic, "labs/day=5", results(1, 400).slice(10))
    sent, upload = [], client.gateway.upload

    def watched(path, files, *more, **options):
        sent.extend(files["file"].files)
        return upload(path, files, *more, **options)

    monkeypatch.setattr(client.gateway, "upload", watched)
    seen = []
    second = client.issue(clinic, "a", tmp_path / "out", on_registered=seen.append, **OPTIONS)
    new = ["labs/day=4/part-0.parquet", "labs/day=5/part-0.parquet"]
    assert sent == new == [file["path"] for file in seen[0].datasets]
    assert second.studies[0].follows == first.dataset
    assert tree(copy).items() > before.items()
    assert inodes == {path: (copy / path).stat().st_ino for path in inodes}
    day_4, day_5 = seen[0].each
    assert day_4.lineage is None and "marks" in day_4.carriers and day_5.lineage.inherited
    rows = [pq.ParquetFile(copy / f"labs/day={x}/part-0.parquet").read() for x in (1, 5)]
    assert {*map(str, rows[1].to_pylist())} < {*map(str, rows[0].to_pylist())}

    monkeypatch.undo()
    leak = tmp_path / "leak.parquet"
    pq.write_table(pq.ParquetFile(copy / new[0]).read(["glucose", "cholesterol"]), leak)
    verdict = client.trace(leak)
    assert (verdict.accused, verdict.study.id) == (["a"], second.dataset)

    whole = tree(copy)
    client.delete(first.dataset)
    (copy / "notes.txt").write_text("mine")
    third = client.issue(clinic, "a", tmp_path / "out", **OPTIONS)
    assert tree(copy) == whole and third.dataset == second.dataset
    assert [*tree(tmp_path / "out" / ".dyepack-replaced").values()] == [b"mine"]
    assert "such as notes.txt" in third.warnings[-1]


def test_ids_in_paths_are_replaced_and_leave_with_their_people(client, tmp_path):
    folder = tmp_path / "ward"
    folder.mkdir()
    ids = [11, 12, 13, 14]
    rows = "".join(f"{id},{150 + id % 37}.5,NOTE-{id}77\n" for id in range(1, 80))
    (folder / "people.csv").write_text(f"person_id,height_cm,record_id\n{rows}")
    for id, count in zip(ids, (3, 3, 30, 0), strict=True):
        table = pa.table({"pulse": pa.array([60.5 + 3 * n % 17 for n in range(count)], "double")})
        write_partition(folder, f"pulse/person_id={id}", table)
    (folder / "NOTE-1277.md").write_text("Seen twice.")
    copy = client.issue(folder, "a", tmp_path / "out", **OPTIONS)[0].path
    lines = client.ids("a", tmp_path / "ids.csv").read_text().splitlines()
    new = dict(line.split(",")[:2] for line in lines)
    paths = {f"pulse/person_id={new[str(id)]}/part-0.parquet" for id in ids}
    assert set(tree(copy)) == {*paths, "people.csv", f"{new['NOTE-1277']}.md"}
    assert len(column(copy / f"pulse/person_id={new['13']}/part-0.parquet", "pulse")) == 30

    archive = shutil.make_archive(tmp_path / "NOTE-1377", "zip", folder)
    [zipped] = client.issue(archive, "a", tmp_path / "zipped", **OPTIONS)
    assert zipped.path.name == f"{new['NOTE-1377']}.zip"
    assert unzipped(zipped.path.read_bytes()) == tree(copy)

    client.withdraw(["12", "14"])
    copy = client.issue(folder, "a", tmp_path / "later", **OPTIONS)[0].path
    paths = {f"pulse/person_id={new[id]}/part-0.parquet" for id in ("11", "13")}
    assert set(tree(copy)) == {*paths, "people.csv"}


def test_a_zip_and_a_written_spec_give_the_copy_that_the_folder_gives(
    cli, client, clinic, tmp_path
):
    cli.run("describe", clinic, "--pseudonyms", "--rate=0.05", "--out", clinic / "spec.toml")
    spec = (clinic / "spec.toml").read_text()
    assert '"labs:patient_id"' in spec and '[tables."labs"]' in spec
    assert client.studies() == client.datasets() == []
    stated = client.issue(clinic, "a", tmp_path / "stated", spec=clinic / "spec.toml")
    client.delete(stated.dataset)
    (clinic / "spec.toml").unlink()
    archive = shutil.make_archive(tmp_path / "export", "zip", tmp_path, "clinic")
    [copy] = client.issue(archive, "a", tmp_path / "out", **OPTIONS)
    assert copy.path == tmp_path / "out" / "a" / "export.zip"
    assert unzipped(copy.path.read_bytes(), "clinic/") == tree(stated[0].path)


def test_bad_input_is_refused_with_every_cause_and_nothing_is_kept(cli, client, clinic, tmp_path):
    (clinic / "elsewhere.csv").symlink_to(tmp_path)
    (clinic / "README.md").write_text(f"Ask {PEOPLE[3]}.")
    (clinic / "labs" / "day=2" / "part-0.parquet").write_bytes(b"PAR1 cut short")
    said = cli.refusal("issue", clinic, "--to=a", "--pseudonyms", "--keep=wieght", "--out=out")
    for cause in "leads out of the folder", "'wieght'", "README.md", "day=2/part-0.parquet":
        assert cause in said
    assert client.datasets() == [] and not (tmp_path / "out").exists()
    (clinic / "README.md").unlink()
    write_day(clinic, 2, 3)
    spec = """[tables."people.csv"]
    keep = ["wieght"]
    [recipients.a]
    people = ["PT07001", "PT99999"]
    columns = { labs = ["glucoze"] }"""
    with pytest.raises(InputError, match=r"(?s)leads out.*'wieght'.*PT99999.*'glucoze'"):
        client.issue(clinic, out=tmp_path / "out", spec=spec)
    (clinic / "elsewhere.csv").unlink()
    with pytest.raises(InputError, match=r"(?s)PT99999.*'glucoze'"):
        client.issue(clinic, out=tmp_path / "out", spec=spec.replace("wieght", "sex"))
    assert client.datasets() == []
    with pytest.raises(InputError, match="one inside the other"):
        client.issue(clinic, "a", clinic / "out")
    with pytest.raises(NotFound, match="list studies"):
        client.share("stu_0", "a")

    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("../up.csv", "a\n1\n")
        archive.writestr("/root.csv", "a\n1\n")
    form = {"owner": "o", "study": "s"}
    job = client.gateway.upload("/v1/datasets", {"file": packed.getvalue()}, form)
    with pytest.raises(InputError, match=r"(?s)\.\./up\.csv leads out.*/root\.csv leads out"):
        client.gateway.result(job)


@pytest.mark.slow
def test_a_kill_during_registration_loses_nothing_and_duplicates_nothing(tmp_path):
    write_people(folder := tmp_path / "clinic")
    for day in range(12):
        write_day(folder, day, 300)
    command = "issue", folder, "--to=a", "--pseudonyms", "--rate=0.05", "--out"
    with Up(tmp_path / "data", "--workers", 2) as up, Client(up.url, up.api_key) as client:
        issuing = up.cli.start(*command, tmp_path / "out")
        eventually(client.datasets, 240)
        for process in (
            psutil.Process(issuing.pid),
            *up.processes(),
            psutil.Process(up.process.pid),
        ):
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGKILL)
        issuing.communicate()
    assert not (tmp_path / "out" / "a" / "clinic").exists()
    with Up(tmp_path / "data", "--workers", 2) as up, Client(up.url, up.api_key) as client:
        survivors = {dataset.id for dataset in client.datasets()}
        assert 0 < len(survivors) < 13
        # The job that was killed goes on, side by side with the one that the rerun submits.
        done = json.loads(up.cli.run(*command, tmp_path / "out", "--json").stdout)
        eventually(lambda: all(x["finished_at"] for x in client.gateway.items("/v1/jobs")), 240)
        ids = {dataset.id for dataset in client.datasets()}
        assert len(ids) == 13 and ids == {x["dataset"] for x in done["datasets"]} > survivors
        assert [study.id for study in client.studies()] == [done["dataset"]]
        copy = tmp_path / "out" / "a" / "clinic"
        assert list(tree(copy)) == list(tree(folder))
        up.cli.run("backup", tmp_path / "backup")
        shutil.copy(up.folder.path / "master.key", key := tmp_path / "master.key")
    restored = Cli(DYEPACK_DATA_DIR=tmp_path / "restored", DYEPACK_MASTER_KEY_FILE=key)
    restored.run("restore", tmp_path / "backup")
    assert restored.json(*command, tmp_path / "again")["dataset"] == done["dataset"]
    assert tree(tmp_path / "again" / "a" / "clinic") == tree(copy)
    assert restored.json("trace", copy)["accused"] == ["a"]
