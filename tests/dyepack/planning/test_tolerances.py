import numpy as np
import pandas as pd
import pytest

from dyepack import Fingerprinter
from dyepack.domains.contract import ReadOptions, Request
from dyepack.files.sources import Source
from dyepack.planning.forecasts import Threat
from dyepack.planning.planner import ALL_FRAIL
from dyepack.releases.reading import forecast_for, read
from dyepack.schemes.settings import Settings
from dyepack.schemes.sites.placement import Placer
from dyepack.states import graded
from tests.dyepack.domains.tables.frames import as_bytes, normal, with_ids

LONE = Threat(colluders=1, noise=0)


def opened(*mark):
    table = with_ids(1500, weight=normal(70, 12, 1), celsius=normal(37, 0.5, 7))
    request = Request(
        Source.from_bytes(as_bytes(table), "t.csv"), bytes(16), ReadOptions(mark=mark)
    )
    return request, read(request)


def columns_marked(original, rate):
    plan = Placer(original.markable, 0, bytes(16)).plan(Settings(rate=rate))
    counts = {x.column: np.isin(x.points, plan.sites.start).sum() for x in original.layout.edits}
    return pd.Series(counts).rename(dict(enumerate(original.layout.names)))


def test_moves_below_the_digits_that_people_keep_are_used_last():
    _, original = opened("weight", "celsius:0.00006")
    assert columns_marked(original, 0.05).celsius == 0
    crowded = columns_marked(original, 0.15)
    assert crowded.celsius > 0 and crowded.weight > 1400


def test_the_forecast_does_not_count_on_them():
    both = forecast_for(*opened("weight", "celsius:0.00006"), Settings(), LONE)
    alone = forecast_for(*opened("weight"), Settings(), LONE)
    assert both.chosen.marks == pytest.approx(alone.chosen.marks, rel=0.25)
    assert [x.column for x in both.outlasts] == ["weight"]
    only = forecast_for(*opened("celsius:0.00006"), Settings(), LONE)
    assert ALL_FRAIL in only.shortfall


def test_marks_outlast_the_noise_that_the_forecast_gives_and_not_twice_as_much():
    request, original = opened("weight")
    forecast, markable = forecast_for(request, original, Settings(), Threat()), original.markable
    (weight,) = forecast.outlasts
    owner = Fingerprinter(
        markable.original,
        markable.model,
        bytes(16),
        "sites",
        forecast.rate,
        protected=markable.protected,
    )
    rng = np.random.default_rng(0)

    def convicted(noise):
        leaks = owner.copies(range(20)) + rng.normal(0, noise, (20, len(markable.original)))
        states = np.where(markable.protected, -1, graded((leaks - 0.5) / noise**2))
        return sum(owner.trace(leak, 1000).accused == [at] for at, leak in enumerate(states))

    assert convicted(weight.noise / weight.move) >= 18
    assert convicted(2 * weight.noise / weight.move) <= 10
