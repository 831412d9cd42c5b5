"""Reading and rendering genotypes, each beside a tool that does the same in the same run.

    DYEPACK_CORPUS=FOLDER python -m tests.benchmarks.bench_formats [--rows 600000]

The consumer file and its panel are the shipped CEU genotypes, tiled along 22 chromosomes under new
rsIDs until there are enough rows. Without the corpus, bcftools is compared on the CEU file.
"""

import argparse
import gzip
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from dyepack.data import CEU_VCF
from dyepack.domains.contract import ReadOptions, Request
from dyepack.domains.genotypes.arrays import read_genotypes
from dyepack.domains.registry import Leak, read_original, read_panel
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.releases.registration import register
from dyepack.releases.rendering import render_copy
from dyepack.schemes.settings import Settings
from dyepack.schemes.stored import load_plan
from tests.benchmarks.measuring import best_times, report

KEY = bytes(range(32))


def tile(folder, rows):
    """Write the first CEU person as a consumer file, and the others as a stored panel."""
    lines = gzip.decompress(CEU_VCF.read_bytes()).decode().splitlines()
    real = [line.split("\t", 10) for line in lines if not line.startswith("##")]
    header, real = real[0], real[1:]
    calls = ["".join(sorted(row[3 + int(allele)] for allele in row[9][::2])) for row in real]
    rests = ["\t".join([*row[3:9], row[10]]) for row in real]
    rsids = np.random.default_rng(0).choice(200_000_000, rows, replace=False) + 1
    consumer, panel = folder / f"{rows}.txt", folder / f"{rows}.vcf.gz"
    with consumer.open("w") as mine, gzip.open(panel, "wt", compresslevel=1) as others:
        mine.write("# 23andMe\n# rsid\tchromosome\tposition\tgenotype\n")
        others.write("##fileformat=VCFv4.2\n" + "\t".join([*header[:9], header[10]]) + "\n")
        each = -(-rows // 22)
        for row, rsid in enumerate(rsids.tolist()):
            place = f"{row // each + 1}\t{(row % each + 1) * (200_000_000 // each)}"
            mine.write(f"rs{rsid}\t{place}\t{calls[row % len(real)]}\n")
            others.write(f"{place}\trs{rsid}\t{rests[row % len(real)]}\n")
    return consumer, panel


def work(step, consumer, panel):
    """What a worker does for one job, in a process of its own. Prints its time and peak memory."""
    stored = panel.with_suffix(".panel")
    start = time.process_time()
    if step == "fit":
        stored.write_bytes(read_panel(Source.from_path(panel), ReadOptions()).record.to_bytes())
    else:
        from dyepack import Fingerprinter

        source = Source.from_path(consumer)
        request = Request(source, KEY, panel=Record.from_bytes(stored.read_bytes()))
        registered = register(request, Settings())
        del request
        consumer.with_suffix(".plan").write_bytes(registered.plan)
        consumer.with_suffix(".layout").write_bytes(registered.layout)
        layout = load_layout(registered.layout)
        copy = b"".join(render_copy(source, layout, load_plan(registered.plan), KEY, 7))
        leak = Leak(Source.from_bytes(copy)).align(layout).states
        assert list(Fingerprinter.from_bytes(registered.plan, KEY).trace(leak, 1000).accused) == [7]
    print(json.dumps([time.process_time() - start, peak_megabytes()]))


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_worker(step, files):
    command = [sys.executable, "-m", __spec__.name, "--work", step, *map(str, files)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def compare(what, ours, theirs, at_most=None, repeats=9):
    our_time, their_time = best_times((ours, theirs), repeats)
    detail = f"({our_time * 1000:,.1f} ms, {their_time * 1000:,.1f} ms)"
    report(what, our_time / their_time, at_most=at_most, detail=detail)


def reading(consumer, panel):
    import pandas

    source = Source.from_path(consumer)
    record = Record.from_bytes(panel.with_suffix(".panel").read_bytes())

    def with_pandas():
        pandas.read_csv(consumer, sep="\t", comment="#", header=None)

    compare(
        "reading ÷ pandas.read_csv", lambda: read_original(Request(source, KEY)), with_pandas, 2
    )
    compare(
        "reading, matching the panel and fitting the model ÷ pandas.read_csv",
        lambda: read_original(Request(source, KEY, panel=record)),
        with_pandas,
    )


def rendering(consumer):
    source, target = Source.from_path(consumer), consumer.with_suffix(".copy")
    layout = load_layout(consumer.with_suffix(".layout").read_bytes())
    plan = load_plan(consumer.with_suffix(".plan").read_bytes())

    def render():
        with target.open("wb") as copy:
            copy.writelines(render_copy(source, layout, plan, KEY, 8))

    def copy_bytes():
        with consumer.open("rb") as original, target.open("wb") as copy:
            shutil.copyfileobj(original, copy, 1 << 20)

    marks = len(plan.marks(KEY, 8))
    compare(f"rendering a copy with {marks:,} marks ÷ copying the file", render, copy_bytes, 3, 15)


def beside_bcftools():
    if not shutil.which("bcftools"):
        print("bcftools is not installed, so there is no comparison with it.")
        return
    corpus = os.environ.get("DYEPACK_CORPUS")
    path = Path(corpus, "genotypes", "eur503_chr20.vcf.gz") if corpus else CEU_VCF
    query = ["bcftools", "query", "-f", r"%CHROM\t%POS\t%ID\t%REF\t%ALT[\t%GT]\n", path]
    compare(
        f"genotypes of {path.name} ÷ bcftools query",
        lambda: read_genotypes(path),
        lambda: subprocess.run(query, check=True, stdout=subprocess.DEVNULL),
        1,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=600_000)
    parser.add_argument(
        "--no-growth", action="store_true", help="skip the run at ten times the rows"
    )
    parser.add_argument("--work", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        work(options.work[0], *map(Path, options.work[1:]))
        return
    print(f"A consumer file of {options.rows:,} rows, tiled from 7,690 real SNPs.")
    with tempfile.TemporaryDirectory() as folder:
        files = tile(Path(folder), options.rows)
        steps = {"fit": "reading the panel", "issue": "registering, issuing and tracing"}
        small = {step: in_worker(step, files) for step in steps}
        small["issue"] = in_worker("issue", files)  # again, so that compiling is not counted
        reading(*files)
        rendering(files[0])
        beside_bcftools()
        for step, (seconds, peak) in small.items():
            report(f"peak MB, {steps[step]}", peak, at_most=1000, detail=f"({seconds:.1f} s)")
        if options.no_growth:
            return
        files = tile(Path(folder), 10 * options.rows)
        for step, what in steps.items():
            seconds, peak = in_worker(step, files)
            detail = f"({seconds:.1f} s, {peak:,.0f} MB)"
            report(
                f"ten times the rows: time, {what}",
                seconds / small[step][0],
                at_most=12,
                detail=detail,
            )
            report(f"ten times the rows: memory, {what}", peak / small[step][1], at_most=12)


if __name__ == "__main__":
    main()
