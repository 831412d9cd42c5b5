"""Parse cells that hold genotypes as numbers, and the names of their variants."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import BASE_OF, NO_CALL, UNKNOWN, Codes
from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import cells_of, lines_of
from dyepack.domains.genotypes.parsing.names import BLANKS, UNPLACED, chromosome_code, id_key
from dyepack.files.text import TextFile
from dyepack.states import MISSING

Line = list[bytes]

# A value is held in thousandths of an allele.
ONE, BLANK, NO_VALUE = 1000, -1, -2
NOT_A_BASE = UNKNOWN + 1

_NUMBER = re.compile(rb"(?:\d{1,2}(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d{1,3})?")
_PAIR = re.compile(rb"(?:[^=]+=)?([\d.])[/|]([\d.])(?::.*)?")
_CODE = re.compile(rb"-?[0-3](?:\.\d*)?")
_BLANKS = (BLANKS - {b"0"}) | {b"-1", b"-1.0", b"-9", b"9", b"3", b"NONE", b"<NA>", b"-127"}
_VARIANT = re.compile(rb"(?:rs|snp|i\d{5}|exm|kgp|AX-|Affx-)\d+(?:[:;,_.].*)?", re.I)
# R writes 1:458 as X1.458. A bare 1.458 is a dosage.
_PLACE = re.compile(
    rb"(?!\d+\.\d+$)(?:chr|X(?=\d))?(\d\d?|X|Y|MT?)[:._-](\d{3,9})(?:[:._\[-][A-Z].*)?", re.I
)
_NUMBERED_ID = re.compile(rb"\d+-\d+")  # such as 01-0042: a trial's site, and a person there
_COUNTED = re.compile(rb"(.+)_([ACGT]+)(?:\(/([ACGT,]+|\.)\))?")
_DELIMITERS = (b"\t", b",", b";", b" ")
_LINES_TO_STUDY, _BYTES_TO_STUDY = 200, 200_000


def parse_dosage(cell: bytes) -> int:
    """Parse a dosage or a GT as thousandths of an allele, or else give BLANK or NO_VALUE."""
    if cell.upper() in _BLANKS:
        return BLANK
    if pair := _PAIR.fullmatch(cell):
        alleles = pair.groups()
        return ONE * alleles.count(b"1") if set(alleles) <= {b"0", b"1"} else BLANK
    if not _NUMBER.fullmatch(cell.lower()) or (value := float(cell.replace(b",", b"."))) > 2.01:
        return NO_VALUE
    return round(ONE * value)


def choose_dosage_parser(cells: Iterable[bytes]) -> Callable[[bytes], int]:
    """Return a function like `parse_dosage`, for a table whose counts start at 0, 1 or -1.

    `cells` shows which. Some programs write -1 or 3 for no call, but their tables also have a 2 or
    a 0, or mostly 0.
    """
    counts: Counter[int] = Counter()
    for cell, count in Counter(cells).items():
        if _CODE.fullmatch(cell):
            counts[round(float(cell))] += count
    if counts[-1] and not counts[2] and counts[0] < counts[-1] + counts[1]:
        return partial(_parse_shifted, -1)
    return partial(_parse_shifted, 1) if counts[3] and not counts[0] else parse_dosage


def _parse_shifted(least: int, cell: bytes) -> int:
    """Parse a cell as `parse_dosage` does, in a table that writes `least` for zero alleles."""
    if not _CODE.fullmatch(cell):
        return parse_dosage(cell)
    return round(ONE * (float(cell) - least)) if least <= float(cell) <= least + 2 else BLANK


def is_pair_of_alleles(cell: bytes) -> bool:
    """Tell whether a cell is written as a GT, such as 0/1."""
    return bool(_PAIR.fullmatch(cell))


def round_dosages(values: np.ndarray) -> NDArray[np.int8]:
    """Round dosages in thousandths to genotypes. One that lies halfway is missing."""
    copies = ((values + ONE // 2) // ONE).astype(np.int8)
    copies[(values < 0) | (values % ONE == ONE // 2) | (copies > 2)] = MISSING
    return copies


def looks_like_genotypes(values: Iterable[int]) -> bool:
    """Tell whether values in thousandths are mostly whole, unlike frequencies or weights."""
    known = np.array([value for value in values if value >= 0], np.int64)
    off = np.abs((known + ONE // 2) % ONE - ONE // 2)
    if not len(known) or np.mean(off <= ONE // 5) < 0.7:
        return False
    return bool(known.max() >= 0.9 * ONE or not off.any())


def parse_base(cell: bytes) -> int:
    """Turn an allele's cell into a base, UNKNOWN if it is blank, or else NOT_A_BASE."""
    if cell.upper() in BLANKS:
        return UNKNOWN
    return int(BASE_OF[cell[0]]) if len(cell) == 1 and BASE_OF[cell[0]] != UNKNOWN else NOT_A_BASE


