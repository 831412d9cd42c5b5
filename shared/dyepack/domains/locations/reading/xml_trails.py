"""Parsers for the XML formats of trails: GPX, KML and TCX."""

import re
from collections.abc import Callable

from dyepack.domains.locations.reading.markup import MarkupReader
from dyepack.domains.locations.reading.names import Quantity, quantity_of
from dyepack.domains.locations.reading.trail import LINE_NAME, PositionRole, Token, Trail
from dyepack.files.sources import Limits
from dyepack.files.text import TextFile

_GPX_ROLES = {"trkpt": PositionRole.LINE, "rtept": PositionRole.LINE, "wpt": PositionRole.POINT}
_GPX_LINES = ("trk", "trkseg", "rte")
_GPX_BOUNDS = {
    b"minlat": Quantity.MIN_LAT,
    b"minlon": Quantity.MIN_LON,
    b"maxlat": Quantity.MAX_LAT,
    b"maxlon": Quantity.MAX_LON,
}
# A longitude, a latitude and perhaps a height: with commas in KML, and spaces in gx:coord.
_KML_TUPLES = {
    "coordinates": re.compile(rb"([-+.\deE]++)\s*+,\s*+([-+.\deE]++)(?:\s*+,\s*+[-+.\deE]++)?"),
    "coord": re.compile(rb"^([-+.\deE]++)[\s,]++([-+.\deE]++)"),
}
_KML_ROLES = {
    "LineString": PositionRole.LINE,
    "Track": PositionRole.LINE,
    "Point": PositionRole.POINT,
}
_TCX_AXES = ("LatitudeDegrees", "LongitudeDegrees")
_TCX_ASIDES = ("BeginPosition", "EndPosition", "CoursePoint")


