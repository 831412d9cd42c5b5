"""Collections and seeds, on a real worker with two processes."""

import io

import pytest

from dyepack_state import redis_keys
from dyepack_state.access.tenants import usage
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.catalogue.datasets import delete_dataset, get_dataset, list_datasets
from dyepack_state.catalogue.deletion import deletion_of
from dyepack_state.catalogue.owners import erase_owner
from dyepack_state.jobs.requests import AttributionRequest, DatasetRequest
from tests.dyepack.releases.memory import calls, rewritten
from tests.dyepack_worker.genomes import sample_name, vcf

pytestmark = pytest.mark.end_to_end

pytest_plugins = ["tests.servers"]

RATE = {"rate": 0.05}
FIRST = vcf(range(30), stop=400)


def issued(client, data, names, **fields):
    dataset = client.register(data, settings=RATE, **fields)["dataset"]
    client.issue(dataset, names)
    return dataset


def test_releases_that_are_registered_at_once_give_no_point_two_plans(client):
    files = [vcf(range(30 + more), stop=400 + 20 * more) for more in (4, 1, 3, 2)]
    jobs = [client.submit(DatasetRequest(client.upload(x), "donor", settings=RATE)) for x in files]
    results = [client.wait(job).result for job in jobs]
    assert len({result["collection"] for result in results}) == 1
    held = {}
    for result in results:
        client.issue(result["dataset"], "a")
        for cell, call in calls(client.copy(result["dataset"], "a")).items():
            assert held.setdefault(cell, call) == call
    assert sum(call != held[cell] for cell, call in calls(files[0]).items()) > 500


def test_a_collection_is_traced_in_shards_among_each_of_its_names_once(client):
    first = issued(client, FIRST, map(str, range(150)))
    second = issued(client, vcf(range(20, 50), stop=400), map(str, range(299, 99, -2)))
    leaks = [client.upload(client.copy(x, name)) for x, name in [(first, "8"), (second, "201")]]
    found = client.result(AttributionRequest(leaks[0], more=leaks[1:]))
    assert (sorted(found["accused"]), found["recipients"]) == (["201", "8"], 225)
    assert len({x["recipient"] for x in found["ranking"]}) == 225 and len(found["leak_files"]) == 2


@pytest.mark.slow
def test_files_that_are_issued_together_share_one_budget(client):
    def marks(owner, *files):
        first, *more = (client.upload(x, f"{n}.vcf") for n, x in enumerate(files))
        result = client.result(DatasetRequest(first, owner, more=more))
        assert ("datasets" in result) == bool(more)
        made = result["datasets"] if more else [result]
        assert len({x["collection"] for x in made}) == 1 and len(made) == len(files)
        ids = [x["dataset"] for x in made]
        return ids, sum(client.issue(x, "ab")["copies"][0]["changed"] for x in ids)

    edges = [(600 * n, 600 * n + 600) for n in range(10)]
    parts, in_ten = marks("ten", *(vcf(range(40), *edge) for edge in edges))
    copies = {cell: call for x in parts for cell, call in calls(client.copy(x, "b")).items()}
    first, *more = (client.upload(rewritten(vcf([3, 17, 30], *edge), copies)) for edge in edges)
    assert client.result(AttributionRequest(first, more=more))["accused"] == ["b"]
    assert in_ten <= 1.5 * marks("one", vcf(range(40), stop=6000))[1]


def test_deleting_a_release_says_whom_it_loses_and_leaves_the_others(client):
    store, tenant = client.store, client.tenant
    first = get_dataset(store, tenant, issued(client, FIRST, ["only first", "both"]))
    before = usage(store, tenant).stored_bytes
    second = issued(client, vcf(range(35), stop=400), ["both"])
    after = usage(store, tenant).stored_bytes
    old, new = client.copy(first.id, "both"), client.copy(second, "both")
    cost = deletion_of(store, first)
    assert (cost.recipients, cost.other_releases, cost.names) == (2, 1, ["only first"])

    delete_dataset(store, first)
    assert usage(store, tenant).stored_bytes == after - before
    assert [x.id for x in list_datasets(store, tenant, collection=first.collection).items] == [
        second
    ]
    # Only the file's name stays, for the audit log, until the owner is erased.
    assert store.redis.keys(f"*{first.id}*") == [(redis_keys.DELETED % (tenant, first.id)).encode()]
    assert client.copy(second, "both") == new and client.trace(old)["accused"] == ["both"]
    erase_owner(store, tenant, "donor")
    assert not store.redis.exists(redis_keys.SKETCHES % tenant)
    assert not store.redis.keys(f"*{first.collection}*") + store.redis.keys(f"*{first.id}*")


