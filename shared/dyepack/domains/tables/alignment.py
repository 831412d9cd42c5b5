"""Lay a leaked table over an ordinary one."""

from collections.abc import Sequence

import numpy as np

from dyepack.domains.contract import Alignment
from dyepack.domains.tables.findings import alignment_of
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.domains.tables.states import read_states
from dyepack.tabular.columns import Column
from dyepack.tabular.linking import match_rows
from dyepack.tabular.nearness import Move


def align_ordinary(layout: OrdinaryLayout, theirs: Sequence[Column]) -> Alignment | None:
    link = match_rows(layout.columns, theirs, _moves(layout))
    if not (link.sure or link.possible):
        return None
    states = read_states(layout, link)
    return alignment_of(layout, theirs, link, states, states == 0)


def _moves(layout: OrdinaryLayout) -> list[Move]:
    """One for each column that is marked for its own sake, with the cells that follow it."""
    rows, source = len(layout.columns[0].codes), np.full(layout.points, -1)
    for edit in layout.edits:
        source[edit.points] = np.maximum(source[edit.points], -1 if edit.follows else edit.column)
    moves: dict[int, dict[Column, np.ndarray]] = {}
    for edit in layout.edits:
        for each in np.flatnonzero(np.bincount(source[edit.points] + 1)).tolist():
            own, move = edit.where(source[edit.points] + 1 == each), moves.setdefault(each, {})
            values = move.setdefault(layout.columns[edit.column], np.full(rows, np.nan))
            values[own.rows] = own.values
    return list(moves.values())
