"""Read a trail from a table with columns of latitude and longitude, or from Geolife's .plt."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, cast

import numpy as np

from dyepack.domains.contract import ReadOptions
from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.clocks import read_clock
from dyepack.domains.locations.reading.individuals import with_individuals
from dyepack.domains.locations.reading.table_cells import TableCells
from dyepack.domains.locations.reading.trail import (
    BadPosition,
    Trail,
    TrailColumn,
    read_coordinate,
)
from dyepack.domains.locations.sphere import Floats, Ints
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.text import TextFile, open_text
from dyepack.tabular.columns import BLANKS
from dyepack.tabular.formats.csv.delimited import (
    SPACES,
    DelimitedText,
    cell_value,
    split_cell,
)
from dyepack.tabular.formats.csv.guessing import open_delimited
from dyepack.tabular.formats.registry import is_text, peek_table, require_rows
from dyepack.tabular.naming import find_columns
from dyepack.tabular.ordering import find_order
from dyepack.tabular.table import Table
from dyepack.tabular.values import read_number

if TYPE_CHECKING:
    from dyepack.tabular.formats.csv.table import CsvTable

_ABSENT = frozenset(blank.encode() for blank in (*BLANKS, "none"))
_LIKE_DEGREES = re.compile(r"[-−]?\d{1,3}[.,]\d{4,}(?:[eE]\+?0?[012])?")
_SAMPLE_ROWS = 50
_TOWN = 0.2  # degrees
_PLT = re.compile(rb"(?:Geolife trajectory|OziExplorer Track)(?:[^\r\n]*(?:\r\n?|\n)){6}")
_PLT_HEADER = ("latitude", "longitude", "break", "altitude", "days", "date", "time")


def peek_trail_table(source: Source, *, leak: bool = False) -> Table:
    """Return the table of a file that may be a trail. A leak's ragged rows are left out."""
    from dyepack.tabular.formats.csv.table import CsvTable

    if not is_text(source):
        return peek_table(source)
    if preamble := _PLT.match((text := open_text(source)).head):
        return CsvTable(DelimitedText(text, b",", _PLT_HEADER, False, preamble.end()), lenient=leak)
    return CsvTable(open_delimited(text), lenient=leak)


def may_name_axes(head: bytes) -> bool:
    """Tell quickly whether a text may name coordinates, to spare others the search for a header."""
    return bool(_PLT.match(head) or re.search(rb"lat|(?<![a-z])y(?![a-z])", head.lower()))


def named_axes(table: Table) -> tuple[int, int] | None:
    """Return the indexes of the columns named as latitude and longitude, or None.

    Y and X count if their values look like degrees.
    """
    axes = [names.axis_of(name) for name in table.header]
    if 0 in axes and 1 in axes:
        return axes.index(0), axes.index(1)
    axes = [names.map_axis_of(name) for name in table.header]
    if not (0 in axes and 1 in axes):
        return None
    y, x, found = axes.index(0), axes.index(1), _like_degrees(table)
    if y not in found or x not in found or np.abs(found[y]).max() > 90:
        return None
    near = all(len(found[c]) > 2 and np.median(np.abs(np.diff(found[c]))) < _TOWN for c in (y, x))
    return (y, x) if near and max(np.abs(found[c]).min() for c in (y, x)) > 2 else None


def likely_axes(table: Table) -> tuple[int, int] | None:
    """Guess the indexes of latitude and longitude in a leak with no header, or return None.

    They are the first two columns that look like degrees.
    """
    found = _like_degrees(table)
    if len(found) < 2:
        return None
    first, second = islice(found, 2)
    return (first, second) if np.abs(found[first]).max() <= 90 else (second, first)


def _like_degrees(table: Table) -> dict[int, Floats]:
    """Return the first numbers of each column that looks like decimal degrees, by its index."""
    rows = table.first_rows(_SAMPLE_ROWS)
    found = {}
    for column, cells in enumerate(zip(*rows, strict=True)):
        values = np.array([read_number(c) for c in cells if _LIKE_DEGREES.fullmatch(c)], float)
        filled = sum(cell.lower() not in BLANKS and read_number(cell) != 0 for cell in cells)
        if len(values) > 0.7 * filled and np.abs(values).max() <= 360:
            found[column] = values
    return found


def read_csv(
    table: Table,
    axes: tuple[int, int],
    options: ReadOptions,
    wanted: Callable[[str], bool],
    leak: bool,
) -> Trail:
    """Read a table as a trail. `axes` are the columns of latitude and longitude.

    `wanted` picks, by name, the other columns to keep. Rows with no coordinates are skipped, and so
    are unreadable rows if the file is a `leak`.
    """
    require_rows(table)
    if not leak and any(table.fixed(column) is not None for column in axes):
        raise InputError(
            f"{table.name}: its coordinates are formulas, which cannot take a mark. "
            "Put values in their place, and take out what they were worked out from."
        )
    cells, text, format = _cells_of(table)
    found = [_coordinates(table, cells, c, axis, leak) for axis, c in enumerate(axes)]
    read, spans = (np.stack(parts, axis=1) for parts in zip(*found, strict=True))
    rows = np.flatnonzero(~np.isnan(read[:, :, 0]).any(axis=1))
    labels = _labels(table)
    others = {c: label for c, label in enumerate(labels) if c not in axes}
    trail = replace(
        Trail.of_points(text, format, read[rows, :, 0], read[rows, :, 1].astype(np.int8)),
        spans=spans[rows],
        decimal_comma=any("," in c for c in table.written(axes[0], rows[:_SAMPLE_ROWS])),
        names=tuple(others.values()),
        columns={
            label: _column(table, cells, c, rows) for c, label in others.items() if wanted(label)
        },
        write_value=partial(_write_value, cells),
        rows=rows,
        axes=tuple(labels[column] for column in axes),
        table=table,
    )
    return _with_people_and_times(trail, table, axes, options, leak) if len(rows) else trail


