"""Read back the trial copy of a table, a table of sequences, or a trail in rows.

Delimited text is read by Arrow, and not by the scanner that wrote it. A format that has no second
reader is read by its own, which still shows what its writer did.
"""

import json
import re
from collections.abc import Buffer, Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dyepack.domains.row_index import arranging_edits, units_of
from dyepack.files.encodings import decode
from dyepack.files.sources import CHUNK_BYTES, Source
from dyepack.files.zips import data_member, is_zip
from dyepack.releases.checking.cells import CellChecker, ColumnPair, as_mask, joined
from dyepack.releases.checking.ids import Content, Place
from dyepack.releases.checking.parts import (
    places_in_packing,
    places_in_parquet_footer,
    places_in_schema,
)
from dyepack.releases.checking.trial import Trial
from dyepack.tabular import labels
from dyepack.tabular.columns import Rows
from dyepack.tabular.formats.arrow import ArrowTable
from dyepack.tabular.formats.arrow_values import as_plain_text
from dyepack.tabular.formats.csv.delimited import SPACES, DelimitedText
from dyepack.tabular.formats.csv.table import CsvTable
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.labels import Labels
from dyepack.tabular.schema import Schema, rows_except
from dyepack.tabular.table import NewValues, Table

_OUTSIDE = "the header, notes or totals"
_ROW_LABELS = "the index that pandas keeps in the file's metadata"


@dataclass(frozen=True)
class TablePlan:
    """What should become of a table in its trial copy."""

    table: Table
    schema: Schema
    cells: Sequence[NewValues]
    order: Rows  # the copy's row i should be the original's row order[i]

    @classmethod
    def of(
        cls, trial: Trial, schema: Schema, cells: Callable[[Table], list[NewValues]]
    ) -> TablePlan:
        """Open the original's table, and work out the cells and order that its copy should have.

        `cells` is a function that gives the marked values for that table.
        """
        table = open_stored_table(trial.source, schema)
        order = trial.arrangement.order
        if order is None:
            order = np.arange(table.rows)
        elif schema.keys and schema.keys.sequences:
            units = units_of(schema, table.columns)
            order = np.argsort(trial.places_of_units(len(order))[units], kind="stable")
        return cls(table, schema, cells(table), order)

    @property
    def id_columns(self) -> dict[int, str]:
        """The columns that get pseudonyms, each with the kind of its ids."""
        keys = self.schema.keys
        return dict(zip(keys.naming, keys.kinds or repeat(""), strict=False)) if keys else {}


@dataclass(frozen=True)
class _Reading:
    """What a reader finds in a file."""

    columns: Sequence[pa.Array]  # of the rows of data
    outside: Labels  # the text of all else: the header, notes and totals
    types: Sequence[str] = ()  # as the file declares them
    more: Sequence[Place] = field(default_factory=list)  # such as categories that no row has


def check_table(trial: Trial, copy: Source, plan: TablePlan) -> Iterator[Place]:
    """Refuse a copy whose cells are not as planned. Then yield the places to search for ids."""
    assert plan.schema.dialect
    if _has_only_its_marks(trial, copy, plan):
        return
    read = _READERS.get(plan.schema.dialect.format, _read_by_own_reader)
    ours, theirs = read(trial.source, copy, plan)
    if (found := len(theirs.columns[0])) != plan.table.rows:
        what = f"there are {found:,} rows, and there should be {plan.table.rows:,}"
        raise trial.wrong_data("the table", what)
    if len(ours.columns) != len(theirs.columns) or len(ours.outside) != len(theirs.outside):
        raise trial.wrong_data(_OUTSIDE, "something is missing or has been added")
    checker, places = CellChecker(trial), []
    checker.check(ColumnPair(lambda _: _OUTSIDE, ours.outside, theirs.outside))
    is_sorted = bool(plan.table.sorted_by) and trial.has_pseudonyms
    planned = {new.column: new for new in plan.cells}
    undo = _rows_by_key(trial, plan, theirs) if is_sorted else np.argsort(plan.order)
    for at, (old, new) in enumerate(zip(ours.columns, theirs.columns, strict=True)):
        is_own = at < len(plan.table.header)
        name = f"column {plan.table.header[at] or at + 1}" if is_own else _ROW_LABELS
        holds_ids = at in plan.id_columns and trial.has_pseudonyms
        if ours.types[at : at + 1] != theirs.types[at : at + 1] and not holds_ids:
            raise trial.wrong_data(name, f"the type {ours.types[at]} has become {theirs.types[at]}")
        new = labels.taken(new, undo) if is_sorted or trial.arrangement.order is not None else new
        if holds_ids or at in planned or not old.equals(new):
            rows, cells = np.arange(len(old)), (old, new)
            if (
                pa.types.is_floating(old.type) and old.type == new.type and not holds_ids
            ):  # Spelling all is slow.
                rows = _rows_to_compare(old, new, planned.get(at))
                cells = labels.taken(old, rows), labels.taken(new, rows)
            pair = _pair(plan.table, name, rows, *cells, planned.get(at))
            checker.check(replace(pair, holds_ids=holds_ids, kind=plan.id_columns.get(at, "")))
        if not holds_ids and not (pa.types.is_temporal(new.type) or pa.types.is_boolean(new.type)):
            places.append((name, new))
    if trial.has_pseudonyms:
        yield Place(_OUTSIDE, theirs.outside, Content.CELLS)
        way_out = "Take that column out, or name it with `id_column` if it holds ids"
        yield from (Place(name, _as_labels(x), Content.CELLS, way_out) for name, x in places)
        yield from theirs.more
        if plan.schema.dialect.format in ("csv", "json"):
            member = data_member(copy) if is_zip(copy) else None
            yield from places_in_packing(copy, [member.filename] if member else ())


