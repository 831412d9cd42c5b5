"""Delimited text with a column of latitudes and one of longitudes, and Geolife's .plt."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from dyepack.domains.contract import ReadOptions
from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.clocks import read_clock
from dyepack.domains.locations.reading.individuals import with_individuals
from dyepack.domains.locations.reading.trail import (
    BadPosition,
    Trail,
    TrailColumn,
    read_coordinate,
)
from dyepack.domains.locations.sphere import Floats, Ints
from dyepack.errors import InputError
from dyepack.files.text import TextFile
from dyepack.tabular.columns import BLANKS
from dyepack.tabular.formats.csv.delimited import (
    SPACES,
    DelimitedText,
    cell_value,
    open_delimited,
    split_cell,
)
from dyepack.tabular.naming import find_columns
from dyepack.tabular.ordering import find_order
from dyepack.tabular.values import read_number

if TYPE_CHECKING:
    from dyepack.tabular.formats.csv.table import CsvTable

_ABSENT = frozenset(blank.encode() for blank in (*BLANKS, "none"))
_LIKE_DEGREES = re.compile(r"[-−]?\d{1,3}[.,]\d{4,}(?:[eE]\+?0?[012])?")
_SAMPLE_ROWS = 50
_TOWN = 0.2  # degrees
_PLT = re.compile(rb"(?:Geolife trajectory|OziExplorer Track)(?:[^\r\n]*(?:\r\n?|\n)){6}")
_PLT_HEADER = ("latitude", "longitude", "break", "altitude", "days", "date", "time")


def open_trail_table(text: TextFile) -> DelimitedText:
    if preamble := _PLT.match(text.head):
        return DelimitedText(text, b",", _PLT_HEADER, False, preamble.end())
    return open_delimited(text)


def may_name_axes(head: bytes) -> bool:
    """A quick look, which spares most other files the search for a header."""
    return bool(_PLT.match(head) or re.search(rb"lat|(?<![a-z])y(?![a-z])", head.lower()))


def named_axes(delimited: DelimitedText) -> tuple[int, int] | None:
    """The columns of latitude and longitude. X and Y count if they look like one area's degrees."""
    axes = [names.axis_of(name) for name in delimited.header]
    if 0 in axes and 1 in axes:
        return axes.index(0), axes.index(1)
    axes = [names.map_axis_of(name) for name in delimited.header]
    if not (0 in axes and 1 in axes):
        return None
    y, x, found = axes.index(0), axes.index(1), _like_degrees(delimited)
    if y not in found or x not in found or np.abs(found[y]).max() > 90:
        return None
    near = all(len(found[c]) > 2 and np.median(np.abs(np.diff(found[c]))) < _TOWN for c in (y, x))
    return (y, x) if near and max(np.abs(found[c]).min() for c in (y, x)) > 2 else None


def likely_axes(delimited: DelimitedText) -> tuple[int, int] | None:
    """For a leak that lost or changed its header: the first two columns that look like degrees."""
    found = _like_degrees(delimited)
    if len(found) < 2:
        return None
    first, second = islice(found, 2)
    return (first, second) if np.abs(found[first]).max() <= 90 else (second, first)


def _like_degrees(delimited: DelimitedText) -> dict[int, Floats]:
    rows = [row.cells for row in islice(delimited.rows(lenient=True), _SAMPLE_ROWS)]
    found = {}
    for column, cells in enumerate(zip(*rows, strict=True)):
        values = np.array([read_number(c) for c in cells if _LIKE_DEGREES.fullmatch(c)], float)
        filled = sum(cell.lower() not in BLANKS and read_number(cell) != 0 for cell in cells)
        if len(values) > 0.7 * filled and np.abs(values).max() <= 360:
            found[column] = values
    return found


