"""Genotypes with a column for each variant: PLINK's .raw, a data frame, or a bare matrix."""

import re
from dataclasses import dataclass, replace

import numpy as np

from dyepack.domains.genotypes.consumer.reading import parse_genotype
from dyepack.domains.genotypes.numbers import values as read
from dyepack.domains.genotypes.numbers.values import NO_VALUE, Line, TableHead
from dyepack.domains.genotypes.parsing.bases import NO_CALL, UNKNOWN
from dyepack.domains.genotypes.parsing.calls import MOST_GENOTYPES, Calls
from dyepack.domains.genotypes.parsing.cells import read_cells
from dyepack.errors import InputError
from dyepack.files.text import TextFile

_PLINK = [b"FID", b"IID", b"PAT", b"MAT", b"SEX", b"PHENOTYPE"]
_NAMES = (b"iid", b"sampleid", b"sample", b"id", b"eid", b"individual", b"person", b"")
_FEWEST_SUFFIXED = 10
_FEWEST_IN_A_MATRIX = 100  # variants; a table of fewer unnamed numbers could be anything


@dataclass(frozen=True)
class PersonRows:
    """The shape of a table that has a row for each person and a column for each variant."""

    head: TableHead
    skip: int
    columns: list[int]
    variants: Line  # their names; none in a bare matrix
    name: int | None
    as_bases: bool = False

    @property
    def format(self) -> str:
        """The format's name, for the user."""
        if not self.variants:
            return "a matrix of genotypes"
        return "a PLINK .raw" if self.head.rows[0][:6] == _PLINK else "a table of genotypes"

    @property
    def is_only_genotypes(self) -> bool:
        """Whether the table can be nothing but genotypes, with few other columns."""
        header = self.head.rows[0]
        others = len(header) - len(self.variants)
        return header[:6] == _PLINK or len(self.variants) >= max(10 * others, 20)

    def read(self, text: TextFile, ragged: list[int] | None) -> Calls:
        """Read the whole table's genotypes. `ragged` collects skipped lines' numbers."""
        parts: list[np.ndarray] = []
        names: list[str] = []
        count = len(self.head.rows[0])
        body = self.head.rows[1:] or self.head.rows
        value_of = read.choose_dosage_parser(row[at] for row in body for at in self.columns)
        for cells in read_cells(text, self.head.delimiter, count, self.skip, ragged):
            if self.as_bases:
                calls = cells.mapped(self.columns, parse_genotype)
                parts.append(np.where(calls < 0, NO_CALL, calls).astype(np.uint8))
            else:
                parts.append(read.round_dosages(cells.mapped(self.columns, value_of)))
            if self.name is not None:
                names += map(text.decode, cells.texts(np.arange(len(cells)), self.name))
            if sum(part.size for part in parts) > MOST_GENOTYPES:
                raise InputError(
                    f"{text.name} has more than the limit of {MOST_GENOTYPES:,} genotypes. "
                    "Trace some of its rows."
                )
        table = np.concatenate(parts)
        if self.variants or self.name is not None or table.shape[1] > len(table):
            table = np.ascontiguousarray(table.T)
        points = replace(
            read.variants_from_names(self.variants or [b""] * len(table)), samples=tuple(names)
        )
        if self.as_bases:
            return replace(points, calls=table, alleles=np.full_like(points.alleles, UNKNOWN))
        return read.with_allele_counts(points, table, points.alleles)


def find_person_rows(head: TableHead) -> PersonRows | None:
    """Recognise a table whose column names are variants, or return None."""
    for header, rows, skip in (head.rows[0], head.rows[1:], 1), (head.above, head.rows, 0):
        # One column such as vitamin_A is no variant with its allele.
        suffixed = sum(map(read.has_allele_suffix, header[:200])) >= _FEWEST_SUFFIXED
        first = len(_PLINK) if header[:6] == _PLINK else len(header)
        columns = [
            at
            for at, name in enumerate(header)
            if at >= first
            or read.is_variant_name(name)
            or (suffixed and read.has_allele_suffix(name))
            if not name.endswith(b"_HET")
        ]
        cells = [row[at] for row in rows[:20] for at in columns[:200]]
        if not cells:
            continue
        names = [re.sub(rb"[^a-z]", b"", name.lower()) for name in header[:20]]
        name = next((names.index(known) for known in _NAMES if known in names), None)
        found = PersonRows(head, head.skip + skip, columns, [header[at] for at in columns], name)
        if sum(read.parse_dosage(cell) != NO_VALUE for cell in cells) > 0.9 * len(cells):
            return found
        if sum(0 <= parse_genotype(cell) < NO_CALL for cell in cells) > 0.5 * len(cells):
            return replace(found, as_bases=True)
    return None


def find_matrix(head: TableHead) -> PersonRows | None:
    """Return the shape of a matrix of genotypes with no variant names, or None if it is not one."""
    rows = head.rows[1:] or head.rows
    wide = len(rows[0]) >= _FEWEST_IN_A_MATRIX
    others = {
        at for row in rows[:20] for at, c in enumerate(row) if read.parse_dosage(c) == NO_VALUE
    }
    first = max(others, default=-1) + 1
    if wide and 1 in others:
        first = max(first, len(_PLINK))
    values = [read.parse_dosage(cell) for row in rows for cell in row[first : first + 500]]
    if first > len(_PLINK) * wide or not (wide or len(rows) >= _FEWEST_IN_A_MATRIX):
        return None
    titled = any(read.parse_dosage(cell) == NO_VALUE for cell in head.rows[0][first:])
    if not read.looks_like_genotypes(values) or (titled and not head.rows[0][-1].isdigit()):
        return None
    name = 1 if first == len(_PLINK) else None
    return PersonRows(head, head.skip + titled, list(range(first, len(rows[0]))), [], name)
