"""The key chain: sealing, rotation and erasure."""

from dataclasses import replace

import pytest

from dyepack_state.access.tenants import create_tenant, usage
from dyepack_state.catalogue.datasets import get_dataset, list_datasets
from dyepack_state.catalogue.owners import ensure_owner, erase_owner, list_owners
from dyepack_state.catalogue.recipients import assign_places, record_changed
from dyepack_state.errors import Damaged, NotFound, StoreError, WrongMasterKey
from dyepack_state.jobs.leases import LeaseLost, claim
from dyepack_state.jobs.records import list_jobs
from dyepack_state.jobs.requests import DatasetRequest, IssuanceRequest
from dyepack_state.jobs.submission import submit
from dyepack_state.keys.sealing import Key
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from tests.dyepack_state.records import add_dataset, blob_files
from tests.servers import RedisServer, environment, eventually

pytest_plugins = ["tests.servers"]

NEW_KEY = bytes(range(32))


def test_a_value_opens_only_in_its_place_and_its_version():
    key = Key(NEW_KEY)
    with pytest.raises(Damaged):
        key.unseal(key.seal(b"x", "here"), "there")
    with pytest.raises(StoreError, match="Upgrade"):
        key.unseal_record(key.seal_record({}, "here", version=2), "here")


def test_what_this_release_sealed_still_opens():
    key = Key(NEW_KEY)
    sealed = "01edf5a35d04a02dc69341f439f1127ce81d1f628bf96ab8cd866b20b49e36c1d3acf5d4b5d4e406730e"
    assert key.unseal_record(bytes.fromhex(sealed), "here") == {"a": 1}
    assert (
        key.digest("series", b"00").hex()
        == "deb9daa07a84686d757df64f5e5d798324e427cdf4ee16f31fe5cd6ee3ab1a14"
    )


def test_rotation_moves_everything_to_the_new_key(store, tenant):
    dataset = add_dataset(store, tenant)
    secret = store.keyring.tenant(tenant).seal(b"secret", "here")
    assert open_store(store.settings).keyring.rotate(NEW_KEY) == 2
    rotated = open_store(replace(store.settings, master_key=NEW_KEY))
    assert get_dataset(rotated, tenant, dataset.id) == dataset
    assert rotated.keyring.tenant(tenant).unseal(secret, "here") == b"secret"
    # A process that still has the old key must not add a key that the new one cannot unwrap.
    for action in (
        lambda: get_dataset(store, tenant, dataset.id),
        lambda: create_tenant(store, "late"),
        lambda: ensure_owner(store, tenant, "late"),
    ):
        with pytest.raises(WrongMasterKey):
            action()
    assert store.keyring.rotate(NEW_KEY) == 2, "repeating it does no harm"


def test_a_crash_half_way_through_a_rotation_leaves_the_old_key_whole(tmp_path):
    with RedisServer(tmp_path) as server:
        store = open_store(ServiceSettings.from_env(environment(server.url, tmp_path)))
        tenant = create_tenant(store, "a").id
        datasets = [add_dataset(store, tenant, f"owner {n}") for n in range(5)]
        (log,) = tmp_path.glob("appendonlydir/*incr.aof")
        before = log.stat().st_size
        # Without a rewrite, the log can be cut just where a crash would have cut it.
        store.redis.execute_command("ACL SETUSER default -bgrewriteaof")
        store.keyring.rotate(NEW_KEY)
        server.kill()
        assert log.stat().st_size > before + 500
        log.write_bytes(log.read_bytes()[: (before + log.stat().st_size) // 2])
        server.start()
        assert list_datasets(open_store(store.settings), tenant).items == datasets[::-1]


def test_redis_holds_no_name_and_no_key_in_the_clear(tmp_path):
    with RedisServer(tmp_path, "--aof-use-rdb-preamble", "no") as server:
        store = open_store(ServiceSettings.from_env(environment(server.url, tmp_path)))
        tenant = create_tenant(store, "a").id
        dataset = add_dataset(store, tenant, "Donor 1742")
        submit(store, tenant, IssuanceRequest(dataset.id, ["Example Lab"]))
        assign_places(store, dataset, ["Example Lab"])

        def on_disk():
            return b"".join(path.read_bytes() for path in tmp_path.glob("appendonlydir/*.aof"))

        assert dataset.owner_id.encode() in on_disk()
        for secret in ("Example", "me.vcf", dataset.key, dataset.plan.key):
            assert secret.encode() not in on_disk()
        erase_owner(store, tenant, "Donor 1742")
        eventually(
            lambda: (
                store.redis.info()["aof_rewrites"]
                and not store.redis.info()["aof_rewrite_in_progress"]
            )
        )
        server.stop()
        assert dataset.owner_id.encode() not in on_disk()


def test_erasure_leaves_nothing_and_a_running_task_cannot_add_to_it(store, tenant):
    other = add_dataset(store, tenant, "other")
    files, stored = blob_files(store), usage(store, tenant).stored_bytes
    dataset = add_dataset(store, tenant, "donor")
    assign_places(store, dataset, ["a"])
    submit(store, tenant, IssuanceRequest(dataset.id, ["b"]))
    submit(store, tenant, DatasetRequest(store.blobs.put(b"a pending upload"), "donor"))
    lease = claim(store, "worker")
    lease.request()

    erase_owner(store, tenant, "donor")

    with pytest.raises(NotFound):
        assign_places(store, dataset, ["b"])
    record_changed(store, dataset, [0], [5])
    with pytest.raises(LeaseLost):
        lease.succeed({"dataset": dataset.id})
    assert claim(store, "worker") is None
    assert not store.redis.keys(f"*{dataset.id}*") + store.redis.keys("*job_*")
    assert not store.redis.keys(f"*{dataset.owner_id}*")
    assert not store.keyring.find([dataset.owner_id])
    assert blob_files(store) == files and list_jobs(store, tenant).total == 0
    assert (usage(store, tenant).stored_bytes, usage(store, tenant).unfinished_jobs) == (stored, 0)
    assert list_datasets(store, tenant).items == [other]
    assert [owner.name for owner in list_owners(store, tenant).items] == ["other"]
    assert ensure_owner(store, tenant, "donor") != dataset.owner_id
