"""Each kind of job, on a real worker."""

import gzip
import io
import json
from dataclasses import replace

import pytest

from dyepack_state.access.tenants import create_tenant, usage
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.catalogue import copies
from dyepack_state.catalogue.datasets import get_dataset, list_datasets
from dyepack_state.catalogue.models import delete_model
from dyepack_state.catalogue.owners import erase_owner
from dyepack_state.catalogue.recipients import assign_places, list_copies
from dyepack_state.errors import NotFound
from dyepack_state.jobs.leases import claim
from dyepack_state.jobs.records import get_job, list_attributions
from dyepack_state.jobs.requests import (
    AttributionRequest,
    DatasetRequest,
    IssuanceRequest,
    ModelRequest,
    PlanRequest,
)
from dyepack_state.opening import open_store
from dyepack_state.recent import Recent
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from tests.dyepack_worker.genomes import interleaved, sample_name, vcf
from tests.dyepack_worker.jobs import Client, OwnWorker
from tests.servers import PASSWORD, Worker

pytestmark = pytest.mark.end_to_end

pytest_plugins = ["tests.servers"]

ME, PANEL = vcf([0]), vcf(range(2, 99), stop=2000)
RATE = {"rate": 0.1}


def fit(client):
    return client.result(ModelRequest(client.upload(PANEL, "panel.vcf")))["model"]


def issued(client, names="abc", data=ME, owner="donor"):
    dataset = client.register(data, owner, model=fit(client), settings=RATE)["dataset"]
    client.issue(dataset, names)
    return dataset


def test_a_damaged_dataset_does_not_stop_the_others_being_traced(own, tmp_path, monkeypatch):
    damaged, whole = issued(own), issued(own, data=vcf([1]), owner="other")
    lost = own.copy(damaged, "a")
    layout = get_dataset(own.store, own.tenant, damaged).layout
    next(tmp_path.rglob(layout.id)).unlink()
    monkeypatch.setattr(copies, "_layouts", Recent(2))

    found = own.trace(own.copy(whole, "b"))
    assert found["accused"] == ["b"]
    assert f"Dataset {damaged} could not be compared" in found["warnings"][-1]
    assert layout.id in own.error(AttributionRequest(own.upload(lost)))["detail"]


def test_issue_and_trace(client, stack):
    dataset = issued(client, ["Lab Alpha", "Lab Beta"])
    first = client.copy(dataset, "Lab Alpha")
    issuance = client.issue(dataset, ["Lab Gamma", "Lab Alpha", "Lab Gamma"])
    assert [copy["recipient"] for copy in issuance["copies"]] == ["Lab Gamma", "Lab Alpha"]
    assert client.copy(dataset, "Lab Alpha") == first
    differing = sum(a != b for a, b in zip(first.splitlines(), ME.splitlines(), strict=True))
    assert issuance["copies"][1]["changed"] == differing > 30
    with pytest.raises(NotFound):
        client.copy(dataset, "nobody")

    stored = usage(client.store, client.tenant).stored_bytes
    found = client.trace(client.copy(dataset, "Lab Gamma"))
    assert (found["verdict"], found["accused"]) == ("attributed", ["Lab Gamma"])
    assert (found["dataset"], found["owner"], found["recipients"]) == (dataset, "donor", 3)
    assert found["ranking"][0]["issued_at"] == issuance["copies"][0]["issued_at"]
    assert usage(client.store, client.tenant).stored_bytes == stored, "the leak is not kept"

    log = stack[1].log.read_text()
    lines = [json.loads(line) for line in log.splitlines()]
    assert list_attributions(client.store, client.tenant).items[0].id in {
        x.get("job_id") for x in lines
    }
    assert "Lab " not in log and PASSWORD not in log

    erase_owner(client.store, client.tenant, "donor")
    assert list_attributions(client.store, client.tenant).total == 0


def test_what_is_not_a_copy_names_nobody_and_says_why(client):
    assert "No copy" in client.trace(ME)["warnings"][0]
    dataset = issued(client)
    original = client.trace(ME)
    assert (original["verdict"], original["dataset"]) == ("inconclusive", dataset)
    for leak, reason in [(vcf([1]), "does not resemble"), (vcf([1], 3000, 4000), "Nothing in it")]:
        found = client.trace(leak)
        assert (found["verdict"], found["dataset"], found["ranking"]) == ("no_match", None, [])
        assert (
            reason in found["warnings"][0] and "read as a VCF of 1 person" in found["warnings"][0]
        )
    elsewhere = client.trace(vcf([0], 3000, 4000))
    assert (elsewhere["verdict"], elsewhere["dataset"]) == ("inconclusive", dataset)
    assert "names people of this dataset" in elsewhere["warnings"][0]


