"""A table as columns, each held as its distinct values and a code for every row."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, islice

import numpy as np
from numpy.typing import NDArray

from dyepack.errors import InputError
from dyepack.formats.text.delimited import Row, Table, cell_value
from dyepack.formats.text.values import read_number, read_times

# What programs and people write for "no value". Such a cell is never marked, and never written.
BLANKS = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n", "?", "-", ".", "*", "%"))
MOST_CELLS = 100_000_000

_CELLS_AT_ONCE = 1 << 14
_NAMES_SHOWN = 24
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt):?")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    labels: Sequence[str]  # the distinct values, folded
    codes: NDArray[np.int32]  # for each row, the index of its label

    @cached_property
    def words(self) -> frozenset[str]:
        """The words of its name: those of "AccountID" and "account_id" are the same."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return frozenset(re.findall(r"[^\W\d_]+", spaced.casefold()))

    @cached_property
    def blank(self) -> NDArray[np.bool_]:
        """For each label."""
        return np.array([label in BLANKS for label in self.labels], bool)

    @cached_property
    def numbers(self) -> NDArray[np.float64] | None:
        """For each label, with NaN for blanks; None unless all the others are numbers."""
        numbers = []
        for label in self.labels:
            if (number := np.nan if label in BLANKS else read_number(label)) is None:
                return None
            numbers.append(number)
        return np.array(numbers)

    @cached_property
    def times(self) -> dict[str, NDArray[np.float64]]:
        """Each way to read the labels as dates."""
        return read_times(["" if label in BLANKS else label for label in self.labels])

    @property
    def is_unique(self) -> bool:
        return len(self.labels) == len(self.codes)

    def take(self, rows: NDArray[np.int64]) -> "Column":
        return Column(self.name, self.labels, self.codes[rows])


@dataclass(frozen=True)
class Grid:
    """A whole table, in the file's order."""

    table: Table
    columns: list[Column]
    spellings: list[list[bytes]]  # for each column: its distinct cells, as written
    spelled: list[NDArray[np.int32]]  # for each column and row: the index of its spelling
    row_starts: NDArray[np.int64]

    @property
    def name(self) -> str:
        return self.table.text.name


def read_grid(table: Table, *, lenient: bool = False) -> Grid:
    indexes: list[dict[bytes, int]] = [defaultdict(count().__next__) for _ in table.header]
    parts: list[list[NDArray[np.int32]]] = [[] for _ in table.header]
    starts, cells = [], 0
    rows = data_rows(table, lenient=lenient)
    while batch := list(islice(rows, max(_CELLS_AT_ONCE // len(indexes), 256))):
        cells += len(batch) * len(indexes)
        if cells > MOST_CELLS:
            raise InputError(
                f"{table.text.name} has more than the limit of {MOST_CELLS:,} cells. Split it."
            )
        starts.append(np.array([row.start for row in batch], np.int64))
        by_column = zip(*(row.raw for row in batch), strict=True)
        for index, part, raw in zip(indexes, parts, by_column, strict=True):
            part.append(np.fromiter(map(index.__getitem__, raw), np.int32, len(batch)))
    if not starts:
        raise InputError(f"{table.text.name} has a header but no rows. Was it cut short?")
    spelled = [np.concatenate(part) for part in parts]
    columns = []
    for name, index, codes in zip(table.header, indexes, spelled, strict=True):
        labels, label_of = numbered(fold(cell_value(raw)) for raw in index)
        columns.append(Column(name, labels, label_of[codes]))
    return Grid(table, columns, [list(index) for index in indexes], spelled, np.concatenate(starts))


def data_rows(table: Table, *, lenient: bool = False) -> Iterator[Row]:
    """The table's rows, but for a row of units below the header and a total at the end."""
    rows = table.rows(lenient=lenient)
    top = list(islice(rows, 10))
    if len(top) > 2 and _gives_units(top[0].cells, [row.cells for row in top[1:]]):
        del top[0]
    last = None
    for row in chain(top, rows):
        if last:
            yield last
        last = row
    if last and (all(last.cells) or not _TOTAL.fullmatch(fold(last.cells[0]))):
        yield last


def _gives_units(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row has words above numbers or dates, and nothing else."""
    filled = [column for column, cell in enumerate(cells) if fold(cell) not in BLANKS]
    return 0 < len(filled) < len(cells) and all(
        not re.search(r"\d", cells[column])
        and all(re.match(r"\W*\d", row[column]) for row in below)
        for column in filled
    )


def fold(text: str) -> str:
    """One spelling for values that differ only in letter case, spacing or Unicode form."""
    # Ctrl-Z, DOS's mark for the end of a file, is dropped from the end of a row in any case.
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("\x1a", "").split())


def numbered(values: Iterable[str]) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct values in order of appearance, and the index of each value among them."""
    index: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(index.__getitem__, values), np.int32)
    return list(index), codes


def groups_of(codes: Iterable[np.ndarray], rows: int) -> NDArray[np.int64]:
    """Number the rows from 0, alike where they agree in all these codes (each −1 or more)."""
    groups = np.zeros(rows, np.int64)
    for column in codes:
        paired = groups * (int(column.max(initial=0)) + 2) + column
        groups = np.unique(paired, return_inverse=True)[1]
    return groups


def names_of(columns: Sequence[Column]) -> str:
    """For a message. A long list keeps its start and its end."""
    names = [column.name[:40] or "(no name)" for column in columns]
    if len(names) > _NAMES_SHOWN:
        names[_NAMES_SHOWN - 4 : -2] = ["…"]
    return ", ".join(names)
