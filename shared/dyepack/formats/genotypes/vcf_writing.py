"""Write marks into a row of a VCF, in the file's own manner.

A copy that was issued must be rendered the same for ever: a recipient who held two renderings
could compare them. What is written here may change only with a new version of the layout.
"""

import re
from dataclasses import dataclass
from hashlib import blake2b

from dyepack.formats.genotypes.cells import split_line
from dyepack.formats.genotypes.vcf import FIRST_SAMPLE, FORMAT, INFO, QUAL
from dyepack.formats.genotypes.vcf_info import rewrite_info, rewrite_quality
from dyepack.formats.genotypes.vcf_samples import Donors, rewrite_sample

_DIPLOID = re.compile(r"([/|]?)(\d+)([/|])(\d+)")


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


def rewrite_row(manner: VcfManner, place: int, alt_copies: dict[int, int], line: bytes) -> bytes:
    """Give each of these people so many ALT alleles. `place` tells this row from all others."""
    row = line.decode("latin-1")
    content = row.rstrip("\r")
    cells = content.split(manner.delimiter)
    if len(cells) == manner.columns and " " not in row and '"' not in row:
        _rewrite_cells(manner, place, alt_copies, cells)
        return (manner.delimiter.join(cells) + row[len(content) :]).encode("latin-1")
    spans = split_line(line, manner.delimiter.encode(), manner.columns)
    cells = [row[start:stop] for start, stop in spans]
    _rewrite_cells(manner, place, alt_copies, cells)
    ends = [stop for _, stop in spans]
    gaps = (row[end:start] for end, (start, _) in zip([0, *ends], spans, strict=False))
    return ("".join(map(str.__add__, gaps, cells)) + row[ends[-1] :]).encode("latin-1")


def _rewrite_cells(
    manner: VcfManner, place: int, alt_copies: dict[int, int], cells: list[str]
) -> None:
    before = cells[FIRST_SAMPLE:]
    for person, copies in alt_copies.items():
        column = FIRST_SAMPLE + manner.first_person + person
        # The same for every recipient, so that two who share a mark cannot see it by comparing.
        dice = blake2b(f"{manner.salt} {place} {person}".encode(), digest_size=8).digest()
        old = _DIPLOID.match(cells[column])
        if old is None:
            raise ValueError("A mark was placed on a genotype that is not diploid.")
        old_copies = int(old[2]) + int(old[4])
        if copies == old_copies:
            continue
        alt_first = dice[0] < (128 if old[3] == "|" else manner.alt_first)
        first = copies // 2 if copies != 1 else int(alt_first)
        cell = f"{old[1]}{first}{old[3]}{copies - first}{cells[column][old.end() :]}"
        if ":" in cell:
            cell = rewrite_sample(cells[FORMAT], cell, old_copies, copies, manner.donors, dice[1:])
        cells[column] = cell
    if cells[INFO] != ".":
        after = cells[FIRST_SAMPLE:]
        cells[INFO] = rewrite_info(
            cells[INFO], cells[FORMAT], before, after, manner.frequency_format
        )
    if manner.quality_follows:
        cells[QUAL] = rewrite_quality(cells[QUAL], cells[FORMAT], before[0], cells[FIRST_SAMPLE])