def test_bad_input_fails_the_job_with_its_reason(client):
    for request in (
        ModelRequest(client.upload(b"")),
        DatasetRequest(client.upload(b"\0\1\2" * 100), "donor"),
        AttributionRequest(client.upload(gzip.compress(ME)[:500])),
    ):
        error = client.error(request)
        assert error["status"] == 422 and "me.vcf" in error["detail"]
    assert usage(client.store, client.tenant).stored_bytes == 0


def test_a_plan_stores_nothing_and_a_model_is_stored_once(client):
    model = fit(client)
    assert client.result(ModelRequest(client.upload(gzip.compress(PANEL))))["model"] == model
    plan = client.result(PlanRequest(client.upload(ME), model, threat={"colluders": 1}))
    assert plan["forecast"]["threat"]["colluders"] == 1 and plan["summary"]["points"] == 1000
    delete_model(client.store, client.tenant, model)
    assert usage(client.store, client.tenant).stored_bytes == 0


def test_the_same_file_is_the_same_dataset_even_when_sent_at_once(client):
    model = fit(client)
    requests = [DatasetRequest(client.upload(ME), "donor", model, settings=RATE) for _ in range(4)]
    jobs = [client.submit(request) for request in requests]
    (dataset,) = {client.wait(job).result["dataset"] for job in jobs}
    assert client.register(ME)["dataset"] == dataset
    assert (
        client.register(ME, options={"sample": sample_name(0)}, settings=RATE)["dataset"] == dataset
    )
    zipped = client.register(gzip.compress(ME))
    assert zipped["dataset"] == dataset and "another compression" in zipped["warnings"][-1]
    assert list_datasets(client.store, client.tenant).total == 1
    other = client.register(ME, "another owner", settings=RATE)
    assert other["dataset"] != dataset
    assert any(f"dataset {dataset} of another owner" in line for line in other["warnings"])


def test_two_samples_of_one_file_are_two_datasets(client):
    results = [
        client.register(vcf(range(20)), options={"sample": sample_name(n)}, settings=RATE)
        for n in (0, 1)
    ]
    assert results[0]["dataset"] != results[1]["dataset"]
    assert not any("nearly the same" in warning for warning in results[1]["warnings"])


def test_settings_may_change_until_a_copy_is_out(client):
    model, protect = fit(client), client.upload(b"20\t0\t500000\n", "keep.bed")
    dataset = client.register(ME, model=model, protect=protect, settings={"rate": 0.02})["dataset"]
    again = client.register(ME, settings=RATE)
    assert (again["dataset"], again["settings"]["rate"]) == (dataset, 0.1)
    kept = get_dataset(client.store, client.tenant, dataset)
    assert (kept.model, kept.protect) == (model, protect)

    client.issue(dataset, "a")
    copy = client.copy(dataset, "a")
    for fields, cause in [
        ({"settings": {"rate": 0.02}}, "rate is 0.1, not 0.02"),
        ({"protect": client.upload(b"rs1\n")}, "another list of protected points"),
    ]:
        detail = client.error(DatasetRequest(client.upload(ME), "donor", **fields))["detail"]
        assert cause in detail and "could compare them" in detail
    assert client.register(ME, model=model, settings=RATE)["dataset"] == dataset
    assert client.copy(dataset, "a") == copy


def test_nearly_the_same_data_kept_separate_warns_and_shares_the_bound(client):
    first = issued(client)
    alone = client.trace(client.copy(first, "b"))
    second = client.register(vcf([0], 0, 990), model=fit(client), settings=RATE, separate=True)
    assert any(first in warning and "nearly the same" in warning for warning in second["warnings"])
    client.issue(second["dataset"], "xyz")
    shared = client.trace(client.copy(first, "b"))
    assert (shared["dataset"], shared["accused"]) == (first, ["b"])
    assert 10 ** (shared["log10_threshold"] - alone["log10_threshold"]) == pytest.approx(2)


def test_an_inconclusive_verdict_is_about_the_dataset_that_the_leak_covers_best(client):
    # With so many more recipients, this dataset is the further from its threshold.
    mine = issued(client, [str(n) for n in range(3000)])
    cohort = client.register(vcf(range(30)), "biobank", settings={"rate": 0.02})["dataset"]
    client.issue(cohort, "a")
    for stop in (1000, 900, 800):
        found = client.trace(vcf([0], stop=stop), false_accusation=1e-9)
        assert (found["verdict"], found["dataset"]) == ("inconclusive", mine)


def test_an_issued_copy_is_refused_as_an_original(client):
    first = issued(client)
    copy = client.copy(first, "b")
    for data in (copy, b"".join(copy.splitlines(keepends=True)[:-100])):
        detail = client.error(DatasetRequest(client.upload(data), "donor", settings=RATE))["detail"]
        assert first in detail and "Issue from the original" in detail
    assert list_datasets(client.store, client.tenant).total == 1


def test_no_match_says_when_the_leak_was_read_as_a_plain_table(client):
    issued(client)
    found = client.trace(b"".join(b"rs%d(A;G)\n" % n for n in range(50)))
    assert found["verdict"] == "no_match" and "read as a plain table" in found["warnings"][1]


