"""Find the rows of any of a tenant's tables in a text, whatever its format or order of columns.

A text is cut into records, which are mostly lines. Each rare word of a record votes for the rows
that have it, and the leading rows are compared with the record cell by cell.

The evidence for a match is counted in bits. A row of a table of R rows has k given words by chance
about as often as the product of the shares of rows that have each. That is multiplied by R, by the
number of tables, and by the ways to choose k of the record's words. Columns that depend on each
other make this too hopeful, so it is no bound. It only says where to look.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.attribution.scanning.indexing import RARE, DatasetIndex
from dyepack.attribution.scanning.words import NEW_LINE, NEW_RECORD, SMALL, Words
from dyepack.kernels import njit

MATCH = np.dtype(
    [
        ("table", "i8"),  # its place among the indexes
        ("row", "i8"),  # its place in that index
        ("record", "i8"),  # the record's number in the text
        ("bits", "i8"),
        ("rare_cells", "i8"),  # how many of the matched cells would seldom match by chance
        ("fullness", "i8"),  # matched cells, as a percentage of the record's or the row's if fewer
        ("rivals", "i8"),  # other rows of the table that match as well
        ("columns", "i8"),  # a bit for each matched column
        ("start", "i8"),  # the offset of the record's first known word
    ]
)

_MOST_BYTES = 160 << 20  # of all stored indexes together; merging them takes six times that
_VOTING_RARITY = 20  # A word votes if one row in 32 has it, or if at most two do.
_FEWEST_CELLS, _LEAST_BITS = 3, 4
_MOST_WORDS = 96  # in a record
_MOST_CANDIDATES = 8
_FEW_ROWS = 4  # A word of so few rows votes even when the budget is spent.
_VOTES_FOR_A_MATCH = 20_000
_SLOTS = 1 << 13
_LOG2_FACTORIAL = np.array([math.lgamma(n + 1) / math.log(2) for n in range(_MOST_WORDS + 1)])


class RowLookup(NamedTuple):
    """The indexes of many tables, merged. Their rows are numbered one table after another."""

    words: NDArray[np.uint32]  # every hash in any cell, ascending
    buckets: NDArray[np.int32]  # where each range of hashes starts in `words`
    shift: int  # which turns a hash into its range
    voters: NDArray[np.int32]  # for each word, where its rows start in `voted`
    voted: NDArray[np.int32]
    first_rows: NDArray[np.int64]  # by table
    first_cells: NDArray[np.int64]
    widths: NDArray[np.int64]
    cells: NDArray[np.uint32]
    rarity: NDArray[np.uint8]
    scores: NDArray[np.int32]  # by row; all 0 between records

    @classmethod
    def of(cls, indexes: Sequence[DatasetIndex]) -> RowLookup:
        """Merge the indexes of some datasets."""
        tables = [(index.cells, index.rarity) for index in indexes]
        first_rows = np.cumsum([0, *(len(cells) for cells, _ in tables)])
        first_cells = np.cumsum([0, *(cells.size for cells, _ in tables)])
        cells, rarity = np.zeros(first_cells[-1], np.uint32), np.zeros(first_cells[-1], np.uint8)
        votes = [np.empty(0, np.uint64)]
        for at, (own, rare) in enumerate(tables):
            place = slice(first_cells[at], first_cells[at + 1])
            cells[place], rarity[place] = own.ravel(), rare.ravel()
            least = min(_VOTING_RARITY, int(4 * math.log2(max(len(own) / 2, 2))))
            rows, columns = np.nonzero(rare >= least)
            numbers = (first_rows[at] + rows).astype(np.uint64)
            votes.append(own[rows, columns].astype(np.uint64) << 32 | numbers)
        pairs = np.concatenate(votes)
        del votes
        pairs.sort()
        words = np.sort(cells[rarity > 0])
        words = words[np.diff(words, prepend=np.uint32(0)) > 0]
        shift = 32 - max(len(words).bit_length(), 8)
        buckets = np.zeros((1 << 32 - shift) + 1, np.int32)
        np.cumsum(np.bincount(words >> shift, minlength=len(buckets) - 1), out=buckets[1:])
        voters = np.append(np.searchsorted((pairs >> 32).astype(np.uint32), words), len(pairs))
        return cls(
            *(words, buckets, shift, voters.astype(np.int32), pairs.astype(np.int32)),
            *(first_rows, first_cells, np.array([x.shape[1] for x, _ in tables], np.int64)),
            *(cells, rarity, np.zeros(first_rows[-1], np.int32)),
        )

    def match(self, words: Words, budget: int) -> tuple[np.ndarray, int, int]:
        """Return the matches in a text as an array of MATCH, its count of records, and what is
        left of the `budget`.

        The budget is a number of votes. Without one, a file of common numbers would take hours.
        """
        found, records, budget = _match(*self, words.hashes, words.flags, words.starts, budget)
        return found.view(MATCH)[:, 0], records, budget


def row_steps(sizes: Sequence[int]) -> list[int]:
    """Say how many rows of each index to step by, so that those with these `sizes` in bytes fit.

    The largest are thinned first.
    """
    most = max(sizes, default=1)
    while sum(min(size, most) for size in sizes) > _MOST_BYTES:
        most = most * 7 // 8
    return [max(-(-size // max(most, 1)), 1) for size in sizes]


@njit(cache=True)
def _match(  # type: ignore[no-untyped-def]
    words, buckets, shift, voters, voted, first_rows, first_cells, widths, cells, rarity, scores,
    hashes, flags, starts, budget,
):  # fmt: skip
    """Cut a text's words into records, and match each. See `RowLookup.match`."""
    found, matches, records = np.empty((len(hashes) // _FEWEST_CELLS + 1, 9), np.int64), 0, 0
    held = np.zeros(_SLOTS, np.uint32)  # the record's words, by their last bits
    own, spans = np.empty(_MOST_WORDS, np.int64), np.empty((_MOST_WORDS, 2), np.int64)
    candidates, size, voting, in_line, start = np.empty(_MOST_CANDIDATES, np.int64), 0, 0, 0, 0
    tables = (first_rows, first_cells, widths, cells, rarity)
    # The budget is spread over the text, so that its start cannot spend it all.
    share, reserve = budget // (2 * len(hashes) + 1), budget // 2
    for at in range(len(hashes) + 1):
        flag = flags[at] if at < len(hashes) else NEW_RECORD
        # Where each line has one cell, as in indented JSON, a record takes many lines.
        if flag & NEW_RECORD or (flag & NEW_LINE and in_line > 2) or size == _MOST_WORDS:
            if size >= _FEWEST_CELLS and voting:
                records += 1
                count, cost = _vote(spans[:voting], voted, scores, reserve, size, candidates)
                reserve -= cost
                if count and _best_row(tables, candidates[:count], held, size, found[matches]):
                    found[matches, 2], found[matches, 8] = records, start
                    reserve += _VOTES_FOR_A_MATCH * (found[matches, 3] > 4 * _LEAST_BITS)
                    matches += 1
            for word in own[:size]:
                held[word % _SLOTS] = 0
            size = voting = 0
        if at == len(hashes):
            break
        if flag & (NEW_LINE | NEW_RECORD):
            in_line = 0
        reserve += share
        word = hashes[at]
        place, stop = buckets[word >> shift], buckets[(word >> shift) + 1]
        while place < stop and words[place] != word:
            place += 1
        if place < stop:
            in_line += 1
            if held[word % _SLOTS] != word:
                start = start if size else starts[at]
                held[word % _SLOTS], own[size] = word, word
                size += 1
                if not flag & SMALL and voters[place + 1] > voters[place]:
                    spans[voting, 0], spans[voting, 1] = voters[place], voters[place + 1]
                    voting += 1
    return found[:matches].copy(), records, reserve


@njit
def _vote(spans, voted, scores, budget, size, candidates):  # type: ignore[no-untyped-def]
    """Put the rows that share most with a record in `candidates`. Return their count and the cost.

    `spans` has the part of `voted` for each word that votes, and `size` counts all known words.
    """
    total = 0
    for at in range(len(spans)):
        total += spans[at, 1] - spans[at, 0]
    longest = total if total <= budget and len(spans) > 1 else _FEW_ROWS
    best = cost = heaviest = 0
    for at in range(len(spans)):
        first, stop = spans[at, 0], spans[at, 1]
        if stop - first <= longest:
            weight = int(4 * math.log2(len(scores) / (stop - first))) + 1
            cost, heaviest = cost + stop - first, max(heaviest, weight * (stop - first > _FEW_ROWS))
            for place in range(first, stop):
                scores[voted[place]] += weight
                best = max(best, scores[voted[place]])
    # One word alone picks a row only if it is very rare, and there is much else to compare.
    least = max(best * 7 // 8, heaviest + 1) if len(spans) > 1 or size > 5 else best + 1
    count = 0
    for at in range(len(spans)):
        first, stop = spans[at, 0], spans[at, 1]
        for place in range(stop - 1, first - 1 if stop - first <= longest else stop, -1):
            row = voted[place]
            if scores[row] >= least and count < len(candidates):
                candidates[count] = row
                count += 1
            elif scores[row] == best >= least and candidates[0] != row:
                candidates[count // 2], candidates[0] = candidates[0], row
            scores[row] = 0
    return count, cost + 32 * count


@njit
def _best_row(tables, candidates, held, size, match):  # type: ignore[no-untyped-def]
    """Compare the `candidates` with a record of `size` words, and fill in the best one's `match`.

    Return whether it is good enough to keep.
    """
    first_rows, first_cells, widths, cells, rarity = tables
    match[0], match[3] = -1, _LEAST_BITS - 1
    for number in candidates:
        table = np.searchsorted(first_rows, number, "right") - 1
        row, rows = number - first_rows[table], first_rows[table + 1] - first_rows[table]
        first = first_cells[table] + row * widths[table]
        quarters = filled = matched = rare = columns = 0
        for column in range(widths[table]):
            word, worth = cells[first + column], rarity[first + column]
            filled += worth > 0
            if word and held[word % _SLOTS] == word:
                columns |= 1 << column
                quarters += worth
                matched, rare = matched + (worth > 0), rare + (worth >= RARE)
        if matched < _FEWEST_CELLS:
            continue
        choices = _LOG2_FACTORIAL[size] - _LOG2_FACTORIAL[matched] - _LOG2_FACTORIAL[size - matched]
        bits = int(quarters / 4 - math.log2(rows * len(widths)) - choices)
        if bits == match[3] and table == match[0]:
            match[6] += 1
        elif bits > match[3]:
            match[0], match[1], match[3], match[4] = table, row, bits, rare
            match[5], match[6], match[7] = 100 * matched // min(size, filled), 0, columns
    return match[0] >= 0
