"""The walk of `algorithms.py` as a graph: every choice on a page, listed once for all recipients.

    point → nodes → edges

A *node* is a point reached with a certain state before it; only those that some copy can reach
are listed. Its *edges* are the states that may follow: the true one first, if it is allowed. A
walker passes over an edge when its draw is below `cut` × chance, and takes the first that it
does not pass. At a codeword's point and just before it, the choices depend on the codeword's bit,
so the nodes come twice: for a one, then for a zero. A last layer of nodes ends the page.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.models.lookup import count_in, is_plausible, row_of
from dyepack.models.markov import Transitions
from dyepack.schemes.replay.algorithms import CERTAIN, FREE, KEPT, SHARE_BITS
from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.states import States

NO_SWITCH = 1 << 30

# The columns of `Graph.layers`, `Graph.nodes` and `Graph.edges`.
FIRST_NODE, WIDTH, SWITCH = range(3)
FIRST_EDGE, LAST_EDGE, LEAST_CHANCE, STATE_BEFORE = range(4)
CUT, NEXT_NODE = range(2)

_EVEN, _ASSIGNED = -1, -2  # in place of a row of the model


class Graph(NamedTuple):
    """Every choice of state that any copy can face on one page of points."""

    layers: NDArray[np.int64]  # codewords above SWITCH use the nodes WIDTH further on
    nodes: NDArray[np.int64]  # LEAST_CHANCE is CERTAIN where the true state is ruled out
    edges: NDArray[np.int64]  # CUT is in units of 2^−SHARE_BITS

    @property
    def leaving(self) -> States:
        """The states in which a walker can leave the page."""
        return self.nodes[self.layers[-1, FIRST_NODE] :, STATE_BEFORE].astype(np.int16)


def graph_of(plan: ReplayPlan, page: slice, entering: States) -> Graph:
    """Build the graph of choices on a `page`, given the states with which a copy may be `entering`
    it.
    """
    course, model = plan.course, plan.model.transitions
    points = page.stop - page.start
    widest = int(model.states[model.table[page]].max()) + 2
    layers = np.empty((points + 1, 3), np.int64)
    nodes = np.empty((2 * (points * widest + len(entering)), 4), np.int64)
    nodes[: len(entering), STATE_BEFORE] = entering
    room = 2 * len(nodes)
    while True:
        edges = np.empty((room, 2), np.int64)
        used = _list_choices(
            model,
            plan.original,
            plan.template,
            plan.roles,
            course.min_plausibility,
            course.naive,
            page.start,
            len(entering),
            layers,
            nodes,
            edges,
            np.zeros(1 << 16, np.int32),
        )
        if used >= 0:
            return Graph(layers, nodes[: layers[-1, FIRST_NODE] + layers[-1, WIDTH]], edges[:used])
        room *= 4


@njit(cache=True)
def _list_choices(
    model: Transitions,
    original: States,
    template: States,
    roles: NDArray[np.int32],
    units: int,
    naive: bool,
    start: int,
    width: int,
    layers: NDArray[np.int64],
    nodes: NDArray[np.int64],
    edges: NDArray[np.int64],
    node_of: NDArray[np.int32],
) -> int:
    """Fill in a page's `layers`, `nodes` and `edges`. Returns the number of edges, or −1 if out of
    room.
    """
    first = used = 0
    for layer in range(len(layers) - 1):
        point = start + layer
        true, role = original[point], roles[point]
        states = model.states[model.table[point]]
        even = naive or point == 0
        # The assigned point that bears on this choice: this one, or the next.
        bearing = point
        if role == FREE and not even and point + 1 < len(original) and original[point + 1] >= 0:
            bearing = point + 1
        switch = roles[bearing] if roles[bearing] >= 0 else NO_SWITCH
        layers[layer, FIRST_NODE], layers[layer, WIDTH], layers[layer, SWITCH] = (
            first,
            width,
            switch,
        )
        following = first + width * (1 if switch == NO_SWITCH else 2)
        reached, last_row = following, _ASSIGNED

        for node in range(first, following):
            assigned = original[bearing] if roles[bearing] == KEPT else template[bearing]
            if node >= first + width:
                nodes[node, STATE_BEFORE] = nodes[node - width, STATE_BEFORE]
                assigned = original[bearing]
            row = _ASSIGNED if role != FREE else _EVEN
            if role == FREE and not even:
                row = row_of(model, point, nodes[node, STATE_BEFORE])
            if row == last_row and node != first and node != first + width:
                for column in range(STATE_BEFORE):
                    nodes[node, column] = nodes[node - 1, column]
                continue
            last_row = row
            if used + states + 2 > len(edges):
                return -1

            # List the true state, then the others with their weights. NEXT_NODE holds the state.
            edges[used, CUT], edges[used, NEXT_NODE] = 0, true if role == FREE else assigned
            last, total, true_allowed = used, 0, True
            low, high = 0, states if row == _EVEN else 0
            if row >= 0:
                low, high = model.entry_start[row], model.entry_start[row + 1]
            for entry in range(low - 1, high if role == FREE else -1):
                state, weight, allowed = entry, 1, True
                if entry < low:
                    state = true
                elif row >= 0:
                    state, weight = model.entry_state[entry], model.entry_count[entry]
                if entry >= low and state == true:
                    continue
                if row >= 0:
                    if state == true:
                        weight = count_in(model, row, state)
                    allowed = is_plausible(weight, model.row_total[row], units)
                    bound = bearing != point and roles[bearing] != FREE
                    if allowed and bound and (state != true or roles[bearing] != KEPT):
                        onward = row_of(model, bearing, state)
                        count = count_in(model, onward, assigned)
                        allowed = is_plausible(count, model.row_total[onward], units)
                if state == true:
                    true_allowed = allowed
                elif allowed:
                    last += 1
                    total += weight
                    edges[last, CUT], edges[last, NEXT_NODE] = weight, state

            forced = total > 0 and not true_allowed
            nodes[node, FIRST_EDGE], nodes[node, LAST_EDGE] = used + forced, last
            nodes[node, LEAST_CHANCE] = CERTAIN * forced
            remaining = total
            for edge in range(used + forced, last + 1):
                remaining -= edges[edge, CUT]
                edges[edge, CUT] = (remaining << SHARE_BITS) // max(total, 1)
                state = edges[edge, NEXT_NODE]
                if node_of[state + 1] < following:
                    node_of[state + 1] = reached
                    nodes[reached, STATE_BEFORE] = state
                    reached += 1
                edges[edge, NEXT_NODE] = node_of[state + 1]
            used = last + 1
        first, width = following, reached - following
    layers[-1, FIRST_NODE], layers[-1, WIDTH], layers[-1, SWITCH] = first, width, NO_SWITCH
    return used
