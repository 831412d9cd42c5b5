"""Zip archives: list their files, read one, and write the same archive around new data."""

import io
import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO, cast
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipExtFile, ZipFile, ZipInfo

from dyepack.errors import InputError
from dyepack.files.sources import CHUNK_BYTES, FileGroup, Source, read_start, require_unpacked_size
from dyepack.files.streams import ByteRange, concatenate, open_chunks

MAGIC = (b"PK\x03\x04", b"PK\x05\x06")

_MOST_MEMBERS = 10_000
_ENCRYPTED = 1
_OPEN_SPREADSHEET = (
    rb"(?s)PK\x03\x04.{26}mimetype.*application/vnd\.oasis\.opendocument\.spreadsheet"
)
_LOCAL_HEADER = struct.Struct("<4s22xHH")  # the magic, and the lengths of the name and extra field
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)|/$", re.I)
_INDEX = re.compile(r"\.(tbi|csi|gzi|md5|sha\d*)$", re.I)
_PAPERS = re.compile(
    r"read[ _-]?me[^/]*$|(^|/)(licen[cs]e|notice|terms|disclaimer)[^/]*$|\.(pdf|html?|md|rtf)$",
    re.I,
)
# All that zipfile and its decompressors raise on a damaged archive.
_DAMAGE = (BadZipFile, zlib.error, EOFError, OverflowError, UnicodeDecodeError)


def is_zip(source: Source) -> bool:
    """Tell from a file's first bytes whether it is a zip."""
    return read_start(source, 4) in MAGIC


def is_workbook(source: Source) -> bool:
    """Tell whether a file is an .xlsx or .ods workbook, which is a zip too."""
    if is_open_spreadsheet(source):
        return True
    return is_zip(source) and any(x.filename == "xl/workbook.xml" for x in list_zip(source))


def is_open_spreadsheet(source: Source) -> bool:
    """Tell whether a file is an .ods, whose first member gives its type and is not compressed."""
    return bool(re.match(_OPEN_SPREADSHEET, read_start(source, 128)))


def data_names(names: Sequence[str]) -> set[str]:
    """Pick the data from the names in an archive, leaving out READMEs, indexes and the like.

    An archive that holds nothing but such papers is taken to have them as its data.
    """
    files = {name for name in names if not _LITTER.search(name)}
    return {name for name in files if not (_PAPERS.search(name) or _INDEX.search(name))} or files


def zip_members(source: Source) -> list[Source]:
    """Return the data files directly inside a zip or a FileGroup, or else an empty list."""
    if isinstance(source, FileGroup):
        return list(source.files)
    if not is_zip(source) or is_workbook(source):
        return []
    return [member_source(source, member) for member in _data_members(source)]


def data_member(source: Source) -> ZipInfo:
    """Return the only data file in a zip. A zip with none, or with several, is refused."""
    with open_archive(source):  # A copy holds the other members too, so all must be readable.
        members = _data_members(source)
    if len(members) == 1:
        return members[0]
    if not members:
        raise InputError(f"{source.name} is a zip with no file in it.")
    names = ", ".join(member.filename for member in members[:5])
    raise InputError(
        f"{source.name} is a zip of {len(members)} data files ({names}"
        f"{', …' if len(members) > 5 else ''}). Unzip it, and give one of them."
    )


@contextmanager
def open_archive(source: Source) -> Iterator[ZipFile]:
    """Open a zip whose members can all be read. Damage met while it is open is an InputError."""
    with source.open() as stream, _refusing_damage(source.name), ZipFile(stream) as archive:
        _check_listing(archive.infolist(), source)
        for member in archive.infolist():
            require_readable(member, source.name)
        yield archive


def list_zip(source: Source, most: int = _MOST_MEMBERS) -> list[ZipInfo]:
    """Return the entries of a zip that is within the limits, whether or not each can be read."""
    with source.open() as stream, _refusing_damage(source.name), ZipFile(stream) as archive:
        _check_listing(archive.infolist(), source, most)
        return archive.infolist()


def require_readable(member: ZipInfo, name: str) -> None:
    """Refuse a member that is encrypted or oddly compressed. The message calls it `name`."""
    if member.flag_bits & _ENCRYPTED:
        raise InputError(
            f"{name} is an encrypted zip. Unzip it with its password, and give the file inside."
        )
    # zipfile unpacks other methods without a bound on memory, whatever size a member declares.
    if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise _unknown_compression(name)