def _has_only_its_marks(trial: Trial, copy: Source, plan: TablePlan) -> bool:
    """Check a delimited copy with marks alone by reading only the lines that should differ.

    Return False if that does not settle it, as when a row spans lines or another line differs.
    """
    table, dialect = plan.table, plan.schema.dialect
    if trial.lineup or not (plan.cells and dialect and isinstance(table, CsvTable)):
        return False
    line_end = table.delimited.text.newline[-1]
    ours, edges = _split_lines(table.content, line_end)
    theirs, _ = _split_lines(DelimitedText.of(copy, dialect).text.read(), line_end)
    rows = np.unique(np.concatenate([new.rows for new in plan.cells]))
    lines = np.searchsorted(edges, table.spans(0)[0][rows], "right") - 1
    if len(ours) != len(theirs) or np.delete(as_mask(pc.not_equal(ours, theirs)), lines).any():
        return False
    old, new = (
        _parse(labels.buffers_of(labels.taken(each, lines))[0], table) for each in (ours, theirs)
    )
    if not (old and new and len(old[0]) == len(new[0]) == len(rows)):
        return False
    checker, planned = CellChecker(trial), {cells.column: cells for cells in plan.cells}
    for at, name in enumerate(table.header):
        if at in planned or not old[at].equals(new[at]):
            name = f"column {name or at + 1}"
            checker.check(_pair(table, name, rows, old[at], new[at], planned.get(at)))
    return True


def _pair(
    table: Table, name: str, rows: Rows, old: pa.Array, new: pa.Array, planned: NewValues | None
) -> ColumnPair:
    """Pair a column's `old` and `new` cells in these rows, which include all that are `planned`."""

    def place(at: int) -> str:
        return f"{name}, at {table.place(int(rows[at]))}"

    planned = planned and replace(planned, rows=np.searchsorted(rows, planned.rows))
    return ColumnPair(place, _as_labels(old), _as_labels(new), planned, type=new.type)


def _rows_to_compare(old: pa.Array, new: pa.Array, planned: NewValues | None) -> Rows:
    """Return the rows of a column of floats that are planned, or differ in a bit or a null."""
    ours, theirs = (
        np.frombuffer(x.buffers()[1], f"u{x.type.byte_width}", x.offset + len(x))[x.offset :]
        for x in (old, new)
    )
    known = as_mask(old.is_valid())
    compared = (known & (ours != theirs)) | (known != as_mask(new.is_valid()))
    compared[planned.rows if planned else slice(0)] = True
    return np.flatnonzero(compared)


def _split_lines(content: bytes | bytearray, line_end: int) -> tuple[pa.Array, Rows]:
    """Return the lines of some text, each with its ending, and the offsets between them."""
    data, starts = np.frombuffer(content, np.uint8), range(0, len(content), CHUNK_BYTES)
    ends = [np.flatnonzero(data[at : at + CHUNK_BYTES] == line_end) + at + 1 for at in starts]
    edges = np.concatenate(([0], *ends, [len(data)]))
    return labels.cut_at(content, edges), edges


def _rows_by_key(trial: Trial, plan: TablePlan, copy: _Reading) -> Rows:
    """Return where each row is in a copy that its format sorts by a key, as SQLite may."""
    table, key = plan.table, plan.table.sorted_by
    assert isinstance(table, ArrowTable) and trial.lineup
    edits = arranging_edits(plan.schema, table.columns, trial.lineup, trial.arrangement)
    expected = table.edited(replace(edits, order=None))
    found = zip(*(copy.columns[at].to_pylist() for at in key), strict=True)
    rows = {cells: row for row, cells in enumerate(found)}
    wanted = zip(*(expected.column(at).to_pylist() for at in key), strict=True)
    places = np.array([rows.get(cells, -1) for cells in wanted])
    if (places < 0).any():
        raise trial.wrong_data(table.place(int(places.argmin())), "its primary key has changed")
    return places


