"""The job contract, with the test in the place of the workers."""

import threading
import time
from dataclasses import replace

import pytest

from dyepack.errors import InputError
from dyepack_state import redis_keys
from dyepack_state.access.tenants import create_tenant, update_tenant, usage
from dyepack_state.catalogue.owners import list_owners
from dyepack_state.errors import NotFound, QuotaExceeded
from dyepack_state.jobs import upkeep
from dyepack_state.jobs.leases import LeaseLost, claim, give_back
from dyepack_state.jobs.records import (
    cancel_job,
    get_job,
    list_attributions,
    list_jobs,
    wait_for_job,
)
from dyepack_state.jobs.requests import (
    AttributionRequest,
    DatasetRequest,
    IssuanceRequest,
    ModelRequest,
)
from dyepack_state.jobs.submission import submit
from dyepack_state.metrics import read_metrics
from dyepack_state.store import Store
from tests.dyepack_state.records import add_dataset, blob_files

pytest_plugins = ["tests.servers"]


def queue(store, tenant, request=ModelRequest, **options):
    return submit(store, tenant, request(store.blobs.put(b"ten bytes.", "a.vcf")), **options).id


def run_out(store, holder):
    store.redis.zadd(redis_keys.LEASE_ENDS, {holder: 1})
    assert upkeep.requeue_expired(store) == 1


def events(store):
    return store.redis.lrange(redis_keys.OUTBOX, 0, -1)


def test_a_job_from_start_to_end(store, tenant):
    job = queue(store, tenant, request_id="req")
    assert get_job(store, tenant, job).status == "queued" and read_metrics(store).queued == 1
    lease = claim(store, "a")
    assert lease.request_id == "req" and store.blobs.read(lease.request().file) == b"ten bytes."
    assert claim(store, "a") == lease, "a holder that missed the answer gets it again"
    lease.report(0.5, "fitting")
    running = get_job(store, tenant, job)
    assert (running.status, running.progress, running.step) == ("running", 0.5, "fitting")

    lease.succeed({"model": "mod_1"})
    ended = cancel_job(store, tenant, job)
    assert (ended.status, ended.progress, ended.result) == ("succeeded", 1, {"model": "mod_1"})
    (event,) = events(store)
    assert b"job.succeeded" in event and job.encode() in event
    store.blobs.sweep()
    assert not blob_files(store) and usage(store, tenant).stored_bytes == 0
    metrics = read_metrics(store)
    assert (metrics.queued, metrics.running) == (0, 0)
    assert metrics.finished == {("model", "succeeded"): 1}
    assert metrics.latency["model"].buckets[-2:] == [("4096.0", 1), ("+Inf", 1)]


def test_a_stale_lease_can_write_nothing(store, tenant):
    job = queue(store, tenant)
    stale = claim(store, "a")
    assert upkeep.requeue_expired(store) == 0
    run_out(store, "a")
    upkeep.renew(store, "worker", ["a"])
    fresh = claim(store, "b")
    assert (fresh.job, fresh.attempt) == (job, 2)
    for write in (
        lambda: stale.report(0.1, "late"),
        lambda: stale.succeed({}),
        lambda: stale.fail(500, "late"),
        lambda: stale.fan_out({}, [{}], [], "late"),
    ):
        with pytest.raises(LeaseLost):
            write()
    assert not events(store)
    fresh.fail(422, "Line 3 is short.")
    assert get_job(store, tenant, job).error["detail"] == "Line 3 is short."
    assert len(events(store)) == 1


def test_an_outage_costs_no_attempt(store, tenant):
    queue(store, tenant)
    claim(store, "a")
    give_back(store, "a", counted=False)
    assert claim(store, "a").attempt == 1


def test_the_last_shard_merges_even_if_its_worker_then_dies(store, tenant):
    job = queue(store, tenant)
    claim(store, "a").fan_out({"all": 1}, [{"n": 0}, {"n": 1}], [store.blobs.put(b"x")], "scoring")
    first, second = claim(store, "a"), claim(store, "b")
    assert second.shard() == [{"all": 1}, {"n": 1}]
    assert second.finish_shard({"out": 1}) is None
    assert 0 < get_job(store, tenant, job).progress < 1
    run_out(store, "a")
    assert first.finish_shard({"out": "stale"}) is None
    last = claim(store, "b")
    for _ in ("once", "and again, as after a lost reply"):
        assert last.finish_shard({"out": 0}).part == "merge"
    run_out(store, "b")
    merge = claim(store, "c")
    assert merge.shard_outputs() == [{"all": 1}, {"out": 0}, {"out": 1}]
    merge.succeed({})
    store.blobs.sweep()
    assert not blob_files(store)


def test_a_long_list_of_names_stays_out_of_redis(store, tenant):
    names = [f"{number:0200}" for number in range(10_000)]
    request, files = IssuanceRequest(add_dataset(store, tenant).id, names), blob_files(store)
    job = submit(store, tenant, request).id
    lease = claim(store, "a")
    assert lease.request() == request
    lease.fan_out({"all": 1}, [{"names": names[:7000]}, {"names": names[7000:]}], (), "issuing")
    assert sum(map(len, store.redis.hvals(redis_keys.JOB_WORK % (tenant, job)))) < 5000
    shards = [claim(store, holder).shard() for holder in "ab"]
    assert shards == [[{"all": 1}, {"names": x}] for x in (names[:7000], names[7000:])]
    cancel_job(store, tenant, job)
    store.blobs.sweep()
    assert blob_files(store) == files


