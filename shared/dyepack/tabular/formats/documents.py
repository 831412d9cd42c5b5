"""Open a JSON, XML or HTML document, which may be one long line."""

from dataclasses import replace

from dyepack.files.encodings import Encoding
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text

_MOST_BYTES = 64 << 20  # Parsed, a document takes some ten times its size.


def open_with_long_lines(
    source: Source, encoding: Encoding | None = None, newline: bytes | None = None
) -> TextFile:
    """Open text with no limit on a line's length, since XML and JSON are often one line."""
    limits = replace(source.limits, line_bytes=source.limits.unpacked_bytes)
    return open_text(replace(source, limits=limits), encoding, newline)


def opens_with(source: Source, *characters: bytes) -> bool:
    """Tell whether a file's text starts with one of these characters."""
    return _open(source).head.lstrip().startswith(characters)


def read_document(source: Source) -> str:
    """Return a file's text, or refuse it if it is too large to parse."""
    text = _open(source)
    return text.decode(text.read())


def _open(source: Source) -> TextFile:
    """Open a document as text, with limits that allow it to be one long line."""
    limits = replace(source.limits, line_bytes=_MOST_BYTES, held_bytes=_MOST_BYTES)
    return open_text(replace(source, limits=limits))
