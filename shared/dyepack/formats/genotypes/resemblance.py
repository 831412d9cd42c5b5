"""Whose genotypes a leak holds. Only the leak and the original are looked at, never a mark.

Most points are common homozygotes, where any two people agree, so plain agreement would put a
clean stranger above a noisy copy. What counts is agreement beyond what the frequencies explain.
"""

import numpy as np
from numpy.typing import NDArray

from dyepack.formats.genotypes.bases import Codes

Genotypes = NDArray[np.int8]

_LEAST_KINSHIP = 0.45
_FEWEST_POINTS = 20


def pair_people(own: Genotypes, leaked: Genotypes, frequencies: Codes) -> list[tuple[int, int]]:
    """Pairs of a dataset's person and a leak's, closest first, with nobody in two pairs."""
    if len(own) == len(leaked) == 1:
        return [(0, 0)]
    crowd = own if len(own) > len(leaked) else leaked
    usual = np.maximum(crowd, 0).sum(axis=0) / np.maximum((crowd >= 0).sum(axis=0), 1)
    known = frequencies.any(axis=1)
    usual = np.where(known, frequencies @ np.arange(3) / 255, usual).astype(np.float32)
    ours, theirs = (np.where(states < 0, 0, states - usual) for states in (own, leaked))
    # Noise shrinks a covariance but does not, as with a distance, favour the clean stranger.
    spread = np.square(ours) @ (leaked >= 0).T.astype(np.float32)
    closeness = np.where(spread > 0, ours @ theirs.T / np.sqrt(spread + 1), -np.inf)
    pairs: dict[int, int] = {}
    taken = set()
    for cell in np.argsort(-closeness, axis=None, kind="stable").tolist():
        person, sample = divmod(cell, len(leaked))
        if person not in pairs and sample not in taken:
            pairs[person] = sample
            taken.add(sample)
            if len(pairs) == min(len(own), len(leaked)):
                break
    return list(pairs.items())


def resembles(own: Genotypes, leaked: Genotypes, frequencies: Codes) -> bool:
    """Whether one leaked person is this one, marked and noisy, rather than a stranger."""
    shared = (own >= 0) & (leaked >= 0)
    own, leaked, frequencies = own[shared], leaked[shared], frequencies[shared]
    if len(own) < _FEWEST_POINTS:
        return bool(len(own) and (own == leaked).all())
    return kinship(own, leaked, frequencies) >= _LEAST_KINSHIP


def kinship(own: Genotypes, leaked: Genotypes, frequencies: Codes) -> float:
    """Near 1 for the same person and near 0 for a stranger, whatever the noise."""
    # A leak that lists only variants has no 0/0, so a stranger's agrees more often in it.
    shown = np.bincount(leaked, minlength=3) > 0.01 * len(leaked)
    totals = frequencies @ shown.astype(np.float32)
    known = totals > 0
    agree = own == leaked
    if 2 * np.count_nonzero(known) < len(own) and np.count_nonzero(known) < 1000:
        return _kinship_without_panel(own, leaked)
    chance = (frequencies[np.arange(len(own)), own] * shown[own])[known] / totals[known]
    agree = agree[known]
    if chance.std() < 0.05:
        return _kinship_without_panel(own, leaked)
    # A stranger agrees as often as `chance` says. The same person agrees where chance is 0 as
    # often as where it is 1, and the latter shows the noise.
    slope = np.mean((chance - chance.mean()) * agree) / chance.var()
    if_unique = agree.mean() - slope * chance.mean()
    if_universal = min(if_unique + slope, 1)
    by_noise = (1 - if_universal) / 2
    return float((if_unique - by_noise) / max(if_universal - by_noise, 0.25))


def _kinship_without_panel(own: Genotypes, leaked: Genotypes) -> float:
    """How much likelier the leak is heterozygous where the original is, than where it is not."""
    heterozygous = own == 1
    if heterozygous.all() or not heterozygous.any():
        return float(2 * np.mean(own == leaked) - 1)
    return float(np.mean(leaked[heterozygous] == 1) - np.mean(leaked[~heterozygous] == 1))
