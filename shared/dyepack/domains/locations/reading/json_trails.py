"""GeoJSON, Google's location history in its several shapes, and plain lists of positions.

    GeoJSON       {"type": "LineString", "coordinates": [[lon, lat], …]}
    Records.json  {"locations": [{"latitudeE7": …, "longitudeE7": …, "timestamp": …}, …]}
    Takeout       {"timelineObjects": […]}, with "latitudeE7" in visits and "latE7" in paths
    Timeline      "timelinePath": [{"point": "lat°, lon°"}] from Android, "geo:lat,lon" from iOS
    plain         [{"lat": …, "lon": …}, …]

One pass reads them all: each array or object is interpreted when it closes, by its contents.
"""

import json
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from dyepack.domains.locations.reading import names
from dyepack.domains.locations.reading.names import Quantity
from dyepack.domains.locations.reading.trail import (
    BadPosition,
    PositionRole,
    Token,
    Trail,
    TrailBuilder,
    parse_time,
)
from dyepack.errors import InputError
from dyepack.files.sources import Limits
from dyepack.files.text import TextFile
from dyepack.tabular.formats.json.tokens import OPEN, SCALAR, JsonTokens
from dyepack.tabular.formats.json.tokens import is_json as is_json

_DEGREE = rb"(?:\xc2?\xb0|\\u00[bB]0)"
_PAIR = re.compile(
    rb'"(?:geo:|(?=[^,]*?%b))([\d.eE+-]++)%b?, ?([\d.eE+-]++)%b?"' % ((_DEGREE,) * 3)
)
_PAIR_KEYS = frozenset((b"point", b"latLng", b"LatLng", b"placeLocation", b"start", b"end"))
_ABSENT = (b"null", b"NaN", b'""')
_TIME_LISTS = (b"coordTimes", b"times", b"timestamps")
_GEOMETRIES = {
    b'"point"': PositionRole.POINT,
    b'"multipoint"': PositionRole.POINT,
    b'"linestring"': PositionRole.LINE,
    b'"multilinestring"': PositionRole.LINE,
}
_FORMATS = {
    b"coordinates": "GeoJSON",
    b"locations": "Google location history",
    b"timelineObjects": "Google semantic location history",
    b"semanticSegments": "Google Timeline",
    b"timelinePath": "Google Timeline",
    b"rawSignals": "Google Timeline",
}
_MAP_FORMAT = re.compile(
    rb'"(?:geometry|geometries|latitudeE7|placeLocation|rawSignals|semanticSegments|timelineObjects'
    rb'|timelinePath)"\s*+:|"type"\s*+:\s*+"(?:Multi)?Polygon"'
)
# Text in lower case that has any position matches this, and most other text does not.
_SIGN_OF_POSITION = re.compile(rb'lat[^"]{0,60}+"\s*+:|"coordinates"|geo:|\xb0,|u00b0,')
_SIGN_BYTES = 100
_BOX = (Quantity.MIN_LON, Quantity.MIN_LAT, Quantity.MAX_LON, Quantity.MAX_LAT)
_MOST_KEPT = 256  # scalars of one array or object; no position needs more


def read_json(text: TextFile, limits: Limits, wanted: Callable[[str], bool]) -> Trail:
    """Parse the positions of a JSON file. `wanted` chooses the properties to keep as columns."""
    return _JsonReader(text, wanted).read(JsonTokens(text, limits))


def is_map_format(head: bytes) -> bool:
    """Tell whether JSON starts as GeoJSON or Google's location history does, even with no fixes."""
    return bool(_MAP_FORMAT.search(head))


def holds_fixes(text: TextFile, limits: Limits) -> bool:
    """Tell whether JSON has the positions of a trail, reading no further than the first of them."""
    end = b""
    for chunk in text.chunks():
        if _SIGN_OF_POSITION.search((end + chunk).lower()):
            try:
                return any(_JsonReader(text, lambda _: False).walk(JsonTokens(text, limits)))
            except InputError:
                return True  # It is refused, with the cause, when it is read.
        end = chunk[-_SIGN_BYTES:]
    return False


