"""One attribution among a million recipients: one worker against two, and what it takes in memory.

    python -m tests.benchmarks.bench_scale [--recipients N]

The files are one CEU person's first 1,000 SNPs at rate 0.1, and all 7,690 at the planner's rate.
The leak is two copies interleaved.

A job is timed from its submission until the waiting client has the verdict. A worker keeps
recipients' bits for some seconds, so a first trace, after a pause, and a repeat are timed apart.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from dyepack_state.access.tenants import create_tenant
from dyepack_state.jobs.records import get_job
from dyepack_state.jobs.requests import ModelRequest
from dyepack_state.opening import open_store
from dyepack_state.settings import ServiceSettings
from tests.benchmarks.measuring import report, timed
from tests.dyepack_worker.genomes import interleaved, vcf
from tests.dyepack_worker.jobs import Client
from tests.servers import RedisServer, Worker, environment, eventually

FILES = ((1000, {"rate": 0.1}), (7690, {}))
FORGET_SECONDS = 13
TURNS = 5


def redis_bytes(store):
    """Memory in use, once what an ended job has freed is really gone."""
    eventually(lambda: not store.redis.info("memory")["lazyfree_pending_objects"])
    memory = store.redis.info("memory")
    return memory["used_memory"] - memory["mem_clients_normal"] - memory["mem_aof_buffer"]


def peak_megabytes(worker):
    """The main process and its pool together. The peak is known on Linux only."""
    main = psutil.Process(worker.process.pid)
    total = 0
    for process in (main, *main.children()):
        status = Path(f"/proc/{process.pid}/status")
        if status.exists():
            total += int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
        else:
            total += process.memory_info().rss
    return total / 1e6


def trace_seconds(client, leak, guilty):
    """The time of a trace after a pause and of a repeated one, then the ranking."""

    def trace(pause):
        time.sleep(pause)
        seconds, verdict = timed(lambda: client.trace(leak))
        assert verdict["accused"] and set(verdict["accused"]) <= set(guilty), verdict["accused"]
        return seconds, verdict["ranking"]

    for _ in range(3):
        _, ranking = trace(0)
    repeated = statistics.median(trace(0)[0] for _ in range(5))
    return trace(FORGET_SECONDS)[0], repeated, ranking


def one_worker_against_two(client, leak, guilty, second_worker):
    """The two take turns, so that a machine whose speed drifts favours neither."""
    turns = []
    for _ in range(TURNS):
        *one, ranking = trace_seconds(client, leak, guilty)
        with second_worker():
            *two, same_ranking = trace_seconds(client, leak, guilty)
        assert ranking == same_ranking
        turns.append((one, two))
    for which, (alone, paired) in zip(("first", "repeated"), np.median(turns, 0).T, strict=True):
        what = f"{which} trace: two workers, times as fast as one"
        report(what, alone / paired, at_least=1.6, detail=f"{alone:.3f} s, {paired:.3f} s")


def takeover_seconds(client, env, folder):
    """From killing a worker in mid-job until another has the job, with the default lease."""
    scripted = "tests.dyepack_worker.scripted_worker"
    with Worker(env, folder, module=scripted) as doomed:
        job = client.submit(ModelRequest(client.upload(b"x", f"await {folder}/never")))
        eventually(lambda: get_job(client.store, client.tenant, job).attempts == 1)
        with Worker(env, folder, module=scripted):
            doomed.kill()
            return timed(
                lambda: eventually(lambda: get_job(client.store, client.tenant, job).attempts == 2)
            )[0]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--recipients", type=int, default=1_000_000)
    count = parser.parse_known_args()[0].recipients
    names = [f"recipient-{number:07}" for number in range(count)]
    guilty = [names[count // 3], names[-1]]
    with ExitStack() as running:
        folder = running.enter_context(tempfile.TemporaryDirectory())
        env = environment(running.enter_context(RedisServer(folder)).url, folder)
        store = open_store(ServiceSettings.from_env(env))
        worker = running.enter_context(Worker(env, folder))
        for points, settings in FILES:
            print(f"{count:,} recipients of {points:,} SNPs:")
            client = Client(store, create_tenant(store, f"bench-{points}").id)
            panel = client.upload(vcf(range(1, 99), stop=points))
            model = client.result(ModelRequest(panel))["model"]
            registered = client.register(vcf([0], stop=points), model=model, settings=settings)
            dataset = registered["dataset"]

            before = redis_bytes(store)
            report(
                "issuing on one worker, seconds", timed(partial(client.issue, dataset, names))[0]
            )
            report("Redis bytes a recipient", (redis_bytes(store) - before) / count, at_most=300)
            leak = interleaved(*(client.copy(dataset, name) for name in guilty))
            one_worker_against_two(client, leak, guilty, lambda: Worker(env, folder))
        report(
            "peak memory of the worker that did it all, MB", peak_megabytes(worker), at_most=1000
        )
        worker.stop()
        takeover = takeover_seconds(client, env, folder)
        report("seconds until another worker has a killed worker's job", takeover, at_most=15)


if __name__ == "__main__":
    main()
