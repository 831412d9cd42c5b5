"""Leaks planted among real files and their history, and the speed of a scan of the clean files.

    python -m tests.benchmarks.bench_scans [--files 50000] [--datasets 100] [--recipients 1000]

The files are this Python's packages and the machine's own. It needs git, tar, Rscript, soffice
and Tesseract. The timed scans are run without Tesseract, so they list pictures as unread. The scan
for leaks reads them, and its time is shown too.
`--only leaks` and `--only speed` run one half. Times are by the clock, so run it on a quiet
machine with two cores or more. The processor's times, of all processes together, are shown too.
"""

import argparse
import csv
import gzip
import io
import os
import random
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

from dyepack_client import Client, File
from tests.benchmarks.measuring import peak_memory, report
from tests.dyepack.files.archives import tarred, zipped
from tests.dyepack.tabular.formats.embedded import forms
from tests.dyepack.tabular.formats.embedded.forms import FILES_INSIDE, FORMS, saved, staff
from tests.dyepack_client.scanning.test_listing import git
from tests.end_to_end.running import Cli, Up

ROOTS = (sys.prefix, sys.base_prefix, "/usr/lib", "/usr/share", "/usr/include")
LARGEST_FILE = 2 << 20
OWNERS = 10
TABLE_FORMS = {
    "csv.gz": lambda x: gzip.compress(x.to_csv(index=False).encode()),
    "headless.tsv": lambda x: x.to_csv(index=False, header=False, sep="\t"),
    "german.csv": lambda x: x.to_csv(index=False, sep=";", decimal=","),
    "jsonl": lambda x: x.to_json(orient="records", lines=True),
    "xlsx": lambda x: saved(x.to_excel),
    "parquet": lambda x: saved(x.to_parquet),
    "dta": lambda x: saved(x.rename(columns={"job role": "role"}).to_stata),
    "nested.zip": lambda x: zipped({"a.tar": tarred({"b.feather": saved(x.to_feather)})}),
    "log": lambda x: "".join(f"INFO saw {dict(row)}\nDEBUG idle\n" for row in x.to_dict("records")),
    **{name: FORMS[name] for name in ("wrapped print", "polars print", "notebook", "HTML")},
    **{name: FORMS[name] for name in ("Markdown", "CSV in code", "SQL", "pickle 5", "docx")},
    **{name: FORMS[name] for name in ("pptx", "packed pickle", "packed notebook")},
}


def gather(folder, count):
    """Copy real files into a folder, and return their bytes in all."""
    paths = set()
    for root in ROOTS:
        for parent, folders, names in os.walk(root):
            folders[:] = [x for x in folders if x not in ("__pycache__", ".git")]
            paths.update(Path(parent, x) for x in names if not x.startswith(".git"))
    paths, total, done = sorted(x for x in paths if "dyepack" not in x.name), 0, 0
    random.Random(0).shuffle(paths)
    for path in paths:
        with suppress(OSError):
            if not path.is_symlink() and 0 < (size := path.stat().st_size) <= LARGEST_FILE:
                (place := folder / path.relative_to("/")).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, place)
                total, done = total + size, done + 1
        if done == count:
            break
    return total


def issue(client, folder, datasets, recipients):
    """Fill the tenant, and return the datasets that will leak, by name."""
    Cli().run("examples", folder)
    (folder / "staff.csv").write_text(staff(2000).to_csv(index=False))
    (folder / "people.csv").write_text(staff(3000, seed=2).to_csv(index=False))
    options = {
        "staff.csv": {"rate": 0.1, "id_column": "employee_id"},
        "people.csv": {"pseudonyms": True, "exact": True, "id_column": "employee_id"},
        "cohort.vcf.gz": {"rate": 0.01},
        "walk.gpx": {"rate": 0.3},
    }
    names = [f"lab-{number}" for number in range(recipients)]
    made = {x: client.register(folder / x, owner=x, **own).dataset for x, own in options.items()}
    for dataset in made.values():
        client.issuances(dataset, names)
    for seed in range(len(made), datasets):
        table = File(f"{seed}.csv", staff(2000, seed).add_suffix(f"_{seed % OWNERS}"))
        other = client.register(table, owner=f"owner {seed % OWNERS}", rate=0.05, separate=True)
        client.issuances(other.dataset, names[seed % recipients :][:10])
    return made


