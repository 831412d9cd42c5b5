"""Read a file for marking, and forecast what marks would cost and buy on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from dyepack.domains.contract import Original, Request, Summary
from dyepack.domains.registry import read_original
from dyepack.errors import InputError
from dyepack.planning.forecasts import Forecast, Outlook, Threat
from dyepack.planning.planner import fewest_marks, tolerances
from dyepack.progress import Progress, silent
from dyepack.releases.carrier_choice import CarrierChooser
from dyepack.releases.privacy import shared_release
from dyepack.schemes.contract import as_markable
from dyepack.schemes.settings import Settings


@dataclass(frozen=True)
class Preview:
    """What `dyepack plan` shows of a file: how it was read, and what marks would do."""

    summary: Summary
    forecast: Forecast
    warnings: tuple[str, ...]


def preview(
    request: Request, settings: Settings, threat: Threat, progress: Progress = silent
) -> Preview:
    """Forecast what marks would cost and buy on a file, without registering it. Any key will do."""
    if settings.epsilon and settings.is_private:
        request = shared_release(request, settings.epsilon).request(request)
    original = read(request, progress)
    chooser = CarrierChooser(request, original, {})
    if chooser.has_nothing_to_mark:
        # The owner still sees what each column was taken for, and what else would work.
        advice = f"No value can be marked. {original.warnings[-1]}{chooser.alternatives()}"
        nothing = Outlook(0.0, 0.0, 0.0, "none")
        forecast = Forecast(threat, original.summary.points, (), nothing, False, 0, advice)
        original = replace(original, warnings=())
    else:
        progress(0.5, "simulating attacks")
        forecast = forecast_for(request, original, settings, threat)
    order = chooser.choose(None, bool(forecast.shortfall), not chooser.has_nothing_to_mark)
    return Preview(original.summary, forecast, (*original.warnings, *order.warnings))


def read(request: Request, progress: Progress = silent) -> Original:
    """Read a file for marking, and return its points, layout and summary.

    It reports from 0 to 0.5 of `progress`.
    """
    progress(0.0, "reading the file")
    original = read_original(
        replace(request, progress=lambda done, step: progress(0.5 * done, step))
    )
    found = original.markable
    return replace(
        original, markable=as_markable(found.original, found.model, found.protected, found.extent)
    )


def forecast_for(
    request: Request, original: Original, settings: Settings, threat: Threat
) -> Forecast:
    """Find the lowest rate of marks that meets the threat for a file, and forecast its effect."""
    people = original.summary.people if original.summary.kind == "cohort" else 1
    with naming_the_file(request):
        forecast = fewest_marks(original.markable, settings, threat, people)
    moves = original.layout.usual_moves(original.markable.extent.frail)
    if not (moves and forecast.chosen.marks):
        return forecast
    return replace(forecast, outlasts=tolerances(original.markable, forecast, moves))


@contextmanager
def naming_the_file(request: Request) -> Iterator[None]:
    """Put the file's name in front of any InputError. The schemes see only arrays."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{request.source.name}: {error}") from None
