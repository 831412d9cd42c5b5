"""Read a table with a row for each SNP: the files of consumer DNA tests, and PLINK's .tped."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Original, Request
from dyepack.domains.genotypes.consumer.columns import (
    CALL,
    GenotypeColumns,
    SnpColumns,
    is_genotype_heading,
)
from dyepack.domains.genotypes.consumer.layout import ConsumerLayout, ReportLayout
from dyepack.domains.genotypes.consumer.reports import ReportStyle, Signals, signal_donors
from dyepack.domains.genotypes.marks.marking import (
    PreparedGenotypes,
    choose_panel,
    describe_format,
    prepare_marking,
)
from dyepack.domains.genotypes.parsing import bases
from dyepack.domains.genotypes.parsing.bases import BASE_OF, NO_CALL, UNKNOWN, Codes
from dyepack.domains.genotypes.parsing.calls import Calls, join_calls
from dyepack.domains.genotypes.parsing.cells import MOST_RAGGED, CellBlock, Offsets, read_cells
from dyepack.domains.genotypes.parsing.long_form import PersonPivot
from dyepack.domains.genotypes.parsing.names import UNPLACED, read_ids, read_loci, read_numbered
from dyepack.domains.genotypes.parsing.species import recode_for_species
from dyepack.domains.genotypes.people.pedigrees import read_pedigree, stated_trios
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.randomness import Stream, derive_key

_NOT_A_CALL = -1
_TWO_BASES = re.compile(rb"([ACGT])[/|;: ]?([ACGT])", re.I)


def read_consumer_original(request: Request, text: TextFile, columns: SnpColumns) -> Original:
    """Read a consumer DNA file or an Illumina report for registration."""
    if len(columns.people) > 1:
        raise InputError(
            f"{text.name} has the genotypes of {len(columns.people):,} people. Such a table is "
            "read only as a leak. To issue copies, convert it to VCF."
        )
    donors: list[list[Signals]] = []

    def see(cells: CellBlock) -> None:
        donors[:] = donors or signal_donors(cells, columns.signals)

    calls, spans = read_table(text, columns, see=see)
    if columns.place is not None and (calls.loci == UNPLACED).all():
        chromosome, position = (column + 1 for column in columns.place)
        raise InputError(
            f"{text.name}: no row has a chromosome, in column {chromosome}, and a position, in "
            f"column {position}, that can be read, so none can be marked. Did a spreadsheet "
            "change them? Give the file as it was downloaded."
        )
    if calls.people > 1:
        calls = _infer_alleles(calls)
    panel = choose_panel(request, calls)
    pedigree = [] if request.pedigree is None else read_pedigree(request.pedigree)
    marking = prepare_marking(request, calls, panel, trios=stated_trios(pedigree, calls.samples))
    points, flipped = marking.points, None if calls.flipped is None else calls.flipped[marking.rows]
    if spans is not None:
        points = replace(points, spans=spans[marking.rows].transpose(1, 0, 2).reshape(-1, 2))
    order = _choose_allele_order(marking, flipped, request.key)
    known: dict[str, Any] = {"barred": marking.barred, "families": marking.families}
    layout = ConsumerLayout(points, order, flipped=flipped, **known)
    if _is_report(columns):
        style = ReportStyle(
            delimiter=columns.delimiter.decode(),
            columns=columns.count,
            groups=(*columns.people, *columns.repeats),
            letters=columns.letters,
            signals=columns.signals,
            donors=donors,
            salt=derive_key(request.key, "genotypes", "manner").hex(),
        )
        layout = ReportLayout(points, order, style, flipped=flipped, **known)
    summary = marking.summary(describe_format(columns.format, text))
    return Original(marking.markable, layout, summary, marking.warnings)


def _infer_alleles(calls: Calls) -> Calls:
    """Take each SNP's two alleles from the cohort's genotypes, with the commoner one as REF."""
    seen = calls.bases()
    alleles = bases.alleles_of_set(seen)
    states = bases.states_of(calls.calls, alleles)
    second_leads = (states == 2).sum(axis=1) > (states == 0).sum(axis=1)
    alleles[second_leads] = alleles[second_leads, ::-1]
    return replace(calls, alleles=alleles, writable=calls.writable & (np.bitwise_count(seen) == 2))


def read_table(
    text: TextFile,
    columns: SnpColumns,
    ragged: list[int] | None = None,
    see: Callable[[CellBlock], None] = lambda cells: None,
) -> tuple[Calls, Offsets | None]:
    """Return the genotypes of a table of SNPs, and the offsets at which they are written.

    The offsets are (rows, people, 2), or None unless each person has lines of their own. If
    `ragged` is a list, bad lines are skipped and their numbers added to it. `see` is called with
    each block of cells.
    """
    pivot = PersonPivot(
        text, columns.sample if len(columns.people) == 1 else None, bool(columns.header)
    )

    def blocks() -> Iterator[Calls]:
        for cells, block in read_blocks(text, columns, ragged):
            see(cells)
            pivot.see(cells)
            yield block

    lines = recode_for_species(join_calls(blocks(), text.name))
    calls, table = pivot.by_person(lines)
    if len(columns.people) > 1 and len(columns.header) == columns.count:
        names = (text.decode(columns.header[group[0]]) for group in columns.people)
        calls = replace(calls, samples=tuple(name.removesuffix(".GT") for name in names))
    return calls, None if table is None else lines.spans[table]


def _is_report(columns: SnpColumns) -> bool:
    """Tell whether rows repeat the genotype in other columns, as Illumina's reports do."""
    return bool(columns.repeats or columns.letters or columns.signals)


