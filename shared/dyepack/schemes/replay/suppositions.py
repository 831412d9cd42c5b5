"""The attacks that the tracer supposes, and how likely each makes the leak at a point.

Nothing here bears on the false-accusation bound, as long as it sees only the plan and the leak.
A poor supposition loses evidence; it cannot make any.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dyepack.schemes.replay.plan import ReplayPlan
from dyepack.states import States

SUPPOSITIONS = 8


def _majority(n):
    return [0.5 if 2 * k == n else float(2 * k > n) for k in range(n + 1)]


def likelihoods(plan, page, leak, point, state, popularity):
    y, x = leak[page], plan.original[page]
    match = state == y[point]
    mu = np.ones(len(y)) * 0
    mu[point[match]] = popularity[match]
    q = np.clip(((y != x) & (y >= 0)).sum() / max((y >= 0).sum(), 1), 0.02, 0.6)
    eps = q / np.maximum(plan.model.transitions.states[plan.model.transitions.table[page]] - 1, 1)
    out = np.empty((len(y), SUPPOSITIONS))
    rules = [
        [0, 1],
        _majority(2),
        _majority(3),
        _majority(4),
        _majority(6),
        [0, 0.25, 0.5, 0.75, 1],
        [0, 0.5, 0.5, 0.5, 1],
        [0, 1, 0, 1],
    ]
    for k, f in enumerate(rules):
        n = len(f) - 1
        b = [math.comb(n - 1, i) * mu**i * (1 - mu) ** (n - 1 - i) for i in range(n)]
        out[:, k] = (eps + (1 - q - eps) * sum(b[i] * f[i + 1] for i in range(n))) / (
            eps + (1 - q - eps) * sum(b[i] * f[i] for i in range(n))
        )
    out[y < 0] = 1
    return np.where(match[:, None], out[point], 1.0)
