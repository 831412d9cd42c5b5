"""Whatever is worked out from a track's positions moves with a mark, and nothing else does."""

import io
import json

import numpy as np
import pandas as pd
import pyproj
import pytest

from dyepack.domains.locations import examples
from dyepack.errors import InputError
from tests.dyepack.domains.locations import converters as c
from tests.dyepack.domains.locations.issuing import Dataset
from tests.dyepack.domains.locations.test_releases import Release

GEODESIC = pyproj.Geod(ellps="WGS84")


def walk(lat=46.2, lon=7.6, seed=1):
    fixes = c.from_gpx(examples.walk(400, seed).encode())
    frame = pd.DataFrame([fix[:3] for fix in fixes], columns=["lat", "lon", "time"])
    return frame.assign(lat=(frame.lat + lat - 46.2).round(7), lon=(frame.lon + lon - 7.6).round(7))


def on_map(frame, code):
    to_map = pyproj.Transformer.from_crs(4326, code, always_xy=True)
    return np.transpose(to_map.transform(frame.lon, frame.lat))


def marked(frame):
    dataset = Dataset(frame.to_csv(index=False))
    states = dataset.random_states(0.3)
    copy = pd.read_csv(io.BytesIO(dataset.render(states)))
    assert (copy.lat != frame.lat).mean() > 0.1
    return dataset, states, copy


@pytest.mark.parametrize("decimals", [0, 3])
@pytest.mark.parametrize(
    ("code", "lat", "lon"),
    [
        (32632, 46.2, 7.6),
        (32756, -33.9, 151.2),
        (3857, 60.1, 24.9),
        (27700, 52.2, 0.1),
        (2056, 46.2, 7.6),
        (2263, 40.7, -73.9),  # in feet
        (3035, 48.1, 11.5),  # of equal area
    ],
)
def test_projected_columns_follow_and_convict_alone(code, lat, lon, decimals):
    frame = walk(lat, lon)
    frame[["p", "q"]] = on_map(frame, code).round(decimals)
    dataset, states, copy = marked(frame)
    misses = np.abs(copy[["p", "q"]] - on_map(copy, code)).to_numpy()
    assert misses.max() < 0.65 * 10.0**-decimals
    found = dataset.align(copy[["q", "p"]].to_csv(index=False).encode()).states
    assert (found == states)[states > 0].mean() > 0.9


def test_each_row_may_have_its_own_zone_and_a_wrong_value_pins_its_fix():
    frame = walk(lon=11.995)
    frame["lon"] = (frame.lon + 12 - frame.lon.median()).round(7)

    def utm(rows):
        return np.where(
            (rows.lon < 12).to_numpy()[:, None], *(on_map(rows, z) for z in (32632, 32633))
        )

    frame[["e", "n"]] = utm(frame).round(2)
    frame.loc[50:59, "e"] += 500
    dataset, _, copy = marked(frame)
    assert copy[50:60].equals(frame[50:60])
    assert "at 10 of the 400 fixes" in dataset.warnings[0]
    same_zone = (copy.lon < 12) == (frame.lon < 12)
    assert np.abs(copy[["e", "n"]] - utm(copy))[same_zone].drop(range(50, 60)).max().max() < 0.006


@pytest.mark.parametrize("code", [32632, 3857, 21781])
def test_a_copy_that_its_recipient_projected_is_read(code):
    dataset, states, copy = marked(walk())
    leak = pd.DataFrame(on_map(copy, code).round(1), columns=["easting", "northing"])
    assert dataset.align(leak.to_csv(index=False).encode()).states.tolist() == states.tolist()


@pytest.mark.parametrize("signs", [",.", ".,", " ,"])
def test_grouped_thousands_stay_grouped(signs):
    def grouped(rows):
        spelling = str.maketrans(",.", signs)
        plane = [[f"{x:,.1f}".translate(spelling) for x in row] for row in on_map(rows, 32632).T]
        return rows.assign(e=plane[0], n=plane[1])

    copy = marked(grouped(walk()))[2]
    assert copy.equals(grouped(copy))


def test_the_position_again_in_text_and_in_other_units():
    def again(rows):
        shapes = [f"POINT ({x:.6f} {y:.6f})" for y, x in zip(rows.lat, rows.lon, strict=True)]
        return rows.assign(shape=shapes, north=(rows.lat * 1e7).round().astype(int))

    frame = again(walk().round(6))
    copy = marked(frame)[2]
    assert copy.equals(again(copy))


def worked_out(rows):
    course, _, step = GEODESIC.inv(rows.lon.shift(), rows.lat.shift(), rows.lon, rows.lat)
    step, course = pd.Series(step, rows.index), pd.Series(course, rows.index)
    return rows.assign(
        a=step.round(2),
        b=(step.fillna(0).cumsum() / 1000).round(4),
        c=(step.shift(-1) / 8 * 3.6).round(2),
        d=np.radians(course).round(3),
        e=((course.diff() + 180) % 360 - 180).round(1),
    )