def leaks_of(client, made, folder, recipients):
    """Yield each leak's name, bytes and recipient, and its rows as CSV if it is a table."""
    chosen, original = random.Random(1), staff(2000).to_csv(index=False)

    def copy(dataset):
        name = f"lab-{chosen.randrange(recipients)}"
        return name, client.download(made[dataset], name, folder / "copy").read_bytes()

    def rows(dataset, count):
        name, data = copy(dataset)
        frame = pd.read_csv(io.BytesIO(data)).sample(count, random_state=chosen.randrange(999))
        return name, frame.reset_index(drop=True)

    for form, write in TABLE_FORMS.items():
        name, frame = rows("staff.csv", 150)
        yield f"marks {form}", write(frame.drop(columns="employee_id")), name, frame
    for form in ("rds", "RData"):
        name, frame = rows("staff.csv", 150)
        yield f"marks {form}", forms.made_by_r("Rscript", frame, folder)[form], name, frame
    for form in ("notebook", "SQL", "pickle 5", "xlsx", "docx"):
        name, frame = rows("people.csv", 5)
        yield f"ids {form}", TABLE_FORMS[form](frame[["employee_id"]]), name, frame[["employee_id"]]
    for form, text in {"py": "EXCLUDE = {}\n", "md": "We dropped {} as outliers.\n"}.items():
        name, frame = rows("people.csv", 4)
        yield f"ids {form}", text.format(list(frame.employee_id)), name, frame[["employee_id"]]
    for form in ("picture", "picture in a notebook"):
        name, frame = rows("people.csv", 12)
        yield f"ids {form}", FILES_INSIDE[form](frame), name, frame
    five = ["hired", "income", "height", "balance", "bonus"]
    for form in ("headless.tsv", "Markdown", "log"):
        name, frame = rows("staff.csv", 10)
        yield f"ten rows {form}", TABLE_FORMS[form](frame[five]), name, frame[five]
    name, frame = rows("staff.csv", 150)
    yield "marks pdf", forms.printed_by_office("soffice", frame, folder), name, frame
    yield "original", original, None, None
    for dataset in ("cohort.vcf.gz", "walk.gpx", "walk.gpx"):
        name, data = copy(dataset)
        yield f"{name} {dataset}", data, name, None


def plant(repo, leaks):
    """Commit the files and leaks, then delete every second leak and change some files."""
    git(repo, "init")
    (repo / "work").mkdir()
    for name, data, *_ in leaks:
        (repo / "work" / name).write_bytes(data.encode() if isinstance(data, str) else data)
    for number in range(5):  # Other people's tables, with the same columns.
        (repo / f"others {number}.csv").write_text(staff(1000, 1000 + number).to_csv(index=False))
    git(repo, "-c", "core.compression=1", "add", "-f", ".")
    git(repo, "-c", "gc.auto=0", "commit", "-m", "Add everything")
    for name, *_ in leaks[::2]:
        (repo / "work" / name).unlink()
    for path in sorted(repo.rglob("*.py"))[::20]:
        path.write_bytes(path.read_bytes() + b"\n# changed\n")
    git(repo, "-c", "gc.auto=0", "commit", "-am", "Tidy up")


