"""What is kept of an ordinary table, to render its copies and recognise its leaks. No JIT."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dyepack.domains.tables.base_layout import TableLayout, Words
from dyepack.domains.tables.cell_edits import CellEdits, by_column, values_at
from dyepack.records import Record
from dyepack.states import Marks
from dyepack.tabular.columns import (
    Column,
    Floats,
    Rows,
    groups_of,
    indexes_by_group,
    places_in,
    to_digits,
)
from dyepack.tabular.numerals import NumberFormat, column_format
from dyepack.tabular.roles import FEW_VALUES
from dyepack.tabular.schema import Schema
from dyepack.tabular.table import NewValues, Table

_MOST_MOVES_LISTED = 200
_VERSION = 2


@dataclass(frozen=True)
class OrdinaryLayout(TableLayout):
    """An ordinary table's layout. State 0 leaves a point's cells, and state 1 makes its edits."""

    kind = "tables-ordinary-layout"

    names: Sequence[str]
    packed: Mapping[str, np.ndarray]  # the columns, left packed since rendering needs few of them
    points: int
    edits: Sequence[CellEdits]
    number_formats: Mapping[int, NumberFormat]  # for columns of numbers
    words: Words
    schema: Schema
    # In a long table: each column that holds many tests' values, with those that name the test.
    by: Mapping[int, Sequence[int]] = field(default_factory=dict)
    # For such a column: the format of each test that writes otherwise than the column as a whole.
    test_formats: Mapping[int, Mapping[int, NumberFormat]] = field(default_factory=dict)

    @classmethod
    def of(cls, columns: list[Column], points: int, schema: Schema) -> Self:
        """Return the layout of a table that has no edits yet."""
        packed = {}
        for place, column in enumerate(columns):
            packed[f"{place}.labels"] = column.texts.data
            packed[f"{place}.lengths"] = _narrowed(column.texts.lengths)
            packed[f"{place}.codes"] = _narrowed(column.codes)
        layout = cls([column.name for column in columns], packed, points, (), {}, {}, schema)
        vars(layout)["columns"] = columns
        return layout

    def grouped(self, by: Mapping[int, Sequence[int]]) -> Self:
        """Return the layout of a long table, in which these columns name each column's tests."""
        return self._but(by=by)

    def tests_at(self, place: int, rows: Rows) -> Rows:
        """Return the number of the test in these rows of a column, or 0 if it has no tests."""
        if not (by := tuple(self.by.get(place, ()))):
            return np.zeros(len(rows), np.int64)
        if by not in self._tests:
            codes = [self.packed[f"{at}.codes"].astype(np.int64) for at in by]
            self._tests[by] = groups_of(codes, len(codes[0]))
        return self._tests[by][rows]

    @cached_property
    def _tests(self) -> dict[tuple[int, ...], Rows]:
        """A cache of each row's test, by the positions of the columns that name the tests."""
        return {}

    def with_edits(
        self, table: Table, edits: Sequence[CellEdits], words: Words, points: int
    ) -> Self:
        """Return the layout with more possible edits, and with so many `points` in all.

        `words` has the spelling of categories by column, which the table's own spelling overrules.
        """
        number_formats, known = (
            dict(self.number_formats),
            {c: dict(each) for c, each in self.words.items()},
        )
        test_formats = dict(self.test_formats)
        for edit in edits:
            place, column = edit.column, self.columns[edit.column]
            if column.amounts and place not in number_formats:
                number_formats[place] = column_format(column)
                if place in self.by:
                    test_formats[place] = self._formats_unlike(number_formats[place], place)
            if place in words:
                own = _words(table, place, column, np.unique(edit.values))
                known[place] = {**words[place], **known.get(place, {}), **own}
        more = (*self.edits, *edits)
        formats = {"number_formats": number_formats, "test_formats": test_formats}
        return self._but(points=points, edits=more, words=known, **formats)

    def _formats_unlike(self, usual: NumberFormat, place: int) -> dict[int, NumberFormat]:
        """Return, by test, the number formats in the column at `place` that differ from `usual`."""
        column, formats = self.columns[place], {}
        tests = self.tests_at(place, np.arange(len(column.codes)))
        pairs = np.unique(tests * len(column.labels) + column.codes)
        tests, labels = np.divmod(pairs, len(column.labels))
        for test, own in enumerate(indexes_by_group(tests)):
            if len(own) > FEW_VALUES and (format := usual.as_in(column, labels[own])) != usual:
                formats[test] = format
        return formats

    def keeping(self, edits: Sequence[CellEdits]) -> Self:
        """Return the layout with only these edits."""
        return self._but(edits=edits)

    def _but(self, **changes: Any) -> Self:
        """Return the layout with these fields changed, sharing the columns already unpacked."""
        layout = replace(self, **changes)
        vars(layout)["columns"] = self.columns
        return layout

    @cached_property
    def columns(self) -> list[Column]:
        from dyepack.tabular.labels import Labels

        return [
            Column(
                name,
                Labels.from_buffers(
                    self.packed[f"{place}.labels"], self.packed[f"{place}.lengths"]
                ),
                self.packed[f"{place}.codes"].astype(np.int32),
            )
            for place, name in enumerate(self.names)
        ]

    @property
    def changeable(self) -> list[int]:
        return sorted({edit.column for edit in self.edits})

    def marked(self, marks: Marks) -> tuple[list[CellEdits], Words]:
        if (marks.states != 1).any():
            raise ValueError("A mark has a state that its point does not have.")
        index = np.full(self.points, -1)
        index[marks.points] = np.arange(len(marks))
        edits = (x.where(kept) for x in self.edits if (kept := index[x.points] >= 0).any())
        return [replace(edit, points=index[edit.points]) for edit in edits], self.words

    def cells(self, table: Table, marks: Marks) -> list[NewValues]:
        cells = []
        for place, (rows, values) in self.moved(marks).items():
            words, format = self.words.get(place, {}), self.number_formats.get(place)
            formats = [format] * len(rows)
            if unusual := self.test_formats.get(place):
                formats = [
                    unusual.get(test, format) for test in self.tests_at(place, rows).tolist()
                ]
            old = zip(table.written(place, rows), formats, strict=True)
            written = [
                words[value] if value in words or not own else own.in_place_of(like, value)
                for value, (like, own) in zip(values.tolist(), old, strict=True)
            ]
            cells.append(NewValues(place, rows, written))
        return cells

    def usual_moves(self, frail: Rows) -> dict[str, float]:
        moves = {}
        for edit in self.edits[:_MOST_MOVES_LISTED]:
            own = edit.where(~np.isin(edit.points, frail))
            if len(own.rows) and not (
                own.follows or own.column in self.words or own.column in self.by
            ):
                sizes = np.abs(own.values - values_at(self.columns[own.column], own.rows))
                moves[self.names[edit.column]] = float(np.median(sizes))
        return moves

    def effects(self, marks: Marks) -> dict[str, float]:
        changed = self.moved(marks)
        cells = sum(len(rows) for rows, _ in changed.values())
        effects = {"share_of_cells_changed": cells / len(self.names) / len(self.packed["0.codes"])}
        for place, (rows, values) in changed.items():
            column = self.columns[place]
            if place in self.words:
                keys, kind = np.unique(
                    np.append(values, values_at(column, rows)), return_inverse=True
                )
                name, scale = "largest_share_shift", float(len(column.codes))
                shift = np.abs(np.bincount(kind, np.repeat((1, -1), len(rows)), len(keys))).max()
            else:
                name, scale = "largest_mean_shift_in_sd", self._sizes[place]
                shift = abs(np.sum(values - values_at(column, rows)))
            effects[name] = max(effects.get(name, 0), float(shift / scale))
        return effects

    def spreads(self) -> dict[int, float]:
        """Return the standard deviation of each changeable column of numbers, by its position.

        A column whose groups of rows each have a spread of their own is left out.
        """
        cells = {at: values_at(self.columns[at]) for at in self.number_formats if at not in self.by}
        numbers = {at: values[np.abs(values) < 1e100] for at, values in cells.items()}
        return {at: float(values.std()) for at, values in numbers.items() if len(values)}

    @cached_property
    def _sizes(self) -> dict[int, float]:
        """For each changeable column of numbers, its standard deviation times its count."""
        cells = {place: values_at(self.columns[place]) for place in self.number_formats}
        numbers = {place: values[np.abs(values) < 1e100] for place, values in cells.items()}
        return {place: float(values.std() * len(values)) for place, values in numbers.items()}

    def moved(self, marks: Marks) -> dict[int, tuple[Rows, Floats]]:
        """Return the rows that these marks change in each column, and their new values."""
        found = {}
        for place, own in by_column(self.marked(marks)[0]).items():
            values = np.concatenate([edit.values for edit in own])
            rows, first, cell, counts = np.unique(
                np.concatenate([edit.rows for edit in own]), True, True, True
            )
            new = values[first]
            if counts.max() > 1 and place not in self.words:
                # A cell that follows from two marked ones takes both their moves.
                old = values_at(self.columns[place], rows)
                both = to_digits(old + np.bincount(cell, values - old[cell]), 13)
                new = np.where((counts > 1) & (both * old > 0), both, new)
            found[place] = rows.astype(np.int64), new
        return found

    def to_record(self) -> Record:
        fields = {
            "names": list(self.names),
            "points": self.points,
            "strands": [[edit.column, edit.follows] for edit in self.edits],
            "manners": [[place, format.to_dict()] for place, format in self.number_formats.items()],
            "words": [[place, list(words.items())] for place, words in self.words.items()],
            "schema": self.schema.to_fields(),
        }
        if self.by:
            fields["by"] = [[place, list(by)] for place, by in self.by.items()]
            fields["test_formats"] = [
                [place, [[test, format.to_dict()] for test, format in formats.items()]]
                for place, formats in self.test_formats.items()
            ]
        arrays = dict(self.packed)
        for index, edit in enumerate(self.edits):
            arrays[f"strand.{index}.rows"] = edit.rows.astype(np.int32)
            arrays[f"strand.{index}.points"] = edit.points.astype(np.int32)
            arrays[f"strand.{index}.values"] = edit.values
        return Record(self.kind, _VERSION, fields, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        fields, arrays = record.fields, record.arrays
        edits = []
        for index, (column, follows) in enumerate(fields["strands"]):
            rows, points, values = (
                arrays[f"strand.{index}.{x}"] for x in ("rows", "points", "values")
            )
            edits.append(CellEdits(column, rows, points, values, follows))
        return cls(
            fields["names"],
            {name: array for name, array in arrays.items() if not name.startswith("strand.")},
            fields["points"],
            edits,
            {place: NumberFormat.from_dict(format) for place, format in fields["manners"]},
            {place: dict(words) for place, words in fields["words"]},
            Schema.of_record(record),
            dict(fields.get("by", ())),
            {
                place: {test: NumberFormat.from_dict(format) for test, format in formats}
                for place, formats in fields.get("test_formats", ())
            },
        )


def _words(table: Table, place: int, column: Column, keys: Floats) -> dict[float, str]:
    """Return a dict from each of these category `keys` to its spelling in the table.

    `place` is the position of `column`. A key that the column lacks is left out.
    """
    known, firsts = np.unique(values_at(column), return_index=True)
    found = places_in(known, keys)
    rows = np.sort(firsts[found[found >= 0]])
    return dict(zip(values_at(column, rows).tolist(), table.written(place, rows), strict=True))


def _narrowed(counts: np.ndarray) -> np.ndarray:
    """Return whole numbers in the smallest type that holds them."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))
