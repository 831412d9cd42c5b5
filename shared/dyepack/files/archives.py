"""Walk through zip, tar, gzip, bzip2, xz and Zstandard, however they are nested.

Nothing is written to the disk, and no file is held in memory whole: each is unpacked as it is
read. Links are never followed, and a name in an archive is never used as a path.
"""

import bz2
import lzma
import tarfile
from collections.abc import Callable, Iterator
from compression import zstd
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, BinaryIO, NamedTuple
from zipfile import ZIP_STORED

from dyepack.errors import InputError
from dyepack.files import gzips, zips
from dyepack.files.encodings import archive_format
from dyepack.files.sources import (
    CHUNK_BYTES,
    Source,
    UnpackedFile,
    read_chunks,
    read_start,
    require_unpacked_size,
)
from dyepack.files.streams import ByteRange, concatenate, open_blocks, open_chunks

MOST_LAYERS = 8  # A .tar.gz is two.
MOST_FILES = 1_000_000
# A compressed archive has to be unpacked just to list it. This bounds that work for one walk.
MOST_LISTED_BYTES = 4 << 30

_CACHED_BLOCKS, _CACHED_STREAMS = 64, MOST_LAYERS
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bzip2": bz2.BZ2Decompressor,
    "xz": partial(lzma.LZMADecompressor, memlimit=256 << 20),
    "Zstandard": zstd.ZstdDecompressor,
}
_UNSUPPORTED = (b"7z\xbc\xaf", b"Rar!\x1a")
_TAR_HEADER_TYPES = (b"x", b"X", b"g", b"L", b"K")  # pax headers and GNU's long names

type _Opener = Callable[[], BinaryIO]


class UnreadFile(NamedTuple):
    """A file that a walk could not open, or could not finish. `reason` is a whole message."""

    name: str
    reason: str


class ArchiveWalker:
    """Iterates over the files in `source`, with every archive opened and all compression undone.

    Each is an UnpackedFile, named like `old.tar.xz!staff.xlsx`, which can still be read after the
    walk. A zip is not opened if it `is_one_file`, as a workbook is, and a file that is not packed
    is yielded as it is. What cannot be opened is added to `unread`, and the walk goes on. Damage
    further into a file is an InputError for whoever reads that far.
    """

    def __init__(
        self, source: Source, is_one_file: Callable[[Source], bool] = zips.is_workbook
    ) -> None:
        self._source, self._is_one_file = source, is_one_file
        self.unread: list[UnreadFile] = []

    def __iter__(self) -> Iterator[Source]:
        self.unread, self._files = [], 0
        self._cached: Callable[[Source], _Opener] | None = None
        return self._walk(self._source, layers=0, is_compressed=False)

    def _walk(self, file: Source, layers: int, is_compressed: bool) -> Iterator[Source]:
        """Yield the files in `file`, which lies inside so many `layers` of packing.

        It `is_compressed` if seeking back unpacks it again.
        """
        try:
            packing = archive_format(start := read_start(file, 512))
            if start.startswith(_UNSUPPORTED):
                # It is still yielded, since its names and any stored files are plain bytes.
                reason = f"{file.name} is a 7-Zip or RAR archive, which dyepack cannot open."
                self.unread.append(UnreadFile(file.name, f"{reason} Unpack it first."))
            if is_compressed and packing in ("zip", "tar"):
                most = min(self._source.limits.unpacked_bytes, MOST_LISTED_BYTES)
                self._cached = self._cached or _block_cache(most)
                file = replace(file, open=self._cached(file))
            if packing is None or (packing == "zip" and self._is_one_file(file)):
                yield file
            elif layers == MOST_LAYERS:
                raise InputError(f"{file.name} is packed over {layers} times. Unpack it first.")
            elif packing in ("zip", "tar"):
                yield from self._walk_members(file, packing, layers + 1)
            else:
                content = partial(open_chunks, partial(decompress, file, packing))
                yield from self._walk(_inside(file, content), layers + 1, True)
        except InputError as error:
            self.unread.append(UnreadFile(file.name, str(error)))
        except OSError as error:
            reason = f"{file.name} cannot be read: {error.strerror or 'it is damaged'}."
            self.unread.append(UnreadFile(file.name, reason))

    def _walk_members(self, archive: Source, packing: str, layers: int) -> Iterator[Source]:
        """Walk each member of a zip or tar, until the limit on the number of files is reached."""
        for member, is_compressed in (_zip_files if packing == "zip" else _tar_files)(archive):
            self._files += 1
            if self._files > MOST_FILES:
                raise InputError(
                    f"{archive.name} was not read to its end, because {self._source.name} holds "
                    f"over {MOST_FILES:,} files. Unpack it, and give a part at a time."
                )
            yield from self._walk(member, layers, is_compressed)


