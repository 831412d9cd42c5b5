"""Genotypes as numbers, with a row for each variant: .traw, .tped, .gen, .haps and the like."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from dyepack.domains.genotypes.numbers import values as read
from dyepack.domains.genotypes.numbers.values import NO_VALUE, ONE, Line, TableHead
from dyepack.domains.genotypes.parsing.bases import UNKNOWN
from dyepack.domains.genotypes.parsing.calls import Calls, join_calls
from dyepack.domains.genotypes.parsing.cells import CellBlock, read_cells, share_matching
from dyepack.domains.genotypes.parsing.long_form import PersonPivot
from dyepack.domains.genotypes.parsing.names import read_loci, read_numbered
from dyepack.files.text import TextFile

_CHROMOSOME = re.compile(rb"(?:chr)?(?:\d\d?|X|Y|XY|MT?|PAR\d?)|NC_\d+\.\d+", re.I)
_ALLELE = re.compile(rb"[ACGT]+(?:,[ACGT]+)*", re.I)
_NAME = re.compile(rb"(?:\[\d+\])?(.*?)(?:[:.](?:GT|DS))?")  # as bcftools and GATK write it
_IDS = (b"snp", b"rsid", b"snpid", b"snpname", b"markername", b"variantid")
_CHROMOSOMES = (b"chr", b"chrom", b"chromosome")
_POSITIONS = (b"pos", b"position", b"bp")
_NUMERIC = re.compile(rb"[-\d.]*")
_SAMPLES = (b"sample", b"sampleid", b"iid", b"indiv", b"individual")
_COUNTED = (b"counted", b"a1", b"ea", b"effectallele", b"alt")
_MOST_LEADING = 12  # columns that describe the variant
_FORMATS = {
    1: "a table of genotypes as numbers",
    2: "a table of alleles as numbers",
    3: "an Oxford .gen",
}


@dataclass(frozen=True)
class VariantRows:
    """The shape of a table of numbers that has a row for each variant."""

    head: TableHead
    header: Line
    skip: int
    id: int | None
    place: tuple[int, int] | None
    alleles: tuple[int | None, int | None]  # the second is the one that is counted
    values: range
    width: int  # columns for each person: a dosage, two alleles, or three probabilities
    from_one: bool  # the alleles are 1 and 2, and 0 is no call
    sample: int | None  # in long form

    @property
    def format(self) -> str:
        """The format's name, for the user."""
        return _FORMATS[self.width]

    @property
    def is_only_genotypes(self) -> bool:
        """Whether the table can be nothing but genotypes, with few other columns."""
        return self.values.stop == len(self.head.rows[0]) and self.values.start <= 9

    def read(self, text: TextFile, ragged: list[int] | None) -> Calls:
        """Read the whole table's genotypes. `ragged` collects skipped lines' numbers."""
        pivot, body = PersonPivot(text, self.sample), self.head.rows[1:] or self.head.rows
        shown = (row[at] for row in body for at in self.values)
        value_of = read.choose_dosage_parser(shown) if self.width == 1 else read.parse_dosage

        def blocks() -> Iterator[Calls]:
            count = len(self.head.rows[0])
            for cells in read_cells(text, self.head.delimiter, count, self.skip, ragged):
                cells = cells.keep(cells.mapped(self.values[-1], read.parse_dosage) != NO_VALUE)
                if len(cells):
                    pivot.see(cells)
                    yield self._parse_block(cells, value_of)

        calls = join_calls(blocks(), text.name)
        if self.header and self.width == 1 and self.sample is None:
            names = (_NAME.fullmatch(self.header[at]) for at in self.values)
            calls = replace(calls, samples=tuple(text.decode(n[1]) if n else "" for n in names))
        return pivot.by_person(calls)[0]

    def _parse_block(self, cells: CellBlock, value_of: Callable[[bytes], int]) -> Calls:
        """Parse one block of rows, reading each number with `value_of`."""
        rows = np.arange(len(cells))
        points = read.variants_from_names(
            [b""] * len(rows) if self.id is None else cells.texts(rows, self.id)
        )
        if self.place is not None:
            loci, numbered = read_loci(cells, *self.place), read_numbered(cells, self.place[0])
            points = replace(points, loci=loci, numbered=numbered)
        alleles = points.alleles
        if self.alleles != (None, None):
            alleles = np.full_like(alleles, UNKNOWN)
            for side, column in enumerate(self.alleles):
                if column is not None:
                    alleles[:, side] = cells.mapped(column, read.parse_base)
        values = cells.mapped(list(self.values), value_of).reshape(len(cells), -1, self.width)
        return read.with_allele_counts(points, read.round_dosages(self._dosages(values)), alleles)

    def _dosages(self, values: np.ndarray) -> np.ndarray:
        """Reduce each person's one, two or three values to a dosage, in thousandths."""
        if self.width == 3:
            dosages, known = values[..., 1] + 2 * values[..., 2], values.sum(axis=2) > 0.9 * ONE
            return np.where(known & (values.min(axis=2) >= 0), dosages, read.BLANK)
        values = values - ONE * self.from_one
        return np.where(values.min(axis=2) >= 0, values.sum(axis=2), read.BLANK)


