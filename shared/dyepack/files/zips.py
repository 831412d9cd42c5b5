"""Zip archives: which member is the data, and the same archive around new data."""

import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO, cast
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

from dyepack.errors import InputError
from dyepack.files.gzips import CHUNK_BYTES
from dyepack.files.sources import Source

MAGIC = (b"PK\x03\x04", b"PK\x05\x06")

_MOST_MEMBERS = 10_000
_ENCRYPTED = 1
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)|/$", re.I)
_INDEX = re.compile(r"\.(tbi|csi|gzi|md5|sha\d*)$", re.I)
_PAPERS = re.compile(
    r"read[ _-]?me[^/]*$|(^|/)(licen[cs]e|notice|terms|disclaimer)[^/]*$|\.(pdf|html?|md|rtf)$",
    re.I,
)
# All that zipfile and its decompressors raise on a damaged archive.
_DAMAGE = (BadZipFile, zlib.error, EOFError, OverflowError, UnicodeDecodeError)


@dataclass(frozen=True)
class Selection(Source):
    """A zip that is read as if it had only some of its members."""

    members: tuple[str, ...] = ()


def is_zip(source: Source) -> bool:
    with source.open() as stream:
        return stream.read(4) in MAGIC


def is_workbook(source: Source) -> bool:
    """Whether this is an .xlsx file."""
    if not is_zip(source):
        return False
    with open_archive(source) as archive:
        return "xl/workbook.xml" in archive.namelist()


def zip_members(source: Source) -> list[Source]:
    """Each data file in a zip, unpacked in memory when opened; none if this is not a zip."""
    if not is_zip(source) or is_workbook(source):
        return []

    def unpack(member: ZipInfo) -> BinaryIO:
        require_held(member.file_size, source)
        return io.BytesIO(b"".join(read_member(source, member)))

    with open_archive(source) as archive:
        return [
            Source(member.filename, partial(unpack, member), source.limits)
            for member in _data_members(archive)
        ]


def require_size(size: int, source: Source, name: str) -> None:
    if size > source.limits.file_bytes:
        raise InputError(
            f"{name} has {size:,} bytes, over the size limit of {source.limits.file_bytes:,}. "
            "Compress or split it, or raise the limit (DYEPACK_MAX_UPLOAD_BYTES)."
        )


def require_unpacked_size(size: int, source: Source) -> None:
    if size > source.limits.unpacked_bytes:
        raise InputError(
            f"{source.name} unpacks to more than the limit of {source.limits.unpacked_bytes:,} "
            "bytes. Split it, or raise the limit (DYEPACK_MAX_UNPACKED_BYTES)."
        )


def require_held(size: int, source: Source) -> None:
    if size > source.limits.held_bytes:
        raise InputError(
            f"{source.name} has to be read whole, and unpacks to more than the limit of "
            f"{source.limits.held_bytes:,} bytes for that. Split it, or raise the limit "
            "(DYEPACK_MAX_HELD_BYTES)."
        )


@contextmanager
def open_archive(source: Source) -> Iterator[ZipFile]:
    """The archive, within the limits. Damage met while it is open becomes an InputError."""
    with source.open() as stream:
        try:
            with ZipFile(stream) as archive:
                _check(archive.infolist(), source)
                if isinstance(source, Selection):
                    archive.filelist = [archive.getinfo(name) for name in source.members]
                yield archive
        except NotImplementedError as error:
            raise InputError(
                f"{source.name} uses a kind of zip compression that dyepack cannot read. "
                "Unzip it, and give the file inside."
            ) from error
        except _DAMAGE as error:
            raise InputError(
                f"{source.name}: the zip is damaged or ends early. Was the download cut short?"
            ) from error


def data_member(source: Source) -> ZipInfo:
    with open_archive(source) as archive:
        members = _data_members(archive)
    if len(members) == 1:
        return members[0]
    if not members:
        raise InputError(f"{source.name} is a zip with no file in it.")
    names = ", ".join(member.filename for member in members[:5])
    raise InputError(
        f"{source.name} is a zip of {len(members)} data files ({names}"
        f"{', …' if len(members) > 5 else ''}). Unzip it, and give one of them."
    )


def read_member(source: Source, member: ZipInfo) -> Iterator[bytes]:
    with open_archive(source) as archive, archive.open(member) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def repack(source: Source, data: ZipInfo, content: Iterable[bytes]) -> Iterator[bytes]:
    """The archive with `content` in place of its data file."""
    sink = _Sink()
    with open_archive(source) as archive:
        members, comment = archive.infolist(), archive.comment
    with ZipFile(cast(BinaryIO, sink), "w") as copy:
        copy.comment = comment
        for member in members:
            is_data = member.header_offset == data.header_offset
            # An index or a checksum is of the original, so it would show that the copy differs.
            if not is_data and _INDEX.search(member.filename):
                continue
            with copy.open(_same_entry(member), "w") as stream:
                for chunk in content if is_data else read_member(source, member):
                    stream.write(chunk)
                    if packed := sink.take():
                        yield packed
    yield sink.take()


def _check(members: list[ZipInfo], source: Source) -> None:
    if len(members) > _MOST_MEMBERS:
        raise InputError(f"{source.name} is a zip of {len(members):,} files. Give one of them.")
    if any(member.flag_bits & _ENCRYPTED for member in members):
        raise InputError(
            f"{source.name} is an encrypted zip. Unzip it with its password, and give the file "
            "inside."
        )
    if any(member.header_offset < 0 or not member.filename for member in members):
        raise BadZipFile
    # zipfile unpacks other methods without a bound on memory, whatever size a member declares.
    if any(member.compress_type not in (0, ZIP_DEFLATED) for member in members):
        raise NotImplementedError
    require_unpacked_size(sum(member.file_size for member in members), source)


def _data_members(archive: ZipFile) -> list[ZipInfo]:
    files = [member for member in archive.infolist() if not _LITTER.search(member.filename)]
    data = [m for m in files if not (_PAPERS.search(m.filename) or _INDEX.search(m.filename))]
    return data or files


def _same_entry(member: ZipInfo) -> ZipInfo:
    entry = ZipInfo(member.filename, member.date_time)
    for field in ("comment", "create_system", "create_version", "external_attr", "file_size"):
        setattr(entry, field, getattr(member, field))
    # Streaming readers cannot find the end of a stored member that was written as a stream.
    entry.compress_type = ZIP_DEFLATED
    return entry


class _Sink(io.RawIOBase):
    """Takes what zipfile writes. It cannot seek, so zipfile never goes back to what was sent."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        taken, self._pieces = b"".join(self._pieces), []
        return taken