def decompress(file: Source, packing: str) -> Iterator[bytes]:
    """Yield the content of a compressed file. `packing` is gzip, bzip2, xz or Zstandard."""
    if packing == "gzip":
        is_bgzf = gzips.is_bgzf(read_start(file, 16))
        chunks = gzips.inflate(read_chunks(file), file.name, bgzf=is_bgzf)
    else:
        chunks = _decompress_streams(file, packing)
    size = 0
    for chunk in chunks:
        size += len(chunk)
        require_unpacked_size(size, file)
        yield chunk


def _decompress_streams(file: Source, packing: str) -> Iterator[bytes]:
    """Unpack bzip2, xz or Zstandard. Parallel compressors write several streams end to end."""
    stream = None
    for data in read_chunks(file):
        while data or (stream and not stream.needs_input):
            if stream is None:
                if not (data := data.lstrip(b"\0")):  # padding between streams
                    break
                stream = _DECOMPRESSORS[packing]()
            try:
                chunk = stream.decompress(data, CHUNK_BYTES)
            except (OSError, lzma.LZMAError, zstd.ZstdError) as error:
                raise InputError(
                    f"{file.name}: the {packing} data is damaged, or needs too much memory to "
                    "unpack. Download or compress the file again."
                ) from error
            yield chunk
            data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream:
        raise InputError(f"{file.name}: the {packing} data ends early. Was the download cut short?")


def _inside(outer: Source, opener: _Opener, *path: str) -> UnpackedFile:
    """Return the file at `path` in `outer`, or with no path the decompressed `outer` itself.

    `opener` opens its bytes.
    """
    origin = (*(outer.origin if isinstance(outer, UnpackedFile) else [outer.name]), *path)
    return UnpackedFile("!".join(origin), opener, outer.limits, origin)


def _zip_files(archive: Source) -> Iterator[tuple[Source, bool]]:
    """Yield each file in a zip, and whether it is compressed there."""
    for member in zips.list_zip(archive, MOST_FILES):
        if not member.is_dir():
            # The archive takes the member's name, so that an error says which member it is about.
            named = _inside(archive, archive.open, member.filename)
            opener = zips.member_source(named, member).open
            yield replace(named, open=opener), member.compress_type != ZIP_STORED


def _tar_files(archive: Source) -> Iterator[tuple[Source, bool]]:
    """Yield each regular file in a tar, and False, since tar compresses nothing."""

    def open_member(member: tarfile.TarInfo) -> BinaryIO:
        if member.issparse():
            raise InputError(f"{archive.name}!{member.name} is a sparse file. Unpack it first.")
        return concatenate([ByteRange(archive.open, member.offset_data, member.size)])

    try:
        with (
            archive.open() as stream,
            tarfile.TarFile(fileobj=stream, tarinfo=_BoundedTarInfo, errors="replace") as tar,
        ):
            for member in tar:
                if member.isfile():
                    name = member.name.removeprefix("./")
                    yield _inside(archive, partial(open_member, member), name), False
            # tarfile takes a damaged header for the end of the archive, which is all zeros.
            stream.seek(tar.offset)
            if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise tarfile.ReadError
    except InputError:
        raise
    except (tarfile.TarError, ValueError, OverflowError, IndexError, RecursionError) as error:
        raise InputError(
            f"{archive.name}: the tar is damaged or ends early. Was the download cut short?"
        ) from error


class _BoundedTarInfo(tarfile.TarInfo):
    """Refuses a huge extended header, which tarfile would read into memory whole."""

    def _proc_member(self, tar: tarfile.TarFile) -> Any:
        """Check the size of an extended header, before tarfile reads the member as usual."""
        if self.type in _TAR_HEADER_TYPES and not 0 <= self.size <= CHUNK_BYTES:
            raise tarfile.ReadError
        return super()._proc_member(tar)  # type: ignore[misc]


def _block_cache(most_bytes: int) -> Callable[[Source], _Opener]:
    """Return a function that gives a compressed archive a quicker `open`.

    All the readers of one archive then share a decompressor and its latest output, so reading the
    members in order unpacks the archive once. All the archives together may unpack to `most_bytes`.
    """
    furthest: dict[Source, int] = {}
    total = 0
    stream_of = lru_cache(_CACHED_STREAMS)(lambda archive: archive.open())

    def reach(archive: Source, offset: int) -> None:
        nonlocal total
        added = max(offset - furthest.setdefault(archive, 0), 0)
        if total + added > most_bytes:
            raise InputError(
                f"{archive.name} was not read to its end, because compressed archives are unpacked "
                f"only up to {most_bytes:,} bytes. Unpack it first."
            )
        total += added
        furthest[archive] += added

    @lru_cache(_CACHED_BLOCKS)
    def read_block(archive: Source, number: int) -> bytes:
        reach(archive, number * CHUNK_BYTES)
        stream = stream_of(archive)
        stream.seek(number * CHUNK_BYTES)
        block = stream.read(CHUNK_BYTES)
        reach(archive, number * CHUNK_BYTES + len(block))
        return block

    return lambda archive: partial(open_blocks, partial(read_block, archive), CHUNK_BYTES)
