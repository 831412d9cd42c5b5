"""Write a zip that compresses nothing, in ZIP64 form (PKWARE's APPNOTE, sections 4.3 and 4.5).

`zipfile` can neither offer one as a seekable stream nor tell its size beforehand, and its checksum
alone would take longer than patching a .bed. Dates and modes are fixed, so that the same files
give the same bytes.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from zlib_ng import zlib_ng

_VERSION = 45
_UTF8, _SIZES_FOLLOW = 0x800, 8
_FIRST_DAY = 0x21  # 1 January 1980
_SEE_ZIP64 = 0xFFFFFFFF
_MADE_ON_UNIX, _MODE = 3 << 8, 0o100644 << 16
_DESCRIPTOR = struct.Struct("<4sIQQ")


@dataclass(frozen=True)
class Entry:
    """Its size and checksum come after its data."""

    name: str
    size: int = 0
    checksum: int = 0

    @classmethod
    def headed_by(cls, piece: bytes) -> Entry | None:
        """The entry, if this piece is just its header."""
        entry = cls(bytes(piece[30:-20][:1024]).decode(errors="replace"))
        return entry if entry.header == piece else None

    @staticmethod
    def is_trailer(piece: bytes, size: int) -> bool:
        is_as_long = len(piece) == _DESCRIPTOR.size
        return is_as_long and piece == Entry("", size, _DESCRIPTOR.unpack(piece)[1]).trailer

    @property
    def header(self) -> bytes:
        extra = struct.pack("<HHQQ", 1, 16, 0, 0)
        return b"PK\3\4" + self._shared(0, extra) + self.name.encode() + extra

    @property
    def trailer(self) -> bytes:
        return _DESCRIPTOR.pack(b"PK\7\x08", self.checksum, self.size, self.size)

    @property
    def length(self) -> int:
        return len(self.header) + self.size + len(self.trailer)

    def listing(self, offset: int) -> bytes:
        extra = struct.pack("<HHQQQ", 1, 24, self.size, self.size, offset)
        start = b"PK\1\2" + struct.pack("<H", _MADE_ON_UNIX | _VERSION)
        rest = struct.pack("<HHHII", 0, 0, 0, _MODE, _SEE_ZIP64)
        return start + self._shared(self.checksum, extra) + rest + self.name.encode() + extra

    def _shared(self, checksum: int, extra: bytes) -> bytes:
        flags = _UTF8 | _SIZES_FOLLOW
        sizes = (_SEE_ZIP64, _SEE_ZIP64, len(self.name.encode()), len(extra))
        return struct.pack("<5H3I2H", _VERSION, flags, 0, 0, _FIRST_DAY, checksum, *sizes)


def directory(entries: Sequence[Entry]) -> bytes:
    """All that follows the last entry."""
    listings, offset, count = b"", 0, len(entries)
    for entry in entries:
        listings += entry.listing(offset)
        offset += entry.length
    totals = (count, count, len(listings), offset)
    end64 = struct.pack("<4sQ2H2I4Q", b"PK\6\6", 44, _VERSION, _VERSION, 0, 0, *totals)
    locator = struct.pack("<4sIQI", b"PK\6\7", 0, offset + len(listings), 1)
    end = struct.pack("<4s4H2IH", b"PK\5\6", 0, 0, *totals[:3], _SEE_ZIP64, 0)
    return listings + end64 + locator + end


def stream_zip(files: Iterable[tuple[str, Iterable[bytes]]]) -> Iterator[bytes]:
    entries = []
    for name, pieces in files:
        entry, size, checksum = Entry(name), 0, 0
        yield entry.header
        for piece in pieces:
            size, checksum = size + len(piece), zlib_ng.crc32(piece, checksum)
            yield piece
        entries.append(replace(entry, size=size, checksum=checksum))
        yield entries[-1].trailer
    yield directory(entries)


def streamed_size(files: Iterable[tuple[str, int]]) -> int:
    entries = [Entry(name, size) for name, size in files]
    return sum(entry.length for entry in entries) + len(directory(entries))
