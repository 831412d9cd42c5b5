"""The index among many datasets, and late releases beside early ones, on a real worker."""

import argparse
import statistics
import tempfile
from contextlib import ExitStack
from functools import partial

import numpy as np

from dyepack_state.access.tenants import create_tenant
from dyepack_state.jobs.requests import DatasetRequest, IssuanceRequest
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from tests.benchmarks.measuring import best_times, report, timed
from tests.dyepack.domains.tables.frames import as_bytes, clinic, frame
from tests.dyepack_worker.genomes import vcf
from tests.dyepack_worker.jobs import Client
from tests.servers import RedisServer, Worker, environment

NAMES = [f"lab {number}" for number in range(100)]
SNPS = 5000


def strangers(count):
    """Mosaics of the shipped people, all on one array: the index's hardest case."""
    head, *rows = (line.split(b"\t") for line in vcf(range(99), stop=SNPS).splitlines()[1:])
    starts = [b"\t".join(row[:9]) + b"\t" for row in rows]
    rng = np.random.default_rng(0)
    for number in range(count):
        people = np.repeat(rng.integers(9, 108, SNPS // 100), 100)
        lines = (start + row[x] for start, row, x in zip(starts, rows, people, strict=True))
        header = b"\t".join([*head[:9], b"person-%d" % number])
        yield b"\n".join([b"##fileformat=VCFv4.2", header, *lines, b""])


def stocked(store, count):
    """A tenant with so many datasets, and a leak of one in the middle."""
    client = Client(store, create_tenant(store, f"{count} datasets").id)
    jobs = [
        client.submit(DatasetRequest(client.upload(data), f"owner {n}", settings={"rate": 0.02}))
        for n, data in enumerate(strangers(count))
    ]
    datasets = [client.wait(job, 3600).result["dataset"] for job in jobs]
    for job in [client.submit(IssuanceRequest(dataset, NAMES[:3])) for dataset in datasets]:
        client.wait(job, 3600)
    return client, client.copy(datasets[count // 2], NAMES[1])


def convict(client, leak, name):
    assert client.trace(leak)["accused"] == [name]


def many_datasets(store, count):
    traces = [partial(convict, *stocked(store, size), NAMES[1]) for size in (30, count)]
    few, many = best_times(traces)
    detail = f"{few:.2f} s, {many:.2f} s"
    report(f"a trace among {count:,} datasets, beside 30", many / few, at_most=2, detail=detail)


def many_releases(store, title, release):
    """Releases 48 to 50 take turns with three first releases, each of a tenant of its own."""

    def issue(client, number):
        dataset = client.register(files[number], "biobank")["dataset"]
        client.issue(dataset, NAMES)
        return client.copy(dataset, NAMES[7])

    files = [release(number) for number in range(50)]
    client = Client(store, create_tenant(store, title).id)
    for number in range(47):
        issue(client, number)
    turns = []
    for number in range(47, 50):
        alone = Client(store, create_tenant(store, f"{title} {number}").id)
        first, early = timed(partial(issue, alone, 0))
        last, late = timed(partial(issue, client, number))
        turns.append((first, last))
    traces = [partial(convict, *pair, NAMES[7]) for pair in [(alone, early), (client, late)]]
    issuing = [statistics.median(times) for times in zip(*turns, strict=True)]
    for what, (one, other) in ("issuing", issuing), ("tracing", best_times(traces, 9)):
        detail = f"{one:.2f} s, {other:.2f} s"
        report(f"{what} the 50th release, {title}", other / one, at_most=2, detail=detail)


def daily_releases(store):
    """A table grows by 250 rows a day. Its newest rows, and a stranger's, are traced."""
    table, times = clinic(250 * 60), {}
    client = Client(store, create_tenant(store, "daily").id)
    for day in range(1, 61):
        dataset = client.register(as_bytes(table[: 250 * day]), "clinic")["dataset"]
        client.issue(dataset, NAMES[:3])
        if day in (40, 60):
            newest = as_bytes(frame(client.copy(dataset, NAMES[1]))[-250:])
            unrelated = as_bytes(clinic(250, seed=5))
            assert client.trace(newest)["dataset"] == dataset
            assert client.trace(unrelated)["verdict"] == "no_match"
            times[day] = best_times([partial(client.trace, x) for x in (newest, unrelated)])
    for rows, one, other in zip(("the newest", "unrelated"), *times.values(), strict=True):
        title = f"tracing 250 rows, {rows}, at the 60th daily release beside the 40th"
        report(title, other / one, at_most=2, detail=f"{one:.2f} s, {other:.2f} s")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--datasets", type=int, default=3000)
    parser.add_argument("--only", choices=["datasets", "releases", "daily"])
    given = parser.parse_known_args()[0]
    with ExitStack() as running:
        folder = running.enter_context(tempfile.TemporaryDirectory())
        env = environment(running.enter_context(RedisServer(folder)).url, folder)
        store = open_store(ServiceSettings.from_env(env))
        running.enter_context(Worker(env, folder))
        if given.only in (None, "daily"):
            daily_releases(store)
        if given.only in (None, "datasets"):
            many_datasets(store, given.datasets)
        if given.only in (None, "releases"):
            many_releases(store, "of a cohort that grows", lambda n: vcf(range(50 + n), stop=SNPS))
            many_releases(
                store, "of one that turns over", lambda n: vcf(range(n, 50 + n), stop=SNPS)
            )


if __name__ == "__main__":
    main()
