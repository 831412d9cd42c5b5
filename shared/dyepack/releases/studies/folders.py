"""Plan a study's folder: join partitions into tables, and say how each new file goes out.

The keys are found by `plan_study`, which sees a partitioned table as one file: a sample of its new
partitions, and of the last old one. So the old partitions are not read again.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from dyepack.domains.contract import ReadOptions
from dyepack.domains.tables.stated import open_as_stated
from dyepack.errors import InputError
from dyepack.files.sources import Source, size_of
from dyepack.releases.specs import TableSpecs
from dyepack.releases.studies.contents import is_document, is_outdated
from dyepack.releases.studies.mentions import StudyIds
from dyepack.releases.studies.partitions import (
    TableRoles,
    count_rows,
    partitioned_table,
    sample_of,
    values_in_path,
)
from dyepack.releases.studies.paths import PathId
from dyepack.releases.studies.plan import StudyFile, StudyPlan
from dyepack.releases.studies.planning import plan_study
from dyepack.tabular.columns import fold
from dyepack.tabular.identity import key_of, replaced_as


@dataclass(frozen=True)
class FolderPlan:
    """What was decided about a study's tables, as a record to store for its next issue."""

    study: StudyPlan
    roles: Mapping[str, TableRoles]  # of each partitioned table

    def to_fields(self) -> dict[str, Any]:
        """Return the plan as JSON values."""
        roles = {table: asdict(own) for table, own in self.roles.items()}
        files = [replace(file, options={}) for file in self.study.files if file.tables]
        return {"study": replace(self.study, files=files, warnings=()).to_fields(), "roles": roles}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """Load what `to_fields` returned."""
        roles = {table: TableRoles(**own) for table, own in fields["roles"].items()}
        return cls(StudyPlan.from_fields(fields["study"]), roles)


@dataclass(frozen=True)
class Change:
    """A file that is new to a study, or is to go out otherwise than before."""

    file: StudyFile
    table: str  # its name in a spec
    basis: str  # a digest of all that decides how it goes out
    path_ids: Sequence[PathId]


