"""The process: long polls, draining, refusing to start, and a store that fails."""

import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from dyepack_state import redis_keys
from dyepack_state.settings import new_master_key
from tests.dyepack_gateway.stack import Client, Gateway, Stack, refusal, upload
from tests.servers import eventually


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack"), "--threads", 8) as running:
        yield running


def queue(client):
    return client.post("/v1/models", files=upload(b"x")).headers["Location"]


def waiting(stack, client, job):
    channel = redis_keys.JOB_ENDED % (client.key.tenant, job.rpartition("/")[2])
    return stack.store.redis.pubsub_numsub(channel)[0][1]


def test_long_polls_cannot_take_all_the_threads(stack, client):
    job, other = queue(client), stack.client()
    with ThreadPoolExecutor(20) as pool:
        polls = [pool.submit(client.get, job, params={"wait": 60}) for _ in range(20)]
        eventually(lambda: sum(poll.done() for poll in polls) == 16)
        turned_away = [poll.result() for poll in polls if poll.done()]
        assert all(x.json()["status"] == "queued" and x.headers["Retry-After"] for x in turned_away)
        waited = other.get(queue(other), params={"wait": 0.2})
        assert waited.elapsed.total_seconds() >= 0.2 and "Retry-After" not in waited.headers
        assert client.ok("POST", f"{job}/cancel")["status"] == "cancelled"
    assert sum(poll.result().json()["status"] == "cancelled" for poll in polls) == 4


def test_sigterm_answers_long_polls_and_lets_an_upload_finish(stack, client):
    job, go_on, before = queue(client), threading.Event(), stack.blobs()

    def slowly():
        yield b'--B\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
        yield bytes(1 << 20)
        go_on.wait(30)
        yield b"\r\n--B--\r\n"

    with (
        Gateway(stack.env, stack.folder) as gateway,
        Client(gateway.url, client.secret) as caller,
        ThreadPoolExecutor() as pool,
    ):
        form = {"Content-Type": "multipart/form-data; boundary=B"}
        sent = pool.submit(caller.post, "/v1/models", content=slowly(), headers=form)
        poll = pool.submit(caller.get, job, params={"wait": 60})
        eventually(lambda: stack.blobs() - before and waiting(stack, client, job))
        gateway.process.terminate()
        assert poll.result(20).json()["status"] == "queued"
        go_on.set()
        assert sent.result().status_code == 202
        assert gateway.process.wait(20) == 0


def test_it_refuses_to_start_with_one_plain_line(stack):
    def start(bind="127.0.0.1:0", **changes):
        command = [sys.executable, "-m", "dyepack_gateway", "--bind", bind]
        return subprocess.Popen(command, env=stack.env | changes, stderr=subprocess.PIPE, text=True)

    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        nowhere = f"redis://127.0.0.1:{deaf.getsockname()[1]}"
        for told, process in {
            "already in use": start(f"127.0.0.1:{stack.gateway.port}"),
            "master key": start(DYEPACK_MASTER_KEY=new_master_key()),
            "Cannot reach Redis": start(DYEPACK_REDIS_URL=nowhere),
        }.items():
            [line] = process.communicate(timeout=60)[1].splitlines()
            assert told in line and process.returncode == 2


def test_a_full_disk_gives_507(stack, client):
    """A reserve larger than any disk makes the blob store find this one full."""
    env = stack.env | {"DYEPACK_DISK_RESERVE_BYTES": str(1 << 60)}
    before = stack.blobs()
    with Gateway(env, stack.folder) as gateway, Client(gateway.url, client.secret) as caller:
        assert "full" in refusal(caller.post("/v1/models", files=upload(bytes(1 << 20))), 507)
        assert caller.ok("GET", "/v1/jobs")["items"] == []
    assert stack.blobs() == before


def test_a_full_redis_gives_507(stack, client):
    stack.store.redis.config_set("maxmemory", 1)
    try:
        assert "memory" in refusal(client.post("/v1/keys", json={"scopes": ["issue"]}), 507)
    finally:
        stack.store.redis.config_set("maxmemory", 0)


def test_without_redis_it_gives_503_and_then_recovers(stack, client):
    job = queue(client)
    assert client.ok("GET", "/readyz") == {"status": "ready", "workers": 0}
    stack.redis.kill()
    for path in (job, "/readyz"):
        response = client.get(path)
        assert "Redis" in refusal(response, 503) and response.headers["Retry-After"]
    assert client.get("/healthz").is_success
    stack.redis.start()
    assert client.ok("GET", job)["status"] == "queued"
    assert client.get(queue(client)).is_success
