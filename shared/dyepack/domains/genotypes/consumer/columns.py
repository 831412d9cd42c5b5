"""Recognise a table of genotypes by its content, and find what each column holds.

Vendors agree on little, and a leak may have lost its header. So a header names what it can, and
the first rows show the rest.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dyepack.domains.genotypes.parsing.cells import cells_of, share_matching
from dyepack.domains.genotypes.parsing.names import BLANKS
from dyepack.files.text import TextFile

GenotypeColumns = tuple[int, ...]  # one column of whole genotypes, or two of single alleles
Line = list[bytes]

# What a cell of alleles may hold: bases, indels, and every vendor's spelling of "no call".
CALL = re.compile(rb"(?:[-ACGTNID0._?*/|;: ]|DEL|INS|<\w+>)*+|N/?A|NO ?CALL|NULL|DEL|INS", re.I)
_TWO_BASES = re.compile(rb"[ACGT][/|;: ]?[ACGT]", re.I)
_ONE_BASE = re.compile(rb"[ACGT]", re.I)
_RSID = re.compile(rb"rs\d+\b.*", re.I)
_SNP_ID = re.compile(rb"(?:(?:rs|snp)\d+|i\d{6,}|(?:chr)?(?:\d\d?|X|Y|MT?):\d{3,})\b.*", re.I)
_CHROMOSOME = re.compile(rb"(?:chr)?(?:[12]?\d|X|Y|XY|MT?|PAR\d?)|--?", re.I)
_UNCALLED = re.compile(rb"--?|00?|[ID]{1,2}|NC")
_SAMPLE = re.compile(rb"(?!chr|NC_|scaffold|contig)[A-Z][\w-]*\d\w*", re.I)
_DELIMITERS = (b"\t", b",", b";", b"|", b" ")
_NOT_ALPHANUMERIC = bytes(byte for byte in range(256) if not bytes([byte]).isalnum())
_LINES_TO_STUDY = 400

_ID_NAMES = (b"rsid", b"rs", b"snpid", b"snpname", b"snp", b"markername", b"marker", b"variantid")
_CHROMOSOME_NAMES = (b"chromosome", b"chr", b"chrom")
_POSITION_NAMES = (b"position", b"pos", b"bp", b"location", b"coordinate")
_SAMPLE_NAMES = (b"sampleid", b"samplename")
_GENOTYPE_NAME = re.compile(rb"genotype.*|result|gt|call|alleles|yourcode")
_AS_NUMBERS = re.compile(rb"[12](?:[/|][012]|\.\d+)?|0[/|][12]")
_STRAND = re.compile(rb"[-+]|plus|minus|forward|reverse|fwd|rev", re.I)
_ALLELE_NAME = re.compile(rb"allele([12])(.*)")
_STRANDS = (b"plus", b"", b"forward", b"top", b"design")  # the one to read from comes first
_SIGNAL_NAMES = (b"theta", b"ballelefreq", b"x", b"y", b"xraw", b"yraw")
_VENDORS: tuple[str, ...] = ("23andMe", "23Mofang", "AncestryDNA", "MyHeritage", "Living DNA")
_VENDORS += ("DNA.Land", "Circle", "Genes for Good", "Mapmygenome", "SelfDecode", "Codigo46")
_VENDORS += ("FamilyTreeDNA", "Sano", "tellmeGen", "PLINK")


@dataclass(frozen=True)
class SnpColumns:
    """The delimiter and header of a table of SNPs, and which column holds what."""

    format: str
    delimiter: bytes
    count: int
    skip: int  # lines above the first row
    header: Line
    id: int | None
    mostly_rsids: bool
    place: tuple[int, int] | None  # the chromosome and the position
    people: tuple[GenotypeColumns, ...]
    # The one person's genotype again, perhaps on the other strand.
    repeats: tuple[GenotypeColumns, ...]
    letters: GenotypeColumns  # and again, as Illumina's A and B
    signals: dict[str, int]  # the intensities that it was called from
    sample: int | None
    strand: int | None = None  # it says, row by row, which strand the genotype is on


def find_columns(text: TextFile) -> SnpColumns | None:
    """Detect the columns of a table with a row for each SNP, or return None for other files."""
    lines = text.head.split(text.newline[-1:])
    if len(text.head) > 100_000:
        lines.pop()  # the head may end in mid-line
    lines = lines[:_LINES_TO_STUDY]
    filled = [n for n, line in enumerate(lines) if line.strip(b' \t\r",;')[:1] not in (b"", b"#")]
    best, most = None, len(filled[-50:]) / 4
    for delimiter in _DELIMITERS:
        last = [lines[n] for n in filled[-50:] if delimiter in lines[n].strip()]
        if len(last) <= most:
            continue
        counts = Counter(len(cells_of(line, delimiter)) for line in last)
        count = max(counts, key=lambda count: (counts[count], count))
        names = _find_header(lines, filled, delimiter, count)
        count = max(count, len(names[1]))  # its last columns may be empty in these rows
        split = ((n, cells_of(lines[n], delimiter, count)) for n in filled if n > names[0])
        rows = {n: cells for n, cells in split if len(cells) == count}
        fitting = len(rows.keys() & set(filled[-50:]))
        is_better = count > 1 and rows and (best is None or fitting > most)
        if is_better and (found := _assign_columns(lines, delimiter, names, rows)):
            best, most = found, fitting
    return best


def _normalized(name: bytes) -> bytes:
    """Return a name in lower case, with only its letters and digits."""
    return name.lower().translate(None, _NOT_ALPHANUMERIC)


def is_genotype_heading(cell: bytes) -> bool:
    """Tell whether a cell is the name of a column of genotypes, such as "Allele1"."""
    name = _normalized(cell)
    return bool(_GENOTYPE_NAME.fullmatch(name) or _ALLELE_NAME.fullmatch(name))


def _find_header(
    lines: list[bytes], filled: list[int], delimiter: bytes, count: int
) -> tuple[int, Line]:
    """Return the line number and cells of the header, which may be a comment, or (-1, []).

    `filled` numbers the lines that are not blank or comments, and a row has `count` cells.
    """
    found: tuple[int, Line] = (-1, [])
    rows = (n for n in filled if _looks_like_snp(cells_of(lines[n], delimiter)))
    for number, line in enumerate(lines[: next(rows, 100)]):
        cells = cells_of(line.lstrip(b"# "), delimiter, count)
        fits = len(cells) == count or (len(cells) > count and number in filled)
        is_placed = fits and set(map(_normalized, cells)) & {*_ID_NAMES, *_POSITION_NAMES}
        if is_placed and any(map(is_genotype_heading, cells)):
            found = (number, cells)
    return found


def _looks_like_snp(cells: Line) -> bool:
    """Tell whether a line has both a genotype and a SNP's id or position."""
    numbers = sum(map(bytes.isdigit, cells))
    is_named = numbers > 1 or any(map(_SNP_ID.fullmatch, cells))
    return is_named and any(cell and CALL.fullmatch(cell) for cell in cells)


