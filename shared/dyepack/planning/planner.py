"""The fewest marks that meet every part of a threat: a merge, a repair, and a fragment.

The forecast is also put in plain sentences.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from statistics import NormalDist

import numpy as np

from dyepack.planning.coalitions import Attackers, Coalitions, leaked_units, mergers, repairers
from dyepack.planning.forecasts import Forecast, Fragment, Outlook, Repair, Threat, Tolerance
from dyepack.planning.fragments import Fragments
from dyepack.planning.samples import free_share
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import HIGHEST_USEFUL_BIAS
from dyepack.wording import counted

# As shares of the file's cells: the most that the planner changes, and the most that it changes
# for the sake of a fragment that nobody asked for.
HIGHEST_RATE = 0.1
FRAGMENT_RATES = {"point": 0.01, "person": 0.01, "row": 0.02}
_DEFAULT = Threat()
# The mean bias of a plan with room to spare, and how far uneven biases lower p(1 − p).
_USUAL_BIAS, _EVEN = 0.2, 0.85
# The share of the bound that the test of a lone leaker gets, and of the signal that it finds.
_LONE_SHARE, _EFFICIENCY = 0.2, 0.85
ALL_FRAIL = (
    "That holds only for a leak with all its digits: every move is so small that rounding to four "
    "would remove it."
)
_SOME_FRAIL = "Further marks, too small to outlast rounding, are made as well and are not counted."


def fewest_marks(
    markable: Markable, settings: Settings, threat: Threat = _DEFAULT, people: int = 1
) -> Forecast:
    """Return a forecast for the fewest marks that meet the `threat`, or else the most allowed.

    `markable.extent` says whether a fragment counts rows, people or points. If the data is a cohort
    laid end to end, its number of `people` may be given instead.
    """
    if people > 1 and markable.extent.unit == "point":
        markable = replace(markable, extent=Extent("person", people))
    is_frail = np.zeros(len(markable.original), bool)
    is_frail[markable.extent.frail] = True
    if not (is_frail & ~markable.protected).any():
        return _forecast(markable, settings, threat)
    sturdy = replace(markable, protected=markable.protected | is_frail)
    if sturdy.protected.all():
        forecast = _forecast(markable, settings, threat)
        return replace(forecast, advice=f"{forecast.advice} {ALL_FRAIL}", meets_threat=False)
    forecast = _forecast(sturdy, settings, threat)
    # Frail marks are added where the others fall short, but nothing is promised of them.
    if forecast.shortfall and (more := _forecast(markable, settings, threat)).rate > forecast.rate:
        chosen = replace(forecast.chosen, marks=more.chosen.marks, rate=more.rate)
        advice = f"{forecast.advice} {_SOME_FRAIL}"
        return replace(forecast, chosen=chosen, curve=(chosen,), advice=advice)
    return forecast


def tolerances(
    markable: Markable, forecast: Forecast, moves: Mapping[str, float]
) -> tuple[Tolerance, ...]:
    """Return the noise and rounding that a table's marks outlast, in a whole copy of one leaker.

    `moves` has each column's median move. A site that is carried with the chance p, under noise of
    k moves, adds p(1 − p)/k² to the square of the leaker's score in standard deviations.
    """
    threat, free = forecast.threat, np.count_nonzero(~markable.protected)
    sturdy = free - np.count_nonzero(~markable.protected[markable.extent.frail])
    marks = min(forecast.chosen.marks, HIGHEST_USEFUL_BIAS * sturdy)
    variance = _EVEN * marks * (1 - max(_USUAL_BIAS, marks / sturdy))
    chance = _LONE_SHARE * threat.false_accusation / threat.recipients
    needed = NormalDist().inv_cdf(threat.goal) - NormalDist().inv_cdf(chance)
    times = _EFFICIENCY * math.sqrt(variance) / needed
    # Rounding to some step is like uniform noise, whose deviation is the step over √12.
    return tuple(
        Tolerance(
            name,
            float(f"{move:.2g}"),
            float(Context(2, ROUND_FLOOR).create_decimal(times * move)),
            10.0 ** math.floor(math.log10(math.sqrt(12) * times * move)),
        )
        for name, move in moves.items()
    )


def _forecast(markable: Markable, settings: Settings, threat: Threat) -> Forecast:
    """Do the work of `fewest_marks`, counting on every point that may be marked."""
    for_colluders, for_fragments = _highest_rates(markable, threat)
    coalitions = Coalitions(markable, settings, threat, max(for_colluders, for_fragments))
    merging, repairing = mergers(threat.colluders), repairers(threat.colluders)
    counts_repair = coalitions.may_repair and settings.scheme == "sites" and threat.colluders > 1

    def fragments_with(biases: Settings) -> Fragments:
        return Fragments(markable, biases, threat, min(for_fragments, coalitions.highest))

    def meets(trials: Coalitions, attackers: Attackers, rate: float) -> bool:
        return trials.convicts(attackers, rate)[0] >= threat.goal

    fragments = fragments_with(settings)
    rate = fragments.rate()
    if counts_repair and not meets(coalitions, repairing, max(rate, coalitions.usual_rate)):
        # Marks are spent against repair only if they are enough to defeat it.
        resisting = coalitions.resisting_repair()
        needed = resisting.rate(repairing, rate)
        if meets(resisting, repairing, needed):
            coalitions, settings = resisting, replace(settings, resist_repair=True)
            fragments = fragments_with(settings)
            rate = max(needed, fragments.rate())
    rate = max(rate, min(coalitions.rate(merging, rate), for_colluders))
    most = for_fragments if rate <= for_fragments else for_colluders
    rate = min(_rounded_up(rate), most, coalitions.highest)

    met = threat.colluders
    while met and not meets(coalitions, mergers(met), rate):
        met -= 1
    repair = None
    if counts_repair:
        repair = Repair(repairing.colluders, coalitions.convicts(repairing, rate)[0])
    chosen, curve = _curve(coalitions, merging, rate, markable)
    smallest = fragments.smallest(rate)
    fragment = Fragment(
        markable.extent.unit,
        markable.extent.over(len(markable.original))[0],
        fragments.asked,
        smallest,
        smallest is not None and smallest <= fragments.asked,
        on_fragments(markable, fragments, smallest, threat),
    )
    words = [
        on_colluders(markable, chosen, met, threat),
        repair and met and on_repair(repair, threat),
        (met or smallest) and fragment.advice,
        settings.scheme != "sites" and on_scheme(settings.scheme),
    ]
    return Forecast(
        threat,
        markable.extent.rated(len(markable.original)),
        curve,
        chosen,
        met == threat.colluders,
        met,
        " ".join(each for each in words if isinstance(each, str)),
        fragment,
        repair,
        settings.resist_repair,
    )


def _rounded_up(rate: float) -> float:
    """Round a `rate` up to two digits, so that machines whose arithmetic differs
    seldom disagree.
    """
    return float(Context(2, ROUND_CEILING).create_decimal(f"{rate:.6g}"))


def _highest_rates(markable: Markable, threat: Threat) -> tuple[float, float]:
    """Give the highest rates that the planner may use: one against colluders, and one for a
    fragment.
    """
    points, extent = len(markable.original), markable.extent
    _, cells = extent.over(points)
    useful = HIGHEST_USEFUL_BIAS * free_share(markable)
    highest = min(HIGHEST_RATE * cells / extent.cells_per_mark / points, useful)
    # Copies vary about their mean, and hardly any may pass the limit: mean + 3 √mean stays below.
    limit = FRAGMENT_RATES[extent.unit] * cells / extent.cells_per_mark
    mean = (math.sqrt(limit + 2.25) - 1.5) ** 2
    spare = min(mean / points, useful)
    # Where a point is a window of a track, a tenth of the cells would be most of the points.
    merges = spare if extent.frugal else min(highest, HIGHEST_RATE * extent.rated(points) / points)
    return merges, spare if threat.smallest_leak is None else highest


def _curve(
    coalitions: Coalitions, merging: Attackers, rate: float, markable: Markable
) -> tuple[Outlook, tuple[Outlook, ...]]:
    """Forecast how often one of the colluders `merging` is convicted, at and around `rate`.

    Return the outlook at `rate`, and all the outlooks in order of rate.
    """
    points = len(markable.original)
    per_point = points / markable.extent.rated(points)
    _, rule = coalitions.convicts(merging, rate)
    rates = {rate, min(1.5 * rate, coalitions.highest)}
    rates |= {times * rate for times in (0.33, 0.5, 0.66, 0.87) if times * rate * points >= 1}
    curve = {
        each: Outlook(
            round(each * points, 1),
            each * per_point,
            coalitions.convicts(merging, rate, each / rate)[0],
            rule if merging.colluders > 1 else "none",
        )
        for each in sorted(rates)
    }
    return curve[rate], tuple(curve.values())


def on_colluders(markable: Markable, chosen: Outlook, met: int, threat: Threat) -> str:
    """Say how often the `chosen` marks convict a colluder, and what they do if the threat is not
    met.

    `met` is the largest coalition against which they reach the threat's goal.
    """

    def leakers(count: int) -> str:
        return "a lone leaker" if count == 1 else f"one of {count} colluders"

    extent = markable.extent
    share = chosen.marks * extent.cells_per_mark / extent.over(len(markable.original))[1]
    of = "values" if extent.cells or extent.unit != "point" else f"{_unit_name(extent)}s"
    marks = f"{chosen.marks:,.0f} marks a copy ({share * 100:.2g}% of the {of})"
    against = (
        f"{leakers(threat.colluders)} among {threat.recipients:,} recipients, with "
        f"{threat.noise:.0%} noise,"
    )
    often = f"{chosen.convicts:.0%} of the time"
    units, leaked = extent.over(len(markable.original))[0], leaked_units(markable)
    part = f" That is for a leak of any {leaked:,} of the {units:,} people." * (leaked < units)
    if met == threat.colluders:
        return f"{marks} convict {against} {often}.{part}"
    instead = (
        f"They do convict {leakers(met)} at least {threat.goal:.0%} of the time."
        if met
        else f"They fall short of {threat.goal:.0%} even against a lone leaker who adds that noise."
    )
    return (
        f"The file is too short for this threat. {marks}, the most that the planner will use, "
        f"convict {against} {often}. {instead}{part}"
    )


def on_repair(repair: Repair, threat: Threat) -> str:
    """Say how often one of the colluders who pool and repair their genomes is convicted."""
    who = f"One of {repair.colluders} who pool their copies and repair them with a panel"
    if repair.convicts >= threat.goal:
        return f"{who} is convicted {repair.convicts:.0%} of the time."
    return f"{who} is convicted only {repair.convicts:.0%} of the time; that takes more SNPs."


def on_scheme(scheme: str) -> str:
    """Note that the forecast is for the scheme sites, and not for this weaker `scheme`."""
    return f"That is for the scheme sites; {scheme} is weaker with as many marks."


def on_fragments(
    markable: Markable, fragments: Fragments, smallest: int | None, threat: Threat
) -> str:
    """Say how small a part of one copy convicts its leaker, in words for the owner.

    `smallest` is that number of rows, people or points, or None if a whole copy falls short.
    """
    unit = _unit_name(markable.extent)
    units, _ = markable.extent.over(len(markable.original))

    def part(count: int) -> str:
        words = counted(count, unit, "people" if unit == "person" else None)
        return words if unit == "person" else f"{words} ({count / units * 100:.3g}% of the file)"

    often = f"{threat.goal:.0%} of the time"
    if smallest is None:
        return f"Even a whole copy, unchanged, convicts its leaker less than {often}."
    words = f"The smallest leak that convicts a lone leaker {often} is about {part(smallest)}"
    if fragments.has_bare_stretches:
        words += ", outside the parts that cannot be marked"
    if smallest <= fragments.asked:
        return f"{words}."
    words += f". A leak of {part(fragments.asked)} would need more marks than the planner uses"
    return words + (" unless it is given `smallest_leak`." if threat.smallest_leak is None else ".")


def _unit_name(extent: Extent) -> str:
    """What a user calls the parts of this data: row, person, variant, or point for a bare array."""
    if extent.unit != "point":
        return extent.unit
    return "point" if extent.unit_of is None else "variant"
