"""The text of every file in a leak, however it is packed.

A binary file is searched as it stands, since many formats keep their ids as text.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from dyepack.errors import InputError
from dyepack.files import encodings
from dyepack.files.archives import ArchiveWalker
from dyepack.files.sources import Source, read_chunks
from dyepack.tabular.formats import parquet
from dyepack.tabular.formats.registry import text_sources

_BINARY_CHUNKS = 32  # a header with the ids comes first
_PARQUET_CHUNKS = 256  # Parquet is opened in memory
_PARQUET = b"PAR1\x15"
_MOST_BYTES = 4 << 30


@dataclass(frozen=True)
class Text:
    """One file or sheet of a leak, as chunks of bytes to search for pseudonyms."""

    name: str
    chunks: Iterator[bytes]
    binary: bool = False


class Texts:
    """Iterates over the Text of each file in a leak. `unread` names those not read to the end."""

    def __init__(self, leak: Source) -> None:
        self._leak = leak
        self._room = min(leak.limits.unpacked_bytes, _MOST_BYTES)
        self.unread: list[str] = []

    def __iter__(self) -> Iterator[Text]:
        walker = ArchiveWalker(self._leak)
        for file in walker:
            try:
                for part in [file] if parquet.recognises(file) else text_sources(file):
                    yield from self._text_of(part)
            except InputError:
                self.unread.append(self._short(file.name))
        self.unread += [self._short(file.name) for file in walker.unread]

    def _short(self, name: str) -> str:
        """Drop the leak's own name from the name of a file inside it."""
        return name.removeprefix(f"{self._leak.name}!")

    def _text_of(self, file: Source) -> Iterator[Text]:
        """Yield the file's Text, unless the file is empty."""
        name, rest = self._short(file.name), self._counted(read_chunks(file))
        if not (head := next(rest, b"")):
            return
        chunks: Iterator[bytes] = chain([head], rest)
        is_binary = False
        if head.startswith(_PARQUET):
            chunks = self._counted(_parquet_rows(b"".join(islice(chunks, _PARQUET_CHUNKS))))
        else:
            try:
                chunks = encodings.find_encoding(head, name).to_content(chunks, name)
            except InputError:
                chunks, is_binary = islice(chunks, _BINARY_CHUNKS), True
        yield Text(name, self._until_damage(name, chunks), is_binary)

    def _counted(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield the chunks, and raise InputError once the leak has passed its limit of bytes."""
        while self._room >= 0:
            if (chunk := next(chunks, None)) is None:
                return
            self._room -= len(chunk)
            yield chunk
        raise InputError(f"{self._leak.name} unpacks to more than the limit.")

    def _until_damage(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Pass chunks on. At an error, stop and list the file as unread."""
        try:
            yield from chunks
        except InputError:
            self.unread.append(name)


def _parquet_rows(data: bytes) -> Iterator[bytes]:
    """Yield a Parquet file's rows as chunks of CSV, with the columns that could hold an id."""
    import pyarrow as pa
    import pyarrow.parquet as pq
    from pyarrow import csv

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        kinds = (pa.types.is_nested, pa.types.is_binary, pa.types.is_temporal)
        names = [x.name for x in file.schema_arrow if not any(kind(x.type) for kind in kinds)]
        for batch in file.iter_batches(8192, columns=names, use_threads=False) if names else ():
            csv.write_csv(batch, text := io.BytesIO(), csv.WriteOptions(include_header=False))
            yield text.getvalue()
    except (pa.ArrowException, OSError) as error:
        raise InputError("The Parquet file is damaged.") from error
