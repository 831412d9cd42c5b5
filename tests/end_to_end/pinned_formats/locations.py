"""Made-up tracks and check-ins in each format that copies are issued in."""

import csv
import gzip
import json
from datetime import datetime

from pyproj import Geod, Transformer

from dyepack.domains.locations.examples import checkins, walk
from dyepack_client import File
from tests.dyepack.domains.locations import converters
from tests.end_to_end.pinned_formats.cases import BOTH, Case, delimited, with_carriers, zipped
from tests.end_to_end.pinned_formats.tables import parquet, workbook

RATE = 0.3
GPX = walk(120).encode()
FIXES = converters.from_gpx(GPX)
WALKERS = {f"Bird{n}7": converters.from_gpx(walk(16, n).encode()) for n in range(9)}


def cases():
    for name, content in _single_tracks().items():
        yield Case(f"track-{name}".replace(".", "-"), File(name, content), {"rate": RATE})
    for name, content in _named_tracks().items():
        file = File(name, content)
        yield from with_carriers(
            f"tracks-{name}".replace(".", "-"), file, ["pseudonyms"], rate=RATE
        )
    trail = _trail_rows()
    visits = list(csv.reader(checkins(9, 16).splitlines()))
    for kind, rows in {"trail": trail, "checkins": visits}.items():
        commas = [[x.replace(".", ",") for x in row] for row in rows]
        framed = [["Made-up positions"], [], *commas]
        plain = File("rows.csv", delimited(rows))
        yield from with_carriers(f"{kind}-csv", plain, ["marks", "pseudonyms", "order"], rate=RATE)
        for name, file in {
            "csv-title-decimal-commas": File("rows.csv", delimited(framed, ";", "\r\n")),
            "xlsx": File("rows.xlsx", workbook({"Rows": rows})),
            "parquet": File("rows.parquet", parquet(rows)),
        }.items():
            carriers = ["all"] if name.startswith("csv") else BOTH
            yield from with_carriers(f"{kind}-{name}", file, carriers, rate=RATE)
    points = converters.to_geojson_points(converters.from_csv(delimited(visits)))
    yield Case("checkins-geojson", File("visits.geojson", points), {"rate": RATE})
    rules = {"rate": RATE, "protect": b"category=Gym\n1-5\n", "panel": checkins(8, 40, 2).encode()}
    yield Case("checkins-panel-protect", File("visits.csv", delimited(visits)), rules)
    longer = converters.to_csv(converters.from_gpx(walk(160).encode()))
    for kind, files in {
        "track": (File("walk.gpx", GPX), File("walk.csv", longer)),
        "checkins": [File("visits.csv", checkins(people, 16).encode()) for people in (9, 12)],
    }.items():
        for number, file in enumerate(files, 1):
            yield Case(f"{kind}-release-{number}", file, {"rate": RATE}, f"{kind} releases")


def _trail_rows():
    """Several individuals, with columns that follow from the positions."""
    utm, earth = Transformer.from_crs(4326, 32632), Geod(ellps="WGS84")
    rows = [["individual", "time", "lat", "lon", "easting", "northing", "speed", "distance"]]
    for name, fixes in WALKERS.items():
        total = 0
        for last, fix in zip([fixes[0], *fixes], fixes, strict=False):
            total += (step := earth.inv(last.lon, last.lat, fix.lon, fix.lat)[2])
            derived = (f"{x:.2f}" for x in (*utm.transform(fix.lat, fix.lon), step / 8, total))
            rows.append([name, fix.time, f"{fix.lat:.7f}", f"{fix.lon:.7f}", *derived])
    return rows


def _kml(placemarks):
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    marks = "".join(f"<Placemark><name>{x}</name>{y}</Placemark>\n" for x, y in placemarks.items())
    return f'<?xml version="1.0"?>\n<kml {spaces}><Document>\n{marks}</Document></kml>\n'.encode()


def _kml_line(fixes):
    points = " ".join(f"{x.lon},{x.lat},0" for x in fixes)
    return f"<LineString><coordinates>{points}</coordinates></LineString>"