@dataclass(slots=True)
class _Container:
    """An array or object that is still open, with what has been read inside it so far."""

    key: bytes  # its own name, or that of the nearest array around it that has one
    is_array: bool
    offset: int
    first: int  # the number of positions before it
    scalars: list[tuple[bytes, Token]] = field(default_factory=list)
    properties: list[tuple[bytes, Token]] = field(default_factory=list)
    box: list[tuple[bytes, Token]] = field(default_factory=list)
    geometry: range = range(0)
    times: list[float] = field(default_factory=list)


class _JsonReader:
    """Builds a trail from a stream of JSON tokens."""

    def __init__(self, text: TextFile, wanted: Callable[[str], bool]) -> None:
        self._text, self._trail = text, TrailBuilder(wanted)
        self._open: list[_Container] = []
        self._format = ""

    def read(self, tokens: JsonTokens) -> Trail:
        """Walk through all the tokens, and return the positions found as a trail."""
        deque(self.walk(tokens), maxlen=0)
        return self._trail.build(
            self._text, self._format or "JSON", self._read_value, self._write_value
        )

    def walk(self, tokens: JsonTokens) -> Iterator[bool]:
        """Gather positions. As each object or array ends, yield whether the last one is a fix."""
        value, roles = _Container(b"", True, 0, 0), self._trail.roles
        for kind, key, offset, written in tokens:
            if kind == SCALAR:
                if value.is_array and value.key in _TIME_LISTS:
                    value.times.append(parse_time(written.strip(b'"').decode("latin-1")))
                elif len(value.scalars) < _MOST_KEPT:
                    value.scalars.append((key, (offset, written)))
            elif kind == OPEN:
                self._open.append(value)
                key = value.key if value.is_array else key
                value = _Container(key, written == b"[", offset, len(self._trail))
                self._format = self._format or _FORMATS.get(key, "")
            else:
                try:
                    self._close(value, self._open[-1])
                except BadPosition as error:
                    tokens.refuse(value.offset, f"{error}.")
                value = self._open.pop()
                yield bool(roles) and roles[-1] != PositionRole.ASIDE

    def _close(self, value: _Container, parent: _Container) -> None:
        """Take any positions and times from an array or object that has just ended."""
        if value.is_array:
            self._close_array(value, parent)
        elif value.scalars or value.geometry or value.properties:
            self._close_geojson(value, parent)
            self._close_record(value, parent)
        if value.times and (value.is_array or value.key.lower().endswith(b"properties")):
            parent.times += value.times

    def _close_array(self, value: _Container, parent: _Container) -> None:
        """Read an array that is a GeoJSON `bbox` or `coordinates`, and ignore any other."""
        if value.key == b"bbox":
            parent.box = value.scalars
        elif value.key == b"coordinates":
            if len(value.scalars) == 1:
                raise BadPosition("a position has one number, but needs a longitude and a latitude")
            if value.scalars and value.scalars[0][1][1] != b"null":
                (_, lon), (_, lat) = value.scalars[:2]
                self._trail.add(_unquoted(lat), _unquoted(lon), PositionRole.ASIDE, parent.offset)
            parent.geometry = range(value.first, len(self._trail))

    def _close_geojson(self, value: _Container, parent: _Container) -> None:
        """Give the positions inside a GeoJSON object its geometry, bounds, times and properties."""
        trail, stop = self._trail, len(self._trail)
        if value.geometry:
            shape = dict(value.scalars).get(b"type", (0, b""))[1].lower()
            role = _GEOMETRIES.get(shape, PositionRole.ASIDE)
            for position in value.geometry:
                trail.roles[position] = role
                if role == PositionRole.POINT:
                    trail.lines[position] = 0
        if value.key == b"properties":
            parent.properties = value.scalars
        if len(value.box) in (4, 6):
            half = len(value.box) // 2
            corners = value.box[:2] + value.box[half : half + 2]
            for quantity, (_, token) in zip(_BOX, corners, strict=True):
                trail.dependent(quantity, value.first, stop, token)
        if value.properties or value.times:
            own = [p for p in range(value.first, stop) if trail.roles[p] != PositionRole.ASIDE]
            if len(value.times) == len(own):
                for position, time in zip(own, value.times, strict=True):
                    trail.times[position] = time
            if len(own) == 1:
                self._add_members(own[0], value.properties)
            elif own:
                for key, token in value.properties:
                    if names.quantity_of(_decode_key(key)) == Quantity.DISTANCE:
                        trail.dependent(Quantity.LENGTH, value.first, stop, _unquoted(token))
                    elif names.is_person(_decode_key(key)) or names.is_tag(_decode_key(key)):
                        trail.cell(_decode_key(key), own[0], token)

    def _close_record(self, value: _Container, parent: _Container) -> None:
        """Add the position of an object that has named coordinates, or a "lat, lon" string."""
        listed = parent.is_array and value.key != b"otherCandidateLocations"
        found: dict[int, Token] = {}
        e7 = False
        for key, (offset, written) in value.scalars:
            if key in _PAIR_KEYS and (pair := _PAIR.fullmatch(written)):
                on_line = (listed and key == b"point") or value.key == b"position"
                position = self._trail.add(
                    (offset + pair.start(1), pair[1]),
                    (offset + pair.start(2), pair[2]),
                    PositionRole.LINE if on_line else PositionRole.ASIDE,
                    # Timeline cuts one path into blocks of two hours; its raw signals are another.
                    1 if listed else 2,
                )
                if on_line:
                    self._add_members(position, [s for s in value.scalars if s[0] != key])
            elif (axis := _axis_of_key(key)) is not None and written not in _ABSENT:
                found[axis], e7 = _unquoted((offset, written)), names.is_e7(_decode_key(key))
        if len(found) == 2:
            own_role = PositionRole.LINE if e7 else PositionRole.POINT
            role = own_role if listed else PositionRole.ASIDE
            line = parent.offset if role == PositionRole.LINE else 0
            position = self._trail.add(found[0], found[1], role, line, e7)
            if listed:
                self._add_members(
                    position, [s for s in value.scalars if _axis_of_key(s[0]) is None]
                )

    def _add_members(self, position: int, members: list[tuple[bytes, Token]]) -> None:
        """Record an object's members as the time and the cells of a position."""
        for key, token in members:
            name = _decode_key(key)
            if names.is_time(name):
                self._trail.times[position] = parse_time(_unquoted(token)[1].decode("latin-1"))
            else:
                self._trail.cell(name, position, token)

    def _read_value(self, written: bytes) -> str:
        """Return the text of a JSON value, without a string's quotes and escapes."""
        value = self._text.decode(written)
        try:
            return json.loads(value, strict=False) if value.startswith('"') else value
        except ValueError:
            return value[1:-1]

    def _write_value(self, value: str, like: bytes) -> bytes:
        """Encode a value as a JSON string, or as a number if it is one and `like` has no quotes."""
        if not like.startswith(b'"') and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", value, re.ASCII):
            return value.encode()
        return json.dumps(value).encode()


def _unquoted(token: Token) -> Token:
    """Strip any quotes from a token, since some exports write numbers as strings."""
    offset, written = token
    return (offset + 1, written[1:-1]) if written.startswith(b'"') else token


@lru_cache(maxsize=4096)
def _decode_key(key: bytes) -> str:
    return key.decode(errors="replace")


@lru_cache(maxsize=4096)
def _axis_of_key(key: bytes) -> int | None:
    """Return 0 if a JSON key names a latitude, 1 if a longitude, and otherwise None."""
    return names.axis_of(_decode_key(key))
