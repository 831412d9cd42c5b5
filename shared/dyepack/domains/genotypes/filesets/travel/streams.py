"""A seekable stream that is made of stretches of others, with nothing copied beforehand."""

import io
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, BinaryIO, NamedTuple


class Stretch(NamedTuple):
    open: Callable[[], BinaryIO]
    start: int
    size: int

    @classmethod
    def of(cls, data: bytes) -> Stretch:
        return cls(lambda: io.BytesIO(data), 0, len(data))


def joined(stretches: Sequence[Stretch]) -> BinaryIO:
    return io.BufferedReader(_Joined(stretches), 1 << 16)


class _Joined(io.RawIOBase):
    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self._stretches = stretches
        self._edges = [0, *accumulate(stretch.size for stretch in stretches)]
        self._streams: dict[int, BinaryIO] = {}
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = offset + (0, self._position, self._edges[-1])[whence]
        if target < 0:
            raise OSError("Cannot seek to before the start of a file.")
        self._position = target
        return target

    def readinto(self, buffer: Any) -> int:
        at = bisect_right(self._edges, self._position) - 1
        if at == len(self._stretches):
            return 0
        if at not in self._streams:
            self._streams[at] = self._stretches[at].open()
        stream: Any = self._streams[at]
        stream.seek(self._stretches[at].start + self._position - self._edges[at])
        count = stream.readinto(memoryview(buffer)[: self._edges[at + 1] - self._position])
        self._position += count
        return count

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()
        super().close()
