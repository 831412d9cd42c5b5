"""An erased key leaves Redis's disk."""

import pytest

from dyepack_client import Client
from dyepack_state import redis_keys
from dyepack_state.database import purging
from dyepack_state.opening import open_store
from tests.dyepack_gateway.stack import Stack
from tests.dyepack_state.records import add_dataset
from tests.servers import Worker, eventually


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack"), metrics_token="token") as running:
        running.redis.client().config_set("rdbcompression", "no")
        yield running


@pytest.fixture
def owner(stack):
    """The user of a tenant with the owner `donor`, and that owner's key as it is stored."""
    client = stack.client()
    dataset = add_dataset(stack.store, client.key.tenant)
    with Client(stack.gateway.url, client.secret) as user:
        yield user, stack.store.redis.hget(redis_keys.KEYRING, dataset.owner_id)


def is_on_disk(stack, key):
    return key in stack.stored()


def is_pending(stack):
    metrics = stack.stranger().get("/metrics", headers={"Authorization": "Bearer token"})
    return "\ndyepack_purge_pending 1" in metrics.text


def test_an_erasure_in_mid_rewrite_is_followed_by_another_rewrite(stack, owner):
    (user, key), admin = owner, stack.redis.client()
    admin.config_set("rdb-key-save-delay", 100_000)
    admin.bgrewriteaof()
    user.erase("donor")
    assert admin.info()["aof_rewrite_in_progress"]
    admin.config_set("rdb-key-save-delay", 0)
    eventually(lambda: not admin.info()["aof_rewrite_in_progress"])
    assert is_on_disk(stack, key) and is_pending(stack)
    with Worker(stack.env, stack.folder, module="tests.dyepack_worker.scripted_worker"):
        eventually(lambda: not is_pending(stack))
    eventually(lambda: not is_on_disk(stack, key))


def test_where_rewriting_is_forbidden_the_operator_is_told_until_it_is_done(stack, owner, caplog):
    (user, key), admin = owner, stack.redis.client()
    admin.execute_command("ACL SETUSER default -bgrewriteaof")
    assert open_store(stack.store.settings).warnings == (purging.FORBIDDEN,)
    user.erase("donor")
    assert purging.FORBIDDEN in caplog.text
    assert is_on_disk(stack, key) and is_pending(stack)
    admin.execute_command("ACL SETUSER default +bgrewriteaof")
    admin.bgrewriteaof()
    assert purging.advance(stack.store.scripts, 30) is None and not is_pending(stack)
    eventually(lambda: not is_on_disk(stack, key))
