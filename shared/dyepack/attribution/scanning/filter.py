"""The cheap filter, which says of each file whether it is worth a full trace.

It sees the file and the originals, and no recipient's marks or keys. So the files that pass can
share one false-accusation bound.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from dyepack.attribution.scanning.indexing import DatasetIndex, place_hashes, plain_name
from dyepack.attribution.scanning.pseudonyms import IdShapes
from dyepack.attribution.scanning.rows import MATCH, RowLookup
from dyepack.attribution.scanning.words import (
    DEGREES,
    GENOTYPE,
    LONG_NUMBER,
    RSID,
    Words,
    split_words,
)
from dyepack.carriers.pseudonyms.permutation import Numbers
from dyepack.domains.contract import ReadOptions
from dyepack.domains.registry import READERS
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.tabular.columns import places_in
from dyepack.tabular.pieces import Kind, Piece, unpack, whole_lines

# In bits, for a run of matched rows: to be traced, and to be a finding even if no trace matches it.
_PASSING_BITS, _CERTAIN_BITS = 24, 64
_CERTAIN_CELLS, _CERTAIN_FULLNESS, _MOST_RIVALS = 4, 60, 3
_FIRST_VOTES, _VOTES_A_BYTE = 1_000_000, 16  # the budget of `RowLookup.match` for a piece
_MOST_MATCHES = 2_000_000
_MOST_NUMBERS = 1 << 20
_FEWEST_PLACES, _MOST_PAIRS_A_PLACE = 5, 2000
_FEWEST_RSIDS, _FEWEST_GENOTYPES, _MOST_WORDS_A_GENOTYPE = 8, 32, 8
_HEAD_BYTES, _HEAD_LINES = 4096, 6
_DELIMITER = re.compile(r"[,;\t|]")
_JSON_KEY = re.compile(r'"([^"\n]{1,60})" ?:')


@dataclass(frozen=True)
class MatchedRows:
    """The rows of one dataset that the filter found in a piece of a file."""

    dataset: str
    bits: float  # for the best run of them
    is_certain: bool  # whether they show that the file holds the data, whatever a trace makes of it
    matches: np.ndarray  # of MATCH, whose `row` is the original's and whose `start` is the piece's
    columns: Sequence[str]
    piece: Piece

    @property
    def odds(self) -> np.ndarray:
        """The odds in bits that each match is right, given how many records have none."""
        return self.matches["bits"] + np.log2(len(self.matches) / self.matches["record"].max())


@dataclass
class Screening:
    """What the filter made of one file."""

    file: Source
    by_header: set[str] = field(default_factory=set)  # the datasets whose names of columns it has
    by_points: set[str] = field(default_factory=set)  # those whose genotypes or places it may have
    rows: list[MatchedRows] = field(default_factory=list)
    # The numbers that have the shape of a pseudonym, by space, in the file's order.
    numbers: dict[int, list[Numbers]] = field(default_factory=lambda: defaultdict(list))
    unread: list[str] = field(default_factory=list)  # why parts that may hold data were not read

    @property
    def datasets(self) -> set[str]:
        """The datasets for which the file passes the filter, pseudonyms aside."""
        return self.by_header | self.by_points | {found.dataset for found in self.rows}

    @property
    def may_be_data(self) -> bool:
        """Whether there are any such datasets."""
        return bool(self.rows or self.by_header or self.by_points)


class Filter:
    """Screens files against the indexes of all of a tenant's datasets."""

    def __init__(self, indexes: Mapping[str, DatasetIndex], key: int) -> None:
        """Merge the `indexes`, which are by dataset, oldest first, and were made under `key`."""
        self._key, self._datasets, every = key, list(indexes), list(indexes.values())
        self._lookup = RowLookup.of(every)
        self._tables = [(index.rows.copy(), index.columns) for index in every]
        self._places = np.unique(np.concatenate([np.empty(0, "u8"), *(x.places for x in every)]))
        self._shapes = IdShapes({shape for index in every for shape in index.shapes})
        self._seeks_genotypes = any(index.family == "genotypes" for index in every)
        self._with_points = {x for x, index in indexes.items() if index.family != "tables"}
        self._with_header: dict[frozenset[str], list[str]] = defaultdict(list)
        for dataset, index in indexes.items():
            self._with_header[frozenset(filter(None, index.header))].append(dataset)
        self._names = frozenset[str]().union(*self._with_header)
        # The share of the rows that are looked for, of each table that is too large to keep whole.
        self.sampled = {
            dataset: len(index.rows) / index.total_rows
            for dataset, index in indexes.items()
            if len(index.rows) < index.total_rows
        }

    def screen(self, source: Source) -> Iterator[Screening]:
        """Yield a screening of the file, or of each file in it if it is an archive."""
        for _, pieces in groupby(unpack(source), lambda piece: piece.file):
            found = None
            for piece in pieces:
                found = found or Screening(piece.file)
                if piece.unread and piece.may_hold_data:
                    found.unread.append(piece.unread)
                if piece.kind == Kind.GENOTYPES:
                    found.by_points = self._with_points
                else:
                    self._screen_text(piece, found)
            assert found
            yield found

    def _screen_text(self, piece: Piece, found: Screening) -> None:
        """Search one piece's text, and add what it shows to `found`."""
        matches, tally, budget, offset = [np.empty(0, MATCH)], Counter[str](), _FIRST_VOTES, 0
        for block in whole_lines(piece.chunks()):
            words = split_words(block, self._key)
            if not offset and piece.kind != Kind.BINARY:
                found.by_header |= self._by_header(block[:_HEAD_BYTES].decode(errors="replace"))
                tally["rsids"] = _FEWEST_RSIDS * block.startswith((b"##fileformat=VCF", b"#CHROM"))
            if len(self._lookup.words) and tally["matches"] < _MOST_MATCHES:
                own, records, budget = self._lookup.match(
                    words, budget + _VOTES_A_BYTE * len(block)
                )
                if len(own):
                    own["record"] += tally["records"]
                    own["start"] += offset
                    matches.append(own)
                tally["records"] += records
                tally["matches"] += len(own)
            if not piece.repeats and tally["numbers"] < _MOST_NUMBERS:
                for space, numbers in self._shapes.numbers_in(block, words):
                    found.numbers[space].append(numbers)
                    tally["numbers"] += len(numbers)
            if piece.kind != Kind.BINARY:
                self._count_places(words, tally)
                tally["rsids"] += words.count(RSID)
                if _MOST_WORDS_A_GENOTYPE * words.count(GENOTYPE) >= len(words.hashes):
                    tally["genotypes"] += words.count(GENOTYPE)
            offset += len(block)
        found.rows += self._runs(np.concatenate(matches), piece) if tally["matches"] else ()
        has_places = tally["places"] >= max(_FEWEST_PLACES, tally["pairs"] / _MOST_PAIRS_A_PLACE)
        if not found.by_points and (has_places or self._has_genotypes(piece, tally)):
            found.by_points = self._with_points

    def _by_header(self, head: str) -> set[str]:
        """Return the datasets with whose names of columns a text starts, as a table or as JSON.

        It finds tables that have no rare cells, and those whose values were transformed.
        """
        if head.lstrip()[:1] in "{[":
            lines = [list(dict.fromkeys(_JSON_KEY.findall(head)))]
        else:
            firsts = head.split("\n", _HEAD_LINES)[:_HEAD_LINES]
            lines = [cells for line in firsts if len(cells := _DELIMITER.split(line)) > 1]
        for cells in lines:
            names = set(filter(None, map(plain_name, cells)))
            if len(names & self._names) > 1:
                least = min(5, 2 * len(names) / 3)
                if alike := [
                    header for header in self._with_header if len(names & header) >= least
                ]:
                    return {dataset for header in alike for dataset in self._with_header[header]}
        return set()

    def _count_places(self, words: Words, tally: Counter[str]) -> None:
        """Count the pairs of numbers that could be coordinates, and those that lie on a trail."""
        if not len(self._places):
            return
        for flag, unit in ((DEGREES, 1), (LONG_NUMBER, 10_000)):  # Google writes degrees × 10⁷.
            if words.count(flag) > 1:
                values = words.values_with(flag) // unit
                pairs = place_hashes(values[:-1], values[1:], self._key)
                tally["pairs"] += len(pairs)
                tally["places"] += int(np.count_nonzero(places_in(self._places, pairs) >= 0))

    def _has_genotypes(self, piece: Piece, tally: Counter[str]) -> bool:
        """Tell whether a piece is genotypes, if its words suggest that and the tenant has any."""
        if self._seeks_genotypes and (
            tally["rsids"] >= _FEWEST_RSIDS or tally["genotypes"] >= _FEWEST_GENOTYPES
        ):
            try:
                return READERS["genotypes"].recognises(piece.source, ReadOptions())
            except Exception as error:  # After a fault, it is for the trace to try, and to say so.
                return not isinstance(error, InputError)
        return False

    def _runs(self, matches: np.ndarray, piece: Piece) -> Iterator[MatchedRows]:
        """Yield the matches of each table whose rows stand closer together than chance has them."""
        for table in np.unique(matches["table"]).tolist():
            own = matches[matches["table"] == table]
            own = own[np.sort(np.unique(own["row"], return_index=True)[1])]
            if (bits := _best_run(own)) < _PASSING_BITS:
                continue
            telling = own[
                (own["rare_cells"] >= _CERTAIN_CELLS)
                & (own["fullness"] >= _CERTAIN_FULLNESS)
                & (own["rivals"] <= _MOST_RIVALS)
            ]
            rows, names = self._tables[table]
            own["row"] = rows[own["row"]]
            shown = (telling if len(telling) else own)["columns"]
            columns = [x for at, x in enumerate(names) if (shown >> at & 1).mean() >= 0.5]
            is_certain = _best_run(telling) >= _CERTAIN_BITS
            yield MatchedRows(self._datasets[table], bits, is_certain, own, columns, piece)


def _best_run(matches: np.ndarray) -> float:
    """Return the most bits of any run of matches. Each pays for the records since the last."""
    gains = matches["bits"] - np.log2(np.diff(matches["record"], prepend=0)) - 2
    so_far = np.append(0, np.cumsum(gains))
    return float((so_far - np.minimum.accumulate(so_far)).max())
