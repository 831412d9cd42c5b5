"""Pick out the few rows of an original in a leak that is mostly other people's.

Linkage judges a leak as a whole, and so takes such a leak for a stranger's.
"""

from collections.abc import Collection, Sequence

import numpy as np

from dyepack.tabular.columns import Column, Rows
from dyepack.tabular.digests import Digests, mixed
from dyepack.tabular.identity import counts_rows

_SPARE_BITS = 10  # beyond what tells all pairs of rows apart, so that no stranger's row is equal
_LEAST_DISTINCT = 0.99  # of the original's rows, or else its columns say less than they seem to
_MOST_MARKED_COLUMNS = 32


def rows_shared_with(
    original: Sequence[Column], leak: Sequence[Column], markable: Collection[Column]
) -> Rows:
    """Return the indexes of the leak's rows that equal a row of the original.

    One cell, in a `markable` column, may differ. Columns are paired by name, or by position if the
    leak has no header and as many columns.
    """
    if any(column.name for column in leak):
        pairs = [(a, b) for a in original for b in leak if a.is_named_as(b)]
    else:
        pairs = list(zip(original, leak, strict=True)) if len(original) == len(leak) else []
    pairs = [pair for pair in pairs if not counts_rows(pair[0])]
    found = np.zeros(len(leak[0].codes), bool)
    needed = np.log2(len(original[0].codes) * len(found)) + _SPARE_BITS
    bits = [a.entropy for a, _ in pairs]
    if sum(bits) < needed:
        return np.flatnonzero(found)
    ours, theirs = (sum(_hashes(x[side], at) for at, x in enumerate(pairs)) for side in (0, 1))
    marked = [at for at, pair in enumerate(pairs) if pair[0] in markable][:_MOST_MARKED_COLUMNS]
    for at in [None, *marked]:
        if at is None:
            keys, wanted = np.unique(ours), theirs
        elif sum(bits) - bits[at] >= needed:
            keys = np.unique(ours - _hashes(pairs[at][0], at))
            wanted = theirs - _hashes(pairs[at][1], at)
        else:
            continue
        if len(keys) >= _LEAST_DISTINCT * len(original[0].codes):
            found |= keys.take(np.searchsorted(keys, wanted), mode="clip") == wanted
        if at is None and not found.any():
            break  # Most rows of a copy have no mark at all.
    return np.flatnonzero(found)


def _hashes(column: Column, place: int) -> Digests:
    """Hash each cell of a column with the column's `place`, so that a row's hashes can be added."""
    return mixed(column.keys, place)[column.codes]
