"""Scans on a real worker, of what the end-to-end tests cannot plant."""

from dataclasses import replace

import pytest

from dyepack_state import scans
from dyepack_state.jobs.requests import DatasetRequest, ScanRequest
from dyepack_state.store import Store
from tests.dyepack.domains.streamed.tables import load, save, visits
from tests.dyepack.releases.patients import as_csv, patients
from tests.dyepack_worker.jobs import Client, OwnWorker
from tests.servers import Worker

pytestmark = pytest.mark.end_to_end

pytest_plugins = ["tests.servers"]


def issued(client, table):
    request = DatasetRequest(client.upload(table, "t.csv"), "clinic", settings={"rate": 0.1})
    dataset = client.result(request)["dataset"]
    client.issue(dataset, "ab")
    return client.copy(dataset, "b")


def scan(client, files):
    job = client.wait(client.submit(ScanRequest([client.upload(x, n) for n, x in files.items()])))
    assert job.status == "succeeded", job.error
    findings = scans.findings_of(client.store, client.tenant, job)
    return [x.result["accused"] for x in findings], job.result["skipped"]


def test_a_file_that_kills_its_worker_is_listed_and_the_scan_goes_on(store, tenant, env, tmp_path):
    copy = issued(OwnWorker(store, tenant), as_csv(patients(1200)))
    files = {"filter.txt": b"Some words", "trace.csv": copy[:-500], "leak.csv": copy, "a": b"clean"}
    settings = env | {"DYEPACK_MAX_ATTEMPTS": "1", "DYEPACK_LEASE_SECONDS": "1.5"}
    with Worker(settings, tmp_path, 1, "tests.dyepack_worker.fragile_worker"):
        accused, skipped = scan(Client(store, tenant), files)
    assert accused == [["b"]]
    assert [x["path"] for x in skipped] == ["filter.txt", "trace.csv"]
    assert all("worker died" in x["reason"] for x in skipped)


def test_part_of_a_streamed_table_is_found(store, tenant):
    client = OwnWorker(Store(replace(store.settings, max_held_cells=40_000)), tenant)
    part = load(issued(client, save(visits())))[2000:2900].drop(columns="patient_id")
    files = {"leak.jsonl": save(part, "jsonl"), "others.csv": save(visits(900, seed=5, first=9000))}
    assert scan(client, files) == ([["b"]], [])
