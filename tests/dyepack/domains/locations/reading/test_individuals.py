"""Individuals are told apart by a column of any name, and no other column is taken for one."""

import gzip
from pathlib import Path

import pytest

from dyepack.domains.locations import examples
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset

CASES = Path(__file__).with_name("cases")


def flock(apart):
    return [
        c.moved(fix, apart * bird, 0)._replace(
            cells=(("satellites", 4 + i % 5), ("lap", i // 50), ("ring", f"r{bird}"))
        )
        for bird in range(3)
        for i, fix in enumerate(c.from_gpx(examples.walk(200, seed=bird).encode()))
    ]


@pytest.mark.parametrize("write", [c.to_csv, c.to_geojson_points])
@pytest.mark.parametrize(
    "rows",
    [flock(0), sorted(flock(300), key=lambda fix: fix.time), c.untimed(flock(5000))],
    ids=["in blocks", "in order of time", "with no times"],
)
def test_a_column_of_any_name_separates_them(write, rows):
    summary = Dataset(write(rows)).summary
    assert (summary.people, summary.details["segments"]) == (3, 3)
    assert [column.name for column in summary.columns if column.role == "id"] == ["ring"]


def test_one_individual_stays_one():
    assert Dataset(c.to_csv(flock(0)[:200])).summary.details["segments"] == 1


@pytest.mark.parametrize(
    ("name", "people", "fixes"),
    [
        ("movebank_albatrosses.zip", 2, None),
        ("movebank_fishers.csv.gz", 2, 1200),
        ("geolife_xy.csv.gz", 3, 1499),
        ("geolife.plt.gz", 1, 2128),
        ("garmin_connect.tcx.gz", 1, None),
        ("google_ext.kml.gz", 1, 451),
    ],
)
def test_real_trails(corpus, name, people, fixes):
    dataset = Dataset((corpus / "trails" / name).read_bytes())
    details = dataset.summary.details
    assert (dataset.summary.people, details["segments"]) == (people, people)
    assert details["fixes"] == (fixes or details["fixes"])
    assert not {"id", "fid", "event-id"} & {x.name for x in dataset.summary.columns if x.changes}
    states = dataset.random_states(0.2)
    assert (dataset.align(dataset.render(states)).states == states).mean() > 0.99


@pytest.mark.parametrize(
    ("name", "no_fix"),
    [
        ("no_fix.gpx.gz", b'lat="0" lon="0"'),
        ("empty_coordinates.gpx.gz", b'lat="" lon=""'),
        ("longitude_360.csv.gz", b",210."),
    ],
)
def test_missing_fixes_are_kept_and_longitudes_may_run_to_360(name, no_fix):
    data = gzip.decompress((CASES / name).read_bytes())
    dataset = Dataset(data)
    states = dataset.random_states(1)
    copy = dataset.render(states)
    assert copy != data
    assert copy.count(no_fix) == data.count(no_fix) > 0
    assert dataset.align(copy).states.tolist() == states.tolist()


def test_a_typeset_minus_is_read_and_kept():
    west = [fix._replace(lon=-fix.lon, time=None) for fix in c.from_gpx(examples.walk(99).encode())]
    dataset = Dataset(c.to_csv(west).decode().replace("-", "−"))
    copy = dataset.render(dataset.random_states(1)).decode()
    assert dataset.summary.markable_points > 20
    assert (copy.count("−"), copy.count("-")) == (99, 0)
