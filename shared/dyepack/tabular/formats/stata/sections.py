"""Split a .dta file into its sections, and join them again. Stata's `help dta` is the reference.

From version 117 each section stands between tags. Before, the same sections follow one another.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from dyepack.errors import InputError
from dyepack.tabular.formats.fixed_width import Cells, Cursor

# Storage types, as version 117 numbers them. A string's type is its width.
LONG_STRING, DOUBLE, FLOAT, LONG, INT, BYTE = 32768, 65526, 65527, 65528, 65529, 65530
NUMBERS = {BYTE: "i1", INT: "i2", LONG: "i4", FLOAT: "f4", DOUBLE: "f8"}
BINARY, TEXT = 129, 130  # the kinds of long string

_VERSIONS = (108, 110, 111, 113, 114, 115, 117, 118, 119)
_FIRST_TAGGED = 117


class Version(NamedTuple):
    """The widths and codes that differ between versions of the format."""

    number: int

    @property
    def is_tagged(self) -> bool:
        """Whether each section stands between tags, as it does from version 117."""
        return self.number >= _FIRST_TAGGED

    @property
    def name_bytes(self) -> int:
        """The width of a field that holds a name."""
        return 9 if self.number < 110 else 33 if self.number < 118 else 129

    @property
    def format_bytes(self) -> int:
        """The width of a field that holds a display format."""
        return 12 if self.number < 114 else 49 if self.number < 118 else 57

    @property
    def label_bytes(self) -> int:
        """The width of a field that holds a variable's label."""
        return 81 if self.number < 118 else 321

    @property
    def widest_string(self) -> int:
        """The most bytes that a string variable of fixed width may have."""
        return 80 if self.number < 111 else 244 if self.number < 117 else 2045

    @property
    def variable_code(self) -> str:
        """The `struct` code of a variable's number."""
        return "I" if self.number == 119 else "H"

    @property
    def row_code(self) -> str:
        """The `struct` code of a row's number, or of the count of rows."""
        return "I" if self.number < 118 else "Q"

    @property
    def label_length_code(self) -> str:
        """The `struct` code of the length of the dataset's label."""
        return "B" if self.number < 118 else "H"

    @property
    def note_length_code(self) -> str:
        """The `struct` code of the length of a note or another characteristic."""
        return "H" if self.number < 110 else "I"

    @property
    def types(self) -> dict[int, int]:
        """The storage type that each of this version's codes stands for."""
        widths = range(1, self.widest_string + 1)
        if self.is_tagged:
            return {type: type for type in (*widths, *NUMBERS, LONG_STRING)}
        codes, first = (b"bilfd", 127) if self.number < 111 else (range(251, 256), 0)
        return {first + width: width for width in widths} | dict(zip(codes, NUMBERS, strict=True))


class Characteristic(NamedTuple):
    """A note, or another text that is attached to a variable or to the dataset."""

    owner: bytes
    name: bytes
    text: bytes


class LabelSet(NamedTuple):
    """Value labels, which several variables may share."""

    name: bytes
    labels: list[tuple[int, bytes]]


@dataclass(frozen=True)
class Sections:
    """All that a file holds. Texts end before their zero byte: Stata leaves old memory after it."""

    version: Version
    order: str  # of bytes, as `struct` writes it
    label: bytes
    timestamp: bytes
    types: list[int]
    names: list[bytes]
    sorted_by: list[int]  # variables, from 0
    formats: list[bytes]
    label_set_names: list[bytes]
    variable_labels: list[bytes]
    characteristics: list[Characteristic]
    records: Cells
    long_strings: dict[tuple[int, int], tuple[int, bytes]]  # (variable, row) to (kind, content)
    label_sets: list[LabelSet]


def width_of(type: int) -> int:
    """Return the bytes that a value of this storage type takes in a record."""
    return 8 if type == LONG_STRING else int(NUMBERS[type][1]) if type in NUMBERS else type


