"""What registration decided about a table. It is stored, so that rendering has nothing to guess."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from dyepack.errors import InputError
from dyepack.records import Record
from dyepack.tabular.columns import Rows

# Ascending row numbers, stored compactly as pairs of a first row and the row after the last.
RowRuns = Sequence[Sequence[int]]


@dataclass(frozen=True)
class Dialect:
    """All that is needed to find a table's rows and columns in its file."""

    format: str  # a name in the registry of formats
    header: Sequence[str]  # "1", "2", … where the file has none
    has_header: bool
    # The rows below the header that are no data: further header rows, units, totals and notes.
    # They count from 0, and a copy keeps them as they are and where they are.
    skipped_rows: RowRuns = ()
    options: Mapping[str, Any] = field(default_factory=dict)  # the format's own, as JSON values
    # Which rules copies are written by. 1 is for the files that 0.1.0 and 0.2.0 stored.
    version: int = 2


@dataclass(frozen=True)
class ColumnSchema:
    """What one column was found to hold."""

    type: str  # Arrow's name for the type where the file declares one; else number, date or text
    role: str
    blanks: Sequence[str]  # the folded values in it that mean "no value"
    # What an export may write in place of a value, such as its value label, and that value.
    synonyms: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class KeyColumns:
    """The positions of the columns that identify people and rows."""

    people: Sequence[int]  # together they say whose row it is
    of_row: Sequence[int]  # together they tell every row from every other
    ids: Sequence[int]  # every column that holds ids of any kind
    naming: Sequence[int]  # those that get pseudonyms, with the row's own person first
    sequences: (
        bool  # whether a person's rows are a sequence, which moves as one and keeps its order
    )
    # For each of `naming`: what its ids identify, such as "visitid", or "" for people. It is empty
    # if they all hold people's ids.
    kinds: Sequence[str] = ()
    # In a study, every value of a key but its column's blanks is an id, even a 0. The first of
    # `naming` may then be the key of a record, where the table names no person.
    are_settled: bool = False
    samples: Sequence[int] = ()  # those of `naming` that name the genotypes of the row's person


@dataclass(frozen=True)
class Schema:
    """How to read a table, what each of its columns holds, and which columns are keys."""

    dialect: Dialect | None  # None for a trail in XML or JSON, which is not read as a table
    columns: Sequence[ColumnSchema]
    keys: KeyColumns | None  # None if no column says whose a row is or lets rows be reordered

    def to_fields(self) -> dict[str, Any]:
        """Return the schema as JSON values, for a layout's record."""
        return asdict(self)

    @classmethod
    def of_record(cls, record: Record) -> Self:
        """Return the schema in a layout's record."""
        if (fields := record.fields.get("schema")) is None:
            raise InputError(
                f"This {record.kind} record is from an earlier release, and has no schema. "
                "Open it with dyepack.compat.layouts.load_layout."
            )
        dialect, keys = fields["dialect"], fields["keys"]
        columns = [ColumnSchema(**column) for column in fields["columns"]]
        return cls(dialect and Dialect(**dialect), columns, keys and KeyColumns(**keys))


@dataclass(frozen=True)
class StreamDialect:
    """How a large table is streamed. It is stored, so that rendering guesses nothing."""

    dialect: Dialect  # of its excerpts
    batch_rows: int
    skipped: RowRuns = ()  # the records below the header that are no data, such as comments
    columns: Sequence[ColumnSchema] = ()


def numbered_header(width: int) -> tuple[str, ...]:
    """Return the names that the columns of a table with no header go by."""
    return tuple(map(str, range(1, width + 1)))


def to_runs(rows: Rows | Sequence[int]) -> RowRuns:
    """Return ascending row numbers as pairs of a run's first row and the row after its last."""
    rows = np.asarray(rows, np.int64)
    firsts, lasts = np.diff(rows, prepend=-2) > 1, np.diff(rows, append=rows[-1:] + 2) > 1
    return np.column_stack((rows[firsts], rows[lasts] + 1)).tolist()


def from_runs(runs: RowRuns) -> Rows:
    """Return every row number in these runs."""
    return np.concatenate([np.arange(*run) for run in ((0, 0), *runs)])


def rows_except(count: int, runs: RowRuns) -> Rows:
    """Return the row numbers below `count` that are in none of these runs."""
    return np.delete(np.arange(count), from_runs(runs))
