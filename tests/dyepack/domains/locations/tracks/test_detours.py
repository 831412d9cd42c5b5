"""A track's marks are small, smooth and written as the file would write them."""

import json
import math
import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from dyepack.domains.locations import examples
from dyepack.domains.locations.tracks.detours import SLOPE
from dyepack.errors import InputError
from dyepack.states import Marks
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset

GPX = examples.walk(300).encode()
WALK = c.from_gpx(GPX)


def marked(data, share=0.5, **options):
    dataset = Dataset(data, **options)
    copy = dataset.render(dataset.random_states(share))
    assert copy != dataset.render(dataset.markable.original)
    return copy


def course(a, b):
    east = (b.lon - a.lon) * math.cos(math.radians(a.lat))
    return math.degrees(math.atan2(east, b.lat - a.lat)) % 360


@given(
    st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 180)), min_size=1, max_size=3),
    st.lists(st.tuples(st.floats(-40, 40), st.floats(-40, 40)), max_size=30),
    st.sampled_from(sorted(c.WRITERS)),
)
@example([(1e-100, 10.0)], [(0, 20)] * 30, "geojson line")
def test_no_marks_give_back_what_was_read_and_any_marks_stay_near(starts, steps, form):
    fixes = []
    for start in starts:
        fixes.append(c.Fix(*start))
        for north, east in steps:
            lat, lon = fixes[-1].lat + north / 1e5, fixes[-1].lon + east / 1e5
            fixes.append(c.Fix(min(max(lat, -90), 90), (lon + 180) % 360 - 180))
    assume(any(abs(fix.lat) + abs(fix.lon) > 1e-6 for fix in fixes))
    data = c.WRITERS[form](fixes)
    dataset = Dataset(data, max_detour=10)
    assert dataset.render(dataset.markable.original) == data
    before = dataset.layout.positions.degrees.tolist()
    after = Dataset(dataset.render(dataset.random_states(1))).layout.positions.degrees.tolist()
    assert max(map(c.metres_between, map(fix_at, before), map(fix_at, after))) < 10.1


def fix_at(pair):
    return c.Fix(*pair)


@pytest.mark.parametrize("max_detour", [2, 10, 60])
@pytest.mark.parametrize("every", [1, 30])
@pytest.mark.parametrize("share", [0.5, 1])
def test_any_set_of_detours_is_short_and_keeps_the_speed(max_detour, every, share):
    walk = c.from_gpx(examples.walk(200 * every).encode())[::every]
    copy = c.from_gpx(marked(c.to_gpx(walk), share, max_detour=max_detour))
    moves = list(map(c.metres_between, walk, copy))
    assert moves[0] == moves[-1] == 0
    assert min(max_detour, 3) / 2 < max(moves) <= max_detour
    for old, new in zip(pairwise(walk), pairwise(copy), strict=True):
        assert 0.7 < c.metres_between(*new) / c.metres_between(*old) < 1.5
        assert abs((course(*new) - course(*old) + 180) % 360 - 180) < 45


def test_a_dense_track_gets_an_arch_over_many_fixes():
    walk = [c.moved(c.Fix(50, 8), 1.3 * i, 0.2 * i) for i in range(400)]
    dataset = Dataset(c.to_gpx(walk))
    states = np.arange(dataset.summary.points) == 5
    moves = np.array(list(map(c.metres_between, walk, c.from_gpx(dataset.render(states)))))
    arch = moves[moves > 0]
    assert len(arch) > 10
    assert np.ptp(np.flatnonzero(moves)) == len(arch) - 1
    assert (np.diff(arch, 2) < 0.02).all()
    assert np.abs(np.diff(moves)).max() <= SLOPE * 1.32 + 0.02
    effects = dataset.layout.effects(Marks.between(dataset.markable.original, states.astype("i2")))
    assert effects == {
        "fixes_moved": len(arch),
        "share_of_fixes_moved": len(arch) / 400,
        "largest_move_metres": round(arch.max(), 1),
    }


def test_only_coordinates_change_and_they_keep_their_digits():
    coordinates = re.compile(rb'(?<=lat="|lon=")\d+\.\d{7}(?=")')
    assert coordinates.sub(b"", marked(GPX)) == coordinates.sub(b"", GPX)


