"""What a format provides, and what it is given. This module loads no JIT.

A file takes one path: `read_original` turns it into states and a `Layout`; a scheme picks marks;
the layout renders them as edits on the original's bytes. A leak comes back through `align`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.views import View
from dyepack.errors import InputError, require_range
from dyepack.files.sources import Source
from dyepack.progress import Progress, silent
from dyepack.records import Record
from dyepack.schemes.contract import Markable
from dyepack.states import Marks, States
from dyepack.tabular.column_maps import ColumnMap
from dyepack.tabular.columns import Column
from dyepack.tabular.identity import IdNames, key_of
from dyepack.tabular.schema import KeyColumns, Schema

if TYPE_CHECKING:
    from dyepack.tabular.labels import Labels

# Hashes of what a file says, such as a variant with its genotype or the cell of a row, in any order
# and perhaps repeated. A leak shares tokens with the dataset that it came from, in whatever format.
# Sketches of them are stored, and only choose which datasets to open first.
Tokens = NDArray[np.uint64]


@dataclass(frozen=True)
class StatedColumn:
    """What a spec says about one column of a table. What it leaves out is inferred."""

    role: str | None = None  # one of `ColumnRole`'s roles
    # The columns whose values divide the rows into groups with a spread of their own, as the test
    # and the unit do in a long table. None leaves them to be inferred, and () says there are none.
    by: Sequence[str] | None = None
    most: float | None = None  # the largest move

    def __post_init__(self) -> None:
        if self.by is not None:
            object.__setattr__(self, "by", _as_tuple(self.by))


@dataclass(frozen=True)
class ReadOptions:
    """What the owner says about a file. It is stored as the JSON values that were stated."""

    sample: str | None = None  # one person of a VCF; without it, many samples are a cohort
    column: str | None = None  # the column of a table that may be marked; FIRST:LAST in wide form
    id_column: str | None = None  # whose row it is, then any other keys, with commas between
    order_column: str | None = None  # the order of one person's rows
    max_detour: float | None = None  # in metres: how far a mark may move a place
    # For an ordinary table: the only columns to mark, each as COLUMN or COLUMN:MOST; those to keep.
    mark: Sequence[str] = ()
    keep: Sequence[str] = ()
    # Only a spec states the rest, for a table.
    header_rows: int | None = None  # the rows above the data; 0 if the columns have no names
    missing: Sequence[str] = ()  # the values that mean "no value", beside the usual ones
    # What each key beside the person identifies, such as "visit", or "" if it holds people's ids.
    kinds: Mapping[str, str] = field(default_factory=dict, hash=False)
    # By the column's name. Each may be given as a mapping of its fields, as it is stored.
    columns: Mapping[str, StatedColumn] = field(default_factory=dict, hash=False)
    # The plan of a study states the rest. The file then need not be traceable by itself, and no key
    # is guessed: `keys` has the kind of each one by its column, and `id_column` says which leads.
    in_study: bool = False
    keys: Mapping[str, str] = field(default_factory=dict, hash=False)
    row_key: str | None = None  # a kind that only numbers this table's many rows
    # By column: its role in the whole of a partitioned table, which holds here if it can.
    roles: Mapping[str, str] = field(default_factory=dict, hash=False)
    # By kind of key: the ids that mean nobody, such as 0 or 9999.
    placeholders: Mapping[str, Sequence[str]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name in ("mark", "keep", "missing"):
            object.__setattr__(self, name, _as_tuple(getattr(self, name) or ()))
        if not isinstance(self.id_column, str | None):
            object.__setattr__(self, "id_column", ",".join(self.id_column) or None)
        columns = {
            name: StatedColumn(**column) if isinstance(column, Mapping) else column
            for name, column in (self.columns or {}).items()
        }
        object.__setattr__(self, "columns", columns)
        if self.max_detour is not None:
            require_range("max_detour", self.max_detour, 1, 100_000)


def _as_tuple(given: str | Sequence[str]) -> tuple[str, ...]:
    """Return one string, or a sequence of them, as a tuple."""
    return (given,) if isinstance(given, str) else tuple(given)


@dataclass(frozen=True)
class ColumnRole:
    """What a table's column was taken for, and what a copy may do to it."""

    name: str
    role: str  # id, text, date, category, measurement, derived or attribute
    changes: bool = False
    largest_move: float | None = None  # of a number
    note: str = ""  # such as "from weight, height"
    by: tuple[str, ...] = ()  # the columns whose groups of rows each have a spread of their own


