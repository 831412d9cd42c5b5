"""The points that the owner asks never to be marked: a list of ids, or a BED file."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.calls import Calls
from dyepack.domains.genotypes.parsing.cells import Offsets
from dyepack.domains.genotypes.parsing.names import (
    LAST_POSITION,
    UNPLACED,
    chromosome_code,
    id_key,
    locus_in,
)
from dyepack.domains.genotypes.parsing.species import as_human
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.formats.registry import open_as_text

_SEPARATORS = re.compile(rb'[\s,;"]+')
_REGION = re.compile(rb"([\w.]+):(\d{1,10})-(\d{1,10})")
_ID = re.compile(rb"(?:rs|i)\d+", re.I)


@dataclass(frozen=True)
class ProtectedList:
    """The ids, regions and positions in the owner's list of variants never to mark."""

    name: str
    ids: Offsets
    regions: Offsets  # (regions, 2): the first and last locus
    places: Offsets  # the loci that ids such as 20:1000226 spell

    def covers(self, calls: Calls) -> NDArray[np.bool_]:
        """Flag the rows of a file that the list names by id, position or region."""
        first, last = np.sort(self.regions, axis=0).T
        loci = as_human(calls.loci)
        covered = np.searchsorted(first, loci, "right") > np.searchsorted(last, loci)
        covered[calls.id_rows[np.isin(calls.id_keys, self.ids)]] = True
        return covered | np.isin(loci, self.places)


def read_protected(source: Source) -> ProtectedList:
    """Parse a list of variants to protect: ids, positions, spans or BED regions."""
    ids: list[bytes] = []
    regions = []
    for number, line in enumerate(open_as_text(source).read().splitlines(), 1):
        cells = [cell for cell in _SEPARATORS.split(line.partition(b"#")[0]) if cell]
        if not cells or cells[0].lower() in (b"track", b"browser"):
            continue
        place = f"{source.name}, line {number}"
        if len(cells) > 1 and cells[1].isdigit() and not _ID.fullmatch(cells[0]):
            if len(cells) > 2 and cells[2].isdigit():
                # BED counts from 0 and leaves its end out. An empty span is taken as its one base.
                start, end = _parse_position(cells[1], place), _parse_position(cells[2], place)
                regions.append(_region(cells[0], start + (start != end), end, place))
            else:
                position = _parse_position(cells[1], place)
                regions.append(_region(cells[0], position, position, place))
            continue
        for cell in cells:
            if span := _REGION.fullmatch(cell):
                regions.append(_region(span[1], int(span[2]), int(span[3]), place))
            else:
                ids.append(cell)
    if not ids and not regions:
        raise InputError(f"{source.name} lists nothing to protect. Give ids, or regions as BED.")
    places = np.array([locus_in(name) for name in ids], np.int64)
    return ProtectedList(
        source.name,
        np.array([id_key(name) for name in ids], np.int64),
        np.array(regions, np.int64).reshape(-1, 2),
        places[places != UNPLACED],
    )


def _parse_position(digits: bytes, place: str) -> int:
    """Parse a position, and refuse one of over ten digits. `place` names the line."""
    if len(digits) > 10:
        raise InputError(f"{place}: a position is at most {LAST_POSITION:,}.")
    return int(digits)


def _region(chromosome: bytes, first: int, last: int, place: str) -> tuple[int, int]:
    """Return a region's first and last locus. `place` names the line, for an error."""
    if last < first:
        raise InputError(f"{place}: the region ends before it starts. Give start, then end.")
    code = chromosome_code(chromosome) << 32
    return code | min(max(first, 1), LAST_POSITION), code | min(max(last, 1), LAST_POSITION)
