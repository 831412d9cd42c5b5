"""Forecast how surely the marks in one recipient's share convict it. This module loads no JIT.

It supposes a lone leaker who changes nothing, and who drops the ids and sorts the rows. As for a
fragment of a copy, the evidence is then a sum over the sites that the share shows.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from dyepack.domains.contract import Layout
from dyepack.domains.views import View
from dyepack.planning.forecasts import Threat
from dyepack.releases.portions import Population, shown_marks
from dyepack.schemes.sites.plan import BIAS_SCALE, SitesPlan, identify_sites
from dyepack.states import Marks
from dyepack.tracing.verdict import log10_threshold
from dyepack.wording import counted, counted_units

_THREAT = Threat()
_OVERHEAD = 2.0  # in log10, as in planning/fragments.py


@dataclass(frozen=True)
class ShownSites:
    """The sites of one file that a share shows."""

    ids: NDArray[np.int64]  # equal for sites that have the same draws
    bias: NDArray[np.float64]

    @classmethod
    def of(
        cls, layout: Layout, plan: SitesPlan, key: bytes, population: Population, view: View
    ) -> ShownSites:
        site, point, state = plan.site_points
        order = np.argsort(point, kind="stable")
        marks = Marks(point[order], state[order])
        sites = np.unique(site[order][shown_marks(layout, population, view, marks, derived=False)])
        sites = sites[plan.sites.bias[sites] < BIAS_SCALE]
        return cls(identify_sites(plan, key)[sites], plan.sites.bias[sites] / BIAS_SCALE)


@dataclass(frozen=True)
class ShareForecast:
    """How well a share is traced by its marks alone."""

    marks: float  # that it shows, on average
    convicts: float  # how often a leak of all of it convicts, among 1,000 recipients
    smallest: int | None  # about how many of its people convict; None if all of them fall short

    @classmethod
    def of(cls, files: Iterable[ShownSites], people: int) -> ShareForecast:
        """Forecast a share of so many `people`, from the sites that it shows in each file."""
        parts = [ShownSites(np.empty(0, np.int64), np.empty(0)), *files]
        _, first = np.unique(np.concatenate([x.ids for x in parts]), return_index=True)
        bias = np.concatenate([x.bias for x in parts])[first]
        if not len(bias):
            return cls(0.0, 0.0, None)
        carried, lacked = -np.log10(bias), -np.log10(1 - bias)
        mean = float((bias * carried + (1 - bias) * lacked).sum())
        spread = math.sqrt((bias * (1 - bias) * (carried - lacked) ** 2).sum()) + 1e-9
        needed = log10_threshold(_THREAT.recipients, _THREAT.false_accusation) + _OVERHEAD
        # Solve part × mean − doubt × √part = needed, for the part of the share that convicts.
        doubt = NormalDist().inv_cdf(_THREAT.goal) * spread
        part = ((doubt + math.sqrt(doubt**2 + 4 * mean * needed)) / (2 * mean)) ** 2
        smallest = math.ceil(part * people) if part <= 1 and people else None
        convicts = NormalDist().cdf((mean - needed) / spread)
        return cls(round(float(bias.sum()), 1), round(convicts, 3), smallest)

    @property
    def is_thin(self) -> bool:
        return self.convicts < _THREAT.goal

    @property
    def advice(self) -> str:
        """The forecast as a sentence."""
        marks = f"about {counted(round(self.marks), 'mark')}"
        if self.is_thin:
            return f"With {marks}, a leak of all of it convicts {self.convicts:.0%} of the time."
        least = counted_units(self.smallest, "person") if self.smallest else "all of it"
        return f"With {marks}, a leak of {least} convicts at least {_THREAT.goal:.0%} of the time."


def too_thin(recipient: str, forecast: ShareForecast, carriers: Iterable[str]) -> str:
    """Warn that a share has too few marks, and say what still traces it."""
    kept = [x for name, x in (("pseudonyms", "ids"), ("order", "order")) if name in carriers]
    instead = (
        f"It is surely traced only if it keeps its {' or its '.join(kept)}."
        if kept
        else "`pseudonyms` or `shuffle` would trace it better."
    )
    return (
        f"The share of {recipient} is too thin to trace by its values. {forecast.advice} {instead} "
        "For more marks, give it more people or measurements, or issue with a higher `rate`."
    )
