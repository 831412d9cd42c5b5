"""What may stand for a file: a path, bytes or a data frame."""

import hashlib
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from dyepack.domains.genotypes.filesets.members import zip_with_companions
from dyepack.errors import InputError
from dyepack.files.stored_zips import VirtualZip
from dyepack_client.atomic import require_short_names

Place = str | os.PathLike[str]
_BYTES = (bytes, bytearray, memoryview)
_SAMPLES = 32


class Frame(Protocol):
    """A data frame of pandas or Polars, neither of which is imported here."""

    @property
    def columns(self) -> Any: ...


@dataclass(frozen=True)
class File:
    """Content with a name, which its copies get too. A main file brings its companions."""

    name: str
    content: Place | bytes | Frame = field(repr=False)
    parcel: VirtualZip | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.name in ("", ".", "..") or "/" in self.name or "\0" in self.name:
            raise InputError(f"{self.name!r} cannot be the name of a file. Give one such as a.csv.")
        object.__setattr__(self, "content", _readable(self.content))
        object.__setattr__(self, "parcel", zip_with_companions(self.path) if self.path else None)

    @property
    def path(self) -> Path | None:
        return self.content if isinstance(self.content, Path) else None

    @property
    def paths(self) -> list[Path]:
        return self.parcel.paths if self.parcel else [self.path] if self.path else []

    def paths_at(self, place: Path) -> list[Path]:
        """Where a copy's files go, if the main one goes to `place`."""
        stem = len(self.paths[0].stem) if self.paths else 0
        return [place, *(place.with_name(place.stem + x.name[stem:]) for x in self.paths[1:])]

    def renamed(self, place: Path, name: str) -> Path:
        """Where a copy goes in place of `place`, if the gateway gives it this `name`."""
        if self.parcel:  # Its companions are found by the main file's ending.
            name = Path(name.removesuffix(".zip")).stem + place.suffix
        return place.with_name(File(name, b"").name)

    @property
    def text_name(self) -> str:
        name = self.name + ".zip" * (self.parcel is not None)
        return name.encode(errors="surrogateescape").decode(errors="replace")

    @property
    def size(self) -> int:
        with self.open() as stream:
            return stream.seek(0, io.SEEK_END)

    @property
    def stamp(self) -> str | None:
        """What tells this content from any other without reading it all, if anything does."""
        return stamp_of(self.paths) if self.path else None

    def open(self) -> BinaryIO:
        if self.parcel:
            return self.parcel.open()
        if isinstance(self.content, Path):
            return self.content.open("rb")
        assert isinstance(self.content, bytes)
        return io.BytesIO(self.content)


Data = Place | bytes | File | Frame


def as_file(data: Data, stem: str = "data") -> File:
    """`stem` names what has no name of its own."""
    if isinstance(data, File):
        return data
    content = _readable(data)
    if isinstance(content, Path):
        return File(content.name, content)
    return File(stem if isinstance(data, _BYTES) else f"{stem}.csv", content)


def as_files(data: Data | Sequence[Data], stem: str = "data") -> list[File]:
    several: Any = data if isinstance(data, list | tuple) else [data]
    if not several:
        raise InputError("Give at least one file.")
    return [as_file(one, stem) for one in several]


def _readable(data: Place | bytes | Frame) -> Path | bytes:
    if isinstance(data, _BYTES):
        return bytes(data)
    if not isinstance(data, str | os.PathLike):
        return _as_csv(data)
    path = Path(os.path.expanduser(data))
    if "\n" in str(path) and not os.path.exists(path):
        raise InputError("Text is taken as a path. Give a file's content as bytes.")
    require_short_names(path)
    if not os.path.isfile(path):  # a repeated upload reads it twice, so a pipe will not do
        cause = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise InputError(f"{path} {cause}.")
    return path


def stamp_of(paths: Sequence[Path], names: Sequence[str] = ()) -> str:
    """It changes when any of the files is written to or replaced, as git's index would see."""
    digest = hashlib.sha256("".join(map(ascii, names)).encode())
    for path in paths:
        with path.open("rb") as file:
            found = os.fstat(file.fileno())
            facts = (path.name, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
            digest.update(ascii(facts).encode())
            for sample in range(_SAMPLES):
                file.seek(found.st_size * sample // _SAMPLES)
                digest.update(file.read(4096))
    return digest.hexdigest()


def _as_csv(frame: Any) -> bytes:
    if getattr(frame, "shape", None) in ((0,), (0, 0)):
        raise InputError("The data frame is empty.")
    if hasattr(frame, "write_csv"):
        return frame.write_csv().encode()
    if not hasattr(frame, "to_csv"):
        raise InputError(f"Give a path, bytes or a data frame, not {type(frame).__name__}.")
    # Bare row numbers are not data, but an index of ids is, unless a column repeats it.
    names = [name for name in frame.index.names if name is not None]
    if names:
        is_data = not set(names) <= set(getattr(frame, "columns", ()))
    else:
        is_data = frame.index.dtype.kind not in "iu"
    return frame.to_csv(index=is_data, lineterminator="\n").encode()
