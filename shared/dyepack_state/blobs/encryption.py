"""A stream encrypted in chunks, so that it can be read at any place with nothing unpacked to disk.

    b"DYPB" | version (1 byte) | chunk | chunk | …

A chunk is 256 KiB under AES-256-GCM, and the last is shorter, perhaps empty. The nonce is the
chunk's number and whether it is the last, so chunks cannot be moved or dropped unnoticed. That
needs a key that encrypts one stream only.

Version 2 is for a file that arrives in parts. A part may be sent again, perhaps with other bytes,
so each chunk has a random nonce, and its number is authenticated instead. Every chunk is

    b"DYPB" | 2 | nonce (12) | AES-256-GCM

and the last is not empty. With no header of its own, the stream's parts are all of one size.
"""

import io
import secrets
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from dyepack_state.errors import Damaged, require_version

CHUNK_BYTES = 1 << 18
_MAGIC = b"DYPB"
_VERSION = 1
_HEADER = _MAGIC + bytes([_VERSION])
_TAG_BYTES = 16
_PARTED = _MAGIC + bytes([2])
_NONCE_BYTES = 12
_STRIDE = CHUNK_BYTES + _TAG_BYTES
PARTED_STRIDE = len(_PARTED) + _NONCE_BYTES + _STRIDE


class Encryptor:
    def __init__(self, key: bytes, send: Callable[[bytes], object]) -> None:
        self._cipher = AESGCM(key)
        self._send = send
        self._pending = bytearray()
        self._chunks = 0

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            room = CHUNK_BYTES - len(self._pending)
            self._pending += rest[:room]
            rest = rest[room:]
            if len(self._pending) == CHUNK_BYTES:
                self._flush(last=False)

    def finish(self) -> None:
        self._flush(last=True)

    def _flush(self, last: bool) -> None:
        sealed = self._cipher.encrypt(_nonce(self._chunks, last), self._pending, _HEADER)
        self._send(sealed if self._chunks else _HEADER + sealed)
        self._pending.clear()
        self._chunks += 1


def encrypt_part(
    key: bytes, read: Callable[[int], bytes], start: int, stop: int, size: int
) -> Iterator[bytes]:
    """The chunks from `start` to `stop` in a file of `size` bytes. `read(n)` gives just n."""
    cipher = AESGCM(key)
    for at in range(start, stop, CHUNK_BYTES):
        nonce = secrets.token_bytes(_NONCE_BYTES)
        place = _nonce(at // CHUNK_BYTES, at + CHUNK_BYTES >= size)
        yield _PARTED + nonce + cipher.encrypt(nonce, read(min(CHUNK_BYTES, stop - at)), place)


def open_decrypted(key: bytes, sealed: BinaryIO, what: str, owned: bool = True) -> BinaryIO:
    """The plain bytes of `sealed`, from where it stands. If it is `owned`, closing closes it."""
    return io.BufferedReader(_Decrypted(key, sealed, what, owned), 1 << 16)


class SeekableReader(io.RawIOBase):
    """The bookkeeping of a read-only stream of known size. A subclass adds `readinto`."""

    size = 0
    position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + (0, self.position, self.size)[whence]
        if target < 0:
            # zipfile counts on this to recognise a file too short to be an archive.
            raise OSError("Cannot seek to before the start of a file.")
        self.position = target
        return target


class _Decrypted(SeekableReader):
    def __init__(self, key: bytes, sealed: BinaryIO, what: str, owned: bool) -> None:
        self._sealed = sealed
        self._owned = owned
        self._cipher = AESGCM(key)
        self._damaged = f"{what} is damaged or cut short."
        self._held: tuple[int, memoryview] = (-1, memoryview(b""))
        self._start = sealed.tell()
        header = sealed.read(len(_HEADER))
        length = sealed.seek(0, io.SEEK_END) - self._start
        self._is_parted = header == _PARTED
        if self._is_parted:
            self._stride = PARTED_STRIDE
            self._last = (length - 1) // self._stride
        else:
            self._stride = _STRIDE
            self._start += len(_HEADER)
            length -= len(_HEADER)
            self._last = length // self._stride
        overhead = self._stride - CHUNK_BYTES
        if header[:-1] != _MAGIC or length - self._last * self._stride < overhead:
            raise Damaged(self._damaged)
        require_version(what, header[-1], _PARTED[-1])
        self.size = length - (self._last + 1) * overhead

    def _chunk(self, number: int) -> bytes:
        self._sealed.seek(self._start + number * self._stride)
        sealed = memoryview(self._sealed.read(self._stride))
        place = _nonce(number, number == self._last)
        try:
            if not self._is_parted:
                return self._cipher.decrypt(place, sealed, _HEADER)
            body = len(_PARTED) + _NONCE_BYTES
            return self._cipher.decrypt(sealed[len(_PARTED) : body], sealed[body:], place)
        except InvalidTag, ValueError:
            raise Damaged(self._damaged) from None

    def readinto(self, buffer: Any) -> int:
        position = min(self.position, self.size)
        number = min(position // CHUNK_BYTES, self._last)
        offset = position - number * CHUNK_BYTES
        if self._held[0] != number:
            self._held = (number, memoryview(self._chunk(number)))
        piece = self._held[1][offset : offset + len(buffer)]
        buffer[: len(piece)] = piece
        self.position += len(piece)
        return len(piece)

    def close(self) -> None:
        if self._owned:
            self._sealed.close()
        super().close()


def _nonce(number: int, last: bool) -> bytes:
    return number.to_bytes(11, "big") + bytes([last])