def _as_labels(column: pa.Array) -> Labels:
    """Return a column as text. A whole number has all its digits, even as a float."""
    if pa.types.is_float64(column.type) and pc.all(pc.equal(column, pc.trunc(column))).as_py():
        column = _cast(column, pa.int64()) or column
    return Labels(as_plain_text(column))


def _cast(column: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Return the column as the Arrow type `kind`, or None if some value does not fit it."""
    try:
        return column.cast(kind)
    except pa.ArrowInvalid:
        return None


def _read_by_own_reader(_: Source, copy: Source, plan: TablePlan) -> tuple[_Reading, _Reading]:
    """Read the original and the copy with dyepack's own reader, and return both readings."""

    def read(table: Table) -> _Reading:
        if isinstance(table, CsvTable):
            spans = [table.spans(at) for at in range(len(table.header))]
            columns = [_decoded(labels.pieces(table.content, *each)) for each in spans]
            gaps = np.append(0, spans[-1][1]), np.append(spans[0][0], len(table.content))
            return _Reading(columns, _lines_of(labels.pieces(table.content, *gaps).to_pylist()))
        data = pa.Table.from_batches(table.batches())
        return _Reading([x.combine_chunks() for x in data.columns], Labels.of(table.header))

    return read(plan.table), read(open_stored_table(copy, plan.schema))


def _read_delimited(source: Source, copy: Source, plan: TablePlan) -> tuple[_Reading, _Reading]:
    """Read both files with Arrow, unless it cannot find the original's rows, as amid spaces."""
    assert isinstance(plan.table, CsvTable) and plan.schema.dialect
    ours = _read_by_arrow(plan.table.content, plan)
    if ours is None or len(ours.columns[0]) != plan.table.rows:
        return _read_by_own_reader(source, copy, plan)
    theirs = _read_by_arrow(DelimitedText.of(copy, plan.schema.dialect).text.read(), plan)
    return (ours, theirs) if theirs else _read_by_own_reader(source, copy, plan)


def _read_by_arrow(content: bytes | bytearray, plan: TablePlan) -> _Reading | None:
    """Read delimited text with Arrow's CSV reader, or return None if that cannot split it."""
    assert isinstance(plan.table, CsvTable) and plan.schema.dialect
    text, outside = plan.table.delimited, [bytes(content[: plan.table.delimited.body_start])]
    if not (columns := _parse(memoryview(content)[text.body_start :], plan.table)):
        return None
    blank = np.arange(count := len(columns[0]))
    for column in columns:
        blank = blank[Labels(pc.utf8_trim(labels.taken(column, blank), ' \t"')).lengths == 0]
    rows = np.delete(np.arange(count), blank)
    if len(rows) < max((stop for _, stop in plan.schema.dialect.skipped_rows), default=0):
        return None
    columns, others = _split(
        columns, rows[rows_except(len(rows), plan.schema.dialect.skipped_rows)]
    )
    return _Reading(columns, joined([_lines_of(outside), others]))


def _parse(lines: Buffer, like: CsvTable) -> list[pa.Array] | None:
    """Split rows like this table's into columns of strings by Arrow. None if it cannot."""
    from pyarrow import csv

    if (delimiter := like.delimited.delimiter) == SPACES:
        return None
    names = [str(at) for at in range(len(like.header))]
    # A small block stays in the cache, but must hold the longest row, and many cells of a column.
    longest = int((like.spans(-1)[1] - like.spans(0)[0]).max(initial=0))
    block = min(max(CHUNK_BYTES // 2, 4 * longest, len(names) << 12), 1 << 30)
    try:
        data = csv.read_csv(
            pa.BufferReader(pa.py_buffer(lines)),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
            csv.ParseOptions(delimiter=delimiter.decode(), newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_binary())),
        ).columns
    except pa.ArrowInvalid:  # There are rows of other widths, which only the scanner can place.
        return None
    return [_decoded(data.pop(0).combine_chunks()) for _ in names]


def _split(columns: list[pa.Array], rows: Rows) -> tuple[list[pa.Array], Labels]:
    """Return the columns with only these rows, and the cells of the other rows."""
    others = np.delete(np.arange(len(columns[0])), rows)
    outside = joined(_as_labels(labels.taken(x, others)) for x in columns if len(others))
    return [labels.taken(x, rows) for x in columns] if len(others) else columns, outside


def _decoded(cells: pa.Array) -> pa.Array:
    """Return an array of bytes as strings, also where they are not valid UTF-8."""
    if labels.buffers_of(cells)[0].max(initial=0) < 0x80:
        return cells.view(pa.large_string())
    if (texts := _cast(cells, pa.large_string())) is not None:
        return texts
    found, codes = labels.distinct(cells)
    return Labels.of(map(decode, found.to_pylist())).take(codes).array


def _lines_of(pieces: Sequence[bytes]) -> Labels:
    """Split pieces of a file into lines, and return those that hold more than delimiters."""
    lines = (line for piece in pieces if piece.strip() for line in piece.splitlines())
    return Labels.of(decode(line) for line in lines if line.strip(b' \t",;|'))


def _read_parquet(source: Source, copy: Source, plan: TablePlan) -> tuple[_Reading, _Reading]:
    """Read the original Parquet file and its copy, and return both readings."""
    ours, theirs = (_read_parquet_file(file, plan) for file in (source, copy))
    return ours, replace(theirs, more=[*theirs.more, *places_in_parquet_footer(copy)])


def _read_parquet_file(source: Source, plan: TablePlan) -> _Reading:
    """Read what other programs would: pandas' index, Parquet's own types and far dates."""
    import pyarrow.parquet as pq

    assert plan.schema.dialect
    with source.open() as stream:
        # Arrow reads INT96 in nanoseconds unless told otherwise, and those end in 2262.
        file = pq.ParquetFile(pa.py_buffer(stream.read()), coerce_int96_timestamp_unit="us")
    data = file.read(use_threads=False)
    names, columns = data.column_names, [column.combine_chunks() for column in data.columns]
    declared = {x.path: x.converted_type for x in map(file.schema.column, range(len(file.schema)))}
    types = [_type_name(x.type, declared.get(x.name)) for x in data.schema]
    if (index := _range_index(data, len(plan.table.header))) is not None:
        columns, types = [*columns, index], [*types, str(index.type)]
    more = _categories(names, columns)
    columns, outside = _split(columns, rows_except(data.num_rows, plan.schema.dialect.skipped_rows))
    return _Reading(columns, outside, types, more)


def _read_arrow(source: Source, copy: Source, plan: TablePlan) -> tuple[_Reading, _Reading]:
    """Read the original Arrow file and its copy, with their types, categories and metadata."""

    def read(table: Table) -> _Reading:
        assert isinstance(table, ArrowTable) and plan.schema.dialect
        data, skipped = table.data, plan.schema.dialect.skipped_rows
        columns = [column.combine_chunks() for column in data.columns]
        more = [*_categories(table.header, columns), *places_in_schema(data.schema)]
        more.append(Place("the name of a column", table.header, way_out="Rename the column"))
        types = [_type_name(kind, None) for kind in data.schema.types]
        return _Reading(*_split(columns, rows_except(data.num_rows, skipped)), types, more)

    return read(plan.table), read(open_stored_table(copy, plan.schema))


def _categories(names: Sequence[str], columns: Sequence[pa.Array]) -> list[Place]:
    """Return each dictionary as a place to search, since it may list ids that no row has."""
    return [
        Place(f"the categories of {name}", _as_labels(column.dictionary), Content.CELLS)
        for name, column in zip(names, columns, strict=False)
        if pa.types.is_dictionary(column.type)
    ]


def _type_name(kind: pa.DataType, declared: str | None) -> str:
    """Name a column's type. Arrow reads an INTERVAL as bytes, and may widen a dictionary."""
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    # Writers differ in what they call the items of a list or a map.
    name = re.sub(r"large_|(?<=list<)[^:]+: | \('[^']*'\)", "", str(plain))
    return "INTERVAL" if declared == "INTERVAL" else name


def _range_index(data: pa.Table, width: int) -> pa.Array | None:
    """Return the labels that pandas gives the rows from metadata alone.

    They count if they have a name, or are among the `width` columns that were registered.
    """
    try:
        (index,) = json.loads((data.schema.metadata or {})[b"pandas"])["index_columns"]
        rows = range(index["start"], index["stop"], index["step"])
        if (index["name"] is None and width == data.num_columns) or len(rows) != data.num_rows:
            return None
    except LookupError, TypeError, ValueError:
        return None
    numbers = pa.py_buffer(np.arange(rows.start, rows.stop, rows.step, dtype=np.int64))
    return pa.Array.from_buffers(pa.int64(), len(rows), [None, numbers])


_READERS = {"csv": _read_delimited, "parquet": _read_parquet, "ipc": _read_arrow}
