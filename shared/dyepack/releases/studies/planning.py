"""Decide how each file of a study goes out, or refuse the study with every cause at once."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dyepack.domains.contract import ReadOptions
from dyepack.domains.tables.stated import faults_in, read_mark_option
from dyepack.errors import InputError, SpecError, SpecFault
from dyepack.files.sources import Source
from dyepack.releases.specs import TableSpecs, composed, joined_options
from dyepack.releases.studies.contents import OpenedFile, open_file
from dyepack.releases.studies.formulas import find_ties
from dyepack.releases.studies.keys import KeyFinder
from dyepack.releases.studies.mentions import StudyIds, distinct_texts
from dyepack.releases.studies.plan import PERSON, StudyFile, StudyPlan
from dyepack.tabular.columns import Column
from dyepack.tabular.identity import replaced_as, split_key
from dyepack.tabular.keys import kind_named
from dyepack.tabular.naming import Names, find_columns
from dyepack.tabular.roles import Role, role_of
from dyepack.tabular.table import Table
from dyepack.wording import listed

_OF_TABLES = ("column", "id_column", "order_column", "mark", "keep")
_DICTIONARY = re.compile(r"dictionar|codebook|code_book|metadata|variables|lookup|vocab", re.I)
_FEWEST_ROWS = 50  # of a table with no keys, for it to be data and not a list of terms
_MANY_IDS = 1000  # Past this, over one pair of recipients in 900 has a plain pseudonym in common.
_REASONS = {
    "document": "a document",
    "empty": "it has no rows",
    "outdated": "an index or a checksum of the original, which would be wrong for a copy",
}


def plan_study(
    files: Sequence[Source],
    spec: TableSpecs | None = None,
    options: Mapping[str, Any] | None = None,
    carriers: Mapping[str, bool] | None = None,
    earlier: StudyPlan | None = None,
) -> StudyPlan:
    """Find the keys of a study, and the options with which to register each of its files.

    Each file is named by its path in the folder. `options` are those of `ReadOptions` that were
    stated for all files, and `carriers` those of `Wanted`. With `earlier`, the plan of the last
    release, every key keeps its kind, so a table may be given by its new partitions alone.
    """
    carriers = {**(earlier.carriers if earlier else {}), **(carriers or {})}
    return _Planner(spec or TableSpecs(), options or {}, carriers, earlier).plan(files)


@dataclass
class _Planner:
    """The steps of planning one release of a study, which gather all the faults that they find."""

    spec: TableSpecs
    options: Mapping[str, Any]
    carriers: Mapping[str, bool]
    earlier: StudyPlan | None
    faults: list[SpecFault] = field(default_factory=list)  # in the spec
    causes: list[str] = field(default_factory=list)  # in the files

    def plan(self, sources: Sequence[Source]) -> StudyPlan:
        """Return the plan, or raise an InputError that lists every fault."""
        files = list(self._open(sources))
        self._tables = {name: table for file in files for name, table in file.tables.items()}
        self._check_spec({source.name for source in sources})
        no_keys = {name: self._of_other_roles(name) for name in self._tables}
        self._finder = finder = KeyFinder(
            files, self._stated_keys(), no_keys, self.earlier.keys if self.earlier else ()
        )
        self._keys, has_pseudonyms = finder.keys(), bool(self.carriers.get("pseudonyms"))
        self._data = [name for name in self._tables if self._is_data(name)]
        self._kept, notices = self._find_kept()
        self._ids = StudyIds(self._written_ids(files) if has_pseudonyms else {})
        planned = [self._file(file) for file in files]
        self.faults += finder.faults
        self.causes += finder.doubts * has_pseudonyms
        self._require_something_traced(files, planned)
        if self.faults or self.causes:
            lines = [*self.causes, *[str(self.spec.refusal(self.faults))] * bool(self.faults)]
            raise InputError("\n".join(lines))
        warnings = [*finder.warnings, *finder.doubts, *notices]
        # Even with real ids, a file whose path names somebody must follow shares and withdrawals.
        ids = self._ids if has_pseudonyms else StudyIds(self._written_ids(files))
        return StudyPlan(self._keys, planned, self.carriers, self._kept, warnings, ids)

    def _open(self, sources: Sequence[Source]) -> Iterator[OpenedFile]:
        """Yield each file that can be read, and note why any other cannot."""
        for source in sources:
            try:
                yield open_file(source, self._options_of)
            except SpecError as error:
                self.faults += _under(source.name, error.faults)
            except InputError as error:
                self.causes.append(str(error))

    def _entry(self, table: str) -> Mapping[str, Any]:
        """Return what the spec says of a table."""
        return next((x for name, x in self.spec.tables.items() if composed(name) == table), {})

    def _options_of(self, table: str) -> dict[str, Any]:
        """Return the options of a table, less the owner's that name the columns of any table."""
        common = {name: value for name, value in self.options.items() if name not in _OF_TABLES}
        return joined_options(common, self._entry(table))

    def _of_other_roles(self, table: str) -> list[str]:
        """List a table's columns to which the spec gives a role other than id."""
        columns = self._entry(table).get("columns", {})
        return [name for name, x in columns.items() if x.get("role") not in (None, Role.ID)]

    def _stated_keys(self) -> dict[str, Sequence[str]]:
        """Return the spec's keys, with those of `id_column`, of which the first is the person."""
        first, *others = (
            ReadOptions(id_column=self.options.get("id_column")).id_column or ""
        ).split(",")
        flagged = {"person": [first]} | {kind_named(name): [name] for name in others}
        return {**self.spec.keys, **flagged} if first else dict(self.spec.keys)

    def _check_spec(self, paths: set[str]) -> None:
        """Note each table and column that the spec or an option names, and the study lacks."""
        known = paths.union(*(file.tables for file in (self.earlier.files if self.earlier else ())))
        for name, entry in self.spec.tables.items():
            if table := self._tables.get(composed(name)):
                self.faults += _under(name, list(faults_in(table, ReadOptions(**entry))))
                for lacking in (x for x in entry.get("keep", ()) if not _select(table, "keep", x)):
                    cause = f"{table.name} has no column {lacking!r}."
                    self.faults.append(SpecFault(("tables", name, "keep"), cause))
            elif composed(name) not in known:
                cause = f"There is no table {name!r} in the study."
                self.faults.append(SpecFault(("tables", name), cause))
        for option in ("keep", "mark"):
            for name in self._listed(option):
                if not any(_select(table, option, name) for table in self._tables.values()):
                    self.causes.append(f"No table has a column {name!r}, which `{option}` names.")
        for option in ("column", "order_column"):
            if self.options.get(option):
                self.causes.append(f"`{option}` is for one table of sequences, and not a study.")

    def _listed(self, option: str) -> list[str]:
        """Return the entries of `keep` or `mark`, with each list split into its names."""
        found, entries = list[str](), self.options.get(option) or ()
        for entry in [entries] if isinstance(entries, str) else entries:
            # A comma may also be part of a name, or of a number.
            is_one = any(len(_select(x, option, entry)) == 1 for x in self._tables.values())
            found += [entry] if is_one else entry.split(",")
        return found

    def _entries_for(self, name: str, option: str) -> list[str]:
        """Return the entries of `keep` or `mark` that name columns of one table."""
        return [x for x in self._listed(option) if _select(self._tables[name], option, x)]

    def _is_data(self, name: str) -> bool:
        """Tell whether a table is data to protect, and not a vocabulary or a dictionary."""
        if self._finder.personal_in(name):
            return True
        table, links = self._tables[name], [x.columns for x in self._keys if len(x.columns) > 1]
        is_linked = any(own == name for columns in links for own, _ in columns)
        if is_linked and any(key.kind == PERSON for key in self._keys):
            return False
        if table.rows < _FEWEST_ROWS or _DICTIONARY.search(name):
            return False
        return any(role_of(column) == Role.MEASUREMENT for column in table.columns)

    def _find_kept(self) -> tuple[dict[str, list[str]], list[str]]:
        """Return the columns that stay unmarked for the sake of other tables, and notices."""
        before = self.earlier.kept if self.earlier else {}
        kept, notices = {name: list(columns) for name, columns in before.items()}, []
        marked = {
            column
            for name in self._data
            for entry in self._entries_for(name, "mark")
            for column in _select(self._tables[name], "mark", entry)
        }
        exact = self.carriers.get("exact")
        for tie in [] if exact else find_ties(self._finder, self._data, marked):
            if new := [x for x in tie.markable if x.name not in kept.get(x.table, ())]:
                notices.append(f"{tie.cause}, so no mark goes on {listed([x.place for x in new])}.")
            for column in new:
                kept.setdefault(column.table, []).append(column.name)
            for column in (x for x in tie.markable if x.column in marked):
                self.causes.append(f"{tie.cause}, so `mark` cannot name {column.place}.")
        return kept, notices

    def _written_ids(self, files: Sequence[OpenedFile]) -> dict[str, list[str]]:
        """Return the ids of each personal key as they are written, with the person's first."""
        found = defaultdict[str, dict[str, None]](dict)
        for key in (x for x in self._keys if x.is_personal):
            own = found[replaced_as(key.kind)]
            for name, column in (x for x in key.columns if x[0] in self._tables):
                for at in Names(self._tables[name].header).places(column)[:1]:
                    ids = (x.removesuffix(".0") for x in distinct_texts(self._tables[name], at))
                    own |= {id: None for id in ids if id not in key.placeholders}
        for samples in (file.samples for file in files if file.samples):
            for kind, id in map(split_key, samples.keys):
                found[kind][id] = None
        return {kind: list(ids) for kind, ids in found.items()}

    def _file(self, file: OpenedFile) -> StudyFile:
        """Decide how one file goes out."""
        path, names = file.source.name, list(file.tables)
        if file.content == "outdated":
            return StudyFile(path, "omit", _REASONS[file.content])
        if file.content == "genotypes" or (file.content == "trail" and not names):
            return StudyFile(path, "register", options={**self._options_of(path), "in_study": True})
        if not set(names).intersection(self._data):
            self._require_no_ids(file)
            return StudyFile(path, "pass", _REASONS.get(file.content, "it names no person"), names)
        options, keys = self._table_options(path), self._finder.personal_in(path)
        kinds = list(options.get("keys", {}).values())
        if file.content == "trail" and (not keys or (kinds == [PERSON] and not keys[0].is_unique)):
            # Positions with many rows for each person are trails, which have no other key.
            options = {x: v for x, v in options.items() if x not in ("keys", "placeholders")}
            return StudyFile(path, "register", "", names, options)
        mentioned = self._ids.mentioned_in(file.tables[path], options.get("keys", {}))
        if mentioned and file.stream:
            self.causes.append(
                f"{path} has other tables' ids in its text, and is too large to have those "
                "replaced. Split it, or take out the column that has them."
            )
        return StudyFile(path, "register", "", names, options, mentioned)

    def _table_options(self, name: str) -> dict[str, Any]:
        """Return the options that have a table read with its keys and its kept columns."""
        options, header = self._options_of(name), Names(self._tables[name].header)
        keep, mark = self._entries_for(name, "keep"), self._entries_for(name, "mark")
        keep += [column for column in self._kept.get(name, ()) if header.places(column)]
        # The code of a drug or a site may look like a measurement, and a mark would break its join.
        keys = (x.columns for x in self._keys if not x.is_personal)
        codes = [column for columns in keys for table, column in columns if table == name]
        keep += [
            x
            for x in codes
            if any(role_of(y) == Role.MEASUREMENT for y in _select(self._tables[name], "keep", x))
        ]
        if self.options.get("mark") and not mark:
            keep = ["*"]
        columns = self._finder.personal_in(name)
        kinds = {column.name: self._finder.links.of[column].kind or PERSON for column in columns}
        used = (key for key in self._keys if key.is_personal and key.kind in kinds.values())
        # A key that no other column has, and that does not lead its table, is not needed to trace.
        alone = (
            x for x in columns[1:] if x.is_unique and len(self._finder.links.of[x].members) == 1
        )
        options |= {
            "row_key": next(
                (replaced_as(kinds[x.name]) or None for x in alone if len(x.ids) > _MANY_IDS), None
            ),
            "in_study": True,
            "keys": kinds,
            "id_column": next(iter(kinds), None),
            "placeholders": {key.kind: list(key.placeholders) for key in used if key.placeholders},
            "keep": list(dict.fromkeys([*options.get("keep", ()), *keep])),
            "mark": mark,
        }
        return {x: value for x, value in options.items() if value not in (None, [], {})}

    def _require_no_ids(self, file: OpenedFile) -> None:
        """Note a fault if a file that would go out as it is has real ids, or cannot be searched."""
        columns = [name for key in self._keys if key.is_personal for _, name in key.columns]
        try:
            if place := self._ids.place_with_ids(file.source, columns):
                self.causes.append(
                    f"There are real ids in {place}, which would go into every copy as it is. Take "
                    "them out, or if they are a column, list it in the spec's [keys]."
                )
        except InputError as error:
            self.causes.append(f"{file.source.name} cannot be searched for real ids: {error}")

    def _require_something_traced(
        self, files: Sequence[OpenedFile], planned: Sequence[StudyFile]
    ) -> None:
        """Note a fault if no file would be registered, or no id replaced though that was asked."""
        if self.causes or self.earlier:
            return
        has_samples = any(file.samples and file.samples.ids for file in files)
        has_ids = has_samples or any(key.is_personal for key in self._keys)
        if not any(file.action == "register" for file in planned):
            self.causes.append(
                "The study has no table about people, and no genotypes or trail. If a column holds "
                "people's ids, name it with `id_column`."
            )
        elif self.carriers.get("pseudonyms") and not has_ids:
            self.causes.append(
                "The study has no ids of people for `pseudonyms` to replace. If a column holds "
                "them, name it with `id_column`."
            )


def _under(table: str, faults: Sequence[SpecFault]) -> list[SpecFault]:
    """Return the faults with their paths moved under this table's entry in the spec."""
    return [SpecFault(("tables", table, *fault.path), fault.cause) for fault in faults]


def _select(table: Table, option: str, entry: str) -> list[Column]:
    """Return the columns of a table that an entry of `keep` or `mark` names, if it has them."""
    try:
        if option == "mark":
            return [column for column, _ in read_mark_option(table, [entry])]
        return find_columns(table, entry, option)
    except InputError:
        return []
