"""Write a zip that compresses nothing, in ZIP64 form (PKWARE's APPNOTE, sections 4.3 and 4.5).

`zipfile` can neither offer one as a seekable stream nor tell its size beforehand, and its checksum
alone would take longer than patching a .bed. Dates and modes are fixed, so that the same files
give the same bytes.
"""

import io
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

from dyepack.files.gzips import fast_zlib
from dyepack.files.sources import CHUNK_BYTES
from dyepack.files.streams import ByteRange, concatenate

_VERSION = 45
_UTF8, _SIZES_FOLLOW = 0x800, 8
_FIRST_DAY = 0x21  # 1 January 1980
_SEE_ZIP64 = 0xFFFFFFFF
_MADE_ON_UNIX, _MODE = 3 << 8, 0o100644 << 16
_DESCRIPTOR = struct.Struct("<4sIQQ")


@dataclass(frozen=True)
class ZipEntry:
    """One file in a zip: a header, then its data, then a trailer with its size and checksum."""

    name: str
    size: int = 0
    checksum: int = 0

    @classmethod
    def headed_by(cls, piece: bytes) -> ZipEntry | None:
        """Return the entry whose header is exactly the bytes `piece`, or else None."""
        entry = cls(bytes(piece[30:-20][:1024]).decode(errors="replace"))
        return entry if entry.header == piece else None

    @staticmethod
    def is_trailer(piece: bytes, size: int) -> bool:
        """Tell whether `piece` is exactly the trailer of an entry with `size` bytes of data."""
        is_as_long = len(piece) == _DESCRIPTOR.size
        return is_as_long and piece == ZipEntry("", size, _DESCRIPTOR.unpack(piece)[1]).trailer

    @property
    def header(self) -> bytes:
        """The bytes that come before the file's data."""
        extra = struct.pack("<HHQQ", 1, 16, 0, 0)
        return b"PK\3\4" + self._shared(0, extra) + self.name.encode() + extra

    @property
    def trailer(self) -> bytes:
        """The bytes that follow the file's data, with its checksum and size."""
        return _DESCRIPTOR.pack(b"PK\7\x08", self.checksum, self.size, self.size)

    @property
    def length(self) -> int:
        """The size of the header, the data and the trailer together."""
        return len(self.header) + self.size + len(self.trailer)

    def listing(self, offset: int) -> bytes:
        """Return the central directory's record of this entry, which starts at `offset`."""
        extra = struct.pack("<HHQQQ", 1, 24, self.size, self.size, offset)
        start = b"PK\1\2" + struct.pack("<H", _MADE_ON_UNIX | _VERSION)
        rest = struct.pack("<HHHII", 0, 0, 0, _MODE, _SEE_ZIP64)
        return start + self._shared(self.checksum, extra) + rest + self.name.encode() + extra

    def _shared(self, checksum: int, extra: bytes) -> bytes:
        """Return the fields that the header and the directory's record have in common."""
        flags = _UTF8 | _SIZES_FOLLOW
        sizes = (_SEE_ZIP64, _SEE_ZIP64, len(self.name.encode()), len(extra))
        return struct.pack("<5H3I2H", _VERSION, flags, 0, 0, _FIRST_DAY, checksum, *sizes)


def central_directory(entries: Sequence[ZipEntry]) -> bytes:
    """Return the end of a zip: the list of its entries, and the records that locate the list."""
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
    """Yield a zip of `files`, each of which is a name and the chunks of its content."""
    entries = []
    for name, pieces in files:
        entry, size, checksum = ZipEntry(name), 0, 0
        yield entry.header
        for piece in pieces:
            size, checksum = size + len(piece), fast_zlib.crc32(piece, checksum)
            yield piece
        entries.append(replace(entry, size=size, checksum=checksum))
        yield entries[-1].trailer
    yield central_directory(entries)


def split_zip(pieces: Iterable[bytes]) -> Iterator[Iterator[bytes]]:
    """Undo `stream_zip`: yield each file's content, which must be read before the next one's."""
    stream = iter(pieces)

    def content() -> Iterator[bytes]:
        size = 0
        for piece in stream:
            if ZipEntry.is_trailer(piece, size):
                return
            size += len(piece)
            yield piece

    return (content() for piece in stream if ZipEntry.headed_by(piece))


def streamed_size(files: Iterable[tuple[str, int]]) -> int:
    """Return how many bytes `stream_zip` gives for files with these names and sizes."""
    entries = [ZipEntry(name, size) for name, size in files]
    return sum(entry.length for entry in entries) + len(central_directory(entries))


class VirtualZip:
    """Files on disk, read as the zip that `stream_zip` would make of them, without writing it."""

    def __init__(self, paths: list[Path], inside: Sequence[str] | None = None) -> None:
        """`inside` has each file's path in the zip. By default that is its name."""
        self.paths, inside = paths, [x.name for x in paths] if inside is None else inside
        names = (x.encode(errors="surrogateescape").decode(errors="replace") for x in inside)
        self._entries = list(map(ZipEntry, names, (path.stat().st_size for path in paths)))

    def open(self) -> BinaryIO:
        """Open the zip as a seekable stream. Checksums are worked out when first read."""

        def later(size: int, make: Callable[[], bytes]) -> ByteRange:
            return ByteRange(lambda: io.BytesIO(make()), 0, size)

        ranges = []
        for at, (path, entry) in enumerate(zip(self.paths, self._entries, strict=True)):
            data = ByteRange(partial(_open_unbuffered, path), 0, entry.size)
            trailer = later(len(entry.trailer), partial(self._trailer, at))
            ranges += [ByteRange.of(entry.header), data, trailer]
        size = len(central_directory(self._entries))
        return concatenate([*ranges, later(size, lambda: central_directory(self._checksummed))])

    def _trailer(self, at: int) -> bytes:
        """Return the bytes that follow the file at index `at`, with its checksum."""
        return self._checksummed[at].trailer

    @cached_property
    def _checksummed(self) -> list[ZipEntry]:
        """The entries with their checksums, for which every file is read once."""
        pairs = zip(self._entries, self.paths, strict=True)
        return [replace(entry, checksum=_crc32(path)) for entry, path in pairs]


def _open_unbuffered(path: Path) -> BinaryIO:
    return path.open("rb", buffering=0)


def _crc32(path: Path) -> int:
    checksum, buffer = 0, memoryview(bytearray(CHUNK_BYTES))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(buffer):
            checksum = fast_zlib.crc32(buffer[:size], checksum)
    return checksum
