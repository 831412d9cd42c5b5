"""Read a leak that is PLINK's .ped and .map, zipped together. A .tped is a table like any other."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyepack.domains.genotypes.numbers.values import with_allele_counts
from dyepack.domains.genotypes.parsing.bases import BASE_OF, UNKNOWN, Codes, call_of
from dyepack.domains.genotypes.parsing.calls import MOST_GENOTYPES, Calls, join_calls
from dyepack.domains.genotypes.parsing.cells import read_cells
from dyepack.domains.genotypes.parsing.names import read_ids, read_loci, read_numbered
from dyepack.domains.genotypes.parsing.species import recode_for_species
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.states import MISSING

_PERSON_COLUMNS = 6  # family, person, father, mother, sex and phenotype
_PERSON = re.compile(rb"(?:\S+\s+){4}(?:[012]|-9)\s+(?:[-\d.]+|NA)\s+[ACGTID0-4]+\s", re.I)
_BASE_OF = BASE_OF.copy()
_BASE_OF[list(b"1234")] = range(4)  # as --allele1234 writes them
_MAP_ROW = re.compile(rb"\s*\w+([ \t])\s*\S+\s+([-\d.eE]+\s+)?-?\d+\s*")


def is_ped(text: TextFile, numbers: bool = False) -> bool:
    """Tell whether a file is a .ped. Alleles may be digits only if `numbers` is set."""
    line = _first_line(text)
    if not _PERSON.match(line):
        return False
    alleles = b"".join(line.upper().split()[_PERSON_COLUMNS:])
    if numbers and set(alleles) <= set(b"ACGTID0N-1234"):
        return True
    return len(alleles) >= 8 and set(b"ACGT") <= set(alleles) <= set(b"ACGTID0N-")


def is_map(text: TextFile) -> bool:
    """Tell from its first line whether a file is a PLINK .map."""
    return bool(_MAP_ROW.fullmatch(_first_line(text)))


def _first_line(text: TextFile) -> bytes:
    return text.head.lstrip().partition(text.newline[-1:])[0]


def read_ped(ped: TextFile, map_file: TextFile) -> Calls:
    """Read the genotypes of a .ped, whose SNPs are listed in `map_file`."""
    points = join_calls(_map_blocks(map_file), map_file.name)
    people, names = [], []
    lines = (line for block in ped.blocks() for line in block.splitlines())
    for number, line in enumerate(lines, 1):
        if cells := line.split()[_PERSON_COLUMNS:]:
            people.append(_allele_letters(cells, len(points), f"{ped.name}, line {number}"))
            names.append(ped.decode(line.split(None, 2)[1]))
        if len(people) * len(points) > MOST_GENOTYPES:
            raise InputError(
                f"{ped.name} has more than the limit of {MOST_GENOTYPES:,} genotypes. Split it."
            )
    points, letters = replace(points, samples=tuple(names)), np.stack(people, axis=1)
    first, second = letters[::2], letters[1::2]
    used = bytes(np.flatnonzero(np.bincount(letters[:2000].ravel())).tolist())
    if used.strip(b"012"):
        return recode_for_species(replace(points, calls=call_of(_BASE_OF[first], _BASE_OF[second])))
    # The codes 1 and 2, or 0 and 1, do not say which allele is which.
    lower = ord("1" if b"2" in used else "0")
    copies = (first - lower + second - lower).astype(np.int8)
    copies[(first < lower) | (second < lower)] = MISSING
    return recode_for_species(with_allele_counts(points, copies, points.alleles))


def _map_blocks(text: TextFile) -> Iterator[Calls]:
    """Yield the variants of a .map, a block at a time, with no people."""
    line = _first_line(text)
    columns = len(line.split())
    for cells in read_cells(text, b"\t" if b"\t" in line else b" ", columns):
        ids, rows = read_ids(cells, 1), len(cells)
        yield Calls(
            calls=np.empty((rows, 0), np.uint8),
            alleles=np.full((rows, 2), UNKNOWN, np.uint8),
            loci=read_loci(cells, 0, columns - 1),
            writable=np.zeros(rows, bool),
            spans=cells.lines + cells.offset,
            id_keys=ids.keys,
            id_rows=ids.rows,
            numbered=read_numbered(cells, 0),
        )


def _allele_letters(cells: list[bytes], points: int, place: str) -> Codes:
    """Return one person's .ped cells as an array of letters, two for each of `points` SNPs.

    `place` names the line, for an error.
    """
    if len(cells) not in (points, 2 * points):
        raise InputError(
            f"{place}: the row has {len(cells):,} alleles, but the .map has {points:,} SNPs, which "
            f"need {2 * points:,}. Is it the right .map, and is the file whole?"
        )
    width = 2 * points // len(cells)  # a cell is one allele, or both
    letters = b"".join(cell if len(cell) == width else b"0" * width for cell in cells)
    return np.frombuffer(letters, np.uint8)