def _with_people_and_times(
    trail: Trail, table: Table, axes: tuple[int, int], options: ReadOptions, leak: bool
) -> Trail:
    """Return the trail with each position's individual and time, and any order that is stated.

    `axes` are the columns of latitude and longitude. Unless it is a `leak`, dates of doubtful order
    go to `find_order`, which may refuse them.
    """
    rows, labels = trail.rows, _labels(table)
    assert rows is not None
    others = [table.column(at).take(rows) for at in range(len(labels)) if at not in axes]
    clock = read_clock(others, len(rows), options.order_column)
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


def read_columns(table: Table) -> Trail:
    """Read a leaked table that names no coordinates as a trail with every position at 0, 0."""
    cells, text, format = _cells_of(require_rows(table))
    rows, nowhere = np.arange(table.rows), np.zeros((table.rows, 2))
    clock = read_clock(table.columns, table.rows)
    trail = Trail.of_points(text, format, nowhere, nowhere.astype(np.int8))
    columns = {label: _column(table, cells, c, rows) for c, label in enumerate(_labels(table))}
    return replace(trail, times=clock.times(trail.lines), columns=columns, naming=clock.names)


def _cells_of(table: Table) -> tuple[CsvTable | TableCells, TextFile | TableCells, str]:
    """Return three things: what locates a table's cells, what holds their bytes, and its format.

    For text the first two are the CsvTable and its file. For a binary table both are one
    TableCells.
    """
    if not table.is_text:
        return (cells := TableCells(table)), cells, table.format
    csv = cast("CsvTable", table)
    return csv, csv.delimited.text, "Geolife .plt" if csv.header is _PLT_HEADER else "CSV"


def _write_value(cells: CsvTable | TableCells, value: str, like: bytes) -> bytes:
    """Spell a value as a cell, in quotes if it needs them or if the cell `like` has them."""
    if isinstance(cells, TableCells):
        written, delimiter = value.encode(errors="replace"), b"\t"
    else:
        written, delimiter = cells.delimited.text.encode(value), cells.delimited.delimiter
    special = delimiter + b'"\r\n' + b"\t" * (delimiter == SPACES)
    is_plain = not like.startswith(b'"') and not any(byte in special for byte in written)
    quoted = b'"%s"' % written.replace(b'"', b'""')
    return written if is_plain and (written or delimiter != SPACES) else quoted


def _labels(table: Table) -> list[str]:
    """Return the columns' names, with its position added to a name that is taken."""
    return [n if table.header.index(n) == c else f"{n} {c + 1}" for c, n in enumerate(table.header)]


def _coordinates(
    table: Table, cells: CsvTable | TableCells, column: int, axis: int, leak: bool
) -> tuple[Floats, Ints]:
    """Parse one `column` as latitudes (`axis` 0) or longitudes (1), and locate its numbers.

    Return each row's degrees and count of decimals, or NaN, and each number's start and stop. A bad
    cell is an error unless the file is a `leak`.
    """
    distinct, codes = cells.spellings(column)
    read, e7 = np.full((len(distinct), 2), np.nan), names.is_e7(table.header[column])
    inside = []
    for code, (before, written, _) in enumerate(map(split_cell, distinct.to_pylist())):
        inside.append((len(before), len(before) + len(written)))
        if written.lower() not in _ABSENT:
            try:
                read[code] = read_coordinate(written, axis, e7)
            except BadPosition as error:
                if not leak:
                    place = table.place(int((codes == code).argmax()))
                    raise InputError(f"{table.name}, {place}: {error}.") from None
    return read[codes], cells.spans(column)[0][:, None] + np.array(inside)[codes]


def _column(table: Table, cells: CsvTable | TableCells, column: int, rows: Ints) -> TrailColumn:
    """Return these rows of a column, with the span of each cell inside its padding."""
    distinct, codes = cells.spellings(column)
    padded, codes = distinct.to_pylist(), codes[rows]
    written = [cell.strip() for cell in padded]
    padding = np.array([len(cell) - len(cell.lstrip()) for cell in padded])
    starts = cells.spans(column)[0][rows] + padding[codes]
    spans = np.stack((starts, starts + np.array([*map(len, written)])[codes]), axis=1)
    return TrailColumn(codes, spans, written, cell_value, table.column(column).take(rows))