def read_gpx(text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> Trail:
    """Parse a GPX file. `wanted` chooses the child elements to keep as columns."""
    return GpxReader(text, limits, wanted).read()


class GpxReader(MarkupReader):
    """Reads the tracks, routes and waypoints of GPX 1.0 and 1.1, with bounds and lengths."""

    root, format = "gpx", "GPX"

    def __init__(self, text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> None:
        super().__init__(text, limits, wanted)
        self._position: int | None = None  # −1 inside a fix with no coordinates
        self._position_depth = self._line = self._track_first = 0
        self._lengths: list[Token] = []
        self._name: Token | None = None
        self._bounds: list[tuple[Quantity, Token]] = []

    def _opened(self, kind: str) -> None:
        if self._position is not None:
            return
        if len(self._open) == 1:
            version = self._attributes().get(b"version", (0, b""))[1]
            self.format += f" {version.decode()}" if version in (b"1.0", b"1.1") else ""
        elif kind in _GPX_ROLES:
            found = self._attributes()
            if b"lat" not in found or b"lon" not in found:
                self._refuse(f"a <{kind}> lacks its lat or lon. Mend it, or remove it.")
            role, lat, lon = _GPX_ROLES[kind], found[b"lat"], found[b"lon"]
            line = self._line if role == PositionRole.LINE else 0
            self._position = self._trail.add(lat, lon, role, line) if lat[1] and lon[1] else -1
            self._position_depth = len(self._open)
        elif kind in _GPX_LINES:
            self._line += 1
            if kind != "trkseg":
                self._track_first, self._lengths, self._name = len(self._trail), [], None
        elif kind == "bounds":
            self._bounds = [
                (_GPX_BOUNDS[n], t) for n, t in self._attributes().items() if n in _GPX_BOUNDS
            ]

    def _closed(self, name: str) -> None:
        if self._position is not None:
            if len(self._open) < self._position_depth:
                self._position = None
            elif self._is_leaf and self._position >= 0:
                self._add_value(self._position, name, self._inner_text())
        elif not self._open:
            for quantity, token in self._bounds:
                self._trail.dependent(quantity, 0, len(self._trail), token)
        elif name.lower() in ("trk", "rte"):
            for token in self._lengths:
                self._trail.dependent(Quantity.LENGTH, self._track_first, len(self._trail), token)
            if self._name and len(self._trail) > self._track_first:
                self._add_value(self._track_first, LINE_NAME, self._name)
            self._lengths = []
        elif name == "name" and self._is_leaf and self._open[-1] in ("trk", "rte"):
            self._name = self._inner_text()
        elif self._is_leaf and quantity_of(name) == Quantity.DISTANCE:
            self._lengths.append(self._inner_text())


class KmlReader(MarkupReader):
    """Reads the lines and points of KML, and the timed tracks of Google's extension."""

    root, format = "kml", "KML"

    def __init__(self, text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> None:
        super().__init__(text, limits, wanted)
        self._leaves: dict[str, Token] = {}
        self._times: list[Token] = []
        self._line = self._line_first = self._placemark_first = 0

    def _opened(self, kind: str) -> None:
        if kind == "placemark":
            self._leaves, self._placemark_first = {}, len(self._trail)
        elif kind in ("linestring", "track"):
            self._line, self._line_first, self._times = self._line + 1, len(self._trail), []

    def _closed(self, name: str) -> None:
        parent, stop = self._open[-1] if self._open else "", len(self._trail)
        if self._is_leaf and name in _KML_TUPLES:
            start, written = self._inner_text()
            role = _KML_ROLES.get(parent, PositionRole.ASIDE)
            for found in _KML_TUPLES[name].finditer(written):
                lon, lat = ((start + found.start(i), found[i]) for i in (1, 2))
                self._trail.add(lat, lon, role, self._line if role == PositionRole.LINE else 0)
        elif self._is_leaf and (parent, name) == ("Track", "when"):
            self._times.append(self._inner_text())
        elif self._is_leaf:
            self._leaves[name] = self._inner_text()
        elif name == "Track" and len(self._times) == stop - self._line_first:
            for position, token in enumerate(self._times, self._line_first):
                self._add_value(position, "when", token)
        elif name == "Placemark" and stop == self._placemark_first + 1:
            for leaf, token in self._leaves.items():
                self._add_value(stop - 1, leaf, token)
        elif name == "Placemark" and stop > self._placemark_first and "name" in self._leaves:
            self._add_value(self._placemark_first, LINE_NAME, self._leaves["name"])


class TcxReader(MarkupReader):
    """Reads the activities and courses of Garmin's TCX, with the length of each lap."""

    root, format = "trainingcenterdatabase", "TCX"

    def __init__(self, text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> None:
        super().__init__(text, limits, wanted)
        self._leaves: dict[str, Token] = {}
        self._line = self._lap_first = 0
        self._lap_length: Token | None = None

    def _opened(self, kind: str) -> None:
        if kind in ("trackpoint", "beginposition", "endposition", "coursepoint"):
            self._leaves = {}
        elif kind in ("activity", "course"):
            self._line += 1  # its laps are one path
        elif kind == "lap":
            self._lap_first, self._lap_length = len(self._trail), None

    def _closed(self, name: str) -> None:
        if self._is_leaf and name == "DistanceMeters" and self._open[-1:] == ["Lap"]:
            self._lap_length = self._inner_text()
        elif self._is_leaf:
            self._leaves[name] = self._inner_text()
        elif name == "Lap" and self._lap_length:
            self._trail.dependent(
                Quantity.LENGTH, self._lap_first, len(self._trail), self._lap_length
            )
        elif name == "Trackpoint" or name in _TCX_ASIDES:
            lat, lon = (self._leaves.pop(axis, (0, b"")) for axis in _TCX_AXES)
            if lat[1] and lon[1]:
                role = PositionRole.ASIDE if name in _TCX_ASIDES else PositionRole.LINE
                position = self._trail.add(lat, lon, role, self._line)
                for leaf, token in self._leaves.items():
                    self._add_value(position, leaf, token)
