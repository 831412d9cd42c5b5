"""Sample files for the demo and the manual, cut from the shipped CEU genotypes."""

import gzip
import shutil
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dyepack.data import CEU_VCF
from dyepack.domains.genotypes.arrays import Genotypes, read_genotypes
from dyepack.domains.genotypes.vcf.reading import FIRST_SAMPLE


def write_examples(folder: Path) -> list[Path]:
    """Write one person as VCF and as 23andMe text, 98 others as a panel, and all as a cohort."""
    folder.mkdir(parents=True, exist_ok=True)
    names = ("me.vcf", "panel.vcf", "me-23andme.txt", "cohort.vcf.gz")
    me, panel, consumer, cohort = paths = [folder / name for name in names]
    mine, others = [], []
    for line in gzip.decompress(CEU_VCF.read_bytes()).splitlines():
        cells = line.split(b"\t", FIRST_SAMPLE + 1)
        mine.append(b"\t".join(cells[: FIRST_SAMPLE + 1]) + b"\n")
        others.append(b"\t".join(cells[:FIRST_SAMPLE] + cells[FIRST_SAMPLE + 1 :]) + b"\n")
    me.write_bytes(b"".join(mine))
    panel.write_bytes(b"".join(others))
    genotypes = read_genotypes(me)
    consumer.write_bytes(as_23andme(genotypes, genotypes.states[0]))
    shutil.copyfile(CEU_VCF, cohort)
    return paths


def as_23andme(points: Genotypes, states: ArrayLike) -> bytes:
    """Write one person's genotypes, `states`, at these SNPs as 23andMe's raw data."""
    lines = [
        "# Public genotypes from the 1000 Genomes Project, in the layout of 23andMe. Build 37.",
        "# rsid\tchromosome\tposition\tgenotype",
    ]
    for chromosome, position, name, ref, alt, state in _rows(points, states):
        genotype = "".join(sorted(ref * (2 - state) + alt * state)) if state >= 0 else "--"
        lines.append(f"{name}\t{chromosome}\t{position}\t{genotype}")
    return "\n".join([*lines, ""]).encode()


def as_vcf(points: Genotypes, states: ArrayLike) -> bytes:
    """Write one person's genotypes at these SNPs as an unphased VCF that names nobody."""
    lines = [
        "##fileformat=VCFv4.2",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tanonymous",
    ]
    for chromosome, position, name, ref, alt, state in _rows(points, states):
        genotype = ("0/0", "0/1", "1/1", "./.")[state]
        lines.append(f"{chromosome}\t{position}\t{name}\t{ref}\t{alt}\t.\t.\t.\tGT\t{genotype}")
    return "\n".join([*lines, ""]).encode()


def _rows(points: Genotypes, states: ArrayLike) -> zip:
    """Yield the chromosome, position, id, REF, ALT and genotype of each SNP in `points`."""
    names = [f"rs{number}" if number else "." for number in points.rsids.tolist()]
    places = (points.chromosomes.tolist(), points.positions.tolist())
    alleles = (points.ref.tolist(), points.alt.tolist())
    return zip(*places, names, *alleles, np.asarray(states).tolist(), strict=True)
