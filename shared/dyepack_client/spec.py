"""Read a spec, and check all of it that does not depend on the files that it describes.

The client reads it for its paths and recipients, and the gateway for the rest. A worker then checks
its keys and tables against the files. Every command imports this module, so it loads no NumPy.
"""

import difflib
import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from dyepack.errors import InputError, SpecFault
from dyepack.spec_faults import SpecLines
from dyepack.wording import listed
from dyepack_client.files import Data, File, as_file
from dyepack_client.options import DEFAULT_OWNER, IssueOptions, Option, checked, declared

ROLES = ("id", "text", "date", "category", "measurement", "derived", "attribute")
MOST_BYTES = 4 << 20

# The arguments of `issue` that say where copies go. Only the client uses them.
_DESTINATIONS = {
    "to": Option("", kind="texts"),
    "to_file": Option("", kind="file"),
    "out": Option("", kind="file"),
}
OPTIONS = {x: y for x, y in declared(IssueOptions).items() if x != "spec"} | _DESTINATIONS
# A flag overrides the spec's other way to say the same thing too.
_RIVALS = ({"panel", "model"}, {"rate", "smallest_leak"}, {"to", "to_file"})
_KINDS = {
    "text": "text in quotes",
    "texts": 'a list such as ["a", "b"]',
    "integer": "a whole number",
    "number": "a number",
    "switch": "true or false",
    "file": "a path in quotes",
}
_LARGEST_MOVE = re.compile(r":[\d.,]+$")

type _Path = tuple[str, ...]


