"""Hashes of where, when and what else a row says, by which a trail and its rows are found."""

import zlib

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Tokens
from dyepack.domains.locations.reading.trail import Trail
from dyepack.domains.locations.sphere import Floats, Ints, wrap_longitudes

Digests = NDArray[np.uint64]

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_CELLS = 10**4  # in a degree: 11 m, which most fixes stay inside when marked or rounded
_MINUTE = 60


def hash_pairs(digests: np.ndarray, more: np.ndarray | int) -> Digests:
    """Digests of pairs of whole numbers."""
    mixed = digests.astype(np.uint64) * _MIXER
    mixed = (mixed ^ (mixed >> np.uint64(29))) + np.asarray(more).astype(np.uint64)
    mixed *= _MIXER
    return mixed ^ (mixed >> np.uint64(32))


def position_tokens(degrees: Floats, times: Floats) -> Tokens:
    """Places alone, which outlast stripping the times, and with the minute, for a shared town."""
    cells = np.round(wrap_longitudes(degrees) * _CELLS).astype(np.int64)
    places, timed = hash_pairs(cells[:, 0], cells[:, 1]), ~np.isnan(times)
    minutes = (times[timed] // _MINUTE).astype(np.int64)
    return np.unique(np.concatenate((places, hash_pairs(places[timed], minutes))))


def hash_columns(trail: Trail, order: Ints, columns: list[str]) -> NDArray[np.uint32]:
    """The time and each of these columns, as digests that do not depend on how they are spelt."""
    digests = []
    if not np.isnan(times := trail.times[order]).all():
        digests.append(np.nan_to_num(times).astype(np.int64) % 2**32)
    for name in columns:
        by_code = np.array([*map(hash_cell, trail.columns[name].values), 0])
        digests.append(by_code[trail.columns[name].codes[order]])
    return np.array(digests, np.uint32).reshape(-1, len(order))


def hash_cell(cell: str) -> int:
    return zlib.crc32(cell.strip().casefold().removesuffix(".0").encode(errors="replace"))
