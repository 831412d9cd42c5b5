"""Attacks on a trial plan, traced by the real decoder.

The square root of the evidence is close to normal, so a few dozen trials place its lower tail
better than counting convictions would.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from dyepack.attacks import MERGING_RULES, flip
from dyepack.models.markov import Model
from dyepack.planning.forecasts import Threat
from dyepack.planning.samples import PLANNING_KEY
from dyepack.schemes.sites import hypotheses
from dyepack.schemes.sites.engine import SitesEngine
from dyepack.schemes.sites.plan import LONGEST_SITE, SitesPlan
from dyepack.states import States
from dyepack.tracing.verdict import log10_threshold

REPAIR = "pooled repair"
_FIRST, _BATCH, _MOST_TRIALS = 4, 6, 64
_USUAL_SPREAD, _USUAL_WEIGHT = 0.3, 8
# The best of several colluders has about this root of evidence from chance alone. The rest of it
# grows with the root of the marks.
_BY_CHANCE = 0.2
# The search among a coalition's own rows needs few scenarios.
_WIDTH = 12


class Trials:
    """Simulated trials of one attack, from which the chance of a conviction is extrapolated."""

    def __init__(self, evidence: Iterator[float], needed: float) -> None:
        self._evidence, self._needed = evidence, math.sqrt(needed)
        self._roots: list[float] = []
        self.run_more(_FIRST)

    @property
    def exhausted(self) -> bool:
        """Whether as many trials have been run as are allowed."""
        return len(self._roots) >= _MOST_TRIALS

    def run_more(self, trials: int = _BATCH) -> None:
        """Run more `trials`, and update the mean and spread of the square root of the evidence."""
        self._roots += [math.sqrt(max(found, 0)) for found in islice(self._evidence, trials)]
        done = len(self._roots)
        self.error = 1.2 / math.sqrt(done)
        self._rise = max(float(np.mean(self._roots)) - _BY_CHANCE, 0.01)
        # A few trials can agree by luck, so the spread starts from what is usual.
        squares = float(np.var(self._roots)) * done + _USUAL_SPREAD**2 * _USUAL_WEIGHT
        self._spread = math.sqrt(squares / (done + _USUAL_WEIGHT - 1))

    def margin(self, times: float) -> float:
        """Estimate by how many standard deviations `times` as many marks would
        clear the threshold.
        """
        return (_BY_CHANCE + self._rise * math.sqrt(times) - self._needed) / self._spread

    def times_for(self, margin: float) -> float:
        """Estimate how many times the marks it takes to clear the threshold by `margin` standard
        deviations.
        """
        return (max(self._needed + margin * self._spread - _BY_CHANCE, 0.1) / self._rise) ** 2


class AttackSimulation:
    """Simulates attacks on one trial plan, cut down to its sites and their neighbours."""

    def __init__(self, plan: SitesPlan, model: Model, threat: Threat) -> None:
        near = plan.sites.start[:, None] + np.arange(-2, LONGEST_SITE + 1)
        points = np.unique(np.clip(near, 0, model.points - 1))
        sites = plan.sites._replace(start=np.searchsorted(points, plan.sites.start))
        self._plan = replace(plan, original=plan.original[points], sites=sites)
        self._model = model.over(model.transitions.table[points])
        self._engine, self._threat = SitesEngine(self._plan, PLANNING_KEY), threat
        self._engine.decoder.width = _WIDTH
        self._needed = log10_threshold(threat.recipients, threat.false_accusation)
        self._trials: dict[tuple[str, int], Trials] = {}

    def trials(self, attack: str, colluders: int) -> Trials:
        """Give the trials of one `attack` by so many `colluders`, starting them if there are none
        yet.
        """
        if (attack, colluders) not in self._trials:
            self._trials[attack, colluders] = Trials(self._run(attack, colluders), self._needed)
        return self._trials[attack, colluders]

    def _run(self, attack: str, colluders: int) -> Iterator[float]:
        """Yield, for one new coalition after another, the best log10 evidence
        against any member.
        """
        rng, engine, rate = np.random.default_rng(0), self._engine, self._plan.settings.rate or 0
        for first in count(0, colluders):
            coalition = np.arange(first, first + colluders)
            bits = engine.bits(coalition)
            if attack == REPAIR:
                leak = self._repaired(bits, rng, rate)
            else:
                copies = engine.copies(coalition, np.dtype(np.int16))
                merged = MERGING_RULES[attack](copies, self._model, rng, rate)
                leak = flip(merged, self._model, rng, self._threat.noise)
            best = float(engine.decoder.first_evidence(leak, bits).max())
            if best < 3 * self._needed:
                nobody, recipients = np.zeros(colluders, bool), self._threat.recipients
                tests = engine.decoder.joint_tests(leak, bits, nobody, recipients)
                best = max([best, *(test.log10_evidence() for _, test in islice(tests, 1))])
            yield best

    def _repaired(self, bits: NDArray[np.uint64], rng: Generator, rate: float) -> States:
        """Return a simulated leak of colluders who pool and repair copies marked at `rate`.

        `bits` says which sites each colluder carries. Real haplotype repair takes half a second a
        leak, so its measured effect is applied instead.
        """
        plan, colluders = self._plan, len(bits)
        rows = np.unpackbits(bits.view(np.uint8), axis=1, bitorder="little")
        carriers = rows[:, : len(plan.sites.bias)].sum(axis=0)
        benefit = min(math.log2(1 / rate), hypotheses.GENTLE_REPAIR)
        chances = np.array(
            [
                [
                    hypotheses.outlasts_repair(grade, n / colluders, benefit)
                    for n in range(colluders + 1)
                ]
                for grade in range(hypotheses.GRADES)
            ]
        )
        marked = rng.random(len(carriers)) < chances[hypotheses.grade_of(plan.sites), carriers]
        site, point, state = plan.site_points
        leak = plan.original.copy()
        leak[point[marked[site]]] = state[marked[site]]
        return leak
