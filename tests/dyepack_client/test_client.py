"""The client against a real gateway and worker."""

import csv
from dataclasses import FrozenInstanceError
from datetime import datetime

import pandas as pd
import pytest

from dyepack.domains.tables.examples import transactions
from dyepack_client import (
    AccessDenied,
    Client,
    File,
    InputError,
    JobCancelled,
    NotFound,
    StillRunning,
)
from tests.dyepack_gateway.stack import Stack, genome

STRICT = {"false_accusation": 1e-6}  # the marks' key is new in each run


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.fixture(scope="module")
def worker(stack):
    with stack.worker() as running:
        yield running


@pytest.fixture
def key(stack):
    return stack.client().secret


@pytest.fixture
def client(stack, key):
    with Client(stack.gateway.url, key) as connected:
        yield connected


def test_a_job_is_submitted_and_waited_for_later_by_another_client(stack, key, client, request):
    """It comes first in this file, since it begins with no worker."""
    job, unwanted = (client.submit_fit(genome()[1]) for _ in range(2))
    with pytest.raises(StillRunning, match=job.id):
        job.wait(timeout=0.05)
    assert job.status() == "queued"
    unwanted.cancel()
    with pytest.raises(JobCancelled):
        unwanted.wait()

    request.getfixturevalue("worker")
    fitted = Client(stack.gateway.url, key).job(job.id).wait()
    assert fitted.summary.people == 99
    assert fitted == job.wait()
    assert [model.model for model in client.models()] == [fitted.model]


def test_a_frame_is_issued_then_listed_traced_and_erased(client, worker, tmp_path):
    header, *rows = transactions()
    table = File("bank.csv", pd.DataFrame(rows, columns=header))
    copies = client.issue(table, ["b", "a"], tmp_path, column="kind", rate=0.02, owner="bank")
    assert [copy.path for copy in copies] == [tmp_path / name / "bank.csv" for name in "ba"]
    assert copies[0].changed > 0 and copies[0].path.stat().st_mode & 0o077 == 0
    assert not any("diagnosis" in warning for warning in copies.warnings)

    (dataset,) = client.datasets()
    assert (dataset.dataset, dataset.owner, dataset.recipients) == (copies.dataset, "bank", 2)
    listed = client.recipients(dataset.id)
    assert [(x.recipient, x.changed) for x in listed] == [(x.recipient, x.changed) for x in copies]
    again = client.download(copies.dataset, "a", tmp_path / "again.csv")
    assert again.read_bytes() == copies[1].path.read_bytes()

    leak = pd.read_csv(again, index_col=0).sample(frac=1, random_state=0)
    found = client.trace(leak, report=tmp_path / "report.html", **STRICT)
    assert (found.verdict, found.accused, found.dataset) == ("attributed", ["a"], copies.dataset)
    assert isinstance(found.ranking[0].issued_at, datetime)
    assert found.leak_sha256 in (tmp_path / "report.html").read_text()
    assert client.attributions() == [found]
    with pytest.raises(FrozenInstanceError):
        found.verdict = "no_match"

    client.erase("bank")
    with pytest.raises(NotFound):
        client.recipients(copies.dataset)


def test_several_files_have_a_copy_each_in_the_order_given(client, worker, tmp_path):
    person, panel = genome()
    head, rows = person[: person.index(b"\n20\t") + 1], person.splitlines(True)[-1000:]
    files = [File(f"{n}.vcf", head + b"".join(rows[n : n + 500])) for n in (500, 0)]
    copies = client.issue(files, ["b", "a"], tmp_path, panel=panel, rate=0.1)
    assert [copy.path.relative_to(tmp_path).as_posix() for copy in copies] == [
        *("b/500.vcf", "a/500.vcf"),
        *("b/0.vcf", "a/0.vcf"),
    ]
    (warning,) = client.issue(files, "A", tmp_path).warnings
    assert warning.startswith("500.vcf and 1 other file: The new name 'A'")
    first, second = (registered.dataset for registered in copies.datasets)
    assert first != second
    assert [copy.dataset for copy in copies] == [first, first, second, second]


def test_a_plan_holds_the_cores_forecast(client, worker):
    forecast = client.plan(genome()[0], recipients=2, noise=0).forecast
    assert (forecast.threat.recipients, forecast.threat.colluders) == (2, 2)
    assert forecast.chosen in forecast.curve and forecast.rate > 0


