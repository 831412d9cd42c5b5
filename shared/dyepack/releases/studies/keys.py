"""Find a study's keys, and tell those of people and their records from shared vocabularies.

The spec is trusted first, then the last release, then what the files declare, then the values and
the names. A column that may hold a key, but cannot be shown to, is a fault.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dyepack.errors import SpecFault
from dyepack.releases.specs import composed
from dyepack.releases.studies.candidates import Candidate, hashes_of
from dyepack.releases.studies.contents import ForeignKey, OpenedFile
from dyepack.releases.studies.links import (
    MOSTLY,
    NEARLY_ALL,
    LinkedColumns,
    Links,
    same_owner_share,
)
from dyepack.releases.studies.plan import PERSON, StudyKey
from dyepack.tabular.columns import fold, groups_of, places_in
from dyepack.tabular.formats.json.table import JsonTable, kind_of_resource
from dyepack.tabular.formats.sqlite.table import SqliteTable
from dyepack.tabular.identity import GENOTYPED, find_placeholders, replaced_as
from dyepack.tabular.keys import kind_named, repeats_people
from dyepack.tabular.labels import Labels
from dyepack.tabular.naming import Names
from dyepack.tabular.people import Rank, rank_columns
from dyepack.tabular.roles import FEW_VALUES, vocabulary
from dyepack.tabular.table import Table

VOCABULARY = "vocabulary"  # in a spec's keys: the columns that keep their ids

_FEW_PEOPLE = vocabulary("address couple fam family fid hh home household pair pedigree twin")
_RECORDS = vocabulary("admission aliquot appointment claim encounter sample specimen stay visit")
_TRAITS = vocabulary("birth birthdate birthday dob gender sex yob")
_FHIR_KEY = re.compile(r"id|identifier\[\d+]\.value")
_PLACEHOLDER = r"^(-\d{1,18}|9{2,18}|0{1,18})$"
_ONE_OWNER = 0.8  # of a key's ids, if no table lists them


class KeyFinder:
    """Finds the keys of some tables. Making one runs it, and `faults` has what is wrong."""

    def __init__(
        self,
        files: Sequence[OpenedFile],
        stated: Mapping[str, Sequence[str]],
        no_keys: Mapping[str, Sequence[str]],
        earlier: Sequence[StudyKey],
    ) -> None:
        """`stated` is the spec's keys, and `no_keys` has each table's columns of another role."""
        self._files, self._stated, self._earlier = files, stated, earlier
        self.tables = {name: table for file in files for name, table in file.tables.items()}
        streams = {name: file.stream for file in files for name in file.tables}
        self._names = {name: Names(table.header) for name, table in self.tables.items()}
        self.columns = {
            name: [
                Candidate(name, self._names[name].label(at), x, streams[name])
                for at, x in enumerate(table.columns)
            ]
            for name, table in self.tables.items()
        }
        ruled_out = {self._find(table, name) for table in self.tables for name in no_keys[table]}
        self._guessed = [
            column
            for name, table in self.tables.items()
            for column in self.columns[name]
            if column not in ruled_out and _is_open_to_guess(table, column.name)
        ]
        self.faults: list[SpecFault] = []
        self.doubts: list[str] = []  # They matter only if ids are replaced or people cut.
        self.warnings: list[str] = []
        # Who the people are is known only from the links, which are surer once that is known.
        people = self._choose_people(self._declared_links())
        self.faults.clear()
        self.links = self._declared_links()
        self._settle(people, PERSON)
        self._join_people()
        self.links.infer(self.owners())
        self._join_samples()
        while self._decide_records() or self._join_strays():
            pass
        self.doubts += self._doubts()
        self._take_unlinked()
        self.faults = list(dict.fromkeys(self.faults))

    def keys(self) -> list[StudyKey]:
        """Return the keys that were found, and those of the last release that this one lacks."""
        groups = [
            x
            for x in self.links
            if x.is_personal is not None or (len(x.members) > 1 and len(x.ids))
        ]
        taken = {key.kind for key in self._earlier} | {x.kind for x in groups}
        found: dict[tuple[str, bool], StudyKey] = {}
        for group in sorted(groups, key=lambda x: (x.kind != PERSON, not x.is_personal)):
            if group.kind is None:
                group.kind = next(x for x in _names_for(group.leader) if x not in taken)
                taken.add(group.kind)
            key = self._as_key(group)
            found[key.kind, key.is_personal] = _merged(key, found.get((key.kind, key.is_personal)))
        placed = {tuple(place) for key in found.values() for place in key.columns}
        for old in self._earlier:
            if rest := [place for place in old.columns if tuple(place) not in placed]:
                absent = StudyKey(old.kind, rest, old.defined_in, old.is_personal, old.placeholders)
                found[old.kind, old.is_personal] = _merged(
                    absent, found.get((old.kind, old.is_personal))
                )
        return list(found.values())

    def personal_in(self, table: str) -> list[Candidate]:
        """Return a table's columns of personal keys, led by the one that says whose a row is."""

        def precedence(column: Candidate) -> tuple[bool, bool, bool, int, bool]:
            group = self.links.of[column]
            is_full = np.mean(column.cells > 0) > MOSTLY
            is_own = group.kind == PERSON and (column.rank or column.is_bare or is_full)
            refers = group.home is not None and group.home.table != table
            return not is_own, not is_full, _is_of_other_people(group), -column.rank, not refers

        found = (x for x in self.columns[table] if x in self.links.of)
        return sorted((x for x in found if self.links.of[x].is_personal), key=precedence)

    def owners(self) -> dict[str, Candidate]:
        """Return the column of each row's own person, for the tables that have one."""
        first = {name: self.personal_in(name)[:1] for name in self.tables}
        return {
            x: own[0] for x, own in first.items() if own and self.links.of[own[0]].kind == PERSON
        }

    def _declared_links(self) -> Links:
        """Return the links that the spec, the last release and the files themselves state."""
        stated = {kind: list(self._named(kind)) for kind in self._stated}
        earlier = [(key, self._find(*place)) for key in self._earlier for place in key.columns]
        pairs = [
            (self._target_of(key), self._find(key.table, key.column))
            for file in self._files
            for key in file.foreign_keys
        ]
        named = [x for some in (*stated.values(), *pairs) for x in some] + [x for _, x in earlier]
        self.links = links = Links(list(dict.fromkeys(filter(None, (*self._guessed, *named)))))
        kind_before = {column: key.kind for key, column in earlier if key.is_personal}
        for name, columns in sorted(stated.items(), key=lambda each: each[0] != "person"):
            # A key that had pseudonyms under another name keeps those pseudonyms.
            kind = next(filter(None, map(kind_before.get, columns)), kind_named(name))
            open_columns = [x for x in columns if not links.of[x].is_declared]
            self._settle(open_columns, {"person": PERSON, VOCABULARY: None}.get(name, kind))
        about_people = {
            table for key in self._earlier if key.is_personal for table, _ in key.columns
        }
        for key, column in earlier:
            # A key that has stood in no table about people may yet turn out to be a record's.
            was_tried = any(table in about_people for table, _ in key.columns)
            if column and not links.of[column].is_declared:
                self._settle([column], key.kind, key.is_personal if was_tried else None)
        for name, table in self.tables.items():
            for label, kind in _resources_in(table):
                if (column := self._find(name, label)) in links.of and not links.of[
                    column
                ].is_declared:
                    self._settle([column], kind, True if kind == PERSON else None)
        for target, column in pairs:
            if target and column:
                if not links.join(target, column):
                    cause = f"{column.place} refers to {target.place}, so they must be one key."
                    self.faults.append(SpecFault(("keys",), cause))
                links.of[column].is_declared = True
        return links

    def _named(self, kind: str) -> Iterator[Candidate]:
        """Yield the columns that the spec lists for a kind of key."""
        for entry in self._stated[kind]:
            tables = [x for x in self.tables if composed(entry).startswith(f"{x}:")][:1]
            name = composed(entry)[len(tables[0]) + 1 :] if tables else entry
            found = [x for table in tables or self.tables if (x := self._find(table, name))]
            was_known = any(
                f"{t}:{c}" == entry or c == entry for x in self._earlier for t, c in x.columns
            )
            if not (found or was_known):
                self.faults.append(SpecFault(("keys", kind), f"No table has a column {entry!r}."))
            yield from found

    def _find(self, table: str, name: str) -> Candidate | None:
        """Return a table's column by its name, or None if the study lacks either."""
        places = self._names[table].places(name) if table in self.tables else ()
        return self.columns[table][places[0]] if places else None

    def _target_of(self, key: ForeignKey) -> Candidate | None:
        """Return the column that a foreign key refers to, whose table may be in any case."""
        alike = (x for x in self.tables if x.lower() == key.to_table.lower())
        name = key.to_table if key.to_table in self.tables else next(alike, "")
        table = self.tables.get(name)
        primary = table.primary_key if isinstance(table, SqliteTable) else ()
        column = key.to_column or (primary[0] if len(primary) == 1 else None)
        return self._find(name, column) if column else None

    def _settle(
        self, columns: Sequence[Candidate], kind: str | None, is_personal: bool | None = True
    ) -> None:
        """Make these columns part of the key of this kind. With None, they keep their ids."""
        for column in columns:
            group = self.links.of[column]
            group.kind, group.is_declared = kind, True
            group.is_personal = False if kind is None else is_personal
            same = (x for x in self.links if kind is not None and x.kind == kind and x is not group)
            if other := next(same, None):
                self.links.join(other.members[0], column)

    def _choose_people(self, links: Links) -> list[Candidate]:
        """Return the columns of the key that is likeliest to be the person's, if none is known."""
        if any(group.kind == PERSON for group in links):
            return []
        if any(key.kind == PERSON for key in self._earlier):
            return []
        links.infer({})
        ranks: dict[Candidate, float] = {}
        for name, table in self.tables.items():
            of_column = rank_columns(table.columns)
            has_traits = any(column.words & _TRAITS for column in table.columns)
            for x in self.columns[name]:
                ranks[x] = of_column.get(x.column, Rank.NONE)
                if x.is_bare and ranks[x] and not x.rank:  # It may be the id of anything.
                    is_person = has_traits and x.is_unique
                    ranks[x] = Rank.HOLDER + (0.5 if is_person else -0.5)
                elif x.is_bare and ranks[x]:
                    ranks[x] = x.rank

        def likelihood(group: LinkedColumns) -> tuple[float, int, int]:
            tables = len({member.table for member in group.members})
            rank = max(ranks[member] for member in group.members)
            return rank, tables > 1, tables * len(group.ids)

        groups = [x for x in links if x.kind is None and x.is_personal is None]
        groups = [x for x in groups if not x.leader.names_a_shared_thing or x.leader.is_bare]
        best = max(
            (x for x in groups if any(map(ranks.get, x.members))), key=likelihood, default=None
        )
        return best.members if best and likelihood(best)[0] > Rank.ROW_ID else []

    @property
    def _people(self) -> LinkedColumns | None:
        """The columns of the person's key."""
        return next((group for group in self.links if group.kind == PERSON), None)

    def _join_people(self) -> None:
        """Add to the person's key the columns that have its ids under other names."""
        if not (people := self._people):
            return
        ids, leader = people.ids, people.leader
        for column in self.links.candidates:
            if self.links.of[column].is_declared or not column.may_be_key:
                continue
            own = next((x for x in people.members if x.table == column.table), None)
            is_other_list = column.is_unique and column.is_named_after_table
            by_name = (
                not (own or is_other_list) and column.rank >= Rank.HOLDER and column.looks_like_id
            )
            by_value = leader.is_distinctive and (column.is_distinctive or column.looks_like_id)
            if ((by_name or by_value) and column.share_among(ids) >= MOSTLY) or (
                not is_other_list
                and len(leader.ids)
                and repeats_people(column.column, leader.column)
                and not (own and column.rank >= Rank.HOLDER)
            ):
                self.links.join(leader, column)

    def _join_samples(self) -> None:
        """Give the key that lists a fileset's samples, or its families, the kind that they have."""
        for file in (x for x in self._files if x.samples and x.samples.ids):
            assert file.samples
            by_kind = defaultdict(list)
            for at, id in enumerate(file.samples.ids):
                by_kind[file.samples.kinds[at] if file.samples.kinds else PERSON].append(fold(id))
            for kind, names in by_kind.items():
                self._join_names(file.source.name, kind, hashes_of(Labels.of(names)))

    def _join_names(self, path: str, kind: str, ids: np.ndarray) -> None:
        """Find the key that has these `ids` of the file at `path`, and give it their `kind`."""

        def share(group: LinkedColumns) -> float:
            return float(np.mean(places_in(group.ids, ids) >= 0))

        if any(
            group.kind is not None and replaced_as(group.kind) == kind and share(group) >= MOSTLY
            for group in self.links
        ):
            return
        groups = [x for x in self.links if x.leader.looks_like_id and x.kind != PERSON]
        if kind != PERSON:
            groups = [x for x in groups if _FEW_PEOPLE.intersection(x.leader.noun)]
        best, people = max(groups, key=share, default=None), self._people
        if best and share(best) >= MOSTLY:
            if kind == PERSON and people and best.leader.share_among(people.ids):
                cause = (
                    f"The samples of {path} have the ids of {best.leader.place}, some of which are "
                    "spelled as people's are. Name the samples after their people."
                )
                self.doubts.append(cause)
            best.kind, best.is_personal = kind or (GENOTYPED if people else PERSON), True
        elif kind == PERSON and people and not share(people):
            self.warnings.append(
                f"No table has the names of the samples in {path}, so they count as other people. "
                "A withdrawal or a share must list those names too."
            )

    def _decide_records(self) -> bool:
        """Decide the keys that stand in tables about people. Return whether any was decided."""
        leading = {name: self.personal_in(name)[:1] for name in self.tables}
        owners = {
            x: own[0]
            for x, own in leading.items()
            if own and not _is_of_other_people(self.links.of[own[0]])
        }
        has_changed = False
        for group in self.links:
            is_key = len(group.members) > 1 or group.leader.looks_like_id or group.is_declared
            if group.is_personal is None and is_key:
                if not any(x.table in owners for x in group.members):
                    continue
                if self._join_by_domain(group.leader) or (
                    len(group.members) == 1 and self._join_by_owner(group.leader)
                ):
                    return True
                if _is_personal(group, owners):
                    group.is_personal = has_changed = True
        return has_changed

    def _join_by_owner(self, column: Candidate) -> bool:
        """Join a column to the list whose rows, by its ids, are always of the same people."""
        owners = self.owners()
        for target in (x.home for x in self.links if x.is_personal):
            if not target or not len(column.ids) or target.table == column.table:
                continue
            is_own_key = column.is_named_after_table and fold(column.name) != fold(target.name)
            if not is_own_key and not column.names_a_shared_thing and len(column.ids) > 2:
                is_among = column.share_among(target.every_id) >= NEARLY_ALL
                if is_among and (same_owner_share(column, target, owners) or 0) >= NEARLY_ALL:
                    return self.links.join(target, column)
        return False

    def _join_strays(self) -> bool:
        """Join a column of a table that has no personal key yet to one. Say if one was joined."""
        lists = [x.leader for x in self.links if x.is_personal]
        lists.sort(key=lambda x: self.links.of[x].kind != PERSON)
        for column in self.links.candidates:
            group = self.links.of[column]
            if len(group.members) > 1 or group.is_declared:
                continue
            if column.is_bare and not self.personal_in(column.table):
                links = (self.links.of[x] for x in self.columns[column.table] if x in self.links.of)
                is_list = any(
                    len(x.members) > 1 and x.home and x.home.table == column.table for x in links
                )
                fits = [x for x in lists if not is_list and _may_be_listed_in(column, x)]
                if fits and self.links.join(fits[0], column):
                    return True
            elif self._join_by_domain(column):
                return True
        return False

    def _join_by_domain(self, column: Candidate) -> bool:
        """Join OMOP's cost_event_id to the key of its domain's table. Say if it was joined."""
        domain = self._domain_of(column)
        lists = (x.leader for x in self.links if x.is_personal and domain)
        fits = [x for x in lists if x.is_named_after_table and x.noun[:1] == domain]
        fits = [x for x in fits if x.noun[-1] in ("occurrence", "exposure", *domain)]
        return bool(fits) and self.links.join(fits[0], column)

    def _domain_of(self, column: Candidate) -> list[str]:
        """Return the domains, such as visit, that OMOP's cost_domain_id gives a cost_event_id."""
        name = fold(column.name)
        domain = name.endswith("_event_id") and self._find(column.table, f"{name[:-9]}_domain_id")
        return list(domain.texts) if domain else []

    def _doubts(self) -> Iterator[str]:
        """Yield a sentence on each column whose ids cannot surely be replaced as they should."""
        stated = {column for kind in self._stated for column in self._named(kind)}
        for group in self.links:
            for column in group.members:
                if group.is_personal and _has_padded_twins(column):
                    yield f"{column.place} has ids that differ only in leading zeros. Rename one."
                if column not in stated and len(column.ids) and len(self._domain_of(column)) > 1:
                    yield (
                        f"{column.place} refers to several tables, by its row's domain, and a "
                        "column can hold only one key. Save each domain's rows as a file."
                    )
            if not self._domain_of(group.leader)[1:] and (other := self._may_refer_to(group)):
                yield (
                    f"{group.leader.place} may hold the ids of {other.leader.place}, or others "
                    "that look like them. In the spec's [keys], list it with the key that it "
                    f"holds, as a key of its own, or under {VOCABULARY} to keep its ids."
                )

    def _may_refer_to(self, group: LinkedColumns) -> LinkedColumns | None:
        """Return a personal key that has a group's ids, if nothing shows that to be chance."""
        column = group.leader
        if group.is_declared or group.kind == PERSON or not column.looks_like_id:
            return None
        if column.names_a_shared_thing or (column.is_named_after_table and not column.is_bare):
            return None
        is_cut_off = not any(self.personal_in(x.table) for x in group.members)
        if "row" in column.column.words or (
            group.members[1:] and (column.is_bare or not is_cut_off)
        ):
            return None
        # A key of its own would be unique, or would count up with no gaps.
        is_own = column.is_bare or column.is_unique or _has_no_gaps(column)
        is_odd = is_cut_off or (len(column.ids) > FEW_VALUES and not is_own)
        for other in (x for x in self.links if x.is_personal and x is not group):
            may_refer = is_odd or (_is_of_other_people(other) and not group.is_personal)
            if may_refer and column.share_among(other.ids) >= NEARLY_ALL:
                return other
        return None

    def _take_unlinked(self) -> None:
        """Replace the ids of people and records in tables that nothing joins to the people."""
        for group in (x for x in self.links if x.is_personal is None):
            column, people = group.leader, self._people
            is_person = column.rank >= Rank.HOLDER
            if not (
                column.looks_like_id and (is_person or _RECORDS.intersection(column.noun[-1:]))
            ):
                continue
            if any(self.personal_in(member.table) for member in group.members):
                continue
            group.is_personal = True
            if is_person and people and not column.share_among(people.ids):
                self.links.join(people.leader, column)
            else:
                self.warnings.append(
                    f"Nothing joins {column.place} to the study's people, so shares and "
                    "withdrawals do not reach its rows. Name any such key in the spec's [keys]."
                )

    def _as_key(self, group: LinkedColumns) -> StudyKey:
        """Return the record of a key whose kind has been chosen."""
        assert group.kind is not None
        home = group.home
        nobody = self._placeholders(group) if group.is_personal else []
        places = [[member.table, member.name] for member in group.members]
        return StudyKey(
            group.kind, places, home.table if home else None, bool(group.is_personal), nobody
        )

    def _placeholders(self, group: LinkedColumns) -> list[str]:
        """List the ids of a key that mean nobody. An id that the key's own table lists is real."""
        suspects = {
            x: set(x.texts.at(np.flatnonzero(x.texts.matching(_PLACEHOLDER))))
            for x in group.members
        }
        earlier = next((key for key in self._earlier if key.kind == group.kind), None)
        found, every, home = (
            set(earlier.placeholders if earlier else ()),
            set().union(*suspects.values()),
            group.home,
        )
        if every and not earlier:  # An id that has had pseudonyms goes on having them.
            found.update(find_placeholders({id for member in group.members for id in member.texts}))
            own = set().union(*(suspects[x] for x in self.owners().values() if x in suspects))
            unlisted = every if home else every - own if own or group.kind == PERSON else set()
            found.update(id for id in unlisted if int(id) <= 0)
        real = set(map(int, suspects[home])) if home else ()
        return sorted(id for id in found if int(id) not in real)