@dataclass(frozen=True)
class Summary:
    """What was recognised. It holds no data value, so it may be shown and stored in the clear."""

    kind: str  # genotypes, cohort, track, checkins or table
    format: str  # in the user's words, such as "23andMe raw data, zipped"
    points: int
    markable_points: int
    people: int = 1
    details: Mapping[str, str | int | float] = field(default_factory=dict)
    columns: Sequence[ColumnRole] = ()


@dataclass(frozen=True)
class LeakSize:
    """How large a leak is, and how much of it has a place in one dataset."""

    total: int
    unit: str  # what `total` counts, in the singular: row, position, person or variant
    matched: float  # the share of the leak that was matched, with a repeated row counted once
    id_places: int  # how many ids the leak would show if all of it had them: one a row or a person

    @classmethod
    def of_rows(cls, matches: NDArray[np.int64], total: int, unit: str = "row") -> Self:
        """Measure a leak of `total` rows, whose `matches` are rows of the original, or −1."""
        distinct = np.count_nonzero(np.bincount(matches[matches >= 0]))
        return cls(total, unit, int(distinct) / max(total, 1), total)


@dataclass(frozen=True)
class Alignment:
    """A leak laid over the original's points.

    It is made from the leak and the original alone. Looking at any recipient's marks here would
    void the false-accusation bound.
    """

    states: States  # one for each point of the original; −1 where the leak has none that fits
    points_matched: int
    matched_by: str  # in a few words, such as "rsID, on the other strand"
    agreement: float  # the share of the matched points that equal the original
    resembles: bool  # whether it looks like this very data, not a stranger's at the same points
    warnings: tuple[str, ...] = ()
    # Why it may be this data though it does not resemble it, and what would help: it is too short
    # to tell, or rounded, or reshaped. No point need be matched. It rules out "no match".
    doubt: str | None = None
    # In a table, the names of the original's columns that the leak has.
    columns: Sequence[str] = field(default=(), kw_only=True)
    whole: bool = False  # all of the leak has a place here, so no other release would add to it
    # The units of the `RowIndex` in the leak's order. Repeats and −1 are passed over.
    units: NDArray[np.int64] | None = None
    size: LeakSize | None = None  # None if nothing was matched
    columns_matched: int = 1  # in a table; with `size`, it tells which release fits best
    weak: bool = False  # other data would often fit as well, so its `doubt` names no dataset
    odds: NDArray[np.float64] | None = None  # in bits, that each of `units` is matched rightly
    identities: NDArray[np.uint64] | None = None  # of the leak's rows, if the index is a sample
    # `states`, with odds in place of those that noise leaves in doubt: see `states.graded`.
    graded: States | None = None
    maps: Sequence[ColumnMap] = ()  # what was done to a table's columns, and has been undone

    @property
    def graded_states(self) -> States:
        """The states to test for marks, with their odds where those are known."""
        is_current = self.graded is not None and self.graded.shape == self.states.shape
        return self.graded if is_current and self.graded is not None else self.states

    @property
    def order(self) -> NDArray[np.int64] | None:
        """The leak's rows as `Carriers.identities` takes them."""
        return self.units if self.identities is None else self.identities.view(np.int64)


@dataclass(frozen=True)
class EveryKey:
    """The way to all the ids of a table that is too large to hold."""

    source: Source
    batches: Callable[[], Iterator[Labels]]  # They have `RowIndex.keys`, with repeats.


