"""KML: lines, points, and the tracks of Google's extension."""

import re
from collections.abc import Callable

from dyepack.domains.locations.reading.markup import MarkupReader
from dyepack.domains.locations.reading.trail import LINE_NAME, PositionRole, Token
from dyepack.files.sources import Limits
from dyepack.files.text import TextFile

# A longitude, a latitude and perhaps a height: with commas in KML, and spaces in gx:coord.
_TUPLES = {
    "coordinates": re.compile(rb"([-+.\deE]++)\s*+,\s*+([-+.\deE]++)(?:\s*+,\s*+[-+.\deE]++)?"),
    "coord": re.compile(rb"^([-+.\deE]++)[\s,]++([-+.\deE]++)"),
}
_ROLES = {"LineString": PositionRole.LINE, "Track": PositionRole.LINE, "Point": PositionRole.POINT}


class KmlReader(MarkupReader):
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
        if self._is_leaf and name in _TUPLES:
            start, written = self._inner()
            role = _ROLES.get(parent, PositionRole.ASIDE)
            for found in _TUPLES[name].finditer(written):
                lon, lat = ((start + found.start(i), found[i]) for i in (1, 2))
                self._trail.add(lat, lon, role, self._line if role == PositionRole.LINE else 0)
        elif self._is_leaf and (parent, name) == ("Track", "when"):
            self._times.append(self._inner())
        elif self._is_leaf:
            self._leaves[name] = self._inner()
        elif name == "Track" and len(self._times) == stop - self._line_first:
            for position, token in enumerate(self._times, self._line_first):
                self._describe(position, "when", token)
        elif name == "Placemark" and stop == self._placemark_first + 1:
            for leaf, token in self._leaves.items():
                self._describe(stop - 1, leaf, token)
        elif name == "Placemark" and stop > self._placemark_first and "name" in self._leaves:
            self._describe(self._placemark_first, LINE_NAME, self._leaves["name"])
