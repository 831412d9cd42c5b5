"""The text of every file in a leak, however it is packed.

A binary file is searched as it stands, since many formats keep their ids as text.
"""

import gzip
import io
import tarfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import IO
from zipfile import BadZipFile

from dyepack.errors import InputError
from dyepack.files import encodings, gzips, zips
from dyepack.files.sources import Source
from dyepack.tabular.formats.spreadsheet import text_sources

_CHUNK_BYTES = 1 << 20
_BINARY_CHUNKS = 32  # a header with the ids comes first
_HELD_BYTES = 256 << 20  # Parquet, and a zip inside an archive, are opened in memory
_PARQUET = b"PAR1\x15"
_MOST_BYTES = 4 << 30
_DEEPEST = 4
_DAMAGE = (InputError, gzip.BadGzipFile, EOFError, zlib.error, tarfile.TarError)


@dataclass(frozen=True)
class Text:
    name: str
    chunks: Iterator[bytes]  # to be read before the next text is asked for
    binary: bool = False


class Texts:
    """A part that cannot be read is passed over, and `unread` says so."""

    def __init__(self, leak: Source) -> None:
        self._leak = leak
        self._room = min(leak.limits.unpacked_bytes, _MOST_BYTES)
        self.unread: list[str] = []

    def __iter__(self) -> Iterator[Text]:
        return self._of_source(self._leak, 0)

    def _of_source(self, source: Source, depth: int) -> Iterator[Text]:
        try:
            if zips.is_workbook(source):
                for sheet in text_sources(source):
                    yield from self._of_source(sheet, _DEEPEST)
            elif zips.is_zip(source):
                folder = f"{source.name}/" if depth else ""
                with zips.open_archive(source) as archive:
                    for member in archive.infolist():
                        with archive.open(member) as stream:
                            yield from self._of_stream(folder + member.filename, stream, depth + 1)
            else:
                with source.open() as stream:
                    yield from self._of_stream(source.name, stream, depth)
        except _DAMAGE:
            self.unread.append(source.name)

    def _of_stream(self, name: str, stream: IO[bytes], depth: int) -> Iterator[Text]:
        try:
            head = stream.read(_CHUNK_BYTES)
            chunks = self._counted(
                name, chain([head], iter(partial(stream.read, _CHUNK_BYTES), b""))
            )
            if depth < _DEEPEST and head.startswith(zips.MAGIC):
                inner = replace(Source.from_bytes(_held(chunks), name), limits=self._leak.limits)
                yield from self._of_source(inner, depth + 1)
            elif head.startswith(_PARQUET):
                rows = self._counted(name, _parquet_rows(_held(chunks)))
                yield Text(name, self._until_damage(name, rows))
            elif depth < _DEEPEST and head.startswith(gzips.MAGIC):
                unpacked = io.BufferedReader(gzip.GzipFile(fileobj=_Joined(chunks)))
                yield from self._of_stream(name, unpacked, depth + 1)
            elif depth < _DEEPEST and head[257:262] == b"ustar":
                with tarfile.open(fileobj=_Joined(chunks), mode="r|") as archive:
                    for member in archive:
                        if member.isfile() and (inside := archive.extractfile(member)):
                            yield from self._of_stream(member.name, inside, depth + 1)
            elif head:
                yield self._as_text(name, head, chunks)
        except _DAMAGE:
            self.unread.append(name)

    def _as_text(self, name: str, head: bytes, chunks: Iterator[bytes]) -> Text:
        try:
            encoding = encodings.find_encoding(head, name)
        except InputError:
            return Text(name, self._until_damage(name, islice(chunks, _BINARY_CHUNKS)), True)
        return Text(name, self._until_damage(name, encoding.to_content(chunks, name)))

    def _counted(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self._room -= len(chunk)
            if self._room < 0:
                raise InputError(f"{name} unpacks to more than the limit.")
            yield chunk

    def _until_damage(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        try:
            yield from chunks
        except (*_DAMAGE, BadZipFile):
            self.unread.append(name)


def _held(chunks: Iterator[bytes]) -> bytes:
    return b"".join(islice(chunks, _HELD_BYTES // _CHUNK_BYTES))


def _parquet_rows(data: bytes) -> Iterator[bytes]:
    """A line for each row, of the columns that could hold an id."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        kinds = (pa.types.is_nested, pa.types.is_binary, pa.types.is_temporal)
        names = [x.name for x in file.schema_arrow if not any(kind(x.type) for kind in kinds)]
        for batch in file.iter_batches(8192, columns=names, use_threads=False) if names else ():
            csv.write_csv(batch, text := io.BytesIO(), csv.WriteOptions(include_header=False))
            yield text.getvalue()
    except (pa.ArrowException, OSError) as error:
        raise InputError("The Parquet file is damaged.") from error


class _Joined(io.RawIOBase):
    """Chunks as a stream, for the readers that want one."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._left = chunks, memoryview(b"")

    def read(self, size: int = -1) -> bytes:
        pieces = []
        while size and (self._left or (chunk := next(self._chunks, b""))):
            self._left = self._left or memoryview(chunk)
            pieces.append(self._left[: size if size > 0 else None])
            self._left, size = self._left[len(pieces[-1]) :], size - len(pieces[-1])
        return b"".join(pieces)