def read_sections(cursor: Cursor) -> Sections:
    """Read a whole .dta file, and return its header, descriptions, rows and labels."""
    version, count, rows, label, timestamp = _read_header(cursor)

    def tag(text: bytes) -> None:
        if version.is_tagged:
            cursor.expect(text)

    def texts(name: bytes, width: int) -> list[bytes]:
        tag(b"<%s>" % name)
        fields = cursor.fields(count, width)
        tag(b"</%s>" % name)
        return [_ended(field) for field in fields]

    tag(b"<variable_types>")
    codes, known = cursor.unpack(f"{count}{'H' if version.is_tagged else 'B'}"), version.types
    if not codes or not known.keys() >= set(codes):
        raise cursor.damaged("a variable has no known type" if codes else "it has no variables")
    types = [known[code] for code in codes]
    tag(b"</variable_types>")
    names = texts(b"varnames", version.name_bytes)
    tag(b"<sortlist>")
    keys = [*cursor.unpack(f"{count + 1}{version.variable_code}"), 0]
    sorted_by = [key - 1 for key in keys[: keys.index(0)] if key <= count][:count]
    tag(b"</sortlist>")
    formats = texts(b"formats", version.format_bytes)
    set_names = texts(b"value_label_names", version.name_bytes)
    variable_labels = texts(b"variable_labels", version.label_bytes)
    tag(b"<characteristics>")
    characteristics = list(_read_characteristics(cursor, version))
    tag(b"</characteristics><data>")
    records = cursor.records(rows, sum(map(width_of, types)))
    tag(b"</data><strls>")
    long_strings = {}
    while version.is_tagged and cursor.finds(b"GSO"):
        variable, row, kind, size = cursor.unpack(f"I{version.row_code}BI")
        content = cursor.take(size)
        long_strings[variable, row] = kind, content if kind == BINARY else _ended(content)
    tag(b"</strls><value_labels>")
    label_sets = []
    while cursor.finds(b"<lbl>") if version.is_tagged else cursor.left:
        label_sets.append(_read_label_set(cursor, version))
        tag(b"</lbl>")
    tag(b"</value_labels></stata_dta>")
    return Sections(
        *(version, cursor.order, label, timestamp, types, names, sorted_by, formats, set_names),
        *(variable_labels, characteristics, records, long_strings, label_sets),
    )


def join_sections(file: Sections) -> bytes:
    """Return the bytes of a whole .dta file with these sections."""
    version, count = file.version, len(file.types)

    def pack(layout: str, *values: int) -> bytes:
        return struct.pack(file.order + layout, *values)

    def tagged(name: bytes, *contents: bytes) -> bytes:
        tags = (b"<%s>" % name, b"</%s>" % name) if version.is_tagged else (b"", b"")
        return b"".join((tags[0], *contents, tags[1]))

    def fields(width: int, *texts: bytes) -> bytes:
        return b"".join(text.ljust(width, b"\0") for text in texts)

    def characteristic(each: Characteristic) -> bytes:
        content = fields(version.name_bytes, each.owner, each.name) + each.text + b"\0"
        size = pack(version.note_length_code, len(content))
        return tagged(b"ch", b"" if version.is_tagged else b"\1", size, content)

    def long_string(place: tuple[int, int], kind: int, content: bytes) -> bytes:
        content += b"\0" * (kind != BINARY)
        return b"GSO" + pack(f"I{version.row_code}BI", *place, kind, len(content)) + content

    def label_set(each: LabelSet) -> bytes:
        values, texts = [x for x, _ in each.labels], [x + b"\0" for _, x in each.labels]
        *starts, size = accumulate(map(len, texts), initial=0)
        table = pack(f"{2 + 2 * len(texts)}i", len(texts), size, *starts, *values) + b"".join(texts)
        return tagged(
            b"lbl", pack("i", len(table)), fields(version.name_bytes + 3, each.name), table
        )

    code_of = {type: code for code, type in version.types.items()}
    codes = pack(f"{count}{'H' if version.is_tagged else 'B'}", *(code_of[x] for x in file.types))
    keys = [key + 1 for key in file.sorted_by] + [0] * (count + 1 - len(file.sorted_by))
    last_note = b"" if version.is_tagged else pack(f"B{version.note_length_code}", 0, 0)
    body = [
        tagged(b"variable_types", codes),
        tagged(b"varnames", fields(version.name_bytes, *file.names)),
        tagged(b"sortlist", pack(f"{count + 1}{version.variable_code}", *keys)),
        tagged(b"formats", fields(version.format_bytes, *file.formats)),
        tagged(b"value_label_names", fields(version.name_bytes, *file.label_set_names)),
        tagged(b"variable_labels", fields(version.label_bytes, *file.variable_labels)),
        tagged(b"characteristics", *map(characteristic, file.characteristics), last_note),
        tagged(b"data", file.records.tobytes()),
        tagged(b"strls", *(long_string(at, *each) for at, each in file.long_strings.items())),
        tagged(b"value_labels", *map(label_set, file.label_sets)),
    ]
    if not version.is_tagged:
        start = pack(
            "4BHI", version.number, 1 + (file.order == "<"), 1, 0, count, len(file.records)
        )
        return b"".join((start, fields(81, file.label), fields(18, file.timestamp), *body))
    start = b"<stata_dta>" + tagged(
        b"header",
        tagged(b"release", b"%d" % version.number),
        tagged(b"byteorder", b"LSF" if file.order == "<" else b"MSF"),
        tagged(b"K", pack(version.variable_code, count)),
        tagged(b"N", pack(version.row_code, len(file.records))),
        tagged(b"label", pack(version.label_length_code, len(file.label)), file.label),
        tagged(b"timestamp", pack("B", len(file.timestamp)), file.timestamp),
    )
    body.append(b"</stata_dta>")
    offsets = accumulate(map(len, (start, tagged(b"map", bytes(14 * 8)), *body)), initial=0)
    return b"".join((start, tagged(b"map", pack("14Q", *offsets)), *body))


