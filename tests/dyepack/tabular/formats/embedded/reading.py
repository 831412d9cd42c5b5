"""What unpacking finds in a file."""

import csv
import io

from dyepack.files.sources import Source
from dyepack.tabular.pieces import Kind, unpack


def pieces_of(data, name="file"):
    """Each piece with its text."""
    source = Source.from_bytes(data.encode() if isinstance(data, str) else data, name)
    return [(x, b"".join(x.chunks()).decode(errors="replace")) for x in unpack(source)]


def tables_of(data, name="file"):
    """The rows of each table that is found, header first, by the table's name."""
    return {
        piece.name: list(csv.reader(io.StringIO(text), "excel-tab"))
        for piece, text in pieces_of(data, name)
        if piece.kind is Kind.TABLE
    }


def unread_in(data, name="file"):
    return [piece.unread for piece, _ in pieces_of(data, name) if piece.unread]
