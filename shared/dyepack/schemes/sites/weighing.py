"""Estimate from a leak how it was attacked, and so how much carrying each site counts as evidence.

The estimates depend on the leak, the plan and recipients already convicted, and never on the
recipient being scored. That is all the bound asks of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyepack.schemes.sites import hypotheses
from dyepack.schemes.sites.hypotheses import (
    CHANNEL_PRIOR,
    KEPT,
    LEANS,
    MARKED,
    MERGE_PRIOR,
    MERGE_SIZE,
    NEITHER,
    TRAITS,
    is_sure,
)
from dyepack.schemes.sites.plan import BIAS_SCALE, SitesPlan
from dyepack.schemes.sites.scoring import HEAVIEST, VIEWS
from dyepack.states import FIRST_GRADE, GRADED_ODDS, States

# Rounding weights of this typical size to whole numbers costs under 1% of the signal.
_TYPICAL_WEIGHT = 5.0
# Every view keeps this much of the bound, in case the leak misleads us about the attack.
_LEAST_SHARE = 0.06
TEMPER = 0.8
# Each release adds biases of its own. Past this many, near ones are weighed as their mean.
_MOST_LEVELS = 16
_LOG_PRIOR = np.log(np.outer(MERGE_PRIOR, CHANNEL_PRIOR))


@dataclass(frozen=True)
class SiteReadings:
    """What a leak shows at the sites."""

    shown: NDArray[np.int64]  # KEPT, MARKED or NEITHER, and after those the grades of a noisy leak
    present: int  # how many sites the leak has any value for
    noise: float  # the share of its other points that differ from the original
    channels: NDArray[np.float32]  # P(shown | merged outcome) as [traits, shown, outcome, channel]


class SiteGroups(NamedTuple):
    """Groups of sites that are alike in bias, traits and what the leak shows.

    `of_site` gives each site's group. Every other field has a value for each group.
    """

    of_site: NDArray[np.int64]
    counts: NDArray[np.int64]
    level: NDArray[np.int64]
    bias: NDArray[np.float64]
    lean: NDArray[np.int64]
    carriers: NDArray[np.int64]  # among the colluders who are known
    channels: NDArray[np.float32]  # P(what it shows | merged outcome) as [cell, outcome, channel]


@dataclass(frozen=True)
class AttackOdds:
    """How well each hypothesised attack explains the leak, when `known` of the
    colluders are known.
    """

    known: int
    cells: SiteGroups
    chances: NDArray[np.float32]  # of what each cell shows, as [cell, merge, channel]
    log_odds: NDArray[np.float64]  # as [merge, channel]

    @property
    def log10_complete(self) -> float:
        """The log10 odds that the known colluders made the leak with no one else."""
        alone, more = (
            self.log_odds[self.known == MERGE_SIZE],
            self.log_odds[self.known < MERGE_SIZE],
        )
        odds = alone.max(initial=-np.inf) - np.logaddexp.reduce(more, axis=None, initial=-np.inf)
        return float(odds / np.log(10))


@dataclass(frozen=True)
class Weights:
    """The weight of each site in each view. A view is a mixture of hypothesised attacks."""

    of_sites: NDArray[np.int8]  # (VIEWS, sites)
    shares: NDArray[np.float64]  # each view's share of the bound; they add up to 1


class LeakWeigher:
    """Turns leaks of one plan into odds of attacks, and those into weights for the sites."""

    def __init__(self, plan: SitesPlan) -> None:
        self._plan = plan
        self._biases, level = _levels(plan.sites.bias)
        traits = hypotheses.traits_of(plan.sites)
        self._sure = is_sure(traits).astype(np.int64)
        self._kind = (level * LEANS + hypotheses.lean_of(plan.sites)) * TRAITS + traits
        self._unmarked = plan.original >= 0
        self._unmarked[plan.site_points.point] = False
        self._merged: dict[int, NDArray[np.float32]] = {}

    def read(self, leak: States) -> SiteReadings:
        """Find whether a `leak` has the marked or the original value at each site, and how noisy it
        is.
        """
        site, point, state = self._plan.site_points
        values, sites = leak[point], len(self._kind)
        votes = (values == state).astype(np.int8) - (values == self._plan.original[point])
        lead = np.bincount(site, votes, sites)
        shown = np.where(lead > 0, MARKED, np.where(lead < 0, KEPT, NEITHER))
        is_graded = (leak >= FIRST_GRADE) & self._plan.takes_grades
        in_doubt = is_graded[point]
        shown[site[in_doubt]] = values[in_doubt] - FIRST_GRADE + NEITHER + 1

        seen = self._unmarked & (leak >= 0)
        checked = np.count_nonzero(seen)
        # A grade allows for its own noise.
        changed = np.count_nonzero(seen & ~is_graded & (leak != self._plan.original))
        noise = (changed + 0.1) / (checked + 2)
        states = self._plan.typical_states
        # Were the gaps made by blanking where copies differ, the other points would have fewer.
        shown_elsewhere = (checked + 1) / (np.count_nonzero(self._unmarked) + 1.01)
        shown_elsewhere *= 1 - noise * max(states - 2, 0) / max(states - 1, 1)
        sure = self._sure
        shown_here = (np.bincount(sure, shown != NEITHER, 2) + 0.5) / (
            np.bincount(sure, None, 2) + 1
        )
        kept = np.full((TRAITS, 1, 2, 1, 1), shown_elsewhere, np.float32)
        kept[:, 0, 0, 0, 0] = shown_here[is_sure(np.arange(TRAITS)).astype(np.int64)]
        channels = hypotheses.channels(noise, states).astype(np.float32)[:, :, None] * kept
        channels[:, NEITHER] += 1 - kept[:, 0]
        if in_doubt.any():
            chance = (1 / (1 + np.exp(-GRADED_ODDS, dtype=np.float32)))[:, None, None, None]
            mixed = chance * channels[:, [MARKED]] + (1 - chance) * channels[:, [KEPT]]
            channels = np.concatenate((channels, mixed), axis=1)
        present = int(np.count_nonzero(np.bincount(site, values >= 0)))
        shape = TRAITS, channels.shape[1], hypotheses.OUTCOMES, -1
        return SiteReadings(shown, present, float(noise), channels.reshape(shape))

    def believe(self, reading: SiteReadings, convicted: NDArray[np.uint8]) -> AttackOdds:
        """Compute the odds of each hypothesised attack, given what the leak shows at the sites.

        `convicted` has a row of 0 and 1 for each colluder who is known already.
        """
        known, readings = len(convicted), reading.channels.shape[1]
        code = (self._kind * readings + reading.shown) * (known + 1)
        codes, cell, counts = np.unique(
            code + convicted.sum(axis=0, dtype=np.int64), return_inverse=True, return_counts=True
        )
        shape = (len(self._biases), LEANS, TRAITS, readings, known + 1)
        level, lean, traits, shown, carriers = np.unravel_index(codes, shape)
        channels = reading.channels[traits, shown]
        cells = SiteGroups(cell, counts, level, self._biases[level], lean, carriers, channels)
        chances = self._merges(known)[level, carriers, lean] @ channels
        fit = counts.astype(np.float32) @ np.log(chances).reshape(len(codes), -1)
        return AttackOdds(
            known, cells, chances, _LOG_PRIOR + TEMPER * fit.reshape(_LOG_PRIOR.shape)
        )

    def weigh(self, belief: AttackOdds) -> Weights:
        """Return how much carrying each site counts against a recipient, in each of four views.

        `belief` has the odds of each attack, with no colluder known. Each view's share of the bound
        is returned too.
        """
        cells = belief.cells
        views, shares = _views(belief.log_odds)
        ratios = self._merges(1)[cells.level, 1, cells.lean] @ cells.channels
        ratios /= belief.chances
        # The chance that a colluder carries the site, now that the leak is seen.
        carries = cells.bias * (views @ ratios.reshape(len(ratios), -1).T)
        with np.errstate(divide="ignore", invalid="ignore"):
            odds = np.maximum(carries / cells.bias, 1e-6) / np.maximum(
                (1 - carries) / (1 - cells.bias), 1e-6
            )
            weights = np.where(cells.bias < 1, np.log(odds), 0)
        return Weights(_whole(weights, cells.counts).take(cells.of_site, axis=1), shares)

    def _merges(self, known: int) -> NDArray[np.float32]:
        """Give the chances of each merge's outcomes when so many colluders are `known`, from a
        cache.
        """
        if known not in self._merged:
            self._merged[known] = hypotheses.merged(self._biases, known)
        return self._merged[known]


def _levels(bias: NDArray[np.int32]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Reduce the sites' biases to a few distinct chances, and give each site's index among them."""
    levels, level = np.unique(bias, return_inverse=True)
    if len(levels) > _MOST_LEVELS:
        steps = np.rint(2.5 * np.log(levels / (BIAS_SCALE + 1e-3 - levels)))
        level = np.unique(steps, return_inverse=True)[1][level]
    return np.bincount(level, bias) / np.bincount(level) / BIAS_SCALE, level


