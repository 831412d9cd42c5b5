"""Undo what a recipient did to a whole table: transposing or melting it."""

from collections.abc import Sequence

import numpy as np

from dyepack.tabular.columns import Column, Floats, fold, groups_of, numbered, spread
from dyepack.tabular.identity import counts_rows
from dyepack.tabular.linkage.joins import occurrence_numbers

_MOST_CELLS = 20_000_000
_SAMPLE_ROWS = 20_000
_FEWEST_NUMBERS = 20  # below this, a mean and a deviation say too little of a scale


def undo_reshaping(original: Sequence[Column], leak: Sequence[Column]) -> list[Column] | None:
    """Return a transposed or melted leak with one column for each of the original's headings.

    Return None unless a column of the leak holds those headings as its cells.
    """
    names = {fold(column.name) for column in original if any(map(str.isalpha, column.name))}
    for at, headings in enumerate(leak[:-1]):
        if fold(headings.name) in names or len(headings.labels) > 2 * len(original):
            continue
        if 2 * len(names.intersection(headings.labels)) > max(len(headings.labels), 2):
            if headings.is_unique:
                return _transpose(headings, leak[at + 1 :])
            others = [*leak[:at], *leak[at + 2 :]]
            return _unmelt(headings, leak[at + 1], [c for c in others if not counts_rows(c)])
    return None


def is_normalised(column: Column) -> bool:
    """Tell whether a column is standardised, is a sample of such a column, or runs from 0 to 1."""
    if (cells := _numbers_in(column)) is None:
        return False
    mean, excess = abs(cells.mean()), abs(cells.std() - 1)
    is_whole = mean < 0.005 and excess < 0.005 + 1 / len(cells)
    # Measurements repeat once they are standardised too, as random normal numbers do not.
    repeats = len(np.unique(cells)) < 0.9 * len(cells) and (cells % 1).any()
    is_sample = repeats and mean < 4 / len(cells) ** 0.5 and excess < 0.4
    return bool(is_whole or is_sample or (cells.min(), cells.max()) == (0, 1))


def _numbers_in(column: Column) -> Floats | None:
    """Return a sample of a column's numbers, or None if they are few or take only two values."""
    if (values := next(iter(column.amounts.values()), None)) is None or len(values) < 3:
        return None
    cells = values[column.codes[spread(len(column.codes), _SAMPLE_ROWS)]]
    cells = cells[np.abs(cells) < 1e100]
    return cells if len(cells) >= _FEWEST_NUMBERS and len(np.unique(cells)) > 2 else None


def _transpose(headings: Column, rows: Sequence[Column]) -> list[Column]:
    """Turn each row of a transposed leak into a column, named by its cell in `headings`.

    `rows` are the leak's other columns, each of which was a row of the original.
    """
    cells = zip(*(row.texts.at(row.codes) for row in rows), strict=True)
    named = zip(headings.texts.at(headings.codes), cells, strict=True)
    columns = [Column(name, *numbered(values)) for name, values in named]
    if all(row.name for row in rows):
        columns.append(Column("", *numbered(fold(row.name) for row in rows)))
    return columns


def _unmelt(headings: Column, values: Column, keys: Sequence[Column]) -> list[Column] | None:
    """Turn a table with a row for each cell into one with a column for each of `headings`.

    `values` is the column of the cells, and the `keys` columns say which row each belongs to.
    Return None if the result would be too large.
    """
    cells = len(values.codes)
    key = groups_of((column.codes for column in keys), cells)
    # Rows that the keys do not tell apart come in the same order under each heading.
    row = groups_of((key, occurrence_numbers(groups_of((key, headings.codes), cells))), cells)
    firsts = np.unique(row, return_index=True)[1]
    if len(firsts) * len(headings.labels) > _MOST_CELLS:
        return None
    row, labels = np.argsort(np.argsort(firsts))[row], np.array([*values.labels, ""], object)
    columns = [column.take(np.sort(firsts)) for column in keys]
    for code, name in enumerate(headings.labels):
        codes, own = np.full(len(firsts), -1), headings.codes == code
        codes[row[own]] = values.codes[own]
        columns.append(Column(name, *numbered(labels[codes])))
    return columns
