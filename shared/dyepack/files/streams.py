"""Seekable streams over bytes that are not in one file, with nothing written to the disk."""

import io
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, BinaryIO, NamedTuple

_BUFFER_BYTES = 1 << 16
_MOST_OPEN = 32  # A folder may have more files than a process may open.


class ByteRange(NamedTuple):
    """The `size` bytes from offset `start` of the stream that `open` returns."""

    open: Callable[[], BinaryIO]
    start: int
    size: int

    @classmethod
    def of(cls, data: bytes) -> ByteRange:
        """Return the range that covers all of `data`."""
        return cls(lambda: io.BytesIO(data), 0, len(data))


def concatenate(ranges: Sequence[ByteRange]) -> BinaryIO:
    """Open one stream that reads the ranges one after another."""
    return io.BufferedReader(_Concatenated(ranges), _BUFFER_BYTES)


def open_chunks(read: Callable[[], Iterator[bytes]], size: int | None = None) -> BinaryIO:
    """Open a stream over the chunks that `read` yields. Seeking backwards calls `read` again.

    If the total `size` is not given, seeking to the end reads every chunk to find it.
    """
    return io.BufferedReader(_Replayed(read, size), _BUFFER_BYTES)


def open_blocks(read_block: Callable[[int], bytes], block_bytes: int) -> BinaryIO:
    """Open a stream over numbered blocks, all of which but the last have `block_bytes` bytes."""
    return io.BufferedReader(_Blocks(read_block, block_bytes), _BUFFER_BYTES)


class _Seekable(io.RawIOBase):
    """Keeps the position of a stream. A subclass adds `readinto` and `_length`."""

    _position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        offset += self._length() if whence == io.SEEK_END else whence * self._position
        if offset < 0:
            raise OSError("Cannot seek to before the start of a file.")
        self._position = offset
        return offset

    def _length(self) -> int:
        """Return the stream's size in bytes."""
        raise NotImplementedError

    def _copy(self, data: bytes, start: int, buffer: Any) -> int:
        """Fill `buffer` from offset `start` of `data`, and move on by as many bytes."""
        piece = memoryview(data)[start : start + len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)


class _Concatenated(_Seekable):
    """A raw stream that reads byte ranges one after another."""

    def __init__(self, ranges: Sequence[ByteRange]) -> None:
        self._ranges = ranges
        self._edges = [0, *accumulate(part.size for part in ranges)]
        self._streams: dict[int, BinaryIO] = {}

    def _length(self) -> int:
        return self._edges[-1]

    def readinto(self, buffer: Any) -> int:
        at = bisect_right(self._edges, self._position) - 1
        if at == len(self._ranges):
            return 0
        if at not in self._streams:
            if len(self._streams) == _MOST_OPEN:
                self._streams.pop(next(iter(self._streams))).close()
            self._streams[at] = self._ranges[at].open()
        stream: Any = self._streams[at]
        stream.seek(self._ranges[at].start + self._position - self._edges[at])
        count = stream.readinto(memoryview(buffer)[: self._edges[at + 1] - self._position])
        self._position += count
        return count

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()
        super().close()


class _Replayed(_Seekable):
    """A raw stream over the chunks that `read` yields, which calls it again to seek backwards."""

    def __init__(self, read: Callable[[], Iterator[bytes]], size: int | None) -> None:
        self._read, self._size = read, size
        self._rewind()

    def _rewind(self) -> None:
        """Start reading the chunks afresh. The stream's position is unchanged."""
        self._chunks, self._chunk, self._chunk_start = self._read(), b"", 0

    def _length(self) -> int:
        if self._size is None:
            self._size = sum(map(len, self._read()))
        return self._size

    def readinto(self, buffer: Any) -> int:
        if self._position < self._chunk_start:
            self._rewind()
        while self._position >= self._chunk_start + len(self._chunk):
            try:
                following = next(self._chunks, None)
            except Exception:
                self._rewind()  # Otherwise the next read would take the damage for the end.
                raise
            if following is None:
                return 0
            self._chunk, self._chunk_start = following, self._chunk_start + len(self._chunk)
        return self._copy(self._chunk, self._position - self._chunk_start, buffer)

    def close(self) -> None:
        self._chunks = iter(())  # Dropping the generator closes the file that it reads.
        super().close()


class _Blocks(_Seekable):
    """A raw stream over blocks of one size, which `read_block` returns by number."""

    def __init__(self, read_block: Callable[[int], bytes], block_bytes: int) -> None:
        self._read_block, self._block_bytes = read_block, block_bytes

    def _length(self) -> int:
        number = 0
        while len(block := self._read_block(number)) == self._block_bytes:
            number += 1
        return number * self._block_bytes + len(block)

    def readinto(self, buffer: Any) -> int:
        number, start = divmod(self._position, self._block_bytes)
        return self._copy(self._read_block(number), start, buffer)
