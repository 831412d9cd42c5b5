"""Read a VCF, a block at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from dyepack.domains.genotypes.parsing.bases import (
    BASE_OF,
    NO_CALL,
    PHASED,
    UNKNOWN,
    Codes,
    call_of,
    calls_from_counts,
)
from dyepack.domains.genotypes.parsing.calls import Calls, join_calls
from dyepack.domains.genotypes.parsing.cells import CellBlock, cells_of, lines_of, read_cells
from dyepack.domains.genotypes.parsing.names import UNPLACED, read_ids, read_loci, read_numbered
from dyepack.domains.genotypes.parsing.species import recode_for_species
from dyepack.domains.genotypes.vcf.dosages import detect_ploidy, read_copies
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.states import MISSING

CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, FIRST_SAMPLE = range(10)
PLACEHOLDERS = (b"<NON_REF>", b"<*>", b"<X>")  # a gVCF's "any other allele"

_ENOUGH_OF_A_ROW = 20_000  # bytes
_COLUMNS = b"CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()
_HEADER = re.compile(
    rb'[ "]*#?CHROM"*(?= *([\t,;])|( ))[\t,; "]+POS[\t,; "]+ID[\t,; "]+REF\b', re.I
)
_ROW = re.compile(
    rb"[^\s#]\S*([\t ])\s*\d+\s+\S+\s+[ACGTN.]+(?:\s+\S+){4}\s+(?:GT|H?DS|GP)\S*\s+[\d./|]", re.I
)
_START = re.compile(rb'\s*"?##fileformat=VCF', re.I)
_RARE = re.compile(rb"AF=(?:0(?:\.0|\.00\d*)?|[\d.]+[eE]-0*(?:[3-9]|[1-9]\d))(?![\d.eE])")
_GENOTYPE = re.compile(rb"[/|]?(?:\d{1,9}|\.)(?:[/|](?:\d{1,9}|\.))*|")


@dataclass(frozen=True)
class VcfHeader:
    """A VCF's samples, delimiter and ploidy, and where its rows begin."""

    samples: tuple[str, ...]
    delimiter: bytes
    lines: int  # how many come before the first row
    version: str
    named: bool = True  # False if no #CHROM line comes before the rows
    ploidy: int = 2
    dosages: bool = False  # it has no calls, so they are read from its dosages

    @property
    def columns(self) -> int:
        """How many columns each row has, samples included."""
        return FIRST_SAMPLE + len(self.samples)


def is_vcf(text: TextFile) -> bool:
    """Tell from its first lines whether a file is a VCF, even one that has lost its header."""
    lines = text.head.splitlines()[:2000]
    return bool(_START.match(text.head)) or any(_HEADER.match(x) or _ROW.match(x) for x in lines)


def is_header(line: bytes) -> bool:
    """Tell whether a line is the #CHROM line."""
    return bool(_HEADER.match(line))


def read_header(text: TextFile) -> VcfHeader:
    """Read the #CHROM line. If it was stripped, the first row gives the number of samples."""
    stated = re.search(rb"##fileformat=VCFv(\d\.\d)", text.head, re.I)
    version = stated[1].decode() if stated else ""
    lines = lines_of(text)
    for number, line in enumerate(lines):
        if found := _HEADER.match(line):
            delimiter = found[1] or found[2]
            header = VcfHeader(
                _samples(text, number, line, delimiter), delimiter, number + 1, version
            )
            return _with_ploidy(header, text, lines)
        if found := _ROW.match(line):
            people = len(cells_of(line, found[1])) - FIRST_SAMPLE
            names = tuple(str(person + 1) for person in range(max(people, 1)))
            header = VcfHeader(names, found[1], number, version, named=False)
            return _with_ploidy(header, text, chain([line], lines))
    raise InputError(
        f"{text.name} has no genotypes: it has neither a #CHROM line nor a row with a GT field. "
        "Was the download cut short?"
    )


def _with_ploidy(header: VcfHeader, text: TextFile, lines: Iterable[bytes]) -> VcfHeader:
    """Add to `header` the ploidy that the rows in `lines` show, and whether they have calls."""
    rows = (cells_of(line[:_ENOUGH_OF_A_ROW], header.delimiter) for line in lines)
    ploidy, dosages = detect_ploidy(text, rows)
    return replace(header, ploidy=ploidy, dosages=dosages)


