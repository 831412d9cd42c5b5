"""A stream encrypted in chunks, so that it can be read at any place with nothing unpacked to disk.

    b"DYPB" | version (1 byte) | chunk | chunk | …

A chunk is 256 KiB under AES-256-GCM, and the last is shorter, perhaps empty. The nonce is the
chunk's number and whether it is the last, so chunks cannot be moved or dropped unnoticed. That
needs a key that encrypts one stream only.
"""

import io
from collections.abc import Callable
from typing import Any, BinaryIO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from dyepack_state.errors import Damaged, require_version

CHUNK_BYTES = 1 << 18
_MAGIC = b"DYPB"
_VERSION = 1
_HEADER = _MAGIC + bytes([_VERSION])
_TAG_BYTES = 16
_STRIDE = CHUNK_BYTES + _TAG_BYTES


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
        self._start = sealed.tell() + len(_HEADER)
        header = sealed.read(len(_HEADER))
        self._last, tail = divmod(sealed.seek(0, io.SEEK_END) - self._start, _STRIDE)
        if header[:-1] != _MAGIC or tail < _TAG_BYTES:
            raise Damaged(self._damaged)
        require_version(what, header[-1], _VERSION)
        self.size = self._last * CHUNK_BYTES + tail - _TAG_BYTES

    def readinto(self, buffer: Any) -> int:
        number, offset = divmod(min(self.position, self.size), CHUNK_BYTES)
        if self._held[0] != number:
            self._sealed.seek(self._start + number * _STRIDE)
            nonce = _nonce(number, number == self._last)
            try:
                plain = self._cipher.decrypt(nonce, self._sealed.read(_STRIDE), _HEADER)
            except InvalidTag:
                raise Damaged(self._damaged) from None
            self._held = (number, memoryview(plain))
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
