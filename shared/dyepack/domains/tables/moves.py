"""Give each point of a table its one other value, by the dataset's key."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyepack.domains.tables.bonds import slack_of
from dyepack.domains.tables.categories import donors
from dyepack.domains.tables.following import follow
from dyepack.domains.tables.strands import Strand, cells_of, values_at, without
from dyepack.domains.tables.survey import Survey
from dyepack.randomness import Stream
from dyepack.tabular.columns import Column, Mask, Rows, as_retyped
from dyepack.tabular.identity import cell_digests, row_identity
from dyepack.tabular.roles import Role

# A large table offers only some of its cells: more than any plan would use.
_ENOUGH_POINTS = 1_000_000
_CHEAP_CELLS = 8


def points_per_row(survey: Survey) -> int:
    return max(min(len(survey.slots), _ENOUGH_POINTS // survey.grid.rows), 1)


def choose_moves(survey: Survey, key: bytes, protected_rows: Mask) -> list[Strand]:
    """Point j is in row j // `points_per_row`. Cells that move as one take their first row's."""
    points = survey.grid.rows * points_per_row(survey)
    strands, dropped = [], np.zeros(points, bool)
    for column, rows, own in _candidates(survey, key):
        draws = Stream(key, "tables", "moves", str(survey.columns.index(column))).words(len(rows))
        move = _recategorised if survey.roles[column] == Role.CATEGORY else _nudged
        moved, *labels = (
            in_all_rows(survey, column, strand) for strand in move(survey, column, rows, own, draws)
        )
        followed = follow(survey, moved)
        if survey.roles[column] == Role.MEASUREMENT:
            followed.shows |= ~survey.bonds(column).allow(survey.numbers, moved.rows, moved.values)
        dropped[moved.points[followed.shows]] = True
        if (fixed := survey.grid.fixed(moved.column)) is not None:
            dropped[moved.points[fixed[moved.rows]]] = True
        strands += [moved, *labels, *followed.strands]
    for strand in strands:
        dropped[strand.points[protected_rows[strand.rows]]] = True
    strands = without(strands, dropped)
    if strands and not survey.ids.of_row:
        strands = without(strands, _confusable(survey, strands, points))
    cells = cells_of(strands, points)
    usual = np.median(cells[cells > 0]) if strands else 0
    return without(strands, cells > max(_CHEAP_CELLS, 4 * usual))


def in_all_rows(survey: Survey, column: Column, strand: Strand) -> Strand:
    """The strand, in every row that must agree in this column with one of its own."""
    groups = survey.groups(column)
    entry = np.full(len(groups), -1)
    entry[groups[strand.rows]] = np.arange(len(strand.rows))
    rows = np.flatnonzero(entry[groups] >= 0)
    return replace(strand.where(entry[groups[rows]]), rows=rows)


def _candidates(survey: Survey, key: bytes) -> Iterator[tuple[Column, Rows, Rows]]:
    """Each source, with the rows in which it may move, and their points."""
    count, per_row = survey.grid.rows, points_per_row(survey)
    turns = Stream(key, "tables", "slots").words(count) % max(len(survey.slots), 1)
    for index, slot in enumerate(survey.slots):
        place = ((index - np.arange(len(survey.slots))) % len(survey.slots))[turns]
        # All of a person's rows choose alike, so that an attribute never meets another source.
        keys = [survey.attributes[column] for column in slot if column in survey.attributes]
        choices = Stream(key, "tables", "sources", str(index)).words(count) % len(slot)
        choices = choices[keys[0].leader] if keys else choices
        for choice, column in enumerate(slot):
            rows = np.flatnonzero((place < per_row) & (choices == choice))
            rows = rows[survey.groups(column)[rows] == rows]
            yield column, rows, rows * per_row + place[rows]


def _nudged(
    survey: Survey, column: Column, rows: Rows, points: Rows, draws: np.ndarray
) -> list[Strand]:
    numbers = survey.numbers
    # What is computed from it moves too, so it tells a recipient nothing.
    slack = slack_of(numbers, column, survey.linked(column) & survey.derived.keys())
    old = numbers.at(column, rows)
    filled = ~np.isnan(old)
    new = survey.nudger(column).nudged(old[filled], draws[filled], survey.named.get(column), slack)
    strand = Strand(survey.columns.index(column), rows[filled], points[filled], new)
    return [strand.where(~np.isnan(new))]


def _recategorised(
    survey: Survey, column: Column, rows: Rows, points: Rows, draws: np.ndarray
) -> list[Strand]:
    labels = survey.labels[column]
    apart = {column, *survey.followers(column), *survey.ids.people}
    others = [other for other in survey.columns if other not in apart and not other.is_unique]
    donor = donors(column, others, [c for c in labels if c in survey.kept], rows, draws)
    strands = []
    for each in (column, *labels):
        index, values = survey.columns.index(each), values_at(each, donor)
        strand = Strand(index, rows, points, values, follows=each is not column)
        strands.append(strand.where((donor >= 0) & (values != values_at(each, rows))))
    return strands


def _confusable(survey: Survey, strands: list[Strand], points: int) -> Mask:
    """With no ids, a row that a mark makes equal to another could not be told from it in a leak."""
    identity = row_identity(survey.columns)
    shift, row = np.zeros(points, np.uint64), np.full(points, -1)
    per_row = points // survey.grid.rows
    for strand in strands:
        own, column = (
            strand.where(strand.points // per_row == strand.rows),
            survey.columns[strand.column],
        )
        shift[own.points] += cell_digests(column, as_retyped(own.values)) - cell_digests(
            column, column.keys[column.codes[own.rows]]
        )
        row[own.points] = own.rows
    offered = np.flatnonzero(row >= 0)
    all_rows = np.concatenate((identity[row[offered]] + shift[offered], np.unique(identity)))
    _, kind, counts = np.unique(all_rows, return_inverse=True, return_counts=True)
    confusable = np.zeros(points, bool)
    confusable[offered] = counts[kind[: len(offered)]] > 1
    return confusable
