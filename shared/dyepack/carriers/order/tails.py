"""Two statistics of a leak's ranks, and how rarely an innocent's ranks reach them.

Each row of `ranks` is one recipient's. An innocent's are independent and uniform.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dyepack.carriers.order.ranks import RANK_BITS
from dyepack.carriers.products import log10_product_rarity

_MOST_EXACT = 24


def longest_rise(ranks: NDArray[np.int64]) -> NDArray[np.int64]:
    """Find the length of the longest increasing subsequence in each row of `ranks`."""
    # Patience sorting, for all recipients at once. `tops` holds each pile's lowest rank.
    tops = np.full(ranks.shape, 1 << RANK_BITS)
    everyone, piles = np.arange(len(ranks)), 0
    for column in ranks.T:
        pile = (tops[:, :piles] < column[:, None]).sum(axis=1)
        tops[everyone, pile] = column
        piles = max(piles, int(pile.max()) + 1)
    return (tops < 1 << RANK_BITS).sum(axis=1)


@cache
def log10_rise_rarity(rows: int, rise: int) -> float:
    """Return −log10 of the chance that a random order has a rising subsequence so long.

    The order is of `rows` items, and the length is `rise` or more. For a few rows the orders are
    counted, by the Robinson–Schensted correspondence. For more, the chance is bounded by the
    expected number of such subsequences, which errs against a conviction.
    """
    if rows > _MOST_EXACT:
        return max(math.log10(math.factorial(rise)) - math.log10(math.comb(rows, rise)), 0)
    orders = sum(_orders_by_rise(rows)[rise:])
    return math.log10(math.factorial(rows)) - math.log10(orders)


def log10_closeness_rarity(ranks: NDArray[np.int64]) -> NDArray[np.float64]:
    """Compute −log10 of the chance that ranks follow each other as closely as in each row.

    A copy's adjacent rows have close ranks. An innocent's steps round a circle are independent and
    uniform, so their product has an exact tail. The first step is from zero, where a copy starts.
    """
    steps = np.diff(ranks, axis=1, prepend=0) % (1 << RANK_BITS)
    depth = -np.log10((steps + 1) / (1 << RANK_BITS)).sum(axis=1)
    return log10_product_rarity(depth, ranks.shape[1])


@cache
def _orders_by_rise(rows: int) -> list[int]:
    """Count the permutations of `rows` items by the length of their longest rising subsequence."""
    orders = [0] * (rows + 1)
    for shape in _partitions(rows, rows):
        heights = [sum(length > column for length in shape) for column in range(shape[0])]
        hooks = math.prod(
            length - column + heights[column] - row - 1
            for row, length in enumerate(shape)
            for column in range(length)
        )
        orders[shape[0]] += (math.factorial(rows) // hooks) ** 2
    return orders


def _partitions(total: int, largest: int) -> Iterator[tuple[int, ...]]:
    """Yield every way to write `total` as a sum of falling parts, none above `largest`."""
    if not total:
        yield ()
    for first in range(1, min(total, largest) + 1):
        yield from ((first, *rest) for rest in _partitions(total - first, first))
