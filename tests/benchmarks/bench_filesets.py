"""A .bed of ten billion genotypes through the command line, beside plink2 --make-bed of it.

It needs about 13 GB of disk. Sizes may be given instead, such as 50000x20000, and a format after
them, such as 5000x20000.pgen. Each step's processor time is that of the whole stack.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.measuring import Meter, report
from tests.end_to_end.running import Up

MAKING = {
    "bed": ["--make-bed"],
    "pgen": ["--make-pgen"],
    "bgen": ["--export", "bgen-1.2", "bits=8"],
    "bcf": ["--export", "bcf"],
    "vcf.gz": ["--export", "vcf", "bgz"],
}
TARGETS = {"first copy": 15, "further copy": 3, "trace of a copy": 6, "trace of one person": 2}


def plink2(*arguments):
    subprocess.run(["plink2", "--silent", "--memory", "2000", *map(str, arguments)], check=True)


def measure(folder, people, variants, format):
    stem, out = folder / "cohort", folder / "out"
    plink2("--dummy", people, variants, "acgt", "--seed", 1, "--make-bed", "--out", stem)
    if format != "bed":
        plink2("--bfile", stem, *MAKING[format], "--out", stem)
    main = folder / f"cohort.{format}"
    reading = {"bed": ["--bfile"], "pgen": ["--pfile"], "bgen": ["--bgen"], "bcf": ["--bcf"]}

    def read(file):
        named = file.with_suffix("") if format in ("bed", "pgen") else file
        return [*reading.get(format, ["--vcf"]), named, *["ref-last"] * (format == "bgen")]

    with Up(folder / "data") as up:
        meter = Meter(up)
        up.cli.run("examples", folder / "warm")
        up.cli.run("issue", folder / "warm/cohort.vcf.gz", "--to=a", "--out", folder / "warm")
        up.cli.run("trace", folder / "warm/a/cohort.vcf.gz")

        def baseline():
            meter.time(
                "plink2", lambda: plink2(*read(main), *MAKING[format], "--out", folder / "x")
            )
            for made in folder.glob("x.*"):
                made.unlink()

        baseline()
        print(meter.dyepack("first copy", "issue", main, "--to=a", "--out", out))
        for name in "bc":
            shutil.rmtree(out)
            meter.dyepack("further copy", "issue", main, f"--to={name}", "--out", out)
        baseline()
        copy = out / "c" / main.name
        assert "issued to c" in meter.dyepack("trace of a copy", "trace", copy)

        (folder / "keep").write_text("#IID\nper1234\n")
        plink2(*read(copy), "--keep", folder / "keep", "--export", "vcf", "--out", folder / "one")
        leak = folder / "one.vcf"
        leak.write_bytes(leak.read_bytes().replace(b"per1234", b"someone"))
        assert "issued to c" in meter.dyepack("trace of one person", "trace", leak)
        stored = sum(x.stat().st_size for x in (folder / "data").rglob("*") if x.is_file())

    print(
        f"{people:,} people by {variants:,} variants, {main.stat().st_size / 1e6:,.0f} MB", end=""
    )
    print(f"; the data folder holds {stored / 1e6:,.0f} MB")
    for step in ("plink2", *TARGETS):
        ratio = meter.seconds[step] / meter.seconds["plink2"]
        detail = f"{meter.seconds[step]:.1f} s; processor {meter.processor[step]:.1f} s"
        is_judged = (people * variants, format) == (10**10, "bed")
        target = TARGETS.get(step) if is_judged else None
        report(f"{step}, over plink2 writing the same", ratio, at_most=target, detail=detail)
    report("peak memory of any process, MB", meter.peak / 1e6, at_most=2000)
    return meter.seconds


sizes, times = sys.argv[1:] or ["50000x20000", "50000x200000"], []
for size in sizes:
    shape, _, format = size.partition(".")
    with tempfile.TemporaryDirectory() as scratch:
        times.append(measure(Path(scratch), *map(int, shape.split("x")), format or "bed"))
for step in () if sys.argv[1:] else TARGETS:
    report(f"{step}: growth from {sizes[0]}", times[1][step] / times[0][step], at_most=12)