def _is_open_to_guess(table: Table, name: str) -> bool:
    """Tell whether a column may be taken for a key. FHIR says which of its fields are."""
    if isinstance(table, JsonTable) and table.resource_type:
        references = (table.header[at] for at in table.references)
        return name in references or bool(_FHIR_KEY.fullmatch(name))
    return True


def _resources_in(table: Table) -> Iterator[tuple[str, str]]:
    """Yield the columns with the ids of one type of FHIR resource, each with its kind of key."""
    if isinstance(table, JsonTable):
        if table.resource_type:
            yield "id", (kind := kind_of_resource(table.resource_type))
            ids = table.column(table.header.index("id")).texts if "id" in table.header else ()
            for at, name in enumerate(table.header):
                if name != "id" and _FHIR_KEY.fullmatch(name):
                    column = table.column(at)
                    repeats_the_id = (column.texts.among(ids) | column.blank).all()
                    yield (
                        name,
                        kind if repeats_the_id else f"{table.resource_type.lower()}identifier",
                    )
        for at, prefix in table.references.items():
            if prefix.endswith("/"):
                yield table.header[at], kind_of_resource(prefix[:-1])


def _is_of_other_people(group: LinkedColumns) -> bool:
    """Tell whether a key is of people whom the study is not about, such as employees."""
    return group.kind != PERSON and group.leader.rank == Rank.PERSON


