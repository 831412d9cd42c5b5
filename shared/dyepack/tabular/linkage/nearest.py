"""Match rows that are alike but not equal: marked, rounded, averaged or noisy."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from dyepack.states import States
from dyepack.tabular.columns import Column, Floats, Rows, places_in, spread
from dyepack.tabular.digests import mixed
from dyepack.tabular.identity import row_identity
from dyepack.tabular.linkage.column_matches import ColumnMatch
from dyepack.tabular.linkage.joins import Join, only_row_of_group

# What a mark in one column may write: for that column and those derived from it, a value for every
# row, or NaN. It is the same for all recipients, and does not say which rows a copy has marked.
PossibleMark = Mapping[Column, Floats]

_MOST_AXES = 10
_MOST_SEARCHED = 100_000
_MOST_TREE_ROWS = 3_000_000
_MOST_TREES = 60
_REACH = 4.0  # on each axis, in typical errors
_LEAST_LEAD = 1.3  # how many times farther the second nearest row must be
_FAR = 1e7
_MOST_COMPARISONS = 2_000_000_000
_COMPARISONS_AT_ONCE = 1 << 24
_LEAST_LEAD_IN_CELLS = 2  # A lead of one cell could be a single mark.


def nearest_by_numbers(
    identifying: Sequence[Column],
    matches: Sequence[ColumnMatch],
    marks: Sequence[PossibleMark],
    original_group: Rows,
    leak_group: Rows,
) -> Rows:
    """Return, for each leaked row, the original's row in its group that is clearly nearest, or −1.

    Distance is measured over the columns in `matches`. Of the original's rows that are equal in all
    the `identifying` columns, the first stands for the others. `marks` are the values that a copy
    may have written. `original_group` and `leak_group` give each row's group, with −1 for a leaked
    row to skip.
    """
    matched_rows = np.full(len(leak_group), -1)
    waiting = np.flatnonzero(leak_group >= 0)
    waiting = waiting[spread(len(waiting), _MOST_SEARCHED)]
    if not len(waiting):
        return matched_rows
    rows = np.flatnonzero(np.isin(original_group, leak_group[waiting]))
    rows = rows[np.unique(row_identity([c.take(rows) for c in identifying]), return_index=True)[1]]
    matches = sorted(matches, key=lambda match: -len(match.original.labels))[:_MOST_AXES]
    versions = list(_marked_versions(matches, marks, rows, original_group[rows]))
    leaked = [match.leak_values(waiting) for match in matches]
    found = _clearly_nearest(versions, _coordinates(matches, leaked, leak_group[waiting]))
    matched_rows[waiting] = np.where(found >= 0, rows[found], -1)
    return matched_rows


def nearest_by_categories(joined: Join, original: States, leak: States) -> tuple[Rows, float]:
    """Return, for each leaked row, the original's row that clearly has most equal cells, or −1.

    Only the rows in its group of `joined` are compared. `original` and `leak` have the shape (rows,
    columns). Also return how far the nearest rows stand out, from 0 (no nearer than the second
    nearest) to 1 (equal in every cell).
    """
    matched_rows, budget, lead, distance = np.full(len(leak), -1), _MOST_COMPARISONS, 0, 0
    for candidates, rows in _rows_by_group(joined):
        choices = original[candidates]
        at_once = max(_COMPARISONS_AT_ONCE // choices.size, 1)
        for start in range(0, len(rows) if len(candidates) > 1 else 0, at_once):
            block = rows[start : start + at_once]
            if (budget := budget - len(block) * choices.size) < 0:
                break
            cells = leak[block, None]
            differing = ((cells != choices) & (cells >= 0)).sum(axis=2, dtype=np.int32)
            best, second = np.partition(differing, 1, axis=1)[:, :2].T
            clear = (second - best >= _LEAST_LEAD_IN_CELLS) | ((best == 0) & (second > 0))
            matched_rows[block[clear]] = candidates[differing[clear].argmin(axis=1)]
            lead, distance = lead + int((second - best).sum()), distance + int(second.sum())
    return matched_rows, lead / max(distance, 1)


def match_by_value_counts(original: States, leak: States) -> Rows:
    """Return, for each leaked row, the original's row with the same values in any order.

    Both tables have the shape (rows, columns). A leaked row gets −1 unless just one row fits.
    """
    if original.shape[1] != leak.shape[1]:
        return np.full(len(leak), -1)
    sorted_cells = np.sort(np.concatenate((original, leak)), axis=1)
    counts = np.unique(sorted_cells, axis=0, return_inverse=True)[1]
    known, original_group = np.unique(counts[: len(original)], return_inverse=True)
    return only_row_of_group(original_group, places_in(known, counts[len(original) :]))


def _rows_by_group(joined: Join) -> Iterator[tuple[Rows, Rows]]:
    """Yield the original's rows and the leak's, for each group that has leaked rows to match."""
    original_order, leak_order = np.argsort(joined.original_group), np.argsort(joined.leak_group)
    original, leak = joined.original_group[original_order], joined.leak_group[leak_order]
    for group in np.unique(leak[leak >= 0]).tolist():
        ends = group, group + 1
        yield (
            original_order[slice(*np.searchsorted(original, ends))],
            leak_order[slice(*np.searchsorted(leak, ends))],
        )


def _clearly_nearest(versions: Sequence[Floats], leak: Floats) -> Rows:
    """Return, for each row of coordinates in `leak`, the row that is clearly nearest, or −1.

    Each of `versions` has coordinates for the same rows, and a row is as near as its best version.
    """
    from scipy.spatial import KDTree  # It is slow to load, and rows with ids need none.

    original = np.nan_to_num(np.concatenate(versions), nan=_FAR / 7)
    nearest = np.full(len(leak), -1)
    # A blank in the leak says nothing, so each pattern of blanks is searched on its other axes.
    known = ~np.isnan(leak)
    pattern = known @ 2 ** np.arange(known.shape[1])
    patterns, counts = np.unique(pattern, return_counts=True)
    trees = min(max(_MOST_TREE_ROWS // len(original), 1), _MOST_TREES)
    for wanted in patterns[np.argsort(-counts)][:trees]:
        asked = np.flatnonzero(pattern == wanted)
        axes = known[asked[0]]
        tree = KDTree(original[:, axes], balanced_tree=False, compact_nodes=False)
        reach = _REACH * axes.sum() ** 0.5
        gaps, found = tree.query(leak[asked][:, axes], len(versions) + 1, 0.1, 2, reach)
        found %= len(versions[0])
        next_gap = np.where(found != found[:, :1], gaps, np.inf).min(axis=1)
        clear = np.isfinite(gaps[:, 0]) & (next_gap > _LEAST_LEAD * gaps[:, 0] + 1e-6)
        nearest[asked[clear]] = found[clear, 0]
    return nearest


def _marked_versions(
    matches: Sequence[ColumnMatch], marks: Sequence[PossibleMark], rows: Rows, groups: Rows
) -> Iterator[Floats]:
    """Yield the coordinates of the original's `rows`: unmarked, and with each combination of marks.

    The marked versions are made only if there are few columns, where a mark may reach another row.
    """
    plain = [match.original_values(rows) for match in matches]
    marks = [mark for mark in marks if any(match.original in mark for match in matches)]
    few = len(marks) <= 3 and len(rows) << len(marks) <= _MOST_TREE_ROWS
    for count in range(len(marks) + 1 if few else 1):
        for made in combinations(marks, count):
            moved = {column: values[rows] for mark in made for column, values in mark.items()}
            values = [moved.get(x.original, old) for x, old in zip(matches, plain, strict=True)]
            yield _coordinates(matches, list(np.where(np.isnan(values), plain, values)), groups)


def _coordinates(matches: Sequence[ColumnMatch], values: Sequence[Floats], groups: Rows) -> Floats:
    """Return coordinates for rows, in which each matched column's typical error is 1.

    `values` has the rows' values for each of `matches`. Rows of different `groups` lie far apart.
    """
    axes = [groups * _FAR]
    for match, cells in zip(matches, values, strict=True):
        if match.pair:  # Marked categories have no order, so they are scattered within reach.
            scattered = mixed(cells, 0) / 2.0**64 * _REACH
            axes.append(np.where(np.isnan(cells), np.nan, scattered))
        else:
            axes.append(np.clip(cells / match.error, -1e15, 1e15))
    return np.column_stack(axes)
