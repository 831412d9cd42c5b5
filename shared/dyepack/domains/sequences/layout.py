"""What is kept of a table of sequences, to render its copies and recognise its leaks. No JIT."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.sequences.choices import Choices
from dyepack.domains.sequences.spellings import Spellings
from dyepack.domains.tables.base_layout import TableLayout, Words
from dyepack.domains.tables.cell_edits import CellEdits, values_at
from dyepack.files.edits import apply_edits
from dyepack.files.sources import Source
from dyepack.records import Record
from dyepack.states import Marks, States
from dyepack.tabular.columns import Column, Rows, fold, places_in
from dyepack.tabular.formats.csv.delimited import DelimitedText, cell_value
from dyepack.tabular.schema import Schema
from dyepack.tabular.table import NewValues, Table

_VERSION = 3


@dataclass(frozen=True)
class SequenceLayout(TableLayout):
    """The layout of a table of sequences. Its rows are in sequence order, not the file's."""

    kind = "tables-layout"

    step_names: list[str]
    labels: list[str]
    spellings: Spellings
    choices: Choices
    other_names: list[str]
    other_labels: list[NDArray[np.uint8]]  # left packed, since rendering does not need them
    other_codes: list[NDArray[np.int32]]
    places: Sequence[int]  # in the file, of the steps and then the others; none in 0.1.0
    schema: Schema
    in_place: bool = True  # `spellings` has offsets in a text, and not just the order of the rows
    # Ascending points with one more state, for an inherited mark, and the value that it writes.
    inherited: NDArray[np.int64] = field(default_factory=lambda: np.zeros((2, 0), np.int64))

    @property
    def values(self) -> States:
        """(rows, steps): an index into `labels`, or −1 for a blank."""
        return self.spellings.value[self.spellings.of_point].reshape(-1, len(self.step_names))

    def other_columns(self) -> list[Column]:
        """Return the columns that are not marked, with their rows in sequence order."""
        stored = zip(self.other_names, self.other_labels, self.other_codes, strict=True)
        return [
            Column(name, labels.tobytes().decode().split("\0"), codes)
            for name, labels, codes in stored
        ]

    @cached_property
    def file_rows(self) -> Rows:
        """Each row's place in the file."""
        return np.argsort(np.argsort(self.spellings.start_of_point[:: len(self.step_names)]))

    @cached_property
    def columns(self) -> list[Column]:
        vocabulary = Column("", [*self.labels, ""], np.zeros(0, np.int32))
        codes = self.values.T.astype(np.int32) % len(vocabulary.labels)
        steps = [
            Column(n, vocabulary.labels, c) for n, c in zip(self.step_names, codes, strict=True)
        ]
        stored, in_file = [*steps, *self.other_columns()], np.argsort(self.file_rows)
        return [stored[at].take(in_file) for at in np.argsort(self.places or range(len(stored)))]

    @property
    def changeable(self) -> list[int]:
        """The indexes in the file of the marked columns, in the order of the sequence."""
        return list((self.places or range(len(self.step_names)))[: len(self.step_names)])

    def states(self, points: Rows, values: np.ndarray) -> States:
        """Return the state that writes each value at its point, or −1 if none does."""
        sets, extra = self.choices.set_of_point[points], places_in(self.inherited[0], points)
        is_extra = (extra >= 0) & (np.append(self.inherited[1], 0)[extra] == values)
        states = np.where(is_extra, self.choices.sizes[sets], self.choices.states(sets, values))
        return states.astype(np.int16)

    def also_writing(self, points: Rows, values: Rows) -> Self:
        """Return the layout with an extra state at each of `points`, which writes `values[i]`."""
        inherited = np.concatenate(((points, values), self.inherited), axis=1)
        return replace(self, inherited=inherited[:, np.unique(inherited[0], return_index=True)[1]])

    def with_label(self, text: str) -> Self:
        """Return the layout with one more value, which the file does not have."""
        old = self.spellings
        step, value = (
            np.append(old.step, np.int32(0)),
            np.append(old.value, np.int16(len(self.labels))),
        )
        spellings = replace(old, cells=[*old.cells, text.encode()], step=step, value=value)
        return replace(self, labels=[*self.labels, fold(text)], spellings=spellings, in_place=False)

    def marked(self, marks: Marks) -> tuple[list[CellEdits], Words]:
        rows, steps = np.divmod(marks.points, len(self.step_names))
        rows, values = self.file_rows[rows], self._written(marks)
        labels = np.arange(len(self.labels), dtype=np.int32)
        keys = values_at(replace(self.columns[self.changeable[0]], codes=labels))
        words = {
            float(keys[v]): cell_value(self.spellings.like(0, v))
            for v in np.unique(values).tolist()
        }
        edits = []
        for step, place in enumerate(self.changeable):
            own = np.flatnonzero(steps == step)
            own = own[np.argsort(rows[own])]
            edits.append(CellEdits(place, rows[own], own, keys[values[own]]))
        return edits, dict.fromkeys(self.changeable, words)

    def cells(self, table: Table, marks: Marks) -> list[NewValues]:
        old, values, cells = self.spellings.of_point[marks.points], self._written(marks), []
        like = cache(lambda old, value: cell_value(self.spellings.like(old, value)))
        for edit in self.marked(marks)[0] if self.places else self._located(table, marks):
            new = map(like, old[edit.points].tolist(), values[edit.points].tolist())
            cells.append(NewValues(edit.column, edit.rows, list(new)))
        return cells

    def _located(self, table: Table, marks: Marks) -> Iterator[CellEdits]:
        """Find the marks' cells by their offsets, since a layout of 0.1.0 lacks their columns."""
        from dyepack.tabular.formats.csv.table import CsvTable

        assert isinstance(table, CsvTable)
        points = np.argsort(offsets := self.spellings.start_of_point[marks.points])
        for column in range(len(table.header)):
            starts, stops = table.spans(column)
            rows = np.searchsorted(starts, offsets[points], "right") - 1
            own = (rows >= 0) & (offsets[points] < stops[rows])
            yield CellEdits(column, rows[own], points[own], np.zeros(own.sum()))

    def _written(self, marks: Marks) -> Rows:
        """Return the index of the label that each mark writes."""
        extra = places_in(self.inherited[0], marks.points)
        is_extra = (extra >= 0) & (
            marks.states == self.choices.sizes[self.choices.set_of_point[marks.points]]
        )
        values = self.choices.values(marks.points, np.where(is_extra, 0, marks.states))
        values[is_extra] = self.inherited[1, extra[is_extra]]
        return values

    def render(self, source: Source, marks: Marks) -> Iterator[bytes]:
        if not self.in_place:
            return super().render(source, marks)
        spellings = self.spellings
        starts = spellings.start_of_point[marks.points]
        order = np.argsort(starts)
        values = self._written(marks)
        changes = spellings.of_point[marks.points].astype(np.int64) * len(self.labels) + values
        changes, change = np.unique(changes[order], return_inverse=True)
        pairs = [divmod(code, len(self.labels)) for code in changes.tolist()]
        cells = [spellings.like(old, value) for old, value in pairs]
        lengths = np.array([len(spellings.cells[old]) for old, _ in pairs], np.int64)
        edits = zip(
            starts[order].tolist(),
            (starts[order] + lengths[change]).tolist(),
            map(cells.__getitem__, change.tolist()),
            strict=True,
        )
        assert self.schema.dialect is not None
        text = DelimitedText.of(source, self.schema.dialect).text
        return text.pack(apply_edits(text.chunks(), edits))

    def effects(self, marks: Marks) -> dict[str, float]:
        """Return by name the largest change in any one value's share of the marked columns."""
        count = len(self.labels)
        gained = np.bincount(self._written(marks), minlength=count)
        old = self.spellings.value[self.spellings.of_point[marks.points]]
        shift = np.abs(gained - np.bincount(old, minlength=count)).max()
        return {"largest_share_shift": float(shift / len(self.spellings.of_point))}

    def to_record(self) -> Record:
        spellings = self.spellings
        fields: dict[str, object] = {
            "steps": self.step_names,
            "labels": self.labels,
            "others": self.other_names,
            "places": list(self.places),
            "in_place": self.in_place,
            "schema": self.schema.to_fields(),
        }
        arrays: dict[str, np.ndarray] = {
            "spelling.cells": pack_cells(spellings.cells),
            "spelling.step": spellings.step,
            "spelling.value": spellings.value,
            "point.spelling": spellings.of_point,
            "point.start": spellings.start_of_point,
            "point.set": self.choices.set_of_point,
            "set.members": self.choices.members,
            "inherited": self.inherited,
            **{f"other.{i}.labels": labels for i, labels in enumerate(self.other_labels)},
            **{f"other.{i}.codes": codes for i, codes in enumerate(self.other_codes)},
        }
        return Record(self.kind, _VERSION, fields, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        fields, arrays = record.fields, record.arrays
        others = range(len(fields["others"]))
        return cls(
            fields["steps"],
            fields["labels"],
            Spellings(
                arrays["spelling.cells"].tobytes().split(b"\0"),
                arrays["spelling.step"],
                arrays["spelling.value"],
                arrays["point.spelling"],
                arrays["point.start"],
            ),
            Choices(arrays["point.set"], arrays["set.members"]),
            fields["others"],
            [arrays[f"other.{i}.labels"] for i in others],
            [arrays[f"other.{i}.codes"] for i in others],
            fields.get("places", ()),
            Schema.of_record(record),
            fields.get("in_place", True),
            arrays.get("inherited", np.zeros((2, 0), np.int64)),
        )


def pack_cells(cells: Iterable[bytes]) -> NDArray[np.uint8]:
    """Join cells with zero bytes, which no text file's content has."""
    return np.frombuffer(b"\0".join(cells), np.uint8)
