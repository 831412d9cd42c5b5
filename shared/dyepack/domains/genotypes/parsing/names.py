"""Chromosomes, positions and ids as numbers. Layouts and panels store these, so none may change.

A *locus* is `chromosome << 32 | position`, or `UNPLACED`. An id's key is its number if it is an
rsID, and otherwise a negative hash.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.cells import NOT_A_NUMBER, CellBlock, Offsets

UNPLACED = 0
X, Y, MT = 23, 24, 26
LAST_POSITION = (1 << 32) - 1
BLANKS = frozenset((b"", b".", b"-", b"--", b"---", b"0", b"?", b"NA", b"N/A", b"NULL", b"NAN"))
# The pseudo-autosomal regions are given in the coordinates of X.
_NAMED = {b"X": X, b"XY": X, b"PAR": X, b"PAR1": X, b"PAR2": X, b"25": X, b"Y": Y}
_NAMED |= {b"M": MT, b"MT": MT, b"12920": MT}
_SPELLING = re.compile(rb"(?:CHR|NC_0+(?=\d+\.\d))?(?:0*(\d{1,8})(?:\.\d+)?|(.*))", re.S)
_SPOILT = re.compile(rb"[^!-~]|^#|^[\d.]+E[-+]?\d+$")  # by a spreadsheet; no contig is named so
_RSID = re.compile(rb"RS(\d{1,16})(?::.*)?")  # imputed files add :position:REF:ALT
_PLACE = re.compile(rb"(?!RS\d)([\w.]+):(\d{1,9})(?:[:_-].*)?")
_VENDORS = re.compile(rb"I\d+|(?:VG\d+S|ILMNSEQ|AFFX-|AX-|EXM|KGP).*")
_ID_SEPARATOR = re.compile(rb"[,;| ]+")


@lru_cache(4096)
def chromosome_code(name: bytes) -> int:
    """Return a chromosome's number, the same for all its spellings. Other contigs are hashed."""
    name = name.upper()
    spelling = _SPELLING.fullmatch(name)
    if spelling is None or name in BLANKS or _SPOILT.search(name):
        return UNPLACED
    name = spelling[1] or spelling[2]
    if name in _NAMED:
        return _NAMED[name]
    return int(name) if spelling[1] else 1 << 30 | _hash(name) >> 32


def id_key(name: bytes) -> int:
    """Return a variant id as a number: that of an rsID, or else a negative hash."""
    name = name.upper()
    rsid = _RSID.fullmatch(name)
    return int(rsid[1]) if rsid else -1 - _hash(name)


def locus_in(name: bytes) -> int:
    """Return the locus that an id such as `chr1:101:A` spells, or UNPLACED."""
    place = _PLACE.fullmatch(name.upper())
    chromosome = chromosome_code(place[1]) if place else UNPLACED
    return chromosome << 32 | int(place[2]) if place and chromosome else UNPLACED


def _hash(name: bytes) -> int:
    """Return a stable hash of a name, in 62 bits."""
    return int.from_bytes(blake2b(name, digest_size=8).digest(), "big") >> 2


def read_loci(cells: CellBlock, chromosome: int, position: int) -> Offsets:
    """Parse the columns `chromosome` and `position` into loci. A bad position is an error."""
    positions = cells.integers(position)
    odd = np.flatnonzero(positions == NOT_A_NUMBER)
    for row, cell in zip(odd.tolist(), cells.texts(odd, position), strict=True):
        if cell.upper() in BLANKS or cell == b"-1":
            positions[row] = 0
        elif whole := re.fullmatch(rb"(\d{1,10})[.,]0{1,2}", cell):
            positions[row] = int(whole[1])
        elif re.fullmatch(rb"\d(\.\d{1,8})?e\+0\d", cell):
            # R writes a round number so, exactly. A spreadsheet's 1.01E+08 has lost digits.
            positions[row] = round(float(cell))
    bad = (positions < 0) | (positions > LAST_POSITION)
    if bad.any():
        raise cells.error(
            int(bad.argmax()),
            f"the position, in column {position + 1}, is not a whole number up to "
            f"{LAST_POSITION:,}. Write it in plain digits.",
        )
    chromosomes = cells.mapped(chromosome, chromosome_code)
    return np.where((chromosomes > 0) & (positions > 0), chromosomes << 32 | positions, UNPLACED)


def read_numbered(cells: CellBlock, chromosome: int) -> NDArray[np.uint8]:
    """Return each row's chromosome if it is written as 23 to 26, and otherwise 0."""
    return cells.mapped(chromosome, _number_from_23_to_26).astype(np.uint8)


def _number_from_23_to_26(chromosome: bytes) -> int:
    """Return a chromosome's number if it is written as 23 to 26, and otherwise 0."""
    found = re.fullmatch(rb"(?:CHR)?0*(2[3-6])", chromosome.upper())
    return int(found[1]) if found else 0


@dataclass(frozen=True)
class VariantIds:
    """The ids in a column. A row may have none, or several."""

    keys: Offsets
    rows: Offsets
    internal: NDArray[np.bool_]  # for each row: a vendor's own id, which often hides a medical test
    loci: Offsets  # for each row: the locus that its id spells


def read_ids(cells: CellBlock, column: int) -> VariantIds:
    """Parse a column of variant ids, in which a cell may hold none or several."""
    starts = cells.starts[:, column]
    numbers = cells.integers(column, skip=2)
    is_rsid = (cells.load(starts, "<u2") | 0x2020 == int.from_bytes(b"rs", "little")) & (
        numbers > 0
    )
    is_dot = (cells.stops[:, column] == starts + 1) & (cells.data[starts] == ord("."))
    others = np.flatnonzero(~is_rsid & ~is_dot)
    internal = np.zeros(len(cells), bool)
    loci = np.zeros(len(cells), np.int64)
    keys, rows = [], []
    for row, cell in zip(others.tolist(), cells.texts(others, column), strict=True):
        for name in dict.fromkeys(_ID_SEPARATOR.split(cell.upper())):
            if name in BLANKS:
                continue
            if _VENDORS.fullmatch(name):
                internal[row] = True
            elif b":" in name:
                loci[row] = locus_in(name)
            keys.append(id_key(name))
            rows.append(row)
    return VariantIds(
        np.concatenate((numbers[is_rsid], np.array(keys, np.int64))),
        np.concatenate((np.flatnonzero(is_rsid), np.array(rows, np.int64))),
        internal,
        loci,
    )
