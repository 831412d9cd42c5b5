"""Read a JSON or HTML document whole. It may be one long line, and is limited by its size."""

from dataclasses import replace

from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text

_MOST_BYTES = 64 << 20  # Parsed, a document takes some ten times its size.


def opens_with(source: Source, *characters: bytes) -> bool:
    """Tell whether a file's text starts with one of these characters."""
    return _open(source).head.lstrip().startswith(characters)


def read_document(source: Source) -> str:
    """Return a file's text, or refuse it if it is too large to parse."""
    text = _open(source)
    return text.decode(text.read())


def _open(source: Source) -> TextFile:
    limits = replace(source.limits, line_bytes=_MOST_BYTES, held_bytes=_MOST_BYTES)
    return open_text(replace(source, limits=limits))