def test_a_name_that_looks_like_a_known_one_is_warned_of_once(client):
    first = issued(client, FIRST, ["Lab Zürich", "other"])
    second = client.register(vcf(range(31), stop=400), settings=RATE)["dataset"]
    for dataset, name in (first, "lab zürich"), (second, "Lab  Zu\u0308rich"):
        (warning,) = client.issue(dataset, [name, "other", "third"])["warnings"]
        assert f"{name!r} differs from 'Lab Zürich'" in warning
        assert client.issue(dataset, [name])["warnings"] == []


def test_an_owner_whom_a_rollback_lost_gets_the_same_copies_but_an_erased_one_does_not(own):
    backup = io.BytesIO()
    save_backup(own.store, backup)
    copy = own.copy(issued(own, FIRST, ["forgotten"]), "forgotten")
    own.store.redis.flushall()
    restore_backup(own.store, backup)
    dataset = issued(own, FIRST, ["innocent"])
    assert own.trace(copy)["verdict"] == "inconclusive"
    own.issue(dataset, ["forgotten"])
    assert own.copy(dataset, "forgotten") == copy and own.trace(copy)["accused"] == ["forgotten"]

    erase_owner(own.store, own.tenant, "donor")
    assert own.copy(issued(own, FIRST, ["forgotten"]), "forgotten") != copy


def test_a_release_keeps_the_pedigree_and_the_protected_points(client):
    trio = " ".join(["family", *map(sample_name, range(3)), "1", "-9\n"]).encode()
    lists = {
        "pedigree": client.upload(trio, "x.fam"),
        "protect": client.upload(b"20\t0\t1010000\n"),
    }
    client.register(FIRST, settings=RATE, **lists)
    second = client.register(vcf(range(31), stop=450))
    kept = get_dataset(client.store, client.tenant, second["dataset"])
    assert {"pedigree": kept.pedigree, "protect": kept.protect} == lists
    assert "pedigree" in second["summary"]["details"] and second["settings"]["rate"] == RATE["rate"]


@pytest.mark.parametrize("first_issued_by", ["this release", "0.2.0"])
def test_a_name_that_differs_by_punctuation_gets_a_warning(own, first_issued_by, monkeypatch):
    with monkeypatch.context() as earlier:
        if first_issued_by == "0.2.0":  # whose stored digests keep punctuation
            earlier.setattr("dyepack_state.catalogue.seeds.folded", str.lower)
        dataset = issued(own, FIRST, ["lab-a", "lab-b"])
    alike = [x for x in own.issue(dataset, ["lab-c", "lab_a"])["warnings"] if "differs" in x]
    assert len(alike) == 1 and "'lab_a' differs from 'lab-a'" in alike[0]


def test_a_release_that_a_rollback_lost_comes_back_only_ahead_of_later_ones(own):
    """What the manual says under "Going back in time"."""
    second, third = vcf(range(60), stop=400), vcf(range(62), stop=400)
    issued(own, FIRST, ["a"])
    save_backup(own.store, backup := io.BytesIO())
    handed_out = own.copy(issued(own, second, ["a"]), "a")

    own.store.redis.flushall()
    restore_backup(own.store, backup)
    too_soon = issued(own, third, ["a"])
    too_late = issued(own, second, ["a"])
    assert own.copy(too_late, "a") != handed_out

    for dataset in (too_late, too_soon):
        delete_dataset(own.store, get_dataset(own.store, own.tenant, dataset))
    assert own.copy(issued(own, second, ["a"]), "a") == handed_out


def test_a_private_release_is_traced_and_no_later_one_has_the_true_values(client):
    def wrong(copy, true):
        return sum(sorted(copy[x][::2]) != sorted(true[x][::2]) for x in true) / len(true)

    made = client.register(FIRST, settings={**RATE, "epsilon": 2})
    assert "local differential privacy with epsilon 2" in made["warnings"][0]
    client.issue(made["dataset"], "ab")
    first = calls(copy := client.copy(made["dataset"], "a"))
    assert 0.2 < wrong(first, calls(FIRST)) < 0.28
    assert client.result(AttributionRequest(client.upload(copy)))["accused"] == ["a"]
    # Neither of these gives epsilon.
    assert client.register(FIRST, settings={})["dataset"] == made["dataset"]
    second = calls(client.copy(issued(client, later := vcf(range(35), stop=450), "a"), "a"))
    assert wrong(second, first) == 0 and 0.2 < wrong(second, calls(later)) < 0.28
    job = client.submit(DatasetRequest(client.upload(later), "donor", carriers={"exact": True}))
    assert "hand out the true values" in str(client.wait(job).error)
