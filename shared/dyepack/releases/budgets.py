"""Files that are issued together share one budget of marks, as if they were one file."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dyepack.domains.contract import EarlierRelease, Original, Request
from dyepack.domains.registry import match_points, recognise, tokens_of
from dyepack.errors import InputError
from dyepack.models.markov import Model
from dyepack.planning.forecasts import Forecast, Threat
from dyepack.planning.planner import FRAGMENT_RATES
from dyepack.releases.reading import forecast_for, read
from dyepack.schemes.contract import Markable
from dyepack.schemes.extent import Extent
from dyepack.schemes.settings import Settings
from dyepack.states import Marks
from dyepack.wording import counted

_MOST_POINTS = 20_000_000
_MOST_STUDY_BYTES, _MOST_PARTITIONS = 16 << 20, 20  # that are read to plan a study's rate
_USUAL_LEAK = 0.01  # as a share of the rows; see `Threat`


@dataclass(frozen=True)
class Budget:
    """One rate of marks, planned for several files as if they were one."""

    files: Sequence[int]  # as indexes into the requests
    rate: float
    forecast: Forecast


def shared_budgets(
    requests: Sequence[Request], sizes: Sequence[int], settings: Settings, threat: Threat
) -> list[Budget]:
    """Plan a common rate for each set of files that are parts of one whole, such as chromosomes.

    `sizes` are in bytes. Of large files only a few are read, and the rest are judged by size.
    """
    families: dict[str, list[int]] = defaultdict(list)
    for file, request in enumerate(requests):
        families[recognise(request.source, request.options)].append(file)
    groups = (files for files in families.values() if len(files) > 1)
    budgets = (_budget(files, requests, sizes, settings, threat) for files in groups)
    return [budget for budget in budgets if budget]


def shared_rates(
    requests: Sequence[Request], sizes: Sequence[int], settings: Settings, threat: Threat
) -> list[dict[str, Any]]:
    """Return each file's rate, forecast and shortfall under `shared_budgets`, if it has one."""
    rates: list[dict[str, Any]] = [{} for _ in requests]
    # A file that cannot be marked may have another carrier. If not, its registration refuses it.
    with suppress(InputError):
        for budget in shared_budgets(requests, sizes, settings, threat):
            for file in budget.files:
                rates[file] = {"rate": budget.rate, "forecast": asdict(budget.forecast)}
                rates[file]["shortfall"] = budget.forecast.shortfall
    return rates


@dataclass(frozen=True)
class StudyBudget:
    """The rates of marks for a study's tables, from one run of the planner."""

    rate: float
    forecast: Forecast
    higher: Mapping[str, float]  # by table: the rate of one too small to convict at the common rate


def study_budget(
    tables: Mapping[str, Sequence[tuple[Request, int]]], settings: Settings, threat: Threat
) -> StudyBudget | None:
    """Plan one rate for a study's tables, as if their rows were one file's.

    `tables` has each table's files, with their sizes in bytes. Files are read from the smallest
    table on, and what is left is judged by size. It returns None if nothing read can be marked.
    """
    sizes = {table: sum(size for _, size in files) for table, files in tables.items()}
    in_turn = [
        (turn, sizes[table], table, request, size)
        for table, files in tables.items()
        for turn, (request, size) in enumerate(sorted(files, key=lambda file: -file[1]))
    ]
    parts: list[Original] = []
    rows, bytes_read, unread = Counter[str](), Counter[str](), 0
    for turn, _, table, request, size in sorted(in_turn, key=lambda file: file[:3]):
        if parts and (turn >= _MOST_PARTITIONS or bytes_read.total() + size > _MOST_STUDY_BYTES):
            unread += size
            continue
        part = read(request)
        if part.markable.extent.unit == "row" and not part.markable.protected.all():
            parts.append(part)
            rows[table] += part.markable.extent.over(len(part.markable.original))[0]
            bytes_read[table] += size
            named = request
    if not parts:
        return None
    whole = replace(parts[0], markable=_end_to_end([x.markable for x in parts], same_units=False))
    forecast = forecast_for(named, whole, settings, threat)
    assert forecast.fragment
    rate, asked = forecast.rate, forecast.fragment.asked
    marks = rate * asked  # in the smallest leak that convicts, for each value that a row has
    if threat.smallest_leak is None and not forecast.shortfall:
        # The smallest leak is a share of all the rows, and it is its number of marks that convicts.
        all_rows = rows.total() * (1 + unread / bytes_read.total())
        rate = min(rate, marks / max(all_rows * _USUAL_LEAK, asked))
    # A small table may leak alone, so it gets that many marks by itself if they fit.
    most = max(forecast.rate, FRAGMENT_RATES["row"])
    own = {x: min(marks * bytes_read[x] / (rows[x] * sizes[x]), most) for x in rows}
    return StudyBudget(rate, forecast, {x: own[x] for x in own if own[x] > rate})


