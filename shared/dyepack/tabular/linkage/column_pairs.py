"""Find which of a leak's columns could be which of the original's, by the values they share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from dyepack.tabular.columns import (
    BLANKS,
    Column,
    Floats,
    Rows,
    as_retyped,
    fold,
    places_in,
)
from dyepack.tabular.roles import FEW_VALUES
from dyepack.tabular.scales import is_multiple, place_by, rounding_of
from dyepack.tabular.values import read_times

# A leak may mix in rows from elsewhere, so its column need not lie wholly within the original's.
LEAST_SHARED = 0.3

_SAMPLE_ROWS = 500
_MOST_PAIRS = 10_000
_FEW_LABELS = 10_000
_FLAG_LABELS = 4  # at most, in a column that may have given a flag: 0, 1, a blank and a code
_ENOUGH_TO_VARY = 30  # rows, among which a measurement takes more than two values
_DAYS_AT_1970 = 25_569, 3653  # as a spreadsheet counts days, and as SAS and Stata do


class ColumnReadings:
    """The ways to read a column (as text, numbers or dates), each as one key for every label.

    The key of a number or a date is its value, and the key of text is its hash.
    """

    def __init__(self, column: Column) -> None:
        self.column = column
        numbers = (*map(as_retyped, column.amounts.values()), *column.times.values())
        self.keys = [column.keyed(values) for values in (*numbers, *_numbers_as_dates(column))]
        if not self.keys or len(column.labels) < _FEW_LABELS:
            self.keys.insert(0, column.text_keys)
        self.numeric = int(len(column.labels) < _FEW_LABELS)  # the index of the reading as numbers

    @cached_property
    def distinct(self) -> list[tuple[Floats, Rows]]:
        """For each way to read the column, its sorted distinct keys and each label's
        index in them.
        """
        return [np.unique(keys, return_inverse=True) for keys in self.keys]

    @cached_property
    def sample(self) -> NDArray[np.int32]:
        """The label indexes of up to 500 cells that are not blank."""
        return self.column.codes[self.column.filled_rows(_SAMPLE_ROWS)]

    @cached_property
    def sample_numbers(self) -> Floats:
        """The values of the sampled cells that are numbers."""
        cells = self.keys[self.numeric][self.sample]
        return cells[np.abs(cells) < 1e100]

    @cached_property
    def usual_range(self) -> Floats:
        """The first and last deciles of the sampled numbers."""
        return np.quantile(self.sample_numbers, (0.1, 0.9))

    @cached_property
    def rounding(self) -> tuple[float, int]:
        """How the sampled numbers are rounded."""
        return rounding_of(self.sample_numbers)

    @cached_property
    def distinct_numbers(self) -> int:
        """How many different numbers the sampled cells hold."""
        return len(np.unique(self.sample_numbers))


@dataclass(frozen=True, eq=False)
class ColumnPair:
    """A column of the original and a column of the leak that share values.

    Each value has an id, the same on both sides, which is its index in `original_keys`.
    """

    original: Column
    leak: Column
    original_keys: Floats  # the original's distinct values, in order
    original_ids: Rows  # the value id of each of the original's labels
    leak_keys: Floats  # the value of each of the leak's labels
    rounded: bool = False  # the original's values were first rounded as the leak's are

    @cached_property
    def leak_ids(self) -> Rows:
        """The value id of each leaked label, or −1 if it is unused or the original lacks it."""
        used = np.flatnonzero(np.bincount(self.leak.codes))
        ids = np.full(len(self.leak_keys), -1)
        ids[used] = places_in(self.original_keys, self.leak_keys[used])
        return ids

    @property
    def same_name(self) -> bool:
        """Whether the two columns have the same heading."""
        return self.original.is_named_as(self.leak)

    def original_cells(self, rows: np.ndarray | slice = slice(None)) -> Rows:
        """Return the value ids in these rows of the original."""
        return self.original_ids.take(self.original.codes[rows])

    def leak_cells(self, rows: np.ndarray | slice = slice(None)) -> Rows:
        """Return the value ids in these rows of the leak, with −1 for a value that has none."""
        return self.leak_ids.take(self.leak.codes[rows])

    def agreement(self, leak_rows: Rows, matched_rows: Rows) -> float:
        """Return the share of `leak_rows` whose cell equals that of the original row it matches."""
        same = self.original_cells(matched_rows[leak_rows]) == self.leak_cells(leak_rows)
        return float(np.mean(same))

    @cached_property
    def frequencies(self) -> Floats:
        """For each value id, the share of the original's rows that hold it."""
        counts = np.bincount(self.original.codes)
        shares = np.bincount(self.original_ids[: len(counts)], counts) / len(self.original.codes)
        return np.trim_zeros(shares, "b")

    @cached_property
    def bits(self) -> float:
        """The entropy of the original's column: how well a value tells its rows apart."""
        shares = self.frequencies[self.frequencies > 0]
        return float(-shares @ np.log2(shares))

    @property
    def values_shared(self) -> int:
        """How many of the leak's distinct values the original has too."""
        return int(np.count_nonzero(self.leak_ids >= 0))


def is_flag(column: Column) -> bool:
    """Tell whether a column has just two numbers, in enough rows for that to be no accident."""
    return len(column.labels) <= 2 and len(column.codes) >= _ENOUGH_TO_VARY and bool(column.amounts)


def pair_by_values(original: ColumnReadings, leak: ColumnReadings) -> ColumnPair | None:
    """Pair two columns if they share enough values, and else return None.

    Each is read as text, numbers or dates, whichever makes them share most.
    """
    best, most = None, LEAST_SHARED * len(leak.sample)
    for (keys, ids), leak_keys in product(original.distinct, leak.keys):
        shared = int((places_in(keys, leak_keys[leak.sample]) >= 0).sum())
        if shared > most:
            best, most = ColumnPair(original.column, leak.column, keys, ids, leak_keys), shared
    return best


