"""Made-up trails to try dyepack on: a long walk, and a town's check-ins."""

import math
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dyepack.domains.locations.sphere import METRES_PER_DEGREE

_CENTRE = (46.2, 7.6)
_START = datetime(2024, 6, 1, 8, tzinfo=UTC)
_KINDS = ("Cafe", "Bakery", "Market", "Park", "Station", "Office", "Gym", "Library", "Cinema")
_STREETS = ("Mill", "Bridge", "Orchard", "Canal", "Abbey", "Harbour", "Meadow", "Tower")


def write_examples(folder: Path) -> list[Path]:
    """Write walk.gpx and checkins.csv into `folder`, and return their paths."""
    paths = [folder / "walk.gpx", folder / "checkins.csv"]
    for path, text in zip(paths, (walk(), checkins()), strict=True):
        path.write_bytes(text.encode())
    return paths


def walk(fixes: int = 5000, seed: int = 1) -> str:
    """Return a made-up GPX 1.1 file, with a fix every eight seconds along a winding path."""
    draw = random.Random(seed).random  # the one method that Python keeps the same in every release
    north = east = heading = bend = climb = 0.0
    height, points = 900.0, []
    for fix in range(fixes):
        bend, climb = 0.8 * bend + 0.25 * (draw() - 0.5), 0.95 * climb + 0.2 * (draw() - 0.5)
        heading, height, step = heading + bend, height + climb, 9.5 + 2 * draw()
        north, east = north + step * math.cos(heading), east + step * math.sin(heading)
        lat, lon = _degrees(north, east)
        points.append(
            f'      <trkpt lat="{lat:.7f}" lon="{lon:.7f}"><ele>{height:.1f}</ele>'
            f"<time>{_time(8 * fix)}</time></trkpt>\n"
        )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="example" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f"  <trk>\n    <name>A made-up walk</name>\n    <trkseg>\n{''.join(points)}"
        "    </trkseg>\n  </trk>\n</gpx>\n"
    )


def checkins(people: int = 40, visits: int = 150, seed: int = 1) -> str:
    """Return a made-up CSV of people who mostly revisit their favourites among 600 venues."""
    town = random.Random(0).random
    venues = []
    for number in range(600):
        kind, street = (choices[int(town() * len(choices))] for choices in (_KINDS, _STREETS))
        lat, lon = _degrees(5000 * (town() - town()), 5000 * (town() - town()))
        venues.append(f"v{number:03},{street} {kind},{kind},{lat:.6f},{lon:.6f}")
    draw = random.Random(seed).random
    rows = ["user,time,venue_id,venue,category,lat,lon"]
    for person in range(people):
        favourites = [venues[int(draw() * len(venues))] for _ in range(25)]
        elapsed = 0
        for _ in range(visits):
            elapsed += 3600 + int(draw() * 40_000)
            among = favourites if draw() < 0.7 else venues
            rows.append(f"u{person + 1:02},{_time(elapsed)},{among[int(draw() ** 2 * len(among))]}")
    return "\n".join(rows) + "\n"


def _degrees(north: float, east: float) -> tuple[float, float]:
    """Convert metres north and east of the town's centre to a latitude and a longitude."""
    east /= math.cos(math.radians(_CENTRE[0]))
    return _CENTRE[0] + north / METRES_PER_DEGREE, _CENTRE[1] + east / METRES_PER_DEGREE


def _time(elapsed: int) -> str:
    """Return the ISO 8601 time that lies `elapsed` seconds after the examples start."""
    return f"{_START + timedelta(seconds=elapsed):%Y-%m-%dT%H:%M:%SZ}"