def read_blocks(
    text: TextFile, columns: SnpColumns, ragged: list[int] | None = None
) -> Iterator[tuple[CellBlock, Calls]]:
    """Yield the cells and the genotypes of a table of SNPs, many lines at a time.

    If `ragged` is a list, bad lines are skipped and their numbers added to it.
    """
    for cells in read_cells(text, columns.delimiter, columns.count, columns.skip, ragged):
        cells = cells.keep(~_repeated_headers(cells, columns))
        if ragged is not None and len(cells):
            # Prose around a pasted leak can have as many words as a row has cells.
            prose = cells.mapped(columns.people[0][0], parse_genotype) == _NOT_A_CALL
            if len(ragged) + np.count_nonzero(prose) <= MOST_RAGGED:
                ragged += cells.numbers[prose].tolist()
                cells = cells.keep(~prose)
        if not len(cells):
            continue
        yield cells, _parse_block(cells, columns)


def _repeated_headers(cells: CellBlock, columns: SnpColumns) -> NDArray[np.bool_]:
    """Flag the rows that are a header again, as happens when files are joined or shuffled."""
    column = columns.people[0][0]
    rows = np.flatnonzero(cells.stops[:, column] - cells.starts[:, column] > 3)
    found = np.zeros(len(cells), bool)
    found[rows] = [
        is_genotype_heading(cell) or [cell] == columns.header[column : column + 1]
        for cell in cells.texts(rows, column)
    ]
    return found


def _parse_block(cells: CellBlock, columns: SnpColumns) -> Calls:
    """Parse one block of rows into genotypes, ids and loci."""
    calls = _read_genotype_columns(cells, columns.people)
    loci = np.full(len(cells), UNPLACED, np.int64)
    keys = rows = np.zeros(0, np.int64)
    writable = np.ones(len(cells), bool)
    if columns.id is not None:
        ids = read_ids(cells, columns.id)
        keys, rows, loci, writable = ids.keys, ids.rows, ids.loci, ~ids.internal
        if columns.mostly_rsids:
            # Among rsIDs, a name that is neither one nor a place is the vendor's own.
            writable[rows[(keys < 0) & (loci[rows] == UNPLACED)]] = False
    if columns.place is not None:
        loci = read_loci(cells, *columns.place)
        writable &= loci != UNPLACED
    else:
        writable &= np.bincount(rows, minlength=len(cells)) > 0  # or no leak could be matched to it
    first, last = columns.people[0][0], columns.people[0][-1]
    spans = np.stack((cells.starts[:, first], cells.stops[:, last] - 1), axis=1)
    if _is_report(columns):
        spans = cells.lines
        writable &= _repeats_agree(cells, columns, calls[:, 0])
    alleles = np.full((len(cells), 2), UNKNOWN, np.uint8)
    flipped = None if columns.strand is None else cells.mapped(columns.strand, _is_minus_strand) > 0
    return Calls(
        *(bases.calls_on_strand(calls, flipped), alleles, loci, writable),
        *(spans + cells.offset, keys, rows),
        numbered=None if columns.place is None else read_numbered(cells, columns.place[0]),
        flipped=flipped,
    )


