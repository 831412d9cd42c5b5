"""In a wide table, find cheaply which pairs of columns are worth a closer look.

There are a billion pairs among 30,000 columns, so each may cost only nanoseconds. A screen decides
nothing: what it lets through is tested as in a narrow table.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.tabular.columns import Column, Floats, Mask, Rows
from dyepack.tabular.roles import FEW_VALUES
from dyepack.tabular.scales import Scale

_MOST_SOURCES = 4
_MOST_LEFT = 0.1  # of a column's variance, once its sources have explained the rest
_BLOCK_COLUMNS = 256
_BLANK = -1
_MOST_MISSES = 10  # of a running total, beyond twice its hits


def likely_sources(table: Floats) -> Iterator[tuple[int, list[int]]]:
    """Yield each column of a matrix that a few others nearly determine, and those others.

    It is orthogonal matching pursuit: take the column most correlated with what is still
    unexplained, and repeat. A NaN is a blank.
    """
    rows, width = table.shape
    known = ~np.isnan(table.T)
    counts = known.sum(axis=1)
    columns = np.where(known, table.T, 0)
    means = columns.sum(axis=1, keepdims=True) / np.maximum(counts, 1)[:, None]
    columns = _normalised((columns - means) * known).astype(np.float32)
    # The best of many unrelated columns leaves about this share unexplained.
    by_chance = float(width) ** (-2 / np.maximum(counts - _MOST_SOURCES - 2, 1))
    for start in range(0, width, _BLOCK_COLUMNS):
        own = np.arange(start, min(start + _BLOCK_COLUMNS, width))
        left, is_open = columns[own], np.ones(len(own), bool)
        whole, taken = _typical_square(left, known[own]), [own]
        directions: list[np.ndarray] = []
        for count in range(1, min(_MOST_SOURCES, width - 1, rows) + 1):
            likeness = left @ columns.T
            np.abs(likeness, out=likeness)
            np.put_along_axis(likeness, np.column_stack(taken), -1, axis=1)
            taken.append(likeness.argmax(axis=1))
            direction = columns[taken[-1]] * known[own]
            for earlier in directions:
                direction = _without(direction, earlier)
            directions.append(_normalised(direction))
            left = _without(left, directions[-1])
            most = np.minimum(by_chance[own] ** (2 * count + 1), _MOST_LEFT) * whole
            explained = is_open & (_typical_square(left, known[own]) < most)
            for at in np.flatnonzero(explained).tolist():
                yield start + at, [int(sources[at]) for sources in taken[1:]]
            is_open &= ~explained


def _normalised(vectors: np.ndarray) -> np.ndarray:
    """Scale each row of a matrix to length 1, unless it is all zeros."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)


def _without(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Take out of each row of `vectors` its part along that row of `directions`."""
    return vectors - directions * (vectors * directions).sum(axis=1, keepdims=True)


def _typical_square(vectors: np.ndarray, known: Mask) -> np.ndarray:
    """Return the square of each row's 70th percentile, by size, among its `known` cells."""
    squares = np.sort(np.where(known, vectors**2, np.inf), axis=1)
    return squares[np.arange(len(vectors)), known.sum(axis=1) * 7 // 10]


@njit(cache=True)
def may_add_up(amounts: Floats, change: Floats, allowed: Floats) -> Mask:
    """Flag the rows of `amounts` that may be the `change` of a running total, give or take
    `allowed`. All are sizes, without signs. A row is given up once it has mostly missed.
    """
    flags = np.ones(len(amounts), np.bool_)
    for column in range(len(amounts)):
        misses = 0
        for row in range(len(change)):
            amount = amounts[column, row]
            if amount > 0:
                misses += 1 - 3 * (abs(change[row] - amount) <= allowed[row])
                if misses > _MOST_MISSES:
                    flags[column] = False
                    break
    return flags


class BandScreen:
    """Rules out the columns that neither rank a measurement nor tell which range it lies in.

    It loses none that the tests in `constraints.py` would accept.
    """

    def __init__(self, columns: Sequence[Column], scales: Mapping[Column, Scale], rows: Rows):
        """Prepare to compare these columns in any of these ascending rows."""
        self._columns, self._rows = columns, rows
        self._ranks = np.empty((len(columns), len(rows)), np.int32)
        self._commonest = np.empty(len(columns), np.int32)
        self._labels = np.array([len(column.labels) for column in columns])
        self._has_blanks = np.array([column.blank.any() for column in columns])
        for at, column in enumerate(columns):
            values = scales[column].values if column in scales else np.arange(len(column.labels))
            rank = np.where(column.blank, _BLANK, np.argsort(np.argsort(values)))
            self._ranks[at] = rank[column.codes[rows]]
            self._commonest[at] = np.bincount(self._ranks[at] + 1, minlength=2)[1:].argmax()

    def candidates(self, rows: Rows, values: Floats) -> list[Column]:
        """Return the columns that may follow the ascending `values`, which lie in these rows."""
        places, facts = np.searchsorted(self._rows, rows), (self._labels, self._has_blanks)
        flags = _may_follow(self._ranks, self._commonest, *facts, places, values)
        return [self._columns[at] for at in np.flatnonzero(flags).tolist()]


@njit(cache=True)
def _may_follow(
    ranks: NDArray[np.int32],
    commonest: NDArray[np.int32],
    labels: Rows,
    has_blanks: Mask,
    rows: Rows,
    values: Floats,
) -> Mask:
    """Flag the columns that, along these rows, seldom change, seldom turn blank, or go one way."""
    flags, tenth = np.zeros(len(ranks), np.bool_), len(rows) // 10
    for column in range(len(ranks)):
        most_changes = min(2 * labels[column] + tenth, len(rows) // 2)
        filled = unusual = changes = flips = turns = rises = falls = 0
        last, last_value, was_blank = _BLANK, 0.0, False
        for at in range(len(rows)):
            rank = ranks[column, rows[at]]
            flips += at > 0 and was_blank != (rank == _BLANK)
            was_blank = rank == _BLANK
            if was_blank:
                continue
            if filled:
                turn = values[at] > last_value
                changes += rank != last
                turns += turn
                rises += turn & (rank > last)
                falls += turn & (rank < last)
            filled += 1
            unusual += rank != commonest[column]
            last, last_value = rank, values[at]
            is_hopeless = changes > most_changes and turns - max(rises, falls) > tenth
            if is_hopeless and (flips > 4 + tenth or not has_blanks[column]):
                break
        else:
            fewer = min(filled, len(rows) - filled)
            flags[column] = (
                (turns > FEW_VALUES and max(rises, falls) > 0.9 * turns)
                or _are_few(changes, labels[column], min(filled, 2 * unusual))
                or _are_few(flips, 2, 2 * fewer)
            )
    return flags


@njit(cache=True)
def _are_few(changes: int, labels: int, by_chance: int) -> bool:
    """Tell whether so many `changes` could be a band's, if chance gives at most `by_chance`."""
    return 0 < changes <= 2 * labels + 0.1 * by_chance and 2 * changes + 6 <= by_chance
