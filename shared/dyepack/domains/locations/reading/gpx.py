"""GPX 1.0 and 1.1."""

from collections.abc import Callable

from dyepack.domains.locations.reading.markup import MarkupReader
from dyepack.domains.locations.reading.names import Quantity, quantity_of
from dyepack.domains.locations.reading.trail import LINE_NAME, PositionRole, Token, Trail
from dyepack.files.sources import Limits
from dyepack.files.text import TextFile

_POSITIONS = {"trkpt": PositionRole.LINE, "rtept": PositionRole.LINE, "wpt": PositionRole.POINT}
_LINES = ("trk", "trkseg", "rte")
_BOUNDS = {
    b"minlat": Quantity.MIN_LAT,
    b"minlon": Quantity.MIN_LON,
    b"maxlat": Quantity.MAX_LAT,
    b"maxlon": Quantity.MAX_LON,
}


def read_gpx(text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> Trail:
    return GpxReader(text, limits, wanted).read()


class GpxReader(MarkupReader):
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
        elif kind in _POSITIONS:
            found = self._attributes()
            if b"lat" not in found or b"lon" not in found:
                self._refuse(f"a <{kind}> lacks its lat or lon. Mend it, or remove it.")
            role, lat, lon = _POSITIONS[kind], found[b"lat"], found[b"lon"]
            line = self._line if role == PositionRole.LINE else 0
            self._position = self._trail.add(lat, lon, role, line) if lat[1] and lon[1] else -1
            self._position_depth = len(self._open)
        elif kind in _LINES:
            self._line += 1
            if kind != "trkseg":
                self._track_first, self._lengths, self._name = len(self._trail), [], None
        elif kind == "bounds":
            self._bounds = [(_BOUNDS[n], t) for n, t in self._attributes().items() if n in _BOUNDS]

    def _closed(self, name: str) -> None:
        if self._position is not None:
            if len(self._open) < self._position_depth:
                self._position = None
            elif self._is_leaf and self._position >= 0:
                self._describe(self._position, name, self._inner())
        elif not self._open:
            for quantity, token in self._bounds:
                self._trail.dependent(quantity, 0, len(self._trail), token)
        elif name.lower() in ("trk", "rte"):
            for token in self._lengths:
                self._trail.dependent(Quantity.LENGTH, self._track_first, len(self._trail), token)
            if self._name and len(self._trail) > self._track_first:
                self._describe(self._track_first, LINE_NAME, self._name)
            self._lengths = []
        elif name == "name" and self._is_leaf and self._open[-1] in ("trk", "rte"):
            self._name = self._inner()
        elif self._is_leaf and quantity_of(name) == Quantity.DISTANCE:
            self._lengths.append(self._inner())
