"""Records in JSON as a table, with a column for each path to a value, such as `name[0].given`."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pyarrow.compute as pc

from dyepack.errors import InputError
from dyepack.files.encodings import Encoding
from dyepack.files.sources import CHUNK_BYTES, Source
from dyepack.files.text import TextFile
from dyepack.tabular import labels
from dyepack.tabular.columns import Mask, Rows
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.formats.caching import once_per_file
from dyepack.tabular.formats.documents import open_with_long_lines
from dyepack.tabular.formats.json.records import (
    OUTSIDE,
    RECORD,
    Path,
    Values,
    find_records,
    locate_values,
    unescaped,
)
from dyepack.tabular.formats.untyped import UntypedTable
from dyepack.tabular.labels import Labels
from dyepack.tabular.mentions import Mentions, is_distinctive
from dyepack.tabular.people import Rank, rank_of_name
from dyepack.tabular.schema import Dialect
from dyepack.tabular.table import (
    MOST_COLUMNS,
    Edits,
    ExternalReferences,
    NewValues,
    Part,
    PersonIds,
    require_cells,
)

_LITERAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|true|false", re.ASCII)
_ESCAPE = re.compile(rb"\\u[dD][89abAB]\w\w\\u\w{4}|\\u\w{4}|\\.")
_TO_ESCAPE = re.compile(r"[^0-9A-Za-z ]")
# A path is a column if one record in 20 has it, or if it is among the commonest.
_RARE, _COMMONEST = 20, 500
_LONG_LIST = 20
# FHIR refers to a person as Patient/123. A column of these is read as 123, which is the id in the
# file of patients, so that a recipient's files have one pseudonym for each person. So it is with
# any other type of resource, and with urn:uuid:123.
_PATIENT = "Patient/"
_PREFIX = re.compile(r"[A-Z][A-Za-z]+/|urn:uuid:")
REFERENCE = re.compile(r"\b([A-Z][A-Za-z]+)/([0-9A-Za-z]+(?:[.-][0-9A-Za-z]+)*)")


class JsonTable(UntypedTable):
    """A value that is in no column, such as a rare field, is kept, with any ids in it replaced."""

    format_name = "json"

    def __init__(self, source: Source, dialect: Dialect | None, *, lenient: bool = False) -> None:
        """With `lenient`, a damaged file gives the records that come before the damage."""
        names = dialect.options["records"] if dialect else find_records(source)
        if names is None:
            raise InputError(f"{source.name} is JSON, but it holds no list of records.")
        self._names, self._text = list(names), _open(source, dialect)
        self._found = values = locate_values(self._text, names) if dialect else _located(source)
        rows = len(values.record_stops)
        if values.damage and not (lenient and rows > 1):
            raise InputError(str(values.damage))
        self._path, self._starts, self._stops = (
            np.asarray(each) for each in (values.path, values.starts, values.stops)
        )
        self._records = np.asarray(values.record_starts)[:rows], np.asarray(values.record_stops)
        self._content = self._read_content()
        self._paths = self._stored_paths(dialect) if dialect else self._common_paths()
        self._cells = self._find_cells(lenient)
        columns = [self._texts_of(cells) for cells in self._cells]
        # The columns of references, each with what stands before its ids.
        self.references: dict[int, str] = (
            _stored_references(dialect) if dialect else _find_references(self._paths, columns)
        )
        for at, prefix in self.references.items():
            columns[at] = Labels(pc.utf8_slice_codeunits(columns[at].array, len(prefix)))
        is_bare = self._text.head.lstrip().startswith(b"[")
        format = "JSON" if names or is_bare else "JSON lines"
        super().__init__(
            source.name,
            ", ".join(filter(None, (format, self._text.description))),
            [_column_name(path) for path in self._paths],
            columns,
        )

    def dialect(self, id_columns: Sequence[int]) -> Dialect:
        options = {
            "codec": self._text.encoding.codec,
            "bom": self._text.encoding.bom.hex(),
            "records": self._names,
            "references": list(self.references),
            "prefixes": list(self.references.values()),
            "paths": [list(path) for path in self._paths],
        }
        return replace(super().dialect(id_columns), options=options)

    def with_short_names(self) -> ArrowTable:
        """Return the same cells, with `genotype` for `call.genotype` where that is unambiguous."""
        short = [_last_name(path) for path in self._paths]
        counts = Counter(short)
        names = [x if counts[x] == 1 else full for x, full in zip(short, self.header, strict=True)]
        return ArrowTable(self.name, self.format, self.data.rename_columns(list(Labels.of(names))))

    def fixed(self, column: int) -> Mask | None:
        return np.ones(self.rows, bool) if column in self.references else None

    def place(self, row: int) -> str:
        return f"record {row + 1}"

    @property
    def warnings(self) -> Sequence[str]:
        for path, length, has_objects in self._found.other_lists:
            if has_objects and length > max(_LONG_LIST, len(self.header) + 1):
                raise InputError(
                    f"{self.name} has several lists of records, such as {'.'.join(self._names)} "
                    f"and {self._name_of(path)}. Save each list as a file of its own."
                )
        return ()

    def external_references(self, people: PersonIds) -> ExternalReferences:
        return ExternalReferences((), self._why_immovable(), self._why_irreplaceable(people))

    def write_file(self, edits: Edits) -> bytes:
        spelled = dict(self._with_pseudonyms(edits.people))
        for new in self.changes(edits, lambda at, rows: self._are_strings(self._cells[at][rows])):
            spelled.update(self._spelled(new))
        spelled |= dict(self._with_new_references(edits.people, spelled))
        content, (first, last) = self._edited(spelled)
        if edits.order is not None:
            # Commas and line endings stay where they are, between the records.
            records = labels.taken(labels.pieces(content, first, last), edits.order)
            content = labels.spliced(content, first, last, records)
        chunks = range(0, len(content), CHUNK_BYTES)
        return b"".join(self._text.pack(content[at : at + CHUNK_BYTES].tobytes() for at in chunks))

    def write_file_part(self, part: Part) -> bytes:
        spelled = dict(self._with_pseudonyms(part.edits.people))
        for new in self.changes(
            part.edits, lambda at, rows: self._are_strings(self._cells[at][rows])
        ):
            spelled.update(self._spelled(new))
        for blank in part.edits.cells:
            spelled |= dict.fromkeys(self._cells[blank.column][blank.rows].tolist(), b"null")
        content, (first, last) = self._edited(spelled)
        if len(part.columns) == len(self.header):
            records = labels.taken(labels.pieces(content, first, last), part.rows).to_pylist()
        else:
            records = self._records_with(part, spelled)
        between = content[last[0] : first[1]].tobytes() if len(first) > 1 else b""
        pieces = content[: first[0]].tobytes(), between.join(records), content[last[-1] :].tobytes()
        text = b"".join(pieces)
        return b"".join(self._text.pack([text if text.strip() else b""]))

    def _records_with(self, part: Part, spelled: Mapping[int, bytes]) -> list[bytes]:
        """Write a part's records anew, with only its columns. `spelled` has the changed values."""
        paths, records = list(self._paths), [dict[str | int | None, Any]() for _ in part.rows]
        for column in part.columns:
            *parents, name = paths[column]
            for record, value in zip(records, self._cells[column][part.rows].tolist(), strict=True):
                if value >= 0:
                    parent = reduce(lambda tree, step: tree.setdefault(step, {}), parents, record)
                    written = self._content[self._starts[value] : self._stops[value]]
                    parent[name] = spelled.get(value, written)
        return list(map(self._dumped, records))

    def _dumped(self, tree: bytes | dict[Any, Any]) -> bytes:
        """Write a value that is already spelled, or a dict of them by name or by position."""
        if isinstance(tree, bytes):
            return tree
        if tree and all(isinstance(step, int) for step in tree):
            return b"[%s]" % b",".join(self._dumped(tree[at]) for at in sorted(tree))
        members = (self._string(name) + b":" + self._dumped(x) for name, x in tree.items())
        return b"{%s}" % b",".join(members)

    def _edited(self, spelled: Mapping[int, bytes]) -> tuple[np.ndarray, list[Rows]]:
        """Return the content with these values rewritten, and the records' starts and stops."""
        changed = np.array(sorted(spelled), np.int64)
        starts, stops = self._starts[changed], self._stops[changed]
        written = labels.packed([spelled[value] for value in changed.tolist()])
        shift = labels.buffers_of(written)[1] - np.append(0, np.cumsum(stops - starts))
        records = [ends + shift[np.searchsorted(starts, ends)] for ends in self._records]
        return labels.spliced(self._content, starts, stops, written), records

    def _read_content(self) -> bytes:
        """Return the file's text, or as much of a damaged file's as its values were found in."""
        if not self._found.damage:
            return self._text.read()
        content, chunks = bytearray(), self._text.chunks()
        while len(content) < max(self._stops.max(initial=0), self._records[1][-1]):
            content += next(chunks)
        return bytes(content)

    def _common_paths(self) -> dict[Path, int]:
        """Choose the paths that are columns. Return each with its index, as they first appear."""
        counts, rows = np.bincount(self._path), len(self._records[0])
        chosen: list[tuple[int, Path]] = []
        for index in np.argsort(-counts, kind="stable").tolist():
            is_rare = len(chosen) >= _COMMONEST and counts[index] * _RARE < rows
            if not counts[index] or is_rare or len(chosen) == MOST_COLUMNS:
                break
            root, path = self._found.path_of(index)
            if root == RECORD and None not in path:
                chosen.append((index, path))
        if not chosen:
            raise InputError(f"{self._text.name} is JSON, but its records have no values.")
        require_cells(len(chosen) * rows, rows, self._text.name)
        return {path: index for index, path in sorted(chosen)}

    def _stored_paths(self, dialect: Dialect) -> dict[Path, int]:
        """Return the paths that a stored dialect has as columns, each with its index in
        this file.
        """
        children = {step: index for index, step in enumerate(self._found.steps)}
        found = {}
        for path in dialect.options["paths"]:
            index = RECORD
            for step in path:
                index = children.get((index, step), len(children) + 2)
            found[tuple(path)] = index
        return found

    def _find_cells(self, lenient: bool) -> list[Rows]:
        """For each column and record, find the index of its value, or −1 if it has none."""
        order = np.argsort(self._path, kind="stable")
        paths, (firsts, lasts), found = self._path[order], self._records, []
        for path, index in self._paths.items():
            own = order[slice(*np.searchsorted(paths, np.array([index, index + 1], paths.dtype)))]
            own = own[self._starts[own] < lasts[-1]]
            rows = np.searchsorted(firsts, self._starts[own]) - 1
            if not lenient and len(repeats := rows[1:][np.diff(rows) == 0]):
                raise InputError(
                    f"{self._text.name}, record {repeats[0] + 1}: {_column_name(path)} is given "
                    "twice, and programs differ in which they read. Take one out."
                )
            found.append(cells := np.full(len(firsts), -1, np.int64))
            cells[rows] = own
        return found

    def _are_strings(self, values: Rows) -> Mask:
        """Return a mask of the values, given by index or −1, that are JSON strings."""
        return (values >= 0) & (self._bytes[self._starts[values]] == ord('"'))

    @property
    def _bytes(self) -> np.ndarray:
        """The file's content, as an array of bytes."""
        return np.frombuffer(self._content, np.uint8)

    def _texts_of(self, values: Rows) -> Labels:
        """Return some values, which ascend, as text. Nulls and absent values are empty."""
        is_filled = (values >= 0) & (self._bytes[self._starts[values]] != ord("n"))
        filled = values[is_filled]
        quotes = self._are_strings(filled)
        starts, stops = self._starts[filled] + quotes, self._stops[filled] - quotes
        inside = labels.pieces(self._content, np.append(0, starts), np.append(0, stops))
        picks = np.cumsum(is_filled) * is_filled
        data = labels.buffers_of(inside)[0].tobytes()
        if data.isascii() and b"\\" not in data:
            return Labels(inside).take(picks)
        distinct, codes = labels.distinct(inside)
        return Labels.of(map(unescaped, distinct.to_pylist())).take(codes[picks])

    def _spelled(self, new: NewValues) -> Iterator[tuple[int, bytes]]:
        """Yield each changed value's index and bytes. A number stays a number where it can."""
        cells = self._cells[new.column]
        values, is_string = cells[new.rows], self._are_strings(cells)
        if (values < 0).any():
            raise InputError(f"{self.name}: a record has no {self.header[new.column]} to change.")
        # In a column such as 1, 2, "refused", a word that becomes a number loses its quotes.
        has_literals = (Labels(self.texts(new.column)).lengths[~is_string] > 0).any()
        old, quoted = self.written(new.column, new.rows), is_string[new.rows].tolist()
        for value, text, was, is_quoted in zip(values, new.values, old, quoted, strict=True):
            text = self.references.get(new.column, "") + text
            may_be_bare = not is_quoted or (has_literals and not _LITERAL.fullmatch(was))
            is_bare = may_be_bare and _LITERAL.fullmatch(text)
            yield int(value), text.encode() if is_bare else self._string(text)

    def _string(self, text: str) -> bytes:
        """Write a string with the escapes that the file uses, so that it does not stand out."""
        escapes, codec = self._style

        def escaped(match: re.Match[str]) -> str:
            sign = match[0]
            is_writable = sign.encode(codec, "ignore") != b""
            return escapes.get(sign) or json.dumps(sign, ensure_ascii=not is_writable)[1:-1]

        return b'"%s"' % _TO_ESCAPE.sub(escaped, text).encode(codec)

    @cached_property
    def _style(self) -> tuple[dict[str, str], str]:
        """How the file escapes each character that it does escape, and its narrowest encoding."""
        found = sorted({match[0] for match in _ESCAPE.finditer(self._content)})
        escapes = {unescaped(escape): escape.decode("latin-1") for escape in found}
        try:
            self._content.decode()
        except UnicodeDecodeError:
            return escapes, "cp1252"
        return escapes, "ascii" if self._content.isascii() else "utf-8"

    @cached_property
    def _rest(self) -> Rows:
        """The values that are in no column."""
        return np.flatnonzero(~np.isin(self._path, list(self._paths.values())))

    def _with_pseudonyms(self, people: PersonIds) -> Iterator[tuple[int, bytes]]:
        """Yield the index and new bytes of each string in no column that mentions an id."""
        if not (people.renamed and len(self._rest)):
            return
        strings, mentions = self._rest[self._are_strings(self._rest)], people.mentions
        texts = self._texts_of(strings)
        renamed = {text: new for text in set(texts) if (new := mentions.in_data(text)) != text}
        for value, text in zip(strings.tolist(), texts, strict=True):
            if text in renamed:
                yield value, self._string(renamed[text])

    def _with_new_references(
        self, people: PersonIds, spelled: Mapping[int, bytes]
    ) -> Iterator[tuple[int, bytes]]:
        """Yield the other strings that refer to a resource, whose id may be too short to seek.

        `spelled` has the values that have changed already.
        """
        if not (people.renamed and (self.resource_type or self.references)):
            return
        leads_with_person = people.columns and not any(people.column_kinds[:1])
        if leads_with_person and not self._are_patients(people.columns[0]):
            return
        own, mentions = [self._cells[at] for at in people.columns], people.mentions
        found = [match.start() for match in re.finditer(rb"[a-z]\\?/", self._content)]
        values = np.searchsorted(self._starts, found) - 1
        values = np.setdiff1d(values, np.concatenate([[-1], *own]))
        values = values[self._are_strings(values)]
        kinds = people.kinds or [""] * len(people.ids)
        every = dict(zip(zip(kinds, people.ids, strict=True), people.pseudonyms or (), strict=True))
        short = {key: new for key, new in every.items() if key[1] not in mentions.renamed}
        for value, text in zip(values.tolist(), self._texts_of(values), strict=True):
            # A string that has changed has pseudonyms, which must not be replaced in their turn.
            old = unescaped(spelled[value][1:-1]) if value in spelled else text
            if (new := _with_references(old, short if value in spelled else every)) != old:
                yield value, self._string(new)

    @cached_property
    def resource_type(self) -> str | None:
        """The type of FHIR resource that every record is, such as Patient, or None."""
        if "resourceType" not in self.header:
            return None
        types = self.texts(self.header.index("resourceType")).unique()
        return types[0].as_py() if len(types) == 1 else None

    def other_texts(self) -> Labels:
        return self._texts_of(self._rest[self._are_strings(self._rest)])

    def _are_patients(self, column: int) -> bool:
        """Tell whether a column holds the ids of FHIR's patients."""
        if self.header[column] == "id":
            return self.resource_type == "Patient"
        return column in self.references

    def _why_immovable(self) -> str | None:
        """Say, as a clause, why the records cannot be reordered, or return None if they can."""
        for path, length, _ in self._found.other_lists:
            if length == self.rows and length > len(self.header) + 1:
                return f"{self._name_of(path)} has an item for each record, in their order"
        is_filled = np.zeros(self.rows, bool)
        for cells in self._cells:
            is_filled |= cells >= 0
        if not any((cells[is_filled] >= 0).all() for cells in self._cells):
            return "no field is in every record, so a record may belong with the one before it"
        return None

    def _why_irreplaceable(self, people: PersonIds) -> str | None:
        """Look for ids that a copy would keep: in the names of fields, and outside the columns."""
        ids, mentions, steps = set(people.ids), Mentions.of(people.ids), self._found.steps
        for name in {step for _, step in steps if isinstance(step, str)}:
            if mentions.are_in(name):
                return "an id is the name of a field, or part of one"
        paths = list(self._paths)
        id_names = {_last_name(paths[column]) for column in people.columns}
        rest = zip(self._path[self._rest].tolist(), self._texts_of(self._rest), strict=True)
        for index, text in dict.fromkeys(rest):
            if mentions.in_data(text) != text:
                continue
            if text in ids and is_distinctive(text):
                return f"{self._name_of(index)} holds an id, and is not one of the columns"
            root, path = self._found.path_of(index)
            name = _last_name(path)
            is_person = root == OUTSIDE and text and rank_of_name(name) == Rank.PERSON
            if is_person or (text in ids and name in id_names):
                return f"{self._name_of(index)} holds an id, and is not one of the columns"
        return None

    def _name_of(self, index: int) -> str:
        """Return the path with this index as a name, such as `name[0].given`."""
        return _column_name(self._found.path_of(index)[1])


