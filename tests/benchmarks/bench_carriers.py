"""Pseudonyms and order: a large copy, a notebook among many recipients, and innocents.

python -m tests.benchmarks.bench_carriers [copy] [notebook] [innocents]
"""

import io
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas

from dyepack.carriers.order.detector import OrderDetector
from dyepack.carriers.pseudonyms.people import number_people
from dyepack.tracing.verdict import log10_threshold
from dyepack_client import Client
from tests.benchmarks.measuring import report, timed
from tests.dyepack.carriers.owners import detector_of, keys
from tests.dyepack.releases.memory import Memory
from tests.end_to_end.running import Up

EXACT = {"pseudonyms": True, "exact": True}
RNG = np.random.default_rng(0)


def table(rows, columns):
    values = {f"x{n}": RNG.normal(100, 15, rows).round(1) for n in range(columns - 1)}
    return pandas.DataFrame({"patient_id": np.arange(rows) + 1, **values}).to_csv(index=False)


def cpu(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def copy():
    for columns in (5, 20):
        data, memory = table(1_000_000, columns).encode(), Memory()
        dataset = memory.add(data, "a", rate=None, carriers=EXACT)
        ours = cpu(lambda: memory.copy(dataset, "a"))  # noqa: B023
        theirs = cpu(lambda: pandas.read_csv(io.BytesIO(data)).to_csv(index=False))  # noqa: B023
        what = f"a million rows of {columns} columns: a copy ÷ pandas reading and writing"
        report(what, ours / theirs, at_most=3, detail=f"{ours:.1f} s of CPU")


def notebook():
    """Ten rows of a copy, among as many other nine-digit numbers as a megabyte holds."""
    with tempfile.TemporaryDirectory() as scratch, Up(Path(scratch) / "data", "--workers", 2) as up:
        client = Client(up.url, up.api_key)
        dataset = client.register(table(500_000, 2).encode(), **EXACT).dataset
        client.submit_issuance(dataset, ["lab 0"]).wait()
        rows = client.download(dataset, "lab 0", Path(scratch) / "copy").read_text().split()[1:11]
        others = [" ".join(map(str, x)) for x in RNG.integers(10**8, 10**9, (9400, 10))]
        cells = [{"outputs": [{"text": text}]} for text in (others[:5000], rows, others[5000:])]
        leak = json.dumps({"cells": cells}, indent=1).encode()
        for process in up.processes():
            # The peak so far is the registration's.
            Path(f"/proc/{process.pid}/clear_refs").write_text("5")
        seconds = []
        for recipients in (100, 1000):
            client.submit_issuance(dataset, [f"lab {n}" for n in range(recipients)]).wait()
            taken, found = timed(lambda: client.trace(leak))
            assert found.accused == ["lab 0"], found
            seconds.append(taken)
        detail = f"{seconds[0]:.1f} s and {seconds[1]:.1f} s, for {len(leak):,} bytes"
        what = "a notebook, 500,000 people: 1,000 recipients ÷ 100"
        report(what, seconds[1] / seconds[0], at_most=10, detail=detail)
        statuses = (Path(f"/proc/{x.pid}/status").read_text() for x in up.processes())
        peak = max(int(status.split("VmHWM:")[1].split()[0]) for status in statuses)
        report("the largest process while tracing, MB", peak / 1000, at_most=1000)


def innocents(traces=400, recipients=10, bound=0.05):
    people = number_people([str(number) for number in RNG.choice(9 * 10**8, 10_000) + 10**8])
    flood = " ".join(map(str, RNG.integers(10**8, 10**9, 200_000)))
    probes = {
        "200,000 random numbers": detector_of(people, flood),
        "the 10,000 real ids": detector_of(people, " ".join(people.ids)),
        "15 rows in sorted order": OrderDetector.of(np.arange(15, dtype=np.uint64)),
        "5,000 rows in sorted order": OrderDetector.of(np.arange(5000, dtype=np.uint64)),
    }
    for leak, probe in probes.items():
        evidence = probe.evidence(keys(probe.carrier, traces * recipients)).reshape(traces, -1)
        named = evidence.max(axis=1) >= log10_threshold(recipients, bound)
        report(f"{leak}: % of {traces} traces that name anyone", 100 * named.mean(), at_most=5)


for part in (copy, notebook, innocents):
    if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
        part()
