"""Read a fileset's variants from a table that has no genotypes, such as a .bim."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dyepack.domains.genotypes.parsing.bases import BASE_OF, UNKNOWN, both_known
from dyepack.domains.genotypes.parsing.calls import Calls, join_calls
from dyepack.domains.genotypes.parsing.cells import CellBlock, Offsets
from dyepack.domains.genotypes.parsing.names import UNPLACED, read_ids, read_loci, read_numbered
from dyepack.domains.genotypes.parsing.species import recode_for_species
from dyepack.errors import InputError

_NO_ALLELE, _LONG = ord("."), 0
_BASE_OF_DIGIT = BASE_OF.copy()
_BASE_OF_DIGIT[list(b"1234")] = range(4)
_BASE_OF_CODE = np.full(256, UNKNOWN, np.uint8)
_BASE_OF_CODE[list(b"AB12")] = 0, 1, 0, 1


class VariantColumns(NamedTuple):
    """Which column of a list of variants holds each field."""

    chromosome: int
    position: int
    id: int
    first: int  # the allele that a state does not count: REF, or a .bim's last column
    second: int


@dataclass(frozen=True)
class VariantList:
    """Every variant of a fileset. The alleles of all but SNPs with up to two are UNKNOWN."""

    variants: Calls  # with no people
    allele_counts: Offsets
    coded: bool  # the alleles are 1 and 2, or A and B. The bases A and C stand in for them.


def read_variant_list(
    blocks: Iterable[CellBlock], columns: VariantColumns, name: str, head: bytes = b""
) -> VariantList:
    """Parse the rows of a list of variants, such as the .bim called `name`.

    `head` is the start of the file, which may list its chromosomes.
    """
    parts, counts, internal = [], [], []
    for cells in blocks:
        ids = read_ids(cells, columns.id)
        letters = cells.mapped([columns.first, columns.second], _allele_letter).astype(np.uint8)
        loci = read_loci(cells, columns.chromosome, columns.position)
        nobody = np.empty((len(cells), 0), np.uint8)
        calls = Calls(nobody, letters, loci, loci != UNPLACED, cells.lines, ids.keys, ids.rows)
        parts.append(replace(calls, numbered=read_numbered(cells, columns.chromosome)))
        counts.append(cells.mapped(columns.second, lambda cell: cell.count(b",") + 2))
        internal.append(ids.internal)
    if not parts:
        raise InputError(f"{name} lists no variants. Was it saved or downloaded in full?")
    variants = recode_for_species(join_calls(parts, name), head)
    letters, hidden = variants.alleles, np.concatenate(internal)
    seen = np.bincount(letters.ravel(), minlength=256)
    coded = bool(seen[list(b"B12")].sum() > 2 * seen[list(b"CGT34")].sum())
    alleles = (_BASE_OF_CODE if coded else _BASE_OF_DIGIT)[letters]
    alleles[((alleles == UNKNOWN) & (letters != _NO_ALLELE)).any(axis=1)] = UNKNOWN
    alleles[alleles[:, 0] == alleles[:, 1], 1] = UNKNOWN
    # A vendor's own id marks out a medical test only where most variants have a public one.
    writable = (
        variants.writable & both_known(alleles) & ~(hidden & (2 * hidden.sum() < len(hidden)))
    )
    spans = np.arange(len(alleles))[:, None] + np.arange(2)
    variants = replace(variants, alleles=alleles, writable=writable, spans=spans)
    return VariantList(variants, np.concatenate(counts), coded)


def _allele_letter(cell: bytes) -> int:
    """Return an allele's one letter as a byte, or a code for no allele or a longer one."""
    cell = cell.upper().removesuffix(b",<NON_REF>").removesuffix(b",<*>")
    if cell in (b"0", b".", b"<NON_REF>", b"<*>"):
        return _NO_ALLELE
    return cell[0] if len(cell) == 1 else _LONG
