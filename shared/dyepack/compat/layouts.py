"""Open a stored layout, whichever release wrote it. This module loads no JIT.

A table or a trail that 0.1.0 or 0.2.0 registered has no stored schema. Its layout aligns leaks as
it is, and is given the schema that its release implied when it first meets its file.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from dyepack.domains.contract import Difference, Layout, RowIndex
from dyepack.domains.locations.reading.table_cells import CELL_BITS
from dyepack.domains.stored import layout_class
from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import Marks
from dyepack.tabular.identity import IdNames
from dyepack.tabular.schema import KeyColumns, Schema

# For each kind of layout, the last version of its record that had no schema.
_WITHOUT_SCHEMA = {
    "tables-ordinary-layout": 1,
    "tables-layout": 2,
    "locations-track": 2,
    "locations-checkins": 2,
}


def load_layout(data: bytes) -> Layout:
    """Return the layout in a stored record of any version."""
    record = Record.from_bytes(data)
    current = layout_class(record.kind)
    if record.version > _WITHOUT_SCHEMA.get(record.kind, 0):
        return current.from_record(record)
    layout = _old_class(current).from_record(_with_schema(record, Schema(None, (), _keys(record))))
    vars(layout)["stored"] = record
    return layout


def with_schema(layout: Layout, source: Source) -> Layout:
    """Return a stored layout with the schema of its original, which an old one only implies."""
    return layout._upgraded(source) if isinstance(layout, _OldLayout) else layout


def with_keys(layout: Layout, source: Source, id_column: str | None) -> Layout:
    """Return a layout with its schema and its columns of ids, which 0.1.0 did not store.

    `id_column` is the one that the dataset's summary names, if it names any.
    """
    from dyepack.domains.sequences.layout import SequenceLayout
    from dyepack.tabular.formats.registry import open_stored_table
    from dyepack.tabular.people import find_ids

    schema = (current := with_schema(layout, source)).table_schema()
    if current is layout or not schema or schema.keys:
        return current
    table = open_stored_table(source, schema)
    if not (people := [table.columns.index(x) for x in find_ids(table, id_column).people]):
        return current
    keys = KeyColumns(people, (), people, people[:1], sequences=False)
    record = _with_schema(current.to_record(), replace(schema, keys=keys))
    if isinstance(current, SequenceLayout):
        # Its columns were stored with the steps first, and with no note of their places.
        free = list(table.header)
        places = []
        for name in (*current.step_names, *current.other_names):
            if name not in free:
                raise InputError(f"The columns of {source.name} are not as 0.1.0 read them.")
            places.append(free.index(name))
            free[places[-1]] = "\0"
        record = replace(record, fields={**record.fields, "places": places})
    return type(current).from_record(record)


class _OldLayout:
    """Hands each method that reads the original to the same layout with its implied schema."""

    stored: Record

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        """Yield a copy with these marks, reading the original as 0.2.0 did."""
        from dyepack.compat.schemas import text_schema

        # Marks at offsets in a text were streamed, even if it was too large to hold as a table.
        record = self.stored
        has_offsets = record.kind != "tables-ordinary-layout" and record.fields.get(
            "in_place", True
        )
        if has_offsets and (schema := text_schema(source)):
            layout = layout_class(record.kind).from_record(_with_schema(record, schema))
            return layout.render(source, marks)
        return self._upgraded(source).render(source, marks)

    def render_arranged(self, source: Source, *arguments: Any) -> Iterator[bytes]:
        """Yield a copy with marks, pseudonyms and order, as `Layout.render_arranged` does."""
        return self._upgraded(source).render_arranged(source, *arguments)

    def render_view(self, source: Source, *arguments: Any) -> Iterator[bytes]:
        """Yield some people and columns of a copy, as `Layout.render_view` does."""
        return self._upgraded(source).render_view(source, *arguments)

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        """Yield every value that a copy with these marks changes."""
        return self._upgraded(source).differences(source, marks)

    def lineup(self, source: Source) -> RowIndex | None:
        """Return the file's people and rows to rename and shuffle, or None if it has none."""
        return self._upgraded(source).lineup(source)

    def id_names(self, source: Source) -> IdNames | None:
        """Return the names of the columns that identify people and rows, or None."""
        return self._upgraded(source).id_names(source)

    def to_record(self) -> Record:
        """Return the record as it was stored, in its old version."""
        return self.stored

    def _upgraded(self, source: Source) -> Layout:
        """Return this layout with the schema that 0.2.0 implied for `source`. It is made once."""
        if "upgraded" not in vars(self):
            record = upgraded(self.stored, source)
            vars(self)["upgraded"] = layout_class(record.kind).from_record(record)
        return vars(self)["upgraded"]


@cache
def _old_class(current: type[Layout]) -> type[Layout]:
    """Return a subclass of a layout class that works out its missing schema when it is needed."""
    return type(current.__name__, (_OldLayout, current), {})


def upgraded(record: Record, source: Source) -> Record:
    """Return an old layout's `record` with the schema that 0.2.0 implied for its file, `source`."""
    from dyepack.compat.schemas import implied_schema

    is_trail = record.kind.startswith("locations")
    schema, text = implied_schema(source, _keys(record), is_trail=is_trail)
    if text and is_trail and schema.dialect and schema.dialect.format != "csv":
        starts = np.column_stack([text.spans(at)[0] for at in range(len(text.header))]).ravel()
        record = replace(record, arrays=_with_cell_addresses(record, starts))
    elif text and not is_trail and schema.keys:
        _require_same_size(record, len(text.header), text.rows, source)
    return _with_schema(record, schema)


def _keys(record: Record) -> KeyColumns | None:
    """Return the id and key columns that an old layout's record stored, or None."""
    return KeyColumns(**record.fields["roll"]) if record.fields.get("roll") else None


def _with_schema(record: Record, schema: Schema) -> Record:
    """Return a layout's record with `schema` among its fields."""
    return replace(record, fields={**record.fields, "schema": schema.to_fields()})


def _require_same_size(record: Record, width: int, rows: int, source: Source) -> None:
    """Refuse to go on unless the stored table has `width` columns and so many `rows`."""
    fields, arrays = record.fields, record.arrays
    if "names" in fields:
        stored = len(fields["names"]), len(arrays["0.codes"])
    else:
        stored = len(fields["places"]), len(arrays["point.start"]) // len(fields["steps"])
    if stored != (width, rows):
        raise InputError(
            f"{source.name} no longer reads as the table that was registered, so no copy is made. "
            "Make it with dyepack 0.2.0, and report this."
        )


def _with_cell_addresses(record: Record, starts: np.ndarray) -> dict[str, np.ndarray]:
    """Return an old trail's arrays with its offsets turned into the addresses of `TableCells`.

    0.2.0 printed a binary table as text, and stored offsets in that. Its cells began at `starts`.
    """

    def addresses(offsets: np.ndarray) -> np.ndarray:
        cells = np.searchsorted(starts, offsets, "right") - 1
        return np.where(cells < 0, offsets, (cells << CELL_BITS) + offsets - starts[cells])

    arrays = {
        name: addresses(x) if name.endswith("spans") else x for name, x in record.arrays.items()
    }
    dependents = arrays["positions.dependents"]
    arrays["positions.dependents"] = np.column_stack(
        (dependents[:, :3], addresses(dependents[:, 3:]))
    )
    return arrays
