"""A file as it was received, and the limits on how large it may be."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from dyepack.errors import InputError

CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class Limits:
    """The sizes past which a file is refused. The defaults are above what real files need."""

    file_bytes: int = 256 << 30
    unpacked_bytes: int = 1 << 40
    line_bytes: int = 64 << 20
    nesting: int = 100
    lines: int = 100_000_000  # The service sets its own.
    held_bytes: int = 1 << 30  # of what is read into memory whole, such as a table
    held_cells: int = 20_000_000  # A table with more is streamed, if its format allows.


# For a file that was accepted: lowering a limit must not lock it away.
NO_LIMITS = Limits(1 << 62, 1 << 62, lines=1 << 62, held_bytes=1 << 62, held_cells=1 << 62)


@dataclass(frozen=True)
class Source:
    """A file's bytes as they were received, which can be read as often as needed."""

    name: str  # for messages only: a format is recognised by content
    open: Callable[[], BinaryIO]  # a new, seekable stream each time
    limits: Limits = Limits()
    # What a copy calls each name or comment in the file's zip or gzip header.
    rename: Callable[[str], str] = field(default=str, kw_only=True, repr=False)
    # The folder for scratch files, which may be as large as this one. None is the system's own.
    scratch: str | None = field(default=None, kw_only=True, repr=False)

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "file") -> Source:
        """Wrap bytes that are already in memory."""
        return cls(name, lambda: io.BytesIO(data))

    @classmethod
    def from_path(cls, path: str | Path) -> Source:
        """Wrap a file on disk, without opening it yet."""
        return cls(Path(path).name, lambda: Path(path).open("rb"))


@dataclass(frozen=True)
class UnpackedFile(Source):
    """A file from inside an archive or a compressed file, which is unpacked as it is read."""

    # The names from the outermost archive down to this file. `name` joins them with "!".
    origin: tuple[str, ...] = ()


@dataclass(frozen=True)
class FileGroup(Source):
    """Files that can only be read together, such as a .bed, .bim and .fam. It opens the first."""

    files: tuple[Source, ...] = ()


def size_of(file: Source) -> int:
    """Return the length of a file in bytes."""
    with file.open() as stream:
        return stream.seek(0, io.SEEK_END)


def read_start(file: Source, size: int) -> bytes:
    """Return the first `size` bytes of a file, or all of a shorter file."""
    with file.open() as stream:
        return stream.read(size)


def read_chunks(file: Source) -> Iterator[bytes]:
    """Yield all the bytes of a file, a megabyte at a time."""
    with file.open() as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def read_exactly(stream: BinaryIO, size: int, name: str) -> bytes:
    """Read `size` bytes, or refuse the file called `name` because it ends early."""
    data = stream.read(size)
    if len(data) < size:
        raise cut_short(name)
    return data


def cut_short(name: str) -> InputError:
    """Return the error for a file that ends before its format says that it should."""
    return InputError(f"{name} ends early. Was the download cut short?")


def require_size(size: int, source: Source, name: str) -> None:
    """Refuse the file called `name` if its `size` in bytes is over the limit of `source`."""
    if size > source.limits.file_bytes:
        raise InputError(
            f"{name} has {size:,} bytes, over the size limit of {source.limits.file_bytes:,}. "
            "Compress or split it, or raise the limit (DYEPACK_MAX_UPLOAD_BYTES)."
        )


def require_unpacked_size(size: int, source: Source) -> None:
    """Refuse `source` if `size`, its unpacked bytes so far, is over its limit."""
    if size > source.limits.unpacked_bytes:
        raise InputError(
            f"{source.name} unpacks to more than the limit of {source.limits.unpacked_bytes:,} "
            "bytes. Split it, or raise the limit (DYEPACK_MAX_UNPACKED_BYTES)."
        )


def require_held(size: int, source: Source) -> None:
    """Refuse `source` if `size` is more bytes than may be read into memory whole."""
    if size > source.limits.held_bytes:
        raise InputError(
            f"{source.name} has to be read whole, and unpacks to more than the limit of "
            f"{source.limits.held_bytes:,} bytes for that. Split it, or raise the limit "
            "(DYEPACK_MAX_HELD_BYTES). A table in CSV, JSON lines or Parquet may be larger."
        )
