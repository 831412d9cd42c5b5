"""A trail's individuals under other ids, and in another order. This module loads no JIT."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Arrangement, Lineup, ReadOptions
from dyepack.domains.locations.reading.csv_trails import open_trail_table
from dyepack.domains.locations.reading.names import is_person, is_tag, is_trip, plain
from dyepack.domains.locations.reading.parsing import open_with_long_lines, read_trail
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import Ints
from dyepack.files.edits import Edit, apply_edits
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.files.text import open_text
from dyepack.tabular.columns import Column, Rows, groups_of, spread
from dyepack.tabular.identity import IdColumns
from dyepack.tabular.keys import KeyColumns
from dyepack.tabular.table import Edits, Table

_SAMPLE = 200
_MOST_SOUGHT = 2000  # ids, in text that is no cell
# An id that is unlike a word or a number, which could stand in a file for another reason.
_DISTINCT = re.compile(r"(?=.*[A-Z\d])(?=.*[^\d.+-])[\w .:-]{4,}", re.ASCII)


class _PointTable(Table):
    """The values that the positions of XML or JSON have, as a table with a row for each."""

    has_header = True

    def __init__(self, trail: Trail) -> None:
        super().__init__()
        self._trail, self.name, self.format = trail, trail.text.name, trail.format
        self.header, self.rows = list(trail.columns), len(trail.degrees)

    def read_column(self, index: int) -> Column:
        return replace(self._trail.columns[self.header[index]].cells, name=self.header[index])

    def written(self, column: int, rows: Rows) -> list[str]:
        cells = self._trail.columns[self.header[column]]
        return [cells.values[code] for code in cells.codes[rows].tolist()]

    def write(self, changes: Edits) -> Iterator[bytes]:
        trail, edits = self._trail, []
        for cells in changes.cells:
            column = trail.columns[self.header[cells.column]]
            for row, value in zip(cells.rows.tolist(), cells.values, strict=True):
                written = trail.write_value(value, column.written[column.codes[row]])
                edits.append(Edit(int(column.spans[row, 0]), int(column.spans[row, 1]), written))
        return trail.text.pack(apply_edits(trail.text.chunks(), sorted(edits)))


def key_columns_of(trail: Trail) -> tuple[KeyColumns, Ints | None]:
    """Who is in a trail that names them, and the unit of each position if units can be moved."""
    table = trail.table or _PointTable(trail)
    columns = table.columns
    people = [c for c in columns if c.name in trail.whose]
    ids = [
        c for c in columns if c in people or any(f(c.name) for f in (is_person, is_tag, is_trip))
    ]
    key_columns = KeyColumns.of(columns, IdColumns(people, [], ids), sequences=True)
    if key_columns.naming:
        own = columns[key_columns.naming[0]]
        again = [i for i, c in enumerate(columns) if i not in key_columns.naming and _says(c, own)]
        key_columns = replace(key_columns, naming=[*key_columns.naming, *again])
    return key_columns, key_columns.units(columns)[trail.rows] if trail.table else None


def lineup_of(source: Source, key_columns: KeyColumns, in_rows: bool) -> Lineup:
    """Only the individuals of a table can be reordered. Any other file is one unit."""
    table = _table(source, in_rows)
    columns = table.columns
    lineup = key_columns.lineup(table, columns)
    tags = [
        columns[at].name
        for at in key_columns.ids
        if at not in key_columns.naming
        and key_columns.naming
        and _tells(columns[at], columns[key_columns.naming[0]])
    ]
    telltales = tuple(dict.fromkeys((*lineup.telltales, *tags)))
    lineup = replace(lineup, ordered_by=lineup.ordered_by or "time", telltales=telltales)
    return (
        lineup if in_rows else replace(lineup, person=np.full(1, -1), identity=lineup.identity[:1])
    )


def arranged(
    marked: Iterable[bytes],
    key_columns: KeyColumns,
    in_rows: bool,
    lineup: Lineup,
    arrangement: Arrangement,
) -> Iterator[bytes]:
    """A copy that has its marks already. They change no id and no number of rows."""
    table = _table(_held(marked), in_rows)
    arrangement = arrangement if in_rows else replace(arrangement, order=None)
    copy = table.write(key_columns.changes(table.columns, lineup, arrangement))
    is_sheet = in_rows and not table.is_text  # It has replaced the ids beyond its grid itself.
    if arrangement.ids is None or is_sheet or len(lineup.ids) > _MOST_SOUGHT:
        return copy
    pairs = zip(lineup.ids, arrangement.ids, strict=True)
    new = {old: id for old, id in pairs if _DISTINCT.fullmatch(old) and old not in table.header}
    return _renamed(_held(copy), new) if new else copy


def _renamed(source: Source, new: Mapping[str, str]) -> Iterator[bytes]:
    """Titles, comments and descriptions name individuals too. Tags and keys are left alone."""
    text, ids = open_with_long_lines(source), sorted(new, key=len, reverse=True)
    sought = rf"(?<![\w.<-])(?<!</)(?:{'|'.join(map(re.escape, ids))})(?![\w-]|\.\w|\"\s*:)"
    content = re.sub(sought.encode(), lambda found: new[found[0].decode()].encode(), text.read())
    return text.pack([content])


def _held(pieces: Iterable[bytes]) -> Source:
    return replace(Source.from_bytes(b"".join(pieces)), limits=NO_LIMITS)


def _table(source: Source, in_rows: bool) -> Table:
    from dyepack.tabular.formats.csv.table import read_grid

    if in_rows:
        return read_grid(open_trail_table(open_text(source)))
    return _PointTable(read_trail(source, ReadOptions()))


def _says(column: Column, own: Column) -> bool:
    """Whether it gives the row's id again, perhaps with other punctuation."""
    rows = spread(len(own.codes), _SAMPLE)
    texts: Sequence[list[str]] = [c.texts.at(c.codes[rows]) for c in (column, own)]
    alike = [
        bool(ours) and plain(ours) == plain(theirs) for theirs, ours in zip(*texts, strict=True)
    ]
    return len(column.labels) == len(own.labels) and np.mean(alike).item() > 0.9


def _tells(column: Column, own: Column) -> bool:
    """Whether each of its values belongs to one individual, as a collar's number does."""
    pairs = groups_of((column.codes, own.codes), len(own.codes)).max() + 1
    return bool(1 < len(column.labels) == pairs)
