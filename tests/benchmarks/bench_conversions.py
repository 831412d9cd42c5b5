"""A real cohort in each binary format: whether a copy is still traced after plink2 has had it.

It takes the 503 people of DYEPACK_CORPUS, or else the 99 that are shipped.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

from dyepack.data import CEU_VCF
from dyepack_client import Client
from tests.benchmarks.measuring import report
from tests.dyepack.domains.genotypes.filesets import tools
from tests.end_to_end.running import Up

EXPORTS = {"A": ".raw", "Av": ".traw", "oxford": ".gen"}


def cleaned(copy, out):
    """After the usual quality control, and pruning for linkage."""
    tools.plink2(copy, out, "--maf", 0.05, "--geno", 0.02, "--hwe", 1e-6, "--make-bed")
    bed = out.with_suffix(".bed")
    tools.plink2(bed, out, "--set-all-var-ids", "@:#:$r:$a", "--indep-pairwise", 200, 50, 0.2)
    kept = ("--set-all-var-ids", "@:#:$r:$a", "--extract", out.with_suffix(".prune.in"))
    tools.plink2(bed, out.with_name("pruned"), *kept, "--make-bed")
    return out.with_name("pruned.bed")


def leaks_of(copy, folder):
    yield "as issued", copy
    for other in (*tools.FORMATS, "vcf"):
        if copy.suffix != f".{other}":
            yield f"as {other}", tools.convert(copy, other, folder / other / "leak")
    for export, ending in EXPORTS.items():
        tools.plink2(copy, folder / export, "--export", export)
        yield f"--export {export}", folder / f"{export}{ending}"
    yield "after quality control", cleaned(copy, folder / "clean")


corpus = os.environ.get("DYEPACK_CORPUS")
vcf = Path(corpus, "genotypes/eur503_chr20.vcf.gz") if corpus else CEU_VCF
with (
    tempfile.TemporaryDirectory() as scratch,
    Up(Path(scratch, "data")) as up,
    Client(up.url, up.api_key) as client,
):
    for format in tools.FORMATS:
        folder = Path(scratch, format)
        original = tools.convert(vcf, format, folder / "cohort")
        copy = client.issue(original, ["a", "b", "c"], folder / "out", owner=format)[1]
        before, after = (tools.genotypes(main)[2] for main in (original, copy.path))
        detail = f"{copy.changed:,} marks in {before.size:,} genotypes"
        stray = abs(np.count_nonzero(before != after) - copy.changed)
        report(f"{format}: differences that are not marks", stray, at_most=0, detail=detail)
        said = [tools.plink2(x, folder / "checked", "--freq") for x in (original, copy.path)]
        report(f"{format}: new warnings of plink2", len(set(said[1]) - set(said[0])), at_most=0)
        for what, leak in leaks_of(copy.path, folder / "leaks"):
            found = client.trace(leak)
            report(f"{format} {what}: convicted", list(found.accused) == ["b"], at_least=1)
        client.erase(format)
        shutil.rmtree(folder)
