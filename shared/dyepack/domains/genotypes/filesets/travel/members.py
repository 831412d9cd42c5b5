"""Find a fileset in what was received, and send a copy back in the same shape."""

import io
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO
from zipfile import ZIP_STORED, ZipInfo

from zlib_ng import zlib_ng

from dyepack.domains.genotypes.filesets.travel.companions import (
    MAIN_ENDINGS,
    PLINK_MAGIC,
    companions_of,
    split_name,
)
from dyepack.domains.genotypes.filesets.travel.stored_zips import stream_zip, streamed_size
from dyepack.domains.genotypes.filesets.travel.streams import Stretch, joined
from dyepack.errors import InputError
from dyepack.files import gzips, zips
from dyepack.files.sources import Source

PIECE_BYTES = 1 << 20
BCF_MAGIC = b"BCF\2"
ZLIB_ERROR: Any = zlib_ng.error  # its stubs do not declare it an exception
_HEAD_BYTES = 1 << 16


@dataclass(frozen=True)
class Members:
    kind: str  # by the main file's content: plink, bgen or bcf
    files: Mapping[str, Source]  # by role: main first, then variants, samples and index
    zipped: bool = False
    left_out: tuple[str, ...] = ()  # what else the zip holds

    @property
    def main(self) -> Source:
        return self.files["main"]

    def content(self) -> Iterator[bytes]:
        """What makes it this fileset, whatever its files are named and however they were zipped."""
        for role, file in self.files.items():
            yield f"{role} {size_of(file)}\n".encode()
            yield from pieces_of(file)

    def pack(self, changed: Mapping[str, Iterable[bytes]]) -> Iterator[bytes]:
        """The fileset, with new content for some roles. Each is read after the one before it."""
        if not self.zipped:
            return iter(changed["main"])
        files = (
            (file.name, changed[role] if role in changed else pieces_of(file))
            for role, file in self.files.items()
        )
        return stream_zip(files)

    def packed_size(self, changed: Mapping[str, int]) -> int:
        sizes = ((x.name, changed.get(role, size_of(x))) for role, x in self.files.items())
        return streamed_size(sizes)


def find_members(source: Source) -> Members | None:
    """None if this is no fileset."""
    if not zips.is_zip(source):
        kind = _kind_of(source)
        if kind == "plink":
            raise InputError(
                f"{source.name} is PLINK's .bed or .pgen, which names neither its variants nor "
                "its samples. Keep its ending and its companions (.bim and .fam, or .pvar and "
                ".psam) beside it, or zip them together and give the zip."
            )
        return Members(kind, {"main": source}) if kind else None
    with zips.open_archive(source) as archive:
        listed = archive.infolist()
    files = {
        info.filename: Source(info.filename, partial(_open, source, info), source.limits)
        for info in listed
        if not info.is_dir() and not info.filename.rpartition("/")[2].startswith(".")
    }
    named = (name for name in files if split_name(name)[1] in MAIN_ENDINGS)
    kinds = {name: kind for name in named if (kind := _kind_of(files[name]))}
    if len(kinds) > 1:
        raise InputError(
            f"{source.name} is a zip of {len(kinds)} filesets ({', '.join(list(kinds)[:3])}"
            f"{', …' * (len(kinds) > 3)}). Unzip it, and give their main files."
        )
    for main, kind in kinds.items():
        names = {"main": main, **companions_of(main, files.__contains__)}
        others = tuple(name for name in files if name not in names.values())
        return Members(kind, {role: files[name] for role, name in names.items()}, True, others)
    return None


def parts_of(archive: Source) -> list[Source]:
    """The data in a zip. Each fileset is one part, and they come first."""
    files = {file.name: file for file in zips.zip_members(archive)}
    filesets: list[zips.Selection] = []
    for main in files:
        stem, ending = split_name(main)
        names = [main]
        if ending in MAIN_ENDINGS:
            # One that lacks a companion says so when it is read.
            with suppress(InputError):
                names += companions_of(main, files.__contains__).values()
        elif ending == ".ped" and f"{stem}.map" in files:
            names.append(f"{stem}.map")
        else:
            continue
        filesets.append(zips.Selection(main, archive.open, archive.limits, tuple(names)))
    taken = {name for fileset in filesets for name in fileset.members}
    return [*filesets, *(file for name, file in files.items() if name not in taken)]


def size_of(file: Source) -> int:
    with file.open() as stream:
        return stream.seek(0, io.SEEK_END)


def pieces_of(file: Source) -> Iterator[bytes]:
    with file.open() as stream:
        while piece := stream.read(PIECE_BYTES):
            yield piece


def read_exactly(stream: BinaryIO, size: int, name: str) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise cut_short(name)
    return data


def cut_short(name: str) -> InputError:
    return InputError(f"{name} ends early. Was the download cut short?")


def _kind_of(file: Source) -> str | None:
    with file.open() as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(PLINK_MAGIC):
        return "plink"
    # The first BGEN files have zeros where later ones have the format's name. No text has a zero.
    names = (b"bgen", bytes(4)) if split_name(file.name)[1] == ".bgen" else (b"bgen",)
    if head[16:20] in names and head[7] == 0:
        return "bgen"
    if head.startswith(gzips.MAGIC):
        try:
            head = zlib_ng.decompressobj(31).decompress(head, len(BCF_MAGIC))
        except ZLIB_ERROR:
            return None
    return "bcf" if head.startswith(BCF_MAGIC) else None


def _open(source: Source, info: ZipInfo) -> BinaryIO:
    if info.compress_type != ZIP_STORED:
        return joined([Stretch(partial(_Inflated, source, info), 0, info.file_size)])  # type: ignore[arg-type]
    with source.open() as stream:
        stream.seek(info.header_offset + 26)
        lengths = struct.unpack("<HH", read_exactly(stream, 4, source.name))
    return joined([Stretch(source.open, info.header_offset + 30 + sum(lengths), info.file_size)])


class _Inflated(io.RawIOBase):
    """A compressed member. To go back in it is to start again."""

    def __init__(self, source: Source, info: ZipInfo) -> None:
        self._start_again = partial(zips.read_member, source, info)
        self._chunks, self._chunk = self._start_again(), memoryview(b"")
        self._chunk_start = self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if offset < self._chunk_start:
            self._chunks, self._chunk, self._chunk_start = self._start_again(), memoryview(b""), 0
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        while self._position >= self._chunk_start + len(self._chunk):
            self._chunk_start += len(self._chunk)
            self._chunk = memoryview(next(self._chunks, b""))
            if not self._chunk:
                return 0
        piece = self._chunk[self._position - self._chunk_start :][: len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)
