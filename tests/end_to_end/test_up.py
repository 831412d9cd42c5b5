"""`dyepack up`: starting, restarting what dies, stopping, and being killed."""

import signal
import socket

import httpx
import psutil
import pytest
import redis

from dyepack_client import Client
from dyepack_client.local.folder import DataFolder
from dyepack_client.local.locks import is_held
from dyepack_client.local.redis_server import find_server
from dyepack_state.settings import new_master_key
from tests.end_to_end.running import Cli, Up, alive
from tests.servers import RedisServer, eventually


@pytest.fixture(scope="module")
def issued(tmp_path_factory, examples):
    """A data folder whose stack issued two copies, and was then stopped by Ctrl-C."""
    home = tmp_path_factory.mktemp("up")
    with Up(home / "data") as up:
        arguments = ("--to", "a", "--to", "b", "--rate", 0.05, "--out", home)
        copies = up.cli.json("issue", examples / "me.vcf", *arguments)["copies"]
        stack, scratch = up.processes(), up.folder.scratch.resolve()
        assert up.stop(signal.SIGINT) == 0
        assert not alive(stack) and not scratch.exists()
    return home / "data", {copy["recipient"]: copy["path"] for copy in copies}


@pytest.mark.slow
def test_every_copy_is_traced_after_a_restart_and_after_each_child_is_killed(issued):
    data, copies = issued
    with Up(data) as up:
        assert up.cli.json("trace", copies["a"])["accused"] == ["a"]
        for name in ("-server", "dyepack_gateway", "dyepack_worker"):
            up.child(name).kill()
        assert up.cli.json("trace", copies["b"])["accused"] == ["b"]
        for name in ("redis", "gateway", "worker"):
            assert f"The {name} process ended" in up.complaints()
        stack = up.processes()
        assert up.stop() == 0
        assert not alive(stack)


@pytest.mark.slow
@pytest.mark.parametrize("killed", ["up", "supervisor", "both"])
def test_killing_the_supervision_leaves_no_orphan_and_loses_nothing(issued, killed):
    data, _ = issued
    with Up(data, "--workers", 1) as up:
        assert up.gateway().get("/v1/datasets")["items"][0]["recipients"] == 2
        stack = up.processes()
        (supervisor,) = psutil.Process(up.process.pid).children()
        if killed != "supervisor":
            up.process.kill()
        if killed != "up":
            supervisor.kill()
        assert up.process.wait(60) == (1 if killed == "supervisor" else -signal.SIGKILL)
        eventually(lambda: not alive(stack))
    if killed == "both":  # the other cases are followed by a start of their own
        assert up.cli.json("list", "datasets")["items"][0]["recipients"] == 2


def test_commands_go_on_when_the_local_key_is_revoked(stack):
    revoked = stack.api_key
    with stack.gateway() as gateway:
        (key,) = gateway.items("/v1/keys")
        gateway.post(f"/v1/keys/{key['id']}/rotate", {"grace_seconds": 0})
    assert "items" in stack.cli.json("list", "datasets")
    assert stack.api_key != revoked


def test_a_new_tenant_has_a_working_key_and_limits_of_its_own(stack):
    made = stack.cli.json("tenant", "create", "limited")
    stack.cli.run("tenant", "limit", "limited", "--job-quota", 0, "--storage-quota-bytes", 5)
    with Client(stack.url, made["api_key"]) as client:
        tenant = client.gateway.get("/v1/tenant")
    assert (tenant["id"], tenant["job_quota"]) == (made["tenant"], 0)
    assert tenant["storage_quota_bytes"] == 5


def test_each_sign_in_link_works_once(stack):
    token = stack.cli.run("sign-in").stdout.strip().removeprefix(f"{stack.url}/#signin=")
    answers = [httpx.post(f"{stack.url}/v1/session", json={"token": token}) for _ in range(2)]
    assert [answer.is_success for answer in answers] == [True, False]


def test_a_second_up_on_one_folder_is_refused(stack):
    assert f"already up on {stack.folder.path}, at {stack.url}" in stack.cli.refusal("up")
    assert httpx.get(f"{stack.url}/readyz").status_code == 200


def test_the_embedded_redis_is_durable_private_and_has_a_password(stack):
    url = stack.folder.announced().redis_url
    configured = redis.Redis.from_url(url, decode_responses=True).config_get("*")
    assert (configured["appendonly"], configured["appendfsync"]) == ("yes", "always")
    assert (configured["maxmemory-policy"], configured["port"]) == ("noeviction", "0")
    with pytest.raises(redis.AuthenticationError):
        redis.Redis(unix_socket_path=configured["unixsocket"]).ping()


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = Cli().refusal("up", "--data-dir", tmp_path, "--port", port)
    assert f"Port {port} cannot be used: address already in use" in message


def test_an_unreachable_redis_is_named_without_its_password(tmp_path):
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        url = f"redis://:hunter2@{address}"
        message = Cli().refusal("up", "--data-dir", tmp_path, "--port", 0, "--redis-url", url)
    assert address in message and "hunter2" not in message
    assert not is_held(tmp_path / "run/stack.lock")


@pytest.mark.slow
def test_an_outside_redis_stays_with_its_folder_and_its_master_key(tmp_path, examples):
    with RedisServer(tmp_path / "redis", binary=find_server()) as server:
        url = server.url
        with Up(tmp_path / "data", "--redis-url", url) as up:
            model = up.cli.json("fit", examples / "panel.vcf")["model"]
        assert not up.folder.redis.exists()
        assert [item["id"] for item in up.cli.json("list", "models")["items"]] == [model]

        keyless = tmp_path / "keyless"
        message = Cli().refusal("up", "--data-dir", keyless, "--port", 0, "--redis-url", url)
        assert "master.key is missing" in message
        assert not (keyless / "master.key").exists()


def test_up_starts_again_while_an_idle_client_is_open_and_the_client_goes_on(tmp_path):
    with Client(data_dir=tmp_path) as client:
        with Up(tmp_path, "--workers", 1):
            assert client.datasets() == []
        # Nor does the client keep the stack of a later command running.
        Cli(DYEPACK_DATA_DIR=tmp_path).run("tenant", "list")
        assert not is_held(DataFolder(tmp_path).users_lock)
        with Up(tmp_path, "--workers", 1) as up:
            assert client.datasets() == [] and client.gateway.url == up.url
            assert "Waiting" not in up.complaints()


def test_a_master_key_with_no_store_is_told_that_old_copies_need_a_restore(stack, tmp_path):
    (tmp_path / "master.key").write_text(new_master_key())
    with Up(tmp_path, "--workers", 1) as up:
        assert "dyepack restore" in up.complaints()
    assert "dyepack restore" not in up.cli.run("tenant", "list").stderr + stack.complaints()