def _assign_columns(
    lines: list[bytes], delimiter: bytes, named: tuple[int, Line], rows: dict[int, Line]
) -> SnpColumns | None:
    """Decide what each column holds, or return None if the table has no genotypes.

    `named` is the header's line number and cells, and `rows` holds other lines' cells by number.
    """
    skip, header = (named[0] + 1, named[1]) if named[1] else _skip_titles(rows, len(lines))
    names = [_normalized(cell) for cell in named[1]]
    cells = list(zip(*(row for n, row in rows.items() if n >= skip and row != header), strict=True))
    if not cells:
        return None

    def by_name(choices: Sequence[bytes]) -> int | None:
        return next((names.index(name) for name in choices if name in names), None)

    groups, letters = _genotypes_by_header(names)
    inferred = not groups
    if inferred:
        groups = _genotypes_by_content(cells) or _genotypes_of_no_calls(cells)
    if not groups or not _holds_genotypes(groups[0], cells, not inferred):
        return None
    id_column = by_name(_ID_NAMES)
    if id_column is None:
        likely = (at for at, x in enumerate(cells) if share_matching(_SNP_ID.fullmatch, x) >= 0.3)
        id_column = next(likely, None)
    place = _locus_columns(
        by_name(_CHROMOSOME_NAMES), by_name(_POSITION_NAMES), cells, groups[0][0]
    )
    if id_column is None and (
        place is None or (inferred and not _is_only_genotypes(cells, groups, place))
    ):
        return None
    # A column such as "Allele1 - Plus" has named its own strand.
    own_strand = not inferred and names[groups[0][0]].endswith(tuple(filter(None, _STRANDS)))
    strand = _strand_column(cells, by_name((b"strand", b"orientation")), bool(header))
    vendor = _vendor(b" ".join(lines[:skip]), names)
    return SnpColumns(
        format=f"{vendor} raw data" if vendor else "table of genotypes",
        delimiter=delimiter,
        count=len(cells),
        skip=skip,
        header=header,
        id=id_column,
        mostly_rsids=id_column is not None
        and share_matching(_RSID.fullmatch, cells[id_column]) > 0.5,
        place=place,
        people=tuple(groups if inferred else groups[:1]),
        repeats=tuple([] if inferred else groups[1:]),
        letters=letters,
        signals={name.decode(): names.index(name) for name in _SIGNAL_NAMES if name in names},
        sample=by_name(_SAMPLE_NAMES) if header else _sample_column(cells, id_column, groups[0][0]),
        strand=None if own_strand else strand,
    )


