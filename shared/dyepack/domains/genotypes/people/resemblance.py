"""Measure whose genotypes a leak holds, from the leak and the original alone.

Most points are common homozygotes, where any two people agree, so plain agreement would put a
clean stranger above a noisy copy. What counts is agreement beyond what the frequencies explain.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.genotypes.parsing.bases import AltCounts, Codes

_LEAST_KINSHIP = 0.45
_FEWEST_POINTS = 20
_ENOUGH_IN_PANEL = 1000
_ONLY_BY_NOISE = 0.03  # a genotype rarer than this
_PEOPLE_AT_ONCE = 128
_GENOTYPES_AT_ONCE = 1 << 22
_CROWD = 1000


def pair_people(
    own: AltCounts, leaked: AltCounts, frequencies: Codes, crowd: AltCounts | None = None
) -> list[tuple[int, int]]:
    """Pair each leaked person with the closest of the dataset's, with nobody in two pairs.

    Each pair is an index into `own` and one into `leaked`. The genotypes in `crowd` give the
    frequencies that no panel does.
    """
    if len(own) == len(leaked) == 1:
        return [(0, 0)]
    if crowd is None:
        crowd = own if len(own) > len(leaked) else leaked
    crowd = crowd[:: len(crowd) // _CROWD + 1]
    counts = np.stack([(crowd == state).sum(axis=0) for state in range(3)])
    counts = np.where(frequencies.any(axis=1), frequencies.T, counts) + 0.1
    shares = (counts / counts.sum(axis=0)).astype(np.float32)

    def beyond_chance(people: AltCounts) -> NDArray[np.float32]:
        return np.hstack([((people == s) - shares[s]) * (people >= 0) for s in range(3)])

    nearest, scores = np.zeros(len(leaked), np.int64), np.full(len(leaked), -np.inf)
    step = _GENOTYPES_AT_ONCE // (own.shape[1] + 1) + 1
    for first in range(0, len(own), step):
        ours = beyond_chance(own[first : first + step])
        weights = np.square(ours).reshape(len(ours), 3, own.shape[1]).sum(axis=1)
        for start in range(0, len(leaked), _PEOPLE_AT_ONCE):
            at = slice(start, start + _PEOPLE_AT_ONCE)
            spread = (leaked[at] >= 0) @ weights.T
            closeness = beyond_chance(leaked[at]) @ ours.T / np.sqrt(spread + 1)
            closeness[spread == 0] = -np.inf
            closer = closeness.max(axis=1) > scores[at]
            nearest[at][closer] = first + closeness.argmax(axis=1)[closer]
            scores[at][closer] = closeness.max(axis=1)[closer]
    best: dict[int, tuple[float, int]] = {}
    for sample, person in enumerate(nearest.tolist()):
        # Allow for noise, or a clean stranger with a haplotype in common could come first.
        score = float(scores[sample]) / _share_without_noise(
            leaked[sample], shares < _ONLY_BY_NOISE
        )
        best[person] = max(best.get(person, (score, sample)), (score, sample))
    return [(person, sample) for person, (_, sample) in best.items()]


def resembles(own: AltCounts, leaked: AltCounts, frequencies: Codes, candidates: int = 1) -> bool:
    """Tell whether the genotypes `leaked` are those of `own`, with marks and noise.

    The alternative is a stranger's. `candidates` is how many pairs this one was the best of: more
    raise the bar.
    """
    shared = (own >= 0) & (leaked >= 0)
    own, leaked, frequencies = own[shared], leaked[shared], frequencies[shared]
    if len(own) < _FEWEST_POINTS:
        return bool(len(own) and (own == leaked).all())
    least = _LEAST_KINSHIP + min(0.055 * math.log(candidates), 0.35)
    kin = similarity(own, leaked, frequencies)
    if not _LEAST_KINSHIP <= kin < least:
        return kin >= least
    # Noise makes the measure rough, but no stranger has it.
    return (
        _share_without_noise(
            leaked, (frequencies.T < 255 * _ONLY_BY_NOISE) & frequencies.any(axis=1)
        )
        < 0.8
    )


def similarity(own: AltCounts, leaked: AltCounts, frequencies: Codes) -> float:
    """Score two people's genotypes: near 1 for the same person and near 0 for a stranger."""
    # A leak that lists only variants has no 0/0, so a stranger's is nearer the original in it.
    shares = frequencies * (np.bincount(leaked, minlength=3) > 0.01 * len(leaked))
    totals = shares.sum(axis=1, dtype=np.int64)
    known = totals > 0
    if np.count_nonzero(known) < min(len(own) / 2, _ENOUGH_IN_PANEL):
        opposite = np.abs(np.arange(3)[:, None] - own) == 2
        return _shared_heterozygosity(own, leaked) / _share_without_noise(leaked, opposite)
    own, leaked, chances = own[known], leaked[known], shares[known] / totals[known, None]
    usual = chances @ np.arange(3)
    unusual = own - usual
    if not unusual.any():
        return 0.0
    unexpected = (np.abs(np.arange(3)[:, None] - own) == 2) & (chances.T < _ONLY_BY_NOISE)
    slope = (leaked - usual) @ unusual / (unusual @ unusual)
    return float(slope) / _share_without_noise(leaked, unexpected)


def _shared_heterozygosity(own: AltCounts, leaked: AltCounts) -> float:
    """Return how much likelier the leak is heterozygous where the original is than elsewhere."""
    heterozygous = own == 1
    if heterozygous.all() or not heterozygous.any():
        return float(2 * np.mean(own == leaked) - 1)
    return float(np.mean(leaked[heterozygous] == 1) - np.mean(leaked[~heterozygous] == 1))


def _share_without_noise(leaked: AltCounts, unexpected: NDArray[np.bool_]) -> float:
    """Estimate the share of a leak's genotypes that were not replaced at random.

    `unexpected[state]` flags the rows at which only noise would give that genotype.
    """
    seen = sum(np.count_nonzero(unexpected[state] & (leaked == state)) for state in range(3))
    return float(max(1 - 3 * seen / (np.count_nonzero(unexpected & (leaked >= 0)) + 10), 0.3))
