"""Shares and withdrawals in the store: old datasets, backups, erasure, and the forecast."""

import io
import json

import pytest

from dyepack.domains.tables.examples import visits
from dyepack.errors import NotGiven
from dyepack_state import redis_keys
from dyepack_state.access.tenants import list_tenants
from dyepack_state.backup.restoring import restore_backup
from dyepack_state.backup.saving import save_backup
from dyepack_state.catalogue.datasets import each_dataset
from dyepack_state.catalogue.owners import erase_owner
from dyepack_state.jobs.requests import DatasetRequest, HoldersRequest, WithdrawalRequest
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import Store
from tests.dyepack_worker.jobs import OwnWorker
from tests.end_to_end.make_released_store import STORES
from tests.servers import RedisServer, environment

pytest_plugins = ["tests.servers"]

CALLER = {"key": "key_1", "via": "key", "request_id": "1"}
ROWS = visits(900)
TABLE = "".join(",".join(row) + "\n" for row in ROWS).encode()
PEOPLE = list(dict.fromkeys(row[1] for row in ROWS[1:]))


def register(worker, shares):
    spec = {"name": "spec", "lines": [], "recipients": shares}
    file = worker.upload(TABLE, "visits.csv")
    request = DatasetRequest(
        file, "donor", settings={"rate": 0.03}, carriers={"shuffle": False}, spec=spec
    )
    return worker.result(request)


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def old(request, tmp_path_factory):
    folder, fixture = tmp_path_factory.mktemp("old"), STORES / request.param
    key = (fixture / "test-only-master.key").read_text().strip()
    with RedisServer(folder) as server:
        settings = ServiceSettings.from_env(environment(server.url, folder, master_key=key))
        with (fixture / "backup").open("rb") as backup:
            restore_backup(empty := Store(settings), backup)
        empty.close()
        store = open_store(settings)
        copies = json.loads((fixture / "copies.json").read_text())
        yield OwnWorker(store, list_tenants(store)[0].id), copies
        store.close()


@pytest.mark.parametrize(
    ("owner", "person"), [("check-ins", "u02"), ("long table", "A003"), ("wide table", "P007")]
)
def test_an_old_table_loses_the_rows_of_one_who_withdraws(old, owner, person):
    worker, copies = old
    copy = next(x for x in copies if x["owner"] == owner)
    before = worker.copy(copy["dataset"], copy["recipient"]).decode().splitlines()
    found = worker.result(WithdrawalRequest(owner, [person], CALLER))
    assert {x["recipient"]: x["ids"] for x in found["holders"]}[copy["recipient"]] == [person]
    after = worker.copy(copy["dataset"], copy["recipient"]).decode().splitlines()
    assert after == [line for line in before if person not in line.split(",")] != before


def test_an_old_cohort_loses_a_sample_and_an_old_genome_is_refused(old):
    worker, copies = old
    owners = {x.filename: x.owner for x in each_dataset(worker.store, worker.tenant)}
    copy = next(x for x in copies if x["owner"] == owners["cohort.vcf"])
    sample = worker.copy(copy["dataset"], copy["recipient"]).split(b"\tFORMAT\t")[1][:7]
    worker.result(WithdrawalRequest(copy["owner"], [sample.decode()], CALLER))
    assert sample not in worker.copy(copy["dataset"], copy["recipient"])
    for owner, person in ("sites", "NA06984"), ("track", "walk"), ("consumer DNA", "consumer DNA"):
        copy = next(x for x in copies if x["owner"] == owner)
        assert worker.result(WithdrawalRequest(owner, [person], CALLER))["holders"]
        with pytest.raises(NotGiven):
            worker.copy(copy["dataset"], copy["recipient"])


def test_they_are_sealed_backed_up_and_erased_with_their_owner(store, tenant):
    worker, share = (
        OwnWorker(store, tenant),
        {"people": PEOPLE[:9], "columns": {"visits.csv": ["cost"]}},
    )
    dataset = register(worker, {"cardio": share})["dataset"]
    worker.issue(dataset, ["cardio"])
    for _ in range(2):
        worker.result(WithdrawalRequest("donor", PEOPLE[:1], CALLER))
    events = [json.loads(x) for x in store.redis.lrange(redis_keys.OUTBOX, 0, -1)]
    assert [list(x["data"]) for x in events if x["type"] == "withdrawal.recorded"] == [
        ["withdrawal"]
    ]
    part = worker.copy(dataset, "cardio")
    assert {line.split(",")[0] for line in part.decode().splitlines()[1:]} == set(PEOPLE[1:9])

    def stored():
        keys = (x for kind in ("portions", "withdrawals") for x in store.redis.keys(f"*{kind}:*"))
        return {key: store.redis.hgetall(key) for key in keys}

    before = stored()
    assert len(before) == 3 and not any(x in str(before) for x in ("cardio", "cost", *PEOPLE[:9]))
    save_backup(store, backup := io.BytesIO())
    store.redis.flushall()
    restore_backup(store, backup)
    assert stored() == before and worker.copy(dataset, "cardio") == part
    (holder,) = worker.result(HoldersRequest("donor", PEOPLE[:1]))["holders"]
    assert holder["recipient"] == "cardio"
    erase_owner(store, tenant, "donor")
    assert not stored()


def test_a_share_convicts_about_as_its_forecast_says(store, tenant):
    worker, columns = OwnWorker(store, tenant), {"visits.csv": ["date", "sex", "height_cm", "cost"]}
    shares = {f"wide {n}": {"people": PEOPLE[n:300], "columns": columns} for n in range(3)}
    shares |= {f"thin {n}": {"people": PEOPLE[n:12], "columns": columns} for n in range(3)}
    registered = register(worker, shares)
    worker.issue(registered["dataset"], [*shares, *map(str, range(994))])
    for share in registered["shares"]:
        name, is_thin = share["recipient"], share["recipient"].startswith("thin")
        assert any("too thin" in line for line in share["warnings"]) == is_thin
        assert abs(share["forecast"]["convicts"] - (not is_thin)) < 0.05
        found = worker.trace(worker.copy(registered["dataset"], name))
        assert found["accused"] == ([] if is_thin else [name])