def _is_minus_strand(cell: bytes) -> int:
    """Tell whether a cell names the minus, or reverse, strand."""
    return cell.lower() in (b"-", b"minus", b"reverse", b"rev")


def _read_genotype_columns(cells: CellBlock, groups: tuple[GenotypeColumns, ...]) -> Codes:
    """Read one call for each row and group of columns. A cell that is no genotype is an error."""
    columns = [column for group in groups for column in group]
    values = cells.mapped(columns, parse_genotype if len(groups[0]) == 1 else _parse_allele)
    if values.min() == _NOT_A_CALL:
        row, at = np.argwhere(values == _NOT_A_CALL)[0].tolist()
        raise cells.error(
            row,
            f"column {columns[at] + 1} is not a genotype, such as AG, or -- for no call. "
            "Mend or remove the row.",
        )
    codes = values.astype(np.uint8)
    return codes if len(groups[0]) == 1 else bases.call_of(codes[:, ::2], codes[:, 1::2])


def parse_genotype(cell: bytes) -> int:
    """Turn a cell such as AG into a call. A no-call gives NO_CALL, and any other text -1."""
    if found := _TWO_BASES.fullmatch(cell):
        return int(BASE_OF[found[1][0]] << 2 | BASE_OF[found[2][0]])
    return NO_CALL if CALL.fullmatch(cell) else _NOT_A_CALL


def _parse_allele(cell: bytes) -> int:
    """Turn a cell of one allele into a base. A no-call gives UNKNOWN, and any other text -1."""
    if not CALL.fullmatch(cell):
        return _NOT_A_CALL
    return int(BASE_OF[cell[0]]) if len(cell) == 1 else UNKNOWN


def _repeats_agree(cells: CellBlock, columns: SnpColumns, calls: Codes) -> NDArray[np.bool_]:
    """Flag the rows in which every repeat of the genotype agrees with the main `calls`."""
    own = bases.SET_OF_CALL[calls]
    agreeing = np.ones(len(cells), bool)
    for group in columns.repeats:
        repeat = bases.SET_OF_CALL[_read_genotype_columns(cells, (group,))[:, 0]]
        agreeing &= (repeat == own) | (repeat == bases.COMPLEMENT_SET[own])
    if columns.letters:
        first, second = cells.mapped(list(columns.letters), _parse_ab).T
        agreeing &= (first * second > 0) & ((first != second) == bases.is_heterozygous(calls))
    return agreeing


def _parse_ab(cell: bytes) -> int:
    """Turn Illumina's allele A into 1, B into 2, and any other cell into 0."""
    return {b"A": 1, b"B": 2}.get(cell.upper(), 0)


def _choose_allele_order(
    marking: PreparedGenotypes, flipped: NDArray[np.bool_] | None, key: bytes
) -> NDArray[np.bool_]:
    """Choose for each point whether a new heterozygote starts with the second allele.

    It is drawn by `key`, as often as the file writes that pair of alleles so. That covers every
    vendor's order: alphabetical, Illumina's, REF first, or by haplotype. `flipped` flags the rows
    that are written on the other strand.
    """
    points, calls = marking.points, bases.calls_on_strand(marking.calls.T, flipped).T.ravel()
    alleles = bases.on_strand(points.alleles, flipped)
    pairs = np.tile((alleles[:, 0] & 3) << 2 | alleles[:, 1] & 3, points.people)
    heterozygous = points.original == 1
    written = np.bincount(calls[heterozygous], minlength=16).reshape(4, 4)
    # A pair that was never seen in this order, or at all, follows the others.
    alphabetical = np.triu(written).sum() >= np.tril(written).sum()
    usual = np.tri(4, dtype=np.int64).T if alphabetical else np.tri(4, dtype=np.int64)
    written = np.where(written + written.T > 0, written, usual)
    known = heterozygous & np.tile(points.in_panel(), points.people)
    seen = np.bincount(pairs[known], minlength=16)
    reversed_ = np.bincount(pairs[known & (calls != pairs)], minlength=16)
    reversed_ = np.where(seen > 0, reversed_, written.T.ravel())
    seen = np.where(seen > 0, seen, (written + written.T).ravel())
    shares = (reversed_ << 16) // seen
    return Stream(key, "genotypes", "order").words(len(pairs)) >> 16 < shares[pairs]
