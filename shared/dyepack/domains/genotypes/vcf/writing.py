"""Write marks into a row of a VCF, in the file's own manner.

A copy that was issued must be rendered the same for ever: a recipient who held two renderings
could compare them. What is written here may change only with a new version of the layout.
"""

import re
from dataclasses import dataclass, field
from functools import partial
from hashlib import blake2b
from typing import NamedTuple

from dyepack.domains.genotypes.parsing.cells import rewrite_line
from dyepack.domains.genotypes.parsing.numerals import copies_of
from dyepack.domains.genotypes.parsing.precedents import Precedent, follow
from dyepack.domains.genotypes.vcf.dialects import in_own_terms
from dyepack.domains.genotypes.vcf.dosages import doses_in
from dyepack.domains.genotypes.vcf.info import info_of, rewrite_info, rewrite_quality
from dyepack.domains.genotypes.vcf.reading import FIRST_SAMPLE, FORMAT, INFO, QUAL
from dyepack.domains.genotypes.vcf.samples import Donors, fields_of, rewrite_sample
from dyepack.domains.genotypes.vcf.statistics import Formulas, Row, follow_formulas

_ALLELE = re.compile(r"\d+")
_TYPED = "TYPED_ONLY"
_ENOUGH_SAMPLES = 10


@dataclass(frozen=True)
class VcfManner:
    """How the file writes things, learnt once when it is registered."""

    delimiter: str
    columns: int
    first_person: int  # the sample that is the dataset's first person
    variants_only: bool
    salt: str  # secret, so that a leaker cannot tell which choices would be ours
    alt_first: int  # how many in 256 of the unphased heterozygotes are written 1/0
    frequency_format: str
    quality_follows: bool  # QUAL rises and falls with the one sample's likelihoods
    donors: Donors
    likelihoods_vary: bool  # few calls have the same ones, so an exact repeat would stand out
    # Version 1 leaves the fields of `dialects` and `statistics` as they are.
    version: int = 1
    ploidy: int = 2
    descending: bool = False  # an unphased polyploid is written 1/1/0/0
    dosages: bool = False  # the file has no calls
    no_local_alleles: str | None = None  # the LAA of a 0/0, if such calls mostly list none
    typed_donors: Donors = field(default_factory=dict)  # those whose dosage is whole
    formulas: Formulas = field(default_factory=dict)

    @property
    def has_choices(self) -> bool:
        """Whether the salt has a say in what a mark's cell holds."""
        return bool(self.donors or self.alt_first or self.ploidy != 2)


class Change(NamedTuple):
    person: int
    alt_copies: int
    alt_first: int  # if it is a phased heterozygote
    precedent: Precedent | None = None


def rewrite_row(manner: VcfManner, place: int, changes: list[Change], line: bytes) -> bytes:
    """`place` tells this row from all others."""
    change = partial(_rewrite_cells, manner, place, changes)
    return rewrite_line(line, manner.delimiter, manner.columns, change)


def _rewrite_cells(manner: VcfManner, place: int, changes: list[Change], cells: list[str]) -> None:
    keys, info, before = cells[FORMAT], cells[INFO], cells[FIRST_SAMPLE:]
    # A row that was typed, not imputed, has whole dosages. A donor's fraction would stand out.
    typed = manner.version > 1 and _is_typed(keys, info, before)
    donors = manner.typed_donors if typed else manner.donors
    for change in changes:
        column = FIRST_SAMPLE + manner.first_person + change.person
        # The same for every recipient, so that two who share a mark cannot see it by comparing.
        dice = blake2b(f"{manner.salt} {place} {change.person}".encode(), digest_size=8).digest()
        cell = _marked(manner, donors, keys, cells[column], change, dice)
        if change.precedent:
            fields = follow(change.precedent, fields_of(keys, cells[column]))
            pairs = zip(keys.upper().split(":"), cell.split(":"), strict=False)
            cell = ":".join(fields.get(name, value) for name, value in pairs)
        cells[column] = cell
    if info != ".":
        after = cells[FIRST_SAMPLE:]
        if not manner.dosages:
            cells[INFO] = rewrite_info(info, keys, before, after, manner.frequency_format)
        if manner.formulas:
            rows = (Row(keys, samples, manner.ploidy) for samples in (before, after))
            cells[INFO] = follow_formulas(cells[INFO], info, manner.formulas, *rows)
    if manner.quality_follows:
        cells[QUAL] = rewrite_quality(cells[QUAL], keys, before[0], cells[FIRST_SAMPLE])


def _marked(
    manner: VcfManner, donors: Donors, keys: str, cell: str, change: Change, dice: bytes
) -> str:
    written, colon, rest = cell.partition(":")
    if manner.dosages:
        copies = copies_of(doses_in(keys, cell).whole or 0, manner.ploidy)
        written = "|".join("0" * (manner.ploidy - copies) + "1" * copies)
    genotype = _genotype(manner, written, change, dice)
    if not (colon or manner.dosages):
        return genotype

    def rewrite(keys: str, cell: str) -> str:
        old, vary = written.count("1"), manner.likelihoods_vary
        return rewrite_sample(keys, cell, old, donors, vary, dice[1:], manner.ploidy)

    if manner.version == 1:
        return rewrite(keys, f"{genotype}:{rest}")
    return in_own_terms(keys, cell, genotype, rewrite, manner.no_local_alleles)


def _genotype(manner: VcfManner, written: str, change: Change, dice: bytes) -> str:
    copies, alleles = change.alt_copies, _ALLELE.findall(written)
    if len(alleles) != manner.ploidy:
        raise ValueError("A mark was placed on a genotype of another ploidy than the file's.")
    phased = "|" in written[1:]
    if manner.ploidy == 2:
        alt_first = change.alt_first if phased else dice[0] < manner.alt_first
        first = copies // 2 if copies != 1 else int(alt_first)
        alleles = [str(first), str(copies - first)]
    else:
        gained = copies - alleles.count("1")
        places = [at for at, allele in enumerate(alleles) if allele == "01"[gained < 0]]
        for turn in range(abs(gained)):
            alleles[places[(dice[0] + turn) % len(places)]] = "01"[gained > 0]
        alleles = alleles if phased else sorted(alleles, reverse=manner.descending)
    return _ALLELE.sub(lambda _: alleles.pop(0), written)


def _is_typed(keys: str, info: str, samples: list[str]) -> bool:
    if "DS" not in keys.upper().split(":"):
        return False
    if len(samples) < _ENOUGH_SAMPLES:
        return _TYPED in info_of(info)
    dosages = (doses_in(keys, cell).whole for cell in samples)
    return all(dosage is None or dosage.is_integer() for dosage in dosages)
