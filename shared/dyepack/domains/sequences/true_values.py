"""Read a table's true categories for randomized response, if nothing else in it tells them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dyepack.domains.contract import EarlierRelease, Request, TrueValues
from dyepack.domains.sequences.inheritance import SequenceOriginal
from dyepack.domains.sequences.layout import SequenceLayout
from dyepack.domains.sequences.reader import read_sequence_table
from dyepack.domains.tables.overlap import match_rows
from dyepack.errors import InputError
from dyepack.states import MISSING, States
from dyepack.tabular.columns import Column
from dyepack.tabular.formats.csv.delimited import cell_value
from dyepack.tabular.formats.registry import open_stored_table
from dyepack.tabular.table import Edits, NewValues, Table

# A column tells the value if rows that are equal in it differ this much less often than by chance.
_TIMES_FEWER = 20


@dataclass
class TrueCategories(TrueValues):
    """A state is an index into the layout's labels."""

    layout: SequenceLayout
    table: Table

    def in_earlier(self, earlier: EarlierRelease, released: States) -> tuple[States, States]:
        old, new = earlier.layout, self.layout
        assert isinstance(old, SequenceLayout)
        then = np.full((2, *new.values.shape), MISSING, np.int16)
        match = match_rows(old, new)
        here = np.flatnonzero(match.rows[new.file_rows] >= 0)
        there = np.argsort(old.file_rows)[match.rows[new.file_rows[here]]]
        for value in np.unique(released[released >= 0]).tolist() if len(here) else ():
            if old.labels[value] not in self.layout.labels:
                self.layout = self.layout.with_label(cell_value(old.spellings.like(0, value)))
        index = {label: value for value, label in enumerate(self.layout.labels)}
        ours = np.array([*(index.get(label, len(index)) for label in old.labels), MISSING])
        steps: dict[Column | None, int] = {
            new.columns[place]: step for step, place in enumerate(new.changeable)
        }
        for old_step, place in enumerate(old.changeable):
            if (step := steps.get(match.columns.get(old.columns[place]))) is not None:
                noisy = released.reshape(old.values.shape)[there, old_step]
                then[0, here, step] = ours[np.where(noisy < 0, -1, old.values[there, old_step])]
                then[1, here, step] = ours[noisy]
        return then[0].ravel(), then[1].ravel()

    def write(self, released: States) -> Iterator[bytes]:
        layout, cells = self.layout, []
        words = [cell_value(layout.spellings.like(0, x)) for x in range(len(layout.labels))]
        in_file = np.argsort(layout.file_rows)
        covered, states = (x.reshape(len(in_file), -1)[in_file] for x in (self.covered, released))
        for step, place in enumerate(layout.changeable):
            rows = np.flatnonzero(covered[:, step])
            written = [words[state] for state in states[rows, step].tolist()]
            cells.append(NewValues(place, rows, written, afresh=True))
        return self.table.write(Edits(cells))


def read_true_categories(request: Request) -> TrueCategories:
    """Read a table of sequences, every filled cell of which is covered unless it is protected."""
    original = read_sequence_table(request)
    cause: str | None = "a person has one value in all their rows, which would outvote the noise"
    if isinstance(original, SequenceOriginal):
        layout = original.layout
        if not (cause := _what_tells_the_values(layout)):
            states, table = layout.values.ravel(), open_stored_table(request.source, layout.schema)
            covered = (states >= 0) & ~original.barred
            return TrueCategories(layout, states, covered, len(layout.labels), "cell", table)
    raise InputError(f"`epsilon` cannot cover {request.source.name}: {cause}.")


def _what_tells_the_values(layout: SequenceLayout) -> str | None:
    """Say what else in the file would give the true values away, and what to do about it."""
    dialect = layout.schema.dialect
    assert dialect is not None
    if dialect.format == "xlsx":
        return "a workbook's styles, formulas and charts may show the true values. Save it as CSV"
    if dialect.skipped_rows:
        return "it has rows that are no data, such as totals. Take them out"
    values = layout.values[np.argsort(layout.file_rows)]
    for name, step in zip(layout.step_names, values.T, strict=True):
        filled = np.flatnonzero(step >= 0)
        shares = np.bincount(step[filled], minlength=1) / max(len(filled), 1)
        by_chance, own = 1 - shares @ shares, step[filled]
        if np.count_nonzero(np.diff(own)) < len(shares) < by_chance * len(own) / _TIMES_FEWER:
            return f"its rows are sorted by {name}. Sort them by something else"
        for place in set(range(len(layout.columns))) - set(layout.changeable):
            column = layout.columns[place]
            order = np.argsort(codes := column.codes[filled], kind="stable")
            recurs = np.diff(codes[order]) == 0
            differing = np.count_nonzero(np.diff(own[order])[recurs])
            if _TIMES_FEWER * (differing + 1) < by_chance * recurs.sum():
                return f"{column.name} tells the value of {name}. Take that column out"
    return None