@dataclass(frozen=True)
class RowIndex:
    """Who is in a file, and the units whose order a copy may change, in the file's order.

    A unit is a row of a table or a sample of a cohort. Where a person's rows are a sequence, as in
    a trail, all of them are one unit, and keep their own order.
    """

    # Every id that names a person anywhere in the file, each once. They are as the user reads them:
    # no quotes or padding, and 7 for 7.0. A blank, or the 0 of an unknown parent, is no id.
    ids: Sequence[str]
    person: NDArray[np.int64]  # for each unit: whose it is, as an index into `ids`, or −1
    # For each unit: a hash that is the same in every release and format. Equal ones stay together.
    identity: NDArray[np.uint64]
    ordered_by: str | None = None  # what the order says, such as "time"; None if the order is free
    id_source: str = "the samples' names"  # in the user's words, such as "the column patient_id"
    # Columns that would tell who a pseudonym is: names, contacts, other ids, a count of the rows.
    telltales: tuple[str, ...] = ()
    immovable: str | None = None  # why the units cannot change places, as a clause
    irreplaceable: str | None = None  # why an id would be left behind, likewise
    # For each id: what it identifies, such as "family", or "" for a person. Ids of two kinds may be
    # spelled alike, and get different pseudonyms. It is empty if all the ids are people's.
    kinds: Sequence[str] = ()
    placeholders: tuple[str, ...] = ()  # ids that mean nobody, such as 9999. They are not in `ids`.
    is_labelled: bool = True  # whether each unit says whose or what it is, wherever it stands
    is_sorted_by_id: bool = False  # whether the format itself sorts a copy by its pseudonyms
    # Whether the units are only a sample of a large table's rows. `ids` then has at least theirs.
    is_sample: bool = False
    every_key: EveryKey | None = None  # of such a table; it is not stored

    @property
    def keys(self) -> Sequence[str]:
        """Each id joined to its kind, so that no two are equal. A person's is just the id."""
        return list(map(key_of, self.kinds, self.ids)) if self.kinds else self.ids


@dataclass(frozen=True)
class Arrangement:
    """How one copy's `RowIndex` differs from the original's. None leaves that part as it is."""

    ids: Sequence[str] | None = (
        None  # to write for each of `RowIndex.ids`; ASCII that needs no quotes
    )
    order: NDArray[np.int64] | None = None  # the units, in the copy's order
    # A large table is arranged a batch at a time, by these in place of `order`. The first gives any
    # keys' pseudonyms and their numbers, and the second the place of rows with these identities.
    rename: Callable[[Labels], tuple[Labels, NDArray[np.int64]]] | None = None
    rank: Callable[[NDArray[np.uint64]], NDArray[np.int64]] | None = None
    is_sorted_by_pseudonym: bool = False


class Difference(NamedTuple):
    """One value that a copy has changed."""

    where: str  # in the original, such as "line 212", "row 7" or "Visits!C7"
    id: str  # what stands there, if it has a name: a variant, or whose row it is
    column: str  # a column, a sample or a field
    original: str
    copy: str


class SizedCopy(Iterator[bytes]):
    """What `render` may return if it knows a copy's size, and can start anywhere in it.

    Any other copy has to be rendered in full before its download can begin.
    """

    size: int
    _rest: Iterator[bytes] | None = None

    @abstractmethod
    def pieces(self, start: int) -> Iterator[bytes]:
        """Yield the copy's bytes in chunks, from the offset `start` on."""

    def __next__(self) -> bytes:
        """Return the next chunk of the copy, starting from its first byte."""
        self._rest = self._rest or self.pieces(0)
        return next(self._rest)


