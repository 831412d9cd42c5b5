import io
from dataclasses import replace

import numpy as np
import pytest

from dyepack.errors import InputError
from dyepack_state import redis_keys
from dyepack_state.access.api_keys import authenticate, create_key
from dyepack_state.access.tenants import create_tenant, list_tenants, usage
from dyepack_state.backup import saving
from dyepack_state.backup.archive import ArchiveWriter
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.catalogue.datasets import delete_dataset, get_dataset, list_datasets, releases_of
from dyepack_state.catalogue.owners import erase_owner, list_owners
from dyepack_state.catalogue.recipients import assign_places, find_copies, record_changed
from dyepack_state.catalogue.seeds import seeds_at
from dyepack_state.errors import DiskFull, StoreError
from dyepack_state.jobs.leases import claim
from dyepack_state.jobs.records import get_job, list_attributions, list_jobs
from dyepack_state.jobs.requests import AttributionRequest, IssuanceRequest
from dyepack_state.jobs.submission import submit
from dyepack_state.opening import open_store
from dyepack_state.store import Store
from tests.dyepack_state.records import add_dataset, blob_files
from tests.servers import RedisServer

pytest_plugins = ["tests.servers"]

NAMES = [f"lab {n}" for n in range(4500)]


@pytest.fixture
def dataset(store, tenant):
    dataset = add_dataset(store, tenant)
    record_changed(store, dataset, assign_places(store, dataset, NAMES), range(len(NAMES)))
    return get_dataset(store, tenant, dataset.id)


def backed_up(store):
    file = io.BytesIO()
    save_backup(store, file)
    return file


def wipe(store):
    store.redis.flushall()
    for path in blob_files(store):
        path.unlink()


class Meanwhile(io.BytesIO):
    """A file that lets something happen once the backup has begun to copy recipients."""

    def __init__(self, action):
        super().__init__()
        self.action = action

    def write(self, data):
        if self.tell() and self.action:
            self.action, action = None, self.action
            action()
        return super().write(data)


def test_everything_comes_back_on_another_make_of_server(store, tenant, dataset, program, tmp_path):
    key, secret = create_key(store, tenant)
    verdict = submit(store, tenant, AttributionRequest(store.blobs.put(b"leak"), dataset.id))
    claim(store, "a").succeed({"accused": ["lab 7"]})
    waiting = submit(store, tenant, IssuanceRequest(dataset.id, ["late"]))
    store.redis.rpush(redis_keys.AUDIT % tenant, *NAMES)
    store.redis.set(redis_keys.KEPT + "passing", 1, ex=100)
    file = backed_up(store)
    assert b"dyepack:" not in file.getvalue()

    with RedisServer(tmp_path / "other", binary=program("redis-server")) as server:
        settings = replace(store.settings, redis_url=server.url, blobs=str(tmp_path / "new"))
        contents = restore_backup(Store(settings), file)
        assert (contents.tenants, contents.datasets, contents.recipients) == (1, 1, 4500)
        new = open_store(settings)
        new.blobs.sweep()
        restored = get_dataset(new, tenant, dataset.id)
        assert (restored.key, restored.secret) == (dataset.key, dataset.secret)
        places = np.arange(len(NAMES))
        assert np.array_equal(seeds_at(new, restored, places), seeds_at(store, dataset, places))
        assert find_copies(new, restored, NAMES[::50]) == find_copies(store, dataset, NAMES[::50])
        assert new.blobs.read(restored.original) == b"the original"
        assert authenticate(new, secret) == key
        assert list_attributions(new, tenant).items == [get_job(store, tenant, verdict.id)]
        assert "Send it again" in get_job(new, tenant, waiting.id).error["detail"]
        assert usage(new, tenant) == replace(usage(store, tenant), unfinished_jobs=0)
        for name in (redis_keys.AUDIT % tenant, redis_keys.OUTBOX):
            assert new.redis.lrange(name, 0, -1) == store.redis.lrange(name, 0, -1) != []
        assert 0 < new.redis.ttl(redis_keys.KEPT + "passing") <= 100
        erase_owner(new, tenant, "donor")
        assert not blob_files(new) and list_jobs(new, tenant).total == 0


def test_a_new_kind_of_bulk_key_needs_its_own_step_in_a_backup():
    bulk = {name for name, x in vars(redis_keys).items() if str(x).startswith(redis_keys.BULK)}
    assert bulk == {"BULK", "JOB", "RECIPIENTS", "CHANGED", "AUDIT", "PORTIONS", "OWNER_PORTIONS"}


def test_no_seed_is_given_twice_however_often_a_backup_is_restored(store, tenant, dataset):
    file, seeds = backed_up(store), set()
    for name in ("first", "second", "third"):
        (place,) = assign_places(store, dataset, [name])
        seeds.add(seeds_at(store, dataset, np.array([place])).tobytes())
        wipe(store)
        restore_backup(store, file)
    assert len(seeds) == 3


def test_work_during_a_backup_leaves_it_whole(store, tenant, dataset):
    other = add_dataset(store, tenant, "erased meanwhile")

    def work():
        assign_places(store, dataset, ["late"])
        erase_owner(store, tenant, other.owner)

    file = Meanwhile(work)
    assert save_backup(store, file).recipients == len(NAMES) and file.action is None
    store.blobs.sweep()
    assert len(blob_files(store)) == 3
    wipe(store)
    restore_backup(store, file)
    assert store.blobs.read(get_dataset(store, tenant, other.id).plan) == b"the plan"


