"""Registering, copying and tracing a table of 20 columns, beside `pandas.read_csv` of it.

    python -m tests.benchmarks.bench_tables [--rows 1000000]

Each step runs in a process of its own, as in a worker, and is timed by its CPU time.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas
import psutil

from dyepack import Fingerprinter
from dyepack.domains.contract import Request
from dyepack.domains.registry import Leak, tokens_of
from dyepack.domains.stored import load_layout
from dyepack.domains.tables.examples import visits
from dyepack.files.sources import Source
from dyepack.releases.options import StatedOptions
from dyepack.releases.registration import Registrar
from dyepack.releases.rendering import render_copy
from dyepack.schemes.stored import load_plan
from dyepack.tabular.formats.registry import open_table
from dyepack.tabular.table import Edits
from tests.benchmarks.measuring import peak_memory, report

KEY = bytes(range(32))
TARGETS = {"register": 6, "copy": 3, "trace": 5, "trace with no ids": None}


def write_table(path, rows):
    rng = np.random.default_rng(0)
    height, weight = rng.normal(170, 9, rows).round(1), rng.normal(78, 12, rows).round(1)
    pandas.DataFrame(
        {
            "record_id": rng.permutation(rows) + 1_000_000,
            "code": np.char.add("C", rng.integers(10**7, 10**8, rows).astype(str)),
            "seen": np.datetime64("2015-01-01") + rng.integers(0, 3650, rows),
            "sex": rng.choice(["F", "M"], rows),
            "region": rng.choice(["north", "south", "east", "west", "centre"], rows),
            "smoker": rng.choice(["yes", "no", ""], rows),
            "site": np.char.add("site ", rng.integers(0, 200, rows).astype(str)),
            "grade": rng.integers(1, 6, rows),
            "age": rng.integers(18, 90, rows),
            "height": height,
            "weight": weight,
            "bmi": (weight / (height / 100) ** 2).round(1),
            "systolic": rng.normal(125, 16, rows).round().astype(int),
            "income": rng.lognormal(10.3, 0.6, rows).round(2),
            "cost": rng.gamma(2, 400, rows).round(2),
            **{f"lab_{n}": rng.normal(50, 10, rows).round(n) for n in range(1, 6)},
        }
    ).to_csv(path, index=False)


def register(table):
    registrar = Registrar(Request(Source.from_path(table), KEY), StatedOptions())
    made = registrar.register(None)
    tokens_of(registrar.original.layout)
    table.with_suffix(".plan").write_bytes(made.plan)
    table.with_suffix(".layout").write_bytes(made.layout)


def copy(table):
    layout = load_layout(table.with_suffix(".layout").read_bytes())
    plan = load_plan(table.with_suffix(".plan").read_bytes())
    with table.with_suffix(".copy").open("wb") as file:
        file.writelines(render_copy(Source.from_path(table), layout, plan, KEY, 7))


def shuffle(table):
    copy = open_table(Source.from_path(table.with_suffix(".copy")))
    leak = b"".join(copy.write(Edits(order=np.random.default_rng(0).permutation(copy.rows))))
    table.with_suffix(".leak").write_bytes(leak)
    if table.suffix == ".csv":
        bare = (line.split(b",", 2)[2] for line in leak.splitlines(keepends=True))
        table.with_suffix(".bare").write_bytes(b"".join(bare))


def trace(table, suffix=".leak"):
    layout = load_layout(table.with_suffix(".layout").read_bytes())
    states = Leak(Source.from_path(table.with_suffix(suffix))).align(layout).states
    marks = Fingerprinter.from_bytes(table.with_suffix(".plan").read_bytes(), KEY)
    assert list(marks.trace(states, 1000).accused) == [7]


STEPS = {
    "pandas": pandas.read_csv,
    "register": register,
    "copy": copy,
    "shuffle": shuffle,
    "trace": trace,
    "trace with no ids": lambda table: trace(table, ".bare"),
}


def work(step, table):
    """A worker has its kernels and libraries loaded, so a small table goes first."""
    small = table.with_name("small.csv")
    small.write_text("".join(",".join(row) + "\n" for row in visits(600)))
    for warming in list(STEPS)[: list(STEPS).index(step) + 1]:
        STEPS[warming](small)
    start = time.process_time()
    STEPS[step](table)
    print(json.dumps([time.process_time() - start, peak_memory(psutil.Process())]))


def measured(folder, rows):
    table, found = folder / f"{rows}.csv", {}
    write_table(table, rows)
    for step in STEPS:
        command = [sys.executable, "-m", __spec__.name, "--work", step, str(table)]
        found[step] = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.work:
        return work(given.work[0], Path(given.work[1]))
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measured(Path(folder), rows) for rows in (given.rows // 10, given.rows))
    for step, target in TARGETS.items():
        (seconds, memory), theirs = large[step], large["pandas"][0]
        detail = f"({seconds:.1f} s, {theirs:.1f} s)"
        report(f"{step} ÷ pandas.read_csv", seconds / theirs, at_most=target, detail=detail)
        report("    peak memory, GB", memory / 1e9, at_most=2)
        report("    time ÷ that of a tenth of the rows", seconds / small[step][0], at_most=12)
        report("    memory ÷ that of a tenth of the rows", memory / small[step][1], at_most=12)


if __name__ == "__main__":
    main()
