"""Move many recipients over a page's graph at once."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.randomness import Recipients
from dyepack.schemes.replay.algorithms import NO_CHECK, SHARE_BITS, SHARED
from dyepack.schemes.replay.graph import (
    CUT,
    FIRST_EDGE,
    FIRST_NODE,
    LAST_EDGE,
    LEAST_CHANCE,
    NEXT_NODE,
    NO_SWITCH,
    STATE_BEFORE,
    SWITCH,
    WIDTH,
    Graph,
)
from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.states import States

LEVELS = 3  # of chance: behind, on course, ahead

_MOST_EDGES_TO_SWEEP = 32
_FEWEST_WALKERS_TO_SWEEP = 16


class Walkers(NamedTuple):
    """The progress of some recipients' copies through the points, as it stands
    between two pages.
    """

    codeword: NDArray[np.int32]
    slot: NDArray[np.int32]  # its node, counted from the first of the layer
    level: NDArray[np.int32]
    marks: NDArray[np.int32]  # so far, without the shared ones

    @classmethod
    def at_start(cls, plan: ReplayPlan, numbers: Recipients) -> Self:
        """Place these recipients before the first point."""
        codeword = plan.codewords_of(numbers).astype(np.int32)
        return cls(codeword, *(np.full_like(codeword, value) for value in (0, 1, 0)))

    def part(self, rows: slice) -> Walkers:
        """Select some of the recipients, as views that a walk updates in place."""
        return Walkers(*(column[rows] for column in self))


class PageWalk:
    """Takes batches of recipients through one page's graph of choices, and leaves
    them at the next.
    """

    def __init__(self, plan: ReplayPlan, page: slice, graph: Graph) -> None:
        self._points = page.stop - page.start
        # A shared mark is outside the count that steers the rate.
        unmarked = np.where(plan.roles[page] == SHARED, plan.template[page], plan.original[page])
        self._course = (
            *graph,
            unmarked,
            plan.course.checks[page],
            np.array(plan.course.chances),
            plan.first_chances,
            plan.opening - page.start,
        )

    def states(self, walkers: Walkers, draws: NDArray[np.uint32], dtype: np.dtype) -> np.ndarray:
        """Walk the page, and return the state that each recipient's copy has at
        each of its points.
        """
        # Turning the result round costs as much as the walk, unless it moves in 64-bit words.
        words = np.zeros((-(-self._points * dtype.itemsize // 8), len(draws)), np.int64)
        self._cross(walkers, draws, 8 * dtype.itemsize, words)
        rows = np.ascontiguousarray(words.T, "<i8")
        return rows.view(dtype.newbyteorder("<"))[:, : self._points]

    def steps(self, walkers: Walkers, draws: NDArray[np.uint32]) -> NDArray[np.int64]:
        """Walk the page, and return each recipient's path as node × LEVELS + level, by layer."""
        steps = np.empty((self._points + 1, len(draws)), np.int64)
        self._cross(walkers, draws, 0, steps)
        return steps

    def _cross(
        self, walkers: Walkers, draws: NDArray[np.uint32], bits: int, path: NDArray[np.int64]
    ) -> None:
        """Call the compiled walk with the draws packed in pairs."""
        even = np.pad(draws, ((0, 0), (0, 1))) if self._points % 2 else draws
        _cross(*self._course, *walkers, np.ascontiguousarray(even, "<u4").view("<i8"), bits, path)


