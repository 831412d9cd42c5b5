"""Each format is read to the right values, and bad input is refused for its true cause."""

import gzip
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dyepack.domains.contract import ReadOptions
from dyepack.domains.locations.fixes.sequences import FixOrder
from dyepack.domains.locations.reader import recognises
from dyepack.domains.locations.reading.parsing import read_trail
from dyepack.errors import InputError
from dyepack.files import gzips
from dyepack.files.sources import Limits, Source
from tests.dyepack.domains.locations.converters import WRITERS, Fix, from_gpx, to_records
from tests.dyepack.domains.locations.issuing import Dataset

EIGHT = 1_717_228_800  # 2024-06-01T08:00:00Z
FIXES = [
    Fix(-33.8567844, -70.6482736, "2024-06-01T08:00:00Z"),
    Fix(-33.8568, -70.64831, "2024-06-01T08:00:05Z"),
    Fix(-33.85691, -70.6484, "2024-06-01T08:00:10Z"),
]
DEGREES = [[fix.lat, fix.lon] for fix in FIXES]


def source_of(data, **limits):
    data = data.encode() if isinstance(data, str) else data
    return replace(Source.from_bytes(data, "trail"), limits=Limits(**limits))


def read(data, options=None, **limits):
    return read_trail(source_of(data, **limits), options or ReadOptions(), lambda name: True)


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    "save",
    [
        bytes,
        gzip.compress,
        lambda data: data.decode().encode("utf-16"),
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: data.decode().encode("cp1252"),
    ],
)
def test_every_format_gives_the_same_fixes(form, save):
    trail = read(save(WRITERS[form](FIXES)))
    assert trail.degrees.tolist() == DEGREES
    assert (trail.times - EIGHT).tolist() == [0, 5, 10]


def test_e7_values_that_wrapped_are_negative():
    data = to_records(FIXES)
    assert b"3956399452" in data
    assert read(data).degrees.tolist() == DEGREES


@pytest.mark.parametrize(
    "text",
    [
        "Latitude;Longitude\n-33,8567844;-70,6482736\n-33,8568;-70,64831\n-33,85691;-70,6484",
        'My walk\n\n"LNG","LAT"\n"-70.6482736", -33.8567844 \n\n-70.64831,-33.8568\n'
        ",\nNA,NA\n-7.06484e1,-33.85691\n",
        "lat  long\n-33.8567844   -70.6482736\n-33.8568 -70.64831\n-33.85691 -70.6484\n",
        "latitudeE7\tlongitudeE7\n-338567844\t-706482736\n-338568000\t-706483100\n"
        "-338569100\t-706484000\n",
        json.dumps([{"latitude": str(lat), "lng": lon} for lat, lon in DEGREES]),
        "\n".join(json.dumps({"type": "Point", "coordinates": [x, y, 9]}) for y, x in DEGREES),
        json.dumps(
            [
                {"visit": {"topCandidate": {"placeLocation": "geo:1.5,2.5"}}},
                {"timelinePath": [{"point": f"geo:{lat},{lon}"} for lat, lon in DEGREES]},
            ]
        ),
        json.dumps({"rawSignals": [{"position": {"LatLng": f"{y}°, {x}°"}} for y, x in DEGREES]}),
        "\n <?xml version='1.0'?><g:gpx xmlns:g='x'><!-- <wpt lat='1' lon='1'/> --><g:rte>"
        + "".join(f"<g:rtept n='lat=\"1\">' lat = ' {y} ' lon='{x}'/>" for y, x in DEGREES)
        + "</g:rte><g:wpt lat='5' lon='5'/></g:gpx>",
    ],
)
def test_other_spellings(text):
    assert recognises(source_of(text), ReadOptions())
    trail = read(text)
    assert trail.degrees[trail.main].tolist() == DEGREES