@pytest.mark.parametrize(
    ("spell", "pattern"),
    [
        (lambda x: f"{x:.6f}".replace(".", ","), r"\d+,\d{6}"),
        (lambda x: f"{x:.6f}000", r"\d+\.\d{6}000"),
        (lambda x: str(round(x, 6)), r"\d+\.(\d{0,5}[1-9]|0)"),
        (lambda x: f'" {-x:.5f}"', r'" -\d+\.\d{5}"'),
    ],
)
def test_numbers_keep_the_files_manner(spell, pattern):
    text = "lat;lon\n" + "".join(f"{spell(fix.lat)};{spell(fix.lon)}\n" for fix in WALK)
    cells = re.split("[;\n]", marked(text).decode().strip())[2:]
    assert all(re.fullmatch(pattern, cell) for cell in cells)


def test_floats_keep_their_shortest_spelling():
    data = c.to_csv([c.Fix(fix.lat + 1 / 3, fix.lon + 1 / 7) for fix in WALK])
    cells = re.split("[,\n]", marked(data).decode().strip())[2:]
    assert all(repr(float(cell)) == cell for cell in cells)


def test_a_garmin_track_stays_on_its_grid():
    unit = 180 / 2**31
    rows = (f"{round(f.lat / unit) * unit:.10f},{round(f.lon / unit) * unit:.10f}\n" for f in WALK)
    units = np.array([fix[:2] for fix in c.from_csv(marked("lat,lon\n" + "".join(rows)))]) / unit
    assert np.abs(units - units.round()).max() < 0.001


def test_wrapped_values_stay_wrapped():
    south = [fix._replace(lat=-fix.lat) for fix in WALK]
    copy = json.loads(marked(c.to_records(south)))["locations"]
    assert [(row["latitudeE7"] - 2**32) / 1e7 for row in copy] == pytest.approx(
        [fix.lat for fix in south], abs=1e-4
    )


def motion(fixes, ahead):
    steps = [(c.metres_between(a, b), course(a, b)) for a, b in pairwise(fixes)]
    lengths, courses = np.array([*steps, (0, 0)] if ahead else [(0, 0), *steps]).T
    return np.stack((lengths / 8 * 3.6, courses, np.cumsum(np.roll(lengths, ahead)) / 1000), axis=1)


@pytest.mark.parametrize("ahead", [False, True])
def test_speed_course_and_distance_follow_the_marks(ahead):
    text = "time,lat,lon,speed (km/h),heading,distance_km\n" + "".join(
        f"{fix.time},{fix.lat},{fix.lon},{speed:.3f},{heading:.1f},{so_far:.4f}\n"
        for fix, (speed, heading, so_far) in zip(WALK, motion(WALK, ahead), strict=True)
    )
    copy = c.from_csv(marked(text))
    written = np.array([[float(value) for _, value in fix.cells] for fix in copy])
    assert (np.abs(written - motion(WALK, ahead)).max(axis=0) > (0.1, 5, 0.01)).all()
    assert (np.abs(written - motion(copy, ahead)).max(axis=0) < (0.002, 0.11, 0.0002)).all()


def test_gpx_bounds_and_speeds_follow_the_marks():
    def write(fixes):
        lats, lons = [f.lat for f in fixes], [f.lon for f in fixes]
        speeds = motion(fixes, False)[:, 0]
        return (
            f'<gpx><bounds minlat="{min(lats):.7f}" maxlat="{max(lats):.7f}" '
            f'minlon="{min(lons):.7f}" maxlon="{max(lons):.7f}"/><trk><trkseg>'
            + "".join(
                f'<trkpt lat="{f.lat:.7f}" lon="{f.lon:.7f}"><speed>{speed:.4f}</speed></trkpt>'
                for f, speed in zip(fixes, speeds, strict=True)
            )
            + "</trkseg></trk></gpx>"
        ).encode()

    copy = marked(write(WALK), 1)
    expected = write(c.from_gpx(copy))
    assert write(WALK).split(b"<trk>")[0] != copy.split(b"<trk>")[0] == expected.split(b"<trk>")[0]
    speeds = [list(map(float, re.findall(rb"<speed>(.*?)<", data))) for data in (copy, expected)]
    assert speeds[0] == pytest.approx(speeds[1], abs=2e-4)