def test_a_backlog_does_not_starve_another_tenant(store, tenant):
    backlog = [queue(store, tenant) for _ in range(5)]
    single = queue(store, create_tenant(store, "other").id)
    assert [claim(store, f"w{n}").job for n in range(6)] == [backlog[0], single, *backlog[1:]]


def test_cancelling(store, tenant):
    running, waiting = queue(store, tenant), queue(store, tenant)
    lease = claim(store, "a")
    assert {cancel_job(store, tenant, job).status for job in (running, waiting)} == {"cancelled"}
    with pytest.raises(LeaseLost):
        lease.report(0.5, "on and on")
    assert claim(store, "a") is None and usage(store, tenant).unfinished_jobs == 0


def test_lost_prompts_are_replaced_once(store, tenant):
    queue(store, tenant)
    assert store.redis.delete(redis_keys.PROMPTS)
    upkeep.replace_lost_prompts(store)
    upkeep.replace_lost_prompts(store)
    assert store.redis.llen(redis_keys.PROMPTS) == 1


def test_a_waiter_is_woken_and_does_not_poll(store, tenant, monkeypatch):
    job = queue(store, tenant)
    store.redis.config_resetstat()
    assert not wait_for_job(store, tenant, job, 0.3).ended
    assert store.redis.info("commandstats")["cmdstat_hgetall"]["calls"] <= 4
    monkeypatch.setattr("dyepack_state.jobs.records._LOOK_SECONDS", 3600)
    canceller = threading.Timer(0.1, cancel_job, (store, tenant, job))
    canceller.start()
    assert wait_for_job(store, tenant, job, 3600).status == "cancelled"
    canceller.join()


def test_the_same_id_is_the_same_job_within_a_tenant_only(store, tenant):
    other = create_tenant(store, "other").id
    assert queue(store, tenant, job_id="j") == queue(store, tenant, job_id="j") == "j"
    assert list_jobs(store, tenant).total == 1
    dataset = add_dataset(store, tenant)
    for action in (
        lambda: get_job(store, other, "j"),
        lambda: cancel_job(store, other, "j"),
        lambda: submit(store, other, IssuanceRequest(dataset.id, ["a"])),
    ):
        with pytest.raises(NotFound):
            action()
    assert get_job(store, tenant, "j").status == "queued"


def test_bad_settings_are_refused_before_anything_is_stored(store, tenant):
    with pytest.raises(InputError, match="rate must be"):
        submit(store, tenant, DatasetRequest(store.blobs.put(b"x"), "donor", settings={"rate": 2}))
    assert list_jobs(store, tenant).total == list_owners(store, tenant).total == 0


def test_quotas(store, tenant):
    update_tenant(store, tenant, storage_quota_bytes=15, job_quota=2)
    first = queue(store, tenant)
    with pytest.raises(QuotaExceeded, match="storage quota"):
        queue(store, tenant)
    queue(store, tenant, AttributionRequest)
    with pytest.raises(QuotaExceeded, match="2 unfinished jobs") as refusal:
        queue(store, tenant, AttributionRequest)
    assert refusal.value.retry_after > 0
    cancel_job(store, tenant, first)
    queue(store, tenant, AttributionRequest)


def test_verdicts_are_kept_until_the_tenant_says_otherwise(store, tenant):
    old, recent = (queue(store, tenant, AttributionRequest) for _ in range(2))
    for _ in range(2):
        claim(store, "a").succeed({"accused": ["lab"]})
    assert sum(b"leak.attributed" in event for event in events(store)) == 2
    assert not any(b"lab" in event for event in events(store))
    store.redis.hset(redis_keys.JOB % (tenant, old), "finished_at", time.time() - 31 * 86400)
    upkeep.expire_jobs(store)
    assert list_attributions(store, tenant).total == 2
    update_tenant(store, tenant, verdict_retention_days=30)
    upkeep.expire_jobs(store)
    assert [job.id for job in list_jobs(store, tenant).items] == [recent]


def test_the_operators_retention_spares_verdicts_and_unfinished_jobs(store, tenant):
    verdict, _ = queue(store, tenant, AttributionRequest), queue(store, tenant)
    for _ in range(2):
        claim(store, "a").succeed({"accused": []})
    waiting = queue(store, tenant)
    upkeep.expire_jobs(Store(replace(store.settings, job_retention_days=1e-12)))
    assert [job.id for job in list_jobs(store, tenant).items] == [waiting, verdict]


def test_a_standby_serves_only_a_tenant_that_others_keep_waiting(store, tenant):
    other = create_tenant(store, "other").id
    queue(store, tenant), queue(store, tenant)
    assert claim(store, "standby", standby=True) is None  # nobody is in this tenant's way
    assert claim(store, "pool").tenant == tenant
    assert claim(store, "standby", standby=True) is None  # it is behind its own job

    first, _ = queue(store, other), queue(store, other)
    store.redis.delete(redis_keys.PROMPTS)  # as when a free worker has taken them
    assert claim(store, "standby", standby=True) is None
    upkeep.replace_lost_prompts(store)
    assert claim(store, "standby", standby=True).job == first
    assert claim(store, "another", standby=True) is None
    assert [claim(store, holder).tenant for holder in "ab"] == [tenant, other]
