"""Give a trail's individuals pseudonyms, and a recipient's own order. This module loads no JIT."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dyepack.domains.contract import Arrangement, ReadOptions, RowIndex
from dyepack.domains.locations.reading.names import is_person, is_tag, is_trip, plain
from dyepack.domains.locations.reading.parsing import read_trail
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import Ints
from dyepack.domains.row_index import arranging_edits, lineup_of, units_of
from dyepack.files.edits import Edit, apply_edits
from dyepack.files.sources import NO_LIMITS, Source
from dyepack.files.text import TextFile
from dyepack.tabular.columns import Column, Rows, groups_of, spread
from dyepack.tabular.formats.csv.delimited import DelimitedText
from dyepack.tabular.formats.documents import open_with_long_lines
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.identity import IdColumns
from dyepack.tabular.keys import find_keys, schema_of
from dyepack.tabular.schema import Schema
from dyepack.tabular.table import Edits, Table

_SAMPLE = 200
_MOST_SOUGHT = 2000  # ids, in text that is no cell
# An id that is unlike a word or a number, which could stand in a file for another reason.
_DISTINCTIVE = re.compile(r"(?=.*[A-Z\d])(?=.*[^\d.+-])[\w .:-]{4,}", re.ASCII)


class _PointTable(Table):
    """The values that the positions of XML or JSON have, as a table with a row for each."""

    def __init__(self, trail: Trail) -> None:
        super().__init__(trail.text.name, trail.format, list(trail.columns), True)
        self._trail = trail

    @property
    def rows(self) -> int:
        return len(self._trail.degrees)

    def read_column(self, index: int) -> Column:
        return replace(self._trail.columns[self.header[index]].cells, name=self.header[index])

    def written(self, column: int, rows: Rows) -> list[str]:
        """Return a column's values at `rows`, as text."""
        cells = self._trail.columns[self.header[column]]
        return [cells.values[code] for code in cells.codes[rows].tolist()]

    def write(self, edits: Edits) -> Iterator[bytes]:
        """Yield the XML or JSON file's bytes, with the cells in `edits` replaced."""
        trail, spans = self._trail, []
        assert isinstance(trail.text, TextFile)
        for cells in edits.cells:
            column = trail.columns[self.header[cells.column]]
            for row, value in zip(cells.rows.tolist(), cells.values, strict=True):
                written = trail.write_value(value, column.written[column.codes[row]])
                spans.append(Edit(int(column.spans[row, 0]), int(column.spans[row, 1]), written))
        return trail.text.pack(apply_edits(trail.text.chunks(), sorted(spans)))


def trail_schema(trail: Trail) -> tuple[Schema, Ints | None]:
    """Return a trail's schema, and each position's group of rows for shuffling.

    A group is one individual's rows, which stay together. The groups are None unless the trail is a
    table that names its individuals.
    """
    if not trail.whose:
        return schema_of(trail.table, None) if trail.table else Schema(None, (), None), None
    table = trail.table or _PointTable(trail)
    columns = table.columns
    people = [c for c in columns if c.name in trail.whose]
    ids = [
        c for c in columns if c in people or any(f(c.name) for f in (is_person, is_tag, is_trip))
    ]
    own = max(people, key=lambda column: len(column.labels), default=None)
    again = [c for c in columns if own and (c.name in trail.also_replaced or _repeats_id(c, own))]
    kinds = {column: "" for column in again if column not in people}
    keys = find_keys(columns, IdColumns(people, [], ids, again, kinds), sequences=True)
    schema = schema_of(table, keys)
    return schema, units_of(schema, columns)[trail.rows] if trail.table else None


def trail_lineup(source: Source, schema: Schema) -> RowIndex:
    """Return the RowIndex from which a copy renames and shuffles a trail's individuals.

    Only a table's can be shuffled. Any other file is listed as one piece.
    """
    keys = schema.keys
    assert keys is not None
    table = _open_table(source, schema)
    columns = table.columns
    lineup = lineup_of(table, schema, columns)
    others = [columns[at] for at in keys.ids if keys.naming and at not in keys.naming]
    tags = [column.name for column in others if _belongs_to_one(column, columns[keys.naming[0]])]
    telltales = tuple(dict.fromkeys((*lineup.telltales, *tags)))
    lineup = replace(lineup, ordered_by=lineup.ordered_by or "time", telltales=telltales)
    if schema.dialect:
        return lineup
    return replace(lineup, person=np.full(1, -1), identity=lineup.identity[:1])


def arranged(
    marked: Iterable[bytes], schema: Schema, lineup: RowIndex, arrangement: Arrangement
) -> Iterator[bytes]:
    """Yield the bytes of a `marked` copy with the pseudonyms and order of `arrangement`.

    `lineup` lists the original's individuals.
    """
    table = _open_table(_as_source(marked), schema)
    arrangement = arrangement if schema.dialect else replace(arrangement, order=None)
    copy = table.write(arranging_edits(schema, table.columns, lineup, arrangement))
    # A binary format has replaced the ids outside its table itself.
    is_binary = schema.dialect and not table.is_text
    if arrangement.ids is None or is_binary or len(lineup.ids) > _MOST_SOUGHT:
        return copy
    pairs = zip(lineup.ids, arrangement.ids, strict=True)
    new = {old: id for old, id in pairs if _DISTINCTIVE.fullmatch(old) and old not in table.header}
    text = stored_text(_as_source(copy), schema) if new else None
    return _replace_ids_in_text(text, new) if text else copy


def stored_text(source: Source, schema: Schema) -> TextFile | None:
    """Open a registered trail as text, or return None if it is in a binary format."""
    if schema.dialect is None:
        return open_with_long_lines(source)
    return DelimitedText.of(source, schema.dialect).text if schema.dialect.format == "csv" else None


def _replace_ids_in_text(text: TextFile, new: Mapping[str, str]) -> Iterator[bytes]:
    """Yield a file's bytes with each id in `new` replaced, in titles and comments too.

    Tags and keys are left alone.
    """
    ids = sorted(new, key=len, reverse=True)
    sought = rf"(?<![\w.<-])(?<!</)(?:{'|'.join(map(re.escape, ids))})(?![\w-]|\.\w|\"\s*:)"
    content = re.sub(sought.encode(), lambda found: new[found[0].decode()].encode(), text.read())
    return text.pack([content])


def _as_source(pieces: Iterable[bytes]) -> Source:
    """Join the pieces of a copy into a source that can be read again, with no limit on its size."""
    return replace(Source.from_bytes(b"".join(pieces)), limits=NO_LIMITS)


def _open_table(source: Source, schema: Schema) -> Table:
    """Open a registered trail as a table: its own, or one made of its positions' values."""
    if schema.dialect:
        return open_stored_table(source, schema)
    return _PointTable(read_trail(source, ReadOptions()))


def _repeats_id(column: Column, own: Column) -> bool:
    """Tell whether `column` repeats the id in the column `own`, perhaps with other punctuation."""
    rows = spread(len(own.codes), _SAMPLE)
    texts: Sequence[list[str]] = [c.texts.at(c.codes[rows]) for c in (column, own)]
    alike = [
        bool(ours) and plain(ours) == plain(theirs) for theirs, ours in zip(*texts, strict=True)
    ]
    return len(column.labels) == len(own.labels) and np.mean(alike).item() > 0.9


def _belongs_to_one(column: Column, own: Column) -> bool:
    """Tell whether each value of `column` goes with one id in `own`, as a collar's number does."""
    pairs = groups_of((column.codes, own.codes), len(own.codes)).max() + 1
    return bool(1 < len(column.labels) == pairs)
