"""What a number of marks buys: merging attacks, simulated on the user's own data.

Each trial plans `sites` under a fixed key, merges a few copies, adds noise, and takes the real
tracer's first evidence against the colluders. The square root of that evidence is close to normal,
so a few dozen trials place its lower tail better than counting convictions would.
"""

import math
from dataclasses import replace
from statistics import NormalDist, fmean, stdev

import numpy as np

from dyepack.attacks import MERGING_RULES, flip
from dyepack.forecasts import Forecast, Outlook, Threat
from dyepack.models.markov import Model
from dyepack.schemes.contract import Markable
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.engine import SitesEngine
from dyepack.schemes.sites.placement import Survey, no_room
from dyepack.schemes.sites.plan import LONGEST_SITE, SitesPlan
from dyepack.tracing.verdict import log10_threshold

HIGHEST_RATE = 0.1
# Marks are tried on a ladder, each rung this much above the last.
_RUNG = 1.15
_FEWEST_MARKS = 4
_BATCH, _MOST_TRIALS = 8, 64
# Past this bias, more marks make the copies more alike, not less.
_HIGHEST_USEFUL_BIAS = 0.45
_KEY = b"the planner's key decides no copy"
_NORMAL = NormalDist()


def fewest_marks(markable: Markable, settings: Settings, threat: Threat = Threat()) -> Forecast:  # noqa: B008
    """The fewest marks that meet the threat, up to a tenth of the points, and the curve nearby."""
    ladder = _Ladder(markable, settings, threat)
    rung = ladder.search()
    chosen = ladder.outlook(rung, threat.colluders)
    meets = chosen.convicts >= threat.goal
    met = threat.colluders
    while met and ladder.outlook(rung, met).convicts < threat.goal:
        met -= 1
    shown = {max(rung + step, 0) for step in (-8, -5, -3, -1, 0, 3)}
    curve = [ladder.outlook(at, threat.colluders) for at in sorted(shown) if at <= ladder.top]
    advice = _advise(chosen, met, threat)
    if settings.scheme != "sites":
        advice += f" That is for the scheme sites; {settings.scheme} is weaker with as many marks."
    return Forecast(threat, len(markable.original), tuple(curve), chosen, meets, met, advice)


class _Ladder:
    def __init__(self, markable: Markable, settings: Settings, threat: Threat) -> None:
        self._model, self._threat = markable.model, threat
        self._settings = replace(settings, scheme="sites", rate=None, epsilon=None)
        self._survey = Survey(markable, self._settings, _KEY)
        self._needed = math.sqrt(log10_threshold(threat.recipients, threat.false_accusation))
        self._outlooks: dict[tuple[int, int], Outlook] = {}
        # Evidence grows with the marks and falls with the square of the coalition's size.
        self._guess = 2.2 * (self._needed * threat.colluders / (1.05 - 1.5 * threat.noise)) ** 2
        self._guess /= max(1 - settings.privacy_overlap, 0.05)
        most = min(HIGHEST_RATE * self._survey.points, 8 * self._guess + 400)
        most = min(most, self._survey.room(math.ceil(most * 3)) * _HIGHEST_USEFUL_BIAS)
        if not most:
            raise no_room(self._survey.points)
        self.top = max(math.ceil(math.log(most / _FEWEST_MARKS, _RUNG)), 0)
        self._marks = [min(round(_FEWEST_MARKS * _RUNG**rung), most) for rung in range(self.top)]
        self._marks.append(most)

    def search(self) -> int:
        """The lowest rung that meets the threat, or else the top one."""
        failing, meeting, stride = -1, self.top + 1, 2
        rung = min(int(np.searchsorted(self._marks, self._guess)), self.top)
        while meeting - failing > 1:
            if self.outlook(rung, self._threat.colluders).convicts >= self._threat.goal:
                meeting = rung
                rung = max(rung - stride, (failing + meeting) // 2)
            else:
                failing = rung
                rung = min(rung + stride, (failing + meeting) // 2)
            stride *= 2
        return min(meeting, self.top)

    def outlook(self, rung: int, colluders: int) -> Outlook:
        if (rung, colluders) not in self._outlooks:
            rate = self._marks[rung] / self._survey.points
            plan, model = _around_sites(
                self._survey.plan(replace(self._settings, rate=rate)), self._model
            )
            engine = SitesEngine(plan, _KEY)
            rules = list(MERGING_RULES) if colluders > 1 else ["interleaving"]
            margins = {rule: self._margin(engine, model, rule, colluders, rate) for rule in rules}
            worst = min(margins, key=margins.__getitem__)
            # So few trials cannot vouch for more than 99%.
            convicts = min(round(_NORMAL.cdf(margins[worst]), 3), max(0.99, self._threat.goal))
            self._outlooks[rung, colluders] = Outlook(
                round(self._marks[rung], 1), rate, convicts, worst if colluders > 1 else "none"
            )
        return self._outlooks[rung, colluders]

    def _margin(
        self, engine: SitesEngine, model: Model, rule: str, colluders: int, rate: float
    ) -> float:
        """By how many standard deviations the evidence clears the threshold."""
        goal = _NORMAL.inv_cdf(self._threat.goal)
        rng = np.random.default_rng(0)
        roots: list[float] = []
        while True:
            numbers = np.arange(_BATCH * colluders) + len(roots) * colluders
            for coalition in numbers.reshape(_BATCH, colluders):
                merged = MERGING_RULES[rule](
                    engine.copies(coalition, np.dtype(np.int16)), model, rng, rate
                )
                leak = flip(merged, model, rng, self._threat.noise)
                evidence = engine.decoder.first_evidence(leak, engine.bits(coalition))
                roots.append(math.sqrt(max(evidence.max(), 0)))
            # A few trials can agree by luck, so the spread starts from what is usual.
            spread = math.sqrt((stdev(roots) ** 2 * len(roots) + 0.3**2 * 8) / (len(roots) + 8))
            margin = (fmean(roots) - self._needed) / spread
            if abs(margin - goal) > 3.5 / math.sqrt(len(roots)) or len(roots) >= _MOST_TRIALS:
                return margin


def _around_sites(plan: SitesPlan, model: Model) -> tuple[SitesPlan, Model]:
    """The plan and the model on the sites and their neighbours alone, however long the file."""
    near = plan.sites.start[:, None] + np.arange(-2, LONGEST_SITE + 1)
    points = np.unique(np.clip(near, 0, model.points - 1))
    sites = plan.sites._replace(start=np.searchsorted(points, plan.sites.start))
    return (
        replace(plan, original=plan.original[points], sites=sites),
        model.over(model.transitions.table[points]),
    )


def _advise(chosen: Outlook, met: int, threat: Threat) -> str:
    def leakers(count: int) -> str:
        return "a lone leaker" if count == 1 else f"one of {count} colluders"

    marks = f"{chosen.marks:,.0f} marks a copy ({chosen.rate * 100:.2g}% of the points)"
    against = (
        f"{leakers(threat.colluders)} among {threat.recipients:,} recipients, with "
        f"{threat.noise:.0%} noise,"
    )
    often = f"{chosen.convicts:.0%} of the time"
    if met == threat.colluders:
        return f"{marks} convict {against} {often}."
    instead = (
        f"They do convict {leakers(met)} at least {threat.goal:.0%} of the time."
        if met
        else f"They fall short of {threat.goal:.0%} even against a lone leaker."
    )
    return (
        f"The file is too short for this threat. {marks}, the most that the planner will use, "
        f"convict {against} {often}. {instead}"
    )