def _skip_titles(rows: dict[int, Line], line_count: int) -> tuple[int, Line]:
    """Return the first data line's number, and the cells of the row just above it, if any.

    It is for a table whose header was not recognised. `rows` holds lines' cells by line number.
    """
    # Titles and a header with names of its own have no cell that is a call or a number.
    data = (n for n, row in rows.items() if any(map(bytes.isdigit, row)) or _looks_like_snp(row))
    skip = next(data, line_count)
    return skip, rows[max(above)] if (above := [n for n in rows if n < skip]) else []


def _strand_column(cells: Sequence[Sequence[bytes]], named: int | None, header: bool) -> int | None:
    """Return the index of the column that says each row's strand, or None.

    With a `header`, only the column at index `named` may be it. Otherwise it is found by its +
    signs.
    """
    if header:
        is_strand = named is not None and share_matching(_STRAND.fullmatch, cells[named]) >= 0.9
        return named if is_strand else None
    signed = (at for at, column in enumerate(cells) if b"+" in column)
    return next((at for at in signed if share_matching(_STRAND.fullmatch, cells[at]) == 1), None)


def _genotypes_by_header(names: Line) -> tuple[list[GenotypeColumns], GenotypeColumns]:
    """Return the genotype columns that the header `names`, best first, and the A/B columns."""
    pairs = {
        found[2]: (at, names.index(b"allele2" + found[2]))
        for at, found in enumerate(map(_ALLELE_NAME.fullmatch, names))
        if found and found[1] == b"1" and b"allele2" + found[2] in names
    }
    letters = pairs.pop(b"ab", ())
    strands = sorted(pairs, key=lambda strand: (*_STRANDS, strand).index(strand))
    whole = [(at,) for at, name in enumerate(names) if _GENOTYPE_NAME.fullmatch(name)]
    # "alleles" may be what the SNP has, not what the person has.
    whole = [(at,) for (at,) in whole if names[at] != b"alleles" or len(whole) + len(pairs) == 1]
    return [*(pairs[strand] for strand in strands), *whole], letters


def _genotypes_by_content(cells: Sequence[Sequence[bytes]]) -> list[GenotypeColumns]:
    """Find the columns whose cells are genotypes, or else pair up the columns of single alleles."""
    whole: list[GenotypeColumns] = []
    single = []
    for at, column in enumerate(cells):
        if share_matching(CALL.fullmatch, column) >= 0.85:
            two, one = (
                share_matching(_TWO_BASES.fullmatch, column),
                share_matching(_ONE_BASE.fullmatch, column),
            )
            if two > one / 4:
                whole.append((at,))
            elif one:
                single.append(at)
    # Among other columns of genotypes, one that is never homozygous lists each SNP's alleles.
    listing = [(at,) for (at,) in whole if all(c[:1] != c[-1:] and b"/" in c for c in cells[at])]
    whole = [group for group in whole if group not in listing] or whole
    return whole or list(zip(single[::2], single[1::2], strict=False))


