"""Write marks into a row of a VCF, in the file's own style.

A copy that was issued must be rendered the same for ever: a recipient who held two renderings
could compare them. What is written here may change only with a new version of the layout.
"""

import re
from dataclasses import dataclass, field
from functools import partial
from hashlib import blake2b
from typing import NamedTuple

from dyepack.domains.genotypes.parsing.cells import rewrite_line
from dyepack.domains.genotypes.parsing.numerals import nearest_genotype
from dyepack.domains.genotypes.parsing.previous_values import PreviousValues, reuse_values
from dyepack.domains.genotypes.vcf.dialects import rewrite_via_standard_fields
from dyepack.domains.genotypes.vcf.dosages import parse_cell_dosage
from dyepack.domains.genotypes.vcf.info import parse_info, rewrite_info, rewrite_quality
from dyepack.domains.genotypes.vcf.reading import FIRST_SAMPLE, FORMAT, INFO, QUAL
from dyepack.domains.genotypes.vcf.samples import Donors, fields_of, rewrite_sample
from dyepack.domains.genotypes.vcf.statistics import Formulas, RowStatistics, follow_formulas

_ALLELE = re.compile(r"\d+")
_TYPED = "TYPED_ONLY"
_ENOUGH_SAMPLES = 10


@dataclass(frozen=True)
class VcfStyle:
    """How a VCF writes things, learnt once at registration. Its field names are stored."""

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
        """Whether a marked cell depends on random choices, which a later release must repeat."""
        return bool(self.donors or self.alt_first or self.ploidy != 2)


class CallEdit(NamedTuple):
    """The new genotype for one person in a row."""

    person: int
    alt_copies: int
    alt_first: int  # if it is a phased heterozygote
    previous: PreviousValues | None = None


def rewrite_row(style: VcfStyle, place: int, changes: list[CallEdit], line: bytes) -> bytes:
    """Return `line` with `changes` made, and its other fields and INFO updated to agree.

    `place` is unique to the row, and seeds its random choices.
    """
    change = partial(_rewrite_cells, style, place, changes)
    return rewrite_line(line, style.delimiter, style.columns, change)


def _rewrite_cells(style: VcfStyle, place: int, changes: list[CallEdit], cells: list[str]) -> None:
    """Do the work of `rewrite_row` on a line's cells, in place."""
    keys, info, before = cells[FORMAT], cells[INFO], cells[FIRST_SAMPLE:]
    # A row that was typed, not imputed, has whole dosages. A donor's fraction would stand out.
    typed = style.version > 1 and _is_typed(keys, info, before)
    donors = style.typed_donors if typed else style.donors
    for change in changes:
        column = FIRST_SAMPLE + style.first_person + change.person
        # The same for every recipient, so that two who share a mark cannot see it by comparing.
        dice = blake2b(f"{style.salt} {place} {change.person}".encode(), digest_size=8).digest()
        cell = _marked_cell(style, donors, keys, cells[column], change, dice)
        if change.previous:
            fields = reuse_values(change.previous, fields_of(keys, cells[column]))
            pairs = zip(keys.upper().split(":"), cell.split(":"), strict=False)
            cell = ":".join(fields.get(name, value) for name, value in pairs)
        cells[column] = cell
    if info != ".":
        after = cells[FIRST_SAMPLE:]
        if not style.dosages:
            cells[INFO] = rewrite_info(info, keys, before, after, style.frequency_format)
        if style.formulas:
            rows = (RowStatistics(keys, samples, style.ploidy) for samples in (before, after))
            cells[INFO] = follow_formulas(cells[INFO], info, style.formulas, *rows)
    if style.quality_follows:
        cells[QUAL] = rewrite_quality(cells[QUAL], keys, before[0], cells[FIRST_SAMPLE])


def _marked_cell(
    style: VcfStyle, donors: Donors, keys: str, cell: str, change: CallEdit, dice: bytes
) -> str:
    """Return one sample's cell with its new genotype, and with other fields to match.

    `keys` is its FORMAT, `donors` the real calls to borrow values from, and `dice` random bytes.
    """
    written, colon, rest = cell.partition(":")
    if style.dosages:
        copies = nearest_genotype(parse_cell_dosage(keys, cell).whole or 0, style.ploidy)
        written = "|".join("0" * (style.ploidy - copies) + "1" * copies)
    genotype = _new_genotype(style, written, change, dice)
    if not (colon or style.dosages):
        return genotype

    def rewrite(keys: str, cell: str) -> str:
        old, vary = written.count("1"), style.likelihoods_vary
        return rewrite_sample(keys, cell, old, donors, vary, dice[1:], style.ploidy)

    if style.version == 1:
        return rewrite(keys, f"{genotype}:{rest}")
    return rewrite_via_standard_fields(keys, cell, genotype, rewrite, style.no_local_alleles)


def _new_genotype(style: VcfStyle, written: str, change: CallEdit, dice: bytes) -> str:
    """Return the GT `written` with its new alleles, keeping its phase and separators.

    The random bytes `dice` choose their order where `change` does not.
    """
    copies, alleles = change.alt_copies, _ALLELE.findall(written)
    if len(alleles) != style.ploidy:
        raise ValueError("A mark was placed on a genotype of another ploidy than the file's.")
    phased = "|" in written[1:]
    if style.ploidy == 2:
        alt_first = change.alt_first if phased else dice[0] < style.alt_first
        first = copies // 2 if copies != 1 else int(alt_first)
        alleles = [str(first), str(copies - first)]
    else:
        gained = copies - alleles.count("1")
        places = [at for at, allele in enumerate(alleles) if allele == "01"[gained < 0]]
        for turn in range(abs(gained)):
            alleles[places[(dice[0] + turn) % len(places)]] = "01"[gained > 0]
        alleles = alleles if phased else sorted(alleles, reverse=style.descending)
    return _ALLELE.sub(lambda _: alleles.pop(0), written)


def _is_typed(keys: str, info: str, samples: list[str]) -> bool:
    """Tell whether a row of an imputed file was genotyped directly, so that dosages are whole."""
    if "DS" not in keys.upper().split(":"):
        return False
    if len(samples) < _ENOUGH_SAMPLES:
        return _TYPED in parse_info(info)
    dosages = (parse_cell_dosage(keys, cell).whole for cell in samples)
    return all(dosage is None or dosage.is_integer() for dosage in dosages)
