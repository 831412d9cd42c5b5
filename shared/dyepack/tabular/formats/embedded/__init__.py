"""Formats in which tables lie among other things, such as notebooks, pickles and PDF documents.

They are read only as leaks. Each module has `parts(source)`, which yields what it finds. None of
them loads Arrow, and nothing that a file holds is ever run.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from dyepack.files.archives import UnreadFile
from dyepack.files.sources import Source, read_chunks, require_held
from dyepack.tabular.schema import numbered_header

MOST_BYTES = 256 << 20  # of one table's text


class FoundTable(NamedTuple):
    """A table inside a file, as text."""

    name: str  # of the part that holds it, such as "cell 3"
    header: Sequence[str] | None
    rows: Iterable[Sequence[str]]

    def tab_separated(self) -> tuple[bytes, bool]:
        """Return the header and the rows as lines, and whether all of them fit in MOST_BYTES."""
        is_whole = True
        writer = csv.writer(text := io.StringIO(), "excel-tab", lineterminator="\n")
        if sum(map(len, self.header or ())) > MOST_BYTES:
            raise OverflowError
        writer.writerows([self.header] if self.header else [])
        for row in self.rows:
            if not text.tell():
                writer.writerow(numbered_header(len(row)))
            if text.tell() + sum(map(len, row)) > MOST_BYTES:
                is_whole = False
                break
            writer.writerow(row)
        return text.getvalue().replace("\0", "").encode(errors="replace"), is_whole


class FoundText(NamedTuple):
    """The words of a binary file, or of a part of it."""

    name: str
    text: str


# A Source is a file inside the file, such as a picture in a notebook, under its own short name.
type Part = FoundTable | FoundText | Source | UnreadFile


def read_all(source: Source) -> bytes:
    """Return a file's bytes, or refuse it if they are more than may be held in memory."""
    data = io.BytesIO()
    for chunk in read_chunks(source):
        require_held(data.tell() + len(chunk), source)
        if data.tell() > 2 * MOST_BYTES:  # What is parsed from them takes as much again.
            raise OverflowError
        data.write(chunk)
    return data.getvalue()


def stacked(tables: Iterable[FoundTable]) -> Iterator[FoundTable]:
    """Join the tables that have the same header, as a frame's head and its tail do.

    Rows that an earlier table had are left out, so a frame that is printed twice counts once.
    """
    joined: dict[object, tuple[FoundTable, list[Sequence[str]], set[tuple[str, ...]]]] = {}
    for number, table in enumerate(tables):
        key = tuple(table.header) if table.header else number
        _, rows, seen = joined.setdefault(key, (table, [], set()))
        new = [row for row in table.rows if tuple(row) not in seen]
        seen.update(map(tuple, new))
        rows += new
    return (first._replace(rows=rows) for first, rows, _ in joined.values() if rows)