def _genotypes_of_no_calls(cells: Sequence[Sequence[bytes]]) -> list[GenotypeColumns]:
    """Find the genotype column in a short excerpt that has only no-calls and indels.

    `cells` holds each column's cells. The result is a list of one group of columns, or is empty.
    """
    is_placed = len(cells) > 3 and share_matching(bytes.isdigit, cells[2]) == 1
    if is_placed and share_matching(_UNCALLED.fullmatch, cells[3]) == 1 and b"0" not in cells[2]:
        return [(3,)] if share_matching(_SNP_ID.fullmatch, cells[0]) > 0.3 else []
    return []


def _sample_column(cells: Sequence[Sequence[bytes]], id: int | None, before: int) -> int | None:
    """Find the column of sample names in a table with no header, or return None.

    It lies left of the column `before`. `id` is the column of SNP ids, without which none is found.
    """
    for at in range(before if id is not None else 0):
        if at != id and share_matching(_SAMPLE.fullmatch, cells[at]) == 1:
            lines = len(set(zip(cells[id or 0], cells[at], strict=True)))
            if len(set(cells[at])) == 1 or lines > len(set(cells[id or 0])):
                return at
    return None


def _holds_genotypes(group: GenotypeColumns, cells: Sequence[Sequence[bytes]], named: bool) -> bool:
    """Tell whether the columns `group` hold a person's bases, not dosages or SNPs' alleles.

    `cells` holds each column's cells. `named` says that the header calls these genotypes.
    """
    if any(share_matching(CALL.fullmatch, cells[at]) < 0.5 for at in group):
        return False
    if any(share_matching(_AS_NUMBERS.fullmatch, cells[at]) > 0.05 for at in group):
        return False
    # Two columns that never agree are the two alleles of each SNP, as in a study's results.
    pairs = list(zip(*(cells[at] for at in group), strict=True))
    return len(group) == 1 or (named and len(pairs) < 20) or any(a == b for a, b in pairs)


def _locus_columns(
    chromosome: int | None, position: int | None, cells: Sequence[Sequence[bytes]], before: int
) -> tuple[int, int] | None:
    """Return the chromosome and position columns, or None if either cannot be found.

    One that is given as None is guessed from the `cells` of the columns left of `before`.
    """
    if chromosome is not None and position is not None:
        return chromosome, position
    filled = [at for at in range(before) if not BLANKS.issuperset(cells[at])]
    if chromosome is None:
        likely = (at for at in filled if share_matching(_CHROMOSOME.fullmatch, cells[at]) >= 0.85)
        chromosome = next((at for at in likely if at != position), None)
    if position is None:
        numeric = [
            at
            for at in filled
            if at != chromosome and share_matching(bytes.isdigit, cells[at]) > 0.7
        ]
        position = max(numeric, key=lambda at: (sum(map(len, cells[at])), at), default=None)
    return None if chromosome is None or position is None else (chromosome, position)


def _is_only_genotypes(
    cells: Sequence[Sequence[bytes]], groups: list[GenotypeColumns], place: tuple[int, int]
) -> bool:
    """Tell whether a table with no header or rsIDs has positions, genotypes and little else.

    `groups` is each person's genotype columns, and `place` the chromosome and position columns.
    """
    bases = set(b"".join(cell for at in groups[0] for cell in cells[at]).upper()) & set(b"ACGT")
    distinct = len(set(cells[place[1]])) > 0.8 * len(cells[place[1]])
    return len(cells) - sum(map(len, groups)) <= 4 and len(bases) == 4 and distinct


def _vendor(preamble: bytes, names: Line) -> str | None:
    """Name the company that wrote the file, from the lines above the rows or the column names."""
    words = _normalized(preamble[:2000])
    named = [vendor for vendor in _VENDORS if _normalized(vendor.encode()) in words]
    if named:
        return min(named, key=lambda vendor: words.index(_normalized(vendor.encode())))
    if b"result" in names:
        return "FamilyTreeDNA"
    return "Illumina" if b"snpname" in names else None
