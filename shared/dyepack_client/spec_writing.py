"""Write what would be done with some files as a spec, with comments for whoever edits it.

A line that is a comment shows what dyepack chooses by itself. Stating that choice would fix it for
later releases too, so it is left to the owner.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dyepack_client.spec import OPTIONS, ROLES

Json = Mapping[str, Any]

_PREFACE = (
    "# What `dyepack issue` would do. Correct what is wrong, and give it this file as `spec`.",
    "# Every part is optional, and what is left out is inferred. A flag overrides it.",
)
_ALWAYS_SHOWN = {"pseudonyms": False, "shuffle": False, "exact": False}
_COMMENT_COLUMN = 48


def spec_text(
    options: Json,
    files: Sequence[Json],
    recipients: Sequence[str] | Mapping[str, Json] = (),
    study: Json | None = None,
) -> str:
    """Write a spec from a description's `options` and `files`, and each recipient's share."""
    shares = recipients if isinstance(recipients, Mapping) else {x: {} for x in recipients}
    parts = [
        list(_PREFACE),
        list(_options(options, files)),
        list(_study(study) if study else _keys(options, files)),
        *(list(_table(file, options, len(files) > 1 or bool(study))) for file in files),
        [line for name, share in shares.items() for line in _recipient(name, share)]
        or ["# [recipients.NAME]  # all recipients here are issued, unless `to` names some"],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"


def _recipient(name: str, share: Json) -> Iterator[str]:
    yield f"[recipients.{_key(name)}]"
    if "people" in share:
        yield f"people = {_value(share['people'])}"
    if "columns" in share:
        tables = (f"{_quoted(table)} = {_value(x)}" for table, x in share["columns"].items())
        yield f"columns = {{ {', '.join(tables)} }}"


def _options(options: Json, files: Sequence[Json]) -> Iterator[str]:
    chosen = _ALWAYS_SHOWN | (files[0]["chosen"] if len(files) == 1 else {})
    for name, option in OPTIONS.items():
        help = option.help.replace("`", "").partition(". ")[0].rstrip(".")
        if name in options:
            yield _commented(f"{name} = {_value(options[name])}", help)
        elif name in chosen and not any(name in x["chosen"] for x in files if len(files) > 1):
            yield _commented(f"# {name} = {_value(chosen[name])}", help)


def _keys(options: Json, files: Sequence[Json]) -> Iterator[str]:
    if "id_column" in options:
        return
    keys: dict[str, list[str]] = {}
    for file in files:
        for name, kind in file["keys"].items():
            prefix = f"{file['filename']}:" * (len(files) > 1 or ":" in name)
            keys.setdefault(kind, []).append(prefix + name)
    if keys:
        yield _commented("[keys]", "what pseudonyms replace; the row's own person is first")
        yield from (f"{_key(kind)} = {_value(names)}" for kind, names in keys.items())
    elif any(file["header_rows"] is not None for file in files):
        yield "# No column was found to say whose row it is. To name one:"
        yield from ("# [keys]", '# person = ["COLUMN"]')


def _study(study: Json) -> Iterator[str]:
    """Yield a study's keys, and the files that go into its copies as they are."""
    for path, reason in study["passed"].items():
        yield _comment(f"{path} is copied as it is: {reason}.")
    if study["keys"]:
        yield from [""] * bool(study["passed"])
        yield _commented("[keys]", "what pseudonyms replace; a vocabulary keeps its ids")
    for kind, columns in study["keys"].items():
        yield from (f"{_key(kind)} = [", *(f"    {_quoted(x)}," for x in columns), "]")


def _table(file: Json, options: Json, is_one_of_several: bool) -> Iterator[str]:
    yield _comment(f"{file['filename']}: {file['format']}.")
    yield from map(_comment, file["notes"])
    for name, value in file["chosen"].items() if is_one_of_several else ():
        yield _comment(f"For this file, {name} = {_value(value)}.")
    if file["header_rows"] is None and not file["columns"]:
        return
    yield f"[tables.{_quoted(file['filename'])}]"
    if file["header_rows"] is not None:
        yield _commented(f"header_rows = {file['header_rows']}", "the rows above the data")
    if file["kind"] == "table":
        yield _commented(
            f"missing = {_value(file['missing'])}", 'they mean "no value", as blanks do'
        )
    if file["columns"] and "keep" not in options:
        yield _commented(f"keep = {_value(file['keep'])}", "columns that never change")
    if file["columns"] and file["kind"] == "table":
        yield f"# The roles are {', '.join(ROLES)}."
        yield "# To limit a measurement's largest move, add it as in { role = …, most = 0.5 }."
    for column in file["columns"]:
        fields = (f"{x} = {_value(column[x])}" for x in ("role", "by", "most") if x in column)
        line = f"columns.{_key(column['name'])} = {{ {', '.join(fields)} }}"
        yield _commented(line, _effect(column, file))


def _effect(column: Json, file: Json) -> str:
    """Say what a copy does to a column."""
    if column["largest_move"]:
        effect = f"largest move {column['largest_move']:g}"
    elif column["changes"]:
        effect = "may change"
    elif column["name"] in file["keys"] and "pseudonyms" in file["carriers"]:
        effect = "replaced by pseudonyms"
    else:
        effect = "unchanged"
    return "; ".join(filter(None, (effect, column["note"])))


def _commented(line: str, comment: str) -> str:
    return f"{line:{_COMMENT_COLUMN}}  {_comment(comment)}" if comment else line


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name)


def _quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(x if x.isprintable() else f"\\U{ord(x):08X}" for x in escaped) + '"'


def _value(value: Any) -> str:
    match value:
        case bool():
            return str(value).lower()
        case int() | float():
            return repr(value)
        case list() | tuple():
            return f"[{', '.join(map(_value, value))}]"
    return _quoted(str(value))
