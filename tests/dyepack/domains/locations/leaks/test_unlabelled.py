"""A copy in any shape is traced or left in doubt, and only a stranger's file is cleared."""

import gzip
import io
import subprocess
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest

from dyepack.domains.locations import examples
from dyepack.domains.registry import Leak
from dyepack.errors import InputError
from dyepack.files.sources import Source
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset
from tests.dyepack.domains.locations.leaks.test_aligner import LEAKERS, both, issued


@cache
def frame_of(kind):
    frame = pd.read_csv(io.BytesIO(c.to_csv(issued(kind).copies[0])))
    return frame.assign(time=pd.to_datetime(frame.time))


def saved(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def points(frame):
    return zip(frame.lat, frame.lon, strict=True)


SHAPES = {
    "renamed": lambda f: saved(f.assign(n=1.23456).set_axis(range(f.shape[1] + 1), axis=1)),
    "as WKT": lambda f: "".join(f"7,POINT ({x} {y})\n" for y, x in points(f)).encode(),
    "as whole numbers": lambda f: saved((f[["lon", "lat"]] * 1e7).round(), header=False),
    "as SQL": lambda f: "".join(
        f"INSERT INTO t VALUES ({y},{x});\n" for y, x in points(f)
    ).encode(),
    "as JSON columns": lambda f: f.to_json(date_format="iso").encode(),
    "transposed": lambda f: f[["lat", "lon"]].T.to_csv().encode(),
    "cut off": lambda f: c.to_gpx([c.Fix(*pair) for pair in points(f)])[:-2000],
}


@both
@pytest.mark.parametrize("shape", SHAPES)
def test_coordinates_are_found_wherever_they_stand(kind, shape):
    assert issued(kind).accused(SHAPES[shape](frame_of(kind))) == {LEAKERS[0]}


DOUBTFUL = {
    "two rows": lambda f: saved(f[500:502][["lat", "lon"]]),
    "four decimals": lambda f: saved(f[:20].round({"lat": 4, "lon": 4})),
    "two decimals and no names": lambda f: saved(f[["lon", "lat"]].round(2), header=False),
    "latitudes alone": lambda f: saved(f[["lat"]].assign(n=1)[:200]),
    "means of three rows": lambda f: saved(f[["lat", "lon"]].rolling(3).mean().dropna()),
}


@both
@pytest.mark.parametrize("change", DOUBTFUL)
def test_what_cannot_convict_is_not_cleared(kind, change):
    found = issued(kind).dataset.align(DOUBTFUL[change](frame_of(kind)))
    assert found.resembles or found.doubt


def test_rows_without_their_coordinates_are_not_cleared():
    leak = saved(frame_of("checkins").drop(columns=["lat", "lon"])[:60])
    assert "not the coordinates" in issued("checkins").dataset.align(leak).doubt


def test_a_few_visits_or_their_venues_are_not_cleared():
    dataset, frame = issued("checkins").dataset, frame_of("checkins")
    for leak in (frame.drop(columns=["lat", "lon"])[300:305], frame[["user", "venue_id"]]):
        assert "not the coordinates" in dataset.align(saved(leak)).doubt


@pytest.mark.parametrize("by", [["user"], ["day"], ["user", "day"]], ids="-".join)
def test_averages_of_checkins_are_not_cleared_and_a_strangers_are(by):
    def averaged(frame):
        groups = frame.assign(day=pd.to_datetime(frame.time).dt.date).groupby(by)
        return issued("checkins").dataset.align(saved(groups[["lat", "lon"]].mean()))

    assert "averages" in averaged(frame_of("checkins")).doubt
    found = averaged(pd.read_csv(io.StringIO(examples.checkins(10, 120, seed=5))))
    assert found is None or not (found.resembles or found.doubt)


def test_rows_on_an_even_beat_are_known_by_what_stands_beside_their_times():
    fixes = frame_of("track")[["lat", "lon"]][:600]
    beat = pd.Timestamp("2024-06-01") + pd.to_timedelta(np.arange(600) % 300, unit="s")
    # Two vehicles wait for the same light, so that most of these rows fit either.
    speed = np.where(np.arange(600) % 300 < 5, np.arange(600) + 0.5, 0)
    frame = fixes.assign(trip=np.arange(600) // 300, time=beat, load=speed, n=np.arange(600) + 900)
    dataset = Dataset(saved(frame))
    for cell in ("load", "n"):
        assert "not the coordinates" in dataset.align(saved(frame[["time", cell]][:20])).doubt
    assert dataset.align(saved(frame[["time"]][:20].assign(load=7.25, n=range(20)))) is None


def test_many_visits_to_a_place_beside_a_track_are_not_that_track():
    dataset = Dataset(examples.walk(1200, seed=4))
    lat, lon = dataset.layout.positions.degrees[600] + (5e-6, 0)
    visits = pd.DataFrame({"lat": [lat] * 40 + [lat + 0.05] * 200, "lon": lon}).round(6)
    found = dataset.align(saved(visits))
    assert found is None or not found.resembles


@pytest.mark.parametrize("every", ["5s", "1min", "30min"])
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.slow
def test_a_resampled_track_is_not_cleared(every, timed):
    means = frame_of("track").set_index("time").resample(every).mean().interpolate()
    found = issued("track").dataset.align(means.to_csv(index=timed).encode())
    assert found.resembles or "resampled" in found.doubt


@both
def test_strangers_in_the_same_town_and_other_tables_are_cleared(kind):
    table = pd.DataFrame(np.random.default_rng(0).normal(20, 20, (500, 6))).to_csv()
    for leak in (examples.walk(1200, seed=4), examples.checkins(10, 120, seed=5), table):
        found = issued(kind).dataset.align(leak.encode())
        assert found is None or not (found.resembles or found.doubt)


def test_a_count_of_the_rows_ties_no_table_to_a_track():
    fixes = c.untimed(issued("track").original)
    dataset = Dataset(
        c.to_csv([f._replace(cells=(("n", i), ("m", i))) for i, f in enumerate(fixes)])
    )
    ages = np.random.default_rng(0).integers(18, 90, 300)
    assert dataset.align(saved(pd.DataFrame({"age": ages, "again": ages, "n": range(300)}))) is None


def test_a_typeset_minus_hides_nothing():
    west = [fix._replace(lon=-fix.lon) for fix in c.bare(issued("track").original)]
    dataset = Dataset(c.to_csv(west))
    states = dataset.random_states(0.1)
    leak = dataset.render(states).decode().replace("-", "−").encode()
    assert dataset.align(leak).states.tolist() == states.tolist()


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name.replace("_", "."), data)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("form", "pack"),
    [
        *((form, bytes) for form in ("gpx", "kml", "gtrnctr", "garmin_fit", "geojson", "unicsv")),
        *((form, bytes) for form in ("csv", "nmea", "kml,track=1,points=0,lines=0")),
        ("garmin_fit", gzip.compress),
        ("garmin_fit", lambda data: zipped(run_fit=data)),
        ("kml", lambda data: zipped(doc_kml=data, icon_png=b"\x89PNG\0")),
    ],
)
@pytest.mark.slow
def test_a_copy_converted_by_gpsbabel_convicts(program, tmp_path, form, pack):
    case, leak = issued("track"), tmp_path / "leak"
    command = [program("gpsbabel"), "-t", "-i", "gpx", "-f", "-", "-o", form, "-F", leak]
    subprocess.run(command, input=c.to_gpx(case.copies[0]), check=True)
    assert case.accused(pack(leak.read_bytes())) == {LEAKERS[0]}


def test_a_copy_in_geolifes_layout_convicts():
    head = "Geolife trajectory\r\nWGS 84\r\nAltitude is in Feet\r\nReserved 3\r\n0,2,255\r\n0\r\n"
    rows = (
        f"{fix.lat:.6f},{fix.lon:.6f},0,9,45444.3,{fix.time[:10]},{fix.time[11:19]}\r\n"
        for fix in issued("track").copies[0]
    )
    leak = (head + "".join(rows)).encode()
    assert issued("track").accused(leak) == {LEAKERS[0]}
    assert issued("track").dataset.align(leak).matched_by.startswith("time and position")


def test_a_real_fit_file_is_a_leak_and_no_original(corpus):
    data = (corpus / "trails" / "fenix2-run.fit").read_bytes()
    assert Leak(Source.from_bytes(data)).read_as == "FIT with 2,809 positions"
    assert Leak(Source.from_bytes(data[:50_000])).read_as.startswith("FIT with 1,")
    with pytest.raises(InputError, match="read only as a leak"):
        Dataset(data)
    with pytest.raises(InputError, match="damaged FIT file"):
        Leak(Source.from_bytes(data[:20]))