def _single_tracks():
    timed = "".join(f"<when>{x.time}</when><gx:coord>{x.lon} {x.lat} 0</gx:coord>\n" for x in FIXES)
    trackpoints = "".join(
        f"<Trackpoint><Time>{x.time}</Time><Position><LatitudeDegrees>{x.lat}</LatitudeDegrees>"
        f"<LongitudeDegrees>{x.lon}</LongitudeDegrees></Position></Trackpoint>\n"
        for x in FIXES
    )
    tcx = (
        '<TrainingCenterDatabase xmlns="http://www.garmin.com/xmlschemas/TrainingCenterDatabase/v2">'
        f"<Activities><Activity><Lap><DistanceMeters>1250.0</DistanceMeters><Track>\n{trackpoints}"
        "</Track></Lap></Activity></Activities></TrainingCenterDatabase>\n"
    )
    plt = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n"
    plt += "0,2,255,My Track,0,0,2,8421376\n0\n"
    for x in FIXES:
        days = datetime.fromisoformat(x.time).timestamp() / 86_400 + 25_569
        plt += f"{x.lat},{x.lon},0,492,{days:.10f},{x.time[:10]},{x.time[11:19]}\n"
    path = [{"latE7": round(x.lat * 1e7), "lngE7": round(x.lon * 1e7)} for x in FIXES]
    semantic = {"timelineObjects": [{"activitySegment": {"simplifiedRawPath": {"points": path}}}]}
    plain = [{"lat": x.lat, "lon": x.lon, "time": x.time} for x in FIXES]
    ios = [{"timelinePath": [{"point": f"geo:{x.lat:.6f},{x.lon:.6f}"} for x in FIXES]}]
    lats, lons = [x.lat for x in FIXES], [x.lon for x in FIXES]
    extras = (
        f'<metadata><bounds minlat="{min(lats)}" minlon="{min(lons)}" maxlat="{max(lats)}" '
        f'maxlon="{max(lons)}"/></metadata>'
        + "".join(f'<wpt lat="{x.lat}" lon="{x.lon}"/>' for x in FIXES[5::20])
    )
    return {
        "walk.gpx": GPX,
        "bounds-waypoints.gpx": GPX.replace(b"<trk>", extras.encode() + b"<trk>"),
        "walk.gpx.gz": gzip.compress(GPX, mtime=0),
        "line.kml": _kml({"A walk": _kml_line(FIXES)}),
        "timed.kml": _kml({"A walk": f"<gx:Track>{timed}</gx:Track>"}),
        "walk.tcx": tcx.encode(),
        "walk.plt": plt.encode(),
        "line.geojson": converters.to_geojson_line(FIXES),
        "points.geojson": converters.to_geojson_points(FIXES),
        "google-records.json": converters.to_records(FIXES),
        "google-records.zip": zipped({"Takeout/Records.json": converters.to_records(FIXES)}),
        "google-timeline.json": converters.to_timeline(FIXES),
        "google-ios.json": json.dumps(ios).encode(),
        "google-semantic.json": json.dumps(semantic).encode(),
        "plain.json": json.dumps(plain).encode(),
        "utf16.csv": converters.to_csv(FIXES).decode().encode("utf-16"),
    }


def _named_tracks():
    tracks = "".join(
        f"<trk><name>{name}</name><trkseg>\n"
        + "".join(f'<trkpt lat="{x.lat}" lon="{x.lon}"/>\n' for x in fixes)
        + "</trkseg></trk>"
        for name, fixes in WALKERS.items()
    )
    features = [json.loads(converters.to_geojson_line(fixes)) for fixes in WALKERS.values()]
    for name, feature in zip(WALKERS, features, strict=True):
        feature["properties"]["individual"] = name
    return {
        "named.gpx": f'<gpx version="1.1">{tracks}</gpx>'.encode(),
        "named.kml": _kml({name: _kml_line(fixes) for name, fixes in WALKERS.items()}),
        "named.geojson": json.dumps({"type": "FeatureCollection", "features": features}).encode(),
    }
