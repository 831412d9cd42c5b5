"""The checks at start-up."""

from dataclasses import replace

import pytest

from dyepack_state import redis_keys
from dyepack_state.access.tenants import create_tenant
from dyepack_state.errors import StoreError, WrongMasterKey
from dyepack_state.opening import open_store
from dyepack_state.store import STORE_VERSION
from tests.servers import PASSWORD, RedisServer

pytest_plugins = ["tests.servers"]


def test_a_durable_store_opens_without_a_warning(store):
    assert store.warnings == () and store.is_empty()
    create_tenant(store, "a")
    assert not store.is_empty()


def test_the_wrong_master_key_is_refused(store):
    with pytest.raises(WrongMasterKey):
        open_store(replace(store.settings, master_key=bytes(32)))


def test_a_store_that_lost_its_keys_is_not_given_new_ones(store, tenant):
    store.redis.delete(redis_keys.KEYRING)
    with pytest.raises(StoreError, match="lost"):
        open_store(store.settings)


def test_a_store_from_a_later_release_is_refused(store):
    store.redis.set(redis_keys.VERSION, STORE_VERSION + 1)
    with pytest.raises(StoreError, match="Upgrade dyepack"):
        open_store(store.settings)


def test_eviction_is_refused_and_weak_durability_is_warned_of(store, tmp_path):
    with RedisServer(tmp_path, "--maxmemory-policy", "allkeys-lru") as server:
        settings, client = replace(store.settings, redis_url=server.url), server.client()
        with pytest.raises(StoreError, match="may evict keys"):
            open_store(settings)
        assert not client.dbsize()
        client.config_set("maxmemory-policy", "noeviction", "appendfsync", "everysec")
        assert "appendfsync is everysec" in open_store(settings).warnings[0]
        client.execute_command("ACL SETUSER default -config")
        assert "appendfsync is unknown" in open_store(settings).warnings[0]
    with pytest.raises(StoreError, match="Cannot reach Redis") as refusal:
        open_store(settings)
    assert PASSWORD not in str(refusal.value)


def test_a_wrong_password_is_named(store):
    url = store.settings.redis_url.replace(PASSWORD, "wrong")
    with pytest.raises(StoreError, match="refused the user name or password"):
        open_store(replace(store.settings, redis_url=url))


def test_a_blob_folder_that_cannot_be_made_is_named(store, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="blob folder"):
        open_store(replace(store.settings, blobs=str(tmp_path / "file" / "blobs")))
