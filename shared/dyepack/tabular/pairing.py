"""Find which of a leak's columns could be which of the original's, by the values they hold."""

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
    spread,
)
from dyepack.tabular.roles import FEW_VALUES
from dyepack.tabular.scales import is_multiple, last_place
from dyepack.tabular.values import read_times

# A leak may mix in rows from elsewhere, so its column need not lie wholly within the original's.
LEAST_SHARED = 0.3

_SAMPLE_ROWS = 500
_MOST_PAIRS = 10_000
_FEW_LABELS = 10_000
_SPREADSHEET_1970 = 25_569  # the serial number of 1 January 1970


class Readings:
    """Each way to read a column, as one number for every label. Text stands as its hash."""

    def __init__(self, column: Column) -> None:
        self.column = column
        numbers = (*map(as_retyped, column.amounts.values()), *column.times.values())
        self.keys = [column.keyed(values) for values in (*numbers, *_numbered_dates(column))]
        if not self.keys or len(column.labels) < _FEW_LABELS:
            self.keys.insert(0, column.text_keys)
        self.numeric = int(len(column.labels) < _FEW_LABELS)  # which reading is that of numbers

    @cached_property
    def distinct(self) -> list[tuple[NDArray[np.float64], NDArray[np.int64]]]:
        """For each reading: its sorted keys, and each label's place among them."""
        return [np.unique(keys, return_inverse=True) for keys in self.keys]

    @cached_property
    def sample(self) -> NDArray[np.int32]:
        """The labels of some filled cells."""
        filled = self.column.codes[~self.column.blank[self.column.codes]]
        return filled[spread(len(filled), _SAMPLE_ROWS)]

    @cached_property
    def numbers(self) -> Floats:
        """Those of the sample."""
        cells = self.keys[self.numeric][self.sample]
        return cells[np.abs(cells) < 1e100]

    @cached_property
    def variety(self) -> int:
        return len(np.unique(self.numbers))


@dataclass(frozen=True, eq=False)
class Pair:
    """A column of the original and one of the leak, with their labels numbered alike."""

    ours: Column
    theirs: Column
    our_keys: Floats  # sorted; a value's number is its place here
    our_numbers: Rows  # for each of our labels
    their_keys: Floats  # for each of their labels
    rounded: bool = False  # ours are rounded as theirs were

    @cached_property
    def their_numbers(self) -> Rows:
        """For each of their labels; −1 where we have no such value, or they use it nowhere."""
        used = np.flatnonzero(np.bincount(self.theirs.codes))
        numbers = np.full(len(self.their_keys), -1)
        numbers[used] = places_in(self.our_keys, self.their_keys[used])
        return numbers

    @property
    def same_name(self) -> bool:
        return self.ours.is_named_as(self.theirs)

    def our_cells(self, rows: np.ndarray | slice = slice(None)) -> NDArray[np.int64]:
        return self.our_numbers[self.ours.codes[rows]]

    def their_cells(self, rows: np.ndarray | slice = slice(None)) -> NDArray[np.int64]:
        return self.their_numbers[self.theirs.codes[rows]]

    @cached_property
    def shares(self) -> NDArray[np.float64]:
        """Each value's share of our rows."""
        return np.bincount(self.our_cells()) / len(self.ours.codes)

    @cached_property
    def bits(self) -> float:
        """How much a value says about which row it is in."""
        shares = self.shares[self.shares > 0]
        return float(-shares @ np.log2(shares))


def pair_up(ours: Readings, theirs: Readings) -> Pair | None:
    """The two columns under the readings that share the most cells; None if those are too few."""
    best, most = None, LEAST_SHARED * len(theirs.sample)
    for (keys, numbers), their_keys in product(ours.distinct, theirs.keys):
        shared = int((places_in(keys, their_keys[theirs.sample]) >= 0).sum())
        if shared > most:
            best, most = Pair(ours.column, theirs.column, keys, numbers, their_keys), shared
    return best


def pair_columns(ours: Sequence[Readings], theirs: Sequence[Readings]) -> Iterator[list[Pair]]:
    """The pairs that there may be: first trusting names where the values allow, and then not."""

    def pairs_of(our: Readings, their: Readings) -> list[Pair]:
        pair = pair_up(our, their)
        return [found for found in (pair, _rounded(our, their, pair)) if found]

    def all_pairs(these: Sequence[Readings], those: Sequence[Readings]) -> list[Pair]:
        # In a very wide table, a column is looked for only near its place.
        reach = max(_MOST_PAIRS // max(len(those), 1) // 2, 1)
        return [
            pair
            for place, their in enumerate(those)
            for our in these[max(place - reach, 0) : place + reach + 1]
            for pair in pairs_of(our, their)
        ]

    by_name = {fold(our.column.name): our for our in reversed(ours) if our.column.name}
    partners = ((by_name.pop(fold(their.column.name), None), their) for their in theirs)
    named = [pair for our, their in partners if our for pair in pairs_of(our, their)]
    taken = {column for pair in named for column in (pair.ours, pair.theirs)}
    yield named + all_pairs(
        *([r for r in side if r.column not in taken] for side in (ours, theirs))
    )
    if named and len(ours) * len(theirs) <= _MOST_PAIRS // 10:
        yield all_pairs(ours, theirs)


def _rounded(ours: Readings, theirs: Readings, plain: Pair | None) -> Pair | None:
    """The pair that they make once ours are rounded or cut as theirs are, if it is far better."""
    fewest = 2 if fold(ours.column.name) == fold(theirs.column.name) else FEW_VALUES
    if not (ours.column.amounts and theirs.column.amounts) or theirs.variety <= fewest:
        return None
    (keys, numbers), cells = ours.distinct[ours.numeric], theirs.numbers
    low, high = np.searchsorted(keys, np.quantile(cells, (0.1, 0.9)))
    if 10 * (high - low) < len(keys) or (plain and len(keys) < 1.5 * theirs.variety):
        return None
    numeric = np.abs(keys) < 1e100
    place = last_place(np.where(numeric, keys, 0), cells)
    if not place.all() or is_multiple(keys[numeric], place[numeric]).mean() > 0.7:
        return None
    cuts = (np.rint(keys / place), np.trunc(keys / place * (1 + 1e-12)))
    ways = [np.where(numeric, as_retyped(units * place), keys) for units in cuts]
    shares = [np.isin(cells, way).mean() for way in ways]
    if max(shares) < LEAST_SHARED:
        return None
    keys, number = np.unique(ways[int(np.argmax(shares))], return_inverse=True)
    their_keys = theirs.keys[theirs.numeric]
    return Pair(ours.column, theirs.column, keys, number[numbers], their_keys, rounded=True)


def _numbered_dates(column: Column) -> list[NDArray[np.float64]]:
    """Numbers that may be dates: 930101, 19930101, or a spreadsheet's count of days."""
    if column.numbers is None or column.blank.all():
        return []
    if np.nanmin(column.numbers) > 10_000 and np.nanmax(column.numbers) < 80_000:
        return [np.round((column.numbers - _SPREADSHEET_1970) * 86_400)]
    if len(column.labels) < 50_000 and np.isin(column.texts.lengths[~column.blank], (6, 8)).all():
        labels = ["" if label in BLANKS else label for label in column.labels]
        days = [label and f"{label[-2:]}.{label[-4:-2]}.{label[:-4]}" for label in labels]
        return list(read_times(days).values())
    return []
