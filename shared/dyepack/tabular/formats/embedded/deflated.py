"""Read a bare zlib stream, which is how joblib compresses a pickle and git keeps a loose object."""

import re
import zlib
from collections.abc import Iterator

from dyepack.files.sources import Source
from dyepack.tabular.formats.embedded import MOST_BYTES, Part, read_all

IS_TEXT = False

_GIT_HEADER = re.compile(rb"(?:(blob|commit|tag|tree) \d+\0)?")


def parts(source: Source) -> Iterator[Part]:
    """Yield the file that a zlib stream holds. One of git's trees only lists other objects."""
    stream = zlib.decompressobj()
    data = stream.decompress(read_all(source), MOST_BYTES)
    if not stream.eof:
        raise OverflowError if stream.unconsumed_tail else zlib.error
    header = _GIT_HEADER.match(data)
    assert header
    if header[1] != b"tree":
        yield Source.from_bytes(data[header.end() :], "")
