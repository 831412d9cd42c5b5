"""The attacks' kernels in plain Python, written from their definitions."""

import itertools
import math

import numpy as np

from dyepack import fit_model
from dyepack.attacks.paths import UNSEEN


def ragged_case(seed, points=40, colluders=3, missing=0.1):
    """A model with 1 to 9 states a point and a second sequence, and copies with gaps."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 10, points)
    panel = rng.integers(0, sizes, (25, points))
    panel[rng.random(panel.shape) < 0.1] = -1
    model = fit_model(panel, states=sizes, starts=[points // 2])
    copies = np.tile(rng.integers(0, sizes), (colluders, 1))
    copies = np.where(rng.random(copies.shape) < 0.3, rng.integers(0, sizes, copies.shape), copies)
    copies[rng.random(copies.shape) < missing] = -1
    return model, copies


def correlation(copy, flipped, model, threshold, reading):
    leak = list(flipped)
    for point in range(1, len(copy)):
        previous = (copy if reading == "received" else leak)[point - 1]
        others = {s: n for s, n in model.counts(point, previous).items() if s != copy[point]}
        unlikely = model.probability(point, previous, copy[point]) < threshold
        if copy[point] >= 0 and unlikely and others:
            leak[point] = max(others, key=others.get)
    return leak


def probabilistic_majority(copies, majority, model, rate, draws):
    leak = list(majority)
    for point, states in enumerate(model.states):
        if leak[point] < 0 or states == 1:
            continue
        values = [value for value in copies[:, point] if value >= 0]
        weights = np.cumsum(
            [
                (1 - rate) ** values.count(state)
                * (rate / (states - 1)) ** (len(values) - values.count(state))
                * model.probability(point, leak[point - 1] if point else -1, state)
                for state in range(states)
            ]
        )
        leak[point] = int(np.searchsorted(weights, draws[point] * weights[-1], side="right"))
    return leak


def log_likelihood(path, model):
    total = 0.0
    for point, state in enumerate(path):
        counts = model.counts(point, path[point - 1] if point else -1)
        total += math.log((counts.get(state, 0) + UNSEEN) / (sum(counts.values()) + UNSEEN))
    return total


def paths_through(copies):
    return itertools.product(*({*column} - {-1} or {-1} for column in copies.T.tolist()))


def copying_step(rate, count):
    return (1 - rate) * np.eye(count) + rate / count


def copied_genotypes(alleles, switch, emission):
    """Forward and backward over all pairs, with whole transition matrices."""
    points, count = alleles.shape
    genotype = (alleles[:, :, None] + alleles[:, None, :]).reshape(points, -1)
    fits = np.take_along_axis(emission, genotype.astype(int), axis=1)
    steps = [np.kron(copying_step(rate, count), copying_step(rate, count)) for rate in switch]
    before, after = np.ones((2, points, count**2))
    for t in range(1, points):
        before[t] = (before[t - 1] * fits[t - 1]) @ steps[t]
        after[-t - 1] = steps[-t] @ (after[-t] * fits[-t])
    sums = np.array([np.bincount(genotype[t], before[t] * after[t], 3) for t in range(points)])
    return sums / sums.sum(axis=1, keepdims=True)


def prefix_likelihoods(alleles, target, switch, mismatch):
    others = np.delete(alleles, target, axis=1)
    belief = np.full(others.shape[1], 1 / others.shape[1])
    totals = [0.0]
    for point, rate in enumerate(switch):
        fits = np.where(others[point] == alleles[point, target], 1 - mismatch, mismatch)
        belief = belief @ copying_step(rate, len(belief)) * fits
        totals.append(math.log(belief.sum()))
    return totals