def _is_personal(group: LinkedColumns, owners: Mapping[str, Candidate]) -> bool:
    """Tell whether a key is of people or their records, and not of something that many share.

    `owners` has the column that says whose a row is, for each table that is about people.
    """
    leader, home = group.leader, group.home
    used = [member for member in group.members if member.table in owners]
    if leader.noun[-1:] == ["concept"] or not len(group.ids):
        return False
    if leader.rank >= Rank.HOLDER or _FEW_PEOPLE.intersection(leader.noun[-1:]):
        return True
    if home and home.table in owners:  # In a few rows, any column may be unique.
        is_many = len(home.ids) > 2 * FEW_VALUES
        return is_many or home.is_named_after_table or not home.names_a_shared_thing
    if leader.noun[-1:] == ["location"]:  # OMOP's is where a person lives.
        return any(owners[x.table].is_unique and 2 * len(x.ids) > len(x.cells) for x in used)
    if leader.names_a_shared_thing or not (filled := [x for x in used if len(x.ids)]):
        return False
    column = max(filled, key=lambda member: len(member.ids))
    alone = _share_with_one_owner(column, owners[column.table])
    return alone >= 0.98 and home.share_among(column.ids) >= MOSTLY if home else alone >= _ONE_OWNER


def _share_with_one_owner(column: Candidate, owner: Candidate) -> float:
    """Return the share of a column's ids that stand beside only one id of the column `owner`."""
    rows = np.flatnonzero(column.cells > 0)
    ids = column.column.codes[rows]
    pairs = groups_of((ids, owner.column.codes[rows]), len(rows))
    owners = np.bincount(ids[np.unique(pairs, return_index=True)[1]])
    return float(np.mean(owners[owners > 0] == 1))