@dataclass(frozen=True)
class Spec:
    """A spec whose names and types are right."""

    file: File
    lines: SpecLines
    options: Mapping[str, Any]  # each path is as it was written
    keys: Mapping[str, Sequence[str]] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    shares: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # by recipient

    @classmethod
    def read(cls, given: Data | Self) -> Self:
        """Read a spec from its path, or its text. It is refused with every cause at once."""
        if isinstance(given, cls):
            return given
        if (
            isinstance(given, str)
            and not os.path.exists(given)
            and re.search(r"[=\n]|^\[|^$", given)
        ):
            given = given.encode(errors="replace")
        file = as_file(given, "spec")  # type: ignore[arg-type]
        text = _text_of(file)
        try:
            parts = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{file.name}, line {error.lineno}: this is not TOML. {error.msg}, at column "
                f"{error.colno}."
            ) from None
        except RecursionError, ValueError:
            raise InputError(f"{file.name} has a value too long or too deep to read.") from None
        lines = SpecLines(file.name, list(_lines_of(text)))
        if faults := list(_faults_in(parts)):
            raise lines.refusal(faults)
        keys, tables, recipients = (parts.pop(x, {}) for x in ("keys", "tables", "recipients"))
        for table in tables.values():
            table |= {x: [*map(str, _listed(table[x]))] for x in ("missing", "keep") if x in table}
        return cls(file, lines, parts, keys, tables, recipients)

    @property
    def recipients(self) -> list[str]:
        return list(self.shares)

    def people_paths(self) -> dict[str, Path]:
        """Return each file of people that a share names, by the path as it is written."""
        folder = self.file.path.parent if self.file.path else Path()
        named = (share.get("people") for share in self.shares.values())
        return {x: folder / os.path.expanduser(x) for x in named if isinstance(x, str)}

    def shares_from(self, folder: Path) -> dict[str, dict[str, Any]]:
        """Return the shares as a spec in another folder states them."""
        paths = {x: os.path.relpath(y.resolve(), folder) for x, y in self.people_paths().items()}
        shares = {_composed(name): dict(share) for name, share in self.shares.items()}
        for share in shares.values():
            if isinstance(share.get("people"), str):
                share["people"] = paths[share["people"]]
        return shares

    def people_files(self) -> list[File]:
        """Return the files of people to upload, and refuse the spec if any is missing."""
        paths = self.people_paths()
        faults = [
            SpecFault(("recipients", name, "people"), f"{paths[people]} is no file.")
            for name, share in self.shares.items()
            if isinstance(people := share.get("people"), str) and not paths[people].is_file()
        ]
        if faults:
            raise self.lines.refusal(faults)
        return [as_file(path) for path in paths.values()]

    def options_under(self, flags: Collection[str]) -> dict[str, Any]:
        """Return the options that these flags do not override."""
        overridden = {*flags}.union(*(rivals for rivals in _RIVALS if rivals & {*flags}))
        return {name: value for name, value in self.options.items() if name not in overridden}

    def paths_under(self, flags: Collection[str]) -> dict[str, Path]:
        """Return the paths that these flags do not override, each from the spec's folder."""
        folder = self.file.path.parent if self.file.path else Path()
        options = self.options_under(flags)
        named = (name for name in options if OPTIONS[name].kind == "file")
        paths = {name: folder / os.path.expanduser(options[name]) for name in named}
        absent = [name for name in paths if name != "out" and not os.path.isfile(paths[name])]
        if absent:
            raise self.lines.refusal([SpecFault((x,), f"{paths[x]} is no file.") for x in absent])
        return paths

    def under(self, flags: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the options, and the fields of a job's `TableSpecs`, as these flags leave them.

        A flag that names a column overrides whatever the spec says against it of that column.
        """
        marks = _named(flags.get("mark"))
        ids, kept = _named(flags.get("id_column")), _named(flags.get("keep"))
        options, tables = self.options_under(flags), {}
        for name, overruled in (("keep", marks), ("mark", kept)):
            if name in options:
                options[name] = _without(options[name], overruled)
        for file, table in self.tables.items():
            columns = {}
            for name, column in table.get("columns", {}).items():
                folded = name.strip().casefold()
                may_move = column.get("role") in ("measurement", "attribute")
                if folded in ids or marks.get(folded) or (folded in marks and not may_move):
                    column = {x: column[x] for x in column if x == "by" and folded not in ids}
                columns[name] = column
            tables[file] = {**table, "columns": columns}
            tables[file]["keep"] = _without(table.get("keep", ()), marks)
        keys = {} if ids else self.keys
        return options, {**vars(self.lines), "keys": keys, "tables": tables}


def issue_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options of `issue`, and read their spec. The files that it names become options."""
    given = checked(options, IssueOptions)
    if "spec" not in given:
        return {"owner": DEFAULT_OWNER, **given}
    spec = given["spec"] = Spec.read(given["spec"])
    files = spec.paths_under([*given, *_DESTINATIONS])
    return ({} if "owner" in spec.options else {"owner": DEFAULT_OWNER}) | files | given


def destinations(
    spec: Spec | None, to: str | Iterable[str], to_file: Data | None
) -> tuple[list[str], Data | None, Path | None]:
    """Return `to` and `to_file`, or the spec's if neither is given, and then the spec's `out`."""
    names = _listed(to)
    if not spec:
        return names, to_file, None
    is_given = bool(names) or to_file is not None
    paths = spec.paths_under([*declared(IssueOptions), *["to"] * is_given])
    if not is_given:
        names, to_file = [*_listed(spec.options.get("to")), *spec.recipients], paths.get("to_file")
    limited = {_plain(name): name for name, share in spec.shares.items() if share}
    for name in names:
        near = limited.get(_plain(str(name)), name)
        if _composed(str(name)) not in map(_composed, spec.shares) and near != name:
            raise InputError(
                f"{spec.file.name} has a share for {near}, and none for {name}. Is it {near}?"
            )
    return names, to_file, paths.get("out")


def unlisted_warnings(spec: Spec | None, names: Sequence[str]) -> Iterator[str]:
    """Warn of recipients whom a spec leaves out, though it limits the shares of others."""
    if spec and any(spec.shares.values()):
        known = {*map(_composed, [*spec.shares, *_listed(spec.options.get("to"))])}
        if others := [name for name in names if name not in known]:
            yield (
                f"{spec.file.name} has no share for {listed(others)}. Such a recipient keeps its "
                "earlier share, and otherwise gets everything."
            )


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", _composed(name).casefold())


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) else list(value or ())


def _named(given: str | Sequence[str] | None) -> dict[str, bool]:
    """Return the columns that an option names, in lower case, each with whether it has a move."""
    items = (item for entry in _listed(given) for item in (entry, *entry.split(",")))
    return {
        _LARGEST_MOVE.sub("", x).strip().casefold(): bool(_LARGEST_MOVE.search(x)) for x in items
    }