def with_allele_counts(points: Calls, copies: NDArray[np.int8], alleles: Codes) -> Calls:
    """Give the variants `points` the genotypes `copies`, which count the second of `alleles`."""
    copies[(alleles == NOT_A_BASE).any(axis=1)] = MISSING
    calls = (copies < 0).view(np.uint8) * np.uint8(NO_CALL)
    return replace(points, calls=calls, copies=copies, alleles=np.minimum(alleles, UNKNOWN))


def is_variant_name(name: bytes) -> bool:
    """Tell whether a name is a variant's id or position, such as rs12 or 20:1000226."""
    is_place = _PLACE.fullmatch(name) and not _NUMBERED_ID.fullmatch(name)
    return bool(_VARIANT.fullmatch(name) or is_place)


def has_allele_suffix(name: bytes) -> bool:
    """Tell whether a name ends in the counted allele, as PLINK's rs12_A does."""
    return bool(_COUNTED.fullmatch(name))


def variants_from_names(names: Sequence[bytes]) -> Calls:
    """Parse names such as rs12, 20:1000226 or rs12_A(/G) into variants with no people."""
    loci = np.full(len(names), UNPLACED, np.int64)
    alleles = np.full((len(names), 2), UNKNOWN, np.uint8)
    keys, rows = [], []
    for row, name in enumerate(names):
        found = _COUNTED.fullmatch(name)
        # In 20_1000226_A_T both alleles are the id's own, and neither need be the one counted.
        if found and not re.fullmatch(rb"[^:]+_\d+(?:_[ACGT]+){2}", name):
            name, alleles[row] = found[1], (parse_base(found[3] or b""), parse_base(found[2]))
        if place := _PLACE.fullmatch(name):
            loci[row] = chromosome_code(place[1]) << 32 | int(place[2])
        for part in dict.fromkeys(re.split(rb"[;,]", name.upper())):
            if part not in BLANKS:
                keys.append(id_key(part))
                rows.append(row)
    return Calls(
        *(np.empty((len(names), 0), np.uint8), alleles, loci, np.zeros(len(names), bool)),
        *(np.zeros((len(names), 2), np.int64), np.array(keys, np.int64), np.array(rows, np.int64)),
    )


@dataclass(frozen=True)
class TableHead:
    """The first rows of a table, and the line above them if it may be their header."""

    delimiter: bytes
    rows: list[Line]
    above: Line
    skip: int  # the lines before `rows`


def read_table_head(text: TextFile) -> TableHead | None:
    """Split a file's first lines into cells. Return None if they do not form a table."""
    lines: list[tuple[int, bytes]] = []
    size = 0
    for number, line in enumerate(islice(lines_of(text), _LINES_TO_STUDY)):
        if line.strip(b' \t\r",;'):
            lines.append((number, line))
            size += len(line)
        if size > _BYTES_TO_STUDY and len(lines) > 2:
            break
    data = [(number, line) for number, line in lines if not line.startswith(b"#")]
    if not data:
        return None
    typical = data[len(data) // 2][1]
    # With semicolons, a comma may be a decimal one.
    delimiter = next((d for d in (b"\t", b";") if typical.count(d) > (d == b";")), None)
    delimiter = delimiter or next((d for d in _DELIMITERS if d in typical.strip()), b"\t")
    count = len(cells_of(typical.rstrip(b"\r") + delimiter + b"x", delimiter)) - 1
    split = [(number, cells_of(line, delimiter, count)) for number, line in data]
    rows = [(number, cells) for number, cells in split if len(cells) == count]
    if not rows or 2 * len(rows) < len(split):
        return None
    above = [line.lstrip(b"# ") for number, line in lines if number < rows[0][0]]
    header = cells_of(above[-1], delimiter) if above else []
    # R writes no name over its row names.
    header = [b""] * (count - len(header)) + header if count - len(header) in (0, 1) else []
    return TableHead(delimiter, [cells for _, cells in rows], header if above else [], rows[0][0])
