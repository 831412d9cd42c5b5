"""Read XML as a stream, keeping the byte offset of each value so that it can be rewritten."""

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
    """Tell whether a file starts as XML of any kind, so that it is refused for the true reason."""
    head = head.lstrip()
    return head.startswith(b"<?xml") or (head.startswith(b"<") and bool(root_of(head)))


def root_of(head: bytes) -> str:
    """Return "gpx", "kml" or "trainingcenterdatabase", whichever tag comes first, or ""."""
    found = _ROOT.search(head)
    return found[1].decode().lower() if found else ""


class MarkupReader(ABC):
    """The base of the XML parsers. Expat finds each tag, and values are cut from the bytes."""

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
        """Parse the file. A `leak` that is cut short gives the positions before the break."""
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
        """Handle the start of an element. `kind` is its name in lower case, with no prefix."""

    @abstractmethod
    def _closed(self, name: str) -> None:
        """Handle the end of an element. `name` keeps its case, and has no prefix."""

    def _feed(self, chunk: bytes) -> None:
        """Pass a chunk to expat, keeping the bytes from the latest start tag on."""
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
        """Refuse a DOCTYPE that could declare entities."""
        if internal or system:
            self._refuse(
                "the file has a DOCTYPE that may declare XML entities, which are not read. "
                "A trail needs none: remove it."
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle a start tag from expat: check the nesting and the root, and tell the subclass."""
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
        """Handle an end tag from expat, and tell the subclass."""
        self._closed(self._open.pop())
        self._is_leaf = False

    def _add_value(self, position: int, name: str, token: Token) -> None:
        """Record an element's text as the time of a position, or as one of its cells."""
        if name.lower() in ("time", "when"):
            self._trail.times[position] = parse_time(token[1].decode("latin-1"))
        elif token[1]:
            self._trail.cell(name, position, token)

    def _tag(self) -> re.Match[bytes]:
        """Find the latest start tag among the bytes that are held."""
        tag = _TAG.match(self._held, self._tag_at - self._held_from)
        assert tag, "expat has read this tag"
        return tag

    def _attributes(self) -> dict[bytes, Token]:
        """Return the latest start tag's attributes by lower-case name, each with its offset."""
        return {
            found[1].lower(): (self._held_from + found.start(3), found[3].rstrip())
            for found in _ATTRIBUTE.finditer(self._held, *self._tag().span())
        }

    def _inner_text(self) -> Token:
        """Return the offset and trimmed text of the element that is ending."""
        start = self._tag().end()
        stop = self._parser.CurrentByteIndex + self._skipped - self._held_from
        inner = self._held[start:stop].rstrip()
        return self._held_from + start + len(inner) - len(inner.lstrip()), inner.lstrip()

    def _read_value(self, written: bytes) -> str:
        """Return an element's text, without its escapes or CDATA wrapper."""
        value = self._text.decode(written)
        if value.startswith("<![CDATA[") and value.endswith("]]>"):
            return value[9:-3]
        return html.unescape(value)

    def _write_value(self, value: str, like: bytes) -> bytes:
        """Escape and encode a value as an element's text. `like` is not used."""
        return self._text.encode(html.escape(value, quote=False))

    def _refuse(self, reason: str) -> NoReturn:
        """Raise an InputError that gives the file, the current line and `reason`."""
        line = self._parser.CurrentLineNumber + self._skipped_lines
        raise InputError(f"{self._text.name}, line {line}: {reason}") from None
