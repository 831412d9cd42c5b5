"""Clients submitting jobs to a loopback stack, beside a no-op Celery task on the same Redis.

    python -m tests.benchmarks.bench_load [--seconds 60] [--clients 32]

In both, each client sends one job, waits for its end, and sends the next. A dyepack job here is a
whole issuance of one new copy: HTTP, an API key, an Idempotency-Key, the audit log, a lease and an
encrypted result. The clients share the machine with the servers.
"""

import argparse
import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

import numpy as np
from celery import Celery

from tests.benchmarks.measuring import report
from tests.dyepack_gateway.stack import Stack, register
from tests.servers import Process

PROCESSES = 2

baseline = Celery("baseline")


@baseline.task(name="nothing")
def nothing():
    return None


class BaselineWorker(Process):
    def __init__(self, url, folder):
        command = [
            *(sys.executable, "-m", "celery", "--app", "tests.benchmarks.bench_load:baseline"),
            *("--broker", url, "--result-backend", url, "worker", "--concurrency", PROCESSES),
            *("--without-gossip", "--without-mingle", "--without-heartbeat"),
        ]
        super().__init__(command, folder / "baseline.log", dict(os.environ))

    def ready(self):
        return nothing.delay().get(timeout=60) is None


@dataclass
class Run:
    seconds: float = 0.0
    latencies: list = field(default_factory=list)
    errors: Counter = field(default_factory=Counter)

    @property
    def rate(self):
        return len(self.latencies) / self.seconds

    @property
    def p99(self):
        return p99(self.latencies)


def p99(seconds):
    return 1000 * np.percentile(seconds, 99)


def drive(jobs, seconds):
    """Repeat each of `jobs` in a thread of its own."""
    started = time.perf_counter()

    def repeat(job):
        own = Run()
        while (begun := time.perf_counter()) < started + seconds:
            try:
                job()
                own.latencies.append(time.perf_counter() - begun)
            except Exception as error:
                own.errors[repr(error)[:200]] += 1
        return own

    with ThreadPoolExecutor(len(jobs)) as pool:
        runs = list(pool.map(repeat, jobs))
    latencies = [latency for run in runs for latency in run.latencies]
    return Run(time.perf_counter() - started, latencies, sum((x.errors for x in runs), Counter()))


def issuances(stack, clients, seconds):
    accepted = []

    def issuer(client):
        def issue():
            name = uuid4().hex
            response = client.post(
                f"{dataset}/issuances",
                json={"recipients": [name]},
                headers={"Idempotency-Key": name},
            )
            accepted.append(response.elapsed.total_seconds())
            job = client.ended(response)
            assert job["status"] == "succeeded", job["error"]
            assert job["result"]["copies"][0]["recipient"] == name

        return issue

    with stack.worker(PROCESSES):
        owner = stack.client()
        dataset = register(owner, recipients=["first"])
        jobs = [issuer(stack.client(owner.key.tenant)) for _ in range(clients)]
        warming = drive(jobs, 2)
        accepted.clear()
        run = drive(jobs, seconds)
        run.errors += warming.errors
        if owner.ok("GET", dataset)["recipients"] != 1 + len(warming.latencies + run.latencies):
            run.errors["the dataset does not have one recipient for each job"] += 1
    return run, accepted


def no_ops(stack, clients, seconds):
    url = stack.redis.url.removesuffix("0") + "1"
    baseline.conf.update(broker_url=url, result_backend=url, broker_pool_limit=clients)
    baseline.set_default()
    with BaselineWorker(url, stack.folder):
        jobs = [lambda: nothing.delay().get(timeout=60)] * clients
        drive(jobs, 2)
        return drive(jobs, seconds)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--clients", type=int, default=32)
    asked = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Stack(Path(folder), "--processes", PROCESSES) as stack,
    ):
        ours, accepted = issuances(stack, asked.clients, asked.seconds)
        theirs = no_ops(stack, asked.clients, asked.seconds)
    errors = ours.errors + theirs.errors
    load = f"{asked.clients} clients for {asked.seconds:g} s"
    report(f"errors, {load}", errors.total(), at_most=0, detail=f"in {len(ours.latencies):,} jobs")
    report("issuance jobs a second", ours.rate)
    report(
        "no-op Celery tasks a second", theirs.rate, detail=f"{theirs.rate / ours.rate:.1f} times"
    )
    report("p99 from submission to result, ms", ours.p99)
    report("p99 of the no-op task, ms", theirs.p99, detail=f"{theirs.p99 / ours.p99:.2f} times")
    report("p99 from submission to 202, ms", p99(accepted))
    for error, count in errors.most_common(5):
        print(f"{count:,} × {error}")
    sys.exit(bool(errors))


if __name__ == "__main__":
    main()
