"""Tell, from a leak's matched rows, which of its two values each point shows."""

from collections.abc import Sequence

import numpy as np

from dyepack.domains.tables.cell_edits import CellEdits, values_at
from dyepack.domains.tables.layout import OrdinaryLayout
from dyepack.states import MISSING, States
from dyepack.tabular.columns import Floats, Mask, as_retyped
from dyepack.tabular.linking import Link
from dyepack.tabular.scales import last_place

# Averaging never moves a value away from its mark. Past this share that did, there is noise.
_NOISY = 0.05
# Against that of a point's own cell, the say of a cell that follows from it.
_FOLLOWER_VOTE = 0.3


def read_states(layout: OrdinaryLayout, link: Link) -> States:
    # Of a row that the leak has twice, the first is read.
    theirs = np.full(len(layout.columns[0].codes), -1)
    matched = np.flatnonzero(link.rows >= 0)[::-1]
    theirs[link.rows[matched]] = matched
    votes = np.zeros(layout.points)
    for place in layout.changeable:
        if (twin := link.twin_of(layout.columns[place])) is None:
            continue
        edits = [s.where(theirs[s.rows] >= 0) for s in layout.edits if s.column == place]
        rows, points, new = (_joined(edits, part) for part in ("rows", "points", "values"))
        leaked, old = twin.their_values(theirs[rows]), values_at(twin.ours, rows)
        read = _categories if place in layout.words else _measurements
        weight = np.concatenate(
            [np.full(len(s.rows), _FOLLOWER_VOTE if s.follows else 1) for s in edits]
        )
        filled = np.flatnonzero(~np.isnan(leaked))
        if len(filled):
            vote = read(leaked[filled], old[filled], new[filled]) * weight[filled]
            votes += np.bincount(points[filled], vote, layout.points)
    return np.where(votes == 0, MISSING, votes > 0).astype(np.int16)


def _joined(edits: Sequence[CellEdits], part: str) -> np.ndarray:
    return np.concatenate([getattr(edit, part) for edit in edits])


def _categories(leaked: Floats, old: Floats, new: Floats) -> Floats:
    return (leaked == as_retyped(new)) - (leaked == as_retyped(old)).astype(float)


def _measurements(leaked: Floats, old: Floats, new: Floats) -> Floats:
    """+1 where it shows the new value, −1 the old, and 0 where that cannot be told."""
    leaked = leaked.clip(-1e100, 1e100)
    place = np.maximum(last_place(leaked, leaked), 2e-7 * np.abs(leaked))  # float32 keeps 7 digits

    def rounded(values: Floats) -> Mask:
        return np.abs(values - leaked) <= 0.5001 * place

    def cut(values: Floats) -> Mask:
        return rounded(values - np.sign(values) * 0.4998 * place)

    is_old, is_new = max(
        ((f(old), f(new)) for f in (rounded, cut)), key=lambda x: np.sum(x[0] | x[1])
    )
    neither, move = ~is_old & ~is_new, new - old
    along = (leaked - old) / move
    away = neither & (along < 0)
    if away.mean() <= _NOISY:
        # A value in between is an average of copies, of which one at least had the mark.
        return np.where(neither, (along > 0) & (along < 1), is_new - is_old.astype(float))
    noise = np.median(np.abs(leaked - old)[along <= 0])
    nearest = np.sign(np.round(along - 0.5, 6)) * (np.abs(move) > noise)
    return np.where(is_old & is_new, 0, nearest)
