"""The records of a SAS transport file, as SAS documents them for versions 5 and 8.

A file is lines of 80 bytes. It holds one dataset or several, which SAS calls members.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dyepack.errors import InputError
from dyepack.files.sources import cut_short
from dyepack.tabular.formats.fixed_width import Cells, Cursor

LABEL_BYTES = 40  # in a member's header and in a variable's description

_LINE = 80
_HEADER = b"HEADER RECORD*******"
_DESCRIPTION = struct.Struct(">4h8s40s8s3h2s8s2hi")
_TEXT = 2


class Description(NamedTuple):
    """A variable's description, which SAS calls its NAMESTR."""

    type: int
    hash: int
    width: int
    number: int
    short_name: bytes
    label: bytes
    format: bytes
    format_width: int
    format_decimals: int
    justified: int
    filler: bytes
    informat: bytes
    informat_width: int
    informat_decimals: int
    offset: int
    rest: bytes  # From version 8, it starts with the whole name, and the length of the label.

    @property
    def is_text(self) -> bool:
        """Whether the variable holds text, and not numbers."""
        return self.type == _TEXT


@dataclass(frozen=True)
class Member:
    """One dataset."""

    is_long: bool  # whether the file is of version 8 or 9
    before_label: bytes  # the headers of the file and of the member, up to the member's label
    label: bytes
    after_label: bytes
    descriptions: list[Description]
    long_header: bytes  # of the list of texts that are too long for a description, if it has one
    # For each variable's number: its name, its label and, in version 9, its format and informat.
    long_texts: dict[int, list[bytes]]
    data_header: bytes
    records: Cells


def read_members(cursor: Cursor) -> Iterator[Member]:
    """Read every dataset in a file."""
    if not cursor.data.startswith(_HEADER):
        raise InputError(
            f"{cursor.source.name} was written by SAS's PROC CPORT, whose format is not published. "
            "Save it with the XPORT engine, or with %loc2xpt."
        )
    cursor.order = ">"
    library = cursor.take(3 * _LINE)
    yield _read_member(cursor, library)
    while cursor.left:
        yield _read_member(cursor, library)


def write_member(member: Member) -> bytes:
    """Return a file that holds just this dataset."""
    descriptions = b"".join(_DESCRIPTION.pack(*x[:-1]) + x.rest for x in member.descriptions)
    long_texts = b"".join(
        struct.pack(f">{1 + len(texts)}H", number, *map(len, texts)) + b"".join(texts)
        for number, texts in member.long_texts.items()
    )
    start = member.before_label + member.label.ljust(LABEL_BYTES) + member.after_label
    header = member.data_header
    if (stated := header[48:63].strip()).isdigit() and int(stated) > len(member.records):
        header = header[:48] + b"%15d" % len(member.records) + header[63:]
    parts = descriptions, member.long_header, long_texts, header
    return b"".join(x + b" " * (-len(x) % _LINE) for x in (start, *parts, member.records.tobytes()))


def with_variables(member: Member, kept: Sequence[int]) -> Member:
    """Return the member's description with only these variables, which are numbered anew."""
    old = [member.descriptions[at] for at in kept]
    texts = {
        number: member.long_texts[each.number]
        for number, each in enumerate(old, 1)
        if each.number in member.long_texts
    }
    after, listing = member.after_label, member.long_header
    return replace(
        member,
        after_label=after[:-32] + b"%010d" % len(old) + after[-22:],
        descriptions=[each._replace(number=number) for number, each in enumerate(old, 1)],
        long_header=listing[:48] + (b"%d" % len(texts)).ljust(32) if texts else b"",
        long_texts=texts,
    )


def _read_member(cursor: Cursor, library: bytes) -> Member:
    """Read one dataset. `library` is the file's own header, which is kept with it."""
    first = _header(cursor, b"MEMB")
    size = _number(cursor, first[74:78])
    before = library + first + _header(cursor, b"DSC") + cursor.take(_LINE + 32)
    label, after = cursor.take(LABEL_BYTES), cursor.take(8) + _header(cursor, b"NAM")
    if size not in (136, 140) or not (count := _number(cursor, after[-32:-22])):
        raise cursor.damaged("it describes no variables")
    descriptions = [
        Description._make((*_DESCRIPTION.unpack_from(each), each[_DESCRIPTION.size :]))
        for each in cursor.fields(count, size)
    ]
    if not all(x.width > 0 if x.is_text else 2 <= x.width <= 8 for x in descriptions):
        raise cursor.damaged("a variable has the wrong width")
    cursor.take(-cursor.at % _LINE)
    long_header, long_texts = b"", {}
    if cursor.data.startswith(_HEADER + b"LABELV", cursor.at):
        long_header = cursor.take(_LINE)
        for _ in range(_number(cursor, long_header[48:].strip(b" \0")[:15])):
            number, *sizes = cursor.unpack("5H" if b"LABELV9" in long_header else "3H")
            long_texts[number] = [cursor.take(size) for size in sizes]
        cursor.take(-cursor.at % _LINE)
    data_header = _header(cursor, b"OBS")
    return Member(
        *(b"LIBV8" in library[:_LINE], before, _trimmed(label), after, descriptions),
        *(long_header, long_texts, data_header),
        _read_records(cursor, sum(each.width for each in descriptions), data_header),
    )


def _read_records(cursor: Cursor, width: int, header: bytes) -> Cells:
    """Read a dataset's rows of `width` bytes, up to the next dataset or the end of the file.

    `header` is the record before them. Nothing need count the rows, and spaces fill the last line.
    """
    end = cursor.data.find(_HEADER + b"MEMB", cursor.at)
    while end >= 0 and end % _LINE:
        end = cursor.data.find(_HEADER + b"MEMB", end + 1)
    data = cursor.take(end - cursor.at if end >= 0 else cursor.left)
    rows = -(-max(len(data.rstrip(b" ")), len(data) - _LINE + 1, 0) // width)
    if not data[len(data) - len(data) % width :].strip(b" \0"):
        rows = min(rows, len(data) // width)
    stated = header[48:63].strip()  # Some writers of version 8 do give the number of rows.
    if (
        len(data) % _LINE
        or rows * width > len(data)
        or (stated.isdigit() and int(stated) > rows + _LINE // width)
    ):
        raise cut_short(cursor.source.name)
    return np.frombuffer(data, np.uint8, rows * width).reshape(rows, width)


def _header(cursor: Cursor, name: bytes) -> bytes:
    """Read a header record of 80 bytes, and refuse the file unless it has this `name`."""
    if not (line := cursor.take(_LINE)).startswith(_HEADER + name):
        raise cursor.damaged("one of its header records is missing")
    return line


def _number(cursor: Cursor, digits: bytes) -> int:
    """Parse a count in a header record, or refuse the file if it is no number."""
    if not digits.strip().isdigit():
        raise cursor.damaged("a count in its header records is no number")
    return int(digits)


def _trimmed(text: bytes) -> bytes:
    """Return a text without the spaces and zero bytes that pad its end."""
    return text.rstrip(b" \0")
