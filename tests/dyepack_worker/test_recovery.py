"""Real worker processes that die, stall, lose Redis or are told to stop."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from dyepack_state import redis_keys
from dyepack_state.access.tenants import create_tenant
from dyepack_state.jobs.records import cancel_job, get_job
from dyepack_state.jobs.requests import ModelRequest
from dyepack_state.metrics import live_workers
from dyepack_state.settings import new_master_key
from tests.dyepack_worker.jobs import Client
from tests.servers import Worker, eventually, free_port

pytestmark = pytest.mark.end_to_end

pytest_plugins = ["tests.servers"]


@pytest.fixture
def client(store, tenant):
    return Client(store, tenant)


@pytest.fixture
def worker(env, tmp_path):
    def make(concurrency=1, *options, **settings):
        extra = {f"DYEPACK_{name.upper()}": str(value) for name, value in settings.items()}
        module = "tests.dyepack_worker.scripted_worker"
        made = Worker(env | {"DYEPACK_LEASE_SECONDS": "1.5"} | extra, tmp_path, concurrency, module)
        made.command += options
        return made

    return make


def order(client, text):
    return client.submit(ModelRequest(client.upload(b"x", text)))


def await_attempt(client, job, attempt):
    eventually(lambda: get_job(client.store, client.tenant, job).step == f"attempt {attempt}")


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def run_command(env, *arguments):
    command = [sys.executable, "-m", "dyepack_worker", *arguments]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True, timeout=60)


def test_another_worker_takes_over_from_one_that_is_killed(client, worker, tmp_path):
    with worker() as first:
        job = order(client, f"await {tmp_path}/go")
        await_attempt(client, job, 1)
        with worker():
            # The main process alone: its pool must not run on as an orphan.
            pool = psutil.Process(first.process.pid).children()
            first.process.kill()
            await_attempt(client, job, 2)
            assert pool and (sys.platform != "linux" or not any(map(is_alive, pool)))
            (tmp_path / "go").touch()
            assert client.wait(job).status == "succeeded"


def test_a_frozen_worker_that_wakes_changes_nothing(client, worker, tmp_path):
    with worker() as frozen:
        job = order(client, f"await {tmp_path}/go")
        await_attempt(client, job, 1)
        os.killpg(frozen.process.pid, signal.SIGSTOP)
        (tmp_path / "go").touch()
        with worker():
            ended = client.wait(job)
        os.killpg(frozen.process.pid, signal.SIGCONT)
        following = client.wait(order(client, "nothing"))
    assert following.result != ended.result
    assert get_job(client.store, client.tenant, job) == ended and ended.attempts == 2


def test_jobs_that_kill_raise_or_hang_fail_with_a_reason_and_the_worker_goes_on(client, worker):
    with worker(6, max_attempts=2, task_seconds=1) as running:
        killer, raiser, hanger = (order(client, x) for x in ("die", "raise rs123", "await /none"))
        for job in (killer, hanger):
            assert "given up after 2 attempts" in client.wait(job).error["detail"]
            assert client.wait(job).attempts == 2
        assert "KeyError" in client.wait(raiser).error["detail"]
        assert client.wait(order(client, "nothing")).status == "succeeded"
    assert "KeyError" in running.log.read_text() and "rs123" not in running.log.read_text()


def test_a_healthy_task_keeps_its_lease_and_is_drained_on_sigterm(client, worker, env):
    with worker() as draining:
        job, waiting = order(client, "hog 3"), order(client, "nothing")
        await_attempt(client, job, 1)
        assert run_command(env, "--check").returncode == 0
        os.killpg(draining.process.pid, signal.SIGTERM)
        assert draining.process.wait(30) == 0
    assert (client.wait(job, 0).status, client.wait(job, 0).attempts) == ("succeeded", 1)
    assert get_job(client.store, client.tenant, waiting).status == "queued"
    assert live_workers(client.store) == 0 and run_command(env, "--check").returncode == 2

    assert client.store.redis.delete(redis_keys.PROMPTS)
    with worker():
        assert client.wait(waiting).status == "succeeded", "though its message was lost"


def test_a_worker_outlives_redis(client, worker, redis_server, tmp_path):
    with worker():
        job = order(client, f"await {tmp_path}/go")
        await_attempt(client, job, 1)
        redis_server.kill()
        (tmp_path / "go").touch()
        time.sleep(1)
        redis_server.start()
        assert (client.wait(job).status, client.wait(job).attempts) == ("succeeded", 1)
        assert client.wait(order(client, "nothing")).status == "succeeded"


def test_the_wrong_master_key_stops_a_worker_with_one_line(store, env, worker):
    refused = run_command(env | {"DYEPACK_MASTER_KEY": new_master_key()})
    assert refused.returncode == 2 and len(refused.stderr.splitlines()) == 1
    assert "master key" in refused.stderr
    with worker() as outdated:
        store.keyring.rotate(bytes(32))
        assert outdated.process.wait(30) == 2
    assert outdated.log.read_text().splitlines()[-1] == refused.stderr.strip()


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_cancelled_task_frees_its_worker_however_the_pool_starts(client, worker, method):
    with worker(1, "--start-method", method) as running:
        stuck, waiting = order(client, "hog 600"), order(client, "nothing")
        await_attempt(client, stuck, 1)
        cancel_job(client.store, client.tenant, stuck)
        holder = client.wait(waiting, 30).result["holder"]
        process = psutil.Process(int(holder.rpartition("/")[2]))
        assert ("spawn" in " ".join(process.cmdline()[:3])) == (method == "spawn")
        assert client.wait(stuck, 0).status == "cancelled"
        assert running.stop() == 0
    lines = [json.loads(line) for line in running.log.read_text().splitlines()]
    assert "task finished" in [line["message"] for line in lines]


def test_the_probes_do_not_fail_with_the_bucket_nor_the_liveness_probe_with_redis(env, worker):
    nowhere = f"127.0.0.1:{free_port()}"
    no_bucket = {
        **dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "test"),
        "AWS_EC2_METADATA_DISABLED": "true",
        "DYEPACK_BLOBS": "s3://bucket",
        "DYEPACK_S3_ENDPOINT_URL": f"http://{nowhere}",
    }
    no_redis = {"DYEPACK_REDIS_URL": f"redis://{nowhere}"}
    assert run_command(env, "--alive").returncode == 2
    with worker(lease_seconds=8):
        assert run_command(env | no_bucket, "--check").returncode == 0
    assert run_command(env | no_redis, "--alive").returncode == 0
    assert "Cannot reach Redis" in run_command(env | no_redis, "--check").stderr


def test_a_tenant_may_fill_the_workers_but_cannot_starve_another(store, client, worker, tmp_path):
    other, gate = Client(store, create_tenant(store, "other").id), tmp_path / "gate"

    def statuses():
        return [get_job(store, client.tenant, job).status for job in long_jobs]

    with worker(2) as running:
        long_jobs = [order(client, f"await {gate}") for _ in range(3)]
        eventually(lambda: statuses() == ["running", "running", "queued"])
        standby = other.wait(order(other, "return")).result["holder"]
        # The standby is replaced if it dies, and its task is tried again.
        late = order(other, f"await {gate}")
        await_attempt(other, late, 1)
        os.kill(int(standby.rpartition("/")[2]), signal.SIGKILL)
        await_attempt(other, late, 2)
        assert statuses() == ["running", "running", "queued"]

        running.process.terminate()
        gate.touch()
        assert other.wait(late).status == "succeeded"
        assert running.process.wait(60) == 0