@pytest.mark.parametrize("form", ["gpx", "records", "geojson points", "timeline"])
def test_a_value_may_be_cut_by_the_end_of_a_chunk(form, monkeypatch):
    fixes = [FIXES[0]._replace(lat=i / 1e5) for i in range(6000)]
    data = WRITERS[form](fixes)
    assert len(data) > 1 << 18
    monkeypatch.setattr(gzips, "CHUNK_BYTES", 37)
    trail = read(data)
    assert trail.degrees[:, 0].tolist() == [fix.lat for fix in fixes]
    assert [float(x) for x in trail.cut(trail.spans[-9:, 0])] == pytest.approx(
        [fix.lat * (1e7 if form == "records" else 1) for fix in fixes[-9:]]
    )
    assert (trail.times == EIGHT).all()


def test_json_on_one_line_may_pass_the_limit_of_a_line():
    long = WRITERS["geojson line"](FIXES * 4000)
    assert len(read(long, line_bytes=len(long) // 2).degrees) == 12000


def test_rows_are_ordered_by_person_and_time():
    text = "user,date,time,lat,lon\n"
    text += "a,14/06/2024,08:00,1.5,2.5\nb,13/06/2024,08:00,1.6,2.5\na,13/06/2024,09:00,1.7,2.5\n"
    trail = read(text)
    sequences = FixOrder.of(trail, trail.main)
    assert (sequences.order.tolist(), sequences.starts.tolist()) == ([2, 0, 1], [1, 0, 1])
    assert (trail.times[1], trail.people) == (EIGHT + 12 * 86400, 2)


def test_times_may_be_a_spreadsheets_days():
    assert read(
        "time,lat,lon\n45444.3333333333,1.5,2.5\n45444.33340278,1.6,2.5\n"
    ).times.tolist() == [EIGHT, EIGHT + 6]


def test_the_owner_may_name_the_id_and_order_columns():
    text = "who,n,lat,lon\nx,10,1.1,2\ny,1,1.2,2\nx,9,1.3,2\n"
    trail = read(text, ReadOptions(id_column="WHO", order_column="n"))
    assert FixOrder.of(trail, trail.main).order.tolist() == [2, 0, 1]
    with pytest.raises(InputError, match=r"no column 'step', .* Its columns are who, n, lat, lon"):
        read(text, ReadOptions(order_column="step"))


def test_day_and_month_are_asked_about_only_when_the_order_depends_on_them():
    def rows(*dates):
        return "time,lat,lon\n" + "".join(f"{date}/2024 08:00,1.5,2.5\n" for date in dates)

    assert read(rows("01/06", "02/06", "03/06")).times[0] == EIGHT
    with pytest.raises(InputError, match="day and month"):
        read(rows("02/03", "01/05", "04/01", "03/04", "02/01"))


def test_another_column_makes_it_a_table():
    source = source_of("kind,lat,lon\nshop,1.5,2.5\npark,1.6,2.6\n")
    assert recognises(source, ReadOptions(column="lat"))
    assert not recognises(source, ReadOptions(column="kind"))
    assert not recognises(source_of("kind,latest\nshop,1\npark,2\n"), ReadOptions())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE gpx [<!ENTITY a "1">]><gpx><wpt lat="&a;" lon="1"/></gpx>', "XML entities"),
        ('<!DOCTYPE gpx SYSTEM "gpx.dtd"><gpx/>', "XML entities"),
        ('<gpx><wpt lat="1" lon="1"><name>&a;</name></wpt></gpx>', "undefined entity"),
        ('\n<gpx>\n<trk><trkseg><trkpt lat="1" lon="2"><el', "line 3: .* cut short"),
        ('<gpx>\n<wpt lat="1"/></gpx>', "line 2: a <wpt> lacks its lat or lon"),
        ('<gpx><wpt lat="nan" lon="1"/></gpx>', "latitude is not a number"),
        ("<gpx>" + "<a>" * 200, "nested deeper than the limit, 100"),
        ("<gpx><trk/></gpx>", "holds no positions"),
        ('<?xml version="1.0"?><osm/>', "not a GPX, KML or TCX file"),
        ('{"a":' + "[" * 200, "nested deeper than the limit, 100"),
        ('{"locations": [\n{"latitudeE7": 1, "longitudeE7": 2},\n{"lat', "line 3: .* cut short"),
        ('{"coordinates": [1, 2}]', "not valid JSON"),
        ('{"coordinates": [[1, 2] [3, 4]]}', "not valid JSON"),
        ('{"coordinates": [1]}', "needs a longitude and a latitude"),
        ('{"type": "Point", "coordinates": [500000.0, 4649776.2]}', "WGS 84"),
        ('[{"latitudeE7": 1.5, "longitudeE7": 2}]', "not a whole number"),
        ('{"name": "x"}', "holds no positions"),
        ("lat,lon\n1.5,2.5\n151.2,-33.8\n", "line 3: .* swapped"),
        ("lat,lon\n1.5,2.5\n1.6,2.6\n45°30'N,2.5\n", "line 4: a latitude is not a number"),
        ("lat,lon,ele\n1.5,2.5,3\n1.6,2.6,3\n1.7,2.7,3\n1.5", "line 5: .* cut short"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        Dataset(text)


@pytest.mark.parametrize("start", ['{"a": "', '<gpx><a b="'])
def test_one_endless_value_is_refused(start):
    with pytest.raises(InputError, match="limit, 1,000 bytes"):
        read(start + "x" * 5000, line_bytes=1000)


@pytest.mark.parametrize(
    ("name", "kind", "count", "first", "time"),
    [
        ("Mojstrovka", "track", 184, (46.434981, 13.748273), -2147483647.792657),
        ("around-visnjan-with-car", "track", 104, None, None),
        ("cerknicko-jezero", "track", 296, None, None),
        ("cerknicko-without-times", "track", 296, None, None),
        ("gpx1.0_with_all_fields", "track", 6, (10, 20), 1357092183),
        ("gpx1.1_with_all_fields", "track", 6, (10, 20), 1357092183),
        ("gpx_with_garmin_extension", "track", 1, (37.778259, -122.391386), 1466206863),
        ("korita-zbevnica", "track", 871, (45.380600095, 14.144491442), np.nan),
        ("route", "track", 55, (45.2787641494, 13.726695478), np.nan),
        ("track-with-empty-segment", "track", 9, (50.7772126, 6.0819695), 1373131586),
        ("track-with-less-sec-time", "track", 2, (57.011456, 9.992872), 1449844993),
        ("unicode", "checkins", 6, (45.757933259, 14.294899916), np.nan),
        ("unicode_with_bom", "checkins", 1, (43.309634, 3.515386), 1464343727.8),
    ],
)
def test_real_gpx_files(corpus, name, kind, count, first, time):
    data = (corpus / "gpx" / f"{name}.gpx").read_bytes()
    trail, dataset = read(data), Dataset(data)
    degrees = [tuple(pair) for pair in trail.degrees[trail.main].tolist()]
    assert (dataset.summary.kind, len(degrees)) == (kind, count)
    if fixes := from_gpx(data):
        assert degrees == [fix[:2] for fix in fixes]
    if first:
        assert degrees[0] == first
        assert trail.times[trail.main[0]] == pytest.approx(time, abs=1e-3, nan_ok=True)
    if name == "unicode":
        assert trail.columns["name"].values[0] == "šđčćž"
    assert dataset.render(dataset.markable.original) == data


def test_asking_and_rendering_load_nothing_heavy():
    code = (
        "import sys, dyepack.domains.locations.layout, dyepack.domains.locations.reader;"
        "sys.exit(bool({'numba', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("form", ["csv", "timeline", "geojson line"])
def test_a_tiny_coordinate_with_an_exponent_is_not_passed_over(form):
    fixes = [Fix(1e-05, 2.2e-308), Fix(0.0001, -3e-07)]
    assert read(WRITERS[form](fixes)).degrees.tolist() == [[fix.lat, fix.lon] for fix in fixes]