def _samples(text: TextFile, number: int, line: bytes, delimiter: bytes) -> tuple[str, ...]:
    """Return the sample names in a #CHROM line, refusing one with none or with wrong columns.

    `number` is the line's, from 0.
    """
    names = cells_of(line, delimiter)
    if len(names) <= FIRST_SAMPLE:
        raise InputError(
            f"{text.name} has no samples, and so no genotypes: its #CHROM line names no one. "
            "Give a VCF with a FORMAT column and at least one sample."
        )
    if [name.upper().lstrip(b"#") for name in names[:FIRST_SAMPLE]] != _COLUMNS:
        raise InputError(
            f"{text.name}, line {number + 1}: the columns of a VCF are "
            f"{b', '.join(_COLUMNS).decode()} and then the samples, in that order."
        )
    return tuple(text.decode(name) for name in names[FIRST_SAMPLE:])


def read_blocks(
    text: TextFile, header: VcfHeader, ragged: list[int] | None = None
) -> Iterator[tuple[CellBlock, Calls]]:
    """Yield the cells and the genotypes of a VCF, many rows at a time.

    If `ragged` is a list, bad lines are skipped and their numbers added to it.
    """
    for cells in read_cells(text, header.delimiter, header.columns, header.lines, ragged):
        for line in filter(_HEADER.match, cells.comments):
            if header.named and _samples(text, 0, line, header.delimiter) != header.samples:
                raise InputError(
                    f"{text.name} has a second #CHROM line with other samples. "
                    "Split it there into two files."
                )
        yield cells, _parse_block(cells, header)


def read_calls(text: TextFile, header: VcfHeader, ragged: list[int] | None = None) -> Calls:
    """Read all of a VCF's genotypes into memory. `ragged` collects skipped lines' numbers."""
    blocks = (calls for _, calls in read_blocks(text, header, ragged))
    return recode_for_species(join_calls(blocks, text.name), text.head)


def meta_lines(text: TextFile, header: VcfHeader) -> bytes:
    """Return all the lines above the first row, joined with line feeds."""
    return b"\n".join(islice(lines_of(text), header.lines))


def has_local_placeholder(cells: CellBlock) -> np.ndarray:
    """Flag the rows that have both local alleles (LAA) and more than one ALT, such as <*>."""
    local = cells.mapped(FORMAT, lambda keys: b"LAA" in keys.upper().split(b":")) > 0
    return (
        local & (cells.mapped(ALT, lambda alleles: b"," in alleles) > 0) if local.any() else local
    )


def said_to_be_rare(cells: CellBlock) -> np.ndarray:
    """Flag the rows whose INFO gives an allele frequency under 1%."""
    at = np.array([found.start() for found in _RARE.finditer(cells.block)], np.int64)
    rows = np.searchsorted(cells.starts[:, INFO], at, "right") - 1
    rare = np.zeros(len(cells), bool)
    rare[rows[(rows >= 0) & (at < cells.stops[rows, INFO])]] = True
    return rare


def _parse_block(cells: CellBlock, header: VcfHeader) -> Calls:
    """Parse one block of rows into genotypes, ids and loci."""
    loci, ids = read_loci(cells, CHROM, POS), read_ids(cells, ID)
    one_base = cells.stops[:, REF] == cells.starts[:, REF] + 1
    alternatives = cells.mapped(ALT, _alternatives)
    bases = np.empty((len(cells), 4), np.uint8)
    bases[:, 0] = BASE_OF[cells.data[cells.starts[:, REF]]]
    bases[:, 1:] = alternatives[:, None] >> np.array([0, 3, 6]) & 7
    has_genotypes = cells.load(cells.starts[:, FORMAT], "<u2") | 0x2020 == ord("g") | ord("t") << 8
    after = cells.starts[:, FORMAT] + 2
    has_genotypes &= (after == cells.stops[:, FORMAT]) | (cells.data[after] == ord(":"))
    bases[~(one_base & (has_genotypes | header.dosages)) | (alternatives & _NO_SNP > 0)] = UNKNOWN
    copies = None
    if header.ploidy == 2 and not header.dosages:
        calls = _as_bases(_allele_numbers(cells, has_genotypes), bases)
    else:
        copies = read_copies(cells, header.ploidy, header.dosages)
        calls = calls_from_counts(copies, bases, header.ploidy)
        copies[calls == NO_CALL] = MISSING
    alleles = bases[:, :2].copy()
    alleles[alleles[:, 0] == alleles[:, 1], 1] = UNKNOWN
    writable = (alternatives & _SEVERAL == 0) & (alleles != UNKNOWN).all(axis=1) & ~ids.internal
    writable &= loci != UNPLACED
    return Calls(
        *(calls, alleles, loci, writable, cells.lines + cells.offset, ids.keys, ids.rows),
        samples=header.samples if header.named else (),
        copies=None if header.ploidy == 2 else copies,
        ploidy=header.ploidy,
        numbered=read_numbered(cells, CHROM),
    )


_NO_SNP, _SEVERAL = 1 << 9, 1 << 10


