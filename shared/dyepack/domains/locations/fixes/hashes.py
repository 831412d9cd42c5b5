"""Hashes of positions, times and cells, by which a trail and its rows are recognised."""

import zlib

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Tokens
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import Floats, Ints, wrap_longitudes
from dyepack.tabular.columns import Column

Digests = NDArray[np.uint64]

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_CELLS_PER_DEGREE = 10**4  # 11 m, which most fixes stay inside when marked or rounded
_MINUTE = 60


def hash_pairs(digests: np.ndarray, more: np.ndarray | int) -> Digests:
    """Combine two arrays of whole numbers, element by element, into 64-bit hashes."""
    mixed = digests.astype(np.uint64) * _MULTIPLIER
    mixed = (mixed ^ (mixed >> np.uint64(29))) + np.asarray(more).astype(np.uint64)
    mixed *= _MULTIPLIER
    return mixed ^ (mixed >> np.uint64(32))


def position_tokens(degrees: Floats, times: Floats) -> Tokens:
    """Return the hashes under which a trail is indexed, so that a leak can find it.

    Each position is hashed alone, which survives the removal of times, and with its minute, which
    tells apart trails in one town.
    """
    cells = np.round(wrap_longitudes(degrees) * _CELLS_PER_DEGREE).astype(np.int64)
    places, timed = hash_pairs(cells[:, 0], cells[:, 1]), ~np.isnan(times)
    minutes = (times[timed] // _MINUTE).astype(np.int64)
    return np.unique(np.concatenate((places, hash_pairs(places[timed], minutes))))


def hash_columns(trail: Trail, order: Ints, columns: list[str]) -> NDArray[np.uint32]:
    """Hash the time, if there is one, and each named column, at the positions in `order`.

    The result has a row for each column, and does not depend on how the values are spelt.
    """
    digests = []
    if not np.isnan(times := trail.times[order]).all():
        digests.append(np.nan_to_num(times).astype(np.int64) % 2**32)
    for name in columns:
        by_code = np.array([*map(hash_cell, trail.columns[name].values), 0])
        digests.append(by_code[trail.columns[name].codes[order]])
    return np.array(digests, np.uint32).reshape(-1, len(order))


def hash_cell(cell: str) -> int:
    """Hash a cell's text, ignoring its case, its padding and a trailing ".0"."""
    return zlib.crc32(cell.strip().casefold().removesuffix(".0").encode(errors="replace"))


def tells_rows_apart(column: Column) -> bool:
    """Tell whether a column is neither constant nor a count of rows, which any table may have."""
    steps = np.diff(column.numbers[column.codes]) if column.numbers is not None else np.zeros(0)
    return bool(len(column.labels) > 1 and 2 * (steps == 1).sum() <= len(column.codes))