def find_variant_rows(head: TableHead) -> VariantRows | None:
    """Recognise a table of genotypes as numbers with a row for each variant, or return None."""
    body = head.rows[1:] or head.rows
    columns = list(zip(*body, strict=True))
    values = _longest_run(
        [share_matching(lambda c: read.parse_dosage(c) != NO_VALUE, c) > 0.95 for c in columns]
    )
    if not 0 < values.start <= _MOST_LEADING or (len(values) < 3 and values.stop < len(columns)):
        return None
    titled = any(read.parse_dosage(head.rows[0][at]) == NO_VALUE for at in values)
    header = head.rows[0] if titled else head.above
    names = [re.sub(rb"\[\d+\]|[^a-z0-9]", b"", name.lower()) for name in header[: values.start]]
    leading = _LeadingColumns(columns[: values.start], names)
    ids, place, alleles = leading.ids, leading.place, leading.alleles
    numbers = np.array([[read.parse_dosage(row[at]) for at in values] for row in body])
    is_gt = any(read.is_pair_of_alleles(row[values.start]) for row in body)
    width, from_one = 1, False
    if not is_gt:
        width, from_one = _columns_per_person(numbers, bool(header), len(alleles), values.start)
    by_allele = is_gt or width > 1  # as opposed to one dosage for each person
    if not (ids or (place and (alleles or by_allele or b"pos" in names))):
        return None
    if not (by_allele or read.looks_like_genotypes(numbers.ravel().tolist())):
        return None
    is_one_person = len(values) == width
    samples = leading.sample_columns(guess=is_one_person)
    id_column = leading.id_column(guess=not samples)
    sample = samples[0] if samples and is_one_person else None
    counted = leading.other_and_counted(is_gt, by_allele)
    skip = head.skip + titled
    return VariantRows(
        head, header, skip, id_column, place, counted, values, width, from_one, sample
    )


