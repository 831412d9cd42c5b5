"""The longest that any command or script holds Redis up, in a store of a million owners.

    python -m tests.benchmarks.bench_blocking [--owners N]

Each owner has a dataset. One more has a tenth as many jobs, a hundredth as many datasets and as
many recipients as there are owners. Most records are random bytes of a real one's size, stored by
the real scripts; those that a list opens are real. The times are CPU time, as a busy machine
would stretch any other, and a pipeline counts as one request.
"""

import argparse
import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from dyepack_state.access.audit import AuditEntry, record
from dyepack_state.access.audit_search import AuditFilter, search_audit
from dyepack_state.access.tenants import create_tenant
from dyepack_state.backup.saving import save_backup
from dyepack_state.catalogue.datasets import dataset_ids, get_dataset, list_datasets
from dyepack_state.catalogue.owners import erase_owner, list_owners
from dyepack_state.catalogue.recipients import assign_places, list_copies
from dyepack_state.database.scripts import lua_source
from dyepack_state.jobs.leases import claim
from dyepack_state.jobs.records import cancel_job, list_jobs
from dyepack_state.jobs.requests import IssuanceRequest
from dyepack_state.jobs.submission import submit
from dyepack_state.keys.sealing import Key, new_id, new_secret
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from tests.benchmarks.measuring import report, timed
from tests.dyepack_state.records import add_dataset
from tests.servers import RedisServer, environment

MOST_MILLISECONDS = 100
CLONING = """
function calls.clone_owners(mark, tenant, record, ...)
  local owners = {...}
  for i = 1, #owners, 2 do
    calls.create_owner(mark, tenant, owners[i], owners[i], owners[i + 1], record:sub(1, 200))
    calls.create_dataset(tenant, owners[i], 'ds' .. owners[i]:sub(4), 0, record, '{}',
      'col' .. owners[i]:sub(4), '')
  end
end
function calls.clone_datasets(tenant, owner, record, count)
  for n = 1, count do
    calls.create_dataset(tenant, owner, 'ds_' .. n, calls.owner_revision(tenant, owner), record,
      '{}', 'col_1', '')
  end
end
function calls.clone_jobs(tenant, owner, first, count)
  for n = first, first + count - 1 do
    calls.submit(tenant, 'job_' .. n, 'issuance', owner, '', '{}', '', '0', '0')
    calls.cancel(tenant, 'job_' .. n)
  end
end
"""


def fill(store, tenant, count):
    """Returns the dataset of the large owner."""
    definitions, _, dispatch = lua_source().rpartition("\n")
    clone = store.redis.register_script(f"{definitions}{CLONING}{dispatch}")
    master, record = Key(store.keyring.master_key), os.urandom(2500)
    for _ in range(count // 1000):
        ids = [new_id("own") for _ in range(1000)]
        wrapped = [part for id in ids for part in (id, master.seal(new_secret(), id))]
        clone(args=["clone_owners", store.keyring.mark, tenant, record, *wrapped])
    large = add_dataset(store, tenant, "large")
    clone(args=["clone_datasets", tenant, large.owner_id, record, count // 100])
    for first in range(0, count // 10, 1000):
        clone(args=["clone_jobs", tenant, large.owner_id, first, 1000])
    for number in range(1000):
        small = add_dataset(store, tenant, f"small {number}")
        cancel_job(store, tenant, submit(store, tenant, IssuanceRequest(small.id, ["a"])).id)
    return large


class Meter:
    """The most CPU time that Redis's main thread spends on one request. It needs Linux."""

    def __init__(self, store, server):
        meter, pool = self, store.redis.connection_pool
        self._clock = Path(f"/proc/{server.process.pid}/schedstat")
        self._last = self._most = 0

        class Metered(pool.connection_class):
            def send_packed_command(self, *arguments, **options):
                meter.lap()
                super().send_packed_command(*arguments, **options)

        pool.reset()
        pool.connection_class = Metered

    def lap(self):
        now = int(self._clock.read_text().split()[0])
        self._last, self._most = now, max(self._most, now - self._last)

    @contextmanager
    def __call__(self, what):
        self.lap()
        self._most = 0
        yield
        self.lap()
        report(f"{what}, ms", self._most / 1e6, at_most=MOST_MILLISECONDS)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--owners", type=int, default=1_000_000)
    count = parser.parse_args().owners
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(folder, "--appendonly", "no") as server,
    ):
        store = open_store(ServiceSettings.from_env(environment(server.url, folder)))
        tenant = create_tenant(store, "bench").id
        large = fill(store, tenant, count)
        names = [f"recipient-{number:07}" for number in range(count)]
        for name in names[:30_000]:
            record(
                store, tenant, AuditEntry("copy.downloaded", "k", "key", "r", {"recipient": name})
            )

        longest_hold = Meter(store, server)
        with longest_hold("submitting a job of all the names, past cancelled ones"):
            submit(store, tenant, IssuanceRequest(large.id, names))
            while not (lease := claim(store, "bench")):
                pass
            lease.request()
            shards = [{"names": names[at : at + 125_000]} for at in range(0, count, 125_000)]
            lease.fan_out({}, shards, (), "")
        with longest_hold("issuing to them"):
            assign_places(store, large, names)
        with longest_hold("the lists, a thousand at a time"):
            for lister in (list_owners, list_datasets, list_jobs):
                assert len(lister(store, tenant, 1000).items) == 1000
            assert list_copies(store, get_dataset(store, tenant, large.id), 1000, str(count // 2))
            assert len(dataset_ids(store, tenant)) > count
            assert search_audit(
                store, tenant, AuditFilter(recipient=names[min(count, 30_000) - 1])
            ).items
        with longest_hold("a backup"), open(os.devnull, "wb") as nowhere:
            seconds, contents = timed(lambda: save_backup(store, nowhere))
        report("the backup, seconds", seconds, detail=f"{contents.datasets:,} datasets")
        with longest_hold("erasing the large owner"):
            erase_owner(store, tenant, "large")
        with longest_hold("rotating the master key"):
            store.keyring.rotate(new_secret())


if __name__ == "__main__":
    main()