def test_a_cohort_reports_its_effects_and_the_sample_they_come_from(client):
    dataset = client.register(vcf(range(30), stop=200), settings={"rate": 0.02})["dataset"]
    few = client.issue(dataset, ["0", "1"])
    many = client.issue(dataset, map(str, range(150)))
    assert few["effects"] and all(many["effects"][x] >= few["effects"][x] for x in few["effects"])
    assert few["warnings"] == [] and "first 100" in many["warnings"][0]


def test_a_large_issuance_gives_every_name_one_number(client):
    names = [f"lab {n}" for n in range(1250)]
    dataset = issued(client, names[500:510])
    result = client.issue(dataset, names)
    assert result["issued"] == 1250
    assert [copy["recipient"] for copy in result["copies"]] == names[:1000]
    page = list_copies(client.store, get_dataset(client.store, client.tenant, dataset), 2000)
    assert sorted(copy.recipient for copy in page.items) == sorted(names)
    assert all(copy.changed for copy in page.items)
    assert client.trace(client.copy(dataset, "lab 1249"))["accused"] == ["lab 1249"]


def test_the_verdict_is_the_same_for_any_number_of_shards(own):
    dataset = issued(own, map(str, range(900)))
    leak = interleaved(own.copy(dataset, "3"), own.copy(dataset, "888"))
    verdicts = []
    for size, tasks in [(900, 1), (450, 3), (37, 26)]:
        sharded = own.with_shards_of(size)
        verdicts.append({**sharded.trace(leak), "traced_at": None})
        assert sharded.tasks_run == tasks
    assert sorted(verdicts[0]["accused"]) == ["3", "888"]
    assert verdicts[0] == verdicts[1] == verdicts[2]


def test_changes_between_the_shards_of_a_trace(own):
    own = own.with_shards_of(2)
    dataset, _ = issued(own), issued(own, owner="twin")
    job = own.submit(AttributionRequest(own.upload(own.copy(dataset, "c"))))
    own.step()
    assert get_job(own.store, own.tenant, job).step == "scoring the recipients"
    assign_places(own.store, get_dataset(own.store, own.tenant, dataset), ["late"])
    own.step()
    erase_owner(own.store, own.tenant, "twin")
    result = own.wait(job).result
    assert (result["accused"], result["recipients"]) == (["c"], 3)


def test_a_copy_issued_after_a_backup_frames_nobody_after_the_restore(own):
    dataset = issued(own, "ab")
    backup = io.BytesIO()
    save_backup(own.store, backup)
    own.issue(dataset, ["forgotten"])
    early, forgotten = own.copy(dataset, "b"), own.copy(dataset, "forgotten")
    own.store.redis.flushall()
    restore_backup(own.store, backup)
    own.issue(dataset, ["innocent", "later"])

    lost = own.trace(forgotten)
    assert lost["accused"] == [] and "restored from a backup" in lost["warnings"][-1]
    own.issue(dataset, ["forgotten"])
    assert own.copy(dataset, "forgotten") == forgotten
    assert own.trace(forgotten)["accused"] == ["forgotten"]
    assert own.copy(dataset, "b") == early
    for client in (own, own.with_shards_of(1)):
        assert client.trace(early)["accused"] == ["b"]
        later = client.trace(own.copy(dataset, "later"))
        assert later["accused"] == ["later"] and len(later["ranking"]) == 5
        assert 10 ** later["log10_threshold"] == pytest.approx(5 / 0.001, rel=1e-4)


def test_a_full_disk_or_a_missing_file_fails_the_job_plainly(own):
    dataset = own.register(ME, settings=RATE)["dataset"]
    full = Store(replace(own.store.settings, disk_reserve_bytes=1 << 60, max_attempts=2))
    strained = OwnWorker(full, own.tenant)
    assert strained.error(ModelRequest(own.upload(PANEL)))["status"] == 507
    own.store.blobs.backend.delete(get_dataset(own.store, own.tenant, dataset).plan.id)
    job = strained.wait(own.submit(IssuanceRequest(dataset, ["a"])))
    assert job.attempts == 2 and "is missing" in job.error["detail"]
    assert claim(own.store, "test") is None


def test_a_worker_that_shares_only_redis_and_a_bucket(env, s3_url, tmp_path):
    env |= {"DYEPACK_BLOBS": "s3://bucket", "DYEPACK_S3_ENDPOINT_URL": s3_url}
    store = open_store(ServiceSettings.from_env(env))
    client = Client(store, create_tenant(store, "test").id)
    with Worker(env | {"DYEPACK_SHARD_SIZE": "2"}, tmp_path):
        dataset = issued(client, data=gzip.compress(ME))
        assert client.trace(client.copy(dataset, "c"))["accused"] == ["c"]
