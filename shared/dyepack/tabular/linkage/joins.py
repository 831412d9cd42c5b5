"""Match rows whose cells are equal in some key columns, and guess which columns those are.

Throughout, `matched_rows` holds the original's row for each row of the leak, or −1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dyepack.tabular.columns import Rows, places_in, spread
from dyepack.tabular.linkage.column_pairs import ColumnPair, pair_hashed

_SAMPLE_ROWS = 300
_MOST_FIRST_KEYS = 8
_MOST_KEYS = 6
_MOST_TRIED = 100


@dataclass(frozen=True)
class Join:
    """The result of joining two tables. Rows that the keys cannot tell apart share a group."""

    matched_rows: Rows  # −1 unless the keys leave just one row of the original
    original_group: Rows
    leak_group: Rows  # −1 for a row that is matched already, or that fits no group


def guess_keys(pairs: Sequence[ColumnPair]) -> Iterator[list[ColumnPair]]:
    """Yield sets of column pairs that may identify a row, the likeliest first.

    Headings can mislead and small numbers fit many columns, so the caller must test each guess.
    """
    named = sorted((pair for pair in pairs if pair.same_name), key=lambda pair: -pair.bits)
    if named:
        yield named
    likeliest = sorted(pairs, key=lambda p: (-p.values_shared, not p.same_name, p.bits))
    # One-hot columns pair with each other in thousands of ways, and each way tells few rows apart.
    helpers = pairs if len(pairs) <= _MOST_TRIED else likeliest[:_MOST_TRIED]
    for first in likeliest[:_MOST_FIRST_KEYS]:
        yield extend_key(first, helpers)
    yield named[1:]  # The ids may have been renumbered.
    yield []


def extend_key(
    first: ColumnPair, pairs: Sequence[ColumnPair], least_kept: float = 0.5
) -> list[ColumnPair]:
    """Return `first`, followed by the `pairs` that best help it to tell rows apart.

    A pair is added only if more than the share `least_kept` of the leak's rows still fit some row.
    """
    leak_rows = spread(len(first.leak.codes), _SAMPLE_ROWS)
    original_rows = np.arange(len(first.original.codes))
    keys, original_group, leak_group = [first], first.original_cells(), first.leak_cells(leak_rows)
    while len(keys) < _MOST_KEYS:
        leak_rows, leak_group = leak_rows[leak_group >= 0], leak_group[leak_group >= 0]
        if not len(leak_rows) or np.mean(np.bincount(original_group)[leak_group] == 1) > 0.9:
            break
        wanted = np.isin(original_group, leak_group)
        original_rows, original_group = original_rows[wanted], original_group[wanted]
        best, best_score = None, (least_kept, False, 0.0)
        for pair in (pair for pair in pairs if _is_unused(pair, keys)):
            cells = pair.original_cells(original_rows), pair.leak_cells(leak_rows)
            groups = _split_groups(original_group, leak_group, *cells)
            kept = round(float(np.mean(groups[1] >= 0)), 2)
            score = kept, pair.same_name, pair.values_shared / len(pair.frequencies) * pair.bits
            if score > best_score:
                best, best_score = (pair, groups), score
        if best is None:
            break
        keys.append(best[0])
        original_group, leak_group = best[1]
    return keys


def join(keys: Sequence[ColumnPair], original_rows: int, leak_rows: int) -> Join:
    """Match each leaked row to the one original row that has its values in the key columns.

    `original_rows` and `leak_rows` are the tables' lengths. The result also groups the rows that
    the keys cannot tell apart. The most varied keys are used first, and a row is matched as soon as
    one candidate is left, so an edit to a lesser key does not lose the row.
    """
    original_group, leak_group = np.zeros(original_rows, np.int64), np.zeros(leak_rows, np.int64)
    matched_rows = np.full(leak_rows, -1)
    keys = sorted(keys, key=lambda pair: -pair.bits)
    for key in keys:
        cells = key.original_cells(), key.leak_cells()
        original_group, leak_group = _split_groups(original_group, leak_group, *cells)
        only_row = only_row_of_group(original_group, leak_group)
        matched_rows, leak_group[only_row >= 0] = np.maximum(matched_rows, only_row), -1
        if leak_group.max() < 0:
            break
    # A stranger's row may share one amount with the original's, but not most of its keys.
    agreeing = sum(k.bits * (k.original_cells(matched_rows) == k.leak_cells()) for k in keys)
    matched_rows[np.asarray(agreeing < 0.5 * sum(key.bits for key in keys))] = -1
    return Join(matched_rows, original_group, leak_group)


def join_hashed(original: np.ndarray, leak: np.ndarray, likeliest: Rows) -> tuple[Rows, int]:
    """Join two tables of hashed cells, each in the shape (columns, rows), as trails store them.

    The first columns are known to be the same, and the others are paired by their values in the
    leak's `likeliest` rows. Return the original's row for each leaked row, or −1, and how many
    other columns agree in those rows.
    """
    sample = likeliest[spread(len(likeliest), 10 * _SAMPLE_ROWS)]
    first, *pairs = pair_hashed(original, leak)
    sampled = {column: column.take(sample) for column in {x.leak for x in (first, *pairs)}}
    whole = {replace(pair, leak=sampled[pair.leak]): pair for pair in (first, *pairs)}
    first_sampled, *others = whole
    # Any two tables may share a constant.
    others = [x for x in others if x.values_shared > 1 and np.mean(x.leak_cells() >= 0) > 0.5]
    keys = extend_key(first_sampled, others, least_kept=0.6)
    agreeing = agreeing_pairs(others, only_row_of_group(*group_by_keys(keys)))
    keys = first_pair_of_each_column([whole[pair] for pair in (*keys, *agreeing)])
    rows = join(keys, original.shape[1], leak.shape[1]).matched_rows
    for key in keys:  # A blanked cell does not lose a row, but another row's value does.
        cells = key.leak_cells()
        rows[(cells >= 0) & (cells != key.original_cells(rows))] = -1
    return rows, len(agreeing)


def group_by_keys(keys: Sequence[ColumnPair]) -> tuple[Rows, Rows]:
    """Number the rows of the original and of the leak, alike where all their `keys` are equal.

    A leaked row that equals no row of the original gets −1.
    """
    original, leak = (np.zeros(len(c.codes), np.int64) for c in (keys[0].original, keys[0].leak))
    for key in keys:
        original, leak = _split_groups(original, leak, key.original_cells(), key.leak_cells())
    return original, leak


def only_row_of_group(original_group: Rows, leak_group: Rows) -> Rows:
    """Return, for each leaked row, the original's row in its group if there is just one, or −1."""
    sizes, example = np.bincount(original_group), np.empty(len(original_group), np.int64)
    example[original_group] = np.arange(len(original_group))
    return np.where((leak_group >= 0) & (sizes[leak_group] == 1), example[leak_group], -1)


