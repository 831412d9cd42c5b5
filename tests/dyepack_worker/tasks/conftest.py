import pytest

from dyepack_state.access.tenants import create_tenant
from dyepack_state.keys.sealing import new_id
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from tests.dyepack_worker.jobs import Client, OwnWorker
from tests.servers import RedisServer, Worker, environment


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    with RedisServer(folder) as server:
        env = environment(server.url, folder, shard_size=100)
        with Worker(env, folder, concurrency=2) as worker:
            yield open_store(ServiceSettings.from_env(env)), worker


@pytest.fixture
def client(stack):
    return Client(stack[0], create_tenant(stack[0], new_id("test")).id)


@pytest.fixture
def own(tmp_path):
    with RedisServer(tmp_path) as server:
        store = open_store(ServiceSettings.from_env(environment(server.url, tmp_path)))
        yield OwnWorker(store, create_tenant(store, "test").id)
