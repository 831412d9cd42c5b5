"""A table's cells, whatever file holds them: read as columns, and written with changes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dyepack.tabular.blanks import with_real_na
from dyepack.tabular.columns import Column, Mask, Rows

MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class NewValues:
    """New values for some rows of one column, or for all of them."""

    column: int
    rows: Rows  # ascending
    values: Sequence[str]  # spelled as `Grid.written` spells them; the grid keeps each cell's type


@dataclass(frozen=True)
class PersonIds:
    """The people of a file, for a format that has their ids in more places than its grid."""

    columns: Sequence[int] = ()  # that hold their ids, the row's own first
    ids: Sequence[str] = ()
    pseudonyms: Sequence[str] | None = None  # one for each id

    @cached_property
    def renamed(self) -> dict[str, str]:
        return {} if self.pseudonyms is None else dict(zip(self.ids, self.pseudonyms, strict=True))


@dataclass(frozen=True)
class ExternalReferences:
    """What the rest of a file means for its `Lineup`."""

    ids: Sequence[str] = ()  # of people whom the grid lacks
    immovable: str | None = None
    irreplaceable: str | None = None


@dataclass(frozen=True)
class Edits:
    """Rows are counted as in the original. No cell is changed twice."""

    cells: Sequence[NewValues] = ()
    order: Rows | None = None  # the copy's row i is the original's row order[i]
    named: PersonIds = field(default_factory=PersonIds)


class Table(ABC):
    """The rows of data, in the file's order. Titles, units, totals and notes are not among them."""

    name: str  # for messages
    format: str  # in the user's words, such as "separated by tabs, gzip"
    header: Sequence[str]  # "1", "2", … where the file has none
    has_header: bool
    rows: int
    is_text = False
    warnings: Sequence[str] = ()

    def __init__(self) -> None:
        self._columns: dict[int, Column] = {}

    @property
    def columns(self) -> list[Column]:
        return [self.column(index) for index in range(len(self.header))]

    def column(self, index: int) -> Column:
        """Each is read once, when it is first asked for. Writing a copy needs few or none."""
        if index not in self._columns:
            self._columns[index] = with_real_na(self.read_column(index))
        return self._columns[index]

    def fixed(self, column: int) -> Mask | None:
        """The rows whose cell cannot take a mark, as where a formula stands; None for none.

        Where such a cell follows from a marked one, the file works it out.
        """
        return None

    def external_references(self, named: PersonIds) -> ExternalReferences:
        return ExternalReferences()

    @abstractmethod
    def read_column(self, index: int) -> Column: ...

    @abstractmethod
    def written(self, column: int, rows: Rows) -> list[str]:
        """The values in these ascending rows, not folded, and without quotes or padding."""

    @abstractmethod
    def write(self, changes: Edits) -> Iterator[bytes]:
        """A copy in the same format, piece by piece. All that is not changed is kept."""
