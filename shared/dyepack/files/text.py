"""A text file as people save it: perhaps compressed, in any common encoding and line ending.

Its *content* is the unpacked bytes without a byte-order mark. UTF-16 becomes UTF-8; all else,
line endings included, is untouched. Every offset that a format stores is an offset in the content.
"""

import io
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, chain
from zipfile import ZipInfo

from dyepack.errors import InputError, NoRowsError
from dyepack.files import encodings, gzips, zips
from dyepack.files.sources import (
    CHUNK_BYTES,
    NO_LIMITS,
    Source,
    UnpackedFile,
    require_held,
    require_size,
    require_unpacked_size,
    size_of,
)

_HEAD_BYTES = 1 << 18
_NEWLINE_SAMPLE_BYTES = 1 << 14
_FIRST_LINES, _FEWEST_LINES, _FIRST_LINES_BYTES = 12, 4, 8 << 20
_MOST_GZIP_LAYERS = 2  # a web server may compress a .gz file again
_LINES_ON_TRUST = 1_000_000


@dataclass(frozen=True)
class TextFile:
    """An opened text file, with its compression, encoding and line ending."""

    source: Source
    member: ZipInfo | None = None  # the data file, in a zip
    gzip_starts: tuple[bytes, ...] = ()  # the first bytes of each gzip layer, outermost first
    encoding: encodings.Encoding = encodings.Encoding("utf-8")  # noqa: RUF009 (it is frozen)
    head: bytes = b""  # the start of the content; it may end in mid-line
    newline: bytes = b"\n"  # the commonest line ending in the head

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.source.name

    @property
    def container(self) -> str:
        """The file's outermost packing: "plain", "gzip", "bgzf" or "zip"."""
        if self.member:
            return "zip"
        if not self.gzip_starts:
            return "plain"
        return "bgzf" if gzips.is_bgzf(self.gzip_starts[0]) else "gzip"

    @property
    def description(self) -> str:
        """The packing and encoding for the user, such as "gzip, UTF-16", or "" for plain UTF-8."""
        container = {"plain": "", "bgzf": "BGZF"}.get(self.container, self.container)
        return ", ".join(filter(None, (container, self.encoding.description)))

    @cached_property
    def first_lines(self) -> bytes:
        """The head, and more if its lines are so long that it has few. It may end in mid-line."""
        line_end = self.newline[-1:]
        if len(self.head) < _HEAD_BYTES // 8 or self.head.count(line_end) >= _FIRST_LINES:
            return self.head
        chunks, lines, size = [], 0, 0
        for chunk in self.chunks():
            chunks.append(chunk)
            lines, size = lines + chunk.count(line_end), size + len(chunk)
            if lines >= (_FIRST_LINES if size < _FIRST_LINES_BYTES else _FEWEST_LINES):
                break
        return b"".join(chunks)

    def chunks(self) -> Iterator[bytes]:
        """Yield the content about a megabyte at a time, refusing zero bytes and overlong lines."""
        line_end, limit = self.newline[-1:], self.source.limits.line_bytes
        line = 0  # where the open line starts, counted from the start of the chunk
        for chunk in self._counted():
            if b"\0" in chunk:
                raise InputError(
                    f"{self.name} has zero bytes in it, so it is binary or damaged. "
                    "Was the download cut short?"
                )
            while (end := chunk.rfind(line_end, max(line, 0), line + limit + 1)) >= 0:
                line = end + 1
            if len(chunk) - line > limit:
                raise InputError(
                    f"{self.name} has a line longer than the limit of {limit:,} bytes. "
                    "Save it with line breaks, or raise the limit."
                )
            line -= len(chunk)
            if chunk:
                yield chunk

    def blocks(self) -> Iterator[bytes]:
        """Yield the content in runs of whole lines. Only the last may lack its line ending."""
        open_line: list[bytes | memoryview] = []
        for chunk in self.chunks():
            if cut := chunk.rfind(self.newline[-1:]) + 1:
                yield b"".join((*open_line, memoryview(chunk)[:cut]))
                open_line = []
            open_line.append(chunk[cut:])
        if last := b"".join(open_line):
            yield last

    def read(self) -> bytes:
        """Return the whole unpacked content as bytes. Refuse more than may be held in memory."""
        content = io.BytesIO()
        for chunk in self.chunks():
            require_held(content.tell() + len(chunk), self.source)
            content.write(chunk)
        return content.getvalue()

    def decode(self, data: bytes) -> str:
        """Decode part of the content as UTF-8 if it is valid, and as Windows-1252 otherwise."""
        return encodings.decode(data)

    def encode(self, text: str) -> bytes:
        """Encode text so that it can be written into this file's content."""
        return text.encode("utf-8" if self.encoding.wide else self.encoding.codec, "replace")

    def pack(self, content: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the chunks of a file that holds `content`, encoded and compressed as this one is.

        The same content gives the same bytes.
        """
        packed = self.encoding.from_content(content)
        for start in reversed(self.gzip_starts):
            if gzips.is_bgzf(start):
                packed = gzips.deflate_blocks(packed)
            else:
                packed = gzips.deflate(packed, start, self.source.rename)
        return zips.repack(self.source, self.member, packed) if self.member else packed

    def _counted(self) -> Iterator[bytes]:
        """Yield the content, refusing a file with too many lines before its reader gets far.

        A reader would run out of memory long before the limit. So once a file proves long, all of
        it is counted, which is quick, before any more is yielded.
        """
        lines, most = 0, self.source.limits.lines
        is_measured = most == NO_LIMITS.lines
        for chunk in self._content():
            if not is_measured and (lines := lines + self._lines(chunk)) > min(
                _LINES_ON_TRUST, most
            ):
                is_measured = True
                if any(count > most for count in accumulate(map(self._lines, self._content()))):
                    raise InputError(
                        f"{self.name} unpacks to more than the limit of {most:,} lines. "
                        "Split it, or raise the limit (DYEPACK_MAX_LINES)."
                    )
            yield chunk

    def _lines(self, chunk: bytes) -> int:
        """Count a chunk's lines. NumPy is not needed, but is ten times as fast if it is loaded."""
        if np := sys.modules.get("numpy"):
            return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == self.newline[-1]))
        return chunk.count(self.newline[-1:])

    def _content(self) -> Iterator[bytes]:
        """Yield the unpacked bytes, with no byte-order mark, and UTF-16 or UTF-32 as UTF-8."""
        return self.encoding.to_content(self._unpacked(), self.name)

    def _unpacked(self) -> Iterator[bytes]:
        """Yield the file's bytes in chunks, with any zip and gzip undone."""
        chunks = zips.read_member(self.source, self.member) if self.member else self._stored()
        for start in self.gzip_starts:
            chunks = gzips.inflate(self._limited(chunks), self.name, bgzf=gzips.is_bgzf(start))
        return self._limited(chunks)

    def _stored(self) -> Iterator[bytes]:
        """Yield the file's bytes in chunks as they are, still compressed."""
        with self.source.open() as stream:
            size = _HEAD_BYTES
            while chunk := stream.read(size):
                yield chunk
                size = CHUNK_BYTES

    def _limited(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Pass `chunks` on, and refuse the file once they exceed the limit on unpacked bytes."""
        size = 0
        for chunk in chunks:
            size += len(chunk)
            require_unpacked_size(size, self.source)
            yield chunk


def open_text(
    source: Source, encoding: encodings.Encoding | None = None, newline: bytes | None = None
) -> TextFile:
    """Open a file as text, through any zip or gzip. An empty file is refused.

    The encoding and the line ending are guessed unless they are given.
    """
    if not isinstance(source, UnpackedFile):  # whose size is known only once it is all read
        require_size(size_of(source), source, source.name)
    if zips.is_workbook(source):
        raise InputError(
            f"{source.name} is an Excel workbook, where text is needed. Save it as text."
        )
    text = TextFile(source, zips.data_member(source) if zips.is_zip(source) else None)
    while True:
        chunks = text._unpacked()
        start = next(chunks, b"")
        if not start.startswith(gzips.MAGIC) or len(text.gzip_starts) == _MOST_GZIP_LAYERS:
            break
        text = replace(text, gzip_starts=(*text.gzip_starts, start[:_HEAD_BYTES]))
    encoding = encoding or encodings.find_encoding(start[:_HEAD_BYTES], source.name)
    head = next(encoding.to_content(chain([start], chunks), source.name))[:_HEAD_BYTES]
    if len(head) < _NEWLINE_SAMPLE_BYTES and not head.strip():
        raise NoRowsError(f"{source.name} is empty. Was it saved or downloaded in full?")
    return replace(text, encoding=encoding, head=head, newline=newline or _newline(head))


def _newline(head: bytes) -> bytes:
    """Guess a file's line ending from its first bytes: LF, CR LF or CR."""
    sample = head[:_NEWLINE_SAMPLE_BYTES]
    if b"\n" not in sample:
        sample = head
    feeds = sample.count(b"\n")
    # Not a bare majority, since a common fault in Windows programs ends each line with CR CR LF.
    if sample.count(b"\r") > 3 * feeds:
        return b"\r"
    return b"\r\n" if 2 * sample.count(b"\r\n") > feeds else b"\n"
