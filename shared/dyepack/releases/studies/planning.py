"""Decide how each file of a study goes out, or refuse the study with every cause at once."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dyepack.domains.contract import ReadOptions
from dyepack.domains.tables.stated import faults_in, read_mark_option
from dyepack.errors import InputError, SpecError, SpecFault
from dyepack.files.sources import Source, read_chunks
from dyepack.releases.specs import TableSpecs, composed, joined_options
from dyepack.releases.studies.candidates import Candidate
from dyepack.releases.studies.contents import OpenedFile, open_file, table_name, values_in_path
from dyepack.releases.studies.keys import KeyFinder
from dyepack.releases.studies.mentions import StudyIds, distinct_texts
from dyepack.releases.studies.plan import PERSON, StudyFile, StudyKey, StudyPlan
from dyepack.tabular.columns import BLANKS, fold
from dyepack.tabular.identity import key_of, replaced_as, split_key
from dyepack.tabular.keys import kind_named
from dyepack.tabular.mentions import Mentions
from dyepack.tabular.naming import Names, find_columns
from dyepack.tabular.roles import Role, role_of
from dyepack.tabular.table import Table

_OF_TABLES = ("column", "id_column", "order_column", "mark", "keep")
_DICTIONARY = re.compile(r"dictionar|codebook|code_book|metadata|variables|lookup|vocab", re.I)
_FEWEST_ROWS = 50  # of a table with no keys, for it to be data and not a list of terms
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
    digests: Mapping[str, str] | None = None,
) -> StudyPlan:
    """Find the keys of a study, and the options with which to register each of its files.

    Each file is named by its path in the folder. `options` are those of `ReadOptions` that were
    stated for all files, and `carriers` those of `Wanted`. With `earlier`, the plan of the last
    release, every key keeps its kind, and partitions that have not changed are not read. `digests`
    has each file's SHA-256 by its path, which spares reading the files to hash them.
    """
    carriers = {**(earlier.carriers if earlier else {}), **(carriers or {})}
    spec, options = spec or TableSpecs(), options or {}
    digests = digests or {file.name: _digest(file) for file in files}
    stated = json.dumps([spec.keys, spec.tables, options, carriers], sort_keys=True)
    basis = hashlib.sha256(stated.encode()).hexdigest()
    known = _known_partitions(digests, earlier) if earlier and earlier.basis == basis else {}
    planner = _Planner(spec, options, carriers, earlier, digests)
    plan = planner.plan([file for file in files if file.name not in known])
    by_path = known | {file.path: file for file in plan.files}
    return replace(plan, files=[by_path[file.name] for file in files], basis=basis)


def _digest(file: Source) -> str:
    """Return the SHA-256 of a file."""
    digest = hashlib.sha256()
    for chunk in read_chunks(file):
        digest.update(chunk)
    return digest.hexdigest()


def _known_partitions(digests: Mapping[str, str], earlier: StudyPlan) -> dict[str, StudyFile]:
    """Return the partitions that need not be read again, by path.

    There are none if the study has a new table, whose columns may refer to any of them.
    """
    tables = {table_name(file.path) for file in earlier.files}
    if not tables.issuperset(map(table_name, digests)):
        return {}
    same = {x.path: x for x in earlier.files if digests.get(x.path) == x.digest}
    return {
        path: file
        for path, file in same.items()
        if table_name(path) != path and file.named_by in (None, *same.keys() & {file.named_by})
    }


@dataclass
class _Planner:
    """The steps of planning one release of a study, which gather all the faults that they find."""

    spec: TableSpecs
    options: Mapping[str, Any]
    carriers: Mapping[str, bool]
    earlier: StudyPlan | None
    digests: Mapping[str, str]
    faults: list[SpecFault] = field(default_factory=list)  # in the spec
    causes: list[str] = field(default_factory=list)  # in the files

    def plan(self, sources: Sequence[Source]) -> StudyPlan:
        """Return the plan, or raise an InputError that lists every fault."""
        files = list(self._open(sources))
        tables = {name: table for file in files[::-1] for name, table in file.tables.items()}
        self._check_spec({*map(table_name, self.digests), *tables}, tables)
        no_keys = {name: self._of_other_roles(name) for name in tables}
        finder = KeyFinder(
            files, self._stated_keys(), no_keys, self.earlier.keys if self.earlier else ()
        )
        keys, has_pseudonyms = finder.keys(), bool(self.carriers.get("pseudonyms"))
        self.faults += finder.faults
        doubts = [doubt.cause for doubt in finder.doubts]
        self.causes += doubts * has_pseudonyms
        data = [name for name in tables if _is_data(name, finder, keys)]
        kept, warnings = self._kept(finder, data)
        ids = StudyIds(_written_ids(finder, files, keys) if has_pseudonyms else {})
        planned = [self._file(file, finder, keys, data, kept, ids) for file in files]
        planned = self._with_empty_partitions_named(planned)
        self._require_something_traced(files, planned, keys)
        if self.faults or self.causes:
            lines = [*self.causes, *[str(self.spec.refusal(self.faults))] * bool(self.faults)]
            raise InputError("\n".join(lines))
        warnings = [*finder.warnings, *doubts, *warnings]
        return StudyPlan(keys, planned, self.carriers, kept, warnings)

    def _open(self, sources: Sequence[Source]) -> Iterator[OpenedFile]:
        """Yield each file that can be read, and note why any other cannot."""
        for source in sources:
            try:
                yield open_file(source, self._options_of)
            except SpecError as error:
                self.faults += _under(table_name(source.name), error.faults)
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

    def _check_spec(self, names: set[str], tables: Mapping[str, Table]) -> None:
        """Note each table and column that the spec or an option names, and the study lacks."""
        known = {
            table for file in (self.earlier.files if self.earlier else ()) for table in file.tables
        }
        for name, entry in self.spec.tables.items():
            if table := tables.get(composed(name)):
                self.faults += _under(name, list(faults_in(table, ReadOptions(**entry))))
                for lacking in (x for x in entry.get("keep", ()) if not _selects(table, "keep", x)):
                    cause = f"{table.name} has no column {lacking!r}."
                    self.faults.append(SpecFault(("tables", name, "keep"), cause))
            elif composed(name) not in names | known:
                cause = f"There is no table {name!r} in the study."
                self.faults.append(SpecFault(("tables", name), cause))
        for option in ("keep", "mark"):
            for entry in self._listed(option, tables):
                if not any(_selects(table, option, entry) for table in tables.values()):
                    self.causes.append(f"No table has a column {entry!r}, which `{option}` names.")
        for option in ("column", "order_column"):
            if self.options.get(option):
                self.causes.append(f"`{option}` is for one table of sequences, and not a study.")

    def _listed(self, option: str, tables: Mapping[str, Table]) -> list[str]:
        """Return the entries of `keep` or `mark`, with each list split into its names."""
        entries = getattr(ReadOptions(**{option: self.options.get(option)}), option)
        whole = {x for x in entries if any(_selects(t, option, x) for t in tables.values())}
        whole = {
            x
            for x in whole
            if (option == "mark" and re.search(r":\d+,\d+$", x))
            or any(Names(t.header).places(x) for t in tables.values())
        }
        return [part for x in entries for part in ([x] if x in whole else x.split(","))]

    def _kept(
        self, finder: KeyFinder, data: Sequence[str]
    ) -> tuple[dict[str, list[str]], list[str]]:
        """Return the columns that stay unmarked for the sake of other tables, and warnings."""
        before = self.earlier.kept if self.earlier else {}
        kept, warnings = {name: list(columns) for name, columns in before.items()}, []
        return kept, warnings

    def _file(
        self,
        file: OpenedFile,
        finder: KeyFinder,
        keys: Sequence[StudyKey],
        data: Sequence[str],
        kept: Mapping[str, Sequence[str]],
        ids: StudyIds,
    ) -> StudyFile:
        """Decide how one file goes out. `data` names the tables that are no vocabularies."""
        path, names = file.source.name, list(file.tables)
        in_path = _keys_in_path(path, keys)
        found = StudyFile(path, self.digests[path], "register", "", names, path_keys=in_path)
        if file.content == "outdated":
            return replace(found, action="omit", reason=_REASONS[file.content])
        if file.content == "genotypes" or (file.content == "trail" and not names):
            self._require_no_ids(file, ids, only_in_path=True)
            return replace(found, options={**self._options_of(path), "in_study": True})
        if not (own := [name for name in names if name in data]):
            self._require_no_ids(file, ids)
            return replace(
                found, action="pass", reason=_REASONS.get(file.content, "it names no person")
            )
        each, mentioned = {}, [*in_path.values(), *ids.mentioned_in_text(path)]
        for name in own:
            each[name] = self._table_options(
                name, file.tables[name], finder, keys, kept.get(name, ())
            )
            mentioned += ids.mentioned_in(file.tables[name], each[name].get("keys", {}))
        options = each[own[0]]
        if file.content == "trail" and _is_one_trail_each(finder.personal_in(own[0])):
            self._require_no_ids(file, ids, only_in_path=True)
            options = {x: v for x, v in options.items() if x not in ("keys", "placeholders")}
            return replace(found, options=options)
        return replace(found, options=options, mentioned=list(dict.fromkeys(mentioned)))

    def _with_empty_partitions_named(self, files: Sequence[StudyFile]) -> list[StudyFile]:
        """Have a registered table give the pseudonyms for the paths of files that pass through."""
        files, nameless = list(files), [x for x in files if x.action == "pass" and x.path_keys]
        tables = [x for x in files if x.action == "register" and x.tables]
        if not (nameless and self.carriers.get("pseudonyms")):
            return files
        # A partition that is new in this release is registered in any case.
        host = max(tables, key=lambda x: table_name(x.path) != x.path, default=None)
        if host is None:
            return [replace(x, action="omit") if x in nameless else x for x in files]
        keys = [*host.mentioned, *(key for file in nameless for key in file.path_keys.values())]
        changed = {x.path: replace(x, named_by=host.path) for x in nameless}
        changed[host.path] = replace(host, mentioned=list(dict.fromkeys(keys)))
        return [changed.get(file.path, file) for file in files]

    def _table_options(
        self,
        name: str,
        table: Table,
        finder: KeyFinder,
        keys: Sequence[StudyKey],
        kept: Sequence[str],
    ) -> dict[str, Any]:
        """Return the options that have a `table`, or a part of the one with this `name`, read."""
        options, header = self._options_of(name), Names(table.header)
        columns = [x for x in finder.personal_in(name) if header.places(x.name)]
        tables = {name: each.first for name, each in finder.tables.items()}
        keep, mark = (
            [x for x in self._listed(option, tables) if _selects(table, option, x)]
            for option in ("keep", "mark")
        )
        kept = [x for x in kept if header.places(x)]
        if self.options.get("mark") and not mark:
            keep = ["*"]
        marked = {column.name for entry in mark for column, _ in read_mark_option(table, [entry])}
        for column in marked.intersection(kept):
            self.causes.append(
                f"A mark in {name}:{column} would show in another table. Leave it out of `mark`."
            )
        kinds = {column.name: finder.links.of[column].kind for column in columns}
        nobody = {
            x.kind: list(x.placeholders)
            for x in keys
            if x.placeholders and x.is_personal and x.kind in kinds.values()
        }
        options |= {
            "in_study": True,
            "keys": kinds,
            "id_column": columns[0].name if columns else None,
            "placeholders": nobody,
            "keep": list(dict.fromkeys([*options.get("keep", ()), *keep, *kept])),
            "mark": mark or options.get("mark"),
        }
        return {x: value for x, value in options.items() if value not in (None, [], {})}

    def _require_no_ids(self, file: OpenedFile, ids: StudyIds, only_in_path: bool = False) -> None:
        """Note a fault if a file that would go out as it is has real ids, or cannot be searched.

        Of a file that is registered but is no table, only the path is searched.
        """
        path = file.source.name
        if only_in_path:  # A copy's path has pseudonyms for the file's own samples.
            path = Mentions.of(file.samples.ids if file.samples else ()).replaced(path)
        else:
            path = "/".join(name for name in path.split("/") if "=" not in name)
        try:
            place = f"The path {file.source.name}" if ids.are_in(path) else None
            if place := place or (None if only_in_path else ids.place_with_ids(file.source)):
                self.causes.append(
                    f"{place} has real ids, and would go into every copy as it is. Take them out, "
                    "or list the column in the spec's [keys]."
                )
        except InputError as error:
            self.causes.append(f"{file.source.name} cannot be searched for real ids: {error}")

    def _require_something_traced(
        self, files: Sequence[OpenedFile], planned: Sequence[StudyFile], keys: Sequence[StudyKey]
    ) -> None:
        """Note a fault if no file would be registered, or no id replaced though that was asked."""
        if self.causes or self.earlier:
            return
        has_ids = any(key.is_personal for key in keys) or any(
            x.samples and x.samples.ids for x in files
        )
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


def _selects(table: Table, option: str, entry: str) -> bool:
    """Tell whether an entry of `keep` or `mark` names columns that a table has."""
    try:
        return bool(
            list(read_mark_option(table, [entry]))
            if option == "mark"
            else find_columns(table, entry, option)
        )
    except InputError:
        return False


def _is_data(name: str, finder: KeyFinder, keys: Sequence[StudyKey]) -> bool:
    """Tell whether a table is data to protect, and not a vocabulary or a dictionary."""
    if finder.personal_in(name):
        return True
    table = finder.tables[name]
    is_linked = any(len(key.columns) > 1 and name in dict(map(tuple, key.columns)) for key in keys)
    if is_linked and any(key.kind == PERSON for key in keys):
        return False
    if table.rows < _FEWEST_ROWS or _DICTIONARY.search(name):
        return False
    return any(role_of(column) == Role.MEASUREMENT for column in table.columns.values())


def _is_one_trail_each(keys: Sequence[Candidate]) -> bool:
    """Tell whether a table of positions has one key, the person, with many rows for each."""
    return not keys or (len(keys) == 1 and keys[0].rank > 0 and not keys[0].is_unique)


def _keys_in_path(path: str, keys: Sequence[StudyKey]) -> dict[str, str]:
    """Return the personal key in each folder of a path that is named as `person_id=7` is."""
    table = table_name(path)
    return {
        folder: key_of(replaced_as(key.kind), id.removesuffix(".0"))
        for folder, column, id in values_in_path(path)
        for key in keys
        if key.is_personal and [table, column] in map(list, key.columns)
        if fold(id) not in BLANKS and id not in key.placeholders
    }


def _written_ids(
    finder: KeyFinder, files: Sequence[OpenedFile], keys: Sequence[StudyKey]
) -> dict[str, list[str]]:
    """Return the ids of each personal key as they are written, with the person's first."""
    found = {replaced_as(key.kind): dict[str, None]() for key in keys if key.is_personal}
    for name, table in finder.tables.items():
        for column in finder.personal_in(name):
            own = found[replaced_as(finder.links.of[column].kind or PERSON)]
            for _, part in table.parts:
                for at in Names(part.header).places(column.name)[:1]:
                    own |= dict.fromkeys(x.removesuffix(".0") for x in distinct_texts(part, at))
    for samples in (file.samples for file in files if file.samples):
        for at, id in enumerate(samples.ids):
            found.setdefault(samples.kinds[at] if samples.kinds else PERSON, {})[id] = None
    for file in files:
        for kind, id in map(split_key, _keys_in_path(file.source.name, keys).values()):
            found[kind][id] = None
    nobody = {(key.kind, id) for key in keys for id in key.placeholders}
    return {kind: [x for x in ids if (kind, x) not in nobody] for kind, ids in found.items()}
