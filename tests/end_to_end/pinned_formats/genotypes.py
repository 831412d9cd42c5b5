"""Parts of the shipped CEU sample in each format that copies are issued in."""

import gzip
from random import Random

from dyepack_client import File
from tests.dyepack.domains.genotypes import conversions, samples
from tests.dyepack.domains.genotypes.consumer.test_reading import report_row
from tests.dyepack.domains.genotypes.filesets import tools
from tests.end_to_end.pinned_formats.cases import (
    BOTH,
    CARRIERS,
    Case,
    delimited,
    with_carriers,
    zipped,
)

RATE = 0.04
# While the store is made, a cohort of more genotypes than this is read as a large one.
MOST_HELD_GENOTYPES = 4000


def cases(folder):
    yield from _one_person()
    yield from _cohorts(folder / "small", "cohort", people=20, variants=120)
    yield from _cohorts(folder / "large", "large", people=30, variants=150)


def _one_person():
    me, panel = samples.person(0, 300), conversions.keep_samples(samples.ceu(300), range(1, 31))
    rows, random = conversions.parse(me)[2], Random(0)
    alleles = [f"Allele{n} - {strand}" for strand in ("Top", "AB", "Plus") for n in (1, 2)]
    header = ["SNP Name", "Sample ID", *alleles, "Chr", "Position", "B Allele Freq", "X", "Y"]
    report = [["[Header]"], ["Num SNPs", "300"], ["[Data]"], header]
    report += [report_row(row, row[9].count("1"), random) for row in rows]
    for name, file in {
        "person-vcf": File("me.vcf", me),
        "person-vcf-gzip": File("me.vcf.gz", gzip.compress(me, mtime=0)),
        "consumer-23andme": File("me.txt", conversions.to_23andme(me)),
        "consumer-ancestry-zip": File("me.zip", zipped({"dna.txt": conversions.to_ancestry(me)})),
        "consumer-myheritage": File("me.csv", conversions.to_myheritage(me)),
        "final-report": File("report.txt", delimited(report, "\t")),
    }.items():
        options = {"panel": panel, "rate": 0.15}
        yield Case(name, file, options)
        if name in ("person-vcf", "final-report"):
            yield Case(f"{name}-pseudonyms", file, options | {"pseudonyms": True})


def _cohorts(folder, prefix, people, variants):
    folder.mkdir()
    meta, header, rows = conversions.parse(samples.ceu(variants))
    plain = conversions.write(meta, header[: 9 + people], [x[: 9 + people] for x in rows])
    (folder / "plain.vcf").write_bytes(plain)
    vcf, packed = folder / "cohort.vcf", folder / "cohort.vcf.gz"
    tags = ("--", "-t", "AC,AN,AF")
    tools.run("bcftools", "+fill-tags", "--no-version", "-o", vcf, folder / "plain.vcf", *tags)
    tools.run("bcftools", "view", "--no-version", "-Oz", "-o", packed, vcf)
    files = {"vcf": vcf, "bgzf": packed}
    files |= {x: tools.convert(vcf, x, folder / x / "cohort") for x in tools.FORMATS}
    for name, path in files.items():
        is_varied = prefix == "cohort" and name == "vcf"
        yield from with_carriers(
            f"{prefix}-{name}", path, CARRIERS if is_varied else BOTH, rate=RATE
        )
    if prefix == "large":
        return
    (deep := folder / "deep.vcf").write_bytes(_with_depths(plain))
    yield from with_carriers("cohort-vcf-depths-dosages", deep, ["all"], rate=RATE)
    tools.plink2(deep, folder / "dosages" / "cohort", "dosage=DS", "--make-pgen", "vzs")
    dosages = folder / "dosages" / "cohort.pgen"
    yield from with_carriers("cohort-pgen-dosages-zstd", dosages, ["all"], rate=RATE)
    for version in ("1.1", "1.3"):
        stem = folder / version / "cohort"
        tools.plink2(vcf, stem, "--export", f"bgen-{version}", "ref-first")
        yield from with_carriers(
            f"cohort-bgen-{version}", stem.with_suffix(".bgen"), ["all"], rate=RATE
        )


def _with_depths(vcf):
    """Made-up read depths, likelihoods and dosages, which must agree with a marked call."""
    meta, header, rows = conversions.parse(vcf)
    draw = Random(0).random
    for row in rows:
        row[8] = "GT:AD:DP:PL:DS"
        for person, call in enumerate(row[9:], 9):
            copies, depth = call.count("1"), 20 + int(draw() * 20)
            alt = depth * copies // 2
            likelihoods = ",".join(str(abs(x - copies) * 3 * depth) for x in range(3))
            dosage = abs(copies - 0.05 * draw())
            row[person] = f"{call}:{depth - alt},{alt}:{depth}:{likelihoods}:{dosage:.3f}"
    fields = {"AD": "R,Type=Integer", "DP": "1,Type=Integer", "PL": "G,Type=Integer"}
    fields["DS"] = "A,Type=Float"
    declared = [f'##FORMAT=<ID={x},Number={y},Description="{x}">' for x, y in fields.items()]
    return conversions.write([*meta, *declared], header, rows)
