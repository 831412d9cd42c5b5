"""Turn what a spec says of keys and tables into the options for reading each file."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from dyepack.domains.contract import ReadOptions
from dyepack.domains.locations.reading.csv_trails import peek_trail_table
from dyepack.domains.registry import recognise
from dyepack.domains.tables.stated import faults_in, open_as_stated, why_not_found
from dyepack.errors import InputError, SpecError, SpecFault
from dyepack.files.sources import Source
from dyepack.spec_faults import SpecLines
from dyepack.tabular.formats.registry import first_part
from dyepack.tabular.identity import IdColumns
from dyepack.tabular.keys import find_keys, kind_named
from dyepack.tabular.naming import Names, find_columns
from dyepack.tabular.people import find_ids
from dyepack.tabular.table import Table


@dataclass(frozen=True)
class TableSpecs:
    """The parts of a spec that only the files themselves can be checked against, as JSON values."""

    name: str = "spec"
    lines: Sequence[Sequence[Any]] = ()  # as `SpecLines` takes them
    keys: Mapping[str, Sequence[str]] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    # Each recipient's `people` and `columns`, which are checked once the files are registered.
    recipients: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def options_for(
        self, sources: Sequence[Source], options: Mapping[str, Any]
    ) -> list[dict[str, Any]]:
        """Return the options for reading each file: the given `options`, with the spec's added.

        If the spec does not fit the files, one InputError lists every fault.
        """
        if not (self.keys or self.tables):
            return [dict(options) for _ in sources]
        files, faults = [source.name for source in sources], list[SpecFault]()
        for name in self.tables:
            if composed(name) not in files:
                cause = f"There is no table {name!r} among the files: {', '.join(files)}."
                faults.append(SpecFault(("tables", name), cause))
        each, tables, ordinary = [], {}, set()
        for source in sources:
            key = self._key_of(source.name)
            each.append(own := joined_options(options, self.tables.get(key, {})))
            try:
                if (self.keys or key in self.tables) and (opened := _open(source, own)):
                    tables[source.name], is_ordinary = opened
                    if is_ordinary:
                        ordinary.add(source.name)
                        faults += _under(key, self._faults_in(key, opened[0], own))
            except SpecError as error:
                faults += _under(key, error.faults)
        keys = self._find_keys(tables, faults)
        if faults:
            raise self.refusal(faults)
        for source, own in zip(sources, each, strict=True):
            if source.name in keys:
                has_records = source.name in ordinary and "column" not in own
                own |= _key_options(tables[source.name], keys[source.name], has_records)
        return each

    @contextmanager
    def giving_lines(self, file: str) -> Iterator[None]:
        """Add the spec's lines to any refusal of what it states about this file."""
        try:
            yield
        except SpecError as error:
            raise self.refusal(_under(self._key_of(file), error.faults)) from None

    def _key_of(self, file: str) -> str:
        """Return the name under which the spec lists this file, or else the file's own name."""
        return next((name for name in self.tables if composed(name) == file), file)

    def refusal(self, faults: Sequence[SpecFault]) -> InputError:
        """Make one error that lists these faults, each with its line in the spec."""
        return SpecLines(self.name, self.lines).refusal(faults)

    def _faults_in(self, key: str, table: Table, options: Mapping[str, Any]) -> list[SpecFault]:
        """List what the spec's entry `key` states that this table cannot meet, such as a lost
        column.
        """
        faults = list(faults_in(table, ReadOptions(**options)))
        for names in self.tables.get(key, {}).get("keep", ()):
            try:
                find_columns(table, names, "keep")
            except InputError as error:
                faults.append(SpecFault(("keep",), str(error).replace("`", "")))
        return faults

    def _find_keys(
        self, tables: Mapping[str, Table], faults: list[SpecFault]
    ) -> dict[str, dict[int, str]]:
        """Find the columns that the spec's keys name: by file, each one's position and kind.

        A key that cannot be found is added to `faults`.
        """
        found: dict[str, dict[int, str]] = {}
        headers = {file: Names(table.header) for file, table in tables.items()}
        for kind in sorted(self.keys, key=lambda kind: kind != "person"):
            for entry in self.keys[kind]:
                files = [file for file in headers if composed(entry).startswith(f"{file}:")][:1]
                name = composed(entry)[len(files[0]) + 1 :] if files else entry
                files = files or [x for x in headers if headers[x].places(name)]
                if not files and len(headers) != 1:
                    faults.append(SpecFault(("keys", kind), f"No table has a column {entry!r}."))
                for file in files or [*headers] * (len(headers) == 1):
                    if cause := why_not_found(file, headers[file], name):
                        faults.append(SpecFault(("keys", kind), cause))
                    else:
                        found.setdefault(file, {}).setdefault(headers[file].places(name)[0], kind)
        return found


def composed(name: str) -> str:
    """Return a name in Unicode's composed form, NFC."""
    return unicodedata.normalize("NFC", name)


def _under(table: str, faults: Sequence[SpecFault]) -> list[SpecFault]:
    """Return the faults with their paths moved under this table's entry in the spec."""
    return [
        x if x.path == ("keys",) else SpecFault(("tables", table, *x.path), x.cause) for x in faults
    ]


def joined_options(options: Mapping[str, Any], table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options for every file, with one table's own. Both `keep` lists hold."""
    keep = list(dict.fromkeys([*ReadOptions(**options).keep, *table.get("keep", ())]))
    joined = {**options, **table, "keep": keep}
    return {name: value for name, value in joined.items() if value not in ([], {})}


def _open(source: Source, options: Mapping[str, Any]) -> tuple[Table, bool] | None:
    """Return a file's table if it has one, and whether it is read as a table and not as a trail."""
    read = ReadOptions(**options)
    family = recognise(source, read)
    if family == "tables":
        if (first := first_part(source, read.header_rows)) is not source:
            read = replace(read, header_rows=None)
        return open_as_stated(first, read), True
    if family == "locations":
        with suppress(InputError):  # Reading the trail will say what is wrong.
            return peek_trail_table(source).with_header_rows(read.header_rows), False
    return None


def _key_options(table: Table, keys: Mapping[int, str], has_records: bool) -> dict[str, Any]:
    """Return the `id_column` and the `kinds` that have these keys replaced.

    `keys` gives each key's kind by its place. In a sequence or a trail, which has no records,
    `id_column` names the person alone, since several columns would together be one id.
    """
    kinds = {at: "" if kind == "person" else kind_named(kind) for at, kind in keys.items()}
    columns, names = table.columns, Names(table.header)
    guessed = () if "" in kinds.values() else map(columns.index, find_ids(table).people)
    first = next(iter([*guessed, *kinds]))
    person = [columns[first]]
    # Columns that are found to name the person's relatives need not be stated.
    relatives = find_keys(columns, IdColumns(person, [], person)).naming
    others = [at for at in kinds if at != first and (kinds[at] or at not in relatives)]
    if not others:
        return {"id_column": names.label(first)}
    listed = [first, *others] if has_records else [first]
    # Several columns are joined with commas, so a name that has one goes by its position.
    labels = (f"#{at + 1}" if "," in table.header[at] else names.label(at) for at in listed)
    return {"id_column": ",".join(labels), "kinds": {names.label(at): kinds[at] for at in others}}