def _without(entries: str | Sequence[str], columns: Collection[str]) -> list[str]:
    return [x for x in _listed(entries) if next(iter(_named(x))) not in columns]


def _text_of(file: File) -> str:
    with file.open() as stream:
        data = stream.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise InputError(f"{file.name} is too large for a spec: over {MOST_BYTES:,} bytes.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{file.name}, line {line}: this is not UTF-8. Save it as UTF-8."
        ) from None
    return text.replace("\r\n", "\n")


def _lines_of(text: str) -> Iterator[list[Any]]:
    """Yield each name's line and path. tomllib keeps no lines, so it gets each statement alone."""
    table: _Path = ()
    seen, statement = set[_Path](), list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        statement.append(line)
        if len(statement) > 1 and not re.search(r"""[]}]|"{3}|'{3}""", line):
            continue  # Nothing on this line can end a value of several lines.
        try:
            paths = list(_paths_in(tomllib.loads("\n".join(statement))))
        except tomllib.TOMLDecodeError:
            continue
        is_heading = statement[0].lstrip().startswith("[")
        for path in paths if is_heading else ((*table, *path) for path in paths):
            if path not in seen:
                seen.add(path)
                yield [number - len(statement) + 1, *path]
        table, statement = paths[-1] if is_heading else table, []


def _paths_in(parts: Mapping[str, Any]) -> Iterator[_Path]:
    for name, value in parts.items():
        yield (name,)
        if isinstance(value, dict):
            yield from ((name, *path) for path in _paths_in(value))


def _faults_in(parts: Mapping[str, Any]) -> Iterator[SpecFault]:
    """Yield every unknown name and every wrong value."""
    yield from _unknown((), parts, [*OPTIONS, "keys", "tables", "recipients"])
    wrong = [x for name in OPTIONS if name in parts for x in _option_faults(name, parts[name])]
    yield from wrong
    for rivals in () if wrong else _RIVALS[:2]:
        stated = {name: parts[name] for name in parts if name in rivals}
        yield from _refused((*stated,)[-1:], stated)
    sections: dict[str, Mapping[str, Any]] = {}
    for name in ("keys", "tables", "recipients"):
        section = parts.get(name, {})
        yield from (wrong := list(_section_faults((name,), section)))
        sections[name] = {} if wrong else section
    for kind, columns in sections["keys"].items():
        yield from _type_faults(("keys", kind), columns, "texts", only_list=True)
    if sections["keys"] and "id_column" in parts:
        yield SpecFault(("id_column",), "Give id_column or [keys], not both.")
    for file, table in sections["tables"].items():
        yield from _table_faults(("tables", file), table)
    for name, recipient in sections["recipients"].items():
        yield from _recipient_faults(("recipients", name), recipient)


def _option_faults(name: str, value: Any) -> Iterator[SpecFault]:
    option = OPTIONS[name]
    is_size = name == "smallest_leak" and type(value) in (int, float)
    if wrong := list(_type_faults((name,), value, "number" if is_size else option.kind)):
        yield from wrong
    elif option.choices and value not in option.choices:
        yield SpecFault((name,), f"{name} is one of {', '.join(option.choices)}, not {value!r}.")
    elif name == "smallest_leak":
        yield from _refused((name,), {name: value})


def _refused(path: _Path, options: Mapping[str, Any]) -> Iterator[SpecFault]:
    """Yield the refusal that these options would get as arguments of `issue`, if they would."""
    try:
        checked(options, IssueOptions)
    except InputError as error:
        yield SpecFault(path, str(error).replace("`", ""))


def _table_faults(path: _Path, table: Any) -> Iterator[SpecFault]:
    if wrong := list(_section_faults(path, table)):
        yield from wrong
        return
    if (
        len(table) == 1
        and isinstance(table.get(end := next(iter(table))), dict)
        and end != "columns"
    ):
        yield SpecFault(path, f'Put a file\'s name in quotes: [tables."{path[-1]}.{end}"].')
        return
    yield from _unknown(path, table, ("header_rows", "missing", "keep", "columns"))
    if type(count := table.get("header_rows", 0)) is not int or count < 0:
        cause = f"header_rows is a whole number from 0 up, not {count!r}."
        yield SpecFault((*path, "header_rows"), cause)
    codes = table.get("missing", [])
    if not isinstance(codes, list) or any(type(code) not in (str, int, float) for code in codes):
        yield SpecFault((*path, "missing"), f'missing is a list such as ["-9"], not {codes!r}.')
    yield from _type_faults((*path, "keep"), table.get("keep", []), "texts")
    columns = table.get("columns", {})
    yield from (wrong := list(_section_faults((*path, "columns"), columns)))
    for name in () if wrong else columns:
        yield from _column_faults((*path, "columns", name), columns[name])


