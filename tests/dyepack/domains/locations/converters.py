"""What a leaker does to a trail, written without the code under test.

A trail here is a list of `Fix`. Read a copy with `from_gpx` or `from_csv`, change the list, and
write it with one of `WRITERS`.
"""

import csv
import gzip
import io
import json
import math
import random
from datetime import datetime
from typing import NamedTuple
from xml.etree import ElementTree

METRES_PER_DEGREE = 111_195.08


class Fix(NamedTuple):
    lat: float
    lon: float
    time: str | None = None
    cells: tuple = ()  # (name, value) of a row's other columns


def from_gpx(data):
    return [
        Fix(float(point.get("lat")), float(point.get("lon")), point.findtext("{*}time"))
        for point in ElementTree.fromstring(data).iter()
        if point.tag.endswith(("trkpt", "rtept"))
    ]


def from_csv(data):
    text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode()
    return [
        Fix(float(row.pop("lat")), float(row.pop("lon")), row.pop("time", None), (*row.items(),))
        for row in csv.DictReader(io.StringIO(text))
    ]


def to_csv(fixes, names=("lat", "lon", "time")):
    timed = any(fix.time for fix in fixes)
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([*names[: 2 + timed], *(name for name, _ in fixes[0].cells)])
    writer.writerows([*fix[: 2 + timed], *(value for _, value in fix.cells)] for fix in fixes)
    return out.getvalue().encode()


def to_gpx(fixes):
    points = "".join(
        f'<trkpt lon="{fix.lon}" lat="{fix.lat}">'
        + (f"<time>{fix.time}</time>" if fix.time else "")
        + "</trkpt>\n"
        for fix in fixes
    )
    return f'<gpx version="1.1"><trk><trkseg>\n{points}</trkseg></trk></gpx>'.encode()


def to_geojson_line(fixes):
    line = {"coordinates": [[fix.lon, fix.lat] for fix in fixes], "type": "LineString"}
    times = {"coordTimes": [fix.time for fix in fixes]} if fixes[0].time else {}
    return json.dumps({"type": "Feature", "properties": times, "geometry": line}).encode()


def to_geojson_points(fixes):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [fix.lon, fix.lat]},
            "properties": {"time": fix.time, **dict(fix.cells)},
        }
        for fix in fixes
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def to_records(fixes):
    """Google's Records.json, with negative values wrapped past 2³²."""
    locations = [
        {"latitudeE7": round(fix.lat * 1e7) % 2**32, "longitudeE7": round(fix.lon * 1e7) % 2**32}
        | ({"timestampMs": str(_milliseconds(fix.time))} if fix.time else {})
        for fix in fixes
    ]
    return json.dumps({"locations": locations}, indent=1).encode()


def to_timeline(fixes):
    path = [{"point": f"{fix.lat}°, {fix.lon}°", "time": fix.time} for fix in fixes]
    blocks = [{"timelinePath": path[i : i + 50]} for i in range(0, len(path), 50)]
    return json.dumps({"semanticSegments": blocks}, ensure_ascii=False).encode()


WRITERS = {
    "csv": to_csv,
    "gpx": to_gpx,
    "geojson line": to_geojson_line,
    "geojson points": to_geojson_points,
    "records": to_records,
    "timeline": to_timeline,
}


def rounded(fixes, decimals=5):
    return [f._replace(lat=round(f.lat, decimals), lon=round(f.lon, decimals)) for f in fixes]


def untimed(fixes):
    return [fix._replace(time=None) for fix in fixes]


def bare(fixes):
    return [Fix(fix.lat, fix.lon) for fix in fixes]


def thinned(fixes, share=0.5, seed=0):
    draw = random.Random(seed)
    return [fix for fix in fixes if draw.random() < share]


def shuffled(fixes, seed=0):
    return random.Random(seed).sample(fixes, len(fixes))


def moved(fix, north, east):
    east /= math.cos(math.radians(fix.lat))
    lat, lon = fix.lat + north / METRES_PER_DEGREE, fix.lon + east / METRES_PER_DEGREE
    return fix._replace(lat=round(lat, 7), lon=round(lon, 7))


def jittered(fixes, metres=1.0, seed=0):
    draw = random.Random(seed)
    return [moved(fix, draw.gauss(0, metres), draw.gauss(0, metres)) for fix in fixes]


def picked(*copies, seed=0):
    """Colluders take each fix from one of their copies."""
    draw = random.Random(seed)
    return [draw.choice(versions) for versions in zip(*copies, strict=True)]


def averaged(*copies):
    return [
        same[0]._replace(
            lat=sum(fix.lat for fix in same) / len(same),
            lon=sum(fix.lon for fix in same) / len(same),
        )
        for same in zip(*copies, strict=True)
    ]


def metres_between(one, other):
    east = (one.lon - other.lon) * math.cos(math.radians(one.lat))
    return math.hypot(one.lat - other.lat, east) * METRES_PER_DEGREE


def _milliseconds(time):
    return round(datetime.fromisoformat(time).timestamp() * 1000)
