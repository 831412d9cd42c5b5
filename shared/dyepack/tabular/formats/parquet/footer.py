"""Give a copy's columns the original's declared types, where Arrow has no such type to write.

Arrow reads an INTERVAL or an ENUM as plain bytes, and writes it back as that. The types are listed
in the file's footer, in Thrift's compact encoding, so the original's entries are put back there.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 7, 8, 9, 10, 12
_INTEGERS = (4, 5, 6)
_SCHEMA = 2  # the field of the footer that lists the columns
# The fields of a column's entry that say how its values are laid out, and not what they mean.
_PHYSICAL_TYPE, _LENGTH, _REPETITION, _NAME, _CHILDREN = 1, 2, 3, 4, 5
_TAIL_BYTES = 8  # the footer's length, and the letters PAR1


class _Entry(NamedTuple):
    """One column or group of columns in a footer."""

    path: tuple[str, ...]
    layout: tuple[bytes, ...]
    place: slice


def footer_of(file: bytes | memoryview) -> bytes:
    """Return the footer of a Parquet file."""
    length = int.from_bytes(file[-_TAIL_BYTES:-4], "little")
    return bytes(file[-_TAIL_BYTES - length : -_TAIL_BYTES])


def with_declared_types(copy: bytes, original: bytes, retyped: Collection[str]) -> bytes:
    """Return the file `copy` with the types in the footer `original`, but for `retyped` columns."""
    footer = footer_of(copy)
    try:
        declared = {(x.path, x.layout): original[x.place] for x in _entries(original)}
    except IndexError, ValueError:
        return copy  # Arrow read a footer that is not understood here.
    pieces, done = [], 0
    for entry in _entries(footer):
        if entry.path[0] not in retyped and (same := declared.get((entry.path, entry.layout))):
            pieces += [footer[done : entry.place.start], same]
            done = entry.place.stop
    new = b"".join((*pieces, footer[done:]))
    return copy[: -_TAIL_BYTES - len(footer)] + new + len(new).to_bytes(4, "little") + b"PAR1"


def _entries(footer: bytes) -> Iterator[_Entry]:
    """Yield the entries of a footer's schema below its root, each group before its members."""
    reader = _Reader(footer)
    for field, kind in reader.fields():
        if field == _SCHEMA:
            break
        reader.skip(kind)
    parents: list[tuple[str, ...]] = []  # one for each entry that is still to come
    for number in range(reader.list_header()[0]):
        start, values = reader.at, {}
        for field, kind in reader.fields():
            values[field] = reader.skip(kind)
        name = _Reader(values.get(_NAME, b"\0")).binary().decode(errors="replace")
        path = (*parents.pop(), name) if number else ()
        parents += [path] * (_Reader(values.get(_CHILDREN, b"\0")).number() >> 1)
        layout = (values.get(x, b"") for x in (_PHYSICAL_TYPE, _LENGTH, _REPETITION, _CHILDREN))
        if path:
            yield _Entry(path, tuple(x.rstrip(b"\0") for x in layout), slice(start, reader.at))


class _Reader:
    """Steps through values in Thrift's compact encoding."""

    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0

    def number(self) -> int:
        """Read an unsigned number of seven bits a byte. A signed one is stored doubled."""
        value = shift = 0
        while (byte := self._byte()) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

    def binary(self) -> bytes:
        """Read a string of bytes, which follows its length."""
        length = self.number()
        self.at += length
        return self._data[self.at - length : self.at]

    def list_header(self) -> tuple[int, int]:
        """Read the length of a list, and the type of its items."""
        count, kind = divmod(self._byte(), 16)
        return self.number() if count == 15 else count, kind

    def fields(self) -> Iterator[tuple[int, int]]:
        """Yield the number and type of each field of a struct. The caller reads each value."""
        field = 0
        while byte := self._byte():
            step, kind = divmod(byte, 16)
            field = field + step if step else self.number() >> 1
            yield field, kind

    def skip(self, kind: int) -> bytes:
        """Pass over a value of this type, and return its bytes."""
        start = self.at
        if kind in _INTEGERS:
            self.number()
        elif kind == _BINARY:
            self.binary()
        elif kind in (_LIST, _SET):
            count, item = self.list_header()
            for _ in range(count):
                self.skip(_BYTE if item in (_TRUE, _FALSE) else item)
        elif kind == _STRUCT:
            for _, member in self.fields():
                self.skip(member)
        elif kind in (_BYTE, _DOUBLE):
            self.at += 1 if kind == _BYTE else 8
        elif kind not in (_TRUE, _FALSE):
            raise ValueError(f"Parquet's schema has no value of Thrift type {kind}.")
        return self._data[start : self.at]

    def _byte(self) -> int:
        """Read the next byte."""
        self.at += 1
        return self._data[self.at - 1]
