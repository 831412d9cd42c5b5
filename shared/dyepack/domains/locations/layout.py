"""The stored layouts of tracks and check-ins, which render copies. This module loads no JIT."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Arrangement, Difference, Layout, RowIndex
from dyepack.domains.differences.tables import between_tables
from dyepack.domains.locations.fixes.coordinate_format import CoordinateFormat
from dyepack.domains.locations.fixes.lineups import arranged, stored_text, trail_lineup
from dyepack.domains.locations.fixes.positions import Positions
from dyepack.domains.locations.fixes.projections import ProjectedCells
from dyepack.domains.locations.reading.table_cells import TableCells, new_text_values
from dyepack.domains.locations.sphere import Floats, Ints, distance
from dyepack.domains.row_index import table_part
from dyepack.domains.views import View
from dyepack.errors import InputError
from dyepack.files.edits import Edit, apply_edits
from dyepack.files.sources import Source
from dyepack.files.text import TextFile
from dyepack.records import Record
from dyepack.states import Marks
from dyepack.tabular.formats.csv.delimited import cell_value
from dyepack.tabular.formats.documents import open_with_long_lines
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.identity import IdNames
from dyepack.tabular.keys import key_names
from dyepack.tabular.schema import Schema
from dyepack.tabular.table import Edits, NewValues, Table

type _AxisFormats = tuple[CoordinateFormat, CoordinateFormat]

_VERSION = 3
# The last key, attribute or tag before a value.
_FIELD_NAME = re.compile(rb"""(?s).*(?:"([^"]+)"\s*:|\s([\w:-]+)\s*=|<([\w:-]+)[^<>]*>)""")
_LOOK_BACK = 120
_LONG_LINE = 400


@dataclass(frozen=True)
class _TrailLayout(Layout):
    """What both layouts share: they write a copy by editing the original's bytes."""

    positions: Positions

    @abstractmethod
    def _edits(self, marks: Marks) -> list[Edit]:
        """Return the edits to the original's bytes that apply these marks, in any order."""

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        schema, edits = self.positions.schema, self.sorted_edits(marks)
        if text := stored_text(source, schema):
            return text.pack(apply_edits(text.chunks(), edits))
        table = open_stored_table(source, schema)
        return table.write(Edits(TableCells(table).new_values(edits)))

    def differences(self, source: Source, marks: Marks) -> Iterator[Difference]:
        if self.positions.schema.dialect:
            return between_tables(source, self.render(source, marks), self.positions.schema)
        text = open_with_long_lines(source)
        return markup_differences(text, self.positions, self.sorted_edits(marks))

    def sorted_edits(self, marks: Marks) -> list[Edit]:
        """Return the edits to the original's bytes that apply these marks, in the file's order."""
        return sorted(self._edits(marks), key=lambda edit: edit.start)

    @property
    def schema(self) -> Schema:
        return self.positions.schema

    def cells(self, table: Table, marks: Marks) -> list[NewValues]:
        """Return the text that these marks write in a trail that is a table, each column once."""
        edits = self.sorted_edits(marks)
        return (
            new_text_values(table, edits) if table.is_text else TableCells(table).new_values(edits)
        )

    def lineup(self, source: Source) -> RowIndex | None:
        return trail_lineup(source, self.positions.schema) if self.positions.schema.keys else None

    def table_schema(self) -> Schema | None:
        return self.positions.schema if self.positions.schema.dialect else None

    def id_names(self, source: Source) -> IdNames | None:
        return key_names(self.positions.schema)

    def render_arranged(
        self, source: Source, marks: Marks, lineup: RowIndex, arrangement: Arrangement
    ) -> Iterator[bytes]:
        return arranged(self.render(source, marks), self.positions.schema, lineup, arrangement)

    def render_view(
        self,
        source: Source,
        marks: Marks,
        lineup: RowIndex | None,
        arrangement: Arrangement,
        view: View,
    ) -> Iterator[bytes]:
        copy = self.render_whole(source, marks, lineup, arrangement)
        lineup = lineup or self.lineup(source)
        if self.schema.dialect:
            return table_part(copy, source.name, self.schema, lineup, arrangement, view)
        if view.columns is not None or (lineup and view.hides(lineup.keys).any()):
            raise InputError(
                f"No people or columns can be left out of {source.name}, since it is no table. "
                "Issue the trails as CSV, or as a file for each person."
            )
        return copy


