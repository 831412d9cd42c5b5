"""What is kept of an ordinary table, to render its copies and recognise its leaks. No JIT."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from dyepack.domains.tables.grid_layout import GridLayout, Words
from dyepack.domains.tables.numerals import Manner
from dyepack.domains.tables.strands import Strand, values_at
from dyepack.records import Record
from dyepack.states import Marks
from dyepack.tabular.columns import Column, Floats, Rows, places_in, to_digits
from dyepack.tabular.grid import Cells, Grid
from dyepack.tabular.roll import Roll

_VERSION = 1


@dataclass(frozen=True)
class OrdinaryLayout(GridLayout):
    """A point has two states: 0 leaves its cells as they are, and 1 writes its strands' values."""

    kind = "tables-ordinary-layout"

    names: Sequence[str]
    packed: Mapping[str, np.ndarray]  # the columns, left packed since rendering needs few of them
    points: int
    strands: Sequence[Strand]
    manners: Mapping[int, Manner]  # for columns of numbers
    words: Words
    roll: Roll | None

    @classmethod
    def of(cls, columns: list[Column], points: int, roll: Roll) -> Self:
        """With no strands yet."""
        packed = {}
        for place, column in enumerate(columns):
            packed[f"{place}.labels"] = column.texts.data
            packed[f"{place}.lengths"] = _narrowed(column.texts.lengths)
            packed[f"{place}.codes"] = _narrowed(column.codes)
        layout = cls([column.name for column in columns], packed, points, (), {}, {}, roll)
        vars(layout)["columns"] = columns
        return layout

    def with_strands(
        self, grid: Grid, strands: Sequence[Strand], words: Words, points: int
    ) -> Self:
        """More strands. Where `grid` has one of their categories, it overrules `words`."""
        manners, known = dict(self.manners), {c: dict(each) for c, each in self.words.items()}
        for strand in strands:
            place, column = strand.column, self.columns[strand.column]
            if column.amounts and place not in manners:
                manners[place] = Manner.of(column)
            if place in words:
                own = _words(grid, place, column, np.unique(strand.values))
                known[place] = {**words[place], **known.get(place, {}), **own}
        more = (*self.strands, *strands)
        return self._but(points=points, strands=more, manners=manners, words=known)

    def keeping(self, strands: Sequence[Strand]) -> Self:
        return self._but(strands=strands)

    def _but(self, **changes: Any) -> Self:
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
        return sorted({strand.column for strand in self.strands})

    def marked(self, marks: Marks) -> tuple[list[Strand], Words]:
        if (marks.states != 1).any():
            raise ValueError("A mark has a state that its point does not have.")
        index = np.full(self.points, -1)
        index[marks.points] = np.arange(len(marks))
        strands = (strand.where(index[strand.points] >= 0) for strand in self.strands)
        return [replace(s, points=index[s.points]) for s in strands if len(s.rows)], self.words

    def cells(self, grid: Grid, marks: Marks) -> list[Cells]:
        cells = []
        for place, (rows, values) in self.moved(marks).items():
            words, manner = self.words.get(place, {}), self.manners.get(place)
            written = [
                words[value] if value in words or not manner else manner.spelled(value, like)
                for value, like in zip(values.tolist(), grid.written(place, rows), strict=True)
            ]
            cells.append(Cells(place, rows, written))
        return cells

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

    @cached_property
    def _sizes(self) -> dict[int, float]:
        """For each changeable column of numbers, its standard deviation times its count."""
        cells = {place: values_at(self.columns[place]) for place in self.manners}
        numbers = {place: values[np.abs(values) < 1e100] for place, values in cells.items()}
        return {place: float(values.std() * len(values)) for place, values in numbers.items()}

    def moved(self, marks: Marks) -> dict[int, tuple[Rows, Floats]]:
        """For each column that these marks change: the rows, and their new values."""
        strands, found = self.marked(marks)[0], {}
        for place in sorted({strand.column for strand in strands}):
            own = [strand for strand in strands if strand.column == place]
            values = np.concatenate([strand.values for strand in own])
            rows, first, cell, counts = np.unique(
                np.concatenate([strand.rows for strand in own]), True, True, True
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
        assert self.roll is not None
        fields = {
            "names": list(self.names),
            "points": self.points,
            "strands": [[strand.column, strand.follows] for strand in self.strands],
            "manners": [[place, asdict(manner)] for place, manner in self.manners.items()],
            "words": [[place, list(words.items())] for place, words in self.words.items()],
            "roll": asdict(self.roll),
        }
        arrays = dict(self.packed)
        for index, strand in enumerate(self.strands):
            arrays[f"strand.{index}.rows"] = strand.rows.astype(np.int32)
            arrays[f"strand.{index}.points"] = strand.points.astype(np.int32)
            arrays[f"strand.{index}.values"] = strand.values
        return Record(self.kind, _VERSION, fields, arrays)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        record.require_version(_VERSION)
        fields, arrays = record.fields, record.arrays
        strands = []
        for index, (column, follows) in enumerate(fields["strands"]):
            rows, points, values = (
                arrays[f"strand.{index}.{x}"] for x in ("rows", "points", "values")
            )
            strands.append(Strand(column, rows, points, values, follows))
        return cls(
            fields["names"],
            {name: array for name, array in arrays.items() if not name.startswith("strand.")},
            fields["points"],
            strands,
            {place: Manner(**manner) for place, manner in fields["manners"]},
            {place: dict(words) for place, words in fields["words"]},
            Roll(**fields["roll"]),
        )


def _words(grid: Grid, place: int, column: Column, keys: Floats) -> dict[float, str]:
    known, firsts = np.unique(values_at(column), return_index=True)
    found = places_in(known, keys)
    rows = np.sort(firsts[found[found >= 0]])
    return dict(zip(values_at(column, rows).tolist(), grid.written(place, rows), strict=True))


def _narrowed(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))
