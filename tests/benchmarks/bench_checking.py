"""What the check of a trial copy adds to a registration, for a table and for a large fileset.

    python -m tests.benchmarks.bench_checking [--rows 1000000] [--fileset 20000x50000]

Both times are the processor's, from one registration with the planner's rate. The fileset needs
plink2. A first, small registration loads the libraries and the compiled kernels.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import pandas

from dyepack.domains.contract import Request
from dyepack.files.sources import Source
from dyepack.releases.checking import check
from dyepack.releases.options import StatedOptions
from dyepack.releases.registration import Registrar
from tests.benchmarks.bench_tables import KEY, write_table
from tests.benchmarks.measuring import report, timed
from tests.dyepack.domains.genotypes.filesets.tools import run, source_of

CARRIERS = {"marks": {}, "pseudonyms and shuffle": {"pseudonyms": True, "shuffle": True}}
WORKBOOK_ROWS = 20_000


def times_of(source, carriers):
    """Return the seconds of a registration without its check, and those of the check."""
    check_copies, spent = check.check_copies, []

    def timed_check(*arguments):
        spent.append(timed(lambda: check_copies(*arguments), time.process_time)[0])

    def register():
        Registrar(Request(source, KEY), StatedOptions(carriers=carriers)).register(None)

    with patch.object(check, "check_copies", timed_check):
        whole = timed(register, time.process_time)[0]
    return whole - sum(spent), sum(spent)


def measure(what, source):
    for name, carriers in CARRIERS.items():
        rest, checking = times_of(source, carriers)
        detail = f"{checking:.1f} s on top of {rest:.1f} s"
        report(f"{what}, {name}", checking / rest, at_most=0.5, detail=detail)


def main(rows, fileset, folder):
    write_table(table := folder / "table.csv", 2000)
    times_of(Source.from_path(table), CARRIERS["pseudonyms and shuffle"])
    write_table(table, rows)
    measure(f"CSV of {rows:,} rows", Source.from_path(table))
    frame = pandas.read_csv(table)
    frame.to_parquet(folder / "table.parquet")
    measure(f"Parquet of {rows:,} rows", Source.from_path(folder / "table.parquet"))
    few = min(WORKBOOK_ROWS, rows // 50)
    frame[:few].to_excel(folder / "table.xlsx", index=False)
    measure(f"workbook of {few:,} rows", Source.from_path(folder / "table.xlsx"))
    if shutil.which("plink2"):
        people, variants = fileset.split("x")
        made = ("--seed", 1, "--memory", 2000, "--make-bed", "--out", folder / "cohort")
        run("plink2", "--dummy", people, variants, "acgt", *made)
        measure(f".bed of {people} × {variants}", source_of(folder / "cohort.bed"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--fileset", default="20000x50000")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(arguments.rows, arguments.fileset, Path(scratch))
