"""Datasets that 0.2.0 issued wrongly: their copies are still traced, and no more are issued."""

import io
import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from dyepack_client import Client, InputError
from tests.end_to_end.make_wrong_store import STORE, zipped_people
from tests.end_to_end.running import Cli, Up

CASES = Path(__file__).parents[1] / "dyepack" / "tabular" / "cases"
OLD = json.loads((STORE / "datasets.json").read_text())


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    data, key = tmp_path_factory.mktemp("wrong") / "data", STORE / "test-only-master.key"
    Cli().run("restore", STORE / "backup", "--master-key-file", key, "--data-dir", data)
    with Up(data) as up:
        yield up


@pytest.fixture
def client(up):
    with Client(up.url, up.api_key) as client:
        yield client


def changes(client, dataset, folder):
    listed = pd.read_csv(client.changes(dataset, "a", folder / "changes.csv"))
    assert len(listed)
    return sorted(listed[["column", "original", "copy"]].itertuples(index=False))


def test_the_next_issue_says_what_was_wrong_and_gives_right_copies(up, client, tmp_path):
    file, old = CASES / "range_index.parquet", OLD["index"]
    wrong = client.download(old, "a", tmp_path / "wrong.parquet")
    done = up.cli.run(
        "issue", file, "--owner", "index", "--to", "a", "--to", "c", "--out", tmp_path
    )
    said = " ".join((done.stdout + done.stderr).split())
    assert f"(dataset {old}) that an earlier version of dyepack made for 2 recipients" in said
    assert "the index that pandas keeps" in said and "have the same marks" in said

    new = client.register(file, owner="index").dataset
    assert new != old and client.register(file, owner="index").dataset == new
    original, right = pd.read_parquet(file), pd.read_parquet(tmp_path / "a" / file.name)
    differing = (right.loc[original.index] != original).to_numpy().sum()
    assert differing == len(listed := changes(client, new, tmp_path))
    assert listed == changes(client, old, tmp_path)
    assert client.download(old, "a", tmp_path / "again").read_bytes() == wrong.read_bytes()
    assert client.trace(wrong).accused == ["a"]
    assert client.trace(tmp_path / "c" / file.name).accused == ["c"]


def test_a_wrong_dataset_goes_to_no_new_recipient(up, client):
    old = OLD["enum"]
    with pytest.raises(
        InputError, match=r"id is left in the metadata .* polars_enum.parquet again"
    ):
        client.issuances(old, ["a", "c"])
    with up.gateway() as gateway, pytest.raises(InputError, match="c has no copy"):
        gateway.post(f"/v1/datasets/{old}/shares", {"recipients": ["c"]})


def test_the_way_out_keeps_the_pseudonyms_and_the_marks(client, tmp_path):
    file, old = CASES / "polars_enum.parquet", OLD["enum"]
    new = client.register(file, owner="enum").dataset
    client.issuances(new, ["a"])
    wrong, right = (client.download(x, "a", tmp_path / x) for x in (old, new))
    real = pd.read_parquet(file)["patient_id"].astype(str)
    assert real.iloc[0].encode() not in right.read_bytes()
    pd.testing.assert_frame_equal(*(pd.read_parquet(x).astype(str) for x in (wrong, right)))
    assert client.trace(wrong).accused == ["a"]


def test_a_file_that_is_still_refused_is_corrected_and_keeps_its_marks(client, tmp_path):
    old = OLD["readme"]
    with pytest.raises(InputError, match=r"2 recipients are wrong: .* README.txt.* Take it out"):
        client.register(zipped_people(), owner="readme")
    new = client.register(zipped_people("One has withdrawn."), owner="readme").dataset
    client.issuances(new, ["a"])
    copies = (io.BytesIO(client.download(x, "a", tmp_path / x).read_bytes()) for x in (old, new))
    wrong, right = (zipfile.ZipFile(copy).read("people.csv") for copy in copies)
    assert wrong == right