@dataclass
class FolderPlanner:
    """Plans one issue of a folder, whose `files` are named by their paths in it."""

    files: Sequence[Source]
    root: str  # the folder's own name, which may hold an id too
    spec: TableSpecs
    options: Mapping[str, Any]
    carriers: Mapping[str, bool]
    settings: object = None  # as JSON values: whatever else a file is registered with
    earlier: FolderPlan | None = None
    unchanged: Mapping[str, str] = field(default_factory=dict)  # each such path's `Change.basis`
    samples: dict[str, Source] = field(default_factory=dict, init=False)  # by partitioned table
    _causes: list[str] = field(default_factory=list, init=False)

    def plan(self, is_asked_anew: bool = False) -> tuple[FolderPlan, list[Change]]:
        """Return the plan, and the files to register or store. An InputError lists every cause.

        `is_asked_anew` says that the options or the spec are not those of the last issue.
        """
        tables: dict[str, list[Source]] = {}
        for source in self.files:
            tables.setdefault(partitioned_table(source.name) or source.name, []).append(source)
        lone = [x[0] for name, x in tables.items() if [one.name for one in x] == [name]]
        # A new document is searched for the ids of old partitions too.
        new = (x for x in lone if x.name not in self.unchanged and not is_outdated(x.name))
        reads_all = is_asked_anew or any(is_document(x.name) and size_of(x) for x in new)
        partitioned = {x: tables[x] for x in sorted(tables.keys() - {one.name for one in lone})}
        sampled = {x: self._sample(x, own, reads_all) for x, own in partitioned.items()}
        try:
            sources, before = (
                [*lone, *self.samples.values()],
                self.earlier.study if self.earlier else None,
            )
            study = plan_study(sources, self.spec, self.options, self.carriers, before)
        except InputError as error:
            raise InputError("\n".join([*self._causes, str(error)])) from error
        roles = dict(self.earlier.roles if self.earlier and not is_asked_anew else {})
        changes: list[Change] = []
        for file in study.files:
            is_settled = file.path in roles and roles[file.path].is_settled
            if file.path in partitioned and file.action == "register" and not is_settled:
                sample = self.samples[file.path]
                roles[file.path] = TableRoles.of(sample, file.options, sampled[file.path])
            own_roles = roles.get(file.path) if file.path in partitioned else None
            changes += self._changes(study, file, tables[file.path], own_roles)
        if self._causes:
            raise InputError("\n".join(dict.fromkeys(self._causes)))
        return FolderPlan(study, roles), changes

    def _sample(self, table: str, partitions: Sequence[Source], reads_all: bool) -> int:
        """Add a table's sample to `samples`, and return how many partitions it is drawn from."""
        new = [x for x in partitions if reads_all or x.name not in self.unchanged]
        old = (x for x in partitions[::-1] if not reads_all and x.name in self.unchanged)
        last = next((x for x in old if self._rows(x)), None)
        if chosen := [*filter(None, [last]), *filter(self._rows, new)]:
            try:
                self.samples[table] = sample_of(table, chosen)
                return len(chosen)
            except InputError as error:
                self._causes.append(str(error))
        self.samples[table] = Source.from_bytes(b"", table)
        return 0

    def _rows(self, partition: Source) -> int:
        """Count a partition's rows. One that cannot be read has none, and is noted as a cause."""
        try:
            return count_rows(partition)
        except InputError as error:
            self._causes.append(str(error))
            return 0

    def _changes(
        self, study: StudyPlan, table: StudyFile, files: Sequence[Source], roles: TableRoles | None
    ) -> Iterator[Change]:
        """Yield those of a table's files that do not go out just as they did in the last issue."""
        options = {x: y for x, y in table.options.items() if not (roles and x == "row_key")}
        decided = [table.action, options, sorted(table.mentioned) * (not roles)]
        facts = json.dumps([decided, study.carriers, self.settings], sort_keys=True)
        basis = hashlib.sha256(facts.encode()).hexdigest()[:24]
        assert study.ids
        for source in files:
            is_partition = source.name != table.path
            if is_partition and self.unchanged.get(source.name) == basis:
                continue
            path_ids = self._ids_in(f"{self.root}/{source.name}", table, study)
            file = self._partition(study.ids, table, source, roles) if is_partition else table
            if (
                file.action == "pass"
                and file.tables
                and not is_partition
                and any(x.folder for x in path_ids)
            ):
                # Only its folder says whose rows these are.
                file = replace(file, action="register", reason="", options={"in_study": True})
            own = basis if is_partition else basis + _digest_of(path_ids)
            if self.unchanged.get(source.name) != own:
                mentioned = dict.fromkeys([*file.mentioned, *(id.key for id in path_ids)])
                yield Change(replace(file, mentioned=list(mentioned)), table.path, own, path_ids)

    def _partition(
        self, ids: StudyIds, table: StudyFile, source: Source, roles: TableRoles | None
    ) -> StudyFile:
        """Decide how one partition goes out, given how its whole table does."""
        has_pseudonyms = self._has_pseudonyms
        if not (roles and table.action == "register" and self._rows(source)):
            if has_pseudonyms and (place := ids.place_with_ids(source, ())):
                self._causes.append(f"{place} has real ids, and would go into every copy as it is.")
            return StudyFile(source.name, "pass", table.reason or "it has no rows", table.tables)
        options, mentioned = roles.options_of(source, table.options), []
        if has_pseudonyms:
            read = open_as_stated(source, ReadOptions(missing=options.get("missing", ())))
            mentioned = ids.mentioned_in(read, options.get("keys", {}))
        return StudyFile(source.name, "register", "", table.tables, options, mentioned)

    @property
    def _has_pseudonyms(self) -> bool:
        before = self.earlier.study.carriers if self.earlier else {}
        return bool({**before, **self.carriers}.get("pseudonyms"))

    def _ids_in(self, path: str, table: StudyFile, study: StudyPlan) -> list[PathId]:
        """Find the ids in a path: the values of key columns, and any that cannot be chance."""
        personal = [key for key in study.keys if key.is_personal]
        columns = [(name, fold(column), key) for key in personal for name, column in key.columns]
        # A column that this table has is the surest, and one of another table's will do.
        key_in = {
            column: key for name, column, key in sorted(columns, key=lambda x: x[0] == table.path)
        }
        found, names = [], path.split("/")
        for folder, column, value in values_in_path(path):
            if key := key_in.get(fold(column)):
                names.remove(folder)
                if value is not None and value not in key.placeholders:
                    found.append(PathId(key_of(replaced_as(key.kind), value), folder))
        assert study.ids
        return [*found, *map(PathId, dict.fromkeys(study.ids.mentioned_in_text(" | ".join(names))))]


def _digest_of(ids: Collection[PathId]) -> str:
    """Return a short digest of some ids, which is empty if there are none."""
    keys = sorted(id.key for id in ids)
    return hashlib.sha256(json.dumps(keys).encode()).hexdigest()[:8] if keys else ""
