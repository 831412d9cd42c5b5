"""The Li–Stephens copying model, in which a haplotype is a mosaic of a panel's haplotypes.

Before point t, with probability `switch[t]`, a haplotype starts to copy another of the panel's,
chosen at random. A person has two haplotypes, so the hidden state is a pair, and with H haplotypes
in the panel each point costs H² steps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dyepack.kernels import njit

Alleles = NDArray[np.uint8]  # (points, haplotypes) of 0 and 1
Floats = NDArray[np.float64]

_FIT_ROUNDS = 8
_FIRST_SWITCH = 0.01
_LEAST_SWITCH = 1e-4
_MOST_TARGETS = 64
# Haplotypes' worth of weight that pulls each point's switch rate towards the mean of all points.
_PRIOR_WEIGHT = 8


def fit_switches(alleles: Alleles, starts: NDArray[np.bool_], mismatch: float) -> Floats:
    """Estimate the chance of a switch before each point, by expectation–maximisation.

    The panel's haplotypes, in `alleles`, are explained as copies of one another. `starts` is true
    where a new sequence begins, and `mismatch` is the chance that an allele is copied wrongly. The
    result replaces a genetic map, and adapts to the panel's size and the points' spacing.
    """
    points, count = alleles.shape
    targets = np.unique(np.linspace(0, count - 1, _MOST_TARGETS).astype(np.int64))
    switch = np.where(starts, 1.0, _FIRST_SWITCH)
    if starts.all():
        return switch
    mirrored = alleles[::-1].copy()
    before, after = np.empty(points + 1), np.empty(points + 1)
    weights = np.empty(count, np.float32)
    for _ in range(_FIT_ROUNDS):
        switches = np.zeros(points)
        for target in targets:
            _prefix_likelihoods(alleles, target, switch, mismatch, weights, before)
            _prefix_likelihoods(mirrored, target, _reversed_rates(switch), mismatch, weights, after)
            # A switch makes the two sides independent, so its posterior needs only their totals.
            switches += switch * np.exp(before[:-1] + after[:0:-1] - before[-1])
        mean = switches[~starts].mean() / len(targets)
        fitted = (switches + _PRIOR_WEIGHT * mean) / (len(targets) + _PRIOR_WEIGHT)
        switch = np.where(starts, 1.0, np.clip(fitted, _LEAST_SWITCH, 1))
    return switch


def copied_genotypes(alleles: Alleles, switch: Floats, emission: Floats) -> Floats:
    """Return each point's chances that the two copied haplotypes carry 0, 1 or 2 alleles.

    A point's chances use what was observed at all other points, but not at that point. `emission[t,
    g]`, which must be above 0, is the likelihood of the observation at t if the pair carries g. To
    bound memory, forward probabilities are stored only at the start of each block, and computed
    again from there.
    """
    points, count = alleles.shape
    size = math.isqrt(points - 1) // 2 + 1
    blocks = [slice(start, start + size) for start in range(0, points, size)]
    rolling = np.ones((2, count, count), np.float32)
    kept = np.empty((size + 1, count, count), np.float32)
    scratch = np.empty((5, count), np.float32)
    joint = np.zeros((points, 3))

    def sweep(at: np.ndarray, switches: Floats, beliefs: np.ndarray, forward: np.ndarray) -> None:
        sums = np.zeros((len(at), 3))
        _sweep(alleles[at], emission[at], switches[at], beliefs, forward, scratch, sums)
        beliefs[0] = beliefs[len(at) % len(beliefs)]
        joint[at] += sums

    numbers = np.arange(points)
    checkpoints = []
    for block in blocks:
        checkpoints.append(rolling[0].copy())
        sweep(numbers[block], switch, rolling, kept[:0])
    rolling[0] = 1
    switch_after = np.roll(switch, -1)
    for block in reversed(blocks):
        kept[0] = checkpoints.pop()
        sweep(numbers[block], switch, kept, kept[:0])
        sweep(numbers[block][::-1], switch_after, rolling, kept)
    # Both directions counted the point's own emission.
    joint /= emission**2
    return joint / joint.sum(axis=1, keepdims=True)


def _reversed_rates(switch: Floats) -> Floats:
    """Return the switch rates that apply when the sequence is read backwards."""
    return np.roll(switch[::-1], 1)


@njit(cache=True, fastmath=True)
def _prefix_likelihoods(
    alleles: Alleles,
    target: int,
    switch: Floats,
    mismatch: float,
    weights: NDArray[np.float32],
    out: Floats,
) -> None:
    """Set `out[t]` to the log-likelihood that `target` copied its first t alleles from others."""
    points, count = alleles.shape
    for source in range(count):
        weights[source] = 1
    weights[target] = 0
    total = np.float32(count - 1)
    same, other = np.float32(1 - mismatch), np.float32(mismatch)
    out[0] = 0.0
    for point in range(points):
        stay = np.float32((1 - switch[point]) / total)
        arrive = np.float32(switch[point] / (count - 1))
        own = alleles[point, target]
        total = np.float32(0)
        for source in range(count):
            weight = stay * weights[source] + arrive
            weight *= same if alleles[point, source] == own else other
            weight = weight if source != target else np.float32(0)
            weights[source] = weight
            total += weight
        out[point + 1] = out[point] + math.log(total)


@njit(cache=True, fastmath=True)
def _sweep(
    alleles: Alleles,
    emission: Floats,
    switch: Floats,
    beliefs: NDArray[np.float32],
    forward: NDArray[np.float32],
    scratch: NDArray[np.float32],
    joint: Floats,
) -> None:
    """Run the forward or the backward algorithm over some points, starting from `beliefs[0]`.

    `beliefs` is a ring buffer, in which step t writes entry t + 1. The chain is reversible, so the
    same code serves both directions. Going backward, `forward` holds the same points' forward
    probabilities, and the products of the two directions are added to `joint` by genotype.
    """
    points, count = alleles.shape
    # Beliefs are symmetric, so these row sums are the column sums too.
    sums, arrive, carried = scratch[0], scratch[1], scratch[2]
    for i in range(count):
        row_sum = np.float32(0)
        for j in range(count):
            row_sum += beliefs[0, i, j]
        sums[i] = row_sum
    for point in range(points):
        old, new = beliefs[point % len(beliefs)], beliefs[(point + 1) % len(beliefs)]
        total = 0.0
        for j in range(count):
            total += sums[j]
        # Scaled to a mean of 1, which keeps products of two beliefs within float32.
        rate = switch[point]
        stay = np.float32((1 - rate) ** 2 * count * count / total)
        for j in range(count):
            arrive[j] = rate * (1 - rate) * count * sums[j] / total + rate * rate / 2
            carried[j] = alleles[point, j]
            scratch[3, j] = emission[point, alleles[point, j]]
            scratch[4, j] = emission[point, alleles[point, j] + 1]
        for i in range(count):
            allele = alleles[point, i]
            fits, source, target, own = scratch[3 + allele], old[i], new[i], arrive[i]
            row_sum = np.float32(0)
            for j in range(count):
                belief = (stay * source[j] + own + arrive[j]) * fits[j]
                target[j] = belief
                row_sum += belief
            sums[i] = row_sum
            if len(forward):
                other = forward[points - point, i]
                without, with_one = np.float32(0), np.float32(0)
                for j in range(count):
                    product = target[j] * other[j]
                    with_one += product * carried[j]
                    without += product * (np.float32(1) - carried[j])
                joint[point, allele] += without
                joint[point, allele + 1] += with_one