def candidate_pairs(
    original: Sequence[ColumnReadings], leak: Sequence[ColumnReadings]
) -> Iterator[list[ColumnPair]]:
    """Yield lists of the column pairs that share values: first trusting headings, and then not."""
    by_name = {fold(each.column.name): each for each in reversed(original) if each.column.name}
    namesakes = ((by_name.pop(fold(each.column.name), None), each) for each in leak)
    named = [pair for one, other in namesakes if one for pair in _exact_and_rounded(one, other)]
    taken = {column for pair in named for column in (pair.original, pair.leak)}
    rest = ([each for each in side if each.column not in taken] for side in (original, leak))
    yield named + _all_pairs(*rest)
    if named and len(original) * len(leak) <= _MOST_PAIRS // 10:
        yield _all_pairs(original, leak)


def pair_hashed(original: np.ndarray, leak: np.ndarray) -> list[ColumnPair]:
    """Return the candidate column pairs of two tables that are known only by a hash of each cell.

    Both arrays have the shape (columns, rows). The first pair is of the two first columns, and the
    rest pair each of the other columns with each.
    """

    def as_column(cells: np.ndarray) -> tuple[Column, Floats]:
        keys, codes = np.unique(cells, return_inverse=True)
        return Column("", (), codes.astype(np.int32)), keys.astype(np.float64)

    (first, *rest), (leaks_first, *leaks_rest) = map(as_column, original), map(as_column, leak)
    sides = [(first, leaks_first), *product(rest, leaks_rest)]
    return [
        ColumnPair(one, other, keys, np.arange(len(keys)), leak_keys)
        for (one, keys), (other, leak_keys) in sides
    ]


def _all_pairs(
    original: Sequence[ColumnReadings], leak: Sequence[ColumnReadings]
) -> list[ColumnPair]:
    """Pair any columns that share values. In a very wide table, only nearby columns are tried."""
    reach = max(_MOST_PAIRS // max(len(leak), 1) // 2, 1)
    return [
        pair
        for place, other in enumerate(leak)
        for one in original[max(place - reach, 0) : place + reach + 1]
        if len(one.column.labels) <= _FLAG_LABELS or not is_flag(other.column)
        for pair in _exact_and_rounded(one, other)
    ]


def _exact_and_rounded(original: ColumnReadings, leak: ColumnReadings) -> list[ColumnPair]:
    """Return the pairs that two columns make: as they are, and with the original's rounded."""
    exact = pair_by_values(original, leak)
    return [pair for pair in (exact, _rounded_pair(original, leak, exact is not None)) if pair]


def _rounded_pair(
    original: ColumnReadings, leak: ColumnReadings, pairs_exactly: bool
) -> ColumnPair | None:
    """Pair two columns of numbers after rounding or truncating the original's to the leak's digits.

    Return None unless the leak has clearly fewer digits, and enough values then agree.
    `pairs_exactly` says whether the columns also share values without rounding.
    """
    fewest = 2 if fold(original.column.name) == fold(leak.column.name) else FEW_VALUES
    if not (original.column.amounts and leak.column.amounts) or leak.distinct_numbers <= fewest:
        return None
    (keys, ids), cells = original.distinct[original.numeric], leak.sample_numbers
    low, high = np.searchsorted(keys, leak.usual_range)
    other_range = 10 * (high - low) < len(keys)
    if other_range or (pairs_exactly and len(keys) < 1.5 * leak.distinct_numbers):
        return None
    numeric = np.abs(keys) < 1e100
    if len(keys) > _FEW_LABELS:  # A sample shows at less cost that the leak has all the digits.
        some = keys[numeric][:: len(keys) // _SAMPLE_ROWS]
        unit = place_by(some, leak.rounding)
        if len(some) and unit.all() and is_multiple(some, unit).mean() > 0.9:
            return None
    unit = place_by(np.where(numeric, keys, 0), leak.rounding)
    if not unit.all() or is_multiple(keys[numeric], unit[numeric]).mean() > 0.7:
        return None
    rounded_and_cut = (np.rint(keys / unit), np.trunc(keys / unit * (1 + 1e-12)))
    ways = [np.where(numeric, as_retyped(units * unit), keys) for units in rounded_and_cut]
    shares = [np.isin(cells, way).mean() for way in ways]
    if max(shares) < LEAST_SHARED:
        return None
    keys, new_id = np.unique(ways[int(np.argmax(shares))], return_inverse=True)
    leak_keys = leak.keys[leak.numeric]
    return ColumnPair(original.column, leak.column, keys, new_id[ids], leak_keys, rounded=True)


def _numbers_as_dates(column: Column) -> list[Floats]:
    """Read numbers that may be dates (930101, 19930101, counts of days) as Unix times.

    Return an array of each label's time for every reading that fits, or an empty list.
    """
    if column.numbers is None or column.blank.all():
        return []
    if np.nanmin(column.numbers) > 10_000 and np.nanmax(column.numbers) < 80_000:
        return [np.round((column.numbers - days) * 86_400) for days in _DAYS_AT_1970]
    if len(column.labels) < 50_000 and np.isin(column.texts.lengths[~column.blank], (6, 8)).all():
        labels = ["" if label in BLANKS else label for label in column.labels]
        days = [label and f"{label[-2:]}.{label[-4:-2]}.{label[:-4]}" for label in labels]
        return list(read_times(days).values())
    return []