def test_motions_of_any_name_follow_each_individual_and_other_columns_stay():
    rng = np.random.default_rng(0)
    frame = pd.concat(worked_out(walk(46.2 + i / 50, seed=i)).assign(k=f"b{i}") for i in (1, 2))
    frame = frame.sort_values("time", kind="stable", ignore_index=True)
    others = {
        "n": np.arange(800) * 10,
        "checksum": rng.integers(0, 2**32, 800),
        "wind": rng.uniform(0, 360, 800).round(1),
        "depth": ((frame.lat - 46.2) * 300).round(3),
        "distance": np.hypot(frame.lat - 47, frame.lon - 7).round(4),
    }
    dataset, _, copy = marked(frame := frame.assign(**others))
    assert (dataset.summary.people, dataset.layout.lineup(dataset.source).ids) == (2, ["b1", "b2"])
    assert copy[list(others)].equals(frame[list(others)])
    for _, rows in copy.groupby("k"):
        misses = (rows[list("abcde")] - worked_out(rows)[list("abcde")]).abs()
        assert (misses.max() < [0.011, 0.00011, 0.011, 0.0011, 0.11]).all()
        assert (misses > 1e-9).mean().max() < 0.05


def test_gpx_extensions_and_json_properties_follow():
    def rows_of(fixes):
        rows = worked_out(pd.DataFrame([fix[:3] for fix in fixes], columns=["lat", "lon", "time"]))
        rows[["x", "y"]] = on_map(rows, 32632).round(2)
        return rows.fillna(0)

    def as_gpx(rows):
        points = "".join(
            f'<trkpt lat="{r.lat}" lon="{r.lon}"><time>{r.time}</time><extensions>'
            f"<u:odo>{r.b}</u:odo><u:x>{r.x}</u:x><u:y>{r.y}</u:y></extensions></trkpt>"
            for r in rows.itertuples()
        )
        return f'<gpx xmlns:u="u"><trk><trkseg>{points}</trkseg></trk></gpx>'.encode()

    rows = rows_of(c.from_gpx(examples.walk(300).encode()))
    dataset = Dataset(as_gpx(rows))
    copy = dataset.render(dataset.random_states())
    written = pd.read_xml(io.BytesIO(copy), xpath=".//extensions", parser="etree").to_numpy()
    assert np.abs(written - rows[["b", "x", "y"]].to_numpy()).max(axis=0).min() > 0.01
    expected = rows_of(c.from_gpx(copy))[["b", "x", "y"]].to_numpy()
    assert (np.abs(written - expected).max(axis=0) < (0.00011, 0.0101, 0.0101)).all()

    dataset = Dataset(rows.to_json(orient="records"))
    copy = pd.DataFrame(json.loads(dataset.render(dataset.random_states())))
    expected = rows_of(list(copy.itertuples(index=False)))
    assert (copy.x != rows.x).any()
    assert (copy[list("acxy")] - expected[list("acxy")]).abs().max().max() < 0.0101


def test_the_owner_may_keep_a_speed_but_not_what_undoes_the_marks():
    frame = worked_out(walk())
    frame[["p", "q"]] = on_map(frame, 32632).round(2)
    dataset = Dataset(frame.to_csv(index=False), keep=["C"])
    assert [x.name for x in dataset.summary.columns if not x.changes] == ["time", "c"]
    assert pd.read_csv(io.BytesIO(dataset.render(dataset.random_states()))).c.equals(frame.c)
    with pytest.raises(InputError, match="p follows from the position"):
        Dataset(frame.to_csv(index=False), keep=["p"])
    assert Dataset(frame.to_csv(index=False), mark=["a"]).summary.kind == "table"


def test_old_rows_keep_their_followers_in_a_longer_release():
    frame = worked_out(walk(52.2, 0.1)).drop(columns="c")
    frame[["p", "q"]] = on_map(frame, 27700)
    first = Release(frame[:250].to_csv(index=False))
    assert Release(frame.to_csv(index=False), first).copy.startswith(first.copy)


def test_the_fishers_utm_columns_move_and_their_readings_of_other_things_stay(corpus):
    path = corpus / "trails" / "movebank_fishers.csv.gz"
    dataset, frame = Dataset(path.read_bytes()), pd.read_csv(path)
    states = dataset.random_states(0.2)
    copy = pd.read_csv(io.BytesIO(dataset.render(states)), compression="gzip")
    changed = {name for name in frame if not copy[name].equals(frame[name])}
    plane = ["utm.easting", "utm.northing"]
    assert changed == {*plane, "location.lat", "location.long"}
    degrees = copy.rename(columns={"location.lat": "lat", "location.long": "lon"})
    assert np.abs(copy[plane] - on_map(degrees, 32618)).max().max() < 1e-3
    found = dataset.align(copy[plane].to_csv(index=False).encode())
    assert found.states.tolist() == states.tolist()
