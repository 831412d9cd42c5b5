"""Unpack any file into pieces that can be searched: text, tables, and what could not be read.

Tracing, scanning and guarding all read through here. A file is told by its first bytes, and parsed
only when the walk gets to it. A file of ordinary code costs little more than reading it.
"""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from itertools import islice

from dyepack.errors import InputError
from dyepack.files import encodings, zips
from dyepack.files.archives import ArchiveWalker, UnreadFile
from dyepack.files.sources import Source, UnpackedFile, read_chunks, read_start, size_of
from dyepack.files.streams import open_chunks
from dyepack.tabular.formats import registry
from dyepack.tabular.formats.embedded import FoundTable, FoundText, Part

_START_BYTES = 1 << 16
_BINARY_CHUNKS = 32  # A header with the ids comes first.
_MOST_DEPTH = 4  # of documents in documents
# A file may unpack to so many times its size, or so many bytes. Genotypes shrink a hundredfold.
_MOST_GROWTH, _ALWAYS_ALLOWED = 250, 256 << 20
_LONGEST_LINE, _BREAK = 1 << 16, re.compile(rb"[\s,<]")
_COLOUR = re.compile(rb"(?:\x1b|\\u001b)\[[0-9;]*m")
_GENOTYPES = re.compile(rb"(?s)BCF[\x02\x04]|\x6c\x1b[\x00-\x11]|.{7}\0.{8}bgen|.{8}\.FIT")
_NO_DATA = re.compile(
    # programs and libraries
    rb"(?s)\x7fELF|MZ.{0,2}\0|\xca\xfe\xba\xbe|[\xce\xcf]\xfa\xed\xfe|\0asm|!<arch>|..\r\n.\0\0\0"
    # fonts and icons
    rb"|\0\x01\0\0\0|OTTO|ttcf|wOF[F2]|.{34}LP|\x80\x01..\0\0%!|\0\0[\x01\x02]\0.\0|icns"
    # sound and film
    rb"|ID3|\xff[\xf2\xf3\xfa\xfb]|OggS|fLaC|MThd|\.snd|FORM....AIF|RIF[FX]....(WAVE|AVI )"
    rb"|....ftyp(?!hei|mif|avif)|\x1a\x45\xdf\xa3"
    # translations, time zones, macOS's notes on files, and indexes of genotypes
    rb"|\xde\x12\x04\x95|\x95\x04\x12\xde|TZif|\0\0\0\x01Bud1|\0\x05\x16\x07|(TBI|CSI)\x01"
)


class Kind(Enum):
    """What a piece's chunks are, and what the readers of data should be given."""

    TEXT = auto()  # a text file, or the words of a document
    TABLE = auto()  # found inside a file, and made a tab-separated file of its own
    DATA = auto()  # a sheet or table of a binary file, which is its source; tab-separated
    GENOTYPES = auto()  # a binary file of genotypes or positions; its chunks are its bytes
    BINARY = auto()  # no format that is known; its chunks are its first bytes
    NOTHING = auto()  # it only says what was left unread


@dataclass(frozen=True)
class Piece:
    """A file, or a part of one."""

    kind: Kind
    file: Source  # the file that it is or lies in, with all archives opened
    source: Source  # the piece itself, named like `old.zip!dump.sql!staff`
    # Yields its text. That ends early at any damage, which a later piece reports.
    chunks: Callable[[], Iterator[bytes]] = partial(iter, ())  # noqa: RUF009
    repeats: bool = False  # whether a piece of text has shown these cells already
    unread: str = ""  # why it was not read, or not understood, as a whole message
    may_hold_data: bool = True

    @property
    def path(self) -> str:
        """The name of its file, after those of the archives around that."""
        return self.file.name

    @property
    def name(self) -> str:
        """The path, followed by the part of the file that this is."""
        return self.source.name


def unpack(source: Source, *, to_search: bool = True) -> Iterator[Piece]:
    """Yield the pieces of a file, with those of each file in an archive together.

    Nothing about the file raises an error: what cannot be read gives a piece that says why.

    If the pieces are `to_search`, every cell is in some piece's chunks, on a line with its row.
    Otherwise they are for the readers of data: each table that is printed in text becomes a piece,
    which is slow, and a binary file of tables is left unopened, as one piece with no chunks.
    """
    return _Unpacker(source, to_search).pieces(source, None, 0)


def whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Join and cut chunks of text so that each ends with a line, or else between two words."""
    left = next(chunks, b"")
    for chunk in chunks:
        cut = chunk.find(b"\n", 0, _LONGEST_LINE) + 1
        if not cut and (gap := _BREAK.search(chunk)):
            cut = gap.start()
        yield left + chunk[:cut]
        left = chunk[cut:]
    if left:
        yield left


class _Unpacker:
    """Unpacks one file, within one limit on the bytes that come out of it."""

    def __init__(self, source: Source, to_search: bool) -> None:
        self._source, self._to_search, self._used = source, to_search, 0
        self._most = min(_ALWAYS_ALLOWED, source.limits.unpacked_bytes)

    def pieces(self, source: Source, outer: Source | None, depth: int) -> Iterator[Piece]:
        """Yield the pieces of `source`, which lies `depth` documents deep in the file `outer`."""
        walker = ArchiveWalker(source, is_one_file=registry.is_zipped_format)
        for file in walker:
            failures: list[Exception] = []
            try:
                yield from self._pieces_of(file, outer or file, depth, failures)
            except Exception as error:  # Whatever a reader makes of one file, the walk goes on.
                failures.append(error)
                if self._used <= self._most:
                    yield from self._as_bytes(file, outer or file)
            for failure in failures[:1]:
                yield Piece(Kind.NOTHING, outer or file, file, unread=_why(failure, file.name))
            if self._used > self._most:
                break
        for name, reason in walker.unread:
            named = replace(source, name=name)
            yield Piece(Kind.NOTHING, outer or named, named, unread=reason)

    def _pieces_of(
        self, source: Source, file: Source, depth: int, failures: list[Exception]
    ) -> Iterator[Piece]:
        """Yield the pieces of a `source` that is no archive, and is or lies in `file`.

        An error that is met while a piece's chunks are read is added to `failures`.
        """
        if not (start := read_start(source, _START_BYTES)):
            return
        # A small file is read just once.
        quick = source if len(start) == _START_BYTES else _holding(start, source)

        def piece(kind: Kind, read: Callable[[], Iterator[bytes]]) -> Piece:
            return Piece(kind, file, source, partial(self._chunks, read, failures))

        encoding = _encoding_of(quick, start)
        reader = registry.embedding_format(quick, start, is_text=encoding is not None)
        if encoding and (reader is None or reader.IS_TEXT):
            content = partial(encoding.to_content, name=source.name)
            yield piece(Kind.TEXT, lambda: map(_without_colours, content(read_chunks(quick))))
        elif reader is None and _GENOTYPES.match(start):
            yield piece(Kind.GENOTYPES, _first_bytes(quick))
        elif reader is None and registry.is_binary_table(quick):
            if not self._to_search:
                yield Piece(Kind.DATA, file, source)
            for name, read in registry.sheets_as_text(quick) if self._to_search else ():
                yield replace(piece(Kind.DATA, read), source=replace(source, name=name))
        elif reader is None:
            is_harmless = bool(_NO_DATA.match(start))
            what = "a program, a font or the like" if is_harmless else "in no known format"
            yield replace(
                piece(Kind.BINARY, _first_bytes(quick)),
                unread=f"{source.name} is {what}, so only its plain bytes were searched.",
                may_hold_data=not is_harmless,
            )
        if reader:
            quicker = getattr(reader, "parts_to_search", None) if self._to_search else None
            counted = quick
            if isinstance(quick, UnpackedFile) and not start.startswith(zips.MAGIC):
                counted = replace(quick, open=partial(open_chunks, partial(self._counted, quick)))
            for part in (quicker or reader.parts)(counted):
                yield from self._pieces_of_part(part, source, file, depth, reader.IS_TEXT)

    def _as_bytes(self, source: Source, file: Source) -> Iterator[Piece]:
        """Yield the plain bytes of a binary `source` that its reader failed on."""
        with suppress(InputError, OSError):
            if (start := read_start(source, _START_BYTES)) and not _encoding_of(source, start):
                yield Piece(
                    Kind.BINARY, file, source, partial(self._chunks, _first_bytes(source), [])
                )

    def _pieces_of_part(
        self, part: Part, source: Source, file: Source, depth: int, is_in_text: bool
    ) -> Iterator[Piece]:
        """Yield the pieces of one `part` of `source`, which is or lies in `file`."""
        name = f"{source.name}!{part.name}" if part.name else source.name
        match part:
            case UnreadFile():
                yield Piece(Kind.NOTHING, file, replace(source, name=name), unread=part.reason)
            case FoundTable() | FoundText():
                is_table = isinstance(part, FoundTable)
                if isinstance(part, FoundTable):
                    data, is_whole = part.tab_separated()
                else:
                    data, is_whole = part.text.encode(errors="replace"), True
                self._spend(len(data))
                own = Source(name, partial(io.BytesIO, data), source.limits)
                kind = Kind.TABLE if is_table else Kind.TEXT
                yield Piece(kind, file, own, partial(read_chunks, own), is_table and is_in_text)
                if not is_whole:
                    raise OverflowError
            case _ if depth < _MOST_DEPTH:
                inner = UnpackedFile(name, part.open, source.limits, (source.name, part.name))
                yield from self.pieces(inner, file, depth + 1)
            case _:
                raise InputError(f"{name} lies over {depth} documents deep. Take it out first.")

    def _chunks(
        self, read: Callable[[], Iterator[bytes]], failures: list[Exception]
    ) -> Iterator[bytes]:
        """Yield the chunks of `read`, up to the limit or an error, which is added to `failures`."""
        try:
            for chunk in read():
                self._spend(len(chunk))
                yield chunk
        except Exception as error:
            failures.append(error)

    def _counted(self, source: Source) -> Iterator[bytes]:
        """Yield the chunks of a packed file for its reader, within the limit."""
        for chunk in read_chunks(source):
            self._spend(len(chunk))
            yield chunk

    def _spend(self, size: int) -> None:
        """Count unpacked bytes, and raise InputError if the file has now given too many."""
        self._used += size
        if self._used > self._most:
            source = self._source
            # The size of a file in an archive is known only by unpacking it.
            is_packed = isinstance(source, UnpackedFile)
            allowed = 16 * _ALWAYS_ALLOWED if is_packed else _MOST_GROWTH * size_of(source)
            self._most = max(self._most, min(allowed, source.limits.unpacked_bytes))
        if self._used > self._most:
            raise InputError(
                f"{self._source.name} was not read to its end, because it unpacks to more than "
                f"{self._most:,} bytes. Unpack it first."
            )


def _first_bytes(source: Source) -> Callable[[], Iterator[bytes]]:
    """Return what reads the part of a binary file that is searched as it stands."""
    return lambda: islice(read_chunks(source), _BINARY_CHUNKS)


def _encoding_of(source: Source, start: bytes) -> encodings.Encoding | None:
    """Return the encoding of a file that begins with `start`, or None if it is not text."""
    # Zeros may pass for UTF-16, and SPSS's portable files are made of letters.
    if (0 in start[:512] or b"SPSS" in start[:512]) and registry.is_binary_table(source):
        return None
    try:
        return encodings.find_encoding(start, source.name)
    except InputError:
        return None


def _without_colours(text: bytes) -> bytes:
    """Take out a terminal's codes for colours, with which R underlines the thousands in an id."""
    return _COLOUR.sub(b"", text) if b"\x1b" in text or b"\\u001b" in text else text


def _holding(data: bytes, source: Source) -> Source:
    """Return a file like `source` that is read from `data`."""
    return Source(source.name, partial(io.BytesIO, data), source.limits)


def _why(error: Exception, name: str) -> str:
    """Return the message for an error in reading the file called `name`. It quotes no content."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, ImportError):
        return f"{name} cannot be read without {error.name}. Install dyepack-client[formats]."
    if isinstance(error, OverflowError | MemoryError | RecursionError):
        return f"{name} holds more than can be read at once. Export its tables as CSV."
    if isinstance(error, OSError) and error.strerror:
        return f"{name} cannot be read: {error.strerror}."
    return f"{name} is damaged, or was saved in a way that dyepack cannot read."
