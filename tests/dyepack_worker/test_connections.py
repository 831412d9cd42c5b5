"""A job goes through over each kind of Redis address, for the store and for Celery alike."""

import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import replace

import pytest

from dyepack_state.access.tenants import create_tenant
from dyepack_state.catalogue.recipients import assign_places, find_copies
from dyepack_state.errors import StoreError
from dyepack_state.jobs.requests import ModelRequest
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from tests.dyepack_state.records import add_dataset
from tests.dyepack_worker.jobs import Client
from tests.servers import (
    PASSWORD,
    RedisServer,
    Sentinel,
    Worker,
    environment,
    eventually,
    free_port,
)


@contextmanager
def working(url, folder, **settings):
    env = environment(url, folder, **settings)
    store = open_store(ServiceSettings.from_env(env))
    with Worker(env, folder, module="tests.dyepack_worker.scripted_worker"):
        yield Client(store, create_tenant(store, "test").id)


def run_a_job(client):
    assert client.result(ModelRequest(client.upload(b"x", "nothing")))


def test_a_socket_with_a_user_and_an_awkward_password(tmp_path):
    # Not under tmp_path, which may be too long for a socket's path.
    with (
        tempfile.TemporaryDirectory() as short,
        RedisServer(tmp_path, "--unixsocket", f"{short}/a b.sock") as server,
    ):
        server.client().execute_command("ACL SETUSER", "me", "on", ">p@/:;%", "~*", "&*", "+@all")
        with working(f"unix://me:p%40%2F%3A%3B%25@{short}/a%20b.sock?db=2", tmp_path) as client:
            run_a_job(client)
        assert list(server.client().info("keyspace")) == ["db2"]


def test_tls_is_verified(tmp_path, program):
    certificate, key, port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test"
    output = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *output], check=True, capture_output=True)
    tls = ("--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key)
    with RedisServer(tmp_path, *tls, "--tls-auth-clients", "no", binary=program("redis-server")):
        url = f"rediss://:{PASSWORD}@127.0.0.1:{port}/0"
        with working(f"{url}?ssl_ca_certs={certificate}", tmp_path) as client:
            run_a_job(client)
        with pytest.raises(StoreError, match="certificate"):
            open_store(replace(client.store.settings, redis_url=url))


def test_sentinel_and_a_failover(tmp_path):
    with RedisServer(tmp_path / "a", "--repl-diskless-sync-delay", "0") as primary:
        follow = ("--replicaof", "127.0.0.1", primary.port, "--masterauth", PASSWORD)
        with RedisServer(tmp_path / "b", *follow) as replica:
            eventually(lambda: replica.client().info()["master_link_status"] == "up")
            with Sentinel(tmp_path, primary) as sentinel:
                hosts = f"127.0.0.1:{sentinel.port},127.0.0.1:{sentinel.port}"
                url = f"sentinel://:{PASSWORD}@{hosts}/main/1?sentinel_password=watch"
                with working(url, tmp_path, redis_replicas=1) as client:
                    store = client.store
                    unconfirmed = open_store(replace(store.settings, redis_replicas=0))
                    assert not store.warnings and "failover" in unconfirmed.warnings[0]
                    dataset = add_dataset(store, client.tenant)
                    assert assign_places(store, dataset, ["a", "b"]) == [0, 1]
                    primary.kill()
                    # Ordered, since a timeout short enough for a test also trips on a busy machine.
                    sentinel.client().sentinel_failover("main")
                    eventually(lambda: "+switch-master" in sentinel.log.read_text())
                    run_a_job(client)
                    assert find_copies(store, dataset, ["b"])[0].place == 1
