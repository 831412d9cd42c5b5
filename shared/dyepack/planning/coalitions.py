"""What a number of marks buys against colluders: their attacks, simulated on the user's data.

Evidence grows with the marks in a known way, so trials at one number serve for those near it.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple, Self

from dyepack.attacks import MERGING_RULES
from dyepack.planning.forecasts import Threat
from dyepack.planning.samples import PLANNING_KEY, free_share, sample_of
from dyepack.planning.simulation import REPAIR, AttackSimulation, Trials
from dyepack.schemes.contract import Markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import Placer, too_high
from dyepack.tracing.verdict import log10_threshold

_LEAKED_PEOPLE = 10  # of a cohort, colluders leak one person in so many
_RUNS, _SAMPLED_PER_MARK = 32, 300
# Trials serve for up to this many times their marks, and down to this many times fewer.
_ABOVE, _BELOW = 1.15, 1.5
# Merges are never simulated with more than this many times the marks that they usually need, and
# repair may not cost more than this many times them.
_AMPLE, _MOST_FOR_REPAIR = 2, 3
# The trials' own error is about a quarter of a standard deviation, so aim that much higher.
_SAFETY = 0.25
_NORMAL = NormalDist()


class Attackers(NamedTuple):
    """A number of colluders, and the attacks that they may choose from."""

    attacks: Sequence[str]  # they choose the worst of these
    colluders: int


def mergers(colluders: int) -> Attackers:
    """Return the `Attackers` for so many `colluders` who merge copies by any merging rule."""
    return Attackers(list(MERGING_RULES) if colluders > 1 else ["interleaving"], colluders)


def repairers(colluders: int) -> Attackers:
    """Return the `Attackers` who pool and repair their copies, for a threat of `colluders`.

    Repair hides more than merging, so there are three of them for every four, rounded up.
    """
    return Attackers([REPAIR], -(-3 * colluders // 4))


def leaked_units(markable: Markable) -> int:
    """Return how many rows, people or points colluders are assumed to leak.

    That is a tenth of a cohort's people, or all of any other file.
    """
    units, _ = markable.extent.over(len(markable.original))
    return -(-units // _LEAKED_PEOPLE) if markable.extent.unit == "person" else units


class Coalitions:
    """Simulates colluders on the part of a file that they leak, at rates of marks
    up to `highest`.
    """

    def __init__(
        self, markable: Markable, settings: Settings, threat: Threat, highest: float
    ) -> None:
        self._threat, points = threat, len(markable.original)
        self._settings = settings.for_planner()
        self._goal = _NORMAL.inv_cdf(threat.goal)
        self._simulations: dict[float, AttackSimulation] = {}
        # Evidence grows with the marks and falls with the square of the coalition's size.
        needed = log10_threshold(threat.recipients, threat.false_accusation)
        guess = 1.05 * needed * (threat.colluders / (1.05 - 1.5 * threat.noise)) ** 2 + 5
        self._guess = guess / max(1 - settings.privacy_overlap, 0.05)
        units, leaked = markable.extent.over(points)[0], leaked_units(markable)
        self._leaked_points = points * leaked / units
        enough = math.ceil(_SAMPLED_PER_MARK * max(self._guess, 100) / free_share(markable))
        runs = min(leaked, _RUNS) if leaked < units else 1
        part = sample_of(markable, runs, leaked // runs, enough).markable
        if leaked < units:
            # A cohort's plan has too many sites for haplotypes to choose more than a few.
            part = replace(part, model=replace(part.model, haplotypes=None))
        self._model = part.model
        self.may_repair = part.model.haplotypes is not None
        self._placer = Placer(part, settings.min_plausibility, PLANNING_KEY)
        most = min(highest * self._leaked_points, 10 * self._guess + 400)
        self._most = min(most, self._placer.useful_marks(most))
        if not self._most:
            raise too_high(0, 0, points)
        self.highest = highest if self._most == most else self._most / self._leaked_points

    def resisting_repair(self) -> Self:
        """Return a new simulation of the same data, with the higher biases that outlast repair."""
        other = copy.copy(self)
        other._settings, other._simulations = replace(self._settings, resist_repair=True), {}
        return other

    @property
    def usual_rate(self) -> float:
        """A first guess at the rate that meets the threat, from a formula and no simulation."""
        return min(self._guess, self._most) / self._leaked_points

    def rate(self, attackers: Attackers, lowest: float) -> float:
        """Return the lowest rate of marks, from `lowest` up, that convicts one of `attackers`.

        It must do so as often as the threat's goal asks. If none does, return the highest allowed.
        """
        floor, most, marks = lowest * self._leaked_points, self._most, self._guess
        if REPAIR in attackers.attacks:
            most, marks = min(most, _MOST_FOR_REPAIR * self._guess), 2 * self._guess
        if floor >= most:
            return lowest
        marks = min(max(marks, floor), most)
        for _attempt in range(4):
            tried, (_, trials) = self._worst(attackers, marks, exactly=floor < marks < most)
            wanted = tried * trials.times_for(self._goal + _SAFETY)
            last, marks = marks, min(max(wanted, floor), most)
            if marks == last or 1 / _BELOW <= marks / tried <= _ABOVE:
                break
        return marks / self._leaked_points

    def convicts(self, attackers: Attackers, rate: float, times: float = 1) -> tuple[float, str]:
        """Estimate how often one of the `attackers` is convicted, and name their best attack.

        With `times`, it is for that multiple of the `rate`, from the trials at the rate itself.
        """
        marks = rate * self._leaked_points
        tried, (attack, trials) = self._worst(attackers, marks)
        chance = round(_NORMAL.cdf(trials.margin(times * marks / tried)), 3)
        # So few trials cannot vouch for more than 99%.
        return min(chance, max(0.99, self._threat.goal)), attack

    def _worst(
        self, attackers: Attackers, marks: float, exactly: bool = False
    ) -> tuple[float, tuple[str, Trials]]:
        """Simulate the attackers' best attack on copies with about so many `marks`.

        Return the number of marks simulated, and a pair of the attack's name and its trials. Trials
        stop once it is clear whether these marks meet the goal. With `exactly` they run longer, to
        show how many marks would.
        """
        ample = (_MOST_FOR_REPAIR if REPAIR in attackers.attacks else _AMPLE) * self._guess
        if marks > ample * _ABOVE and not exactly:
            fewer = self._settled(attackers, min(ample, self._most), marks, False)
            if fewer[1][1].margin(1) > self._goal:
                return fewer
        return self._settled(attackers, min(marks, self._most), marks, exactly)

    def _settled(
        self, attackers: Attackers, near: float, marks: float, exactly: bool
    ) -> tuple[float, tuple[str, Trials]]:
        """Simulate about `near` marks, until it is clear whether `marks` would meet the goal.

        Return the number of marks simulated, and a pair of the best attack's name and its trials.
        With `exactly`, more trials are run.
        """
        tried = next((x for x in self._simulations if 1 / _BELOW <= near / x <= _ABOVE), near)
        if tried not in self._simulations:
            plan = self._placer.plan(replace(self._settings, rate=tried / self._placer.points))
            self._simulations[tried] = AttackSimulation(plan, self._model, self._threat)
        simulation, times = self._simulations[tried], marks / tried
        trials = {
            attack: simulation.trials(attack, attackers.colluders) for attack in attackers.attacks
        }
        while True:
            # Only the attack that looks worst, for all we know, is worth more trials.
            worst = min(trials.values(), key=lambda each: each.margin(times) - 1.5 * each.error)
            off = abs(worst.margin(times) - self._goal)
            if worst.exhausted or off > 3 * worst.error + (1.5 if exactly else 0):
                return tried, min(trials.items(), key=lambda pair: pair[1].margin(times))
            worst.run_more()