class _LeadingColumns:
    """Works out what the columns before the numbers hold, from their `names` or their cells."""

    def __init__(self, columns: Sequence[Sequence[bytes]], names: Sequence[bytes]) -> None:
        self._columns, self._names, self._rows = columns, names, len(columns[0])
        self.ids = self._find(_IDS, read.is_variant_name, 0.3)
        self.place = self._chromosome_and_position()
        self.alleles = self._find((), _ALLELE.fullmatch, 0.7)[:2]
        known = (*self.ids, *(self.place or ()), *self.alleles)
        self._others = [at for at in range(len(columns)) if at not in known]
        self._texts = [
            at for at in self._others if share_matching(_NUMERIC.fullmatch, columns[at]) <= 0.5
        ]

    def _named(self, known: Sequence[bytes]) -> list[int]:
        """Return the indexes of the columns whose name is one of `known`."""
        return [at for at, name in enumerate(self._names) if name in known]

    def _find(
        self, known: Sequence[bytes], test: Callable[[bytes], object], least: float
    ) -> list[int]:
        """Return the indexes of the columns with a `known` name.

        If there are none, return those in which a share of at `least` of the cells pass `test`.
        """
        likely = (
            at for at, column in enumerate(self._columns) if share_matching(test, column) >= least
        )
        return self._named(known) or list(likely)

    def _distinct(self, *columns: int) -> int:
        """Count the different rows that these columns have."""
        return len(set(zip(*(self._columns[at] for at in columns), strict=True)))

    def _chromosome_and_position(self) -> tuple[int, int] | None:
        """Return the indexes of the chromosome and position columns, or None."""
        positions = self._find(_POSITIONS, lambda cell: cell.isdigit() and len(cell) > 2, 0.9)
        likely = [
            x for x in self._find(_CHROMOSOMES, _CHROMOSOME.fullmatch, 0.9) if x not in positions
        ]
        if not likely or not positions:
            return None
        chromosome = min(likely, key=lambda x: (set(self._columns[x]) == {b"0"}, self._distinct(x)))
        beside, last = chromosome + 1, positions[-1]
        # A start and an end go together. A person's number and a position do not.
        if beside in positions and self._distinct(beside, last) > min(
            map(self._distinct, (beside, last))
        ):
            return chromosome, beside
        return chromosome, last

    def sample_columns(self, guess: bool) -> list[int]:
        """Return the indexes of the columns whose header says that they name samples.

        With `guess`, if there is none and variants repeat, return those that could tell the repeats
        apart.
        """
        named = [at for at in self._named(_SAMPLES) if at in self._others]
        variant = (self.ids or self.place or [0])[-1]
        if named or not guess or not 2 * self._distinct(variant) <= self._rows > 3:
            return named
        numbered = (at for at in self._others if all(map(bytes.isdigit, self._columns[at])))
        varying = [at for at in self._texts if self._distinct(at) > 1]
        return varying or [at for at in numbered if self._distinct(at, variant) == self._rows]

    def id_column(self, guess: bool) -> int | None:
        """Return the column of ids with the most rsIDs. With `guess`, any unique text will do."""
        unique = [at for at in self._texts if guess and self._distinct(at) == self._rows]
        rsids = {x: sum(c[:2] == b"rs" for c in self._columns[x]) for x in self.ids or unique[:1]}
        return max(rsids, key=rsids.__getitem__, default=None)

    def other_and_counted(self, is_gt: bool, by_allele: bool) -> tuple[int | None, int | None]:
        """Return the column of the allele that the numbers do not count, and of the one they do.

        Either may be None. `is_gt` says that cells are like 0/1, and `by_allele` that a person has
        more than a single dosage.
        """
        counted = [at for at in self._named(_COUNTED) if at in self.alleles]
        if len(self.alleles) == 1 and (is_gt or b"ref" in self._names):
            counted = []
        elif not counted and self.alleles:
            # VCF and Oxford count the second allele. PLINK and BIMBAM count the first.
            counted = [self.alleles[-1 if by_allele else 0]]
        other = next((at for at in self.alleles if at not in counted[:1]), None)
        return other, counted[0] if counted else None


def _longest_run(flags: Sequence[bool]) -> range:
    """Return the indexes of the longest run of true flags, or of the last such run."""
    runs = [list(run) for flag, run in groupby(range(len(flags)), flags.__getitem__) if flag]
    best = max(reversed(runs), key=len, default=[])
    return range(best[0], best[-1] + 1) if best else range(0)


def _columns_per_person(
    numbers: np.ndarray, named: bool, alleles: int, before: int
) -> tuple[int, bool]:
    """Return how many columns each person takes, and whether alleles are coded as 1 and 2.

    `named` says that there is a header. `before` columns precede the numbers, and `alleles` of them
    hold alleles.
    """
    if numbers.shape[1] % 3 == 0 and alleles == 2 and numbers.max() <= ONE:
        sums = numbers.reshape(-1, 3).sum(axis=1)
        if sums.max() > 0 and np.mean((np.abs(sums - ONE) < 30) | (sums == 0)) > 0.95:
            return 3, False
    if numbers.shape[1] % 2 or named or (numbers[numbers > 0] % ONE).any():
        return 1, False
    first, second = numbers.reshape(-1, 2).T
    if before == 4 and not alleles and ((first == 0) == (second == 0)).all() and first.any():
        return 2, True
    is_haps = before == 5 and alleles == 2 and numbers.max() == ONE and numbers.size > 100
    return 2 if is_haps else 1, False
