"""What unpacking finds in a file."""

import csv
import io

from dyepack.files.sources import Source
from dyepack.tabular.pieces import Kind, unpack


def pieces_of(data, name="file", to_search=True):
    """Each piece with its text."""
    source = Source.from_bytes(data.encode() if isinstance(data, str) else data, name)
    return [
        (x, b"".join(x.chunks()).decode(errors="replace"))
        for x in unpack(source, to_search=to_search)
    ]


def tables_of(data, name="file"):
    """The rows of each table that is found, header first, by the table's name."""
    found = {}
    for piece, text in pieces_of(data, name, to_search=False):
        if piece.kind is Kind.TABLE:
            name = piece.name if piece.name not in found else f"{piece.name} {len(found)}"
            found[name] = list(csv.reader(io.StringIO(text), "excel-tab"))
    return found


def unread_in(data, name="file"):
    return [piece.unread for piece, _ in pieces_of(data, name) if piece.unread]


def lines_to_search(data):
    return [line for _, text in pieces_of(data) for line in text.splitlines()]
