"""A Redis that is old, restricted or full, under a real gateway and worker."""

import io
import re
from dataclasses import replace
from pathlib import Path

import pytest

from dyepack_state.access.api_keys import create_key
from dyepack_state.access.tenants import create_tenant
from dyepack_state.backup.saving import save_backup
from dyepack_state.database.requirements import ACL_RULES, COMMANDS, LEAST_VERSION
from dyepack_state.database.scripts import lua_source
from dyepack_state.errors import StoreError
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings, new_master_key, parse_master_key
from tests.dyepack_gateway.stack import Client, Gateway, genome, refusal, register, upload
from tests.proxies import Line
from tests.servers import PASSWORD, RedisServer, Worker, environment

pytest_plugins = ["tests.servers"]

MANUAL = (Path(__file__).parents[3] / "docs/operations.md").read_text()


def as_user(server, *rules):
    """The URL of a user with the manual's rules, and then these."""
    [line] = re.findall(r"^ACL SETUSER dyepack .*", MANUAL, re.MULTILINE)
    assert line.endswith(ACL_RULES)
    with server.client() as client:
        client.execute_command("ACL DELUSER dyepack")
        client.execute_command(*line.split(), *rules)
    return f"redis://dyepack:PASSWORD@127.0.0.1:{server.port}/0"


@pytest.mark.parametrize(
    ("rule", "named"),
    [
        ("-zadd", "run ZADD on"),
        ("-brpop", "run BRPOP on"),
        ("-time", "run TIME on"),
        ("resetchannels", "run PUBLISH, SUBSCRIBE on"),
        ("resetkeys", "GET, GETRANGE"),
        ("-script", "script"),
        ("-evalsha", "evalsha"),
        ("-info", "info"),
    ],
)
def test_a_user_who_lacks_a_command_is_refused_at_start(store, redis_server, rule, named):
    with pytest.raises(StoreError, match=named):
        open_store(replace(store.settings, redis_url=as_user(redis_server, rule)))


def test_every_command_of_the_scripts_is_checked_and_none_is_run(store):
    checked = set(" ".join(COMMANDS.values()).split())
    assert set(re.findall(r"call\('([A-Z]+)'", lua_source())) <= checked
    before = store.redis.info("persistence")["aof_rewrites"], store.redis.dbsize()
    open_store(store.settings)
    assert (store.redis.info("persistence")["aof_rewrites"], store.redis.dbsize()) == before


def test_a_command_that_is_renamed_away_is_named(store, tmp_path):
    with (
        RedisServer(tmp_path, "--rename-command", "UNLINK", "") as server,
        pytest.raises(StoreError, match="run UNLINK on"),
    ):
        open_store(replace(store.settings, redis_url=server.url))


def test_a_redis_that_is_too_old_is_refused(store, redis_server):
    assert "Redis {}.{} or later".format(*LEAST_VERSION) in MANUAL
    with Line(redis_server.port) as line:
        line.alter = lambda data: re.sub(rb"redis_version:\d\.\d", b"redis_version:6.2", data)
        url = line.url.replace("http://", f"redis://:{PASSWORD}@")
        with pytest.raises(StoreError, match=r"version 6\.2.*too old.*7\.0 or later"):
            open_store(replace(store.settings, redis_url=url))


def test_the_manuals_user_does_all_the_work_and_a_full_redis_refuses_only_more(tmp_path, program):
    """Debian 12's redis-server is of the least version."""
    with RedisServer(tmp_path / "redis", binary=program("redis-server")) as server:
        env = environment(as_user(server), tmp_path, requests_per_second=1000)
        store, admin = open_store(ServiceSettings.from_env(env)), server.client()
        assert store.warnings == ()
        _, secret = create_key(store, create_tenant(store, "a").id)
        with (
            Gateway(env, tmp_path) as gateway,
            Worker(env, tmp_path),
            Client(gateway.url, secret) as client,
        ):
            dataset = register(client, "me", ["a", "b"])
            leak = upload(client.get(f"{dataset}/copies/b").content)
            assert client.run("/v1/attributions", files=leak)["accused"] == ["b"]

            admin.config_set("maxmemory", 1)
            for response in (
                client.post(f"{dataset}/issuances", json={"recipients": ["c"]}),
                client.post("/v1/datasets", files=upload(genome()[0]), data={"owner": "you"}),
                client.post("/v1/keys", json={"scopes": ["trace"]}),
            ):
                assert "Redis is out of memory" in refusal(response, 507)
            assert client.ok("GET", "/v1/datasets")["items"][0]["recipients"] == 2
            assert client.ok("GET", "/readyz")["workers"] == 1
            assert save_backup(open_store(store.settings), io.BytesIO()).recipients == 2
            client.ok("DELETE", "/v1/owners/me")
            assert client.ok("GET", "/v1/audit")["items"][0]["action"] == "owner.erased"
            admin.config_set("maxmemory", 0)
            register(client, "me", ["c"])
        store.keyring.rotate(parse_master_key(new_master_key()))
        assert admin.acl_log() == []
        sent = {name.removeprefix("cmdstat_").upper() for name in admin.info("commandstats")}
        checked = {"MULTI", "EXEC", "EVALSHA", "INFO", *" ".join(COMMANDS.values()).split()}
        assert {name for name in sent - checked if "|" not in name} <= {"AUTH", "HELLO"}
