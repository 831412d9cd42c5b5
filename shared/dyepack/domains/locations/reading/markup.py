"""XML read as a stream, with the place of each value in the bytes."""

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

from dyepack.domains.locations.reading.trail import (
    BadPosition,
    Token,
    Trail,
    TrailBuilder,
    parse_time,
)
from dyepack.errors import InputError
from dyepack.files.sources import Limits
from dyepack.files.text import TextFile

_ROOT = re.compile(
    rb"<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?(gpx|kml|TrainingCenterDatabase)[\s>/\[]", re.IGNORECASE
)
_TAG = re.compile(rb"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=]++)\s*+=\s*+(["'])\s*+(.*?)\2""", re.DOTALL)


def is_xml(head: bytes) -> bool:
    """Any other XML is taken too, so that it is refused for the true reason."""
    head = head.lstrip()
    return head.startswith(b"<?xml") or (head.startswith(b"<") and bool(root_of(head)))


def root_of(head: bytes) -> str:
    """Which of the known outermost elements comes first, in lower case."""
    found = _ROOT.search(head)
    return found[1].decode().lower() if found else ""


class MarkupReader(ABC):
    """Expat checks the XML and says where each tag starts; values are cut from the bytes there."""

    root: str
    format: str

    def __init__(self, text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> None:
        self._text, self._limits, self._trail = text, limits, TrailBuilder(wanted)
        # Latin-1 takes any byte, whatever the declaration says, and keeps offsets in bytes.
        self._parser = expat.ParserCreate("ISO-8859-1")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._held, self._held_from = b"", 0  # the content from the latest tag on
        self._skipped = self._skipped_lines = 0  # blanks before the declaration, as Strava writes
        self._tag_at, self._is_leaf = 0, False
        self._open: list[str] = []

    def read(self, leak: bool = False) -> Trail:
        """A `leak` that breaks off gives the positions before the break."""
        try:
            for chunk in self._text.chunks():
                self._feed(chunk)
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            if not (leak and len(self._trail)):
                self._refuse(
                    f"this is not well-formed XML ({expat.ErrorString(error.code)}). "
                    "Was the file cut short or edited by hand?"
                )
        except BadPosition as error:
            self._refuse(f"{error}.")
        return self._trail.build(self._text, self.format, self._read_value, self._write_value)

    @abstractmethod
    def _opened(self, kind: str) -> None:
        """An element starts. Its `kind` is its name in lower case, with no prefix."""

    @abstractmethod
    def _closed(self, name: str) -> None: ...

    def _feed(self, chunk: bytes) -> None:
        if not self._held:
            blanks = chunk[: len(chunk) - len(chunk.lstrip())]
            self._skipped += len(blanks)
            self._skipped_lines += blanks.count(b"\n")
            self._held_from = self._tag_at = self._skipped
            chunk = chunk[len(blanks) :]
        self._held = self._held[self._tag_at - self._held_from :] + chunk
        self._held_from = self._tag_at
        self._parser.Parse(chunk, False)
        if self._held_from + len(self._held) - self._tag_at > self._limits.line_bytes:
            self._refuse(
                f"one element is longer than the limit, {self._limits.line_bytes:,} bytes."
            )

    def _doctype(self, name: str, system: str | None, public: str | None, internal: bool) -> None:
        if internal or system:
            self._refuse(
                "the file has a DOCTYPE that may declare XML entities, which are not read. "
                "A trail needs none: remove it."
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self._tag_at, self._is_leaf = self._parser.CurrentByteIndex + self._skipped, True
        self._open.append(name)
        if len(self._open) > self._limits.nesting:
            self._refuse(f"elements are nested deeper than the limit, {self._limits.nesting}.")
        if len(self._open) == 1 and name.lower() != self.root:
            self._refuse(
                f"the outermost element is <{name}>, so this is not a GPX, KML or TCX file. "
                "Convert it to GPX, with GPSBabel for instance."
            )
        self._opened(name.lower())

    def _end(self, tag: str) -> None:
        self._closed(self._open.pop())
        self._is_leaf = False

    def _describe(self, position: int, name: str, token: Token) -> None:
        if name.lower() in ("time", "when"):
            self._trail.times[position] = parse_time(token[1].decode("latin-1"))
        elif token[1]:
            self._trail.cell(name, position, token)

    def _tag(self) -> re.Match[bytes]:
        tag = _TAG.match(self._held, self._tag_at - self._held_from)
        assert tag, "expat has read this tag"
        return tag

    def _attributes(self) -> dict[bytes, Token]:
        return {
            found[1].lower(): (self._held_from + found.start(3), found[3].rstrip())
            for found in _ATTRIBUTE.finditer(self._held, *self._tag().span())
        }

    def _inner(self) -> Token:
        """The text of the element that is ending, without the blanks around it."""
        start = self._tag().end()
        stop = self._parser.CurrentByteIndex + self._skipped - self._held_from
        inner = self._held[start:stop].rstrip()
        return self._held_from + start + len(inner) - len(inner.lstrip()), inner.lstrip()

    def _read_value(self, written: bytes) -> str:
        value = self._text.decode(written)
        if value.startswith("<![CDATA[") and value.endswith("]]>"):
            return value[9:-3]
        return html.unescape(value)

    def _write_value(self, value: str, like: bytes) -> bytes:
        return self._text.encode(html.escape(value, quote=False))

    def _refuse(self, reason: str) -> NoReturn:
        line = self._parser.CurrentLineNumber + self._skipped_lines
        raise InputError(f"{self._text.name}, line {line}: {reason}") from None
