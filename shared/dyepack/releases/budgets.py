"""Files that are issued together share one budget of marks, as if they were one file."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dyepack.domains.contract import EarlierRelease, Original, Request
from dyepack.domains.registry import match_points, recognise, tokens_of
from dyepack.models.markov import Model
from dyepack.planning.forecasts import Forecast, Threat
from dyepack.releases.reading import forecast_for, read
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.schemes.settings import Settings
from dyepack.states import Marks
from dyepack.wording import counted

_MOST_POINTS = 20_000_000


@dataclass(frozen=True)
class Budget:
    files: Sequence[int]  # those that share it
    rate: float
    forecast: Forecast


def shared_budgets(
    requests: Sequence[Request], sizes: Sequence[int], settings: Settings, threat: Threat
) -> list[Budget]:
    """One for each family of formats that has several parts. A table does not pay for a genome.

    Large files are sampled, so that the rest can be read on other workers.
    """
    families: dict[str, list[int]] = defaultdict(list)
    for file, request in enumerate(requests):
        families[recognise(request.source, request.options)].append(file)
    budgets = []
    for files in families.values():
        by_size = sorted(files, key=sizes.__getitem__)
        middling = sorted(by_size, key=lambda file: abs(by_size.index(file) - len(files) // 2))
        parts = _parts([requests[file] for file in middling]) if len(files) > 1 else None
        if not parts:
            continue
        points = [x.markable.extent.rated(len(x.markable.original)) for x in parts]
        density = min(count / sizes[file] for count, file in zip(points, middling, strict=False))
        unread = density * sum(sizes[file] for file in middling[len(parts) :])
        whole = replace(parts[0], markable=_end_to_end([part.markable for part in parts]))
        forecast = forecast_for(requests[middling[0]], whole, settings, threat)
        # It is the number of marks that meets the threat, in whichever files they lie.
        share = sum(points) / (sum(points) + unread) if not forecast.shortfall else 1
        if (
            forecast.meets_threat
            and forecast.shortfall
            and unread
            and whole.markable.extent.sampled
        ):
            times = int(1 + unread / sum(points))
            forecast = _pooled(requests[middling[0]], whole, settings, forecast, times)
        budgets.append(Budget(files, forecast.rate * share, forecast))
    return budgets


def _pooled(
    request: Request, parts: Original, settings: Settings, alone: Forecast, times: int
) -> Forecast:
    """For a cohort so large that a few of its files have too few of one person's candidates.

    All the files have `times` as many, and a person in all of them is as so many people in these.
    """
    assert alone.fragment
    pooled = replace(alone.threat, smallest_leak=alone.fragment.asked * times)
    forecast = forecast_for(request, parts, settings, pooled)
    assert forecast.fragment
    if not forecast.fragment.met:
        return alone
    asked = alone.fragment.asked
    advice = (
        f"With {forecast.rate * 100:.2g}% of the values marked, a leak of "
        f"{counted(asked, 'person', 'people')} from all the files convicts a lone leaker "
        f"{alone.threat.goal:.0%} of the time."
    )
    fragment = replace(forecast.fragment, asked=asked, smallest=asked, advice=advice)
    return replace(forecast, threat=alone.threat, fragment=fragment, advice=advice)


def _parts(requests: Sequence[Request]) -> list[Original] | None:
    """The first few. None if they overlap, or are other people's, who may each be leaked alone."""
    parts = [read(requests[0])]
    nothing = Marks(np.empty(0, np.int64), np.empty(0, np.int16))
    for last, request in pairwise(requests):
        if len(parts) > 1 and sum(x.summary.points for x in parts) > _MOST_POINTS:
            break
        part = read(request)
        earlier = EarlierRelease(parts[-1].layout, last.source, nothing)
        related = match_points(part, earlier, is_first=True)
        if related.overlaps if related else not _may_be_one_sequence(part, parts[-1]):
            return None
        parts.append(part)
    return parts


def _may_be_one_sequence(one: Original, other: Original) -> bool:
    """As are the chromosomes of one person who has no name."""
    if one.markable.extent.unit != "point":
        return False
    return not np.isin(tokens_of(one.layout), tokens_of(other.layout)).any()


def _end_to_end(parts: Sequence[Markable]) -> Markable:
    extents = [(part.extent, len(part.original)) for part in parts]
    return Markable(
        np.concatenate([part.original for part in parts]),
        Model.end_to_end([part.model for part in parts]),
        np.concatenate([part.protected for part in parts]),
        Extent.joined(extents, same_units=parts[0].extent.unit != "point"),
    )
