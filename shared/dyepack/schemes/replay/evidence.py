"""A likelihood ratio for each recipient's walk, with mean 1 for an innocent.

At each step the walker chose state s with a known probability P(s | its past). Given any weights
g(s) > 0 that do not depend on its draws, the step scores g(s) / Σ P(s' | its past) g(s'), whose
mean is 1. So validity rests on `_normalise` alone. The weights decide only the power: g(s) is how
well s, and the marks that it leads to, would explain the leak. docs/bound.md has the argument.
"""

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit
from dyepack.schemes.replay.algorithms import CERTAIN, SHARE_BITS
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
from dyepack.schemes.replay.hypotheses import HYPOTHESES, ReachableStates, likelihoods
from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.schemes.replay.walkers import LEVELS
from dyepack.states import States

_LEAST_WEIGHT = 1e-30


def step_scores(plan: ReplayPlan, page: slice, graph: Graph, leak: States) -> NDArray[np.float64]:
    """Tabulate the log likelihood ratio of every possible step on a page, under each attack
    hypothesis.

    A node's entry holds the weight of the step into it, less the normaliser of the step out.
    """
    layers, nodes, edges = graph
    chances = np.array(plan.course.chances)
    codewords = plan.settings.codewords
    zeros = np.where(layers[:, SWITCH] == NO_SWITCH, 0, 1 - (layers[:, SWITCH] + 1) / codewords)
    # One mark brings others with it, so a walker is ahead of its rate more often than behind.
    usual = 1 if plan.course.naive else 2
    popularity, before = _popularity(layers, nodes, edges, chances[usual], zeros)

    entering = layers[1, FIRST_NODE]
    sizes = np.diff(layers[1:, FIRST_NODE], append=len(nodes))
    point = np.repeat(np.arange(len(sizes)), sizes)
    weights = np.ones((len(nodes), HYPOTHESES))
    state = nodes[entering:, STATE_BEFORE].copy()
    arrivals = ReachableStates(point, state, popularity[entering:], before[entering:])
    weights[entering:] = likelihoods(plan, page, leak, arrivals)
    ratios = np.empty((len(nodes), LEVELS, HYPOTHESES))
    # Until the first check each codeword has a chance of its own, which is not one of the LEVELS.
    unscored = max(plan.opening - page.start, 0)
    _normalise(layers, nodes, edges, chances, usual, zeros, unscored, weights, ratios)
    return np.log(ratios, out=ratios).reshape(-1, HYPOTHESES)


@njit(cache=True)
def _popularity(
    layers: NDArray[np.int64],
    nodes: NDArray[np.int64],
    edges: NDArray[np.int64],
    chance: int,
    zeros: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Estimate the share of copies that reach each node, and the state that most of
    them come from.
    """
    share, most = np.zeros(len(nodes)), np.zeros(len(nodes))
    before = np.zeros(len(nodes), np.int64)
    for node in range(layers[0, WIDTH]):
        share[node] = 1 / layers[0, WIDTH]
    for layer in range(len(layers) - 1):
        first, width = layers[layer, FIRST_NODE], layers[layer, WIDTH]
        for node in range(first, layers[layer + 1, FIRST_NODE]):
            if node < first + width:
                walking = share[node] * (1 - zeros[layer])
            else:
                share[node] = share[node - width]
                walking = share[node] * zeros[layer]
            own, above = max(chance, nodes[node, LEAST_CHANCE]), CERTAIN
            for edge in range(nodes[node, FIRST_EDGE], nodes[node, LAST_EDGE] + 1):
                below = (edges[edge, CUT] * own) >> SHARE_BITS
                reached, flow = edges[edge, NEXT_NODE], walking * (above - below) / CERTAIN
                share[reached] += flow
                if flow > most[reached]:
                    most[reached], before[reached] = flow, nodes[node, STATE_BEFORE]
                above = below
    return share, before


@njit(cache=True, error_model="numpy")
def _normalise(
    layers: NDArray[np.int64],
    nodes: NDArray[np.int64],
    edges: NDArray[np.int64],
    chances: NDArray[np.int64],
    usual: int,
    zeros: NDArray[np.float64],
    unscored: int,
    weights: NDArray[np.float64],
    ratios: NDArray[np.float64],
) -> None:
    """Fill `ratios` with each node's weight over its mean, so that an innocent's step has mean 1.

    It works from the last layer back, and turns the likelihoods in `weights` into weights as it
    goes.
    """
    hypotheses = weights.shape[1]
    means = np.ones((len(nodes), LEVELS, hypotheses))
    scale = np.empty(hypotheses)
    for layer in range(len(layers) - 1, -1, -1):
        first, width = layers[layer, FIRST_NODE], layers[layer, WIDTH]
        stop = first + width * (1 if layers[layer, SWITCH] == NO_SWITCH else 2)
        for node in range(first, stop if layer < len(layers) - 1 else first):
            repeated = node > first and nodes[node, FIRST_EDGE] == nodes[node - 1, FIRST_EDGE]
            for level in range(LEVELS):
                for k in range(hypotheses):
                    means[node, level, k] = means[node - 1, level, k] if repeated else 0.0
                if repeated:
                    continue
                # The same integers as in the walk, so these are its exact probabilities.
                chance, above = max(chances[level], nodes[node, LEAST_CHANCE]), CERTAIN
                for edge in range(nodes[node, FIRST_EDGE], nodes[node, LAST_EDGE] + 1):
                    below = (edges[edge, CUT] * chance) >> SHARE_BITS
                    probability, reached = (above - below) / CERTAIN, edges[edge, NEXT_NODE]
                    for k in range(hypotheses):
                        means[node, level, k] += probability * weights[reached, k]
                    above = below

        # A state is also credited with how well the rest of the leak follows from it. Otherwise
        # a run of marks, each forced by the one before, would count as a single point.
        for k in range(hypotheses):
            scale[k] = 0.0
        for node in range(first, first + width):
            for k in range(hypotheses):
                onward = means[node, usual, k]
                if stop > first + width:
                    onward += zeros[layer] * (means[node + width, usual, k] - onward)
                weights[node, k] *= onward
                scale[k] = max(scale[k], weights[node, k])
        for node in range(first, stop):
            for k in range(hypotheses):
                if node >= first + width:
                    weight = weights[node - width, k]
                elif layer <= unscored:
                    weight = 1.0
                else:
                    weight = max(weights[node, k] / scale[k], _LEAST_WEIGHT)
                weights[node, k] = weight
            for level in range(LEVELS):
                for k in range(hypotheses):
                    ratios[node, level, k] = weights[node, k] / means[node, level, k]


@njit(cache=True)
def add_scores(
    steps: NDArray[np.int64], scores: NDArray[np.float64], totals: NDArray[np.float64]
) -> None:
    """Add the `scores` of each recipient's `steps` to its `totals`, in an order that no shard size
    changes.
    """
    for layer in range(len(steps)):
        for who in range(steps.shape[1]):
            step = np.uint64(steps[layer, who])
            for k in range(totals.shape[1]):
                totals[who, k] += scores[step, k]


def log10_mixture(totals: NDArray[np.float64]) -> NDArray[np.float64]:
    """Average each recipient's likelihood ratios, given as natural logs, and return the log10."""
    return (np.logaddexp.reduce(totals, axis=1) - np.log(HYPOTHESES)) / np.log(10)
