"""The most information that marks can give about a colluder: Huang and Moulin's capacity game.

The owner picks the sites' biases, where a bias is the chance that a copy has the site's mark. The
colluders pick a rule: the chance that the leak shows a mark, for each number of them who hold it.
Where they agree, they can change nothing. The payoff is the mutual information between their marks
and the leak, per colluder. In this version noise follows the merge, and the owner's cost is the
number of marks, not of sites.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog, minimize
from scipy.special import entr

Floats = NDArray[np.float64]

_BIASES = np.linspace(0.01, 0.99, 99)
_TOLERANCE, _MOST_ROUNDS = 1e-4, 200


class Channel(NamedTuple):
    """What happens between the copies and the leak: some colluders merge, then add noise."""

    colluders: int
    flips: float  # the share of points that take another state after the merge
    # Whether they can tell a mark from the true value. If not, their rule treats the two alike.
    informed: bool = True
    states: int = 3


class InformationRate(NamedTuple):
    """The bits that a mark tells about a colluder, with the strategies that give that figure."""

    bits_per_mark: float
    biases: Floats
    shares: Floats  # of the sites, for each bias
    rule: Floats  # the colluders' best reply: the chance of showing a mark that k of them hold


def bits_per_site(channel: Channel, biases: Floats, rule: Floats, joint: bool = True) -> Floats:
    """Return how many bits a site tells about one colluder, for each of the `biases`.

    `rule[k]` is the chance that the leak shows a mark that k colluders hold. With `joint`, the
    decoder scores all the colluders together, and otherwise each recipient alone. `channel` gives
    the number of colluders and their noise.
    """
    size, wrong = channel.colluders, channel.flips / (channel.states - 1)
    # A flip to a third state shows neither value, and so tells nothing.
    shown = 1 - channel.flips + wrong
    marked = (rule * (1 - channel.flips) + (1 - rule) * wrong) / shown
    counts = _binomial(size, biases)
    if joint:
        return shown * (_entropy(counts @ marked) - counts @ _entropy(marked)) / size
    others = _binomial(size - 1, biases)
    given = biases * _entropy(others @ marked[1:]) + (1 - biases) * _entropy(others @ marked[:-1])
    return shown * (_entropy(counts @ marked) - given)


def worst_case_rate(
    channel: Channel, biases: Floats, shares: Floats, joint: bool = True
) -> InformationRate:
    """Return the bits per mark that these biases give under the colluders' best merging rule.

    The result holds that rule too. `channel` gives the number of colluders and their noise,
    `shares` is the share of the sites that has each bias, and `joint` is as for `bits_per_site`.
    The payoff is convex in the rule, so a local minimum is the true one.
    """
    weights = shares / (shares @ biases)

    def rule(free: Floats) -> Floats:
        whole = np.r_[0, free, 1]
        return whole if channel.informed else (whole + 1 - whole[::-1]) / 2

    def payoff(free: Floats) -> float:
        return float(weights @ bits_per_site(channel, biases, rule(free), joint))

    start = np.arange(1, channel.colluders) / channel.colluders
    found = minimize(payoff, start, bounds=[(0, 1)] * len(start), tol=1e-12)
    return InformationRate(float(found.fun), biases, shares, rule(found.x))


def capacity(channel: Channel, joint: bool = True) -> InformationRate:
    """Return the most bits per mark that hold against any merging rule, and the biases for it.

    `channel` gives the number of colluders and their noise, and `joint` is as for `bits_per_site`.
    Each round picks the best mix of biases against all the rules found so far, then adds the
    colluders' best reply to that mix.
    """
    rules = [np.arange(channel.colluders + 1) / channel.colluders]
    for _ in range(_MOST_ROUNDS):
        payoffs = np.array([bits_per_site(channel, _BIASES, rule, joint) for rule in rules])
        # The fewest marks that tell one bit under each of the rules.
        best = linprog(_BIASES, A_ub=-payoffs, b_ub=-np.ones(len(rules)))
        limit = worst_case_rate(channel, _BIASES, best.x / best.x.sum(), joint)
        if limit.bits_per_mark * best.fun > 1 - _TOLERANCE:
            break
        rules.append(limit.rule)
    return limit


def _binomial(size: int, biases: Floats) -> Floats:
    """Return, for each bias, the chances that 0 to `size` colluders hold a site's mark."""
    count, bias = np.arange(size + 1), biases[:, None]
    return np.array([comb(size, k) for k in count]) * bias**count * (1 - bias) ** (size - count)


def _entropy(chance: Floats) -> Floats:
    """Return the entropy, in bits, of a coin with each chance."""
    chance = np.clip(chance, 0, 1)
    return (entr(chance) + entr(1 - chance)) / np.log(2)
