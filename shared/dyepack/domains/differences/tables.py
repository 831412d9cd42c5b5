"""The differences between a table and a copy that has its rows in the same order."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Difference
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.files.text import TextFile, open_text
from dyepack.tabular.formats.csv.delimited import DelimitedText, open_delimited
from dyepack.tabular.formats.csv.scanning import find_cells
from dyepack.tabular.formats.csv.table import CsvTable, unequal_rows


def between_tables(
    source: Source,
    copy: Iterable[bytes],
    whose: int | None,
    table_of: Callable[[TextFile], DelimitedText] = open_delimited,
) -> Iterator[Difference]:
    """`whose` is the column that names each row, if one does."""
    text = open_text(source)
    other = open_text(replace(Source.from_bytes(b"".join(copy)), limits=NO_LIMITS))
    delimited = table_of(text)
    ours = _every_row(delimited, text)
    if text.sheet and other.sheet:
        rows = np.searchsorted(text.sheet.starts, ours.spans(0)[0], "right") - 1
        ids = dict(zip(rows.tolist(), _ids(ours, whose, np.arange(ours.rows)), strict=True))
        return text.sheet.differences(other.sheet, ids)
    return _between(ours, _every_row(delimited, other), whose)


def _every_row(delimited: DelimitedText, text: TextFile) -> CsvTable:
    """Those that are taken for totals today may have marks from an earlier version."""
    content = bytearray().join(text.chunks())
    return CsvTable(delimited, content, find_cells(delimited, content, lenient=True))


def _between(ours: CsvTable, theirs: CsvTable, whose: int | None) -> Iterator[Difference]:
    ends = np.flatnonzero(np.frombuffer(ours.content, np.uint8) == ours.delimited.text.newline[-1])
    lines, found = np.searchsorted(ends, ours.spans(0)[0]) + 1, []
    for column in range(len(ours.header)):
        rows = unequal_rows(ours, theirs, column)
        values = ours.written(column, rows), theirs.written(column, rows)
        cells = zip(lines[rows].tolist(), _ids(ours, whose, rows), *values, strict=True)
        found += [(line, column, id, was, now) for line, id, was, now in cells if was != now]
    for line, column, id, was, now in sorted(found):
        name = ours.header[column] if ours.has_header else f"column {column + 1}"
        yield Difference(f"line {line}", id, name, was, now)


def _ids(table: CsvTable, whose: int | None, rows: np.ndarray) -> list[str]:
    return [""] * len(rows) if whose is None else table.written(whose, rows)