def _alternatives(cell: bytes) -> int:
    """Pack the first three ALT alleles at three bits each, with the flags _NO_SNP and _SEVERAL."""
    alleles = cell.upper().split(b",")
    if alleles[-1] in (b".", *PLACEHOLDERS):
        alleles.pop()
    bases = [int(BASE_OF[allele[0]]) if len(allele) == 1 else UNKNOWN for allele in alleles]
    packed = sum(base << 3 * place for place, base in enumerate([*bases, *[UNKNOWN] * 3][:3]))
    return packed | _NO_SNP * (set(bases) == {UNKNOWN}) | _SEVERAL * (len(bases) > 1)


# A usual genotype is read from its four bytes, such as `0|1:`, two at a time. It is held like a
# call, but with allele numbers for bases.
_UNUSUAL, _WHOLE = 64, 128  # it needs `_GENOTYPE`; the first two bytes are all there is of it
_ENDS_GENOTYPE = np.isin(np.arange(256), list(b':\t\r\n ",;'))


def _byte_pair_tables() -> tuple[Codes, Codes]:
    """Build the lookup tables for the first and the last two bytes of a genotype like `0|1:`."""
    first, second = np.full((2, 256, 256), _UNUSUAL, np.uint8)  # by the later byte, the earlier
    for number, byte in enumerate(b"0123456789."):
        first[ord("/"), byte] = number << 2 if number < 4 else NO_CALL
        first[ord("|"), byte] = first[ord("/"), byte] | PHASED
        first[_ENDS_GENOTYPE, byte] = NO_CALL | _WHOLE
        second[_ENDS_GENOTYPE, byte] = number if number < 4 else NO_CALL
    return first.ravel(), second.ravel()


_FIRST_HALF, _SECOND_HALF = _byte_pair_tables()


def _allele_numbers(cells: CellBlock, has_genotypes: np.ndarray) -> Codes:
    """Parse every diploid GT in a block, as calls that hold allele numbers in place of bases."""
    starts = cells.starts[:, FIRST_SAMPLE:]
    lengths = cells.stops[:, FIRST_SAMPLE:] - starts
    longest, people = lengths.max(), starts.shape[1]
    if longest == lengths.min() == 3 and (starts[:, -1] - starts[:, 0] == 4 * people - 4).all():
        words = cells.load(starts[:, 0], f"V{4 * people}")  # bare genotypes: a row in one piece
    else:
        words = np.ascontiguousarray(cells.load(starts, "<u4"))
    halves = words.view("<u2").reshape(len(cells), 2 * people)
    first, second = halves[:, ::2], halves[:, 1::2]
    numbers = _FIRST_HALF.take(first) | _SECOND_HALF.take(second)
    if longest > 3:
        numbers[(lengths > 3) & (first >> 8 != ord(":")) & (second >> 8 != ord(":"))] = _UNUSUAL
    if numbers.max() >= _UNUSUAL:
        unusual = (numbers >> 6 == 1) & has_genotypes[:, None]
        for row, person in zip(*(index.tolist() for index in np.nonzero(unusual)), strict=True):
            numbers[row, person] = _unusual_genotype(cells, row, person)
    return numbers


def _unusual_genotype(cells: CellBlock, row: int, person: int) -> int:
    """Parse one GT that the lookup tables cannot, and refuse it if it is not allele numbers."""
    genotype = cells.text(row, FIRST_SAMPLE + person).partition(b":")[0]
    if not _GENOTYPE.fullmatch(genotype):
        raise cells.error(
            row,
            f"the genotype in column {FIRST_SAMPLE + person + 1} is not allele numbers, such as "
            "0/1. Mend it, or write ./. for no call.",
        )
    alleles = re.findall(rb"\d+|\.", genotype)
    if len(alleles) != 2 or b"." in alleles or max(map(int, alleles)) > 3:
        return NO_CALL
    return int(alleles[0]) << 2 | int(alleles[1]) | PHASED * (b"|" in genotype[1:])


def _as_bases(numbers: Codes, bases: Codes) -> Codes:
    """Turn calls of allele numbers into calls of bases, given each row's REF and ALT `bases`."""
    kinds, kind = np.unique(bases.view("<u4")[:, 0], return_inverse=True)
    alleles = kinds.view(np.uint8).reshape(-1, 4)
    genotypes = np.arange(NO_CALL + 1, dtype=np.uint8)
    first, second = alleles[:, genotypes >> 2 & 3], alleles[:, genotypes & 3]
    table = np.minimum(call_of(first, second) | genotypes & (PHASED | NO_CALL), NO_CALL)
    rows = (kind * (NO_CALL + 1)).astype(np.uint16)
    return table.ravel().take(rows[:, None] + np.minimum(numbers, NO_CALL))
