"""Match rows whose numbers are near but not equal: marked, rounded, averaged or noisy."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from dyepack.tabular.columns import Column, Floats, Rows, spread
from dyepack.tabular.digests import mixed
from dyepack.tabular.identity import row_identity
from dyepack.tabular.twins import Twin

# What one mark may write in each row: for each of its columns, a key for every row, or NaN.
Move = Mapping[Column, Floats]

_MOST_AXES = 10
_MOST_SEARCHED = 100_000
_MOST_TREE_ROWS = 3_000_000
_REACH = 4.0  # on each axis, in typical errors
_LEAST_LEAD = 1.3
_FAR = 1e7


def nearest_rows(
    columns: Sequence[Column],
    twins: Sequence[Twin],
    moves: Sequence[Move],
    our_group: Rows,
    their_group: Rows,
) -> Rows:
    """For each of their rows with a group: the row of ours in it that is clearly the nearest.

    Of our rows that are equal in all `columns`, the first stands for all.
    """
    match = np.full(len(their_group), -1)
    waiting = np.flatnonzero(their_group >= 0)
    waiting = waiting[spread(len(waiting), _MOST_SEARCHED)]
    if not len(waiting):
        return match
    from scipy.spatial import KDTree  # It is slow to load, and rows with ids need none.

    rows = np.flatnonzero(np.isin(our_group, their_group[waiting]))
    rows = rows[np.unique(row_identity([c.take(rows) for c in columns]), return_index=True)[1]]
    twins = sorted(twins, key=lambda twin: -len(twin.ours.labels))[:_MOST_AXES]
    versions = list(_versions(twins, moves, rows, our_group[rows]))
    ours = np.nan_to_num(np.concatenate(versions), nan=_FAR / 7)
    theirs = _points(twins, [twin.their_values(waiting) for twin in twins], their_group[waiting])
    # A blank in the leak says nothing, so each pattern of blanks is searched on its other axes.
    known = ~np.isnan(theirs)
    pattern = known @ 2 ** np.arange(known.shape[1])
    patterns, counts = np.unique(pattern, return_counts=True)
    for wanted in patterns[np.argsort(-counts)][: min(max(_MOST_TREE_ROWS // len(ours), 1), 60)]:
        asked = np.flatnonzero(pattern == wanted)
        axes = known[asked[0]]
        tree = KDTree(ours[:, axes], balanced_tree=False, compact_nodes=False)
        reach = _REACH * axes.sum() ** 0.5
        gaps, found = tree.query(theirs[asked][:, axes], len(versions) + 1, 0.1, 2, reach)
        found %= len(rows)
        next_gap = np.where(found != found[:, :1], gaps, np.inf).min(axis=1)
        clear = np.isfinite(gaps[:, 0]) & (next_gap > _LEAST_LEAD * gaps[:, 0] + 1e-6)
        match[waiting[asked[clear]]] = rows[found[clear, 0]]
    return match


def _versions(
    twins: Sequence[Twin], moves: Sequence[Move], rows: Rows, groups: Rows
) -> Iterator[Floats]:
    """Our rows as they are. With few axes, a mark may reach another row, so also as marked."""
    plain = [twin.our_values(rows) for twin in twins]
    moves = [move for move in moves if any(twin.ours in move for twin in twins)]
    few = len(moves) <= 3 and len(rows) << len(moves) <= _MOST_TREE_ROWS
    for count in range(len(moves) + 1 if few else 1):
        for made in combinations(moves, count):
            moved = {column: keys[rows] for move in made for column, keys in move.items()}
            values = [moved.get(twin.ours, old) for twin, old in zip(twins, plain, strict=True)]
            yield _points(twins, list(np.where(np.isnan(values), plain, values)), groups)


def _points(twins: Sequence[Twin], values: Sequence[Floats], groups: Rows) -> Floats:
    axes = [groups * _FAR]
    for twin, cells in zip(twins, values, strict=True):
        if twin.pair:  # A marked category: its values are scattered over a short stretch.
            scattered = mixed(cells, 0) / 2.0**64 * _REACH
            axes.append(np.where(np.isnan(cells), np.nan, scattered))
        else:
            axes.append(np.clip(cells / twin.error, -1e15, 1e15))
    return np.column_stack(axes)