def _column_faults(path: _Path, column: Any) -> Iterator[SpecFault]:
    if not isinstance(column, dict):
        example = '{ role = "measurement", most = 0.5 }'
        yield SpecFault(path, f"A column is described as {example}, not as {column!r}.")
        return
    if dotted := [name for name in column if isinstance(column[name], dict)]:
        yield SpecFault(path, f'Put a name with a dot in quotes: columns."{path[-1]}.{dotted[0]}".')
        return
    yield from _unknown(path, column, ("role", "by", "most"))
    role = column.get("role", "measurement")
    if role not in ROLES:
        yield SpecFault((*path, "role"), f"A role is one of {', '.join(ROLES)}, not {role!r}.")
    elif role not in ("measurement", "attribute") and (column.get("by") or "most" in column):
        yield SpecFault(path, f"Only a measurement has by or most, and this role is {role}.")
    yield from _type_faults((*path, "by"), column.get("by", []), "texts", only_list=True)
    most = column.get("most", 1)
    if type(most) not in (int, float) or not 0 < most < 1e300:
        yield SpecFault((*path, "most"), f"most is a number above 0, not {most!r}.")


def _recipient_faults(path: _Path, recipient: Any) -> Iterator[SpecFault]:
    if wrong := list(_section_faults(path, recipient)):
        yield from wrong
        return
    if not path[-1].strip():
        yield SpecFault(path, "A recipient needs a name.")
    yield from _unknown(path, recipient, ("people", "columns"))
    people = recipient.get("people", [""])
    if isinstance(people, str):
        yield from _type_faults((*path, "people"), people, "file")
    elif not isinstance(people, list) or any(type(id) not in (str, int) for id in people):
        yield SpecFault((*path, "people"), "people is the path of a file of ids, or a list of ids.")
    if not isinstance(columns := recipient.get("columns", {}), dict):
        example = '{ "visits.csv" = ["sex", "height"], "labs.csv" = ["*"] }'
        yield SpecFault((*path, "columns"), f"columns lists each table's, as in {example}.")
        return
    for table, names in columns.items():
        if isinstance(names, dict):
            cause = f'Put a file\'s name in quotes: "{table}.{next(iter(names), "csv")}".'
            yield SpecFault((*path, "columns", table), cause)
        else:
            yield from _type_faults((*path, "columns", table), names, "texts", only_list=True)


def _section_faults(path: _Path, section: Any) -> Iterator[SpecFault]:
    if not isinstance(section, dict):
        heading = ".".join(x if re.fullmatch(r"[\w-]+", x) else f'"{x}"' for x in path)
        yield SpecFault(path, f"{path[-1]} is a section, written as [{heading}].")


def _unknown(path: _Path, given: Collection[str], known: Sequence[str]) -> Iterator[SpecFault]:
    for name in given:
        if name in known:
            continue
        if path and name in OPTIONS:
            hint = "It is an option of all the files, and goes above the first [section]."
        elif near := difflib.get_close_matches(name, known, 1):
            hint = f"Is it {near[0]}?"
        else:
            hint = f"Choose from {', '.join(known)}."
        yield SpecFault((*path, name), f"The name {name!r} is unknown here. {hint}")


def _type_faults(
    path: _Path, value: Any, kind: str, only_list: bool = False
) -> Iterator[SpecFault]:
    match kind:
        case "texts" if isinstance(value, list):
            fits = all(isinstance(item, str) and item for item in value)
        case "texts" | "text" | "file":
            fits = isinstance(value, str) and bool(value) and "\0" not in value and not only_list
        case "number":
            fits = type(value) in (int, float) and abs(value) < math.inf
        case _:
            fits = type(value) is (int if kind == "integer" else bool)
    if not fits:
        yield SpecFault(path, f"{path[-1]} is {_KINDS[kind]}, not {value!r}.")