def read_csv(
    delimited: DelimitedText,
    axes: tuple[int, int],
    options: ReadOptions,
    wanted: Callable[[str], bool],
    leak: bool,
) -> Trail:
    """A row without coordinates is left as it is. In a leak, so is a row that cannot be read."""
    from dyepack.tabular.formats.csv.table import read_grid

    table = read_grid(delimited, lenient=leak)
    if not leak and any(table.fixed(column) is not None for column in axes):
        raise InputError(
            f"{table.name}: its coordinates are formulas, which cannot take a mark. "
            "Put values in their place, and take out what they were worked out from."
        )
    read = np.stack([_coordinates(table, c, axis, leak) for axis, c in enumerate(axes)], axis=1)
    rows = np.flatnonzero(~np.isnan(read[:, :, 0]).any(axis=1))
    labels = _labels(table)
    others = {c: label for c, label in enumerate(labels) if c not in axes}
    spans = np.stack([np.stack(table.value_spans(c, rows), axis=1) for c in axes], axis=1)

    def write_value(value: str, like: bytes) -> bytes:
        written = delimited.text.encode(value)
        special = delimited.delimiter + b'"\r\n' + b"\t" * (delimited.delimiter == SPACES)
        plain = not like.startswith(b'"') and not any(byte in special for byte in written)
        quoted = b'"%s"' % written.replace(b'"', b'""')
        return written if plain and (written or delimited.delimiter != SPACES) else quoted

    trail = replace(
        Trail.of_points(
            delimited.text,
            "Geolife .plt" if delimited.header is _PLT_HEADER else "CSV",
            read[rows, :, 0],
            read[rows, :, 1].astype(np.int8),
        ),
        spans=spans,
        decimal_comma=any("," in c for c in table.written(axes[0], rows[:_SAMPLE_ROWS])),
        names=tuple(others.values()),
        columns={label: _column(table, c, rows) for c, label in others.items() if wanted(label)},
        write_value=write_value,
        rows=rows,
        axes=tuple(labels[column] for column in axes),
        table=table,
    )
    if not len(rows):
        return trail
    clock = read_clock(
        [table.column(c).take(rows) for c in others], len(rows), options.order_column
    )
    named = find_columns(table, options.id_column, "id_column") if options.id_column else []
    people = [labels[table.columns.index(column)] for column in named]
    trail = with_individuals(replace(trail, times=clock.readings[0]), people)
    trail = replace(trail, times=clock.times(trail.lines), naming=(*trail.naming, *clock.names))
    if ranked_by := options.order_column or (not leak and clock.in_doubt(trail.lines)):
        lines = np.full(table.rows, -1)
        lines[rows] = trail.lines
        order, columns = find_order(table, ranked_by, lines, ())
        naming = (*trail.naming, *(column.name for column in columns))
        ranks = order.argsort()[rows].astype(float) if options.order_column else None
        trail = replace(trail, ranks=ranks, naming=naming)
    return trail


def read_columns(delimited: DelimitedText) -> Trail:
    """A leaked table that names no coordinates: its cells and times, with every position at 0."""
    from dyepack.tabular.formats.csv.table import read_grid

    table = read_grid(delimited, lenient=True)
    rows, nowhere = np.arange(table.rows), np.zeros((table.rows, 2))
    clock = read_clock(table.columns, table.rows)
    trail = Trail.of_points(delimited.text, "CSV", nowhere, nowhere.astype(np.int8))
    columns = {label: _column(table, c, rows) for c, label in enumerate(_labels(table))}
    return replace(trail, times=clock.times(trail.lines), columns=columns, naming=clock.names)


def _labels(table: "CsvTable") -> list[str]:
    return [n if table.header.index(n) == c else f"{n} {c + 1}" for c, n in enumerate(table.header)]


def _coordinates(table: "CsvTable", column: int, axis: int, leak: bool) -> Floats:
    """For each row, its degrees and their number of decimals; NaN where it has none."""
    cells, codes = table.spellings(column)
    read, e7 = np.full((len(cells), 2), np.nan), names.is_e7(table.header[column])
    for code, cell in enumerate(cells.to_pylist()):
        if (written := split_cell(cell)[1]).lower() not in _ABSENT:
            try:
                read[code] = read_coordinate(written, axis, e7)
            except BadPosition as error:
                if not leak:
                    line = table.line_of(int((codes == code).argmax()))
                    raise InputError(f"{table.name}, line {line}: {error}.") from None
    return read[codes]


def _column(table: "CsvTable", column: int, rows: Ints) -> TrailColumn:
    spelt, codes = table.spellings(column)
    cells, codes = spelt.to_pylist(), codes[rows]
    written = [cell.strip() for cell in cells]
    padding = np.array([len(cell) - len(cell.lstrip()) for cell in cells])
    starts = table.spans(column)[0][rows] + padding[codes]
    spans = np.stack((starts, starts + np.array([*map(len, written)])[codes]), axis=1)
    return TrailColumn(codes, spans, written, cell_value, table.column(column).take(rows))