def test_an_owner_whose_recipients_vanish_under_a_backup_is_left_out(store, tenant, dataset):
    assign_places(store, dataset, [f"more {n}" for n in range(4000)])
    kept = add_dataset(store, tenant, "kept")
    file = Meanwhile(lambda: erase_owner(store, tenant, "donor"))
    assert save_backup(store, file).datasets == 1
    wipe(store)
    restore_backup(store, file)
    assert_whole(store, tenant, {kept.id})


def test_records_that_come_and_go_at_every_step_are_in_a_backup_whole_or_not_at_all(
    store, tenant, monkeypatch
):
    steady = [add_dataset(store, tenant, f"steady {n % 3}") for n in range(4)]
    doomed = [add_dataset(store, tenant, f"doomed {n}") for n in range(12)]
    for dataset in steady + doomed:
        assign_places(store, dataset, ["a", "b"])
    left, add = list(doomed), ArchiveWriter.add

    def churn(archive, *frame):
        add(archive, *frame)
        if frame[0] == b"key" and left:
            gone = left.pop()
            if len(left) % 2:
                erase_owner(store, tenant, gone.owner)
            else:
                delete_dataset(store, gone)
            for owner in (f"new {len(left)}", "steady 0"):
                assign_places(store, add_dataset(store, tenant, owner), ["a"])
            create_key(store, create_tenant(store, f"new {len(left)}").id)

    monkeypatch.setattr(ArchiveWriter, "add", churn)
    monkeypatch.setattr(saving, "_KEYS_AT_ONCE", 1)
    monkeypatch.setattr(saving, "_BATCH", 2)
    file = backed_up(store)
    assert not left and not store.redis.exists(redis_keys.COMINGS)
    wipe(store)
    assert restore_backup(store, file).tenants == len(list_tenants(store)) == 1
    assert_whole(store, tenant, {dataset.id for dataset in steady})


def assert_whole(store, tenant, ids):
    """Just these datasets are there, each can be traced, and erasing them leaves nothing."""
    page, owners = list_datasets(store, tenant), list_owners(store, tenant)
    assert {x.id for x in page.items} == ids and page.total == len(ids)
    assert len(owners.items) == owners.total == store.redis.hlen(redis_keys.OWNER_NAMES % tenant)
    for dataset in page.items:
        assert store.blobs.read(dataset.plan) == b"the plan"
        assert dataset in releases_of(store, tenant, dataset.collection)
        assert len(seeds_at(store, dataset, np.arange(dataset.recipients))) == dataset.recipients
    for owner in owners.items:
        erase_owner(store, tenant, owner.name)
    assert not blob_files(store) and store.redis.hlen(redis_keys.KEYRING) == 2
    assert not [x for kind in ("ds", "own", "col") for x in store.redis.keys(f"*:{kind}_*")]


def test_keys_too_large_for_one_step_come_back(store, tenant):
    names = [f"{redis_keys.KEPT}large-{kind}" for kind in ("hash", "zset", "set", "list")]
    entries = {name.encode(): number for number, name in enumerate(NAMES)}
    store.redis.hset(names[0], mapping=entries)
    store.redis.zadd(names[1], entries)
    store.redis.sadd(names[2], *entries)
    store.redis.rpush(names[3], *entries)

    def read():
        pipe = store.redis.pipeline().hgetall(names[0]).zrange(names[1], 0, -1, withscores=True)
        return pipe.smembers(names[2]).lrange(names[3], 0, -1).execute()

    before, file = read(), backed_up(store)
    wipe(store)
    restore_backup(store, file)
    assert read() == before


def test_a_backup_after_a_rotation_opens_with_the_new_key(store, tenant, dataset):
    store.keyring.rotate(bytes(32))
    file, settings = backed_up(store), replace(store.settings, master_key=bytes(32))
    wipe(store)
    restore_backup(Store(settings), file)
    assert get_dataset(open_store(settings), tenant, dataset.id).key == dataset.key


def test_refusals_write_nothing(store, dataset):
    good = backed_up(store).getvalue()
    with pytest.raises(InputError, match="already has tenants"):
        restore_backup(store, io.BytesIO(good))
    wipe(store)
    for data, complaint in [
        (b"", "not a dyepack backup"),
        (good[:-1], "damaged or cut short"),
        (good[:90], "damaged or cut short"),
        (good[:-40] + bytes([good[-40] ^ 1]) + good[-39:], "damaged or cut short"),
    ]:
        with pytest.raises(InputError, match=complaint):
            restore_backup(store, io.BytesIO(data))
    with pytest.raises(InputError, match="another master key"):
        restore_backup(Store(replace(store.settings, master_key=bytes(32))), io.BytesIO(good))
    assert not store.redis.dbsize() and not blob_files(store)


def test_a_restore_that_stops_half_way_is_not_used_and_can_be_run_again(store, tenant, dataset):
    assign_places(store, dataset, [f"{n:0200}" for n in range(20_000)])
    file = backed_up(store)
    wipe(store)
    with pytest.raises(DiskFull):
        restore_backup(Store(replace(store.settings, disk_reserve_bytes=1 << 60)), file)
    assert not store.is_empty()
    with pytest.raises(StoreError, match="Run the restore again"):
        open_store(store.settings)
    with pytest.raises(StoreError, match="let the restore finish"):
        get_dataset(store, tenant, dataset.id)
    restore_backup(store, file)
    assert get_dataset(open_store(store.settings), tenant, dataset.id).recipients == 24_500