def _budget(
    files: list[int],
    requests: Sequence[Request],
    sizes: Sequence[int],
    settings: Settings,
    threat: Threat,
) -> Budget | None:
    """Plan one rate for files of one domain, or return None if they are not parts of one whole.

    `files` are indexes into `requests` and `sizes`, which are in bytes.
    """
    by_size = sorted(files, key=sizes.__getitem__)
    typical_first = sorted(by_size, key=lambda file: abs(by_size.index(file) - len(files) // 2))
    if not (parts := _read_parts([requests[file] for file in typical_first])):
        return None
    points = [x.markable.extent.rated(len(x.markable.original)) for x in parts]
    density = min(count / sizes[file] for count, file in zip(points, typical_first, strict=False))
    unread = density * sum(sizes[file] for file in typical_first[len(parts) :])
    request = requests[typical_first[0]]
    whole = replace(parts[0], markable=_end_to_end([part.markable for part in parts]))
    forecast = forecast_for(request, whole, settings, threat)
    if not forecast.shortfall:
        # It is the number of marks that meets the threat, in whichever files they lie.
        return Budget(files, forecast.rate * (sum(points) / (sum(points) + unread)), forecast)
    if forecast.meets_threat and unread and whole.markable.extent.sampled:
        times = int(1 + unread / sum(points))
        forecast = _forecast_for_all_files(request, whole, settings, forecast, times)
    return Budget(files, forecast.rate, forecast)


def _forecast_for_all_files(
    request: Request, parts: Original, settings: Settings, alone: Forecast, times: int
) -> Forecast:
    """Return the forecast for all of a cohort's files, from the few `parts` that were read.

    `alone` is the forecast for those few, and all the files hold `times` as much. A leak of one
    person from all of them is like a leak of `times` people from these.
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


def _read_parts(requests: Sequence[Request]) -> list[Original] | None:
    """Read and return the first few files, or None if they are not parts of one whole.

    They are not if they overlap, are about other people, or are tables with the same columns.
    """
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
        ours, theirs = ({x.name for x in one.summary.columns} for one in (part, parts[-1]))
        if part.summary.kind == "table" and ours and ours == theirs:
            return None  # These are other rows, even if they are about the same people.
        parts.append(part)
    return parts


def _may_be_one_sequence(one: Original, other: Original) -> bool:
    """Tell whether two files could be different chromosomes of one person who has no name."""
    if one.markable.extent.unit != "point":
        return False
    return not np.isin(tokens_of(one.layout), tokens_of(other.layout)).any()


def _end_to_end(parts: Sequence[Markable], same_units: bool = True) -> Markable:
    """Join the points of several files into those of one."""
    extents = [(part.extent, len(part.original)) for part in parts]
    return Markable(
        np.concatenate([part.original for part in parts]),
        Model.end_to_end([part.model for part in parts]),
        np.concatenate([part.protected for part in parts]),
        Extent.joined(extents, same_units and parts[0].extent.unit != "point"),
    )