def _views(log_odds: NDArray[np.float64]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Return four mixtures of the hypothesised attacks, and each one's share of the bound.

    `log_odds` says how well each attack explains the leak. Three mixtures follow those odds: one
    leaker, a few, and many. The last supposes interleaving, whose score has the same mean under
    every merging rule.
    """
    groups = (MERGE_SIZE == 1, (MERGE_SIZE > 1) & (MERGE_SIZE <= 4), MERGE_SIZE > 4)
    views = np.zeros((VIEWS, *log_odds.shape))
    mass = np.full(VIEWS, -np.inf)
    for view, group in enumerate(groups):
        top = log_odds[group].max()
        views[view, group] = np.exp(np.maximum(log_odds[group] - top, -40))
        mass[view] = top + np.log(views[view].sum())
        views[view] /= views[view].sum()
    views[-1, hypotheses.MERGES.index((4, "interleaving")), 0] = 1
    mass = np.exp(mass - mass.max())
    shares = _LEAST_SHARE + (1 - VIEWS * _LEAST_SHARE) * mass / mass.sum()
    return views.reshape(VIEWS, -1).astype(np.float32), shares


def _whole(weights: NDArray[np.float64], counts: NDArray[np.int64]) -> NDArray[np.int8]:
    """Scale each view's weights, which changes no test, and round them to small integers.

    `counts` has the number of sites that each column of `weights` stands for.
    """
    size = np.abs(weights)
    size[size < 1e-4] = 0
    typical = size**2 @ counts / np.maximum(size @ counts, 1e-9)
    scale = np.minimum(
        _TYPICAL_WEIGHT / np.maximum(typical, 1e-9), HEAVIEST / np.maximum(size.max(axis=1), 1e-9)
    )
    return np.rint(np.copysign(size, weights) * scale[:, None]).astype(np.int8)
