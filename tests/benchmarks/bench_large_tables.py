"""Tables of 50 million rows and 10 columns through the command line, beside DuckDB's rewrite.

It needs about 25 GB of disk. Cases may be given instead, such as 3000000.csv or 3000000.parquet.
The case `downloads` has four at once of a 119 MB table, and of a 1 MB gzip of 24 million rows.
Each step's processor time is that of the whole stack.
"""

import gzip
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.benchmarks.measuring import Meter, peak_memory, report
from tests.end_to_end.running import Up

TARGETS = {"first copy": 6, "further copy": 2}
GATEWAY_LIMIT = 2 << 30  # in deploy/kubernetes/gateway.yaml
ROWS = """
    select i + 1 as visit_id, 1000000 + hash(i, 1) % ({rows} // 5) as patient_id,
        date '2015-01-01' + (hash(i, 2) % 3650)::int as day,
        ['north', 'south', 'east', 'west'][1 + (hash(i, 3) % 4)::int] as site,
        ['F', 'M'][1 + (hash(patient_id) % 2)::int] as sex,
        round(50 + 25 * (random() + random()), 1) as weight,
        round(60 + 45 * (random() + random()), 1) as glucose,
        (90 + 35 * (random() + random()))::int as systolic,
        round(2 + 3 * (random() + random()), 2) as cholesterol,
        round(exp(4 + 2 * (random() + random())), 2) as cost
    from range({rows}) t(i)
"""


def duckdb(query, file):
    """Save a query's rows, in a process of its own, as dyepack's commands are."""
    sql = f"set enable_progress_bar = false; copy ({query}) to '{file}'"
    subprocess.run([sys.executable, "-c", f"import duckdb; duckdb.sql({sql!r})"], check=True)


def warm(up, folder):
    duckdb(ROWS.format(rows=2000), file := folder / "warm.csv")
    up.cli.run("issue", file, "--owner=warm", "--to=a", "--out", folder / "warm")
    up.cli.run("trace", folder / "warm/a/warm.csv")


def measure(folder, rows, format):
    file, out, leak = folder / f"visits.{format}", folder / "out", folder / "leak.csv"
    duckdb(ROWS.format(rows=rows), file)
    with Up(folder / "data") as up:
        meter = Meter(up)
        warm(up, folder)

        def baseline():
            meter.time("DuckDB", lambda: duckdb(f"from '{file}'", folder / f"x.{format}"))
            (folder / f"x.{format}").unlink()

        def issue(step, name, *options):
            shutil.rmtree(out, ignore_errors=True)
            meter.dyepack(step, "issue", file, f"--to={name}", "--out", out, *options)
            return out / name / file.name

        def trace(step, name, query):
            duckdb(query, leak)
            assert f"issued to {name}" in meter.dyepack(step, "trace", leak)

        baseline()
        issue("first copy", "a")
        issue("further copy", "b")
        copy = issue("further copy", "c")
        baseline()
        trace("trace of 1%", "c", f"from '{copy}' limit {rows // 100} offset {rows // 3}")
        assert "issued to c" in meter.dyepack("trace of a copy", "trace", copy)
        plain = meter.peak
        options = "--pseudonyms", "--shuffle", "--id-column=patient_id", "--owner=other"
        copy = issue("first copy with pseudonyms and shuffle", "d", *options)
        trace("trace of 20 shuffled rows", "d", f"from '{copy}' limit 20 offset {rows // 3}")

    print(f"{rows:,} rows as {format}, {file.stat().st_size / 1e6:,.0f} MB")
    for step, seconds in meter.seconds.items():
        detail = f"{seconds:.1f} s; processor {meter.processor[step]:.1f} s"
        target = TARGETS.get(step) if rows >= 50_000_000 else None
        ratio = seconds / meter.seconds["DuckDB"]
        report(f"{step}, over DuckDB's rewrite", ratio, at_most=target, detail=detail)
    report("peak memory of any process with marks alone, MB", plain / 1e6, at_most=2000)
    report("peak memory of any process, MB", meter.peak / 1e6, at_most=2000)


def downloads(folder):
    duckdb(ROWS.format(rows=1_950_000), held := folder / "held.csv")
    lines = (b"%d,%d\n" % (row % 200, row % 7) for row in range(1400))
    (packed := folder / "packed.csv.gz").write_bytes(
        gzip.compress(b"item,count\n" + b"".join(lines) * (24_000_000 // 1400))
    )
    for file, options in ((held, ()), (packed, ("--shuffle", "--exact"))):
        with Up(folder / f"data-{file.name}") as up:
            meter = Meter(up)

            def issue(name, file=file, options=options, meter=meter):
                arguments = file, f"--to={name}", "--out", folder / "out", *options
                meter.dyepack("issue", "issue", *arguments)

            issue("first")
            with ThreadPoolExecutor(4) as four:
                list(four.map(issue, "abcd"))
            gateway = up.child("gateway")
            peak = sum(map(peak_memory, (gateway, *gateway.children(recursive=True))))
        what = f"four downloads of {file.name}, {file.stat().st_size / 1e6:,.1f} MB"
        report(f"{what}: the gateway's peak, MB", peak / 1e6, at_most=GATEWAY_LIMIT // 10**6)
        report(f"{what}: any process's, MB", meter.peak / 1e6, at_most=2000)


for case in sys.argv[1:] or ["50000000.parquet", "50000000.csv", "downloads"]:
    count, _, ending = case.partition(".")
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), int(count), ending) if ending else downloads(Path(scratch))