def agreeing_pairs(pairs: Sequence[ColumnPair], matched_rows: Rows) -> list[ColumnPair]:
    """Return the pairs whose cells agree in the matched rows, with each column in one at most."""
    rows = np.flatnonzero(matched_rows >= 0)
    rows = rows[spread(len(rows), 10 * _SAMPLE_ROWS)]
    merits = {}
    for pair in pairs if len(rows) else ():
        agreement, chance = pair.agreement(rows, matched_rows), pair.frequencies @ pair.frequencies
        if agreement - chance >= 0.7 * (1 - chance):
            merits[pair] = (agreement, pair.same_name, pair.bits)
    return first_pair_of_each_column(sorted(merits, key=merits.__getitem__, reverse=True))


def first_pair_of_each_column(pairs: Sequence[ColumnPair]) -> list[ColumnPair]:
    """Drop every pair that has a column which an earlier pair has taken."""
    kept, originals, leaks = [], set(), set()
    for pair in pairs:
        if pair.original not in originals and pair.leak not in leaks:
            kept.append(pair)
            originals.add(pair.original)
            leaks.add(pair.leak)
    return kept


def match_groups_in_order(joined: Join, original_order: Rows) -> Rows:
    """Match rows that a join left ambiguous by their order, and return each one's row or −1.

    That is done within each group that has as many rows in both tables. `original_order` lists the
    original's rows in order. The caller judges whether the leak kept that order.
    """
    sizes = np.bincount(joined.original_group)
    waiting = joined.leak_group >= 0
    complete = np.bincount(joined.leak_group[waiting], minlength=len(sizes)) == sizes
    leak_group = np.where(waiting & complete[joined.leak_group], joined.leak_group, -1)
    found = match_equal_keys(joined.original_group[original_order], leak_group)
    return np.where(found >= 0, original_order[found], -1)


def match_equal_keys(original_keys: np.ndarray, leak_keys: np.ndarray) -> Rows:
    """Return, for each of `leak_keys`, the index of an equal key of the original, or −1.

    The match is one to one: the second row with some key is matched to the second, and so on.
    """
    order, leak_order = (np.argsort(keys, kind="stable") for keys in (original_keys, leak_keys))
    # Searching for the keys in order stays in the cache, which outweighs the sorting.
    ascending, wanted = original_keys[order], leak_keys[leak_order]
    earlier = np.arange(len(wanted)) - np.searchsorted(wanted, wanted)
    place = np.searchsorted(ascending, wanted) + earlier
    found = place < np.searchsorted(ascending, wanted, "right")
    matched_rows = np.full(len(leak_keys), -1)
    matched_rows[leak_order[found]] = order[place[found]]
    return matched_rows


def occurrence_numbers(keys: np.ndarray) -> Rows:
    """Return, for each key, how many equal keys come before it."""
    order, before = np.argsort(keys, kind="stable"), np.empty(len(keys), np.int64)
    before[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return before


def _is_unused(pair: ColumnPair, taken: Sequence[ColumnPair]) -> bool:
    """Tell whether neither column of `pair` is in one of the pairs that are `taken`."""
    return all(pair.original is not x.original and pair.leak is not x.leak for x in taken)


def _split_groups(
    original_group: Rows, leak_group: Rows, original_cells: Rows, leak_cells: Rows
) -> tuple[Rows, Rows]:
    """Divide both tables' groups of rows by one more column, and return the new group numbers.

    Each argument has a group's number or a value's id for every row. A leaked row that fits no
    group of the original gets −1.
    """
    if not original_group.any() and np.bincount(original_cells).all():
        known = (leak_group >= 0) & (leak_cells <= original_cells.max())
        return original_cells, np.where(known, leak_cells, -1)
    width = int(max(original_cells.max(), leak_cells.max())) + 1
    keys, original_group = np.unique(original_group * width + original_cells, return_inverse=True)
    wanted = np.where((leak_group >= 0) & (leak_cells >= 0), leak_group * width + leak_cells, -1)
    return original_group, places_in(keys, wanted)
