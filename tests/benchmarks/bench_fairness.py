"""A small trace behind another tenant's long jobs, on two workers, against the same trace alone."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from dyepack_client import Client, File, Operator
from tests.benchmarks.measuring import report, timed
from tests.end_to_end.running import Cli, Up
from tests.servers import eventually

REPEATS = 5
LONG_JOBS = 6  # so that both workers stay busy throughout
LONG_ROWS = 400_000


def large_table(seed):
    values = np.random.default_rng(seed).normal(100, 15, (LONG_ROWS, 6)).round(2).tolist()
    rows = (f"P{seed}{n:07},{','.join(map(str, row))}\n" for n, row in enumerate(values))
    return File(f"large{seed}.csv", "".join(["patient_id,a,b,c,d,e,f\n", *rows]).encode())


def measure(folder):
    Cli().run("examples", folder)
    tables = [large_table(seed) for seed in range(LONG_JOBS)]
    with Up(folder / "data", "--workers", 2) as up:
        other_key = Operator(up.folder.path).create_tenant("other").api_key
        eventually(lambda: "standby ready" in up.folder.log("worker").read_text())
        with Client(up.url, up.api_key) as small, Client(up.url, other_key) as other:
            leak = small.issue(folder / "visits.csv", ["a", "b"], folder / "out")[0].path

            def trace():
                seconds, found = timed(lambda: small.trace(leak))
                assert found.accused == ["a"]
                return seconds

            idle = statistics.median([trace() for _ in range(4 + REPEATS)][4:])
            jobs = [other.submit_register(x, owner=x.name) for x in tables]
            eventually(lambda: [job.status() for job in jobs].count("running") == 2)
            time.sleep(0.5)
            first, *later = (trace() for _ in range(1 + REPEATS))
            statuses = [job.status() for job in jobs]
            assert "queued" in statuses, "The long jobs ended too soon. Raise LONG_ROWS."
            for job in jobs:
                job.cancel()
    detail = f"alone it takes {idle:.2f} s"
    what = "small trace behind long jobs"
    report(f"{what}: the first, times its idle time", first / idle, at_most=5, detail=detail)
    report(f"{what}: the slowest later one", max(later) / idle, at_most=5)
    report("tasks that the other tenant had running, on two workers", statuses.count("running"))


with tempfile.TemporaryDirectory() as scratch:
    measure(Path(scratch))
