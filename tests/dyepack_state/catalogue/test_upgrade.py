"""A store that release 0.1.0 left in Redis, opened by this one."""

import gzip
import hashlib
import json
import subprocess
import sys

import pytest

from dyepack_state import redis_keys
from dyepack_state.access.tenants import list_tenants
from dyepack_state.backup import restoring
from dyepack_state.catalogue.copies import as_source
from dyepack_state.catalogue.datasets import delete_dataset, get_dataset
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from dyepack_state.store import STORE_VERSION, Store
from tests.dyepack.releases.memory import calls
from tests.dyepack_worker.jobs import OwnWorker
from tests.end_to_end.make_released_store import STORES

pytest_plugins = ["tests.servers"]

RELEASED = STORES / "0.1.0"
COPIES = json.loads((RELEASED / "copies.json").read_text())
KILLED_HALFWAY = """
import os, signal
from dyepack_state.catalogue import upgrade
from dyepack_state.settings import ServiceSettings
from dyepack_state.opening import open_store

steps, fill = iter(range(5)), upgrade.fill_seeds

def dying(*given):
    fill(*given) if next(steps, None) is not None else os.kill(os.getpid(), signal.SIGKILL)

upgrade.fill_seeds = dying
open_store(ServiceSettings.from_env(os.environ))
"""


@pytest.fixture
def old(env, monkeypatch):
    """The environment of a store at version 1."""
    env = env | {"DYEPACK_MASTER_KEY": (RELEASED / "test-only-master.key").read_text().strip()}
    store = Store(ServiceSettings.from_env(env))
    with monkeypatch.context() as patch, (RELEASED / "backup").open("rb") as backup:
        patch.setattr(restoring, "upgrade", lambda *_, **__: None)
        restoring.restore_backup(store, backup)
    assert store.redis.get(redis_keys.VERSION) == b"1"
    return env


def opened(env):
    store = open_store(ServiceSettings.from_env(env))
    return OwnWorker(store, list_tenants(store)[0].id)


def dataset_of(owner):
    return next(copy["dataset"] for copy in COPIES if copy["owner"] == owner)


def test_an_upgrade_that_is_killed_halfway_finishes_at_the_next_start(old):
    assert subprocess.run([sys.executable, "-c", KILLED_HALFWAY], env=old).returncode == -9
    redis = Store(ServiceSettings.from_env(old)).redis
    seeded = redis.keys(redis_keys.SEEDS % ("*", "*"))
    assert redis.exists(redis_keys.UPGRADING) and 0 < len(seeded) < len(COPIES) / 3

    own = opened(old)
    assert not redis.exists(redis_keys.UPGRADING)
    assert int(redis.get(redis_keys.VERSION)) == STORE_VERSION
    for copy in COPIES:
        data = own.copy(copy["dataset"], copy["recipient"])
        assert hashlib.sha256(data).hexdigest() == copy["sha256"], copy

    assert not redis.exists(redis_keys.SKETCHES % own.tenant)
    assert own.trace(own.copy(dataset_of("track"), "a"))["dataset"] == dataset_of("track")
    assert redis.hlen(redis_keys.SKETCHES % own.tenant) == len(COPIES) / 3


@pytest.mark.parametrize("scheme", ["sites", "paper"])
def test_a_new_name_is_traced_beside_those_that_have_numbers(old, scheme):
    own, dataset = opened(old), dataset_of(scheme)
    before = own.copy(dataset, "a")
    own.issue(dataset, ["new", "a"])
    assert own.copy(dataset, "a") == before
    for name in "new", "Zoë":
        found = own.trace(own.copy(dataset, name), dataset=dataset)
        assert (found["accused"], found["recipients"]) == ([name], 4)


def test_an_old_dataset_is_a_first_release_and_can_then_be_deleted(old):
    own = opened(old)
    first = get_dataset(own.store, own.tenant, dataset_of("cohort"))
    with as_source(own.store, first.original).open() as file:
        lines = file.read().splitlines(keepends=True)
    second = own.register(gzip.compress(b"".join(lines[:-40])), "cohort")
    assert (second["lineage"]["follows"], second["collection"]) == (first.id, first.collection)
    own.issue(second["dataset"], ["new", "Zoë"])
    earlier = own.copy(first.id, "Zoë")
    delete_dataset(own.store, first)

    later = gzip.decompress(own.copy(second["dataset"], "Zoë"))
    assert calls(later).items() < calls(earlier).items()
    assert not calls(later).items() < calls(b"".join(lines)).items()
    assert own.trace(earlier, dataset=second["dataset"])["accused"] == ["Zoë"]
