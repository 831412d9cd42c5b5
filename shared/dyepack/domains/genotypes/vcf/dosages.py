"""VCFs whose genotypes are not pairs of alleles: haploid, polyploid, or dosages with no calls."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.cells import CellBlock
from dyepack.domains.genotypes.parsing.numerals import nearest_genotype, parse_numbers
from dyepack.domains.genotypes.vcf.samples import fields_of
from dyepack.files.text import TextFile
from dyepack.states import MISSING

DOSAGE_KEYS = ("DS", "GP", "HDS", "AP1", "AP2")
MOST_PLOIDY = 12

_FORMAT, _FIRST_SAMPLE = 8, 9
_CALLED = re.compile(r"[/|]?\d+(?:[/|]\d+)*")
_DIPLOID = re.compile(rb"\s\d[/|]\d[\s:]")
_ROWS_TO_STUDY = _CELLS_TO_STUDY = 200


class CellDosage(NamedTuple):
    """The dosages and genotype probabilities in one sample's cell."""

    whole: float | None  # how many ALT alleles the sample is expected to have
    haplotypes: list[float]
    chances: list[float]  # of each genotype


@lru_cache(1 << 16)
def parse_cell_dosage(keys: str, cell: str) -> CellDosage:
    """Parse a cell's DS, GP and haplotype dosages. It is cached, since most cells repeat."""
    fields = fields_of(keys, cell)
    haplotypes = parse_numbers(fields.get("HDS", f"{fields.get('AP1')},{fields.get('AP2')}"))
    chances, stated = parse_numbers(fields.get("GP", "")), parse_numbers(fields.get("DS", ""))
    whole = sum(haplotypes) if haplotypes else None
    if stated:
        whole = stated[0] if max(stated[1:], default=0) < 0.5 else None
    elif len(chances) > 2 and 0.9 < sum(chances) < 1.1:
        whole = sum(copies * chance for copies, chance in enumerate(chances))
    return CellDosage(whole, haplotypes, chances)


def detect_ploidy(text: TextFile, rows: Iterable[list[bytes]]) -> tuple[int, bool]:
    """Return a VCF's ploidy, and whether it has dosages but no calls, from its first `rows`."""
    ploidies: Counter[int] = Counter()
    dosages = []
    for row, _ in zip(rows, range(_ROWS_TO_STUDY), strict=False):
        keys = row[_FORMAT].decode("latin-1") if len(row) > _FORMAT else ""
        for cell in (cell.decode("latin-1") for cell in row[_FIRST_SAMPLE:][:_CELLS_TO_STUDY]):
            if _CALLED.fullmatch(genotype := fields_of(keys, cell).get("GT", "")):
                ploidies[len(re.findall(r"\d+", genotype))] += 1
            elif (dosage := parse_cell_dosage(keys, cell).whole) is not None:
                dosages.append(dosage)
        if 2 in ploidies:
            return 2, False
    ploidy = max(ploidies, key=ploidies.__getitem__, default=0)
    # A file may start with its mitochondrion, or with rows that were only imputed.
    is_plain = not (ploidy or dosages) or ploidy > MOST_PLOIDY
    if is_plain or (ploidy < 2 and any(map(_DIPLOID.search, text.blocks()))):
        return 2, False
    if ploidy:
        return ploidy, False
    return min(max(2 * int(np.ceil((max(dosages) - 0.1) / 2)), 2), MOST_PLOIDY), True


def read_copies(cells: CellBlock, ploidy: int, dosages: bool) -> NDArray[np.int8]:
    """Count the first ALT allele in each sample's cell, as (rows, people), or give -1.

    The count is from GT, or is the rounded dosage if `dosages` is true. A call with another ALT
    gives -1.
    """
    copies = np.full((len(cells), cells.starts.shape[1] - _FIRST_SAMPLE), MISSING, np.int8)
    formats: dict[bytes, int] = {}
    kinds = cells.mapped(_FORMAT, lambda cell: formats.setdefault(cell, len(formats)))
    columns = list(range(_FIRST_SAMPLE, cells.starts.shape[1]))
    for format, kind in formats.items():
        keys = format.decode("latin-1").upper()
        if (rows := kinds == kind).any() and (dosages or keys.partition(":")[0] == "GT"):
            meaning = (
                partial(_copies_from_dosage, keys, ploidy)
                if dosages
                else partial(_copies_from_call, ploidy)
            )
            copies[rows] = cells.keep(rows).mapped(columns, meaning)
    return copies


def _copies_from_dosage(keys: str, ploidy: int, cell: bytes) -> int:
    """Round a cell's dosage to a count of ALT alleles, or give -1. `keys` is its FORMAT."""
    dosage = parse_cell_dosage(keys, cell.decode("latin-1")).whole
    return MISSING if dosage is None else nearest_genotype(dosage, ploidy)


def _copies_from_call(ploidy: int, cell: bytes) -> int:
    """Count the 1s in a cell's GT, or give -1 unless it has `ploidy` alleles, all 0 or 1."""
    alleles = re.split(rb"[/|]", cell.partition(b":")[0].lstrip(b"/|"))
    return (
        alleles.count(b"1") if len(alleles) == ploidy and set(alleles) <= {b"0", b"1"} else MISSING
    )