@njit(cache=True)
def _cross(
    layers: NDArray[np.int64],
    nodes: NDArray[np.int64],
    edges: NDArray[np.int64],
    unmarked: States,
    checks: NDArray[np.int32],
    chances: NDArray[np.int64],
    first_chances: NDArray[np.int64],
    opening: int,
    codeword: NDArray[np.int32],
    slot: NDArray[np.int32],
    level: NDArray[np.int32],
    marks: NDArray[np.int32],
    draw_pairs: NDArray[np.int64],
    bits: int,
    path: NDArray[np.int64],
) -> None:
    """Walk many recipients through a page, recording each one's choices in `path`.

    It records states of so many `bits` packed into words or, if `bits` is 0, steps.
    """
    count = len(slot)
    pair, draw, fetched = np.empty(count, np.int64), np.empty(count, np.uint32), -1
    taken = np.empty(count, np.int32)  # the next slot in the high half, the state in the low
    for layer in range(len(unmarked)):
        first, following = layers[layer, FIRST_NODE], layers[layer + 1, FIRST_NODE]
        width, switch = np.int32(layers[layer, WIDTH]), np.int32(layers[layer, SWITCH])
        if switch != NO_SWITCH:
            for who in range(count):
                slot[who] += width if codeword[who] > switch else np.int32(0)
        choices = 0
        for node in range(first, following):
            choices += 1 + nodes[node, LAST_EDGE] - nodes[node, FIRST_EDGE]
        if choices > following - first:
            if fetched != layer // 2:
                fetched = layer // 2
                column = draw_pairs[:, fetched]
                for who in range(count):
                    pair[who] = column[who]
            shift = layer % 2 * 32
            for who in range(count):
                draw[who] = pair[who] >> shift

        if layer < opening or choices > _MOST_EDGES_TO_SWEEP or count < _FEWEST_WALKERS_TO_SWEEP:
            for who in range(count):
                node = first + slot[who]
                chance = first_chances[codeword[who]] if layer < opening else chances[level[who]]
                chance = max(chance, nodes[node, LEAST_CHANCE])
                edge = nodes[node, FIRST_EDGE]
                while draw[who] < (edges[edge, CUT] * chance) >> SHARE_BITS:
                    edge += 1
                reached = edges[edge, NEXT_NODE]
                taken[who] = (reached - following) << 16 | nodes[reached, STATE_BEFORE] & 0xFFFF
        else:
            # Offer each edge to all the walkers. These loops have no branch and no look-up, so
            # they compile to vector instructions, which is several times as fast.
            for node in range(first, following):
                here, least = np.int32(node - first), nodes[node, LEAST_CHANCE]
                for edge in range(nodes[node, FIRST_EDGE], nodes[node, LAST_EDGE] + 1):
                    reached = edges[edge, NEXT_NODE]
                    offer = np.int32(
                        (reached - following) << 16 | nodes[reached, STATE_BEFORE] & 0xFFFF
                    )
                    if edge == nodes[node, FIRST_EDGE]:
                        for who in range(count):
                            taken[who] = offer if slot[who] == here else taken[who]
                        continue
                    cut = edges[edge - 1, CUT]
                    behind = np.uint32((cut * max(chances[0], least)) >> SHARE_BITS)
                    on_course = np.uint32((cut * max(chances[1], least)) >> SHARE_BITS)
                    ahead = np.uint32((cut * max(chances[2], least)) >> SHARE_BITS)
                    for who in range(count):
                        limit = behind if level[who] == 0 else on_course
                        limit = ahead if level[who] == 2 else limit
                        passes = (slot[who] == here) & (draw[who] < limit)
                        taken[who] = offer if passes else taken[who]

        if bits:
            row, shift, mask = path[layer * bits // 64], layer * bits % 64, (1 << bits) - 1
            for who in range(count):
                row[who] |= (taken[who] & mask) << shift
        else:
            row = path[layer]
            for who in range(count):
                row[who] = (first + slot[who]) * LEVELS + level[who]
        true = unmarked[layer]
        for who in range(count):
            slot[who] = taken[who] >> 16
            marks[who] += np.int16(taken[who]) != true
        due = checks[layer]
        if due != NO_CHECK:
            for who in range(count):
                level[who] = np.int32(2 * marks[who] >= due) + np.int32(2 * marks[who] > due)
    for who in range(0 if bits else count):
        path[-1, who] = (layers[-1, FIRST_NODE] + slot[who]) * LEVELS
