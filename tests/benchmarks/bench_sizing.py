"""What one copy, one dataset and one job cost, for the sizing in docs/benchmarks.md.

    python -m tests.benchmarks.bench_sizing [RECIPIENTS]

Times are CPU time, summed over the processes named, so a busy machine does not inflate them.
"""

import io
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil
import redis

from dyepack_client.gateway import dataset_path
from dyepack_client.local.redis_server import has_loaded, is_rewriting
from tests.benchmarks.measuring import report
from tests.end_to_end.running import Cli, Up
from tests.servers import eventually

RECIPIENTS = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
BATCH = 50_000
SMALL = 50


def cpu(process):
    return sum(sum(p.cpu_times()[:2]) for p in (process, *process.children(recursive=True)))


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


@contextmanager
def cost(what, count, **meters):
    """The last meter is read last before and first after, so it does not count the others."""
    before = {unit: meter() for unit, meter in meters.items()}
    yield
    for unit, meter in reversed(meters.items()):
        report(f"{what}: {unit.replace('_', ' ')}", (meter() - before[unit]) / count)


def measure(folder, up, gateway):
    url = up.folder.announced().redis_url
    client, server, stack = (
        redis.Redis.from_url(url),
        up.child("-server"),
        psutil.Process(up.process.pid),
    )
    me, panel = folder / "me.vcf", folder / "panel.vcf"

    def run(path, file, **fields):
        return gateway.result(gateway.upload(path, {"file": file}, fields))

    def issue(dataset, names):
        gateway.result(gateway.post(f"{dataset_path(dataset)}/issuances", {"recipients": names}))

    def memory():
        lasting = (key for key in client.scan_iter(count=1000) if client.ttl(key) == -1)
        return sum(client.memory_usage(key, samples=0) or 0 for key in lasting)

    def log_bytes():
        eventually(lambda: not is_rewriting(url), 600)
        client.bgrewriteaof()
        eventually(lambda: not is_rewriting(url), 600)
        return size(up.folder.redis)

    model = run("/v1/models", panel)["model"]
    dataset = run("/v1/datasets", me, owner="large", model=model, rate=0.02)["dataset"]
    issue(dataset, ["leaker"])
    with (leak := folder / "leak.vcf").open("wb") as file:
        gateway.download(dataset, "leaker", file)
    run("/v1/attributions", leak)

    meters = {"Redis_bytes": memory, "log_bytes": log_bytes}
    with cost("a recipient", RECIPIENTS, **meters, CPU_microseconds=lambda: 1e6 * cpu(stack)):
        for first in range(0, RECIPIENTS, BATCH):
            issue(dataset, [f"recipient-{n:07}" for n in range(first, RECIPIENTS)[:BATCH]])
    with cost("tracing, a recipient", RECIPIENTS, CPU_microseconds=lambda: 1e6 * cpu(stack)):
        assert run("/v1/attributions", leak)["accused"] == ["leaker"]
    with cost("a verdict", 10, Redis_bytes=memory):
        for _ in range(10):
            run("/v1/attributions", leak)
    with cost(
        f"a download of {me.stat().st_size / 1e3:.0f} kB",
        SMALL,
        Redis_bytes=memory,
        CPU_ms=lambda: 1e3 * cpu(stack),
    ):
        for number in range(SMALL):
            gateway.download(dataset, f"recipient-{number:07}", io.BytesIO())

    waited_for = psutil.Process()
    with cost(
        "a backup, a recipient",
        RECIPIENTS,
        bytes=lambda: sum(path.stat().st_size for path in folder.glob("backup")),
        CPU_microseconds=lambda: 1e6 * (sum(waited_for.cpu_times()[2:4]) + cpu(server)),
    ):
        up.cli.run("backup", folder / "backup")

    with cost(
        "an issuance job of one name", SMALL, Redis_bytes=memory, CPU_ms=lambda: 1e3 * cpu(stack)
    ):
        for number in range(SMALL):
            issue(dataset, [f"single-{number}"])
    blobs = {"blob_kB": lambda: size(up.folder.blobs) / 1e3}
    with cost("an owner with a dataset", 20, Redis_bytes=memory, **blobs):
        for number in range(20):
            run("/v1/datasets", me, owner=f"owner-{number}", model=model, rate=0.02)

    server.kill()
    server.wait()
    eventually(lambda: has_loaded(url), 600)
    report(
        "Redis's restart, a recipient: CPU microseconds",
        1e6 * cpu(up.child("-server")) / RECIPIENTS,
    )


with tempfile.TemporaryDirectory() as scratch:
    Cli().run("examples", scratch)
    with Up(Path(scratch, "data"), "--workers", 1) as running, running.gateway() as api:
        measure(Path(scratch), running, api)