def member_source(source: Source, member: ZipInfo) -> Source:
    """Return one member of the zip `source` as a file that is unpacked as it is read."""

    def open_member() -> BinaryIO:
        require_readable(member, source.name)
        if member.compress_type == ZIP_STORED:
            return _open_packed_bytes(source, member)
        return open_chunks(partial(read_member, source, member), member.file_size)

    return Source(member.filename, open_member, source.limits)


def read_member(source: Source, member: ZipInfo) -> Iterator[bytes]:
    """Yield the content of one member of the zip `source`, and check its checksum at the end."""
    require_readable(member, source.name)
    with _open_packed_bytes(source, member) as packed, _refusing_damage(source.name):
        # ZipFile.open would read the whole listing again for each member.
        stream = ZipExtFile(packed, "r", member)
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def repack(source: Source, data: ZipInfo, content: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the zip `source` again, with `content` in place of its member `data`."""
    sink = _Sink()
    with open_archive(source) as archive:
        members, comment = archive.infolist(), archive.comment
    with ZipFile(cast(BinaryIO, sink), "w") as copy:
        copy.comment = _renamed(comment, source)
        for member in members:
            is_data = member.header_offset == data.header_offset
            # An index or a checksum is of the original, so it would show that the copy differs.
            if not is_data and _INDEX.search(member.filename):
                continue
            with copy.open(_same_entry(member, source), "w") as stream:
                for chunk in content if is_data else read_member(source, member):
                    stream.write(chunk)
                    if packed := sink.take():
                        yield packed
    yield sink.take()


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    """Turn what zipfile raises about the zip called `name` into an InputError."""
    try:
        yield
    except NotImplementedError as error:
        raise _unknown_compression(name) from error
    except _DAMAGE as error:
        raise InputError(
            f"{name}: the zip is damaged or ends early. Was the download cut short?"
        ) from error


def _unknown_compression(name: str) -> InputError:
    """Return the error for a zip whose compression method cannot be read."""
    return InputError(
        f"{name} uses a kind of zip compression that dyepack cannot read. "
        "Unzip it, and give the file inside."
    )


def _check_listing(members: list[ZipInfo], source: Source, most: int = _MOST_MEMBERS) -> None:
    """Refuse a zip with too many members, an impossible entry, or too much content."""
    if len(members) > most:
        raise InputError(f"{source.name} is a zip of {len(members):,} files. Give one of them.")
    if any(member.header_offset < 0 or not member.filename for member in members):
        raise BadZipFile
    require_unpacked_size(sum(member.file_size for member in members), source)


def _data_members(source: Source) -> list[ZipInfo]:
    """Return the entries of a zip that `data_names` counts as data."""
    members = list_zip(source)
    names = data_names([member.filename for member in members])
    return [member for member in members if member.filename in names]


def _open_packed_bytes(source: Source, member: ZipInfo) -> BinaryIO:
    """Open a member's bytes as they lie in the zip, still compressed."""
    with source.open() as stream, _refusing_damage(source.name):
        stream.seek(member.header_offset)
        header = stream.read(_LOCAL_HEADER.size)
        if len(header) < _LOCAL_HEADER.size or not header.startswith(MAGIC[0]):
            raise BadZipFile
    start = member.header_offset + len(header) + sum(_LOCAL_HEADER.unpack(header)[1:])
    return concatenate([ByteRange(source.open, start, member.compress_size)])


def _renamed(comment: bytes, source: Source) -> bytes:
    return source.rename(comment.decode(errors="surrogateescape")).encode(errors="surrogateescape")


def _same_entry(member: ZipInfo, source: Source) -> ZipInfo:
    """Return an entry for a copy, with the name, date and attributes of `member`."""
    entry = ZipInfo(source.rename(member.filename), member.date_time)
    entry.comment = _renamed(member.comment, source)
    for field in ("create_system", "create_version", "external_attr", "file_size"):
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
        """Return the bytes written since the last call, and forget them."""
        taken, self._pieces = b"".join(self._pieces), []
        return taken
