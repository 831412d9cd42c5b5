"""The paper's algorithms as a careful NumPy user would write them, to measure against."""

import math

import numpy as np


def dense_transitions(model):
    """P(state | state before) as (points, states, states), to be made outside the timing."""
    states = int(model.states.max())
    return np.array(
        [
            [[model.probability(point, a, b) for b in range(states)] for a in range(states)]
            for point in range(model.points)
        ]
    )


def algorithm1_in_numpy(
    original, transitions, recipients, rng, rate=0.1, min_plausibility=0.05, rate_adjustment=0.5
):
    """Algorithm 1, vectorised over recipients. `transitions` comes from `dense_transitions`.

    It has every advantage that NumPy offers: thresholds tabulated for all points at once, one
    float32 draw a point from a generator that is not cryptographic, and contiguous rows. The
    result, (recipients, points) of int8, is a transposed view that it is not made to copy.
    """
    points, states, _ = transitions.shape
    true = np.arange(states) == original[:, None, None]
    weights = np.where(transitions >= min_plausibility, transitions, 0)
    weights[0] = 1
    others = np.where(true, 0, weights)
    total = others.sum(axis=2, keepdims=True)
    allowed = (true & (transitions >= min_plausibility)).any(axis=2, keepdims=True)
    allowed[0] = True
    rates = rate * np.array([1 + rate_adjustment, 1, 1 - rate_adjustment])[:, None, None, None]
    change = np.where(total == 0, 0, np.where(allowed, rates, 1))
    chances = change * others / np.where(total, total, 1) + (1 - change) * true
    # For each point and boundary between states: a threshold by (level of rate, state before).
    thresholds = chances.cumsum(axis=3)[..., :-1].transpose(1, 3, 0, 2)
    thresholds = thresholds.reshape(points, states - 1, -1).astype(np.float32)

    block = math.ceil(1 / rate)
    copies = np.zeros((points, recipients), np.int8)
    level = np.full(recipients, states, np.intp)
    row = level.copy()
    marks = np.zeros(recipients, np.int32)
    draws = np.empty(recipients, np.float32)
    for point, state in enumerate(copies):
        rng.random(out=draws, dtype=np.float32)
        for boundary in thresholds[point]:
            state += (draws >= boundary.take(row, mode="clip")).view(np.int8)
        done = point + 1
        if done % block == 0:
            recent = slice(done - block, done)
            marks += (copies[recent] != original[recent, None]).sum(axis=0, dtype=np.int32)
            due = round(rate * done, 9)
            level = states * ((marks >= due).astype(np.intp) + (marks > due))
        np.add(level, state, out=row)
    return copies.T


class DenseSimilarity:
    """The paper's similarity score on a dense matrix of copies, with the masks made beforehand."""

    def __init__(self, original, copies):
        self.copies = np.ascontiguousarray(copies)
        self.marked = self.copies != original
        self.marks = np.maximum(self.marked.sum(axis=1), 1)

    def scores(self, leak):
        found = (self.copies == leak.astype(self.copies.dtype)) & self.marked
        return found.sum(axis=1, dtype=np.int32) / self.marks
