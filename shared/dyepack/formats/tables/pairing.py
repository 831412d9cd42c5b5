"""Find which of a leak's columns could be which of the original's, by the values they hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.formats.tables.columns import BLANKS, Column, fold
from dyepack.formats.text.values import read_number, read_times

# A leak may mix in rows from elsewhere, so its column need not lie wholly within the original's.
LEAST_SHARED = 0.3

_SAMPLE_ROWS = 500
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")
_SPREADSHEET_1970 = 25_569  # the serial number of 1 January 1970
_TRUTHS = {"true": 1.0, "false": 0.0}


class Readings:
    """Each way to read a column, as one number for every label. Text stands as its hash."""

    def __init__(self, column: Column) -> None:
        self.column = column
        labels = ["" if label in BLANKS else label for label in column.labels]
        text = np.array([hash(label) >> 11 for label in labels], np.float64)
        self.keys = [text]
        commas = {match[1] for label in labels if (match := _THOUSANDS.fullmatch(label))}
        ways = [_numbers(labels, grouping) for grouping in ("", *sorted(commas))]
        for numbers in (*ways, *column.times.values(), *_numbered_dates(column, labels)):
            if not np.isnan(numbers).all():
                self.keys.append(np.where(np.isnan(numbers), text, numbers))

    @cached_property
    def distinct(self) -> list[tuple[NDArray[np.float64], NDArray[np.int64]]]:
        """For each reading: its sorted keys, and each label's place among them."""
        return [np.unique(keys, return_inverse=True) for keys in self.keys]

    @cached_property
    def sample(self) -> NDArray[np.int32]:
        """The labels of some filled cells."""
        filled = self.column.codes[~self.column.blank[self.column.codes]]
        return filled[spread(len(filled), _SAMPLE_ROWS)]


@dataclass(frozen=True, eq=False)
class Pair:
    """A column of the original and one of the leak, with their labels numbered alike."""

    ours: Column
    theirs: Column
    our_numbers: NDArray[np.int64]  # for each of our labels
    their_numbers: NDArray[np.int64]  # for each of their labels; −1 where we have no such value

    @property
    def same_name(self) -> bool:
        return bool(self.ours.name) and fold(self.ours.name) == fold(self.theirs.name)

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
        return float(-self.shares @ np.log2(self.shares))


def pair_up(ours: Readings, theirs: Readings) -> Pair | None:
    """The two columns under the readings that share the most cells; None if those are too few."""
    best, most = None, LEAST_SHARED * len(theirs.sample)
    for keys, numbers in ours.distinct:
        for their_keys in theirs.keys:
            shared = int((places_in(keys, their_keys[theirs.sample]) >= 0).sum())
            if shared > most:
                best, most = (keys, numbers, their_keys), shared
    if best is None:
        return None
    keys, numbers, their_keys = best
    return Pair(ours.column, theirs.column, numbers, places_in(keys, their_keys))


def places_in(keys: np.ndarray, wanted: np.ndarray) -> NDArray[np.int64]:
    """Where each wanted key is among the sorted `keys`; −1 if it is not."""
    if not len(keys):
        return np.full(len(wanted), -1)
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[place] == wanted, place, -1)


def spread(count: int, most: int) -> NDArray[np.int64]:
    """Up to `most` of `count` rows. They are scattered, since even steps can fall on one month."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * ((5**0.5 - 1) / 2) % 1 * count).astype(np.int64))


def _numbers(labels: Sequence[str], grouping: str) -> NDArray[np.float64]:
    numbers = np.full(len(labels), np.nan)
    for index, label in enumerate(labels):
        number = _TRUTHS.get(label, read_number(label.strip("$€£ "), grouping=grouping))
        if number is not None:
            # A spreadsheet keeps 15 digits.
            numbers[index] = number if len(label) < 15 else float(f"{number:.15g}")
    return numbers


def _numbered_dates(column: Column, labels: Sequence[str]) -> list[NDArray[np.float64]]:
    """Numbers that may be dates: 930101, 19930101, or a spreadsheet's count of days."""
    if column.numbers is None or column.blank.all():
        return []
    if np.nanmin(column.numbers) > 10_000 and np.nanmax(column.numbers) < 80_000:
        return [np.round((column.numbers - _SPREADSHEET_1970) * 86_400)]
    if all(len(label) in (0, 6, 8) for label in labels):
        days = [label and f"{label[-2:]}.{label[-4:-2]}.{label[:-4]}" for label in labels]
        return list(read_times(days).values())
    return []
