"""What the marks cost a study, and what a study's own steps cost a trace.

It takes the 503 people from DYEPACK_CORPUS, or else the 99 that are shipped, and needs plink2.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from dyepack import Fingerprinter
from dyepack.data import CEU_VCF
from dyepack.domains.contract import Request
from dyepack.domains.genotypes.arrays import read_genotypes
from dyepack.domains.registry import Leak
from dyepack.domains.stored import load_layout
from dyepack.files.sources import Source
from dyepack.releases.registration import register
from dyepack.schemes.settings import Settings
from dyepack.states import Marks
from tests.benchmarks.measuring import report

KEY = b"a key for the benchmark"
RECIPIENTS, LEAKER = 1000, 7
COMPONENTS, TRAITS, CAUSES, HERITABILITY = 10, 100, 3, 0.25
SIGNIFICANT = 29.72  # the chi-squared of p = 5e-8
QUALITY = "--maf 0.05 --geno 0.02 --hwe 1e-6"
EXPORTS = {
    "--export A": "raw",
    "--export Av": "traw",
    "--export oxford": "gen",
    f"{QUALITY} --export A": "raw",
    f"{QUALITY} --extract plink2.prune.in --export A": "raw",
}


def main():
    path = Path(os.environ.get("DYEPACK_CORPUS", ""), "genotypes", "eur503_chr20.vcf.gz")
    source = Source.from_path(path if path.exists() else CEU_VCF)
    made = register(Request(source, KEY), Settings())
    layout, copies = load_layout(made.layout), Fingerprinter.from_bytes(made.plan, KEY)
    marks = Marks.between(layout.points.original, copies.copy(LEAKER))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.vcf.gz")
        copy.write_bytes(b"".join(layout.render(source, marks)))
        before, after = (read_genotypes(file).states.astype(float) for file in (source, copy))
        detail = f"{len(marks):,} marks in {len(before)} people by {before.shape[1]:,} SNPs"
        report(
            "genotypes changed at default settings, in %",
            100 * np.mean(before != after),
            detail=detail,
        )
        frequencies(before, after)
        common = np.abs(before.mean(axis=0) - 1) <= 0.9
        before, after = standardised(before[:, common]), standardised(after[:, common])
        components(before, after)
        associations(before, after)
        exports(copy, layout, copies)


def standardised(genotypes):
    return (genotypes - genotypes.mean(axis=0)) / genotypes.std(axis=0)


def frequencies(before, after):
    shifts = 100 * np.abs(after.mean(axis=0) - before.mean(axis=0)) / 2
    report(
        "largest shift of an allele frequency, in points",
        shifts.max(),
        detail=f"mean {shifts.mean():.4f}",
    )


def components(before, after):
    ours, theirs = (np.linalg.eigh(x @ x.T)[1][:, -COMPONENTS:] for x in (before, after))
    least = np.abs((ours * theirs).sum(axis=0)).min()
    report(
        f"least correlation of {COMPONENTS} principal components, in %",
        100 * least,
        detail=f"{least:.6f}",
    )


def associations(before, after):
    """Traits are made from the true genotypes, and each common SNP gets a score test."""
    rng, people = np.random.default_rng(0), len(before)
    causes = rng.integers(before.shape[1], size=(TRAITS, CAUSES))
    inherited = standardised(before[:, causes].sum(axis=2)) * np.sqrt(HERITABILITY)
    traits = standardised(inherited + rng.normal(0, np.sqrt(1 - HERITABILITY), inherited.shape))
    ours, theirs = (traits.T @ x / np.sqrt(people) for x in (before, after))
    report(
        "largest change of an association's z",
        np.abs(theirs - ours).max(),
        detail=f"root mean square {np.std(theirs - ours):.4f}, {ours.size:,} tests",
    )
    hits, still = ours**2 > SIGNIFICANT, theirs**2 > SIGNIFICANT
    detail = f"of {hits.sum():,}: {(hits & ~still).sum()} lost, {(still & ~hits).sum()} gained"
    report("results at p < 5e-8 that are kept, in %", 100 * still[hits].mean(), detail=detail)


def exports(copy, layout, copies):
    def plink(flags):
        command = [
            "plink2",
            "--vcf",
            copy.name,
            "--threads",
            "1",
            "--memory",
            "1000",
            *flags.split(),
        ]
        subprocess.run(command, cwd=copy.parent, check=True, capture_output=True)

    plink(f"{QUALITY} --indep-pairwise 50 5 0.2")
    for flags, extension in EXPORTS.items():
        plink(flags)
        found = Leak(Source.from_path(copy.with_name(f"plink2.{extension}"))).align(layout)
        accused = list(copies.trace(found.states, RECIPIENTS).accused)
        what = flags.replace(QUALITY, "quality control,").replace(
            "--extract plink2.prune.in", "pruning,"
        )
        report(
            f"convicted after {what}",
            accused == [LEAKER],
            at_least=1,
            detail=f"{found.points_matched:,} points matched",
        )


if __name__ == "__main__":
    main()