def _read_header(cursor: Cursor) -> tuple[Version, int, int, bytes, bytes]:
    """Return the version, the numbers of variables and of rows, the label and the timestamp."""
    if not cursor.finds(b"<stata_dta>"):
        version = _known(cursor, str(cursor.number("B")))
        cursor.order = ">" if cursor.take(3)[0] == 1 else "<"
        count, rows, label, timestamp = cursor.unpack("HI81s18s")
        return version, count, rows, _ended(label), _ended(timestamp)
    cursor.expect(b"<header><release>")
    version = _known(cursor, cursor.take(3).decode(errors="replace"))
    cursor.expect(b"</release><byteorder>")
    cursor.order = ">" if cursor.take(3) == b"MSF" else "<"
    cursor.expect(b"</byteorder><K>")
    count = cursor.number(version.variable_code)
    cursor.expect(b"</K><N>")
    rows = cursor.number(version.row_code)
    cursor.expect(b"</N><label>")
    label = cursor.take(cursor.number(version.label_length_code))
    cursor.expect(b"</label><timestamp>")
    timestamp = cursor.take(cursor.number("B"))
    cursor.expect(b"</timestamp></header><map>")
    cursor.take(14 * 8)
    cursor.expect(b"</map>")
    return version, count, rows, _ended(label), timestamp


def _known(cursor: Cursor, number: str) -> Version:
    """Return the version of Stata's format with this number, or refuse one that is not read."""
    if number not in map(str, _VERSIONS):
        raise InputError(
            f"{cursor.source.name} is in version {number!r} of Stata's format, and dyepack reads "
            "108 to 119. Save it again in Stata, with no alias variables."
        )
    return Version(int(number))


def _read_characteristics(cursor: Cursor, version: Version) -> Iterator[Characteristic]:
    """Yield the notes and other texts that are attached to variables or to the dataset."""
    width = version.name_bytes
    while cursor.finds(b"<ch>") if version.is_tagged else cursor.number("B"):
        content = cursor.take(cursor.number(version.note_length_code))
        parts = content[:width], content[width : 2 * width], content[2 * width :]
        yield Characteristic(*map(_ended, parts))
        if version.is_tagged:
            cursor.expect(b"</ch>")
    if not version.is_tagged:
        cursor.number(version.note_length_code)


def _read_label_set(cursor: Cursor, version: Version) -> LabelSet:
    """Read one named set of value labels."""
    name = cursor.unpack(f"i{version.name_bytes}s3x")[1]
    count, size = cursor.unpack("II")
    starts, values = cursor.unpack(f"{count}I"), cursor.unpack(f"{count}i")
    text = cursor.take(size) + b"\0"
    spans = [(start, text.find(b"\0", start)) for start in starts]
    # Labels that overlap could spell out far more text than the file has.
    if any(start > size for start in starts) or sum(b - a for a, b in spans) > 16 * size:
        raise cursor.damaged("its value labels are out of place")
    return LabelSet(_ended(name), [(x, text[a:b]) for x, (a, b) in zip(values, spans, strict=True)])


def _ended(field: bytes) -> bytes:
    """Return a field's bytes up to its first zero byte."""
    return field.partition(b"\0")[0]
