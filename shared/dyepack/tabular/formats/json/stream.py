"""Large JSON lines, with one record on each line."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import json

from dyepack.errors import InputError
from dyepack.files.encodings import Encoding
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from dyepack.tabular import labels
from dyepack.tabular.columns import Rows
from dyepack.tabular.formats.csv.scanning import trimmed
from dyepack.tabular.formats.json.table import JsonTable
from dyepack.tabular.formats.streams import TextStream, bytes_of
from dyepack.tabular.schema import StreamDialect
from dyepack.tabular.table import Table

_LINE = re.compile(r"\bline ([\d,]*\d)")


class JsonStream(TextStream):
    """The columns are those of the first records, unless they were stored."""

    def __init__(self, source: Source, stored: StreamDialect | None, lenient: bool) -> None:
        """With `lenient`, a line that is no whole object is left out."""
        super().__init__(source, stored)
        self._head, self._lenient = b"", lenient
        if stored:
            options = stored.dialect.options
            encoding = Encoding(options["codec"], bytes.fromhex(options["bom"]))
            self._text, self.dialect = open_text(source, encoding), stored.dialect
        else:
            self._text = open_text(source)
            lines = b"".join(islice(self._text.blocks(), 1)).splitlines(keepends=True)
            content = [line for line in lines if line.rstrip().endswith(b"}")]
            top = self._as_excerpt(b"".join(self._text.encoding.from_content(content)), None)
            self.dialect = JsonTable(top, None).dialect(())
        self.format = ", ".join(filter(None, ("JSON lines", self._text.description)))

    def with_columns_of(self, records: pa.Table) -> None:
        self.dialect = JsonTable(replace(self.excerpt(records), dialect=None), None).dialect(())

    def table(self, records: pa.Table) -> Table:
        table = JsonTable(self.excerpt(records), self.dialect)
        table.stored_columns = self._stored.columns if self._stored else ()
        return table

    def cells(self, records: pa.Table, columns: Sequence[int]) -> list[pa.Array]:
        if (found := self._read_by_arrow(records, columns)) is not None:
            return found
        table = self.table(records)
        assert isinstance(table, JsonTable)
        return [table.texts(at) for at in columns]

    def _ends(self, block: bytes) -> Rows:
        return np.flatnonzero(np.frombuffer(block, np.uint8) == self._text.newline[-1]) + 1

    def _data_among(
        self, records: pa.Table, wanted: Sequence[int], line: int, is_last: bool
    ) -> tuple[Rows, dict[int, pa.Array]]:
        data, edges = labels.buffers_of(records.column(0).chunk(0))
        starts, stops = trimmed(data, edges[:-1], edges[1:])
        is_object = (data[starts.clip(max=len(data) - 1)] == ord("{")) & (
            data[stops - 1] == ord("}")
        )
        odd = np.flatnonzero(~is_object & (starts < stops))
        if len(odd) and not self._lenient:
            raise self._not_one_record(line + int(odd[0]))
        rows, columns = np.flatnonzero(is_object & (starts < stops)), sorted(set(wanted))
        objects = labels.taken(records, rows)
        if (found := self._read_by_arrow(objects, columns)) is not None:
            return rows, dict(zip(columns, found, strict=True))
        try:
            table = self.table(records if not len(odd) else objects)
        except InputError as error:
            renumbered = _LINE.sub(
                lambda x: f"line {int(x[1].replace(',', '')) + line - 1}", str(error)
            )
            raise InputError(renumbered) from None
        if table.rows != len(rows):
            raise self._not_one_record(line)
        assert isinstance(table, JsonTable)
        return rows, {at: table.texts(at) for at in columns}

    def _not_one_record(self, line: int) -> InputError:
        """Return the error for a line, at or below this one, that is not just one record."""
        return InputError(
            f"{self.source.name}, from line {line}: a large file of JSON lines must have one whole "
            "object on each line. Was the download cut short?"
        )

    def _read_by_arrow(self, records: pa.Table, columns: Sequence[int]) -> list[pa.Array] | None:
        """Return columns whose values all have the type of the first, or None for any others."""
        paths = [self.dialect.options["paths"][at] for at in columns]
        if any(len(x) > 1 for x in paths) or {*columns} & {*self.dialect.options["references"]}:
            return None
        lines = bytes_of(records)
        fields = [(name, _type_of(name, lines)) for (name,) in paths]
        try:
            data = json.read_json(
                pa.BufferReader(lines),
                json.ReadOptions(use_threads=False, block_size=len(lines) + 1),
                json.ParseOptions(pa.schema(fields), unexpected_field_behavior="ignore"),
            )
            data.validate(full=True)
        except pa.ArrowException:
            return None
        if columns and data.num_rows != records.num_rows:
            return None
        return [column.combine_chunks() for column in data.columns]


def _type_of(name: str, lines: bytes) -> pa.DataType:
    """Guess the type of a field from its first value that is not null."""
    found = re.search(rb'"%b"\s*:\s*("|-?\d+[.eE]|[-\dtf])' % re.escape(name.encode()), lines)
    first = found[1] if found else b'"'
    if first in (b'"', b"t", b"f"):
        return pa.string() if first == b'"' else pa.bool_()
    return pa.float64() if len(first) > 1 else pa.int64()
