"""Copies that a release handed out are rebuilt and traced by every later one.

If this fails, a change has broken the stores of real users. Mend the change, not the fixture.
"""

import csv
import hashlib
import json
import zipfile

import pytest

from dyepack import __version__
from dyepack.carriers.registry import PROBES
from dyepack.progress import silent
from dyepack.schemes.settings import SCHEMES
from dyepack_client import Client, verify
from tests.end_to_end.make_released_store import STORES, STUDY, digests
from tests.end_to_end.running import Cli, Up

KINDS = {"genotypes", "cohort", "track", "checkins", "table"}
# Of Boneh and Shaw's codewords, one is the original.
UNMARKED = {("0.2.0", "boneh-shaw", "Zoë <R&D>")}


def test_this_release_has_left_a_store():
    assert (STORES / __version__ / "backup").exists()


@pytest.mark.parametrize("store", sorted(STORES.glob("*[0-9]")), ids=lambda store: store.name)
def test_every_copy_is_the_same_and_is_traced(store, tmp_path):
    data, path = tmp_path / "data", tmp_path / "copy"
    key = ("--master-key-file", store / "test-only-master.key")
    Cli().run("restore", store / "backup", *key, "--data-dir", data)
    with Up(data) as up, up.gateway() as gateway:
        if store.name == __version__:
            datasets = list(gateway.items("/v1/datasets"))
            assert {dataset["settings"]["scheme"] for dataset in datasets} == set(SCHEMES)
            assert {dataset["summary"]["kind"] for dataset in datasets} == KINDS
            assert {x for dataset in datasets for x in dataset["carriers"]} == {"marks", *PROBES}
            assert any(dataset["lineage"] for dataset in datasets)

        for copy in json.loads((store / "copies.json").read_text()):
            with path.open("wb") as file:
                gateway.download(copy["dataset"], copy["recipient"], file)
            assert hashlib.sha256(path.read_bytes()).hexdigest() == copy["sha256"], copy
            route, recipient = f"/v1/datasets/{copy['dataset']}/changes", copy["recipient"]
            gateway.fetch(route, tmp_path / "changes.csv", 0o600, silent, recipient=recipient)
            changes = list(csv.DictReader((tmp_path / "changes.csv").read_text().splitlines()))
            is_unmarked = (store.name, copy["owner"], recipient) in UNMARKED
            assert bool(changes) != (is_unmarked or copy["owner"] == "exact"), copy
            assert all(row["original"] != row["copy"] for row in changes), copy

            job = gateway.upload("/v1/attributions", {"file": path}, {"dataset": copy["dataset"]})
            now, then = gateway.result(job), gateway.get(f"/v1/attributions/{copy['attribution']}")
            if copy["owner"] != "randomized-response":  # which gives everyone the same copy
                assert now["ranking"][0]["recipient"] == copy["recipient"], copy
            assert set(copy["accused"]) <= set(now["accused"]) <= {copy["recipient"]}, copy
            assert then["accused"] == copy["accused"]
            if copy["recipient"] == "a":
                # This runs the check of its copies, which would warn if it failed.
                [issued] = Client.over(gateway).issuances(copy["dataset"], "a")
                assert not any("are wrong" in line for line in issued.warnings), copy
                check_bundles(Client.over(gateway), job["id"], then, store.name, tmp_path)


@pytest.mark.parametrize("kept", sorted(STORES.glob("*/study.json")), ids=lambda x: x.parent.name)
def test_a_study_keeps_its_shares_and_withdrawals(kept, tmp_path):
    store, study = kept.parent, json.loads(kept.read_text())
    key = ("--master-key-file", store / "test-only-master.key")
    Cli().run("restore", store / "backup", *key, "--data-dir", tmp_path / "data")
    with Up(tmp_path / "data") as up, Client(up.url, up.api_key) as client:
        for name, files in study["copies"].items():
            with zipfile.ZipFile(client.download(study["id"], name, tmp_path / "copy.zip")) as copy:
                copy.extractall(tmp_path / name)
            assert digests(tmp_path / name) == files
        assert len(client.withdrawals(owner=STUDY)) == 1
        assert client.trace(store / "cardio-leak.csv").accused == ["cardio"]


def check_bundles(client, trace, earlier, release, folder):
    key = client.public_key().encode()
    now, then = (verify(client.bundle(x, folder / "b.zip"), key) for x in (trace, earlier["id"]))
    assert then.attribution == earlier
    if now.evidence:
        is_papers = "replay" in now.attribution["method"]
        assert (now.evidence["a"].get("marks", 0) is None) == is_papers
        assert ("release 0.1.0 issued it" in " ".join(now.on_trust)) == (release == "0.1.0")
        assert bool(now.receipts) == (release != "0.1.0")