def test_geojson_boxes_lengths_and_repeated_points_follow_the_marks():
    def write(fixes):
        lats, lons = [f.lat for f in fixes], [f.lon for f in fixes]
        line = {"type": "LineString", "coordinates": [[f.lon, f.lat] for f in fixes]}
        length = round(sum(map(c.metres_between, fixes, fixes[1:])))
        stop = {"type": "Point", "coordinates": line["coordinates"][50]}
        features = [{"geometry": line, "properties": {"distance": length}}, {"geometry": stop}]
        box = [min(lons), min(lats), max(lons), max(lats)]
        return {"bbox": [0, 0, 90, 90], "features": [features[0] | {"bbox": box}, features[1]]}

    copy = json.loads(marked(json.dumps(write(WALK)), 1))
    fixes = [c.Fix(lat, lon) for lon, lat in copy["features"][0]["geometry"]["coordinates"]]
    assert fixes[50][:2] != WALK[50][:2]
    expected = write(fixes)
    length = expected["features"][0]["properties"]["distance"]
    expected["features"][0]["properties"]["distance"] = pytest.approx(length, abs=1)
    assert copy == expected


def test_a_timelines_raw_signals_move_with_its_path():
    timeline = json.loads(c.to_timeline(WALK))
    timeline["rawSignals"] = [
        {"position": {"LatLng": step["point"], "timestamp": step["time"]}}
        for step in timeline["semanticSegments"][1]["timelinePath"]
    ]
    copy = json.loads(marked(json.dumps(timeline), 1))
    signals = [signal["position"]["LatLng"] for signal in copy["rawSignals"]]
    assert copy["rawSignals"] != timeline["rawSignals"]
    assert signals == [step["point"] for step in copy["semanticSegments"][1]["timelinePath"]]


def test_standing_still_stays_still():
    copy = c.from_gpx(marked(c.to_gpx([fix for fix in WALK for _ in range(3)]), 1))
    assert copy[0::3] == copy[1::3] == copy[2::3]


def test_protected_fixes_are_never_moved():
    rules = (
        f"# home\ncircle {WALK[100].lat}, {WALK[100].lon}, 25\n\n11-20  # the shop\n250\n"
        f"{WALK[200].time}/{WALK[209].time}\n2031-01-01\n"
    )
    dataset = Dataset(GPX, protect=rules)
    copy = c.from_gpx(dataset.render(dataset.random_states(1)))
    still = {i for i in range(300) if copy[i] == WALK[i]}
    assert {*range(10, 20), *range(98, 103), *range(200, 210), 249} <= still
    assert len(still) < 45
    assert dataset.warnings == (
        "Some rules match nothing, and protect nothing: protect.txt, line 7.",
    )


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("rs123", "names no part of a trail"),
        ("301", "from 1 to 300"),
        ("circle 100 7 5", "a circle is"),
        ("colour=red", "no such column"),
    ],
)
def test_a_rule_that_cannot_be_used_is_refused(rule, cause):
    with pytest.raises(InputError, match=f"protect.txt, line 2: .*{cause}"):
        Dataset(GPX, protect=f"1\n{rule}\n")


def test_coarse_coordinates_get_a_warning():
    dataset = Dataset(c.to_gpx(c.rounded(WALK, 3)))
    assert dataset.summary.markable_points == 0
    assert "Raise `max_detour`" in dataset.warnings[0]


def test_the_key_decides_the_detours():
    assert marked(GPX, 1) != marked(GPX, 1, key=bytes(32))


def test_a_real_tracks_bounds_stay_exact(corpus):
    copy = marked((corpus / "gpx" / "korita-zbevnica.gpx").read_bytes(), 1)
    lats, lons = zip(*re.findall(rb' lat="(.*?)" lon="(.*?)"', copy), strict=True)
    bounds = b'minlat="%b" minlon="%b" maxlat="%b" maxlon="%b"'
    assert bounds % (min(lats), min(lons), max(lats), max(lons)) in copy
