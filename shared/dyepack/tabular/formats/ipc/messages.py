"""Measure an Arrow file before it is unpacked. Arrow tells neither its size nor its compression.

Its messages and its footer are FlatBuffers. The numbers of their fields are those in `Message.fbs`
and `File.fbs` of the Arrow format's specification.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

_CODECS = ("lz4", "zstd")


@dataclass(frozen=True)
class Contents:
    """What the messages of a file declare."""

    cells: int  # nested values included
    unpacked_bytes: int
    codec: str | None


def measure(data: pa.Buffer, is_stream: bool) -> Contents:
    """Return the cells, unpacked bytes and compression that an Arrow file's messages declare.

    A damaged message raises struct.error, or an error of Arrow's.
    """
    cells, size, codec = 0, 0, None
    for message in pa.ipc.MessageReader.open_stream(data) if is_stream else _listed(data):
        if message.type == "schema":
            continue
        batch = _Fields.root(memoryview(message.metadata)).table(2)
        batch = batch.table(1) if message.type == "dictionary" else batch
        cells += sum(abs(length) for length, _ in batch.structs(1, "<qq"))
        is_packed = bool(batch.place(3))
        if is_packed:
            codec = _CODECS[batch.table(3).byte(0)]
        for offset, length in batch.structs(2, "<qq"):
            # A compressed buffer starts with its full length, or with -1 if it is stored as it is.
            full = struct.unpack_from("<q", message.body, offset)[0] if is_packed and length else 0
            size += max(full, length, 0)
    return Contents(cells, size, codec)


def _listed(data: pa.Buffer) -> Iterator[pa.ipc.Message]:
    """Yield the dictionaries and batches that a file's footer lists."""
    end = len(data) - len("size" + "ARROW1")
    (length,) = struct.unpack_from("<I", data, end)
    footer = _Fields.root(memoryview(data)[end - length : end])
    for offset, *_ in (*footer.structs(2, "<qi4xq"), *footer.structs(3, "<qi4xq")):
        yield pa.ipc.read_message(data.slice(offset))


@dataclass(frozen=True)
class _Fields:
    """One table of a FlatBuffer, whose fields are known by their numbers."""

    data: memoryview
    start: int

    @classmethod
    def root(cls, data: memoryview) -> _Fields:
        """Return the outermost table of a FlatBuffer."""
        return cls(data, struct.unpack_from("<I", data)[0])

    def place(self, field: int) -> int:
        """Return where a field is, or 0 if it is left out."""
        listing, entry = self.start - self._number("<i", self.start), 4 + 2 * field
        offset = self._number("<H", listing + entry) if entry < self._number("<H", listing) else 0
        return offset and self.start + offset

    def byte(self, field: int) -> int:
        """Return the value of the one-byte field with this number, or 0 if it is left out."""
        return (at := self.place(field)) and self._number("B", at)

    def table(self, field: int) -> _Fields:
        """Return the nested table that the field with this number points to."""
        return _Fields(self.data, (at := self.place(field)) + self._number("<I", at))

    def structs(self, field: int, layout: str) -> Iterator[tuple[int, ...]]:
        """Yield the items of a field that is a list of structs."""
        if self.place(field):
            at = self.table(field).start
            size = self._number("<I", at) * struct.calcsize(layout)
            yield from struct.iter_unpack(layout, self.data[at + 4 : at + 4 + size])

    def _number(self, layout: str, at: int) -> int:
        """Read a whole number of this `struct` format at the offset `at`."""
        return int(struct.unpack_from(layout, self.data, at)[0])
