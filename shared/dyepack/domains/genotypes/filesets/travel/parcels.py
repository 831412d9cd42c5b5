"""A client's side: a main file and its companions as one stream. It loads no NumPy."""

import io
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

from zlib_ng import zlib_ng

from dyepack.domains.genotypes.filesets.travel.companions import (
    MAIN_ENDINGS,
    PLINK_MAGIC,
    companions_of,
    split_name,
)
from dyepack.domains.genotypes.filesets.travel.stored_zips import Entry, directory
from dyepack.domains.genotypes.filesets.travel.streams import Stretch, joined

_PIECE_BYTES = 1 << 20


class Parcel:
    """Files as a zip that is never written down. The same files give the same bytes."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths  # the main file first
        self._entries = [Entry(_text_of(path.name), path.stat().st_size) for path in paths]

    def open(self) -> BinaryIO:
        def later(size: int, make: Callable[[], bytes]) -> Stretch:
            return Stretch(lambda: io.BytesIO(make()), 0, size)

        stretches = []
        for at, (path, entry) in enumerate(zip(self.paths, self._entries, strict=True)):
            stretches += [Stretch.of(entry.header), Stretch(partial(_opened, path), 0, entry.size)]
            stretches.append(later(len(entry.trailer), partial(self._trailer, at)))
        size = len(directory(self._entries))
        return joined([*stretches, later(size, lambda: directory(self._checked))])

    def _trailer(self, at: int) -> bytes:
        return self._checked[at].trailer

    @cached_property
    def _checked(self) -> list[Entry]:
        pairs = zip(self._entries, self.paths, strict=True)
        return [Entry(entry.name, entry.size, _checksum(path)) for entry, path in pairs]


def parcel_of(main: Path) -> Parcel | None:
    """None unless this is a main file with companions. It refuses one that lacks any it needs."""
    ending = split_name(main.name)[1]
    if ending == ".ped" and main.with_suffix(".map").is_file():
        return Parcel([main, main.with_suffix(".map")])
    if ending not in MAIN_ENDINGS:
        return None
    with main.open("rb") as file:
        if ending in (".bed", ".pgen") and file.read(2) != PLINK_MAGIC:
            return None  # such as a list of regions
    names = companions_of(main.name, lambda name: main.with_name(name).is_file())
    return Parcel([main, *map(main.with_name, names.values())]) if names else None


def _text_of(name: str) -> str:
    return name.encode(errors="surrogateescape").decode(errors="replace")


def _opened(path: Path) -> BinaryIO:
    return path.open("rb", buffering=0)


def _checksum(path: Path) -> int:
    checksum, buffer = 0, memoryview(bytearray(_PIECE_BYTES))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(buffer):
            checksum = zlib_ng.crc32(buffer[:size], checksum)
    return checksum
