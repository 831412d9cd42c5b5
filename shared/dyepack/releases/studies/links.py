"""Group the columns of a study that hold the same ids, by their names and their values."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dyepack.releases.studies.candidates import Candidate, Hashes
from dyepack.tabular.keys import kind_named
from dyepack.tabular.roles import FEW_VALUES, Role, role_of

MOSTLY, NEARLY_ALL = 0.5, 0.95


@dataclass(eq=False)
class LinkedColumns:
    """The columns that hold one kind of id. What is None has not been decided yet."""

    members: list[Candidate]
    kind: str | None = None
    is_personal: bool | None = None
    is_declared: bool = False  # by the spec, the last release or the files

    @property
    def ids(self) -> Hashes:
        """The hashes of all the distinct ids, ascending."""
        return np.unique(
            np.concatenate([x.every_id if x.is_unique else x.ids for x in self.members])
        )

    @property
    def home(self) -> Candidate | None:
        """The column that lists the ids, each once, if there is one."""
        most = max(len(member.ids) for member in self.members)
        listing = [x for x in self.members if x.is_unique and 2 * len(x.ids) >= most]
        return max(listing, key=lambda x: (x.is_named_after_table, len(x.ids)), default=None)

    @property
    def leader(self) -> Candidate:
        """The column whose name best says what the ids identify."""
        return self.home or max(self.members, key=lambda x: (x.is_named_as_id, len(x.ids)))


class Links:
    """All of a study's candidate columns, each in one group. Joining two makes them one key."""

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self.candidates = candidates
        self.of = {candidate: LinkedColumns([candidate]) for candidate in candidates}

    def __iter__(self) -> Iterator[LinkedColumns]:
        return iter(list(dict.fromkeys(self.of.values())))

    def join(self, one: Candidate, other: Candidate) -> bool:
        """Put two columns' groups together, unless they were decided otherwise. Say if they are."""
        ours, theirs = self.of[one], self.of[other]
        if ours is theirs:
            return True
        kinds, personal = {ours.kind, theirs.kind}, {ours.is_personal, theirs.is_personal}
        if len(personal - {None}) > 1 or (len(kinds - {None}) > 1 and False not in personal):
            return False
        ours.members += theirs.members
        ours.kind = theirs.kind if ours.kind is None else ours.kind
        ours.is_personal = theirs.is_personal if ours.is_personal is None else ours.is_personal
        ours.is_declared |= theirs.is_declared
        self.of.update(dict.fromkeys(theirs.members, ours))
        return True

    def infer(self, owners: Mapping[str, Candidate]) -> None:
        """Join the columns whose names or values show that they hold the same ids.

        `owners` has each table's column of people, as far as those are known.
        """
        # In OMOP's costs, another column says what kind of event each id is of.
        columns = [x for x in self.candidates if x.noun != ["cost", "event"]]
        named: dict[str, list[Candidate]] = defaultdict(list)
        for column in columns:
            if column.looks_like_id and not column.is_bare:
                named[kind_named(column.name)].append(column)
        for same in named.values():
            for at, column in enumerate(same):
                fits = (x for x in same[:at] if not _are_of_other_people(column, x, owners))
                if other := next(fits, None):
                    self.join(other, column)
        lists = [x for x in columns if x.is_unique and _may_define(x)]
        for column in columns:
            # A name that fits better, or a longer list, comes first.
            fits_of = {x: _fit(column, x) for x in lists if self.of[x] is not self.of[column]}
            targets = [x for x, fit in fits_of.items() if fit]
            targets = [x for x in targets if not _are_of_other_people(column, x, owners)]
            home = self.of[column].home
            is_placed = home and home is not column and home.is_named_after_table
            if targets and not is_placed:
                self.join(max(targets, key=lambda x: (fits_of[x], len(x.ids))), column)


def same_owner_share(
    column: Candidate, target: Candidate, owners: Mapping[str, Candidate]
) -> float | None:
    """Return how often a row is of the same person as the row of `target` that has its id.

    It is None if a table names no person, or the columns share no id.
    """
    ours, theirs = owners.get(column.table), owners.get(target.table)
    if not (ours and theirs) or column is ours or target is theirs:
        return None
    rows = column.rows_in(target)
    found = np.flatnonzero(rows >= 0)
    return float(np.mean(ours.cells[found] == theirs.cells[rows[found]])) if len(found) else None


def _are_of_other_people(
    column: Candidate, other: Candidate, owners: Mapping[str, Candidate]
) -> bool:
    """Tell whether two columns cannot be one key, since each gives an id to its own person.

    Two tables may each count their rows in a result_id.
    """
    if column.names_a_shared_thing or other.is_distinctive or not other.is_unique:
        return False
    share = same_owner_share(column, other, owners)
    return share is not None and share < MOSTLY and len(other.ids) > FEW_VALUES


def _may_define(column: Candidate) -> bool:
    """Tell whether a unique column is one that others could refer to."""
    return column.looks_like_id or (column.may_be_key and role_of(column.column) == Role.ID)


def _fit(column: Candidate, target: Candidate) -> int:
    """Score how surely a column refers to the unique column `target`. It is 0 if it does not."""
    if not column.may_be_key:
        return 0
    noun = target.noun if target.looks_like_id else []
    is_named_alike = bool(noun) and column.stem == target.stem
    ends_alike = bool(noun) and column.noun[-len(noun) :] == noun and not column.is_bare
    if not len(column.ids):  # Another part of its table may have values.
        return int(ends_alike and column.is_named_as_id)
    if column.table == target.table and not ends_alike and not target.is_distinctive:
        return 0
    is_reference = column.looks_like_id or (
        is_named_alike and role_of(column.column) != Role.MEASUREMENT
    )
    by_name = (is_named_alike or ends_alike) and is_reference
    by_value = target.is_distinctive and (column.is_distinctive or column.looks_like_id)
    # Of a table that is given by its new partitions, the list may lack the ids that others name.
    is_sure = is_named_alike and target.is_bare and column.is_named_as_id and not column.is_bare
    if not (is_sure or ((by_name or by_value) and column.share_among(target.every_id) >= MOSTLY)):
        return 0
    return 1 + by_name + len(noun) * by_name + 10 * is_named_alike
