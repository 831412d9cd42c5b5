"""The dictionary at the start of a .sav file, as the PSPP Developers Guide describes it.

A record of data is a row of slots of 8 bytes. A number takes one, and a string as many as it needs.
"""

import codecs
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

from dyepack.errors import InputError
from dyepack.tabular.formats.fixed_width import Cursor

LINE_BYTES = 80  # of a document
# The kinds of extension record that are read.
MACHINE, LONG_NAMES, LONG_WIDTHS, ENCODING, STRING_LABELS, STRING_MISSING = 3, 13, 14, 20, 21, 22

_HEADER = "4s60s5id17s64s3s"
_VARIABLE, _LABELS, _LABELLED, _DOCUMENT, _EXTENSION, _END = 2, 3, 4, 6, 7, 999
_CONTINUED = -1  # the width that is given for each later slot of a string
_CODE_PAGES = {65001: "utf-8", 20127: "ascii", 28591: "latin-1", 2: "cp1252", 3: "cp1252"}


class Header(NamedTuple):
    """The first 176 bytes."""

    magic: bytes
    product: bytes
    layout: int
    slots: int
    compression: int
    weight: int  # the slot of the variable that weights the cases, from 1
    rows: int  # or −1
    bias: float
    created: bytes
    label: bytes
    padding: bytes


