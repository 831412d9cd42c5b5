"""A leak that was transposed or melted has the original's headings among its cells."""

from collections.abc import Sequence

import numpy as np

from dyepack.tabular.columns import Column, Rows, fold, groups_of, numbered
from dyepack.tabular.identity import counts_rows

_MOST_CELLS = 20_000_000


def unreshaped(ours: Sequence[Column], theirs: Sequence[Column]) -> list[Column] | None:
    """The leak with one column for each heading again; None if it was not reshaped."""
    names = {fold(column.name) for column in ours if any(map(str.isalpha, column.name))}
    for at, headings in enumerate(theirs[:-1]):
        if fold(headings.name) in names or len(headings.labels) > 2 * len(ours):
            continue
        if 2 * len(names.intersection(headings.labels)) > max(len(headings.labels), 2):
            if headings.is_unique:
                return _transposed(headings, theirs[at + 1 :])
            others = [*theirs[:at], *theirs[at + 2 :]]
            return _widened(headings, theirs[at + 1], [c for c in others if not counts_rows(c)])
    return None


def _transposed(headings: Column, rows: Sequence[Column]) -> list[Column]:
    cells = zip(*(row.texts.at(row.codes) for row in rows), strict=True)
    named = zip(headings.texts.at(headings.codes), cells, strict=True)
    columns = [Column(name, *numbered(values)) for name, values in named]
    if all(row.name for row in rows):
        columns.append(Column("", *numbered(fold(row.name) for row in rows)))
    return columns


def _widened(headings: Column, values: Column, keys: Sequence[Column]) -> list[Column] | None:
    cells = len(values.codes)
    owner = groups_of((key.codes for key in keys), cells)
    # Rows that the keys do not tell apart come in the same order under each heading.
    row = groups_of((owner, _turns(groups_of((owner, headings.codes), cells))), cells)
    firsts = np.unique(row, return_index=True)[1]
    if len(firsts) * len(headings.labels) > _MOST_CELLS:
        return None
    row, labels = np.argsort(np.argsort(firsts))[row], np.array([*values.labels, ""], object)
    columns = [key.take(np.sort(firsts)) for key in keys]
    for code, name in enumerate(headings.labels):
        codes, own = np.full(len(firsts), -1), headings.codes == code
        codes[row[own]] = values.codes[own]
        columns.append(Column(name, *numbered(labels[codes])))
    return columns


def _turns(groups: Rows) -> Rows:
    """For each, how many of its group come before it."""
    order, turns = np.argsort(groups, kind="stable"), np.empty(len(groups), np.int64)
    turns[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return turns
