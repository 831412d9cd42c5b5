"""Parse a BGEN's header and the framing of its variants, around their probabilities."""

import io
import struct
from collections.abc import Iterator, Sequence
from compression import zstd
from dataclasses import dataclass
from typing import BinaryIO

from zlib_ng import zlib_ng

from dyepack.errors import InputError
from dyepack.files.sources import cut_short, read_exactly

_NONE, _ZLIB, _ZSTD = range(3)
_HAS_NAMES = 1 << 31
_LEVEL = 3
_MOST_BYTES = 1 << 29  # of one variant, unpacked
_MOST_TEXT_BYTES = 1 << 26  # of the header's free text, or of an allele


@dataclass(frozen=True)
class BgenVariant:
    """One variant's names and alleles, and the offsets of its record in the file."""

    start: int
    stop: int
    front: bytes  # all that comes before the probabilities
    id: bytes
    rsid: bytes
    chromosome: bytes
    position: int
    alleles: tuple[bytes, ...]

    @property
    def name(self) -> bytes:
        """The rsID, or the variant's other id if it has none."""
        return self.id if self.rsid in (b"", b".") else self.rsid


@dataclass(frozen=True)
class BgenHeader:
    """A BGEN's header, which says how to find and decompress its `count` variants."""

    name: str
    count: int
    people: int
    flags: int
    free_text: bytes  # with the format's name before it
    names: tuple[bytes, ...]
    start: int  # of the first variant

    @property
    def compression(self) -> int:
        """How probabilities are compressed: 0 for not at all, 1 for zlib and 2 for zstd."""
        return self.flags & 3

    @property
    def layout(self) -> int:
        """The layout of each variant: 1 in BGEN 1.1, and 2 in later versions."""
        return self.flags >> 2 & 15

    def to_bytes(self, count: int, names: Sequence[bytes]) -> bytes:
        """Return the header of a file like this one, with `count` variants and these `names`."""
        flags = self.flags & ~_HAS_NAMES | _HAS_NAMES * bool(names)
        size, listed = 16 + len(self.free_text), b""
        if names:
            listed = b"".join(struct.pack("<H", len(name)) + name for name in names)
            listed = struct.pack("<II", len(listed) + 8, self.people) + listed
        start = struct.pack("<4I", size + len(listed), size, count, self.people)
        return start + self.free_text + struct.pack("<I", flags) + listed

    def variants(self, stream: BinaryIO) -> Iterator[BgenVariant]:
        """Yield each variant of the file. The caller may seek in `stream` between them."""
        size, start = stream.seek(0, io.SEEK_END), self.start
        for number in range(self.count):
            stream.seek(start)
            variant = self._variant(stream, start, number)
            if variant.stop > size:
                raise cut_short(self.name)
            yield variant
            start = variant.stop

    def _variant(self, stream: BinaryIO, start: int, number: int) -> BgenVariant:
        """Read the variant at offset `start`, up to its probabilities. `number` is for errors."""
        front = bytearray()

        def take(size: int) -> bytes:
            if size > _MOST_TEXT_BYTES:
                raise self.damaged(number)
            front.extend(data := read_exactly(stream, size, self.name))
            return data

        def whole(size: int) -> int:
            return int.from_bytes(take(size), "little")

        if self.layout == 1 and whole(4) != self.people:
            raise self.damaged(number)
        own_id, rsid, chromosome = (take(whole(2)) for _ in range(3))
        position = whole(4)
        alleles = tuple(take(whole(4)) for _ in range(2 if self.layout == 1 else whole(2)))
        size = 6 * self.people
        if self.layout == 2 or self.compression:
            size = 4 + int.from_bytes(read_exactly(stream, 4, self.name), "little")
        if size > _MOST_BYTES or not alleles:
            raise self.damaged(number)
        stop = start + len(front) + size
        return BgenVariant(start, stop, bytes(front), own_id, rsid, chromosome, position, alleles)

    def unpacked(self, stored: bytes, number: int) -> bytes:
        """Decompress the probabilities of variant `number`, from the bytes after its `front`."""
        if not self.compression:
            return stored[4 * (self.layout == 2) :]
        size, packed = 6 * self.people, stored[4:]
        if self.layout == 2:
            size, packed = int.from_bytes(packed[:4], "little"), packed[4:]
        unpacker = zstd.ZstdDecompressor() if self.compression == _ZSTD else zlib_ng.decompressobj()
        try:
            data = unpacker.decompress(packed, min(size, _MOST_BYTES) + 1)
        except (zlib_ng.error, zstd.ZstdError) as error:  # type: ignore[misc]
            raise self.damaged(number) from error
        if len(data) != size or not unpacker.eof:
            raise self.damaged(number)
        return data

    def packed(self, data: bytes) -> bytes:
        """Compress a variant's probabilities, and put their lengths before them."""
        if self.compression:
            size = struct.pack("<I", len(data)) * (self.layout == 2)
            compress = zstd.compress if self.compression == _ZSTD else zlib_ng.compress
            data = size + compress(data, _LEVEL)
        return struct.pack("<I", len(data)) * (self.layout == 2 or self.compression > 0) + data

    def damaged(self, number: int) -> InputError:
        """Return the error for a damaged variant, counted from 0."""
        return InputError(
            f"{self.name}, variant {number + 1:,}: its data is damaged. Download or make the "
            "file again."
        )


def read_header(stream: BinaryIO, name: str) -> BgenHeader:
    """Read a BGEN's header, and refuse one that is damaged, empty or of an unknown version."""
    total = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    offset, size, count, people = struct.unpack("<4I", read_exactly(stream, 16, name))
    if offset + 4 > total:
        raise cut_short(name)
    damaged = InputError(f"{name}: its header is damaged. Download or make the file again.")
    if not 20 <= size <= min(offset, _MOST_TEXT_BYTES) or 6 * people > _MOST_BYTES:
        raise damaged
    free_text = read_exactly(stream, size - 16, name)
    flags = int.from_bytes(read_exactly(stream, 4, name), "little")
    if flags >> 2 & 15 not in (1, 2) or flags & 3 > _ZSTD:
        raise InputError(
            f"{name} is not BGEN 1.1, 1.2 or 1.3. Convert it with qctool, or plink2 --export."
        )
    if not count or not people:
        raise InputError(
            f"{name} has no genotypes: it has no {'samples' if count else 'variants'}."
        )
    names = []
    if flags & _HAS_NAMES:
        if read_exactly(stream, 8, name)[4:] != struct.pack("<I", people):
            raise damaged
        for _ in range(people):
            length = int.from_bytes(read_exactly(stream, 2, name), "little")
            names.append(read_exactly(stream, length, name))
    return BgenHeader(name, count, people, flags, free_text, tuple(names), offset + 4)