@dataclass(frozen=True)
class TrackLayout(_TrailLayout):
    """A track's layout. A point is a window of fixes: state 0 is as recorded, 1 is its detour."""

    kind = "locations-track"

    windows: NDArray[np.int32]  # for each position, the point that moves it, or −1
    shifts: Ints  # for each position, how far it moves, in steps of each axis's format
    points: int
    formats: tuple[_AxisFormats, ...]  # the file's own, then those of earlier releases
    format_of: NDArray[np.int16]  # for each position, an index into `formats`
    projected_cells: ProjectedCells
    keys: NDArray[np.uint32]  # (columns, fixes): hashes of the cells that best identify a row

    def shifted(self, chosen: Ints | slice = slice(None)) -> Floats:
        """Return all positions, with the `chosen` ones on their detours, ignoring rounding."""
        steps = np.array([[float(format.step) for format in pair] for pair in self.formats])
        degrees = self.positions.degrees.copy()
        degrees[chosen] += self.shifts[chosen] * steps[self.format_of[chosen]]
        return degrees

    def as_written(self, chosen: Ints) -> Floats:
        """Return all positions, with the `chosen` ones on their detours, exactly as written."""
        degrees = self.positions.degrees.copy()
        for axis in (0, 1):
            moves = zip(degrees[chosen, axis].tolist(), self._moves(chosen, axis), strict=True)
            degrees[chosen, axis] = [
                float(format.stepped(Fraction(repr(x)), steps)) for x, (format, steps) in moves
            ]
        return degrees

    def _edits(self, marks: Marks) -> list[Edit]:
        chosen, positions = self._moved_positions(marks), self.positions
        edits = [
            Edit(start, stop, partial(format.moved, steps=steps, e7=e7))
            for axis in (0, 1)
            for (start, stop), (format, steps), e7 in zip(
                positions.spans[chosen, axis].tolist(),
                self._moves(chosen, axis),
                positions.e7[chosen].tolist(),
                strict=True,
            )
            if steps
        ]
        edits += self.projected_cells.edits(chosen)
        return [*edits, *positions.dependent_edits(self.as_written(chosen))]

    def _moves(self, chosen: Ints, axis: int) -> Iterator[tuple[CoordinateFormat, int]]:
        """Yield each chosen position's number format, and its detour along `axis`.

        The detour is a whole number of that format's steps, such as its last digit.
        """
        formats = (self.formats[pair][axis] for pair in self.format_of[chosen].tolist())
        return zip(formats, self.shifts[chosen, axis].tolist(), strict=True)

    def effects(self, marks: Marks) -> dict[str, float]:
        """Return how many fixes these marks move, and the largest move in metres."""
        chosen, order = self._moved_positions(marks), self.positions.order
        moves = distance(self.positions.degrees[order], self.shifted(chosen)[order])
        return {
            "fixes_moved": int(np.count_nonzero(moves)),
            "share_of_fixes_moved": float(np.mean(moves > 0)),
            "largest_move_metres": round(float(moves.max()), 1),
        }

    def _moved_positions(self, marks: Marks) -> Ints:
        """Return the indexes of the positions that these marks move."""
        return np.flatnonzero(np.isin(self.windows, marks.points[marks.states == 1]))

    def to_record(self) -> Record:
        formats = [[format.to_fields() for format in pair] for pair in self.formats]
        arrays: dict[str, np.ndarray] = {"windows": self.windows, "shifts": self.shifts}
        arrays |= {"manner_of": self.format_of, "keys": self.keys}
        return Record(
            self.kind,
            _VERSION,
            {**self.positions.to_fields(), "points": self.points, "all_manners": formats},
            {**self.positions.to_arrays(), **self.projected_cells.to_arrays(), **arrays},
        )

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        fields, windows = record.fields, record.arrays["windows"]
        pairs, read = fields.get("all_manners", [fields["manners"]]), CoordinateFormat.from_fields
        return cls(
            Positions.from_record(record),
            windows,
            record.arrays["shifts"],
            fields["points"],
            tuple((read(lat), read(lon)) for lat, lon in pairs),
            record.arrays.get("manner_of", np.zeros(len(windows), np.int16)),
            ProjectedCells.from_record(record),
            record.arrays.get("keys", np.zeros((0, 0), np.uint32)),
        )