class Field(NamedTuple):
    """A variable's record. A string of over 255 bytes is stored as several."""

    width: int  # 0 for a number
    print_format: int  # its bytes, from the lowest, are the decimals, the width and the kind
    write_format: int
    name: bytes
    label: bytes | None
    missing: list[bytes]
    has_range: bool  # whether the first two missing values are the ends of a range

    @property
    def slots(self) -> int:
        """How many slots of 8 bytes the field takes in each row."""
        return max(-(-self.width // 8), 1)


class LabelSet(NamedTuple):
    """Value labels for numbers, or for strings of up to 8 bytes."""

    labels: list[tuple[bytes, bytes]]
    fields: list[int]  # the indexes of those that use them


class Extension(NamedTuple):
    """A record of one of the kinds that later versions of SPSS added."""

    kind: int
    item_bytes: int
    data: bytes


@dataclass(frozen=True)
class Dictionary:
    """All that stands before the data."""

    order: str  # of bytes, as `struct` writes it
    header: Header
    fields: list[Field] = field(default_factory=list)
    label_sets: list[LabelSet] = field(default_factory=list)
    document: list[bytes] = field(default_factory=list)
    extensions: list[Extension] = field(default_factory=list)

    @property
    def starts(self) -> list[int]:
        """The first slot of each field, from 0, and then the number of slots."""
        return list(accumulate((each.slots for each in self.fields), initial=0))

    def extension(self, kind: int) -> bytes:
        """Return the data of the extension records of this kind, which is empty if there
        are none.
        """
        return b"".join(each.data for each in self.extensions if each.kind == kind)

    def pairs(self, kind: int) -> dict[bytes, bytes]:
        """Return what an extension that lists NAME=value says about each field's name."""
        return dict(re.findall(rb"([^\t\0=]+)=([^\t\0]*)", self.extension(kind)))

    @property
    def codec(self) -> str:
        """Python's name for the file's encoding. One that is not known is read byte for byte."""
        machine = self.extension(MACHINE)
        page = struct.unpack(self.order + "i", machine[28:32])[0] if len(machine) >= 32 else 2
        name = self.extension(ENCODING).decode("latin-1") or _CODE_PAGES.get(page, f"cp{page}")
        try:
            is_ascii = b"id 1=\\u".decode(name) == "id 1=\\u"
        except LookupError, ValueError:
            is_ascii = False
        return codecs.lookup(name).name if is_ascii else "latin-1"


def read_dictionary(cursor: Cursor) -> Dictionary:
    """Read the dictionary, and leave the cursor at the data."""
    if not cursor.data.startswith(b"$FL"):
        raise InputError(
            f"{cursor.source.name} is an encrypted SPSS file. Save it with no password."
        )
    cursor.order = "<" if cursor.data[64:65] != b"\0" else ">"
    found = Dictionary(cursor.order, Header(*cursor.unpack(_HEADER)))
    field_at: dict[int, int] = {}  # by its first slot, from 1
    slots = owed = 0
    while (kind := cursor.number()) != _END:
        if kind == _VARIABLE:
            each, slots = _read_field(cursor), slots + 1
            if (each.width == _CONTINUED) != (owed > 0) or not _CONTINUED <= each.width < 256:
                raise cursor.damaged("a variable has the wrong width")
            if not owed:
                field_at[slots], owed = len(found.fields), each.slots
                found.fields.append(each)
            owed -= 1
        elif kind == _LABELS:
            found.label_sets.append(_read_label_set(cursor, field_at))
        elif kind == _DOCUMENT:
            found.document.extend(cursor.fields(cursor.number(), LINE_BYTES))
        elif kind == _EXTENSION:
            subtype, size, count = cursor.unpack("iII")
            found.extensions.append(Extension(subtype, size, cursor.take(size * count)))
        else:
            raise cursor.damaged(f"its dictionary has a record of the unknown type {kind}")
    cursor.number()
    if owed or not slots:
        raise cursor.damaged("a variable is missing")
    return found


def write_dictionary(dictionary: Dictionary) -> bytes:
    """Return the bytes that stand before the data."""

    def pack(layout: str, *values: object) -> bytes:
        return struct.pack(dictionary.order + layout, *values)

    parts, starts = [pack(_HEADER, *dictionary.header)], dictionary.starts
    for each in dictionary.fields:
        missing = len(each.missing) * (-1 if each.has_range else 1)
        start = _VARIABLE, each.width, each.label is not None, missing
        parts.append(pack("4i2I8s", *start, each.print_format, each.write_format, each.name))
        if each.label is not None:
            parts += [pack("i", len(each.label)), each.label, b" " * (-len(each.label) % 4)]
        parts += each.missing
        parts += [pack("6i8s", _VARIABLE, _CONTINUED, 0, 0, 0, 0, b" " * 8)] * (each.slots - 1)
    for labels, fields in dictionary.label_sets:
        parts.append(pack("2i", _LABELS, len(labels)))
        for value, label in labels:
            parts += [value, pack("B", len(label)), label, b" " * (7 - len(label) % 8)]
        slots = [starts[at] + 1 for at in fields]
        parts.append(pack(f"{2 + len(slots)}i", _LABELLED, len(slots), *slots))
    if dictionary.document:
        parts += [pack("2i", _DOCUMENT, len(dictionary.document)), *dictionary.document]
    for kind, size, data in dictionary.extensions:
        parts += [pack("2i2I", _EXTENSION, kind, size, len(data) // max(size, 1)), data]
    return b"".join((*parts, pack("2i", _END, 0)))


def string_labels(record: Cursor) -> Iterator[tuple[bytes, int, list[tuple[bytes, bytes]]]]:
    """Yield the name, width and value labels of each string of over 8 bytes that has some."""
    while record.left:
        name, width, count = _counted(record), record.number(), record.number()
        yield name, width, [(_counted(record), _counted(record)) for _ in range(count)]


def string_missing(record: Cursor) -> Iterator[tuple[bytes, list[bytes]]]:
    """Yield the name and the missing values of each string of over 8 bytes that has some."""
    while record.left:
        name, count, size = _counted(record), record.number("B"), record.number()
        values = []
        for at in range(count):
            if at:  # Older versions of PSPP repeat the size before each value.
                record.finds(struct.pack(record.order + "i", size))
            values.append(record.take(size))
        yield name, values


def _counted(cursor: Cursor) -> bytes:
    """Read a string of bytes, which follows its length."""
    return cursor.take(cursor.number())


def _read_field(cursor: Cursor) -> Field:
    """Read one variable's record from the dictionary."""
    width, has_label, missing, print_format, write_format, name = cursor.unpack("3i2I8s")
    label = _counted(cursor) if has_label else None
    cursor.take(-len(label or b"") % 4)
    if missing not in (-3, -2, 0, 1, 2, 3):
        raise cursor.damaged("a variable has too many missing values")
    values = cursor.fields(abs(missing), 8)
    return Field(width, print_format, write_format, name, label, values, missing < 0)


def _read_label_set(cursor: Cursor, field_at: dict[int, int]) -> LabelSet:
    """Read a set of value labels, and the indexes of the fields that use it.

    `field_at` maps each field's first slot to its index.
    """
    labels = []
    for _ in range(cursor.number()):
        value, size = cursor.unpack("8sB")
        labels.append((value, cursor.take(size | 7)[:size]))
    kind, count = cursor.unpack("iI")
    slots = cursor.unpack(f"{count}i") if kind == _LABELLED else (0,)
    if not field_at.keys() >= set(slots):
        raise cursor.damaged("it has value labels for a variable that is not there")
    return LabelSet(labels, [field_at[slot] for slot in slots])