def _may_be_listed_in(column: Candidate, key: Candidate) -> bool:
    """Tell whether a bare id holds those of a `key`, and does not count its own table's rows."""
    if column.share_among(key.ids) < MOSTLY or not column.is_unique:
        return column.share_among(key.ids) >= MOSTLY
    is_count = _has_no_gaps(column) and key.share_among(column.ids) < MOSTLY
    is_own = is_count or column.names_a_shared_thing or "row" in column.column.words
    return fold(column.name) == fold(key.name) and not is_own


def _has_no_gaps(column: Candidate) -> bool:
    """Tell whether a column's ids are numbers with hardly a gap between them."""
    numbers = column.column.numbers
    if numbers is None or not len(column.ids):
        return False
    return bool(len(column.ids) >= 0.9 * (np.nanmax(numbers) - np.nanmin(numbers) + 1))


def _has_padded_twins(column: Candidate) -> bool:
    """Tell whether a column has both 7 and 007."""
    return len(column.ids) < len(column.texts.array.unique())


def _names_for(column: Candidate) -> Iterator[str]:
    """Yield ever more specific kinds for the key that a column defines."""
    yield column.kind
    for number in range(1, 1 << 30):
        yield kind_named(f"{column.table.partition('.')[0]} {column.name}") + str(number) * (
            number > 1
        )


def _merged(key: StudyKey, first: StudyKey | None) -> StudyKey:
    """Return a key with the columns of the `first` record of its kind, if any, before its own."""
    if first is None:
        return key
    home = first.defined_in or key.defined_in
    return StudyKey(
        key.kind, [*first.columns, *key.columns], home, key.is_personal, first.placeholders
    )