@dataclass(frozen=True)
class CheckinLayout(_TrailLayout):
    """The layout of check-ins. A point is a check-in: state 0 is its own place, others are nearby.

    Points follow `positions.order`. A place's fields are its latitude, its longitude and the
    columns that describe it.
    """

    kind = "locations-checkins"

    visited: NDArray[np.int32]  # for each point, its place
    nearby: NDArray[np.int32]  # for each place in the file, the place of each state, or −1
    place_degrees: Floats
    field_spans: Ints  # (points, fields, 2); −1 where the check-in lacks the field
    text: NDArray[np.uint8]  # each place's fields, end to end, as they are to be written
    text_starts: Ints
    keys: NDArray[np.uint32]  # (columns, points): hashes of the cells that no mark changes
    inherited: NDArray[np.int32]  # for each point, the place that an earlier release set, or −1

    def choices(self, points: Ints | slice = slice(None)) -> NDArray[np.int32]:
        """Return, for each of these check-ins, the place that each state stands for, or −1."""
        places, inherited = self.nearby[self.visited[points]].copy(), self.inherited[points]
        places[inherited >= 0, 1:] = -1
        places[inherited >= 0, 1] = inherited[inherited >= 0]
        return places

    def fields(self, place: int) -> list[bytes]:
        """Return a place's latitude, longitude and descriptions, as the bytes to be written."""
        count = self.field_spans.shape[1]
        ends = self.text_starts[place * count : (place + 1) * count + 1].tolist()
        return [self.text[start:stop].tobytes() for start, stop in pairwise(ends)]

    def _edits(self, marks: Marks) -> list[Edit]:
        points, places = self._moves(marks)
        edits = [
            Edit(start, stop, written)
            for spans, place in zip(self.field_spans[points].tolist(), places.tolist(), strict=True)
            for (start, stop), written in zip(spans, self.fields(place), strict=True)
            if start >= 0
        ]
        moved = self.positions.degrees.copy()
        moved[self.positions.order[points]] = self.place_degrees[places]
        return [*edits, *self.positions.dependent_edits(moved)]

    def effects(self, marks: Marks) -> dict[str, float]:
        """Return the median and the largest move that these marks make, in metres."""
        points, places = self._moves(marks)
        moves = distance(self.place_degrees[self.visited[points]], self.place_degrees[places])
        return {
            "median_move_metres": round(float(np.median(moves)), 1) if len(moves) else 0.0,
            "largest_move_metres": round(float(moves.max(initial=0)), 1),
        }

    def _moves(self, marks: Marks) -> tuple[Ints, NDArray[np.int32]]:
        """Return the check-ins that these marks move, and the place that each moves to."""
        points, states = marks.points[marks.states > 0], marks.states[marks.states > 0]
        return points, self.choices(points)[np.arange(len(points)), states]

    def to_record(self) -> Record:
        own = {name: array for name, array in vars(self).items() if name != "positions"}
        return Record(
            self.kind, _VERSION, self.positions.to_fields(), {**self.positions.to_arrays(), **own}
        )

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        own = {name: array for name, array in record.arrays.items() if "." not in name}
        own.setdefault("inherited", np.full(len(own["visited"]), -1, np.int32))
        return cls(Positions.from_record(record), **own)


def markup_differences(
    text: TextFile, positions: Positions, edits: Sequence[Edit]
) -> Iterator[Difference]:
    """Yield the line, name, old value and new value of each of the `edits` to XML or JSON."""
    content = text.read()
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == text.newline[-1])
    axes = {
        int(starts[at]): (f"position {at + 1}", axis)
        for axis, starts in zip(("latitude", "longitude"), positions.spans[:, :, 0].T, strict=True)
        for at in np.flatnonzero(np.isin(starts, [edit.start for edit in edits])).tolist()
    }
    for start, stop, replacement in edits:
        old = content[start:stop]
        new = replacement(old) if callable(replacement) else replacement
        if new == old:
            continue
        line = int(np.searchsorted(ends, start))
        byte = start - (int(ends[line - 1]) if line else -1)
        where = f"line {line + 1}" + f", byte {byte}" * (byte > _LONG_LINE)
        field = _FIELD_NAME.match(content[max(start - _LOOK_BACK, 0) : start])
        name = text.decode(field[field.lastindex or 0]) if field else ""
        yield Difference(where, *axes.get(start, ("", name)), cell_value(old), cell_value(new))


LAYOUTS = (TrackLayout, CheckinLayout)