def measure_leaks(client, made, folder, repo, recipients):
    leaks = list(leaks_of(client, made, folder, recipients))
    plant(repo, leaks)
    start, scan = time.perf_counter(), client.scan(repo, people=folder / "found.csv")
    print(f"  The scan for leaks took {time.perf_counter() - start:.0f} s.")
    found = {
        finding.path.partition("!")[0].removeprefix("work/"): finding for finding in scan.findings
    }
    with (folder / "found.csv").open() as table:
        people = list(csv.DictReader(table))
    named = lost = innocent = right = listed = 0
    for name, _, recipient, frame in leaks:
        accused = found[name].accused if name in found else None
        innocent += len(set(accused or ()) - {recipient})
        named += bool(accused)
        if not accused and recipient:
            traced = client.trace(frame).accused if frame is not None else [recipient]
            lost += bool(traced)
            print(f"  {name}: {'not found' if accused is None else 'not named'}; as CSV: {traced}")
        if name.startswith("marks"):
            own = [x["id"] for x in people if x["found_in"].partition("!")[0] == f"work/{name}"]
            right += len(set(own) & set(frame.employee_id.astype(str)))
            listed += len(own)
            if len(own) != len(frame):
                print(f"  {name}: {len(own)} people are listed, of {len(frame)}")
    planted = {name for name, *_ in leaks}
    detail = f"among {scan.files:,} files; {named} named; {len(scan.skipped):,} files not cleared"
    report(f"leaks found, of {len(leaks)}", len(planted & set(found)), at_least=38, detail=detail)
    wrong = sorted(set(found) - planted)
    report("clean files that are findings", len(wrong), at_most=0, detail=" ".join(wrong))
    report("innocents named", innocent, at_most=0)
    report("names that a trace of the rows as CSV gives, and the scan does not", lost, at_most=0)
    report(
        "people listed for leaks of marks who are in them, in %", 100 * right / listed, at_least=99
    )


def timed(stack, work):
    """Return the seconds that some work takes, by the clock and of the processor."""

    def now():
        own = sum(sum(process.cpu_times()[:2]) for process in stack.processes())
        return time.perf_counter(), own + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = now()
    work()
    return [after - start for after, start in zip(now(), before, strict=True)]


def scan_times(stack, repo, dataset, count):
    """Time `count` scans of the clean files, after a new recipient has made them all new."""

    def scan(path):
        if subprocess.call(["dyepack", "scan", path], env=env, stdout=subprocess.DEVNULL) not in (
            0,
            4,
        ):
            sys.exit("The scan of the clean files failed, or found something.")

    env = os.environ | {"DYEPACK_URL": stack.url, "DYEPACK_API_KEY": stack.api_key}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    scan(__file__)  # The datasets are indexed once, and the kernels compiled.
    with Client(stack.url, stack.api_key) as client:
        client.issuances(dataset, f"newcomer {stack.process.pid}")
    return [timed(stack, lambda: scan(repo)) for _ in range(count)]


def ratio(what, one, other, **target):
    detail = f"{one[0]:.1f} s against {other[0]:.1f} s; processor {one[1]:.1f} and {other[1]:.1f} s"
    report(what, one[0] / other[0], detail=detail, **target)


def measure_speed(folder, size, dataset):
    def stack_of(workers):
        return Up(folder / "store", "--workers", workers, PATH=Path(sys.executable).parent)

    with stack_of(2) as stack:
        tar = timed(stack, lambda: subprocess.check_call(["tar", "czf", "t", "repo"], cwd=folder))
        first, second = scan_times(stack, folder / "repo", dataset, 2)
        ratio(f"scan of {size / 1e6:,.0f} clean MB ÷ tar czf", first, tar, at_most=2)
        ratio("second scan ÷ first", second, first, at_most=0.2)
        most = max(map(peak_memory, filter(psutil.Process.is_running, stack.processes())))
        report("most memory of a process, in GB", most / 1e9, at_most=2)
    with stack_of(1) as stack:
        [alone] = scan_times(stack, folder / "repo", dataset, 1)
        ratio("one worker ÷ two", alone, first, at_least=1.6)


def main(files, datasets, recipients, only, folder):
    size = gather(repo := folder / "repo", files)
    with Up(folder / "store") as stack, Client(stack.url, stack.api_key) as client:
        made = issue(client, folder / "data", datasets, recipients)
    if only != "leaks":
        measure_speed(folder, size, made["walk.gpx"])
    if only != "speed":
        with Up(folder / "store") as stack, Client(stack.url, stack.api_key) as client:
            measure_leaks(client, made, folder / "data", repo, recipients)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--files", type=int, default=50_000)
    parser.add_argument("--datasets", type=int, default=100)
    parser.add_argument("--recipients", type=int, default=1000)
    parser.add_argument("--only", choices=("leaks", "speed"))
    with tempfile.TemporaryDirectory() as scratch:
        main(**vars(parser.parse_args()), folder=Path(scratch))
