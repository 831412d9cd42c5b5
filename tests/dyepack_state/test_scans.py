from dyepack.files.packs import Tally
from dyepack_state import redis_keys, scans
from dyepack_state.catalogue.datasets import delete_dataset
from dyepack_state.jobs.records import cancel_job, get_job, list_attributions
from dyepack_state.jobs.requests import ScanRequest
from dyepack_state.jobs.submission import submit
from dyepack_state.webhooks.events import Event
from tests.dyepack_state.records import add_dataset, blob_files

pytest_plugins = ["tests.servers"]


def test_an_index_is_replaced_by_a_newer_one_and_goes_with_its_dataset(store, tenant):
    dataset = add_dataset(store, tenant)
    scans.keep_index(store, dataset, 1, b"old")
    assert scans.find_index(store, dataset, 2) is None
    scans.keep_index(store, dataset, 2, b"new")
    assert store.blobs.read(scans.find_index(store, dataset, 2)) == b"new"
    delete_dataset(store, dataset)
    assert not blob_files(store) and not store.redis.exists(redis_keys.SCAN_INDEXES % tenant)


def test_cleared_contents_hold_for_one_state_and_their_digests_are_not_stored(store, tenant):
    scans.remember_cleared(store, tenant, "one", {"a" * 40: Tally(0, 1, 2)})
    assert scans.find_cleared(store, tenant, "one", ["a" * 40, "b" * 40]) == {"a" * 40: (0, 1, 2)}
    assert not scans.find_cleared(store, tenant, "two", ["a" * 40])
    assert b"aaaa" not in b"".join(store.redis.hkeys(redis_keys.CLEARED % tenant))
    scans.remember_cleared(store, tenant, "two", {"b" * 40: Tally()})
    assert list(scans.find_cleared(store, tenant, "two", ["a" * 40, "b" * 40])) == ["b" * 40]


def test_a_finding_raises_its_events_once_and_only_while_its_scan_runs(store, tenant):
    dataset = add_dataset(store, tenant)
    scan = submit(store, tenant, ScanRequest([store.blobs.put(b"a file")])).id

    def record(name, accused):
        result = {"dataset": dataset.id, "accused": accused, "private": {"count": 3}}
        return scans.record_finding(store, tenant, scan, name, result, dataset.owner_id, b"")

    named, again, original = record("a", ["lab"]), record("a", ["lab"]), record("b", [])
    cancel_job(store, tenant, scan)
    record("c", [])
    events = map(Event.from_bytes, store.redis.lrange(redis_keys.OUTBOX, 0, -1))
    assert [(x.type, x.data["attribution"], x.data["scan"]) for x in events] == [
        ("leak.found", named, scan),
        ("leak.attributed", again, scan),
        ("leak.found", original, scan),
    ]
    assert [job.id for job in list_attributions(store, tenant).items] == [original, named]
    job = get_job(store, tenant, named)
    assert job.private == {"count": 3} and "private" not in job.result
