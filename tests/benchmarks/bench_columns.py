"""How the time to register, copy and trace a table of 60 rows grows with its columns.

    python -m tests.benchmarks.bench_columns [--columns 100 1000 10000] [--formats csv parquet]

Each time is the processor's. A BMI stands far from its height and weight, and must hold in a copy.
"""

import argparse
import tempfile
import time
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas

from dyepack.domains.stored import load_layout
from tests.benchmarks.bench_tables import copy, register, shuffle, trace
from tests.benchmarks.measuring import report, timed

ROWS = 60
STEPS = {"register": register, "copy": copy, "shuffle": shuffle, "trace": trace}


def write_table(path, columns):
    """Four in five columns are measurements, and the others are answers on a scale."""
    rng = np.random.default_rng(0)
    height, weight = rng.normal(170, 9, ROWS).round(1), rng.normal(78, 12, ROWS).round(1)
    cells = [
        (f"x{at}", rng.integers(1, 6, ROWS) if at % 5 == 4 else rng.normal(50, 10, ROWS).round(2))
        for at in range(columns)
    ]
    cells[0] = "record_id", rng.permutation(ROWS) + 1_000_000
    cells[columns // 3], cells[columns // 2] = ("height", height), ("weight", weight)
    cells[-1] = "bmi", (weight / (height / 100) ** 2).round(2)
    frame = pandas.DataFrame(dict(cells))
    (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(path, index=False)


def measured(path, columns):
    write_table(path, columns)
    times = {name: timed(partial(step, path), time.process_time)[0] for name, step in STEPS.items()}
    read = pandas.read_csv if path.suffix == ".csv" else pandas.read_parquet
    marked = read(path.with_suffix(".copy"))
    assert (marked.weight / (marked.height / 100) ** 2 - marked.bmi).abs().max() < 0.006
    edits = load_layout(path.with_suffix(".layout").read_bytes()).edits
    assert {edit.follows for edit in edits if edit.column == columns - 1} == {True}
    return times


def main(sizes, formats, folder):
    for format in formats:
        path = folder / f"table.{format}"
        measured(path, 100)  # A worker has its kernels and libraries loaded.
        found = {columns: measured(path, columns) for columns in sizes}
        for fewer, more in pairwise(sizes):
            for step in ("register", "copy", "trace"):
                before, after = found[fewer][step], found[more][step]
                report(
                    f"{format}: {step}, {more:,} columns ÷ {fewer:,}",
                    after / before,
                    at_most=1.2 * more / fewer,
                    detail=f"({after:.2f} s, {before:.2f} s)",
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("--formats", nargs="+", default=["csv", "parquet"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(given.columns, given.formats, Path(scratch))
