"""Small VCFs cut from the shipped genotypes."""

import gzip
from functools import cache

from dyepack.data import CEU_VCF


@cache
def _rows():
    with gzip.open(CEU_VCF, "rt") as lines:
        return [line.rstrip("\n").split("\t") for line in lines if not line.startswith("##")]


def vcf(people, start=0, stop=1000):
    header, *rows = _rows()
    lines = ["\t".join(x[:9] + [x[9 + n] for n in people]) for x in [header, *rows[start:stop]]]
    return "\n".join(["##fileformat=VCFv4.2", *lines, ""]).encode()


def sample_name(person):
    return _rows()[0][9 + person]


def interleaved(*copies):
    """Seven rows from each copy in turn."""
    rows = zip(*(copy.splitlines(True) for copy in copies), strict=True)
    return b"".join(row[number // 7 % len(copies)] for number, row in enumerate(rows))
