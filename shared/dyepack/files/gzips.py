"""gzip and BGZF, as streams. BGZF is the blocked gzip of the SAM specification, section 4.1.

zlib-ng is optional here. If installed, it speeds up unpacking and checksums, whose results are the
same with either library. zlib always does the compressing, so that a copy keeps its bytes.
"""

import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec

from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES

fast_zlib = import_module("zlib_ng.zlib_ng") if find_spec("zlib_ng") else zlib

MAGIC = b"\x1f\x8b"

_BGZF_START = bytes.fromhex("1f8b08040000000000ff060042430200")
_BGZF_END = _BGZF_START + bytes.fromhex("1b0003000000000000000000")
_BGZF_BLOCK_BYTES = 0xFF00
_HEADER_CRC, _EXTRA, _NAME, _COMMENT = 2, 4, 8, 16
_FASTEST = 4
# Small, because zlib copies all the input that is left each time a member ends.
_FEED_BYTES = 1 << 15


def is_bgzf(start: bytes) -> bool:
    """Tell from a file's first bytes whether it is BGZF."""
    return start[:4] == _BGZF_START[:4] and start[12:16] == _BGZF_START[12:]


def inflate(packed: Iterable[bytes], name: str, *, bgzf: bool) -> Iterator[bytes]:
    """Unpack gzip in small chunks. With `bgzf`, a missing end-of-file block is an error."""
    member = None
    pieces: list[bytes] = []
    size = member_size = 0
    for chunk in packed:
        for start in range(0, len(chunk), _FEED_BYTES):
            data = chunk[start : start + _FEED_BYTES]
            while data:
                if member is None:
                    # Tape and some download tools pad a file with zeros, which gzip ignores.
                    if not (data := data.lstrip(b"\0")):
                        break
                    member, member_size = fast_zlib.decompressobj(31), 0
                try:
                    pieces.append(member.decompress(data, CHUNK_BYTES))
                except fast_zlib.error as error:
                    raise InputError(
                        f"{name}: the gzip data is damaged. Download or compress the file again."
                    ) from error
                size += len(pieces[-1])
                member_size += len(pieces[-1])
                data = member.unused_data if member.eof else member.unconsumed_tail
                if member.eof:
                    member = None
                if size >= CHUNK_BYTES:
                    yield b"".join(pieces)
                    pieces, size = [], 0
    if member is not None:
        raise InputError(f"{name}: the gzip data ends early. Was the download cut short?")
    if bgzf and member_size:
        raise InputError(
            f"{name}: the BGZF end-of-file block is missing. Was the download cut short? "
            "If the file is whole, unpack it and compress it again with bgzip."
        )
    if size:
        yield b"".join(pieces)


def deflate(
    content: Iterable[bytes], original_start: bytes, rename: Callable[[str], str] = str
) -> Iterator[bytes]:
    """Compress as one gzip member, with the name and date in the header `original_start`."""
    yield _header(original_start, rename)
    packer = zlib.compressobj(1 if original_start[8] == _FASTEST else 6, wbits=-15)
    checksum = size = 0
    for chunk in content:
        checksum = zlib.crc32(chunk, checksum)
        size += len(chunk)
        if packed := packer.compress(chunk):
            yield packed
    yield packer.flush() + struct.pack("<II", checksum, size & 0xFFFFFFFF)


def deflate_blocks(
    content: Iterable[bytes], compress: Callable[[bytes], bytes] | None = None
) -> Iterator[bytes]:
    """Compress as BGZF. `compress` replaces zlib, and turns one block into raw deflate data."""
    block = partial(_block, compress=compress or partial(zlib.compress, wbits=-15))
    rest = b""
    for chunk in content:
        rest += chunk
        if whole := len(rest) - len(rest) % _BGZF_BLOCK_BYTES:
            starts = range(0, whole, _BGZF_BLOCK_BYTES)
            yield b"".join(block(rest[start : start + _BGZF_BLOCK_BYTES]) for start in starts)
            rest = rest[whole:]
    yield (block(rest) if rest else b"") + _BGZF_END


def _block(data: bytes, compress: Callable[[bytes], bytes]) -> bytes:
    """Return one BGZF block that holds `data`."""
    packed = compress(data)
    trailer = struct.pack("<II", zlib.crc32(data), len(data))
    return _BGZF_START + struct.pack("<H", len(packed) + 25) + packed + trailer


def _header(start: bytes, rename: Callable[[str], str]) -> bytes:
    """Return the gzip header for a copy of the file that begins with `start`."""
    # The extra field is left out: it indexes the original's bytes, and would be wrong in a copy.
    flags = start[3]
    first = stop = 12 + int.from_bytes(start[10:12], "little") if flags & _EXTRA else 10
    for field in (_NAME, _COMMENT):
        if flags & field and (end := start.find(b"\0", stop)) >= 0:
            stop = end + 1
        else:
            flags &= ~field
    texts = start[first:stop].decode(errors="surrogateescape").split("\0")[:-1]
    names = "".join(rename(text) + "\0" for text in texts).encode(errors="surrogateescape")
    return start[:3] + bytes([flags & ~(_EXTRA | _HEADER_CRC)]) + start[4:10] + names