class Layout(ABC):
    """Each point's identity, state and place in the original's bytes. It loads no JIT."""

    kind: ClassVar[str]  # the kind of its record

    @abstractmethod
    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        """Yield, in chunks, the bytes of the original `source` with these marks in it.

        The encoding and container stay the same. The same marks always give the same bytes, and no
        marks give the original's content.
        """

    def lineup(self, source: Source) -> RowIndex | None:
        """Return the file's row index: its people's ids, and the rows that a copy may reorder.

        It is None if there is nothing to rename or reorder. It is asked once, and then stored.
        """
        return None

    def with_original(self, source: Source) -> Self:
        """Return the layout with its original at hand, if it does not itself hold every row."""
        return self

    def table_schema(self) -> Schema | None:
        """Return how the file is read as a table, or None if it is not held in rows."""
        return None

    def key_tables(self) -> list[tuple[KeyColumns, list[Column]]]:
        """Return the keys of each table in the file, with the columns of their `naming`."""
        return []

    def id_names(self, source: Source) -> IdNames | None:
        """Return the names of the columns that identify people and rows, if it is a table."""
        return None

    def render_arranged(
        self, source: Source, marks: Marks, lineup: RowIndex, arrangement: Arrangement
    ) -> Iterator[bytes]:
        """Yield a copy's bytes as `render` does, with pseudonyms and reordered rows as well.

        `lineup` is the original's row index, and `arrangement` has the copy's ids and order. Each
        id is replaced wherever the file has it.
        """
        raise InputError(f"{source.name} has no ids to replace and no rows to reorder.")

    def render_view(
        self,
        source: Source,
        marks: Marks,
        lineup: RowIndex | None,
        arrangement: Arrangement,
        view: View,
    ) -> Iterator[bytes]:
        """Yield the part of a copy that a view shows. It is equal to that part of the whole copy.

        `lineup` is the stored row index, or None if copies have the original's ids and order.
        """
        raise InputError(f"No people or columns can be left out of a copy of {source.name}.")

    def render_whole(
        self, source: Source, marks: Marks, lineup: RowIndex | None, arrangement: Arrangement
    ) -> Iterator[bytes]:
        """Yield a whole copy, which is arranged only if it has a stored row index."""
        if lineup:
            return self.render_arranged(source, marks, lineup, arrangement)
        return self.render(source, marks)

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        """Yield each value that these marks change in the original, derived values included."""
        raise InputError(f"The changes in a copy of {source.name} cannot be listed.")

    def usual_moves(self, frail: NDArray[np.int64]) -> dict[str, float]:
        """Return the median move in each column of numbers, by name, less the `frail` points."""
        return {}

    def effects(self, marks: Marks) -> dict[str, float]:
        """Return figures, by name, for what marks do to the data, such as shift a mean."""
        return {}

    @abstractmethod
    def to_record(self) -> Record:
        """Return the layout as a record to store."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record) -> Self:
        """Load a layout from the record that `to_record` gave."""


@dataclass(frozen=True)
class Original:
    """A file that has been read for marking."""

    markable: Markable
    layout: Layout
    summary: Summary
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class EarlierRelease:
    """A stored dataset that a new file may be a release of."""

    layout: Layout
    source: Source  # its original, for what the layout does not hold
    sites: Marks  # every point that any of its copies may change, and the state that it takes
    # For each of `sites`, a number that is the same in every release that has that site.
    site_ids: NDArray[np.int64] | None = None
    # The version that stored it looked for the tests of a long table, which 0.2.0 did not.
    looked_for_tests: bool = False


@dataclass(frozen=True)
class PointMatch:
    """How a new file's points correspond to an earlier release's, and how to write its marks.

    A domain's `match_points` gives it, and `releases/inheritance.py` decides what is inherited.
    Points may be added at the end of the new file's, but none moves.
    """

    seen: NDArray[np.bool_]  # for each new point: the earlier release had it, whatever its value
    # These three have an entry for each of `EarlierRelease.sites`.
    points: NDArray[np.int64]  # its point in the new file, or −1
    unchanged: NDArray[np.bool_]  # the true value there is what it was
    protected: NDArray[np.bool_]  # the owner now protects the point, or the mark would show
    # Given which sites are inherited, it returns the new file, able to write their marks as they
    # were written, and the state that does so for each site, or −1 if no state can.
    write: Callable[[NDArray[np.bool_]], tuple[Original, States]]
    # The rest are for a point that stands for several values, as a window of fixes does.
    partial: bool = False  # some of the earlier release's values are absent
    decides_more: bool = False  # the release has values that no newer release had
    leaves_more: bool = False  # some values are in neither this release nor a newer one

    @classmethod
    def empty(cls, original: Original, earlier: EarlierRelease) -> Self:
        """Return the match of two files that are about the same people but share no point."""
        seen, no = (
            np.zeros(len(original.markable.original), bool),
            np.zeros(len(earlier.sites), bool),
        )
        absent = np.full(len(no), -1)
        return cls(seen, absent, no, no, lambda _: (original, absent.astype(np.int16)))

    @property
    def overlaps(self) -> bool:
        """Whether the two files share any value."""
        return self.decides_more or bool(self.seen.any())

    @property
    def has_every_site(self) -> bool:
        """Whether every site of the earlier release has a point in the new file."""
        return bool((self.points >= 0).all())


@dataclass(frozen=True)
class Panel:
    """A reference panel, read once to serve many datasets. The API calls it a model."""

    record: Record
    summary: Summary
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    """All that goes into reading an original."""

    source: Source
    key: bytes  # for a format's own secret choices, such as the shape of a detour
    options: ReadOptions = field(default_factory=ReadOptions)
    panel: Record | None = None
    protect: Source | None = None  # a list of ids, or a BED file
    progress: Progress = silent  # for a reader that takes long: the share of the file that is read
    pedigree: Source | None = None  # a .fam or the like: whose child each sample is
    earlier_ids: IdNames | None = None  # of the release that the file follows
    # That release's roles by column, where today's guess differs. What is stated comes first.
    earlier_roles: Mapping[str, str] = field(default_factory=dict, hash=False)
    is_noised: bool = False  # whether `source` is a shared release, and not the owner's true file
    # Tables whose marked rows the sample of a large table must have, in case it inherits from them.
    earlier_releases: Sequence[EarlierRelease] = field(default=(), compare=False)


class Aligner(ABC):
    """One leak, parsed once, ready to be laid over each dataset of one family of formats."""

    read_as: str = "a file"  # in the user's words, such as "a VCF of 3 people and 7,690 variants"

    @abstractmethod
    def __init__(self, leak: Source) -> None:
        """Parse the leak, or raise InputError if it is not this domain's kind of data."""

    @abstractmethod
    def align(self, layout: Layout) -> Alignment | None:
        """Match the leak's values to the points of the dataset with this `layout`.

        Return None only if the leak holds nothing of the dataset. If it may, give a `doubt`.
        """

    def with_columns(self, more: Sequence[Column]) -> Aligner | None:
        """Return the leak with more columns, or None unless it is one table that is held whole."""
        return None

    def why_not_understood(self) -> str | None:
        """Say why the file may hold data that `align` cannot see, or return None.

        A reason rules out the verdict "no match".
        """
        return None

    def tokens(self) -> Tokens:
        """Return hashes of the leak's values, to compare with each dataset's in the index."""
        return np.empty(0, np.uint64)


@dataclass
class TrueValues(ABC):
    """A true file, read so that randomized response can replace its values.

    Only `states` may depend on a covered value: neither `covered`, nor anything that `write` keeps.
    """

    layout: Layout
    states: States
    covered: NDArray[np.bool_]  # the points that get noise
    values: int  # how many states each of them may have
    unit: str  # what a point is, in the singular

    @abstractmethod
    def in_earlier(self, earlier: EarlierRelease, released: States) -> tuple[States, States]:
        """Return each point's true and released states in an earlier release, or −1 for both.

        `earlier` has the layout of that release's true file, and `released` has a state for each
        of its covered points, and −1 for the others.
        """

    @abstractmethod
    def write(self, released: States) -> Iterator[bytes]:
        """Yield the file with these states at the covered points."""