def test_keys_and_webhooks_are_managed_and_a_wrong_key_is_told_apart(stack, client):
    tracer = client.keys.create("pipeline", ["trace"])
    with pytest.raises(AccessDenied, match="scope"):
        Client(stack.gateway.url, tracer.api_key).erase("anyone")
    successor = client.keys.rotate(tracer.id)
    assert Client(stack.gateway.url, successor.api_key).datasets() == []
    client.keys.revoke(successor.id)
    with pytest.raises(AccessDenied, match="refused the API key"):
        Client(stack.gateway.url, successor.api_key).datasets()
    assert sorted(key.usable for key in client.keys) == [False, False, True]
    assert tracer.api_key not in repr(tracer)

    # This tenant runs no job, so nothing is ever sent there.
    webhook = client.webhooks.create("https://hooks.invalid/", ["leak.attributed"])
    assert webhook.secret.startswith("whsec_")
    assert [(x.id, x.events) for x in client.webhooks] == [(webhook.id, ["leak.attributed"])]
    client.webhooks.delete(webhook.id)
    assert list(client.webhooks) == []


def test_a_wrong_call_is_refused_before_any_stack_starts(tmp_path):
    client, out = Client(data_dir=tmp_path / "data"), tmp_path / "out"
    for cause, call in {
        "no option colum": lambda: client.issue(b"x", "a", out, colum="kind"),
        "Two files are named data": lambda: client.issue([b"x", b"y"], "a", out),
        "where the copies": lambda: client.issue(b"x", "a"),
        "not both": lambda: client.plan(b"x", panel=b"y", model="m"),
        "colluders must be": lambda: client.plan(b"x", panel=b"y", recipients=2, colluders=3),
        "does not exist": lambda: client.issue(b"x", "a", out, panel=b"y", protect="absent"),
        "no option rate": lambda: client.trace(b"x", rate=0.1),
        "takes a time such as": lambda: client.audit(since="yesterday"),
        "frame is empty": lambda: client.trace(pd.DataFrame()),
        "as text, not a list": lambda: client.changes(["ds_1"], "a", out),
        "not an empty one": lambda: client.receipt("", "a", out),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
    assert list(tmp_path.iterdir()) == []


def test_names_are_issued_whether_or_not_the_result_is_read(client, worker):
    dataset = client.register(genome()[0], rate=0.05).dataset
    client.issuances(dataset, "lab-a")
    assert [x.recipient for x in client.recipients(dataset)] == ["lab-a"]


def test_replacing_the_copy_of_another_file_is_warned_of(client, worker, tmp_path):
    def replaced(first_id):
        rows = "".join(f"P{first_id + n},{n % 7}\n" for n in range(40))
        file = File("data.csv", f"patient_id,score\n{rows}".encode())
        copies = client.issue(file, ["a", "b"], tmp_path, pseudonyms=True, exact=True)
        return [warning for warning in copies.warnings if "replaced" in warning]

    assert replaced(100_000) == replaced(100_000) == []
    (warning,) = replaced(200_000)
    assert str(tmp_path / "a/data.csv") in warning and "1 more" in warning


def test_a_list_of_ids_holds_no_formula(client, worker, tmp_path):
    ids = ["=1+1", "@SUM(A1)", "x;=2+2", *(f"P{n}" for n in range(100_000, 100_040))]
    file = File("data.csv", "".join(["id,score\n", *(f"{x},1\n" for x in ids)]).encode())
    client.issue(file, "a", tmp_path, id_column="id", pseudonyms=True, exact=True)
    text = client.ids("a", tmp_path / "ids.csv").read_text()
    rows = list(csv.reader(text.splitlines()))
    assert {"'=1+1", "'@SUM(A1)", "P100000"} <= {row[0] for row in rows}
    assert not any(cell.startswith(("=", "@")) for row in rows for cell in row)
    assert '"x;=2+2"' in text  # quoted, for a spreadsheet that splits at semicolons


def test_a_name_too_long_for_the_file_system_is_refused_before_any_work(tmp_path):
    client, long = Client(data_dir=tmp_path / "data"), "x" * 300
    for call in (
        lambda: client.issue(File(f"{long}.csv", b"a,b\n"), "a", tmp_path),
        lambda: client.issue(File("a.csv", b"a,b\n"), "a", tmp_path / long),
        lambda: client.issue(tmp_path / long, "a", tmp_path),
        lambda: client.download("ds_1", "a", tmp_path / ("é" * 150)),
        lambda: client.trace(b"a,b\n", report=tmp_path / long),
        lambda: Client(data_dir=tmp_path / long).datasets(),
    ):
        with pytest.raises(InputError, match="too long"):
            call()
    assert not any(tmp_path.iterdir())
