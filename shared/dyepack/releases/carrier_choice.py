"""Choose a new release's pseudonyms and order, from what is stated, inherited and needed."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.arranging import Carriers
from dyepack.carriers.choice import Choice, Wanted, can_shuffle, choose
from dyepack.carriers.pseudonyms.people import People
from dyepack.domains.contract import Original, Request, RowIndex
from dyepack.domains.registry import recognise
from dyepack.domains.row_index import with_keys
from dyepack.errors import InputError
from dyepack.releases.catalogue import Catalogue, Release
from dyepack.tabular.formats.registry import first_part, open_table
from dyepack.tabular.people import find_ids


@dataclass
class CarrierChooser:
    """Decides whether one file's copies get pseudonyms and their own order of rows."""

    request: Request
    original: Original
    stated: Mapping[str, bool]  # of the fields of `Wanted`
    earlier: Sequence[Release] = ()  # the newest release of each collection that the file joins
    lines_up_with: str | None = None  # a file issued with it, whose rows may match by position
    mentioned: Sequence[str] = ()  # the keys of a study that it has in its text or its path

    @cached_property
    def options(self) -> dict[str, bool]:
        """The stated options, and the earlier releases' for those that were left out."""
        inherited = {x: on for release in self.earlier[::-1] for x, on in release.wanted.items()}
        return {**inherited, **self.stated}

    @cached_property
    def wanted(self) -> Wanted:
        """The options for pseudonyms, shuffling and exact values that are in force."""
        return Wanted(**self.options)

    @cached_property
    def lineup(self) -> RowIndex | None:
        """The file's row index, of its people and movable rows, or None if it has none."""
        lineup = self.original.layout.lineup(self.request.source)
        return lineup and with_keys(lineup, self.mentioned)

    def choose(
        self, catalogue: Catalogue | None, marks_fall_short: bool, has_marks: bool = True
    ) -> Choice:
        """Return the carriers that were asked for, and an order too if marks are not enough."""
        # A table of sequences, or a cohort, is shuffled only when that is asked for.
        is_ordinary = self.original.summary.kind == "table" and not self.request.options.column
        is_open = "shuffle" not in self.options and not self.wanted.exact
        needs_order = marks_fall_short and is_ordinary and is_open
        needs_order = needs_order and not self.request.options.in_study
        if not (needs_order or any(self.options.values())):
            return Choice(None)
        wanted = self.wanted
        if self.request.options.in_study:  # Other files may carry what this one cannot.
            has_ids = bool(self.lineup and self.lineup.ids)
            wanted = Wanted(
                wanted.pseudonyms and has_ids, wanted.shuffle and can_shuffle(self.lineup)
            )
        known = known_people(catalogue) if catalogue else ()
        found = choose(
            self.lineup,
            wanted,
            known,
            marks_fall_short=needs_order,
            has_marks=has_marks,
            lines_up_with=self.lines_up_with,
            in_study=self.request.options.in_study,
            row_key=self.request.options.row_key,
        )
        return Choice(found.carriers, (*self._inherited_options_notice(), *found.warnings))

    @property
    def has_nothing_to_mark(self) -> bool:
        """Whether it is a table in which no value may move. Its last warning then says why."""
        found = self.original
        return bool(found.summary.columns and found.warnings and found.markable.protected.all())

    def why_unmarked(self, error: InputError) -> str:
        """Explain why the file has no marks, given the error that planning them raised."""
        if self.has_nothing_to_mark:
            return f"{self.request.source.name}: {self.original.warnings[-1]}"
        return str(error)

    def alternatives(self) -> str:
        """Suggest the carriers that would work without marks, with a space before each sentence."""
        has_ids = bool(self.lineup and self.lineup.ids)
        order = " With `shuffle`, each copy has its own order of rows." * can_shuffle(self.lineup)
        return order + " With `pseudonyms`, each copy has its own ids." * has_ids

    def _inherited_options_notice(self) -> Iterator[str]:
        """Yield a notice if an option such as `pseudonyms` was taken over from an earlier
        release.
        """
        taken = [name for name, is_on in self.options.items() if is_on and name not in self.stated]
        if taken:
            source = next(release for release in self.earlier if release.wanted.get(taken[0]))
            yield (
                f"As {source.title} was, this is issued with "
                f"{' and '.join(f'`{name}`' for name in taken)}. Give `{taken[0]}=false` to stop."
            )


def find_lined_up(requests: Sequence[Request]) -> list[str | None]:
    """For each of some files that are issued together, name another that it may match row by row.

    That is a table with as many rows and other columns, unless ids that they share can join them.
    """
    tables = [_outline(request) for request in requests]

    def partner(ours: _Outline) -> str | None:
        others = (x for x in tables if x and x is not ours and x.rows == ours.rows)
        return next((x.name for x in others if ours.may_line_up_with(x)), None)

    return [partner(table) if table else None for table in tables]


def order_of_copies(carriers: Carriers | None) -> str:
    """Name how a dataset's copies are ordered. Files line up only where these names are equal."""
    if not carriers or carriers.order == "kept":
        return "kept"
    is_keyed = carriers.order == "keyed"
    sorted_by = (
        carriers.lineup.identity.tobytes() if is_keyed else repr(carriers.lineup.keys).encode()
    )
    return f"{carriers.order} {hashlib.sha256(sorted_by).hexdigest()}"


def out_of_step_warning(other: str) -> str:
    """Warn that a file's copies do not line up with those of one that was issued with it."""
    return (
        f"The rows of its copies do not line up with those of {other}, since one of the two keeps "
        "an order of rows from an earlier `issue`. Do not join them by position."
    )


@dataclass(frozen=True)
class _Outline:
    """What shows whether a table's rows can be joined to another table's."""

    name: str
    rows: int
    header: tuple[str, ...] | None
    ids: NDArray[np.float64]  # the keys of the distinct ids of its people

    def may_line_up_with(self, other: _Outline) -> bool:
        """Tell whether two tables might be joined by position: other columns, and few
        shared ids.
        """
        are_parts = self.header is not None and self.header == other.header
        shared = len(np.intersect1d(self.ids, other.ids))
        return not are_parts and 2 * shared <= min(len(self.ids), len(other.ids))


def _outline(request: Request) -> _Outline | None:
    """Outline a table. Any other file, and one that cannot be read, gives None."""
    with suppress(InputError):
        if recognise(request.source, request.options) == "tables":
            table = open_table(first := first_part(request.source))
            rows = table.rows if first is request.source else -1  # Any two large tables may.
            people = find_ids(table, request.options.id_column).people
            ids = people[0].keys[~people[0].blank] if people else np.empty(0)
            header = tuple(table.header) if table.has_header else None
            return _Outline(table.name, rows, header, ids)
    return None


def known_people(catalogue: Catalogue) -> Iterator[People]:
    """Yield the people of each dataset that has pseudonyms, oldest first."""
    for datasets in catalogue.index().pseudonymised().values():
        for dataset in datasets:
            yield people_of(catalogue, catalogue.release(dataset))


def people_of(catalogue: Catalogue, release: Release) -> People:
    """Return the people whose ids a release replaces with pseudonyms."""
    carriers = catalogue.carriers(release)
    assert carriers and carriers.people
    return carriers.people