def _open(source: Source, dialect: Dialect | None) -> TextFile:
    """Open a JSON file as text, in its stored encoding if there is a `dialect`."""
    if dialect is None:
        return open_with_long_lines(source)
    encoding = Encoding(dialect.options["codec"], bytes.fromhex(dialect.options["bom"]))
    return open_with_long_lines(source, encoding, b"\n")


@once_per_file
def _located(source: Source) -> Values:
    """Return where a JSON file's records and values lie. The file is parsed only once."""
    return locate_values(open_with_long_lines(source), find_records(source) or ())


def _find_references(paths: Iterable[Path], columns: Sequence[Labels]) -> dict[int, str]:
    """Find the columns in which every filled cell is a FHIR reference with the same prefix."""
    found = {}
    for at, (path, texts) in enumerate(zip(paths, columns, strict=True)):
        filled = texts.lengths > 0
        prefix = filled.any() and _PREFIX.match(texts.at(filled.argmax(keepdims=True))[0])
        # A time zone such as Europe/Paris has the same form.
        is_meant = prefix and (
            prefix[0] == _PATIENT or _last_name(path) in ("reference", "fullUrl")
        )
        if prefix and is_meant and texts.matching(rf"^({prefix[0]}[0-9A-Za-z.-]+)?$").all():
            found[at] = prefix[0]
    return found


def _stored_references(dialect: Dialect) -> dict[int, str]:
    """Return the columns of references that a dialect lists, each with its prefix."""
    places = dialect.options["references"]
    return dict(zip(places, dialect.options.get("prefixes", [_PATIENT] * len(places)), strict=True))


def kind_of_resource(type: str) -> str:
    """Return the kind of key that the ids of a type of FHIR resource are."""
    return "" if type == "Patient" else f"{type.lower()}id"


def _with_references(text: str, renamed: Mapping[tuple[str, str], str]) -> str:
    """Return the text with the id in each FHIR reference replaced. `renamed` is by kind and id."""
    return REFERENCE.sub(
        lambda x: f"{x[1]}/{renamed.get((kind_of_resource(x[1]), x[2]), x[2])}", text
    )


def _column_name(path: Path) -> str:
    """Write a path of names and positions as a column's name, such as `name[0].given`."""
    steps = (f".{x}" if isinstance(x, str) else f"[{'…' if x is None else x}]" for x in path)
    return "".join(steps).removeprefix(".")


def _last_name(path: Path) -> str:
    """Return the last field's name in a path, or an empty string if it has none."""
    return next((step for step in reversed(path) if isinstance(step, str)), "")
